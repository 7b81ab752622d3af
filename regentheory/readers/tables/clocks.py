"""Splitting a column of timestamps into their times of day and the text around them.

The surrounding text holds the day and any time zone. It seldom changes from row to row, so `days.py` reads each
distinct text once, while the times of day are converted in bulk.
"""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.tables.days import CLOCK, REWRITINGS, distinct, integers

if TYPE_CHECKING:
    import pyarrow as pa

# A time of day that is already written with a colon, and so needs none of the `REWRITINGS`.
_HAS_COLON = r"[ T:]\d\d?:\d\d"


class Clocks(NamedTuple):
    """The parts of a column of timestamps, with one array element for each cell.

    `sides[which[k]]` is the text before and after the time of day in cell k. The time is 0 unless the cell `has_clock`.
    """

    sides: list[tuple[str, ...]]
    which: Array
    hour: Array
    minute: Array
    second: Array
    nanos: Array
    has_clock: Array


def clocks_of(texts: "pa.Array") -> Clocks:
    """Split each cell into its time of day and the text around it."""
    return _by_position(texts) or _by_pattern(texts)


def _by_pattern(texts: "pa.Array") -> Clocks:
    """Split the cells with a regular expression, which works for any mixture of formats."""
    import pyarrow.compute as pc

    trimmed = pc.utf8_trim_whitespace(texts)
    if not pc.all(pc.match_substring_regex(trimmed, _HAS_COLON), min_count=0).as_py():
        for pattern, replacement in REWRITINGS:
            trimmed = pc.replace_substring_regex(trimmed, pattern, replacement)

    parts = pc.extract_regex(trimmed, CLOCK)
    before = pc.coalesce(pc.struct_field(parts, "before"), trimmed)
    after = pc.struct_field(parts, "after")
    joined_sides, which = distinct(pc.binary_join_element_wise(before, after.fill_null(""), "\n"))
    sides = [text.rpartition("\n")[::2] for text in joined_sides.to_pylist()]

    hour, minute, second = (integers(pc.struct_field(parts, name)) for name in "hms")
    fraction_digits = pc.utf8_slice_codeunits(pc.struct_field(parts, "f"), 0, 9)
    nanos = integers(pc.utf8_rpad(fraction_digits, 9, "0"))
    return Clocks(sides, which, hour, minute, second, nanos, parts.is_valid().to_numpy(zero_copy_only=False))


def _by_position(texts: "pa.Array") -> Clocks | None:
    """Split cells of equal length that all have their time of day at the same place. Return None for other cells.

    This is about ten times as fast as the regular expression, to which a test holds it.
    """
    first = texts[0].as_py() if len(texts) else ""
    template = _clock_match(first) if first.isascii() else None
    if template is None:
        return None
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, texts.offset + len(texts) + 1)[texts.offset :]
    if (np.diff(edges) != len(first)).any():
        return None

    # characters[p, k] is the byte at position p of cell k.
    characters = np.frombuffer(data, np.uint8)[edges[0] : edges[-1]].reshape(len(texts), -1).T.copy()
    positions = {name: range(*template.span(name)) for name in "hmsf"}
    is_clock_digit = np.isin(np.arange(len(first)), [position for part in positions.values() for position in part])
    digits = characters - np.uint8(ord("0"))
    if digits[is_clock_digit].max() > 9 or characters.max() > 127:
        return None

    # The pattern is matched only in the rows where the text around the time of day changes.
    surroundings = characters[~is_clock_digit]
    differs_from_previous = (surroundings[:, 1:] != surroundings[:, :-1]).any(axis=0)
    changes = np.append(0, np.flatnonzero(differs_from_previous) + 1)
    if len(changes) > max(1, len(texts) // 4):
        return None
    side_codes: dict[tuple[str, ...], int] = {}
    codes = []
    for text in texts.take(changes).to_pylist():
        match = _clock_match(text) if text == text.strip() else None
        if match is None or match.regs != template.regs:
            return None
        codes.append(side_codes.setdefault((match["before"], match["after"]), len(side_codes)))
    which = np.repeat(np.array(codes, np.int32), np.diff(changes, append=len(texts)))

    def number(name: str, length: int) -> Array:
        """Read one part of the time as a number of `length` digits, with zeros for any that are missing at the end."""
        total = np.zeros(len(texts), np.int32)
        for power, position in zip(range(length - 1, -1, -1), positions[name], strict=False):
            total += digits[position] * np.int32(10**power)
        return total.astype(np.int64)

    hour = number("h", len(positions["h"]))
    has_clock = np.ones(len(texts), bool)
    return Clocks(list(side_codes), which, hour, number("m", 2), number("s", 2), number("f", 9), has_clock)


def _clock_match(text: str) -> re.Match[str] | None:
    return re.fullmatch(CLOCK, text) if re.search(_HAS_COLON, text) else None
