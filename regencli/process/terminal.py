"""Standard output holds the result and nothing else. Everything else goes to standard error."""

import codecs
import gc
import io
import json
import os
import secrets
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

from regencli.process.flags import remarks_with_flags, with_flags
from regencli.process.progress import Bar

if TYPE_CHECKING:
    from regentheory.output.results import Result

Shown = TypeVar("Shown", bound="Result")
_PLAIN = {"–": "-", "−": "-", "±": "+/-", "≤": "<=", "≥": ">=", "×": "x", "·": "*", "∞": "inf", "≈": "~", "…": "..."}
_PLAIN |= {"²": "^2", "³": "^3", "⁴": "^4", "⁸": "^8", "₁": "1", "₃": "3", "\u0302": "^", "λ": "lambda"}


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "").split()
    if character not in _PLAIN and name[:3] == ["GREEK", "SMALL", "LETTER"]:
        return name[-1].lower()
    return _PLAIN.get(character, ascii(character)[1:-1])


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error("regen", _spell_out)


class Terminal:
    """Where one command's output goes. `failed` is whether a verdict that was shown is "fail"."""

    def __init__(self, is_program: bool) -> None:
        self.json = self.failed = self.shown = self.stirred = self.stopped = False
        self.text: Callable[[Any], str] = str
        self.seed: int | None = None
        self._is_program = is_program
        self._out = sys.stdout
        self._err = sys.stderr
        self._told: set[str] = set()
        self._bar = Bar(sys.stderr)
        self.progress: Callable[[float], None] = self._bar.advance
        self.interrupted: Callable[[], bool] = lambda: False
        self.report: Callable[[str, object], None] | None = None  # to the supervisor
        # A sweep's finished rows, and what makes a partial result of them.
        self.rows: list[Any] = []
        self.gather: Callable[[list[Any]], Result] | None = None
        self._held: list[Result] | None = None

    def record(self, name: str, value: object) -> None:
        """Set an attribute that the answer to Ctrl-C depends on, or add one of the `rows`."""
        if name == "rows":
            self.rows.append(value)
        else:
            setattr(self, name, value)
        if self.report is not None:
            self.report(name, value)

    @contextmanager
    def one_of(self, points: int) -> Iterator["list[Result]"]:
        """Around the next point of a sweep: hold back what it shows, and give it its part of the bar."""
        done = len(self.rows)
        self.progress = lambda share: self._bar.advance((done + share) / points)
        self._held = []
        self.progress(0)
        try:
            yield self._held
        finally:
            self.progress = self._bar.advance
            self._held = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Let the program's streams spell out what they cannot encode, and leave nothing in them to fail later."""
        streams = [each for each in (self._out, self._err) if self._is_program and isinstance(each, io.TextIOWrapper)]
        for stream in streams:
            stream.reconfigure(errors="regen")
        try:
            yield
        finally:
            for stream in streams:
                try:
                    stream.flush()
                except OSError:  # Python would try again as it exits, and change the status
                    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show the bar and the warnings, and send what a user's own code prints to standard error."""
        with self.waiting(), self._descriptor_diverted(), redirect_stdout(sys.stderr):
            with self._importing():
                import regentheory  # noqa: F401
            with self._telling_warnings():
                yield

    @contextmanager
    def _telling_warnings(self) -> Iterator[None]:
        from regentheory import Notice

        def show(message: Warning | str, category: type[Warning], *origin: object) -> None:
            self.tell("notice" if issubclass(category, Notice) else "warning", str(message))

        with warnings.catch_warnings(action="always", category=Notice):
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    @contextmanager
    def _importing(self) -> Iterator[None]:
        """Modules last as long as the program. Searching them for garbage would be a good part of a quick command."""
        if self._is_program:
            gc.disable()
        try:
            yield
        finally:
            if self._is_program:
                gc.freeze()
                gc.enable()

    @contextmanager
    def _descriptor_diverted(self) -> Iterator[None]:
        """Compiled code and child processes print without `sys.stdout`."""
        if not (self._is_program and self._out and self._err):
            yield
            return
        original = self._out
        self._out = open(os.dup(1), "w", encoding=original.encoding)  # noqa: SIM115
        os.dup2(2, 1)
        try:
            yield
        finally:
            with suppress(OSError):
                original.flush()
            os.dup2(self._out.fileno(), 1)
            own = self._out
            self._out = original
            with suppress(OSError):
                own.close()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Show the bar, until something is printed."""
        self._bar.start()
        try:
            yield
        finally:
            self._bar.stop()

    def seeded(self, seed: int | None) -> int:
        """The seed given, or a fresh one that a sweep's points share. Even the earliest interruption can name it."""
        if seed is None:
            seed = secrets.randbits(48) if self.seed is None else self.seed
        self.record("seed", seed)
        return seed

    def show(self, result: Shown, text: Callable[[Shown], str] | None = None) -> None:
        """Print a result as JSON, or as `text` or else `self.text` makes it."""
        result = remarks_with_flags(result)
        if self._held is not None:
            self._held.append(result)
            return
        if self.json:
            self.write(json.dumps(result.to_dict(), allow_nan=False))
        else:
            shown = (text or self.text)(result)
            if result.reading is not None and "\nread " not in shown and not hasattr(result, "layout"):
                self.tell("read", str(result.reading))  # LaTeX and plain listings have no room for it
            self.write(shown)
        self.failed = getattr(result, "verdict", None) == "fail"

    def show_interruption(self, stop: BaseException | None) -> None:
        """Print the finished part of an interrupted run, unless a result is out already. It does so once."""
        if self.stopped:
            return
        self.record("stirred", True)
        part = getattr(stop, "result", None)
        seed = getattr(stop, "seed", self.seed)
        if self.gather is not None and not self.shown:
            with self._telling_warnings():
                part = self.gather(list(self.rows)) if self.rows else None
                self._held = None
        repeat = "" if seed is None else f" The seed was {seed}."
        if self.shown:
            self.tell("interrupted", "Stopped after the result was printed." + repeat)
        elif part is not None:
            self.show(part)
            self.tell("interrupted", "The result is partial." + repeat)
        else:
            if self.json:
                self.write(json.dumps({"partial": True, "seed": seed}))
            self.tell("interrupted", "Nothing had finished." + repeat)
        self.record("stopped", True)

    def write(self, text: str) -> None:
        """Print on standard output."""
        self._bar.stop()
        self.record("shown", True)
        try:
            if self._out is None:
                raise OSError("it is closed")
            self._out.write(_encodable(text.removesuffix("\n") + "\n", self._out))
            self._out.flush()
        except OSError as error:
            raise OSError(f"Cannot write to standard output: {str(error.strerror or error).lower()}") from None

    def tell(self, kind: str, message: str) -> None:
        """Print one line on standard error, once."""
        if kind != "read":  # that line lists labels, and `show` has already rewritten its remarks
            message = with_flags(message)
        if not message.isprintable():
            from regentheory.output.results import printable

            message = printable(message)
        if message in self._told or self._err is None:
            return
        self._told.add(message)
        with suppress(OSError), self._bar.lifted(for_good=kind not in ("notice", "warning")):
            self._err.write(_encodable(f"regen: {kind}: {message}\n", self._err))
            self._err.flush()


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "regen").decode(encoding)
