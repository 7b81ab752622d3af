"""An estimator's error as products of sums over cycles, and the transform of such a product.

With T = Στ, 1/T^k = ∫ s^k exp(−sT) d(ln s)/(k − 1)!, and exp(−sT) splits over the independent cycles. A product of sums
then has a term for each way to part its factors among distinct cycles.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from regentheory.numerics.passages.passages import Powers


class Term(NamedTuple):
    """coefficient · (σ²)^variances · ∏ Σ Z^a τ^b / T^divisions."""

    coefficient: int
    sums: tuple[Powers, ...]
    divisions: int
    variances: int = 0


Z, TAU, Z_TAU, TAU2, Z2 = (1, 0), (0, 1), (1, 1), (0, 2), (2, 0)
UNCENTRED_SIGMA2 = "uncentred sigma2"
VARIANCES = ("sigma2", UNCENTRED_SIGMA2)
# Each estimate less its limit. σ² is written σ²·Στ/T, so that it cancels at each s and not between integrals.
ERRORS = {
    "mean": (Term(1, (Z,), 1),),
    "low-bias-mean": (Term(1, (Z,), 1), Term(1, (Z_TAU,), 2), Term(-1, (Z, TAU2), 3)),
    "sigma2": (Term(1, (Z2,), 1), Term(-1, (TAU,), 1, 1), Term(-2, (Z, Z_TAU), 2), Term(1, (Z, Z, TAU2), 3)),
    # Where σ̂² is far below σ², its error is nearly constant, and its variance is better had from σ̂² itself.
    UNCENTRED_SIGMA2: (Term(1, (Z2,), 1), Term(-2, (Z, Z_TAU), 2), Term(1, (Z, Z, TAU2), 3)),
}


def _partitions(sums: tuple[Powers, ...]) -> Iterator[tuple[Powers, ...]]:
    """For each partition of the factors, the powers that its blocks come to."""
    if not sums:
        yield ()
        return
    (a, b), *rest = sums
    for blocks in _partitions(tuple(rest)):
        yield (a, b), *blocks
        for k, (x, y) in enumerate(blocks):
            yield *blocks[:k], (a + x, b + y), *blocks[k + 1 :]


@cache
def expansion(quantity: str, order: int) -> dict[tuple[tuple[Powers, ...], int], Fraction]:
    """The error to this power: a coefficient for each set of blocks and power of σ²."""
    found: dict[tuple[tuple[Powers, ...], int], Fraction] = {}
    for terms in itertools.product(ERRORS[quantity], repeat=order):
        divisions = sum(term.divisions for term in terms)
        variances = sum(term.variances for term in terms)
        coefficient = Fraction(math.prod(term.coefficient for term in terms), math.factorial(divisions - 1))
        partitions = _partitions(tuple(powers for term in terms for powers in term.sums))
        for blocks, count in Counter(tuple(sorted(blocks)) for blocks in partitions).items():
            found[blocks, variances] = found.get((blocks, variances), 0) + count * coefficient
    return found


def needed(quantity: str, order: int) -> list[Powers]:
    """The transforms that the expansion uses."""
    return sorted({(0, 0), TAU, *(powers for blocks, _ in expansion(quantity, order) for powers in blocks)})


def by_blocks(quantity: str, order: int, psi: Mapping[Powers, Decimal], s: Decimal, sigma2: Decimal) -> list[Decimal]:
    """The integrand's coefficient of m(m − 1)…(m − k + 1) ψ₀₀^(m − k), for k = 0, 1, …"""
    totals = [Decimal(0)] * (3 * order + 1)
    for (blocks, variances), coefficient in expansion(quantity, order).items():
        product = math.prod([*(psi[powers] for powers in blocks), *[s * sigma2] * variances], start=Decimal(1))
        totals[len(blocks)] += product * coefficient.numerator / coefficient.denominator
    return [total / s**order for total in totals] if quantity in VARIANCES else totals
