"""Cycle functionals, which say what is added up over a cycle or an excursion.

Each functional has some *components*, such as a reward and the time. Its method `table` turns a table of steps into
the amounts that each step adds to the components, and its `monomials` say which sums of them are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regenmc.sampling.steps import Steps
from regenmc.summaries.monomials import Monomials
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# The names of the components of an additive functional. Every name but TIME is also that of a reward in `Steps`.
TIME = "time"
REWARD = "reward"
# The other reward in a mixed moment.
SECOND = "second reward"
# The derivative of the path's log-likelihood with respect to a parameter.
SCORE = "score"
# The derivative of the reward itself with respect to that parameter.
DIRECT = "reward derivative"
# The derivatives of the reward and of the time that arise because the parameter changes the mean holding times.
LONGER_REWARD = "reward of longer holding"
LONGER_TIME = "time of longer holding"

# The positions of the three components of a weighted functional.
EARNED, ENDED, WEIGHT = range(3)


class StepValues(NamedTuple):
    """What a step adds to the components: `fixed[edge]`, plus `timed[edge]` times the step's holding ratio.

    `timed` is None if no holding times are drawn.
    """

    fixed: Array
    timed: Array | None = None


class Centre(NamedTuple):
    """A guess at a reward's mean rate, in two parts: the rate `base` of the return state, plus an `offset`."""

    base: float = 0.0
    offset: float = 0.0

    @property
    def value(self) -> float:
        """The guess as one number."""
        return self.base + self.offset


@dataclass(frozen=True)
class AdditiveFunctional:
    """Components that are plain sums along the path: rewards and the time.

    Attributes
    ----------
    paired
        The names of the components whose products are needed as well as their means.
    single
        The names of the other components.
    centres
        A guess at the mean rate of some rewards, which is subtracted from their rates. Without it, a large constant
        in a reward would cost digits in every variance.
    corrected
        Whether the products are corrected for holding times that are replaced by their means.
    """

    paired: tuple[str, ...]
    single: tuple[str, ...] = ()
    centres: tuple[tuple[str, Centre], ...] = ()
    corrected: bool = False

    @property
    def monomials(self) -> Monomials:
        """The monomials whose sums are kept."""
        return Monomials(len(self.paired + self.single), len(self.paired), self.corrected)

    def component(self, name: str) -> int:
        """Return the position of the component with this name."""
        return (self.paired + self.single).index(name)

    def centre(self, name: str) -> float:
        """Return the amount that is subtracted from a reward's rate."""
        return dict(self.centres).get(name, Centre()).value

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """Return what each step adds to the components."""
        monomials = self.monomials
        names = self.paired + self.single

        shape = (len(steps.destinations), monomials.width)
        # A step model needs a new table for every block, so a table that will be overwritten is not cleared first.
        fixed = np.zeros(shape) if random_holding or monomials.width > len(names) else np.empty(shape)
        # If no holding times are drawn, the part that is proportional to the time is fixed too.
        timed = np.zeros_like(fixed) if random_holding else fixed
        for component, name in enumerate(names):
            if name == TIME:
                timed[:, component] = steps.duration
            else:
                _write_amounts(*self._rate_and_centre(steps, name), steps.duration, timed[:, component])
            impulse = None if name == TIME else steps.rewards[name].impulse
            if impulse is not None:
                fixed[:, component] += impulse

        if self.corrected and steps.variance is not None:
            # Given the jumps, two components with the rates f and g have the covariance f·g·Var H in each step.
            rates = [1.0 if name == TIME else np.subtract(*self._rate_and_centre(steps, name)) for name in names]
            for position, (a, b) in enumerate(monomials.products, start=len(names)):
                fixed[:, position] = rates[a] * rates[b] * steps.variance
        return StepValues(fixed, timed if random_holding else None)

    def _rate_and_centre(self, steps: Steps, name: str) -> tuple[Array, float]:
        """Return the rate at which a reward grows during each step, and the amount that is to be subtracted from it."""
        centres = dict(self.centres)
        if name in centres:
            return steps.relative_rates[name], float(centres[name].offset)
        return steps.rewards[name].rate, 0.0


@compiled
def _write_amounts(rates: Array, centre: float, durations: Array, amounts: Array) -> None:
    """Write what each step earns at its centred rate. NumPy would need two passes and a temporary array."""
    for step in range(len(amounts)):
        amounts[step] = (rates[step] - centre) * durations[step]


@dataclass(frozen=True)
class PowerFunctional:
    """One component: the reward of a whole cycle, raised to a power."""

    power: float
    monomials = Monomials(1)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """Return what each step adds to the reward. The accumulator takes the power when the cycle has ended."""
        return AdditiveFunctional((), (REWARD,)).table(steps, random_holding)


@dataclass(frozen=True)
class WeightedFunctional:
    """A reward that is multiplied by a weight, which starts at 1 and changes along the path.

    With no `discount`, the weight drops to 0 when the target is hit, and under importance sampling it also carries
    the likelihood ratio. With a discount rate γ, the weight at the time t is exp(−γt). `per_step` is for a DTMC, whose
    reward is earned in full at the start of each step.

    The components are the weighted reward that is EARNED, the weight that has ENDED, and the WEIGHT that remains.
    """

    discount: float | None = None
    per_step: bool = False
    monomials = Monomials(3)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """Return the three components of each step on its own, for a starting weight of 1."""
        rate = steps.rewards[REWARD].rate
        impulse = steps.impulse(REWARD)
        fixed = np.zeros((len(steps.destinations), self.monomials.width))
        timed = np.zeros_like(fixed) if random_holding else fixed

        if self.discount is None:
            assert steps.hits is not None
            likelihood_ratio = 1 if steps.ratio is None else steps.ratio
            fixed[:, EARNED] = impulse
            timed[:, EARNED] += rate * steps.duration
            fixed[:, ENDED] = likelihood_ratio * steps.hits
            fixed[:, WEIGHT] = likelihood_ratio * ~steps.hits
        elif random_holding:
            # The discount is not linear in the time, so `_cut_weighted` computes it from these three numbers.
            fixed[:, EARNED] = impulse
            timed[:, EARNED] = rate / self.discount
            timed[:, WEIGHT] = self.discount * steps.duration
        else:
            exponent = -self.discount * steps.duration
            kept, lost = steps.discounts or (np.exp(exponent), -np.expm1(exponent))
            if self.per_step:
                fixed[:, EARNED] = rate * steps.duration + impulse
            else:
                fixed[:, EARNED] = rate * lost / self.discount + impulse * kept
            fixed[:, ENDED] = lost
            fixed[:, WEIGHT] = kept
        return StepValues(fixed, timed if random_holding else None)


@dataclass(frozen=True)
class TalliedFunctional:
    """Sums nothing, but passes each run's steps to the tally that `start(run)` makes. See `stays.py`."""

    start: Callable[[int], Any]
    monomials = Monomials(1)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """Return zeros, since the cycles are only counted."""
        zeros = np.zeros((len(steps.destinations), self.monomials.width))
        return StepValues(zeros, zeros if random_holding else None)


CycleFunctional = AdditiveFunctional | PowerFunctional | WeightedFunctional | TalliedFunctional
