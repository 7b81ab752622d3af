"""Points for an integral over s > 0 of a Laplace transform: trapezoids in ln s, stretched at both ends.

Such an integrand is analytic for Re s > 0, so the error falls as exp(−π²/step).
"""

import itertools
import math
from collections.abc import Iterator
from decimal import Decimal

MARGIN = 2  # in ln s, between the integrand's features and the stretched ends


def spacing(digits: int) -> float:
    """The step in ln s that gives this many digits, for powers of s up to about the eighth."""
    return math.pi**2 / (math.log(10) * digits + 2.5 * math.log(digits) + 8)


def points(low: Decimal, high: Decimal, digits: int, shifted: bool) -> Iterator[tuple[Decimal, Decimal]]:
    """Each s, rising without end, and its weight in ln s. The integrand has its features between `low` and `high`.

    The `shifted` points lie halfway between the others, so that the two sums differ by twice their error.
    """
    step = Decimal(spacing(digits))
    origin = low.ln() - MARGIN
    end = max(high.ln() - origin, Decimal(0)) + 2 * MARGIN
    first = -math.ceil(math.log(math.log(10) * digits) / spacing(digits))
    for k in itertools.count(first):
        x = step * (2 * k + shifted) / 2
        left = (-x).exp()
        right = (x - end).exp()
        yield (origin + x - left + right).exp(), step * (1 + left + right)
