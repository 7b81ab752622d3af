"""Turning Python objects into a table: frames, dicts, lists of records, arrays, and lists of any of these."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import States, as_label
from regentheory.errors import InputError, counted, listing, noun_for, option, quoted
from regentheory.readers.logs.customers.headings import CIW_COLUMNS, customers_header
from regentheory.readers.logs.cycle_rows import cycles_header
from regentheory.readers.logs.flags import heads_flags
from regentheory.readers.logs.question import Question
from regentheory.readers.logs.run_columns import POSITION_IN_LIST
from regentheory.readers.tables.columns import Column, ValueColumn
from regentheory.readers.tables.frames import column_of, index_columns, is_frame, is_pandas, named_columns, typed_table
from regentheory.readers.tables.headings import log_role, role
from regentheory.readers.tables.options import CYCLE_ROLES, TableOptions
from regentheory.readers.tables.table import RowBlock, Table

# Says what a table was made from: the rows of an array as vector states, a pandas series, or anything else.
Origin: TypeAlias = Literal["vectors", "series", "table"]
Rows: TypeAlias = Sequence[Sequence[object]] | Array
NamedColumns: TypeAlias = list[tuple[str, Column]]

# The shape of a nested list is judged on this many of its items.
_ITEMS_EXAMINED = 1_000
# Fewer numbers than this may well rise by chance, and so are not suspected of being times.
_LEAST_TIMES = 5
_TIME_AND_STATE = option("columns", {"time": 1, "state": 2})


def object_table(
    name: str, source: Any, options: TableOptions, question: Question, written: bool
) -> tuple[Table, Origin]:
    """Return the table that an object holds. Its text is `written` if it came from a file, and is yet to be parsed."""
    runs = _separate_runs(source)
    if runs is not None:
        return _named_by_keys(_table_of_runs(name, runs, options), source, first_number=1), "table"
    if isinstance(source, Mapping) and options.runs == "columns" and not options.columns:
        table = _table_of_paths(name, list(source.values()), options, written)
        return _named_by_keys(table, source, first_number=0), "table"
    if is_frame(source) or isinstance(source, Mapping) or _are_records(source, options):
        return typed_table(name, named_columns(source, written), options), "table"
    if is_pandas(source, "Series"):
        table = typed_table(name, _columns_of_series(source), options)
        heading = str(source.name or "")
        if heading and not (role(heading) or log_role(heading)):
            table.account.remark(f"the series {heading} holds the states")
        return table, "series"

    if isinstance(source, Sequence) and not isinstance(source, str):
        has_rows = len(source) > 0
    else:
        has_rows = hasattr(source, "__array__") and np.ndim(source) > 0 and 0 not in np.shape(source)
    if not has_rows:
        raise InputError(f"{name} must be a list or an array with a row for each state visited, a frame, or a file.")
    if not (isinstance(source, Sequence) or np.ma.isMaskedArray(source)):
        source = np.asarray(source)
    return _table_of_sequence(name, source, options, question, written)


def _named_by_keys(table: Table, source: object, first_number: int) -> Table:
    """If the runs are the values of a dict, let its keys name them."""
    if isinstance(source, Mapping):
        table.run_names.update(enumerate(source, first_number))
    return table


def _table_of_sequence(
    name: str, items: Any, options: TableOptions, question: Question, written: bool
) -> tuple[Table, Origin]:
    """Read a list or an array, whose items may be states, paths, rows of cells, columns or vector states."""
    first_items = items[:_ITEMS_EXAMINED]
    is_nested = all(map(_is_array, first_items))
    if not is_nested or (options.runs != "rows" and all(len(item) == 1 for item in first_items)):
        return typed_table(name, [("state", column_of(items, written))], options), "table"
    if options.runs is not None:
        paths = items if options.runs == "rows" else list(np.asarray(items).T)
        return _table_of_paths(name, paths, options, written), "table"
    if not options.columns and (question.expects_runs or _are_paths(items, question.states)):
        table = _table_of_paths(name, items, options, written)
        if _seems_to_hold_times(items):
            table.account.note(
                f"each row was read as a run. If the array holds times and states, give {_TIME_AND_STATE}. To confirm "
                f"that the rows are runs, give {option('runs', 'rows')}."
            )
        elif isinstance(items, np.ndarray) and len(items) > len(items[0]) and question.expects_runs:
            table.account.note(
                f"each row was read as a run. If each column is a run, give {option('runs', 'columns')}."
            )
        return table, "table"
    if options.columns or options.where:
        return _table_by_position(name, items, options, written), "table"
    table = typed_table(name, [("state", column_of(items, written))], options)
    table.account.remark("each row is a vector state")
    return table, "vectors"


def _is_array(item: object) -> bool:
    return isinstance(item, list | tuple | np.ndarray) or is_pandas(item, "Series")


def _columns_of_series(series: Any) -> NamedColumns:
    return [*index_columns(series), ("state", column_of(series))]


def _are_records(source: object, options: TableOptions) -> bool:
    """Whether the source is a list of dicts, or of named tuples whose fields are the headings of a log."""
    if not isinstance(source, list | tuple) or not source:
        return False
    if isinstance(source[0], Mapping):
        return bool(source[0]) and all(isinstance(row, Mapping) for row in source)
    fields = getattr(source[0], "_fields", ())
    if not fields:
        return False
    if any("state" in (role(name), log_role(name)) or heads_flags(name) for name in fields):
        return True
    if set(CYCLE_ROLES) & set(options.columns):
        return True
    first_row = typed_table("", named_columns(source[:1]), options)
    return customers_header(first_row) is not None or cycles_header(first_row) is not None


def _separate_runs(source: object) -> Sequence[Any] | None:
    """Return the tables in the source, if it is a list or a dict with a table for each run."""
    if isinstance(source, Mapping) and source and all(map(is_frame, source.values())):
        return list(source.values())
    if not isinstance(source, list | tuple):
        return None
    filled = (item for item in source[:_ITEMS_EXAMINED] if not _is_empty_list(item))
    if not _is_table(next(filled, None)):
        return None
    for position, item in enumerate(source, 1):
        if not (_is_table(item) or _is_empty_list(item)):
            raise InputError(
                f"The log is a list of runs, but item {position} is not a table like the first. Give each run as a "
                "data frame or as a list of records."
            )
    return source


def _is_empty_list(item: object) -> bool:
    return isinstance(item, list | tuple) and not item


def _is_table(item: Any) -> bool:
    """Whether an item of a list is a whole run, and not one state or one row."""
    if is_frame(item):
        return True
    if is_pandas(item, "Series"):
        # A series is a plain path unless its index holds times.
        return item.index.dtype.kind in "mMf" or is_pandas(item.index, "IntervalIndex", "PeriodIndex")
    if isinstance(item, Mapping):
        # With one key, the dict could be a single row whose state is a vector.
        return len(item) > 1 and all(map(_is_array, item.values()))
    if isinstance(item, list | tuple) and item:
        is_ciw_record = {"id_number", "arrival_date", "exit_date"} <= CIW_COLUMNS & set(getattr(item[0], "_fields", ()))
        return is_ciw_record or isinstance(item[0], Mapping)
    return False


def _table_of_runs(name: str, runs: Sequence[Any], options: TableOptions) -> Table:
    """Stack the tables of several runs, and add a last column that holds each run's position in the list."""
    tables: dict[int, Table] = {}
    headings: list[str] = []
    for position, run in enumerate(runs, 1):
        if _is_empty_list(run):
            continue
        columns = _columns_of_series(run) if is_pandas(run, "Series") else named_columns(run)
        # The rows are counted in the columns, because a lazy frame has no length.
        if not columns or len(columns[0][1]) == 0:
            continue
        if is_pandas(run, "DataFrame") and run.index.name is None and run.index.dtype.kind == "i":
            # Some runs may have kept the row numbers of a larger frame. The list itself gives the order.
            columns = columns[len(index_columns(run)) :]
        headings = headings or [heading for heading, _ in columns]
        columns = _in_order(columns, headings, f"{name}, run {position}")
        positions = ValueColumn(np.full(len(columns[0][1]), position))
        tables[position] = typed_table(name, [*columns, (POSITION_IN_LIST, positions)], options)
    if not tables:
        raise InputError(f"{name} is a list of runs, and all of them are empty. Record longer runs.")

    def blocks() -> Iterator[RowBlock]:
        rows_before = 0
        for table in tables.values():
            for block in table.blocks():
                yield replace(block, lines=rows_before + 1 + np.arange(len(block)))
                rows_before += len(block)

    # Marking the added column as filtered keeps every other role away from it.
    stacked = replace(next(iter(tables.values())), blocks=blocks, filtered={len(headings)})
    empty_runs = [position for position in range(1, len(runs) + 1) if position not in tables]
    if empty_runs:
        stacked.account.leave_out(f"the empty {noun_for(len(empty_runs), 'run')} {listing(empty_runs)} of the list")
    return stacked


