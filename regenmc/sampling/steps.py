"""What every source of paths hands on: blocks of steps, and a table of what each kind of step does.

A *lane* is one of several independent paths that are simulated side by side. A *block* is the next steps of some
lanes. A *chunk* is the work of one task: sixteen lanes with random streams of their own.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from regenmc.sampling.streams import Streams
from regentheory.chains import Array, RewardArrays

# Regeneration states have indices: 0 is the return state's, and the others' are positive.
RETURN_STATE, NOT_REGENERATION = 0, -1
MOST_CACHED_ROWS = 20_000  # a longer table of steps is slow to look up in


class Steps(NamedTuple):
    """One row for each kind of step: an edge of a chain or, where nothing is enumerated, a single step."""

    destinations: Array  # the index of the regeneration state that is entered, or NOT_REGENERATION
    duration: Array  # to be multiplied by the block's `holding_ratio`
    rewards: Mapping[str, RewardArrays]
    relative_rates: Mapping[str, Array]  # each rate less the return state's, subtracted before rounding
    variance: Array | None = None  # of a holding time that is replaced by its mean
    hits: Array | None = None  # whether the step enters the target
    ratio: Array | None = None  # the likelihood ratio, under importance sampling
    discounts: tuple[Array, Array] | None = None  # E exp(−γH) and its complement, for such a holding time
    origins: Array | None = None  # the state that is left, as a row of numbers
    departures: Array | None = None  # and its index, where the rows are edges
    strides: Array | None = None  # a row of edges for each path that one draw takes

    def impulse(self, name: str) -> Array:
        """A reward's impulse on each step."""
        impulse = self.rewards[name].impulse
        return np.zeros(len(self.duration)) if impulse is None else impulse

    def relative_reward(self, name: str) -> Array:
        """What each step earns in its mean time, beyond the return state's rate."""
        return self.relative_rates[name] * self.duration + self.impulse(name)


def merged(steps: Steps) -> tuple[Steps, Array]:
    """One row for each series of rows that are alike, as a state's edges mostly are; and each old row's new one."""

    def mapped(change: Callable[[Array], Array], part: Any) -> Any:
        if isinstance(part, Mapping):
            return {name: mapped(change, value) for name, value in part.items()}
        if isinstance(part, RewardArrays):
            return RewardArrays(mapped(change, part.rate), mapped(change, part.impulse))
        if isinstance(part, tuple):
            return getattr(part, "_make", tuple)(mapped(change, value) for value in part)
        return None if part is None else change(part)

    first = np.zeros(len(steps.destinations), bool)
    first[0] = True
    mapped(lambda column: np.logical_or(first[1:], (column[1:] != column[:-1]).ravel(), out=first[1:]), steps)
    rows = np.flatnonzero(first)
    return mapped(lambda column: column[rows], steps), np.cumsum(first) - 1


class StepBlock(NamedTuple):
    """The next steps of some lanes: `lanes[k]` takes `edges[bounds[k, 0]:bounds[k, 1]]`, rows of `steps`.

    `holding_ratio` is each holding time over its mean, or None if it is always 1. `strides` gives
    the same steps several at a time, as rows of `steps.strides`; their edges are `spelled` only if they are needed.
    """

    lanes: Array
    bounds: Array
    spelled: Array | Callable[[], Array]
    holding_ratio: Array | None
    steps: Steps
    strides: Array | None = None

    @property
    def edges(self) -> Array:
        """The row of each step."""
        return self.spelled() if callable(self.spelled) else self.spelled


class Walk(Protocol):
    """Independent paths from the return state, one to a lane."""

    def take(self, lanes: Array, count: int) -> StepBlock:
        """The next `count` steps of these lanes. The arrays are good until the next call."""

    def move_to(self, origin: int | Array) -> None:
        """Put every lane in another state: a chain's node, or a step model's row."""


class PathSource(Protocol):
    """A model made ready for sampling."""

    index_limit: int  # every regeneration state's index is below this
    block_steps: int  # the most steps of one lane in a block
    chunk_steps: int  # the steps in a unit of parallel work
    patience: float  # the steps of all lanes without a return after which a run is given up

    def walk(self, streams: Streams, path: int = 0) -> Walk:
        """Start the lanes of a chunk. Paths 0 and 1 are independent."""
