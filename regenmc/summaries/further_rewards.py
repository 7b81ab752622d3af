"""Runs that earn further rewards beside their main one: control variates, and the other outputs.

Each further reward has a name in the table of steps. Estimators know only the main reward, REWARD, so a further reward
is estimated by presenting the same path with that reward in the main one's place.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from regenmc.summaries.functionals import REWARD, AdditiveFunctional, CycleFunctional, TalliedFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays, Tallies, Tally
from regenmc.summaries.summary import RequiredSums

# The names of the further rewards begin with these words, and end with a number.
CONTROL = "control"
OUTPUT = "output"
# `Summary.unfinished` begins with the main reward, the time and the steps. The further rewards follow, in order.
FIRST_FURTHER_COLUMN = 3


def control_names(count: int) -> list[str]:
    """Return the names under which so many controls are added up."""
    return [f"{CONTROL} {number}" for number in range(1, count + 1)]


def output_names(count: int) -> list[str]:
    """Return the names under which so many outputs are added up. The first output is the main reward."""
    return [REWARD, *(f"{OUTPUT} {number}" for number in range(2, count + 1))]


def is_further(name: str) -> bool:
    """Whether this is the name of a control, or of an output other than the first."""
    return name.startswith((CONTROL, OUTPUT))


def unfinished_offsets(functional: AdditiveFunctional) -> dict[str, float]:
    """Return the offset on which each reward in `Summary.unfinished` is centred. The main reward comes first."""
    return {name: centre.offset for name, centre in functional.centres if name == REWARD or is_further(name)}


def unfinished_columns(offsets: Mapping[str, float]) -> dict[str, int]:
    """Return the column of `Summary.unfinished` that holds each of those rewards."""
    further = [name for name in offsets if name != REWARD]
    return {REWARD: 0} | {name: column for column, name in enumerate(further, start=FIRST_FURTHER_COLUMN)}


def _earning(stays: Stays, name: str) -> Stays:
    """Return the same stays, with this reward as their main one."""
    rewards = stays.steps.rewards
    return stays._replace(steps=stays.steps._replace(rewards={**rewards, REWARD: rewards[name]}))


class SeriesOfReward(Series):
    """The paths of a series, with another of its rewards as the main one."""

    def __init__(self, series: Series, name: str) -> None:
        super().__init__()
        self.series = series
        self.name = name
        self.unit = series.unit

    def stays(self) -> Iterator[Stays]:
        """Go over the series again."""
        return (_earning(stays, self.name) for stays in self.series.stays())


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


def series_of_each(series: Series, names: Sequence[str], functional: CycleFunctional) -> list[Series]:
    """Return a series for each of these rewards. One pass over the path tallies `functional` for all of them."""
    assert isinstance(functional, TalliedFunctional)
    together = series.summary(TalliedFunctional(_StartEach(functional.start, tuple(names))), RequiredSums.CYCLES)
    assert together.tallies is not None
    (tally_of_each,) = together.tallies.runs

    separate: list[Series] = []
    for name, tally in tally_of_each.tallies.items():
        of_reward = SeriesOfReward(series, name)
        of_reward.known.append((functional, RequiredSums.CYCLES, replace(together, tallies=Tallies([tally]))))
        separate.append(of_reward)
    return separate
