"""Sums of the powers of influences, from the sums that a run keeps."""

from collections import Counter
from collections.abc import Mapping
from functools import cache
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np

from regenmc.estimators.delta_method import Gradient
from regenmc.estimators.empirical_chain import Passage
from regenmc.estimators.shapes import Shape
from regenmc.summaries.excursions import RUN, ExcursionSums
from regenmc.summaries.monomials import Monomial, Monomials
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

CANCELLED = 1e-10  # a sum of fourth powers that is this small beside its terms has few digits left
MOST_WITHIN_ROWS = 0.5  # of the variance, for the spread within rows to be taken for normal


def has_power_sums(monomials: Monomials, gradient: Gradient) -> bool:
    """Whether the sums reach the fourth power of this influence: it must be linear in the paired components."""
    return not monomials.corrected and all(
        len(term) < 2 and max(term, default=0) < monomials.paired for term in gradient
    )


def products_with(sums: ExcursionSums, gradient: Gradient, terms: list[Monomial]) -> dict[Monomial, Array]:
    """For each row, the sum of the influence times each of these terms."""
    return {term: np.asarray(sum(slope * sums.total(own, term) for own, slope in gradient.items())) for term in terms}


def power_sums(sums: ExcursionSums, gradient: Gradient) -> list[Array]:
    """Σu to Σu⁴ for each row, less any constant in u, by the multinomial theorem. NaN where digits are lost."""
    slopes = {term: slope for term, slope in gradient.items() if term}
    products = dict(slopes)
    totals = []
    for power in range(1, 5):
        total: Array | float = 0.0
        for factors, ways in _multinomial(tuple(sorted(a for (a,) in slopes)), power):
            if power > 1:
                products[factors] = products[factors[:-1]] * slopes[factors[-1:]]
            total = total + ways * products[factors] * sums.total(factors[:2], factors[2:])
        totals.append(np.asarray(total))
    size = sum(products[term * 4] * sums.total(term * 2, term * 2) for term in slopes)
    return [*totals[:3], np.where((totals[3] >= CANCELLED * size) & (size > 0), totals[3], np.nan)]


@cache
def _multinomial(components: tuple[int, ...], power: int) -> list[tuple[Monomial, int]]:
    return [
        (factors, factorial(power) // prod(map(factorial, Counter(factors).values())))
        for factors in combinations_with_replacement(components, power)
    ]


def shape_of_groups(groups: Array, monomials: Monomials, gradient: Gradient) -> Shape:
    """From `groups[run, group, term]`, for an influence that is centred, and scaled so that Σu² is 1.

    Cumulants add up over independent cycles, so the groups' influences have the same sums of them as the cycles'.
    """
    slopes = np.zeros((len(groups), len(monomials.terms)))
    for term, slope in gradient.items():
        slopes[:, monomials.terms.index(term)] = slope
    totals = np.empty((5, len(groups)))
    _sum_over_groups(groups, slopes, totals)
    cycles, pairs, second, third, fourth = totals
    together = pairs / cycles**2  # the chance that two cycles share a group
    fourth -= 3 * together / (1 + 2 * together) * second**2
    scale = (second + 1) / 2  # chance in the groups moves their squares and their higher powers together
    return Shape(
        third / (1 - 3 * together) / scale**1.5, np.maximum(fourth / scale**2, 1 / cycles), np.zeros(len(groups))
    )


@compiled
def _sum_over_groups(groups: Array, slopes: Array, totals: Array) -> None:
    """For each run: its cycles, the ordered pairs of them within a group, and Σu² to Σu⁴ over the groups."""
    for run in range(len(groups)):
        cycles = pairs = second = third = fourth = 0.0
        for group in range(groups.shape[1]):
            count = groups[run, group, 0]
            influence = 0.0
            for term in range(groups.shape[2]):
                influence += groups[run, group, term] * slopes[run, term]
            square = influence * influence
            cycles = cycles + count
            pairs = pairs + count * (count - 1)
            second = second + square
            third = third + square * influence
            fourth = fourth + square * square
        totals[0, run] = cycles
        totals[1, run] = pairs
        totals[2, run] = second
        totals[3, run] = third
        totals[4, run] = fourth


def row_powers(sums: ExcursionSums, influence: Gradient, products: Mapping[Monomial, Array]) -> list[Array]:
    """Σu to Σu⁴ over the excursions of each row, where Σu² is 1 in each run and `products` are `products_with`'s.

    Without power sums a row's spread is taken for normal, or is NaN in a run where that spread matters most.
    """
    count = sums.total()
    first = products[()]
    second = np.asarray(sum(slope * products[term] for term, slope in influence.items()))
    mean = first / count
    spread = np.maximum(second - mean * first, 0)
    cubes = 0 * spread
    fourths = 3 * spread**2 / count
    unknown = (sums.by_run(spread) > MOST_WITHIN_ROWS)[sums.keys[:, RUN]]
    if has_power_sums(sums.monomials, influence):
        own = Shape.of_power_sums(count, *power_sums(sums, influence))
        known = own.is_known & (np.abs(own.skewness) <= 1) & (np.abs(own.concentration) <= 1)
        cubes = np.where(known, own.skewness * spread**1.5, cubes)
        fourths = np.where(known, own.concentration * spread**2, fourths)
        unknown &= ~known & (spread > MOST_WITHIN_ROWS**4)
    third = cubes + mean * (3 * spread + mean * first)
    fourth = fourths + mean * (4 * cubes + mean * (6 * spread + mean * first))
    return [first, second, third, np.where(unknown, np.nan, fourth)]


def shape_of_chain(sums: ExcursionSums, passage: Passage, rows: list[Array]) -> Shape:
    """The moments of the sum of the influences over a cycle of the chain that was seen, from `row_powers`.

    What is yet to come has mean 0 from every state, so only its second and third moments need solving for. The
    curvature is what reweighting whole cycles adds to that of reweighting excursions.
    """
    chain = passage.chain
    (first, second, third, fourth) = rows

    def to_come(source: Array) -> Array:
        return chain.ahead(passage.solve(chain.leaving(np.nan_to_num(source, posinf=0, neginf=0))))

    squares = to_come(second)
    third = third + 3 * first * squares
    fourth = fourth + 6 * second * squares + 4 * first * to_come(third)
    return Shape(sums.by_run(third), sums.by_run(fourth), -2 * sums.by_run(first * squares))
