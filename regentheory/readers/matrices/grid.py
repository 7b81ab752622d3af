"""A whole table in memory, as codes of its distinct texts."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress, count

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, tidy
from regentheory.errors import InputError
from regentheory.readers.tables.cells import DASHES, is_number
from regentheory.readers.tables.labels import Labels, kept_apart
from regentheory.readers.tables.table import Header, Misshapen, Table

MOST_CELLS = 25_000_000


class Grid:
    """`codes[row, column]` indexes `texts`, where 0 is an empty cell. Lines with no cell at all are left out."""

    def __init__(self, table: Table) -> None:
        self.table = table
        known = defaultdict(count(1).__next__, {"": 0})
        lines = []
        lengths = []
        cells = []
        height = width = 0
        headings = [] if table.headings is None else [(np.zeros(1, dtype=int), [table.headings])]
        for numbers, rows in chain(headings, ((batch.lines, batch.texts()) for batch in table.batches())):
            sizes = np.array([len(row) if len(row) != 1 or row[0].strip() else 0 for row in rows], dtype=int)
            height = height + int(np.count_nonzero(sizes))
            width = max(width, int(sizes.max(initial=0)))
            if height * width > MOST_CELLS:
                raise InputError(f"{table.name}: a matrix may have {MOST_CELLS:,} cells. Use an edge list or .npz.")
            texts = map(tidy, chain.from_iterable(compress(rows, sizes)))
            cells.append(np.fromiter(map(known.__getitem__, texts), np.int32))
            lines.append(numbers[sizes > 0])
            lengths.append(sizes[sizes > 0])
        if not height:
            raise Misshapen(f"{table.name}: it is empty.")
        self.texts = list(known)
        self.lines = np.concatenate(lines)
        self.lengths = np.concatenate(lengths)
        self.codes = np.zeros((height, width), dtype=np.int32)
        self.codes[np.arange(width) < self.lengths[:, None]] = np.concatenate(cells)
        self.codes[:, sorted(table.filtered)] = 0
        self.filled = self.codes != 0
        self.rows = np.flatnonzero(self.filled.any(axis=1))
        self._zeros = [known[text] for text in ("", "0", *DASHES) if text in known]

    def cells(self, rows: Array | int, columns: Array | int | slice = slice(None)) -> list[str]:
        """The texts along a row or a column."""
        return [self.texts[code] for code in self.codes[rows, columns].tolist()]

    def columns(self, rows: Array) -> Array:
        """The columns in which any of these rows has something."""
        return np.flatnonzero(self.filled[rows].any(axis=0))

    def is_title(self, row: int) -> bool:
        """Whether a row could be a title or a note: words first, and at most one number."""
        cells = [cell for cell in self.cells(row) if cell]
        return not is_number(cells[0]) and (self.table.separator == " " or sum(map(is_number, cells)) <= 1)

    def labels(self, cells: Sequence[str], rows: Array | int) -> list[Label]:
        """The different states named by cells from these rows, or from this one row."""
        lines = np.broadcast_to(self.lines[rows], len(cells))
        labels = [Labels(self.table).of_cells([cell], np.zeros(1), lines[k:], True)[0] for k, cell in enumerate(cells)]
        return kept_apart(self.table, cells, labels)

    def leave_out_all_but(self, rows: Array) -> None:
        """Name the titles above these rows, and the notes below them."""
        for what, others in (("the title", self.rows < rows[0]), ("the note", self.rows > rows[-1])):
            self.table.leave_out_rows([Header(self.lines[row], self.cells(row)) for row in self.rows[others]], what)

    def entries(self, rows: Array, columns: Array, exact: bool) -> tuple[Array, Array, Array]:
        """The entries of a block that are neither empty nor plainly zero, counted within the block."""
        block = self.codes[np.ix_(rows, columns)]
        i, j = np.nonzero(~np.isin(block, self._zeros))
        used, codes = np.unique(block[i, j], return_inverse=True)

        def place(k: int) -> str:
            entry = np.argmax(codes == k)
            return f"{self.table.place(self.lines[rows[i[entry]]])}, column {columns[j[entry]] + 1}"

        texts = [self.texts[code] for code in used.tolist()]
        return i, j, self.table.spelling.numbers(texts, place, exact=exact, formulas=True)[codes]
