"""Merged cells in a sheet, whose value the file holds only at the top left."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, NamedTuple, TypeAlias

from regentheory.errors import InputError

MOST_MERGED_CELLS = 2_000_000
LARGEST_MERGE = 100_000
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref\s*=\s*["']([^"'<>]+)["']""")

Cells: TypeAlias = dict[int, object]  # the filled cells of a row, by column from 1


class Merge(NamedTuple):
    """A merged range. Its bounds count from 1, and are part of it."""

    name: str
    left: int
    top: int
    right: int
    bottom: int


def merges_in(source: IO[bytes]) -> list[Merge]:
    """The merged ranges in a sheet's XML. They follow the rows, and a search is far quicker than parsing twice."""
    from openpyxl.utils.cell import range_boundaries

    names = set()
    tail = b""
    while block := source.read(1 << 20):
        text = tail + block
        if b"mergeCell" in text:
            names |= {name.decode() for name in _MERGE.findall(text)}
        tail = text[-1000:]
    merges = []
    for name in sorted(names):
        left, top, right, bottom = range_boundaries(name)  # A:B and 1:2 leave two bounds open
        merges.append(Merge(name, left or 1, top or 1, right or 1 << 14, bottom or 1 << 20))
    return merges


def with_merges(rows: Iterable[tuple[int, Cells]], merges: list[Merge], place: str) -> Iterator[tuple[int, Cells]]:
    """The rows, with the merged value in each cell of a range. A title, merged across a row of its own, stays one."""
    starting: dict[int, list[Merge]] = {}
    for merge in merges:
        starting.setdefault(merge.top, []).append(merge)
    running: dict[Merge, object] = {}
    last = total = 0
    for number, cells in chain(rows, [(1 << 21, {})]):
        # Rows that hold nothing but the lower part of a range are not among those given.
        while running := {merge: value for merge, value in running.items() if merge.bottom > last}:
            if (last := last + 1) >= number:
                running = {merge: value for merge, value in running.items() if merge.bottom >= number}
                break
            yield last, _filled({}, running)
        last = number
        for merge in starting.get(number, ()):
            if (value := cells.get(merge.left)) is None:
                continue
            alone = not running and all(merge.left <= column <= merge.right for column in cells)
            if alone and isinstance(value, str) and merge.right > merge.left:
                cells = {merge.left: value}
                continue
            size = (merge.right - merge.left + 1) * (merge.bottom - merge.top + 1)
            if size > LARGEST_MERGE or (total := total + size) > MOST_MERGED_CELLS:
                raise InputError(
                    f"{place}: the merged range {merge.name} covers too many cells (the limits are {LARGEST_MERGE:,} "
                    f"in a range and {MOST_MERGED_CELLS:,} in all). Unmerge it."
                )
            running[merge] = value
        if cells:
            yield number, _filled(cells, running)


def _filled(cells: Cells, running: dict[Merge, object]) -> Cells:
    for merge, value in running.items():
        cells.update(dict.fromkeys(range(merge.left, merge.right + 1), value))
    return cells
