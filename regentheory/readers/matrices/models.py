"""A chain from a table, whichever way it is laid out."""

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
from regentheory.readers.matrices.margins import Block, model_entries
from regentheory.readers.matrices.square import find_matrix
from regentheory.readers.tables.table import Table

_TO_FROM = re.compile(r"(?i)(to|nach|vers|next)\W+(from|von|de|current)\W*")


def find_model(table: Table, kind: str | None, transpose: bool) -> Callable[[], Chain]:
    """A function that reads the chain in a table. A table that cannot hold one is refused at once."""
    if header := edge_header(table):
        return lambda: chain_of(*model_edges(table, header, kind), table.account, transpose)
    read = find_matrix(table)
    corners = [cell for row in table.head[:5] for cell in row.cells[:2] if _TO_FROM.fullmatch(cell)]
    if corners and kind in ("weights", "ctmc") and not transpose:  # no row sum would show the mistake
        table.account.note(
            f"each row was read as the moves out of a state, though the corner says {quoted(corners[0])}. "
            f"If each column is, give {option('transpose', True)}."
        )
    return lambda: chain_of(read(), kind, table.account, transpose)


def chain_of(block: Block, kind: str | None, account: Account, transpose: bool = False, order: object = None) -> Chain:
    """The chain of a matrix as it was written, with the account of how that was read. `order` lists the states."""
    if transpose:
        states, rows, columns, values = block.entries
        entries = Entries(states, columns, rows, values)
        block = block._replace(entries=entries, has_row=block.has_column, has_column=block.has_row)
        account.remark("by columns")
    if block.listed:
        _note_repeats(block.entries, account)
    entries = in_order(model_entries(block, kind, account), order, block.labelled)
    try:
        with recorded(account.notes):
            chain = chain_from_entries(*entries, kind)
    except InputError as error:
        raise InputError(f"{account.source}: {error}") from None
    if kind == "weights":
        account.remark("each row scaled to 1")
    return with_reading(chain, account)


def with_reading(chain: Chain, account: Account) -> Chain:
    """The chain, carrying this account."""
    return replace(chain, reading=account.reading(chain.kind.upper(), chain.states))


def in_order(entries: Entries, order: object, labelled: bool = True) -> Entries:
    """The entries on the states in `order`, which also serve as labels where there are none."""
    if order is None:
        return entries
    wanted = checked_states(order, len(order) if labelled else len(entries.states))  # type: ignore[arg-type]
    if not labelled:
        return entries._replace(states=wanted)
    position = np.array([wanted.index(label) for label in entries.states])
    return Entries(wanted, position[entries.rows], position[entries.columns], entries.values)


def _note_repeats(entries: Entries, account: Account) -> None:
    keys = np.sort(entries.rows.astype(np.int64) * len(entries.states) + entries.columns)
    for key in keys[1:][keys[1:] == keys[:-1]][:1]:
        origin, target = (entries.states.show([end]) for end in divmod(key, len(entries.states)))
        account.note(f"added up the values of moves that are listed more than once, as from {origin} to {target}.")
