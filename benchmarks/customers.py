"""Customers in a data frame, and calls of a recorder, in CPU time."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import regenmc as mc

REPEATS = 3


def single_server(count: int) -> Any:
    """An M/M/1 queue at load 0.8, in which the mean wait and the mean number in the system are both 4."""
    import pandas

    rng = np.random.default_rng(1)
    arrival = rng.exponential(1.25, count).cumsum()
    service = rng.exponential(1, count)
    work = service.cumsum()
    departure = work + np.maximum.accumulate(arrival - (work - service))
    return pandas.DataFrame({"arrival": arrival, "start": departure - service, "departure": departure})


def seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def peak_bytes(call: Callable[[], mc.Run]) -> int:
    tracemalloc.start()
    run = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if run.estimate is None or abs(run.estimate - 4) > 5 * (run.standard_error or 0):
        raise RuntimeError("The estimate is not that of this queue.")
    return peak


def to_recorder(waits: list[float]) -> None:
    recorder = mc.Recorder()
    for wait in waits:
        if wait == 0:
            recorder.regenerate()
        recorder.observe(wait)


def to_list(waits: list[float]) -> None:
    kept = []
    for wait in waits:
        kept.append((wait, wait == 0))


def compare(quick: bool) -> list[tuple[str, list[float]]]:
    """The peers are a sort of the frame by pandas, and a list that keeps what the recorder is given."""
    frame = single_server(10**6 if quick else 10**7)
    results = []
    size = frame.memory_usage().sum()
    for order, table in (("in order", frame), ("shuffled", frame.sample(frac=1, random_state=1, ignore_index=True))):
        for name, reward in (("mean wait", "start - arrival"), ("number in the system", "x")):
            call = partial(mc.trace, table, reward)
            title = f"{len(table):,} customers {order}, {name}"
            with warnings.catch_warnings(action="ignore"):
                results.append((f"{title}: peak memory beside the frame, over the frame's", [peak_bytes(call) / size]))
                times = [seconds(call) for _ in range(REPEATS)]
            results.append((f"{title}: seconds", times))
            if order == "shuffled":
                peer = seconds(partial(table.sort_values, "arrival"))
                results.append((f"{title}: time over that of pandas' sort_values", [ours / peer for ours in times]))
    waits = (frame.start - frame.arrival)[: 10**6].round(6).tolist()
    pairs = [(seconds(partial(to_recorder, waits)), seconds(partial(to_list, waits))) for _ in range(REPEATS)]
    results.append(("a recorder: nanoseconds a customer", [1e9 * ours / len(waits) for ours, _ in pairs]))
    results.append(("a recorder: time over that of appending to a list", [ours / peer for ours, peer in pairs]))
    return results
