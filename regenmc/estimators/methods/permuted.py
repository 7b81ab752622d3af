"""The permuted estimators of Calvin and Nakayama (1997, 1998), for two regeneration states v and w.

They average the standard estimator over all the orders of the cycles from w to w. The path is cut into four kinds of
excursion: a *direct* one from v to v, a *head* from v to w, a *tail* from w to v, and a *loop* from w to w. There are h
heads, and as many tails. docs/reference/estimators.md writes the formulas out, with a for a head, b for a tail and c
for a loop.

The permuted σ² is the formula of `quantities/sigma2.py`, applied to the moments that `Permuted.total` gives.

These estimators differ from the semi-regenerative ones by O(1/cycles), so they inherit their estimate of the variance.
"""

import numpy as np

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.methods.semi_regenerative import SemiRegenerative, WeightedSemiRegenerative
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.excursions import DESTINATION, ORIGIN, ExcursionSums
from regenmc.summaries.functionals import EARNED, ENDED, WEIGHT, WeightedFunctional
from regenmc.summaries.head_tail import HeadTailSums
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array

# The kinds of excursion. Each is 2 if it leaves w, plus 1 if it enters w.
DIRECT, HEAD, TAIL, LOOP = range(4)


class _SumsByKind:
    """Each run's sums over the four kinds of excursion.

    `h` is the number of heads. It is set to 1 in a run that has none, where every sum that it divides is 0.
    """

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        self.pairs = pairs
        self.head_tail = head_tail
        leaves_w = pairs.keys[:, ORIGIN] != RETURN_STATE
        enters_w = pairs.keys[:, DESTINATION] != RETURN_STATE
        self.kinds = 2 * leaves_w + enters_w
        self.h = np.maximum(self.sum(HEAD), 1)

    def sum(self, kind: int, *components: int) -> Array:
        """Return the number of excursions of a kind, their sum of one component, or that of the product of two."""
        by_row = self.pairs.total(components[:1], components[1:])
        return self.pairs.by_run(by_row * (self.kinds == kind))

    def heads_with_tails(self, head: int, tail: int) -> Array:
        """Return Σ aₖ b̄ₖ, for one component a of the heads and one component b of the tails.

        b̄ₖ is the mean over all tails except the one before head k. If there is only one tail, it is that tail.
        """
        all_pairs = self.sum(HEAD, head) * self.sum(TAIL, tail)
        excluded_pairs = self.head_tail.around(head, tail)
        other_tails = np.maximum(self.h - 1, 1)
        return np.where(self.h > 1, (all_pairs - excluded_pairs) / other_tails, all_pairs)


class Permuted(SemiRegenerative):
    """The permuted moments of additive components (Calvin and Nakayama 1998, theorem 2).

    If holding times are replaced by their means, the sums already include the correction of their theorem 4.
    """

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        super().__init__(pairs)
        self.by_kind = _SumsByKind(pairs, head_tail)

    def total(self, monomial: Monomial) -> Array:
        """Return the estimate times the number of cycles, by the paper's equation (8).

        That equation is for a square. Taking each cross term in both orders extends it to a product of two components.
        """
        total = self.sums.by_run(self.sums.total(monomial))
        if len(monomial) < 2:
            return total

        by_kind = self.by_kind
        h = by_kind.h
        for first, second in (monomial, monomial[::-1]):
            loops = by_kind.sum(LOOP, second)
            heads_and_tails = by_kind.sum(HEAD, first) + by_kind.sum(TAIL, first)
            distinct_loop_pairs = by_kind.sum(LOOP, first) * loops - by_kind.sum(LOOP, first, second)
            total += by_kind.heads_with_tails(first, second) + heads_and_tails * loops / h
            total += distinct_loop_pairs / (h + 1)
        return total


class WeightedPermuted(WeightedSemiRegenerative):
    """The permuted reward until a target is hit (Calvin and Nakayama 1998, theorem 5).

    The weight is 1 until the hit, and 0 after it. So the paper's D is EARNED, its I is ENDED, and 1 − I is WEIGHT.
    """

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        super().__init__(pairs)
        self.by_kind = _SumsByKind(pairs, head_tail)

    def value(self, monomial: Monomial) -> Array:
        """Return the estimate ξ̃ for the component EARNED, or γ̃ for ENDED."""
        (component,) = monomial
        by_kind = self.by_kind
        h = by_kind.h
        hitting_loops = by_kind.sum(LOOP, ENDED)

        # After a head, each loop that hits the target and each of the other h − 1 tails is equally likely to be first.
        competitors = np.maximum(h - 1 + hitting_loops, 1)
        reaches_tail = np.where(hitting_loops > 0, (h - 1) / competitors, 1)
        if component == EARNED:
            earned_if_hitting = by_kind.sum(LOOP, EARNED, ENDED)
            earned_if_missing = by_kind.sum(LOOP, EARNED, WEIGHT)
            from_loops = earned_if_hitting / competitors + earned_if_missing / (h + hitting_loops)
        else:
            from_loops = hitting_loops / competitors

        # Only the heads that miss the target go on to the loops and the tails.
        missing_heads = by_kind.sum(HEAD, WEIGHT)
        after_heads = missing_heads * from_loops + reaches_tail * by_kind.heads_with_tails(WEIGHT, component)
        return (by_kind.sum(DIRECT, component) + by_kind.sum(HEAD, component) + after_heads) / self.count


_REQUIRED = RequiredSums.PAIRS | RequiredSums.HEAD_TAIL


def _moments(sums: PathSums) -> Permuted | WeightedPermuted:
    summary = sums.summary(_REQUIRED)
    assert summary.by_pair is not None
    assert summary.head_tail is not None
    if isinstance(sums.functional, WeightedFunctional):
        return WeightedPermuted(summary.by_pair, summary.head_tail)
    return Permuted(summary.by_pair, summary.head_tail)


METHOD = Method(name="permuted", moments=_moments, requires=lambda functional: _REQUIRED, states=2)
