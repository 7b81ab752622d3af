"""A path of a program, by a loop that is written for it and compiled by Numba."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from regentheory.chains.language import NO_JUMP
from regentheory.chains.numbers import Array
from regentheory.chains.validation import ROUNDING
from regentheory.readers.prism.commands import SUM_TOLERANCE, weights_of
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.source import HELPERS, Writer, can_fail, defined, number_text
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault, Node

MOST_COMPILED_LINES = 10_000
MOST_CASES = 32
_ALWAYS_FINITE = ("literal", "variable", "+", "*", "neg", "min", "max")

# `reached` has one cell, for the number of the step under way. `indicator` is INDICATOR: a weight times an entry of
# it takes no branch, where a weight times a truth value would be compiled to one that is often mispredicted.
_HEADING = "def advance(path, rates, actions, rng, reached, indicator)"
INDICATOR = np.array([0.0, 1.0])
Loop = Callable[[Array, Array, Array, np.random.Generator, Array, Array], None]
# The text of a weight, and what writes the statements to run if it is drawn.
_Outcome = tuple[str, Callable[[], None]]


@lru_cache(maxsize=16)
def loop_of(source: str, compiled: bool) -> Loop:
    """The loop that `LoopWriter` wrote. It raises an error at a state whose moves are at fault."""
    names = {"range": range, "ValueError": ValueError}
    if not compiled:
        return defined(source, "advance", names | HELPERS)
    import numba

    jit = numba.njit(nogil=True, error_model="numpy")
    loop: Loop = jit(defined(source, "advance", names | {name: jit(helper) for name, helper in HELPERS.items()}))
    return loop


class LoopWriter(Writer):
    """Each step weighs every way to move, and draws one. Modules that move together then each draw an update."""

    def __init__(self, program: Program) -> None:
        super().__init__()
        self.program = program
        self.doubts: dict[int, str] = {}
        with self.block(_HEADING), self.block("for k in range(len(rates))"):
            self.line("reached[0] = k")
            for position in range(len(program.variables)):
                self.line(f"path[k + 1, {position}] = v{position} = path[k, {position}]")
            self.share_formulas(program)
            outcomes = [outcome for group in program.groups for outcome in self._outcomes(group)]
            sums = self._running_sums(outcomes)
            with self.block(f"if {sums[-1]} == 0"):  # a deadlock has a move to itself, as in PRISM
                self.line(f"rates[k] = 1.0; actions[k] = {NO_JUMP if program.kind == 'ctmc' else 0}; continue")
            self._require(f"{sums[-1]} < inf")
            self.line(f"rates[k] = {sums[-1] if program.kind == 'ctmc' else 1.0}")
            self._draw(outcomes, sums)

    def text(self, node: Node) -> str:
        """On a random path a branch is often mispredicted, so a condition is evaluated in full where that is safe."""
        if node.op in ("&", "|") and node.size <= MOST_CASES and not can_fail(node):
            return f"({(' & ' if node.op == '&' else ' | ').join(map(self.text, node.args))})"
        return super().text(node)

    def _assigned(self, text: str) -> str:
        self.line(f"{(name := f't{len(self.lines)}')} = {text}")
        return name

    def _require(self, condition: str) -> None:
        self.line(f"if not ({condition}): raise ValueError")

    def _outcomes(self, group: Group) -> list[_Outcome]:
        code = self.program.action_codes.get(group.action, 0)
        if len(group.parts) == 1:
            return [
                (weight, partial(self._move, code, [[(weight, act)]], [[weight]]))
                for command in group.parts[0]
                for weight, act in self._updates(command, self._assigned(self.text(command.guard)))
            ]
        ready = (Node("|", tuple(command.guard for command in part), type="bool") for part in group.parts)
        enabled = self._assigned(self.text(Node("&", tuple(ready), type="bool")))
        parts = [
            [
                outcome
                for command in part
                for outcome in self._updates(
                    command, self._assigned(f"{enabled} and {self.text(command.guard)}") if len(part) > 1 else enabled
                )
            ]
            for part in group.parts
        ]
        sums = [self._running_sums(part) for part in parts]
        return [(" * ".join(part[-1] for part in sums), partial(self._move, code, parts, sums))]

    def _updates(self, command: Command, enabled: str) -> list[_Outcome]:
        """Each update of a command, whose weight is 0 unless it is `enabled`."""
        if not any(update.weight.variables for update in command.updates):
            try:
                weights = weights_of(self.program, command, {}, False, self.doubts)
            except Fault:
                self._require(f"not {enabled}")
                weights = (0.0,) * len(command.updates)
            names = [self._assigned(f"{number_text(weight)} * indicator[0 + {enabled}]") for weight in weights]
        else:
            names = []
            for update in command.updates:
                weight = self.text(update.weight)
                is_finite = all(node.op in _ALWAYS_FINITE for node in update.weight.walk())
                name = self._assigned(
                    f"{weight} * indicator[0 + {enabled}]" if is_finite else f"{weight} if {enabled} else 0.0"
                )
                if any(node.subtracts for node in update.weight.walk()):  # 0 may come out a little off
                    name = self._assigned(f"0.0 if -{ROUNDING} < {name} < 0 else {name}")
                self._require(f"{name} >= 0")
                names.append(name)
            if self.program.kind == "dtmc":
                self._require(f"not {enabled} or abs({' + '.join(names)} - 1) <= {SUM_TOLERANCE}")
        return [(name, partial(self._apply, update)) for name, update in zip(names, command.updates, strict=True)]

    def _running_sums(self, outcomes: Sequence[_Outcome]) -> list[str]:
        """They are added up in short runs, which the processor can work on side by side."""
        sums: list[str] = []
        length = math.isqrt(len(outcomes)) + 1
        for first in range(0, len(outcomes), length):
            before = sums[-1:]
            within = list[str]()
            for weight, _ in outcomes[first : first + length]:
                within = [self._assigned(" + ".join([*within, weight]))]
                sums.append(self._assigned(" + ".join(before + within)) if before else within[0])
        return sums or ["0.0"]

    def _draw(self, outcomes: Sequence[_Outcome], sums: Sequence[str]) -> None:
        """Run one outcome, with a chance in proportion to its weight."""
        drawn = self._assigned(f"rng.random() * {sums[-1]}") if len(outcomes) > 1 else ""

        def bisect(low: int, high: int) -> None:
            if high - low == 1:
                outcomes[low][1]()
            elif 1 < high - low <= MOST_CASES:  # counting takes no branch, and the cases then compile to one jump
                case = self._assigned("0" + "".join(f" + ({drawn} >= {total})" for total in sums[low : high - 1]))
                for k in range(low, high):
                    with self.block("else" if k == high - 1 else f"{'if' if k == low else 'elif'} {case} == {k - low}"):
                        outcomes[k][1]()
            elif high > low:
                middle = (low + high) // 2
                with self.block(f"if {drawn} < {sums[middle - 1]}"):
                    bisect(low, middle)
                with self.block("else"):
                    bisect(middle, high)

        bisect(0, len(outcomes))

    def _move(self, code: int, parts: Sequence[Sequence[_Outcome]], sums: Sequence[Sequence[str]]) -> None:
        self.line(f"actions[k] = {code}")
        for part, part_sums in zip(parts, sums, strict=True):
            self._draw(part, part_sums)

    def _apply(self, update: Update) -> None:
        for target, node in update.assignments:
            _, type, low, high = self.program.variables[target.value]
            self.line(f"path[k + 1, {target.value}] = {(new := self._assigned(self.text(node)))}")
            if type != "bool" and not (node.is_literal and low <= node.value <= high):
                self._require(f"{low} <= {new} <= {high}")
