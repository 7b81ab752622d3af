"""The cells of a large file, which Arrow converts without making a Python object of each."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.files import count_lines
from regentheory.readers.tables.columns import Column

if TYPE_CHECKING:
    import pyarrow

_WORD = 8  # bytes in the widest integer
_FIRST_BYTES = np.array([256**count - 1 for count in range(_WORD + 1)], "<u8")


class Cells(NamedTuple):
    """Cell k is `letters[starts[k]:ends[k]]`, in UTF-8. They are in order, and a word of zeros follows the last."""

    letters: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, strings: "pyarrow.Array") -> "Cells":
        """The cells in one of Arrow's arrays."""
        _, offsets, data = strings.buffers()
        bounds = np.frombuffer(offsets, np.int32, strings.offset + len(strings) + 1)[strings.offset :]
        return cls(_padded(b"" if data is None else data.to_pybytes()), bounds[:-1], bounds[1:])

    def spaced(self) -> "pyarrow.Array":
        """The cells where they lie. What stands between two of them is a null, which Arrow passes over."""
        import pyarrow

        size = 2 * len(self.starts)
        bounds = np.empty(size + 1, np.int32)
        bounds[:-1:2], bounds[1::2] = self.starts, self.ends
        bounds[-1] = self.ends[-1] if size else 0
        is_valid = np.full(size // 8 + 1, 0b01010101, np.uint8)
        buffers = [*map(pyarrow.py_buffer, (is_valid, bounds, self.letters))]
        return pyarrow.Array.from_buffers(pyarrow.string(), size, buffers, null_count=size // 2)

    def strings(self) -> "pyarrow.Array":
        """The cells alone."""
        return self.spaced().drop_null()


Converted = TypeVar("Converted")
Conversions = set[Callable[[Cells], object]]


class ArrowColumn(Column):
    """One block of a file's column. Its blocks share the conversions that have been `asked` of any of them."""

    def __init__(self, cells: Cells, asked: Conversions) -> None:
        self.cells, self.asked = cells, asked
        # Made at once, by the thread that cut the block, since the reader will want them again.
        self._ready: dict[object, Any] = {convert: convert(cells) for convert in asked.copy()}

    def __len__(self) -> int:
        return len(self.cells.starts)

    def take(self, rows: Array | slice) -> Column:
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        letters, starts, ends = self.cells
        cells = Cells(letters, starts[rows], ends[rows])
        if (cells.starts[1:] < cells.ends[:-1]).any():  # out of order
            strings = self.cells.strings()
            cells = Cells.of(strings[rows] if isinstance(rows, slice) else strings.take(rows))
        return ArrowColumn(cells, set())

    def texts(self) -> list[str]:
        return self.cells.strings().to_pylist()

    def coded(self) -> tuple[list[Hashable], Array]:
        return self._converted(_coded)

    def blank(self) -> Array:
        return self._converted(_blank)

    def plain_floats(self) -> Array | None:
        return self._converted(_plain_floats)

    def for_dates(self) -> "pyarrow.Array":
        return self._converted(Cells.strings)

    def _converted(self, convert: Callable[[Cells], Converted]) -> Converted:
        self.asked.add(convert)
        return self._ready.pop(convert) if convert in self._ready else convert(self.cells)


def arrow_columns(text: str, separator: str, width: int, asked: Mapping[int, Conversions]) -> list[Column] | None:
    """The columns, if each line is a row of `width` cells. `asked` is by position."""
    columns = (_quoted_cells if '"' in text else _bare_cells)(text, separator, width)
    return None if columns is None else [ArrowColumn(cells, asked[k]) for k, cells in enumerate(columns)]


def _bare_cells(text: str, separator: str, width: int) -> list[Cells] | None:
    """Without quotes, every separator and line end closes a cell, so no parser is needed."""
    letters = _padded(text.encode())
    closes = letters == ord("\n")
    rows = np.count_nonzero(closes)
    closes |= letters == ord(separator)
    marks = np.flatnonzero(closes)
    if len(marks) != rows * width or (letters.take(marks[width - 1 :: width]) != ord("\n")).any():
        return None
    ends = [marks[column::width].astype(np.int32) for column in range(width)]
    starts = [np.append(np.int32(0), ends[-1][:-1] + 1), *(before + 1 for before in ends[:-1])]
    if (starts[0] == ends[-1]).any():  # an empty line
        return None
    return [Cells(letters, *bounds) for bounds in zip(starts, ends, strict=True)]


def _quoted_cells(text: str, separator: str, width: int) -> list[Cells] | None:
    import pyarrow
    from pyarrow import csv

    if ' "' in text:
        return None
    data, names = text.encode(), [str(column) for column in range(width)]
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string()), check_utf8=False),
        )
    except pyarrow.ArrowInvalid:
        return None
    if table.num_rows != count_lines(text):
        return None
    return [Cells.of(column.chunk(0)) for column in table.combine_chunks().columns]


def _padded(data: bytes) -> Array:
    return np.frombuffer(data + bytes(_WORD), np.uint8)


def _coded(cells: Cells) -> tuple[list[Hashable], Array]:
    """Short cells are hashed as integers, which is quicker. No text holds the zero bytes that fill them up."""
    import pyarrow

    letters, starts, lengths = cells.letters, cells.starts, cells.ends - cells.starts
    if not len(lengths) or lengths.max() > _WORD:
        encoded = cells.strings().dictionary_encode()
        return encoded.dictionary.to_pylist(), _numbers(encoded.indices, np.int32).astype(np.intp)
    if (lengths == 1).all():
        words = letters.take(starts)
    else:
        from_each_byte = np.ndarray(len(letters) - _WORD + 1, "<u8", letters, strides=(1,))
        words = from_each_byte[starts.astype(np.intp)] & _FIRST_BYTES.take(lengths)
    kind = pyarrow.from_numpy_dtype(words.dtype)
    encoded = pyarrow.Array.from_buffers(kind, len(words), [None, pyarrow.py_buffer(words)]).dictionary_encode()
    distinct = _numbers(encoded.dictionary, words.dtype.type).view(f"S{words.itemsize}").tolist()
    return [word.decode() for word in distinct], _numbers(encoded.indices, np.int32).astype(np.intp)


def _blank(cells: Cells) -> Array:
    is_empty = cells.starts == cells.ends
    if (is_empty | (cells.letters.take(cells.starts) > ord(" "))).all():
        return is_empty
    from pyarrow import compute

    return _numbers(compute.binary_length(compute.ascii_trim_whitespace(cells.strings())), np.int32) == 0


def _plain_floats(cells: Cells) -> Array | None:
    try:
        values = _numbers(cells.spaced().cast("float64"), np.float64)[::2].copy()
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _numbers(values: "pyarrow.Array", dtype: type) -> Array:
    """Arrow's own conversion would import pandas, which takes longer than reading a large file."""
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]
