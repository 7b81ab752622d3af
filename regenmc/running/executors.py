"""Make chunks on any `concurrent.futures` executor, such as a process pool.

A *task* is up to a few dozen chunks. It returns their outcomes separately, so that the sums are added in the same
order as they are on one machine.
"""

import hashlib
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from regenmc.running.jobs import Job, Outcome, Stop, Work
from regenmc.running.packing import packed

#: A task of this many chunks is about a second of work, beside which the cost of sending it is small.
MOST_CHUNKS_PER_TASK = 64

#: A task has at most the chunks that were sent before it, divided by this number for each worker.
TASK_GROWTH_DIVISOR = 4

#: A worker keeps this many of the latest jobs, so that each need be sent only once.
MOST_JOBS_HELD = 4

#: The outcomes of a task, in the form in which it sends them back.
Sent = TypeVar("Sent")

_held_jobs: dict[str, Job] = {}


def do_task(job: Job[Work, Outcome], chunks: list[Work]) -> list[Outcome]:
    """Return the outcome of each chunk. A task that has begun is never stopped."""
    return [job(chunk, Stop()) for chunk in chunks]


def outcomes_in_order(
    submit: Callable[[list[Work]], Future[Sent]],
    collect: Callable[[Future[Sent]], list[Outcome]],
    count_workers: Callable[[], int],
    chunks: Iterable[Work],
) -> Generator[Outcome, None, None]:
    """Group the chunks into tasks, keep two tasks pending for each worker, and yield the outcomes in order.

    Tasks begin with one chunk and grow. A short run then uses all workers, and a long one has little overhead.
    """
    chunks = iter(chunks)
    pending = deque[Future[Sent]]()
    chunks_sent = 0
    try:
        while True:
            workers = count_workers()
            while len(pending) < 2 * workers:
                size = min(MOST_CHUNKS_PER_TASK, 1 + chunks_sent // (TASK_GROWTH_DIVISOR * workers))
                task = list(islice(chunks, size))
                if not task:
                    break
                pending.append(submit(task))
                chunks_sent += len(task)
            if not pending:
                return
            yield from collect(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            with suppress(Exception):  # The cluster may be gone.
                future.cancel()


class ExecutorWorkers:
    """Keeps `count` of an executor's workers busy.

    An executor cannot send something to every worker. So the job goes with the first `count` tasks, and later tasks
    only name it. A worker that does not know the name says so, and the task is sent again with the job.
    """

    def __init__(self, executor: Executor, count: int) -> None:
        self.executor = executor
        self.count = count

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """See `Workers`."""
        packed_job = packed(job)
        name = hashlib.sha256(packed_job).hexdigest()
        task_of: dict[Future[list[Outcome] | None], list[Work]] = {}
        tasks_sent = 0

        def submit(task: list[Work]) -> Future[list[Outcome] | None]:
            nonlocal tasks_sent
            tasks_sent += 1
            enclosed = packed_job if tasks_sent <= self.count else None
            future: Future[list[Outcome] | None] = self.executor.submit(_do_named_task, name, enclosed, task)
            task_of[future] = task
            return future

        def collect(future: Future[list[Outcome] | None]) -> list[Outcome]:
            task = task_of.pop(future)
            outcomes = future.result()
            if outcomes is None:
                outcomes = self.executor.submit(_do_named_task, name, packed_job, task).result()
            assert outcomes is not None
            return outcomes

        return outcomes_in_order(submit, collect, lambda: self.count, chunks)


def _do_named_task(name: str, packed_job: bytes | None, chunks: list[Work]) -> list[Outcome] | None:
    """Do a task in a worker, or return None if the worker has not been sent the job."""
    job = _held_jobs.get(name)
    if job is None:
        if packed_job is None:
            return None
        job = pickle.loads(packed_job)
        _held_jobs[name] = job
        for old_name in list(_held_jobs)[:-MOST_JOBS_HELD]:
            _held_jobs.pop(old_name, None)  # Another thread may have dropped it already.
    return do_task(job, chunks)
