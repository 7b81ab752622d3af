"""Finding a matrix in a table, under any titles and with or without labels.

The layouts are tried from the most labelled to the least: labels on both sides (see labelled.py), an edge list without
headings, a bare matrix, and labels on one side only.
"""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States
from regentheory.errors import InputError, counted, listing, option, quoted
from regentheory.readers.matrices.edges import bare_edges
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.matrices.labelled import is_word, labelled_matrix, note_short_rows
from regentheory.readers.matrices.margins import WrittenMatrix
from regentheory.readers.tables.cells import is_number, is_total
from regentheory.readers.tables.headings import role
from regentheory.readers.tables.table import MOST_TITLE_ROWS, LayoutMismatch, Table


def find_matrix(table: Table) -> Callable[[], WrittenMatrix]:
    """Find a matrix, or an edge list without headings, and return a function that reads it."""
    grid = Grid(table)
    if len(grid.rows) == 0:
        raise LayoutMismatch(f"{table.name}: the table is empty. Give a square matrix or an edge list.")
    rows = _without_notes(grid)

    # The matrix may start at the first row, or after any row of the titles.
    starts = [0]
    while starts[-1] < min(MOST_TITLE_ROWS, len(rows) - 1) and grid.is_title(rows[starts[-1]]):
        starts.append(starts[-1] + 1)
    for layout in (_both_labels, _fewer_labels):
        for start in starts:
            if read := layout(grid, rows[start:]):
                return partial(_read, grid, rows[start:], read)

    body = rows[starts[-1] :]
    raise LayoutMismatch(
        f"{table.place(grid.lines[body[0]])}: the table that begins here has {counted(len(body), 'row')} and "
        f"{counted(len(grid.columns(body)), 'column')}, so it is not a square matrix. Write 0 in any empty row or "
        f"column, or give {option('separator')} and {option('decimal')} if the cells were split wrongly. If it is an "
        "edge list, head it from,to,probability or from,to,rate, or give "
        f"{option('columns', {'from': 1, 'to': 2, 'value': 3})}."
    )


def _read(grid: Grid, rows: Array, read: Callable[[], WrittenMatrix]) -> WrittenMatrix:
    """Read a matrix that was found in these rows, and report the rows around it."""
    grid.table.account.layout = "a matrix"
    grid.leave_out_all_but(rows)
    # The titles and headings may say that the values are per cent.
    words = " ".join(text for row in grid.rows[grid.rows <= rows[0]] for text in grid.cells(row) if not is_number(text))
    return read()._replace(per_cent=bool(re.search(r"(?i)%|per ?cent|prozent", words)))


def _both_labels(grid: Grid, rows: Array) -> Callable[[], WrittenMatrix] | None:
    return labelled_matrix(grid, rows, may_be_edges=_is_edge_list(grid, rows, grid.columns(rows)))


def _without_notes(grid: Grid) -> Array:
    """Return the filled rows, without any sentences that stand alone under the table."""
    rows = grid.rows
    while len(rows) > max(1, len(grid.rows) - MOST_TITLE_ROWS):
        codes = grid.codes[rows[-1]][grid.filled[rows[-1]]]
        is_sentence = len(codes) == 1 and re.search(r"[^\W\d]{2}:? [^\W\d]", grid.texts[codes[0]])
        # Text that occurs elsewhere in the table is a label.
        if not is_sentence or (grid.codes == codes[0]).sum() > 1:
            break
        rows = rows[:-1]
    return rows


def _are_names(cells: list[str]) -> bool:
    """Return whether the cells could be labels, because they are distinct words or whole numbers."""
    return len(set(cells)) == len(cells) and all(cell and (cell.isdigit() or not is_number(cell)) for cell in cells)


def _is_edge_list(grid: Grid, rows: Array, columns: Array) -> bool:
    """Return whether the cells are three full columns that could hold origins, targets and values."""
    if len(columns) != 3 or not grid.filled[np.ix_(rows, columns)].all():
        return False
    origins, targets, values = (set(grid.cells(rows, column)) for column in columns)
    if not (origins & targets and _are_names([*origins | targets]) and all(map(is_number, values))):
        return False
    # Three rows of three numbers are more likely a matrix.
    return len(rows) != 3 or not any(map(is_number, origins | targets))


