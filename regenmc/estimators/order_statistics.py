"""Quantiles, by inverting the estimated distribution function F̂ (Iglehart 1976; Seila 1982).

F̂(y) is the mean of the reward [value ≤ y]. If its interval at the estimate reaches a below and b above, that of the
quantile at p is [F̂⁻¹(p − b), F̂⁻¹(p + a)], which needs no density (Woodruff 1952). At a jump, a is taken from the top
of the jump and b from its foot.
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

# The error of F̂ is measured at the estimate, which moves with it, so part of a mean's correction has been made.
SKEWNESS_KEPT = 2 / 3
NARROW = 0.02  # of the nearer tail
MOST_STEPS_ON_JUMP = 2**24
_FOR_THE_ERROR: Level = (0.95, "student")
_NORMAL_WIDTH = 2 * 1.959963984540054


class Laws:
    """The law of each run's values. `finer` goes over the runs again, for the values within each one's windows."""

    def __init__(self, laws: list[ValueLaw], finer: Callable[[list[Array]], list[ValueLaw]]) -> None:
        self.laws = laws
        self.finer = finer

    def inverse(self, probabilities: Array) -> Array:
        """F̂⁻¹ at a row of probabilities for each run, or NaN for a run with no values."""
        while True:
            windows = [law.unopened(row) for law, row in zip(self.laws, probabilities, strict=True)]
            if not any(map(len, windows)):
                break
            self.laws = [law.opened(finer) for law, finer in zip(self.laws, self.finer(windows), strict=True)]
        rows = zip(self.laws, probabilities, strict=True)
        return np.array([law.low[law.bins_at(row)] if len(law.low) else row * np.nan for law, row in rows])

    def at(self, probability: float) -> list[tuple[float, Array, float]]:
        """For each run: the quantile, F̂ at it and just below it, and the total weight."""
        found = []
        for (level,), law in zip(self.inverse(np.full((len(self.laws), 1), probability)), self.laws, strict=True):
            total = float(law.weight.sum()) or 1.0
            shares = np.empty(2)
            shares[UP_TO] = law.weight[law.low <= level].sum()
            shares[BELOW] = law.weight[law.low < level].sum()
            found.append((float(level), shares / total, total))
        return found


class Band(Protocol):
    """The probabilities at which one run's F̂ is inverted for the ends of its interval."""

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper one, or NaN if there is too little data."""

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        """What speaks against that interval."""

    def tolerance(self) -> float:
        """How far F̂ may be off, on the nearer side, and the interval still hold."""


class RatioBand(NamedTuple):
    """From the `errors` of F̂ on each side of the estimate, where it has these `shares`, in a `length` of `unit`."""

    probability: float
    shares: Array
    errors: Sequence[MeanError]
    length: int
    unit: str
    other_warning: ReliabilityWarning | None = None

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper probability."""
        if self.errors[UP_TO].degrees_of_freedom < 1:
            return math.nan, math.nan
        half_widths = [
            error._replace(skewness=SKEWNESS_KEPT * error.skewness).half_widths(confidence, interval)
            for error in self.errors
        ]
        return self.probability - half_widths[BELOW][1], self.probability + half_widths[UP_TO][0]

    def tolerance(self) -> float:
        """The reach of the interval, or the depth of p inside a jump."""
        half_widths = np.abs(np.array(self.ends(*_FOR_THE_ERROR)) - self.probability)
        return float(np.maximum(half_widths, np.abs(self.shares[[BELOW, UP_TO]] - self.probability)).min())

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        """Each side must be soundly measured, or else far from mattering."""
        low, high = self.ends(confidence, interval)
        sides = []
        for side, name, end in ((UP_TO, "above", high), (BELOW, "below", low)):
            error = self.errors[side]
            sides.append(
                QuantileSide(name, end, self.shares[side], error.standard_error, error.resolution, error.warning)
            )
        return check_sides(self.probability, sides, self.length, self.unit, self.other_warning)


def cycle_band(probability: float, tally: Exceedances, cycles: int) -> RatioBand:
    """F̂ is a ratio of sums over independent cycles."""
    errors = []
    for sums in tally.sums:
        squares, cubes, fourths = sums.tolist()
        if cycles < 2 or not squares > 2.0**-80 * tally.squares:  # no more than rounding
            errors.append(MeanError(0.0, cycles - 1, 0.0, tally.squares, None))
            continue
        warning = check_concentration(fourths / squares**2, cycles)
        error = math.sqrt(squares * cycles / (cycles - 1))
        errors.append(MeanError(error, cycles - 1, cubes / squares**1.5, tally.squares, warning))
    return RatioBand(probability, tally.shares, errors, cycles, "cycles", check_cycle_count(cycles))


