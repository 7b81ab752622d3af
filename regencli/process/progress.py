"""A progress bar that appears only on a terminal, and only once the user has had to wait."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

# Work that ends sooner than this shows no bar, and so never pays for importing Rich.
DELAY_SECONDS = 1.5


class ProgressBar:
    """A bar that pulses until the work reports which share of it is done."""

    def __init__(self, stream: IO[str] | None) -> None:
        self._stream = stream
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._display: Progress | None = None
        self._share: float | None = None

    def start(self) -> None:
        """Start the timer after which the bar appears."""
        if self._stream is None or not self._stream.isatty():
            return
        self._share = None
        self._timer = threading.Timer(DELAY_SECONDS, self._appear)
        self._timer.daemon = True
        self._timer.start()

    def advance(self, share: float) -> None:
        """Record the share of the work that is done."""
        with self._lock:
            self._share = share
            if self._display is not None:
                self._display.update(self._display.task_ids[0], total=1, completed=share)

    def stop(self) -> None:
        """Remove the bar, or keep it from appearing."""
        with self._lock:
            if self._timer is not None:
                self._timer.cancel()
            if self._display is not None:
                self._display.stop()
            self._timer = None
            self._display = None

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Take the bar away while a line is written, and then draw it again."""
        with self._lock:
            was_shown = self._display is not None
            if was_shown:
                self.stop()
            yield
            if was_shown:
                self._draw()

    def _appear(self) -> None:
        with self._lock:
            # The bar may have been stopped while this timer waited for the lock.
            if self._timer is threading.current_thread():
                self._draw()

    def _draw(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        console = Console(file=self._stream)
        display = Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
        task = display.add_task("Working", total=None)
        if self._share is not None:
            display.update(task, total=1, completed=self._share)
        display.start()
        # Rich hides the cursor, and a sudden exit would leave the terminal without one.
        console.show_cursor()
        self._display = display
