"""Finding a matrix in a table: under any titles, and with or without labels."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.numbers import MOST_EXACT_STATES, Array
from regentheory.chains.states import States
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.matrices.edges import bare_edges
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.matrices.labelled import is_word, labelled_matrix, note_short_rows
from regentheory.readers.matrices.margins import Block
from regentheory.readers.tables.cells import is_number, is_total
from regentheory.readers.tables.table import MOST_TITLE_ROWS, Misshapen, Table


def find_matrix(table: Table) -> Callable[[], Block]:
    """A function that reads the matrix in a table, or an edge list that has no headings."""
    grid = Grid(table)
    if len(grid.rows) == 0:
        raise Misshapen(f"{table.name}: it is empty; give a square matrix or an edge list.")
    rows = _without_notes(grid)
    starts = [0]
    while starts[-1] < min(MOST_TITLE_ROWS, len(rows) - 1) and grid.is_title(rows[starts[-1]]):
        starts.append(starts[-1] + 1)
    for layout in (_both_labels, _fewer_labels):
        for start in starts:
            if read := layout(grid, rows[start:]):
                return partial(_read, grid, rows[start:], read)
    body = rows[starts[-1] :]
    raise Misshapen(
        f"{table.place(grid.lines[body[0]])}: the table from here has {len(body)} row(s) and "
        f"{len(grid.columns(body))} column(s). Give a square matrix, with 0 in any empty row or column, or an edge "
        f"list headed from,to,probability or from,to,rate; for other headings give "
        f"{option('columns', {'from': 1, 'to': 2, 'value': 3})}. If the cells were cut wrongly, name the "
        f"{option('separator')} and {option('decimal')}."
    )


def _read(grid: Grid, rows: Array, read: Callable[[], Block]) -> Block:
    grid.table.account.layout = "a matrix"
    grid.leave_out_all_but(rows)
    words = " ".join(text for row in grid.rows[grid.rows <= rows[0]] for text in grid.cells(row) if not is_number(text))
    return read()._replace(per_cent=bool(re.search(r"(?i)%|per ?cent|prozent", words)))


def _both_labels(grid: Grid, rows: Array) -> Callable[[], Block] | None:
    return labelled_matrix(grid, rows, may_be_edges=_is_edge_list(grid, rows, grid.columns(rows)))


def _without_notes(grid: Grid) -> Array:
    """The rows, less any sentences that stand alone under the table."""
    rows = grid.rows
    while len(rows) > max(1, len(grid.rows) - MOST_TITLE_ROWS):
        codes = grid.codes[rows[-1]][grid.filled[rows[-1]]]
        is_sentence = len(codes) == 1 and re.search(r"[^\W\d]{2}:? [^\W\d]", grid.texts[codes[0]])
        if not is_sentence or (grid.codes == codes[0]).sum() > 1:
            break
        rows = rows[:-1]
    return rows


def _are_names(cells: list[str]) -> bool:
    """Whether cells could be labels: distinct, and each a word or a whole number."""
    return len(set(cells)) == len(cells) and all(cell and (cell.isdigit() or not is_number(cell)) for cell in cells)


def _is_edge_list(grid: Grid, rows: Array, columns: Array) -> bool:
    if len(columns) != 3 or not grid.filled[np.ix_(rows, columns)].all():
        return False
    origins, targets, values = (set(grid.cells(rows, column)) for column in columns)
    if not (origins & targets and _are_names([*origins | targets]) and all(map(is_number, values))):
        return False
    return len(rows) != 3 or not any(map(is_number, origins | targets))


def _fewer_labels(grid: Grid, rows: Array) -> Callable[[], Block] | None:
    """A bare matrix, labels on one side only, or an edge list without headings."""
    columns = grid.columns(rows)
    table = grid.table
    above = grid.cells(rows[0], columns)
    beside = grid.cells(rows, columns[0])
    headed = len(rows) == len(columns) + 1 and _are_names(above) and (len(above) > 1 or above[0][0].isalpha())
    if _is_edge_list(grid, rows, columns):
        if headed:
            raise Misshapen(
                f"{table.name}: this may be an edge list, or a matrix under its labels. "
                "Head it from,to,rate or from,to,probability; or label the rows too."
            )
        return partial(bare_edges, table, grid.lines[rows], [grid.cells(rows, column) for column in columns])
    # Words that no other cell uses are labels, and no parameters.
    words_above = len(rows) > 1 and _are_lone_words(grid, above)
    words_beside = len(columns) > 1 and _are_lone_words(grid, beside)
    if not (words_above or words_beside) and (square := _square(grid, rows, columns)) is not None:
        return partial(_block, grid, *square, None)
    side = above if len(rows) > len(columns) else beside
    is_numbered = set(side) in ({str(first + k) for k in range(len(side))} for first in (0, 1))
    if abs(len(rows) - len(columns)) == 1 and not is_numbered and _ends_in_sums(grid, rows, columns):
        return partial(_block, grid, rows, columns, None)
    if headed or (words_above and len(rows) == len(columns) > 2):
        if any(map(is_number, above)) or table.separator == " ":
            return _noted(table, "took the first row for labels.", partial(_block, grid, rows[1:], columns, above))
        return partial(_block, grid, rows[1:], columns, above)
    if len(columns) == len(rows) + 1 and _are_names(beside) and (len(beside) > 1 or not is_number(beside[0])):
        comment = [cell.strip() for cell in table.comment[-len(beside) :]]
        order = [comment.index(cell) for cell in beside] if sorted(comment) == sorted(beside) else slice(None)
        read = partial(_block, grid, rows, columns[1:][order], beside)
        return _noted(table, "took the first column for labels.", read) if any(map(is_number, beside)) else read
    if words_above and len(rows) == len(columns) == 2 and (square := _square(grid, rows, columns)) is not None:
        return partial(_block, grid, *square, None)
    if words_beside and (square := _square(grid, rows, columns)) is not None:
        return partial(_block, grid, *square, None)
    return None


def _are_lone_words(grid: Grid, cells: list[str]) -> bool:
    if len(cells) < 2 or not all(map(is_word, cells)) or len(set(cells)) < len(cells):
        return False
    counts = np.bincount(grid.codes.ravel())
    formulas = " ".join(text for text in grid.texts if text not in cells and not is_number(text))
    used = set(re.findall(r"\w+", formulas))
    return not used & set(cells) and all(counts[grid.texts.index(cell)] == 1 for cell in cells)


def _ends_in_sums(grid: Grid, rows: Array, columns: Array) -> bool:
    """Whether the one row or column too many adds up the others."""
    if min(len(rows), len(columns)) < 2 or not all(
        is_number(grid.texts[code] or "0") for code in np.unique(grid.codes[rows])
    ):
        return False
    i, j, values = grid.entries(rows, columns, exact=False)
    lines, places, last = (i, j, len(columns) - 1) if len(columns) > len(rows) else (j, i, len(rows) - 1)
    signed = np.where(places == last, -values, values)
    return bool((np.abs(np.bincount(lines, signed)) <= 1e-3 * np.bincount(lines, np.abs(signed))).all())


def _noted(table: Table, notice: str, read: Callable[[], Block]) -> Callable[[], Block]:
    def noted() -> Block:
        table.account.note(notice)
        return read()

    return noted


def _square(grid: Grid, rows: Array, columns: Array) -> tuple[Array, Array] | None:
    """The rows and columns of a bare matrix. An empty one is a margin, unless empty cells stand for zeros."""
    block = grid.codes[np.ix_(rows, columns)]
    if not (any(map(is_number, grid.cells(rows[0], columns))) or len(rows) == len(columns) > 1):
        return None
    frames = [(rows, columns)]
    if not block.all() or len(rows) == 1:
        earlier = grid.rows[grid.rows < rows[0]]
        written = np.arange(earlier.max(initial=-1) + 1, len(grid.codes)), np.arange(grid.lengths[rows].max())
        aligned = np.array_equal(rows - written[0][0], columns)
        frames = [*frames, (rows, np.arange(columns[0], columns[-1] + 1)), (rows, written[1])]
        if grid.table.unit == "line" and not (aligned and len(rows) == len(written[0]) - 1 == columns[-1]):
            frames.insert(len(frames) if aligned else 0, written)
    return next((frame for frame in frames if len(frame[0]) == len(frame[1])), None)


def _block(grid: Grid, rows: Array, columns: Array, names: list[str] | None) -> Block:
    """The rows are in the order of the columns. If there is one too few, it is the last or that of the totals."""
    note_short_rows(grid, rows, columns)
    size = max(len(rows), len(columns))
    states = States(range(size))
    if names is not None:
        states = States(grid.labels(names, rows[0]), as_text=grid.table.spelling.as_text)
        if states.repeated() is not None:
            raise InputError(f"{grid.table.name}: among {listing(map(quoted, names))}, two labels name one state.")
    lacking = next((k for k, name in enumerate(names or ()) if is_total(name)), size - 1)
    with_rows = np.delete(np.arange(size), lacking) if len(rows) < size else np.arange(size)
    i, j, values = grid.entries(rows, columns, size <= MOST_EXACT_STATES)
    has_row = np.isin(np.arange(size), with_rows)
    has_column = np.arange(size) < len(columns)
    return Block(Entries(states, with_rows[i], j, values), has_row, has_column, labelled=names is not None)
