"""Paths that are held whole, in one block."""

from regenmc.sampling.steps import StepBlock
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary


class HeldPaths(CycleSource):
    """The steps of `block` fill the `quotas`. `index_limit` is a `PathSource`'s, and `seed` is for drawn orders."""

    def __init__(self, block: StepBlock, quotas: Quotas, index_limit: int, seed: int = 0) -> None:
        super().__init__()
        self.block = block
        self.quotas = quotas
        self.index_limit = index_limit
        self.streams = next(chunk_streams(seed))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Accumulate the block."""
        accumulator = CycleAccumulator(functional, self.quotas, keep, self.index_limit)
        accumulator.add(self.block)
        return accumulator.summary()
