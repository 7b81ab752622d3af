"""The variance of the all-permutations estimate of EYᵖ, for a whole power p, from the influence of each excursion.

Split a cycle's reward as Y = B + Z + A, where Z is the reward of one excursion, B comes before it, and A comes after
it. Given the excursion's origin, B is independent of the rest. The binomial theorem then gives the excursion's
influence on EYᵖ as

    Σₖ C(p, k) E[Bᵖ⁻ᵏ] Dₖ,   for k from 1 to p,

where the *innovation* Dₖ is E[(Z + A)ᵏ] given the excursion, less the same mean given only its origin. All these
moments are those of the empirical chain.
"""

from math import comb

import numpy as np

from regenmc.estimators.delta_method import rounding
from regenmc.estimators.empirical_chain import Passage
from regenmc.estimators.permutations.orders import empirical_chain_of
from regenmc.summaries.summary import KeptExcursions
from regentheory.chains import Array

# The highest power that is expanded in this way. The work grows with the square of the power.
HIGHEST_SPLIT_POWER = 30


def has_influences(power: float) -> bool:
    """Return whether `power_variance` can handle this power."""
    return power in range(1, HIGHEST_SPLIT_POWER + 1)


def power_variance(kept: KeptExcursions, power: int, cycles: Array) -> Array:
    """Estimate the variance of each run's estimate, from the sum of the squares of its influences."""
    chain = empirical_chain_of(kept)
    own = kept.values[:, 0]
    passage = Passage(chain, np.ones(len(own)))

    def terms_with_own(moments: list[Array], order: int) -> Array:
        """Return E[(Z + R)^order] − E[R^order] for each excursion, given the lower `moments` of R."""
        terms = (comb(order, k) * own**k * moments[order - k] for k in range(1, order + 1))
        return sum(terms, own * 0)

    # Entry k of these lists holds E[Bᵏ] and E[Aᵏ] for each excursion. Each order is found from the lower ones.
    before = [np.ones(len(own))]
    after = [np.ones(len(own))]
    innovations = {}
    magnitudes = {}
    for order in range(1, power + 1):
        from_own = terms_with_own(after, order)
        from_node = passage.solve(chain.leaving(from_own))
        after.append(chain.ahead(from_node))
        innovations[order] = from_own + after[order] - from_node[chain.origin]
        magnitudes[order] = np.abs(from_own) + np.abs(after[order])

        up_to_node = passage.solve(chain.entering(terms_with_own(before, order)), left=True)
        before.append(up_to_node[chain.origin])

    influence = np.zeros(len(own))
    magnitude = np.zeros(len(own))
    for k in range(1, power + 1):
        coefficient = comb(power, k) * before[power - k]
        influence += coefficient * innovations[k]
        magnitude += np.abs(coefficient) * magnitudes[k]

    # A sum of squares that is no larger than its rounding error is 0.
    squares = np.bincount(kept.run, influence**2, len(cycles))
    rounding_error = rounding(cycles) ** 2 * np.bincount(kept.run, magnitude**2, len(cycles))
    return np.where(squares > rounding_error, squares, 0) / (cycles * (cycles - 1.0))
