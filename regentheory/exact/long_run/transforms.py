"""The Laplace transform E exp(−sH) of a holding time H, which is the discount over that time.

Each function returns a pair: the transform, and its complement 1 − E exp(−sH). The complement is computed separately,
so it keeps its digits when s is small.
"""

from collections.abc import Callable
from fractions import Fraction

from mpmath import MPContext, mpf

from regentheory.chains.holding import Law
from regentheory.chains.numbers import Number, is_expression, to_float
from regentheory.errors import InputError
from regentheory.numerics.arithmetic.rational import Irrational

# The most points in the integral over one holding law.
MOST_POINTS = 2**17
# The most stages of an Erlang law whose transform is given as an exact fraction or formula.
MOST_EXACT_STAGES = 1_000


def transform(law: Law, s: Number, digits: int | None) -> tuple[Number, Number]:
    """Return E exp(−sH) and its complement, right to `digits`. If that is None, the law must be Erlang."""
    if law.family == "moments":
        raise InputError(
            "Discounting needs the whole law of a holding time, and only its moments were given. Name the "
            "distribution instead."
        )
    if digits is not None:
        return _rounded(law, s, digits)
    if law.family != "gamma" or law.parameters[0] not in range(1, MOST_EXACT_STAGES + 1):
        raise Irrational(f"The discount over a {law.family} holding time")
    stages, rate = law.parameters
    kept = (rate * Fraction(1) / (rate + s)) ** int(stages)
    return kept, 1 - kept


def _rounded(law: Law, given_s: Number, digits: int) -> tuple[Number, Number]:
    """Return the pair as SymPy floats, which have no limit on their exponents."""
    import sympy

    mp = sympy.core.evalf.mp.clone()  # A private context leaves the user's precision in mpmath alone.
    mp.dps = digits + 10

    def real(value: Number) -> mpf:
        to_float(value)  # This refuses a formula whose parameters have no values.
        return mp.mpf(value.evalf(mp.dps)) if is_expression(value) else mp.mpf(value.numerator) / value.denominator

    # An exponential multiplies the relative error of its argument by the argument's size.
    mp.dps += sum(max(0, int(mp.log10(abs(real(value)) + 1))) for value in (given_s, *law.parameters))
    s = real(given_s)
    first = real(law.parameters[0])
    second = real(law.parameters[-1])
    if law.family == "lognormal":  # H = exp(first + second·z), where z is standard normal.
        kept, lost = _mixture(mp, lambda z: -z * z / 2 - mp.ln(2 * mp.pi) / 2, mp.ln(s) + first, second, digits)
    elif law.family == "weibull":  # H = second·exp(z/first), where z has the density exp(z − exp(z)).
        kept, lost = _mixture(mp, lambda z: z - _capped_exp(mp, z), mp.ln(s * second), 1 / first, digits)
    else:
        if law.family == "gamma":
            log_transform = -first * mp.log1p(s / second)
        else:  # H is uniform on [first, second], or is constant if the two are equal.
            log_transform = -s * first
            width = s * (second - first)
            if width != 0:
                with mp.extradps(max(0, int(-mp.log10(width)))):
                    log_transform += mp.ln(-mp.expm1(-width) / width)
        kept = mp.exp(log_transform)
        lost = -mp.expm1(log_transform)
    return sympy.Float(kept, mp.dps), sympy.Float(lost, mp.dps)


def _capped_exp(mp: MPContext, x: mpf) -> mpf:
    """Return exp(x), but continue along its tangent where exp(−exp(x)) is below the range of any arithmetic."""
    return mp.exp(x) if x < 45 else mp.exp(45) * (x - 44)


def _mixture(mp: MPContext, log_density: Callable[[mpf], mpf], shift: mpf, slope: mpf, digits: int) -> tuple[mpf, mpf]:
    """Return the pair when sH = exp(shift + slope·z), and z has this density.

    Only the member that may be small is integrated. The other is not small, so it can be found by subtracting from 1.
    """

    def log_kept(z: mpf) -> mpf:
        return log_density(z) - _capped_exp(mp, shift + slope * z)

    def log_lost(z: mpf) -> mpf:
        exponent = _capped_exp(mp, shift + slope * z)
        return log_density(z) + (mp.ln(-mp.expm1(-exponent)) if exponent < 3 * mp.dps else 0)

    if shift < 0:
        lost = _integral(mp, log_lost, digits)
        return 1 - lost, lost
    kept = _integral(mp, log_kept, digits)
    return kept, 1 - kept


def _peak(mp: MPContext, concave: Callable[[mpf], mpf]) -> mpf:
    """Return the point at which a concave function is greatest. It is bracketed, and then found by ternary search."""
    low = mp.mpf(-1)
    high = mp.mpf(1)
    while concave(low) > concave(low / 2):
        low *= 2
    while concave(high) > concave(high / 2):
        high *= 2
    for _ in range(60):
        left = (2 * low + high) / 3
        right = (low + 2 * high) / 3
        if concave(left) < concave(right):
            low = left
        else:
            high = right
    return low


def _integral(mp: MPContext, logarithm: Callable[[mpf], mpf], digits: int) -> mpf:
    """Integrate exp(logarithm(z)) over the whole line, where the logarithm is smooth and concave.

    The trapezoidal rule converges geometrically on such an integrand. Its step is halved until the sum settles.
    """
    peak = _peak(mp, logarithm)
    top = logarithm(peak)
    # On each side, go out until the integrand has fallen by a few more powers of ten than the digits need.
    ends = []
    for reach in (mp.mpf(-1) / 1024, mp.mpf(1) / 1024):
        while logarithm(peak + reach) > top - 2.31 * (digits + 5):
            reach *= 1.25
        ends.append(peak + reach)
    width = ends[1] - ends[0]

    points = 1
    total = mp.mpf(0)
    while points < MOST_POINTS:
        midpoints = (ends[0] + width * (2 * k + 1) / (2 * points) for k in range(points))
        added = mp.fsum(mp.exp(logarithm(z) - top) for z in midpoints)
        if points > 16 and abs(added - total) < total * mp.mpf(10) ** -digits:
            return (total + added) * width / (2 * points) * mp.exp(top)
        points = 2 * points
        total = total + added
    raise InputError(
        f"The discount over this holding time could not be integrated to {digits} digits. Ask for fewer digits."
    )
