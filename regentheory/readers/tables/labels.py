"""Reading cells as the labels of states. Cells that are spelt differently never become one state without a notice."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, as_label, show_label, tidy
from regentheory.errors import InputError, option, quoted
from regentheory.readers.tables.columns import Column, is_absent
from regentheory.readers.tables.table import Table

# The number of labels whose first spelling is remembered.
MOST_SPELLINGS = 100_000


class Labels:
    """Reads the labels of one table, and gives a notice when two spellings, such as 1 and 01, name one state."""

    def __init__(self, table: Table, what: str = "state", quiet: bool = False) -> None:
        self.table = table
        self.what = what
        self._spellings: dict[Label, str] = {}
        self._notice_given = quiet
        table.options.use("labels")

    def of(self, cell: Hashable, written: bool = True) -> Label:
        """Return one cell's label. A cell that is not `written` text already has a type, and is its own label."""
        if not written:
            label = as_label(cell)
            if any(map(is_absent, label if isinstance(label, tuple) else [label])):
                raise InputError(f"the {self.what} is missing. Fill it in, or drop the row.")
            return show_label(label) if self.table.spelling.as_text else label

        text = "" if is_absent(cell) else tidy(str(cell))
        label = self.table.spelling.label(text, self.what)
        if not (isinstance(label, str) or self._notice_given) and len(self._spellings) < MOST_SPELLINGS:
            first = self._spellings.setdefault(label, text)
            if first != text and _without_decoration(first) != _without_decoration(text):
                self._notice_given = True
                self.table.account.note(
                    f"{quoted(first)} and {quoted(text)} were read as one {self.what}, {show_label(label)}. To keep "
                    f"them apart, give {option('labels', 'text')}."
                )
        return label

    def of_column(self, column: Column, lines: Array) -> tuple[list[Label], Array]:
        """Return a label for each distinct cell, and each row's index into those. Labels may repeat."""
        cells, codes = column.coded()
        return self.of_cells(cells, codes, lines, column.written), codes

    def of_cells(self, cells: Sequence[Hashable], codes: Array, lines: Array, written: bool) -> list[Label]:
        """Return the labels of distinct cells. An error names the first row that has the bad cell."""
        labels: list[Label] = []
        try:
            for cell in cells:
                labels.append(self.of(cell, written))
        except InputError as error:
            raise self.table.fault(lines[np.argmax(codes == len(labels))], str(error)) from None
        return labels

    def note_near_twins(self, labels: Iterable[Label]) -> None:
        """Give a notice if two labels differ only in case or a final full stop, since one may be a typing error."""
        if self.table.spelling.as_text:
            return
        first_spellings: dict[str, str] = {}
        for label in labels:
            if not isinstance(label, str):
                continue
            twin = first_spellings.setdefault(loose_spelling(label), label)
            if twin != label:
                pair = f"{quoted(twin)} and {quoted(label)}"
                self.table.account.note(f"{pair} were read as two states. If they are one state, spell them alike.")
                return


def _without_decoration(text: str) -> str:
    """Remove the spaces, brackets and final .0 that programs add to a number or a vector."""
    return unicodedata.normalize("NFKC", text).replace(" ", "").removesuffix(".0").strip("()[]").lower()


def kept_apart(table: Table, cells: Sequence[str], labels: Sequence[Label]) -> list[Label]:
    """Return distinct labels for cells that the layout shows to be different states.

    Where several cells spell one number, as 1 and 01 do, the shortest spelling keeps the number and the others stay
    text.
    """
    spellings: dict[Label, set[str]] = {}
    for cell, label in zip(cells, labels, strict=True):
        spellings.setdefault(label, set()).add(_without_decoration(cell))
    apart = [
        tidy(cell) if len(spellings[label]) > 1 and tidy(cell) != show_label(label) else label
        for cell, label in zip(cells, labels, strict=True)
    ]
    for label, old in zip(apart, labels, strict=True):
        if label != old:
            table.account.remark(f"{label} kept as text, apart from {show_label(old)}")
    return apart


def loose_spelling(label: object) -> str:
    """Return a label's text without the differences that are likely to be typing errors."""
    return unicodedata.normalize("NFKC", str(label)).casefold().rstrip(".")
