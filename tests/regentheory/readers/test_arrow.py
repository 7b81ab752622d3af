"""The columns of a large file agree with Python's own reading of the same text."""

import csv
import random
from collections import defaultdict

import numpy as np
import pytest

from regentheory.readers.tables.arrow import arrow_columns

KINDS = [
    ["0", "7", "a"],
    ["", " ", " a", "up", "é", "éééé", "12345678", "12345679"],
    ["123456789", "123456780", "\t", "x"],
    ["0.1", "-2e-3", "1.0380607850702253", "17"],
    ['"a,b"', '""', "c"],
]


def agrees(column, cells):
    distinct, codes = column.coded()
    assert column.texts() == [distinct[code] for code in codes] == cells
    assert distinct == list(dict.fromkeys(cells))
    assert column.blank().tolist() == [not cell.strip() for cell in cells]
    try:
        numbers = [float(cell) for cell in cells]
    except ValueError:
        assert column.plain_floats() is None
    else:
        assert column.plain_floats().tolist() == numbers


@pytest.mark.parametrize("width", [1, 2, 3])
def test_cells_are_those_of_the_csv_module(width):
    rng, asked = random.Random(width), defaultdict(set)
    for _ in range(40):
        kinds = rng.choices(KINDS, k=width)
        lines = [",".join(map(rng.choice, kinds)) or "z" for _ in range(rng.randint(1, 20))]
        columns = arrow_columns("\n".join(lines) + "\n", ",", width, asked)
        for column, cells in zip(columns, zip(*csv.reader(lines), strict=True), strict=True):
            agrees(column, list(cells))
            for rows in (slice(1, None), slice(0), slice(None, None, -1), np.array([0, len(cells) - 1, 0])):
                agrees(column.take(rows), np.array(cells, object)[rows].tolist())


@pytest.mark.parametrize(
    ("text", "width"), [("a\n\nb\n", 1), ("\na\n", 1), ("a\nb,c\n", 1), ("a,b\nc\nd,e,f\n", 2), ("a,b\n\n\nc,d\n", 2)]
)
def test_uneven_rows_are_not_cut(text, width):
    assert arrow_columns(text, ",", width, defaultdict(set)) is None
