"""The states that a table's cells name. Cells that are spelt differently never become one state in silence."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, as_label, show_label, tidy
from regentheory.errors import InputError, option, quoted
from regentheory.readers.tables.columns import Column, is_absent
from regentheory.readers.tables.table import Table

MOST_SPELLINGS = 100_000  # that are remembered


class Labels:
    """Reads the labels of one table, and remembers how each was first spelt."""

    def __init__(self, table: Table, what: str = "state", quiet: bool = False) -> None:
        self.table = table
        self.what = what
        self._spellings: dict[Label, str] = {}
        self._noted = quiet
        table.options.use("labels")

    def of(self, cell: Hashable, written: bool = True) -> Label:
        """One cell's label. A value that has a type already is its own label."""
        if not written:
            label = as_label(cell)
            if any(map(is_absent, label if isinstance(label, tuple) else [label])):
                raise InputError(f"the {self.what} is missing. Fill it in, or drop the row.")
            return show_label(label) if self.table.spelling.as_text else label
        text = "" if is_absent(cell) else tidy(str(cell))
        label = self.table.spelling.label(text, self.what)
        if not (isinstance(label, str) or self._noted) and len(self._spellings) < MOST_SPELLINGS:
            first = self._spellings.setdefault(label, text)
            if first != text and _bare(first) != _bare(text):
                self._noted = True
                self.table.account.note(
                    f"took {quoted(first)} and {quoted(text)} for one {self.what}, {show_label(label)}. "
                    f"If they differ, give {option('labels', 'text')}."
                )
        return label

    def of_column(self, column: Column, lines: Array) -> tuple[list[Label], Array]:
        """A label for each distinct cell, and which of them each cell is. Two cells may have one label."""
        cells, codes = column.coded()
        return self.of_cells(cells, codes, lines, column.written), codes

    def of_cells(self, cells: Sequence[Hashable], codes: Array, lines: Array, written: bool) -> list[Label]:
        """The labels of distinct cells. A fault is placed at the first row that has the cell."""
        labels: list[Label] = []
        try:
            for cell in cells:
                labels.append(self.of(cell, written))
        except InputError as error:
            raise self.table.fault(lines[np.argmax(codes == len(labels))], str(error)) from None
        return labels

    def note_near_twins(self, labels: Iterable[Label]) -> None:
        """Say so if words differ only in case or a final stop, since one may be a slip."""
        seen: dict[str, str] = {}
        for label in () if self.table.spelling.as_text else labels:
            if isinstance(label, str):
                twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
                if twin != label:
                    pair = f"{quoted(twin)}, {quoted(label)}"
                    self.table.account.note(f"{pair} were read as two states. If one, spell them alike.")
                    return


def _bare(text: str) -> str:
    """Without what programs add to one and the same number or vector."""
    return unicodedata.normalize("NFKC", text).replace(" ", "").removesuffix(".0").strip("()[]").lower()


def kept_apart(table: Table, cells: Sequence[str], labels: Sequence[Label]) -> list[Label]:
    """Labels for cells that the layout shows to be different states, though some spell one number, as 1 and 01 do."""
    spellings: dict[Label, set[str]] = {}
    for cell, label in zip(cells, labels, strict=True):
        spellings.setdefault(label, set()).add(_bare(cell))
    apart = [
        tidy(cell) if len(spellings[label]) > 1 and tidy(cell) != show_label(label) else label
        for cell, label in zip(cells, labels, strict=True)
    ]
    for label, old in zip(apart, labels, strict=True):
        if label != old:
            table.account.remark(f"{label} kept as text, apart from {show_label(old)}")
    return apart
