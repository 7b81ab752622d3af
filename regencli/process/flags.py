"""The libraries' messages name Python's arguments, as in `kind="ctmc"`. The command shows them as flags."""

import json
import re
import shlex
from copy import copy
from dataclasses import is_dataclass
from typing import TypeVar

# A user's text in quotes is matched too, so that it is passed over whole.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_ARGUMENT = re.compile(_QUOTED + r'|`([a-z_]+)=("(?:[^"\\]|\\.)*"|[^`\n]*)`')
_RENAMED = {"rng": "seed"}
# The fields in which a result speaks to the user. All others hold values and labels, which are never rewritten.
_REMARKS = ("notes", "remarks")
Part = TypeVar("Part")


def flag(name: str) -> str:
    """A keyword as the command spells it."""
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def with_flags(message: str) -> str:
    """The message, with each argument in backticks turned into the option that a user would type."""
    return _ARGUMENT.sub(_typed, message)


def remarks_with_flags(part: Part) -> Part:
    """A copy of a result in which its remarks, and those of the results inside it, name flags."""
    if not is_dataclass(part) or isinstance(part, type):
        return part
    changed = copy(part)
    for name, value in vars(part).items():
        if name in _REMARKS:
            vars(changed)[name] = tuple(map(with_flags, value))
        elif type(value) is tuple and value and is_dataclass(value[0]):
            vars(changed)[name] = tuple(map(remarks_with_flags, value))
        else:
            vars(changed)[name] = remarks_with_flags(value)
    return changed


def _label(value: object) -> str:
    return f"({','.join(map(_label, value))})" if isinstance(value, list) else str(value)


def _typed(match: re.Match[str]) -> str:
    name, text = match.groups()
    if name is None:
        return match[0]
    if text in ("", "True"):
        return flag(name)
    try:
        value = json.loads(text)
    except ValueError:
        value = text
    if isinstance(value, dict):
        value = ",".join(f"{key}={item}" for key, item in value.items())
    text = _label(value)
    plain = re.fullmatch(r"[-+=,./:%@\w]+", text)
    return f"{flag(name)} {text if plain else shlex.quote(text)}"
