"""The intervals that ArviZ and line-solver's FQUEST give for a series.

FQUEST spends seconds on each path in one Python loop, for its running quantiles. That loop is replaced by a compiled
one, which is first held against the original. The procedure is otherwise line-solver's own.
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
    lower, upper, found = [math.inf], [math.inf], np.empty(len(values))  # `lower` holds negatives; each has a sentinel
    for k, value in enumerate(values):
        heapq.heappush(upper, -heapq.heappushpop(lower, -value))
        if len(lower) <= math.ceil(p * (k + 1)):
            heapq.heappush(lower, -heapq.heappop(upper))
        found[k] = -lower[0]
    return found


def _areas(y: np.ndarray, b: int, m: int, p: float, weight: float) -> dict[str, Any]:
    running = np.array([_running_quantiles(batch, p) for batch in np.reshape(y, (b, m))])
    batched = running[:, -1]
    whole = np.partition(y, math.ceil(b * m * p) - 1)[math.ceil(b * m * p) - 1]
    areas = weight * ((batched[:, None] - running) @ np.arange(1.0, m + 1)) / m**1.5
    by_areas = np.mean(areas**2)
    by_batches = m * np.sum((batched - whole) ** 2) / (b - 1)
    pooled = (b * by_areas + (b - 1) * by_batches) / (2 * b - 1)
    found = {"areas": areas, "bqe": batched, "quantile": whole, "Ap": by_areas, "Np": by_batches, "Vp": pooled}
    return found | {"b": b, "m": m, "n": b * m}


@cache
def _fquest() -> Any:
    module: Any = importlib.import_module("line_solver.api.sim.fquest")
    series = np.maximum(np.random.default_rng(0).normal(1, 1, 4_000), 0)
    original = [module.fquest(series, p) for p in (0.5, 0.99)]
    module.sts_quantile_areas = _areas
    for before, after in zip(original, (module.fquest(series, p) for p in (0.5, 0.99)), strict=True):
        np.testing.assert_allclose(*([found["lower"], found["upper"]] for found in (after, before)), rtol=1e-10)
    return module.fquest


def fquest_interval(series: np.ndarray, probability: float) -> Interval:
    """Its interval, be it the usual or the heuristic one."""
    with warnings.catch_warnings(action="ignore"):
        found = _fquest()(series, probability, 1 - LEVEL)
    return found["lower"], found["upper"]
