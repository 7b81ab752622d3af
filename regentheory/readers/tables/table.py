"""A table as batches of rows, whatever it came from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from regentheory.chains.numbers import Array
from regentheory.chains.states import tidy
from regentheory.errors import InputError, listing, quoted
from regentheory.readers.account import Account
from regentheory.readers.tables.cells import Spelling, is_number
from regentheory.readers.tables.columns import Column, TextColumn
from regentheory.readers.tables.headings import key
from regentheory.readers.tables.options import TableOptions

MOST_TITLE_ROWS = 100
HEAD_ROWS = 3 * MOST_TITLE_ROWS


class Misshapen(InputError):
    """The table is not laid out as what was asked for, so another sheet may be the one."""


@dataclass(frozen=True)
class Batch:
    """Cells by `rows`, which may differ in length, or else by `columns`. Row k stands on line `lines[k]`."""

    lines: Array
    rows: list[list[str]] | None = None
    columns: Sequence[Column] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, kept: Array | slice) -> "Batch":
        """Some of the rows."""
        if self.rows is None:
            return Batch(self.lines[kept], None, [column.take(kept) for column in self.columns])
        rows = self.rows[kept] if isinstance(kept, slice) else [self.rows[k] for k in kept.tolist()]
        return Batch(self.lines[kept], rows)

    def column(self, position: int) -> Column:
        """One column, which is empty where a row is too short."""
        if self.rows is not None:
            return TextColumn([row[position] if position < len(row) else "" for row in self.rows])
        return self.columns[position] if position < len(self.columns) else TextColumn([""] * len(self))

    def texts(self) -> list[list[str]]:
        """The rows as text."""
        if self.rows is not None:
            return self.rows
        return [list(row) for row in zip(*(column.texts() for column in self.columns), strict=True)]


class Header(NamedTuple):
    """The headings, which may be empty, and the last line before the rows. A column is known by its position."""

    line: int
    cells: list[str]

    def find(self, name: str | int) -> int | None:
        """The column with this heading, or at this position from 1."""
        if isinstance(name, str):
            for same in (tidy, str.casefold, key):
                found = [k for k, cell in enumerate(self.cells) if same(cell) and same(cell) == same(name)]
                if len(found) == 1:
                    return found[0]
            if not (name.isascii() and name.strip().isdigit() and len(name) < 10):
                return None
        return int(name) - 1 if 1 <= int(name) <= len(self.cells) else None

    def show(self, *columns: int) -> str:
        """Columns for a message."""
        return listing(quoted(self.cells[k]) if self.cells[k] else f"number {k + 1}" for k in columns)

    def name(self, *columns: int) -> str:
        """Columns as the option `columns` takes them."""
        return "+".join(self.cells[k] or str(k + 1) for k in columns)


@dataclass
class Table:
    """`batches` goes over the rows afresh at each call. Lines with nothing on them are not among the rows."""

    account: Account
    batches: Callable[[], Iterator[Batch]]
    options: TableOptions
    spelling: Spelling
    separator: str | None = None  # None unless it is text in several columns
    comment: list[str] = field(default_factory=list)  # the last comment above the rows, cut into cells
    unit: str = "line"
    headings: list[str] | None = None  # of a frame, which keeps them apart from its rows
    filtered: set[int] = field(default_factory=set)  # the columns that `where` has used
    unfiltered: "Table | None" = None  # the same table before that
    derived: bool = False  # whether its columns were made by a reader, and not by the user

    @property
    def name(self) -> str:
        """The table, for a message."""
        return self.account.source

    @cached_property
    def head(self) -> list[Header]:
        """The first rows that hold anything, by which the layout is told."""
        rows: list[Header] = []
        for batch in self.batches():
            for start in range(0, len(batch), HEAD_ROWS):
                part = batch.take(slice(start, start + HEAD_ROWS))
                pairs = zip(part.lines.tolist(), part.texts(), strict=True)
                rows += [Header(line, [*map(tidy, row)]) for line, row in pairs if "".join(row).strip()]
                if len(rows) >= HEAD_ROWS:
                    return rows
        return rows

    def header(self, score: Callable[[Header], int]) -> Header | None:
        """Of the rows near the top, the first with the best score above 0. A comment counts only if it is better."""
        if self.headings is not None:
            rows = [Header(0, self.headings)]
        else:
            rows = [*self.head[:MOST_TITLE_ROWS], Header(0, [*map(tidy, self.comment)])]
        best = max(rows, key=score)
        return best if score(best) > 0 else None

    def positional_header(self) -> Header:
        """For columns that are named by position: the first row if it holds no number, and else empty headings."""
        if self.headings is not None:
            return Header(0, self.headings)
        top = self.head[0]
        is_data = any(is_number(cell) or cell[:1].isdigit() for cell in top.cells)
        return Header(top.line - 1, [""] * len(top.cells)) if is_data else top

    def place(self, line: object) -> str:
        """A line, for a message."""
        return f"{self.name}, {self.unit} {line}"

    def places(self, lines: Array) -> Callable[[int], str]:
        """A function that names the k-th of these lines."""
        return lambda k: self.place(lines[k])

    def fault(self, line: object, message: str) -> InputError:
        """An error at a line."""
        return InputError(f"{self.place(line)}: {message}")

    def leave_out_rows(self, rows: Sequence[Header], what: str) -> None:
        """Name some rows that are not used, such as titles."""
        if rows:
            texts = listing((quoted(" ".join(filter(None, row.cells)), 40) for row in rows), 3)
            self.account.leave_out(f"{what} on {self.unit} {listing((row.line for row in rows), 3)} ({texts})")
