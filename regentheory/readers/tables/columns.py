"""The columns of a table, which give their cells as text, as numbers or as codes, whatever their source.

A column is *coded* by listing its distinct cells and giving each row an index into that list. Slow work in Python is
then done once for each distinct cell, rather than once for each row.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import as_label
from regentheory.readers.number_arrays import whole_numbers

if TYPE_CHECKING:
    import pyarrow


class Column:
    """The interface of a column. It is `written` if its cells are a file's text, which has yet to be interpreted."""

    written = True

    def __len__(self) -> int:
        raise NotImplementedError

    def take(self, rows: Array | slice) -> "Column":
        """Return the cells in these rows."""
        raise NotImplementedError

    def texts(self) -> list[str]:
        """Return each cell as text, which is empty where a value is missing."""
        raise NotImplementedError

    def coded(self) -> tuple[list[Hashable], Array]:
        """Return the distinct cells, and each row's index into them."""
        return _code_by_hashing(self.texts())

    def blank(self) -> Array:
        """Return a mask of the cells that hold nothing."""
        return np.array([not text.strip() for text in self.texts()], dtype=bool)

    def typed(self) -> Array | None:
        """Return the values as an array, or None if they are text."""
        return None

    def plain_floats(self, mark: str = ".") -> Array | None:
        """Convert the plain decimals in bulk, with NaN for every other cell. Return None if that is not possible.

        `mark` is the decimal mark, or "" if it is unknown and no cell may have one.
        """
        return None

    def whole_numbers(self) -> Array | None:
        """Return the integers, or None unless every cell is one without a sign or a leading zero."""
        return whole_numbers(self.texts())

    def for_dates(self) -> "list[str] | pyarrow.Array":
        """Return the text in the form that the date parser takes most quickly."""
        return self.texts()


class TextColumn(Column):
    """A column that is held as a list of texts."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Array | slice) -> Column:
        return TextColumn(self.cells[rows] if isinstance(rows, slice) else [self.cells[k] for k in rows.tolist()])

    def texts(self) -> list[str]:
        return self.cells


class ValueColumn(Column):
    """A column of values that already have types, from an array or a frame.

    Cell k is `values[k]`, or `values[codes[k]]` if there are codes. Each row of a two-dimensional array is a vector
    state. Dates are `aware` if they had a time zone and have been converted to UTC.
    """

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
            seconds = cells / np.timedelta64(1, "s")
            return ["" if np.isnan(span) else f"{span:.9f} s" for span in seconds.tolist()]
        return ["" if is_absent(value) else str(value) for value in _as_python(cells)]

    def coded(self) -> tuple[list[Hashable], Array]:
        if self.codes is not None:
            used, codes = _code_array(self.codes)
            return _as_python(self.values[used]), codes
        if self.values.dtype.kind in "mM":
            return _code_by_hashing(self.texts())
        if self.values.dtype == object:
            return _code_by_hashing(self.values.tolist())
        if self.values.ndim == 1:
            distinct, codes = _code_array(self.values)
            return _as_python(distinct), codes
        components = self.values.reshape(len(self), -1).T
        codes = joint_codes([_code_array(component)[1] for component in components])
        return [as_label(row) for row in _as_python(self.values[examples(codes)])], codes

    def blank(self) -> Array:
        if self.values.dtype.kind in "biu":
            return np.zeros(len(self), dtype=bool)
        if self.values.dtype.kind in "fmM" and self.values.ndim == 1:
            return np.isnan(self._cells())
        values, codes = self.coded()
        return np.array([is_absent(value) or value == "" for value in values], dtype=bool)[codes]

    def typed(self) -> Array | None:
        cells = self._cells()
        if cells.dtype.kind in "US":
            return None
        if cells.dtype == object and all(isinstance(cell, str) or is_absent(cell) for cell in cells.tolist()):
            return None
        return cells

    def whole_numbers(self) -> Array | None:
        if self.values.dtype.kind == "i" and self.values.ndim == 1 and (self.values >= 0).all():
            return self._cells().astype(np.int64)
        return None


def is_absent(value: object) -> bool:
    """Return whether a value is None, NaN, NaT or pandas' NA."""
    if isinstance(value, list | tuple | np.ndarray):
        return False
    # NaN and NaT differ from themselves, and a comparison with NA gives NA rather than a truth value.
    unequal = value != value
    return value is None or not isinstance(unequal, bool | np.bool_) or bool(unequal)


def _as_python(values: Array) -> list[Hashable]:
    """Convert an array to a list of Python values that can serve as labels."""
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    if values.dtype.kind == "f" and values.dtype.itemsize != 8:
        # Going through text makes the 0.1 of a float32 the state 0.1, rather than 0.10000000149.
        values = values.astype(str).astype(float)
    return values.tolist()


def _code_by_hashing(cells: Sequence[Hashable]) -> tuple[list[Hashable], Array]:
    try:
        known = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:  # The cells are vectors, given as lists or arrays.
        return _code_by_hashing([as_label(cell) for cell in cells])
    return list(known), np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))


def _code_array(values: Array) -> tuple[Array, Array]:
    """Return what `numpy.unique` does with `return_inverse`. Small whole numbers are counted rather than sorted."""
    if values.dtype.kind == "i" and len(values) and values.min() >= 0 and values.max() <= 4 * len(values):
        present = np.bincount(values) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[values]
    return np.unique(values, return_inverse=True)


def joint_codes(parts: Sequence[Array]) -> Array:
    """Combine the codes of several columns into one code, counted from 0, for each distinct row."""
    codes = parts[0]
    for part in parts[1:]:
        code_count = int(part.max(initial=0)) + 1
        codes = _code_array(codes * code_count + part)[1]
    return codes


def examples(codes: Array) -> Array:
    """Return, for each code, the first row that has it."""
    rows = np.zeros(int(codes.max(initial=-1)) + 1, dtype=np.intp)
    # The last assignment to an element wins, so the rows are assigned from the bottom up.
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows
