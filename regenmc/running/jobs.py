"""The terms of parallel work. A *job* makes the outcome of one chunk of a run. *Workers* do a job on many chunks."""

import threading
from collections.abc import Callable, Generator, Iterable
from typing import Protocol, TypeVar

#: The longest single wait for a result. Some systems deliver Ctrl-C only between waits.
POLL_SECONDS = 0.1

#: The description of one chunk.
Work = TypeVar("Work")

#: What a job makes of one chunk.
Outcome = TypeVar("Outcome")


class Cancelled(Exception):
    """The outcome of a chunk is no longer wanted."""


class Stop(threading.Event):
    """A flag that is set to make the chunks in progress give up."""

    def check(self) -> None:
        """Raise `Cancelled` if the flag is set. A job calls this between blocks of steps."""
        if self.is_set():
            raise Cancelled


Job = Callable[[Work, Stop], Outcome]


class Workers(Protocol):
    """A place where jobs are done: threads, processes or a cluster."""

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """Yield the outcome of each chunk, in order. Only a few are begun ahead of need, so `chunks` may be endless."""
