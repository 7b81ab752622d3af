"""The method of batch means: where the warm-up of a series ends, and the standard error of the mean after it.

The series is given as its sums over *cells* of consecutive steps, in arrays with a row for each run and a column for
each cell. A cell has a number of `steps`, a `weight` (its time, or its number of customers), and the reward that it
`earned`. Cells and batches may differ in weight, so the mean is a ratio, and its standard error comes from the
residuals earned − mean × weight, just as it does for cycles.
"""

import math
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics.batch_means import SeriesStatistics, check_batches, too_little_data
from regenmc.diagnostics.start_up import shared_transient
from regenmc.estimators.intervals import MeanError
from regentheory.chains import Array

# The number of batches lies between these two.
FEWEST_BATCHES = 10
MOST_BATCHES = 32
# Within those limits, a batch lasts this many autocorrelation times.
BATCH_LENGTH = 20
# The skewness is measured on short batches of this many autocorrelation times, which are many and nearly independent.
SHORT_BATCH_LENGTH = 3
# Residuals below this share of the largest cell's reward are only rounding error.
ROUNDING = 2.0**-44
# So is a variance below this, where the largest residual is 1.
ROUNDING_VARIANCE = 2.0**-80


class WarmUp(NamedTuple):
    """The number of `cells` that are left out at the start of each run.

    `truncated_share` is the share of the whole weight that the rules wanted to leave out. If it is large, the series
    may never have settled.
    """

    cells: int
    truncated_share: float

    def or_longer(self, other: "WarmUp") -> "WarmUp":
        """The warm-up that satisfies both."""
        return WarmUp(max(self.cells, other.cells), max(self.truncated_share, other.truncated_share))


