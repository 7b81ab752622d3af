"""A run that is not cut into cycles, for batch means."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import REWARD, CycleFunctional, TalliedFunctional
from regenmc.summaries.stays import Stays, Tallies, Tally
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

    def of_each_reward(self, names: Sequence[str], functional: CycleFunctional) -> "list[Series]":
        """Return the same paths once for each of these rewards. One pass tallies `functional` for all of them."""
        separate: list[Series] = [_SeriesOfReward(self, name) for name in names]
        if not isinstance(functional, TalliedFunctional):
            return separate

        together = self.summary(TalliedFunctional(_StartEach(functional.start, tuple(names))), RequiredSums.CYCLES)
        assert together.tallies is not None
        (tally_of_each,) = together.tallies.runs
        for name, series in zip(names, separate, strict=True):
            own_summary = replace(together, tallies=Tallies([tally_of_each.tallies[name]]))
            series.known.append((functional, RequiredSums.CYCLES, own_summary))
        return separate

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Pass all the steps to a new tally, and return a summary that holds it."""
        if not isinstance(functional, TalliedFunctional):
            raise InputError("By its method, this run has no cycles. Run again with another `method=`.")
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


class _SeriesOfReward(Series):
    """The paths of a series, with another of its rewards as the main one."""

    def __init__(self, series: Series, name: str) -> None:
        super().__init__()
        self.series = series
        self.name = name
        self.unit = series.unit

    def stays(self) -> Iterator[Stays]:
        return (_earning(stays, self.name) for stays in self.series.stays())


def _earning(stays: Stays, name: str) -> Stays:
    """Return the same stays, with this reward as their main one."""
    rewards = stays.steps.rewards
    return stays._replace(steps=stays.steps._replace(rewards={**rewards, REWARD: rewards[name]}))


class _TallyOfEach:
    """A tally that holds a tally for each of several rewards."""

    def __init__(self, tallies: dict[str, Tally]) -> None:
        self.tallies = tallies

    def add(self, stays: Stays) -> None:
        for name, tally in self.tallies.items():
            tally.add(_earning(stays, name))

    def close(self) -> None:
        for tally in self.tallies.values():
            tally.close()


@dataclass(frozen=True)
class _StartEach:
    """Makes a `_TallyOfEach`. Unlike a closure, this can be compared, so a series can remember what it has tallied."""

    start: Callable[[int], Tally]
    names: tuple[str, ...]

    def __call__(self, run: int) -> _TallyOfEach:
        return _TallyOfEach({name: self.start(run) for name in self.names})
