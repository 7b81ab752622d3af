"""Laplace transforms of holding times: E exp(−sH), and its complement without a subtraction."""

from collections.abc import Callable
from fractions import Fraction

from mpmath import MPContext, mpf

from regentheory.chains.holding import Law
from regentheory.chains.numbers import Number, is_expression, to_float
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.rational import Irrational

MOST_POINTS = 2**17
MOST_EXACT_STAGES = 1_000


def transform(law: Law, s: Number, digits: int | None) -> tuple[Number, Number]:
    """E exp(−sH) and 1 − E exp(−sH) as given numbers: right to `digits`, or exact if that is None."""
    if law.family == "moments":
        raise InputError("Discounting needs the whole law of a holding time, not its moments; name the law instead.")
    if digits is not None:
        return _rounded(law, s, digits)
    if law.family != "gamma" or law.parameters[0] not in range(1, MOST_EXACT_STAGES + 1):
        raise Irrational(f"The discount over a {law.family} holding time")
    stages, rate = law.parameters
    kept = (rate * Fraction(1) / (rate + s)) ** int(stages)
    return kept, 1 - kept


def _rounded(law: Law, given_s: Number, digits: int) -> tuple[Number, Number]:
    import sympy

    mp = sympy.core.evalf.mp.clone()
    mp.dps = digits + 10

    def real(value: Number) -> mpf:
        to_float(value)  # refuses a formula
        return mp.mpf(value.evalf(mp.dps)) if is_expression(value) else mp.mpf(value.numerator) / value.denominator

    # An exponential multiplies the relative error of its argument by the argument's size.
    mp.dps += sum(max(0, int(mp.log10(abs(real(value)) + 1))) for value in (given_s, *law.parameters))
    s = real(given_s)
    first = real(law.parameters[0])
    second = real(law.parameters[-1])
    if law.family == "lognormal":
        pair = _mixture(mp, lambda z: -z * z / 2 - mp.ln(2 * mp.pi) / 2, mp.ln(s) + first, second, digits)
    elif law.family == "weibull":
        pair = _mixture(mp, lambda z: z - _capped_exp(mp, z), mp.ln(s * second), 1 / first, digits)
    else:
        if law.family == "gamma":
            exponent = -first * mp.log1p(s / second)
        else:
            exponent = -s * first
            width = s * (second - first)
            if width:  # uniform
                with mp.extradps(max(0, int(-mp.log10(width)))):
                    exponent += mp.ln(-mp.expm1(-width) / width)
        pair = mp.exp(exponent), -mp.expm1(exponent)
    return sympy.Float(pair[0], mp.dps), sympy.Float(pair[1], mp.dps)


def _capped_exp(mp: MPContext, x: mpf) -> mpf:
    """exp(x), growing only linearly where exp(−exp(x)) is past the range of any arithmetic."""
    return mp.exp(x) if x < 45 else mp.exp(45) * (x - 44)


def _mixture(mp: MPContext, log_density: Callable[[mpf], mpf], shift: mpf, slope: mpf, digits: int) -> tuple[mpf, mpf]:
    """The pair for sH = exp(shift + slope·z). Only the smaller is integrated."""

    def lost(z: mpf) -> mpf:
        exponent = _capped_exp(mp, shift + slope * z)
        return log_density(z) + (mp.ln(-mp.expm1(-exponent)) if exponent < 3 * mp.dps else 0)

    if shift < 0:
        share = _integral(mp, lost, digits)
        return 1 - share, share
    share = _integral(mp, lambda z: log_density(z) - _capped_exp(mp, shift + slope * z), digits)
    return share, 1 - share


def _integral(mp: MPContext, logarithm: Callable[[mpf], mpf], digits: int) -> mpf:
    """∫ exp(logarithm) over the line, for a smooth concave logarithm. Trapezoids converge geometrically there."""
    low = mp.mpf(-1)
    high = mp.mpf(1)
    while logarithm(low) > logarithm(low / 2):
        low *= 2
    while logarithm(high) > logarithm(high / 2):
        high *= 2
    for _ in range(60):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        low, high = (left, high) if logarithm(left) < logarithm(right) else (low, right)
    top = logarithm(low)
    ends = []
    for reach in (mp.mpf(-1) / 1024, mp.mpf(1) / 1024):
        while logarithm(low + reach) > top - 2.31 * (digits + 5):
            reach *= 1.25
        ends.append(low + reach)
    points = 1
    total = mp.mpf(0)
    width = ends[1] - ends[0]
    while points < MOST_POINTS:
        added = mp.fsum(mp.exp(logarithm(ends[0] + width * (2 * k + 1) / (2 * points)) - top) for k in range(points))
        if points > 16 and abs(added - total) < total * mp.mpf(10) ** -digits:
            return (total + added) * width / (2 * points) * mp.exp(top)
        points = 2 * points
        total = total + added
    raise InputError(f"The discount over this holding time could not be integrated to {digits} digits; ask for fewer.")
