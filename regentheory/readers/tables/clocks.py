"""Parting a column of dates into times of day, and what stands beside them, which seldom changes."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.tables.days import CLOCK, REWRITINGS, distinct, integers

if TYPE_CHECKING:
    import pyarrow as pa

_HAS_COLON = r"[ T:]\d\d?:\d\d"


class Clocks(NamedTuple):
    """Cell k has `sides[which[k]]` before and after its time of day, which is 0 unless it `has_clock`."""

    sides: list[tuple[str, ...]]
    which: Array
    hour: Array
    minute: Array
    second: Array
    nanos: Array
    has_clock: Array


def clocks_of(texts: "pa.Array") -> Clocks:
    """The parts of each cell."""
    return _by_position(texts) or _by_pattern(texts)


def _by_pattern(texts: "pa.Array") -> Clocks:
    import pyarrow.compute as pc

    trimmed = pc.utf8_trim_whitespace(texts)
    if not pc.all(pc.match_substring_regex(trimmed, _HAS_COLON), min_count=0).as_py():
        for pattern, replacement in REWRITINGS:
            trimmed = pc.replace_substring_regex(trimmed, pattern, replacement)
    parts = pc.extract_regex(trimmed, CLOCK)
    before = pc.coalesce(pc.struct_field(parts, "before"), trimmed)
    after = pc.struct_field(parts, "after")
    rests, which = distinct(pc.binary_join_element_wise(before, after.fill_null(""), "\n"))
    hour, minute, second = (integers(pc.struct_field(parts, name)) for name in "hms")
    nanos = integers(pc.utf8_rpad(pc.utf8_slice_codeunits(pc.struct_field(parts, "f"), 0, 9), 9, "0"))
    sides = [rest.rpartition("\n")[::2] for rest in rests.to_pylist()]
    return Clocks(sides, which, hour, minute, second, nanos, parts.is_valid().to_numpy(zero_copy_only=False))


def _by_position(texts: "pa.Array") -> Clocks | None:
    """Ten times as quick, where all cells are as long as the first and have their clock in its place."""
    first = texts[0].as_py() if len(texts) else ""
    match = re.fullmatch(CLOCK, first) if first.isascii() and re.search(_HAS_COLON, first) else None
    if match is None:
        return None
    _, offsets, data = texts.buffers()
    edges = np.frombuffer(offsets, np.int32, texts.offset + len(texts) + 1)[texts.offset :]
    if (edges[1:] - edges[:-1] != len(first)).any():
        return None
    # A row for each position in the cells.
    letters = np.frombuffer(data, np.uint8)[edges[0] : edges[-1]].reshape(len(texts), -1).T.copy()
    places = {name: range(*match.span(name)) for name in "hmsf"}
    is_digit = np.isin(np.arange(len(first)), [place for part in places.values() for place in part])
    digits = letters - np.uint8(ord("0"))
    if digits[is_digit].max() > 9 or letters.max() > 127:
        return None
    others = letters[~is_digit]
    changes = np.append(0, np.flatnonzero((others[:, 1:] != others[:, :-1]).any(axis=0)) + 1)
    known: dict[tuple[str, ...], int] = {}
    codes = []
    if len(changes) > max(1, len(texts) // 4):
        return None
    for text in texts.take(changes).to_pylist():
        found = re.fullmatch(CLOCK, text) if text == text.strip() and re.search(_HAS_COLON, text) else None
        if found is None or found.regs != match.regs:
            return None
        codes.append(known.setdefault((found["before"], found["after"]), len(known)))

    def number(name: str, length: int) -> Array:
        total = np.zeros(len(texts), np.int32)
        for power, place in zip(range(length - 1, -1, -1), places[name], strict=False):
            total += digits[place] * np.int32(10**power)
        return total.astype(np.int64)

    which = np.repeat(np.array(codes, np.int32), np.diff(changes, append=len(texts)))
    clock = number("h", len(places["h"])), number("m", 2), number("s", 2), number("f", 9)
    return Clocks(list(known), which, *clock, np.ones(len(texts), bool))
