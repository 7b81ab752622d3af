"""Tallies of the steps themselves, for what is no sum over a cycle: quantiles and batch means.

A *stay* is one step, seen as a value that is held for a while: the reward's rate, and the time as its weight. In a
DTMC, and for a customer, the weight is 1. A *tally* takes one run's stays, and keeps a bounded account of them.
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
    """Consecutive steps of one lane: these `rows` of `steps`, which last for these `weights`."""

    lane: int
    steps: Steps
    rows: Array
    weights: Array

    @classmethod
    def of(cls, block: StepBlock, lane: int, first: int, stop: int) -> "Stays":
        """From some steps of a block."""
        rows = block.edges[first:stop].astype(np.intp)
        weights = block.steps.duration[rows]
        return cls(
            lane,
            block.steps,
            rows,
            weights if block.holding_ratio is None else weights * block.holding_ratio[first:stop],
        )

    def part(self, which: slice) -> "Stays":
        """Some of them."""
        return self._replace(rows=self.rows[which], weights=self.weights[which])

    @property
    def values(self) -> Array:
        """The reward's rate in each. It is refused if the reward is also earned on jumps."""
        reward = self.steps.rewards[REWARD]
        if reward.impulse is not None and reward.impulse[self.rows].any():
            raise InputError(
                "A quantile is of a value that holds for a time or for a customer, and a reward that is earned on "
                "jumps or by whole cycles has none. Give a reward of the state."
            )
        return reward.rate[self.rows]

    @property
    def earned(self) -> Array:
        """All that each earns."""
        reward = self.steps.rewards[REWARD]
        earned = reward.rate[self.rows] * self.weights
        return earned if reward.impulse is None else earned + reward.impulse[self.rows]

    @property
    def returns(self) -> Array:
        """Whether each ends a cycle."""
        return np.asarray(self.steps.destinations[self.rows] == RETURN_STATE)


class Tally(Protocol):
    """Tallies of the chunks of one run are added, in the order of the chunks."""

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""

    def close(self) -> None:
        """No more will come."""

    def __add__(self, later: Self) -> Self: ...


@dataclass(frozen=True)
class Tallies:
    """A tally for each run. Their kind is known to whoever asked for them."""

    runs: list[Any]

    @classmethod
    def begun(cls, start: Callable[[int], Tally], runs: int) -> "Tallies":
        """Empty ones."""
        return cls([start(run) for run in range(runs)])

    def add(self, block: StepBlock, pieces: Array, owner: Array) -> None:
        """Deal the steps of these pieces to the runs that own their quotas."""
        for quota, lane, first, stop in pieces[:, [QUOTA, LANE, FIRST_STEP, STOP_STEP]].tolist():
            if owner[quota] != SKIPPED and stop > first:
                self.runs[owner[quota]].add(Stays.of(block, lane, first, stop))

    def closed(self) -> "Tallies":
        """Once all stays are in."""
        for tally in self.runs:
            tally.close()
        return self

    def __add__(self, later: "Tallies") -> "Tallies":
        return Tallies([first + second for first, second in zip(self.runs, later.runs, strict=True)])


@dataclass(frozen=True)
class TallyFactory:
    """Makes each run's tally: a `kind`, given that run's `settings` if there are any."""

    kind: Callable[..., Tally]
    settings: tuple[tuple[object, ...], ...] | None = None

    def __call__(self, run: int) -> Tally:
        return self.kind(*(() if self.settings is None else self.settings[run]))
