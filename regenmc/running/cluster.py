"""Make chunks on a Dask cluster, in tasks like those of `executors`.

A chunk depends only on its random streams. If a worker dies, Dask makes its chunks again, and the result is the same.
"""

import math
import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from regenmc.running.connection import connected
from regenmc.running.executors import ExecutorWorkers, Sent, do_task, outcomes_in_order
from regenmc.running.jobs import POLL_SECONDS, Job, Outcome, Work, Workers
from regenmc.running.packing import packed
from regenmc.typing import Scheduler
from regentheory.errors import InputError, quoted

if TYPE_CHECKING:
    from distributed import Client

#: A scheduler has this long to accept a connection.
CONNECT_SECONDS = 5

#: A run waits this long for a scheduler to have a worker.
WORKER_SECONDS = 30

#: A scheduler that is silent for this long is taken to be lost. If its machine is gone, no connection is ever closed.
ANSWER_SECONDS = 30

#: Asking for the number of threads costs as much as a task does, so the answer is reused for this long.
RECOUNT_SECONDS = 1


@contextmanager
def remote_workers(scheduler: Scheduler, count: int) -> Iterator[Workers]:
    """Provide the workers of a Dask client or of a Dask scheduler's address, or `count` workers of an executor."""
    if isinstance(scheduler, Executor):
        yield ExecutorWorkers(scheduler, count)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is not installed. Install regenkit's extra 'cluster'."
        ) from None
    if isinstance(scheduler, Client):
        yield _DaskWorkers(scheduler)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"The scheduler is {quoted(scheduler)}; give an address, a Dask client or an executor.")
    with connected(scheduler, CONNECT_SECONDS) as client:
        yield _DaskWorkers(client)


def _do_task_pickled(job: Job[Work, Outcome], chunks: list[Work]) -> bytes:
    """Return a task's outcomes in one piece. Dask would send each small array as a separate part of the message."""
    return pickle.dumps(do_task(job, chunks))


class _DaskWorkers:
    """All the threads of a cluster, whose number may change during a run."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.threads = 0
        self.counted_at = -math.inf

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """See `Workers`."""
        # The job is itself the result of a task. Dask then sends it to each worker once, and restores it if it is lost.
        shared_job = self._submit(pickle.loads, packed(job))

        def submit(task: list[Work]) -> Future[bytes]:
            return self._submit(_do_task_pickled, shared_job, task)

        return outcomes_in_order(submit, self._collect, self._count_threads, chunks)

    def _count_threads(self) -> int:
        """Return the number of the cluster's threads, after waiting for one if there is none."""
        if time.monotonic() < self.counted_at + RECOUNT_SECONDS:
            return self.threads
        deadline = time.monotonic() + WORKER_SECONDS
        with self._explaining_failures():
            while True:
                self.threads = sum(self.client.nthreads(callback_timeout=ANSWER_SECONDS).values())
                if self.threads:
                    break
                if time.monotonic() > deadline:
                    raise InputError(
                        f"The scheduler has had no worker for {WORKER_SECONDS} s. Start one, with the same version "
                        "of Dask: dask worker ADDRESS"
                    )
                time.sleep(POLL_SECONDS)
        self.counted_at = time.monotonic()
        return self.threads

    def _collect(self, future: Future[bytes]) -> list[Outcome]:
        """Wait for a task, and return its outcomes."""

        async def fetch() -> bytes:
            return await future  # type: ignore[misc]

        with self._explaining_failures():
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(POLL_SECONDS)
                self._count_threads()  # This notices a scheduler that has fallen silent or has lost all its workers.
            # Unlike `future.result`, this puts a limit on the time that the transfer may take.
            return pickle.loads(self.client.sync(fetch, callback_timeout=4 * ANSWER_SECONDS))

    def _submit(self, function: Callable[..., Sent], *arguments: object) -> Future[Sent]:
        with self._explaining_failures():
            return self.client.submit(function, *arguments, pure=False)

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn a failure of the cluster into one clear message. An error of the job itself passes through."""
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except ImportError as error:
            raise InputError(
                f"A worker cannot load the job ({error}). Install the same regenkit on every worker."
            ) from None
        except Exception as error:
            # A client that is closing raises errors of all sorts, so its status is consulted too.
            is_lost = isinstance(error, OSError | CancelledError | KilledWorker) or self.client.status != "running"
            if not is_lost:
                raise
            raise InputError(
                f"Lost the cluster during the run ({type(error).__name__}). "
                "Check its logs, and run again with the same seed."
            ) from None
