"""The libraries' messages name Python's arguments, as in `kind="ctmc"`. The command shows them as flags."""

import json
import re
import shlex

_ARGUMENT = re.compile(r"`([a-z_]+)=([^`\n]*)`")
_RENAMED = {"rng": "seed"}


def flag(name: str) -> str:
    """A keyword as the command spells it."""
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def with_flags(message: str) -> str:
    """The message, with each argument in backticks turned into the option that a user would type."""
    return _ARGUMENT.sub(_typed, message)


def _typed(match: re.Match[str]) -> str:
    name, text = match.groups()
    if text in ("", "True"):
        return flag(name)
    try:
        value = json.loads(text)
    except ValueError:
        value = text
    if isinstance(value, dict):
        value = ",".join(f"{key}={item}" for key, item in value.items())
    elif isinstance(value, list):
        value = f"({','.join(map(str, value))})"
    text = str(value)
    plain = re.fullmatch(r"[-+=,./:%@\w]+", text)
    return f"{flag(name)} {text if plain else shlex.quote(text)}"
