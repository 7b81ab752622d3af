"""A table as a stream of blocks of rows, which is the same for every kind of source."""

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

# The most rows of titles above a table, and of notes below it.
MOST_TITLE_ROWS = 100
# The number of rows at the top from which a table's layout is detected.
HEAD_ROWS = 3 * MOST_TITLE_ROWS


class LayoutMismatch(InputError):
    """The table does not have the layout that was asked for. Another sheet or another layout may still fit."""


@dataclass(frozen=True)
class RowBlock:
    """Consecutive rows of a table. Row k stands on line `lines[k]` of its file.

    The cells are held either as `rows` of text, which may differ in length, or as `columns`.
    """

    lines: Array
    rows: list[list[str]] | None = None
    columns: Sequence[Column] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, kept: Array | slice) -> "RowBlock":
        """Return the rows at these positions."""
        if self.rows is None:
            return RowBlock(self.lines[kept], None, [column.take(kept) for column in self.columns])
        rows = self.rows[kept] if isinstance(kept, slice) else [self.rows[k] for k in kept.tolist()]
        return RowBlock(self.lines[kept], rows)

    def column(self, position: int) -> Column:
        """Return one column. Its cell is empty in a row that is too short to reach it."""
        if self.rows is not None:
            return TextColumn([row[position] if position < len(row) else "" for row in self.rows])
        return self.columns[position] if position < len(self.columns) else TextColumn([""] * len(self))

    def texts(self) -> list[list[str]]:
        """Return each row as a list of texts."""
        if self.rows is not None:
            return self.rows
        return [list(row) for row in zip(*(column.texts() for column in self.columns), strict=True)]


class Header(NamedTuple):
    """A row that may hold the headings, with the number of its line. The data begin after that line.

    A table without headings has a header of empty cells.
    """

    line: int
    cells: list[str]

    def find(self, name: str | int) -> int | None:
        """Return the index of the column that has this heading, or that is at this position counted from 1."""
        if isinstance(name, str):
            # The comparisons grow looser, and the first that singles out one column decides.
            for normalise in (tidy, str.casefold, key):
                wanted = normalise(name)
                found = [k for k, cell in enumerate(self.cells) if normalise(cell) == wanted]
                if wanted and len(found) == 1:
                    return found[0]
            is_position = name.isascii() and name.strip().isdigit() and len(name) < 10
            if not is_position:
                return None
        position = int(name)
        return position - 1 if 1 <= position <= len(self.cells) else None

    def show(self, *columns: int) -> str:
        """Name these columns for a message."""
        return listing(quoted(self.cells[k]) if self.cells[k] else f"number {k + 1}" for k in columns)

    def name(self, *columns: int) -> str:
        """Name these columns in the form that the option `columns` takes."""
        return "+".join(self.cells[k] or str(k + 1) for k in columns)


@dataclass
class Table:
    """A source of rows, with the options for reading it and the record of how it was read.

    Each call of `blocks` goes through the rows from the beginning. Empty lines are not rows.
    """

    account: Account
    blocks: Callable[[], Iterator[RowBlock]]
    options: TableOptions
    spelling: Spelling
    # The character between cells. It is None unless the table is text in several columns.
    separator: str | None = None
    # The cells of the last comment above the rows, which may be the headings.
    comment: list[str] = field(default_factory=list)
    # What messages call a row: "line" in a text file, and "row" elsewhere.
    unit: str = "line"
    # The headings of a frame, which keeps them apart from its rows.
    headings: list[str] | None = None
    # The columns that the option `where` has used, and the table as it was before that.
    filtered: set[int] = field(default_factory=set)
    unfiltered: "Table | None" = None
    # Whether a reader made the columns, in which case the user's options do not refer to them.
    derived: bool = False
    # If a reader has numbered the runs of a log, this holds the name that the user gave to each number.
    run_names: dict[object, object] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The table's name in messages."""
        return self.account.source

    @cached_property
    def head(self) -> list[Header]:
        """The first rows that are not blank, from which the layout is detected."""
        rows: list[Header] = []
        for block in self.blocks():
            for start in range(0, len(block), HEAD_ROWS):
                part = block.take(slice(start, start + HEAD_ROWS))
                pairs = zip(part.lines.tolist(), part.texts(), strict=True)
                rows += [Header(line, [*map(tidy, row)]) for line, row in pairs if "".join(row).strip()]
                if len(rows) >= HEAD_ROWS:
                    return rows
        return rows

    def header(self, score: Callable[[Header], int]) -> Header | None:
        """Return the first of the top rows that has the highest score, or None if none scores above 0.

        The comment above the rows is tried last, so it is chosen only if it scores higher than every row.
        """
        if self.headings is not None:
            rows = [Header(0, self.headings)]
        else:
            rows = [*self.head[:MOST_TITLE_ROWS], Header(0, [*map(tidy, self.comment)])]
        best = max(rows, key=score)
        return best if score(best) > 0 else None

    def positional_header(self) -> Header:
        """Return the header for columns that the user names by position.

        This is the first row if it holds no number. Otherwise the table has no headings.
        """
        if self.headings is not None:
            return Header(0, self.headings)
        top = self.head[0]
        is_data = any(is_number(cell) or cell[:1].isdigit() for cell in top.cells)
        return Header(top.line - 1, [""] * len(top.cells)) if is_data else top

    def place(self, line: object) -> str:
        """Name a line for a message."""
        return f"{self.name}, {self.unit} {line}"

    def places(self, lines: Array) -> Callable[[int], str]:
        """Return a function that names the k-th of these lines for a message."""
        return lambda k: self.place(lines[k])

    def fault(self, line: object, message: str) -> InputError:
        """Return an error that names the table and the line."""
        return InputError(f"{self.place(line)}: {message}")

    def leave_out_rows(self, rows: Sequence[Header], what: str) -> None:
        """Give a notice that these rows are not used. `what` describes them, as in "the title"."""
        if rows:
            texts = listing((quoted(" ".join(filter(None, row.cells)), 40) for row in rows), 3)
            self.account.leave_out(f"{what} on {self.unit} {listing((row.line for row in rows), 3)} ({texts})")
