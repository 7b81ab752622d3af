"""The estimators that work from tallies of the steps: quantiles, and anything by batch means."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from regenmc.diagnostics.batch_means import NO_VARIATION, warning_for_quantile
from regenmc.diagnostics.start_up import check_truncation
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.batching import BatchMeans, batch_means, warm_up
from regenmc.estimators.contract import Functionals, Quantity
from regenmc.estimators.intervals import MeanError, TabulatedEstimates, tabulated_levels
from regenmc.estimators.methods import METHODS
from regenmc.estimators.order_statistics import Band, BinomialBand, Laws, RatioBand, cycle_band, quantile_estimates
from regenmc.estimators.quantities.mean import mean
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.cells import EARNED, STEPS, WEIGHT, Cells, Warmed
from regenmc.summaries.exceedances import BELOW, UP_TO, Exceedances
from regenmc.summaries.functionals import CycleFunctional, TalliedFunctional
from regenmc.summaries.hitting_times import HittingTimes
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Tally, TallyFactory
from regenmc.summaries.summary import CycleSource, RequiredSums, Summary
from regenmc.summaries.value_law import ValueLaw
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError

# A quantile inverts the mean of an indicator, and batches stand in for the standard method's cycles.
QUANTILE = Quantity(
    name="quantile",
    formula=mean,
    needs="quantile",
    options=("quantile", "target"),
    implied_by=("quantile",),
    refuses={name: "a quantile comes from whole cycles" for name in METHODS if name != "standard"},
    needs_variances=False,
)
BATCH_MEANS = replace(METHODS["standard"], name="batch-means", keeps_unbiasedness=False)


def _tallies(summary: Summary) -> list[Any]:
    assert summary.tallies is not None
    return summary.tallies.runs


def _tallied(source: CycleSource, kind: Callable[..., Tally], settings: list[Any]) -> list[Any]:
    """Go over the runs again, each with its own settings."""
    return _tallies(source.summarise(TalliedFunctional(TallyFactory(kind, tuple(settings))), RequiredSums.CYCLES))


def _laws(tallies: list[Any]) -> list[ValueLaw]:
    return [tally.law() if isinstance(tally, HittingTimes) else tally for tally in tallies]


def first_tally(spec: EstimatorSpec, source: CycleSource, functionals: Functionals) -> ValueLaw | Cells:
    """What the first pass over the first run kept."""
    return _laws(_tallies(source.summary(spec.functional(functionals), RequiredSums.CYCLES)))[0]


def _finer(source: CycleSource, kind: Callable[..., Tally], windows: list[Array]) -> list[ValueLaw]:
    return _laws(_tallied(source, kind, [(rows,) for rows in windows]))


@dataclass(frozen=True, kw_only=True)
class _TalliedSpec(EstimatorSpec):
    """Its intervals are made at once, so it needs their `confidence`."""

    confidence: float

    def requires_for_shape(self, functionals: Functionals) -> RequiredSums:
        """None: its tallies show the shape."""
        return RequiredSums(0)


@dataclass(frozen=True, kw_only=True)
class QuantileSpec(_TalliedSpec):
    """The quantile at `probability` of the reward's rate or, `of_hitting`, of the reward until the target."""

    probability: float
    of_hitting: bool

    @property
    def _kind(self) -> Callable[..., Tally]:
        return HittingTimes if self.of_hitting else ValueLaw

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """The law of the values."""
        return TalliedFunctional(TallyFactory(self._kind))

    def estimate(self, source: CycleSource, functionals: Functionals) -> TabulatedEstimates:
        """The estimate from each of the source's runs."""
        summary = source.summary(self.functional(functionals), RequiredSums.CYCLES)
        p = self.probability
        laws = Laws(_laws(_tallies(summary)), partial(_finer, source, self._kind))
        cycles = summary.cycles.tolist()
        bands: list[Band]
        if self.of_hitting:
            bands = [
                BinomialBand(p, int(law.weight.sum()), count) for law, count in zip(laws.laws, cycles, strict=True)
            ]
        else:
            tallies = _tallied(source, Exceedances, laws.at(p))
            bands = [cycle_band(p, tally, count) for tally, count in zip(tallies, cycles, strict=True)]
        runs = quantile_estimates(laws, bands, p, summary, (self.confidence, self.interval))
        remark = f"This is a quantile of the reward until the target, from {laws.laws[0].weight.sum():,.0f} hit(s)."
        return replace(runs, remarks=(remark, *runs.remarks)) if self.of_hitting else runs


