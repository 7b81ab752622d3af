"""The record of one long run: its sums, and how far it has gone through its random streams."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

from regenmc.running.chunks import RunSegment
from regenmc.sampling.streams import Streams, chunk_streams
from regenmc.summaries.summary import Summary


@dataclass(frozen=True, eq=False)
class RunRecord:
    """All that a run has done so far. It holds only numbers, and nothing of the model.

    Chunk k of a run always uses the k-th set of streams of the seed. So the sizes of the chunks are enough to make the
    same path again, and their number is the position from which the run would continue.
    """

    seed: int
    #: The sums over all chunks so far, or None before the first chunk.
    sums: Summary | None = None
    #: The sizes of the whole chunks in order, as pairs (cycles in a chunk, number of consecutive chunks of that size).
    chunk_sizes: tuple[tuple[int, int], ...] = ()
    #: The chunk in which a run to a time limit ends. It is cut short, so no chunk can follow it.
    ending: RunSegment | None = None

    @property
    def cycles(self) -> int:
        """The number of whole cycles so far."""
        return 0 if self.sums is None else int(self.sums.cycles[0])

    def unused_streams(self) -> Iterator[Streams]:
        """The streams of the chunks that come after the whole ones."""
        whole_chunks = sum(count for _, count in self.chunk_sizes)
        return islice(chunk_streams(self.seed), whole_chunks, None)

    def segments(self) -> Iterator[RunSegment]:
        """The work that makes the same path again, one chunk at a time."""
        streams = chunk_streams(self.seed)
        for cycles, count in self.chunk_sizes:
            for _ in range(count):
                yield RunSegment(next(streams), cycles)
        if self.ending is not None:
            yield self.ending

    def with_chunk(self, cycles: int, summary: Summary) -> "RunRecord":
        """Return the record after one more whole chunk of so many cycles."""
        sizes = list(self.chunk_sizes)
        if sizes and sizes[-1][0] == cycles:
            sizes[-1] = (cycles, sizes[-1][1] + 1)
        else:
            sizes.append((cycles, 1))
        return replace(self, sums=self._sums_with(summary), chunk_sizes=tuple(sizes))

    def with_ending(self, segment: RunSegment, summary: Summary) -> "RunRecord":
        """Return the record after the chunk in which the run reaches its time limit."""
        return replace(self, sums=self._sums_with(summary), ending=segment)

    def _sums_with(self, summary: Summary) -> Summary:
        assert self.ending is None
        return summary if self.sums is None else self.sums + summary
