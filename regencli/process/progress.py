"""A progress bar that appears only on a terminal, and only once the user has had to wait."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE_SECONDS = 1.5


class Bar:
    """It pulses until the work reports a share done."""

    def __init__(self, stream: IO[str] | None) -> None:
        self._stream = stream
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._display: Progress | None = None
        self._share: float | None = None

    def start(self) -> None:
        """Begin to wait."""
        if self._stream is not None and self._stream.isatty():
            self._share, self._timer = None, threading.Timer(PATIENCE_SECONDS, self._appear)
            self._timer.daemon = True
            self._timer.start()

    def advance(self, share: float) -> None:
        """Note the share of the work that is done."""
        self._share = share
        if (display := self._display) is not None:
            display.update(display.task_ids[0], total=1, completed=share)

    def stop(self) -> None:
        """Remove the bar, or keep it from appearing."""
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._display is not None:
                self._display.stop()
            self._timer = self._display = None

    @contextmanager
    def lifted(self, for_good: bool) -> Iterator[None]:
        """Take the bar away while a line is written."""
        with self._lock:
            was_shown = self._display is not None
            if was_shown or for_good:
                self.stop()
            yield
            if was_shown and not for_good:
                self._draw()

    def _appear(self) -> None:
        with self._lock:
            if self._timer is threading.current_thread():
                self._draw()

    def _draw(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(file=self._stream)
        display = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
        display.add_task("Working", total=None if self._share is None else 1, completed=self._share or 0)  # type: ignore[arg-type]
        display.start()
        console.show_cursor()  # so that no sudden end leaves the terminal without one
        self._display = display
