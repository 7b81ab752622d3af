"""Keep every step of some runs, for a user's own estimator.

The runs are released a few at a time, as they finish, so the memory does not grow with the number of runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, StepBlock, Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.summary import check_kept
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# The columns of a cycle's totals.
CYCLE_REWARD, CYCLE_TIME, CYCLE_STEPS = range(3)
# The columns of the table that `_keep_steps` reads. ENDS_CYCLE is 1 for an edge into the return state, and otherwise 0.
TIMED_REWARD, IMPULSE, DURATION, ENDS_CYCLE = range(4)


class Stretch(NamedTuple):
    """Consecutive steps of one lane: the time and the reward of each, and its row in `table`."""

    times: Array
    rewards: Array
    rows: Array
    table: Steps

    def part(self, steps: slice) -> "Stretch":
        """Return a slice of these steps."""
        return Stretch(self.times[steps], self.rewards[steps], self.rows[steps], self.table)


class WholeRuns(NamedTuple):
    """Some finished runs, laid end to end.

    Attributes
    ----------
    runs, cycles
        The number that identifies each run, and how many cycles it has.
    totals
        A row for each cycle, with its reward, its time and its number of steps.
    stretches
        All the steps, in order. A stretch may span several runs.
    """

    runs: Array
    cycles: Array
    totals: Array
    stretches: list[Stretch]

    def joined(self, part: Callable[[Stretch], Array]) -> Array:
        """Return a value for every step, given a function that returns those of one stretch."""
        return np.concatenate([part(stretch) for stretch in self.stretches])


@dataclass
class _Lane:
    """The runs that a lane has not released yet, and the cycles and steps that it has made towards them."""

    runs: Array
    cycles: Array
    totals: list[Array] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)

    def release(self) -> WholeRuns | None:
        """Remove and return the runs that are finished, if there are any."""
        cycles_made = sum(len(part) for part in self.totals)
        run_ends = np.cumsum(self.cycles)
        run_count = int(np.searchsorted(run_ends, cycles_made, "right"))
        if run_count == 0:
            return None

        cycle_count = run_ends[run_count - 1]
        totals = np.concatenate(self.totals)
        step_count = int(totals[:cycle_count, CYCLE_STEPS].sum())
        finished = WholeRuns(
            self.runs[:run_count], self.cycles[:run_count], totals[:cycle_count], self._remove_steps(step_count)
        )
        self.runs = self.runs[run_count:]
        self.cycles = self.cycles[run_count:]
        self.totals = [totals[cycle_count:]]
        return finished

    def _remove_steps(self, count: int) -> list[Stretch]:
        """Remove and return the first `count` steps."""
        removed = []
        remaining = []
        for stretch in self.stretches:
            if count > 0:
                removed.append(stretch.part(slice(count)))
            if count < len(stretch.rows):
                remaining.append(stretch.part(slice(max(count, 0), None)))
            count -= len(stretch.rows)
        self.stretches = remaining
        return removed


class RunKeeper:
    """Keeps the steps of runs until they finish. Lane l makes the runs `runs[l]` in turn; run r has `cycles[r]` cycles.

    `left` is the number of cycles that each lane still needs, and `held` is the number of steps in memory.
    """

    def __init__(self, runs: Sequence[Array], cycles: Array) -> None:
        self.lanes = [_Lane(own_runs, cycles[own_runs]) for own_runs in runs]
        self.left = np.array([lane.cycles.sum() for lane in self.lanes], np.int64)
        self.carried = np.zeros((len(runs), 3))
        self.held = 0
        self._latest_tables: tuple[Steps, Steps, Array] | None = None

    def unfinished_lanes(self) -> Array:
        """Return the lanes that have cycles left to make."""
        return np.flatnonzero(self.left)

    def progress(self) -> int:
        """Return the number of cycles that are still needed."""
        return int(self.left.sum())

    def add(self, block: StepBlock) -> None:
        """Keep each lane's steps in this block, up to the end of its last run."""
        table, by_edge = self._tables_for(block.steps)
        size = int((block.bounds[:, 1] - block.bounds[:, 0]).sum())
        kept = Stretch(np.empty(size), np.empty(size), np.empty(size, np.int32), table)
        totals = np.empty((min(size, self.progress()) + 1, 3))
        step_bounds = np.zeros(len(block.lanes) + 1, np.int64)
        cycle_bounds = np.zeros(len(block.lanes) + 1, np.int64)

        steps = (block.lanes, block.bounds, block.edges, block.holding_ratio, by_edge)
        results = (kept.times, kept.rewards, kept.rows, totals, step_bounds, cycle_bounds)
        _keep_steps(*steps, self.left, self.carried, *results)

        for k, lane in enumerate(block.lanes.tolist()):
            self.lanes[lane].stretches.append(kept.part(slice(step_bounds[k], step_bounds[k + 1])))
            self.lanes[lane].totals.append(totals[cycle_bounds[k] : cycle_bounds[k + 1]])
        self.held += int(step_bounds[-1])
        check_kept(self.held)

    def _tables_for(self, steps: Steps) -> tuple[Steps, Array]:
        """Return a table of steps that is safe to keep, and the kernel's table. A listed chain needs this only once."""
        if self._latest_tables is None or self._latest_tables[0] is not steps:
            assert steps.origins is not None
            # A walk may overwrite its array of states in the next block.
            safe_copy = steps._replace(origins=steps.origins.copy())
            timed_reward = steps.rewards[REWARD].rate * steps.duration
            ends_cycle = steps.destinations == RETURN_STATE
            by_edge = np.column_stack([timed_reward, steps.impulse(REWARD), steps.duration, ends_cycle])
            self._latest_tables = (steps, safe_copy, by_edge)
        return self._latest_tables[1:]

    def finished(self) -> WholeRuns | None:
        """Remove and return the runs that are finished, if there are any."""
        released = [lane.release() for lane in self.lanes]
        parts = [part for part in released if part is not None]
        if not parts:
            return None
        finished = WholeRuns(
            runs=np.concatenate([part.runs for part in parts]),
            cycles=np.concatenate([part.cycles for part in parts]),
            totals=np.concatenate([part.totals for part in parts]),
            stretches=[stretch for part in parts for stretch in part.stretches],
        )
        self.held -= sum(len(stretch.rows) for stretch in finished.stretches)
        return finished


