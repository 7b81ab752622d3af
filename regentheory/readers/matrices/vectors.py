"""Finding a reward for each state in a table: a column of values, a row of values, or pairs of a state and a value."""

from collections.abc import Callable
from functools import partial

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, States
from regentheory.errors import counted, listing, option, quoted
from regentheory.readers.matrices.grid import Grid
from regentheory.readers.number_arrays import joined
from regentheory.readers.tables.cells import is_number, is_total
from regentheory.readers.tables.columns import examples, joint_codes
from regentheory.readers.tables.headings import log_role, role
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.records import PossibleMeaning, Records, named_headings
from regentheory.readers.tables.table import MOST_TITLE_ROWS, Header, LayoutMismatch, Table

# The labels of the states, or None if the values are in the model's order, and the values.
Vector = tuple[list[Label] | None, Array]
# The roles that the option `columns` may give in such a table.
_ROLES = ("state", "reward")


def find_vector(table: Table, states: States, exact: bool) -> Callable[[], Vector]:
    """Find the values for these states in a table, and return a function that reads them."""
    table.account.layout = "a reward for each state"
    if header := _header(table, states):
        return partial(_read_under_headings, _with_roles(table, header, states), exact)

    grid = Grid(table)
    rows = grid.rows
    if len(rows) > 1:
        last_label = next(filter(None, grid.cells(rows[-1])))
        if is_total(last_label) and states.find(last_label) is None:
            rows = rows[:-1]

    # Titles are skipped one by one, until the rows that remain fit a layout.
    for start in range(min(len(rows), MOST_TITLE_ROWS)):
        if read := _without_headings(grid, rows[start:], states, exact):
            return partial(_read_and_report, grid, rows[start:], read)
        cells = [cell for cell in grid.cells(rows[start]) if cell]
        is_pandas_heading = grid.cells(rows[start]) == ["", "0"]  # pandas writes this above an unnamed series.
        is_title = grid.is_title(rows[start]) and states.find(cells[0]) is None
        if not (is_title or is_pandas_heading):
            break
        if len(cells) == len(states) > 1 and start == len(rows) - 2 and table.separator != " ":
            raise LayoutMismatch(
                f"{table.place(grid.lines[rows[start]])}: the headings {listing(map(quoted, cells))} are not the "
                f"model's states, {states.show(range(len(states)))}. Correct them, or delete them."
            )
    raise LayoutMismatch(
        f"{table.name}: the table has {counted(len(rows), 'row')} and {counted(len(grid.columns(rows)), 'column')}, "
        f"which does not fit the model. Give a column or a row of {len(states)} values, or two columns headed "
        f"state,reward. If the numbers have decimal commas, give {option('decimal', ',')}"
    )


def _read_and_report(grid: Grid, rows: Array, read: Callable[[], Vector]) -> Vector:
    """Read the values that were found in these rows, and report the rows around them."""
    above = grid.rows[grid.rows < rows[0]]
    # The row just above a column of values is its heading, which needs no notice.
    if len(above) and len(grid.columns(rows)) <= 2:
        grid.table.account.columns["reward"] = [*filter(None, grid.cells(above[-1]))][-1]
        rows = np.append(above[-1], rows)
    grid.leave_out_all_but(rows)
    return read()


def _header(table: Table, states: States) -> Header | None:
    """Return the headings above a column of states and a column of values, or None if the table has none."""

    def score(row: Header) -> int:
        named_count = named_headings(row, table.options, _ROLES)
        cells = [cell for cell in row.cells if cell]
        others = [cell for cell in cells if "state" not in (role(cell), log_role(cell))]
        has_value_heading = any(role(cell) in ("reward", "value") for cell in others)
        # In a row such as `state,up,down` the states run across.
        if not named_count and not has_value_heading and all(states.find(cell) is not None for cell in others):
            return 0
        has_state_heading = len(others) < len(cells)
        return 4 * named_count + (1 + has_value_heading if has_state_heading else 0)

    return table.header(score) or _header_of_unknown_words(table, states)


