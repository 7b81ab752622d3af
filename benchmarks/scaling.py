"""More workers and longer runs: threads against processes, peak memory, and what a cluster's tasks cost."""

import multiprocessing
import pickle
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from operator import add

from distributed import Client, LocalCluster

import regenmc as mc
import regentheory as rt
from regenmc.running.cluster import remote_workers
from regenmc.running.executors import MOST_CHUNKS_PER_TASK
from regenmc.sampling.listed.walk import LEAST_CHUNK

Figure = tuple[str, list[float]]
OPTIONS = {"state": 7, "using": 8, "quantity": "sigma2", "method": "permuted", "rng": 1}


def run(cycles: int, workers: int | None = 1, **where: object) -> int:
    """The steps of one run of the permuted estimator."""
    return mc.simulate(rt.models.ehrenfest(15), cycles=cycles, workers=workers, **OPTIONS, **where).transitions


def seconds(work: Callable[[], object]) -> float:
    """Wall time."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory(cycles: int) -> int:
    """Of this process, which must be fresh."""
    run(cycles, workers=2)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def one_summary() -> object:
    """What a chunk sends back."""
    return mc.simulate(rt.models.ehrenfest(15), cycles=1000, **OPTIONS)._source.record.sums


def ready_made(summary: bytes, chunk: int, stop: object) -> object:
    """A chunk with no work in it."""
    return pickle.loads(summary)


def local(cycles: int, repeats: int) -> Iterator[Figure]:
    """Two separate processes show what this machine's second core is worth."""
    context = multiprocessing.get_context("spawn")
    threads = []
    processes = []
    with ProcessPoolExecutor(2, context) as pool:
        run(cycles // 10), list(pool.map(run, [cycles] * 2))
        for _ in range(repeats):
            alone = seconds(lambda: run(cycles))
            threads.append(alone / seconds(lambda: run(cycles, workers=2)))
            processes.append(2 * alone / seconds(lambda: list(pool.map(run, [cycles] * 2))))
    yield "speed of two workers / one", threads
    yield "speed of two separate processes / one", processes
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        peaks = [[fresh.submit(peak_memory, size).result() for size in (cycles // 5, 2 * cycles)] for _ in range(3)]
    yield "peak memory at ten times the length / at once the length", [long / short for short, long in peaks]


def cluster(cycles: int, repeats: int) -> Iterator[Figure]:
    """Two worker processes on loopback."""
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as place, Client(place) as client:
        run(cycles, None, scheduler=client)
        ratios = [
            seconds(lambda: run(10 * cycles, None, scheduler=client)) / seconds(lambda: run(10 * cycles, workers=2))
            for _ in range(repeats)
        ]
        yield "time on a cluster of two / on two threads", ratios
        chunks = 200 * MOST_CHUNKS_PER_TASK
        canned = partial(ready_made, pickle.dumps(one_summary()))
        with remote_workers(client, 2) as workers:
            costs = [seconds(lambda: reduce(add, workers.map(canned, range(chunks)))) / chunks for _ in range(repeats)]
    yield "milliseconds to send a task and add up its sums", [1000 * MOST_CHUNKS_PER_TASK * cost for cost in costs]
    start = time.process_time()
    steps = run(cycles)
    work = (time.process_time() - start) * LEAST_CHUNK / steps
    yield "a task's work / that overhead: the cores that one client can feed", [work / cost for cost in costs]


def compare(quick: bool) -> Iterator[Figure]:
    """Each figure, once for each repeat."""
    cycles, repeats = (2 * 10**7, 2) if quick else (5 * 10**7, 11)
    yield from local(cycles, repeats)
    yield from cluster(cycles, min(repeats, 3))
