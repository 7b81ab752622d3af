"""The symbolic arithmetic, whose numbers are rational functions of named parameters.

They are held as quotients of FLINT polynomials, because SymPy's own fields spend minutes on greatest common divisors
once there are two parameters. Users get factored SymPy expressions.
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
    """Wrap an operation on quotients as an operator that also takes an integer, and leaves arrays to NumPy."""

    def method(self: "Quotient", other: object) -> Number:
        if isinstance(other, int):
            other = Quotient(self.bottom * 0 + other, self.bottom * 0 + 1)
        return operation(self, other) if isinstance(other, Quotient) else NotImplemented

    return method


class Quotient:
    """The rational function top/bottom, in lowest terms. The operations keep it so with the fewest large divisions."""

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
        # Only a factor that the two denominators share can cancel from the sum (Henrici's method).
        common = self.bottom.gcd(other.bottom)
        only_mine = self.bottom / common
        only_theirs = other.bottom / common
        top = self.top * only_theirs + other.top * only_mine
        if top == 0:
            return Quotient(top, top + 1)
        cancelled = top.gcd(common)
        return Quotient(top / cancelled, only_mine * (other.bottom / cancelled))

    def _multiply(self, other: "Quotient") -> "Quotient":
        # Each numerator can cancel only against the other denominator.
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
    """Rational functions of the given `symbols`. An irrational part such as √2 is treated as one more symbol."""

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
        """Factorise a quotient. Return its constant, and each factor with its power, which may be negative."""
        top_constant, top_factors = value.top.factor()
        bottom_constant, bottom_factors = value.bottom.factor()
        powers = [*top_factors, *((factor, -power) for factor, power in bottom_factors)]
        constant = sympy.Rational(int(top_constant), int(bottom_constant))
        return constant, [(self._polynomial(factor), int(power)) for factor, power in powers]

    def _polynomial(self, polynomial: flint.fmpz_mpoly) -> sympy.Expr:
        """Convert a polynomial to SymPy. That is slow, so each polynomial and each power is converted only once."""
        power = cache(operator.pow)

        def term(exponents: Iterable[int], coefficient: flint.fmpz) -> sympy.Expr:
            parts = (power(self._symbols[axis], int(k)) for axis, k in enumerate(exponents) if k)
            return sympy.Mul(int(coefficient), *parts)

        return self.once(polynomial.str(), lambda: sympy.Add(*(term(*pair) for pair in polynomial.terms())))

    def export(self, value: Number) -> Number:
        if is_expression(value):
            return value
        constant, factors = self._factors(value)
        product = sympy.Mul(*(factor**power for factor, power in factors))
        if product.is_Add and constant != 1:
            return sympy.Mul(constant, product, evaluate=False)  # SymPy would otherwise multiply out the constant.
        return constant * product

    def over_root(self, top: Number, bottom: Number) -> Number:
        root = sympy.sqrt(self.export(bottom))
        return root if top is bottom else self.export(top) / root
