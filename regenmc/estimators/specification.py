"""The protocol that every built-in estimator follows.

An estimator is a quantity together with a method. It tells the run which sums to keep, and turns those sums into
estimates. The code that simulates, reads logs, replicates and checks sees nothing of an estimator but this protocol.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from regenmc.estimators.batches import Batches
from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals
from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates
from regenmc.estimators.keywords import OptionValues
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.summary import CycleSource, RequiredSums
from regenmc.typing import IntervalName

#: The number of random orders that the all-permutations method draws, unless `draws=` is given.
DEFAULT_DRAWS = 32


@dataclass(frozen=True, kw_only=True)
class EstimatorSpec(ABC):
    """The specification of one estimator. Each subclass is a family of estimators, and is listed in `registry`."""

    quantity: BaseQuantity
    method: BaseMethod
    # These four are the options of the same names. An estimator that does not use one leaves it at its default.
    interval: IntervalName = "corrected"
    power: float | None = None
    function: object = None
    draws: int = DEFAULT_DRAWS
    #: The probability p of a quantile.
    probability: float | None = None

    #: Whether `check` judges the estimator by the coverage of its intervals, and not by how its bias falls.
    judged_by_coverage: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        """Whether this family answers for the pair, either with an estimator or with a refusal."""

    @classmethod
    @abstractmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        """Make the estimator for a pair that the family covers, or refuse options that do not suit it."""

    @abstractmethod
    def functional(self, functionals: Functionals) -> CycleFunctional:
        """What the first pass over the path adds up."""

    @abstractmethod
    def estimate(self, source: CycleSource, functionals: Functionals) -> RunEstimates:
        """Estimate from each of the source's runs. The source goes over its paths again if further sums are needed."""

    def requires(self, functionals: Functionals, has_short_runs: bool = False) -> RequiredSums:
        """The sums that the first pass must keep."""
        return RequiredSums.CYCLES

    def requires_for_shape(self, functionals: Functionals) -> RequiredSums:
        """The further sums that show the estimate's skewness. Keeping them in the first pass saves a second one."""
        return RequiredSums(0)

    def aligned(self, each_series: Sequence[Series]) -> Self:
        """Return this estimator in a form that treats several rewards of one path alike, and plans nothing."""
        return self

    def planned(self, runs: TabulatedEstimates) -> TabulatedEstimates:
        """Add how much more data a precision needs, if the estimator was given one."""
        return runs

    def refuse_endless(self, runs: RunEstimates) -> None:  # noqa: B027
        """Raise an `InputError` if these estimates show that a run to a given precision would never end."""

    def batches(self, each_series: Sequence[Series], functionals: Functionals) -> Batches:
        """Cut several rewards of one path into the same independent pieces. Every method without cycles does this."""
        raise NotImplementedError

    def further_fields(self, runs: RunEstimates) -> dict[str, Any]:
        """The fields of the first run's `Estimate` that only this estimator fills in."""
        return {}

    def notes(self, runs: RunEstimates) -> Iterator[str]:
        """Explain the first run's estimate where that is needed, for example if it has no interval."""
        return iter(runs.remarks)

    def orders(self, runs: RunEstimates) -> str | None:
        """Say which orders of the first run's excursions were averaged, if the method averages over orders."""
        return None

    def repeated_cycles(self, cycles: float) -> float:
        """How many cycles the estimator goes over one by one, beyond making the sums of a run of length `cycles`."""
        return 0

    @property
    def name(self) -> str:
        """What a check or a comparison calls the estimator."""
        return self.method.name

    @property
    def unbiased(self) -> bool:
        """Whether the estimate from a fixed number of cycles has the true mean."""
        return self.quantity.claim == "unbiased" and self.method.keeps_unbiasedness

    @property
    def subject(self) -> str:
        """What is estimated, in words. Two estimates may be compared only if they have the same subject."""
        if self.probability is not None:
            return f"{self.quantity.name} at {self.probability}"
        return self.quantity.name

    @property
    def depends_on_state(self) -> bool:
        """Whether the value that is estimated changes with the choice of return state."""
        return self.quantity.depends_on_state


@dataclass(frozen=True, kw_only=True)
class WrappingEstimator(EstimatorSpec):
    """An estimator that is built around another one. It is no family of its own, so `registry` does not list it."""

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return False

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        raise TypeError(f"{cls.__name__} is made from another estimator.")
