"""Times as logs hold them: dates, readings of a clock, and spans."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from regentheory.readers.tables.dates import Dates
from regentheory.readers.tables.days import MISSING, are_dates
from regentheory.readers.tables.durations import UNITS, clock_seconds, heading_unit, span_seconds, spans

__all__ = ["UNITS", "Dates", "heading_unit", "spans", "time_kind"]


def time_kind(sample: Sequence[str], compact: bool = False) -> Literal["date", "clock", "span"] | None:
    """What most of the cells are, so that a stray bad one is refused by name later. None for numbers and words.

    With `compact`, 20260302 and 20260302083000 count as dates.
    """
    cells = [text for text in map(str.strip, sample) if text.lower() not in MISSING]
    kinds = Counter(
        "clock" if clock_seconds(text) is not None else "span" if span_seconds(text) is not None else None
        for text in cells
        if text != "0"
    )
    if kinds["clock"] + kinds["span"] > kinds[None]:
        return "span" if kinds["span"] else "clock"
    return "date" if are_dates(cells, compact) else None
