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
    seen = average((first - first.mean()) * (second - second.mean())).standard_error
    normal = max(m[0][0] * m[1][1] + m[0][1] ** 2 for m in (sample, sample if limit is None else limit))
    return Measured(float(sample[0, 1]), max(seen, math.sqrt(normal / (count - 1))), count)


def variance(values: Array, limit: float = 0.0) -> Measured:
    """The sample variance. See `covariance`."""
    return covariance(values, values, np.full((2, 2), limit))


def variance_ratio(top: Array, bottom: Array) -> Measured:
    """The ratio of the variances of two estimators on the same paths, with its error by the delta method."""
    if np.allclose(top, bottom, rtol=1e-10, atol=0):  # one estimator by two routes, which differ only in rounding
        return Measured(1.0, 0.0, len(top))
    above, below = ((values - values.mean()) ** 2 for values in (top, bottom))
    ratio = above.mean() / below.mean()
    relative = average(above / above.mean() - below / below.mean())
    return Measured(float(ratio), float(ratio) * relative.standard_error, len(top))


def quotient(top: Measured, bottom: Measured) -> Measured:
    """The quotient of two independent positive statistics."""
    value = top.value / bottom.value
    relative = math.hypot(*(x.standard_error / x.value for x in (top, bottom)))
    return Measured(value, value * relative, top.replications)
