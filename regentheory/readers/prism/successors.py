"""List the moves from a state, by a plain Python function that is generated for the program.

A state is packed into one integer, its *key*, whose digits in a mixed radix are the variables. An update then adds a
difference to the key, and commands that synchronise add up their differences. An update that leaves a variable's range
adds a large negative number, so a negative key signals an error.

For the command `[] n<3 -> 2 : (n'=n+1)` of a CTMC with one variable, the function is essentially

    def expand(key, out):
        v0 = key
        if v0 < 3:
            out += (key + 1, 2.0, 0)
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.readers.prism.commands import ScaledSums, fault_in, weights_of
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.source import HELPERS, Writer, compile_function, number_text
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault, Node

# The weights of one command are remembered for this many valuations of the variables that they read.
MOST_REMEMBERED = 2**16
# A model is not listed if one state has more moves than this.
MOST_MOVES_FROM_A_STATE = 2**22


class TooLarge(Exception):
    """The model cannot be listed. The message completes the sentence "The model has ..."."""

    #: The keys of some of the states that the search had visited.
    sample: Sequence[int] = ()


class Keys:
    """Converts between states and keys. Keys sort in the same order as their states."""

    def __init__(self, program: Program) -> None:
        self.variables = program.variables
        # A variable's stride is what the key gains when that variable rises by 1, and `count` is the number of keys.
        self.strides: list[int] = []
        self.count = 1
        for variable in reversed(self.variables):
            self.strides.insert(0, self.count)
            self.count *= variable.size
        self.dtype = np.int64 if self.count < 2**63 else object

    def key(self, state: Sequence[int]) -> int:
        """Return the key of a state."""
        digits = (int(number) - variable.low for number, variable in zip(state, self.variables, strict=True))
        return sum(digit * stride for digit, stride in zip(digits, self.strides, strict=True))

    def states(self, keys: Iterable[int] | Array) -> Array:
        """Return an array with the state of each key in a row."""
        rest = np.asarray(keys, self.dtype)
        table = np.empty((len(rest), len(self.variables)), np.int64, order="F")
        for position, variable in reversed(list(enumerate(self.variables))):
            higher = rest // variable.size
            table[:, position] = rest - higher * variable.size + variable.low
            rest = higher
        return table


class MovesFrom(NamedTuple):
    """The moves from one state: the key of each target, each weight, and the code of each action.

    In a CTMC the weights are rates. In a DTMC they sum to the number of the state's choices, which are its enabled
    commands and combinations of commands. In both, the probability of a move is its share of the total weight.
    """

    targets: list[int]
    weights: list[Number]
    actions: list[int]


class Successors:
    """Lists the moves from any state of a program. With `exact`, the weights are fractions or formulas.

    `moves` is the convenient way to ask. A search calls the generated `expand(key, out)` directly, which appends the
    target, the weight and the action of each move to the list `out`, and returns the number of a DTMC's choices.
    """

    def __init__(self, program: Program, exact: bool) -> None:
        self.program = program
        self.exact = exact
        self.keys = Keys(program)
        self.scaled_sums: ScaledSums = {}
        writer = _ExpandWriter(self)
        self.expand: Callable[[int, list[Number]], int] = compile_function(writer.source, "expand", writer.names)

    def moves(self, key: int) -> MovesFrom:
        """Return the moves from a state. A deadlock has none, and two moves may have the same target."""
        flat: list[Number] = []
        try:
            self.expand(key, flat)
        except (Fault, ArithmeticError, ValueError):
            raise self.fault(key) from None
        targets = flat[::3]
        if min(targets, default=0) < 0:
            raise self.fault(key)
        return MovesFrom(targets, flat[1::3], flat[2::3])

    def targets(self, key: int) -> list[int]:
        """Return the keys that one step can lead to. A deadlock leads to itself."""
        return self.moves(key).targets or [key]

    def fault(self, key: int) -> Fault:
        """Find out why the moves from a state could not be listed."""
        return fault_in(self.program, self.keys.states([key])[0].tolist())


class _ExpandWriter(Writer):
    """Writes the function `expand`. `names` holds the objects that its source refers to."""

    def __init__(self, successors: Successors) -> None:
        super().__init__()
        self.program = successors.program
        self.exact = successors.exact
        self.keys = successors.keys
        self.scaled_sums = successors.scaled_sums
        self.names: dict[str, object] = {**HELPERS, "add_combinations": _add_combinations}

        with self.block("def expand(key, out)"):
            self._unpack_key()
            self.share_formulas(self.program)
            self.line("choices = 0")
            for group in self.program.groups:
                self._group(group)
            self.line("return choices")

    def _unpack_key(self) -> None:
        for position, (variable, stride) in enumerate(zip(self.keys.variables, self.keys.strides, strict=True)):
            text = "key"
            if stride > 1:
                text += f" // {stride}"
            if position > 0:
                text += f" % {variable.size}"
            if variable.low != 0:
                text += f" + {variable.low}"
            self.line(f"v{position} = {text}")

    def _name_for(self, value: object) -> str:
        """Make an object available to the generated code, and return its name there."""
        name = f"c{len(self.names)}"
        self.names[name] = value
        return name

    def _group(self, group: Group) -> None:
        code = self.program.action_codes.get(group.action, 0)
        if len(group.parts) == 1:
            for command in group.parts[0]:
                with self.block(f"if {self.text(command.guard)}"):
                    self._one_choice([command], code)
            return

        every_part_enabled = " and ".join(self.any_of(command.guard for command in part) for part in group.parts)
        with self.block(f"if {every_part_enabled}"):
            if all(len(part) == 1 and len(part[0].updates) == 1 for part in group.parts):
                self._one_choice([part[0] for part in group.parts], code)
            else:
                self._combinations(group, code)

    def _one_choice(self, commands: Sequence[Command], code: int) -> None:
        """Write the moves of one command, or the single move of several commands that have one update each."""
        self._updates(commands, f"out += (key + {{difference}}, {{weight}}, {code})")
        if self.program.kind == "dtmc":
            self.line("choices += 1")

    def _combinations(self, group: Group, code: int) -> None:
        """Write code that gathers the possible updates of each part, and then combines them in every way."""
        self.line("parts = []")
        self.line("ways = 1")
        for part in group.parts:
            self.line("part = []")
            self.line("enabled = 0")
            for command in part:
                # The guard of a part's only command has been tested already.
                with self.block(f"if {self.text(command.guard) if len(part) > 1 else True}"):
                    self._updates([command], "part.append(({difference}, {weight}))")
                    self.line("enabled += 1")
            self.line("parts.append(part)")
            self.line("ways *= enabled")
        self.line(f"add_combinations(key, parts, {code}, out)")
        self.line("choices += ways")

    def _updates(self, commands: Sequence[Command], template: str) -> None:
        """Write one statement from `template` for each update whose weight may be positive.

        The commands are taken together, so their weights multiply and their differences add.
        """
        weights = [self._weights(command, f"w{number}_") for number, command in enumerate(commands)]
        for k, factors in enumerate(zip(*weights, strict=True)):
            varying = [factor for factor in factors if isinstance(factor, str)]
            constant = math.prod(factor for factor in factors if not isinstance(factor, str))
            if constant == 0:
                continue

            named_factors = varying if varying and constant == 1 else [*varying, self._name_for(constant)]
            difference = " + ".join(self._difference(command.updates[k]) for command in commands)
            statement = template.format(difference=difference, weight=" * ".join(named_factors))
            if varying:
                statement = f"if {' and '.join(f'{name} != 0' for name in varying)}: {statement}"
            self.line(statement)

    def _weights(self, command: Command, prefix: str) -> Sequence[str | Number]:
        """Return a command's weights if they are constant. Otherwise write code for them, and return their names."""
        nodes = [update.weight for update in command.updates]
        positions = sorted(frozenset().union(*(node.variables for node in nodes)))
        if not positions:
            # An error or a notice is due only if the command is ever enabled, so those cases are left until then.
            scaled_sums: ScaledSums = {}
            try:
                weights = weights_of(self.program, command, {}, self.exact, scaled_sums)
            except Fault:
                pass
            else:
                if not scaled_sums:
                    return weights

        @lru_cache(maxsize=MOST_REMEMBERED)
        def checked_weights(*values: int) -> tuple[Number, ...]:
            state = dict(zip(positions, values, strict=True))
            return weights_of(self.program, command, state, self.exact, self.scaled_sums)

        names = [f"{prefix}{k}" for k in range(len(nodes))]
        arguments = ", ".join(f"v{position}" for position in positions)
        with_every_check = f"{', '.join(names)}, = {self._name_for(checked_weights)}({arguments})"
        may_cancel = any(part.may_cancel for node in nodes for part in node.walk())
        if self.exact or self.program.kind == "dtmc" or may_cancel:
            self.line(with_every_check)
            return names

        # Rates in which nothing cancels are accurate in doubles, and need the slow route only to explain an error.
        for name, node in zip(names, nodes, strict=True):
            self.line(f"{name} = {self.text(node)}")
        all_valid = " and ".join(f"0 <= {name} < inf" for name in names)
        self.line(f"if not ({all_valid}): {with_every_check}")
        return names

    def _difference(self, update: Update) -> str:
        """Write what an update adds to the key."""
        return " + ".join(self._change(target, new_value) for target, new_value in update.assignments) or "0"

    def _change(self, target: Node, new_value: Node) -> str:
        """Write what one assignment adds to the key."""
        _, type, low, high = self.program.variables[target.value]
        old = f"v{target.value}"
        stride = self.keys.strides[target.value]
        out_of_range = -2 * self.keys.count  # so negative that no other assignment can make up for it

        if type == "bool" or (new_value.is_literal and low <= new_value.value <= high):
            return f"({self.text(new_value)} - {old}) * {stride}"

        args = new_value.args
        if new_value.op == "+" and len(args) == 2 and args[0] is target and args[1].is_literal:  # as in n'=n+1
            step = args[1].value
            has_room = f"{old} <= {high - step}" if step > 0 else f"{old} >= {low - step}"
            return f"({number_text(step * stride)} if {has_room} else {out_of_range})"

        is_in_range = f"{low} <= (new := {self.text(new_value)}) <= {high}"
        return f"((new - {old}) * {stride} if {is_in_range} else {out_of_range})"


def _add_combinations(key: int, parts: list[list[tuple[int, Number]]], code: int, out: list[Number]) -> None:
    """Append each move that takes one update from every part. An update is a pair (difference, weight)."""
    moves: list[tuple[int, Number]] = [(key, 1)]
    for part in sorted(parts, key=len):
        if len(moves) * len(part) > MOST_MOVES_FROM_A_STATE:
            raise TooLarge(f"more than {MOST_MOVES_FROM_A_STATE:,} moves out of one state")
        moves = [(target + difference, weight * factor) for target, weight in moves for difference, factor in part]
    for target, weight in moves:
        out += (target, weight, code)
