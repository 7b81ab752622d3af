"""The trapezoidal rule in ln s, for integrating a Laplace transform over s > 0.

Such an integrand is analytic for Re s > 0, so the error of the rule falls as exp(−π²/step). At both ends the points
are spread out doubly exponentially, so that a few of them cover the tails.
"""

import itertools
import math
from collections.abc import Iterator
from decimal import Decimal

# The distance in ln s between the range in which the integrand changes shape and the stretched ends.
MARGIN = 2


def spacing(digits: int) -> float:
    """Return the step in ln s that gives this many digits, for powers of s up to about the eighth."""
    return math.pi**2 / (math.log(10) * digits + 2.5 * math.log(digits) + 8)


def points(low: Decimal, high: Decimal, digits: int, shifted: bool) -> Iterator[tuple[Decimal, Decimal]]:
    """Yield ever larger values of s, each with its weight in ln s. The caller decides when to stop.

    The integrand should change shape only between `low` and `high`. The `shifted` points lie halfway between the
    usual ones, so the two sums differ by twice their error.
    """
    step = Decimal(spacing(digits))
    origin = low.ln() - MARGIN
    end = max(high.ln() - origin, Decimal(0)) + 2 * MARGIN
    # At the first point, s is about 10**−digits times exp(origin).
    first = -math.ceil(math.log(math.log(10) * digits) / spacing(digits))
    for k in itertools.count(first):
        x = step * (2 * k + shifted) / 2
        left_stretch = (-x).exp()
        right_stretch = (x - end).exp()
        log_s = origin + x - left_stretch + right_stretch
        yield log_s.exp(), step * (1 + left_stretch + right_stretch)
