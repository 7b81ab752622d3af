"""Rows under headings, and the rule for them: every column is used, or named as left out, or refused.

Edge lists, reward files and logs all come through `Records`. A layout proposes roles for the columns, and says
of each other column whether it could change the answer. Only `close` decides what becomes of those.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from regentheory.chains.states import tidy
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.tables.cells import UNCOMPUTED, are_units, is_total
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.headings import ROW_NUMBERS, key
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import MOST_TITLE_ROWS, Batch, Header, Misshapen, Table

SAMPLE_ROWS, SAMPLE_CELLS = 4_000, 200_000


class Doubt(NamedTuple):
    """What a column may mean, as in "tell runs apart", and how to say that it does."""

    meaning: str
    remedy: str


def named_columns(header: Header, names: Sequence[str | int]) -> list[int] | None:
    """The columns that the user named for one role, where a+b is two unless it is a heading itself."""
    found: list[int | None] = []
    for name in names:
        whole = header.find(name)
        found += [whole] if whole is not None else [header.find(part.strip()) for part in str(name).split("+")]
    return None if None in found else [column for column in found if column is not None]


def named_headings(header: Header, options: TableOptions, roles: Iterable[str]) -> int:
    """How many of these roles the user has named by a heading that this row has."""
    given = [options.columns[role] for role in roles if options.columns.get(role)]
    worded = [names for names in given if not all(str(name).replace("+", "").isdigit() for name in names)]
    return sum(named_columns(header, names) is not None for names in worded)


class Records:
    """`roles` holds the columns of each role: at first those that the user named, which are `explicit`."""

    def __init__(self, table: Table, header: Header, roles: Iterable[str]) -> None:
        self.table = table
        self.account = table.account
        self.roles: dict[str, list[int]] = {}
        self._sample_lines: list[int] = []
        self._expected: dict[int, tuple[str, Doubt]] = {}
        for role in () if table.derived else roles:
            names = table.options.columns.get(role)
            taken = f"columns {role}" in table.options.used and all(str(name).isdigit() for name in names or ())
            if names is None or (taken and table.options.shared):
                continue
            if (columns := named_columns(header, names)) is not None:
                self.roles[role] = columns
            elif not table.options.shared:
                raise Misshapen(
                    f"{table.name}: {option('columns')} names {listing(map(quoted, names))} as the {role}, but the "
                    f"columns are {header.show(*range(len(header.cells)))}. Give a heading, or a position from 1."
                )
        self.explicit = set(self.roles)
        self.header = header

    def free(self) -> list[int]:
        """The columns that have no role."""
        taken = {column for columns in self.roles.values() for column in columns} | self.table.filtered
        return [column for column in range(self._width) if column not in taken]

    @cached_property
    def _width(self) -> int:
        """Up to the last heading, or to the last column if there are none. Beyond it nothing may stand."""
        cells = self.header.cells
        if self.table.headings is not None or not any(cells):
            return len(cells)
        named = [column for columns in self.roles.values() for column in columns]
        return max([k for k, cell in enumerate(cells) if cell] + named) + 1

    def propose(self, role: str, fits: Callable[[str], bool]) -> None:
        """Give a role, unless it has been given, to the one free column whose heading fits."""
        if role not in self.roles:
            self.choose(role, [k for k in self.free() if fits(self.header.cells[k])])

    def choose(self, role: str, found: list[int]) -> None:
        """Give a role to the one column that was found for it, if any was."""
        if len(found) > 1:
            raise InputError(
                f"{self.table.name}: the columns {self.header.show(*found)} could each be the {role}. Say which, as in "
                f"{option('columns', {role: self.header.name(found[0])})}, or keep one."
            )
        if found:
            self.roles[role] = found

    def only(self, role: str) -> int:
        """The column of a role that takes just one."""
        if len(self.roles[role]) != 1:
            raise InputError(f"{self.table.name}: {option('columns')} must name one column as the {role}.")
        return self.roles[role][0]

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first cells of each column, as text."""
        wanted = min(SAMPLE_ROWS, max(10, SAMPLE_CELLS // self._width))
        rows = list[list[str]]()
        for batch in self._body(quietly=True, wanted=wanted):
            part = batch.take(slice(wanted - len(rows)))
            rows += part.texts()
            self._sample_lines += part.lines.tolist()
            if len(rows) >= wanted:
                break
        return [[tidy(row[k]) if k < len(row) else "" for row in rows] for k in range(self._width)]

    def sample_batch(self) -> Batch:
        """The same cells, as a batch."""
        columns = [*map(TextColumn, self.sample)]
        return Batch(np.array(self._sample_lines), None, columns)

    def expect_constant(self, column: int, doubt: Doubt) -> None:
        """A column that is constant in the sample is harmless only if it stays so."""
        self._expected[column] = self.sample[column][0], doubt

    def enter_roles(self) -> None:
        """Enter the roles and any titles in the account. The caller must still settle the columns with no role."""
        table = self.table
        header = self.header
        table.options.use(*(f"columns {role}" for role in self.explicit))
        if table.derived:
            return
        if any(header.cells):
            self.account.columns |= {role: header.name(*columns) for role, columns in self.roles.items() if columns}
        else:
            self.account.columns |= {role: f"column {header.name(*columns)}" for role, columns in self.roles.items()}
        if table.headings is None:
            above = header.line if any(header.cells) else header.line + 1
            table.leave_out_rows([row for row in table.head if row.line < above], "the title")

    def close(self, doubts: Callable[[int], Doubt | None]) -> None:
        """Enter the roles, and settle each column that has none."""
        self.enter_roles()
        if self.table.derived:
            return
        header = self.header
        unused = []
        for column in self.free():
            cells = self.sample[column]
            if UNCOMPUTED in cells:
                doubt: Doubt | None = Doubt("hold formulas with no saved value", "Recalculate the workbook and save it")
            else:
                doubt = doubts(column)
            if doubt is not None:
                self.doubt(column, doubt)
            elif key(header.cells[column]) in ROW_NUMBERS and all(cell.isdigit() for cell in cells):
                self.account.leave_out(f"the row numbers in column {column + 1}", quietly=True)
            elif header.cells[column] or any(cells):
                unused.append(column)
        if unused:
            self.account.leave_out(f"the column(s) {header.show(*unused)}")

    def doubt(self, column: int, doubt: Doubt) -> None:
        """A column that could change the answer is left out only if the user has said which columns count."""
        shown = self.header.show(column)
        if self.explicit:
            self.account.leave_out(f"the column {shown}", f"It may {doubt.meaning}. {doubt.remedy}, if so.")
            return
        role, columns = next(iter(self.roles.items()))
        raise InputError(
            f"{self.table.name}: the column {shown} may {doubt.meaning}, which would change the answer. "
            f"{doubt.remedy}; or name the columns that count, as in "
            f"{option('columns', {role: self.header.name(*columns)})}, to leave it out."
        )

    def batches(self) -> Iterator[Batch]:
        """The rows under the headings, without empty ones, units, totals and notes. No batch is empty."""
        empty = True
        for batch in self._body():
            for column, (value, doubt) in self._expected.items():
                if {tidy(text) for text in set(_distinct_texts(batch, column))} - {value, ""}:
                    self.doubt(column, doubt)
            empty = False
            yield batch
        if empty:
            raise InputError(f"{self.table.name}: there is no row under the headings.")

    def _body(self, quietly: bool = False, wanted: int | None = None) -> Iterator[Batch]:
        """If only the first rows are `wanted`, and no foot can be among them, nothing further is read."""
        below = (batch.take(slice(np.searchsorted(batch.lines, self.header.line, "right"), None))
                 for batch in self.table.batches())  # fmt: skip
        batches = filter(len, map(self._filled, filter(len, below)))
        batch = next(batches, None)
        if batch is not None and self._width > 1 and self.table.headings is None:
            first = batch.take(slice(1)).texts()[0]
            if are_units(first):
                self.account.leave_out(f"the units on {self.table.unit} {batch.lines[0]}", quietly=True)
                batch = batch.take(slice(1, None))
        if batch is not None and wanted is not None and len(batch) > wanted + MOST_TITLE_ROWS:
            yield batch
            return
        ahead: list[Batch] = []
        while batch is not None:
            ahead = ahead or [*islice(batches, 1)]
            if ahead and len(ahead[0]) <= MOST_TITLE_ROWS and self.table.separator:
                ahead += islice(batches, 1)
                if len(ahead) == 1:  # the foot may begin before so short a last batch
                    last = ahead.pop()
                    batch = Batch(np.append(batch.lines, last.lines), batch.texts() + last.texts())
            if not ahead and not self.table.derived and self._width > 1:
                batch = self._without_foot(batch, quietly)
            if len(batch):
                yield batch
            batch = ahead.pop(0) if ahead else None

    def _filled(self, batch: Batch) -> Batch:
        """In a single column an empty cell is a missing value, and so it is in a frame."""
        width = self._width
        if self.table.headings is not None:
            return batch
        if batch.rows is None and len(batch.columns) >= width:
            inside = batch.columns[:width]
            beyond = batch.columns[width:]
            if all(column.blank().all() for column in beyond):
                is_empty = np.full(len(batch), width > 1)
                for column in inside:
                    if is_empty.any():
                        is_empty &= column.blank()
                return batch.take(np.flatnonzero(~is_empty)) if is_empty.any() else batch
        rows = batch.texts()
        kept = []
        for k, row in enumerate(rows):
            if width > 1 and not "".join(row).strip():
                continue
            if "".join(row[width:]).strip() or (self.table.separator == " " and len(row) < width):
                raise self.table.fault(
                    batch.lines[k],
                    f"the row has {len(row)} cell(s) under {width} heading(s). Give each column a heading, quote "
                    f"cells that hold the separator, or name the {option('separator')} and {option('decimal')}.",
                )
            kept.append(k)
        return batch.take(np.array(kept, dtype=int))

    def _without_foot(self, batch: Batch, quietly: bool) -> Batch:
        """Totals and notes stand last, and open with words that no other row has there."""
        end = len(batch)
        while end > max(1, len(batch) - MOST_TITLE_ROWS):
            row = Header(int(batch.lines[end - 1]), [*map(tidy, batch.take(slice(end - 1, end)).texts()[0])])
            filled = [k for k, cell in enumerate(row.cells) if cell]
            word = row.cells[filled[0]] if filled else ""
            is_note = len(filled) == 1 and sum(part[:1].isalpha() for part in word.split()) > 1
            if not (is_total(word) or is_note) or any(
                word in map(tidy, _distinct_texts(batch.take(slice(end - 1)), k)) for k in range(self._width)
            ):
                break
            if not quietly:
                self.table.leave_out_rows([row], "the totals" if is_total(word) else "the note")
            end -= 1
        return batch.take(slice(end))


def _distinct_texts(batch: Batch, column: int) -> list[str]:
    cells = batch.column(column)
    return cells.take(np.unique(cells.coded()[1], return_index=True)[1]).texts()
