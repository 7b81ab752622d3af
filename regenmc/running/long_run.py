"""One long run of a model, made of chunks whose sums are added in order.

The chunks are independent, so any number of workers can make them and the result is the same. The module `stopping`
decides how many there are.
"""

from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

from regenmc.running.chunks import Chunk, RunSegment
from regenmc.running.clock import TimeLimit
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.record import RunRecord
from regenmc.running.workers import Here, Stop, Workers, workers_for
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.typing import Scheduler
from regentheory.chains import Array

#: The opening of a run, from which its skewness may be estimated, is one part in this many of its cycles.
OPENING_PARTS = 12
#: The opening has at least this many cycles, if the first chunk does.
LEAST_OPENING_CYCLES = 2_000
#: An opening is worth using only if the run is at least this many times as long.
LEAST_SAVING = 4


class FinishedChunk(NamedTuple):
    """What a worker hands back."""

    segment: RunSegment
    summary: Summary
    #: The time or the steps that each lane took, if the job was given a time limit to measure against.
    elapsed: Array


@dataclass(frozen=True, eq=False)
class _SummariseChunk:
    """The job of simulating one chunk and adding up its cycles."""

    experiment: Experiment
    functional: CycleFunctional
    keep: RequiredSums
    timing: TimeLimit | None = None

    def __call__(self, segment: RunSegment, stop: Stop) -> FinishedChunk:
        chunk = Chunk(self.experiment, segment, stop, self.timing)
        summary = chunk.summarise(self.functional, self.keep)
        return FinishedChunk(segment, summary, chunk.elapsed)


class LongRun(CycleSource):
    """An experiment and the `record` of its run. It makes the same path again when other sums are asked for."""

    def __init__(self, experiment: Experiment, seed: int, workers: int | None, scheduler: Scheduler | None) -> None:
        super().__init__()
        self.experiment = experiment
        self.record = RunRecord(seed)
        self.workers = workers
        self.scheduler = scheduler
        self.streams = next(chunk_streams(seed))
        #: The most cycles in one chunk.
        self.chunk_cycles = max(LANES, int(experiment.source.chunk_steps / experiment.cycle_steps))

        # These two say which sums the record holds.
        setup = experiment.setup
        self.functional = setup.spec().functional(setup.functionals)
        self.keep = setup.first_required()

    def __getstate__(self) -> dict[str, Any]:
        """A connection to a cluster cannot be pickled, so an unpickled run does any further work locally."""
        return vars(self) | {"scheduler": None}

    @property
    def cycles(self) -> int:
        """The number of whole cycles so far."""
        return self.record.cycles

    def summary(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Return the record's sums if they will do, and otherwise go over the path again."""
        if self.record.sums is not None and functional == self.functional and keep in self.keep:
            return self.record.sums
        return super().summary(functional, keep)

    def parts(self, functional: CycleFunctional, keep: RequiredSums) -> Iterator[Summary]:
        """Make the same chunks again, and yield the summary of each."""
        job = _SummariseChunk(self.experiment, functional, keep)
        # The user may have closed the cluster since the run was made. The result is the same wherever it is computed.
        scheduler = None if _is_closed(self.scheduler) else self.scheduler
        with workers_for(self.workers, scheduler) as workers:
            for chunk in workers.map(job, self.record.segments()):
                yield chunk.summary

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Make the same path again, and return its summary."""
        summaries = self.parts(functional, keep)
        return sum(summaries, start=next(summaries))

    def first_part(self) -> CycleSource:
        """Return the first cycles of each lane of the first chunk as a run of their own, or this run if it is short."""
        if not self.record.chunk_sizes:
            return self
        first_chunk_cycles, _ = self.record.chunk_sizes[0]
        cycles = min(first_chunk_cycles, max(LEAST_OPENING_CYCLES, self.cycles // OPENING_PARTS))
        if LEAST_SAVING * cycles > self.cycles:
            return self
        opening = copy(self)
        opening.scheduler = self.scheduler  # A copy is made by way of `__getstate__`, which leaves this out.
        opening.advance_to(RunRecord(self.record.seed, chunk_sizes=((cycles, 1),)))
        return opening

    def advance_to(self, record: RunRecord) -> None:
        """Replace the record, and forget the further sums that were made for the old one."""
        self.known = []
        self.record = record

    def next_chunks(
        self, workers: Workers, cycles: int, timing: TimeLimit | None = None
    ) -> Generator[FinishedChunk, None, None]:
        """Simulate so many further cycles, in chunks of nearly equal size. The caller adds them to the record."""
        count = -(-cycles // self.chunk_cycles)
        size, larger_chunks = divmod(cycles, max(count, 1))
        numbered_streams = zip(range(count), self.record.unused_streams(), strict=False)
        segments = (RunSegment(streams, size + (number < larger_chunks)) for number, streams in numbered_streams)
        job = _SummariseChunk(self.experiment, self.functional, self.keep, timing)
        return self._workers_to_use(workers, cycles).map(job, segments)

    def add_chunk(self, chunk: FinishedChunk) -> None:
        """Add the next whole chunk to the record."""
        self.advance_to(self.record.with_chunk(chunk.segment.cycles, chunk.summary))

    def end_with(self, workers: Workers, segment: RunSegment) -> None:
        """Simulate the chunk in which the run reaches its time limit, and add it to the record."""
        job = _SummariseChunk(self.experiment, self.functional, self.keep)
        for chunk in self._workers_to_use(workers, segment.cycles).map(job, [segment]):
            self.advance_to(self.record.with_ending(segment, chunk.summary))

    def _workers_to_use(self, workers: Workers, cycles: int) -> Workers:
        """Make a single small chunk of a local run in this thread, which saves handing it over.

        The first chunk always goes to a worker. It may have to compile the kernels, and this thread would not hear
        Ctrl-C meanwhile.
        """
        is_small = cycles < self.chunk_cycles
        return Here() if self.scheduler is None and is_small and self.cycles > 0 else workers


def _is_closed(scheduler: Scheduler | None) -> bool:
    """Whether this is an executor that has been shut down, or a Dask client that has been closed."""
    if not isinstance(scheduler, Executor):
        return getattr(scheduler, "status", None) == "closed"
    try:
        scheduler.submit(int).cancel()  # An executor tells that it is shut down only by refusing a task.
    except RuntimeError:
        return True
    return False
