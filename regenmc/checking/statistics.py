"""Tests of a sample's mean, variance and coverage, which allow for its skewness."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from regentheory.chains import Array

LEVEL = 0.001
CRITICAL = float(-special.ndtri(LEVEL / 2))
POWER = 0.8
ROUNDING = 1e-11


class Gap(NamedTuple):
    """What was measured less what was expected, its standard error, and whether it is `significant` at LEVEL."""

    size: float
    error: float
    significant: bool

    def __str__(self) -> str:
        return f"{self.size:.3g} ± {self.error:.2g}"


def spread(values: Array) -> float:
    """The sample's standard deviation, even if the squares are beyond the range of floats."""
    deviations = values - values[0]
    scale = float(np.abs(deviations).max())
    return scale * float((deviations / scale).std(ddof=1)) if scale else 0.0


def skewness(values: Array) -> float:
    """The sample's standardised third moment."""
    unit = spread(values)
    scaled = (values - values.mean()) / (unit or 1)
    return float(np.mean(scaled * scaled * scaled)) if unit else 0.0


def mean_interval(values: Array, confidence: float) -> tuple[float, float]:
    """An interval for the mean by Hall's (1992) cubic transformation of Student's t, which removes skewness."""
    count = len(values)
    mean = float(values.mean())
    error = spread(values) / math.sqrt(count)
    lean = skewness(values) / math.sqrt(count)

    def inverse(quantile: float) -> float:
        root = math.cbrt(1 + lean * (quantile - lean / 6))
        return 3 * (quantile - lean / 6) / (root * root + root + 1)

    quantile = float(-special.stdtrit(count - 1, (1 - confidence) / 2))
    # The sample's own skewness is an underestimate, so the short side keeps Student's length.
    return mean - error * max(inverse(quantile), quantile), mean - error * min(inverse(-quantile), -quantile)


def mean_gap(values: Array, expected: float, rounding: float = ROUNDING) -> Gap:
    """The sample's mean against its true one, which has this relative `rounding` error."""
    low, high = mean_interval(values, 1 - LEVEL)
    slack = rounding * abs(expected)
    error = spread(values) / math.sqrt(len(values))
    return Gap(float(values.mean()) - expected, error, not low - slack <= expected <= high + slack)


def detectable(values: Array) -> float:
    """The bias that `mean_gap` finds with probability POWER, in whichever direction is the harder."""
    (low, high) = mean_interval(values, 1 - LEVEL)
    mean = float(values.mean())
    return max(mean - low, high - mean) + float(special.ndtri(POWER)) * spread(values) / math.sqrt(len(values))


def variance_gap(values: Array, expected: float) -> Gap:
    """The sample's variance over the true one, less 1."""
    return mean_gap(((values - values.mean()) / math.sqrt(expected)) ** 2 * (len(values) / (len(values) - 1)), 1.0)


def coverage_gap(covered: Array, level: float) -> Gap:
    """The share of intervals that cover against their level, by the exact binomial tails."""
    count = len(covered)
    hits = int(covered.sum())
    tail = min(special.bdtr(hits, count, level), special.bdtrc(hits - 1, count, level) if hits else 1.0)
    share = hits / count
    return Gap(share - level, math.sqrt(max(share * (1 - share), level * (1 - level)) / count), bool(tail < LEVEL / 2))
