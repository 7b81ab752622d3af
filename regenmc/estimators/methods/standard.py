"""The standard regenerative method: averages over independent cycles."""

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
    """Sample moments of the cycles of each run. `groups` gives their sums by group, if they can be had."""

    def __init__(self, cycles: ExcursionSums, groups: Callable[[], Array | None] | None = None) -> None:
        self.sums = cycles
        self.count = cycles.total()
        self.groups = groups

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The average of a monomial."""
        return DeltaMethodValue(self.sums.total(monomial) / self.count, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sample covariance over the number of cycles."""
        check_range(self.sums, [*first, *second])
        left = self._centred(first)
        total = sum_of_products(self.sums, left, left if second is first else self._centred(second))
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """From the sums of the influences' powers where a run keeps them, and otherwise from groups of cycles."""
        pairs = self.count * (self.count - 1)
        monomials = self.sums.monomials
        size = np.sqrt(variance * pairs)
        scaled = self._centred({monomial: slope / size for monomial, slope in gradient.items()})
        products = products_with(self.sums, scaled, list(gradient))
        covariances = {monomial: product * (size / pairs) for monomial, product in products.items()}
        shape = Shape.unknown(len(variance))
        if has_power_sums(monomials, gradient):
            shape = Shape.of_power_sums(self.count, *power_sums(self.sums, scaled))
        wanted = ~shape.is_known & (variance > 0) & (self.count >= LEAST_CYCLES)
        if wanted.any() and self.groups and (groups := self.groups()) is not None:
            shape = shape.or_else(shape_of_groups(groups, monomials, scaled))
        return shape, covariances

    def _centred(self, gradient: Gradient) -> Gradient:
        return {
            (): -sum(slope * self.sums.total(monomial) for monomial, slope in gradient.items()) / self.count,
            **gradient,
        }


def _moments(sums: PathSums) -> Standard:
    summary = sums.summary(RequiredSums.CYCLES)
    assert summary.by_cycle is not None

    def groups() -> Array | None:
        return (sums.summary(RequiredSums.CYCLES | RequiredSums.GROUPS) if summary.groups is None else summary).groups

    return Standard(summary.by_cycle, groups)


METHOD = Method(name="standard", moments=_moments, requires=lambda functional: RequiredSums.CYCLES, states=1)
