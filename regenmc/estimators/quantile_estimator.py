"""The regenerative estimator of a quantile, of the reward's rate or of the reward until a target is hit.

This module gathers what the runs show about the distribution. `order_statistics` turns that into an interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from regenmc.diagnostics.warnings import Remark
from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals
from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates
from regenmc.estimators.keywords import OptionValues, positive
from regenmc.estimators.methods import METHODS
from regenmc.estimators.order_statistics import (
    Band,
    BinomialBand,
    EmpiricalDistributions,
    cycle_band,
    quantile_estimates,
    refuse_if_on_jump,
)
from regenmc.estimators.specification import EstimatorSpec
from regenmc.estimators.tallies import tallies_in, tally_again
from regenmc.summaries.exceedances import Exceedances
from regenmc.summaries.functionals import CycleFunctional, TalliedFunctional
from regenmc.summaries.hitting_times import HittingTimes
from regenmc.summaries.stays import Tally, TallyFactory
from regenmc.summaries.summary import CycleSource, RequiredSums
from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import Array
from regentheory.errors import InputError, counted, quoted

QUANTILE = BaseQuantity(
    name="quantile",
    needs="quantile",
    options=("quantile", "target"),
    implied_by=("quantile",),
    refuses={name: "a quantile comes from whole cycles" for name in METHODS if name != "standard"},
    needs_variances=False,
    needs_regenerations=False,
    depends_on_state=False,
)


def probability_of(quantity: BaseQuantity, options: OptionValues) -> float | None:
    """Return the probability p if the quantity is a quantile, and otherwise None."""
    if quantity.name != QUANTILE.name:
        return None
    probability = positive("quantile", options.quantile)
    if probability >= 1:
        raise InputError(f"`quantile=` is {quoted(options.quantile)}; give a number between 0 and 1, such as 0.95.")
    return probability


@dataclass(frozen=True, kw_only=True)
class QuantileEstimator(EstimatorSpec):
    """Inverts the distribution function that the whole cycles of a run give."""

    probability: float
    #: The level of the interval. It is computed with the estimate, because it may take a further pass over the path.
    confidence: float
    #: Whether the quantile is that of the reward until the target, and not that of the reward's rate.
    of_hitting: bool

    judged_by_coverage = True

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return quantity.name == QUANTILE.name and method.uses_cycles

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        probability = probability_of(quantity, options)
        assert probability is not None
        if options.target is not None and options.holding != "real":
            raise InputError("A quantile of a hitting time needs the real holding times; leave out `holding=`.")
        return cls(
            quantity=quantity,
            method=method,
            interval=options.interval,
            probability=probability,
            confidence=options.confidence,
            of_hitting=options.target is not None,
        )

    @property
    def subject(self) -> str:
        return f"hitting {super().subject}" if self.of_hitting else super().subject

    @property
    def depends_on_state(self) -> bool:
        return self.of_hitting

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return TalliedFunctional(TallyFactory(self._kind_of_tally))

    def histograms(self, source: CycleSource, functionals: Functionals) -> list[ValueLaw]:
        """Return the histogram of each run's values, from the first pass over the paths."""
        summary = source.summary(self.functional(functionals), RequiredSums.CYCLES)
        return self._as_histograms(tallies_in(summary))

    def estimate(self, source: CycleSource, functionals: Functionals) -> TabulatedEstimates:
        summary = source.summary(self.functional(functionals), RequiredSums.CYCLES)
        distributions = EmpiricalDistributions(self.histograms(source, functionals), partial(self._refine, source))
        bands = self._bands(source, distributions, summary.cycles.tolist())
        runs = quantile_estimates(distributions, bands, self.probability, summary, (self.confidence, self.interval))
        if not self.of_hitting:
            return runs
        hits = distributions.histograms[0].weight.sum()
        remark = Remark(f"This is a quantile of the reward until the target, from {counted(round(hits), 'hit')}.")
        return replace(runs, remarks=(remark, *runs.remarks))

    def refuse_endless(self, runs: RunEstimates) -> None:
        refuse_if_on_jump(runs)

    def _bands(self, source: CycleSource, distributions: EmpiricalDistributions, cycles: list[int]) -> Sequence[Band]:
        """Find the uncertainty of each run's distribution function near the quantile."""
        if self.of_hitting:
            # Successive hitting times are independent, so the number below any value is binomial.
            hits = [int(histogram.weight.sum()) for histogram in distributions.histograms]
            return [BinomialBand(self.probability, *counts) for counts in zip(hits, cycles, strict=True)]
        # A second pass measures how the time spent below the estimate varies from cycle to cycle.
        exceedances = tally_again(source, Exceedances, distributions.at_quantile(self.probability))
        return [cycle_band(self.probability, tally, count) for tally, count in zip(exceedances, cycles, strict=True)]

    def _refine(self, source: CycleSource, windows: list[Array]) -> list[ValueLaw]:
        """Go over the runs again, for finer histograms of the values that lie within each run's windows."""
        settings = [(windows_of_run,) for windows_of_run in windows]
        return self._as_histograms(tally_again(source, self._kind_of_tally, settings))

    @property
    def _kind_of_tally(self) -> Callable[..., Tally]:
        return HittingTimes if self.of_hitting else ValueLaw

    def _as_histograms(self, tallies: list[Any]) -> list[ValueLaw]:
        return [tally.law() for tally in tallies] if self.of_hitting else tallies
