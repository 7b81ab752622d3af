"""The numbers in which a formula is multiplied out.

That algebra is always exact, even if the moments of a cycle were computed in floats. A float is a fraction too, so the
terms that cancel in theory cancel exactly, and a large constant in the reward costs no digits. `Rationals` serves every
numerical model. `symbols.Expressions` serves where there are parameters, or where a root must stay exact.
"""

from decimal import Decimal
from fractions import Fraction
from typing import Protocol

from regentheory.chains.numbers import Number, is_expression, to_float
from regentheory.errors import quoted
from regentheory.exact.formulas.tree import Node, TooLarge
from regentheory.numerics.arithmetic.rounded import Decimals

# The largest size of the argument of an exponential.
LARGEST_EXPONENT = 10_000


class Field(Protocol):
    """Makes numbers that take ``+ - * /`` and whole powers, and that can be compared with 0."""

    def number(self, given: Number) -> Number:
        """Convert a fraction, a float, a decimal or a SymPy expression."""

    def irrational(self, node: Node, argument: Number) -> Number:
        """Apply the root, logarithm or exponential of a node to a number."""

    def is_negative(self, value: Number) -> bool:
        """Whether a number is known to be negative."""


def as_fraction(value: Number) -> Fraction:
    """Convert an integer, or a fraction of any library, to Python's own type."""
    return Fraction(int(value.numerator), int(value.denominator))


def check_exponent(node: Node, size: Number) -> None:
    """Refuse an exponential whose argument has this size, if the result would have thousands of digits."""
    if size > LARGEST_EXPONENT:
        raise TooLarge(f"the argument of {quoted(node.text)} tends to a number beyond {LARGEST_EXPONENT:,} in size")


class Rationals:
    """Fractions. A root, a logarithm or an exponential is rounded to the given number of `digits`."""

    def __init__(self, digits: int) -> None:
        import flint

        self._fraction = flint.fmpq
        self._decimals = Decimals(digits)

    def number(self, given: Number) -> Number:
        """Convert a number exactly, unless it is irrational."""
        if is_expression(given) and not given.is_Rational:
            to_float(given)  # This refuses a formula whose parameters have no values.
            given = Decimal(str(given.evalf(self._decimals.digits)))
        if isinstance(given, float | Decimal):
            given = Fraction(given)
        return self._fraction(int(given.numerator), int(given.denominator))

    def irrational(self, node: Node, argument: Number) -> Number:
        """Apply the root, logarithm or exponential of a node to a number."""
        with self._decimals.context():
            rounded = self._decimals.number(argument)
            if node.operation == "power":
                return self.number(rounded ** self._decimals.number(node.number))
            if node.operation == "log":
                return self.number(rounded.ln())
            check_exponent(node, abs(rounded))
            return self.number(rounded.exp())

    def is_negative(self, value: Number) -> bool:
        """Whether a number is negative."""
        return bool(value < 0)
