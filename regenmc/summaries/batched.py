"""Paths that are held whole, in one batch."""

from regenmc.sampling.steps import Batch
from regenmc.sampling.streams import block_streams
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.splitting import Slots
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary


class Batched(CycleSource):
    """The steps of `batch` fill the `slots`. Places are below `places`, and `seed` is for drawn orders."""

    def __init__(self, batch: Batch, slots: Slots, places: int, seed: int = 0) -> None:
        super().__init__()
        self.batch, self.slots, self.places, self.streams = batch, slots, places, next(block_streams(seed))

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Accumulate the batch."""
        accumulator = CycleAccumulator(functional, self.slots, keep, self.places)
        accumulator.add(self.batch)
        return accumulator.summary()
