"""The moves out of a state, as a plain Python function that is written for the program.

A state is one integer, its *key*, whose digits are the variables. An update adds a difference to the key, and
commands that move together add theirs up. An update that leaves its range makes the key negative.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from operator import mul

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.readers.prism.commands import fault_in, weights_of
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.source import HELPERS, Writer, defined, number_text
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault, Node

MOST_REMEMBERED = 2**16  # sets of weights for one command
MOST_MOVES_FROM_A_STATE = 2**22


class TooLarge(Exception):
    """The model cannot be listed. The text says what it has too much of."""


class Keys:
    """States as integers, which sort as the states do."""

    def __init__(self, program: Program) -> None:
        self.variables = program.variables
        sizes = [variable.size for variable in reversed(self.variables)]
        self.count, *self.strides = reversed(list(accumulate(sizes, mul, initial=1)))
        self.dtype = np.int64 if self.count < 2**63 else object

    def key(self, state: Sequence[int]) -> int:
        """The key of a state."""
        return sum((n - item.low) * stride for n, item, stride in zip(state, self.variables, self.strides, strict=True))

    def states(self, keys: Iterable[int] | Array) -> Array:
        """The states of some keys, one to a row."""
        rest = np.asarray(keys, self.dtype)
        table = np.empty((len(rest), len(self.variables)), np.int64, order="F")
        for position, variable in reversed(list(enumerate(self.variables))):
            higher = rest // variable.size
            table[:, position] = rest - higher * variable.size + variable.low
            rest = higher
        return table


class Successors:
    """Adds each state's moves to a list as flat triples of a key, a weight and an action's code.

    In a DTMC the weights of a state sum to its number of choices: the enabled commands, or their combinations.
    """

    def __init__(self, program: Program, exact: bool) -> None:
        self.program = program
        self.exact = exact
        self.keys = Keys(program)
        self.doubts: dict[int, str] = {}
        self._names: dict[str, object] = {**HELPERS, "combined": _combined}
        self._writer = writer = Writer()
        with writer.block("def expand(key, out)"):
            self._decode()
            writer.share_formulas(program)
            writer.line("choices = 0")
            for group in program.groups:
                self._group(group)
            writer.line("return choices")
        self.expand: Callable[[int, list[Number]], int] = defined(writer.source, "expand", self._names)

    def fault(self, key: int) -> Fault:
        """Why a state's moves could not be found."""
        return fault_in(self.program, self.keys.states([key])[0].tolist())

    def _decode(self) -> None:
        for position, (variable, stride) in enumerate(zip(self.keys.variables, self.keys.strides, strict=True)):
            digit = "key" + (f" // {stride}" if stride > 1 else "") + (f" % {variable.size}" if position else "")
            self._writer.line(f"v{position} = {digit}" + (f" + {variable.low}" if variable.low else ""))

    def _named(self, value: object) -> str:
        self._names[name := f"c{len(self._names)}"] = value
        return name

    def _group(self, group: Group) -> None:
        writer = self._writer
        code = self.program.action_codes.get(group.action, 0)
        counts_choices = self.program.kind == "dtmc"
        if len(group.parts) == 1:
            for command in group.parts[0]:
                with writer.block(f"if {writer.text(command.guard)}"):
                    self._moves([command], f"out += (key + {{}}, {{}}, {code})")
                    if counts_choices:
                        writer.line("choices += 1")
            return
        with writer.block("if " + " and ".join(writer.any_of(c.guard for c in part) for part in group.parts)):
            if all(len(part) == 1 and len(part[0].updates) == 1 for part in group.parts):
                self._moves([part[0] for part in group.parts], f"out += (key + {{}}, {{}}, {code})")
                if counts_choices:
                    writer.line("choices += 1")
                return
            writer.line("parts = []; ways = 1")
            for part in group.parts:
                writer.line("part = []; enabled = 0")
                for command in part:
                    with writer.block(f"if {writer.text(command.guard) if len(part) > 1 else True}"):
                        self._moves([command], "part.append(({}, {}))")
                        writer.line("enabled += 1")
                writer.line("parts.append(part); ways *= enabled")
            writer.line(f"combined(key, parts, {code}, out); choices += ways")

    def _moves(self, commands: Sequence[Command], statement: str) -> None:
        """A statement for each update of one command, or for the only updates of several."""
        weights = [self._weights(command, f"w{number}_") for number, command in enumerate(commands)]
        for k, factors in enumerate(zip(*weights, strict=True)):
            varying = [factor for factor in factors if isinstance(factor, str)]
            fixed = 1
            for factor in factors:
                fixed = fixed if isinstance(factor, str) else fixed * factor
            if fixed == 0:
                continue
            if fixed != 1 or not varying:
                varying.append(self._named(fixed))
            difference = " + ".join(self._difference(command.updates[k]) for command in commands)
            line = statement.format(difference, " * ".join(varying))
            tests = [f"{factor} != 0" for factor in factors if isinstance(factor, str)]
            self._writer.line(f"if {' and '.join(tests)}: {line}" if tests else line)

    def _weights(self, command: Command, prefix: str) -> Sequence[str | Number]:
        """The weights if they are constant, and otherwise the names that hold them."""
        nodes = [update.weight for update in command.updates]
        positions = sorted(frozenset().union(*(node.variables for node in nodes)))
        if not positions:
            try:
                doubts: dict[int, str] = {}
                weights = weights_of(self.program, command, {}, self.exact, doubts)
                if not doubts:
                    return weights
            except Fault:
                pass  # It is a fault only if the command is ever enabled.

        @lru_cache(maxsize=MOST_REMEMBERED)
        def checked(*values: int) -> tuple[Number, ...]:
            return weights_of(self.program, command, dict(zip(positions, values, strict=True)), self.exact, self.doubts)

        writer = self._writer
        names = [f"{prefix}{k}" for k in range(len(nodes))]
        careful = f"{', '.join(names)}, = {self._named(checked)}({', '.join(f'v{k}' for k in positions)})"
        if self.exact or self.program.kind == "dtmc" or any(part.subtracts for node in nodes for part in node.walk()):
            writer.line(careful)
            return names
        for name, node in zip(names, nodes, strict=True):
            writer.line(f"{name} = {writer.text(node)}")
        writer.line(f"if not ({' and '.join(f'0 <= {name} < inf' for name in names)}): {careful}")
        return names

    def _difference(self, update: Update) -> str:
        return " + ".join(self._change(target, node) for target, node in update.assignments) or "0"

    def _change(self, target: Node, node: Node) -> str:
        _, type, low, high = self.program.variables[target.value]
        old = f"v{target.value}"
        stride = self.keys.strides[target.value]
        outside = -2 * self.keys.count
        if type == "bool" or (node.is_literal and low <= node.value <= high):
            return f"({self._writer.text(node)} - {old}) * {stride}"
        if node.op == "+" and len(node.args) == 2 and node.args[0] is target and node.args[1].is_literal:
            step = node.args[1].value
            test = f"{old} <= {high - step}" if step > 0 else f"{old} >= {low - step}"
            return f"({number_text(step * stride)} if {test} else {outside})"
        return f"((new - {old}) * {stride} if {low} <= (new := {self._writer.text(node)}) <= {high} else {outside})"


def _combined(key: int, parts: list[list[tuple[int, Number]]], code: int, out: list[Number]) -> None:
    """Add the moves that take one update from each part."""
    moves: list[tuple[int, Number]] = [(key, 1)]
    for part in sorted(parts, key=len):
        if len(moves) * len(part) > MOST_MOVES_FROM_A_STATE:
            raise TooLarge(f"more than {MOST_MOVES_FROM_A_STATE:,} moves out of one state")
        moves = [(target + change, weight * factor) for target, weight in moves for change, factor in part]
    for target, weight in moves:
        out += (target, weight, code)
