"""The record of one long run: its sums, how far it has gone through its random streams, and what it will do next."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from regenmc.running.chunks import RunSegment
from regenmc.running.length import Length
from regenmc.sampling.streams import LANES, Streams, chunk_streams
from regenmc.summaries.summary import Summary


class EqualChunks(NamedTuple):
    """A number of consecutive chunks, each of length `cycles`. If `taken` is set, only that many cycles are used."""

    cycles: int
    number: int = 1
    taken: int | None = None


class Leg(NamedTuple):
    """A length that a run had before it was extended. If it never got there, `stopped_at` is its number of cycles."""

    length: Length
    stopped_at: int | None = None


@dataclass(frozen=True, eq=False)
class RunRecord:
    """All that a run has done so far, and all that its stopping rule remembers. It holds nothing of the model.

    Chunk k of a run always uses the k-th set of streams of the seed. So the sizes of the chunks are enough to make the
    same path again, and their number is the position from which the run continues. A run that is continued from any
    record takes the same steps as one that never stopped.
    """

    seed: int
    #: The length that the run is to have, and whether it has got there.
    length: Length | None = None
    is_finished: bool = False
    #: The lengths that it had before, in order.
    earlier: tuple[Leg, ...] = ()
    #: The whole chunks so far, and their sums. The sums are None before the first chunk.
    chunks: tuple[EqualChunks, ...] = ()
    chunk_sums: Summary | None = None
    #: The chunks of the present stage that are still to come.
    planned: tuple[EqualChunks, ...] = ()
    #: For a run to a time limit, the time or the steps that remain after the whole chunks, once that is known.
    remaining: float | None = None
    #: For a run to a precision, the number of cycles at which it is given up if its interval is still unreliable.
    give_up_at: float = math.inf
    #: The chunk in which a run to a time limit ends, and its sums. It is the first planned chunk, cut short.
    ending: RunSegment | None = None
    ending_sums: Summary | None = None

    @cached_property
    def sums(self) -> Summary | None:
        """The sums over the whole run."""
        return self.chunk_sums if self.ending_sums is None else _added(self.chunk_sums, self.ending_sums)

    @property
    def cycles(self) -> int:
        """The number of whole cycles so far."""
        return 0 if self.sums is None else int(self.sums.cycles[0])

    @property
    def planned_cycles(self) -> int:
        """The number of cycles in the planned chunks."""
        return sum((chunks.taken or chunks.cycles) * chunks.number for chunks in self.planned)

    def unused_streams(self) -> Iterator[Streams]:
        """The streams of the chunks that come after the whole ones."""
        whole_chunks = sum(chunks.number for chunks in self.chunks)
        return islice(chunk_streams(self.seed), whole_chunks, None)

    def segments(self) -> Iterator[RunSegment]:
        """The work that makes the same path again, one chunk at a time."""
        yield from _segments(self.chunks, chunk_streams(self.seed))
        if self.ending is not None:
            yield self.ending

    def planned_segments(self) -> Iterator[RunSegment]:
        """The work that remains in the present stage."""
        return _segments(self.planned, self.unused_streams())

    def towards(self, length: Length) -> "RunRecord":
        """Return the record from which the run goes on to this length, which counts from its beginning."""
        reopened = replace(self, length=length, is_finished=False, ending=None, ending_sums=None)
        if self.length is None or self.length == length:
            return reopened

        leg = Leg(self.length, None if self.is_finished else self.cycles)
        reopened = replace(reopened, earlier=(*self.earlier, leg), planned=(), remaining=None, give_up_at=math.inf)
        old_horizon = self.length.horizon
        if old_horizon is None:
            return reopened

        # The chunk that crossed the old time limit stays in the plan, so that the longer path begins with the old one.
        crossing = tuple(EqualChunks(chunks.cycles) for chunks in self.planned[:1])
        remaining = None
        if self.remaining is not None and length.horizon and length.horizon.by_steps == old_horizon.by_steps:
            remaining = self.remaining + (length.horizon.limit - old_horizon.limit)
        return replace(reopened, planned=crossing, remaining=remaining)

    def with_chunk(self, summary: Summary, elapsed: float = 0.0) -> "RunRecord":
        """Return the record after the first planned chunk, which took so much of the time that remained."""
        first, *later = self.planned
        rest_of_first = (first._replace(number=first.number - 1),) if first.number > 1 else ()

        chunks = list(self.chunks)
        if chunks and chunks[-1]._replace(number=first.number) == first:
            chunks[-1] = first._replace(number=chunks[-1].number + 1)
        else:
            chunks.append(first._replace(number=1))
        return replace(
            self,
            chunks=tuple(chunks),
            chunk_sums=_added(self.chunk_sums, summary),
            planned=(*rest_of_first, *later),
            remaining=None if self.remaining is None else self.remaining - elapsed,
        )

    def with_ending(self, segment: RunSegment, summary: Summary) -> "RunRecord":
        """Return the record after the chunk in which the run reaches its time limit."""
        # A very short run uses one lane and plans no chunk. A longer one would need a chunk that holds that lane.
        cycles_begun = int(summary.cycles[0]) + 1
        planned = self.planned or (EqualChunks(LANES * cycles_begun),)
        return replace(self, planned=planned, ending=segment, ending_sums=summary)


def _segments(all_chunks: Iterable[EqualChunks], streams: Iterator[Streams]) -> Iterator[RunSegment]:
    for chunks in all_chunks:
        for _ in range(chunks.number):
            yield RunSegment(next(streams), chunks.cycles, taken=chunks.taken)


def _added(sums: Summary | None, later: Summary) -> Summary:
    return later if sums is None else sums + later