def _warmed(kind: Callable[..., Tally], skipped: int, *settings: Any) -> Warmed:
    return Warmed(kind(*settings), skipped)


def _warmed_law(series: Series, skipped: int, windows: list[Any]) -> list[ValueLaw]:
    return [_tallied(series, _warmed, [(ValueLaw, skipped, *windows)])[0].tally]


def _around(estimate: float, error: MeanError, confidence: float, interval: IntervalName) -> Array:
    below, above = error.half_widths(confidence, interval) if error.standard_error else (math.nan, math.nan)
    return np.array([[estimate - below, estimate + above]])


@dataclass(frozen=True, kw_only=True)
class BatchMeansSpec(_TalliedSpec):
    """The mean of a series after its warm-up or, given a `probability`, its quantile."""

    probability: float | None

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """The sums over cells."""
        return TalliedFunctional(TallyFactory(Cells))

    def estimate(self, source: CycleSource, functionals: Functionals) -> TabulatedEstimates:
        """The estimate from the source's one run."""
        if not isinstance(source, Series):
            raise InputError('Batch means need one unbroken path; run again with `method="batch-means"`.')
        summary = source.summary(self.functional(functionals), RequiredSums.CYCLES)
        cells: Cells = _tallies(summary)[0]
        sums = cells.used()
        length = int(summary.transitions[0])
        if not np.isfinite(sums).all():
            raise InputError("The series adds up to more than floats can hold. Change its units.")
        cut = warm_up(sums[WEIGHT].sum(axis=0), sums[EARNED].sum(axis=0)) if length else None
        kept = sums[..., cut.cells if cut else 0 :]
        found = batch_means(kept[STEPS], kept[WEIGHT], kept[EARNED], source.unit)
        left_out = length - int(kept[STEPS].sum())
        late = check_truncation(cut.truncated_share, length, source.unit) if cut else None
        summary = replace(summary, transitions=summary.transitions - left_out)
        if self.probability is None:
            runs = self._mean(found, cells.centre, late, summary)
        else:
            warning = late or warning_for_quantile(found.error.warning, found.effective_size)
            runs, found = self._quantile(source, cut.cells * cells.size if cut else 0, found, warning, summary)
        counts = {"warm_up": np.array([left_out]), "batches": np.array([found.batches])}
        return replace(runs, details=runs.details | counts)

    def _mean(
        self, found: BatchMeans, centre: float, late: ReliabilityWarning | None, summary: Summary
    ) -> TabulatedEstimates:
        estimate = found.mean + centre
        error = found.error
        warning = late or error.warning
        if found.batches and error.standard_error <= abs(estimate) * 2.0**-52:
            error = error._replace(standard_error=0.0)
            warning = NO_VARIATION
        compute = partial(_around, estimate, error)
        return TabulatedEstimates(
            np.array([estimate]),
            np.array([error.standard_error or math.nan]),
            summary.cycles,
            summary.transitions,
            np.zeros(1, bool),
            interval=self.interval,
            diagnosis=Diagnosis.of_runs([warning]),
            table={level: compute(*level) for level in tabulated_levels(self.confidence)},
            compute=compute,
        )

    def _quantile(
        self, series: Series, skipped: int, plain: BatchMeans, warning: ReliabilityWarning | None, summary: Summary
    ) -> tuple[TabulatedEstimates, BatchMeans]:
        assert self.probability is not None
        finer = partial(_warmed_law, series, skipped)
        laws = Laws(finer([]), finer)
        level, shares, _ = laws.at(self.probability)[0]
        sums = _tallied(series, _warmed, [(Cells, skipped, level)])[0].tally.used()
        sides = [batch_means(sums[STEPS], sums[WEIGHT], sums[EARNED + side], series.unit) for side in (UP_TO, BELOW)]
        errors = [side.error._replace(resolution=max(side.error.resolution, plain.error.resolution)) for side in sides]
        band = RatioBand(self.probability, shares, errors, int(summary.transitions[0]), series.unit, warning)
        return quantile_estimates(laws, [band], self.probability, summary, (self.confidence, self.interval)), sides[0]
