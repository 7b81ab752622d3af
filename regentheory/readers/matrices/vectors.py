"""Finding one value for each state in a table: a column, a row, or pairs with their labels."""

from collections.abc import Callable
from functools import partial

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, States
from regentheory.errors import listing, option, quoted
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.number_arrays import joined
from regentheory.readers.tables.cells import is_number, is_total
from regentheory.readers.tables.columns import examples, joint_codes
from regentheory.readers.tables.headings import log_role, role
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.records import Doubt, Records, named_headings
from regentheory.readers.tables.table import MOST_TITLE_ROWS, Header, Misshapen, Table

Vector = tuple[list[Label] | None, Array]
_ROLES = ("state", "reward")


def find_vector(table: Table, states: States, exact: bool) -> Callable[[], Vector]:
    """A function that reads the labels, if there are any, and the values."""
    table.account.layout = "a reward for each state"
    if header := _header(table, states):
        return partial(_headed, _with_roles(table, header, states), exact)
    grid = Grid(table)
    rows = grid.rows
    if len(rows) > 1 and is_total(word := next(filter(None, grid.cells(rows[-1])))):
        rows = rows if states.find(word) is not None else rows[:-1]
    for start in range(min(len(rows), MOST_TITLE_ROWS)):
        if found := _bare(grid, rows[start:], states, exact):
            return partial(_announced, grid, rows[start:], found)
        cells = [cell for cell in grid.cells(rows[start]) if cell]
        # pandas heads an unnamed series `,0`.
        if grid.cells(rows[start]) != ["", "0"] and (
            not grid.is_title(rows[start]) or states.find(cells[0]) is not None
        ):
            break
        if len(cells) == len(states) > 1 and start == len(rows) - 2 and table.separator != " ":
            raise Misshapen(
                f"{table.place(grid.lines[rows[start]])}: the headings {listing(map(quoted, cells))} are not the "
                f"model's states, {states.show(range(len(states)))}. Correct them, or delete them."
            )
    raise Misshapen(
        f"{table.name}: expected a column or a row of {len(states)} values, or pairs headed state,reward; found "
        f"{len(rows)} row(s) and {len(grid.columns(rows))} column(s). For decimal commas, give "
        f"{option('decimal', ',')}"
    )


def _announced(grid: Grid, rows: Array, read: Callable[[], Vector]) -> Vector:
    above = grid.rows[grid.rows < rows[0]]
    if len(above) and len(grid.columns(rows)) <= 2:  # the heading of a column is no title
        grid.table.account.columns["reward"] = [*filter(None, grid.cells(above[-1]))][-1]
        rows = np.append(above[-1], rows)
    grid.leave_out_all_but(rows)
    return read()


def _header(table: Table, states: States) -> Header | None:
    """Headings for a column of states and one of values, unless the states run across."""
    given = table.options.columns

    def score(row: Header) -> int:
        named = named_headings(row, table.options, _ROLES)
        others = [cell for cell in row.cells if cell and log_role(cell) != "state" and role(cell) != "state"]
        has_values = any(role(cell) in ("reward", "value") for cell in others)
        if not named and not has_values and all(states.find(cell) is not None for cell in others):
            return 0
        return 4 * named + (len(others) < sum(map(bool, row.cells))) * (1 + has_values)

    header = table.header(score)
    if header is not None:
        return header
    rows = [row for row in table.head if sum(map(bool, row.cells)) > 1]
    top = Header(0, table.headings) if table.headings is not None else next(iter(rows), None)
    if top is None:
        return None
    if len(top.cells) == len(states) and len(rows) == 2 and "reward" not in given and is_number(rows[1].cells[0]):
        return None  # states across, and one row of values
    words = [cell for cell in top.cells if cell and not is_number(cell) and states.find(cell) is None]
    if "reward" in given and not words:
        return Header(top.line - 1, [""] * len(top.cells))
    return (
        top
        if len(top.cells) > 1
        and len(words) == sum(map(bool, top.cells))
        and (
            "reward" in given
            or _column_of_states([row.cells for row in rows if row.line > top.line], states) is not None
        )
        else None
    )


def _column_of_states(rows: list[list[str]], states: States) -> int | None:
    """The first column whose cells, but for a last one of totals, are words that name states."""
    for column in range(min(map(len, rows), default=0)):
        cells = [row[column] for row in rows if not is_total(row[column])]
        if cells and all(states.find(cell) is not None for cell in cells) and (column == 0 or not is_number(cells[0])):
            return column
    return None


