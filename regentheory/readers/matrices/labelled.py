"""A matrix with labels above its columns and beside its rows, which are matched in any order."""

import re
from collections import Counter
from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States, parse_label
from regentheory.errors import listing, option, quoted
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.matrices.margins import Block
from regentheory.readers.tables.cells import COMPLEMENTS, UNCOMPUTED, are_units, is_number, is_total
from regentheory.readers.tables.table import Misshapen

Key = Callable[[str], Hashable]


def is_word(cell: str) -> bool:
    """Whether a cell is a name, rather than a number or a formula."""
    return bool(cell) and not is_number(cell) and not re.search(r"^-|[*+]|^[0-9]+ ?-", cell)


def _spelt(cell: str) -> Hashable:
    return parse_label(re.sub(r"^([0-9]+),([0-9]+)$", r"\1.\2", cell))


def _folded(cell: str) -> Hashable:
    return _spelt(cell if is_number(cell) else re.sub(r"[\s_.-]+", " ", cell.casefold()))


def _unprefixed(cell: str) -> Hashable:
    """R heads numbered columns V1 or X1, and people write `to A` beside `from A`."""
    return _folded(re.sub(r"^[VX](?=[0-9]+$)|^(?i:to|from)[ _:]+", "", cell))


def labelled_matrix(grid: Grid, rows: Array, may_be_edges: bool) -> Callable[[], Block] | None:
    """A function that reads it, if these rows hold one."""
    top = rows[0]
    body = rows[1:]
    if len(body) > 2 and not grid.filled[body[0]].all() and are_units(grid.cells(body[0])):
        body = body[1:]
    if len(body) == 0:
        return None
    used = grid.columns(body)
    headings = dict(enumerate(grid.cells(top)))
    first = used[0]
    beside = grid.cells(body, used[0])
    written = [cell for cell in headings.values() if cell]
    if headings[first] and set(written) >= set(beside) >= {headings[first]} and used[-1] == first + len(written):
        # R leaves out the corner, so that its headings stand one cell to the left.
        headings = dict(enumerate(["", *headings.values()]))
    named = {_unprefixed(cell) for cell in written}
    worded = [k for k in used[1:] if any(is_word(c) and _unprefixed(c) in named for c in grid.cells(body[:2], k))]
    for margin in [*worded[:2], first]:
        corner = headings[margin]
        beside = grid.cells(body, margin)
        above = {k: cell for k, cell in headings.items() if cell and k != margin}
        if margin == first:
            above = {k: cell for k, cell in above.items() if k > margin}
        if not above or is_number(corner) or _is_sum_of_names(corner, list(above.values())):
            continue
        if margin != first and not all(is_word(cell) or not cell for cell in [*beside, *above.values()]):
            continue
        key = _matching(list(above.values()), beside, corner, may_be_edges)
        if key is not None and not _is_mistaken(grid, body, margin, above, corner):
            return partial(_block, grid, rows, body, margin, above, key)
        if key is None and not may_be_edges:
            _refuse_unmatched(grid, top, body, margin, above, corner, margin == first)
    return None


def _is_sum_of_names(corner: str, cells: list[str]) -> bool:
    """Whether the corner is a formula in the names beside it, as in `1-p, p`."""
    names = set(re.findall(r"[^\W\d]\w*", corner))
    return bool(re.search("[-+*]", corner) and names and names <= set(re.findall(r"[^\W\d]\w*", " ".join(cells))))


def _matching(above: list[str], beside: list[str], corner: str, may_be_edges: bool) -> Key | None:
    """The strictest way to compare labels under which every row has a column; or failing that, all rows but totals."""
    for spare in (0, 1):
        for key in (str, _spelt, _folded, _unprefixed):
            columns = Counter(map(key, above))
            rows = Counter(map(key, beside))
            lone = [cell for cell in beside if key(cell) not in columns]
            if len(lone) != spare or len(columns) < len(above) or len(rows) < len(beside):
                continue
            if may_be_edges and columns != rows:
                continue
            if not lone:
                return key
            at_an_end = lone[0] in (beside[0], beside[-1]) and len(beside) > 2
            if (is_total(lone[0]) and len(beside) > 1) or (at_an_end and (corner or not is_number(lone[0]))):
                return key
    return None


def _is_mistaken(grid: Grid, body: Array, margin: int, above: dict[int, str], corner: str) -> bool:
    """Whether the labels are more likely a bare matrix's first row and column, or the ends of moves."""
    beside = grid.cells(body, margin)
    inside = [k for k in grid.columns(body) if k != margin]
    if all(map(is_number, beside)) and not corner:
        return not inside or bool(set(inside) - set(above) and not any(map(is_word, above.values())))
    if len(beside) == len(above):
        return False
    texts = {grid.texts[code] for code in np.unique(grid.codes[np.ix_(body, inside)])} - {"", *COMPLEMENTS}
    return len(beside) < 2 > len(inside) or any(is_word(text) and text in (corner, *above.values()) for text in texts)


