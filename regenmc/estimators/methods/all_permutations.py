"""The all-permutations method: average the standard estimator over every way to chain the excursions into one path.

The average has a closed form for additive components if the run's moves form a tree (`permutations/trees.py`).
Otherwise it is estimated from a few orders that are drawn at random (`permutations/orders.py`). As the run grows, the
estimator approaches the semi-regenerative one, so it uses that estimator's variance.
"""

from functools import cached_property
from typing import NamedTuple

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


class _DrawnOrders(NamedTuple):
    """The standard method's results on reordered paths.

    `means[monomial][order, run]` is the average over the cycles of one reordered path. `standard_variance` is the
    standard method's variance for the first component, averaged over the orders.
    """

    means: dict[Monomial, Array]
    standard_variance: Array


class AllPermutations:
    """The all-permutations moments of some runs. `drawn` marks the runs for which orders had to be drawn."""

    def __init__(self, sums: PathSums) -> None:
        required = _requires(sums.functional)
        self.summarise = sums.summary
        self.functional = sums.functional
        self.streams = sums.streams()
        self.order_count = self.streams.shape[1]
        self.summary = sums.summary(required)
        self.semi_regenerative = plug_in(sums, required)
        self.sums = self.semi_regenerative.sums
        self.drawn = np.zeros(self.sums.runs, bool)

    @cached_property
    def _trees(self) -> Trees:
        return Trees(self.sums, self.semi_regenerative.chain)

    @cached_property
    def _orders(self) -> _DrawnOrders:
        """The results on the drawn orders. This needs the excursions themselves, so it is computed only on demand."""
        kept = self.summarise(RequiredSums.EXCURSIONS).excursions()
        monomials = self.functional.monomials.terms[1:]
        first_component: Gradient = {(0,): 1.0}
        means = {monomial: np.empty((self.order_count, self.sums.runs)) for monomial in monomials}
        variance = np.zeros(self.sums.runs)
        for order, cycles in enumerate(drawn_cycles(kept, self.functional, self.summary.cycles, self.streams)):
            standard = Standard(cycles)
            for monomial in monomials:
                means[monomial][order] = standard.mean(monomial).value
            variance += standard.covariance(first_component, first_component) / self.order_count
        return _DrawnOrders(means, variance)

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Return the mean of a monomial over a cycle, averaged over the orders."""
        if not isinstance(self.functional, AdditiveFunctional):
            self.drawn[:] = True
            value = self._orders.means[monomial].mean(axis=0)
        elif len(monomial) == 1:
            # The total of an additive component is the same in every order.
            value = self.semi_regenerative.mean(monomial).value
        else:
            value = self._trees.total(monomial) / self.semi_regenerative.count
            self.drawn = ~self._trees.is_tree
            if self.drawn.any():
                value = np.where(self.drawn, self._orders.means[monomial].mean(axis=0), value)
        return DeltaMethodValue(value, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Return the covariance of the average over all orders, plus the part that comes from drawing only a few."""
        if not isinstance(self.functional, PowerFunctional):
            over_all_orders = self.semi_regenerative.covariance(first, second)
        elif has_influences(self.functional.power):
            power = int(self.functional.power)
            over_all_orders = power_variance(self.summary.excursions(), power, self.summary.cycles)
        else:
            # No formula is known for such a power. Averaging cannot raise the variance, so this is an upper bound.
            return self._orders.standard_variance
        if not self.drawn.any():
            return over_all_orders

        products = np.sum(self._deviations(first) * self._deviations(second), axis=0)
        from_drawing = products / (self.order_count * (self.order_count - 1))
        return over_all_orders + np.where(self.drawn, from_drawing, 0)

    def _deviations(self, gradient: Gradient) -> Array:
        """Return how far a linear combination of the moments is, in each drawn order, from its mean over them."""
        total = np.zeros((self.order_count, self.sums.runs))
        for monomial, slope in gradient.items():
            means = self._orders.means[monomial]
            total += slope * (means - means.mean(axis=0))
        return total

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Return the shape of the semi-regenerative estimator, which leaves out the noise from drawing orders."""
        if isinstance(self.functional, PowerFunctional):
            # The sums by pair say nothing about a power of a whole cycle's reward.
            return Shape.unknown(len(variance)), dict.fromkeys(gradient, variance)
        if self.drawn.any():
            variance = self.semi_regenerative.covariance(gradient, gradient)
        return self.semi_regenerative.shape(gradient, variance)


def _requires(functional: CycleFunctional) -> RequiredSums:
    """Ask for the excursions at once, unless the functional is additive and so may have a closed form."""
    if isinstance(functional, AdditiveFunctional):
        return RequiredSums.PAIRS
    return RequiredSums.PAIRS | RequiredSums.EXCURSIONS


METHOD = Method(name="all-permutations", moments=AllPermutations, requires=_requires, averages_orders=True)
