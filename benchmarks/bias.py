"""The exact bias and variance after 20 cycles, in CPU seconds and against the limits that `joint_clt` gives.

A chain of 100 states should take under a second, and one of 10,000 sparse states under a minute.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

import regentheory as rt
from benchmarks.exact import build
from benchmarks.ranking import cpu_time


def random_chain(size: int, moves: int) -> rt.Chain:
    """A ring with further moves to random states, which no order of elimination keeps sparse."""
    rng = np.random.default_rng(1)
    origins = np.repeat(np.arange(size), moves)
    jumps = rng.integers(1, size, size * moves)
    jumps[::moves] = 1
    rates = rng.uniform(0.5, 2, size * moves)
    return rt.ctmc(sparse.csr_array((rates, (origins, (origins + jumps) % size)), shape=(size, size)))


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """Each chain and estimator. The quick run has the ratio alone on the large chains."""
    chains = {
        "100 states, 50 moves each": random_chain(100, 50),
        "100 × 100 grid": rt.ctmc(build([(100, 4, 5), (100, 3, 4)], False)[0]),
        "10,000 states, 4 random moves each": random_chain(10_000, 4),
    }
    for name, chain in chains.items():
        reward = np.arange(len(chain)) % 7
        small = len(chain) == 100
        limits = partial(rt.joint_clt, chain, reward)
        limits()  # loads the compiled solver
        for quantity in ("mean", "low-bias-mean", "sigma2") if small or not quick else ("mean",):
            run = partial(rt.bias, chain, reward, quantity=quantity, cycles=20)  # type: ignore[arg-type]
            seconds = [cpu_time(run) for _ in range(5 if small else 1)]
            yield f"{name}, {quantity}: seconds", seconds
            yield f"{name}, {quantity}: over joint_clt", [each / cpu_time(limits) for each in seconds]
