"""Formulas as numbers: in a model's parameters, in exact roots and logarithms, and in the moments of any cycle.

This module imports SymPy, which is slow, so it is imported only where it is needed.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import sympy
from sympy.core.evalf import PrecisionExhausted

from regentheory.chains.numbers import Number, is_expression
from regentheory.exact.formulas.fields import Field, as_fraction, check_exponent
from regentheory.exact.formulas.moments import NO_POWERS, CycleMoments
from regentheory.exact.formulas.polynomials import Budget, Powers
from regentheory.exact.formulas.tree import Node, TooLarge
from regentheory.numerics.arithmetic.symbolic import Formulas, Quotient

# The most moments, roots, logarithms and exponentials that one result may hold.
MOST_ATOMS = 160
# The most products of two terms in one computation with the moments as symbols.
MOST_GENERAL_PRODUCTS = 300_000
# A sum of roots that cancels to this many digits is taken to be 0.
CANCELLED_DIGITS = 300

#: The number of cycles.
CYCLES = sympy.Symbol("m")
#: The long-run means of the reward and of the second reward.
RATES = (sympy.Symbol("r"), sympy.Symbol("r_U"))


class Moment(sympy.Symbol):
    """The symbol for a moment of a cycle. E[Z²τ] has the name E_Z2_tau."""

    @classmethod
    def of(cls, names: Iterable[str], powers: Powers) -> "Moment":
        """Return the symbol for the mean product of the values with these names, raised to these powers."""
        factors = [name if power == 1 else f"{name}{power}" for name, power in zip(names, powers, strict=True) if power]
        return cls("_".join(["E", *factors]))

    def _latex(self, printer: object) -> str:
        factors = []
        for factor in self.name.split("_")[1:]:
            name = factor.rstrip("0123456789")
            power = factor.removeprefix(name)
            factors.append(name.replace("tau", r"\tau") + (f"^{{{power}}}" if power else ""))
        return rf"\mathrm{{E}}[{' '.join(factors)}]"


class Expressions:
    """Rational functions of some `parameters`, and of *atoms* such as √2 or E[Zτ], which are added as they are met."""

    def __init__(self, parameters: Iterable[sympy.Expr] = ()) -> None:
        # The variables of a FLINT polynomial are fixed in advance, so each atom takes one of these stand-ins.
        self._unused = [sympy.Dummy(f"atom{number}") for number in range(MOST_ATOMS)]
        self._stand_ins: dict[sympy.Expr, sympy.Dummy] = {}
        self._parameters = set(parameters)
        self._has_irrationals = False
        self.arithmetic = Formulas([*self._parameters, *self._unused])

    def number(self, given: Number) -> Number:
        """Convert a fraction or a SymPy expression."""
        if isinstance(given, Quotient):
            return given
        if not is_expression(given):
            return self.arithmetic.number(as_fraction(given))
        return _evaluate(given, self, self._atom)

    def _atom(self, atom: sympy.Expr) -> Number:
        if atom in self._parameters:
            return self.arithmetic.number(atom)
        if atom not in self._stand_ins:
            if not self._unused:
                raise TooLarge(f"its result would hold more than {MOST_ATOMS} different moments and roots")
            self._stand_ins[atom] = self._unused.pop()
            self._has_irrationals |= not atom.is_Symbol
        return self.arithmetic.number(self._stand_ins[atom])

    def irrational(self, node: Node, argument: Number) -> Number:
        """Apply the root, logarithm or exponential of a node to a number."""
        expression = self.export(argument)
        if node.operation == "power":
            # With the whole root as one atom, the same atom serves all its powers.
            root = sympy.Pow(expression, sympy.Rational(1, node.number.denominator))
            return (self.number(root) if root.is_Rational else self._atom(root)) ** node.number.numerator
        if node.operation == "exp":
            check_exponent(node, abs(complex(_at_any_point(expression).evalf(5))))
        value = sympy.log(expression) if node.operation == "log" else sympy.exp(expression)
        return self.number(value) if value.is_Rational else self._atom(value)

    def is_negative(self, value: Number) -> bool:
        """Whether a number is known to be negative."""
        return bool(self.export(value).is_negative)

    def export(self, value: Number) -> sympy.Expr:
        """Convert a number to a SymPy expression."""
        atoms = {stand_in: atom for atom, stand_in in self._stand_ins.items()}
        expression = self.arithmetic.export(value).xreplace(atoms)
        return sympy.S.Zero if self._has_irrationals and _vanishes(expression) else expression


def _cost(value: Quotient) -> int:
    """Count the terms of a quotient. A long one counts for more, because reducing it to lowest terms is slow."""
    terms = len(value.top) + len(value.bottom) - 1
    return terms + (terms * terms // 20 if len(value.bottom) > 1 else 0)


def _at_any_point(expression: sympy.Expr) -> sympy.Expr:
    """Give each symbol of an expression an arbitrary value near 1."""
    symbols = sorted(expression.free_symbols, key=str)
    return expression.xreplace({symbol: sympy.Rational(541 + k**3 % 449, 997) for k, symbol in enumerate(symbols)})


def _vanishes(expression: sympy.Expr) -> bool:
    """Whether an expression is 0 by an identity among its atoms, such as √2·√3 = √6. It is tried at one point."""
    try:
        return bool(_at_any_point(expression).evalf(5, maxn=CANCELLED_DIGITS, strict=True) == 0)
    except PrecisionExhausted:
        return True


def _evaluate(expression: sympy.Expr, field: Field, atom: Callable[[sympy.Expr], Number]) -> Number:
    """Compute a rational function in a field. `atom` gives the value of each part that is not a rational function."""
    if expression.is_Rational:
        return field.number(Fraction(expression.p, expression.q))
    if expression.is_Pow and expression.exp.is_Integer:
        return _evaluate(expression.base, field, atom) ** int(expression.exp)
    if not (expression.is_Add or expression.is_Mul):
        return atom(expression)
    first, *others = (_evaluate(argument, field, atom) for argument in expression.args)
    return sum(others, first) if expression.is_Add else math.prod(others, start=first)


class GeneralMoments(CycleMoments):
    """The moments of a cycle as symbols, so that a result holds for every regenerative process.

    If they are `centred`, they are the moments of Z, τ and W. Otherwise they are those of Y, τ and U.
    """

    field: Expressions

    def __init__(self, centred: bool) -> None:
        field = Expressions()
        self._names = ("Z", "tau", "W") if centred else ("Y", "tau", "U")
        self._powers: dict[sympy.Expr, Powers] = {}
        rates = [field.number(rate if centred else 0) for rate in RATES]
        super().__init__(field, rates, self._symbol, centred)

    def _symbol(self, powers: Powers) -> Number:
        assert powers != NO_POWERS
        symbol = Moment.of(self._names, powers)
        self._powers[symbol] = powers
        return self.field.number(symbol)

    def budget(self) -> Budget:
        return Budget(MOST_GENERAL_PRODUCTS, size_of=_cost)

    def substituted(self, expression: sympy.Expr, moments: CycleMoments) -> Number:
        """Return the value that an expression in these symbols has for the `moments` of one model."""

        def atom(part: sympy.Expr) -> Number:
            if part in self._powers:
                return moments[self._powers[part]]
            return moments.rates[RATES.index(part)] if part in RATES else moments.field.number(part)

        return _evaluate(expression, moments.field, atom)


def split_by_powers(function: sympy.Expr) -> tuple[list[sympy.Expr], sympy.Expr]:
    """Write a rational function of m as Σ c_k m^k / d(m). Return the c_k, and d, which holds no other symbol."""
    numerator, denominator = sympy.fraction(function)
    free_of_m, in_m = sympy.factor(denominator).as_independent(CYCLES, as_Add=False)
    coefficients = reversed(sympy.Poly(numerator, CYCLES).all_coeffs())
    return [coefficient / free_of_m for coefficient in coefficients], in_m


def joined_by_powers(
    coefficients: list[Number], denominator: sympy.Expr, constant: Number, digits: int | None
) -> sympy.Expr:
    """Undo `split_by_powers`, and add a constant. The numbers are exact, or else rounded to the given `digits`."""

    def converted(number: Number) -> sympy.Expr:
        if digits is None or number == 0:
            return sympy.sympify(number or 0, strict=True)
        return sympy.Float(str(number), digits)

    numbers = [converted(coefficient) for coefficient in coefficients]
    # The model may have a parameter of its own that is called m.
    has_own_m = any(symbol.name == CYCLES.name for number in numbers for symbol in number.free_symbols)
    cycles = sympy.Symbol("cycles") if has_own_m else CYCLES
    numerator = sympy.Add(*(number * cycles**power for power, number in enumerate(numbers)))
    function = numerator / denominator.xreplace({CYCLES: cycles})
    return converted(constant) + (sympy.factor(function) if digits is None else function)
