"""An experiment: a model and its options, made ready to be simulated with any seed and for any length."""

from dataclasses import dataclass
from typing import NamedTuple

from regenmc.results.setup import Setup
from regenmc.running.preparing.guard import Recurrence
from regenmc.sampling.steps import PathSource
from regentheory.chains import Array


class Start(NamedTuple):
    """The state in which runs begin, if that is not the return state."""

    #: Samples the way from there to the return state, which may lead through transient states.
    source: PathSource
    #: The state, as a node of a listed chain or as the row of numbers of a step model.
    origin: int | Array


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that a worker needs to simulate a chunk, apart from its random streams."""

    setup: Setup
    #: Samples paths from the return state.
    source: PathSource
    #: Samples the second path, if γ is estimated from a path of its own.
    second: PathSource | None
    recurrence: Recurrence
    #: Roughly the mean duration of a cycle.
    cycle_time: float
    #: Whether the model is a DTMC, whose time is its number of steps.
    discrete: bool
    start: Start | None = None

    @property
    def cycle_steps(self) -> float:
        """Roughly the mean number of steps in a cycle."""
        return self.recurrence.cycle_steps
