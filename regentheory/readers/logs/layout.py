"""Finding a log in a table: under headings, as a bare column, or with a row or a column for each run."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from regentheory.chains.numbers import objects
from regentheory.chains.states import parse_label
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.flags import heads_flags
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import Column, ValueColumn
from regentheory.readers.tables.headings import PERIODS, ROW_NUMBERS, key, log_role, role
from regentheory.readers.tables.options import LOG_ROLES
from regentheory.readers.tables.records import Doubt, Records, named_headings
from regentheory.readers.tables.table import Batch, Header, Misshapen, Table
from regentheory.readers.tables.times import time_kind

_NUMBERED = re.compile(r"(\D*?)[ _.=-]*([0-9]+(?:\.[0-9]+)?)")
_CALENDAR = re.compile(r"(?i)jan|feb|m[aä]r|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]|mon|tue|wed|thu|fri|sat|sun")


def find_log(table: Table) -> Records:
    """The rows of the log in a table, one for each state visited."""
    table.account.layout = "a log"
    if table.headings is None and not table.head:
        raise Misshapen(f"{table.name}: it is empty; a log has a row for each state visited.")
    options = table.options

    def score(row: Header) -> int:
        sure = {role(cell) for cell in row.cells[:1000]} & {*LOG_ROLES}
        likely = {log_role(cell) for cell in row.cells[:1000]} - {None, "unit"}
        named = named_headings(row, options, (*LOG_ROLES, "regenerates"))
        if len(row.cells) > 1 and any(map(heads_flags, row.cells[:1000])):
            named += 1
        has_state = "state" in sure or ("state" in likely and not _comes_again(table, row))
        return 8 * named + 2 * len(sure) + len(likely) if named or has_state else 0

    header = table.header(score)
    if header is not None and (table.derived or not (options.runs or _is_wide(header))):
        return Records(table, header, LOG_ROLES)
    header = header or _first_row(table)
    if header is None:
        return Records(table, _bare_column(table), LOG_ROLES)
    if "state" not in options.columns and (wide := _wide(table, header)) is not None:
        return wide
    return Records(table, header, LOG_ROLES)


def _is_wide(header: Header) -> bool:
    return bool(_periods(header)) and "state" not in map(role, header.cells)


def _comes_again(table: Table, row: Header) -> bool:
    """A word such as `status` may be a state itself, or open a title."""
    below = [other.cells for other in table.head if other.line > row.line]
    is_title = sum(map(bool, row.cells)) == 1 and any(sum(map(bool, cells)) > 1 for cells in below)
    return is_title or (table.headings is None and below.count(row.cells) > 1)


def _first_row(table: Table) -> Header | None:
    """The headings of a table of several columns, empty if its first full row is data. None for one column."""
    if table.headings is not None:
        return Header(0, table.headings)
    later = table.head[len(table.head) // 2 :]
    used = {column for row in later for column, cell in enumerate(row.cells) if cell}
    if len(used) == 1:
        return None
    width = max(used) + 1
    # A title fills fewer cells than the rows do or, parted by spaces, any number.
    if table.separator == " ":
        rows = [row for row in table.head if len(row.cells) == width] or table.head
    else:
        rows = [row for row in table.head if sum(map(bool, row.cells)) > 1] or table.head
    top = rows[0]
    below = [row.cells for row in rows[1:]]
    if _is_data(top.cells, below) and not _periods(top):
        return Header(top.line - 1, [""] * max(len(row.cells) for row in rows))
    return top


def _is_data(top: list[str], below: list[list[str]]) -> bool:
    """A heading is a word that its column does not hold again."""
    words = [(k, cell) for k, cell in enumerate(top) if cell and not is_number(cell) and not time_kind([cell])]
    for column, word in words:
        cells = [row[column] for row in below if column < len(row) and row[column]]
        if word not in cells and (log_role(word) or role(word) or (cells and all(map(is_number, cells)))):
            return False
    return not words or any([word] == row[k : k + 1] for k, word in words for row in below)


def _bare_column(table: Table) -> Header:
    """Titles and a heading never come again, and stand before all that does."""
    rows = table.head
    column = next(k for k, cell in enumerate(rows[-1].cells) if cell)
    cells = [row.cells[column] if sum(map(bool, row.cells)) == 1 and len(row.cells) > column else "" for row in rows]
    plain = [is_number(cell) or isinstance(parse_label(cell), tuple) or (cell and is_missing(cell)) for cell in cells]
    among_numbers = 2 * sum(map(bool, plain[len(plain) // 2 :])) >= len(plain) - len(plain) // 2
    if not among_numbers and table.unit == "row" and len(set(cells)) == len(cells):
        raise Misshapen(f"{table.name}: no cell is headed state, and none comes twice. Head the column state.")
    titles = 0
    for cell, is_plain in zip(cells[:-1], plain, strict=False):
        is_phrase = not cell or " " in cell
        follows_titles = all(" " in above or not above for above in cells[:titles])
        is_heading = among_numbers and follows_titles and re.search(r"^\W*[^\W\d]", cell)
        if is_plain or (cell and cells.count(cell) > 1) or not (is_phrase or is_heading):
            break
        titles += 1
    if titles and role(cells[titles - 1]) == "reward":  # a bare series
        return rows[titles - 1]
    if titles and (role(cells[titles - 1]) in LOG_ROLES):
        raise Misshapen(f"{table.name}: its one column is {quoted(cells[titles - 1])}; add a column headed state.")
    if not titles or not cells[titles - 1]:
        return Header(rows[titles].line - 1, [""] * (column + 1))
    table.account.note(f"took {quoted(cells[titles - 1])} for a heading.")
    return rows[titles - 1]


def _periods(header: Header) -> dict[int, str]:
    """The columns that are headed like periods, t1, t2, ... or by dates, each with its time."""
    cells = header.cells
    dated = {k: cell for k, cell in enumerate(cells) if cell[:1].isdigit() and time_kind([cell])}
    named = [k for k, cell in enumerate(cells) if _CALENDAR.match(cell) and cell.isalpha()]
    numbered = _numbered(header)
    for prefix, columns in numbered.items():
        times = [float(time) for time in columns.values()]
        word = re.sub(r"(?i)^(state|status)[ _.]*", "", prefix)
        is_period = key(prefix) in {"", "q", "y", "m", "w", "d", *PERIODS} or log_role(word) == "time"
        # Bare numbers may be a row of data, unless they rise and stand beside another heading.
        are_headings = prefix or (len(columns) < len(cells) and times == sorted(times))
        if is_period and are_headings and len(set(times)) == len(times):
            return dict(sorted(columns.items(), key=lambda item: float(item[1])))
    if len(dated) > 1:
        return dated
    return {k: str(n) for n, k in enumerate(named)} if len(named) > 2 else {}


def _numbered(header: Header) -> dict[str, dict[int, str]]:
    """For each word that heads several columns, followed by a number: those columns, with their numbers."""
    groups: dict[str, dict[int, str]] = {}
    for column, cell in enumerate(header.cells):
        if match := _NUMBERED.fullmatch(cell):
            groups.setdefault(match[1], {})[column] = match[2]
    return {prefix: columns for prefix, columns in groups.items() if len(columns) > 1}


def _wide(table: Table, header: Header) -> Records | None:
    """A table with a row or a column for each run, as the usual rows. None if it is neither."""
    periods = _periods(header)
    way = table.options.runs
    runs = next((found for prefix, found in _numbered(header).items() if log_role(prefix) == "run"), {})
    if way is None and not periods and not runs:
        return None
    table.options.use("runs")
    by_rows = way == "rows" or (way is None and bool(periods))
    margin = "run" if by_rows else "time"
    records = Records(table, header, [margin])
    records.propose(margin, lambda cell: margin in (role(cell), log_role(cell)))
    headed = [k for k in records.free() if key(header.cells[k]) not in ROW_NUMBERS or not any(header.cells)]
    cells = [*(periods if by_rows else runs)] or headed
    if not cells:
        raise InputError(f"{table.name}: no column is left to hold the states. Check {option('columns')}.")
    records.roles["state"] = cells
    records.close(partial(_further_period, records))
    table.account.layout = f"a log with a {'row' if by_rows else 'column'} for each run"
    table.account.columns["state"] = f"{header.name(cells[0])} to {header.name(cells[-1])}"
    time = records.roles.get("time", [])
    headings = ["run", "state", *(["period"] if by_rows and periods else [header.cells[time[0]]] if time else [])]

    def batches() -> Iterator[Batch]:
        before = 0
        for batch in records.batches():
            states = _row_by_row([batch.column(k) for k in cells])
            row, position = np.divmod(np.arange(len(states)), len(cells))
            columns = [ValueColumn(row + before if by_rows else position), states]
            if by_rows and periods:
                columns.append(ValueColumn(objects([*periods.values()]), position, written=True))
            elif time:
                columns.append(batch.column(time[0]).take(row))
            filled = ~states.blank().reshape(len(batch), -1)
            if by_rows:  # a run that is shorter than others has no gap
                filled = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
            kept = np.flatnonzero(filled) if by_rows else slice(None)
            before += len(batch)
            yield Batch(batch.lines[row], None, columns).take(kept)

    stacked = replace(table, batches=batches, headings=headings, filtered=set(), derived=True)
    return Records(stacked, Header(0, headings), [])


def _further_period(records: Records, column: int) -> Doubt | None:
    """A column such as `baseline` holds states too, though its heading does not say when."""
    cells = set(records.sample[column]) - {""}
    states = {cell for k in records.roles["state"] for cell in records.sample[k]}
    is_period = key(records.header.cells[column]) in ("baseline", "initial", "start", "final", "end")
    if cells and cells <= states and (is_period or not any(map(is_number, cells))):
        return Doubt("hold states too", "Head it like the others")
    return None


def _row_by_row(columns: list[Column]) -> Column:
    known: dict[object, int] = {}
    parts = []
    for column in columns:
        cells, codes = column.coded()
        parts.append(np.array([known.setdefault(cell, len(known)) for cell in cells])[codes])
    return ValueColumn(objects(list(known)), np.stack(parts, axis=1).ravel(), any(c.written for c in columns))
