"""Whether a run has seen enough on each side of a quantile to bound it.

F̂ is the estimated distribution function, and p the probability of the quantile. The interval comes from inverting F̂
at two probabilities around p, as `estimators.order_statistics` explains.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.normality import too_few_cycles
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning, most_demanding
from regentheory.chains import Array
from regentheory.errors import counted


class QuantileSide(NamedTuple):
    """What a run shows on one side of its estimate. The `name` of the side is "above" or "below".

    `end` is the probability at which F̂ is inverted for this end of the interval. The other fields describe F̂ at this
    edge of its jump at the estimate: its `value` and `standard_error`, the `resolution` by which one more cycle
    would change it, and the `warning` against that standard error.
    """

    name: str
    end: float
    value: float
    standard_error: float
    resolution: float
    warning: ReliabilityWarning | None


def check_sides(
    probability: float, sides: Sequence[QuantileSide], length: int, unit: str, other: ReliabilityWarning | None
) -> ReliabilityWarning | None:
    """Require each side to be well measured, unless it is too far from p to matter.

    The run has `length` cycles or steps, which are called `unit`. An `other` warning is returned if none is worse.
    """
    if math.isnan(sides[0].end):
        return ReliabilityWarning(f"There is too little data for an interval: the number of {unit} is {length:,}.")

    # The advice is for a run that has MIN_CYCLES cycles in the nearer tail.
    tail = min(probability, 1 - probability)
    growth = max(1, thresholds.MIN_CYCLES * sides[0].resolution / tail)
    length_needed = thresholds.SERIES_LENGTH_MARGIN * length * growth

    warnings = [other]
    for side in sides:
        half_width = abs(side.end - probability)
        safe_distance = thresholds.SAFE_HALF_WIDTHS * half_width + thresholds.UNSEEN_CYCLES * side.resolution
        if abs(side.value - probability) > safe_distance:
            continue
        if not side.standard_error or not 0 < side.end < 1:
            reason = (
                f"The run is too short for the quantile at {probability:g}: it saw too little {side.name} the estimate "
                "to bound it on that side. The true value may lie beyond all that was seen."
            )
            return ReliabilityWarning(reason, length_needed, unit)
        if side.warning is not None:
            longest = max(length_needed, side.warning.length_needed or 0)
            warnings.append(side.warning._replace(length_needed=longest))
    return most_demanding(warnings)


def check_cycle_count(cycles: int) -> ReliabilityWarning | None:
    """Warn if a quantile rests on too few cycles."""
    if cycles >= thresholds.MIN_CYCLES:
        return None
    return ReliabilityWarning(too_few_cycles(cycles), thresholds.SERIES_LENGTH_MARGIN * thresholds.MIN_CYCLES)


def check_concentration(concentration: float, cycles: int) -> ReliabilityWarning | None:
    """Warn if a few cycles hold most of the variance of F̂."""
    if concentration <= thresholds.MAX_CONCENTRATION:
        return None
    return ReliabilityWarning(
        f"In effect only {1 / concentration:.0f} of the {cycles:,} cycles fix the quantile, which is too few to rely "
        "on the interval.",
        thresholds.SERIES_LENGTH_MARGIN * cycles * concentration / thresholds.MAX_CONCENTRATION,
    )


def check_hitting_times(
    probability: float, ends: tuple[float, float], draws: int, cycles: int, confidence: float
) -> ReliabilityWarning | None:
    """Require both `ends` of the interval to lie among the independent hitting times, of which there are `draws`."""
    low, high = ends
    if draws >= thresholds.MIN_CYCLES and low > 0 and high <= 1:
        return None
    if not draws:
        return ReliabilityWarning("There is too little data: the target was never hit. Run for longer.")

    # With this many draws, the chance that none falls in the nearer tail is half of 1 − confidence.
    draws_to_bound = math.log(2 / (1 - confidence)) / min(probability, 1 - probability)
    draws_needed = max(thresholds.MIN_CYCLES, draws_to_bound)
    return ReliabilityWarning(
        f"The run is too short for the quantile at {probability:g}: it holds only {counted(draws, 'hitting time')}.",
        2 * cycles * max(1, draws_needed / draws),
    )


class StateFrequencies(NamedTuple):
    """The states of a listed chain, from the one that is entered least often to the one entered most often.

    `entries[k]` is the mean number of entries into state k in a step. `time_shares[k]` is the share of the time that
    the chain spends in the first k states, so this array is longer by one.
    """

    entries: Array
    time_shares: Array


def check_unseen_states(
    states: StateFrequencies, transitions: Array, tolerances: Array, cycle_steps: float
) -> Diagnosis:
    """Mark the runs that hardly enter some states in which the chain spends enough time to move the quantile.

    A run's tolerance is the error in F̂ up to which its interval still holds.
    """
    least_entries = thresholds.MIN_ENTRIES / np.maximum(transitions, 1)
    unseen_share = states.time_shares[np.searchsorted(states.entries, least_entries)]
    allowed_share = thresholds.MAX_UNSEEN_SHARE * tolerances
    unreliable = unseen_share > allowed_share
    if not unreliable[0] or not allowed_share[0] > 0:
        return Diagnosis(unreliable)

    rarest_that_matters = np.searchsorted(states.time_shares[1:], allowed_share[0], "right")
    steps_needed = thresholds.ENOUGH_EVENTS / max(states.entries[rarest_that_matters], 1e-300)
    reason = (
        f"The chain spends {unseen_share[0]:.2g} of its time in states that a run of this length hardly enters, which "
        "is enough to move the quantile. Do not rely on the interval."
    )
    return Diagnosis(unreliable, (ReliabilityWarning(reason, steps_needed / cycle_steps),))
