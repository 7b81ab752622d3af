"""One long run of a model, made of chunks whose sums are added in order.

The chunks are independent, so any number of workers can make them and the result is the same. The module `stopping`
decides how many there are.
"""

from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from regenmc.running.checkpoints.checkpoint import Checkpoint, FurtherPass
from regenmc.running.checkpoints.contents import SAVED_SUMS
from regenmc.running.checkpoints.digests import digest
from regenmc.running.chunks import Chunk, RunSegment
from regenmc.running.clock import TIME_SPENT, TimeLimit
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.record import EqualChunks, RunRecord
from regenmc.running.workers import Here, Stop, Workers, workers_for
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import TIME, AdditiveFunctional, CycleFunctional
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.typing import Scheduler
from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.version import __version__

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
    """An experiment and the `record` of its run. It makes the same path again when other sums are asked for.

    With a `checkpoint`, the run starts from the record that was saved there, and reports each chunk to it. The
    experiment must then be one that the checkpoint has `centred`.
    """

    def __init__(
        self,
        experiment: Experiment,
        seed: int,
        workers: int | None,
        scheduler: Scheduler | None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        super().__init__()
        self.checkpoint = checkpoint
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

        if checkpoint is not None:
            if self.keep not in SAVED_SUMS or setup.spec().repeated_cycles(LANES) > 0:
                raise InputError(
                    "This run cannot be saved, because its estimator needs every cycle and not only their sums. "
                    "Choose another estimator, or leave out `checkpoint=`."
                )
            self.record = checkpoint.record or self.record

    def __getstate__(self) -> dict[str, Any]:
        """A connection to a cluster cannot be pickled, so an unpickled run does any further work locally."""
        return vars(self) | {"scheduler": None, "checkpoint": None}

    def __copy__(self) -> "LongRun":
        """Return a run that can go on without changing this one. It keeps the cluster, unless that has been closed."""
        twin = object.__new__(LongRun)
        vars(twin).update(vars(self), known=list(self.known), scheduler=self._open_scheduler())
        return twin

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save to the checkpoint within this block, and at its end. Nothing that is done later touches the file."""
        try:
            with self.checkpoint or nullcontext():
                yield
        finally:
            self.checkpoint = None

    def _open_scheduler(self) -> Scheduler | None:
        # The user may have closed the cluster since the run was made. The result is the same wherever it is computed.
        return None if _is_closed(self.scheduler) else self.scheduler

    @property
    def cycles(self) -> int:
        """The number of whole cycles so far."""
        return self.record.cycles

    def summary(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Return the record's sums if they will do, and otherwise go over the path again."""
        if self.record.sums is not None and functional == self.functional and keep in self.keep:
            return self.record.sums
        return super().summary(functional, keep)

    def parts(self, functional: CycleFunctional, keep: RequiredSums, first_chunk: int = 0) -> Iterator[Summary]:
        """Make the same chunks again, and yield the summary of each."""
        job = _SummariseChunk(self.experiment, functional, keep)
        with workers_for(self.workers, self._open_scheduler()) as workers:
            for chunk in workers.map(job, islice(self.record.segments(), first_chunk, None)):
                yield chunk.summary

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Make the same path again, and return its summary. A checkpoint saves this pass too, as it may be as long."""
        if self.checkpoint is None or keep not in SAVED_SUMS:
            summaries = self.parts(functional, keep)
            return sum(summaries, start=next(summaries))

        # A pass can always be made again, so another release need not recognise it.
        key = digest(__version__, functional, keep.value, self.record.chunks, self.record.ending)
        done = self.checkpoint.passes.get(key)
        for summary in self.parts(functional, keep, first_chunk=0 if done is None else done.chunks):
            done = FurtherPass(1, summary) if done is None else FurtherPass(done.chunks + 1, done.sums + summary)
            self.checkpoint.keep_pass(key, done)
        assert done is not None
        return done.sums

    def elapsed(self, by_steps: bool) -> float:
        """Return the time that the run has covered so far, or its number of steps."""
        sums = self.record.sums
        if sums is None:
            return 0.0
        if by_steps or self.experiment.discrete:
            return float(sums.transitions[0])

        functional = self.functional
        if not isinstance(functional, AdditiveFunctional) or sums.by_cycle is None:
            functional = AdditiveFunctional(paired=(), single=(TIME,))
            sums = self.summary(functional, RequiredSums.CYCLES)
        assert sums.by_cycle is not None
        in_whole_cycles = float(sums.by_cycle.total((functional.component(TIME),))[0])
        return in_whole_cycles + (0.0 if sums.unfinished is None else float(sums.unfinished[0, TIME_SPENT]))

    def first_part(self) -> CycleSource:
        """Return the first cycles of each lane of the first chunk as a run of their own, or this run if it is short."""
        if not self.record.chunks:
            return self
        first_chunk_cycles = self.record.chunks[0].cycles
        cycles = min(first_chunk_cycles, max(LEAST_OPENING_CYCLES, self.cycles // OPENING_PARTS))
        if LEAST_SAVING * cycles > self.cycles:
            return self
        opening = copy(self)
        opening.advance_to(RunRecord(self.record.seed, chunks=(EqualChunks(cycles),)))
        return opening

    def advance_to(self, record: RunRecord) -> None:
        """Replace the record, and forget the further sums that were made for the old one."""
        self.known = []
        self.record = record

    def plan(self, cycles: int) -> None:
        """Plan a stage of `cycles` further cycles, in chunks of nearly equal size."""
        count = -(-cycles // self.chunk_cycles)
        size, larger_chunks = divmod(cycles, max(count, 1))
        planned = (EqualChunks(size + 1, larger_chunks), EqualChunks(size, count - larger_chunks))
        self.record = replace(self.record, planned=tuple(chunks for chunks in planned if chunks.number))

    def planned_chunks(self, workers: Workers, timing: TimeLimit | None = None) -> Generator[FinishedChunk, None, None]:
        """Simulate the planned chunks. The caller adds them to the record."""
        job = _SummariseChunk(self.experiment, self.functional, self.keep, timing)
        return self._workers_to_use(workers, self.record.planned_cycles).map(job, self.record.planned_segments())

    def add_chunk(self, chunk: FinishedChunk, elapsed: float = 0.0) -> None:
        """Add the next whole chunk to the record. In a run to a time limit, the chunk has used up so much time."""
        self.advance_to(self.record.with_chunk(chunk.summary, elapsed))
        self._report()

    def finish(self) -> None:
        """Note that the run has reached its length."""
        self.record = replace(self.record, is_finished=True)
        self._report()

    def _report(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.keep_record(self.record)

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
