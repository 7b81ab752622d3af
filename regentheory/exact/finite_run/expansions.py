"""Write the powers of an estimator's error as integrals of products of a cycle's transforms.

Each error is a polynomial in sums over the m cycles, divided by powers of T = Στ. For such a divisor we use

    1/T^k = ∫ s^k exp(−sT) d(ln s)/(k − 1)!,

in which exp(−sT) is a product over the independent cycles. The mean of a product of sums then has one term for each
partition of its factors into *blocks*, where the factors in one block come from the same cycle. A block whose powers
add up to (a, b) gives ψ_ab = E[(sZ)^a (sτ)^b exp(−sτ)], and each cycle with no block gives ψ₀₀.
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
    """The term coefficient · (σ²)^sigma2_power · ∏ (Σ Z^a τ^b) / T^time_power, over the pairs (a, b) in `sums`."""

    coefficient: int
    sums: tuple[Powers, ...]
    time_power: int
    sigma2_power: int = 0


# The powers (a, b) that stand for ΣZ, Στ, ΣZτ, Στ² and ΣZ².
Z = (1, 0)
TAU = (0, 1)
Z_TAU = (1, 1)
TAU2 = (0, 2)
Z2 = (2, 0)

# The name of σ̂² itself, as opposed to its error.
UNCENTRED_SIGMA2 = "uncentred sigma2"
# The quantities that are measured in the units of σ².
SIGMA2_QUANTITIES = ("sigma2", UNCENTRED_SIGMA2)

# Each estimate less its limit. They all follow from r̂ − r = ΣZ/T and Y − r̂τ = Z − (ΣZ/T)τ.
ERRORS = {
    # ΣZ/T
    "mean": (Term(1, (Z,), 1),),
    # ΣZ/T + ΣZτ/T² − ΣZ Στ²/T³
    "low-bias-mean": (Term(1, (Z,), 1), Term(1, (Z_TAU,), 2), Term(-1, (Z, TAU2), 3)),
    # ΣZ²/T − σ²Στ/T − 2 ΣZ ΣZτ/T² + (ΣZ)² Στ²/T³. Written with Στ/T, σ² cancels at each s and not between integrals.
    "sigma2": (Term(1, (Z2,), 1), Term(-1, (TAU,), 1, 1), Term(-2, (Z, Z_TAU), 2), Term(1, (Z, Z, TAU2), 3)),
    # Where σ̂² is far below σ², its error is nearly constant, so its variance is more accurate from σ̂² itself.
    UNCENTRED_SIGMA2: (Term(1, (Z2,), 1), Term(-2, (Z, Z_TAU), 2), Term(1, (Z, Z, TAU2), 3)),
}


def _partitions(sums: tuple[Powers, ...]) -> Iterator[tuple[Powers, ...]]:
    """Yield the total powers of the blocks, for each partition of these factors."""
    if not sums:
        yield ()
        return
    (a, b), *rest = sums
    for blocks in _partitions(tuple(rest)):
        # The first factor either forms a block of its own, or joins one of the other blocks.
        yield (a, b), *blocks
        for k, (x, y) in enumerate(blocks):
            yield *blocks[:k], (a + x, b + y), *blocks[k + 1 :]


@cache
def expansion(quantity: str, order: int) -> dict[tuple[tuple[Powers, ...], int], Fraction]:
    """Expand the error to the power `order`. Return a coefficient for each sorted tuple of blocks and power of σ²."""
    coefficients: dict[tuple[tuple[Powers, ...], int], Fraction] = {}
    for terms in itertools.product(ERRORS[quantity], repeat=order):
        time_power = sum(term.time_power for term in terms)
        sigma2_power = sum(term.sigma2_power for term in terms)
        coefficient = Fraction(math.prod(term.coefficient for term in terms), math.factorial(time_power - 1))
        factors = tuple(powers for term in terms for powers in term.sums)
        counts = Counter(tuple(sorted(blocks)) for blocks in _partitions(factors))
        for blocks, count in counts.items():
            key = (blocks, sigma2_power)
            coefficients[key] = coefficients.get(key, 0) + count * coefficient
    return coefficients


def needed(quantity: str, order: int) -> list[Powers]:
    """Return the powers (a, b) of the transforms that an expansion needs. ψ₀₀ and ψ₀₁ are always among them."""
    in_blocks = {powers for blocks, _ in expansion(quantity, order) for powers in blocks}
    return sorted({(0, 0), TAU, *in_blocks})


def by_blocks(quantity: str, order: int, psi: Mapping[Powers, Decimal], s: Decimal, sigma2: Decimal) -> list[Decimal]:
    """Sum the terms of the integrand by their number k of blocks, given the transforms `psi` at s.

    Entry k does not depend on m. It is the coefficient of m(m − 1)…(m − k + 1) ψ₀₀^(m − k).
    """
    totals = [Decimal(0)] * (3 * order + 1)  # A term of an error has at most three factors.
    for (blocks, sigma2_power), coefficient in expansion(quantity, order).items():
        factors = [psi[powers] for powers in blocks] + [s * sigma2] * sigma2_power
        product = math.prod(factors, start=Decimal(1))
        totals[len(blocks)] += product * coefficient.numerator / coefficient.denominator
    if quantity in SIGMA2_QUANTITIES:
        # A term of σ̂² has one more power of Z or τ than of T, so its transforms carry one factor s too many.
        return [total / s**order for total in totals]
    return totals