def _in_order(columns: NamedColumns, headings: list[str], place: str) -> NamedColumns:
    """Put the columns of one run in the order of the first run's headings."""
    own_headings = [heading for heading, _ in columns]
    if own_headings == headings:
        return columns
    if sorted(own_headings) != sorted(headings) or len(set(headings)) < len(headings):
        raise InputError(
            f"{place}: its columns are {listing(map(quoted, own_headings), 20)}, but those of the first run are "
            f"{listing(map(quoted, headings), 20)}. Give every run the same columns."
        )
    return [columns[own_headings.index(heading)] for heading in headings]


def _are_paths(rows: Rows, named_states: Sequence[object]) -> bool:
    """Whether each row is a path. Rows of different lengths are, and so are rows whose cells are named as states."""
    if len(rows) == 1:
        return True
    sample = rows[:_ITEMS_EXAMINED]
    lengths = set(map(len, sample))
    if len(lengths) > 1 and 0 not in lengths and not isinstance(sample[0], tuple):
        # Lists of numbers that keep recurring are states of varying length, such as the classes in a queue.
        rows_recur = len({as_label(list(row)) for row in sample}) < len(sample) / 2
        if not rows_recur or isinstance(next(iter(sample[0])), str):
            return True
    cells = States(list({as_label(cell) for row in sample for cell in list(row)[:_ITEMS_EXAMINED]}))
    vectors = States(list({as_label(list(row)) for row in sample if len(row) <= _ITEMS_EXAMINED}))
    return any(cells.find(label) is not None and vectors.find(label) is None for label in named_states)