def warm_up(weights: Array, earned: Array) -> WarmUp:
    """Find the warm-up, which is 1.5 times the truncation point that the MSER rule selects.

    If there are several runs, the warm-up also covers 1.5 times any transient that they share. MSER misses a start
    that is biased but varies little, such as that of an empty call centre where nobody waits. At most half of the
    series is left out.
    """
    total_weights = weights.sum(axis=0)
    elapsed = np.append(0, np.cumsum(total_weights))
    half = int(np.searchsorted(elapsed[1:], elapsed[-1] / 2))
    if len(total_weights) < FEWEST_BATCHES or not half:
        return WarmUp(0, 0.0)

    truncation = _mser_truncation(total_weights, earned.sum(axis=0), half)
    by_mser = WarmUp(min(truncation + truncation // 2, half), float(elapsed[truncation] / elapsed[-1]))

    transient = shared_transient(weights, earned, half)
    extended = transient + (transient + 1) // 2
    by_comparison = WarmUp(min(extended, half), float(elapsed[min(extended, len(total_weights))] / elapsed[-1]))
    return by_mser.or_longer(by_comparison)


def _mser_truncation(weights: Array, earned: Array, half: int) -> int:
    """The number of cells, up to `half`, whose removal gives the rest the least naive variance (White 1997).

    Only a start that fades may be removed: its earlier parts must lie further from the mean than all of it does. The
    plain rule would also remove a queue's first long busy period, and so bias the mean.
    """
    elapsed = np.cumsum(weights)
    late_mean = earned[half:].sum() / weights[half:].sum()
    excess = earned - weights * late_mean
    # Both arrays are scaled so that their squares cannot overflow.
    excess = excess / (np.abs(excess).max() or 1)
    shares = weights / elapsed[-1]

    def sum_of_rest(terms: Array) -> Array:
        """Entry d is the sum of the terms that remain when the first d cells are removed."""
        return np.cumsum(terms[::-1])[::-1][: half + 1]

    # This expands Σ(excess − mean × share)² over the remaining cells.
    mean = sum_of_rest(excess) / sum_of_rest(shares)
    cross_terms = 2 * sum_of_rest(excess * shares) - mean * sum_of_rest(shares**2)
    squared_residuals = sum_of_rest(excess**2) - mean * cross_terms
    naive_variance = squared_residuals / sum_of_rest(shares) ** 2

    # Entry k is the mean excess of the first k + 1 cells. It is compared with their first 1/2, 1/4 and 1/16.
    with np.errstate(all="ignore"):
        opening_excess = (np.cumsum(excess) / elapsed)[:half]
    fades = np.ones(half, bool)
    for divisor in (2, 4, 16):
        earlier_excess = opening_excess[np.arange(half) // divisor]
        fades &= earlier_excess * np.sign(opening_excess) >= np.abs(opening_excess) * (1 - 1e-9)

    allowed = np.append(True, fades)  # Removing nothing is always allowed.
    return int(np.argmin(np.where(allowed, naive_variance, np.inf)))


def autocorrelation_time(residuals: Array) -> float:
    """Estimate 1 + 2Σρ by Geyer's (1992) initial monotone sequence. The result is at least 1."""
    count = len(residuals)
    spectrum = np.fft.rfft(residuals, 2 * count)  # The padding keeps the series from wrapping around.
    autocovariances = np.fft.irfft(np.abs(spectrum) ** 2)[: count - count % 2]
    pair_sums = autocovariances[::2] + autocovariances[1::2]
    monotone = np.minimum.accumulate(pair_sums) / autocovariances[0]
    return max(1.0, 2 * float(monotone[monotone > 0].sum()) - 1)


def _lag_one_correlation(residuals: Array) -> float:
    if not residuals.any():
        return 0.0
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))


def skewness_and_concentration(residuals: Array) -> tuple[float, float]:
    """Σu³/(Σu²)^(3/2) and Σu⁴/(Σu²)², as in `shapes`."""
    squares = residuals * residuals
    total = float(squares.sum())
    if not total:
        return 0.0, 0.0
    return float(squares @ residuals) / total**1.5, float(squares @ squares) / total**2


class BatchMeans(NamedTuple):
    """A `mean` and its `error`, from a number of `batches` of a series worth `effective_size` independent values."""

    mean: float
    error: MeanError
    batches: int
    effective_size: float


def batch_numbers(steps: Array, count: int) -> Array:
    """Assign each cell to one of `count` batches of consecutive cells, with nearly equal numbers of steps."""
    midpoints = (np.cumsum(steps) - steps / 2) / steps.sum()
    return np.asarray(midpoints * min(count, len(steps))).astype(int)


def batch_means(steps: Array, weights: Array, earned: Array, unit: str) -> BatchMeans:
    """Estimate the mean of the cells, with the runs laid end to end. Warnings call the steps `unit`."""
    runs = len(steps)
    length = int(steps.sum())
    reached = steps > 0  # A short run does not reach the last cells.
    steps = steps[reached]
    weights = weights[reached]
    earned = earned[reached]
    cells = len(weights)
    total_weight = float(weights.sum())
    mean = float(earned.sum()) / total_weight if total_weight else math.nan
    if cells < FEWEST_BATCHES or not total_weight:
        return BatchMeans(mean, MeanError(0, 0, 0, 1, too_little_data(length, unit)), 0, 0)

    residuals = earned - mean * weights
    scale = float(np.abs(residuals).max())
    if not scale > ROUNDING * np.abs(earned).max():
        return BatchMeans(mean, MeanError(0, FEWEST_BATCHES - 1, 0, 1 / cells, None), FEWEST_BATCHES, cells)
    residuals = residuals / scale  # Their fourth powers could otherwise overflow.

    def batch_sums(count: int) -> Array:
        """The sums of the residuals over `count` batches with nearly equal numbers of steps."""
        return np.bincount(batch_numbers(steps, count), residuals)

    effective_size = cells / autocorrelation_time(residuals)
    count = int(np.clip(effective_size / BATCH_LENGTH, FEWEST_BATCHES, MOST_BATCHES))
    batches = batch_sums(count)
    quarters = batch_sums(4 * count)

    # Neighbouring batches are still slightly correlated. Their correlation is about a quarter of that between
    # quarter batches, which is measured more precisely, and twice the correlation is added to the variance.
    inflation = 1 + max(_lag_one_correlation(quarters), 0) / 2
    variance = float(batches @ batches) * count / (count - 1) * inflation
    standard_error = math.sqrt(variance) * scale / total_weight if variance > ROUNDING_VARIANCE else 0.0

    short_batches = batch_sums(max(count, int(effective_size / SHORT_BATCH_LENGTH)))
    skewness, concentration = skewness_and_concentration(short_batches)
    cell_skewness = skewness_and_concentration(residuals)[0] * math.sqrt(cells)
    correlation_z = max(_lag_one_correlation(sums) * math.sqrt(len(sums)) for sums in (batches, quarters))
    statistics = SeriesStatistics(length, runs, effective_size, cell_skewness, concentration, correlation_z)

    error = MeanError(standard_error, count - 1, skewness, 1 / effective_size, check_batches(statistics, unit))
    return BatchMeans(mean, error, count, effective_size)
