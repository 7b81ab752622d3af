"""A run that is not cut into cycles, for batch means."""

from collections.abc import Iterator

import numpy as np

from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import REWARD, CycleFunctional, TalliedFunctional
from regenmc.summaries.stays import Stays, Tallies
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.summaries.timeline import Observations, ObservedRuns
from regentheory.errors import InputError


class Series(CycleSource):
    """One run without cycles, which can fill a tally but has no sums. A subclass defines `stays`.

    If it has several lanes, they are independent paths, and each needs its own warm-up. `unit` is the word that
    messages use for its steps.
    """

    unit = "steps"

    def stays(self) -> Iterator[Stays]:
        """Yield all the steps, in order within each lane. Every call must yield the same steps."""
        raise NotImplementedError

    @property
    def observed(self) -> ObservedRuns:
        """The steps of a series that has one lane, with their times."""
        return _ObservedPath(self)

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Pass all the steps to a new tally, and return a summary that holds it."""
        if not isinstance(functional, TalliedFunctional):
            raise InputError("This run was made for batch means, and has no cycles. Run again with another `method=`.")
        tallies = Tallies.begun(functional.start, runs=1)
        steps = 0
        for stays in self.stays():
            tallies.runs[0].add(stays)
            steps += len(stays.rows)
        return Summary(cycles=np.zeros(1, np.int64), transitions=np.array([steps]), tallies=tallies.closed())


class _ObservedPath(ObservedRuns):
    """The one lane of a series, whose clock begins at 0."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.unit = series.unit

    def observations(self) -> Iterator[Observations]:
        clock = 0.0
        for stays in self.series.stays():
            count = len(stays.rows)
            times = clock + np.append(0, np.cumsum(stays.weights))
            clock = times[-1]
            reward = stays.steps.rewards[REWARD]
            impulses = np.zeros(count) if reward.impulse is None else reward.impulse[stays.rows]
            runs = np.zeros(count, np.intp)
            yield Observations(runs, times[:-1], stays.weights, stays.weights, reward.rate[stays.rows], impulses)


class HeldSeries(Series):
    """One path that is held in memory, whose steps are the rows of a table in order."""

    def __init__(self, steps: Steps, unit: str) -> None:
        super().__init__()
        self.steps = steps
        self.unit = unit

    def stays(self) -> Iterator[Stays]:
        """Yield all the steps at once."""
        durations = self.steps.duration
        yield Stays(lane=0, steps=self.steps, rows=np.arange(len(durations)), weights=durations)
