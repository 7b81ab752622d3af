"""Quantiles and their intervals, by inverting the estimated distribution function F̂ (Iglehart 1976; Seila 1982).

F̂(y) is the long-run mean of the indicator that the value is at most y, so it has an interval like any other mean.
Suppose that this interval extends a below and b above F̂ at the estimated quantile. The interval for the quantile at p
is then [F̂⁻¹(p − b), F̂⁻¹(p + a)], which needs no density (Woodruff 1952). We call [p − b, p + a] the *band*. If F̂ jumps
at the estimate, a is measured at the top of the jump and b at its foot.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from regenmc.diagnostics.quantiles import (
    QuantileSide,
    check_concentration,
    check_cycle_count,
    check_hitting_times,
    check_sides,
)
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regenmc.estimators.intervals import Level, MeanError, RunEstimates, TabulatedEstimates, tabulated_levels
from regenmc.summaries.exceedances import BELOW, UP_TO, Exceedances
from regenmc.summaries.summary import Summary
from regenmc.summaries.value_law import ValueLaw
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError

#: The share of a mean's correction for skewness that a quantile gets. The error of F̂ is measured at the estimate,
#: which moves with that error, so the rest of the correction has been made already.
SKEWNESS_KEPT = 2 / 3
#: A band is narrow if its width is below this share of the nearer tail, min(p, 1 − p).
NARROW_BAND = 0.02
#: A run to a precision is refused if p still lies on a jump of F̂ after this many steps.
MOST_STEPS_ON_JUMP = 2**24
#: A quantile's standard error is derived from the width of this interval.
REFERENCE_LEVEL: Level = (0.95, "student")
#: The width of a normal interval at that level, in standard errors.
NORMAL_WIDTH = 2 * 1.959963984540054
#: A sum of squared influences below this share of Στ² is only rounding error.
ROUNDING_SHARE = 2.0**-80


class QuantilePoint(NamedTuple):
    """One run's distribution function at its estimated quantile."""

    quantile: float
    #: F̂ at the quantile (entry UP_TO), and just below it (entry BELOW).
    shares: Array
    #: The total time, or number of values, in the run.
    total_weight: float


class EmpiricalDistributions:
    """The distribution function F̂ of each run, held as a histogram.

    A bin may hold several values, so that memory stays bounded. When a quantile falls in such a bin, `refine` is called
    with the windows of each run that need a closer look. It goes over the runs again and returns finer histograms.
    """

    def __init__(self, histograms: list[ValueLaw], refine: Callable[[list[Array]], list[ValueLaw]]) -> None:
        self.histograms = histograms
        self.refine = refine

    def inverse(self, probabilities: Array) -> Array:
        """Evaluate F̂⁻¹ exactly, at a row of probabilities for each run. A run with no values gives NaN."""
        self._resolve(probabilities)
        quantiles = np.full(probabilities.shape, np.nan)
        for run, histogram in enumerate(self.histograms):
            if len(histogram.low):
                quantiles[run] = histogram.low[histogram.bins_at(probabilities[run])]
        return quantiles

    def quantiles(self, probability: float) -> Array:
        """Return each run's quantile at one probability."""
        return self.inverse(np.full((len(self.histograms), 1), probability))[:, 0]

    def at_quantile(self, probability: float) -> list[QuantilePoint]:
        """Return each run's quantile, with the value of F̂ on both sides of it."""
        quantiles = self.quantiles(probability)
        points = []
        for quantile, histogram in zip(quantiles, self.histograms, strict=True):
            total_weight = float(histogram.weight.sum()) or 1.0
            weights = np.empty(2)
            weights[UP_TO] = histogram.weight[histogram.low <= quantile].sum()
            weights[BELOW] = histogram.weight[histogram.low < quantile].sum()
            points.append(QuantilePoint(float(quantile), weights / total_weight, total_weight))
        return points

    def _resolve(self, probabilities: Array) -> None:
        """Refine the histograms until each of these quantiles lies in a bin that holds a single value."""
        while True:
            windows = [histogram.unopened(row) for histogram, row in zip(self.histograms, probabilities, strict=True)]
            if not any(len(windows_of_run) for windows_of_run in windows):
                return
            pairs = zip(self.histograms, self.refine(windows), strict=True)
            self.histograms = [coarse.opened(fine) for coarse, fine in pairs]


