"""The outcome at one point of a sweep, and its JSON."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from regentheory.chains.reading import Reading
from regentheory.sweeps.points import Point, Value, value_text

#: JSON values by their keys.
Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    """One point of a `Sweep`.

    Attributes
    ----------
    at : dict
        The parameters' values: whole numbers, fractions, or words such as "inf".
    result : object
        What the function returned, or None if it failed.
    values : dict
        The result as JSON values.
    error : str or None
        Why the point failed.
    notices : tuple of str
        The notices that were issued at this point.
    reading : Reading or None
        How the model's file was read at this point.
    not_ruled_out : tuple of dict, or None
        On the row that `Sweep.best` returns for a simulated value: the other points that may be the best in truth.
    """

    at: Point
    result: Any = field(default=None, compare=False, repr=False)
    values: Record = field(default_factory=dict, repr=False)
    error: str | None = None
    notices: tuple[str, ...] = ()
    reading: Reading | None = field(default=None, compare=False, repr=False)
    not_ruled_out: tuple[Point, ...] | None = field(default=None, compare=False)
    # The keys in the order in which the result prints them, each with its meaning in words if it has one.
    _words: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)


def records(row: SweepRow) -> list[Record]:
    """Give the row's JSON without its parameters. A result with a row for each of several lengths gives several."""
    shared = {key: value for key, value in row.values.items() if key != "rows"}
    if row.error:
        shared["error"] = row.error
    if row.notices:
        shared["notices"] = list(row.notices)

    def renamed(key: str) -> str:
        """Keep a result's key apart from a swept parameter of the same name."""
        return f"result_{key}" if key in row.at else key

    own_rows = row.values.get("rows") or [{}]
    return [{renamed(key): value for key, value in filled_in(own, shared).items()} for own in own_rows]


def filled_in(record: Record, defaults: Record) -> Record:
    """Take from `defaults` each key for which the record has no value."""
    return record | {key: value for key, value in defaults.items() if record.get(key) in (None, [])}


def json_point(point: Point, row: SweepRow) -> Record:
    """Give the parameters' values as JSON numbers, or as text where a float would lose what the row's values keep."""
    in_floats = all(record.get("arithmetic", "float") == "float" for record in records(row))

    def to_json(value: Value) -> object:
        if not isinstance(value, Fraction):
            return value
        text = value_text(value)
        is_in_range = sys.float_info.min <= abs(value) <= sys.float_info.max
        is_short_decimal = "/" not in text
        return float(value) if is_in_range and (in_floats or is_short_decimal) else text

    return {name: to_json(value) for name, value in point.items()}
