"""Ctrl-C is answered even while FLINT, SymPy or a solver holds the interpreter's lock, when no thread can run.

So the program forks as it starts. The child does the work, and tells its parent what would have to be printed if it
ended now. The parent only waits. If the child does not stir after a Ctrl-C, the parent ends it and speaks for it.
"""

import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

from regencli.process.interrupts import INTERRUPTED, LAST_SECONDS
from regencli.process.terminal import Terminal

SILENT_SECONDS = 1.0
_PR_SET_PDEATHSIG = 1


def supervise(terminal: Terminal) -> None:
    """Return in the child, or in the only process where it cannot safely fork."""
    if not hasattr(os, "fork") or threading.active_count() > 1 or None in (sys.stdin, sys.stdout, sys.stderr):
        return
    handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGCHLD)
    if handlers != (signal.default_int_handler, signal.SIG_DFL):
        return
    sys.stdout.flush()
    parent = os.getpid()
    (reader, writer) = os.pipe()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        child = os.fork()
    except OSError:  # no more processes are allowed
        os.close(writer)
    else:
        if child:
            os.close(writer)
            _Parent(terminal, child, reader).wait()
        _end_with(parent)
        _report_to(writer, terminal)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    os.close(reader)


def _end_with(parent: int) -> None:
    """Whoever kills the program knows only the parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(INTERRUPTED)

    if sys.platform == "linux":
        import ctypes

        if ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0) == 0 and os.getppid() == parent:
            return
    threading.Thread(target=watch, daemon=True).start()


def _report_to(writer: int, terminal: Terminal) -> None:
    pipe, lock = open(writer, "wb", closefd=False), threading.Lock()  # noqa: SIM115

    def report(name: str, value: object) -> None:
        # The value is pickled twice, so that the parent imports nothing until it has to speak.
        message = pickle.dumps((name, pickle.dumps(value)))
        with lock, suppress(OSError):
            pipe.write(message)
            pipe.flush()

    terminal.report = report


class _Parent:
    def __init__(self, terminal: Terminal, child: int, reader: int) -> None:
        self._terminal = terminal
        self._child = child
        self._reader = reader
        self._reports: list[tuple[str, bytes]] = []
        self._heard = threading.Event()
        self._stirred = threading.Event()

    def wait(self) -> NoReturn:
        listener = threading.Thread(target=self._listen, daemon=True)
        listener.start()
        threading.Thread(target=self._enforce, daemon=True).start()
        signal.signal(signal.SIGINT, lambda *_: self._heard.set())
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        status = os.waitstatus_to_exitcode(os.waitpid(self._child, 0)[1])
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if status >= 0:
            os._exit(status)
        if not self._heard.is_set():  # a crash or a lack of memory: end as the child did
            with suppress(OSError):
                signal.signal(-status, signal.SIG_DFL)
            os.kill(os.getpid(), -status)
            os._exit(128 - status)
        try:
            listener.join(SILENT_SECONDS)
            self._speak()
        finally:
            os._exit(INTERRUPTED)

    def _listen(self) -> None:
        with open(self._reader, "rb") as pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._reports.append(pickle.load(pipe))
                if self._reports[-1][0] == "stirred":
                    self._stirred.set()

    def _enforce(self) -> None:
        self._heard.wait()
        with suppress(ProcessLookupError):
            os.kill(self._child, signal.SIGINT)
            if self._stirred.wait(SILENT_SECONDS):
                time.sleep(2 * LAST_SECONDS)
            os.kill(self._child, signal.SIGKILL)

    def _speak(self) -> None:
        for name, value in self._reports:
            self._terminal.record(name, pickle.loads(value))
        if sys.stderr.isatty():
            sys.stderr.write("\r\x1b[K")  # the child's progress bar
        self._terminal.show_interruption(None)