def _fewer_labels(grid: Grid, rows: Array) -> Callable[[], WrittenMatrix] | None:
    """Find an edge list without headings, a bare matrix, or a matrix with labels on one side only."""
    table = grid.table
    columns = grid.columns(rows)
    top_row = grid.cells(rows[0], columns)
    left_column = grid.cells(rows, columns[0])
    has_extra_row = len(rows) == len(columns) + 1
    has_extra_column = len(columns) == len(rows) + 1
    top_may_be_labels = has_extra_row and _are_names(top_row) and (len(top_row) > 1 or top_row[0][0].isalpha())

    if _is_edge_list(grid, rows, columns):
        if top_may_be_labels:
            raise LayoutMismatch(
                f"{table.name}: this may be an edge list, or a matrix with labels only on its columns. For an edge "
                "list, add the headings from,to,rate or from,to,probability. For a matrix, label the rows too."
            )
        return partial(bare_edges, table, grid.lines[rows], [grid.cells(rows, column) for column in columns])

    # A bare square matrix. Words that no other cell uses are more likely labels than parameters.
    has_words_on_top = len(rows) > 1 and _are_lone_words(grid, top_row)
    has_words_on_left = len(columns) > 1 and _are_lone_words(grid, left_column)
    square = _square_extent(grid, rows, columns)
    if square is not None and not (has_words_on_top or has_words_on_left):
        return partial(_read_matrix, grid, *square, None)

    # A bare matrix with a row or a column of totals.
    first_line = top_row if has_extra_row else left_column
    numberings = ({str(first + k) for k in range(len(first_line))} for first in (0, 1))
    if (has_extra_row or has_extra_column) and set(first_line) not in numberings and _ends_in_sums(grid, rows, columns):
        return partial(_read_matrix, grid, rows, columns, None)

    # Labels above the columns. The last state may have no row.
    if top_may_be_labels or (has_words_on_top and len(rows) == len(columns) > 2):
        if not top_may_be_labels:
            _refuse_empty_label_column(grid, rows, columns[0])
        read = partial(_read_matrix, grid, rows[1:], columns, top_row)
        may_be_values = any(map(is_number, top_row)) or table.separator == " "
        return (
            _with_notice(table, "the first row was read as the labels of the states.", read) if may_be_values else read
        )

    # Labels beside the rows. A comment above them may list the columns in another order.
    if has_extra_column and _are_names(left_column) and (len(left_column) > 1 or not is_number(left_column[0])):
        value_columns = columns[1:]
        comment = [cell.strip() for cell in table.comment[-len(left_column) :]]
        if sorted(comment) == sorted(left_column):
            value_columns = value_columns[[comment.index(cell) for cell in left_column]]
        read = partial(_read_matrix, grid, rows, value_columns, left_column)
        may_be_values = any(map(is_number, left_column))
        return (
            _with_notice(table, "the first column was read as the labels of the states.", read)
            if may_be_values
            else read
        )

    # The words did not fit as labels, so they are parameters after all.
    if square is not None and (has_words_on_left or len(rows) == len(columns) == 2):
        return partial(_read_matrix, grid, *square, None)
    return None


def _refuse_empty_label_column(grid: Grid, rows: Array, column: int) -> None:
    """Refuse an empty column under a corner such as `state` or `from/to`, which would otherwise become a state."""
    corner, *below = grid.cells(rows, column)
    is_corner = role(corner) in ("state", "from") or {"from", "to"} <= set(re.findall(r"\w+", corner.lower()))
    if is_corner and not any(below):
        raise LayoutMismatch(
            f"{grid.table.place(grid.lines[rows[0]])}: the column {quoted(corner)} is empty, so the rows have no "
            "labels. Give each row the label of its state, or delete the column."
        )


