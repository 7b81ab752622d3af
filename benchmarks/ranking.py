"""The cost of ranking every return state: against one matrix inverse, and against a chain a tenth the size.

Ratios are of CPU time.
"""

import time
import warnings

import numpy as np

import regentheory as rt
from regentheory.choosing import rank_states


def cpu_time(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def compare(quick: bool) -> list[tuple[str, list[float]]]:
    """The first ratio should be at most 5. The second is 10 if the cost is linear."""
    size, long, repeats = (1_000, 200_000, 2) if quick else (3_000, 1_000_000, 5)
    rng = np.random.default_rng(1)
    matrix = rng.random((size, size))
    matrix /= matrix.sum(axis=1, keepdims=True)
    dense = rt.dtmc(matrix)
    reward = rng.random(size)
    shifted = np.eye(size) - matrix + 1 / size
    short_queue, long_queue = (rt.models.queue(1, 1, 1, states - 1) for states in (long // 10, long))
    with warnings.catch_warnings():
        warnings.simplefilter("error", rt.Notice)  # every state must really have been rated
        rank_states(short_queue)  # loads the compiled solver
        return [
            (
                f"rank {size:,} dense states / numpy.linalg.inv",
                [cpu_time(rank_states, dense, reward) / cpu_time(np.linalg.inv, shifted) for _ in range(repeats)],
            ),
            (
                f"rank {long:,} birth-death states / {long // 10:,}",
                [cpu_time(rank_states, long_queue) / cpu_time(rank_states, short_queue) for _ in range(repeats)],
            ),
        ]
