"""Building a chain from a table, whether that is an edge list or a matrix."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from regentheory.chains.building import Entries
from regentheory.chains.chain import Chain
from regentheory.chains.validation import chain_from_entries, checked_states
from regentheory.errors import InputError, option, quoted, recorded
from regentheory.readers.account import Account
from regentheory.readers.matrices.edges import edge_header, model_edges
from regentheory.readers.matrices.margins import WrittenMatrix, model_entries
from regentheory.readers.matrices.square import find_matrix
from regentheory.readers.number_arrays import first_repeated_pair
from regentheory.readers.tables.table import Table

# A corner cell such as "to/from", which says that the columns hold the moves out of each state.
_TO_FROM = re.compile(r"(?i)(to|nach|vers|next)\W+(from|von|de|current)\W*")


def find_model(table: Table, kind: str | None, transpose: bool) -> Callable[[], Chain]:
    """Find the layout of the model in a table, and return a function that reads the chain.

    The two steps are separate so that every sheet of a workbook can be tried before one is read.
    """
    if header := edge_header(table):
        return lambda: chain_of(*model_edges(table, header, kind), table.account, transpose)
    with table.account.mentioning_filter():
        read = find_matrix(table)

    # Rates and weights have no row sums that would reveal a transposed matrix, so the corner is the only sign.
    corners = [cell for row in table.head[:5] for cell in row.cells[:2] if _TO_FROM.fullmatch(cell)]
    if corners and kind in ("weights", "ctmc") and not transpose:
        table.account.note(
            f"each row was read as the moves out of a state, though the corner says {quoted(corners[0])}. "
            f"If the columns hold those moves, give {option('transpose', True)}."
        )
    return lambda: chain_of(read(), kind, table.account, transpose)


def chain_of(
    matrix: WrittenMatrix, kind: str | None, account: Account, transpose: bool = False, order: object = None
) -> Chain:
    """Build the chain of a matrix as it was written. `order`, if it is given, lists the states."""
    if transpose:
        states, rows, columns, values = matrix.entries
        entries = Entries(states, columns, rows, values)
        matrix = matrix._replace(entries=entries, has_row=matrix.has_column, has_column=matrix.has_row)
        account.remark("by columns")
    if matrix.listed:
        _note_repeats(matrix.entries, account)

    with account.mentioning_filter():
        entries = _in_order(model_entries(matrix, kind, account), order, matrix.labelled)
        try:
            with recorded(account.notes):
                chain = chain_from_entries(*entries, kind)
        except InputError as error:
            raise InputError(f"{account.source}: {error}") from None
    if kind == "weights":
        account.remark("each row scaled to 1")
    return with_reading(chain, account)


def with_reading(chain: Chain, account: Account) -> Chain:
    """Return the chain with the record of how it was read."""
    return replace(chain, reading=account.reading(chain.kind.upper(), chain.states))


def _in_order(entries: Entries, order: object, labelled: bool = True) -> Entries:
    """Renumber the entries to follow the states in `order`, which become the labels if there are none."""
    if order is None:
        return entries
    wanted = checked_states(order, len(order) if labelled else len(entries.states))  # type: ignore[arg-type]
    if not labelled:
        return entries._replace(states=wanted)
    position = np.array([wanted.index(label) for label in entries.states])
    return Entries(wanted, position[entries.rows], position[entries.columns], entries.values)


def _note_repeats(entries: Entries, account: Account) -> None:
    repeated = first_repeated_pair(entries.rows, entries.columns, len(entries.states))
    if repeated is not None:
        origin, target = (entries.states.show([end]) for end in repeated)
        account.note(
            f"some moves are listed more than once, such as the move from {origin} to {target}. Their values were "
            "added up."
        )
