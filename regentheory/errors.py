"""The one error class and the one warning class that users meet, and helpers for writing their messages."""

import json
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

# While `recorded` is active, this is the list in which notices are kept.
_recorded: ContextVar[list[str] | None] = ContextVar("notices", default=None)
_PACKAGES = ("regentheory", "regenmc", "paper_tables")


class InputError(ValueError):
    """A request that cannot be served. The message names the place and the remedy."""


class Notice(UserWarning):
    """Something done on the user's behalf, or a caveat on a result that was still given."""


def notify(message: str) -> None:
    """Issue a `Notice`. The command prints notices on standard error."""
    notes = _recorded.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    warnings.warn(message, Notice, stacklevel=_users_stack_level())


def _users_stack_level() -> int:
    """Find the user's own call, so that Python shows that line with a notice, and not a line of the library."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe(1))]
    modules = [frame.f_globals.get("__name__", "") for frame in frames]
    for level, module in enumerate(modules, start=1):
        # Frames of the standard library, such as those of contextlib, lie between our own.
        package = module.partition(".")[0]
        if package not in _PACKAGES and package not in sys.stdlib_module_names:
            return level
    # In a worker thread there is no call of the user's. Past the end of the stack, Python shows no source line.
    return len(modules) + 1


@contextmanager
def recorded(notes: list[str]) -> Iterator[None]:
    """Keep each notice in `notes` as well as issuing it. A notice that is already there is not issued again."""
    token = _recorded.set(notes)
    try:
        yield
    finally:
        _recorded.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Suppress notices, for work that repeats a computation whose notices the user has already seen."""
    with recorded([]), warnings.catch_warnings(action="ignore", category=Notice):
        yield


def option(name: str, value: object = None) -> str:
    """Write an argument for a message as Python spells it, such as `kind="ctmc"`. The command shows it as a flag."""
    if value is None:
        return f"`{name}=`"
    text = str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"`{name}={text}`"


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join the first `most` items for a message, and say so if there are more."""
    texts = [str(item) for item in islice(items, most + 1)]
    if len(texts) > most:
        texts[-1] = "and more"
    return ", ".join(texts)


def noun_for(count: float, noun: str) -> str:
    """Put a regular noun in the singular or the plural, to agree with `count`."""
    return noun if count == 1 else noun + "s"


def counted(count: float, noun: str) -> str:
    """Write a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,} {noun_for(count, noun)}"


def quoted(text: object, most: int = 60) -> str:
    """Quote a user's text for a message, cut to `most` characters and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= most else text[:most] + "...")


def one_of(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse the value of an option if it is not among the choices."""
    choices = tuple(choices)
    if value not in choices:
        raise InputError(f"{name} cannot be {quoted(value)}; choose from {', '.join(choices)}.")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int. This accepts 1e6, but refuses 2.5 and anything below `least`."""
    try:
        whole = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        whole = None
    if whole is None or whole != value or whole < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {quoted(value)}.")
    return int(whole)
