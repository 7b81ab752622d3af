"""End the program promptly after Ctrl-C, whatever it is doing.

Python's own handling is not enough, for three reasons. Python runs a signal handler only between the instructions of
the main thread, which may be busy in compiled code. A compiler's callback may swallow the `KeyboardInterrupt`. And an
ordinary exit waits for threads that are still compiling. A watchdog thread covers all three cases.

FLINT holds the interpreter's lock while it works, so that not even the watchdog can run. For such work, see
`default_interrupt_action`.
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

# The exit status that shells give to a process that Ctrl-C has ended.
INTERRUPTED = 130
# If the main thread has not run the signal handler within this time, it is taken to be busy in compiled code.
RESPONSE_SECONDS = 0.4
# Once it has run the handler, it gets this long to summarise the finished part of the work.
SUMMARY_SECONDS = 5.0


class InterruptHandler:
    """The handler of Ctrl-C, with its watchdog thread."""

    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self._received = threading.Event()
        self._swallowed = threading.Event()
        self._reporting = threading.Lock()
        terminal.is_interrupted = self._received.is_set

    @property
    def received(self) -> bool:
        """Whether the main thread has received a Ctrl-C."""
        return self._received.is_set()

    def install(self) -> None:
        """Take over the signal, unless the process was told to ignore it."""
        if threading.current_thread() is not threading.main_thread():
            return
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return

        # Python writes the number of each signal to this socket at once, even while the main thread is busy.
        self._signal_reader, self._signal_writer = socket.socketpair()
        self._signal_writer.setblocking(False)
        signal.set_wakeup_fd(self._signal_writer.fileno())

        signal.signal(signal.SIGINT, self._handle_signal)
        sys.unraisablehook = self._handle_swallowed_exception
        threading.Thread(target=self._watchdog, daemon=True).start()

    def report(self, interruption: BaseException | None) -> None:
        """Print the finished part of the work, unless the other thread has already done so."""
        with self._reporting, suppress(OSError):
            self._terminal.show_interruption(interruption)

    def exit_now(self) -> NoReturn:
        """Exit without waiting for any thread."""
        os._exit(INTERRUPTED)

    def _handle_signal(self, *_: object) -> None:
        # A launcher may send the signal a second time, which must not interrupt the summary.
        if not self.received:
            self._received.set()
            raise KeyboardInterrupt

    def _handle_swallowed_exception(self, unraisable: "sys.UnraisableHookArgs") -> None:
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            self._swallowed.set()
        elif not self.received:
            sys.__unraisablehook__(unraisable)

    def _watchdog(self) -> None:
        while self._signal_reader.recv(1) != bytes([signal.SIGINT]):
            pass

        # Normally the main thread reports the interruption and ends the process during this wait.
        if self._received.wait(RESPONSE_SECONDS):
            self._swallowed.wait(SUMMARY_SECONDS)
        self.report(None)
        self.exit_now()


@contextmanager
def default_interrupt_action() -> Iterator[None]:
    """Let the operating system end the process on Ctrl-C, during work that holds the interpreter's lock.

    No message can be printed then, but the shell still sees the status 130.
    """
    handler = signal.getsignal(signal.SIGINT)
    is_ours = isinstance(getattr(handler, "__self__", None), InterruptHandler)
    if not is_ours:
        yield
        return

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