def _with_roles(table: Table, header: Header, states: States) -> Records:
    records = Records(table, header, _ROLES)
    records.propose("state", lambda cell: role(cell) == "state")
    records.propose("state", lambda cell: log_role(cell) == "state")
    if "state" not in records.roles:
        column = _column_of_states([list(row) for row in zip(*records.sample, strict=True)], states)
        records.roles["state"] = [column] if column in records.free() else []
    records.propose("reward", lambda cell: role(cell) == "reward")
    records.propose("reward", lambda cell: role(cell) == "value")
    if "reward" not in records.roles:
        others = [k for k in records.free() if header.cells[k]]
        numeric = others if len(others) == 1 else [k for k in others if any(map(is_number, records.sample[k]))]
        if len(numeric) != 1 and (named := table.options.columns.get("reward")):
            raise Misshapen(
                f"{table.name}: it has no column {listing(map(quoted, named))}, among {header.show(*others)}."
            )
        if len(numeric) != 1:
            first = header.name((numeric or others or [0])[0])
            raise Misshapen(
                f"{table.name}: which of the columns {header.show(*(numeric or others))} is the reward? "
                f"Head it reward, or name it, as in {option('columns', {'reward': first})}."
            )
        records.roles["reward"] = numeric
    return records


def _headed(records: Records, exact: bool) -> Vector:
    table = records.table
    reader = Labels(records.table)
    labels: list[Label] = []
    values = []
    for batch in records.batches():
        values.append(
            table.spelling.given(batch.column(records.only("reward")), table.places(batch.lines), exact=exact)
        )
        parts = [reader.of_column(batch.column(column), batch.lines) for column in records.roles["state"]]
        if parts:
            codes = joint_codes([which for _, which in parts])
            rows = [tuple(names[which[row]] for names, which in parts) for row in examples(codes)]
            labels += [rows[code] if len(parts) > 1 else rows[code][0] for code in codes.tolist()]

    def doubt(column: int) -> Doubt | None:
        cells = records.sample[column]
        if len(set(zip(labels, cells, strict=False))) <= len(set(labels)) or len(set(cells)) == len(cells):
            return None
        keep = option("where", {records.header.name(column): cells[0]})
        return Doubt("tell several rewards apart, as a state is listed more than once", f"Keep one with {keep}")

    records.close(doubt)
    return labels or None, joined(values)


def _bare(grid: Grid, rows: Array, states: States, exact: bool) -> Callable[[], Vector] | None:
    table = grid.table
    columns = grid.columns(rows)
    if len(rows) <= 2 < len(columns) and role(grid.cells(rows[-1], columns)[0]) in ("reward", "value"):
        columns = columns[1:]
    top = grid.cells(rows[0], columns)
    side = grid.cells(rows, columns[0])

    def read(names: list[str] | None, name_rows: Array, cells: list[str], cell_rows: Array, notice: str) -> Vector:
        if notice:
            table.account.note(notice)
        lines = np.broadcast_to(grid.lines[cell_rows], len(cells))
        values = table.spelling.numbers(cells, table.places(lines), exact=exact, formulas=True)
        return names and grid.labels(names, name_rows), values

    def are_states(cells: list[str]) -> bool:
        spellings = ((cell, cell.lower(), cell.upper(), cell.capitalize()) for cell in cells[:MOST_TITLE_ROWS])
        found = all(any(states.find(text) is not None for text in texts) for texts in spellings)
        # A few pairs of bare numbers may as well be a list of the wrong length.
        return found and len(set(cells)) == len(cells) and (len(cells) == len(states) or not is_number(cells[0]))

    if min(len(rows), len(columns)) == 1 and len(rows) * len(columns) == len(states) and is_number(top[0]):
        return partial(read, None, rows, max(top, side, key=len), rows, "")
    down = len(columns) == 2 and are_states(side)
    across = len(rows) == 2 and are_states(top)
    if down and across:
        raise Misshapen(f"{table.name}: the states may run down or across. Head two columns state,reward.")
    if down:
        cells = grid.cells(rows, columns[1])
        doubt = table.separator == "," and len(rows) == len(states) and all(c.isdigit() for c in side + cells)
        notice = f"read pairs state,reward. If the commas are decimal, give {option('decimal', ',')}" if doubt else ""
        return partial(read, side, rows, cells, rows, notice)
    return partial(read, top, rows[0], grid.cells(rows[1], columns), rows[1], "") if across else None
