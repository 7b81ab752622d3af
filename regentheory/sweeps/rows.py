"""What one point of a sweep gave, as JSON and as lines of a table."""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from regentheory.chains.reading import Reading
from regentheory.chains.states import as_label, show_label
from regentheory.errors import listing
from regentheory.output.results import restored
from regentheory.sweeps.points import Point, Value, point_text, value_text

Record: TypeAlias = dict[str, Any]  # JSON values by their keys
REMARKS = ("error", "notes", "notices")
_LABELS = ("state", "start")
_LENGTHS = ("cycles", "time", "result_cycles", "result_time")
_SETS = ("states", "using")
_NUMERAL = re.compile(r"\d[\d,./]*(e[-+]?\d+)?")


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
        The same as JSON values.
    error : str or None
        Why the point failed.
    notices : tuple of str
        The notices that were issued at this point.
    reading : Reading or None
        How the model's file was read at this point.
    """

    at: Point
    result: Any = field(default=None, compare=False, repr=False)
    values: Record = field(default_factory=dict)
    error: str | None = None
    notices: tuple[str, ...] = ()
    reading: Reading | None = field(default=None, compare=False, repr=False)


def records(row: SweepRow) -> list[Record]:
    """The row's JSON without its parameters. A result that has rows of its own, one for each length, gives several."""
    shared = {key: value for key, value in row.values.items() if key != "rows"}
    shared |= {key: value for key, value in (("error", row.error), ("notices", list(row.notices))) if value}
    return [
        {f"result_{key}" if key in row.at else key: value for key, value in _merged(inner, shared).items()}
        for inner in row.values.get("rows") or [{}]
    ]


def _merged(inner: Record, outer: Record) -> Record:
    return inner | {key: value for key, value in outer.items() if inner.get(key) in (None, [])}


def json_point(row: SweepRow) -> Record:
    """Numbers, unless a float would lose what the row's arithmetic keeps."""
    in_floats = all(record.get("arithmetic", "float") == "float" for record in records(row))

    def plain(value: Value) -> object:
        if not isinstance(value, Fraction):
            return value
        text = value_text(value)
        fits = sys.float_info.min <= abs(value) <= sys.float_info.max
        return float(value) if fits and (in_floats or "/" not in text) else text

    return {name: plain(value) for name, value in row.at.items()}


@dataclass(frozen=True)
class Line:
    """A line of a table. `entry` names the column that tells apart the lines of one point, if it has several."""

    at: Point
    cells: Record
    entry: str | None


def lines(rows: Iterable[SweepRow]) -> list[Line]:
    """A line for each point, or for each entry of the list that it holds: lengths, estimators, or a ranking."""
    found = []
    for row in rows:
        for record in records(row):
            entries, rest = _entries(_in_full(record))
            for entry in entries or [{}]:
                cells = dict(_cells(_merged(_in_full(entry), rest)))
                length = next((key for key in _LENGTHS if key in cells and "rows" in row.values), None)
                found.append(Line(row.at, cells, next(iter(cells)) if entries else length))
    return found


def _in_full(record: Record) -> Record:
    beyond = record.get("beyond_floats", {})
    return {key: restored(value, key, beyond) for key, value in record.items() if key != "beyond_floats"}


def _entries(record: Record) -> tuple[list[Record], Record]:
    rest = dict(record)
    if "stationary" in rest and "states" in rest:
        law = zip(rest.pop("states"), rest.pop("stationary"), strict=True)
        return [{"state": state, "stationary": share} for state, share in law], rest
    for key in ("ranking", "lengths", "estimators", "runs"):
        if isinstance(rest.get(key), list):
            entries = rest.pop(key)
            return [{"rank": k} | entry for k, entry in enumerate(entries, 1)] if key == "ranking" else entries, rest
    return [], rest


def _cells(record: Record) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if key in ("reading", "classes") or value == []:
            continue
        if key in _LABELS and isinstance(value, list):
            yield key, show_label(as_label(value))
        elif key in _SETS and isinstance(value, list):
            yield key, ", ".join(show_label(as_label(label)) for label in value)
        elif key in REMARKS:
            yield key, value
        elif isinstance(value, list | dict):
            parts = value.items() if isinstance(value, dict) else enumerate(value)
            yield from _cells({f"{key}[{k}]": part for k, part in parts})
        else:
            yield key, value


def once_each(said: Sequence[tuple[Point, Sequence[str]]]) -> list[str]:
    """Each remark once, with its points. Those that differ only in their numbers count as one."""
    kinds: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for point, remarks in said:
        seen: Counter[str] = Counter()
        for remark in dict.fromkeys(remarks):
            form = _NUMERAL.sub("0", remark)
            seen[form] += 1
            kinds.setdefault((form, seen[form]), []).append((point_text(point), remark))
    everywhere = {point_text(point) for point, _ in said}
    told = []
    for found in kinds.values():
        places = list(dict.fromkeys(place for place, _ in found))
        first = found[0][1]
        others = listing(f"({place})" if ", " in place else place for place in places[1:])
        if set(places) == everywhere and all(remark == first for _, remark in found):
            told.append(first)
        else:
            told.append(f"At {places[0]}: {first}" + (f" Likewise at {others.removesuffix('.')}." if others else ""))
    return told
