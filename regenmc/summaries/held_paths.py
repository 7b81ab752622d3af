"""Paths that are held whole in memory, as one block of steps."""

from regenmc.sampling.steps import StepBlock
from regenmc.sampling.streams import chunk_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary


class HeldPaths(CycleSource):
    """The runs of `quotas`, whose steps are all in `block`.

    The index of every regeneration state must be below `index_limit`. The seed is used only for drawing orders.
    """

    def __init__(self, block: StepBlock, quotas: Quotas, index_limit: int, seed: int = 0) -> None:
        super().__init__()
        self.block = block
        self.quotas = quotas
        self.index_limit = index_limit
        self.streams = next(chunk_streams(seed))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Accumulate the block into a new summary."""
        accumulator = CycleAccumulator(functional, self.quotas, keep, self.index_limit)
        accumulator.add(self.block)
        return accumulator.summary()
