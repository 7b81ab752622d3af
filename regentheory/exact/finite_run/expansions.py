"""Write the powers of an estimator's error as integrals of products of a cycle's transforms.

Each error is a polynomial in sums over the m cycles, divided by powers of T = Στ. For such a divisor we use

    1/T^k = ∫ s^k exp(−sT) d(ln s)/(k − 1)!,

in which exp(−sT) is a product over the independent cycles. The mean of a product of sums then has one term for each
partition of its factors into *blocks*, where the factors in one block come from the same cycle. A block whose powers
add up to (a, b) gives ψ_ab = E[(sZ)^a (sτ)^b exp(−sτ)], and each cycle with no block gives ψ₀₀. A formula may
also use a second reward W, which adds a third power in the same way.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from regentheory.chains.numbers import Number
from regentheory.exact.formulas.moments import NO_POWERS, TAU, Z
from regentheory.exact.formulas.polynomials import Powers, partitions


class Term(NamedTuple):
    """The term coefficient · ∏ (Σ Z^a τ^b W^c) / T^time_power, over the powers (a, b, c) in `sums`."""

    coefficient: Number
    sums: tuple[Powers, ...]
    time_power: int


# The powers that stand for ΣZτ, Στ² and ΣZ².
Z_TAU = (1, 1, 0)
TAU2 = (0, 2, 0)
Z2 = (2, 0, 0)

# The name of σ̂² itself, as opposed to its error.
UNCENTRED_SIGMA2 = "uncentred sigma2"
# The quantities that are measured in the units of σ².
SIGMA2_QUANTITIES = ("sigma2", UNCENTRED_SIGMA2)


class Integrand:
    """The integrand whose integral over ln s is the mean of some `terms`, each of which divides by T at least once.

    For small s, the terms of order 1 and 1/m cancel between the transforms that are named as `delicate`. Those are then
    computed with extra care. They may be `Z_TAU` and `Z2`.
    """

    def __init__(self, terms: Iterable[Term], delicate: Collection[Powers]) -> None:
        self.delicate = delicate
        # There is a coefficient for each sorted tuple of blocks and each power of s.
        self._coefficients: dict[tuple[tuple[Powers, ...], int], Fraction] = {}
        for term in terms:
            coefficient = Fraction(term.coefficient) / math.factorial(term.time_power - 1)
            # The transforms carry one factor s for each power of Z, τ or W.
            s_power = term.time_power - sum(map(sum, term.sums))
            for blocks, count in partitions(tuple(sorted(term.sums))).items():
                self._coefficients[blocks, s_power] = self._coefficients.get((blocks, s_power), 0) + count * coefficient

    def __len__(self) -> int:
        return len(self._coefficients)

    @cached_property
    def needed(self) -> list[Powers]:
        """The powers of the transforms that the integrand needs. Those of 1 and of τ are always among them."""
        return sorted({NO_POWERS, TAU, *(powers for blocks, _ in self._coefficients for powers in blocks)})

    @cached_property
    def _terms(self) -> list[tuple[tuple[Powers, ...], int, Decimal]]:
        """The blocks, the power of s and the coefficient of each term, in the decimals in which it is first used."""
        items = self._coefficients.items()
        return [(blocks, power, Decimal(value.numerator) / value.denominator) for (blocks, power), value in items]

    def by_blocks(self, psi: Mapping[Powers, Decimal], s: Decimal) -> list[Decimal]:
        """Sum the terms by their number k of blocks, given the transforms `psi` at s.

        Entry k is the coefficient of m(m − 1)…(m − k + 1) ψ₀₀^(m − k).
        """
        totals = [Decimal(0)] * (1 + max(len(blocks) for blocks, _, _ in self._terms))
        for blocks, s_power, coefficient in self._terms:
            totals[len(blocks)] += math.prod((psi[powers] for powers in blocks), start=coefficient * s**s_power)
        return totals

    def size_at(self, length: Decimal) -> Decimal:
        """Return the rough size of the terms on a run of this length, if the rewards are at most about 1 in size."""
        return max(abs(coefficient) * length**-s_power for _, s_power, coefficient in self._terms)


def built_in_integrand(quantity: str, order: int, sigma2: Number) -> Integrand:
    """Return the integrand for a built-in estimator's error, to the power `order`.

    The errors all follow from r̂ − r = ΣZ/T and Y − r̂τ = Z − (ΣZ/T)τ.
    """
    ratio = [Term(1, (Z,), 1)]
    variance = [Term(1, (Z2,), 1), Term(-2, (Z, Z_TAU), 2), Term(1, (Z, Z, TAU2), 3)]
    error, delicate = {
        "mean": (ratio, []),
        "low-bias-mean": ([*ratio, Term(1, (Z_TAU,), 2), Term(-1, (Z, TAU2), 3)], [Z_TAU]),
        # Written as σ²Στ/T, the limit cancels at each s and not between integrals.
        "sigma2": ([*variance, Term(-Fraction(sigma2), (TAU,), 1)], [Z2]),
        # Where σ̂² is far below σ², its error is nearly constant, so its variance is more accurate from σ̂² itself.
        UNCENTRED_SIGMA2: (variance, []),
    }[quantity]
    return Integrand(map(_product, itertools.product(error, repeat=order)), delicate)


def _product(terms: tuple[Term, ...]) -> Term:
    sums = tuple(powers for term in terms for powers in term.sums)
    return Term(math.prod(term.coefficient for term in terms), sums, sum(term.time_power for term in terms))
