"""Find the ways in which a condition can become true, and measure how far a state is from each.

The condition is written as an "or" of *ways*, and each way is an "and" of *requirements* such as `a + b >= 20`.
A reward stands for the condition that it is not 0.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from regentheory.chains import Array, StateFunction, Term

#: A condition is divided into at most this many ways. Any further ones are merged, and share their levels.
MOST_WAYS = 32

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}


class Requirement(NamedTuple):
    """A condition on the state. Its `closeness` is 0 where it holds, and elsewhere is minus the distance from there."""

    text: str
    closeness: StateFunction


#: Requirements that must all hold. A way with none always holds.
Way = tuple[Requirement, ...]


def ways_to_change(term: Term, start: Array) -> list[Way]:
    """Return the ways in which a term that is 0 at the state `start` can cease to be 0, or the reverse.

    `start` is an array that holds that one state. Requirements that already hold there are left out.
    """
    reader = _Reader(start)
    ways = reader.ways(term, holds=not term.values(start)[0])
    unmet = (tuple(each for each in way if each.closeness(start)[0] < 0) for way in ways)
    return [way for way in dict.fromkeys(unmet) if way]


class _Reader:
    """Expands conditions. Equal comparisons get the same `Requirement`, so that ways can share their levels."""

    def __init__(self, example: Array) -> None:
        self.example = example
        self._known: dict[tuple[object, ...], Requirement] = {}

    def ways(self, term: Term, holds: bool) -> list[Way]:
        """Return the ways in which a term can be true or nonzero, or with `holds` false, in which it can be 0."""
        args = term.args
        match term.op:
            case "constant":
                return [()] if bool(term.values(self.example)[0]) == holds else []
            case "not":
                return self.ways(args[0], not holds)
            case "/":
                return self.ways(args[0], holds)
            case "and" | "*":
                return _combined([self.ways(arg, holds) for arg in args], needs_all=holds)
            case "or" | "+" if term.op == "or" or all(map(_has_structure, args)):
                return _combined([self.ways(arg, holds) for arg in args], needs_all=not holds)
            case "?":
                return self._of_cases(args, holds)
            case "floor":
                return self._of_comparison(args[0], ">=" if holds else "<", Term.constant(1))
            case "max" | "min" if any(self._is_zero(arg) for arg in args):
                return self._of_comparison(term, ">" if term.op == "max" else "<", Term.constant(0), holds)
            case op if op in _OPPOSITE:
                return self._of_comparison(args[0], op, args[1], holds)
        return self._of_comparison(term, "!=", Term.constant(0), holds)

    def _is_zero(self, term: Term) -> bool:
        return term.op == "constant" and not term.values(self.example)[0]

    def _of_cases(self, args: Sequence[Term], holds: bool) -> list[Way]:
        """Expand pairs of a condition and a value, which are followed by the value for all other cases."""
        if len(args) == 1:
            return self.ways(args[0], holds)
        condition, value, *others = args
        if_true = _combined([self.ways(condition, True), self.ways(value, holds)], needs_all=True)
        if_false = _combined([self.ways(condition, False), self._of_cases(others, holds)], needs_all=True)
        return _combined([if_true, if_false], needs_all=False)

    def _of_comparison(self, left: Term, op: str, right: Term, holds: bool = True) -> list[Way]:
        if not holds:
            op = _OPPOSITE[op]
        if left.op == right.op == "constant":
            return [()] if Term.comparison(left, op, right).values(self.example)[0] else []
        if right.op in ("max", "min") and left.op not in ("max", "min"):
            return self._of_comparison(right, _MIRRORED[op], left)
        if left.op in ("max", "min") and op not in ("=", "!="):
            # A maximum is large if any argument is, and small only if all are.
            needs_all = (left.op == "max") == (op in ("<", "<="))
            return _combined([self._of_comparison(arg, op, right) for arg in left.args], needs_all)

        key = (_identity(left), op, _identity(right))
        if key not in self._known:
            test = Term.comparison(left, op, right)
            are_numbers = all(side.values(self.example).dtype != object for side in (left, right))
            has_distance = are_numbers and op != "!="
            closeness = partial(_closeness, left, op, right) if has_distance else partial(_all_or_nothing, test)
            is_bare = op == "!=" and self._is_zero(right)
            self._known[key] = Requirement(left.text if is_bare else test.text, closeness)
        return [(self._known[key],)]


def _identity(term: Term) -> object:
    """Two terms are the same if their texts are, unless the texts were cut short."""
    return id(term) if "..." in term.text else term.text


def _has_structure(term: Term) -> bool:
    """Whether a part of a sum is switched on by a condition. A sum of plain numbers is one requirement."""
    return term.op != "other"


def _combined(parts: list[list[Way]], needs_all: bool) -> list[Way]:
    """Return the ways for all of the parts to hold, or else for any of them."""
    if not needs_all:
        ways = list(dict.fromkeys(way for part in parts for way in part))
        if len(ways) <= MOST_WAYS:
            return ways
        return [*ways[: MOST_WAYS - 1], _merged(ways[MOST_WAYS - 1 :])]
    if math.prod(map(len, parts)) > MOST_WAYS:
        parts = [[_merged(part)] if len(part) > 1 else part for part in parts]
    return [tuple(dict.fromkeys(each for way in choice for each in way)) for choice in product(*parts)]


def _merged(ways: list[Way]) -> Way:
    """Return one requirement that stands for any of these ways."""
    if not all(ways):
        return ()
    return (Requirement(f"{ways[0][0].text} or others", partial(_nearest, ways)),)


def _nearest(ways: list[Way], states: Array) -> Array:
    """Add the distances within each way, and take the least over the ways."""
    return np.max([np.sum([each.closeness(states) for each in way], axis=0) for way in ways], axis=0)


def _closeness(left: Term, op: str, right: Term, states: Array) -> Array:
    excess = np.subtract(left.values(states), right.values(states), dtype=float)
    if op == "=":
        return -np.abs(excess)
    if op in ("<", "<="):
        excess = -excess
    if op in (">=", "<="):
        return np.minimum(excess, 0)
    # A strict inequality between whole numbers is one step further away.
    return np.where(excess > 0, 0.0, excess - 1)


def _all_or_nothing(test: Term, states: Array) -> Array:
    return test.values(states) - 1.0
