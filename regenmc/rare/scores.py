"""Add up what weighted paths earn. `summaries/weighted.py` and `inversion.py` say what the sums mean."""

import cmath
import math

import numpy as np

from regenmc.rare.branching import Sampler, Step
from regenmc.summaries.weighted import (
    COLUMNS,
    EVENT,
    EVENT_BY_LENGTH,
    EVENT_SQUARED,
    LENGTH,
    LENGTH_SQUARED,
    PLAIN_STEPS,
)
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

#: The positions of g and k among the sums of transforms.
HIT, ELAPSED = range(2)


def amounts(sampler: Sampler, step: Step) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Return the event amount and the length that each path gains while in its state, and then those on its move."""
    durations, rates, impulses = step.earnings
    nothing = np.zeros(len(durations))
    if impulses is None:
        impulses = nothing
    if not sampler.stops_at_event:
        return (rates * durations, durations), (impulses, nothing)

    hits = step.in_event.astype(float)
    if step.discounts is None:
        return (nothing, rates * durations), (hits, impulses)
    rate = sampler.discount_rate
    discounted_times = 1 / (rate + 1 / durations) if sampler.model.is_ctmc else -np.expm1(-rate * durations) / rate
    return (nothing, discounted_times), (hits, nothing)


class Totals:
    """The `Observer` of the event amounts and the lengths. A path remembers both, unweighted, since its cycle began."""

    def __init__(self, sampler: Sampler, groups: int) -> None:
        self.sampler = sampler
        self.sums = np.zeros((groups, COLUMNS))

    def new_memory(self, count: int) -> Array:
        """See `Observer`."""
        return np.zeros((count, 2))

    def observe(self, step: Step, memory: Array) -> None:
        """See `Observer`."""
        in_state, on_move = amounts(self.sampler, step)
        # An exponential time has twice the square of its mean as its second moment.
        spread = 2.0 if self.sampler.model.is_ctmc else 1.0
        _add_amounts(self.sums, step.groups, memory, step.weights_before, *in_state, spread, 1.0)
        _add_amounts(self.sums, step.groups, memory, step.weights_after, *on_move, 1.0, 0.0)


@compiled
def _add_amounts(
    sums: Array,
    groups: Array,
    so_far: Array,
    weights: Array,
    events: Array,
    lengths: Array,
    spread: float,
    steps: float,
) -> None:
    """Add each path's weighted amounts to its group's row of `sums`, and its plain amounts to its row of `so_far`.

    When a total grows from N to N + n, its square grows by n(2N + n). Weighting those increments estimates the second
    moments of a plain cycle. `spread` multiplies the products of the new amounts, and `steps` is added to the count.
    """
    for path in range(len(groups)):
        event = events[path]
        length = lengths[path]
        if event == 0 and length == 0 and steps == 0:
            continue
        group = groups[path]
        weight = weights[path]
        earlier_event = so_far[path, 0]
        earlier_length = so_far[path, 1]
        sums[group, EVENT] += weight * event
        sums[group, LENGTH] += weight * length
        sums[group, PLAIN_STEPS] += weight * steps
        sums[group, EVENT_SQUARED] += weight * event * (2 * earlier_event + spread * event)
        sums[group, LENGTH_SQUARED] += weight * length * (2 * earlier_length + spread * length)
        cross_terms = event * earlier_length + length * earlier_event + spread * event * length
        sums[group, EVENT_BY_LENGTH] += weight * cross_terms
        so_far[path, 0] += event
        so_far[path, 1] += length


class Transforms:
    """The `Observer` of the Laplace transforms g and k at the complex `nodes`.

    A path's weight already holds its discount at the sampler's rate. For each node, the path remembers the discount at
    that node divided by this one.
    """

    def __init__(self, sampler: Sampler, groups: int, nodes: Array) -> None:
        self.sampler = sampler
        self.nodes = nodes
        self.sums = np.zeros((groups, 2, len(nodes)), complex)

    def new_memory(self, count: int) -> Array:
        """See `Observer`."""
        return np.ones((count, len(self.nodes)), complex)

    def observe(self, step: Step, memory: Array) -> None:
        """See `Observer`."""
        model = self.sampler.model
        time_weights = step.weights_before * step.ratios if model.times_depend_on_moves else step.weights_before
        hit_weights = step.weights_after * step.in_event
        durations = step.earnings.durations
        rate = self.sampler.discount_rate
        _add_transforms(
            self.sums, step.groups, memory, time_weights, hit_weights, durations, self.nodes, rate, model.is_ctmc
        )


@compiled
def _add_transforms(
    sums: Array,
    groups: Array,
    discounts: Array,
    time_weights: Array,
    hit_weights: Array,
    durations: Array,
    nodes: Array,
    rate: float,
    is_ctmc: bool,
) -> None:
    """Add one step of each path to `sums[group, HIT or ELAPSED, node]`, and update `discounts[path, node]`.

    Over a time H, the discount at s loses the share 1 − E exp(−sH). The losses add up to k without any subtraction.
    """
    kept = np.empty(len(nodes), np.complex128)
    lost = np.empty(len(nodes), np.complex128)
    duration = -1.0
    for path in range(len(groups)):
        if durations[path] != duration:
            duration = durations[path]
            _discount_factors(duration, nodes, rate, is_ctmc, kept, lost)
        group = groups[path]
        for node in range(len(nodes)):
            sums[group, ELAPSED, node] += time_weights[path] * discounts[path, node] * lost[node]
            discounts[path, node] *= kept[node]
        if hit_weights[path] > 0:
            for node in range(len(nodes)):
                sums[group, HIT, node] += hit_weights[path] * discounts[path, node]


@compiled
def _discount_factors(duration: float, nodes: Array, rate: float, is_ctmc: bool, kept: Array, lost: Array) -> None:
    """For each node s, put E exp(−sH) / E exp(−rate·H) in `kept`, and 1 − E exp(−sH) in `lost`."""
    for node in range(len(nodes)):
        exponent = nodes[node] * duration
        if duration == math.inf:
            kept[node] = 0
            lost[node] = 1
        elif is_ctmc:
            divisor = 1 + exponent
            discount = divisor.conjugate() * (1 / (divisor.real**2 + divisor.imag**2))
            kept[node] = discount * (1 + rate * duration)
            lost[node] = discount * exponent
        else:
            kept[node] = cmath.exp(rate * duration - exponent)
            # For a small exponent, the series avoids the loss of digits in 1 − exp(−z).
            is_small = abs(exponent.real) + abs(exponent.imag) < 1e-3
            series = exponent * (1 - exponent / 2 * (1 - exponent / 3 * (1 - exponent / 4)))
            lost[node] = series if is_small else 1 - kept[node] * math.exp(-rate * duration)
