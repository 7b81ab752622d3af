"""The semi-regenerative method (Calvin, Glynn and Nakayama 1999): the exact moments of the chain that was seen.

An excursion's *influence* is how much it moves the estimate, less what was to be expected where it
began. Influences are martingale differences, so the sum of their squares estimates the variance.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, Slope, check_range, sum_of_products
from regenmc.estimators.empirical_chain import EmpiricalChain, Passage
from regenmc.estimators.shapes import Shape
from regenmc.summaries.excursions import RUN, ExcursionSums
from regenmc.summaries.functionals import ENDED, WEIGHT, AdditiveFunctional
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array


class _PlugIn:
    def __init__(self, pairs: ExcursionSums) -> None:
        self.sums, self.chain = pairs, EmpiricalChain(*pairs.keys.T)
        self.count = pairs.by_run(pairs.total() * self.chain.returns)
        self._onward: dict[Monomial, Array] = {}

    def onward(self, monomial: Monomial) -> Array:
        """The mean of a monomial from each node to the end of the cycle."""
        if monomial not in self._onward:
            self._onward[monomial] = self._solve_onward(monomial)
        return self._onward[monomial]

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sum of the products of the influences."""
        check_range(self.sums, [*first, *second])
        left = self._influence(first)
        total = sum_of_products(self.sums, left, left if second is first else self._influence(second))
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> Shape:
        """That of a cycle's influence in the chain that was seen."""
        return Shape.normal(len(variance))

    def _influence(self, gradient: Gradient) -> Gradient:
        total: dict[Monomial, Slope] = defaultdict(float)
        for moment, slope in gradient.items():
            per_row = np.broadcast_to(slope, self.sums.runs)[self.sums.keys[:, RUN]]
            for monomial, coefficient in self._terms(moment):
                total[monomial] = total[monomial] + per_row * coefficient
        return total

    def _solve_onward(self, monomial: Monomial) -> Array:
        raise NotImplementedError

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        """An excursion's influence on one moment, as coefficients on its terms."""
        raise NotImplementedError


class SemiRegenerative(_PlugIn):
    """For components that add up along the path."""

    def __init__(self, pairs: ExcursionSums) -> None:
        super().__init__(pairs)
        self._behind: dict[Monomial, Array] = {}

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Equation (12), with averages in place of the true moments."""
        return DeltaMethodValue(self.total(monomial) / self.count, {(self, monomial): 1.0})

    def total(self, monomial: Monomial) -> Array:
        """The estimate times the number of cycles."""
        return self.sums.by_run(self._source(monomial))

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.chain, self.sums.total())

    def _source(self, monomial: Monomial) -> Array:
        crossed = [(monomial[:1], monomial[1:]), (monomial[1:], monomial[:1])] if len(monomial) == 2 else []
        ahead = (self.sums.total(a) * self.chain.ahead(self.onward(b)) for a, b in crossed)
        return sum(ahead, self.sums.total(monomial))

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._passage.solve(self.chain.leaving(self._source(monomial)))

    def _so_far(self, component: Monomial) -> Array:
        """The mean of a component from the start of the cycle to each row's origin."""
        if component not in self._behind:
            self._behind[component] = self._passage.solve(self.chain.entering(self.sums.total(component)), left=True)
        return self._behind[component][self.chain.origin]

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        def gain(monomial: Monomial) -> Array:
            return self.chain.ahead(self.onward(monomial)) - self.onward(monomial)[self.chain.origin]

        terms: list[tuple[Monomial, Slope]] = [(moment, 1.0), ((), gain(moment))]
        for a, b in [(moment[:1], moment[1:]), (moment[1:], moment[:1])] if len(moment) == 2 else []:
            behind = self._so_far(b)
            terms += [(a, self.chain.ahead(self.onward(b)) + behind), ((), behind * gain(a))]
        return terms


class WeightedSemiRegenerative(_PlugIn):
    """For components that count only while a weight lasts."""

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The mean from home."""
        return DeltaMethodValue(self.value(monomial), {(self, monomial): 1.0})

    def value(self, monomial: Monomial) -> Array:
        """The estimate alone."""
        return self.chain.at_home(self.onward(monomial), self.sums.runs)

    @cached_property
    def _passage(self) -> Passage:
        return Passage(self.chain, self.sums.total((WEIGHT,)), self.sums.total((ENDED,)))

    @cached_property
    def _reach(self) -> Array:
        """The mean weight with which each row's origin is reached."""
        chain = self.chain
        return self._passage.solve(chain.is_home * self.count[chain.run], left=True)[chain.origin]

    def _solve_onward(self, monomial: Monomial) -> Array:
        return self._passage.solve(self.chain.leaving(self.sums.total(monomial)))

    def _terms(self, moment: Monomial) -> list[tuple[Monomial, Slope]]:
        onward, reach = self.onward(moment), self._reach
        return [
            (moment, reach),
            ((WEIGHT,), reach * self.chain.ahead(onward)),
            ((), -reach * onward[self.chain.origin]),
        ]


def plug_in(sums: PathSums, required: RequiredSums = RequiredSums.PAIRS) -> SemiRegenerative | WeightedSemiRegenerative:
    """The moments of the empirical chain."""
    by_pair = sums.summary(required).by_pair
    assert by_pair is not None
    is_additive = isinstance(sums.functional, AdditiveFunctional)
    return SemiRegenerative(by_pair) if is_additive else WeightedSemiRegenerative(by_pair)


# The plug-in is a ratio of averages, so it has a bias of order 1/cycles.
METHOD = Method(
    name="semi-regenerative", moments=plug_in, requires=lambda functional: RequiredSums.PAIRS, keeps_unbiasedness=False
)
