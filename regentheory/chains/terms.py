"""A `Term` is an expression as a tree whose every part can be evaluated. `structure.py` makes one from a text."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from regentheory.chains.numbers import Array

_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True, eq=False)
class Term:
    """An operation and its arguments.

    `op` is a comparison such as "<=" or "=", or one of "and", "or", "not", "+", "*", "/", "min", "max", "floor" and
    "constant". It is "?" for pairs of a condition and a value, followed by a default. Anything else is "other".
    """

    op: str
    args: tuple["Term", ...]
    #: Gives the term's value for each of an array of states.
    values: Callable[[Array], Array]
    #: The term as a message or a legend shows it.
    text: str
    #: In a program, the guards of the commands that set a flag which the term reads.
    causes: tuple["Term", ...] = ()

    @classmethod
    def constant(cls, value: float) -> "Term":
        """Return the term for a number."""
        return cls("constant", (), partial(_filled, value), f"{value:g}")

    @classmethod
    def comparison(cls, left: "Term", op: str, right: "Term") -> "Term":
        """Return the term that compares two others."""
        return cls(op, (left, right), partial(_compared, left, op, right), f"{left.text} {op} {right.text}")

    @classmethod
    def all_of(cls, terms: Sequence["Term"]) -> "Term":
        """Return the term that is true where all of these are."""
        return cls("and", tuple(terms), partial(_all_true, terms), " and ".join(term.text for term in terms))


def _filled(value: float, states: Array) -> Array:
    return np.full(len(states), value)


def _compared(left: Term, op: str, right: Term, states: Array) -> Array:
    return np.asarray(_COMPARISONS[op](left.values(states), right.values(states)), bool)


def _all_true(terms: Sequence[Term], states: Array) -> Array:
    return np.all([term.values(states) != 0 for term in terms], axis=0)
