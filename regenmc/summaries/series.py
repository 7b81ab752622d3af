"""A run that is not cut into cycles."""

from collections.abc import Iterator

import numpy as np

from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import CycleFunctional, TalliedFunctional
from regenmc.summaries.stays import Stays, Tallies
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regentheory.errors import InputError


class Series(CycleSource):
    """One run, whose lanes are independent paths that each have a warm-up. It gives tallies, and nothing else."""

    unit = "steps"  # what messages call them

    def stays(self) -> Iterator[Stays]:
        """All its steps, in order within each lane, and the same each time."""
        raise NotImplementedError

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Go over the paths."""
        if not isinstance(functional, TalliedFunctional):
            raise InputError("This run was made for batch means, and has no cycles. Run again with another `method=`.")
        tallies = Tallies.begun(functional.start, 1)
        steps = 0
        for stays in self.stays():
            tallies.runs[0].add(stays)
            steps += len(stays.rows)
        return Summary(np.zeros(1, np.int64), np.array([steps]), tallies=tallies.closed())


class HeldSeries(Series):
    """One path, whose steps are the rows of a table."""

    def __init__(self, steps: Steps, unit: str) -> None:
        super().__init__()
        self.steps = steps
        self.unit = unit

    def stays(self) -> Iterator[Stays]:
        """All at once."""
        yield Stays(0, self.steps, np.arange(len(self.steps.duration)), self.steps.duration)
