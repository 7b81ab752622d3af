"""A program as the rest of the library meets it: the `Language` of its chain or its step model."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.language import ActionImpulse, StateFunction
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError, listing, notify, option, quoted
from regentheory.readers.prism.columns import column, earned
from regentheory.readers.prism.commands import fault_in
from regentheory.readers.prism.grammar import parse_expression
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.stepping import INDICATOR, MOST_COMPILED_LINES, LoopWriter, loop_of
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import value

# What PRISM's syntax has and ours has not. Without any of it, the two mean the same.
_MARKS = re.compile(
    r"""[&|?^]|(?<![=<>!])=(?!=)|!(?!=)|<=>|\b(pow|mod|round|func)\s*\(|\blog\s*\(([^()]|\([^()]*\))*,"""
    r"""|^(?!.*(==|!=|\bin\b)).*\"""",
    re.DOTALL,
)
LONGEST_EXPRESSION = 10_000


@contextmanager
def explained(source: str) -> Iterator[None]:
    """Name the file in each fault."""
    try:
        yield
    except Fault as fault:
        raise fault.within(source) from None
    except RecursionError:
        raise InputError(f"{source}: its definitions nest too deeply. Write some of them out.") from None


@dataclass(eq=False, repr=False)
class ProgramLanguage:
    """See `Language`. `reopen` lists the program again with one constant open."""

    program: Program
    has_several_starts: bool
    reopen: Callable[[str], Chain]
    too_large: str = ""
    _opened: dict[str, Chain] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<PRISM program {self.program.source}>"

    @property
    def variables(self) -> tuple[str, ...]:
        """See `Language`."""
        return tuple(variable.name for variable in self.program.variables)

    @property
    def reward_names(self) -> tuple[str, ...]:
        """See `Language`."""
        return tuple(self.program.rewards)

    @cached_property
    def names(self) -> frozenset[str]:
        """See `Language`."""
        scope = self.program.scope
        return frozenset([*scope.variables, *scope.constants, *scope.formulas, *scope.labels, *self.program.rewards])

    def meanings(self, name: str) -> dict[str, StateFunction]:
        """See `Language`."""
        scope = self.program.scope
        nodes = {"label": scope.labels[name]} if name in scope.labels else {}
        for kind, names in {
            "variable": scope.variables,
            "formula": scope.formulas,
            "constant": scope.constants,
        }.items():
            if name in names:
                nodes[kind] = scope.meaning(name)
        return {kind: partial(self._values, name, node, False) for kind, node in nodes.items()}

    @property
    def several_starts(self) -> str:
        """See `Language`."""
        if not self.has_several_starts:
            return ""
        return (
            f"{self.program.source} has several initial states; to keep one, give its variables "
            f"({listing(self.variables)}) their values with {option('at')}."
        )

    def function(self, text: str, exact: bool = False) -> StateFunction | None:
        """See `Language`."""
        text = text.strip()
        scope = self.program.scope
        if len(text) > LONGEST_EXPRESSION or not (text in scope or text in ("true", "false") or _MARKS.search(text)):
            return None
        with self._about(text):
            node = scope.meaning(text) if text in scope else scope.checked(parse_expression(text))
            scope.require(node.needed, "this expression")
            scope.require(node.open if self.too_large else (), "a simulation")
        return partial(self._values, text, node, exact)

    def _values(self, text: str, node: Node, exact: bool, states: Array) -> Array:
        with self._about(text):
            return column(self.program, node, states, exact, careful=not self.too_large)

    @contextmanager
    def _about(self, text: str) -> Iterator[None]:
        try:
            yield
        except Fault as fault:
            mixed = re.search(r"==|\*\*|\b(and|or|not)\b", text)
            remedy = " Keep to one syntax: PRISM's = & | ! ^, or Python's == and or not **." if mixed else ""
            raise InputError(f"Cannot use the expression {quoted(text)}: {fault}{remedy}") from None

    def check_state(self, state: Sequence[int]) -> None:
        """See `Language`."""
        for (name, _, low, high), number in zip(self.program.variables, state, strict=True):
            if not low <= number <= high:
                raise InputError(f"There is no state {self.program.show(state)}: {name} has the range [{low}..{high}].")

    def reward(self, name: str) -> tuple[StateFunction, ActionImpulse | None]:
        """See `Language`."""
        items = self.program.rewards[name]
        with explained(self.program.source):
            for item in items:
                self.program.scope.require(item.value.open, "a simulation", item.line)
        on_moves = [item for item in items if item.action is not None]
        rate = partial(self._earned, [item for item in items if item.action is None])
        return rate, ActionImpulse(partial(self._impulses, on_moves)) if on_moves else None

    def _earned(self, items: list[RewardItem], states: Array) -> Array:
        with explained(self.program.source):
            return earned(self.program, items, states, careful=False)

    def _impulses(self, items: list[RewardItem], states: Array, actions: Array) -> Array:
        impulses = np.zeros(len(states))
        for item in items:
            steps = np.flatnonzero(actions == self.program.action_codes[item.action or ""])
            impulses[steps] += self._earned([item], states[steps])
        return impulses

    def opened(self, constant: str) -> tuple[Chain, Number] | None:
        """See `Language`."""
        scope = self.program.scope
        if constant not in scope.constants or constant in scope.meaning(constant).open:
            return None
        if constant not in self._opened:
            self._opened = {constant: self.reopen(constant)}
        return self._opened[constant], value(scope.meaning(constant), (), exact=True)

    @cached_property
    def _source(self) -> str:
        writer = LoopWriter(self.program)
        if len(writer.lines) > MOST_COMPILED_LINES:
            notify(f"{self.program.source} has too many commands to compile, so it runs as Python, far more slowly.")
        for line, total in writer.doubts.items():
            notify(f"{self.program.source}, line {line}: the probabilities sum to {total}; scaled them to sum to 1.")
        return writer.source

    @cached_property
    def is_compiled(self) -> bool:
        """See `Language`."""
        return self._source.count("\n") < MOST_COMPILED_LINES

    def advance(
        self, path: Array, rates: Array, actions: Array, rng: np.random.Generator, compiled: bool = True
    ) -> None:
        """See `Language`."""
        reached = np.zeros(1, np.int64)
        with explained(self.program.source):
            loop = loop_of(self._source, compiled and self.is_compiled)
            try:
                loop(path, rates, actions, rng, reached, INDICATOR)
            except (ArithmeticError, ValueError):
                raise fault_in(self.program, path[reached[0]].tolist()) from None

    def step(self, x: Array, rng: np.random.Generator) -> Array | tuple[Array, float]:
        """One step, as a `StepModel` has it."""
        path = np.array([x, x], np.int64)
        rates = np.ones(1)
        self.advance(path, rates, np.zeros(1, np.int32), rng, compiled=False)
        return path[1] if self.program.kind == "dtmc" else (path[1], float(rates[0]))
