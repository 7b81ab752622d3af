"""Levels, which measure progress toward the rare event, and the importance function H that is built from them.

If a cycle reaches level k with the probability P_k, a state at that level has H = 1/P_k. A sampler that keeps each
path's weight near 1/H then spends about the same effort on every level. Each way to the event has a level of its own,
and their values of H are added, so that no way is starved by another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from regenmc.rare.moves import Moves
from regentheory.chains import Array, StateFunction

# Progress from the return state is sorted into *bins* by the leading bits of its float. The bins are less than 1% wide,
# so they suit whole and real numbers of any scale, and whole numbers up to 256 each get their own.

#: So many trailing bits of a float are dropped, which leaves 128 bins for each power of 2.
DROPPED_BITS = 45
#: Less progress than this counts as none, and falls in bin 0.
LEAST_PROGRESS = 2.0**-40
#: The number of bins, which cover progress up to 2⁵⁶.
BINS = 96 * 128

#: With more levels than this, it pays to rearrange the states by columns.
FEW_LEVELS = 16

_FIRST_BIN = int(np.array(LEAST_PROGRESS).view(np.int64)) >> DROPPED_BITS


def bins_of(progress: Array) -> Array:
    """Return the bin of each amount of progress. Negative progress, and NaN, fall in bin 0."""
    bins = np.fmax(progress, LEAST_PROGRESS).view(np.int64)
    bins >>= DROPPED_BITS
    bins -= _FIRST_BIN
    return np.minimum(bins, BINS - 1, out=bins)


def progress_of(bins: Array | int) -> Array:
    """Return the least progress that falls in each bin."""
    progress = np.array((np.asarray(bins, np.int64) + _FIRST_BIN) << DROPPED_BITS).view(float)
    return np.where(np.asarray(bins) > 0, progress, 0.0)


@dataclass(frozen=True, eq=False)
class Level:
    """A function of the state that is higher nearer the event."""

    text: str
    function: StateFunction
    #: Its value in the return state.
    origin: float
    #: Its value where its way to the event is complete, if that is known.
    top: float | None = None

    @classmethod
    def of(cls, text: str, function: StateFunction, start: Array, top: float | None = None) -> "Level":
        """Make a level, given an array that holds the return state."""
        origin = float(function(start)[0])
        return cls(text, function, origin if np.isfinite(origin) else 0.0, top)

    def bins(self, states: Array) -> Array:
        """Return the bin of each state."""
        return bins_of(np.subtract(self.function(states), self.origin, dtype=float))

    @property
    def top_bin(self) -> int:
        """The bin of `top`, or else the last bin."""
        return BINS - 1 if self.top is None else int(bins_of(np.array([self.top - self.origin]))[0])


def joint_level(text: str, parts: Sequence[tuple[Level, Array]], start: Array) -> Level:
    """Return the level of a way with several requirements, given the level of each and its H in every bin.

    A step toward one requirement may be far rarer than a step toward another, so their distances are not simply added.
    Each counts by its own log H, as if the requirements were independent. The pilot then corrects for their dependence.
    """
    scores = []
    top = 0.0
    for level, importance in parts:
        score = np.log(importance)
        if level.top is not None:
            # A requirement that is not rare by itself must still count.
            score += np.minimum(1, progress_of(np.arange(BINS)) / (level.top - level.origin))
        scores.append((level, score))
        top += score[level.top_bin]
    has_top = all(level.top is not None for level, _ in parts)
    return Level.of(text, partial(_total_score, scores), start, top if has_top else None)


def _total_score(scores: Sequence[tuple[Level, Array]], states: Array) -> Array:
    total = np.zeros(len(states))
    for level, score in scores:
        total += score.take(level.bins(states))
    return total


class LevelCurve(NamedTuple):
    """The probability that a cycle makes at least so much `progress` on one level, as the pilot estimated it."""

    text: str
    progress: Array
    probabilities: Array


@dataclass(frozen=True, eq=False)
class ImportanceFunction:
    """The function H. With no levels it is 1 everywhere, and the cycles are plain."""

    levels: tuple[Level, ...] = ()
    #: For each level, its H − 1 in every bin. These are added, so that H is 1 in the return state.
    tables: tuple[Array, ...] = ()
    #: The least H of a move into the event, which is 1/γ.
    of_event: float = 1.0

    def __call__(self, moves: Moves) -> tuple[Array, list[Array]]:
        """Return H after each move, and the moves' bins on each level."""
        # Most levels read a few columns of the states, which is much quicker if each column is contiguous.
        states = np.asfortranarray(moves.successors) if len(self.levels) > FEW_LEVELS else moves.successors
        bins = [level.bins(states) for level in self.levels]
        importance = np.ones(len(moves.origins))
        for table, level_bins in zip(self.tables, bins, strict=True):
            importance += table.take(level_bins)
        np.maximum(importance, self.of_event, out=importance, where=moves.in_event)
        return importance, bins
