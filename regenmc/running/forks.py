"""Workers for a job that runs a user's Python function, in which threads would only take turns."""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import suppress
from ctypes import c_bool
from itertools import chain, islice
from types import FunctionType, ModuleType

import numpy as np

from regenmc.running.jobs import POLL_SECONDS, Cancelled, Job, Outcome, Stop, Work, Workers
from regentheory.numerics.compiler.compiling import names_used

LEAST_SECONDS = 0.1  # of work left, for processes to be worth starting
_LIBRARIES = sys.stdlib_module_names - {"__main__"} | {"regenmc", "regentheory"}
_inherited: list[tuple[Job, Stop]] = []  # in a forked process


class _SharedStop(Stop):
    """A `Stop` that forked processes see."""

    def __init__(self) -> None:
        self.flag = multiprocessing.RawValue(c_bool, False)

    def check(self) -> None:
        if self.flag.value:
            raise Cancelled


def _begin(job: Job, stop: Stop) -> None:
    _inherited[:] = [(job, stop)]
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and sets `stop`
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(chunk: object) -> object:
    job, stop = _inherited[0]
    return job(chunk, stop)


def _is_own_namespace(value: object) -> bool:
    """Whether it is a module or a class of the user's, whose attributes a function may change."""
    module = sys.modules.get(value.__module__) if isinstance(value, type) else value
    if not isinstance(module, ModuleType) or module.__name__.partition(".")[0] in _LIBRARIES:
        return False
    return "-packages" not in (getattr(module, "__file__", None) or "")


def _memory(function: Callable[..., object]) -> bytes | None:
    """What a function could remember from one call to the next, or None if that cannot be told."""
    import cloudpickle

    held: list[object] = [random.getstate(), np.random.get_state()]  # noqa: NPY002
    reached = [function]
    for part in reached:
        values: list[object] = [getattr(part, "func", None)]
        if isinstance(part, FunctionType):  # one that can be imported is pickled by its name alone
            names = sorted(names_used(part.__code__))
            values = [part.__globals__.get(name) for name in names]
            values += [vars(value).get(name) for value in values if _is_own_namespace(value) for name in names]
            held += [vars(part), part.__defaults__]
        held += [part, *values]
        for value in values:
            if isinstance(value, FunctionType) and value not in reached:
                reached.append(value)
    with suppress(Exception):
        return cloudpickle.dumps(held)
    return None


class Forks:
    """The first chunk is made here. The rest go to forked processes, unless that could change what happens.

    So a `function` that changes a variable outside itself, or draws random numbers, stays here. It gets one chunk at a
    time, and so is called in the same order on any number of workers.
    """

    def __init__(self, count: int, threads: Workers, function: Callable[..., object]) -> None:
        self.count = count
        self.threads = threads
        self.function = function

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """`job` of each chunk, in order."""
        chunks = iter(chunks)
        if self.count > 1:
            before = _memory(self.function)
            start = time.perf_counter()
            yield from self.threads.map(job, islice(chunks, 1))
            seconds = time.perf_counter() - start
            ahead = list(islice(chunks, 256))
            chunks = chain(ahead, chunks)
            # Other systems' libraries do not survive a fork, and a daemon may have no children.
            can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
            if ahead and before != _memory(self.function):
                for chunk in chunks:
                    yield from self.threads.map(job, [chunk])
            elif can_fork and before and len(ahead) > 1 and len(ahead) * seconds > LEAST_SECONDS:
                yield from self._forked(job, chunks)
        yield from self.threads.map(job, chunks)

    def _forked(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        stop = _SharedStop()
        pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("fork"), _begin, (job, stop))
        tasks = ((chunk, pool.submit(_work, chunk)) for chunk in chunks)
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
                pending = deque(islice(tasks, 2 * self.count))
            while pending:
                chunk, future = pending.popleft()
                while not wait([future], POLL_SECONDS).done:
                    pass
                if future.exception() is not None:  # made again here, it raises the error with its traceback
                    stop.flag.value = True
                    yield from self.threads.map(job, [chunk, *(later for later, _ in pending)])
                    return
                yield future.result()  # type: ignore[misc]
                pending.extend(islice(tasks, 1))
        finally:
            stop.flag.value = True
            pool.shutdown(wait=False, cancel_futures=True)
