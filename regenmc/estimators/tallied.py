"""The estimators that work from tallies of the steps: quantiles, and anything by batch means."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from regenmc.estimators.batching import LEAST_VALUES, BatchMeans, batch_means, warm_up
from regenmc.estimators.contract import Functionals, Quantity
from regenmc.estimators.intervals import Doubt
from regenmc.estimators.judged import MARGIN, JudgedEstimates, Spread, levels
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

    def estimate(self, source: CycleSource, functionals: Functionals) -> JudgedEstimates:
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


def _around(estimate: float, spread: Spread, confidence: float, interval: IntervalName) -> Array:
    below, above = spread.reach(confidence, interval) if spread.error else (math.nan, math.nan)
    return np.array([[estimate - below, estimate + above]])


@dataclass(frozen=True, kw_only=True)
class BatchMeansSpec(_TalliedSpec):
    """The mean of a series after its warm-up or, given a `probability`, its quantile."""

    probability: float | None

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """The sums over cells."""
        return TalliedFunctional(TallyFactory(Cells))

    def estimate(self, source: CycleSource, functionals: Functionals) -> JudgedEstimates:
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
        reason = "The series has not settled by the middle of the run. It may have no steady state at all."
        late = Doubt(reason, 2 * MARGIN * length, source.unit) if cut and cut.late else None
        summary = replace(summary, transitions=summary.transitions - left_out)
        if self.probability is None:
            runs = self._mean(found, cells.centre, late, summary)
        else:
            # The values themselves may show a memory that their indicator is too coarse for.
            doubt = late or (found.spread.doubt if found.values < LEAST_VALUES else None)
            runs, found = self._quantile(source, cut.cells * cells.size if cut else 0, found, doubt, summary)
        counts = {"warm_up": np.array([left_out]), "batches": np.array([found.batches])}
        return replace(runs, details=runs.details | counts)

    def _mean(self, found: BatchMeans, centre: float, late: Doubt | None, summary: Summary) -> JudgedEstimates:
        estimate = found.mean + centre
        spread = found.spread
        doubt = late or spread.doubt
        if found.batches and spread.error <= abs(estimate) * 2.0**-52:
            spread = spread._replace(error=0.0)
            doubt = Doubt(
                "There is no interval: the batches do not vary, beyond rounding error. Either the series has no "
                "randomness, or what would change it has not yet happened."
            )
        again = partial(_around, estimate, spread)
        return JudgedEstimates(
            np.array([estimate]),
            np.array([spread.error or math.nan]),
            summary.cycles,
            summary.transitions,
            np.zeros(1, bool),
            interval=self.interval,
            ends={level: again(*level) for level in levels(self.confidence)},
            again=again,
            sound=np.array([doubt is None]),
            reasons=() if doubt is None else (doubt,),
        )

    def _quantile(
        self, series: Series, skipped: int, plain: BatchMeans, doubt: Doubt | None, summary: Summary
    ) -> tuple[JudgedEstimates, BatchMeans]:
        assert self.probability is not None
        finer = partial(_warmed_law, series, skipped)
        laws = Laws(finer([]), finer)
        level, shares, _ = laws.at(self.probability)[0]
        sums = _tallied(series, _warmed, [(Cells, skipped, level)])[0].tally.used()
        sides = [batch_means(sums[STEPS], sums[WEIGHT], sums[EARNED + side], series.unit) for side in (UP_TO, BELOW)]
        spreads = [side.spread._replace(grain=max(side.spread.grain, plain.spread.grain)) for side in sides]
        band = RatioBand(self.probability, shares, spreads, int(summary.transitions[0]), series.unit, doubt)
        return quantile_estimates(laws, [band], self.probability, summary, (self.confidence, self.interval)), sides[0]
