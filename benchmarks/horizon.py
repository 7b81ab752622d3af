"""The mean reward over a fixed time beside Storm's cumulative reward, and the time that stiff chains take.

Both tools get the same CTMC, already built, and run on one thread with their default settings.
"""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

import regentheory as rt
from benchmarks.exact import LOPSIDED, Queue, build, storm, timed


def mean_of(chain: rt.Chain, lengths: np.ndarray, length: float) -> list[float]:
    """The mean alone, from the first state."""
    return [rt.horizon(chain, lengths, start=0, time=length, only="mean").mean]


def against_storm(queues: list[Queue], ticks: int, repeats: int) -> list[float]:
    """Storm's time over ours. Both answers are held against the sum of the queues' own."""
    rates, lengths = build(queues, shuffled=False)
    length = round(ticks / float(rates.sum(axis=1).max()), 3)
    singles = (rt.models.queue(up, down, 1, size - 1) for size, up, down in queues)
    exact = np.array([sum(rt.horizon(single, start=0, time=length).mean for single in singles)])
    mine = partial(mean_of, rt.ctmc(rates), lengths, length)
    peer = storm(rates, lengths, f"C<={length}")
    return [timed(peer, exact, 1e-4)[0] / timed(mine, exact, 1e-8)[0] for _ in range(repeats)]


def stiff_seconds(fast: int, slow: int) -> float:
    """All four values at T = 1e7, for a queue with rates near 1e3 beside one with rates near 1e-6."""
    queues = rt.models.queue(1000, 700, 1, fast - 1), rt.models.queue(1e-6, 2e-6, 1, slow - 1)
    chain = rt.ctmc(sparse.kronsum(*(queue.matrix() for queue in queues)))
    start = time.process_time()
    rt.horizon(chain, start=0, time=1e7, target=fast * slow - 1)
    return time.process_time() - start


def compare(quick: bool) -> Iterator[tuple[str, list[float]]]:
    """The comparison, and then the stiff chains."""
    count, side = (4, 100) if quick else (5, 316)
    for name, queues in (
        (f"{count} lopsided queues", LOPSIDED[:count]),
        (f"{side} × {side} grid", [(side, 6, 5), (side, 4, 3)]),
    ):
        yield f"times as fast as Storm's C<=T at qT = 1e4: {name}", against_storm(queues, 10_000, 3)
    stiff_seconds(40, 25)  # loads the kernels
    for fast, slow in ((10, 10), (60, 50)) if quick else ((10, 10), (60, 50), (200, 50)):
        yield f"seconds for a stiff chain of {fast * slow} states", [stiff_seconds(fast, slow)]
