"""The standard regenerative method: averages over independent cycles."""

from regenmc.estimators.delta_method import DeltaMethodValue, Gradient, check_range, sum_of_products
from regenmc.summaries.basis import Feature
from regenmc.summaries.excursions import Excursions
from regentheory.chains.numbers import Array


class Standard:
    """Sample moments of the cycles of each run."""

    def __init__(self, cycles: Excursions) -> None:
        self.sums, self.count = cycles, cycles.total()

    def mean(self, feature: Feature) -> DeltaMethodValue:
        """The average of a feature."""
        return DeltaMethodValue(self.sums.total(feature) / self.count, {(self, feature): 1.0})

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The sample covariance over the number of cycles."""
        check_range(self.sums, [*first, *second])
        left = self._centred(first)
        total = sum_of_products(self.sums, left, left if second is first else self._centred(second))
        return total / (self.count * (self.count - 1))

    def _centred(self, gradient: Gradient) -> Gradient:
        return {
            (): -sum(slope * self.sums.total(feature) for feature, slope in gradient.items()) / self.count,
            **gradient,
        }
