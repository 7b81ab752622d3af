"""Opening a file as a table, and choosing the sheet of a workbook that has the wanted layout."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from regentheory.errors import listing, noun_for, option, quoted
from regentheory.readers.account import Account
from regentheory.readers.contents import fault
from regentheory.readers.tables.cells import Spelling
from regentheory.readers.tables.delimited import printed_table, text_table
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.frames import parquet_table
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import LayoutMismatch, RowBlock, Table
from regentheory.readers.tables.workbook import Workbook

# The file formats that hold tables.
TABLE_FORMS = ("text", "xlsx", "parquet")
# A sheet's rows are passed on in blocks of about this many cells.
_BLOCK_CELLS = 100_000

Layout = TypeVar("Layout")


@contextmanager
def laid_out(
    path: Path, form: str, options: TableOptions, layout: Callable[[Table], Layout], printed: bool = False
) -> Iterator[Layout]:
    """Open a file in one of the `TABLE_FORMS`, and yield what the function `layout` finds in it.

    `layout` raises `LayoutMismatch` if a table does not fit. If `printed` is set, a text file may also be a matrix
    that was copied from another program.
    """
    if form == "parquet":
        yield layout(filtered(parquet_table(path, options)))
    elif form == "text":
        table = printed_table(path, options) if printed else None
        yield layout(filtered(table or text_table(path, options)))
    else:
        with ExitStack() as stack:
            yield _fitting_sheet(Workbook(path, stack), options, layout)


def _fitting_sheet(book: Workbook, options: TableOptions, layout: Callable[[Table], Layout]) -> Layout:
    """Try `layout` on each sheet, and return its result for the only sheet that fits."""
    options.use("sheet", "decimal")
    tables = {title: _sheet_table(book, title, options) for title in book.titles(options.sheet)}
    tables = {title: table for title, table in tables.items() if table.head}
    if not tables:
        raise fault(book.path, None, "the sheet is empty.")

    fitting = {}
    misfits = []
    for title, table in tables.items():
        try:
            fitting[title] = layout(filtered(table))
        except LayoutMismatch as misfit:
            misfits.append(str(misfit))
    if len(fitting) > 1:
        sheets = listing(map(quoted, fitting))
        raise fault(
            book.path,
            None,
            f"the sheets {sheets} could each be the one to read. Choose one with {option(options.sheet_option)}.",
        )
    if not fitting:
        raise LayoutMismatch(" ".join(misfits[:3]))

    ((chosen, result),) = fitting.items()
    if others := [title for title in book.all_titles if title != chosen]:
        what = f"the {noun_for(len(others), 'sheet')} {listing(map(quoted, others))}"
        advice = f"To read another sheet, name it with {option(options.sheet_option)}."
        tables[chosen].account.leave_out(what, advice, quietly=not misfits)
    return result


def _sheet_table(book: Workbook, title: str, options: TableOptions) -> Table:
    account = Account(f"{book.path}, sheet {quoted(title)}")
    spelling = Spelling(options.decimal, as_text=options.labels == "text")
    return Table(account, partial(_sheet_blocks, book, title, options.decimal), options, spelling, unit="row")


def _sheet_blocks(book: Workbook, title: str, decimal: str | None) -> Iterator[RowBlock]:
    lines = []
    rows = []
    cell_count = 0
    for line, row in book.rows(title, decimal):
        lines.append(line)
        rows.append(row)
        cell_count += len(row)
        if cell_count > _BLOCK_CELLS:
            yield RowBlock(np.array(lines), rows)
            lines = []
            rows = []
            cell_count = 0
    if rows:
        yield RowBlock(np.array(lines), rows)
