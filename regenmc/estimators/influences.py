"""Find the `Shape` of an estimate from the sums that a run keeps, without the cycles themselves.

The influence u of a cycle is a polynomial in the cycle's components, whose coefficients are the estimate's gradient.
The shape needs Σu³ and Σu⁴, and there are three ways to get them:

- `power_sums` expands them exactly, if u is linear in the components, as it is for the mean.
- `shape_of_groups` estimates them from the sums over groups of cycles, for any other u.
- `shape_of_chain` solves for them in the empirical chain, for the semi-regenerative method.

A *row* of `ExcursionSums` holds the cycles of one run, or its excursions between one pair of regeneration states.
"""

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

# If Σu⁴ is smaller than this share of the terms in its expansion, cancellation has left it too few digits.
CANCELLATION_LIMIT = 1e-10
# The influences within each row may be treated as normal if they hold at most this share of the variance.
MOST_VARIANCE_WITHIN_ROWS = 0.5


def has_power_sums(monomials: Monomials, gradient: Gradient) -> bool:
    """Whether the kept sums reach the fourth power of this influence, which must be linear in the paired components."""
    if monomials.corrected:
        return False
    return all(len(term) < 2 and max(term, default=0) < monomials.paired for term in gradient)


def products_with(sums: ExcursionSums, gradient: Gradient, terms: list[Monomial]) -> dict[Monomial, Array]:
    """For each of the `terms`, the sum in each row of the influence times that term."""
    products = {}
    for term in terms:
        parts = (slope * sums.total(own_term, term) for own_term, slope in gradient.items())
        products[term] = np.asarray(sum(parts))
    return products


def power_sums(sums: ExcursionSums, gradient: Gradient) -> list[Array]:
    """The sums Σu to Σu⁴ in each row, by the multinomial theorem. Any constant term in u is left out.

    Σu⁴ is NaN where cancellation has destroyed its digits.
    """
    slopes = {term: slope for term, slope in gradient.items() if term}
    components = tuple(sorted(component for (component,) in slopes))
    # This maps each product of components to the product of their slopes. Each power extends those of the last.
    slope_products = dict(slopes)
    totals = []
    for power in range(1, 5):
        total: Array | float = 0.0
        for factors, coefficient in _multinomial_terms(components, power):
            if power > 1:
                slope_products[factors] = slope_products[factors[:-1]] * slopes[factors[-1:]]
            total = total + coefficient * slope_products[factors] * sums.total(factors[:2], factors[2:])
        totals.append(np.asarray(total))
    first, second, third, fourth = totals

    # A term is a tuple of components, so `term * 4` is the fourth power of one component.
    size_of_terms = sum(slope_products[term * 4] * sums.total(term * 2, term * 2) for term in slopes)
    has_digits = (fourth >= CANCELLATION_LIMIT * size_of_terms) & (size_of_terms > 0)
    return [first, second, third, np.where(has_digits, fourth, np.nan)]


