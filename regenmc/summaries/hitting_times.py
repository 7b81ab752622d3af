"""Hitting times, put together from cycles.

Cycles are independent, so the reward of all those since the last hit, up to the next hit, is a draw of the reward
until the target. What a cycle earns after its first hit is left out. The lanes, and then the chunks, stand end to end.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.summaries.stays import Stays
from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import Array


@dataclass
class _Stretch:
    """What some cycles earn before their first hit, if they have one, and after their last."""

    head: float | None = None
    tail: float = 0.0
    waiting: bool = True  # whether the present cycle has had no hit yet


class HittingTimes:
    """The law of the draws, each with the weight 1."""

    def __init__(self, windows: Array | None = None) -> None:
        self._law = ValueLaw(windows)
        self._whole = _Stretch()
        self._lanes: dict[int, _Stretch] = {}

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        assert stays.steps.hits is not None
        lane = self._lanes.setdefault(stays.lane, _Stretch())
        hits = stays.steps.hits[stays.rows]
        returns = stays.returns
        first = np.append(0, np.flatnonzero((hits | returns)[:-1]) + 1)
        last = np.append(first[1:], len(hits)) - 1
        counted = np.append(lane.waiting, returns[last[:-1]])
        lane.waiting = bool(returns[-1] or (counted[-1] and not hits[-1]))
        earned = np.add.reduceat(stays.earned, first)[counted]
        ends = hits[last][counted]
        draws = np.bincount(np.cumsum(ends) - ends, earned, int(ends.sum()) + 1).astype(float)
        draws[0] += lane.tail
        draws, lane.tail = draws[:-1], float(draws[-1])
        if lane.head is None and len(draws):
            lane.head = float(draws[0])
            draws = draws[1:]
        self._law.add_values(draws, np.ones(len(draws)))

    def _join(self, later: _Stretch) -> None:
        whole = self._whole
        if later.head is None:
            whole.tail += later.tail
            return
        if whole.head is None:
            whole.head = whole.tail + later.head
        else:
            self._law.add_values(np.array([whole.tail + later.head]), np.ones(1))
        whole.tail = later.tail

    def close(self) -> None:
        """Put the lanes end to end."""
        for lane in sorted(self._lanes):
            self._join(self._lanes.pop(lane))
        self._law.close()

    def __add__(self, later: "HittingTimes") -> "HittingTimes":
        both = HittingTimes()
        both._law = self._law + later._law
        both._join(self._whole)
        both._join(later._whole)
        both._law.close()
        return both

    def law(self) -> ValueLaw:
        """The law of all draws, if these are the whole run."""
        first = ValueLaw(self._law.windows)
        if self._whole.head is not None:
            first.add_values(np.array([self._whole.head]), np.ones(1))
            first.close()
        return self._law + first
