"""Cells in which an assumption of the interval is false, and controls in which it is true.

The assumptions are that a `regenerates` condition holds only where the path forgets its past, that many runs do not
share a bias from their start, and that the two sides of a difference are independent.
"""

import math
from typing import Any

import numba
import numpy as np
from scipy import signal, special

import regenmc as mc
import regentheory as rt
from validation.coverage.sources import OneByOne, Sample

# The call centre has 25 calls a minute, a mean service of 4 minutes, a mean patience of 5, and 100 agents.
CALL_RATE = 25
MEAN_SERVICE = 4
MEAN_PATIENCE = 5
AGENTS = 100


def autoregression(factor: float, regenerates: str) -> rt.StepModel:
    """The model x ← factor × x + noise, with a `regenerates` condition that is sound only if the factor is 0."""

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x[0] = factor * x[0] + rng.standard_normal()
        return x

    return rt.StepModel(step, start=(0.0,), regenerates=regenerates)


def lindley(load: float, regenerates: str) -> rt.StepModel:
    """The waits in an M/M/1 queue. The path starts afresh when a wait is 0, but not when it is merely short."""

    def step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x[0] = max(0.0, x[0] + rng.exponential(1.0) - rng.exponential(1 / load))
        return x

    return rt.StepModel(step, start=(0.0,), regenerates=regenerates)


def simulated(model: rt.StepModel, exact: float, **options: Any) -> OneByOne:
    """Runs of a step model, whose reward is its first variable. The length is in cycles."""

    def make(rng: np.random.Generator, cycles: int) -> Sample:
        return Sample(mc.simulate(model, "x[0]", cycles=cycles, rng=rng, workers=1, **options))

    return OneByOne(exact, make)


@numba.njit
def _abandonments(gaps: np.ndarray, services: np.ndarray, patiences: np.ndarray, agents: int) -> np.ndarray:
    """Whether each call is abandoned, in a centre that opens empty and serves its calls in order of arrival."""
    abandoned = np.zeros(len(gaps))
    free_at = np.zeros(agents)
    for call, arrival in enumerate(np.cumsum(gaps)):
        agent = free_at.argmin()
        start = max(free_at[agent], arrival)
        if start - arrival > patiences[call]:
            abandoned[call] = 1
        else:
            free_at[agent] = start + services[call]
    return abandoned


def abandoned_calls(rng: np.random.Generator, runs: int, calls: int, agents: int = AGENTS) -> np.ndarray:
    """Whether each call is abandoned, with a row for each run of the call centre."""
    means = np.array([[1 / CALL_RATE], [MEAN_SERVICE], [MEAN_PATIENCE]])
    return np.array([_abandonments(*rng.exponential(means, (3, calls)), agents) for _ in range(runs)])


def abandonment_probability(agents: int = AGENTS) -> float:
    """The share of the calls that are abandoned in the steady state, from the birth-death law of the Erlang A model."""
    calls = np.arange(1, 5 * agents)
    abandonment_rates = np.maximum(calls - agents, 0) / MEAN_PATIENCE
    departure_rates = np.minimum(calls, agents) / MEAN_SERVICE + abandonment_rates
    weights = np.cumprod(CALL_RATE / departure_rates)
    return float(weights @ abandonment_rates / (1 + weights.sum()) / CALL_RATE)


def log_of(values: np.ndarray, **columns: np.ndarray) -> dict[str, np.ndarray]:
    """A log with one run for each row of `values`."""
    runs, length = values.shape
    further = {name: column.ravel() for name, column in columns.items()}
    return {"run": np.repeat(np.arange(runs), length), "reward": values.ravel(), **further}


def call_centres(runs: int) -> OneByOne:
    """So many runs of the call centre from empty, by batch means. The length is the number of calls in each run."""

    def make(rng: np.random.Generator, calls: int) -> Sample:
        return Sample(mc.trace(log_of(abandoned_calls(rng, runs, calls)), method="batch-means"))

    return OneByOne(abandonment_probability(), make)


def queue_waits(rng: np.random.Generator, load: float, runs: int, customers: int) -> np.ndarray:
    """The waits in `runs` runs of an M/M/1 queue from empty, by Lindley's recursion, with a row for each run."""
    increments = rng.exponential(1, (runs, customers)) - rng.exponential(1 / load, (runs, customers))
    increments[:, 0] = 0
    walk = np.cumsum(increments, axis=1)
    return walk - np.minimum.accumulate(walk, axis=1)


def queues_by_cycles(load: float, runs: int) -> OneByOne:
    """The mean wait in `runs` runs of an M/M/1 queue, by cycles. The length is the number of customers in each."""

    def make(rng: np.random.Generator, customers: int) -> Sample:
        waits = queue_waits(rng, load, runs, customers)
        return Sample(mc.trace(log_of(waits, regenerates=waits == 0)))

    return OneByOne(load / (1 - load), make)


def mode_switches(runs: int) -> OneByOne:
    """The share of the time in state 1 of a two-state chain that starts in state 0, by cycles. The length is in steps.

    The chain enters state 1 with probability 0.5 and leaves it with 0.25, so its cycles vary only mildly.
    """

    def make(rng: np.random.Generator, steps: int) -> Sample:
        states = np.zeros((runs, steps), int)
        draws = rng.random((runs, steps))
        for step in range(1, steps):
            states[:, step] = draws[:, step] < np.where(states[:, step - 1], 0.75, 0.5)
        return Sample(mc.trace({"run": np.repeat(np.arange(runs), steps), "state": states.ravel()}, state=0))

    return OneByOne(2 / 3, make)


def autoregressions(runs: int, from_mean: bool, quantile: float | None = None) -> OneByOne:
    """So many runs of a standard normal AR(1) series with the factor 0.9, by batch means.

    Runs that start `from_mean` have no bias in their mean, but too little spread at first, which biases a quantile.
    The others start in the steady state. The length is the number of rows in each run.
    """
    factor = 0.9

    def make(rng: np.random.Generator, rows: int) -> Sample:
        starts = np.zeros((runs, 1)) if from_mean else rng.standard_normal((runs, 1))
        noise = math.sqrt(1 - factor**2) * rng.standard_normal((runs, rows))
        values, _ = signal.lfilter([1], [1, -factor], noise, axis=1, zi=factor * starts)
        return Sample(mc.trace(log_of(values), method="batch-means", quantile=quantile))

    return OneByOne(0.0 if quantile is None else float(special.ndtri(quantile)), make)


def two_series(correlation: float) -> OneByOne:
    """The difference of the means of two AR(1) series with this correlation, which are given as separate arrays."""

    def make(rng: np.random.Generator, rows: int) -> Sample:
        first, other = signal.lfilter([1], [1, -0.5], rng.standard_normal((2, rows)), axis=1)
        second = correlation * first + math.sqrt(1 - correlation**2) * other
        return Sample(mc.difference(mc.trace(first), mc.trace(second)))

    return OneByOne(0.0, make)


def two_rewards(one_log: bool) -> OneByOne:
    """The mean wait in an M/M/1 queue at load 0.5, by cycles, less four times the share of zero waits, by batches."""

    def make(rng: np.random.Generator, customers: int) -> Sample:
        logs = [{"wait": waits, "regenerates": waits == 0} for waits in queue_waits(rng, 0.5, 2, customers)]
        first = mc.trace(logs[0], "wait")
        second = mc.trace(logs[0 if one_log else 1], "4 * (wait == 0)", method="batch-means")
        return Sample(mc.difference(first, second))

    return OneByOne(1 - 4 * 0.5, make)
