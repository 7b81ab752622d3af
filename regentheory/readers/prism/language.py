"""The `Language` of a chain or a step model that was read from a PRISM program.

The protocol in `regentheory/chains/language.py` says what each of the public methods does.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from regentheory.chains.constants import note_use
from regentheory.chains.language import ActionImpulse, Opened, StateFunction
from regentheory.chains.numbers import Array, Number
from regentheory.chains.terms import Term
from regentheory.errors import InputError, listing, notify, option, quoted
from regentheory.readers.prism.columns import column, earned
from regentheory.readers.prism.commands import fault_in
from regentheory.readers.prism.grammar import parse_expression
from regentheory.readers.prism.moves import MOST_COMBINATIONS, MovesWriter, combination_count
from regentheory.readers.prism.notices import note_scaled_sums
from regentheory.readers.prism.program import Program, checked_program
from regentheory.readers.prism.stepping import INDICATOR, MOST_COMPILED_LINES, LoopWriter, loop_of
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.terms import Terms
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import value

# The most characters in a user's expression in PRISM's syntax.
LONGEST_EXPRESSION = 10_000

# A text is read in PRISM's syntax if it has something that our own syntax lacks.
_PRISM_MARKS = re.compile(
    r"""
      [&|?^] | <=>                                  # PRISM's operators
    | (?<![=<>!]) = (?!=)                           # a lone =
    | ! (?!=)                                       # a lone !
    | \b (pow|mod|round|func) \s* \(                # PRISM's functions
    | \b log \s* \( ( [^()] | \([^()]*\) )* ,       # log with a base
    | ^ (?! .* (==|!=|\bin\b) ) .* "                # a label in quotes, unless it is compared with something
    """,
    re.DOTALL | re.VERBOSE,
)
_PYTHON_MARKS = re.compile(r"==|\*\*|\b(and|or|not)\b")


@contextmanager
def naming_file(source: str) -> Iterator[None]:
    """Turn each fault of a program into an error that names its file."""
    try:
        yield
    except Fault as fault:
        raise fault.within(source) from None
    except RecursionError:
        raise InputError(f"{source}: its definitions nest too deeply. Write some of them out.") from None


@contextmanager
def _naming_expression(text: str) -> Iterator[None]:
    """Turn each fault of a user's expression into an error that quotes it."""
    try:
        yield
    except Fault as fault:
        message = f"Cannot use the expression {quoted(text)}: {fault}"
        if _PYTHON_MARKS.search(text):
            message += " Keep to one syntax: PRISM's = & | ! ^, or Python's == and or not **."
        raise InputError(message) from None


@dataclass(eq=False, repr=False)
class ProgramLanguage:
    """A checked program, as the rest of the library uses it. `reopen(names)` lists it again with those nudged."""

    program: Program
    has_several_starts: bool
    reopen: Callable[[frozenset[str]], Opened]
    too_large: str = ""
    # The constants that `reopen` was given last, and its result.
    _last_opened: tuple[frozenset[str], Opened] = (frozenset(), Opened(None, {}, {}))

    def __repr__(self) -> str:
        return f"<PRISM program {self.program.source}>"

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the components of a state, in order."""
        return tuple(variable.name for variable in self.program.variables)

    @property
    def reward_names(self) -> tuple[str, ...]:
        """The names of the reward structures."""
        return tuple(self.program.rewards)

    @cached_property
    def names(self) -> frozenset[str]:
        """All the names that the program defines."""
        scope = self.program.scope
        return frozenset([*scope.variables, *scope.constants, *scope.formulas, *scope.labels, *self.program.rewards])

    @property
    def definition(self) -> str:
        """The program's code, followed by the value of each constant that was given one with `at=`."""
        scope = self.program.scope
        given = sorted(name for name in scope.at if name in scope.constants)
        return "\n".join([self.program.file.code, *(f"{name} = {scope.meaning(name).value}" for name in given)])

    @property
    def several_starts(self) -> str:
        """A sentence that says how to choose among several initial states, if there are several."""
        if not self.has_several_starts:
            return ""
        return (
            f"{self.program.source} has several initial states; to keep one, give its variables "
            f"({listing(self.variables)}) their values with {option('at')}."
        )

    def check_state(self, state: Sequence[int]) -> None:
        """Refuse a state that lies outside the ranges of the variables."""
        for (name, _, low, high), number in zip(self.program.variables, state, strict=True):
            if not low <= number <= high:
                raise InputError(f"There is no state {self.program.show(state)}: {name} has the range [{low}..{high}].")

    # Names and expressions

    def tree(self, text: str) -> Node | None:
        """Return the checked tree of a name or of an expression in PRISM's syntax, and None for any other text.

        The formulas, labels and constants in the tree are written out.
        """
        text = text.strip()
        note_use(text)
        with _naming_expression(text):
            trees = list(self._trees_of_name(text).values())
            if trees:
                return trees[0]
            if len(text) <= LONGEST_EXPRESSION and (text in ("true", "false") or _PRISM_MARKS.search(text)):
                return self.program.scope.checked(parse_expression(text))
        return None

    def term(self, text: str, is_set: bool) -> Term | None:
        """Return the structure of a name or of an expression in PRISM's syntax, and None for any other text."""
        if text in self.program.rewards and not is_set:
            return Terms(self.program).of_reward(self.program.rewards[text])
        node = self.tree(text)
        return None if node is None else Terms(self.program).of(node)

    def _trees_of_name(self, name: str) -> dict[str, Node]:
        """The tree for each meaning of a name. The program's own labels come first, and the built-in labels last."""
        scope = self.program.scope
        trees = {}
        if name in self.program.labels or (name in scope.labels and not scope.declares(name)):
            trees["label"] = scope.labels[name]
        if name in scope.variables:
            trees["variable"] = scope.meaning(name)
        elif name in scope.formulas:
            trees["formula"] = scope.meaning(name)
        elif name in scope.constants:
            trees["constant"] = scope.meaning(name)
        return trees

    def function(self, text: str, exact: bool = False) -> StateFunction | None:
        """Return the function for a name or for an expression in PRISM's syntax, and None for any other text."""
        node = self.tree(text)
        if node is None:
            return None
        with _naming_expression(text):
            self.program.scope.require(node.needed_constants, "this expression")
            if self.too_large:
                self.program.scope.require(node.open_constants, "a simulation")
        return partial(self._values, text, node, exact)

    def meanings(self, name: str) -> dict[str, StateFunction]:
        """Return a function for each meaning of a name, in order of precedence."""
        return {kind: partial(self._values, name, node, False) for kind, node in self._trees_of_name(name).items()}

    def _values(self, text: str, node: Node, exact: bool, states: Array) -> Array:
        with _naming_expression(text):
            return column(self.program, node, states, exact, careful=not self.too_large)

    # Rewards and derivatives

    def reward(self, name: str) -> tuple[StateFunction, ActionImpulse | None]:
        """Return the rate reward and the impulse reward of a reward structure."""
        items = self.program.rewards[name]
        with naming_file(self.program.source):
            for item in items:
                self.program.scope.require(item.value.open_constants, "a simulation", item.line)

        in_states = [item for item in items if item.action is None]
        on_actions = [item for item in items if item.action is not None]
        impulse = ActionImpulse(partial(self._impulses, on_actions)) if on_actions else None
        return partial(self._earned, in_states), impulse

    def _earned(self, items: list[RewardItem], states: Array) -> Array:
        with naming_file(self.program.source):
            return earned(self.program, items, states, careful=False)

    def _impulses(self, items: list[RewardItem], states: Array, actions: Array) -> Array:
        impulses = np.zeros(len(states))
        for item in items:
            steps = np.flatnonzero(actions == self.program.action_codes[item.action or ""])
            impulses[steps] += self._earned([item], states[steps])
        return impulses

    def constant_value(self, name: str) -> Number | None:
        """Return the value of a constant, or None if the program has no such constant or it has no value."""
        scope = self.program.scope
        if name not in scope.constants or name in scope.meaning(name).open_constants:
            return None
        with naming_file(self.program.source):
            return value(scope.meaning(name), (), exact=True)

    def _with_values(self, names: Iterable[str]) -> frozenset[str]:
        scope = self.program.scope
        constants = (name for name in names if name in scope.constants)
        return frozenset(name for name in constants if name not in scope.meaning(name).open_constants)

    def opened(self, names: Iterable[str]) -> Opened:
        """List the program again with these constants nudged, unless the last such listing had them all."""
        constants = self._with_values(names)
        if not constants <= self._last_opened[0]:
            self._last_opened = (constants, self.reopen(constants))
        return self._last_opened[1]

    def nudged(self, names: Iterable[str]) -> "ProgramLanguage":
        """Return the language in which these constants are nudged wherever an expression uses them."""
        program = self.program
        with naming_file(program.source):
            nudged = checked_program(
                program.source, program.file, program.kind, program.scope.at, self._with_values(names)
            )
        return replace(self, program=nudged)

    # Simulation

    @cached_property
    def _loop_source(self) -> str:
        writer = LoopWriter(self.program)
        if len(writer.lines) > MOST_COMPILED_LINES:
            notify(f"{self.program.source} has too many commands to compile, so it runs as Python, far more slowly.")
        note_scaled_sums(self.program, writer.scaled_sums)
        return writer.source

    @cached_property
    def is_compiled(self) -> bool:
        """Whether `advance` runs as machine code."""
        return self._loop_source.count("\n") < MOST_COMPILED_LINES

    def advance(
        self, path: Array, rates: Array, actions: Array, rng: np.random.Generator, compiled: bool = True
    ) -> None:
        """Simulate from `path[0]`. `stepping.py` describes the arrays."""
        reached = np.zeros(1, np.int64)
        with naming_file(self.program.source):
            loop = loop_of(self._loop_source, compiled and self.is_compiled)
            try:
                loop(path, rates, actions, rng, reached, INDICATOR)
            except (ArithmeticError, ValueError):
                raise fault_in(self.program, path[reached[0]].tolist()) from None

    @cached_property
    def most_moves(self) -> int | None:
        """The greatest number of moves out of a state, or None if there are too many to list."""
        count = combination_count(self.program)
        return count if count <= MOST_COMBINATIONS and self.is_compiled else None

    @cached_property
    def _moves_source(self) -> str:
        return MovesWriter(self.program).source

    def moves(self, states: Array) -> tuple[Array, Array, Array, Array, Array]:
        """List the moves out of some states. `moves.py` describes the arrays."""
        assert self.most_moves is not None
        room = len(states) * self.most_moves
        origins = np.empty(room, np.int64)
        successors = np.empty((room, states.shape[1]), np.int64)
        probabilities = np.empty(room)
        actions = np.empty(room, np.int32)
        moves = (origins, successors, probabilities, actions)
        rates = np.empty(len(states))
        reached = np.zeros(1, np.int64)
        with naming_file(self.program.source):
            loop = loop_of(self._moves_source, compiled=True)
            try:
                count = loop(states, moves, rates, np.zeros(self.most_moves + 1), reached, INDICATOR)
            except (ArithmeticError, ValueError):
                raise fault_in(self.program, states[reached[0]].tolist()) from None
        return origins[:count], successors[:count], probabilities[:count], actions[:count], rates

    def step(self, x: Array, rng: np.random.Generator) -> Array | tuple[Array, float]:
        """Take one step, in the form that the `step` of a `StepModel` has."""
        path = np.array([x, x], np.int64)
        rates = np.ones(1)
        self.advance(path, rates, np.zeros(1, np.int32), rng, compiled=False)
        return path[1] if self.program.kind == "dtmc" else (path[1], float(rates[0]))
