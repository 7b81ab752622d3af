"""One long run, made of chunks whose summaries are joined in order."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass

import numpy as np

from regenmc.estimators.order_statistics import refuse_endless
from regenmc.running.chunks import Chunk, RunSegment
from regenmc.running.clock import TimeLimit
from regenmc.running.lead_in import lead_ins
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.workers import Here, Stop, Workers, workers_for
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.typing import Progress, Scheduler
from regentheory.chains import Array
from regentheory.errors import InputError

FIRST_STAGE_CYCLES, FIRST_STAGE_STEPS = 200, 2**16
LEAST_OPENING, OPENING_SHARE = 2_000, 12
MOST_GROWTH, GROWTH_IN_DOUBT = 8, 3
MOST_CHUNKS_WITHOUT_VARIATION = 32
MOST_CHUNKS_TO_PRECISION = 250_000
MOST_CHUNKS_IN_DOUBT, MOST_TIMES_LONGER = 1_000, 16
GAVE_UP = "The run went on long after its precision was reached, and was ended with its interval still in doubt."


@dataclass(frozen=True, eq=False)
class _Summarise:
    experiment: Experiment
    functional: CycleFunctional
    keep: RequiredSums
    timing: TimeLimit | None = None

    def __call__(self, part: RunSegment, stop: Stop) -> tuple[RunSegment, Summary, Array]:
        chunk = Chunk(self.experiment, part, stop, self.timing)
        return part, chunk.summarise(self.functional, self.keep), chunk.elapsed


class LongRun(CycleSource):
    """After `make`, the run's chunks are known, and `summary` can go over them again."""

    def __init__(self, experiment: Experiment, seed: int, workers: int | None, scheduler: Scheduler | None) -> None:
        super().__init__()
        self.experiment = experiment
        self.seed = seed
        self.place = (workers, scheduler)
        self.streams = next(chunk_streams(seed))
        self.chunk_cycles = max(LANES, int(experiment.source.chunk_steps / experiment.cycle_steps))
        # each `RunSegment`, without its streams
        self.plan: list[tuple[int, int, TimeLimit | None, Array | None]] = []
        self.notes: tuple[str, ...] = ()
        setup = experiment.setup
        self.first = setup.spec().functional(setup.functionals), setup.first_required()

    def parts(self, functional: CycleFunctional, keep: RequiredSums) -> Iterator[Summary]:
        """Make the same chunks again."""
        parts = (RunSegment(streams, *part) for streams, part in zip(chunk_streams(self.seed), self.plan, strict=False))
        with workers_for(*self.place) as workers:
            yield from (summary for _, summary, _ in workers.map(_Summarise(self.experiment, functional, keep), parts))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Make the same path again."""
        summaries = self.parts(functional, keep)
        return sum(summaries, next(summaries))

    def first_part(self) -> CycleSource:
        """The first cycles of each lane of the first chunk."""
        cycles, lane, horizon, _ = self.plan[0]
        cycles = min(cycles, max(LEAST_OPENING, self.cycles // OPENING_SHARE))
        if horizon is not None or 4 * cycles > self.cycles:
            return self
        opening = copy(self)
        opening.known = []
        opening.plan = [(cycles, lane, None, None)]
        return opening

    def make(self, length: Length, progress: Progress) -> None:
        """Run for this long. If it is interrupted, the chunks finished so far stand."""
        expected = length.expected_cycles(self.experiment)
        self.experiment.recurrence.check(expected * self.experiment.cycle_steps)
        self._streams = chunk_streams(self.seed)
        try:
            with workers_for(*self.place) as workers:
                if length.cycles is not None:
                    self._add_cycles(workers, length.cycles, lambda: progress(self.cycles / expected))
                elif length.horizon is not None:
                    self._run_until(workers, length.horizon, expected, progress)
                elif length.precision is not None:
                    self._run_to_precision(workers, length.precision, progress)
        finally:
            del self._streams  # a generator would keep the run from being pickled
        progress(1.0)

    @property
    def cycles(self) -> int:
        """The cycles so far."""
        return int(self.known[0][2].cycles[0]) if self.known else 0

    def _parts(self, cycles: int) -> Iterator[RunSegment]:
        chunks = -(-cycles // self.chunk_cycles)
        return (
            RunSegment(next(self._streams), cycles // chunks + (chunk < cycles % chunks)) for chunk in range(chunks)
        )

    def _join(self, part: RunSegment, summary: Summary) -> None:
        joined = self.known[0][2] + summary if self.known else summary
        self.known = [(*self.first, joined)]
        self.plan[len(self.plan) :] = [part[1:]]

    def _add_cycles(self, workers: Workers, cycles: int, report: Callable[[], object]) -> None:
        job = _Summarise(self.experiment, *self.first)
        for part, summary, _ in self._place_for(cycles, workers).map(job, self._parts(cycles)):
            self._join(part, summary)
            report()

    def _run_until(self, workers: Workers, horizon: TimeLimit, expected: float, progress: Progress) -> None:
        lead = self.experiment.start and lead_ins(self.experiment, self.streams, 1, horizon, Stop())
        if lead:
            left = float(lead.left(horizon)[0])
            horizon, expected = horizon._replace(limit=left), expected * left / horizon.limit
        if horizon.limit < 0:
            last = RunSegment(next(self._streams), 0)
        elif expected < LANES:  # whole cycles in every lane would take far longer than the run itself
            last = RunSegment(next(self._streams), 0, 0, horizon)
        else:
            last = self._add_chunks_before(workers, horizon, expected, progress)
        last = last._replace(lead_in=lead.totals if lead else None)
        job = _Summarise(self.experiment, *self.first)
        for part, summary, _ in self._place_for(last.cycles, workers).map(job, [last]):
            self._join(part, summary)

    def _place_for(self, cycles: int, workers: Workers) -> Workers:
        """A lone chunk of a local run is made here, once the long compilations that would deafen Ctrl-C are over."""
        is_compiled = self.cycles > 0
        return Here() if self.place[1] is None and cycles < self.chunk_cycles and is_compiled else workers

    def _add_chunks_before(
        self, workers: Workers, horizon: TimeLimit, expected: float, progress: Progress
    ) -> RunSegment:
        """The path is the lanes' cycles end to end. Returns the chunk in which it ends, to be made again cut short."""
        job = _Summarise(self.experiment, *self.first, horizon)
        left = horizon.limit
        while True:
            cycles = self._next_stage(expected)
            with closing(self._place_for(cycles, workers).map(job, self._parts(cycles))) as results:
                for part, summary, elapsed in results:
                    ends = np.cumsum(elapsed)
                    if ends[-1] > left:
                        lane = int(np.argmax(ends > left))
                        limit = float(left - (ends[lane - 1] if lane else 0))
                        return part._replace(lane=lane, horizon=horizon._replace(limit=limit))
                    self._join(part, summary)
                    left -= ends[-1]
                    progress(1 - left / horizon.limit)
            expected = self.cycles * min(left / max(horizon.limit - left, 1e-300), MOST_GROWTH)

    def _next_stage(self, expected: float) -> int:
        """As many cycles as will surely fit in the time left, so that the chunk which is made twice is small."""
        doubt = 3 / math.sqrt(self.cycles) if self.cycles else 0.25
        sure = int(expected * (1 - doubt) - 3 * math.sqrt(expected))
        worthwhile = sure >= LANES and sure * self.experiment.cycle_steps >= FIRST_STAGE_STEPS
        return sure if worthwhile else int(1.1 * expected + 2 * math.sqrt(expected)) + LANES

    def _run_to_precision(self, workers: Workers, precision: float, progress: Progress) -> None:
        """Stages grow by a rule that sees only the estimate, so the result does not depend on the workers.

        An interval that is narrow enough but unreliable does not end the run, unless it stays so for very long.
        """
        setup = self.experiment.setup
        spec = self.experiment.setup.spec()
        patience = math.inf
        goal = wanted = max(FIRST_STAGE_CYCLES, FIRST_STAGE_STEPS / self.experiment.cycle_steps)
        most = MOST_CHUNKS_IN_DOUBT * self.chunk_cycles
        while True:
            self._add_cycles(workers, math.ceil(goal) - self.cycles, lambda: progress(min(1, self.cycles / wanted)))  # noqa: B023
            runs = setup.examined(spec, spec.estimate(self, setup.functionals))
            size = abs(float(runs.estimates[0]))
            error = float(runs.standard_errors[0])
            if math.isnan(error):
                is_due = any((warning.length_needed or math.inf) <= most for warning in runs.warnings)
                if self.cycles >= (most if is_due else MOST_CHUNKS_WITHOUT_VARIATION * self.chunk_cycles) / MOST_GROWTH:
                    return
                goal = wanted = self.cycles * MOST_GROWTH
                continue
            half = float(np.ptp(runs.intervals(setup.options.confidence))) / 2
            if half <= precision * size:
                patience = min(patience, max(most, MOST_TIMES_LONGER * self.cycles))
                if runs.reliable[0] or self.cycles >= patience:
                    self.notes = () if runs.reliable[0] else (GAVE_UP,)
                    return
                goal = wanted = min(GROWTH_IN_DOUBT * self.cycles, patience)
                continue
            refuse_endless(runs)
            plain = float(np.ptp(runs.intervals(setup.options.confidence, "student"))) / 2
            least = self.cycles * min(plain / (precision * (size + 2 * error)), 1e100) ** 2
            if least > MOST_CHUNKS_TO_PRECISION * self.chunk_cycles:
                raise InputError(
                    f"A precision of {precision:g} would take over {least * self.experiment.cycle_steps:.0e} steps: "
                    f"after {self.cycles} cycles the estimate is {runs.estimates[0]:.6g} ± {half:.2g}. The "
                    "precision is relative, so it cannot be reached if the value is 0. Ask for less, or give `cycles=`."
                )
            # The correction fades as the run grows, so it counts once and not squared.
            wanted = 1.1 * self.cycles * (plain / (precision * max(size, error))) ** 2 * (half / plain)
            goal = min(max(wanted, 1.1 * self.cycles), MOST_GROWTH * self.cycles)
