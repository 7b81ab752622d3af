"""The option `where`, which keeps only the rows that have a given value in a column."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, States, as_label
from regentheory.errors import InputError, counted, listing, option, quoted
from regentheory.readers.tables.cells import is_number
from regentheory.readers.tables.headings import edge_role, log_role
from regentheory.readers.tables.labels import loose_spelling
from regentheory.readers.tables.table import Header, LayoutMismatch, RowBlock, Table

# The number of a column's values that are remembered, to be shown if no row matches.
_MOST_EXAMPLES = 10


def filtered(table: Table, where: Mapping[str | int, object] | None = None) -> Table:
    """Return the table without the rows that `where` rules out. By default `where` is the table's option."""
    for name, value in (table.options.where if where is None else where).items():
        table = _keeping(table, name, value)
    return table


def _keeping(table: Table, name: str | int, wanted: object) -> Table:
    """Apply one condition, which keeps the rows that have the value `wanted` in the column `name`."""
    is_heading = isinstance(name, str) and not name.isdigit()
    header = table.header(lambda row: row.find(name) is not None)
    if header is None:
        if table.options.shared:  # The column may belong to another table.
            return table
        headings = table.header(lambda row: sum(bool(cell) and not is_number(cell) for cell in row.cells))
        shown = listing(map(quoted, filter(None, headings.cells)), 12) if headings else "none"
        raise LayoutMismatch(
            f"{table.name}: {option('where')} names {quoted(name)}, but the headings are {shown}. Give one of those "
            "headings."
        )

    column = header.find(name)
    assert column is not None
    # Any row matches a position, so the row that was found is data unless it holds a known heading.
    has_known_heading = any(edge_role(cell) or log_role(cell) for cell in header.cells)
    if not is_heading and table.headings is None and not has_known_heading:
        header = Header(header.line - 1, [""] * len(header.cells))
    table.options.use(f"where {name}")

    blocks = partial(_matching_blocks, table, header, column, wanted)
    return replace(table, blocks=blocks, filtered=table.filtered | {column}, unfiltered=table.unfiltered or table)


def _matching_blocks(table: Table, header: Header, column: int, wanted: object) -> Iterator[RowBlock]:
    """Yield the rows that match, together with the titles, headings and notes, which the layout still needs."""
    dropped = 0
    kept = 0
    examples: dict[str, None] = {}
    for block in table.blocks():
        cells = block.column(column)
        values, codes = cells.coded()
        labels = [table.spelling.value(str(value)) if cells.written else as_label(value) for value in values]
        matches = _equal_labels(table, labels, wanted)[codes]
        is_below_header = block.lines > header.line
        is_blank = cells.blank()
        _refuse_unassigned_rows(table, block.take(np.flatnonzero(is_below_header & is_blank)), header.show(column))

        is_data = is_below_header & ~is_blank
        if len(examples) < _MOST_EXAMPLES:
            examples |= dict.fromkeys(str(values[code]).strip() for code in np.unique(codes[is_data])[:_MOST_EXAMPLES])
        dropped += int((is_data & ~matches).sum())
        kept += int((is_below_header & matches).sum())
        yield block.take(np.flatnonzero(~is_data | matches))

    if not kept:
        raise InputError(
            f"{table.name}: no row has {quoted(wanted)} in the column {header.show(column)}, which holds "
            f"{listing(map(quoted, examples))}. Correct {option('where')}."
        )
    table.account.filter_counts[header.name(column)] = kept, kept + dropped
    table.account.leave_out(f"{counted(dropped, 'row')} where {header.name(column)} is not {wanted}", quietly=True)


def _equal_labels(table: Table, labels: list[Label], wanted: object) -> Array:
    """Return which labels equal the wanted one, with a notice for any that differs from it only slightly."""
    position = States(labels).find(wanted)
    if position is None:
        return np.zeros(len(labels), dtype=bool)
    match = labels[position]
    for label in labels:
        if label != match and loose_spelling(label) == loose_spelling(match):
            table.account.note(
                f"{option('where')} leaves out {quoted(label)}, which differs only in its spelling from "
                f"{quoted(match)}. If they mean the same, spell them alike."
            )
    return np.array([label == match for label in labels], dtype=bool)


def _refuse_unassigned_rows(table: Table, rows: RowBlock, column_name: str) -> None:
    """Refuse data among rows whose cell in the filtered column is empty. A row of one cell is only a note."""
    for line, cells in zip(rows.lines, rows.texts(), strict=True):
        if sum(bool(cell.strip()) for cell in cells) > 1:
            raise table.fault(
                line,
                f"the column {column_name} is empty, so {option('where')} cannot tell whether the row belongs. "
                "Fill it in on every row.",
            )