@cache
def _multinomial_terms(components: tuple[int, ...], power: int) -> list[tuple[Monomial, int]]:
    """Each product in the expansion of (sum of the components)^power, with its multinomial coefficient."""
    terms = []
    for factors in combinations_with_replacement(components, power):
        repetitions = prod(factorial(count) for count in Counter(factors).values())
        terms.append((factors, factorial(power) // repetitions))
    return terms


def shape_of_groups(groups: Array, monomials: Monomials, gradient: Gradient) -> Shape:
    """Estimate the shape from the sums `groups[run, group, term]`. The influence must be centred, with Σu² = 1.

    Cumulants add up over independent cycles. So the influences of the groups have the same total third and fourth
    cumulants as the influences of the cycles.
    """
    runs = len(groups)
    slopes = np.zeros((runs, len(monomials.terms)))
    for term, slope in gradient.items():
        slopes[:, monomials.terms.index(term)] = slope
    totals = np.empty((5, runs))
    _sum_over_groups(groups, slopes, totals)
    cycles, pairs, second, third, fourth = totals

    # The fourth power of a group also holds the products of squares of its cycles, which are taken out. Centring at
    # the run's own mean shrinks the third powers, which is undone.
    chance_of_same_group = pairs / cycles**2
    fourth = fourth - 3 * chance_of_same_group / (1 + 2 * chance_of_same_group) * second**2
    third = third / (1 - 3 * chance_of_same_group)

    # Chance moves the groups' squares and their higher powers together. So the powers are standardised by a variance
    # halfway between that of the groups and that of the cycles, which is 1.
    variance = (second + 1) / 2
    concentration = np.maximum(fourth / variance**2, 1 / cycles)
    return Shape(third / variance**1.5, concentration, np.zeros(runs))


@compiled
def _sum_over_groups(groups: Array, slopes: Array, totals: Array) -> None:
    """Compute the influence of each group, and add up its powers over each run.

    `groups[run, group, term]` holds the sums of the monomials, of which term 0 counts the cycles. A group's influence
    is their dot product with `slopes[run]`. The five rows of `totals[:, run]` receive the number of cycles, the
    number of ordered pairs of cycles that share a group, and the sums of the second, third and fourth powers.
    """
    for run in range(len(groups)):
        cycles = 0.0
        pairs = 0.0
        second = 0.0
        third = 0.0
        fourth = 0.0
        for group in range(groups.shape[1]):
            count = groups[run, group, 0]
            influence = 0.0
            for term in range(groups.shape[2]):
                influence += groups[run, group, term] * slopes[run, term]
            square = influence * influence
            cycles += count
            pairs += count * (count - 1)
            second += square
            third += square * influence
            fourth += square * square
        totals[0, run] = cycles
        totals[1, run] = pairs
        totals[2, run] = second
        totals[3, run] = third
        totals[4, run] = fourth


def row_powers(sums: ExcursionSums, influence: Gradient, products: Mapping[Monomial, Array]) -> list[Array]:
    """The sums Σu to Σu⁴ over the excursions of each row. Σu² must be 1 in each run.

    `products` comes from `products_with`, and gives the first two sums. Where the kept sums do not give the other
    two, the influences within a row are treated as normal. If those hold most of a run's variance, Σu⁴ is NaN instead.
    """
    count = sums.total()
    first = products[()]
    second = np.asarray(sum(slope * products[term] for term, slope in influence.items()))
    mean = first / count

    # These are the central sums within each row, at first for a normal distribution.
    squares = np.maximum(second - mean * first, 0)
    cubes = 0 * squares
    fourth_powers = 3 * squares**2 / count
    mostly_within_rows = sums.by_run(squares) > MOST_VARIANCE_WITHIN_ROWS
    unknown = mostly_within_rows[sums.keys[:, RUN]]

    if has_power_sums(sums.monomials, influence):
        exact = Shape.of_power_sums(count, *power_sums(sums, influence))
        # A value outside the possible range is the result of rounding.
        known = exact.is_known & (np.abs(exact.skewness) <= 1) & (np.abs(exact.concentration) <= 1)
        cubes = np.where(known, exact.skewness * squares**1.5, cubes)
        fourth_powers = np.where(known, exact.concentration * squares**2, fourth_powers)
        # A row with only a small share of the variance cannot change the shape of its run by much.
        unknown &= ~known & (squares > MOST_VARIANCE_WITHIN_ROWS**4)

    # The binomial theorem turns the central sums back into sums about 0.
    third = cubes + mean * (3 * squares + mean * first)
    fourth = fourth_powers + mean * (4 * cubes + mean * (6 * squares + mean * first))
    return [first, second, third, np.where(unknown, np.nan, fourth)]


def shape_of_chain(sums: ExcursionSums, passage: Passage, rows: list[Array]) -> Shape:
    """The shape of the total influence over a cycle of the empirical chain. `rows` comes from `row_powers`.

    Let u be the influence of an excursion, and R the total influence of the rest of its cycle. Expanding (u + R)³ and
    (u + R)⁴ gives the formulas below. R has mean 0 from every state, so only ER² and ER³ must be solved for. The
    curvature is what reweighting whole cycles adds to the curvature from reweighting excursions.
    """
    chain = passage.chain
    first, second, third, fourth = rows

    def rest_of_cycle(row_sums: Array) -> Array:
        """For each row, the expected total of these values over the excursions that follow it in its cycle."""
        finite_sums = np.nan_to_num(row_sums, posinf=0, neginf=0)
        return chain.ahead(passage.solve(chain.leaving(finite_sums)))

    rest_squared = rest_of_cycle(second)
    third = third + 3 * first * rest_squared
    rest_cubed = rest_of_cycle(third)
    fourth = fourth + 6 * second * rest_squared + 4 * first * rest_cubed
    curvature = -2 * sums.by_run(first * rest_squared)
    return Shape(sums.by_run(third), sums.by_run(fourth), curvature)
