"""A model and options, made ready to run."""

from dataclasses import dataclass
from typing import NamedTuple

from regenmc.results.setup import Setup
from regenmc.running.preparing.guard import Recurrence
from regenmc.sampling.steps import PathSource
from regentheory.chains import Array


class Start(NamedTuple):
    """Where runs begin, if not in the return state: a node or a row of the `source` that samples the way from there."""

    source: PathSource
    origin: int | Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """`second` samples the path for γ, if that has one of its own. The means of a cycle are rough."""

    setup: Setup
    source: PathSource
    second: PathSource | None
    recurrence: Recurrence
    cycle_time: float
    discrete: bool
    start: Start | None = None

    @property
    def cycle_steps(self) -> float:
        """The mean number of steps in a cycle."""
        return self.recurrence.cycle_steps
