"""The option `where`: keep only the rows that have a given value in a column."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from regentheory.chains.states import States, as_label
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.tables.cells import is_number
from regentheory.readers.tables.headings import edge_role, log_role
from regentheory.readers.tables.table import Batch, Header, Misshapen, Table


def filtered(table: Table, where: Mapping[str | int, object] | None = None) -> Table:
    """The table without the rows that `where` rules out, which by default is the option of that name."""
    for name, value in (table.options.where if where is None else where).items():
        table = _keeping(table, name, value)
    return table


def _loosely(label: object) -> str:
    return unicodedata.normalize("NFKC", str(label)).casefold().rstrip(".")


def _keeping(table: Table, name: str | int, wanted: object) -> Table:
    by_heading = table.header(lambda row: isinstance(name, str) and not name.isdigit() and row.find(name) is not None)
    header = by_heading or table.header(lambda row: row.find(name) is not None)
    if header is None:
        if table.options.shared:
            return table
        headings = table.header(lambda row: sum(bool(cell) and not is_number(cell) for cell in row.cells))
        shown = listing(map(quoted, filter(None, headings.cells)), 12) if headings else "none"
        raise Misshapen(f"{table.name}: {option('where')} names {quoted(name)}, but the headings are {shown}.")
    column = header.find(name)
    assert column is not None
    if not by_heading and table.headings is None and not any(edge_role(c) or log_role(c) for c in header.cells):
        header = Header(header.line - 1, [""] * len(header.cells))
    table.options.use(f"where {name}")

    def batches() -> Iterator[Batch]:
        dropped = 0
        kept = 0
        seen = dict[str, None]()
        for batch in table.batches():
            cells = batch.column(column)
            values, codes = cells.coded()
            labels = [table.spelling.value(str(value)) if cells.written else as_label(value) for value in values]
            found = States(labels).find(wanted)
            matches = np.array([found is not None and label == labels[found] for label in labels], dtype=bool)[codes]
            for label in labels:
                if found is not None and label != labels[found] and _loosely(label) == _loosely(labels[found]):
                    table.account.note(f"{option('where')} leaves out {quoted(label)}, which is spelt otherwise.")
            below = batch.lines > header.line
            blank = cells.blank()
            for row in np.flatnonzero(below & blank).tolist():
                if sum(bool(cell.strip()) for cell in batch.take(slice(row, row + 1)).texts()[0]) > 1:
                    raise table.fault(
                        batch.lines[row], f"the column {header.show(column)} is empty, so {option('where')} cannot "
                        "tell whether the row belongs. Fill it in on every row."
                    )  # fmt: skip
            if len(seen) < 10:
                seen |= dict.fromkeys(str(values[code]).strip() for code in np.unique(codes[below & ~blank])[:10])
            dropped = dropped + int((below & ~blank & ~matches).sum())
            kept = kept + int((below & matches).sum())
            yield batch.take(np.flatnonzero(~below | blank | matches))
        if not kept:
            raise InputError(
                f"{table.name}: no row has {quoted(wanted)} in the column {header.show(column)}, which holds "
                f"{listing(map(quoted, seen))}. Correct {option('where')}."
            )
        table.account.leave_out(f"{dropped:,} row(s) where {header.name(column)} is not {wanted}", quietly=True)

    return replace(table, batches=batches, filtered=table.filtered | {column}, unfiltered=table.unfiltered or table)
