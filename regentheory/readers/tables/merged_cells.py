"""Filling in the merged ranges of a sheet. The file holds the value of a range only in its top left cell."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, NamedTuple, TypeAlias

from regentheory.errors import InputError

# The most rows that the .xlsx format allows in a sheet.
MOST_ROWS = 1 << 20
# The most columns that it allows.
MOST_COLUMNS = 1 << 14
# The most cells in all the merged ranges of a sheet.
MOST_MERGED_CELLS = 2_000_000
# The most cells in one merged range.
LARGEST_MERGE = 100_000
# The XML element that declares a merged range.
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref\s*=\s*["']([^"'<>]+)["']""")

# The filled cells of a row, by their columns counted from 1.
Cells: TypeAlias = dict[int, object]


class Merge(NamedTuple):
    """A merged range, such as A1:B3. Its bounds count from 1 and are inclusive."""

    name: str
    left: int
    top: int
    right: int
    bottom: int


def merges_in(source: IO[bytes]) -> list[Merge]:
    """Return the merged ranges in a sheet's XML.

    They are declared after the rows, but are needed first. A search of the bytes is much faster than a second parse.
    """
    from openpyxl.utils.cell import range_boundaries

    names = set()
    tail = b""
    while block := source.read(1 << 20):
        text = tail + block
        if b"mergeCell" in text:
            names |= {name.decode() for name in _MERGE.findall(text)}
        # The end of the block is searched again, since an element may straddle two blocks.
        tail = text[-1000:]
    merges = []
    for name in sorted(names):
        # Ranges such as A:B and 1:2 leave two of the bounds open.
        left, top, right, bottom = range_boundaries(name)
        merges.append(Merge(name, left or 1, top or 1, right or MOST_COLUMNS, bottom or MOST_ROWS))
    return merges


def with_merges(rows: Iterable[tuple[int, Cells]], merges: list[Merge], place: str) -> Iterator[tuple[int, Cells]]:
    """Yield the numbered rows with the merged value in each cell of a range. A merged title stays one cell."""
    merges_by_top: dict[int, list[Merge]] = {}
    for merge in merges:
        merges_by_top.setdefault(merge.top, []).append(merge)

    # The ranges that reach the current row, with their values.
    active: dict[Merge, object] = {}
    previous = 0
    merged_cell_count = 0
    # An empty row beyond the end of the sheet completes the ranges that reach below the last filled row.
    for number, cells in chain(rows, [(MOST_ROWS + 1, {})]):
        # The file has no entry for a row that holds only the lower part of a range.
        for skipped in range(previous + 1, number):
            active = _reaching(active, skipped)
            if not active:
                break
            yield skipped, _filled({}, active)
        active = _reaching(active, number)
        previous = number

        for merge in merges_by_top.get(number, ()):
            value = cells.get(merge.left)
            if value is None:
                continue
            is_alone_in_row = not active and all(merge.left <= column <= merge.right for column in cells)
            if is_alone_in_row and isinstance(value, str) and merge.right > merge.left:
                cells = {merge.left: value}
                continue
            size = (merge.right - merge.left + 1) * (merge.bottom - merge.top + 1)
            merged_cell_count += size
            if size > LARGEST_MERGE or merged_cell_count > MOST_MERGED_CELLS:
                raise InputError(
                    f"{place}: the merged range {merge.name} covers too many cells (the limits are {LARGEST_MERGE:,} "
                    f"in a range and {MOST_MERGED_CELLS:,} in all). Unmerge it."
                )
            active[merge] = value
        if cells:
            yield number, _filled(cells, active)


def _reaching(active: dict[Merge, object], row: int) -> dict[Merge, object]:
    """Return the ranges that reach down to this row."""
    return {merge: value for merge, value in active.items() if merge.bottom >= row}


def _filled(cells: Cells, active: dict[Merge, object]) -> Cells:
    for merge, value in active.items():
        cells.update(dict.fromkeys(range(merge.left, merge.right + 1), value))
    return cells
