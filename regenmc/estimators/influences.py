"""The shape of an estimate, from the sums that a run keeps."""

from collections import Counter
from itertools import combinations_with_replacement
from math import factorial, prod

from regenmc.estimators.delta_method import Gradient
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomials
from regentheory.chains import Array


def has_power_sums(monomials: Monomials, gradient: Gradient) -> bool:
    """Whether the sums reach the fourth power of this influence: it must be linear in the paired components."""
    return not monomials.corrected and all(len(term) == 1 and term[0] < monomials.paired for term in gradient)


def power_sums(sums: ExcursionSums, gradient: Gradient) -> list[Array]:
    """Σu to Σu⁴ for each row, by the multinomial theorem."""
    components, totals = sorted(component for (component,) in gradient), []
    for power in range(1, 5):
        total = 0 * sums.total()
        for factors in combinations_with_replacement(components, power):
            ways = factorial(power) // prod(map(factorial, Counter(factors).values()))
            total += ways * prod(gradient[a,] for a in factors) * sums.total(factors[:2], factors[2:])
        totals.append(total)
    return totals
