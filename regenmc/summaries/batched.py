"""Paths that are held whole, in one batch."""

from regenmc.sampling.steps import Batch
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary


class Batched(CycleSource):
    """The steps of `batch` fill the `quotas`. `index_limit` is a `PathSource`'s, and `seed` is for drawn orders."""

    def __init__(self, batch: Batch, quotas: Quotas, index_limit: int, seed: int = 0) -> None:
        super().__init__()
        self.batch = batch
        self.quotas = quotas
        self.index_limit = index_limit
        self.streams = next(chunk_streams(seed))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Accumulate the batch."""
        accumulator = CycleAccumulator(functional, self.quotas, keep, self.index_limit)
        accumulator.add(self.batch)
        return accumulator.summary()
