"""Finding a log of states in a table: under headings, under none, or as one bare column."""

import re
from collections.abc import Collection

from regentheory.chains.states import parse_label, tidy
from regentheory.errors import quoted
from regentheory.readers.logs.flags import heads_flags
from regentheory.readers.logs.wide import period_columns, stacked_runs
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.headings import log_role, role, spelt
from regentheory.readers.tables.options import LOG_ROLES
from regentheory.readers.tables.records import Records, named_headings
from regentheory.readers.tables.table import Header, LayoutMismatch, Table
from regentheory.readers.tables.times import time_kind

# Only this many cells of a row are examined to see whether it holds headings.
_MOST_HEADINGS = 1_000


def find_log(table: Table, names: Collection[str]) -> Records:
    """Return the rows of the log, one for each state visited. `names` are those in the user's expressions."""
    table.account.layout = "a log"
    if table.headings is None and not table.head:
        raise LayoutMismatch(f"{table.name}: the table is empty. A log needs a row for each state visited.")
    options = table.options

    header = table.header(lambda row: _heading_score(table, row))
    if header is not None:
        has_periods = bool(period_columns(header)) and "state" not in map(role, header.cells)
        if table.derived or not (options.runs or has_periods):
            return Records(table, header, LOG_ROLES)
    header = header or _commented_header(table, names) or _first_row(table)
    if header is None:
        return Records(table, _bare_column(table), LOG_ROLES)

    # Headings such as y1 and y2 are not periods if the user asks for the values in one of the columns.
    asks_for_a_column = _has_heading(header, names) or "reward" in options.columns
    if "state" not in options.columns and (options.runs or not asks_for_a_column):
        stacked = stacked_runs(table, header)
        if stacked is not None:
            return stacked
    return Records(table, header, LOG_ROLES)


def _heading_score(table: Table, row: Header) -> int:
    """Rate a row as the headings of a log. It scores 0 unless it names a state, flags, or a column the user named."""
    cells = row.cells[:_MOST_HEADINGS]
    certain = set(map(role, cells)) & set(LOG_ROLES)
    suggested = set(map(log_role, cells)) - {None, "unit"}
    named = named_headings(row, table.options, (*LOG_ROLES, "regenerates"))
    if len(cells) > 1 and any(map(heads_flags, cells)):
        named += 1
    has_state = "state" in certain or ("state" in suggested and not _is_title_or_data(table, row))
    if not (named or has_state):
        return 0
    return 8 * named + 2 * len(certain) + len(suggested)


def _filled_count(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_title_or_data(table: Table, row: Header) -> bool:
    """A word such as `status` need not be a heading. It may be a title, or a state that comes again below."""
    below = [other.cells for other in table.head if other.line > row.line]
    is_title = _filled_count(row.cells) == 1 and any(_filled_count(cells) > 1 for cells in below)
    return is_title or (table.headings is None and below.count(row.cells) > 1)


def _has_heading(header: Header, names: Collection[str]) -> bool:
    """Whether one of these names is a heading."""
    return any(spelt(heading, names) in names for heading in header.cells if heading != "x")


def _commented_header(table: Table, names: Collection[str]) -> Header | None:
    """Return the last comment above the rows, if it has a word for each column and an expression uses one of them."""
    if table.headings is not None:
        return None
    comment = Header(0, [tidy(cell) for cell in table.comment])
    top = table.head[0]
    fits = len(comment.cells) == len(top.cells) and _has_heading(comment, names) and not _has_heading(top, names)
    return comment if fits else None


def _first_row(table: Table) -> Header | None:
    """Return the headings of a table, which are empty if its first full row is data. None if it has one column."""
    if table.headings is not None:
        return Header(0, table.headings)
    later_rows = table.head[len(table.head) // 2 :]
    used_columns = {column for row in later_rows for column, cell in enumerate(row.cells) if cell}
    if len(used_columns) == 1:
        return None

    # Titles are passed over. A title fills one cell, or any number of cells if spaces separate them.
    if table.separator == " ":
        full_rows = [row for row in table.head if len(row.cells) == max(used_columns) + 1]
    else:
        full_rows = [row for row in table.head if _filled_count(row.cells) > 1]
    top, *below = full_rows or table.head
    # Rising numbers may head periods, but not in a table where the user has named the column of states or rewards.
    heads_periods = period_columns(top) and not {"state", "reward"} & set(table.options.columns)
    if _is_data(top.cells, [row.cells for row in below]) and not heads_periods:
        return Header(top.line - 1, [""] * max(len(row.cells) for row in (top, *below)))
    return top


def _is_data(top: list[str], below: list[list[str]]) -> bool:
    """Whether the top row is data. A word in it is a heading if it suggests a role or stands above numbers."""
    words = {k: cell for k, cell in enumerate(top) if cell and not is_number(cell) and not time_kind([cell])}
    some_word_recurs = False
    for column, word in words.items():
        cells = [row[column] for row in below if column < len(row) and row[column]]
        if word in cells:
            some_word_recurs = True
        elif log_role(word) or role(word) or (cells and all(map(is_number, cells))):
            return False
    return some_word_recurs or not words


def _bare_column(table: Table) -> Header:
    """Return the heading of a table with one column, which is empty if it has none."""
    rows = table.head
    column = next(k for k, cell in enumerate(rows[-1].cells) if cell)
    cells = [row.cells[column] if _filled_count(row.cells) == 1 and len(row.cells) > column else "" for row in rows]
    later_cells = cells[len(cells) // 2 :]
    holds_numbers = 2 * sum(map(_is_value, later_cells)) >= len(later_cells)
    if not holds_numbers and table.unit == "row" and len(set(cells)) == len(cells):
        raise LayoutMismatch(
            f"{table.name}: no cell is headed state, and no value occurs twice, so this does not look like a log. If "
            "it is one, put the heading state above the states."
        )

    titles = _count_titles(cells, holds_numbers)
    heading = cells[titles - 1] if titles else ""
    if not heading:
        return Header(rows[titles].line - 1, [""] * (column + 1))
    if role(heading) != "reward":
        if role(heading) in LOG_ROLES:
            raise LayoutMismatch(
                f"{table.name}: its one column is {quoted(heading)}, which does not hold states. Add a column headed "
                "state."
            )
        table.account.note(f"{quoted(heading)} was read as a heading, and not as a state.")
    return rows[titles - 1]


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, a vector, or a word for a missing value."""
    return is_number(cell) or isinstance(parse_label(cell), tuple) or (bool(cell) and is_missing(cell))


def _count_titles(cells: list[str], holds_numbers: bool) -> int:
    """Count the titles at the top of a column, including its heading. None of them comes again further down."""
    follows_phrases = True
    for count, cell in enumerate(cells[:-1]):
        is_phrase = not cell or " " in cell
        begins_with_letter = re.search(r"^\W*[^\W\d]", cell)
        is_heading = holds_numbers and follows_phrases and begins_with_letter
        if _is_value(cell) or (cell and cells.count(cell) > 1) or not (is_phrase or is_heading):
            return count
        follows_phrases = follows_phrases and is_phrase
    return len(cells) - 1
