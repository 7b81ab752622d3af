"""Tests of a sample's mean, variance and coverage. They allow for the skewness of estimates from short runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from regentheory.chains import Array

# The significance level of every test.
LEVEL = 0.001
# The two-sided normal critical value at that level, which is about 3.29.
CRITICAL = float(-special.ndtri(LEVEL / 2))
# A bias counts as detectable if the test finds it with this probability.
POWER = 0.8
# A relative difference this small is put down to rounding.
ROUNDING = 1e-11


class Gap(NamedTuple):
    """A measured value minus its expected value."""

    size: float
    #: The standard error of `size`.
    error: float
    #: Whether it differs from 0 in a test at `LEVEL`.
    significant: bool

    def __str__(self) -> str:
        return f"{self.size:.3g} ± {self.error:.2g}"


def standard_deviation(values: Array) -> float:
    """Return the sample's standard deviation. The values are scaled first, since their squares could overflow."""
    deviations = values - values[0]
    scale = float(np.abs(deviations).max())
    if not scale:
        return 0.0
    return scale * float((deviations / scale).std(ddof=1))


def standard_error(values: Array) -> float:
    """Return the standard error of the sample's mean."""
    return standard_deviation(values) / math.sqrt(len(values))


def skewness(values: Array) -> float:
    """Return the sample's standardised third moment."""
    deviation = standard_deviation(values)
    if not deviation:
        return 0.0
    scaled = (values - values.mean()) / deviation
    return float(np.mean(scaled * scaled * scaled))


def skewness_of_mean(values: Array) -> float:
    """Estimate the skewness of the sample's mean."""
    return skewness(values) / math.sqrt(len(values))


def mean_interval(values: Array, confidence: float) -> tuple[float, float]:
    """Return an interval for the mean, by Hall's (1992) cubic transformation of Student's t, which removes skewness."""
    mean = float(values.mean())
    error = standard_error(values)
    skew = skewness_of_mean(values)

    def inverse_transformation(quantile: float) -> float:
        # This is 3(root − 1)/skew, written so that it keeps its digits when the skewness is near 0.
        shifted = quantile - skew / 6
        root = math.cbrt(1 + skew * shifted)
        return 3 * shifted / (root * root + root + 1)

    quantile = float(-special.stdtrit(len(values) - 1, (1 - confidence) / 2))
    # A sample tends to understate its own skewness, so neither side is made shorter than in Student's interval.
    upper_quantile = max(inverse_transformation(quantile), quantile)
    lower_quantile = min(inverse_transformation(-quantile), -quantile)
    return mean - error * upper_quantile, mean - error * lower_quantile


def mean_gap(values: Array, expected: float, rounding: float = ROUNDING) -> Gap:
    """Test the sample's mean against the expected one, which has a relative error of at most `rounding`."""
    low, high = mean_interval(values, 1 - LEVEL)
    slack = rounding * abs(expected)
    agrees = low - slack <= expected <= high + slack
    return Gap(float(values.mean()) - expected, standard_error(values), not agrees)


def detectable(values: Array) -> float:
    """Return the bias that `mean_gap` finds with probability `POWER`, in the direction in which that is harder."""
    low, high = mean_interval(values, 1 - LEVEL)
    mean = float(values.mean())
    longer_side = max(mean - low, high - mean)
    return longer_side + float(special.ndtri(POWER)) * standard_deviation(values) / math.sqrt(len(values))


def variance_gap(values: Array, expected: float) -> Gap:
    """Test the ratio of the sample's variance to the expected variance against 1."""
    scaled = (values - values.mean()) / math.sqrt(expected)
    bessel_correction = len(values) / (len(values) - 1)
    return mean_gap(scaled**2 * bessel_correction, 1.0)


def covering(intervals: Array, value: float) -> Array:
    """Say for each row (low, high) whether it contains the value. Rows with no interval are left out."""
    low, high = intervals.T
    has_interval = ~np.isnan(low) & ~np.isnan(high)
    return np.asarray((low <= value) & (value <= high))[has_interval]


def coverage_gap(covered: Array, confidence: float) -> Gap:
    """Test the share of intervals that cover against their confidence level, by the exact binomial tails."""
    count = len(covered)
    hits = int(covered.sum())
    lower_tail = special.bdtr(hits, count, confidence)
    upper_tail = special.bdtrc(hits - 1, count, confidence) if hits else 1.0

    share = hits / count
    # The sample's own variance would be 0 if every interval covered, so the nominal variance is a floor.
    variance = max(share * (1 - share), confidence * (1 - confidence))
    return Gap(share - confidence, math.sqrt(variance / count), bool(min(lower_tail, upper_tail) < LEVEL / 2))


def digits_to_resolve(value: float, error: float | None) -> int:
    """Return how many digits of a value to print so that two digits of its standard error show, and at least six."""
    if not value or not error:
        return 6
    ratio = min(max(abs(value) / error, 1), 1e17)
    return min(17, max(6, math.ceil(math.log10(ratio)) + 2))