def _are_lone_words(grid: Grid, cells: list[str]) -> bool:
    """Return whether the cells are distinct words that occur nowhere else, not even in a formula."""
    if len(cells) < 2 or not all(map(is_word, cells)) or len(set(cells)) < len(cells):
        return False
    counts = np.bincount(grid.codes.ravel())
    formulas = " ".join(text for text in grid.texts if text not in cells and not is_number(text))
    used = set(re.findall(r"\w+", formulas))
    return not used & set(cells) and all(counts[grid.texts.index(cell)] == 1 for cell in cells)


def _ends_in_sums(grid: Grid, rows: Array, columns: Array) -> bool:
    """Return whether the last column, or the last row if there are more rows, holds the sums of the others."""
    are_numbers = all(is_number(grid.texts[code] or "0") for code in np.unique(grid.codes[rows]))
    if min(len(rows), len(columns)) < 2 or not are_numbers:
        return False
    i, j, values = grid.entries(rows, columns, exact=False)
    if len(rows) > len(columns):
        i, j = j, i
    last = max(len(rows), len(columns)) - 1
    signed = np.where(j == last, -values, values)
    return bool((np.abs(np.bincount(i, signed)) <= 1e-3 * np.bincount(i, np.abs(signed))).all())


def _with_notice(table: Table, notice: str, read: Callable[[], WrittenMatrix]) -> Callable[[], WrittenMatrix]:
    """Return a reader that first gives a notice. No notice is given for a sheet that is tried but not read."""

    def noted() -> WrittenMatrix:
        table.account.note(notice)
        return read()

    return noted


def _square_extent(grid: Grid, rows: Array, columns: Array) -> tuple[Array, Array] | None:
    """Return the rows and columns of a bare square matrix whose filled ones are given, or None if none is square.

    If no cell inside is empty, the empty rows and columns are only spacing. Otherwise empty cells stand for zeros, and
    a whole empty row or column may belong to the matrix too.
    """
    if not (any(map(is_number, grid.cells(rows[0], columns))) or len(rows) == len(columns) > 1):
        return None
    extents = [(rows, columns)]
    if not grid.filled[np.ix_(rows, columns)].all() or len(rows) == 1:
        titles = grid.rows[grid.rows < rows[0]]
        all_rows = np.arange(titles.max(initial=-1) + 1, len(grid.codes))
        all_columns = np.arange(grid.lengths[rows].max())
        extents += [(rows, np.arange(columns[0], columns[-1] + 1)), (rows, all_columns)]

        # Only a text file records its empty rows, as lines of bare separators. If the same rows as columns are
        # empty, they are probably spacing, and an empty first row and column are certainly a border.
        same_are_empty = np.array_equal(rows - all_rows[0], columns)
        is_border = same_are_empty and len(rows) == len(all_rows) - 1 == columns[-1]
        if grid.table.unit == "line" and not is_border:
            extents.insert(len(extents) if same_are_empty else 0, (all_rows, all_columns))
    return next((extent for extent in extents if len(extent[0]) == len(extent[1])), None)


def _read_matrix(grid: Grid, rows: Array, columns: Array, names: list[str] | None) -> WrittenMatrix:
    """Read a matrix whose rows are in the order of its columns.

    If it has one row too few, the state without a row is the one labelled as the totals, or else the last.
    """
    note_short_rows(grid, rows, columns)
    size = max(len(rows), len(columns))
    states = States(range(size))
    if names is not None:
        states = States(grid.labels(names, rows[0]), as_text=grid.table.spelling.as_text)
        if states.repeated() is not None:
            raise InputError(
                f"{grid.table.name}: two labels name one state, among {listing(map(quoted, names))}. Give each state "
                "its own label."
            )

    state_without_row = next((k for k, name in enumerate(names or ()) if is_total(name)), size - 1)
    states_with_rows = np.delete(np.arange(size), state_without_row) if len(rows) < size else np.arange(size)
    i, j, values = grid.entries(rows, columns, size <= MOST_EXACT_STATES)
    has_row = np.isin(np.arange(size), states_with_rows)
    has_column = np.arange(size) < len(columns)
    return WrittenMatrix(
        Entries(states, states_with_rows[i], j, values), has_row, has_column, labelled=names is not None
    )
