"""A model or a matrix of rewards in a data frame, whose labels and numbers keep their types."""

from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.chain import Chain
from regentheory.chains.numbers import objects
from regentheory.chains.states import States, as_label, show_label
from regentheory.errors import InputError, listing
from regentheory.readers.matrices.edges import edge_header, model_edges, reward_edges
from regentheory.readers.matrices.margins import Block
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
    """The frame as a table."""
    return filtered(typed_table("The frame", named_columns(frame), options))


def frame_chain(
    frame: object, options: TableOptions, kind: str | None, transpose: bool = False, order: object = None
) -> Chain:
    """The chain in a frame: an edge list, or a matrix. `order` lists the states."""
    table = frame_table(frame, options)
    if header := edge_header(table):
        return chain_of(*model_edges(table, header, kind), table.account, transpose, order)
    return chain_of(_matrix(frame, table), kind, table.account, transpose, order)


def frame_rewards(frame: object, table: Table) -> Block:
    """The rewards on moves in a frame."""
    header = edge_header(table)
    return reward_edges(table, header) if header else _matrix(frame, table)


def _matrix(frame: object, table: Table) -> Block:
    """Labels in an index are used as they are. A frame with its labels in a column is read like a file."""
    if not is_data_frame(frame) or table.filtered:
        return find_matrix(table)()
    numbered = [list(axis) == list(range(len(axis))) for axis in (frame.index, frame.columns)]
    if numbered[0] and frame.shape[0] != frame.shape[1] and not numbered[1]:
        return find_matrix(table)()
    headings = set(map(str, frame.columns))
    worded = (frame.iloc[:, k] for k, dtype in enumerate(frame.dtypes) if dtype.kind == "O" or k == 0)
    if numbered[0] and not numbered[1] and any(headings & set(map(str, cells)) for cells in worded):
        return find_matrix(table)()
    table.account.layout = "a matrix"
    return _indexed(frame, table, numbered)


def _indexed(frame: "pandas.DataFrame", table: Table, numbered: list[bool]) -> Block:
    as_text = table.spelling.as_text
    table.options.use("labels")
    beside, above = ([show_label(as_label(x)) if as_text else as_label(x) for x in axis] for axis in frame.axes)
    for labels in (beside, above):
        if (label := States(labels).repeated()) is not None:
            raise InputError(f"{table.name}: the label {show_label(label)!r} names two states; make them distinct.")
    rows = States(beside)
    found = [rows.find(label) for label in above]
    if numbered[0] != numbered[1] and len(beside) == len(above) and None in found:
        beside = above if numbered[0] else beside
        found = list(range(len(above)))
    lone_rows = [label for k, label in enumerate(beside) if k not in set(found)]
    lone_columns = [label for label, row in zip(above, found, strict=True) if row is None]
    if len(lone_rows) > 1 or (lone_rows and lone_columns and not _are_sums(frame, lone_rows[0], lone_columns)):
        strays = listing(map(show_label, lone_columns or lone_rows))
        raise InputError(f"The columns {strays} do not each match a row; give rows and columns the same labels.")
    states = States([*beside, *lone_columns], as_text=as_text)
    column_state = np.array(
        [states.index(label) if row is None else row for label, row in zip(above, found, strict=True)]
    )
    cells = frame.to_numpy()
    if cells.dtype == object:
        zeros = [isinstance(cell, int | float) and cell == 0 for cell in cells.flat]
        present = ~np.reshape(zeros, cells.shape)
    else:
        present = cells != 0
    i, j = np.nonzero(present)
    column = ValueColumn(objects(cells[present]) if cells.dtype == object else cells[present])

    def place(k: int) -> str:
        return f"{table.name}, row {show_label(beside[i[k]])}, column {show_label(above[j[k]])}"

    entries = Entries(states, i, column_state[j], table.spelling.given(column, place, exact=True))
    every = np.arange(len(states))
    return Block(entries, every < len(beside), np.isin(every, column_state), labelled=not all(numbered))


def _are_sums(frame: "pandas.DataFrame", row: object, columns: list[object]) -> bool:
    if is_total(str(row)) or any(is_total(str(column)) for column in columns):
        return True
    try:
        values = frame.to_numpy(float)
    except (TypeError, ValueError):
        return False
    return bool(np.allclose(values[:-1, :-1].sum(axis=1), values[:-1, -1], rtol=0.01))
