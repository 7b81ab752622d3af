"""Ctrl-C ends the program promptly, whatever it is doing.

Python hears a signal only between the main thread's instructions, a compiler's callback may swallow the
exception, and an ordinary exit waits for threads that are still compiling. A second thread covers all three.
Where even that thread cannot run, the `supervisor` steps in.
"""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from regencli.process.terminal import Terminal

INTERRUPTED = 130
DEAF_SECONDS = 0.4  # after which the main thread is taken to be held in compiled code
LAST_SECONDS = 5.0  # for summing up the finished part, on a busy machine


class Watch:
    """`heard` is whether the main thread has had a Ctrl-C."""

    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self._heard = threading.Event()
        self._lost = threading.Event()
        self._last_word = threading.Lock()
        terminal.interrupted = self._heard.is_set

    @property
    def supervised(self) -> bool:
        return self._terminal.report is not None

    @property
    def heard(self) -> bool:
        return self._heard.is_set()

    def start(self) -> None:
        """Take over the signal, unless the process was told to ignore it."""
        if threading.current_thread() is not threading.main_thread():
            return
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return
        self._ear, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        signal.set_wakeup_fd(self._bell.fileno())
        signal.signal(signal.SIGINT, self._hear)
        sys.unraisablehook = self._swallowed
        threading.Thread(target=self._guard, daemon=True).start()

    def finish(self, stop: BaseException | None) -> None:
        """Report the interruption, unless the other thread has."""
        with self._last_word, suppress(OSError):
            self._terminal.show_interruption(stop)

    def leave(self) -> NoReturn:
        """Exit without waiting for any thread."""
        os._exit(INTERRUPTED)

    def _hear(self, *_: object) -> None:
        if not self.heard:  # a launcher may pass the signal on again, which must not cost the finished part
            self._heard.set()
            raise KeyboardInterrupt

    def _swallowed(self, unraisable: "sys.UnraisableHookArgs") -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            self._lost.set()
        elif not self.heard:
            sys.__unraisablehook__(unraisable)

    def _guard(self) -> None:
        while self._ear.recv(1) != bytes([signal.SIGINT]):
            pass
        self._terminal.record("stirred", True)
        if self._heard.wait(DEAF_SECONDS):
            self._lost.wait(LAST_SECONDS)
        self.finish(None)
        self.leave()


@contextmanager
def left_to_the_system() -> Iterator[None]:
    """With no supervisor, as on Windows, let Ctrl-C end outright the work that holds the interpreter's lock."""
    handler = signal.getsignal(signal.SIGINT)
    watch = getattr(handler, "__self__", None)
    if not isinstance(watch, Watch) or watch.supervised:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