class Band(Protocol):
    """The two probabilities at which one run's F̂ is inverted, to give the ends of the quantile's interval."""

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """Return the lower and the upper probability, or NaN if there is too little data."""

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        """Return the reason not to rely on the interval, if there is one."""

    def tolerance(self) -> float:
        """Return the largest error in F̂, in either direction, for which the interval still holds the true quantile."""


class RatioBand(NamedTuple):
    """The band of an F̂ that is a ratio of sums, over cycles or over batches."""

    probability: float
    #: F̂ at the estimate (entry UP_TO), and just below it (entry BELOW).
    shares: Array
    #: The sampling errors of those two values.
    errors: Sequence[MeanError]
    #: The length of the run, and the unit in which warnings should state it.
    length: int
    unit: str
    #: A warning about the run as a whole.
    other_warning: ReliabilityWarning | None = None

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        if self.errors[UP_TO].degrees_of_freedom < 1:
            return math.nan, math.nan

        def half_widths(side: int) -> tuple[float, float]:
            error = self.errors[side]
            return error._replace(skewness=SKEWNESS_KEPT * error.skewness).half_widths(confidence, interval)

        # These are a and b of the module's docstring. If F is above F̂, the true quantile is below its estimate.
        a, _ = half_widths(UP_TO)
        _, b = half_widths(BELOW)
        return self.probability - b, self.probability + a

    def tolerance(self) -> float:
        """On each side, this is the larger of the band's half-width and the distance from p to the jump's end."""
        half_widths = np.abs(np.array(self.ends(*REFERENCE_LEVEL)) - self.probability)
        depths_in_jump = np.abs(self.shares[[BELOW, UP_TO]] - self.probability)
        return float(np.maximum(half_widths, depths_in_jump).min())

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        low, high = self.ends(confidence, interval)
        sides = []
        for side, name, end in ((UP_TO, "above", high), (BELOW, "below", low)):
            error = self.errors[side]
            sides.append(
                QuantileSide(name, end, self.shares[side], error.standard_error, error.resolution, error.warning)
            )
        return check_sides(self.probability, sides, self.length, self.unit, self.other_warning)


def cycle_band(probability: float, tally: Exceedances, cycles: int) -> RatioBand:
    """Make the band of a regenerative run, from the sums of the powers of its cycles' influences on F̂."""
    resolution = tally.squares
    errors = []
    for power_sums in tally.sums:
        squares, cubes, fourth_powers = power_sums.tolist()
        if cycles >= 2 and squares > ROUNDING_SHARE * tally.squares:
            standard_error = math.sqrt(squares * cycles / (cycles - 1))
            skewness = cubes / squares**1.5
            warning = check_concentration(fourth_powers / squares**2, cycles)
            errors.append(MeanError(standard_error, cycles - 1, skewness, resolution, warning))
        else:
            errors.append(MeanError(0.0, cycles - 1, 0.0, resolution, None))
    return RatioBand(probability, tally.shares, errors, cycles, "cycles", check_cycle_count(cycles))


