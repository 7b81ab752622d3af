"""Reading the names of runs and other words, which logs of states and tables of customers do alike."""

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import Label
from regentheory.readers.tables.columns import Column, examples, joint_codes
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.table import RowBlock, Table


def words_in(column: Column, table: Table) -> Array:
    """Return the cells of a column as labels, which an expression can compare with a word or a number."""
    cells, codes = column.coded()
    labels = [table.spelling.value(str(cell)) for cell in cells] if column.written else cells
    return objects(labels)[codes]


class RunNumbers:
    """Numbers the runs from 0, in the order in which they first appear. A name may take several `columns`."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.columns = columns
        self.by_name: dict[Label, int] = {}
        self._labels = Labels(table, "run")

    def of(self, block: RowBlock) -> Array:
        """Return the number of each row's run."""
        if not self.columns:
            return np.zeros(len(block), np.int64)
        parts = [self._labels.of_column(block.column(column), block.lines) for column in self.columns]
        names, codes = parts[0]
        if len(parts) > 1:
            codes = joint_codes([part_codes for _, part_codes in parts])
            names = [tuple(labels[part_codes[row]] for labels, part_codes in parts) for row in examples(codes)]

        if not all(name in self.by_name for name in names):
            for code in np.argsort(examples(codes)).tolist():
                self.by_name.setdefault(names[code], len(self.by_name))
        return np.array([self.by_name[name] for name in names], np.int64).take(codes)
