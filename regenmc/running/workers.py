"""Do a job on many chunks, in threads or elsewhere, and hand the results back in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import Context
from itertools import islice

from regenmc.running.forks import Forks
from regenmc.running.jobs import POLL_SECONDS, Job, Outcome, Stop, Work, Workers
from regenmc.sampling.scratch import set_aside
from regenmc.typing import Scheduler
from regentheory.errors import InputError, notify, whole_number

MOST_THREADS = 1_024


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """The kernels release the interpreter's lock, so threads run side by side."""

    def __init__(self, count: int, pool: Executor) -> None:
        self.count = count
        self.pool = pool

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """`job` of each chunk, in order. Even one worker is a thread, so Ctrl-C is heard during a compilation."""
        stop = Stop()
        pending = deque[Future[Outcome]]()
        futures = (self.pool.submit(job, chunk, stop) for chunk in chunks)
        try:
            pending.extend(islice(futures, 2 * self.count))
            while pending:
                while not wait([pending[0]], POLL_SECONDS).done:
                    pass
                pending.extend(islice(futures, 1))
                yield pending.popleft().result()
        finally:
            stop.set()
            for future in pending:
                future.cancel()


class Here:
    """The caller's own thread, for work so short that handing it over would cost a good part of it."""

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """`job` of each chunk, in order. As in a thread of its own, the caller's `np.errstate` does not reach it."""
        for chunk in chunks:
            with set_aside():
                outcome = Context().run(job, chunk, Stop())
            yield outcome


@contextmanager
def workers_for(
    workers: int | None, scheduler: Scheduler | None, in_python: Callable[..., object] | None = None
) -> Iterator[Workers]:
    """Local threads; processes for a job that calls a function `in_python`; or a Dask cluster or an executor."""
    count = core_count() if workers is None else whole_number("`workers=`", workers)
    if count > MOST_THREADS:
        raise InputError(f"`workers=` is {count}; use at most {MOST_THREADS} threads, or a cluster with `scheduler=`.")
    if scheduler is None:
        pool = ThreadPoolExecutor(count, "regenkit")
        finished = False
        threads = Threads(count, pool)
        try:
            yield threads if in_python is None else Forks(count, threads, in_python)
            finished = True
        finally:
            # Threads that have ended leave their work space to the next run. Ctrl-C waits for no compilation.
            pool.shutdown(wait=finished, cancel_futures=True)
        return
    from regenmc.running.cluster import remote_workers  # a local run should not wait for its imports

    with remote_workers(scheduler, count) as remote:
        if workers is not None and not isinstance(scheduler, Executor):
            notify("`workers=` has no part in this run: a Dask cluster uses all the threads that it was started with.")
        yield remote
