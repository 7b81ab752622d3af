"""Flatten the rows of a sweep into the lines of one table, which the printed table, the CSV and the plot all use."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from regentheory.chains.numbers import parse_number, to_float
from regentheory.chains.states import as_label, show_label
from regentheory.errors import InputError
from regentheory.output.results import restored
from regentheory.sweeps.points import Point
from regentheory.sweeps.rows import Record, SweepRow, filled_in, records

# The keys that hold messages. They come last in a table.
MESSAGE_KEYS = ("error", "notes", "notices")
# The keys that hold one state, and those that hold a set of states.
_STATE_KEYS = ("state", "start")
_SET_KEYS = ("states", "using")
# The keys that hold the length of a run.
_LENGTH_KEYS = ("cycles", "time", "result_cycles", "result_time")
# The keys that hold a list of entries, each of which takes a line.
_LIST_KEYS = ("ranking", "lengths", "estimators", "runs")
# The keys that describe the input or are too large for a cell.
_LEFT_OUT = ("reading", "provenance", "classes", "regions")


@dataclass(frozen=True)
class Line:
    """A line of the table.

    Attributes
    ----------
    at
        The point of the sweep.
    cells
        The values by column. A list has a column for each entry, such as ``interval[0]``.
    entry
        If the point has several lines, the column that tells them apart, such as "rank" or "cycles".
    labels
        The states themselves, for each column whose cell holds them as text.
    further_entry_keys
        The columns that are needed besides `entry`, as in a comparison of estimators at several lengths.
    """

    at: Point
    cells: Record
    entry: str | None
    labels: Record
    further_entry_keys: tuple[str, ...] = ()

    @property
    def entry_keys(self) -> tuple[str, ...]:
        """All the columns that tell the lines of one point apart."""
        return () if self.entry is None else (self.entry, *self.further_entry_keys)

    @property
    def failed(self) -> bool:
        """Whether the computation failed at this point."""
        return "error" in self.cells

    @property
    def rank(self) -> int:
        """The line's place in its point's ranking, or 1 if the result is not a ranking."""
        return self.cells["rank"] if self.entry == "rank" else 1

    def number(self, key: str) -> float:
        """Return a cell as a float, or NaN if it is not a finite number."""
        return finite_float(self.cells.get(key))


def lines(rows: Iterable[SweepRow]) -> list[Line]:
    """Make a line for each point, or for each entry of the list that it holds: lengths, estimators, or a ranking."""
    result = []
    for row in rows:
        for record in records(row):
            entries, shared = _split_entries(_with_large_values(record))
            further_keys = _further_entry_keys(entries)
            for entry in entries or [{}]:
                values = filled_in(_with_large_values(entry), shared)
                cells = dict(_flattened(values))
                if entries:
                    entry_key: str | None = next(iter(cells))
                elif "rows" in row.values:
                    entry_key = next((key for key in _LENGTH_KEYS if key in cells), None)
                else:
                    entry_key = None
                result.append(Line(row.at, cells, entry_key, _labels(values), further_keys))
    return result


def _further_entry_keys(entries: Sequence[Record]) -> tuple[str, ...]:
    """Find which of the length and the return state are needed to tell apart the rows of a comparison."""
    if not entries or "estimator" not in entries[0]:
        return ()
    keys = ["estimator"]

    def distinct_rows(by: list[str]) -> int:
        return len({tuple(str(entry.get(key)) for key in by) for entry in entries})

    for key in ("cycles", "time", "transitions", "state"):
        if distinct_rows([*keys, key]) > distinct_rows(keys):
            keys.append(key)
    return tuple(keys[1:])


def _labels(record: Record) -> Record:
    """Read the states out of a record. A set of one state is given as that state."""
    labels: Record = {}
    for key, value in record.items():
        if key in _STATE_KEYS and value is not None:
            labels[key] = as_label(value)
        elif key in _SET_KEYS and isinstance(value, list):
            members = tuple(map(as_label, value))
            labels[key] = members[0] if len(members) == 1 else members
    return labels


def columns(table: Sequence[Line]) -> list[str]:
    """List every column that some line has, with the messages last."""
    keys = dict.fromkeys(key for line in table for key in line.cells)
    return sorted(keys, key=lambda key: key in MESSAGE_KEYS)


def belongs_to(column: str, key: str) -> bool:
    """Whether a column holds this key's value or a part of it, as ``interval[0]`` does for ``interval``."""
    return column == key or column.startswith(f"{key}[")


def finite_float(value: object) -> float:
    """Convert a JSON value of any arithmetic to a float, or to NaN if it is not a finite number."""
    if isinstance(value, str):
        value = _value_of_formula(value) if "*" in value else parse_number(value)
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction):
        return math.nan
    number = to_float(value)
    return number if math.isfinite(number) else math.nan


def _value_of_formula(text: str) -> float | None:
    """Evaluate a formula that has no parameter, such as 3*sqrt(14)/28."""
    from regentheory.chains.expressions import formula

    try:
        return to_float(formula(text))
    except InputError:
        return None


def _with_large_values(record: Record) -> Record:
    """Put the values that lie beyond the range of floats back in their places, as text."""
    beyond = record.get("beyond_floats", {})
    return {key: restored(value, key, beyond) for key, value in record.items() if key != "beyond_floats"}


def _split_entries(record: Record) -> tuple[list[Record], Record]:
    """Split a record into the entries that each take a line, and the values that those lines share."""
    shared = dict(record)
    if "stationary" in shared and "states" in shared:
        law = zip(shared.pop("states"), shared.pop("stationary"), strict=True)
        return [{"state": state, "stationary": share} for state, share in law], shared

    for key in _LIST_KEYS:
        if isinstance(shared.get(key), list):
            entries = shared.pop(key)
            if key == "ranking":
                entries = [{"rank": rank} | entry for rank, entry in enumerate(entries, start=1)]
            return entries, shared
    return [], shared


def _flattened(record: Record, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the cells of a record. `name` is the column under which the record itself is nested, if it is."""
    for key, value in record.items():
        column = f"{name}[{key}]" if name else key
        if key in _LEFT_OUT or value == []:
            continue
        if key in _STATE_KEYS and isinstance(value, list):
            yield column, show_label(as_label(value))
        elif key in _SET_KEYS and isinstance(value, list):
            yield column, ", ".join(show_label(as_label(label)) for label in value)
        elif column in MESSAGE_KEYS:
            yield column, value
        elif isinstance(value, dict):
            yield from _flattened(value, column)
        elif isinstance(value, list):
            yield from _flattened({str(index): item for index, item in enumerate(value)}, column)
        else:
            yield column, value
