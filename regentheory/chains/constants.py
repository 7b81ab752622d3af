"""The named values that a reward or a set may use besides the state, such as `servers` in `x + 2*servers`.

A model keeps the values that it was made with. A value for a name that the model does not have is usually a
misspelling, and is refused. But a command or a sweep may allow *spare* names, which only its expressions use.
"""

import math
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

from regentheory.chains.numbers import Number, given_number
from regentheory.errors import InputError

# In an expression, these names stand for the state before and after a jump.
NAMES_OF_THE_STATE = ("x", "y")

# This matches a name, but not a function that is called, a quoted word, a part of a file's name, or the e in 1e3.
_NAME = re.compile(r"""(?<![\w.'"])[^\W\d]\w*(?![\w.'"(])""")


def names_in(text: str) -> set[str]:
    """Return the names in an expression, in our syntax or in PRISM's."""
    return set(_NAME.findall(text))


def with_values(text: str, values: Mapping[str, Number]) -> str:
    """Return an expression with these values written in place of their names."""
    note_use(text)
    usable = {name: value for name, value in values.items() if name not in NAMES_OF_THE_STATE}
    return _NAME.sub(lambda name: f"({usable[name[0]]})" if name[0] in usable else name[0], text)


def numbers_among(values: Mapping[str, object]) -> dict[str, Number]:
    """Return those of a model's arguments that an expression can use. True and false become 1 and 0."""
    words = {"true": 1, "false": 0, "inf": math.inf, "infinity": math.inf}
    numbers = {}
    for name, value in values.items():
        word = str(value).strip().lower() if isinstance(value, str | float) else ""
        with suppress(InputError):
            numbers[name] = words[word] if word in words else given_number(value, name)
    return numbers


@dataclass
class SpareNames:
    """The names that may be spare, and the refusal that is due for each spare name that no expression has used yet."""

    allowed: Container[str] = ()
    unused: dict[str, InputError] = field(default_factory=dict)


_spare_names: ContextVar[SpareNames | None] = ContextVar("spare_names", default=None)


@contextmanager
def allowing_spare(names: Container[str]) -> Iterator[SpareNames]:
    """Let the models that are made inside the `with` take values for these names, even if they do not have them."""
    spare = SpareNames(names)
    token = _spare_names.set(spare)
    try:
        yield spare
    finally:
        _spare_names.reset(token)


def refuse_unless_spare(name: str, refusal: InputError, is_taken: bool = False) -> None:
    """Raise the refusal of a name that the model lacks, unless the name may be spare.

    `is_taken` says that the name already means something else in an expression, so that its value would be ignored.
    """
    spare = _spare_names.get()
    if spare is None or name not in spare.allowed or is_taken or name in NAMES_OF_THE_STATE:
        raise refusal
    spare.unused.setdefault(name, refusal)


def note_use(text: str) -> None:
    """Record that an expression has been read, so that the spare names in it are not misspellings."""
    spare = _spare_names.get()
    if spare is not None and spare.unused:
        for name in names_in(text):
            spare.unused.pop(name, None)
