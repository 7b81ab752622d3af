"""Use a process pool for a job that runs a user's Python function, in which threads would only take turns."""

import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain, islice, tee
from multiprocessing.connection import Connection

import numpy as np

from regenmc.running.executors import ExecutorWorkers
from regenmc.running.jobs import Job, Outcome, Work, Workers
from regenmc.sampling.unlisted.snapshots import Snapshot

#: Processes are worth starting only if the work that is left would take at least this long.
LEAST_SECONDS = 0.1

#: The work that is left is estimated from at most this many chunks.
MOST_CHUNKS_COUNTED = 256


class Processes:
    """Makes the first chunk in this process, to see whether the user's `function` has side effects.

    If the function changes a value outside itself or draws from a global generator, it stays here and gets one chunk
    at a time. It is then called in the same order on any number of workers. Otherwise the rest go to a process pool.
    """

    def __init__(self, count: int, threads: Workers, function: Callable[..., object]) -> None:
        self.count = count
        self.threads = threads
        self.function = function

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """See `Workers`."""
        chunks = iter(chunks)
        state_before = _outside_state(self.function)
        began = time.perf_counter()
        yield from self.threads.map(job, islice(chunks, 1))
        seconds_per_chunk = time.perf_counter() - began

        counted = list(islice(chunks, MOST_CHUNKS_COUNTED))
        rest = chain(counted, chunks)
        if state_before is None or state_before != _outside_state(self.function):
            for chunk in rest:
                yield from self.threads.map(job, [chunk])
        elif _can_fork() and len(counted) > 1 and len(counted) * seconds_per_chunk > LEAST_SECONDS:
            yield from self._in_pool(job, rest)
        else:
            yield from self.threads.map(job, rest)

    def _in_pool(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """If the pool fails, the rest is made here. A fault of the user's is then raised with its full traceback."""
        to_send, unfinished = tee(chunks)
        with suppress(Exception), _process_pool(self.count) as pool:
            for outcome in ExecutorWorkers(pool, self.count).map(job, to_send):
                next(unfinished)
                yield outcome
        yield from self.threads.map(job, unfinished)


def _outside_state(function: Callable[..., object]) -> bytes | None:
    """Return what a function could remember from one call to the next, or None if that cannot be seen."""
    snapshot = Snapshot.of(function)
    global_generators = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    return snapshot.digest + global_generators if snapshot.is_complete else None


def _can_fork() -> bool:
    """Return whether forking is safe. Any other way to start a process would run the user's script again."""
    # The libraries of other systems do not survive a fork, and a daemon may have no children.
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


@contextmanager
def _process_pool(count: int) -> Iterator[Executor]:
    """Provide a pool whose processes end at once if this process is interrupted or killed."""
    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _start_worker, (lifeline, our_end))
    with lifeline, our_end:
        has_finished = False
        try:
            # The first task starts the processes. Python warns of a fork beside other threads, but these are idle.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                pool.submit(int)
            yield pool
            has_finished = True
        finally:
            pool.shutdown(wait=has_finished, cancel_futures=True)


def _start_worker(lifeline: Connection, parents_end: Connection) -> None:
    def end_with_lifeline() -> None:
        lifeline.poll(None)  # Nothing is ever sent, so this returns only when the parent's end is closed.
        os._exit(0)

    parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent deals with Ctrl-C.
    threading.Thread(target=end_with_lifeline, daemon=True).start()
