"""A whole table in memory, for layouts that cannot be read row by row."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress, count

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, tidy
from regentheory.errors import InputError
from regentheory.readers.tables.cells import DASHES, is_number
from regentheory.readers.tables.labels import Labels, kept_apart
from regentheory.readers.tables.table import Header, LayoutMismatch, Table

# The most cells in a table that is held as a grid.
MOST_CELLS = 25_000_000


class Grid:
    """A table's cells as integer codes of their distinct texts.

    The text of a cell is `texts[codes[row, column]]`, and code 0 is the empty cell. Row k stands on line `lines[k]` of
    the file, where it has `lengths[k]` cells. `filled` marks the cells that are not empty, and `rows` lists the rows
    that have any.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        code_of_text = defaultdict(count(1).__next__, {"": 0})  # Each new text gets the next code.
        lines = []
        lengths = []
        cells = []
        height = 0
        width = 0
        # A frame keeps its headings apart, so they are put back as a first row.
        headings = [] if table.headings is None else [(np.zeros(1, dtype=int), [table.headings])]
        for numbers, rows in chain(headings, ((block.lines, block.texts()) for block in table.blocks())):
            # A line of nothing but spaces has size 0, and is dropped.
            sizes = np.array([len(row) if len(row) != 1 or row[0].strip() else 0 for row in rows], dtype=int)
            height += int(np.count_nonzero(sizes))
            width = max(width, int(sizes.max(initial=0)))
            if height * width > MOST_CELLS:
                raise InputError(
                    f"{table.name}: a matrix may have at most {MOST_CELLS:,} cells. Save the model as an edge list or "
                    "an .npz file."
                )
            texts = map(tidy, chain.from_iterable(compress(rows, sizes)))
            cells.append(np.fromiter(map(code_of_text.__getitem__, texts), np.int32))
            lines.append(numbers[sizes > 0])
            lengths.append(sizes[sizes > 0])
        if not height:
            raise LayoutMismatch(f"{table.name}: the table is empty.")

        self.texts = list(code_of_text)
        self.lines = np.concatenate(lines)
        self.lengths = np.concatenate(lengths)
        self.codes = np.zeros((height, width), dtype=np.int32)
        self.codes[np.arange(width) < self.lengths[:, None]] = np.concatenate(cells)
        # A column that the option `where` has used is not part of the matrix.
        self.codes[:, sorted(table.filtered)] = 0
        self.filled = self.codes != 0
        self.rows = np.flatnonzero(self.filled.any(axis=1))
        self._zero_codes = [code_of_text[text] for text in ("", "0", *DASHES) if text in code_of_text]

    def cells(self, rows: Array | int, columns: Array | int | slice = slice(None)) -> list[str]:
        """Return the texts along a row or a column."""
        return [self.texts[code] for code in self.codes[rows, columns].tolist()]

    def columns(self, rows: Array) -> Array:
        """Return the columns in which any of these rows has a filled cell."""
        return np.flatnonzero(self.filled[rows].any(axis=0))

    def is_title(self, row: int) -> bool:
        """Return whether a row could be a title or a note, because it begins with a word and has at most one number.

        If spaces separate the cells, the words of a title are cells too, and any number of them may be numbers.
        """
        cells = [cell for cell in self.cells(row) if cell]
        return not is_number(cells[0]) and (self.table.separator == " " or sum(map(is_number, cells)) <= 1)

    def labels(self, cells: Sequence[str], rows: Array | int) -> list[Label]:
        """Return distinct labels for cells that come from these rows, or all from this one row."""
        lines = np.broadcast_to(self.lines[rows], len(cells))
        labels = [Labels(self.table).of_cells([cell], np.zeros(1), lines[k:], True)[0] for k, cell in enumerate(cells)]
        return kept_apart(self.table, cells, labels)

    def leave_out_all_but(self, rows: Array) -> None:
        """Give notices for the titles above these rows and for the notes below them."""
        for what, others in (("the title", self.rows < rows[0]), ("the note", self.rows > rows[-1])):
            self.table.leave_out_rows([Header(self.lines[row], self.cells(row)) for row in self.rows[others]], what)

    def entries(self, rows: Array, columns: Array, exact: bool) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values of a submatrix's entries, without empty cells, zeros and dashes.

        The rows and columns are counted from 0 within the submatrix.
        """
        submatrix = self.codes[np.ix_(rows, columns)]
        i, j = np.nonzero(~np.isin(submatrix, self._zero_codes))
        used, codes = np.unique(submatrix[i, j], return_inverse=True)

        def place(k: int) -> str:
            entry = np.argmax(codes == k)
            return f"{self.table.place(self.lines[rows[i[entry]]])}, column {columns[j[entry]] + 1}"

        texts = [self.texts[code] for code in used.tolist()]
        return i, j, self.table.spelling.numbers(texts, place, exact=exact, formulas=True)[codes]
