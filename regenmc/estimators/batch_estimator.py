"""The batch-means estimator of the long-run mean or of a quantile, for a series that need never regenerate.

The first pass adds the series up over short *cells* of consecutive steps. From those sums, `batching` chooses the
warm-up to leave out and the number of batches, and gives the standard error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from regenmc.diagnostics.batch_means import NO_VARIATION, warning_for_quantile
from regenmc.diagnostics.cycle_sample import path_profile
from regenmc.diagnostics.start_up import check_warm_up
from regenmc.diagnostics.warnings import ReliabilityWarning
from regenmc.estimators.batches import Batches
from regenmc.estimators.batching import FEWEST_BATCHES, BatchMeans, WarmUp, batch_means, batch_numbers, warm_up
from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals
from regenmc.estimators.intervals import RunEstimates, TabulatedEstimates, estimates_of_mean
from regenmc.estimators.keywords import OptionValues
from regenmc.estimators.order_statistics import EmpiricalDistributions, RatioBand, quantile_estimates, refuse_if_on_jump
from regenmc.estimators.quantile_estimator import probability_of
from regenmc.estimators.specification import EstimatorSpec
from regenmc.estimators.tallies import tallies_in, tally_again
from regenmc.summaries.cells import EARNED, STEPS, WEIGHT, Cells, Warmed
from regenmc.summaries.exceedances import BELOW, UP_TO
from regenmc.summaries.functionals import CycleFunctional, TalliedFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Tally, TallyFactory
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.summaries.value_law import ValueLaw
from regentheory.chains import Array
from regentheory.errors import InputError, option

BATCH_MEANS = BaseMethod(name="batch-means", keeps_unbiasedness=False, states=1, uses_cycles=False)


@dataclass(frozen=True, kw_only=True)
class BatchMeansEstimator(EstimatorSpec):
    """Estimates the mean of a series after its warm-up or, if `probability` is set, its quantile."""

    #: The level of the interval. It is computed with the estimate, because it may take a further pass over the path.
    confidence: float

    judged_by_coverage = True

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return method.name == BATCH_MEANS.name

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        probability = probability_of(quantity, options)
        if quantity.needs_regenerations or not quantity.is_built_in:
            raise InputError(f"Batch means give the mean or a quantile; {quantity.name} needs a run with cycles.")
        for name in ("target", "using", "steps", "blocks"):
            if getattr(options, name) is not None:
                raise InputError(f"{option(name)} needs cycles, and batch means have none. Leave out one of the two.")
        if options.warm_up is not None:
            raise InputError(f"Batch means choose their own warm-up. Run again without {option('warm_up')}.")
        return cls(
            quantity=quantity,
            method=method,
            interval=options.interval,
            probability=probability,
            confidence=options.confidence,
        )

    def functional(self, functionals: Functionals) -> CycleFunctional:
        return TalliedFunctional(TallyFactory(Cells))

    def cells(self, source: CycleSource, functionals: Functionals) -> Cells:
        """Return the sums over the cells of the series, from the first pass."""
        (cells,) = tallies_in(source.summary(self.functional(functionals), RequiredSums.CYCLES))
        return cells

    def estimate(self, source: CycleSource, functionals: Functionals) -> TabulatedEstimates:
        if not isinstance(source, Series):
            raise InputError('Batch means need one unbroken path; run again with `method="batch-means"`.')
        summary = source.summary(self.functional(functionals), RequiredSums.CYCLES)
        total_steps = int(summary.transitions[0])
        cells = self.cells(source, functionals)
        sums = cells.used()  # The axes are the kind of sum, the path, and the cell.
        if not np.isfinite(sums).all():
            raise InputError("The series adds up to more than floats can hold. Change its units.")

        # Leave out the warm-up, which is the same number of cells in every path.
        paths = len(cells.lengths)
        truncation = warm_up(sums[WEIGHT], sums[EARNED])
        if self.probability is not None and paths > 1:
            truncation = truncation.or_longer(self._warm_up_of_indicator(source, truncation.cells * cells.size))
        unsettled = check_warm_up(truncation.truncated_share, paths, total_steps, source.unit)
        cells_left_out = truncation.cells
        kept = sums[..., cells_left_out:]
        steps_left_out = total_steps - int(kept[STEPS].sum())
        summary = replace(summary, transitions=summary.transitions - steps_left_out)

        batched = batch_means(kept[STEPS], kept[WEIGHT], kept[EARNED], source.unit)
        if self.probability is None:
            runs = self._mean(batched, cells.centre, unsettled, summary)
            batches = batched.batches
        else:
            warning = unsettled or warning_for_quantile(batched.error.warning, batched.effective_size)
            runs, batches = self._quantile(source, cells_left_out * cells.size, batched, warning, summary)
        counts = {"warm_up": np.array([steps_left_out]), "batches": np.array([batches])}
        profile = path_profile(sums[EARNED].ravel(), sums[WEIGHT].ravel())
        return replace(runs, details=runs.details | counts, profile=profile)

    def batches(self, each_series: Sequence[Series], functionals: Functionals) -> Batches:
        """Take the longest warm-up and the longest batches that any of the rewards would have by itself."""
        each_cells = [self.cells(series, functionals) for series in each_series]
        sums = np.array([cells.used() for cells in each_cells])  # The axes are the reward, and then as in `estimate`.
        cells_left_out = max(warm_up(own[WEIGHT], own[EARNED]).cells for own in sums)
        kept = sums[..., cells_left_out:]

        unit = each_series[0].unit
        analyses = [batch_means(own[STEPS], own[WEIGHT], own[EARNED], unit) for own in kept]
        count = min((own.batches for own in analyses if own.error.standard_error), default=FEWEST_BATCHES)

        is_reached = kept[0, STEPS] > 0
        steps = kept[0, STEPS][is_reached]
        batch_of_cell = batch_numbers(steps, count)
        lengths = np.bincount(batch_of_cell, kept[0, WEIGHT][is_reached])
        steps_left_out = int(sums[0, STEPS].sum() - steps.sum())
        return Batches(
            lengths=lengths,
            earned=np.array([np.bincount(batch_of_cell, own[EARNED][is_reached]) for own in kept]),
            centres=np.array([cells.centre for cells in each_cells]),
            steps=int(steps.sum()),
            details={"warm_up": np.array([steps_left_out]), "batches": np.array([len(lengths)])},
            name="batches",
            steps_unit=unit,
        )

    def _warm_up_of_indicator(self, series: Series, warm_up_steps: int) -> WarmUp:
        """Find the warm-up of the series [value ≤ quantile]. Paths that begin at their mean still bias a quantile."""
        assert self.probability is not None
        refine = partial(_histogram_after_warm_up, series, warm_up_steps)
        (point,) = EmpiricalDistributions(refine([]), refine).at_quantile(self.probability)
        sums = _tally_after_warm_up(series, 0, Cells, point.quantile).used()
        return warm_up(sums[WEIGHT], sums[EARNED + UP_TO])

    def refuse_endless(self, runs: RunEstimates) -> None:
        if self.probability is not None:
            refuse_if_on_jump(runs)

    def _mean(
        self, batched: BatchMeans, centre: float, unsettled: ReliabilityWarning | None, summary: Summary
    ) -> TabulatedEstimates:
        estimate = batched.mean + centre
        error = batched.error
        warning = unsettled or error.warning
        # A standard error that is lost in the last bit of the estimate is only rounding error.
        if batched.batches and error.standard_error <= abs(estimate) * np.finfo(float).eps:
            error = error._replace(standard_error=0.0)
            warning = NO_VARIATION
        return estimates_of_mean(estimate, error._replace(warning=warning), summary, (self.confidence, self.interval))

    def _quantile(
        self,
        series: Series,
        warm_up_steps: int,
        of_values: BatchMeans,
        warning: ReliabilityWarning | None,
        summary: Summary,
    ) -> tuple[TabulatedEstimates, int]:
        """Return the estimate of the quantile, and the number of batches behind its interval.

        `of_values` is the analysis of the series itself. Two more passes find the quantile, and then the batch means of
        the indicators that a value lies up to it, and below it.
        """
        assert self.probability is not None
        refine = partial(_histogram_after_warm_up, series, warm_up_steps)
        distributions = EmpiricalDistributions(refine([]), refine)
        (point,) = distributions.at_quantile(self.probability)

        sums = _tally_after_warm_up(series, warm_up_steps, Cells, point.quantile).used()
        sides = [batch_means(sums[STEPS], sums[WEIGHT], sums[EARNED + side], series.unit) for side in (UP_TO, BELOW)]
        # The values may show a long memory that their indicators are too coarse to show.
        least_resolution = of_values.error.resolution
        errors = [side.error._replace(resolution=max(side.error.resolution, least_resolution)) for side in sides]

        band = RatioBand(self.probability, point.shares, errors, int(summary.transitions[0]), series.unit, warning)
        runs = quantile_estimates(distributions, [band], self.probability, summary, (self.confidence, self.interval))
        return runs, sides[UP_TO].batches


def _tally_after_warm_up(series: Series, warm_up_steps: int, kind: Callable[..., Tally], *settings: Any) -> Any:
    """Go over the series again, and give the steps after each path's warm-up to the tally `kind(*settings)`."""
    (warmed,) = tally_again(series, lambda: Warmed(kind(*settings), warm_up_steps), [()])
    return warmed.tally


def _histogram_after_warm_up(series: Series, warm_up_steps: int, windows: list[Array]) -> list[ValueLaw]:
    """Make the histogram of the series' one run: within that run's windows, or of all values if the list is empty."""
    return [_tally_after_warm_up(series, warm_up_steps, ValueLaw, *windows)]
