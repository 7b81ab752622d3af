"""A chunk: sixteen lanes with streams of their own, and the unit of parallel work.

A chunk is part of one long run, or holds many whole short ones. What it holds depends on the model
and the length of the run alone, never on the workers, so one seed gives one result.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.running.clock import Clock, TimeLimit, add_times
from regenmc.running.jobs import Stop
from regenmc.running.lead_in import lead_ins
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.steps import PathSource, StepBlock
from regenmc.sampling.streams import LANES, Streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import REWARD, CycleFunctional, WeightedFunctional
from regenmc.summaries.splitting import SKIPPED, Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.summaries.whole_runs import RunKeeper, WholeRuns
from regentheory.chains import Array
from regentheory.errors import InputError

LEAST_BLOCK = 64
MOST_STEPS_HELD = 2**19
MOST_SHORT_STEPS = 500  # expected in a run that counts as short
_LANES = np.arange(LANES)


class RunSegment(NamedTuple):
    """So many cycles of a long run, shared among the lanes. If the run ends here, it is in `lane`, at `horizon`.

    The last segment carries the totals of the run's `lead_in`, if it has one.
    """

    streams: Streams
    cycles: int
    lane: int = LANES
    horizon: TimeLimit | None = None
    lead_in: Array | None = None


class RunGroup(NamedTuple):
    """So many runs, dealt to the lanes in turn, each of a number of cycles or up to a horizon."""

    streams: Streams
    first: int
    runs: int
    length: int | TimeLimit


class Chunk(CycleSource):
    """The paths of a chunk. With `timing`, `elapsed` gets each lane's time, or steps."""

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
        self.unfinished: Array | None = None  # the totals of each run's steps outside whole cycles
        self.crossing: Array | None = None  # which runs are followed in their lane by a cycle that is not theirs
        if isinstance(work, RunSegment):
            self.runs = 1
            self.lanes = _LANES
            self.owner = np.zeros(LANES, np.int64)
            self.cycles = (work.cycles // LANES + (work.cycles % LANES > _LANES)) * (work.lane >= _LANES)
            if work.horizon is not None:
                limits = np.array([work.horizon.limit], float)
                cycles, unfinished = self._clock(np.equal(_LANES, work.lane), work.horizon, limits)
                self.cycles[work.lane] = cycles[0] + work.horizon.finish
                self.unfinished = None if work.horizon.finish else unfinished
            if work.lead_in is not None:
                self.unfinished = work.lead_in if self.unfinished is None else self.unfinished + work.lead_in
            return
        self.runs, self.owner = work.runs, np.arange(work.runs)
        self.lanes = self.owner % LANES
        if isinstance(work.length, TimeLimit):
            self._run_until(work.length)
        else:
            self.cycles = np.full(work.runs, work.length)
            self.has_short_runs = (
                work.length < LEAST_CYCLES and work.length * experiment.cycle_steps <= MOST_SHORT_STEPS
            )

    def _run_until(self, horizon: TimeLimit) -> None:
        """Find the whole cycles of each of a group's runs, and what lies outside them."""
        lead = self.experiment.start and lead_ins(self.experiment, self.streams, self.runs, horizon, self.stop)
        limits = lead.left(horizon) if lead else np.full(self.runs, horizon.limit, float)
        order = np.argsort(self.lanes, kind="stable")
        found = self._clock(np.bincount(self.lanes, minlength=LANES), horizon, limits[order])
        cycles, unfinished = (part[np.argsort(order)] for part in found)
        over = limits < 0
        if horizon.finish:
            self.cycles = cycles + ~over
            self.crossing = over
            self.unfinished = lead.totals if lead else None
        else:
            self.cycles, self.crossing = cycles, np.ones(self.runs, bool)
            self.unfinished = lead.totals + np.where(over[:, None], 0.0, unfinished) if lead else unfinished

    def _clock(self, counts: Array, horizon: TimeLimit, limits: Array) -> tuple[Array, Array]:
        experiment = self.experiment
        offset = dict(experiment.setup.functionals.sums.centres)[REWARD].offset
        clock = Clock(counts.astype(np.int64), limits, horizon.by_steps, offset)
        steps = horizon.limit * (1 if horizon.by_steps else experiment.cycle_steps / experiment.cycle_time)
        for block in self._blocks(experiment.source, 0, clock, counts.max() * steps):
            clock.add(block)
        return clock.cycles, clock.unfinished

    def _blocks(
        self, source: PathSource, path: int, work: Clock | CycleAccumulator | RunKeeper, expected: float
    ) -> Iterator[StepBlock]:
        """Batches until no lane has work left, small near the `expected` number of steps so that few are wasted."""
        walk = source.walk(self.streams, path)
        cycle_steps = self.experiment.cycle_steps
        taken = 0
        idle = 0
        progress = work.progress()
        while len(lanes := work.unfinished_lanes()):
            self.stop.check()
            count = int(min(source.block_steps, max(LEAST_BLOCK, cycle_steps, expected / 64, abs(expected - taken))))
            yield walk.take(lanes, count)
            taken = taken + count
            before = progress
            progress = work.progress()
            idle = idle + count if progress == before else 0
            if idle > max(source.patience / LANES, 100 * cycle_steps):
                raise InputError(
                    f"The path has not come back to state {self.experiment.recurrence.state} in {idle:,} steps, and "
                    "may never. Check that the model is stable and has no trap, or name another `state=`. "
                    'For the mean or a quantile, `method="batch-means"` needs no cycles.'
                )

    def _quotas(self, skip: bool = True) -> Quotas:
        """After a run that stops at a horizon, the cycle that crosses it is skipped."""
        lanes = self.lanes
        cycles = self.cycles
        owner = self.owner
        if self.crossing is not None and skip:
            extra = self.crossing & (owner + LANES < self.runs)
            lanes = np.repeat(lanes, 2)
            cycles = np.stack([cycles, extra], axis=1).ravel()
            owner = np.stack([owner, np.full(self.runs, SKIPPED)], axis=1).ravel()
        return Quotas.of(lanes, cycles, owner, LANES, self.runs)

    def whole_runs(self, first_lane: int = 0) -> Iterator[WholeRuns]:
        """Every step of every run, some runs at a time. A run that stops at a horizon has its crossing cycle too."""
        cycles = self.cycles if self.crossing is None else self.cycles + self.crossing
        cycle_steps = self.experiment.cycle_steps
        used = min(LANES, self.runs)
        together = min(LANES, max(1, int(MOST_STEPS_HELD / (cycles.mean() * cycle_steps))))
        for first in range(first_lane, used, together):
            taken = (first <= _LANES) & (first + together > _LANES)
            keeper = RunKeeper([self.owner[lane::LANES] if taken[lane] else _LANES[:0] for lane in _LANES], cycles)
            for block in self._blocks(self.experiment.source, 0, keeper, keeper.left.max() * cycle_steps):
                keeper.add(block)
                is_due = 4 * keeper.held >= MOST_STEPS_HELD or not keeper.progress()
                if is_due and (runs := keeper.finished()) is not None:
                    yield runs

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Walk the lanes, and accumulate them."""
        experiment = self.experiment
        summary = self._accumulate(experiment.source, 0, self._quotas(), functional, keep)
        if self.unfinished is not None:
            steps = summary.transitions + self.unfinished[:, 2].astype(np.int64)
            summary = replace(summary, transitions=steps, unfinished=self.unfinished)
        if experiment.second is not None and isinstance(functional, WeightedFunctional):
            if experiment.setup.functionals.importance:
                keep = RequiredSums.CYCLES | keep & (RequiredSums.GROUPS | RequiredSums.EACH_CYCLE)
            summary = replace(
                summary, second=self._accumulate(experiment.second, 1, self._quotas(skip=False), functional, keep)
            )
        return summary

    def _accumulate(
        self, source: PathSource, path: int, quotas: Quotas, functional: CycleFunctional, keep: RequiredSums
    ) -> Summary:
        steps = float(quotas.cycles.sum()) * self.experiment.cycle_steps
        accumulator = CycleAccumulator(functional, quotas, keep, source.index_limit, steps)
        busy = max(1, len(accumulator.unfinished_lanes()))
        timing = self.timing if path == 0 else None
        by_steps = timing is not None and (timing.by_steps or self.experiment.discrete)
        for block in self._blocks(source, path, accumulator, steps / busy):
            pieces = accumulator.add(block)
            if timing is not None and not by_steps:
                add_times(self.elapsed, block.edges, block.holding_ratio, block.steps.duration, pieces)
        if by_steps:
            self.elapsed += np.diff(np.append(0, accumulator.splitter.steps.cumsum())[quotas.first])
        return accumulator.summary()
