"""What is added up over an excursion. A functional turns a table of steps into a table of components."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regenmc.sampling.steps import Steps
from regenmc.summaries.monomials import Monomials
from regentheory.chains import Array

TIME, REWARD, SECOND, SCORE = "time", "reward", "second reward", "score"
# What the parameter adds to a cycle's reward directly, and through the mean holding times.
DIRECT, LONGER_REWARD, LONGER_TIME = "reward derivative", "reward of longer holding", "time of longer holding"
EARNED, ENDED, WEIGHT = range(3)  # the components of a weighted functional


class StepValues(NamedTuple):
    """A step adds `fixed[edge]`, and `timed[edge]` times its holding time over the mean."""

    fixed: Array
    timed: Array | None = None


class Centre(NamedTuple):
    """A guess at a reward's mean rate: that of the return state, plus `offset`."""

    base: float = 0.0
    offset: float = 0.0

    @property
    def value(self) -> float:
        """The guess."""
        return self.base + self.offset


@dataclass(frozen=True)
class AdditiveFunctional:
    """Plain sums: the time, and the `paired` and `single` rewards, each less its centre per unit time.

    Centring keeps a large constant in a reward from costing digits.
    """

    paired: tuple[str, ...]
    single: tuple[str, ...] = ()
    centres: tuple[tuple[str, Centre], ...] = ()
    corrected: bool = False

    @cached_property
    def monomials(self) -> Monomials:
        """The sums that are kept."""
        return Monomials(len(self.paired + self.single), len(self.paired), self.corrected)

    def component(self, name: str) -> int:
        """The position of a reward, or of the time."""
        return (self.paired + self.single).index(name)

    def centre(self, name: str) -> float:
        """What was taken from a reward's rate."""
        return dict(self.centres).get(name, Centre()).value

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """The components of each kind of step."""
        fixed = np.zeros((len(steps.destinations), self.monomials.width))
        timed = np.zeros_like(fixed) if random_holding else fixed
        centres = dict(self.centres)
        rates = list[Array | float]()
        for component, name in enumerate(self.paired + self.single):
            if name == TIME:
                rates.append(1.0)
                timed[:, component] = steps.duration
                continue
            reward = steps.rewards[name]
            rates.append(steps.relative_rates[name] - centres[name].offset if name in centres else reward.rate)
            np.multiply(rates[-1], steps.duration, out=timed[:, component])
            if reward.impulse is not None:
                fixed[:, component] += reward.impulse
        if self.corrected and steps.variance is not None:
            for component, (a, b) in enumerate(self.monomials.products, len(rates)):
                fixed[:, component] = rates[a] * rates[b] * steps.variance
        return StepValues(fixed, timed if random_holding else None)


@dataclass(frozen=True)
class PowerFunctional:
    """The reward of a whole cycle, raised to a power."""

    power: float
    monomials = Monomials(1)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """The components of each kind of step."""
        return AdditiveFunctional((), (REWARD,)).table(steps, random_holding)


@dataclass(frozen=True)
class WeightedFunctional:
    """A reward that counts only while a weight lasts: until a target is hit, or as `discount` wears it down.

    The components are the reward EARNED, the weight that ENDED, and the WEIGHT that is left, from a
    start at 1. A likelihood ratio multiplies the weight. `per_step` discounts between a DTMC's steps.
    """

    discount: float | None = None
    per_step: bool = False
    monomials = Monomials(3)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """The components of each kind of step. Discounting over a drawn time is left to the kernel."""
        rate = steps.rewards[REWARD].rate
        impulse = steps.impulse(REWARD)
        fixed, timed = np.zeros((2, len(steps.destinations), self.monomials.width))
        earned = rate * steps.duration
        if self.discount is None:
            assert steps.hits is not None
            ratio = 1 if steps.ratio is None else steps.ratio
            fixed[:, EARNED] = impulse
            fixed[:, ENDED] = ratio * steps.hits
            fixed[:, WEIGHT] = ratio * ~steps.hits
            (timed if random_holding else fixed)[:, EARNED] += earned
        elif random_holding:
            fixed[:, EARNED] = impulse
            timed[:, EARNED] = rate / self.discount
            timed[:, WEIGHT] = self.discount * steps.duration
        else:
            exponent = -self.discount * steps.duration
            kept, lost = steps.discounts or (np.exp(exponent), -np.expm1(exponent))
            earned = earned + impulse if self.per_step else rate * lost / self.discount + impulse * kept
            fixed[:, EARNED] = earned
            fixed[:, ENDED] = lost
            fixed[:, WEIGHT] = kept
        return StepValues(fixed, timed if random_holding else None)


@dataclass(frozen=True)
class TalliedFunctional:
    """No sum over a cycle: each run's steps go to the tally that `start` makes for it. See `stays`."""

    start: Callable[[int], Any]
    monomials = Monomials(1)

    def table(self, steps: Steps, random_holding: bool) -> StepValues:
        """Nothing, since the cycles are only counted."""
        fixed = np.zeros((len(steps.destinations), self.monomials.width))
        return StepValues(fixed, fixed if random_holding else None)


CycleFunctional = AdditiveFunctional | PowerFunctional | WeightedFunctional | TalliedFunctional
