"""Estimators written as formulas, in CPU time.

The terms of Beale's ratio on 1,000 states should take under 2 seconds. Replicating a formula is timed against
replicating the built-in mean on the same paths.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import regenmc as mc
import regentheory as rt
from benchmarks.bias import random_chain
from benchmarks.ranking import cpu_time


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """Beale's terms on two chains, and then the simulation of each named formula against that of the plain mean."""
    repeats = 3 if quick else 7
    chains = {"a queue": rt.models.queue(capacity=999), "10 random moves each": random_chain(1_000, 10)}
    for name, chain in chains.items():
        reward = np.arange(len(chain)) % 7
        limits = partial(rt.joint_clt, chain, reward)
        terms = partial(rt.bias, chain, reward, estimator="beale")
        terms()  # This loads the compiled solver.
        seconds = [cpu_time(terms) for _ in range(repeats)]
        yield f"Beale's terms, 1,000 states, {name}: seconds", seconds
        yield f"Beale's terms, 1,000 states, {name}: over joint_clt", [each / cpu_time(limits) for each in seconds]

    runs = partial(mc.replicate, rt.models.queue(), cycles=100, replications=20_000, rng=1, workers=1)
    runs(estimator="jackknife")  # This loads the kernels.
    for estimator in ("beale", "jackknife"):
        ratios = [cpu_time(partial(runs, estimator=estimator)) / cpu_time(runs) for _ in range(repeats)]
        yield f"{estimator}, 20,000 runs of 100 cycles: over the built-in mean", ratios
