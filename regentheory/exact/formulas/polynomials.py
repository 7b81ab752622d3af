"""Sparse polynomials with coefficients of any type, and the partitions by which a product of sums is averaged."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

from regentheory.exact.formulas.tree import TooLarge

# The powers (a, b, c) of a product Z^a τ^b W^c of one cycle's values. See `moments`.
Powers = tuple[int, ...]
# A product of variables, as a sorted tuple in which a variable is repeated as often as its power says.
Monomial = tuple[Any, ...]

# The most products of two terms that one evaluation of a formula may take. That is a second or two in fractions.
MOST_PRODUCTS = 400_000
# The most sums in a product whose mean is taken. The number of partitions grows faster than exponentially.
MOST_FACTORS = 12


class Budget:
    """Counts the work on one formula, and stops it before it takes long."""

    def __init__(self, products: int = MOST_PRODUCTS, size_of: Callable[[Any], int] = lambda coefficient: 1) -> None:
        """`size_of` counts the terms of a coefficient, for coefficients that are formulas themselves."""
        self._left = products
        self.size_of = size_of

    def spend(self, products: int) -> None:
        """Account for the given number of products of two terms, before they are computed."""
        self._left -= products
        if self._left < 0:
            raise TooLarge("it has too many terms when it is multiplied out")


class Polynomial:
    """A mapping from monomials to their coefficients. The variables may be any values that can be sorted."""

    def __init__(self, terms: Iterable[tuple[Monomial, Any]], budget: Budget) -> None:
        """Add up the terms with equal monomials. Products of polynomials are charged to the `budget`."""
        self.budget = budget
        self.terms: dict[Monomial, Any] = {}
        for monomial, coefficient in terms:
            self.terms[monomial] = self.terms[monomial] + coefficient if monomial in self.terms else coefficient

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial([*self.terms.items(), *other.terms.items()], self.budget)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other.scaled(-1)

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        size_of = self.budget.size_of
        self.budget.spend(sum(map(size_of, self.terms.values())) * sum(map(size_of, other.terms.values())))
        products = (
            (tuple(sorted(left + right)), left_coefficient * right_coefficient)
            for left, left_coefficient in self.terms.items()
            for right, right_coefficient in other.terms.items()
        )
        return Polynomial(products, self.budget)

    def scaled(self, factor: Any) -> "Polynomial":
        """Return the polynomial times a constant."""
        return Polynomial(((monomial, value * factor) for monomial, value in self.terms.items()), self.budget)

    def without_zeros(self) -> "Polynomial":
        """Return the polynomial without the terms that have cancelled. Its coefficients must be exact numbers."""
        return Polynomial(((monomial, value) for monomial, value in self.terms.items() if value != 0), self.budget)


def total_powers(factors: Iterable[Powers]) -> Powers:
    """Return the powers of the product of these factors."""
    return tuple(map(sum, zip((0, 0, 0), *factors, strict=True)))


@lru_cache(maxsize=4096)
def partitions(factors: tuple[Powers, ...]) -> Mapping[tuple[Powers, ...], int]:
    """Count the partitions of these factors into blocks, by the sorted total powers of the blocks.

    A product of sums over m independent cycles has one term for each partition, in which the factors of a block come
    from one cycle. A partition into k blocks can choose its cycles in m(m − 1)…(m − k + 1) ways.
    """
    if len(factors) > MOST_FACTORS:
        raise TooLarge(f"its moments need a product of more than {MOST_FACTORS} sums")
    if not factors:
        return {(): 1}
    first = factors[0]
    counts: Counter[tuple[Powers, ...]] = Counter()
    for blocks, count in partitions(factors[1:]).items():
        # The first factor either forms a block of its own, or joins one of the other blocks.
        counts[tuple(sorted((first, *blocks)))] += count
        for position, block in enumerate(blocks):
            joined = (*blocks[:position], total_powers([first, block]), *blocks[position + 1 :])
            counts[tuple(sorted(joined))] += count
    if len(counts) > MOST_PRODUCTS // 20:
        raise TooLarge("its moments have too many terms")
    return counts
