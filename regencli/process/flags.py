"""Rewrite the libraries' messages for a user of the command.

A library names an argument as Python spells it, in backticks, as in `kind="ctmc"`. The command shows `--kind ctmc`.
"""

import json
import re
import shlex
from copy import copy
from dataclasses import is_dataclass
from typing import TypeVar

_QUOTED_TEXT = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_ARGUMENT = r'`([a-z_]+)=("(?:[^"\\]|\\.)*"|[^`\n]*)`'
# A user's quoted text is matched first, so that anything in it that looks like an argument is left alone.
_QUOTED_TEXT_OR_ARGUMENT = re.compile(f"{_QUOTED_TEXT}|{_ARGUMENT}")
_NEEDS_NO_SHELL_QUOTES = re.compile(r"[-+=,./:%@\w]+")

# The keywords whose flag has another name.
_FLAG_NAMES = {"rng": "seed", "outputs": "output", "controls": "control"}
# The fields of a result that hold messages. All others hold values and labels, which are never rewritten.
_MESSAGE_FIELDS = ("notes", "remarks")

Part = TypeVar("Part")


def flag(keyword: str) -> str:
    """Spell a Python keyword as the command's flag."""
    name = _FLAG_NAMES.get(keyword, keyword)
    return "--" + name.replace("_", "-")


def with_flags(message: str) -> str:
    """Replace each argument in backticks by the option that a user would type."""
    return _QUOTED_TEXT_OR_ARGUMENT.sub(_as_typed, message)


def remarks_with_flags(result: Part) -> Part:
    """Copy a result, and apply `with_flags` to its messages and to those of the results inside it."""
    if not is_dataclass(result) or isinstance(result, type):
        return result

    # Results are frozen, so the copy is changed through its dictionary of attributes.
    rewritten = copy(result)
    attributes = vars(rewritten)
    for name, value in vars(result).items():
        if name in _MESSAGE_FIELDS:
            attributes[name] = tuple(map(with_flags, value))
        elif type(value) is tuple and value and is_dataclass(value[0]):
            attributes[name] = tuple(map(remarks_with_flags, value))
        elif type(value) is dict and any(map(is_dataclass, value.values())):
            attributes[name] = {key: remarks_with_flags(item) for key, item in value.items()}
        else:
            attributes[name] = remarks_with_flags(value)
    return rewritten


def _as_typed(match: re.Match[str]) -> str:
    keyword, python_value = match.groups()
    if keyword is None:  # The match is a user's quoted text.
        return match[0]
    if python_value in ("", "True"):
        return flag(keyword)

    try:
        value = _value_text(json.loads(python_value))
    except ValueError:
        value = python_value
    if not _NEEDS_NO_SHELL_QUOTES.fullmatch(value):
        value = shlex.quote(value)
    return f"{flag(keyword)} {value}"


def _value_text(value: object) -> str:
    """Write a mapping as `a=1,b=2`, and a vector state as `(0,3)`."""
    if isinstance(value, dict):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, list):
        return "(" + ",".join(map(_value_text, value)) + ")"
    return str(value)
