"""The intervals that ArviZ and line-solver's FQUEST give for a series.

FQUEST spends seconds on each path in one Python loop, for its running quantiles. That loop is replaced by a compiled
one, which is first checked against the original. The procedure is otherwise line-solver's own.
"""

import heapq
import importlib
import math
import warnings
from functools import cache
from typing import Any

import numba
import numpy as np
from scipy import special

from validation.coverage.peers import LEVEL, Interval


def arviz_interval(series: np.ndarray, probability: float | None) -> Interval:
    """The estimate ± 1.96 of its Monte Carlo standard errors. ArviZ leaves out no warm-up."""
    with warnings.catch_warnings(action="ignore"):
        import arviz

        error = arviz.mcse(series[None, :], method="mean" if probability is None else "quantile", prob=probability)
    middle = series.mean() if probability is None else np.quantile(series, probability)
    half_width = special.ndtri((1 + LEVEL) / 2) * float(np.squeeze(error))
    return middle - half_width, middle + half_width


@numba.njit
def _running_quantiles(values: np.ndarray, p: float) -> np.ndarray:
    """The quantile at p of the first k values, for every k.

    The heap `lower` holds the ⌈pk⌉ smallest values, negated so that the largest is on top, and `upper` holds the rest.
    Each heap also has a sentinel that never reaches the top, because Numba cannot type an empty list.
    """
    lower = [math.inf]
    upper = [math.inf]
    found = np.empty(len(values))
    for k, value in enumerate(values):
        largest_of_lower = -heapq.heappushpop(lower, -value)
        heapq.heappush(upper, largest_of_lower)
        if len(lower) <= math.ceil(p * (k + 1)):
            heapq.heappush(lower, -heapq.heappop(upper))
        found[k] = -lower[0]
    return found


def _areas(y: np.ndarray, b: int, m: int, p: float, weight: float) -> dict[str, Any]:
    """Replace line-solver's `sts_quantile_areas`, whose arguments and keys this keeps.

    The series y has b batches of m values. The variance of the quantile is estimated from the areas of the batches'
    standardised time series, from the spread of the batches' quantiles, and from both together.
    """
    running = np.array([_running_quantiles(batch, p) for batch in np.reshape(y, (b, m))])
    batched = running[:, -1]
    rank = math.ceil(b * m * p) - 1
    whole = np.partition(y, rank)[rank]
    areas = weight * ((batched[:, None] - running) @ np.arange(1.0, m + 1)) / m**1.5
    by_areas = np.mean(areas**2)
    by_batches = m * np.sum((batched - whole) ** 2) / (b - 1)
    pooled = (b * by_areas + (b - 1) * by_batches) / (2 * b - 1)
    found = {"areas": areas, "bqe": batched, "quantile": whole, "Ap": by_areas, "Np": by_batches, "Vp": pooled}
    return found | {"b": b, "m": m, "n": b * m}


@cache
def _fquest() -> Any:
    """FQUEST with the compiled loop, once that has been seen to give the same intervals as the original."""
    module: Any = importlib.import_module("line_solver.api.sim.fquest")
    series = np.maximum(np.random.default_rng(0).normal(1, 1, 4_000), 0)

    def trial_intervals() -> list[Interval]:
        results = [module.fquest(series, p) for p in (0.5, 0.99)]
        return [(result["lower"], result["upper"]) for result in results]

    original = trial_intervals()
    module.sts_quantile_areas = _areas
    np.testing.assert_allclose(trial_intervals(), original, rtol=1e-10)
    return module.fquest


def fquest_interval(series: np.ndarray, probability: float) -> Interval:
    """FQUEST's interval, whether its tests passed or it fell back on its heuristic."""
    with warnings.catch_warnings(action="ignore"):
        found = _fquest()(series, probability, 1 - LEVEL)
    return found["lower"], found["upper"]
