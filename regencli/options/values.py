"""Declaring options, reading their values, and refusing those that do not go together."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import typer
from typer.models import OptionInfo

from regencli.process.flags import flag

MODEL, REWARD, STATES, ESTIMATOR = "Reading the files", "Reward", "States", "Estimator"
RUN, ARITHMETIC, OUTPUT = "Run", "Arithmetic", "Output"
# Keyword arguments as the user typed them. The library that takes them checks their values.
Keywords = dict[str, Any]


def option(
    text: str, metavar: str | None, panel: str, *names: str, read: Callable[[str], object] | None = None
) -> OptionInfo:
    """A Typer option, listed under `panel` in the help."""
    return typer.Option(
        *names, help=text, metavar=metavar or " ", rich_help_panel=panel, parser=read, show_default=False
    )


def count(text: str) -> int:
    """A whole number, which may be written 1e6 or 1_000_000."""
    from regentheory.chains.numbers import parse_number
    from regentheory.errors import quoted

    value = parse_number(text.replace("_", ""))
    if value is None or value.denominator != 1:
        raise typer.BadParameter(f"{quoted(text)} is not a whole number; write it like 5000 or 1e6.")
    return int(value)


def number(text: str) -> float:
    """A decimal, a fraction or a percentage."""
    from regentheory.chains.numbers import parse_number, to_float
    from regentheory.errors import quoted

    value = parse_number(text.replace("_", ""))
    if value is None:
        raise typer.BadParameter(f"{quoted(text)} is not a number; write it like 0.95, 1e6, 1/4 or 5%.")
    return to_float(value)


class Several(tuple[float, ...]):
    """The values of one option. Typer would take a plain list or tuple for an option that is repeated."""


def several(read: Callable[[str], float]) -> Callable[[str], Several]:
    """A reader of values that are parted by commas."""

    def each(text: str) -> Several:
        parts = text.split(",")
        if any(len(part) == 3 and part.isdigit() and part[0] == "0" for part in parts[1:]):
            raise typer.BadParameter("commas part several values here; write a thousand as 1000 or 1e3.")
        return Several(map(read, parts))

    return each


def times(text: str) -> str:
    """Times stay as they are written, so that 0.1 is a tenth to any number of digits."""
    several(number)(text)
    return text.replace("_", "")


def given(**values: object) -> Keywords:
    """The options that the user gave, so that the defaults stay the library's."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(message: str) -> NoReturn:
    """End the command as bad input."""
    from regentheory import InputError

    raise InputError(message)


def refuse_others(options: Mapping[str, object], served: str, task: str) -> None:
    """No option is ignored in silence: of those given, `task` takes only the ones named in `served`."""
    for name in options:
        if name not in served.split():
            refuse(f"{flag(name)} does not go with {task}; leave one of them out.")
