"""The one error and the one warning that users meet."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

_recorded: ContextVar[list[str] | None] = ContextVar("notices", default=None)


class InputError(ValueError):
    """A request that cannot be served. The message names the place and the remedy."""


class Notice(UserWarning):
    """Something done on the user's behalf, or a caveat on a result that was still given."""


def notify(message: str) -> None:
    """Issue a `Notice`; the command prints these on standard error."""
    if (notes := _recorded.get()) is not None:
        if message in notes:
            return
        notes.append(message)
    warnings.warn(message, Notice, stacklevel=3)


@contextmanager
def recorded(notes: list[str]) -> Iterator[None]:
    """Also keep each notice in `notes`, and issue none that is there already."""
    token = _recorded.set(notes)
    try:
        yield
    finally:
        _recorded.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Issue no notice, for work whose notices come another time."""
    with recorded([]), warnings.catch_warnings(action="ignore", category=Notice):
        yield


def option(name: str, value: object = None) -> str:
    """An argument for a message, as Python spells it: `kind="ctmc"`, or `state=`. The command shows it as a flag."""
    shown = "" if value is None else str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)
    return f"`{name}={shown}`"


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join the first few items for a message."""
    shown = [str(item) for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def quoted(text: object, most: int = 60) -> str:
    """Quote a user's text for a message, shortened and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= most else text[:most] + "...")


def one_of(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not among its choices."""
    choices = tuple(choices)
    if value not in choices:
        raise InputError(f"{name} cannot be {quoted(value)}; choose from {', '.join(choices)}.")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, accepting 1e6 but not 2.5 or anything below `least`."""
    try:
        whole = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        whole = None
    if whole is None or whole != value or whole < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {quoted(value)}.")
    return int(whole)
