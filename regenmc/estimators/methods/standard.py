"""The standard regenerative method, which averages over independent cycles.

A cycle's *influence* on a linear combination of the averages is that combination of the cycle's own monomials, less
its mean. The variance, the skewness and the other features of an estimate all come from sums of powers of influences.
"""

from collections.abc import Callable

import numpy as np

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, check_range, sum_of_products
from regenmc.estimators.influences import has_power_sums, power_sums, products_with, shape_of_groups
from regenmc.estimators.shapes import LEAST_CYCLES, Shape
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array


class Standard:
    """The sample moments of each run's cycles. `groups` returns the sums by group of cycles, if they can be had."""

    def __init__(self, cycles: ExcursionSums, groups: Callable[[], Array | None] | None = None) -> None:
        self.sums = cycles
        self.count = cycles.total()
        self.groups = groups

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """Return the average of a monomial over the cycles."""
        return DeltaMethodValue(self.sums.total(monomial) / self.count, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Return the sample covariance of two linear combinations of monomials, divided by the number of cycles."""
        check_range(self.sums, [*first, *second])
        first_influence = self._influence(first)
        second_influence = first_influence if second is first else self._influence(second)
        total = sum_of_products(self.sums, first_influence, second_influence)
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Return the shape of a linear combination's distribution, and its covariance with each of its averages.

        The shape needs the third and fourth powers of the influences. They come from the run's own sums if those reach
        such high powers, and otherwise from groups of cycles.
        """
        monomials = self.sums.monomials
        divisor = self.count * (self.count - 1)

        # Scale the influences so that their squares sum to 1.
        norm = np.sqrt(variance * divisor)
        influence = self._influence({monomial: slope / norm for monomial, slope in gradient.items()})
        products = products_with(self.sums, influence, list(gradient))
        covariances = {monomial: product * (norm / divisor) for monomial, product in products.items()}

        if has_power_sums(monomials, gradient):
            shape = Shape.of_power_sums(self.count, *power_sums(self.sums, influence))
        else:
            shape = Shape.unknown(len(variance))

        # Asking for the groups may cost another pass over the paths, so it is done only if a run would use them.
        needs_groups = ~shape.is_known & (variance > 0) & (self.count >= LEAST_CYCLES)
        if needs_groups.any() and self.groups is not None:
            groups = self.groups()
            if groups is not None:
                shape = shape.or_else(shape_of_groups(groups, monomials, influence))
        return shape, covariances

    def _influence(self, gradient: Gradient) -> Gradient:
        """Return a cycle's influence, as coefficients on its monomials. The constant term subtracts the mean."""
        total = sum(slope * self.sums.total(monomial) for monomial, slope in gradient.items())
        return {(): -total / self.count, **gradient}


def _moments(sums: PathSums) -> Standard:
    summary = sums.summary(RequiredSums.CYCLES)
    assert summary.by_cycle is not None

    def groups() -> Array | None:
        if summary.groups is not None:
            return summary.groups
        return sums.summary(RequiredSums.CYCLES | RequiredSums.GROUPS).groups

    return Standard(summary.by_cycle, groups)


METHOD = Method(name="standard", moments=_moments, requires=lambda functional: RequiredSums.CYCLES, states=1)
