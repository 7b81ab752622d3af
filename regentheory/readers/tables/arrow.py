"""The cells of a large file, which are converted where they lie, without making a Python object of each."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.tables import scanning
from regentheory.readers.tables.columns import Column
from regentheory.readers.tables.scanning import MOST_CODES, SLOT_BITS, SPAN
from regentheory.readers.tables.table import Batch

if TYPE_CHECKING:
    import pyarrow

_MOST_DECODED_SINGLY = 5_000  # so that many a file needs no import of Arrow
_COMMA, _POINT, _NO_MARK = b",.\0"
_BEGINS_A_NUMBER = np.isin(np.arange(256), [*b"0123456789+-.,"])
_BEGINS_A_WIDE_SPACE = np.isin(np.arange(256), [space.encode()[0] for space in "\x85\u1680\u2003\u3000"])


class Cells(NamedTuple):
    """Cell k is `letters[start:stop]` in UTF-8, where these are `bounds[k]`. They are in order, and trimmed."""

    letters: Array
    bounds: Array

    @classmethod
    def of(cls, strings: "pyarrow.Array") -> "Cells":
        """The cells in one of Arrow's arrays."""
        _, offsets, data = strings.buffers()
        edges = np.frombuffer(offsets, np.int32, strings.offset + len(strings) + 1)[strings.offset :]
        return cls(_padded(b"" if data is None else data.to_pybytes()), np.column_stack([edges[:-1], edges[1:]]))

    def spaced(self) -> "pyarrow.Array":
        """The cells where they lie. What stands between two of them is a null, which Arrow passes over."""
        import pyarrow

        if not (count := len(self.bounds)):
            return pyarrow.nulls(0, pyarrow.string())
        buffers = [*map(pyarrow.py_buffer, (b"\x55" * (count // 4 + 1), self.bounds, self.letters))]
        return pyarrow.Array.from_buffers(pyarrow.string(), 2 * count - 1, buffers, null_count=count - 1)

    def strings(self) -> "pyarrow.Array":
        """The cells alone."""
        return self.spaced().drop_null()

    def texts(self) -> list[str]:
        """The same, without Arrow."""
        letters = self.letters.data
        return [str(letters[start:stop], "utf-8") for start, stop in self.bounds.tolist()]


Converted = TypeVar("Converted")
Conversions = set[Callable[[Cells], object]]


class ArrowColumn(Column):
    """One block of a file's column. Its blocks share the conversions that have been `asked` of any of them."""

    def __init__(self, cells: Cells, asked: Conversions) -> None:
        self.cells = cells
        self.asked = asked
        # Made at once, by the thread that cut the block, since the reader will want them again.
        self._ready: dict[object, Any] = {convert: convert(cells) for convert in asked.copy()}

    def __len__(self) -> int:
        return len(self.cells.bounds)

    def take(self, rows: Array | slice) -> Column:
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        bounds = self.cells.bounds[rows] if isinstance(rows, slice) else self.cells.bounds.take(rows, axis=0)
        if (bounds[1:, 0] < bounds[:-1, 1]).any():  # out of order
            strings = self.cells.strings()
            return ArrowColumn(Cells.of(strings[rows] if isinstance(rows, slice) else strings.take(rows)), set())
        return ArrowColumn(Cells(self.cells.letters, np.ascontiguousarray(bounds)), set())

    def texts(self) -> list[str]:
        if len(self) > _MOST_DECODED_SINGLY:
            return self.cells.strings().to_pylist()
        return self.cells.texts()

    def coded(self) -> tuple[list[Hashable], Array]:
        return self._converted(_coded)

    def blank(self) -> Array:
        return self._converted(_blank)

    def plain_floats(self, mark: str = ".") -> Array | None:
        return self._converted(_with_mark(mark))

    def for_dates(self) -> "pyarrow.Array":
        return self._converted(Cells.strings)

    def prepared(self, parse: Callable[["pyarrow.Array"], Converted]) -> Converted:
        return self._converted(_from_strings(parse))

    def _converted(self, convert: Callable[[Cells], Converted]) -> Converted:
        self.asked.add(convert)
        return self._ready.pop(convert) if convert in self._ready else convert(self.cells)


@cache
def _from_strings(parse: Callable[["pyarrow.Array"], Converted]) -> Callable[[Cells], Converted]:
    return lambda cells: parse(cells.strings())


def cut(
    data: bytes, separator: str, width: int, asked: Mapping[int, Conversions], has_comments: bool
) -> tuple[Batch, int] | None:
    """The rows, with lines counted from 0, and the number of lines; if each is empty or has `width` regular cells.

    `asked` is by position. If the text `has_comments`, any line that may be one counts as irregular.
    """
    letters = _padded(data)
    room = scanning.count_line_ends(letters) + 1  # the last line may have no end
    bounds = np.empty((width, room, 2), np.int32)
    lines = np.empty(room, np.int64)
    rows, count = scanning.find_cells(letters, ord(separator), has_comments, bounds, lines)
    if not rows:
        return None
    columns = [ArrowColumn(Cells(letters, bounds[k, :rows]), asked[k]) for k in range(width)]
    return Batch(lines[:rows], None, columns), count


def _padded(data: bytes) -> Array:
    letters = np.empty(len(data) + SPAN, np.uint8)
    letters[:-SPAN] = np.frombuffer(data, np.uint8)
    letters[-SPAN:] = 0
    return letters


def _coded(cells: Cells) -> tuple[list[Hashable], Array]:
    slots = np.full(2**SLOT_BITS, -1, np.int32)
    keys = np.empty(MOST_CODES, np.int64)
    examples = np.empty((MOST_CODES, 2), np.int32)
    codes = np.empty(len(cells.bounds), np.intp)
    if (count := scanning.code_cells(*cells, slots, keys, examples, codes)) >= 0:
        return [*Cells(cells.letters, examples[:count]).texts()], codes
    encoded = cells.strings().dictionary_encode()
    return encoded.dictionary.to_pylist(), _numbers(encoded.indices, np.int32).astype(np.intp)


def _blank(cells: Cells) -> Array:
    starts, stops = cells.bounds.T
    is_blank = starts == stops
    if cells.letters.max() > 127:
        rows = np.flatnonzero(_BEGINS_A_WIDE_SPACE.take(cells.letters.take(starts)) & ~is_blank)
        texts, codes = _coded(Cells(cells.letters, cells.bounds.take(rows, axis=0)))
        is_blank[rows] = np.array([str(text).isspace() for text in texts], bool)[codes]
    return is_blank


@cache
def _with_mark(mark: str) -> Callable[[Cells], Array | None]:
    """With no mark, only whole numbers are read."""
    return lambda cells: _decimals_and_gaps(cells, ord(mark) if mark else _NO_MARK)


def _decimals_and_gaps(cells: Cells, mark: int) -> Array | None:
    if (values := _decimals(cells, mark)) is not None:
        return values
    starts, stops = cells.bounds.T
    is_number = _BEGINS_A_NUMBER.take(cells.letters.take(starts)) & (starts < stops)
    if is_number.all():
        return None
    if (numbers := _decimals(Cells(cells.letters, cells.bounds.compress(is_number, axis=0)), mark)) is None:
        return None
    values = np.full(len(starts), np.nan)
    values[is_number] = numbers
    return values


def _decimals(cells: Cells, mark: int) -> Array | None:
    values = np.empty(len(cells.bounds))
    if scanning.read_short_decimals(*cells, mark, values):
        return values
    if mark == _NO_MARK:
        return None
    if mark == _COMMA:  # the two marks change places, so that a cell with a point is no plain decimal
        is_mark = (cells.letters == _COMMA) | (cells.letters == _POINT)
        cells = Cells(cells.letters ^ (is_mark.view(np.uint8) * np.uint8(_COMMA ^ _POINT)), cells.bounds)
    try:
        values = _numbers(cells.spaced().cast("float64"), np.float64)[::2].copy()
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _numbers(values: "pyarrow.Array", dtype: type) -> Array:
    """Arrow's own conversion would import pandas, which takes longer than reading a large file."""
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]
