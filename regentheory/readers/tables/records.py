"""Reading rows under headings, so that every column is used, reported as left out, or refused.

Edge lists, reward files and logs all use `Records`. The reader of each layout proposes roles for the columns, and
judges whether any other column could change the answer. `Records.close` then leaves out or refuses those others.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regentheory.chains.states import tidy
from regentheory.errors import InputError, counted, listing, noun_for, option, quoted
from regentheory.readers.tables.cells import UNCOMPUTED, are_units, is_total
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.headings import ROW_NUMBERS, key
from regentheory.readers.tables.options import IGNORE, TableOptions
from regentheory.readers.tables.table import MOST_TITLE_ROWS, Header, LayoutMismatch, RowBlock, Table

# The most rows in the sample from which the roles of the columns are judged.
SAMPLE_ROWS = 4_000
# The sample of a wide table has fewer rows, so that it holds about this many cells.
SAMPLE_CELLS = 200_000


class PossibleMeaning(NamedTuple):
    """The reason why an unused column could change the answer.

    `meaning` completes the sentence "The column may ...", and `remedy` says what the user should do in that case.
    """

    meaning: str
    remedy: str


def named_columns(header: Header, names: Sequence[str | int]) -> list[int] | None:
    """Return the columns that the user named for one role, or None if the header lacks any of them.

    The name a+b means two columns, unless it is itself a heading.
    """
    found: list[int | None] = []
    for name in names:
        whole = header.find(name)
        found += [whole] if whole is not None else [header.find(part.strip()) for part in str(name).split("+")]
    return None if None in found else [column for column in found if column is not None]


def named_headings(header: Header, options: TableOptions, roles: Iterable[str]) -> int:
    """Count the roles for which the user named a heading, rather than a position, that this row has."""
    given = [options.columns[role] for role in roles if options.columns.get(role)]
    worded = [names for names in given if not all(str(name).replace("+", "").isdigit() for name in names)]
    return sum(named_columns(header, names) is not None for names in worded)


class Records:
    """The rows under a header, and the roles of their columns.

    `roles` maps each role to its columns. At first it holds only those that the user named, which are listed in
    `explicit`.
    """

    def __init__(self, table: Table, header: Header, roles: Iterable[str]) -> None:
        self.table = table
        self.account = table.account
        self.roles: dict[str, list[int]] = {}
        self._sample_lines: list[int] = []
        for role in () if table.derived else roles:
            names = table.options.columns.get(role)
            # A position refers only to the first of several tables that share the options.
            is_used_position = f"columns {role}" in table.options.used and all(
                str(name).isdigit() for name in names or ()
            )
            if names is None or (is_used_position and table.options.shared):
                continue
            if (columns := named_columns(header, names)) is not None:
                self.roles[role] = columns
            elif not table.options.shared:
                raise LayoutMismatch(
                    f"{table.name}: {option('columns')} names {listing(map(quoted, names))} as the {role}, but the "
                    f"columns are {header.show(*range(len(header.cells)))}. Give one of those headings, or the "
                    "column's position, counting from 1."
                )
        self.explicit = set(self.roles)
        self.header = header

    def free(self) -> list[int]:
        """Return the columns that have no role yet."""
        taken = {column for columns in self.roles.values() for column in columns} | self.table.filtered
        return [column for column in range(self._width) if column not in taken]

    @cached_property
    def _width(self) -> int:
        """The number of columns up to the last heading, or of all the columns if there are no headings."""
        cells = self.header.cells
        if self.table.headings is not None or not any(cells):
            return len(cells)
        named = [column for columns in self.roles.values() for column in columns]
        return max([k for k, cell in enumerate(cells) if cell] + named) + 1

    def propose(self, role: str, fits: Callable[[str], bool]) -> None:
        """Give a role to the free column whose heading fits, unless the role has a column already."""
        if role not in self.roles:
            self.choose(role, [k for k in self.free() if fits(self.header.cells[k])])

    def choose(self, role: str, found: list[int]) -> None:
        """Give a role to the column that was found for it, if any. Refuse the table if several were found."""
        if len(found) > 1:
            first, second = map(self.header.name, found[:2])
            example = first if first != second else found[0] + 1
            raise InputError(
                f"{self.table.name}: the columns {self.header.show(*found)} could each be the {role}. Say which one "
                f"it is, as in {option('columns', {role: example})}, or delete the others."
            )
        if found:
            self.roles[role] = found

    def only(self, role: str) -> int:
        """Return the column of a role that must have exactly one."""
        if len(self.roles[role]) != 1:
            raise InputError(f"{self.table.name}: {option('columns')} must name one column as the {role}.")
        return self.roles[role][0]

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first cells of each column, as trimmed text."""
        wanted = min(SAMPLE_ROWS, max(10, SAMPLE_CELLS // self._width))
        rows = list[list[str]]()
        for block in self._body(quietly=True, wanted=wanted):
            part = block.take(slice(wanted - len(rows)))
            rows += part.texts()
            self._sample_lines += part.lines.tolist()
            if len(rows) >= wanted:
                break
        return [[tidy(row[k]) if k < len(row) else "" for row in rows] for k in range(self._width)]

    def sample_block(self) -> RowBlock:
        """Return the cells of the sample as a block of rows."""
        columns = [*map(TextColumn, self.sample)]
        return RowBlock(np.array(self._sample_lines), None, columns)

    def enter_roles(self) -> None:
        """Record the roles and any titles. The caller must still deal with the columns that have no role."""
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

    def close(self, doubts: Callable[[int], PossibleMeaning | None]) -> None:
        """Record the roles, and leave out or refuse each column that has none.

        `doubts(column)` returns the reason why that column could change the answer, or None if it could not. Such a
        column is refused unless the user gives it the role `ignore`. Naming the other columns says nothing about it.
        """
        self.enter_roles()
        if self.table.derived:
            return
        header = self.header
        ignored = self._ignored_columns()
        unused = []
        for column in self.free():
            cells = self.sample[column]
            if UNCOMPUTED in cells and not self.explicit:
                doubt: PossibleMeaning | None = PossibleMeaning(
                    "hold formulas with no saved value", "recalculate the workbook and save it"
                )
            else:
                doubt = doubts(column)
            if doubt is not None and column not in ignored:
                raise self._refusal(column, doubt)
            if key(header.cells[column]) in ROW_NUMBERS and self._counts_rows(column):
                self.account.leave_out(f"the row numbers in column {column + 1}", quietly=True)
            elif header.cells[column] or any(cells):
                unused.append(column)
        if unused:
            self.account.leave_out(f"the {noun_for(len(unused), 'column')} {header.show(*unused)}")

    def _counts_rows(self, column: int) -> bool:
        """Return whether a column holds 0, 1, 2, ... or 1, 2, 3, ... all through the table."""
        if self.sample[column][:1] not in (["0"], ["1"]):
            return False
        expected = int(self.sample[column][0])
        for block in self._body(quietly=True):
            numbers = TextColumn([*map(tidy, block.column(column).texts())]).whole_numbers()
            if numbers is None or not np.array_equal(numbers, expected + np.arange(len(block))):
                return False
            expected += len(block)
        return True

    def _ignored_columns(self) -> list[int]:
        """Return the columns that the user has chosen to leave out, with the role `ignore`."""
        columns = named_columns(self.header, self.table.options.columns.get(IGNORE, ()))
        if not columns or not set(columns) <= set(self.free()):
            return []  # The option stays unused, so it is refused unless it belongs to another table.
        self.table.options.use(f"columns {IGNORE}")
        return columns

    def _refusal(self, column: int, doubt: PossibleMeaning) -> InputError:
        """Return the error for a column that could change the answer."""
        ignore = option("columns", {IGNORE: self.header.name(column)})
        return InputError(
            f"{self.table.name}: the column {self.header.show(column)} may {doubt.meaning}, which would change the "
            f"answer. In that case, {doubt.remedy}. To leave the column out, give {ignore}."
        )

    def blocks(self) -> Iterator[RowBlock]:
        """Yield the rows under the headings, without empty rows, units, totals and notes. No block is empty."""
        empty = True
        for block in self._body():
            empty = False
            yield block
        if empty:
            raise InputError(
                f"{self.table.name}: there is no row under the headings. Check that the whole table was saved."
            )

    def _body(self, quietly: bool = False, wanted: int | None = None) -> Iterator[RowBlock]:
        """Yield the rows of data. If only the first rows are `wanted`, the rest of the file may not be read."""
        blocks = self._nonempty_blocks()
        first = next(blocks, None)
        if first is None:
            return
        first = self._without_units(first)
        if wanted is not None and len(first) > wanted + MOST_TITLE_ROWS:  # The wanted rows are clear of any footer.
            yield first
            return

        # A block is held back until it is known not to be the last, since the last may end in a footer.
        held = [first]
        for block in blocks:
            held.append(block)
            footer_may_span_blocks = len(block) <= MOST_TITLE_ROWS and self.table.separator
            while len(held) > (2 if footer_may_span_blocks else 1):
                if len(ready := held.pop(0)):
                    yield ready

        last = held[-1]
        if len(held) == 2:
            last = RowBlock(np.append(held[0].lines, last.lines), held[0].texts() + last.texts())
        if not self.table.derived and self._width > 1:
            last = self._without_footer(last, quietly)
        if len(last):
            yield last

    def _nonempty_blocks(self) -> Iterator[RowBlock]:
        """Yield the rows below the header that are not empty."""
        for block in self.table.blocks():
            first_below = np.searchsorted(block.lines, self.header.line, "right")
            below = block.take(slice(first_below, None))
            if len(below) and len(filled := self._without_empty_rows(below)):
                yield filled

    def _without_units(self, block: RowBlock) -> RowBlock:
        """Drop the first row if it only gives the units of the columns."""
        if self._width > 1 and self.table.headings is None and are_units(block.take(slice(1)).texts()[0]):
            self.account.leave_out(f"the units on {self.table.unit} {block.lines[0]}", quietly=True)
            return block.take(slice(1, None))
        return block

    def _without_empty_rows(self, block: RowBlock) -> RowBlock:
        """Drop the rows whose cells are all empty, and refuse a row that does not fit the headings.

        Nothing is dropped from a frame or from a single column, where an empty cell is a missing value.
        """
        width = self._width
        if self.table.headings is not None:
            return block

        # A block that is held by columns is checked in bulk, unless it has a bad row that must be found.
        if block.rows is None and len(block.columns) >= width:
            inside = block.columns[:width]
            beyond = block.columns[width:]
            if all(column.blank().all() for column in beyond):
                is_empty = np.full(len(block), width > 1)
                for column in inside:
                    if is_empty.any():
                        is_empty &= column.blank()
                return block.take(np.flatnonzero(~is_empty)) if is_empty.any() else block

        rows = block.texts()
        kept = []
        for k, row in enumerate(rows):
            if width > 1 and not "".join(row).strip():
                continue
            if "".join(row[width:]).strip() or (self.table.separator == " " and len(row) < width):
                raise self.table.fault(
                    block.lines[k],
                    f"the row has {counted(len(row), 'cell')} under {counted(width, 'heading')}. Give each column a "
                    "heading, and put quotes around any cell that holds the separator. If the cells were split "
                    f"wrongly, give {option('separator')} and {option('decimal')}.",
                )
            kept.append(k)
        return block.take(np.array(kept, dtype=int))

    def _without_footer(self, block: RowBlock, quietly: bool) -> RowBlock:
        """Drop the totals and notes from the end of the last block."""
        end = len(block)
        while end > max(1, len(block) - MOST_TITLE_ROWS):
            cells = [*map(tidy, block.take(slice(end - 1, end)).texts()[0])]
            filled = [cell for cell in cells if cell]
            first_cell = filled[0] if filled else ""
            is_note = len(filled) == 1 and sum(word[:1].isalpha() for word in first_cell.split()) > 1
            if not (is_total(first_cell) or is_note):
                break
            # A text that also occurs in an earlier row is data, such as a state that is called Total.
            earlier = block.take(slice(end - 1))
            if any(first_cell in map(tidy, _distinct_texts(earlier, column)) for column in range(self._width)):
                break
            if not quietly:
                row = Header(int(block.lines[end - 1]), cells)
                self.table.leave_out_rows([row], "the totals" if is_total(first_cell) else "the note")
            end -= 1
        return block.take(slice(end))


def _distinct_texts(block: RowBlock, column: int) -> list[str]:
    cells = block.column(column)
    return cells.take(np.unique(cells.coded()[1], return_index=True)[1]).texts()
