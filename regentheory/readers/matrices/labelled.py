"""Finding a matrix that has labels above its columns and beside its rows, which may be in different orders."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States, parse_label
from regentheory.errors import listing, noun_for, option, quoted
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.matrices.margins import WrittenMatrix
from regentheory.readers.tables.cells import COMPLEMENTS, DASHES, UNCOMPUTED, are_units, is_number, is_total
from regentheory.readers.tables.table import LayoutMismatch

# A function that gives equal values for two cells that name the same state.
LabelKey = Callable[[str], Hashable]
# The name of a parameter in a formula.
_NAME = re.compile(r"[^\W\d]\w*")


def is_word(cell: str) -> bool:
    """Return whether a cell is a name, rather than a number or a formula."""
    return bool(cell) and not is_number(cell) and not re.search(r"^-|[*+]|^[0-9]+ ?-", cell)


def _by_value(cell: str) -> Hashable:
    """Compare numbers by their values, whatever their decimal mark."""
    return parse_label(re.sub(r"^([0-9]+),([0-9]+)$", r"\1.\2", cell))


def _ignoring_case(cell: str) -> Hashable:
    """Also ignore the case of words, and the marks between them."""
    return _by_value(cell if is_number(cell) else re.sub(r"[\s_.-]+", " ", cell.casefold()))


def _ignoring_prefix(cell: str) -> Hashable:
    """Also ignore prefixes. R heads numbered columns V1 or X1, and people write `to A` to match `from A`."""
    return _ignoring_case(re.sub(r"^[VX](?=[0-9]+$)|^(?i:to|from)[ _:]+", "", cell))


@dataclass
class _Layout:
    """A possible position of the labels in a grid."""

    grid: Grid
    heading_row: int
    body: Array  # The rows of values.
    label_column: int
    corner: str  # The cell above the labels of the rows.
    column_labels: dict[int, str]  # The labels in the heading row, by column.

    @cached_property
    def row_labels(self) -> list[str]:
        return self.grid.cells(self.body, self.label_column)

    @property
    def place(self) -> str:
        """The heading row, for a message."""
        return self.grid.table.place(self.grid.lines[self.heading_row])

    def distinct_texts(self, columns: list[int]) -> set[str]:
        """Return the distinct cells of the body in these columns."""
        codes = np.unique(self.grid.codes[np.ix_(self.body, np.array(columns, dtype=int))])
        return {self.grid.texts[code] for code in codes}


class _State(NamedTuple):
    """A state with its position in the body and its column in the grid. It may lack one of the two."""

    label: str
    row: int | None
    column: int | None


def labelled_matrix(grid: Grid, rows: Array, may_be_edges: bool) -> Callable[[], WrittenMatrix] | None:
    """Return a function that reads the labelled matrix in these rows, or None if they hold none.

    If the rows `may_be_edges` of an edge list, they count as a matrix only if all the labels match.
    """
    body = rows[1:]
    if len(body) > 2 and not grid.filled[body[0]].all() and are_units(grid.cells(body[0])):
        body = body[1:]
    if len(body) == 0:
        return None

    used_columns = grid.columns(body)
    first_column = used_columns[0]
    headings = _aligned_headings(grid, rows[0], body, used_columns)
    # The labels of the rows are usually first, but they may be in a later column whose words repeat the headings.
    heading_keys = {_ignoring_prefix(cell) for cell in headings if cell}
    later_candidates = [
        column
        for column in used_columns[1:]
        if any(is_word(cell) and _ignoring_prefix(cell) in heading_keys for cell in grid.cells(body[:2], column))
    ]

    for label_column in [*later_candidates[:2], first_column]:
        is_first = label_column == first_column
        column_labels = {k: cell for k, cell in enumerate(headings) if cell and k != label_column}
        if is_first:
            column_labels = {k: cell for k, cell in column_labels.items() if k > label_column}
        layout = _Layout(grid, rows[0], body, label_column, headings[label_column], column_labels)
        if not column_labels or _corner_is_an_entry(layout):
            continue
        all_labels = [*layout.row_labels, *column_labels.values()]
        if not is_first and not all(is_word(cell) or not cell for cell in all_labels):
            continue

        key = _matching_key(layout, may_be_edges)
        if key is not None and not _labels_are_likely_data(layout):
            return partial(_read_matrix, layout, rows, key)
        if key is None and not may_be_edges:
            _refuse_stacked_matrices(layout)
            _refuse_unlabelled_rows(layout)
            if is_first:
                _refuse_unmatched_words(layout)
    return None


def _aligned_headings(grid: Grid, heading_row: int, body: Array, used_columns: Array) -> list[str]:
    """Return the heading above each column.

    R leaves out the corner, so that its headings stand one cell too far left.
    """
    headings = grid.cells(heading_row)
    written = [cell for cell in headings if cell]
    first_column = used_columns[0]
    row_labels = set(grid.cells(body, first_column))
    corner_is_a_label = bool(headings[first_column]) and headings[first_column] in row_labels
    has_extra_column = used_columns[-1] == first_column + len(written)
    if corner_is_a_label and has_extra_column and row_labels <= set(written):
        return ["", *headings]
    return headings


def _corner_is_an_entry(layout: _Layout) -> bool:
    """Return whether the corner is a number, or a formula in the names beside it, as in the row `1-p, p`."""
    if is_number(layout.corner):
        return True
    names = set(_NAME.findall(layout.corner))
    names_beside = set(_NAME.findall(" ".join(layout.column_labels.values())))
    return bool(re.search("[-+*]", layout.corner) and names and names <= names_beside)


def _matching_key(layout: _Layout, may_be_edges: bool) -> LabelKey | None:
    """Return the strictest comparison under which every row has a column, or failing that every row but the totals."""
    row_labels = layout.row_labels
    if len(row_labels) > len(layout.column_labels) + 1:
        return None
    for unmatched_count in (0, 1):
        for key in (str, _by_value, _ignoring_case, _ignoring_prefix):
            column_keys = set(map(key, layout.column_labels.values()))
            row_keys = set(map(key, row_labels))
            are_distinct = len(column_keys) == len(layout.column_labels) and len(row_keys) == len(row_labels)
            unmatched = [cell for cell in row_labels if key(cell) not in column_keys]
            if not are_distinct or len(unmatched) != unmatched_count or (may_be_edges and column_keys != row_keys):
                continue
            if not unmatched or _may_label_totals(layout, unmatched[0]):
                return key
    return None


def _may_label_totals(layout: _Layout, label: str) -> bool:
    """Return whether a row that has no column may hold the totals, judging by its label or its position."""
    row_labels = layout.row_labels
    if is_total(label) and len(row_labels) > 1:
        return True
    is_first_or_last = label in (row_labels[0], row_labels[-1]) and len(row_labels) > 2
    return is_first_or_last and (bool(layout.corner) or not is_number(label))


def _labels_are_likely_data(layout: _Layout) -> bool:
    """Return whether the labels are more likely the first row and column of a bare matrix, or the ends of moves."""
    headings = layout.column_labels
    value_columns = [k for k in layout.grid.columns(layout.body) if k != layout.label_column]
    if all(map(is_number, layout.row_labels)) and not layout.corner:
        has_unlabelled_column = bool(set(value_columns) - set(headings))
        return not value_columns or (has_unlabelled_column and not any(map(is_word, headings.values())))
    if len(layout.row_labels) == len(headings):
        return False
    if len(layout.row_labels) < 2 and len(value_columns) < 2:
        return True
    # In an edge list, the names of states also occur among what would be the values.
    values = layout.distinct_texts(value_columns) - {"", *COMPLEMENTS}
    return any(is_word(text) and text in (layout.corner, *headings.values()) for text in values)


def _refuse_stacked_matrices(layout: _Layout) -> None:
    """Refuse a table that holds one matrix for each value of some column, and name that column."""
    row_labels = layout.row_labels
    states = set(row_labels)
    if not (1 < len(states) < len(row_labels) and states <= set(layout.column_labels.values())):
        return
    for column, heading in layout.column_labels.items():
        groups = layout.grid.cells(layout.body, column)
        separates_repeats = len(set(zip(groups, row_labels, strict=True))) == len(row_labels)
        if is_word(heading) and heading not in states and separates_repeats:
            raise LayoutMismatch(
                f"{layout.place}: the table holds a separate matrix for each value in the column {quoted(heading)}. "
                f"Keep one matrix, as in {option('where', {heading: groups[0]})}."
            )


def _refuse_unlabelled_rows(layout: _Layout) -> None:
    """Refuse a matrix in which some rows have no label, such as rows of standard deviations under the estimates."""
    grid = layout.grid
    has_label = grid.filled[layout.body, layout.label_column]
    if has_label.all():
        return
    labels = [cell for cell in layout.row_labels if cell]
    column_keys = set(map(_ignoring_prefix, layout.column_labels.values()))
    matching = [cell for cell in labels if _ignoring_prefix(cell) in column_keys]
    if not matching or any(cell not in matching and not is_total(cell) for cell in labels):
        return

    # A bare matrix may have empty cells for zeros, and parameters that look like labels.
    if not is_word(layout.corner):
        columns = np.array([k for k, cell in layout.column_labels.items() if cell in matching], dtype=int)
        values = (cell for row in layout.body[has_label] for cell in grid.cells(row, columns))
        are_numbers = all(is_number(cell) or cell in ("", *DASHES, *COMPLEMENTS) for cell in values)
        if len(matching) < 2 or not all(map(is_word, matching)) or not are_numbers:
            return
    lines = listing(grid.lines[layout.body[~has_label]].tolist())
    raise LayoutMismatch(
        f"{grid.table.name}: some rows have no label (see {noun_for((~has_label).sum(), grid.table.unit)} {lines}). "
        "Delete them if they hold something else, such as standard deviations. Otherwise give each the label of its "
        "state."
    )


def _refuse_unmatched_words(layout: _Layout) -> None:
    """Refuse a matrix whose rows and columns are clearly labelled, but with different words."""
    row_labels = layout.row_labels
    column_labels = list(layout.column_labels.values())
    if min(len(column_labels), len(row_labels)) < 2 or not all(row_labels):
        return
    if any(map(is_number, column_labels + row_labels)):
        return
    # Two rows under three headings may as well be a short edge list.
    is_square = len(column_labels) == len(row_labels) and len(row_labels) != 2
    if not layout.corner or set(column_labels) & set(row_labels) or is_square:
        unmatched = (Counter(column_labels) - Counter(row_labels)) + (Counter(row_labels) - Counter(column_labels))
        raise _label_mismatch(layout, list(unmatched or column_labels))


def _label_mismatch(layout: _Layout, labels: list[str]) -> LayoutMismatch:
    return LayoutMismatch(
        f"{layout.place}: {listing(map(quoted, labels))} must each label one row and one column. Give the rows and "
        "the columns the same labels, and use each label once."
    )


def _read_matrix(layout: _Layout, rows: Array, key: LabelKey) -> WrittenMatrix:
    """Read the matrix, pairing its rows and columns by `key`. `rows` includes the headings and any row of units."""
    grid = layout.grid
    table = grid.table
    body = layout.body
    if len(body) < len(rows) - 1:
        table.account.leave_out(f"the units on {table.unit} {grid.lines[rows[1]]}", quietly=True)

    column_of_key = {key(cell): column for column, cell in layout.column_labels.items()}
    states = [_State(cell, row, column_of_key.get(key(cell))) for row, cell in enumerate(layout.row_labels)]
    matched = [state.column for state in states if state.column is not None]
    rowless = _columns_without_rows(layout, matched)
    if len(rowless) == 1 and len(matched) < len(states) and is_word(layout.column_labels.get(rowless[0], "")):
        unmatched_row = next(state.label for state in states if state.column is None)
        _refuse_misspelt_label(layout, [*matched, rowless[0]], unmatched_row)

    # The rows give the order of the states, unless some states have only a column.
    states += [_State(layout.column_labels.get(column, ""), None, column) for column in rowless]
    if rowless:
        states.sort(key=lambda state: np.inf if state.column is None else state.column)
    has_row = np.array([state.row is not None for state in states])
    has_column = np.array([state.column is not None for state in states])
    state_of_row = np.flatnonzero(has_row)[np.argsort([state.row for state in states if state.row is not None])]
    state_of_column = np.flatnonzero(has_column)
    columns = np.array([state.column for state in states if state.column is not None])

    note_short_rows(grid, body, columns)
    has_empty_corner = not grid.filled[layout.heading_row, layout.label_column]
    may_be_bare = has_empty_corner and all(map(is_number, layout.row_labels)) and not rowless
    if may_be_bare and not grid.filled[body[: len(matched)], matched].any():
        table.account.note(
            "the first row and column were read as labels. If they hold values, write 0 in the top left cell."
        )

    # A row or column without a label gets a distinct run of spaces, until it is found to hold sums or is refused.
    names = iter(grid.labels([state.label for state in states if state.label], layout.heading_row))
    labels = [next(names) if state.label else " " * k for k, state in enumerate(states)]
    i, j, values = grid.entries(body, columns, len(states) <= MOST_EXACT_STATES)
    entries = Entries(States(labels, as_text=table.spelling.as_text), state_of_row[i], state_of_column[j], values)
    return WrittenMatrix(entries, has_row, has_column)


def _columns_without_rows(layout: _Layout, matched: list[int]) -> list[int]:
    """Return the columns of values that match no row. Columns of remarks are left out, with a notice."""
    grid = layout.grid
    headings = layout.column_labels
    others = sorted({*headings, *grid.columns(layout.body).tolist()} - {layout.label_column, *matched})
    entries = layout.distinct_texts(matched) - set(COMPLEMENTS)
    has_formulas = any(_NAME.search(text) and not is_number(text) for text in entries)
    remarks = [k for k in others if _are_remarks(grid.cells(layout.body, k), k in headings, has_formulas)]
    if remarks:
        shown = listing(quoted(headings[k]) if k in headings else f"number {k + 1}" for k in remarks)
        grid.table.account.leave_out(f"the {noun_for(len(remarks), 'column')} {shown}")
    return [k for k in others if k not in remarks]


def _are_remarks(cells: list[str], has_heading: bool, matrix_has_formulas: bool) -> bool:
    """Return whether a column that matches no row holds words, or the numbers of the rows."""
    row_numbers = ([str(k + first) for k in range(len(cells))] for first in (0, 1))
    if not has_heading and cells in row_numbers:
        return True
    if UNCOMPUTED in cells or any(is_number(cell) or cell in COMPLEMENTS for cell in cells):
        return False
    may_be_formulas = matrix_has_formulas and has_heading and all(" " not in cell for cell in cells)
    return any(cells) and not may_be_formulas


def _refuse_misspelt_label(layout: _Layout, columns: list[int], row_label: str) -> None:
    """Refuse one unmatched row and one unmatched column, the last of `columns`, unless they hold the totals."""
    heading = layout.column_labels[columns[-1]]
    if is_total(row_label) or is_total(heading):
        return
    i, j, values = layout.grid.entries(layout.body, np.array(columns), exact=False)
    # With the last column negated, each row sums to 0 if that column holds its total. Formulas never do.
    signed = np.ones(len(i)) if values.dtype == object else np.where(j == len(columns) - 1, -values, values)
    is_not_total = np.abs(np.bincount(i, signed)) > 0.01 * np.bincount(i, np.abs(signed))
    if is_not_total.sum() > 1 or len(columns) < 3:
        raise _label_mismatch(layout, [heading, row_label])


def note_short_rows(grid: Grid, rows: Array, columns: Array) -> None:
    """Give a notice that the cells missing from the end of a row are 0. Refuse such a row if spaces separate cells."""
    table = grid.table
    short_rows = rows[grid.lengths[rows] <= columns.max()]
    if len(short_rows) == 0:
        return
    line = grid.lines[short_rows[0]]
    if table.separator == " ":
        raise table.fault(
            line, "the row is short, and spaces do not show which cell is empty. Write 0 in each empty cell."
        )
    if table.separator:
        table.account.note(f"the cells missing at the end of line {line} were read as 0.")