@compiled
def _keep_steps(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    by_edge: Array,
    left: Array,
    carried: Array,
    times: Array,
    rewards: Array,
    rows: Array,
    totals: Array,
    step_bounds: Array,
    cycle_bounds: Array,
) -> None:
    """Copy each lane's steps to `times`, `rewards` and `rows`, and write the totals of each cycle that ends.

    The first four arrays are those of a `StepBlock`. A lane stops after `left[lane]` cycles, and `carried[lane]` holds
    the totals of its unfinished cycle. The steps of `lanes[k]` are written from `step_bounds[k]` up to
    `step_bounds[k + 1]`, and `cycle_bounds` gives its rows of `totals` in the same way.

    To avoid a branch, every step writes its cycle's totals so far. The next step overwrites them, unless the cycle has
    ended.
    """
    kept = 0
    cycle = 0
    for k, lane in enumerate(lanes):
        earned = carried[lane, CYCLE_REWARD]
        elapsed = carried[lane, CYCLE_TIME]
        step_count = carried[lane, CYCLE_STEPS]
        final_cycle = cycle + left[lane]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            ratio = 1.0 if holding_ratio is None else holding_ratio[np.uint64(step)]
            reward = by_edge[edge, IMPULSE] + by_edge[edge, TIMED_REWARD] * ratio
            time = by_edge[edge, DURATION] * ratio
            times[np.uint64(kept)] = time
            rewards[np.uint64(kept)] = reward
            rows[np.uint64(kept)] = edge
            kept += 1

            earned += reward
            elapsed += time
            step_count += 1
            totals[np.uint64(cycle), CYCLE_REWARD] = earned
            totals[np.uint64(cycle), CYCLE_TIME] = elapsed
            totals[np.uint64(cycle), CYCLE_STEPS] = step_count

            continues = 1.0 - by_edge[edge, ENDS_CYCLE]
            earned *= continues
            elapsed *= continues
            step_count *= continues
            cycle += int(by_edge[edge, ENDS_CYCLE])
            if cycle == final_cycle:
                break

        carried[lane, CYCLE_REWARD] = earned
        carried[lane, CYCLE_TIME] = elapsed
        carried[lane, CYCLE_STEPS] = step_count
        left[lane] = final_cycle - cycle
        step_bounds[k + 1] = kept
        cycle_bounds[k + 1] = cycle
