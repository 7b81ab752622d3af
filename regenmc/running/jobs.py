"""A *job* makes the outcome of one chunk of work. *Workers* do a job on many chunks."""

import threading
from collections.abc import Callable, Generator, Iterable
from typing import Protocol, TypeVar

POLL_SECONDS = 0.1  # some systems deliver Ctrl-C only between waits
Work = TypeVar("Work")
Outcome = TypeVar("Outcome")


class Cancelled(Exception):
    """A chunk's result is no longer wanted."""


class Stop(threading.Event):
    """Set to make the chunks in progress give up."""

    def check(self) -> None:
        """Called between blocks."""
        if self.is_set():
            raise Cancelled


Job = Callable[[Work, Stop], Outcome]


class Workers(Protocol):
    """Somewhere to work."""

    def map(self, job: Job[Work, Outcome], chunks: Iterable[Work]) -> Generator[Outcome, None, None]:
        """`job` of each chunk, in order. Only a few are begun before they are needed, so `chunks` may be endless."""
