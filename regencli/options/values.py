"""Declare options, read their values, and refuse those that do not go together."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import typer
from typer.models import OptionInfo

from regencli.process.flags import flag

# The headings under which the help lists the options.
MODEL = "Reading the files"
REWARD = "Reward"
STATES = "States"
ESTIMATOR = "Estimator"
RUN = "Run"
ARITHMETIC = "Arithmetic"
OUTPUT = "Output"

# Keyword arguments as the user typed them. The library that takes them checks their values.
Keywords = dict[str, Any]


def option(
    text: str, metavar: str | None, panel: str, *names: str, read: Callable[[str], object] | None = None
) -> OptionInfo:
    """Declare an option that the help lists under `panel`. The function `read` converts its text to a value."""
    return typer.Option(
        *names, help=text, metavar=metavar or " ", rich_help_panel=panel, parser=read, show_default=False
    )


def count(text: str) -> int:
    """Read a whole number, which may be written 1e6 or 1_000_000."""
    from regentheory.chains.numbers import parse_number
    from regentheory.errors import quoted

    value = parse_number(text.replace("_", ""))
    if value is None or value.denominator != 1:
        raise typer.BadParameter(f"{quoted(text)} is not a whole number; write it like 5000 or 1e6.")
    return int(value)


def number(text: str) -> float:
    """Read a decimal, a fraction or a percentage."""
    from regentheory.chains.numbers import parse_number, to_float
    from regentheory.errors import quoted

    value = parse_number(text.replace("_", ""))
    if value is None:
        raise typer.BadParameter(f"{quoted(text)} is not a number; write it like 0.95, 1e6, 1/4 or 5%.")
    return to_float(value)


class Several(tuple[float, ...]):
    """The values of one option. Typer would take a plain list or tuple for an option that is repeated."""


def several(read: Callable[[str], float]) -> Callable[[str], Several]:
    """Make a function that reads values which are separated by commas."""

    def each(text: str) -> Several:
        parts = text.split(",")
        # A part such as 000 or 050 shows that the commas were meant to group the digits of one number.
        if any(len(part) == 3 and part.isdigit() and part[0] == "0" for part in parts[1:]):
            raise typer.BadParameter("commas separate several values here; write a thousand as 1000 or 1e3.")
        return Several(map(read, parts))

    return each


def times(text: str) -> str:
    """Check a list of times, but leave it as text, so that 0.1 stays a tenth to any number of digits."""
    several(number)(text)
    return text.replace("_", "")


def given(**values: object) -> Keywords:
    """Keep only the options that the user gave, so that the library applies its own defaults."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def refuse(message: str) -> NoReturn:
    """End the command as bad input."""
    from regentheory import InputError

    raise InputError(message)


def refuse_others(options: Mapping[str, object], served: str, task: str) -> None:
    """Refuse any of the options that `task` would ignore. `served` names those that it uses, separated by spaces."""
    for name in options:
        if name not in served.split():
            refuse(f"{flag(name)} does not go with {task}. Leave one of them out.")
