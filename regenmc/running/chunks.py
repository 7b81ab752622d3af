"""A chunk: sixteen lanes with streams of their own, and the unit of parallel work.

A chunk is part of one long run, or holds many whole short ones. What it holds depends on the model
and the length of the run alone, never on the workers, so one seed gives one result.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regenmc.running.clock import Clock, Horizon, add_elapsed
from regenmc.running.jobs import Stop
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.steps import Batch, PathSource
from regenmc.sampling.streams import LANES, Streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import REWARD, CycleFunctional, PathFunctional, WeightedFunctional
from regenmc.summaries.splitting import SKIPPED, Quotas
from regenmc.summaries.summary import CycleSource, KeptExcursions, RequiredSums, Summary
from regentheory.chains import Array
from regentheory.errors import InputError

LEAST_BATCH = 64
MOST_STEPS_HELD = 2**19
_LANES = np.arange(LANES)


class RunSegment(NamedTuple):
    """So many cycles of a long run, shared among the lanes. If the run ends here, it is in `lane`, at `horizon`."""

    streams: Streams
    cycles: int
    lane: int = LANES
    horizon: Horizon | None = None


class RunGroup(NamedTuple):
    """So many runs, dealt to the lanes in turn, each of a number of cycles or up to a horizon."""

    streams: Streams
    first: int
    runs: int
    length: int | Horizon


class Chunk(CycleSource):
    """The paths of a chunk. With `timing`, `elapsed` gets each lane's time, or steps."""

    def __init__(
        self, experiment: Experiment, work: RunSegment | RunGroup, stop: Stop, timing: Horizon | None = None
    ) -> None:
        super().__init__()
        self.experiment, self.work, self.streams, self.stop, self.timing = experiment, work, work.streams, stop, timing
        self.elapsed, self.unfinished = np.zeros(LANES), None
        if isinstance(work, RunSegment):
            self.runs, self.lanes, self.owner = 1, _LANES, np.zeros(LANES, np.int64)
            self.cycles = (work.cycles // LANES + (work.cycles % LANES > _LANES)) * (work.lane >= _LANES)
            if work.horizon is not None:
                cycles, self.unfinished = self._clock(np.equal(_LANES, work.lane), work.horizon)
                self.cycles[work.lane] = cycles[0]
            return
        self.runs, self.owner = work.runs, np.arange(work.runs)
        self.lanes = self.owner % LANES
        if isinstance(work.length, Horizon):
            position = np.argsort(np.argsort(self.lanes, kind="stable"))
            found = self._clock(np.bincount(self.lanes, minlength=LANES), work.length)
            self.cycles, self.unfinished = (part[position] for part in found)
        else:
            self.cycles = np.full(work.runs, work.length)

    def _clock(self, counts: Array, horizon: Horizon) -> tuple[Array, Array]:
        experiment = self.experiment
        clock = Clock(counts.astype(np.int64), horizon, dict(experiment.setup.functionals.sums.centres)[REWARD].offset)
        steps = horizon.limit * (1 if horizon.by_steps else experiment.cycle_steps / experiment.cycle_time)
        for batch in self._batches(experiment.source, 0, clock, counts.max() * steps):
            clock.add(batch)
        return clock.cycles, clock.unfinished

    def _batches(
        self, source: PathSource, path: int, work: Clock | CycleAccumulator, expected: float
    ) -> Iterator[Batch]:
        """Batches until no lane has work left, small near the `expected` number of steps so that few are wasted."""
        walk, cycle_steps = source.walk(self.streams, path), self.experiment.cycle_steps
        taken, idle, progress = 0, 0, work.progress()
        while len(lanes := work.unfinished_lanes()):
            self.stop.check()
            count = int(min(source.batch, max(LEAST_BATCH, cycle_steps, expected / 64, abs(expected - taken))))
            yield walk.take(lanes, count)
            taken, before, progress = taken + count, progress, work.progress()
            idle = idle + count if progress == before else 0
            if idle > max(source.patience / LANES, 100 * cycle_steps):
                raise InputError(
                    f"The path has not come back to state {self.experiment.recurrence.state} in {idle:,} steps, and "
                    "may never. Check that the model is stable and has no trap, or name another `state=`. "
                    'For the mean or a quantile, `method="batch-means"` needs no cycles.'
                )

    def _quotas(self, crossing: bool = False, skip: bool = True) -> Quotas:
        """After a run that stops at a horizon, the cycle that crosses it is skipped, or with `crossing` kept."""
        lanes, cycles, owner = self.lanes, self.cycles, self.owner
        if isinstance(self.work, RunGroup) and self.unfinished is not None and skip:
            extra = crossing | (owner + LANES < self.runs)
            lanes = np.repeat(lanes, 2)
            cycles = np.stack([cycles, extra], axis=1).ravel()
            owner = np.stack([owner, owner if crossing else np.full(self.runs, SKIPPED)], axis=1).ravel()
        return Quotas.of(lanes, cycles, owner, LANES, self.runs)

    def steps(self, functional: PathFunctional, first_lane: int = 0) -> Iterator[KeptExcursions]:
        """Every step of every run, a few lanes at a time. A run that stops at a horizon has its crossing cycle too."""
        quotas = self._quotas(crossing=True)
        lanes = np.repeat(_LANES, np.diff(quotas.first))
        together = max(1, int(LANES * MOST_STEPS_HELD / (quotas.cycles.sum() * self.experiment.cycle_steps)))
        for first in range(first_lane, min(LANES, self.runs), together):
            cycles = quotas.cycles * (lanes >= first) * (lanes < first + together)
            some = Quotas.of(lanes, cycles, quotas.owner, LANES, self.runs)
            yield self._accumulate(self.experiment.source, 0, some, functional, RequiredSums.EXCURSIONS).excursions()

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Walk the lanes, and accumulate them."""
        experiment = self.experiment
        summary = self._accumulate(experiment.source, 0, self._quotas(), functional, keep)
        if self.unfinished is not None:
            steps = summary.transitions + self.unfinished[:, 2].astype(np.int64)
            summary = replace(summary, transitions=steps, unfinished=self.unfinished)
        if experiment.second is not None and isinstance(functional, WeightedFunctional):
            keep = RequiredSums.CYCLES if experiment.setup.functionals.importance else keep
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
        for batch in self._batches(source, path, accumulator, steps / busy):
            pieces = accumulator.add(batch)
            if self.timing is not None and path == 0:
                by_steps = self.timing.by_steps or self.experiment.discrete
                add_elapsed(self.elapsed, batch, pieces, by_steps)
        return accumulator.summary()
