"""Rational functions of named parameters.

They are quotients of FLINT polynomials: SymPy's own fields spend minutes on the greatest common
divisors that two parameters bring. Users get factored SymPy expressions.
"""

import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, reduce

import flint
import sympy

from regentheory.chains.numbers import Number, is_expression
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import MOST_TERMS
from regentheory.numerics.arithmetic.rational import Irrational


def _binary(operation: Callable[["Quotient", "Quotient"], Number]) -> Callable[["Quotient", object], Number]:
    """Let the other operand be an integer, and leave arrays to NumPy."""

    def method(self: "Quotient", other: object) -> Number:
        if isinstance(other, int):
            other = Quotient(self.bottom * 0 + other, self.bottom * 0 + 1)
        return operation(self, other) if isinstance(other, Quotient) else NotImplemented

    return method


class Quotient:
    """top/bottom in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: flint.fmpz_mpoly, bottom: flint.fmpz_mpoly) -> None:
        if len(top) + len(bottom) > MOST_TERMS:
            raise InputError(
                f'The formulas grow past {MOST_TERMS:,} terms. Ask for less (`only="mean,sigma2"`), give some '
                'parameters values with `at=`, or give all of them values and use `arithmetic="rational"`.'
            )
        self.top = top
        self.bottom = bottom

    def _add(self, other: "Quotient") -> "Quotient":
        common = self.bottom.gcd(other.bottom)
        mine = self.bottom / common
        theirs = other.bottom / common
        top = self.top * theirs + other.top * mine
        shared = top.gcd(common)
        return Quotient(top / shared, mine * (other.bottom / shared)) if top != 0 else Quotient(top, top + 1)

    def _multiply(self, other: "Quotient") -> "Quotient":
        first = self.top.gcd(other.bottom)
        second = other.top.gcd(self.bottom)
        return Quotient((self.top / first) * (other.top / second), (self.bottom / second) * (other.bottom / first))

    def _divide(self, other: "Quotient") -> "Quotient":
        if other.top == 0:
            raise ZeroDivisionError
        return self._multiply(Quotient(other.bottom, other.top))

    def __neg__(self) -> "Quotient":
        return Quotient(-self.top, self.bottom)

    def __pow__(self, exponent: int) -> "Quotient":
        power = Quotient(self.top ** abs(exponent), self.bottom ** abs(exponent))
        return power if exponent >= 0 else 1 / power

    __add__ = __radd__ = _binary(_add)
    __mul__ = __rmul__ = _binary(_multiply)
    __sub__ = _binary(lambda a, b: a._add(-b))
    __rsub__ = _binary(lambda a, b: b._add(-a))
    __truediv__ = _binary(_divide)
    __rtruediv__ = _binary(lambda a, b: b._divide(a))
    __eq__ = _binary(lambda a, b: a.top * b.bottom == b.top * a.bottom)


class Formulas(Arithmetic):
    """Rational functions of the given SymPy symbols, or of other parts that are not looked into."""

    def __init__(self, symbols: Iterable[sympy.Expr]) -> None:
        super().__init__()
        self._symbols = sorted(symbols, key=str)
        self._ring = flint.fmpz_mpoly_ctx.get(("p", max(1, len(self._symbols))), "lex")

    def number(self, given: Number) -> Number:
        if not is_expression(given) or given.is_Rational:
            fraction = Fraction(given.p, given.q) if is_expression(given) else given
            return Quotient(self._ring.constant(fraction.numerator), self._ring.constant(fraction.denominator))
        if given in self._symbols:
            return Quotient(self._ring.gen(self._symbols.index(given)), self._ring.constant(1))
        if given.is_Add or given.is_Mul:
            return reduce(operator.add if given.is_Add else operator.mul, map(self.number, given.args))
        if given.is_Pow and given.exp.is_Integer:
            return self.number(given.base) ** int(given.exp)
        raise Irrational(given)

    def _factors(self, value: Quotient) -> tuple[sympy.Rational, list[tuple[sympy.Expr, int]]]:
        (top, above) = value.top.factor()
        (bottom, below) = value.bottom.factor()
        powers = [*above, *((factor, -power) for factor, power in below)]
        constant = sympy.Rational(int(top), int(bottom))
        return constant, [(self._polynomial(factor), int(power)) for factor, power in powers]

    def _polynomial(self, polynomial: flint.fmpz_mpoly) -> sympy.Expr:
        def term(powers: Iterable[int], coefficient: flint.fmpz) -> sympy.Expr:
            parts = (power(self._symbols[axis], int(k)) for axis, k in enumerate(powers) if k)
            return sympy.Mul(int(coefficient), *parts)

        power = cache(operator.pow)
        return self.once(polynomial.str(), lambda: sympy.Add(*(term(*pair) for pair in polynomial.terms())))

    def export(self, value: Number) -> Number:
        if is_expression(value):
            return value
        constant, factors = self._factors(value)
        product = sympy.Mul(*(factor**power for factor, power in factors))
        # SymPy would multiply a number into a lone sum.
        return sympy.Mul(constant, product, evaluate=False) if product.is_Add and constant != 1 else constant * product

    def over_root(self, top: Number, bottom: Number) -> Number:
        root = sympy.sqrt(self.export(bottom))
        return root if top is bottom else self.export(top) / root