def _header_of_unknown_words(table: Table, states: States) -> Header | None:
    """Take the first row for headings if the user named the reward's column, or a column below it lists states."""
    rows = [row for row in table.head if sum(map(bool, row.cells)) > 1]
    top = Header(0, table.headings) if table.headings is not None else next(iter(rows), None)
    if top is None:
        return None
    reward_is_named = "reward" in table.options.columns
    states_run_across = len(top.cells) == len(states) and len(rows) == 2 and is_number(rows[1].cells[0])
    if states_run_across and not reward_is_named:
        return None

    words = [cell for cell in top.cells if cell and not is_number(cell) and states.find(cell) is None]
    if reward_is_named and not words:
        return Header(top.line - 1, [""] * len(top.cells))
    if len(top.cells) < 2 or len(words) < sum(map(bool, top.cells)):
        return None
    body = [row.cells for row in rows if row.line > top.line]
    return top if reward_is_named or _column_of_states(body, states) is not None else None


def _column_of_states(rows: list[list[str]], states: States) -> int | None:
    """Return the first column whose cells all name states, apart from a row of totals.

    Numbers count as states only in the first column, since elsewhere they are more likely rewards.
    """
    for column in range(min(map(len, rows), default=0)):
        cells = [row[column] for row in rows if not is_total(row[column])]
        if cells and all(states.find(cell) is not None for cell in cells) and (column == 0 or not is_number(cells[0])):
            return column
    return None


def _with_roles(table: Table, header: Header, states: States) -> Records:
    """Find the column of states, if there is one, and the column of rewards."""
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
            raise LayoutMismatch(
                f"{table.name}: the table has no column {listing(map(quoted, named))}. Choose the reward from "
                f"{header.show(*others)}."
            )
        if len(numeric) != 1:
            first = header.name((numeric or others or [0])[0])
            raise LayoutMismatch(
                f"{table.name}: it is not clear which of the columns {header.show(*(numeric or others))} is the "
                f"reward. Name it, as in {option('columns', {'reward': first})}, or give it the heading reward."
            )
        records.roles["reward"] = numeric
    return records


def _read_under_headings(records: Records, exact: bool) -> Vector:
    """Read the labels and values. Several columns of states make up a vector."""
    table = records.table
    reader = Labels(records.table)
    labels: list[Label] = []
    values = []
    for block in records.blocks():
        values.append(
            table.spelling.given(block.column(records.only("reward")), table.places(block.lines), exact=exact)
        )
        parts = [reader.of_column(block.column(column), block.lines) for column in records.roles["state"]]
        if parts:
            codes = joint_codes([which for _, which in parts])
            rows = [tuple(names[which[row]] for names, which in parts) for row in examples(codes)]
            labels += [rows[code] if len(parts) > 1 else rows[code][0] for code in codes.tolist()]

    def doubt(column: int) -> PossibleMeaning | None:
        cells = records.sample[column]
        separates_repeated_states = len(set(zip(labels, cells, strict=False))) > len(set(labels))
        identifies_each_row = len(set(cells)) == len(cells)
        if not separates_repeated_states or identifies_each_row:
            return None
        keep = option("where", {records.header.name(column): cells[0]})
        return PossibleMeaning(
            "tell several rewards apart (a state is listed more than once)", f"keep one reward, as in {keep}"
        )

    records.close(doubt)
    return labels or None, joined(values)


def _without_headings(grid: Grid, rows: Array, states: States, exact: bool) -> Callable[[], Vector] | None:
    """Find a bare list of values, or values with their states beside or above them."""
    table = grid.table
    columns = grid.columns(rows)
    # A row of values may begin with the word "reward".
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

    # One value for each state, in a single row or column.
    if min(len(rows), len(columns)) == 1 and len(rows) * len(columns) == len(states) and is_number(top[0]):
        return partial(read, None, rows, max(top, side, key=len), rows, "")

    down = len(columns) == 2 and are_states(side)
    across = len(rows) == 2 and are_states(top)
    if down and across:
        raise LayoutMismatch(
            f"{table.name}: the states could be in the first column or in the first row. Write the table as two "
            "columns headed state,reward."
        )
    if down:
        cells = grid.cells(rows, columns[1])
        # The lines 0,5 and 1,25 could also be a single column with decimal commas.
        are_digits = all(cell.isdigit() for cell in side + cells)
        notice = ""
        if table.separator == "," and len(rows) == len(states) and are_digits:
            notice = (
                "each line was read as a pair state,reward. If the commas are decimal marks, give "
                f"{option('decimal', ',')}"
            )
        return partial(read, side, rows, cells, rows, notice)
    return partial(read, top, rows[0], grid.cells(rows[1], columns), rows[1], "") if across else None
