"""Whole runs, kept step by step for a user's own estimator. They are handed on a few at a time, as they finish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.summary import check_kept
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled


class Stretch(NamedTuple):
    """Consecutive steps of one lane, which are these `rows` of the `table`."""

    times: Array
    rewards: Array
    rows: Array
    table: Steps

    def part(self, steps: slice) -> "Stretch":
        """Some of them."""
        return Stretch(self.times[steps], self.rewards[steps], self.rows[steps], self.table)


class WholeRuns(NamedTuple):
    """Some `runs` end to end, of so many `cycles` each. A row of `totals` is a cycle's reward, time and steps."""

    runs: Array
    cycles: Array
    totals: Array
    stretches: list[Stretch]

    def joined(self, part: Callable[[Stretch], Array]) -> Array:
        """A value for each step."""
        return np.concatenate([part(stretch) for stretch in self.stretches])


@dataclass
class _Lane:
    """The runs that a lane has yet to hand on, their cycles, and what it has walked of them."""

    runs: Array
    cycles: Array
    totals: list[Array] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)

    def finished(self) -> WholeRuns | None:
        ends = np.cumsum(self.cycles)
        if not (count := int(np.searchsorted(ends, sum(map(len, self.totals)), "right"))):
            return None
        totals = np.concatenate(self.totals)
        whole = WholeRuns(self.runs[:count], self.cycles[:count], totals[: ends[count - 1]], [])
        self.runs = self.runs[count:]
        self.cycles = self.cycles[count:]
        self.totals = [totals[ends[count - 1] :]]
        wanted = int(whole.totals[:, 2].sum())
        rest = []
        for stretch in self.stretches:
            if wanted > 0:
                whole.stretches.append(stretch.part(slice(wanted)))
            if wanted < len(stretch.rows):
                rest.append(stretch.part(slice(max(wanted, 0), None)))
            wanted -= len(stretch.rows)
        self.stretches = rest
        return whole


class RunKeeper:
    """Lane l makes the runs `runs[l]` in turn, and run r has `cycles[r]` cycles."""

    def __init__(self, runs: Sequence[Array], cycles: Array) -> None:
        self.lanes = [_Lane(own, cycles[own]) for own in runs]
        self.left = np.array([lane.cycles.sum() for lane in self.lanes], np.int64)
        self.carried = np.zeros((len(runs), 3))
        self.held = 0
        self._table: tuple[Steps, Steps, Array] | None = None

    def unfinished_lanes(self) -> Array:
        """The lanes that have cycles left to make."""
        return self.left.nonzero()[0]

    def progress(self) -> int:
        """Something that changes whenever a cycle ends."""
        return int(self.left.sum())

    def add(self, block: StepBlock) -> None:
        """Keep these steps, as far as each lane needs them."""
        steps = block.steps
        if self._table is None or self._table[0] is not steps:
            assert steps.origins is not None
            earned = steps.rewards[REWARD].rate * steps.duration
            ends = steps.destinations == RETURN_STATE
            values = np.column_stack([earned, steps.impulse(REWARD), steps.duration, ends])
            self._table = steps, steps._replace(origins=steps.origins.copy()), values  # the walk reuses its own
        size = int((block.bounds[:, 1] - block.bounds[:, 0]).sum())
        times = np.empty(size)
        rewards = np.empty(size)
        rows = np.empty(size, np.int32)
        totals = np.empty((min(size, self.progress()) + 1, 3))
        stops = np.zeros((len(block.lanes) + 1, 2), np.int64)
        given = block.lanes, block.bounds, block.edges, block.holding_ratio, self._table[2]
        _keep(*given, self.left, self.carried, times, rewards, rows, totals, stops)
        whole = Stretch(times, rewards, rows, self._table[1])
        bounds = stops.tolist()
        for lane, (step, cycle), (stop, last) in zip(block.lanes.tolist(), bounds, bounds[1:], strict=False):
            self.lanes[lane].stretches.append(whole.part(slice(step, stop)))
            self.lanes[lane].totals.append(totals[cycle:last])
        self.held += bounds[-1][0]
        check_kept(self.held)

    def finished(self) -> WholeRuns | None:
        """Hand on the runs that are over, if any are."""
        parts = [part for lane in self.lanes if (part := lane.finished()) is not None]
        if not parts:
            return None
        runs, cycles, totals = (np.concatenate([part[k] for part in parts]) for k in range(3))
        whole = WholeRuns(runs, cycles, totals, [stretch for part in parts for stretch in part.stretches])
        self.held -= sum(len(stretch.rows) for stretch in whole.stretches)
        return whole


@compiled
def _keep(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    values: Array,
    left: Array,
    carried: Array,
    times: Array,
    rewards: Array,
    rows: Array,
    totals: Array,
    stops: Array,
) -> None:
    """Every step writes its cycle's totals so far, which the next overwrites unless the cycle has ended."""
    kept = cycle = 0
    for k in range(len(lanes)):
        lane = lanes[k]
        earned = carried[lane, 0]
        spent = carried[lane, 1]
        count = carried[lane, 2]
        last = cycle + left[lane]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            place = np.uint64(kept)
            row = np.uint64(cycle)
            ratio = 1.0 if holding_ratio is None else holding_ratio[np.uint64(step)]
            reward = values[edge, 1] + values[edge, 0] * ratio
            time = values[edge, 2] * ratio
            times[place] = time
            rewards[place] = reward
            rows[place] = edge
            earned = earned + reward
            spent = spent + time
            count = count + 1
            totals[row, 0] = earned
            totals[row, 1] = spent
            totals[row, 2] = count
            away = 1.0 - values[edge, 3]
            earned = earned * away
            spent = spent * away
            count = count * away
            kept = kept + 1
            cycle = cycle + int(values[edge, 3])
            if cycle == last:
                break
        carried[lane, 0] = earned
        carried[lane, 1] = spent
        carried[lane, 2] = count
        left[lane] = last - cycle
        stops[k + 1, 0] = kept
        stops[k + 1, 1] = cycle
