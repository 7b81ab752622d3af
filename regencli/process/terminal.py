"""The output of one command. Standard output holds the result alone, and everything else goes to standard error."""

import gc
import io
import json
import os
import secrets
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from regencli.process.flags import remarks_with_flags, with_flags
from regencli.process.progress import ProgressBar
from regencli.process.spelling import SPELL_OUT, encodable

if TYPE_CHECKING:
    from regentheory.output.results import Result

Shown = TypeVar("Shown", bound="Result")
_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2
# A seed of this size survives JSON readers that hold every number as a float.
_SEED_BITS = 48


class Terminal:
    """Prints one command's result, notices and progress.

    Attributes
    ----------
    json : bool
        Whether the result is printed as JSON.
    text : callable
        Otherwise, this turns the result into text.
    progress : callable
        The work calls this with the share that is done.
    finished_part : callable or None
        A sweep sets this to a function that returns its finished rows as a result, for use after Ctrl-C.
    verdict_is_fail : bool
        Whether the result that was printed has the verdict "fail".
    """

    def __init__(self, owns_process: bool) -> None:
        self._owns_process = owns_process
        self._out = sys.stdout
        self._err = sys.stderr
        self._bar = ProgressBar(sys.stderr)

        self.json = False
        self.text: Callable[[Any], str] = str
        self.progress: Callable[[float], None] = self._bar.advance
        self.is_interrupted: Callable[[], bool] = lambda: False
        self.finished_part: Callable[[], Result | None] | None = None
        self.verdict_is_fail = False

        self._seed: int | None = None
        self._messages_printed: set[str] = set()
        self._result_printed = False
        self._interruption_printed = False
        self._collected: list[Result] | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Make the process's streams spell out what they cannot encode, and flush them at the end."""
        streams = []
        if self._owns_process:
            streams = [stream for stream in (self._out, self._err) if isinstance(stream, io.TextIOWrapper)]
        for stream in streams:
            stream.reconfigure(errors=SPELL_OUT)
        try:
            yield
        finally:
            for stream in streams:
                try:
                    stream.flush()
                except OSError:
                    # Python would flush this closed pipe again as it exits, and change the exit status.
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show progress and warnings, and send whatever the user's own code prints to standard error."""
        with self.waiting(), self._diverting_output_descriptor(), redirect_stdout(sys.stderr):
            with self._without_garbage_collection():
                import regentheory  # noqa: F401
            with self._printing_warnings():
                yield

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Show the progress bar until a result is printed."""
        self._bar.start()
        try:
            yield
        finally:
            self._bar.stop()

    @contextmanager
    def collecting(self, points_done: int, points: int) -> Iterator["list[Result]"]:
        """Collect the result of one point of a sweep without printing it, and give that point its part of the bar."""
        self.progress = lambda share: self._bar.advance((points_done + share) / points)
        self.progress(0)
        self._collected = []
        try:
            yield self._collected
        finally:
            self.progress = self._bar.advance
            self._collected = None

    def seeded(self, seed: int | None) -> int:
        """Return the seed that was given, or else a fresh one, which all the points of a sweep then share.

        The seed is remembered, so that it can be reported however early the run is interrupted.
        """
        if seed is not None:
            self._seed = seed
        elif self._seed is None:
            self._seed = secrets.randbits(_SEED_BITS)
        return self._seed

    def show(self, result: Shown, text: Callable[[Shown], str] | None = None) -> None:
        """Print a result as JSON, or as the function `text` writes it."""
        result = remarks_with_flags(result)
        if self._collected is not None:
            self._collected.append(result)
            return

        if self.json:
            self.write(json.dumps(result.to_dict(), allow_nan=False))
        else:
            shown = (text or self.text)(result)
            # LaTeX, CSV and plain listings have no row that says how a file was read, so that goes to standard error.
            says_how_it_was_read = "\nread " in shown or hasattr(result, "layout")
            if result.reading is not None and not says_how_it_was_read:
                self.tell("read", str(result.reading))
            self.write(shown)
        self.verdict_is_fail = getattr(result, "verdict", None) == "fail"

    def show_interruption(self, interruption: BaseException | None) -> None:
        """Print the finished part of an interrupted run. Later calls do nothing."""
        if self._interruption_printed:
            return

        seed = getattr(interruption, "seed", self._seed)
        part = getattr(interruption, "result", None)
        if self.finished_part is not None and not self._result_printed:
            self._collected = None
            with self._printing_warnings():
                part = self.finished_part()

        if self._result_printed:
            outcome = "Stopped after the result was printed."
        elif part is not None:
            self.show(part)
            outcome = "The result is partial."
        else:
            if self.json:
                self.write(json.dumps({"partial": True, "seed": seed}))
            outcome = "Nothing had finished."

        self.tell("interrupted", outcome if seed is None else f"{outcome} The seed was {seed}.")
        self._interruption_printed = True

    def write(self, text: str) -> None:
        """Print on standard output."""
        self._bar.stop()
        self._result_printed = True
        try:
            if self._out is None:
                raise OSError("it is closed")
            self._out.write(encodable(text.removesuffix("\n") + "\n", self._out))
            self._out.flush()
        except OSError as error:
            reason = str(error.strerror or error).lower()
            raise OSError(f"Cannot write to standard output: {reason}") from None

    def tell(self, kind: str, message: str) -> None:
        """Print the line `regen: kind: message` on standard error, unless it has been printed before."""
        # The account of a reading lists the user's labels, and `show` has already rewritten its messages.
        if kind != "read":
            message = with_flags(message)
        if not message.isprintable():
            from regentheory.output.text import printable

            message = printable(message)
        if message in self._messages_printed or self._err is None:
            return
        self._messages_printed.add(message)

        work_continues = kind in ("notice", "warning")
        with suppress(OSError):
            if not work_continues:
                self._bar.stop()
            with self._bar.hidden():
                self._err.write(encodable(f"regen: {kind}: {message}\n", self._err))
                self._err.flush()

    @contextmanager
    def _printing_warnings(self) -> Iterator[None]:
        from regentheory import Notice

        def show_warning(message: Warning | str, category: type[Warning], *origin: object) -> None:
            kind = "notice" if issubclass(category, Notice) else "warning"
            self.tell(kind, str(message))

        with warnings.catch_warnings(action="always", category=Notice):
            warnings.showwarning = show_warning  # type: ignore[assignment]
            yield

    @contextmanager
    def _without_garbage_collection(self) -> Iterator[None]:
        """Pause the collector during imports, where it finds nothing and would take much of a quick command's time."""
        if not self._owns_process:
            yield
            return
        gc.disable()
        try:
            yield
        finally:
            gc.freeze()
            gc.enable()

    @contextmanager
    def _diverting_output_descriptor(self) -> Iterator[None]:
        """Point file descriptor 1 at standard error, since compiled code and child processes bypass `sys.stdout`."""
        if not (self._owns_process and self._out and self._err):
            yield
            return

        # The result is written to a duplicate of the descriptor, which still leads to the real standard output.
        original = self._out
        duplicate = open(os.dup(_STANDARD_OUTPUT), "w", encoding=original.encoding)  # noqa: SIM115
        self._out = duplicate
        os.dup2(_STANDARD_ERROR, _STANDARD_OUTPUT)
        try:
            yield
        finally:
            with suppress(OSError):
                original.flush()
            os.dup2(duplicate.fileno(), _STANDARD_OUTPUT)
            self._out = original
            with suppress(OSError):
                duplicate.close()
