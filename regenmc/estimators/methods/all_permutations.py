"""The average over every way to chain a run's excursions into one path: in closed form, or by drawing orders."""

from functools import cached_property

import numpy as np

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.delta_method import DeltaMethodValue, Gradient
from regenmc.estimators.methods.semi_regenerative import plug_in
from regenmc.estimators.methods.standard import Standard
from regenmc.estimators.permutations.orders import drawn_cycles
from regenmc.estimators.permutations.powers import has_influences, power_variance
from regenmc.estimators.permutations.trees import Trees
from regenmc.estimators.shapes import Shape
from regenmc.summaries.functionals import AdditiveFunctional, CycleFunctional, PowerFunctional
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array


class AllPermutations:
    """The excursions themselves are asked for only if orders must be drawn. `drawn` marks the runs that needed it."""

    def __init__(self, sums: PathSums) -> None:
        self.summarise = sums.summary
        self.functional = sums.functional
        self.streams = sums.streams()
        self.summary = sums.summary(_requires(sums.functional))
        self.draws = self.streams.shape[1]
        self.limit = plug_in(sums, _requires(sums.functional))
        self.sums, self.drawn = self.limit.sums, np.zeros(self.limit.sums.runs, bool)

    @cached_property
    def _trees(self) -> Trees:
        return Trees(self.limit.sums, self.limit.chain)

    @cached_property
    def _orders(self) -> tuple[dict[Monomial, Array], Array]:
        """Each monomial's mean in each order, and the standard variance of the first component, averaged."""
        kept = self.summarise(RequiredSums.EXCURSIONS).excursions()
        terms = self.functional.monomials.terms[1:]
        first: Gradient = {(0,): 1.0}
        means = []
        variance = np.zeros(len(self.drawn))
        for cycles in map(Standard, drawn_cycles(kept, self.functional, self.summary.cycles, self.streams)):
            means.append([cycles.mean(monomial).value for monomial in terms])
            variance += cycles.covariance(first, first) / self.draws
        return dict(zip(terms, np.swapaxes(means, 0, 1), strict=True)), variance

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The average over orders."""
        if not isinstance(self.functional, AdditiveFunctional):
            self.drawn[:] = True
            value = self._orders[0][monomial].mean(axis=0)
        elif len(monomial) == 1:  # a plain sum is the same in every order
            value = self.limit.mean(monomial).value
        else:
            value = self._trees.total(monomial) / self.limit.count
            self.drawn = ~self._trees.is_tree
            if self.drawn.any():
                value = np.where(self.drawn, self._orders[0][monomial].mean(axis=0), value)
        return DeltaMethodValue(value, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """That of the average over all orders, plus what drawing only some of them adds."""
        if not isinstance(self.functional, PowerFunctional):
            total = self.limit.covariance(first, second)
        elif has_influences(self.functional.power):
            total = power_variance(self.summary.excursions(), int(self.functional.power), self.summary.cycles)
        else:
            return self._orders[1]  # an upper bound
        if not self.drawn.any():
            return total
        means = self._orders[0]
        left, right = (
            sum(slope * (means[monomial] - means[monomial].mean(axis=0)) for monomial, slope in gradient.items())
            for gradient in (first, second)
        )
        return total + np.where(self.drawn, np.sum(left * right, axis=0) / (self.draws * (self.draws - 1)), 0)

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """That of the limit over all orders. The sums by pair do not show a power's, which is a plain mean."""
        if isinstance(self.functional, PowerFunctional):
            return Shape.unknown(len(variance)), dict.fromkeys(gradient, variance)
        return self.limit.shape(gradient, self.limit.covariance(gradient, gradient) if self.drawn.any() else variance)


def _requires(functional: CycleFunctional) -> RequiredSums:
    """Only an additive functional has a closed form, which may spare keeping the excursions."""
    is_additive = isinstance(functional, AdditiveFunctional)
    return RequiredSums.PAIRS if is_additive else RequiredSums.PAIRS | RequiredSums.EXCURSIONS


METHOD = Method(name="all-permutations", moments=AllPermutations, requires=_requires)
