"""The variance of the all-permutations estimate of EYᵖ, from the influence of each excursion."""

from math import comb

import numpy as np

from regenmc.estimators.delta_method import rounding
from regenmc.estimators.empirical_chain import Passage
from regenmc.estimators.permutations.orders import empirical_chain_of
from regenmc.summaries.summary import KeptExcursions
from regentheory.chains import Array

HIGHEST_SPLIT_POWER = 30


def has_influences(power: float) -> bool:
    """Whether `power_variance` serves this power."""
    return power in range(1, HIGHEST_SPLIT_POWER + 1)


def power_variance(kept: KeptExcursions, power: int, cycles: Array) -> Array:
    """Split a cycle's reward into what came before an excursion, the excursion's own, and what follows."""
    chain = empirical_chain_of(kept)
    own = kept.values[:, 0]
    passage = Passage(chain, np.ones(len(own)))

    def with_own(moments: list[Array], order: int) -> Array:
        """E(own + rest)^order, less the term in the rest's moment of that order."""
        return sum((comb(order, k) * own**k * moments[order - k] for k in range(1, order + 1)), own * 0)

    before = [np.ones(len(own))]
    after = [np.ones(len(own))]
    surprises = []
    sizes = []
    for order in range(1, power + 1):
        source = with_own(after, order)
        onward = passage.solve(chain.leaving(source))
        after.append(chain.ahead(onward))
        surprises.append(source + after[order] - onward[chain.origin])
        sizes.append(np.abs(source) + np.abs(after[order]))
        before.append(passage.solve(chain.entering(with_own(before, order)), left=True)[chain.origin])
    weights = [comb(power, k) * before[power - k] for k in range(1, power + 1)]
    influence = sum(weight * surprise for weight, surprise in zip(weights, surprises, strict=True))
    size = sum(np.abs(weight) * part for weight, part in zip(weights, sizes, strict=True))
    total, size = (np.bincount(kept.run, part**2, len(cycles)) for part in (influence, size))
    return np.where(total > rounding(cycles) ** 2 * size, total, 0) / (cycles * (cycles - 1.0))
