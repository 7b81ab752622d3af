"""The permuted estimators of Calvin and Nakayama (1997, 1998), for two regeneration states v and w.

The permuted σ² is the formula of `quantities/sigma2.py` in the moments that `Permuted.total` gives. A *head* leads
from v to w, a *tail* from w to v, and a *loop* from w to w without meeting v.

They differ from the semi-regenerative ones by O(1/cycles), and so share their variance estimate.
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

DIRECT, HEAD, TAIL, LOOP = range(4)  # v to v, v to w, w to v, w to w


class _Pieces:
    """Sums over the four kinds of piece. `h` is the number of heads, or 1 where there is none and all is 0."""

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        self.pairs = pairs
        self.head_tail = head_tail
        self.kinds = 2 * (pairs.keys[:, ORIGIN] != RETURN_STATE) + (pairs.keys[:, DESTINATION] != RETURN_STATE)
        self.h = np.maximum(self.sum(HEAD), 1)

    def sum(self, kind: int, *components: int) -> Array:
        """The sum of a component, or of the plain product of two."""
        return self.pairs.by_run(self.pairs.total(components[:1], components[1:]) * (self.kinds == kind))

    def heads_with_tails(self, head: int, tail: int) -> Array:
        """Σ a_k b̄_k, where b̄_k is the mean of all tails but the one before head k."""
        product = self.sum(HEAD, head) * self.sum(TAIL, tail)
        return np.where(self.h > 1, (product - self.head_tail.around(head, tail)) / np.maximum(self.h - 1, 1), product)


class Permuted(SemiRegenerative):
    """Theorem 2 of 1998, polarised. With mean holding times the terms hold theorem 4's correction."""

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        super().__init__(pairs)
        self.pieces = _Pieces(pairs, head_tail)

    def total(self, monomial: Monomial) -> Array:
        """Equation (8)."""
        total = self.sums.by_run(self.sums.total(monomial))
        pieces = self.pieces
        h = self.pieces.h
        for a, b in [monomial, monomial[::-1]] if len(monomial) == 2 else []:
            loops = pieces.sum(LOOP, b)
            total += pieces.heads_with_tails(a, b) + (pieces.sum(HEAD, a) + pieces.sum(TAIL, a)) * loops / h
            total += (pieces.sum(LOOP, a) * loops - pieces.sum(LOOP, a, b)) / (h + 1)
        return total


class WeightedPermuted(WeightedSemiRegenerative):
    """Theorem 5 of 1998, for a weight that is 1 until a target is hit and 0 after."""

    def __init__(self, pairs: ExcursionSums, head_tail: HeadTailSums) -> None:
        super().__init__(pairs)
        self.pieces = _Pieces(pairs, head_tail)

    def value(self, monomial: Monomial) -> Array:
        """ξ̃ or γ̃."""
        (component,) = monomial
        pieces = self.pieces
        h = pieces.h
        n = pieces.sum(LOOP, ENDED)
        to_tail = np.where(n > 0, (h - 1) / np.maximum(h - 1 + n, 1), 1)
        in_loops = n / np.maximum(h - 1 + n, 1)
        if component == EARNED:
            hitting = pieces.sum(LOOP, EARNED, ENDED)
            missing = pieces.sum(LOOP, EARNED, WEIGHT)
            in_loops = hitting / np.maximum(h - 1 + n, 1) + missing / (h + n)
        onward = pieces.sum(HEAD, WEIGHT) * in_loops + to_tail * pieces.heads_with_tails(WEIGHT, component)
        return (pieces.sum(DIRECT, component) + pieces.sum(HEAD, component) + onward) / self.count


_REQUIRED = RequiredSums.PAIRS | RequiredSums.HEAD_TAIL


def _moments(sums: PathSums) -> Permuted | WeightedPermuted:
    summary = sums.summary(_REQUIRED)
    assert summary.by_pair is not None
    assert summary.head_tail is not None
    kind = WeightedPermuted if isinstance(sums.functional, WeightedFunctional) else Permuted
    return kind(summary.by_pair, summary.head_tail)


METHOD = Method(name="permuted", moments=_moments, requires=lambda functional: _REQUIRED, states=2)