def _seems_to_hold_times(rows: Rows) -> bool:
    """Whether the rows have one length, and the first row or the first column rises as times do."""
    sample = rows[:_ITEMS_EXAMINED]
    if len(sample) < 2 or len(set(map(len, sample))) > 1:
        return False
    first_row = list(sample[0])[:_ITEMS_EXAMINED]
    first_column = [next(iter(row), None) for row in sample]
    return _are_rising_numbers(first_row) or _are_rising_numbers(first_column)


def _are_rising_numbers(cells: list[Any]) -> bool:
    are_numbers = all(isinstance(cell, int | float | np.number) for cell in cells)
    return are_numbers and len(cells) >= _LEAST_TIMES and bool((np.diff(np.array(cells, float)) > 0).all())


def _table_of_paths(name: str, paths: Rows, options: TableOptions, written: bool) -> Table:
    """Put several paths end to end, under the headings run and state."""
    options.use("runs")
    states: Array | list[object]
    if all(isinstance(path, np.ndarray) for path in paths):
        states = np.concatenate([np.asarray(path) for path in paths])
    else:
        states = [state for path in paths for state in path]
    runs = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    table = typed_table(name, [("run", ValueColumn(runs)), ("state", column_of(states, written))], options)
    table.account.remark(f"{counted(len(paths), 'path')}, one after another")
    table.derived = True
    return table


def _table_by_position(name: str, items: Rows, options: TableOptions, written: bool) -> Table:
    """Make a table with no headings, whose columns the user has named by position.

    The items are its rows, unless they are a few long arrays and the user has given a role to each of them.
    """
    length = len(items[0])
    if not isinstance(items, np.ndarray):
        for number, item in enumerate(items, 1):
            if len(item) != length:
                raise InputError(
                    f"{name}, row {number}: this row has {len(item)} cells, and the first has {length}. With "
                    f"{option('columns')}, every row needs the same number of cells. If each row is a separate path, "
                    f"give {option('runs', 'rows')}."
                )

    given = [*(name for names in options.columns.values() for name in names), *options.where]
    positions = {int(part) for name in given for part in str(name).split("+") if part.strip().isdecimal()}
    could_be_columns = len(items) < length and max(positions, default=length) <= len(items)
    are_columns = could_be_columns and len(positions) == len(items)
    if could_be_columns and not are_columns and not isinstance(items[0], list | tuple):
        raise InputError(
            f"{name} holds {len(items)} arrays of {length:,} cells, and each could be a column or a row. If they are "
            "columns, pass only those that have a role, or a dict of them. If they are rows, pass a data frame."
        )

    columns: list[Any]
    if are_columns:
        columns = list(items)
    elif isinstance(items, np.ndarray) and items.ndim == 2:
        columns = list(items.T)
    else:
        columns = [list(cells) for cells in zip(*items, strict=True)]
    table = typed_table(name, [("", column_of(cells, written)) for cells in columns], options)
    if are_columns:
        table.account.remark(f"each of the {len(items)} arrays is a column")
    elif could_be_columns:
        table.account.note(f"each of its {len(items)} lists was read as a row. If they are columns, pass a dict.")
    return table
