"""Simulate a program without listing its states, by a loop that is generated for it and compiled by Numba.

Each step of the loop is Gillespie's direct method. It computes the weight of every outcome, which is 0 if the guard is
false, and draws one outcome in proportion to its weight. An outcome is an update of a command that moves alone, or a
whole group of commands that synchronise. A group's weight is the product of its modules' total weights, and once it is
drawn, each module draws its own update. The combinations of updates are therefore never listed.

The loop is `advance(path, rates, actions, rng, reached, indicator)`:

- `path` has a row for each state and a column for each variable. Row 0 is given, and step k fills in row k + 1.
- `rates[k]` is the total rate out of state k, or 1 in a DTMC, and `actions[k]` is the code of the step's action.
- `reached[0]` is the number of the step under way, so that the caller can find the state in which an error arose.
- `indicator` is `INDICATOR`.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from regentheory.chains.language import NO_JUMP
from regentheory.readers.prism.commands import SUM_TOLERANCE, ScaledSums, weights_of
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.source import HELPERS, Writer, can_fail, compile_function, number_text
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault, Node
from regentheory.readers.prism.values import LARGEST_INT

# A longer loop would take Numba too long to compile, and runs as Python.
MOST_COMPILED_LINES = 10_000
# On a random path the processor often mispredicts a branch. So a condition with up to this many terms, or a choice
# among up to this many outcomes, is evaluated in full, without branches.
MOST_CASES = 32
# A weight times an entry of this array needs no branch, whereas a weight times a truth value is compiled to one.
INDICATOR = np.array([0.0, 1.0])
# A sum is taken for 0 if it is within this share of the total size of its terms, which is a few rounding errors.
ROUNDING_NOISE = 8 * sys.float_info.epsilon
# Compiled integers overflow at 2⁶³. The limit is a little lower, because it is tested in doubles.
OVERFLOW = 0.999 * 2**63

# An expression made of these operations is finite in every state, even where its guard is false.
_ALWAYS_FINITE = ("literal", "variable", "+", "*", "neg", "min", "max")

Loop = Callable[..., Any]


# The generated loop calls the next five functions. They make doubles and 64-bit integers behave as the fractions and
# the unlimited integers of a listed chain do, or else raise an error.


def _sum_or_zero(terms: tuple[float, ...]) -> float:
    """Add up the terms of a weight. A sum such as 0.3 − 3·0.1 must be 0, so that it is not a move."""
    total = 0.0
    size = 0.0
    for term in terms:
        total += term
        size += abs(term)
    return 0.0 if abs(total) <= ROUNDING_NOISE * size < math.inf else total


def _add_ints(first: int, second: int) -> int:
    if abs(float(first) + float(second)) >= OVERFLOW:
        raise OverflowError
    return first + second


def _multiply_ints(first: int, second: int) -> int:
    if abs(float(first) * float(second)) >= OVERFLOW:
        raise OverflowError
    return first * second


def _floor(number: float) -> int:
    if not abs(number) <= LARGEST_INT:  # this catches NaN too, which Numba would turn into an arbitrary integer
        raise OverflowError
    return math.floor(number)


def _ceil(number: float) -> int:
    if not abs(number) <= LARGEST_INT:
        raise OverflowError
    return math.ceil(number)


_LOOP_HELPERS: dict[str, Callable[..., object]] = {
    **HELPERS,
    "sum_or_zero": _sum_or_zero,
    "add_ints": _add_ints,
    "multiply_ints": _multiply_ints,
    "floor": _floor,
    "ceil": _ceil,
}


@lru_cache(maxsize=16)
def loop_of(source: str, compiled: bool) -> Loop:
    """Return the loop that a `LoopWriter` wrote. The loop raises an error in a state whose moves are invalid."""
    built_in = {"range": range, "ValueError": ValueError}
    if not compiled:
        return compile_function(source, "advance", built_in | _LOOP_HELPERS)

    import numba

    jit = numba.njit(nogil=True, error_model="numpy")
    helpers = {name: jit(helper) for name, helper in _LOOP_HELPERS.items()}
    loop: Loop = jit(compile_function(source, "advance", built_in | helpers))
    return loop


class Outcome(NamedTuple):
    """`weight` is the text of an outcome's weight, and `write()` adds the statements that run if it is drawn."""

    weight: str
    write: Callable[[], None]


class Lottery(NamedTuple):
    """Some outcomes, and the names of the running sums of their weights."""

    outcomes: Sequence[Outcome]
    sums: Sequence[str]

    @property
    def total(self) -> str:
        """The name of the total weight."""
        return self.sums[-1] if self.sums else "0.0"


