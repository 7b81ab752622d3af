"""The points of a sweep, from lists and ranges. Steps are taken in fractions, so 0.1:0.3:0.1 ends at 0.3."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from itertools import islice, product
from typing import TypeAlias

from regentheory.chains.numbers import given_number, parse_number, to_float
from regentheory.errors import InputError, quoted
from regentheory.output.text import exact_text
from regentheory.typing import NumberLike

MOST_POINTS = 10_000
#: The value of a parameter. Text is a word such as inf, or a formula.
Value: TypeAlias = int | Fraction | bool | str
#: The values of all the swept parameters at one point, by name.
Point: TypeAlias = dict[str, Value]
#: "name=1,2,5" or "name=first:last:step"; several of those; or the values of each name.
SweepLike: TypeAlias = str | Iterable[str] | Mapping[str, str | Iterable[NumberLike]]
_FORMS = "Write name=1,2,5 or name=first:last:step, separately for each parameter."
# In 1,000 the comma is meant to group digits, and not to separate the values 1 and 0.
_THOUSANDS_COMMA = re.compile(r"\d,0\d\d(?![\d.])")
# These are other programs' ways to write a list or a range: 1..5, 1 2 3 and 1;2;3.
_FOREIGN_LIST = re.compile(r"\d\.\.|[\d.]\s+[\d.]|;")


def points_of(over: SweepLike) -> list[Point]:
    """List every combination of the values. The first name changes fastest."""
    axes: dict[str, list[Value]] = {}
    for name, values in _settings(over):
        if name in axes:
            raise InputError(f"The sweep names {name} twice. Give all its values in one list.")
        axes[name] = _values(name, values)
    if not axes:
        raise InputError(f"The sweep names no parameter. {_FORMS}")
    _check_count(math.prod(map(len, axes.values())))

    # In a product the last factor changes fastest, so the names are taken in reverse.
    reversed_combinations = product(*reversed(axes.values()))
    return [dict(zip(axes, reversed(values), strict=True)) for values in reversed_combinations]


def _settings(over: SweepLike) -> Iterable[tuple[str, object]]:
    """Yield each parameter's name with its values, which are still as the user gave them."""
    if isinstance(over, Mapping):
        pairs = list(over.items())
    else:
        texts = over if isinstance(over, Iterable) and not isinstance(over, str) else [over]
        pairs = [str(text).partition("=")[::2] for text in texts]
    for name, values in pairs:
        if not str(name).strip().isidentifier():
            raise InputError(f"Cannot sweep {quoted(name)}, which is not a parameter's name. {_FORMS}")
        yield name.strip(), values


def _values(name: str, given: object) -> list[Value]:
    values: list[Value] = []
    if isinstance(given, str):
        if _THOUSANDS_COMMA.search(given):
            raise InputError(
                f"The values of {name} seem to have a thousands separator, but commas separate the values. Write a "
                "thousand as 1000 or 1e3."
            )
        for part in given.split(","):
            values += _range(name, part) if ":" in part else [_value(name, part)]
            _check_count(len(values))
    elif isinstance(given, Iterable):
        values = [_value(name, value) for value in islice(given, MOST_POINTS + 1)]
    if not values:
        raise InputError(f"The sweep needs a list of values for {name}. {_FORMS}")
    return values


def _value(name: str, given: object) -> Value:
    if isinstance(given, bool):
        return given
    if isinstance(given, float) and math.isinf(given):
        return str(given)
    if not isinstance(given, str):
        number = given_number(given, f"A value of {name}")
        return _int_if_whole(Fraction(number)) if isinstance(number, int | Fraction) else exact_text(number)
    if not given.strip() or "=" in given or _FOREIGN_LIST.search(given):
        raise InputError(f"Cannot use {quoted(given)} as a value of {name}. {_FORMS}")
    number = parse_number(given)
    return given.strip() if number is None else _int_if_whole(number)


def _range(name: str, text: str) -> list[Value]:
    parts = [parse_number(part) for part in text.split(":")]
    numbers = [part for part in parts if part is not None]
    if len(numbers) != len(parts) or len(parts) > 3:
        raise InputError(f"Cannot use {quoted(text)} as a range of {name}. Write three numbers, first:last:step.")

    first, last = numbers[:2]
    step = numbers[2] if len(numbers) == 3 else Fraction(1)
    if not step or (last - first) / step < 0:
        raise InputError(f"The step of {name}={text.strip()} does not lead to its end. The order is first:last:step.")
    # This happens when the step is written in the middle, as in MATLAB and PRISM.
    if 0 < abs(last - first) < abs(step):
        raise InputError(f"The step of {name}={text.strip()} is longer than the range. The order is first:last:step.")
    count = (last - first) // step + 1
    _check_count(count)
    return [_int_if_whole(first + k * step) for k in range(count)]


def _int_if_whole(number: Fraction) -> int | Fraction:
    return int(number) if number.denominator == 1 else number


def _check_count(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"A sweep may have at most {MOST_POINTS:,} points. Take longer steps, or sweep it in parts.")


def value_text(value: Value) -> str:
    """Write a value exactly: as a short decimal if there is one, and otherwise as a fraction."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return exact_text(value)
    if isinstance(value, Fraction):
        nearest = to_float(value)
        if math.isfinite(nearest) and Decimal(repr(nearest)) == value:
            return repr(nearest)
    return exact_text(Fraction(value))


def point_text(point: Point) -> str:
    """Write a point as in rho=0.5, N=3."""
    return ", ".join(f"{name}={value_text(value)}" for name, value in point.items())
