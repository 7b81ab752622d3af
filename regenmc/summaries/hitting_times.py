"""Assemble draws of the time, or the reward, until a target is hit, from a run's cycles.

Cycles are independent. So a draw is the reward of a series of cycles that miss the target, plus that of the next
cycle up to its first hit. What that cycle earns after the hit is left out, and the next draw starts with the next
cycle. The lanes are joined end to end, and so are the chunks, which means that one draw may span several of them.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.summaries.stays import Stays
from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import Array


@dataclass
class _OpenEnds:
    """The two ends of a part of the run, which become whole draws only when it is joined to its neighbours.

    Attributes
    ----------
    head
        The reward up to the first hit, or None if there has been no hit.
    tail
        The reward that has counted since the last hit, or since the start if there has been none.
    is_counting
        Whether the present cycle has not hit the target yet.
    """

    head: float | None = None
    tail: float = 0.0
    is_counting: bool = True


class HittingTimes:
    """A tally that keeps the empirical distribution of the draws. `windows` is passed on to `ValueLaw`."""

    def __init__(self, windows: Array | None = None) -> None:
        self._law = ValueLaw(windows)
        self._ends = _OpenEnds()
        self._lanes: dict[int, _OpenEnds] = {}

    def parts(self) -> tuple[ValueLaw, float | None, float]:
        """Return all that a closed tally holds: the law of its inner draws, its head and its tail."""
        return self._law, self._ends.head, self._ends.tail

    @classmethod
    def of_parts(cls, law: ValueLaw, head: float | None, tail: float) -> "HittingTimes":
        """Rebuild a closed tally from its `parts`."""
        tally = cls()
        tally._law = law
        tally._ends = _OpenEnds(head, tail)
        return tally

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        assert stays.steps.hits is not None
        lane = self._lanes.setdefault(stays.lane, _OpenEnds())
        hits = stays.steps.hits[stays.rows]
        returns = stays.returns

        # Cut the stays into segments after every hit and every return. A segment counts if it begins a cycle.
        segment_starts = np.append(0, np.flatnonzero((hits | returns)[:-1]) + 1)
        segment_ends = np.append(segment_starts[1:], len(hits)) - 1
        counts = np.append(lane.is_counting, returns[segment_ends[:-1]])
        lane.is_counting = bool(returns[-1] or (counts[-1] and not hits[-1]))
        earned = np.add.reduceat(stays.earned, segment_starts)[counts]
        ends_draw = hits[segment_ends][counts]

        # Add up the segments of each draw. The last total is that of the draw which is still going on.
        draw_of_segment = np.cumsum(ends_draw) - ends_draw
        totals = np.bincount(draw_of_segment, earned, int(ends_draw.sum()) + 1).astype(float)
        totals[0] += lane.tail
        lane.tail = float(totals[-1])
        draws = totals[:-1]

        if lane.head is None and len(draws):
            lane.head = float(draws[0])
            draws = draws[1:]
        self._law.add_values(draws, np.ones(len(draws)))

    def _append(self, later: _OpenEnds) -> None:
        """Join a later part to the end of this run. The present tail and the later head make one draw."""
        ends = self._ends
        if later.head is None:
            ends.tail += later.tail
            return
        if ends.head is None:
            ends.head = ends.tail + later.head
        else:
            self._law.add_values(np.array([ends.tail + later.head]), np.ones(1))
        ends.tail = later.tail

    def close(self) -> None:
        """Join the lanes end to end."""
        for lane in sorted(self._lanes):
            self._append(self._lanes.pop(lane))
        self._law.close()

    def __add__(self, later: "HittingTimes") -> "HittingTimes":
        both = HittingTimes()
        both._law = self._law + later._law
        both._append(self._ends)
        both._append(later._ends)
        both._law.close()
        return both

    def law(self) -> ValueLaw:
        """Return the distribution of all the draws. Nothing precedes a whole run, so its head is a draw as well."""
        first_draw = ValueLaw(self._law.windows)
        if self._ends.head is not None:
            first_draw.add_values(np.array([self._ends.head]), np.ones(1))
            first_draw.close()
        return self._law + first_draw
