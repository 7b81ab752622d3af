"""Chunks on a Dask cluster, or on any `concurrent.futures` executor.

A task is a few dozen chunks, and returns their results unjoined, so the sums are added in the same
order as on one machine. A chunk is a pure function of its streams, so a lost one is just made again.
"""

import hashlib
import math
import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from regenmc.running import packing
from regenmc.running.connection import connected
from regenmc.running.jobs import POLL_SECONDS, Job, Outcome, Stop, Work, Workers
from regenmc.typing import Scheduler
from regentheory.errors import InputError, quoted

if TYPE_CHECKING:
    from distributed import Client

MOST_CHUNKS_PER_TASK = 64
CONNECT_SECONDS = 5
WORKER_SECONDS = 30
ANSWER_SECONDS = 30  # a scheduler whose machine or network is gone closes no connection
MOST_JOBS_HELD = 4
Sent = TypeVar("Sent")  # outcomes, in the form in which a task sends them back
_held: dict[str, Job] = {}  # in an executor's process


def _work(job: Job[Work, Outcome], chunks: list[Work]) -> list[Outcome]:
    return [job(chunk, Stop()) for chunk in chunks]


def _work_packed(job: Job[Work, Outcome], chunks: list[Work]) -> bytes:
    """In one piece: Dask would send each small array as a message part of its own."""
    return pickle.dumps(_work(job, chunks))


def _in_order(
    submit: Callable[[list[Work]], Future[Sent]],
    result: Callable[[Future[Sent]], list[Outcome]],
    threads: Callable[[], int],
    chunks: Iterable[Work],
) -> Generator[Outcome, None, None]:
    """Tasks start at one chunk and grow, so that a short run is spread out and a long one pays little overhead."""
    chunks = iter(chunks)
    pending = deque[Future[Sent]]()
    sent = 0
    try:
        while True:
            room = threads()
            while len(pending) < 2 * room and (
                task := list(islice(chunks, min(MOST_CHUNKS_PER_TASK, 1 + sent // (4 * room))))
            ):
                pending.append(submit(task))
                sent += len(task)
            if not pending:
                return
            yield from result(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            with suppress(Exception):  # the cluster may be gone
                future.cancel()


class _Dask:
    def __init__(self, client: "Client") -> None:
        self.client = client
        self.threads = 0
        self.counted = -math.inf

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        # As the result of a task, the job goes to each worker once, and is made again if a worker dies with it.
        shared = self._submit(pickle.loads, packing.packed(job))
        return _in_order(
            lambda task: self._submit(_work_packed, shared, task),
            self._result,
            self._thread_count,
            chunks,
        )

    def _thread_count(self) -> int:
        """Asking costs as much as a task, so the answer is kept for a second."""
        if time.monotonic() < self.counted + 1:
            return self.threads
        deadline = time.monotonic() + WORKER_SECONDS
        with self._connected():
            while not (threads := sum(self.client.nthreads(callback_timeout=ANSWER_SECONDS).values())):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"The scheduler has had no worker for {WORKER_SECONDS} s. Start one, with the same version "
                        "of Dask: dask worker ADDRESS"
                    )
                time.sleep(POLL_SECONDS)
        self.threads = threads
        self.counted = time.monotonic()
        return threads

    def _result(self, future: Future[bytes]) -> list[Outcome]:
        async def fetch() -> bytes:
            return await future  # type: ignore[misc]

        with self._connected():
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(POLL_SECONDS)
                self._thread_count()
            return pickle.loads(self.client.sync(fetch, callback_timeout=4 * ANSWER_SECONDS))

    def _submit(self, function: Callable[..., Sent], *arguments: object) -> Future[Sent]:
        with self._connected():
            return self.client.submit(function, *arguments, pure=False)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except ImportError as error:
            raise InputError(
                f"A worker cannot load the job ({error}). Install the same regenkit on every worker."
            ) from None
        except Exception as error:
            # A client that is closing raises all sorts of errors.
            lost = isinstance(error, OSError | CancelledError | KilledWorker) or self.client.status != "running"
            if not lost or isinstance(error, InputError):
                raise
            raise InputError(
                f"Lost the cluster during the run ({type(error).__name__}). "
                "Check its logs, and run again with the same seed."
            ) from None


def _work_held(name: str, packed: bytes | None, chunks: list[Work]) -> list[Outcome] | None:
    """None asks for the job, which this process has not been sent yet."""
    job = _held.get(name)
    if job is None:
        if packed is None:
            return None
        job = _held[name] = pickle.loads(packed)
        for old in list(_held)[:-MOST_JOBS_HELD]:
            _held.pop(old, None)
    return _work(job, chunks)


class _Executor:
    def __init__(self, executor: Executor, count: int) -> None:
        self.executor = executor
        self.count = count

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        packed = packing.packed(job)
        tasks = {}
        sent = iter(range(self.count))
        name = hashlib.sha256(packed).hexdigest()

        def submit(task: list[Work]) -> Future[list[Outcome] | None]:
            data = None if next(sent, None) is None else packed
            future: Future[list[Outcome] | None] = self.executor.submit(_work_held, name, data, task)
            tasks[future] = task
            return future

        def result(future: Future[list[Outcome] | None]) -> list[Outcome]:
            task = tasks.pop(future)
            results = future.result()
            return self.executor.submit(_work_held, name, packed, task).result() or [] if results is None else results

        return _in_order(submit, result, lambda: self.count, chunks)


@contextmanager
def remote_workers(scheduler: Scheduler, count: int) -> Iterator[Workers]:
    """An executor, which is kept `count` tasks busy; a Dask client; or the address of a Dask scheduler."""
    if isinstance(scheduler, Executor):
        yield _Executor(scheduler, count)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is not installed. Install regenkit's extra 'cluster'."
        ) from None
    if isinstance(scheduler, Client):
        yield _Dask(scheduler)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"The scheduler is {quoted(scheduler)}; give an address, a Dask client or an executor.")
    with connected(scheduler, CONNECT_SECONDS) as client:
        yield _Dask(client)
