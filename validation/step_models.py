"""Compare runs of models whose states are not listed with closed forms, and with the same chain listed in full."""

from typing import Any

import numpy as np

import regentheory as rt
from regentheory import estimator_variance
from validation.bench import Bench, main

# The load of the M/M/1 queue.
LOAD = 0.4
# The capacity of the store.
TOP = 6


def stock(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A store that gains two units, loses one, or is emptied."""
    draw = rng.random()
    if draw < 0.35:
        x[0] = min(x[0] + 2, TOP)
    elif draw < 0.85:
        x[0] = max(x[0] - 1, 0)
    else:
        x[0] = 0
    return x


def listed_stock() -> rt.Chain:
    """The same store as a matrix."""
    matrix = np.zeros((TOP + 1, TOP + 1))
    for x in range(TOP + 1):
        np.add.at(matrix[x], [min(x + 2, TOP), max(x - 1, 0), 0], [0.35, 0.5, 0.15])
    return rt.dtmc(matrix)


def validate(bench: Bench) -> None:
    """Step models"""
    # These cycles have long tails, so the runs need more of them than usual.
    size = bench.long_runs | {"cycles": 3 * bench.long_runs["cycles"]}
    _step_function(bench, size)
    _unbounded_queue(bench, size)
    if not bench.quick:
        _network(bench)


def _step_function(bench: Bench, size: dict[str, int]) -> None:
    """Compare the step function of the store with the exact results for its matrix."""
    model = rt.StepModel(stock, 0)
    chain = listed_stock()
    sigma2 = rt.joint_clt(chain, "x", only="sigma2").sigma2
    for method, using in (("standard", None), ("semi-regenerative", [2, 4, 6])):
        options: dict[str, Any] = {"quantity": "sigma2", "state": 0, "using": using}
        limit = estimator_variance(chain, "x", **options).per_cycle / size["cycles"]
        runs = bench.replicate("stock", model, "x", method=method, **options, **size)
        bench.estimator(f"a step function, {method}: σ²", runs, sigma2, limit)


def _unbounded_queue(bench: Bench, size: dict[str, int]) -> None:
    """Compare the M/M/1 queue with the closed forms for the mean and σ² of its length."""
    queue = rt.models.queue(arrival=LOAD, service=1, servers=1, capacity=np.inf)
    sigma2 = 2 * LOAD * (1 + LOAD) / (1 - LOAD) ** 4
    time = size["cycles"] / (LOAD * (1 - LOAD))
    runs = bench.replicate("M/M/1", queue, "x", state=0, **size)
    bench.estimator("M/M/1 without a limit: r", runs, LOAD / (1 - LOAD), sigma2 / time)
    runs = bench.replicate("M/M/1", queue, "x", state=0, quantity="sigma2", **size)
    bench.mean("M/M/1 without a limit: σ²", runs.estimates, sigma2)


def _network(bench: Bench) -> None:
    """Compare eight parallel queues, which have too many states to list, with their exact results."""
    for clock in ("continuous", "uniformised", "jumps"):
        network = rt.models.parallel_queues(stations=8, capacity=15, arrival=2, service=1, clock=clock)
        exact: Any = rt.joint_clt(network, "sum(x)", only="mean,sigma2")
        for quantity in ("mean", "sigma2"):
            runs = bench.replicate(
                clock, network, "sum(x)", state=(0,) * 8, quantity=quantity, cycles=5_000, replications=100
            )
            bench.mean(f"eight stations, {clock}: {quantity}", runs.estimates, getattr(exact, quantity))


if __name__ == "__main__":
    raise SystemExit(main([validate]))