class LoopWriter(Writer):
    """Writes the source of the loop for one program."""

    #: Where an update stores the new value of the variable in some position.
    next_state = "path[k + 1, {}]"

    def __init__(self, program: Program) -> None:
        super().__init__()
        self.program = program
        self.scaled_sums: ScaledSums = {}
        self._bounds: dict[Node, int] = {}
        self.write_loop()

    def write_loop(self) -> None:
        """Write the whole function."""
        program = self.program
        is_ctmc = program.kind == "ctmc"

        heading = "def advance(path, rates, actions, rng, reached, indicator)"
        with self.block(heading), self.block("for k in range(len(rates))"):
            self.line("reached[0] = k")
            for position in range(len(program.variables)):
                self.line(f"path[k + 1, {position}] = v{position} = path[k, {position}]")
            self.share_formulas(program)
            lottery = self._lottery([outcome for group in program.groups for outcome in self._outcomes(group)])

            # A deadlock stays where it is. In a DTMC that is a step like any other, but in a CTMC it is not a jump.
            with self.block(f"if {lottery.total} == 0"):
                self.line("rates[k] = 1.0")
                self.line(f"actions[k] = {NO_JUMP if is_ctmc else 0}")
                self.line("continue")

            # A DTMC's total weight is its number of choices, but its step always takes one unit of time.
            self._require(f"{lottery.total} < inf")
            self.line(f"rates[k] = {lottery.total if is_ctmc else 1.0}")
            self._draw(lottery)

    def operation_text(self, node: Node, parts: list[str]) -> str:
        """Write an operation without branches where that is safe, and with a check where an int could overflow."""
        if node.op in ("&", "|") and node.size <= MOST_CASES and not can_fail(node):
            return "(" + f" {node.op} ".join(parts) + ")"
        if node.op in ("+", "*") and self._bound(node) >= OVERFLOW:
            if node.type == "double":
                return super().operation_text(node, [f"(1.0 * {part})" for part in parts])
            helper = "add_ints" if node.op == "+" else "multiply_ints"
            return reduce(lambda first, second: f"{helper}({first}, {second})", parts)
        return super().operation_text(node, parts)

    def _bound(self, node: Node) -> int:
        """An upper bound on the size of the integers that arise in a node's own operation."""
        if node not in self._bounds:
            of_args = [self._bound(arg) for arg in node.args if arg.type == "int"]
            if node.op == "variable":
                variable = self.program.variables[node.value]
                bound = max(-variable.low, variable.high)
            elif node.is_literal:
                bound = abs(node.value)
            elif node.op == "+":
                bound = sum(of_args)
            elif node.op == "*":
                bound = math.prod(max(1, factor) for factor in of_args)
            elif node.op == "mod":
                bound = of_args[1]
            elif node.op in ("neg", "min", "max", "?"):
                bound = max(of_args, default=0)
            else:  # the helpers for powers and roundings refuse anything larger
                bound = LARGEST_INT
            self._bounds[node] = bound
        return self._bounds[node]

    def _weight_text(self, node: Node) -> str:
        """Write a rate or a probability, in which a sum whose terms cancel comes out as exactly 0."""
        if node.type != "double" or not node.args:
            return self.text(node)
        parts = [self._weight_text(arg) for arg in node.args]
        if node.may_cancel:
            return f"sum_or_zero(({', '.join(f'1.0 * {part}' for part in parts)}))"
        return self.operation_text(node, parts)

    def _assign(self, text: str) -> str:
        """Add a statement that keeps a value in a new local variable, and return that variable's name."""
        name = f"t{len(self.lines)}"
        self.line(f"{name} = {text}")
        return name

    def _require(self, condition: str) -> None:
        self.line(f"if not ({condition}): raise ValueError")

    def _outcomes(self, group: Group) -> list[Outcome]:
        """Compute the weights in a group, and return its outcomes."""
        code = self.program.action_codes.get(group.action, 0)
        if len(group.parts) == 1:
            outcomes = []
            for command in group.parts[0]:
                enabled = self._assign(self.text(command.guard))
                for update in self._updates(command, enabled):
                    only_this = Lottery([update], [update.weight])
                    outcomes.append(Outcome(update.weight, partial(self._move, code, [only_this])))
            return outcomes

        part_guards = tuple(Node("|", tuple(command.guard for command in part), type="bool") for part in group.parts)
        group_enabled = self._assign(self.text(Node("&", part_guards, type="bool")))
        lotteries = []
        for part in group.parts:
            updates = []
            for command in part:
                enabled = group_enabled
                if len(part) > 1:
                    enabled = self._assign(f"{group_enabled} and {self.text(command.guard)}")
                updates += self._updates(command, enabled)
            lotteries.append(self._lottery(updates))
        weight = " * ".join(lottery.total for lottery in lotteries)
        return [Outcome(weight, partial(self._move, code, lotteries))]

    def _updates(self, command: Command, enabled: str) -> list[Outcome]:
        """Return an outcome for each update of a command. Its weight is 0 unless the variable `enabled` is true."""
        if any(update.weight.variables for update in command.updates):
            weights = self._varying_weights(command, enabled)
        else:
            weights = self._constant_weights(command, enabled)
        pairs = zip(weights, command.updates, strict=True)
        return [Outcome(weight, partial(self._apply, update)) for weight, update in pairs]

    def _constant_weights(self, command: Command, enabled: str) -> list[str]:
        try:
            weights = weights_of(self.program, command, {}, exact=False, scaled_sums=self.scaled_sums)
        except Fault:  # invalid weights are an error only if the command is ever enabled
            self._require(f"not {enabled}")
            weights = (0.0,) * len(command.updates)
        return [self._assign(f"{number_text(weight)} * indicator[0 + {enabled}]") for weight in weights]

    def _varying_weights(self, command: Command, enabled: str) -> list[str]:
        names = []
        for update in command.updates:
            weight = self._weight_text(update.weight)
            if all(node.op in _ALWAYS_FINITE for node in update.weight.walk()):
                name = self._assign(f"{weight} * indicator[0 + {enabled}]")
            else:
                name = self._assign(f"{weight} if {enabled} else 0.0")
            self._require(f"{name} >= 0")
            names.append(name)
        if self.program.kind == "ctmc":
            return names

        # As in a listed chain, probabilities that nearly sum to 1 are scaled.
        total = self._assign(f"{' + '.join(names)} if {enabled} else 1.0")
        self._require(f"abs({total} - 1) <= {SUM_TOLERANCE}")
        return [self._assign(f"{name} / {total}") for name in names]

    def _lottery(self, outcomes: Sequence[Outcome]) -> Lottery:
        """Compute the running sums of the weights.

        One long chain of additions would make each wait for the last. So the weights are added in blocks of about √n,
        which the processor can work on side by side.
        """
        sums: list[str] = []
        block_length = math.isqrt(len(outcomes)) + 1
        for first in range(0, len(outcomes), block_length):
            earlier_blocks = sums[-1] if sums else ""
            within_block = ""
            for outcome in outcomes[first : first + block_length]:
                within_block = self._assign(f"{within_block} + {outcome.weight}" if within_block else outcome.weight)
                sums.append(self._assign(f"{earlier_blocks} + {within_block}") if earlier_blocks else within_block)
        return Lottery(outcomes, sums)

    def _draw(self, lottery: Lottery) -> None:
        """Write code that runs one of the outcomes, chosen in proportion to its weight."""
        if len(lottery.outcomes) == 1:
            lottery.outcomes[0].write()
        elif lottery.outcomes:
            drawn = self._assign(f"rng.random() * {lottery.total}")
            self._select(lottery, drawn, 0, len(lottery.outcomes))

    def _select(self, lottery: Lottery, drawn: str, low: int, high: int) -> None:
        """Among the outcomes from `low` up to `high`, run the first whose running sum exceeds the number `drawn`."""
        if high - low > MOST_CASES:
            middle = (low + high) // 2
            with self.block(f"if {drawn} < {lottery.sums[middle - 1]}"):
                self._select(lottery, drawn, low, middle)
            with self.block("else"):
                self._select(lottery, drawn, middle, high)
            return

        # Counting the sums that have been passed needs no branch, and the cases below compile to a single jump.
        passed = [f"({drawn} >= {running_sum})" for running_sum in lottery.sums[low : high - 1]]
        case = self._assign(" + ".join(["0", *passed]))
        for k in range(low, high):
            keyword = "if" if k == low else "elif"
            with self.block("else" if k == high - 1 else f"{keyword} {case} == {k - low}"):
                lottery.outcomes[k].write()

    def _move(self, code: int, lotteries: Sequence[Lottery]) -> None:
        """Record the action, and let each module that takes part draw its update."""
        self.line(f"actions[k] = {code}")
        for lottery in lotteries:
            self._draw(lottery)

    def _apply(self, update: Update) -> None:
        """Write the new values into the next row of the path. The local variables keep the old state."""
        for target, node in update.assignments:
            _, type, low, high = self.program.variables[target.value]
            new_value = self._assign(self.text(node))
            self.line(f"{self.next_state.format(target.value)} = {new_value}")
            is_surely_in_range = type == "bool" or (node.is_literal and low <= node.value <= high)
            if not is_surely_in_range:
                self._require(f"{low} <= {new_value} <= {high}")
