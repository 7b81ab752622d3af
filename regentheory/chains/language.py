"""What a model that was read from a program still knows of it: its names, its syntax, and how it moves."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from regentheory.chains.numbers import Array, Number

#: From states, one to a row, to a value for each.
StateFunction = Callable[[Array], Array]


class ActionImpulse(NamedTuple):
    """An impulse reward that is a function of the states that some steps leave, and of those steps' actions."""

    of: Callable[[Array, Array], Array]


class Language(Protocol):
    """The program behind a `Chain` or a `StepModel`."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of a state's components."""

    @property
    def reward_names(self) -> tuple[str, ...]:
        """The names of its rewards."""

    @property
    def several_starts(self) -> str:
        """If it has several initial states, a sentence that says so and how to choose one; otherwise empty."""

    @property
    def too_large(self) -> str:
        """If its states are not listed, a sentence that says why; otherwise empty."""

    @property
    def is_compiled(self) -> bool:
        """Whether `advance` runs as machine code."""

    def function(self, text: str, exact: bool = False) -> StateFunction | None:
        """What one of its names, or an expression in its own syntax, stands for. None if the text is neither."""

    def check_state(self, state: Sequence[int]) -> None:
        """Refuse a state that is outside the variables' ranges."""

    def reward(self, name: str) -> tuple[StateFunction, ActionImpulse | None]:
        """The rate and the impulse of one of its rewards."""

    def opened(self, constant: str) -> tuple[Any, Number] | None:
        """The `Chain` with a constant as a symbol, and that constant's value. None if no such constant has one."""

    def advance(self, path: Array, rates: Array, actions: Array, rng: np.random.Generator) -> None:
        """Fill rows 1.. of a path from row 0, with each step's total rate and its action."""
