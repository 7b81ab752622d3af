"""Choose where a run's chunks are made, and make them in threads if no other place is asked for.

Every kind of worker hands the outcomes back in the order of the chunks, so the result does not depend on the choice.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import Context
from itertools import islice

from regenmc.running.cluster import remote_workers
from regenmc.running.jobs import POLL_SECONDS, Job, Outcome, Stop, Work, Workers
from regenmc.running.processes import Processes
from regenmc.typing import Scheduler
from regentheory.errors import InputError, notify, whole_number

#: A larger number of workers is taken for a mistake.
MOST_THREADS = 1_024


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    """Makes chunks in a pool of threads. They run side by side, because the kernels release the interpreter's lock.

    Even a single worker is a thread, so that the caller's thread can notice Ctrl-C during a long compilation.
    """

    def __init__(self, count: int, pool: Executor) -> None:
        self.count = count
        self.pool = pool

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """See `Workers`."""
        stop = Stop()
        submissions = (self.pool.submit(job, chunk, stop) for chunk in chunks)
        pending = deque[Future[Outcome]]()
        try:
            # With two chunks for each thread, none is idle while the caller deals with an outcome.
            pending.extend(islice(submissions, 2 * self.count))
            while pending:
                while not wait([pending[0]], POLL_SECONDS).done:
                    pass
                pending.extend(islice(submissions, 1))
                yield pending.popleft().result()
        finally:
            stop.set()
            for future in pending:
                future.cancel()


class Here:
    """Makes chunks in the caller's own thread. This suits work so short that handing it over would slow it down."""

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """See `Workers`."""
        for chunk in chunks:
            # An empty context hides the caller's settings, such as `np.errstate`, just as another thread would.
            yield Context().run(job, chunk, Stop())


@contextmanager
def workers_for(
    workers: int | None, scheduler: Scheduler | None, in_python: Callable[..., object] | None = None
) -> Iterator[Workers]:
    """Provide the workers that the user's options ask for.

    These are the `scheduler`'s if there is one, and otherwise threads. A job that spends its time in the user's
    function `in_python` may go to processes instead.
    """
    count = core_count() if workers is None else whole_number("`workers=`", workers)
    if count > MOST_THREADS:
        raise InputError(f"`workers=` is {count}; use at most {MOST_THREADS} threads, or a cluster with `scheduler=`.")

    if scheduler is not None:
        with remote_workers(scheduler, count) as remote:
            if workers is not None and not isinstance(scheduler, Executor):
                notify(
                    "`workers=` has no part in this run: a Dask cluster uses all the threads that it was started with."
                )
            yield remote
        return

    pool = ThreadPoolExecutor(count, "regenkit")
    threads = Threads(count, pool)
    has_finished = False
    try:
        yield threads if in_python is None or count == 1 else Processes(count, threads, in_python)
        has_finished = True
    finally:
        # After Ctrl-C the user should not have to wait for a thread that is compiling.
        pool.shutdown(wait=has_finished, cancel_futures=True)
