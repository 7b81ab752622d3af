"""Pass on the steps themselves, for the estimators that are not built from sums over cycles.

Quantiles and batch means are such estimators. They see each step as a *stay*: a value, which is the reward's rate,
together with a weight, which is the time for which that value holds. In a DTMC, or for a customer, the weight is 1.
A *tally* receives all the stays of one run, and keeps what its estimator needs in bounded memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.splitting import FIRST_STEP, LANE, QUOTA, SKIPPED, STOP_STEP
from regentheory.chains import Array
from regentheory.errors import InputError


class Stays(NamedTuple):
    """Consecutive steps of one lane. Step k is the row `rows[k]` of the table `steps`, and lasts for `weights[k]`."""

    lane: int
    steps: Steps
    rows: Array
    weights: Array

    @classmethod
    def of(cls, block: StepBlock, lane: int, first: int, stop: int) -> "Stays":
        """Return the stays at the positions from `first` up to `stop` of a block."""
        rows = block.edges[first:stop].astype(np.intp)
        weights = block.steps.duration[rows]
        if block.holding_ratio is not None:
            weights = weights * block.holding_ratio[first:stop]
        return cls(lane, block.steps, rows, weights)

    def part(self, which: slice) -> "Stays":
        """Return a slice of these stays."""
        return self._replace(rows=self.rows[which], weights=self.weights[which])

    @property
    def values(self) -> Array:
        """The reward's rate in each stay. A reward that is also earned on jumps has no such value, and is refused."""
        reward = self.steps.rewards[REWARD]
        if reward.impulse is not None and reward.impulse[self.rows].any():
            raise InputError(
                "A quantile is of a value that holds for a time or for a customer, and a reward that is earned on "
                "jumps or by whole cycles has none. Give a reward of the state."
            )
        return reward.rate[self.rows]

    @property
    def earned(self) -> Array:
        """The reward that each stay earns, including the impulse at its end."""
        reward = self.steps.rewards[REWARD]
        earned = reward.rate[self.rows] * self.weights
        return earned if reward.impulse is None else earned + reward.impulse[self.rows]

    @property
    def returns(self) -> Array:
        """Whether each stay ends a cycle."""
        return np.asarray(self.steps.destinations[self.rows] == RETURN_STATE)


class Tally(Protocol):
    """What an estimator keeps of one run's stays. Each chunk fills its own tally, and these are added in order."""

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""

    def close(self) -> None:
        """Finish any pending work, because no more stays will come."""

    def __add__(self, later: Self) -> Self: ...


@dataclass(frozen=True)
class Tallies:
    """A tally for each run. The estimator that asked for them knows their class."""

    runs: list[Any]

    @classmethod
    def begun(cls, start: Callable[[int], Tally], runs: int) -> "Tallies":
        """Make an empty tally for each run, by calling `start(run)`."""
        return cls([start(run) for run in range(runs)])

    def add(self, block: StepBlock, pieces: Array, owner: Array) -> None:
        """Pass the steps of each piece of a block to the tally of the run that owns the piece's quota."""
        for quota, lane, first, stop in pieces[:, [QUOTA, LANE, FIRST_STEP, STOP_STEP]].tolist():
            run = owner[quota]
            if run != SKIPPED and stop > first:
                self.runs[run].add(Stays.of(block, lane, first, stop))

    def closed(self) -> "Tallies":
        """Close every tally, and return them."""
        for tally in self.runs:
            tally.close()
        return self

    def __add__(self, later: "Tallies") -> "Tallies":
        return Tallies([first + second for first, second in zip(self.runs, later.runs, strict=True)])


@dataclass(frozen=True)
class TallyFactory:
    """Makes each run's tally by calling `kind`, with the arguments `settings[run]` if there are any.

    Unlike a closure, this can be pickled and compared, and a functional must allow both.
    """

    kind: Callable[..., Tally]
    settings: tuple[tuple[object, ...], ...] | None = None

    def __call__(self, run: int) -> Tally:
        if self.settings is None:
            return self.kind()
        return self.kind(*self.settings[run])