class BinomialBand(NamedTuple):
    """The band of independent values, such as hitting times. The number below the true quantile is binomial."""

    probability: float
    #: The number of values.
    draws: int
    #: The number of cycles that it took to get them.
    cycles: int

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The corrected interval uses the exact binomial law, so it covers at least as often as it claims."""
        p = self.probability
        n = self.draws
        if n < 2:
            return math.nan, math.nan
        if interval == "student":
            error = MeanError(math.sqrt(p * (1 - p) / (n - 1)), n - 1, skewness=0, resolution=0, warning=None)
            below, above = error.half_widths(confidence, interval)
            return p - below, p + above
        tail = (1 - confidence) / 2
        too_few_below = _binomial_critical_value(n, p, tail)
        too_few_above = _binomial_critical_value(n, 1 - p, tail)
        return (too_few_below + 1) / n, (n - too_few_above) / n

    def tolerance(self) -> float:
        """There is no limit, because the binomial law holds however rare some of the values are."""
        return math.inf

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        ends = self.ends(confidence, interval)
        return check_hitting_times(self.probability, ends, self.draws, self.cycles, confidence)


def _binomial_critical_value(trials: int, chance: float, tail: float) -> int:
    """Return the largest k with P(Binomial(trials, chance) ≤ k) ≤ tail, or −1 if there is none."""
    from scipy.special import bdtrik

    if (1 - chance) ** trials > tail:
        return -1
    return math.floor(bdtrik(tail, trials, chance))


def quantile_estimates(
    distributions: EmpiricalDistributions, bands: Sequence[Band], probability: float, summary: Summary, level: Level
) -> TabulatedEstimates:
    """Estimate each run's quantile and its intervals, given its band.

    The standard error is the one that would make a normal interval as wide as Student's. It is 0 if the whole band lies
    inside one jump of F̂.
    """
    confidence, interval = level
    estimates = distributions.quantiles(probability)
    table = _intervals(distributions, bands, tabulated_levels(confidence))
    low, high = table[REFERENCE_LEVEL].T

    pairs = zip(distributions.histograms, bands, strict=True)
    on_jump = np.array([_is_on_jump(histogram, band, probability) for histogram, band in pairs])
    remark = (
        f"The distribution function is so near {probability:g} between two values that the quantile may be either. "
        "If it is exactly that, no run will tell."
    )
    return TabulatedEstimates(
        estimates=estimates,
        standard_errors=(high - low) / NORMAL_WIDTH,
        cycles=summary.cycles,
        transitions=summary.transitions,
        drawn=np.zeros(len(bands), bool),
        details={"tolerance": np.array([band.tolerance() for band in bands]), "on jump": on_jump},
        interval=interval,
        remarks=(remark,) if on_jump[0] else (),
        diagnosis=Diagnosis.of_runs([band.warning(confidence, interval) for band in bands]),
        table=table,
        compute=partial(_intervals_at, distributions, bands),
    )


def _intervals(distributions: EmpiricalDistributions, bands: Sequence[Band], levels: list[Level]) -> dict[Level, Array]:
    """Compute every run's interval at several levels at once, so that they share any further pass over the paths."""
    probabilities = np.array([[band.ends(*level) for level in levels] for band in bands])  # [run, level, end]
    rows = np.nan_to_num(probabilities).reshape(len(bands), -1)
    ends = distributions.inverse(rows).reshape(probabilities.shape)
    ends[np.isnan(probabilities)] = np.nan
    return {level: ends[:, position] for position, level in enumerate(levels)}


def _intervals_at(
    distributions: EmpiricalDistributions, bands: Sequence[Band], confidence: float, interval: IntervalName
) -> Array:
    level = (confidence, interval)
    return _intervals(distributions, bands, [level])[level]


def _is_on_jump(histogram: ValueLaw, band: Band, probability: float) -> bool:
    """Whether the band is narrow, and yet its ends give two neighbouring values. Then p is at the edge of a jump."""
    low, high = band.ends(*REFERENCE_LEVEL)
    is_narrow = high - low < NARROW_BAND * min(probability, 1 - probability)
    return bool(is_narrow and np.ptp(histogram.bins_at(np.array([low, high]))) == 1)


def refuse_if_on_jump(runs: RunEstimates) -> None:
    """Refuse a long run to a precision whose p is still at the edge of a jump. Its interval would never narrow."""
    if runs.details["on jump"][0] and runs.transitions[0] > MOST_STEPS_ON_JUMP:
        low, high = runs.intervals(*REFERENCE_LEVEL)[0]
        raise InputError(
            f"After {runs.transitions[0]:,} steps the quantile is still either {low:g} or {high:g}, since p lies on a "
            "jump of the distribution function, or very near one. Change `quantile=`, or give `time=`."
        )
