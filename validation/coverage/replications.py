"""Cells for the method of replications and for paired differences.

The systems are an M/M/1 queue, a call centre that never empties, a two-state process in continuous time, and an
autoregression. All start far from their steady state, and the runs of some cells are too short to reach it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import signal, special

import regenmc as mc
from validation.coverage import assumptions
from validation.coverage.sources import OneByOne, Sample


class System(NamedTuple):
    """`log(rng, runs, length)` records some runs, and `exact(p)` is the true quantile, or the mean if p is None.

    Two systems of one kind that are given generators in the same state use common random numbers.
    """

    log: Callable[[np.random.Generator, int, int], Any]
    exact: Callable[[float | None], float]


def queue(load: float) -> System:
    """The waits in an M/M/1 queue from empty. The length is the number of customers in each run."""

    def log(rng: np.random.Generator, runs: int, customers: int) -> Any:
        return assumptions.log_of(assumptions.queue_waits(rng, load, runs, customers))

    def exact(p: float | None) -> float:
        return load / (1 - load) if p is None else max(0.0, math.log(load / (1 - p)) / (1 - load))

    return System(log, exact)


def call_centre(agents: int) -> System:
    """Whether each call is abandoned, in a centre that opens empty and never empties again. The length is in calls."""

    def log(rng: np.random.Generator, runs: int, calls: int) -> Any:
        return assumptions.log_of(assumptions.abandoned_calls(rng, runs, calls, agents))

    return System(log, lambda p: assumptions.abandonment_probability(agents))


def machine(repair_time: float) -> System:
    """A timed log of a machine that starts broken, and works for a mean time of 4. The length is in repairs."""

    def log(rng: np.random.Generator, runs: int, repairs: int) -> Any:
        stays = rng.exponential(1, (runs, repairs, 2)) * [repair_time, 4]
        times = np.cumsum(stays.reshape(runs, -1), axis=1)
        # Every run is stopped at one time, which nearly all would outlast.
        horizon = 2.5 * repairs
        starts = np.minimum(np.pad(times, ((0, 0), (1, 0))), horizon)
        is_kept = np.diff(starts, prepend=-1) > 0
        run, row = np.nonzero(is_kept)
        return {"run": run, "time": starts[is_kept], "state": row % 2}

    return System(log, lambda p: 4 / (4 + repair_time))


def autoregression(factor: float, start: float) -> System:
    """A standard normal AR(1) series from the value `start`. The length is the number of rows in each run."""

    def log(rng: np.random.Generator, runs: int, rows: int) -> Any:
        noise = math.sqrt(1 - factor**2) * rng.standard_normal((runs, rows))
        values, _ = signal.lfilter([1], [1, -factor], noise, axis=1, zi=np.full((runs, 1), factor * start))
        return assumptions.log_of(values)

    return System(log, lambda p: 0.0 if p is None else float(special.ndtri(p)))


def replicated(system: System, runs: int, **options: Any) -> OneByOne:
    """So many runs of a system, by the method of replications."""

    def make(rng: np.random.Generator, length: int) -> Sample:
        return Sample(mc.trace(system.log(rng, runs, length), method="replications", **options))

    return OneByOne(system.exact(options.get("quantile")), make)


def paired(first: System, second: System, runs: int, **options: Any) -> OneByOne:
    """The difference of two systems on common random numbers: by batches for one run, and else by replications."""
    method = "replications" if runs > 1 else "batch-means"

    def make(rng: np.random.Generator, length: int) -> Sample:
        seed = rng.integers(2**63)
        logs = [system.log(np.random.default_rng(seed), runs, length) for system in (first, second)]
        sides = [mc.trace(log, method=method, **options) for log in logs]
        return Sample(mc.difference(*sides, paired=True))

    probability = options.get("quantile")
    return OneByOne(first.exact(probability) - second.exact(probability), make)


def column(law: Any, **options: Any) -> OneByOne:
    """A bare column of independent values from one of SciPy's distributions. The length is their number."""

    def make(rng: np.random.Generator, count: int) -> Sample:
        return Sample(mc.trace(law.rvs(count, random_state=rng), method="replications", **options))

    return OneByOne(law.ppf(options["quantile"]) if options else law.mean(), make)
