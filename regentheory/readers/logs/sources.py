"""A log that is held in Python objects or in an array, as a table."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import States, as_label
from regentheory.errors import InputError, option
from regentheory.readers.logs.customers.headings import customers_header
from regentheory.readers.logs.cycle_rows import cycles_header
from regentheory.readers.logs.flags import heads_flags
from regentheory.readers.tables.columns import Column, ValueColumn
from regentheory.readers.tables.frames import column_of, index_columns, is_frame, is_pandas, named_columns, typed_table
from regentheory.readers.tables.headings import log_role, role
from regentheory.readers.tables.options import CYCLE_ROLES, TableOptions
from regentheory.readers.tables.table import Table

VECTORS = "each row is a vector state"
_SAMPLE = 1_000
Rows: TypeAlias = Sequence[Sequence[object]] | Array


def object_table(
    name: str, source: Any, options: TableOptions, named: Sequence[object], written: bool = False
) -> Table:
    """`named` holds the states that the question names, which show whether a row is a vector or a run."""
    if isinstance(source, Mapping) and options.runs == "columns" and not options.columns:
        return _paths(name, list(source.values()), options, written)
    if is_frame(source) or isinstance(source, Mapping) or _are_records(source, options):
        return typed_table(name, named_columns(source, written), options)
    if is_pandas(source, "Series"):
        heading = str(source.name or "")
        is_state = heading and not (role(heading) or log_role(heading))
        table = typed_table(name, [*index_columns(source), ("state", column_of(source))], options)
        if is_state:
            table.account.remark(f"the series {heading} holds the states")
        return table
    is_array = hasattr(source, "__array__") and np.ndim(source) > 0
    is_empty = not source if isinstance(source, Sequence) else is_array and 0 in np.shape(source)
    if not (is_array or (isinstance(source, Sequence) and not isinstance(source, str))) or is_empty:
        raise InputError(f"{name} must be a list or an array with a row for each state visited, a frame, or a file.")
    source = source if isinstance(source, Sequence) or np.ma.isMaskedArray(source) else np.asarray(source)
    is_nested = all(isinstance(row, list | tuple | np.ndarray) or is_pandas(row, "Series") for row in source[:_SAMPLE])
    if not is_nested or (options.runs != "rows" and all(len(row) == 1 for row in source[:_SAMPLE])):
        return typed_table(name, [("state", column_of(source, written))], options)
    if options.runs == "columns":
        return _paths(name, list(np.asarray(source).T), options, written)
    if options.runs == "rows" or (not options.columns and _are_paths(source, named)):
        return _paths(name, source, options, written)
    if options.columns or options.where:
        return typed_table(name, [("", column_of(cells, written)) for cells in _by_position(name, source)], options)
    table = typed_table(name, [("state", column_of(source, written))], options)
    table.account.remark(VECTORS)
    return table


def _are_records(source: object, options: TableOptions) -> bool:
    if not isinstance(source, list | tuple) or not source:
        return False
    if isinstance(source[0], Mapping):
        return bool(source[0]) and all(isinstance(row, Mapping) for row in source)
    fields = getattr(source[0], "_fields", ())
    if any("state" in (role(name), log_role(name)) or heads_flags(name) for name in fields):
        return True
    if not fields or set(CYCLE_ROLES) & set(options.columns):
        return bool(fields)
    first = typed_table("", named_columns(source[:1]), options)
    return customers_header(first) is not None or cycles_header(first) is not None


def _are_paths(rows: Rows, named: Sequence[object]) -> bool:
    """Lists of different lengths are paths, and so are rows whose single cells the question takes for states."""
    sample = rows[:_SAMPLE]
    if len(rows) == 1:
        return True
    lengths = set(map(len, sample))
    if len(lengths) > 1 and 0 not in lengths and not isinstance(sample[0], tuple):
        recur = len({as_label(list(row)) for row in sample}) < len(sample) / 2
        if not recur or isinstance(sample[0][0], str):
            return True
    cells = States(list({as_label(cell) for row in sample for cell in list(row)[:_SAMPLE]}))
    vectors = States(list({as_label(list(row)) for row in sample if len(row) <= _SAMPLE}))
    return any(cells.find(label) is not None and vectors.find(label) is None for label in named)


def _paths(name: str, paths: Rows, options: TableOptions, written: bool) -> Table:
    options.use("runs")
    lengths = np.array([len(path) for path in paths])
    are_arrays = all(isinstance(path, np.ndarray) for path in paths)
    states = np.concatenate([*map(np.asarray, paths)]) if are_arrays else [state for path in paths for state in path]
    runs: Column = ValueColumn(np.repeat(np.arange(len(paths)), lengths))
    table = typed_table(name, [("run", runs), ("state", column_of(states, written))], options)
    table.account.remark(f"{len(paths):,} path(s), one after another")
    table.derived = True
    return table


def _by_position(name: str, rows: Rows) -> list[Array | list[object]]:
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return list(rows.T)
    for number, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{name}, row {number + 1}: it has {len(row)} cells, and the first {len(rows[0])}. With "
                f"{option('columns')} every row needs the same; for a list of paths give {option('runs', 'rows')}."
            )
    return [list(cells) for cells in zip(*rows, strict=True)]
