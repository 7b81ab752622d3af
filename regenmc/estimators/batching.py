"""Batch means: where the warm-up ends, how long a batch must be, and whether the series bears that out.

Everything is worked out from the sums over cells. Cells and batches may differ in weight, so a mean is a ratio and
its error comes from the residuals, as with cycles.
"""

import math
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics.batch_means import SeriesStatistics, check_batches, too_little_data
from regenmc.estimators.intervals import MeanError
from regentheory.chains import Array

FEWEST_BATCHES, MOST_BATCHES = 10, 32
BATCH_MEMORIES = 20  # a batch is to last so many autocorrelation times


class WarmUp(NamedTuple):
    """The `cells` of each path that are left out, and whether the series was `late` to settle."""

    cells: int
    truncated_share: float


def warm_up(weights: Array, earned: Array) -> WarmUp:
    """Cut where the mean of the rest has the least naive variance (White's MSER, 1997), and half as far again.

    Only a start that fades is cut: its earlier parts must lie further out than all of it. The plain rule also cuts
    off a queue's first long busy period, which biases the mean.
    """
    elapsed = np.cumsum(weights)
    half = int(np.searchsorted(elapsed, elapsed[-1] / 2))
    if len(weights) < FEWEST_BATCHES or not half:
        return WarmUp(0, 0.0)
    weights, excess = weights / elapsed[-1], earned - weights * (earned[half:].sum() / weights[half:].sum())
    excess = excess / (np.abs(excess).max() or 1)

    def rest(terms: Array) -> Array:
        return np.cumsum(terms[::-1])[::-1][: half + 1]

    mean = rest(excess) / rest(weights)
    squares = rest(excess**2) - mean * (2 * rest(excess * weights) - mean * rest(weights**2))
    with np.errstate(all="ignore"):
        start = (np.cumsum(excess) / elapsed)[:half]
    fades = np.logical_and.reduce(
        [start[np.arange(half) // part] * np.sign(start) >= np.abs(start) * (1 - 1e-9) for part in (2, 4, 16)]
    )
    cut = int(np.argmin(np.where(np.append(True, fades), squares / rest(weights) ** 2, np.inf)))
    return WarmUp(min(cut + cut // 2, half), float(elapsed[cut - 1] / elapsed[-1]) if cut else 0.0)


def autocorrelation_time(residuals: Array) -> float:
    """1 + 2Σρ, by Geyer's (1992) initial monotone sequence, and at least 1."""
    count = len(residuals)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * count)) ** 2)[: count // 2 * 2]
    pairs = np.minimum.accumulate(covariances[::2] + covariances[1::2]) / covariances[0]
    return max(1.0, 2 * float(pairs[pairs > 0].sum()) - 1)


def _neighbours(batches: Array) -> float:
    return float(batches[1:] @ batches[:-1] / (batches @ batches)) if batches.any() else 0.0


def _shape(values: Array) -> tuple[float, float]:
    """The skewness of their sum, and the share of the variance that a typical one holds."""
    squares = values * values
    total = float(squares.sum())
    return (float(squares @ values) / total**1.5, float(squares @ squares) / total**2) if total else (0.0, 0.0)


class BatchMeans(NamedTuple):
    """A `mean` with its `spread`, from so many `batches` of a series that is worth so many independent `values`."""

    mean: float
    error: MeanError
    batches: int
    effective_size: float


def batch_means(steps: Array, weights: Array, earned: Array, unit: str) -> BatchMeans:
    """From the sums over cells, with a row for each path. `unit` is the name of a step."""
    paths = len(steps)
    reached = steps > 0
    length = int(steps.sum())
    steps = steps[reached]
    weights = weights[reached]
    earned = earned[reached]
    total = float(weights.sum())
    count = len(weights)
    mean = float(earned.sum()) / total if total else math.nan
    if count < FEWEST_BATCHES or not total:
        return BatchMeans(mean, MeanError(0, 0, 0, 1, too_little_data(length, unit)), 0, 0)
    residuals = earned - mean * weights
    scale = float(np.abs(residuals).max())
    if not scale > 2.0**-44 * np.abs(earned).max():
        return BatchMeans(mean, MeanError(0, FEWEST_BATCHES - 1, 0, 1 / count, None), FEWEST_BATCHES, count)
    residuals = residuals / scale
    middles = (np.cumsum(steps) - steps / 2) / length

    def batched(number: int) -> Array:
        return np.bincount((middles * min(number, count)).astype(int), residuals)

    memory = autocorrelation_time(residuals)
    values = count / memory
    number = int(np.clip(values / BATCH_MEMORIES, FEWEST_BATCHES, MOST_BATCHES))
    batches = batched(number)
    quarters = batched(4 * number)
    # Neighbouring batches still share a little, which shows more clearly in their quarters.
    variance = float(batches @ batches) * number / (number - 1) * (1 + max(_neighbours(quarters), 0) / 2)
    skewness, concentration = _shape(batched(max(number, int(values / 3))))
    correlation = max(_neighbours(part) * math.sqrt(len(part)) for part in (batches, quarters))
    cell_skewness = _shape(residuals)[0] * math.sqrt(count)
    warning = check_batches(SeriesStatistics(length, paths, values, cell_skewness, concentration, correlation), unit)
    error = math.sqrt(variance) * scale / total if variance > 2.0**-80 else 0.0
    return BatchMeans(mean, MeanError(error, number - 1, skewness, 1 / values, warning), number, values)