class BinomialBand(NamedTuple):
    """For independent `draws`, from so many `cycles`. The number below the true quantile is binomial."""

    probability: float
    draws: int
    cycles: int

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper probability. The corrected interval covers at least as often as it says."""
        from scipy.special import bdtrik

        p = self.probability
        count = self.draws
        tail = (1 - confidence) / 2
        if count < 2:
            return math.nan, math.nan
        if interval == "student":
            below, above = MeanError(math.sqrt(p * (1 - p) / (count - 1)), count - 1, 0, 0, None).half_widths(
                confidence, interval
            )
            return p - below, p + above
        # The most draws that lie on a given side of the quantile with a chance of at most `tail`, or −1.
        few = [math.floor(bdtrik(tail, count, share)) if (1 - share) ** count <= tail else -1 for share in (p, 1 - p)]
        return (few[0] + 1) / count, (count - few[1]) / count

    def tolerance(self) -> float:
        """Any: the binomial law allows for draws of every size."""
        return math.inf

    def warning(self, confidence: float, interval: IntervalName) -> ReliabilityWarning | None:
        """Both ends must be among the draws."""
        ends = self.ends(confidence, interval)
        return check_hitting_times(self.probability, ends, self.draws, self.cycles, confidence)


def _intervals(laws: Laws, bands: Sequence[Band], wanted: list[Level]) -> dict[Level, Array]:
    probabilities = np.array([[band.ends(*level) for level in wanted] for band in bands])
    values = laws.inverse(np.nan_to_num(probabilities).reshape(len(bands), -1)).reshape(probabilities.shape)
    return dict(zip(wanted, np.where(np.isnan(probabilities), np.nan, values).swapaxes(0, 1), strict=True))


def _another(laws: Laws, bands: Sequence[Band], confidence: float, interval: IntervalName) -> Array:
    return _intervals(laws, bands, [(confidence, interval)])[confidence, interval]


def _is_on_jump(law: ValueLaw, band: Band, probability: float) -> bool:
    """Whether a narrow band has its ends on two values with nothing between them."""
    low, high = band.ends(*_FOR_THE_ERROR)
    is_narrow = high - low < NARROW * min(probability, 1 - probability)
    return bool(is_narrow and np.ptp(law.bins_at(np.array([low, high]))) == 1)


def refuse_endless(runs: RunEstimates) -> None:
    """A run to a precision would never end if p is on a jump."""
    if "on jump" in runs.details and runs.details["on jump"][0] and runs.transitions[0] > MOST_STEPS_ON_JUMP:
        low, high = runs.intervals(*_FOR_THE_ERROR)[0]
        raise InputError(
            f"After {runs.transitions[0]:,} steps the quantile is still either {low:g} or {high:g}, since p lies on a "
            "jump of the distribution function, or very near one. Change `quantile=`, or give `time=`."
        )


def quantile_estimates(
    laws: Laws, bands: Sequence[Band], probability: float, summary: Summary, level: Level
) -> TabulatedEstimates:
    """The standard error is the one that gives a normal interval as wide as Student's. Inside a jump it is 0."""
    estimates = laws.inverse(np.full((len(bands), 1), probability))[:, 0]
    ends = _intervals(laws, bands, tabulated_levels(level[0]))
    errors = np.diff(ends[_FOR_THE_ERROR])[:, 0] / _NORMAL_WIDTH
    on_jump = np.array([_is_on_jump(law, band, probability) for law, band in zip(laws.laws, bands, strict=True)])
    remark = (
        f"The distribution function is so near {probability:g} between two values that the quantile may be either. "
        "If it is exactly that, no run will tell."
    )
    return TabulatedEstimates(
        estimates,
        errors,
        summary.cycles,
        summary.transitions,
        np.zeros(len(bands), bool),
        {"tolerance": np.array([band.tolerance() for band in bands]), "on jump": on_jump},
        interval=level[1],
        remarks=(remark,) if on_jump[0] else (),
        diagnosis=Diagnosis.of_runs([band.warning(*level) for band in bands]),
        table=ends,
        compute=partial(_another, laws, bands),
    )
