"""Simulate one chunk, which is the unit of parallel work: sixteen lanes with random streams of their own.

A chunk is either a segment of one long run, or a group of many whole short runs. The division into chunks depends
only on the model and the length of the run, and never on the workers, so one seed always gives one result.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.rare.source import WeightedSource
from regenmc.running.clock import STEPS_TAKEN, Clock, TimeLimit, add_times
from regenmc.running.jobs import Stop
from regenmc.running.lead_in import lead_ins
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.steps import PathSource, StepBlock
from regenmc.sampling.streams import LANES, Streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import CycleFunctional, WeightedFunctional
from regenmc.summaries.further_rewards import unfinished_offsets
from regenmc.summaries.splitting import SKIPPED, Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.summaries.whole_runs import RunKeeper, WholeRuns
from regentheory.chains import Array
from regentheory.errors import InputError

# The fewest steps that a lane takes in a block.
LEAST_BLOCK = 64
# A block also has at least this share of the steps that a lane is expected to take.
LEAST_BLOCK_SHARE = 1 / 64
# A run is never abandoned before it has gone this many mean cycle lengths without a return.
PATIENCE_IN_CYCLES = 100
# About this many steps are held at once for a user's estimator, unless a single run has more.
MOST_STEPS_HELD = 2**19
# A run counts as short only if it is expected to take at most this many steps.
MOST_SHORT_STEPS = 500

# The numbers of the two independent paths. Only a hitting time with its own path for γ uses the second.
FIRST_PATH, SECOND_PATH = range(2)


class RunSegment(NamedTuple):
    """A part of a long run: a number of `cycles`, which are shared equally among the lanes.

    If the run ends in this segment, it ends in `lane`, when that lane reaches `horizon`. The later lanes are then not
    used. The last segment also carries the totals of the run's `lead_in`, which is the way from its start to the
    return state, if it has one. If `taken` is set, only that many cycles are used, lane after lane.
    """

    streams: Streams
    cycles: int
    lane: int = LANES
    horizon: TimeLimit | None = None
    lead_in: Array | None = None
    taken: int | None = None


class RunGroup(NamedTuple):
    """So many whole `runs`, numbered from `first`, which are dealt to the lanes in turn.

    `length` is each run's number of cycles, or its horizon.
    """

    streams: Streams
    first: int
    runs: int
    length: int | TimeLimit


class Chunk(CycleSource):
    """The paths of one chunk. They are simulated again, from the same streams, for each summary.

    Attributes
    ----------
    lanes, cycles, owner
        The lane, the number of cycles and the run of each quota. A segment has a quota for each lane, and a group has
        one for each run.
    unfinished
        Each run's centred reward, time and steps outside its whole cycles, or None if there are none.
    crossing
        For a group with a horizon, whether each run is followed in its lane by a cycle that is not one of its whole
        cycles. Usually that is the cycle which crosses the horizon.
    elapsed
        If `timing` is given, `summarise` adds each lane's time to this, or its steps if `timing` counts steps.
    """

    def __init__(
        self, experiment: Experiment, work: RunSegment | RunGroup, stop: Stop, timing: TimeLimit | None = None
    ) -> None:
        super().__init__()
        self.experiment = experiment
        self.work = work
        self.streams = work.streams
        self.stop = stop
        self.timing = timing
        self.elapsed = np.zeros(LANES)
        self.unfinished: Array | None = None
        self.crossing: Array | None = None
        if isinstance(work, RunSegment):
            self._plan_segment(work)
        else:
            self._plan_group(work)

    def _plan_segment(self, segment: RunSegment) -> None:
        self.runs = 1
        self.lanes = np.arange(LANES)
        self.owner = np.zeros(LANES, np.int64)
        equal_share, remainder = divmod(segment.cycles, LANES)
        self.cycles = np.full(LANES, equal_share, np.int64)
        self.cycles[:remainder] += 1
        self.cycles[segment.lane + 1 :] = 0
        if segment.taken is not None:
            self.cycles = np.diff(np.minimum(np.cumsum(self.cycles), segment.taken), prepend=0)

        horizon = segment.horizon
        if horizon is not None:
            runs_in_lane = (self.lanes == segment.lane).astype(np.int64)
            clock = self._run_clock(runs_in_lane, horizon, np.array([horizon.limit], float))
            if horizon.finish:
                self.cycles[segment.lane] = clock.cycles[0] + 1
            else:
                self.cycles[segment.lane] = clock.cycles[0]
                self.unfinished = clock.unfinished
        if segment.lead_in is not None:
            self.unfinished = segment.lead_in if self.unfinished is None else self.unfinished + segment.lead_in

    def _plan_group(self, group: RunGroup) -> None:
        self.runs = group.runs
        self.owner = np.arange(group.runs)
        self.lanes = self.owner % LANES
        if isinstance(group.length, TimeLimit):
            self._plan_group_to_horizon(group.length)
        else:
            self.cycles = np.full(group.runs, group.length)
            expected_steps = group.length * self.experiment.cycle_steps
            self.has_short_runs = group.length < LEAST_CYCLES and expected_steps <= MOST_SHORT_STEPS

    def _plan_group_to_horizon(self, horizon: TimeLimit) -> None:
        """Find the number of whole cycles in each run, and the totals of what lies outside them."""
        if self.experiment.start is None:
            lead = None
            limits = np.full(self.runs, horizon.limit, float)
        else:
            lead = lead_ins(self.experiment, self.streams, self.runs, horizon, self.stop)
            limits = lead.left(horizon)
        ended_in_lead_in = limits < 0

        # The clock numbers the runs lane after lane.
        by_lane = np.argsort(self.lanes, kind="stable")
        clock = self._run_clock(np.bincount(self.lanes, minlength=LANES), horizon, limits[by_lane])
        position_of_run = np.argsort(by_lane)
        cycles = clock.cycles[position_of_run]
        unfinished = clock.unfinished[position_of_run]

        if horizon.finish:
            # The cycle that crosses the horizon belongs to the run, unless the run had ended before that cycle began.
            self.cycles = cycles + ~ended_in_lead_in
            self.crossing = ended_in_lead_in
            self.unfinished = None if lead is None else lead.totals
        else:
            self.cycles = cycles
            self.crossing = np.ones(self.runs, bool)
            self.unfinished = unfinished
            if lead is not None:
                self.unfinished = lead.totals + np.where(ended_in_lead_in[:, None], 0.0, unfinished)

    def _run_clock(self, runs_in_lane: Array, horizon: TimeLimit, limits: Array) -> Clock:
        """Make the first pass over runs that stop at these limits, and return the clock with its results."""
        experiment = self.experiment
        offsets = unfinished_offsets(experiment.setup.functionals.sums)
        clock = Clock(runs_in_lane.astype(np.int64), limits, horizon.by_steps, offsets)
        steps_per_unit = 1 if horizon.by_steps else experiment.cycle_steps / experiment.cycle_time
        steps_per_run = horizon.limit * steps_per_unit
        for block in self._blocks(experiment.source, FIRST_PATH, clock, runs_in_lane.max() * steps_per_run):
            clock.add(block)
        return clock

    def _blocks(
        self, source: PathSource, path: int, consumer: Clock | CycleAccumulator | RunKeeper, expected: float
    ) -> Iterator[StepBlock]:
        """Yield blocks of steps for as long as the consumer has unfinished lanes.

        A lane should take about `expected` steps. The blocks are smallest near that point, so that few steps are
        simulated after a lane has finished.
        """
        walk = source.walk(self.streams, path)
        cycle_steps = self.experiment.cycle_steps
        smallest_block = max(LEAST_BLOCK, cycle_steps, expected * LEAST_BLOCK_SHARE)
        most_idle_steps = max(source.patience / LANES, PATIENCE_IN_CYCLES * cycle_steps)

        taken = 0
        idle_steps = 0
        lanes = consumer.unfinished_lanes()
        progress = consumer.progress()
        while len(lanes):
            self.stop.check()
            count = int(min(source.block_steps, max(smallest_block, abs(expected - taken))))
            yield walk.take(lanes, count)
            taken += count

            earlier_progress = progress
            progress = consumer.progress()
            idle_steps = idle_steps + count if progress == earlier_progress else 0
            if idle_steps > most_idle_steps:
                raise InputError(
                    f"The path has not come back to state {self.experiment.recurrence.state} in {idle_steps:,} steps, "
                    "and may never. Check that the model is stable and has no trap, or name another `state=`. "
                    'For the mean or a quantile, `method="batch-means"` needs no cycles.'
                )
            lanes = consumer.unfinished_lanes()

    def _quotas(self, skip_crossing: bool) -> Quotas:
        """Return the lanes' quotas. With `skip_crossing`, a crossing cycle between two runs gets a skipped quota."""
        if self.crossing is None or not skip_crossing:
            return Quotas.of(self.lanes, self.cycles, self.owner, LANES, self.runs)

        has_next_run = self.owner + LANES < self.runs
        skipped_cycles = self.crossing & has_next_run
        lanes = np.repeat(self.lanes, 2)
        cycles = np.column_stack([self.cycles, skipped_cycles]).ravel()
        owner = np.column_stack([self.owner, np.full(self.runs, SKIPPED)]).ravel()
        return Quotas.of(lanes, cycles, owner, LANES, self.runs)

    def whole_runs(self, first_lane: int = 0) -> Iterator[WholeRuns]:
        """Yield every step of the runs in the lanes from `first_lane` on, a few runs at a time.

        A run that stops at a horizon comes with the whole of the cycle that crosses it.
        """
        cycles = self.cycles if self.crossing is None else self.cycles + self.crossing
        cycle_steps = self.experiment.cycle_steps

        # If the runs are long, fewer lanes are walked at once, to bound the memory.
        steps_per_run = cycles.mean() * cycle_steps
        lanes_at_once = min(LANES, max(1, int(MOST_STEPS_HELD / steps_per_run)))
        no_runs = np.empty(0, np.int64)
        for first in range(first_lane, min(LANES, self.runs), lanes_at_once):
            walked = range(first, first + lanes_at_once)
            runs_of_lane = [self.owner[lane::LANES] if lane in walked else no_runs for lane in range(LANES)]
            keeper = RunKeeper(runs_of_lane, cycles)
            for block in self._blocks(self.experiment.source, FIRST_PATH, keeper, keeper.left.max() * cycle_steps):
                keeper.add(block)
                is_last_block = keeper.progress() == 0
                if is_last_block or keeper.held >= MOST_STEPS_HELD / 4:
                    finished = keeper.finished()
                    if finished is not None:
                        yield finished

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Simulate the lanes, and accumulate them into a new summary."""
        experiment = self.experiment
        if isinstance(experiment.source, WeightedSource) and keep == RequiredSums.WEIGHTED:
            cycles = int(self.cycles.sum()) // self.runs
            is_whole = isinstance(self.work, RunGroup)
            return experiment.source.summarise(self.streams, self.runs, cycles, is_whole, self.stop.check)

        summary = self._accumulate(experiment.source, FIRST_PATH, self._quotas(skip_crossing=True), functional, keep)
        if self.unfinished is not None:
            transitions = summary.transitions + self.unfinished[:, STEPS_TAKEN].astype(np.int64)
            summary = replace(summary, transitions=transitions, unfinished=self.unfinished)

        if experiment.second is not None and isinstance(functional, WeightedFunctional):
            if experiment.setup.functionals.importance:
                # A path under importance sampling is always analysed by the standard method, which needs only cycles.
                keep = RequiredSums.CYCLES | (keep & (RequiredSums.GROUPS | RequiredSums.EACH_CYCLE))
            # The second path has the same numbers of cycles as the first, but no horizon of its own to cross.
            quotas = self._quotas(skip_crossing=False)
            second = self._accumulate(experiment.second, SECOND_PATH, quotas, functional, keep)
            summary = replace(summary, second=second)
        return summary

    def _accumulate(
        self, source: PathSource, path: int, quotas: Quotas, functional: CycleFunctional, keep: RequiredSums
    ) -> Summary:
        """Simulate one path's lanes until their quotas are filled, and return the summary."""
        expected_steps = float(quotas.cycles.sum()) * self.experiment.cycle_steps
        accumulator = CycleAccumulator(functional, quotas, keep, source.index_limit, expected_steps)
        lanes_in_use = max(1, len(accumulator.unfinished_lanes()))

        timing = self.timing if path == FIRST_PATH else None
        counts_steps = timing is not None and (timing.by_steps or self.experiment.discrete)
        counts_time = timing is not None and not counts_steps
        for block in self._blocks(source, path, accumulator, expected_steps / lanes_in_use):
            pieces = accumulator.add(block)
            if counts_time:
                add_times(self.elapsed, block.edges, block.holding_ratio, block.steps.duration, pieces)
        if counts_steps:
            steps_before_quota = np.append(0, np.cumsum(accumulator.splitter.steps))
            self.elapsed += np.diff(steps_before_quota[quotas.first])
        return accumulator.summary()
