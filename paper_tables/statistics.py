"""Statistics of independent replications, each with its standard error."""

import math
from collections.abc import Sequence

import numpy as np

from paper_tables.cells import Measured
from regentheory.chains.numbers import Array


def average(values: Array) -> Measured:
    """The sample mean."""
    return Measured(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)), len(values))


def covariance(first: Array, second: Array, limit: Array | Sequence[Sequence[float]] | None = None) -> Measured:
    """The sample covariance. Its standard error comes from the sample's fourth moments.

    A sample that happens to vary little understates those too, so the error is never put below that
    of a normal law with the sample's covariance matrix, or with the exact `limit` if that is given.
    """
    count = len(first)
    sample = np.cov(first, second)
    products = (first - first.mean()) * (second - second.mean())
    observed_error = average(products).standard_error

    # Under a normal law with the covariance matrix C, such a product has the variance C₁₁C₂₂ + C₁₂².
    matrices = (sample, sample if limit is None else limit)
    normal_variance = max(matrix[0][0] * matrix[1][1] + matrix[0][1] ** 2 for matrix in matrices)
    normal_error = math.sqrt(normal_variance / (count - 1))
    return Measured(float(sample[0, 1]), max(observed_error, normal_error), count)


def variance(values: Array, limit: float = 0.0) -> Measured:
    """The sample variance. See `covariance`."""
    return covariance(values, values, np.full((2, 2), limit))


def variance_ratio(top: Array, bottom: Array) -> Measured:
    """The ratio of the variances of two estimators on the same paths, with its error by the delta method."""
    # The same estimator, computed by two methods, differs only by rounding.
    if np.allclose(top, bottom, rtol=1e-10, atol=0):
        return Measured(1.0, 0.0, len(top))
    top_squares = (top - top.mean()) ** 2
    bottom_squares = (bottom - bottom.mean()) ** 2
    ratio = top_squares.mean() / bottom_squares.mean()
    relative = average(top_squares / top_squares.mean() - bottom_squares / bottom_squares.mean())
    return Measured(float(ratio), float(ratio) * relative.standard_error, len(top))


def quotient(top: Measured, bottom: Measured) -> Measured:
    """The quotient of two independent positive statistics."""
    value = top.value / bottom.value
    relative = math.hypot(*(x.standard_error / x.value for x in (top, bottom)))
    return Measured(value, value * relative, top.replications)
