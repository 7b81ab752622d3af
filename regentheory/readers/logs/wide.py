"""A log in wide form, with a row or a column for each run. It is stacked into the usual row for each state."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from regentheory.chains.numbers import objects
from regentheory.errors import InputError, option
from regentheory.readers.logs.cells import words_in
from regentheory.readers.logs.run_columns import added_run_columns
from regentheory.readers.tables.cells import is_number
from regentheory.readers.tables.columns import Column, ValueColumn
from regentheory.readers.tables.headings import PERIODS, ROW_NUMBERS, key, log_role, role
from regentheory.readers.tables.records import PossibleMeaning, Records
from regentheory.readers.tables.table import Header, RowBlock, Table
from regentheory.readers.tables.times import time_kind

# A word followed by a number, as in "week 3" or "run_2".
_NUMBERED = re.compile(r"(\D*?)[ _.=-]*([0-9]+(?:\.[0-9]+)?)")
_MONTH_OR_WEEKDAY = re.compile(
    r"(?i)jan|feb|m[aä]r|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz]|mon|tue|wed|thu|fri|sat|sun"
)
_PERIOD_WORDS = {"", "q", "y", "m", "w", "d", *PERIODS}


def period_columns(header: Header) -> dict[int, str]:
    """Return the columns that are headed like periods (t1, t2, ..., dates or months), each with its time as text."""
    cells = header.cells
    for word, columns in _numbered_columns(header).items():
        times = [float(time) for time in columns.values()]
        without_state = re.sub(r"(?i)^(state|status)[ _.]*", "", word)
        is_period = key(word) in _PERIOD_WORDS or log_role(without_state) == "time"
        # Bare numbers may be a row of data, unless they rise and stand beside another heading.
        are_headings = word or (len(columns) < len(cells) and times == sorted(times))
        if is_period and are_headings and len(set(times)) == len(times):
            return dict(sorted(columns.items(), key=lambda item: float(item[1])))
    dated = {column: cell for column, cell in enumerate(cells) if cell[:1].isdigit() and time_kind([cell])}
    if len(dated) > 1:
        return dated
    named = [column for column, cell in enumerate(cells) if _MONTH_OR_WEEKDAY.match(cell) and cell.isalpha()]
    return {column: str(time) for time, column in enumerate(named)} if len(named) > 2 else {}


def _numbered_columns(header: Header) -> dict[str, dict[int, str]]:
    """Find each word that heads several columns with a number after it. Return those columns with their numbers."""
    groups: dict[str, dict[int, str]] = {}
    for column, cell in enumerate(header.cells):
        match = _NUMBERED.fullmatch(cell)
        if match:
            word, number = match.groups()
            groups.setdefault(word, {})[column] = number
    return {word: columns for word, columns in groups.items() if len(columns) > 1}


def stacked_runs(table: Table, header: Header) -> Records | None:
    """Return the rows of a wide table under the headings run and state, with any time. None if it is not wide."""
    periods = period_columns(header)
    run_columns = next((found for word, found in _numbered_columns(header).items() if log_role(word) == "run"), {})
    if table.options.runs is None and not periods and not run_columns:
        return None
    table.options.use("runs")
    runs_are_rows = table.options.runs == "rows" or (table.options.runs is None and bool(periods))

    # One column may name the runs if they are rows, or give the times if they are columns.
    margin = "run" if runs_are_rows else "time"
    records = Records(table, header, [margin])
    if added_run_columns(records):
        raise InputError(f"{table.name} is a list of runs, so each table in it must have a row for each state visited.")
    records.propose(margin, lambda heading: margin in (role(heading), log_role(heading)))
    others = [k for k in records.free() if key(header.cells[k]) not in ROW_NUMBERS or not any(header.cells)]
    state_columns = list(periods if runs_are_rows else run_columns) or others
    if not state_columns:
        raise InputError(f"{table.name}: no column is left to hold the states. Check {option('columns')}.")
    records.roles["state"] = state_columns
    records.close(partial(_doubt_about_period, records))
    table.account.layout = f"a log with a {'row' if runs_are_rows else 'column'} for each run"
    table.account.columns["state"] = f"{header.name(state_columns[0])} to {header.name(state_columns[-1])}"

    if runs_are_rows:
        headings = ["run", "state", "period"] if periods else ["run", "state"]
        blocks = partial(_runs_from_rows, records, list(periods.values()))
    else:
        headings = ["run", "state", *(header.cells[column] for column in records.roles.get("time", [])[:1])]
        blocks = partial(_runs_from_columns, records)
        table.run_names.update(enumerate(header.cells[column] for column in state_columns))
    stacked = replace(table, blocks=blocks, headings=headings, filtered=set(), derived=True)
    return Records(stacked, Header(0, headings), [])


def _runs_from_rows(records: Records, periods: list[str]) -> Iterator[RowBlock]:
    width = len(records.roles["state"])
    runs_before = 0
    for block in records.blocks():
        if records.roles.get("run"):
            names = words_in(block.column(records.roles["run"][0]), records.table)
            records.table.run_names.update(enumerate(names, runs_before))
        states = _states_row_by_row(records, block)
        row, position = np.divmod(np.arange(len(states)), width)
        columns = [ValueColumn(runs_before + row), states]
        if periods:
            columns.append(ValueColumn(objects(periods), position, written=True))
        # The empty cells at the end of a row only mean that its run is shorter than others, so they are dropped.
        is_filled = ~states.blank().reshape(len(block), width)
        is_in_run = np.logical_or.accumulate(is_filled[:, ::-1], axis=1)[:, ::-1]
        yield RowBlock(block.lines[row], None, columns).take(np.flatnonzero(is_in_run))
        runs_before += len(block)


def _runs_from_columns(records: Records) -> Iterator[RowBlock]:
    width = len(records.roles["state"])
    for block in records.blocks():
        states = _states_row_by_row(records, block)
        row, run = np.divmod(np.arange(len(states)), width)
        times = [block.column(column).take(row) for column in records.roles.get("time", [])[:1]]
        yield RowBlock(block.lines[row], None, [ValueColumn(run), states, *times])


def _states_row_by_row(records: Records, block: RowBlock) -> Column:
    """Return all the states of a block as one column: first those of its first row, and so on."""
    columns = [block.column(column) for column in records.roles["state"]]
    code_of: dict[object, int] = {}
    joint_codes = []
    for column in columns:
        cells, codes = column.coded()
        joint_codes.append(np.array([code_of.setdefault(cell, len(code_of)) for cell in cells])[codes])
    is_written = any(column.written for column in columns)
    return ValueColumn(objects(list(code_of)), np.stack(joint_codes, axis=1).ravel(), is_written)


def _doubt_about_period(records: Records, column: int) -> PossibleMeaning | None:
    """A column such as `baseline` may hold states too, although its heading does not say for which period."""
    cells = set(records.sample[column]) - {""}
    states = {cell for state_column in records.roles["state"] for cell in records.sample[state_column]}
    is_period = key(records.header.cells[column]) in ("baseline", "initial", "start", "final", "end")
    if cells and cells <= states and (is_period or not any(map(is_number, cells))):
        return PossibleMeaning("hold states too", "give it a heading like those of the other columns of states")
    return None
