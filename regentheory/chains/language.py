"""The interface to the program that a model was read from.

A model that was written in the PRISM language keeps its program, so that a user's rewards and sets can use the
program's names and syntax, and so that a model that is too large to list can still be simulated. The reader stands
above this package, which therefore knows the program only through the protocol `Language`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.chains.slopes import Jacobian
from regentheory.chains.terms import Term
from regentheory.errors import InputError

#: A function that takes an array with one state in each row, and returns one value for each row.
StateFunction = Callable[[Array], Array]

#: The action code of a step in which a deadlocked CTMC only waits. Such a step earns no reward on jumps.
NO_JUMP = -1


class ActionImpulse(NamedTuple):
    """An impulse reward that depends on actions. `of(states, actions)` gives the reward of each of some steps."""

    of: Callable[[Array, Array], Array]


class Opened(NamedTuple):
    """A program that has been listed again with some constants nudged, so that it can be differentiated in them.

    `weights` is None if no constant was nudged. `rewards` maps each name to its `RewardArrays`. `refusals` says, for
    each constant that decides the shape of the chain, why it has no derivative.
    """

    weights: Jacobian | None
    rewards: Mapping[str, Any]
    refusals: Mapping[str, InputError]


class Language(Protocol):
    """The program behind a `Chain` or a `StepModel`."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the components of a state, in order."""

    @property
    def reward_names(self) -> tuple[str, ...]:
        """The names of the program's reward structures."""

    @property
    def names(self) -> frozenset[str]:
        """All the names that the program defines: its variables, constants, formulas, labels and rewards."""

    @property
    def definition(self) -> str:
        """A text that is the same for two programs only if they have the same code and the same constants."""

    @property
    def several_starts(self) -> str:
        """A sentence that says how to choose among several initial states. It is empty if there is only one."""

    @property
    def too_large(self) -> str:
        """A sentence that says why the states are not listed. It is empty if they are listed."""

    @property
    def is_compiled(self) -> bool:
        """Whether `advance` runs as machine code."""

    @property
    def most_moves(self) -> int | None:
        """The greatest number of moves out of a state, or None if there are too many for `moves` to list."""

    def term(self, text: str, is_set: bool) -> Term | None:
        """Return the structure of what `function` reads. Unless the text `is_set`, it may also name a reward."""

    def function(self, text: str, exact: bool = False) -> StateFunction | None:
        """Return the function for one of the program's names, or for an expression in the program's own syntax.

        The result is None for any other text. A label takes precedence over a variable, formula or constant.
        """

    def meanings(self, name: str) -> dict[str, StateFunction]:
        """Return a function for each meaning of a name: "label" first, then "variable", "formula" or "constant"."""

    def check_state(self, state: Sequence[int]) -> None:
        """Refuse a state that lies outside the ranges of the variables."""

    def reward(self, name: str) -> tuple[StateFunction, ActionImpulse | None]:
        """Return the rate reward and the impulse reward of one of the program's reward structures."""

    def constant_value(self, name: str) -> Number | None:
        """Return the value of a constant, or None if the program has no such constant or it has no value."""

    def opened(self, names: Iterable[str]) -> Opened:
        """List the program again, with those of the names nudged that are constants with values.

        The last listing is kept, and serves again for any of its constants.
        """

    def nudged(self, names: Iterable[str]) -> "Language":
        """Return the language in which these constants are nudged wherever an expression uses them."""

    def moves(self, states: Array) -> tuple[Array, Array, Array, Array, Array]:
        """List the moves out of some states, in the order of the states.

        The arrays give each move's row in `states`, its successor, its probability and its action's code, and then
        each state's total rate. That is 1 in a DTMC. A deadlock has the rate 0, and one move to itself.
        """

    def advance(self, path: Array, rates: Array, actions: Array, rng: np.random.Generator) -> None:
        """Simulate from `path[0]`, and fill in the later rows of `path`.

        Step k gets its action's code in `actions[k]`. It gets the total rate out of its state in `rates[k]`, which
        is always 1 in a DTMC.
        """
