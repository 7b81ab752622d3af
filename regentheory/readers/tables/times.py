"""Telling apart the three kinds of time that a log may hold as text, and the names that the log readers need.

A *date* is a timestamp such as 2026-03-02 08:30. A *clock* is a reading without a day, such as 8:30. A *span* is a
length of time with its units, such as 90 min.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from regentheory.readers.tables.dates import Dates
from regentheory.readers.tables.days import MISSING, are_dates
from regentheory.readers.tables.durations import UNITS, clock_seconds, heading_unit, span_seconds, spans

__all__ = ["UNITS", "Dates", "heading_unit", "spans", "time_kind"]


def time_kind(sample: Sequence[str], compact: bool = False) -> Literal["date", "clock", "span"] | None:
    """Return the kind of time that most of the cells hold, or None if they are numbers or words.

    A majority is enough, so that a stray bad cell is later refused by name. If `compact` is set, 20260302 and
    20260302083000 count as dates.
    """
    cells = [text for text in map(str.strip, sample) if text.lower() not in MISSING]
    # A bare 0 may stand in a column of any kind.
    kinds = Counter(_length_kind(text) for text in cells if text != "0")
    if kinds["clock"] + kinds["span"] > kinds[None]:
        return "span" if kinds["span"] else "clock"
    return "date" if are_dates(cells, compact) else None


def _length_kind(text: str) -> str | None:
    if clock_seconds(text) is not None:
        return "clock"
    return "span" if span_seconds(text) is not None else None
