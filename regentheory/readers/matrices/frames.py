"""Reading a model, or rewards on moves, from a data frame. The labels and numbers keep their types."""

from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import States, as_label, show_label
from regentheory.errors import InputError, listing
from regentheory.readers.matrices.edges import edge_header, model_edges, reward_edges
from regentheory.readers.matrices.margins import WrittenMatrix
from regentheory.readers.matrices.models import chain_of
from regentheory.readers.matrices.square import find_matrix
from regentheory.readers.tables.cells import is_total
from regentheory.readers.tables.columns import ValueColumn
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.frames import is_data_frame, named_columns, typed_table
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import Table

if TYPE_CHECKING:
    import pandas


def frame_table(frame: object, options: TableOptions) -> Table:
    """Return the frame as a table, without the rows that the option `where` rules out."""
    return filtered(typed_table("The frame", named_columns(frame), options))


def frame_chain(
    frame: object, options: TableOptions, kind: str | None, transpose: bool = False, order: object = None
) -> Chain:
    """Read the chain in a frame that holds an edge list or a matrix. `order`, if given, lists the states."""
    table = frame_table(frame, options)
    if header := edge_header(table):
        return chain_of(*model_edges(table, header, kind), table.account, transpose, order)
    return chain_of(_matrix(frame, table), kind, table.account, transpose, order)


def frame_rewards(frame: object, table: Table) -> WrittenMatrix:
    """Read the rewards on moves in a frame that holds an edge list or a matrix."""
    header = edge_header(table)
    return reward_edges(table, header) if header else _matrix(frame, table)


def _matrix(frame: object, table: Table) -> WrittenMatrix:
    """Read a matrix by the frame's index, unless its labels are in a column. Then it is read like a file."""
    if not is_data_frame(frame) or table.filtered or _has_labels_in_column(frame):
        return find_matrix(table)()
    table.account.layout = "a matrix"
    return _indexed_matrix(frame, table)


def _is_numbered(axis: "pandas.Index") -> bool:
    """Return whether an axis has the default labels 0, 1, 2, and so on."""
    return list(axis) == list(range(len(axis)))


def _has_labels_in_column(frame: "pandas.DataFrame") -> bool:
    """Return whether a frame looks like a labelled matrix that was loaded without `index_col`."""
    if not _is_numbered(frame.index) or _is_numbered(frame.columns):
        return False
    if frame.shape[0] != frame.shape[1]:
        return True
    headings = set(map(str, frame.columns))
    candidates = (frame.iloc[:, k] for k, dtype in enumerate(frame.dtypes) if dtype.kind == "O" or k == 0)
    return any(headings & set(map(str, cells)) for cells in candidates)


def _indexed_matrix(frame: "pandas.DataFrame", table: Table) -> WrittenMatrix:
    """Read a matrix whose labels are the frame's index and headings, which may be in different orders."""
    as_text = table.spelling.as_text
    table.options.use("labels")
    row_labels, column_labels = (
        [show_label(as_label(label)) if as_text else as_label(label) for label in axis] for axis in frame.axes
    )
    for labels in (row_labels, column_labels):
        if (label := States(labels).repeated()) is not None:
            raise InputError(
                f"{table.name}: the label {show_label(label)!r} names two states. Give each state its own label."
            )

    row_states = States(row_labels)
    row_of_column = [row_states.find(label) for label in column_labels]
    rows_are_numbered = _is_numbered(frame.index)
    columns_are_numbered = _is_numbered(frame.columns)
    # If only one axis of a square frame has labels, they serve for both.
    if rows_are_numbered != columns_are_numbered and len(row_labels) == len(column_labels) and None in row_of_column:
        if rows_are_numbered:
            row_labels = column_labels
        row_of_column = list(range(len(column_labels)))

    # A column without a row may be an absorbing state, and one row without a column may hold totals.
    matched_rows = set(row_of_column)
    lone_rows = [label for k, label in enumerate(row_labels) if k not in matched_rows]
    lone_columns = [label for label, row in zip(column_labels, row_of_column, strict=True) if row is None]
    if len(lone_rows) > 1 or (lone_rows and lone_columns and not _are_sums(frame, lone_rows[0], lone_columns)):
        unmatched = listing(map(show_label, lone_columns or lone_rows))
        raise InputError(
            f"The columns {unmatched} do not each match a row. Give the rows and the columns the same labels."
        )
    states = States([*row_labels, *lone_columns], as_text=as_text)
    state_of_column = np.array(
        [states.index(label) if row is None else row for label, row in zip(column_labels, row_of_column, strict=True)]
    )

    i, j, values = _nonzero_cells(frame.to_numpy())

    def place(k: int) -> str:
        return f"{table.name}, row {show_label(row_labels[i[k]])}, column {show_label(column_labels[j[k]])}"

    entries = Entries(states, i, state_of_column[j], table.spelling.given(ValueColumn(values), place, exact=True))
    has_row = np.arange(len(states)) < len(row_labels)
    has_column = np.isin(np.arange(len(states)), state_of_column)
    return WrittenMatrix(entries, has_row, has_column, labelled=not (rows_are_numbered and columns_are_numbered))


def _nonzero_cells(cells: Array) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of the cells that are not plain zeros."""
    if cells.dtype != object:
        i, j = np.nonzero(cells != 0)
        return i, j, cells[i, j]
    is_zero = np.reshape([isinstance(cell, int | float) and cell == 0 for cell in cells.flat], cells.shape)
    i, j = np.nonzero(~is_zero)
    return i, j, objects(cells[i, j])


def _are_sums(frame: "pandas.DataFrame", row: object, columns: list[object]) -> bool:
    """Return whether an unmatched row and columns are margins, judging by their labels or the last column."""
    if is_total(str(row)) or any(is_total(str(column)) for column in columns):
        return True
    try:
        values = frame.to_numpy(float)
    except (TypeError, ValueError):
        return False
    return bool(np.allclose(values[:-1, :-1].sum(axis=1), values[:-1, -1], rtol=0.01))
