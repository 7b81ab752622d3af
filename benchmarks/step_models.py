"""A whole `simulate` of a step model, against a bare Numba loop around the same step function.

The bare loop takes as many steps, and adds up the reward over time. For a CTMC it draws the holding times too.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

import regenmc as mc
import regentheory as rt
from regentheory.chains import Array


def walk(x: Array, rng: np.random.Generator) -> Array:
    """Take a step of a random walk that is reflected at 0."""
    x[0] = x[0] + 1 if rng.random() < 0.4 else max(x[0] - 1, 0)
    return x


def tandem(x: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Make a jump of two queues in series."""
    first = 2.0 * (x[0] > 0)
    second = 3.0 * (x[1] > 0)
    total = 1.0 + first + second
    draw = rng.random() * total
    if draw < 1.0:
        x[0] += 1
    elif draw < 1.0 + first:
        x[0] -= 1
        x[1] += 1
    else:
        x[1] -= 1
    return x, total


def stations(x: Array, rng: np.random.Generator) -> Array:
    """Take a step of eight uniformised queues side by side."""
    station = int(rng.random() * len(x))
    if rng.random() < 0.25:
        x[station] += 1
    elif x[station] > 0:
        x[station] -= 1
    return x


def lindley(x: Array, rng: np.random.Generator) -> Array:
    """Find the next customer's wait by Lindley's recursion."""
    x[0] = max(x[0] + rng.exponential(1.0) - rng.exponential(1.25), 0.0)
    return x


def two_servers(x: Array, rng: np.random.Generator) -> Array:
    """Find the workloads that the next customer of a GI/G/2 queue meets, by Kiefer and Wolfowitz's recursion."""
    gap = rng.exponential(1.0)
    joined = max(x[0] + rng.uniform(0.0, 2.4) - gap, 0.0)
    other = max(x[1] - gap, 0.0)
    x[0] = min(joined, other)
    x[1] = max(joined, other)
    return x


class Case(NamedTuple):
    """A model, with one reward written as an expression and as a function."""

    model: rt.StepModel
    expression: str
    function: Callable[[Any], float]


CASES = {
    "a random walk": Case(rt.StepModel(walk, (0,)), "x[0]", lambda x: x[0]),
    "two queues in series, a CTMC": Case(rt.StepModel(tandem, (0, 0), "ctmc"), "sum(x)", lambda x: x[0] + x[1]),
    "eight queues": Case(rt.StepModel(stations, (0,) * 8), "x[0] > 1 and x[7] > 0", lambda x: x[0] > 1 and x[7] > 0),
    "Lindley's recursion": Case(rt.StepModel(lindley, (0.0,), regenerates="x[0] == 0"), "x[0]", lambda x: x[0]),
    "two servers, with real states": Case(
        rt.StepModel(two_servers, (0.0, 0.0), regenerates=lambda x: x[1] == 0), "x[0]**2", lambda x: x[0] ** 2
    ),
}


def bare_loop(case: Case) -> Callable[[Array, np.random.Generator, int], float]:
    """Return a compiled loop that gives the time average of the reward over a given number of steps."""
    step = numba.njit(case.model.step)
    reward = numba.njit(case.function)

    def discrete(x: Array, rng: np.random.Generator, steps: int) -> float:
        earned = 0.0
        for _ in range(steps):
            earned += reward(x)
            x = step(x, rng)
        return earned / steps

    def continuous(x: Array, rng: np.random.Generator, steps: int) -> float:
        earned = 0.0
        elapsed = 0.0
        for _ in range(steps):
            reward_rate = reward(x)
            x, total_rate = step(x, rng)
            holding_time = rng.standard_exponential() / total_rate
            earned += reward_rate * holding_time
            elapsed += holding_time
        return earned / elapsed

    return numba.njit(continuous if case.model.kind == "ctmc" else discrete)


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """Yield the ratios of CPU times, with compilation left out on both sides."""
    steps = 4 * 10**7 if quick else 10**8
    for name, case in CASES.items():
        model = case.model
        loop = bare_loop(case)
        loop(np.array(model.start), np.random.default_rng(0), 1)
        for form, reward in (("an expression", case.expression), ("a function", case.function)):
            trial = mc.simulate(model, reward, cycles=10_000, rng=0, workers=1)
            cycles = steps * trial.cycles // trial.transitions
            ratios = []
            for seed in range(3 if quick else 5):
                began = time.process_time()
                run = mc.simulate(model, reward, cycles=cycles, rng=seed, workers=1)
                switched = time.process_time()
                average = loop(np.array(model.start), np.random.default_rng(seed), run.transitions)
                ratios.append((switched - began) / (time.process_time() - switched))
                assert math.isclose(run.estimate or 0, average, rel_tol=0.05), "the two sides must do the same work"
            yield f"simulate's time over a bare loop's: {name}, with {form} as the reward", ratios
