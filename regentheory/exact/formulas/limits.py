"""What can be told of a formula with no model at hand, by expanding it for some typical cycles."""

import math
from fractions import Fraction
from functools import lru_cache

from regentheory.chains.numbers import Number
from regentheory.exact.formulas.fields import Rationals
from regentheory.exact.formulas.moments import CycleMoments
from regentheory.exact.formulas.parsing import NAMED_FORMULAS, Formula
from regentheory.exact.formulas.polynomials import Powers
from regentheory.exact.formulas.power_sums import OtherFamily, PowerSums, divides_by_time
from regentheory.exact.formulas.series import Expansion, NoExpansion, Singular, expand
from regentheory.exact.formulas.tree import TooLarge

# The values (Y, τ, U) of some equally likely cycles. They are arbitrary, so that nothing cancels by accident.
_TYPICAL_CYCLES = ((211, 101, 53), (389, 307, 733), (1451, 613, 197), (97, 149, 419), (2003, 881, 1009))
# The values above are divided by this.
_UNIT = 337
# An arbitrary number of cycles, at which no divisor is likely to be 0.
_TYPICAL_COUNT = 1_000_003
# The digits to which roots and logarithms are computed.
_DIGITS = 30


def check_limit(formula: Formula) -> None:
    """Refuse a formula that grows with the run, as `sum(Y)` does, or that stays random."""
    if formula.text not in NAMED_FORMULAS:
        _typical_expansion(formula)


def depends_on_powers(formula: Formula) -> bool:
    """Whether the leading error of a formula involves more than the averages of Y, τ and U themselves."""
    if formula.text in NAMED_FORMULAS:
        return False
    expansion = _typical_expansion(formula)
    if expansion is None or 1 not in expansion.error.parts:
        return True
    return any(sum(variable.powers) > 1 for monomial in expansion.error.parts[1].terms for variable in monomial)


@lru_cache(maxsize=64)
def is_polynomial(formula: Formula) -> bool:
    """Whether a formula is a polynomial in the sums, with coefficients that are rational functions of m."""
    try:
        return not divides_by_time(PowerSums(_typical_moments(), _TYPICAL_COUNT).evaluate(formula.root))
    except (OtherFamily, TooLarge, ZeroDivisionError):
        return False


@lru_cache(maxsize=64)
def has_integrals(formula: Formula) -> bool:
    """Whether a formula is a polynomial over a power of Στ, or a linear combination of those and their jackknives."""
    try:
        PowerSums(_typical_moments(), _TYPICAL_COUNT).parts_of_mean(formula.root)
    except (OtherFamily, TooLarge, ZeroDivisionError):
        return False
    return True


def is_defined(formula: Formula, cycles: int) -> bool:
    """Whether a run of the given number of cycles is long enough for a formula."""
    return PowerSums(_typical_moments(), cycles).is_defined(formula.root)


@lru_cache(maxsize=64)
def _typical_expansion(formula: Formula) -> Expansion | None:
    """Expand a formula to first order, or return None if that fails for a reason other than its having no limit."""
    try:
        return expand(formula.root, _typical_moments(), highest_weight=1)
    except (NoExpansion, Singular, TooLarge):  # These concern only the typical cycles, or only the exact results.
        return None


def _typical_moments() -> CycleMoments:
    field = Rationals(_DIGITS)

    def moment(powers: Powers) -> Number:
        total = sum(math.prod(map(pow, cycle, powers)) for cycle in _TYPICAL_CYCLES)
        return field.number(Fraction(total, len(_TYPICAL_CYCLES) * _UNIT ** sum(powers)))

    return CycleMoments(field, [field.number(0)] * 2, moment, centred=False)