def _refuse_unmatched(
    grid: Grid, top: int, body: Array, margin: int, above: dict[int, str], corner: str, is_first: bool
) -> None:
    beside = grid.cells(body, margin)
    labels = list(above.values())
    place = grid.table.place(grid.lines[top])
    if len(set(beside)) < len(beside) and set(beside) <= set(labels) and len(set(beside)) > 1:
        for column, heading in above.items():
            groups = grid.cells(body, column)
            if is_word(heading) and heading not in beside and len(set(zip(groups, beside, strict=True))) == len(beside):
                raise Misshapen(
                    f"{place}: the rows come again for each value in the column {quoted(heading)}. Keep one matrix "
                    f"with {option('where', {heading: groups[0]})}."
                )
    are_words = min(len(labels), len(beside)) > 1 and all(beside) and not any(map(is_number, labels + beside))
    look_like_labels = not corner or set(labels) & set(beside) or len(labels) == len(beside) != 2
    if is_first and are_words and look_like_labels:
        odd = (Counter(labels) - Counter(beside)) + (Counter(beside) - Counter(labels))
        raise Misshapen(
            f"{place}: {listing(map(quoted, odd or labels))} must each label one row and one column. "
            "Give rows and columns the same labels, each once."
        )


def _block(grid: Grid, rows: Array, body: Array, margin: int, above: dict[int, str], key: Key) -> Block:
    table = grid.table
    beside = grid.cells(body, margin)
    if len(body) < len(rows) - 1:
        table.account.leave_out(f"the units on {table.unit} {grid.lines[rows[1]]}", quietly=True)
    column_of = {key(cell): column for column, cell in above.items()}
    matched = [column_of[key(cell)] for cell in beside if key(cell) in column_of]
    others = sorted({*above, *grid.columns(body).tolist()} - {margin, *matched})
    inside = {grid.texts[code] for code in np.unique(grid.codes[np.ix_(body, np.array(matched))])}
    has_formulas = any(re.search(r"[^\W\d]", text) and not is_number(text) for text in inside - set(COMPLEMENTS))
    remarks = [k for k in others if _is_remarks(grid.cells(body, k), k in above, has_formulas)]
    if remarks:
        shown = listing(quoted(above[k]) if k in above else f"number {k + 1}" for k in remarks)
        table.account.leave_out(f"the column(s) {shown}")
    rowless = [k for k in others if k not in remarks]
    if len(rowless) == 1 and len(matched) < len(beside) and is_word(above.get(rowless[0], "")):
        lone_row = next(cell for cell in beside if key(cell) not in column_of)
        _refuse_misspelt(grid, rows[0], body, [*matched, rowless[0]], lone_row, above[rowless[0]])
    # Each state is a row's label, a column, or both. Where some have no row, the columns give the order.
    states = [(cell, row, column_of.get(key(cell))) for row, cell in enumerate(beside)]
    states += [(above.get(column, ""), -1, column) for column in rowless]
    if rowless:
        states.sort(key=lambda state: np.inf if state[2] is None else state[2])
    has_row, has_column = np.array([(row >= 0, column is not None) for _, row, column in states]).T
    row_state = np.flatnonzero(has_row)[np.argsort([row for _, row, _ in states if row >= 0])]
    columns = np.array([column for _, _, column in states if column is not None])
    note_short_rows(grid, body, columns)
    may_be_bare = not grid.filled[rows[0], margin] and all(map(is_number, beside)) and not rowless
    if may_be_bare and not grid.filled[body[: len(matched)], matched].any():
        table.account.note("took the first row and column for labels. If they are values, write 0 in the corner.")
    names = iter(grid.labels([name for name, _, _ in states if name], rows[0]))
    labels = [next(names) if name else " " * k for k, (name, _, _) in enumerate(states)]
    i, j, values = grid.entries(body, columns, len(states) <= MOST_EXACT_STATES)
    labelled = States(labels, as_text=table.spelling.as_text)
    return Block(Entries(labelled, row_state[i], np.flatnonzero(has_column)[j], values), has_row, has_column)


def _is_remarks(cells: list[str], has_heading: bool, has_formulas: bool) -> bool:
    """Whether a column that matches no row holds words, or the numbers of the rows."""
    if not has_heading and cells in ([str(k + first) for k in range(len(cells))] for first in (0, 1)):
        return True
    if UNCOMPUTED in cells or any(is_number(cell) or cell in COMPLEMENTS for cell in cells):
        return False
    return any(cells) and not (has_formulas and has_heading and all(" " not in cell for cell in cells))


def _refuse_misspelt(grid: Grid, top: int, body: Array, columns: list[int], row: str, heading: str) -> None:
    """One row and one column without a partner are totals, or else one is a slip. The lone column comes last."""
    if is_total(row) or is_total(heading):
        return
    i, j, values = grid.entries(body, np.array(columns), exact=False)
    signed = np.where(j == len(columns) - 1, -values, values) if values.dtype != object else np.ones(len(i))
    if (np.abs(np.bincount(i, signed)) > 0.01 * np.bincount(i, np.abs(signed))).sum() > 1 or len(columns) < 3:
        raise Misshapen(
            f"{grid.table.place(grid.lines[top])}: {listing(map(quoted, (heading, row)))} must each label one "
            "row and one column. Give rows and columns the same labels, each once."
        )


def note_short_rows(grid: Grid, rows: Array, columns: Array) -> None:
    """Cells that are missing at the end of a row are 0, unless nothing shows which they are."""
    table = grid.table
    for row in rows[grid.lengths[rows] <= columns.max()][:1]:
        if table.separator == " ":
            raise table.fault(grid.lines[row], "the row is short, and spaces do not show which cell is empty. Write 0.")
        if table.separator:
            table.account.note(f"took the cells missing at the end of line {grid.lines[row]} for 0.")
