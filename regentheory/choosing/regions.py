"""The ranges of a parameter in which each set of states is best.

With one parameter, each variance V_i is a rational function of it. The best set can change only at a root of some
V_i − V_j, so the lower envelope is found by cutting the positive axis at those roots and comparing the variances at one
rational point of each piece. Only the differences that involve a winner need their roots, which keeps this quick.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import flint
import sympy

# Roots are isolated to this many bits, and those that agree to the relative tolerance are taken to be the same.
_ROOT_BITS = 160
_SAME_ROOT = Fraction(1, 10**35)


class Piece(NamedTuple):
    """A range of the parameter, and the position of the formula that is least in it. `high` may be infinite."""

    low: float
    high: float
    best: int


class _RationalFunction(NamedTuple):
    numerator: flint.fmpq_poly
    denominator: flint.fmpq_poly

    def at(self, point: Fraction) -> flint.fmpq:
        exact_point = flint.fmpq(point.numerator, point.denominator)
        return self.numerator(exact_point) / self.denominator(exact_point)


def lower_envelope(
    formulas: Sequence[sympy.Expr], weights: Iterable[sympy.Expr], parameter: sympy.Symbol
) -> list[Piece]:
    """Find which formula is least at each positive value of the parameter, in rising order of the values.

    Only values at which all the chain's `weights` are positive count, so a probability p stays below 1. Of formulas
    that are identical, the first is named.
    """
    variances = [_rational_function(formula, parameter) for formula in formulas]
    constraints = [_rational_function(weight, parameter) for weight in weights]

    cuts: list[Fraction] = []
    for function in constraints:
        cuts += _positive_roots(function.numerator * function.denominator)
    # A parameter of a holding time or a reward may put a pole inside the range.
    for function in variances:
        cuts += _positive_roots(function.denominator)

    examined: set[int] = set()
    while True:
        pieces = _winners(variances, constraints, cuts)
        new_winners = {piece.best for piece in pieces} - examined
        if not new_winners:
            # No winner crosses any other formula inside a piece, so each is least all through its pieces.
            return _joined(pieces)
        for winner in new_winners:
            best = variances[winner]
            for other in variances:
                cuts += _positive_roots(best.numerator * other.denominator - other.numerator * best.denominator)
        examined |= new_winners


def _winners(
    variances: list[_RationalFunction], constraints: list[_RationalFunction], cuts: list[Fraction]
) -> list[Piece]:
    """Find the least variance at one point between each two neighbouring cuts."""
    ends = [Fraction(0)]
    for cut in sorted(cuts):
        if cut > ends[-1] * (1 + _SAME_ROOT):
            ends.append(cut)

    pieces = []
    for low, high in pairwise([*ends, None]):
        assert low is not None
        point = 2 * low + 1 if high is None else (low + high) / 2
        if all(constraint.at(point) > 0 for constraint in constraints):
            values = [variance.at(point) for variance in variances]
            pieces.append(Piece(float(low), math.inf if high is None else float(high), values.index(min(values))))
    return pieces


def _joined(pieces: list[Piece]) -> list[Piece]:
    """Join neighbouring pieces that have the same winner."""
    joined: list[Piece] = []
    for piece in pieces:
        if joined and joined[-1].best == piece.best and joined[-1].high == piece.low:
            joined[-1] = joined[-1]._replace(high=piece.high)
        else:
            joined.append(piece)
    return joined


def _rational_function(formula: sympy.Expr, parameter: sympy.Symbol) -> _RationalFunction:
    def polynomial(expression: sympy.Expr) -> flint.fmpq_poly:
        highest_first = sympy.Poly(expression, parameter, domain=sympy.QQ).all_coeffs()
        return flint.fmpq_poly([flint.fmpq(term.p, term.q) for term in reversed(highest_first)])

    numerator, denominator = sympy.sympify(formula, strict=True).as_numer_denom()
    return _RationalFunction(polynomial(numerator), polynomial(denominator))


def _positive_roots(polynomial: flint.fmpq_poly) -> list[Fraction]:
    if polynomial.degree() < 1:
        return []
    precision_before = flint.ctx.prec
    flint.ctx.prec = _ROOT_BITS
    try:
        roots = polynomial.numer().complex_roots()
    finally:
        flint.ctx.prec = precision_before

    # FLINT proves which roots are real, and gives those an imaginary part of exactly 0.
    positive = [root.real for root, _ in roots if root.imag.is_zero() and root.real > 0]
    midpoints = (root.mid().man_exp() for root in positive)
    return [int(mantissa) * Fraction(2) ** int(exponent) for mantissa, exponent in midpoints]
