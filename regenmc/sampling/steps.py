"""The form in which every source of paths delivers them: blocks of steps, and a table of what each step does.

A *lane* is one of several independent paths that are simulated side by side. A *block* holds the next steps of some
lanes. A *chunk* is the work of one task: sixteen lanes, with random streams of their own.

A step is given as a row number in a table. For a listed chain the rows are the edges of its graph, so the kernels
call every such row number an *edge*.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from regenmc.sampling.streams import Streams
from regentheory.chains import Array, RewardArrays

# Each regeneration state has an index. The return state's index is 0, and the others' are positive.
RETURN_STATE = 0
# This takes the place of an index for a state that is not a regeneration state.
NOT_REGENERATION = -1
# A table with more rows than this does not fit in the processor's cache, so it is slow to look up.
MOST_CACHED_ROWS = 20_000


class Steps(NamedTuple):
    """A table with a row for each edge of a listed chain, or else for each single step that was taken.

    Attributes
    ----------
    destinations
        The index of the regeneration state that the step enters, or NOT_REGENERATION.
    duration
        The time that the step takes, before it is multiplied by the block's `holding_ratio`.
    rewards
        Each reward's rate during the step, and its impulse at the end of the step.
    relative_rates
        Each reward's rate less its rate in the return state. The subtraction is done before rounding to floats.
    variance
        The variance of a holding time that has been replaced by its mean.
    hits
        Whether the step enters the target.
    ratio
        The step's likelihood ratio, under importance sampling.
    discounts
        E exp(−γH) and 1 − E exp(−γH), for a holding time H that has been replaced by its mean.
    origins
        The state that the step leaves, as a row of numbers.
    departures
        The index of that state as a regeneration state, or NOT_REGENERATION. Only a listed chain has these.
    strides
        The edges of each stride, if one random draw takes several steps. This has a row for each stride.
    """

    destinations: Array
    duration: Array
    rewards: Mapping[str, RewardArrays]
    relative_rates: Mapping[str, Array]
    variance: Array | None = None
    hits: Array | None = None
    ratio: Array | None = None
    discounts: tuple[Array, Array] | None = None
    origins: Array | None = None
    departures: Array | None = None
    strides: Array | None = None

    def impulse(self, name: str) -> Array:
        """Return a reward's impulse on each step, which is 0 if the reward has no impulses."""
        impulse = self.rewards[name].impulse
        return np.zeros(len(self.duration)) if impulse is None else impulse

    def relative_reward(self, name: str) -> Array:
        """Return what each step earns in its mean time, less what the return state would earn in that time."""
        return self.relative_rates[name] * self.duration + self.impulse(name)

    def renamed(self, old_names: Mapping[str, str]) -> "Steps":
        """Return the table with only some of its rewards. The reward `old_names[name]` is now called `name`."""
        return self._replace(
            rewards={name: self.rewards[old_name] for name, old_name in old_names.items()},
            relative_rates={name: self.relative_rates[old_name] for name, old_name in old_names.items()},
        )


def merged(steps: Steps) -> tuple[Steps, Array]:
    """Merge neighbouring rows that are equal. Return the shorter table, and the new number of each old row.

    Most edges that leave one state have equal rows, so a large chain's table becomes much quicker to look up.
    """
    is_new = np.zeros(len(steps.destinations), bool)
    is_new[0] = True

    def mark_changes(column: Array) -> Array:
        is_new[1:] |= (column[1:] != column[:-1]).ravel()
        return column

    _map_columns(mark_changes, steps)
    kept_rows = np.flatnonzero(is_new)
    shorter = _map_columns(lambda column: column[kept_rows], steps)
    return shorter, np.cumsum(is_new) - 1


def _map_columns(function: Callable[[Array], Array], part: Any) -> Any:
    """Apply a function to every array in a table of steps, or in a part of one, and keep the nesting."""
    if part is None:
        return None
    if isinstance(part, Steps):
        return Steps(*(_map_columns(function, field) for field in part))
    if isinstance(part, RewardArrays):
        return RewardArrays(_map_columns(function, part.rate), _map_columns(function, part.impulse))
    if isinstance(part, Mapping):
        return {name: _map_columns(function, value) for name, value in part.items()}
    if isinstance(part, tuple):
        return tuple(_map_columns(function, value) for value in part)
    return function(part)


class StepBlock(NamedTuple):
    """The next steps of some lanes. Lane `lanes[k]` takes the steps `edges[bounds[k, 0] : bounds[k, 1]]`.

    Attributes
    ----------
    given_edges
        The array `edges`, or a function that makes it. A long run that is summed in strides seldom needs it.
    holding_ratio
        Each step's holding time divided by its `duration` in the table, or None if that is always 1.
    steps
        The table whose rows the edges are.
    strides
        The same steps, several at a time, as row numbers in `steps.strides`.
    """

    lanes: Array
    bounds: Array
    given_edges: Array | Callable[[], Array]
    holding_ratio: Array | None
    steps: Steps
    strides: Array | None = None

    @property
    def edges(self) -> Array:
        """The row of each step in the table."""
        return self.given_edges() if callable(self.given_edges) else self.given_edges


class Walk(Protocol):
    """Independent paths that start in the return state, one in each lane."""

    def take(self, lanes: Array, count: int) -> StepBlock:
        """Take the next `count` steps in these lanes. The block's arrays are valid until the next call."""

    def move_to(self, origin: int | Array) -> None:
        """Put every lane in another state, given as a chain's node or as a step model's row of numbers."""


class PathSource(Protocol):
    """A model that is ready to be sampled.

    Attributes
    ----------
    index_limit
        A number that is greater than the index of every regeneration state.
    block_steps
        The most steps that one lane may take in a block.
    chunk_steps
        The number of steps in a chunk, over all its lanes.
    patience
        A run is abandoned after its lanes have taken this many steps in all without a return.
    """

    index_limit: int
    block_steps: int
    chunk_steps: int
    patience: float

    def walk(self, streams: Streams, path: int = 0) -> Walk:
        """Start the lanes of a chunk. Paths 0 and 1 are independent of each other."""

    def renamed(self, old_names: Mapping[str, str]) -> "PathSource":
        """Return a source of the same paths, whose rewards are selected and renamed as in `Steps.renamed`."""
