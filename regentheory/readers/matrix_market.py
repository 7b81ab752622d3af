"""Reading Matrix Market files (Boisvert, Pozo and Remington 1996).

SciPy's reader is not used, because it reads the fraction 1/4 as 1.
"""

from pathlib import Path

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States
from regentheory.errors import notify
from regentheory.readers.contents import check_states, fault
from regentheory.readers.number_arrays import first_repeated_pair, joined
from regentheory.readers.tokens import Lines, check_count, check_listed, counts, named_states

# The first word of such a file, in lower case.
BANNER = "%%matrixmarket"


def read_matrix_market(path: Path, encoding: str | None) -> Entries:
    """Read a square matrix, whose states are numbered from 0."""
    shape, rows, columns, values = matrix_market_entries(path, encoding)
    if shape[0] != shape[1]:
        raise fault(path, None, f"the matrix is {shape[0]} by {shape[1]}, but it must be square.")
    check_listed(path, shape[0], named_states(shape[0], rows, columns))
    repeated = first_repeated_pair(rows, columns, shape[0])
    if repeated is not None:
        row, column = (index + 1 for index in repeated)
        notify(
            f"{path}: some entries are listed more than once, as in row {row}, column {column}. Their values were "
            "added up."
        )
    return Entries(States(range(shape[0])), rows, columns, values)


def matrix_market_entries(path: Path, encoding: str | None) -> tuple[list[int], Array, Array, Array]:
    """Return a matrix's shape, and the rows, columns and values of its entries, counted from 0."""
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
        raise fault(
            path,
            1,
            "the file does not declare a real matrix. Begin it with a line such as %%MatrixMarket matrix coordinate "
            "real general.",
        )

    is_coordinate = banner[2] == "coordinate"
    symmetry = banner[4]
    if len(sizes) != (3 if is_coordinate else 2) or (symmetry != "general" and sizes[0] != sizes[1]):
        expected = "rows, columns and entries" if is_coordinate else "rows, columns"
        raise lines.fault(f"this line should give the numbers of {expected} of the matrix.")
    shape = [check_states(path, lines.number, size) for size in sizes[:2]]
    if is_coordinate:
        rows, columns, values = _coordinates(lines, shape, sizes[2], banner[3] == "pattern")
    else:
        rows, columns, values = _array(lines, shape, symmetry)
    if symmetry == "general":
        return shape, rows, columns, values

    # A symmetric matrix lists one triangle, and the other is its mirror image.
    if (rows < columns).any() and (rows > columns).any():
        raise fault(
            path,
            None,
            f"the file is declared {symmetry} but lists both triangles. List only one triangle, or declare the matrix "
            "general.",
        )
    off_diagonal = rows != columns
    mirrored = -values[off_diagonal] if symmetry == "skew-symmetric" else values[off_diagonal]
    return (
        shape,
        np.append(rows, columns[off_diagonal]),
        np.append(columns, rows[off_diagonal]),
        np.append(values, mirrored),
    )


def _coordinates(lines: Lines, shape: list[int], declared: int, pattern: bool) -> tuple[Array, Array, Array]:
    """Read lines `row column value`. In a `pattern` the lines have no value, and every entry is 1."""
    rows = []
    columns = []
    values = []
    found = 0
    for tokens in lines.body():
        first = tokens.first
        is_malformed = tokens.count != (2 if pattern else 3)
        tokens.refuse(
            first[is_malformed],
            f"this line should hold a row{' and a column' if pattern else ', a column and a value'}.",
        )
        rows.append(tokens.indices(first, shape[0], base=1))
        columns.append(tokens.indices(first + 1, shape[1], base=1))
        values.append(np.ones(len(first)) if pattern else tokens.numbers(first + 2, max(shape) <= MOST_EXACT_STATES))
        found += len(first)
        if found > declared:
            break
    check_count(lines.path, declared, found, "entries")
    return joined(rows, int), joined(columns, int), joined(values)


def _array(lines: Lines, shape: list[int], symmetry: str) -> tuple[Array, Array, Array]:
    """Read values that go column by column.

    A symmetric matrix lists only its lower triangle, and a skew-symmetric one also omits the diagonal.
    """
    diagonal_offset = int(symmetry == "skew-symmetric")
    side = shape[0] - diagonal_offset
    declared = shape[0] * shape[1] if symmetry == "general" else side * (side + 1) // 2
    parts = []
    found = 0
    for tokens in lines.body():
        parts.append(tokens.numbers(np.arange(len(tokens.starts)), max(shape) <= MOST_EXACT_STATES))
        found += len(tokens.starts)
        if found > declared:
            break
    check_count(lines.path, declared, found, "entries")

    values = joined(parts)
    present = np.flatnonzero(values != 0)
    if symmetry == "general":
        return present % shape[0], present // shape[0], values[present]
    columns, rows = np.triu_indices(shape[0], diagonal_offset)
    return rows[present], columns[present], values[present]
