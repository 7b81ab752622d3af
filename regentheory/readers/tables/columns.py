"""A column of cells, whether they came as text or already have types."""

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import as_label
from regentheory.readers.number_arrays import whole_numbers

if TYPE_CHECKING:
    import pyarrow

Parsed = TypeVar("Parsed")


class Column:
    """Cells that are `written` are a file's text, yet to be read as labels or numbers."""

    written = True

    def __len__(self) -> int:
        raise NotImplementedError

    def take(self, rows: Array | slice) -> "Column":
        """Some of the cells."""
        raise NotImplementedError

    def texts(self) -> list[str]:
        """Each cell as text, which is empty where a value is missing."""
        raise NotImplementedError

    def coded(self) -> tuple[list[Hashable], Array]:
        """The distinct cells, and which of them each cell is."""
        return _coded(self.texts())

    def blank(self) -> Array:
        """Which cells hold nothing."""
        return np.array([not text.strip() for text in self.texts()], dtype=bool)

    def typed(self) -> Array | None:
        """The values, unless they are text."""
        return None

    def plain_floats(self, mark: str = ".") -> Array | None:
        """A short cut for plain decimals with this mark, with NaN for each word or empty cell; or None."""
        return None

    def whole_numbers(self) -> Array | None:
        """The integers, if every cell is one in its shortest spelling."""
        return whole_numbers(self.texts())

    def for_dates(self) -> "list[str] | pyarrow.Array":
        """The text in the form that is quickest to parse."""
        return self.texts()

    def prepared(self, parse: "Callable[[pyarrow.Array], Parsed]") -> Parsed | None:
        """What a function makes of the text, if that can be worked out ahead of the reader; or else None."""
        return None


class TextColumn(Column):
    """Text in a list."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Array | slice) -> Column:
        return TextColumn(self.cells[rows] if isinstance(rows, slice) else [self.cells[k] for k in rows.tolist()])

    def texts(self) -> list[str]:
        return self.cells


class ValueColumn(Column):
    """Cell k is `values[k]`, or `values[codes[k]]`. Dates are `aware` if they are in UTC."""

    def __init__(self, values: Array, codes: Array | None = None, written: bool = False, aware: bool = False) -> None:
        self.values = values
        self.codes = codes
        self.written = written
        self.aware = aware

    def __len__(self) -> int:
        return len(self.values if self.codes is None else self.codes)

    def take(self, rows: Array | slice) -> Column:
        if self.codes is None:
            return ValueColumn(self.values[rows], None, self.written, self.aware)
        return ValueColumn(self.values, self.codes[rows], self.written, self.aware)

    def _cells(self) -> Array:
        return self.values if self.codes is None else self.values[self.codes]

    def texts(self) -> list[str]:
        cells = self._cells()
        if cells.dtype.kind == "M":
            texts = np.datetime_as_string(cells, timezone="UTC" if self.aware else "naive").tolist()
            return ["" if text == "NaT" else text for text in texts]
        if cells.dtype.kind == "m":
            return ["" if np.isnan(span) else f"{span:.9f} s" for span in (cells / np.timedelta64(1, "s")).tolist()]
        return ["" if is_absent(value) else str(value) for value in _plain(cells)]

    def coded(self) -> tuple[list[Hashable], Array]:
        if self.codes is not None:
            used, codes = _distinct(self.codes)
            return _plain(self.values[used]), codes
        if self.values.dtype.kind in "mM":
            return _coded(self.texts())
        if self.values.dtype == object:
            return _coded(self.values.tolist())
        if self.values.ndim == 1:
            distinct, codes = _distinct(self.values)
            return _plain(distinct), codes
        codes = joint_codes([_distinct(part)[1] for part in self.values.reshape(len(self), -1).T])
        return [as_label(row) for row in _plain(self.values[examples(codes)])], codes

    def blank(self) -> Array:
        if self.values.dtype.kind in "biu":
            return np.zeros(len(self), dtype=bool)
        if self.values.dtype.kind in "fmM" and self.values.ndim == 1:
            return np.isnan(self._cells())
        values, codes = self.coded()
        return np.array([is_absent(value) or value == "" for value in values], dtype=bool)[codes]

    def typed(self) -> Array | None:
        cells = self._cells()
        is_text = cells.dtype.kind in "US" or (
            cells.dtype == object and all(isinstance(cell, str) or is_absent(cell) for cell in cells.tolist())
        )
        return None if is_text else cells

    def whole_numbers(self) -> Array | None:
        if self.values.dtype.kind == "i" and self.values.ndim == 1 and (self.values >= 0).all():
            return self._cells().astype(np.int64)
        return None


def is_absent(value: object) -> bool:
    """Whether a value is None, NaN, NaT or pandas' NA."""
    if isinstance(value, list | tuple | np.ndarray):
        return False
    unequal = value != value
    return value is None or not isinstance(unequal, bool | np.bool_) or bool(unequal)


def _plain(values: Array) -> list[Hashable]:
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    if values.dtype.kind == "f" and values.dtype.itemsize != 8:
        values = values.astype(str).astype(float)  # float32's 0.1 is the state 0.1
    return values.tolist()


def _coded(cells: Sequence[Hashable]) -> tuple[list[Hashable], Array]:
    try:
        known = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:  # vectors, given as lists or arrays
        return _coded([as_label(cell) for cell in cells])
    return list(known), np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))


def _distinct(values: Array) -> tuple[Array, Array]:
    """As `numpy.unique`, but small whole numbers are counted rather than sorted."""
    if values.dtype.kind == "i" and len(values) and values.min() >= 0 and values.max() <= 4 * len(values):
        present = np.bincount(values) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[values]
    return np.unique(values, return_inverse=True)


def joint_codes(parts: Sequence[Array]) -> Array:
    """A code from 0 for each distinct combination of several columns' codes."""
    codes = parts[0]
    for part in parts[1:]:
        codes = _distinct(codes * (int(part.max(initial=0)) + 1) + part)[1]
    return codes


def examples(codes: Array) -> Array:
    """For each code, the first row that has it."""
    rows = np.zeros(int(codes.max(initial=-1)) + 1, dtype=np.intp)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows
