"""Matrix Market files (Boisvert, Pozo and Remington 1996). SciPy's reader takes 1/4 for 1, so it is not used."""

from pathlib import Path

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States
from regentheory.errors import notify
from regentheory.readers.contents import check_states, fault
from regentheory.readers.number_arrays import joined
from regentheory.readers.tokens import Lines, check_count, check_listed, counts, named_states

BANNER = "%%matrixmarket"


def read_matrix_market(path: Path, encoding: str | None) -> Entries:
    """A square matrix, on the states 0, 1, ..."""
    shape, rows, columns, values = matrix_market_entries(path, encoding)
    if shape[0] != shape[1]:
        raise fault(path, None, f"the matrix is {shape[0]} by {shape[1]}; it must be square.")
    check_listed(path, shape[0], named_states(shape[0], rows, columns))
    keys = np.sort(rows.astype(np.int64) * shape[0] + columns)
    for key in keys[1:][keys[1:] == keys[:-1]][:1].tolist():
        row, column = (index + 1 for index in divmod(key, shape[0]))
        notify(f"{path}: added up entries that are listed more than once, as in row {row}, column {column}.")
    return Entries(States(range(shape[0])), rows, columns, values)


def matrix_market_entries(path: Path, encoding: str | None) -> tuple[list[int], Array, Array, Array]:
    """The shape, and the rows, columns and values of the entries, counted from 0."""
    lines = Lines(path, encoding, "%")
    sizes = counts(lines.next())
    banner = "".join(lines.comments[:1]).lower().split()
    if (
        len(banner) != 5
        or banner[:2] != [BANNER, "matrix"]
        or banner[2] not in ("coordinate", "array")
        or banner[3] not in ("real", "double", "integer", "unsigned-integer", "pattern")
        or banner[4] not in ("general", "symmetric", "skew-symmetric", "hermitian")
    ):
        raise fault(path, 1, "a real matrix must be declared, as in %%MatrixMarket matrix coordinate real general.")
    listed = banner[2] == "coordinate"
    symmetry = banner[4]
    if len(sizes) != 2 + listed or (symmetry != "general" and sizes[0] != sizes[1]):
        raise lines.fault(f"expected the numbers of rows, columns{' and entries' if listed else ''} of the matrix.")
    shape = [check_states(path, lines.number, size) for size in sizes[:2]]
    if listed:
        rows, columns, values = _coordinates(lines, shape, sizes[2], banner[3] == "pattern")
    else:
        rows, columns, values = _array(lines, shape, symmetry)
    if symmetry == "general":
        return shape, rows, columns, values
    if (rows < columns).any() and (rows > columns).any():
        raise fault(path, None, f"it is declared {symmetry} but lists both triangles. List one, or declare it general.")
    off = rows != columns
    mirrored = -values[off] if symmetry == "skew-symmetric" else values[off]
    return shape, np.append(rows, columns[off]), np.append(columns, rows[off]), np.append(values, mirrored)


def _coordinates(lines: Lines, shape: list[int], declared: int, pattern: bool) -> tuple[Array, Array, Array]:
    rows = []
    columns = []
    values = []
    found = 0
    for words in lines.body():
        first = words.first
        words.refuse(first[words.count != 3 - pattern], f"expected a row, a column{'' if pattern else ' and a value'}.")
        rows.append(words.indices(first, shape[0], base=1))
        columns.append(words.indices(first + 1, shape[1], base=1))
        values.append(np.ones(len(first)) if pattern else words.numbers(first + 2, max(shape) <= MOST_EXACT_STATES))
        if (found := found + len(first)) > declared:
            break
    check_count(lines.path, declared, found, "entries")
    return joined(rows, int), joined(columns, int), joined(values)


def _array(lines: Lines, shape: list[int], symmetry: str) -> tuple[Array, Array, Array]:
    """Values go column by column; a symmetric matrix lists only its lower triangle."""
    gap = int(symmetry == "skew-symmetric")
    declared = shape[0] * shape[1] if symmetry == "general" else (shape[0] - gap) * (shape[0] - gap + 1) // 2
    parts = []
    found = 0
    for words in lines.body():
        parts.append(words.numbers(np.arange(len(words.starts)), max(shape) <= MOST_EXACT_STATES))
        if (found := found + len(words.starts)) > declared:
            break
    check_count(lines.path, declared, found, "entries")
    values = joined(parts)
    present = np.flatnonzero(values != 0)
    if symmetry == "general":
        return present % shape[0], present // shape[0], values[present]
    columns, rows = np.triu_indices(shape[0], gap)
    return rows[present], columns[present], values[present]
