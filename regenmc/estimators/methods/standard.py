"""The standard regenerative method: averages over independent cycles."""

from regenmc.estimators.contract import Method, PathSums
from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, check_range, sum_of_products
from regenmc.estimators.influences import has_power_sums, power_sums
from regenmc.estimators.shapes import Shape
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regenmc.summaries.summary import RequiredSums
from regentheory.chains import Array


class Standard:
    """Sample moments of the cycles of each run."""

    def __init__(self, cycles: ExcursionSums) -> None:
        self.sums, self.count = cycles, cycles.total()

    def mean(self, monomial: Monomial) -> DeltaMethodValue:
        """The average of a monomial."""
        return DeltaMethodValue(self.sums.total(monomial) / self.count, {(self, monomial): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sample covariance over the number of cycles."""
        check_range(self.sums, [*first, *second])
        left = self._centred(first)
        total = sum_of_products(self.sums, left, left if second is first else self._centred(second))
        return total / (self.count * (self.count - 1))

    def shape(self, gradient: Gradient, variance: Array) -> Shape:
        """From the sums of the influences' powers."""
        if not has_power_sums(self.sums.monomials, gradient):
            return Shape.normal(len(variance))
        return Shape.of_power_sums(self.count, *power_sums(self.sums, gradient))

    def _centred(self, gradient: Gradient) -> Gradient:
        return {
            (): -sum(slope * self.sums.total(monomial) for monomial, slope in gradient.items()) / self.count,
            **gradient,
        }


def _moments(sums: PathSums) -> Standard:
    by_cycle = sums.summary(RequiredSums.CYCLES).by_cycle
    assert by_cycle is not None
    return Standard(by_cycle)


METHOD = Method(name="standard", moments=_moments, requires=lambda functional: RequiredSums.CYCLES, states=1)
