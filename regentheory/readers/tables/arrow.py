"""Parsing a block of a large text file with PyArrow, whose columns convert cells without making Python objects.

The `csv` module defines how text is cut into cells (see `delimited.py`). Arrow is given only the blocks that it cuts in
the same way, and a property test holds the two together.

Arrays pass between Arrow and NumPy through their buffers, because Arrow's own conversions import pandas, which takes
longer than reading a file of several megabytes.
"""

import sys
from collections.abc import Hashable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from regentheory.chains.numbers import Array
from regentheory.readers.number_arrays import MOST_INTEGER_DIGITS
from regentheory.readers.tables.columns import Column
from regentheory.readers.tables.table import RowBlock

# Arrow needs a separator even for a single column. A block that holds this control character is left to `csv`.
_UNUSED_SEPARATOR = "\x01"
# A decimal that Arrow and Python both read, and read alike.
_PLAIN_DECIMAL = r"^-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?$"
# No text this short underflows to zero. The shortest that does is like 1e-400.
_LONGEST_SAFE_ZERO = 5


def parse_block(text: str, first_line: int, separator: str, width: int) -> RowBlock | None:
    """Parse a block in which every line is empty or is one row of `width` cells. Return None for any other block."""
    if _has_spaces_to_skip(text, separator):
        return None

    data = text.encode()
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=_UNUSED_SEPARATOR if separator == "\0" else separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None

    lines = _nonempty_lines(data, table.num_rows)
    if len(lines) != table.num_rows:  # A quoted cell spans several lines.
        return None
    if table.column(width - 1)[-1].as_py().endswith("\n"):  # The last cell opens a quotation and does not close it.
        return None
    columns = [ArrowColumn(pc.utf8_trim_whitespace(cells).combine_chunks()) for cells in table.columns]
    return RowBlock(lines + first_line, None, columns)


def _has_spaces_to_skip(text: str, separator: str) -> bool:
    """Return whether the cut depends on skipping the spaces before a cell, which `csv` does and Arrow does not."""
    if separator == " ":
        return "  " in text
    return '"' in text and ' "' in text


def _nonempty_lines(data: bytes, row_count: int) -> Array:
    """Return the numbers, from 0, of the lines that hold at least one character."""
    is_line_end = np.frombuffer(data, np.uint8) == ord("\n")
    if np.count_nonzero(is_line_end) == row_count:
        return np.arange(row_count)
    line_lengths = np.diff(np.flatnonzero(is_line_end), prepend=-1) - 1
    return np.flatnonzero(line_lengths)


class ArrowColumn(Column):
    """One block of a file's column, as an Arrow array of trimmed strings without nulls."""

    def __init__(self, strings: pa.Array) -> None:
        self.strings = strings

    def __len__(self) -> int:
        return len(self.strings)

    def take(self, rows: Array | slice) -> Column:
        if isinstance(rows, slice):
            if rows.step is None:
                return ArrowColumn(self.strings[rows])
            rows = np.arange(len(self))[rows]
        positions = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
        return ArrowColumn(self.strings.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, positions])))

    def texts(self) -> list[str]:
        return self.strings.to_pylist()

    def coded(self) -> tuple[list[Hashable], Array]:
        encoded = self.strings.dictionary_encode()
        return encoded.dictionary.to_pylist(), _as_numpy(encoded.indices, np.int32).astype(np.intp)

    def blank(self) -> Array:
        return self._lengths() == 0

    def plain_floats(self, mark: str = ".") -> Array | None:
        validity, offsets, data = self.strings.buffers()
        characters = b"" if data is None else data.to_pybytes()
        if any(other.encode() in characters for other in ".," if other != mark):
            return None

        strings = self.strings
        if mark == ",":
            buffers = [validity, offsets, pa.py_buffer(characters.replace(b",", b"."))]
            strings = pa.Array.from_buffers(pa.string(), len(self), buffers, offset=strings.offset)

        try:
            values = _as_numpy(strings.cast(pa.float64()), np.float64).copy()
        except pa.ArrowInvalid:
            is_plain = pc.match_substring_regex(strings, _PLAIN_DECIMAL)
            plain_rows = _as_numpy(pc.indices_nonzero(is_plain), np.uint64)
            values = np.full(len(self), np.nan)
            values[plain_rows] = _as_numpy(strings.filter(is_plain).cast(pa.float64()), np.float64)

        # The caller reads these cells one by one, and refuses those that are beyond the range of floats.
        may_have_underflowed = (np.abs(values) < sys.float_info.min) & (self._lengths() > _LONGEST_SAFE_ZERO)
        values[np.isinf(values) | may_have_underflowed] = np.nan
        return values

    def whole_numbers(self) -> Array | None:
        lengths = self._lengths()
        if not pc.all(pc.ascii_is_decimal(self.strings)).as_py() or lengths.max() > MOST_INTEGER_DIGITS:
            return None
        values = _as_numpy(self.strings.cast(pa.int64()), np.int64)
        has_leading_zero = (lengths > 1) & (values < 10 ** (lengths.astype(np.int64) - 1))
        return None if has_leading_zero.any() else values

    def for_dates(self) -> pa.Array:
        return self.strings

    def _lengths(self) -> Array:
        """Return the number of bytes in each cell."""
        return _as_numpy(pc.binary_length(self.strings), np.int32)


def _as_numpy(values: pa.Array, dtype: type) -> Array:
    """Return a read-only view of an Arrow array of numbers that has no nulls."""
    if len(values) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]
