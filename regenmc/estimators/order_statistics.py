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

from regenmc.estimators.intervals import FEW_CYCLES, MARGIN, Doubt, RunEstimates
from regenmc.estimators.judged import JudgedEstimates, Level, Spread, levels, worst
from regenmc.summaries.exceedances import BELOW, UP_TO, Exceedances
from regenmc.summaries.summary import Summary
from regenmc.summaries.value_law import ValueLaw
from regenmc.typing import IntervalName
from regentheory.chains import Array

# The error of F̂ is measured at the estimate, which moves with it, so part of a mean's correction has been made.
SKEWNESS_KEPT = 2 / 3
UNSEEN = 5  # so many more cycles on one side of the estimate would be no surprise
CLEAR = 3  # reaches of a doubtful interval, beyond which p is safely inside a jump
_FOR_THE_ERROR: Level = (0.95, "student")
_NORMAL_WIDTH = 2 * 1.959963984540054


class Laws:
    """The law of each run's values. `finer` goes over the runs again, for the values within each one's windows."""

    def __init__(self, laws: list[ValueLaw], finer: Callable[[list[Array]], list[ValueLaw]]) -> None:
        self.laws, self.finer = laws, finer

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
            total, shares = float(law.weight.sum()) or 1.0, np.empty(2)
            shares[UP_TO], shares[BELOW] = law.weight[law.low <= level].sum(), law.weight[law.low < level].sum()
            found.append((float(level), shares / total, total))
        return found


class Band(Protocol):
    """The probabilities at which one run's F̂ is inverted for the ends of its interval."""

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper one, or NaN if there is too little data."""

    def doubt(self, confidence: float, interval: IntervalName) -> Doubt | None:
        """What speaks against that interval."""


class RatioBand(NamedTuple):
    """From the `spreads` of F̂ on each side of the estimate, where it has these `shares`, in `count` `unit`."""

    probability: float
    shares: Array
    spreads: Sequence[Spread]
    count: int
    unit: str
    other_doubt: Doubt | None = None

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper probability."""
        if self.spreads[UP_TO].freedom < 1:
            return math.nan, math.nan
        reaches = [
            spread._replace(skewness=SKEWNESS_KEPT * spread.skewness).reach(confidence, interval)
            for spread in self.spreads
        ]
        return self.probability - reaches[BELOW][1], self.probability + reaches[UP_TO][0]

    def doubt(self, confidence: float, interval: IntervalName) -> Doubt | None:
        """Each side must be soundly measured, or else far from mattering."""
        p, (low, high) = self.probability, self.ends(confidence, interval)
        if math.isnan(low):
            return Doubt(f"There is too little data for an interval: {self.count:,} {self.unit}.")
        enough = MARGIN * self.count * max(1, FEW_CYCLES * self.spreads[UP_TO].grain / min(p, 1 - p))
        found = [self.other_doubt]
        for side, reach, word in ((UP_TO, high - p, "above"), (BELOW, p - low, "below")):
            spread = self.spreads[side]
            if abs(self.shares[side] - p) > CLEAR * reach + UNSEEN * spread.grain:
                continue
            if not spread.error or not 0 < (high if side == UP_TO else low) < 1:
                reason = (
                    f"The run is too short for the quantile at {p:g}: it saw too little {word} the estimate to bound "
                    "it on that side, and the true value may lie beyond all that was seen."
                )
                return Doubt(reason, enough, self.unit)
            if spread.doubt is not None:
                found.append(spread.doubt._replace(enough=max(enough, spread.doubt.enough or 0)))
        return worst(found)


def cycle_band(probability: float, tally: Exceedances, cycles: int) -> RatioBand:
    """F̂ is a ratio of sums over independent cycles."""
    spreads = []
    for sums in tally.sums:
        varies = cycles > 1 and sums[1] > 2.0**-80 * tally.squares  # beyond rounding
        error = math.sqrt(sums[1] * cycles / (cycles - 1)) if varies else 0.0
        ratio = RunEstimates.of_power_sums(probability, error or math.nan, cycles, sums)
        skewness, doubt = float(ratio.known_shape.skewness[0]), next(ratio.doubts(), None)
        spreads.append(Spread(error, cycles - 1, skewness, tally.squares, doubt))
    few = Doubt(f"Only {cycles} cycles: too few to rely on the interval.", MARGIN * FEW_CYCLES)
    return RatioBand(probability, tally.shares, spreads, cycles, "cycles", few if cycles < FEW_CYCLES else None)


class BinomialBand(NamedTuple):
    """For `count` independent draws, from so many `cycles`. The number below the true quantile is binomial."""

    probability: float
    count: int
    cycles: int

    def ends(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """The lower and the upper probability. The corrected interval covers at least as often as it says."""
        from scipy.special import bdtrik

        p, count, tail = self.probability, self.count, (1 - confidence) / 2
        if count < 2:
            return math.nan, math.nan
        if interval == "student":
            below, above = Spread(math.sqrt(p * (1 - p) / (count - 1)), count - 1, 0, 0, None).reach(
                confidence, interval
            )
            return p - below, p + above
        # The most draws that lie on a given side of the quantile with a chance of at most `tail`, or −1.
        few = [math.floor(bdtrik(tail, count, share)) if (1 - share) ** count <= tail else -1 for share in (p, 1 - p)]
        return (few[0] + 1) / count, (count - few[1]) / count

    def doubt(self, confidence: float, interval: IntervalName) -> Doubt | None:
        """Both ends must be among the draws."""
        p, (low, high) = self.probability, self.ends(confidence, interval)
        if self.count >= FEW_CYCLES and low > 0 and high <= 1:
            return None
        if not self.count:
            return Doubt("There is too little data: the target was never hit. Run for longer.")
        wanted = max(FEW_CYCLES, math.log(2 / (1 - confidence)) / min(p, 1 - p))
        return Doubt(
            f"The run is too short for the quantile at {p:g}: it holds only {self.count:,} hitting time(s).",
            2 * self.cycles * max(1, wanted / self.count),
        )


def _intervals(laws: Laws, bands: Sequence[Band], wanted: list[Level]) -> dict[Level, Array]:
    probabilities = np.array([[band.ends(*level) for level in wanted] for band in bands])
    values = laws.inverse(np.nan_to_num(probabilities).reshape(len(bands), -1)).reshape(probabilities.shape)
    return dict(zip(wanted, np.where(np.isnan(probabilities), np.nan, values).swapaxes(0, 1), strict=True))


def _another(laws: Laws, bands: Sequence[Band], confidence: float, interval: IntervalName) -> Array:
    return _intervals(laws, bands, [(confidence, interval)])[confidence, interval]


def quantile_estimates(
    laws: Laws, bands: Sequence[Band], probability: float, summary: Summary, level: Level
) -> JudgedEstimates:
    """The standard error is the one that gives a normal interval as wide as Student's. Inside a jump it is 0."""
    estimates = laws.inverse(np.full((len(bands), 1), probability))[:, 0]
    ends, doubts = _intervals(laws, bands, levels(level[0])), [band.doubt(*level) for band in bands]
    errors = np.diff(ends[_FOR_THE_ERROR])[:, 0] / _NORMAL_WIDTH
    return JudgedEstimates(
        estimates,
        errors,
        summary.cycles,
        summary.transitions,
        np.zeros(len(bands), bool),
        interval=level[1],
        ends=ends,
        again=partial(_another, laws, bands),
        sound=np.array([doubt is None for doubt in doubts]) & np.isfinite(errors),
        reasons=() if doubts[0] is None else (doubts[0],),
    )
