"""Telling a series of real numbers, which has no cycles, from a path whose states recur."""

import re
from collections import Counter
from itertools import groupby

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.records import Records

# Among this many values, even rounded real numbers are mostly distinct.
FIRST_VALUES = 256
# With fewer values than this, any value that recurs is taken for a state.
LEAST_VALUES = 50
# With fewer changes of value than this, a log may simply have stayed long in each of its states.
LEAST_CHANGES = 10
# A value recurs too seldom to begin cycles if it makes up less than this share of the log.
RARE_SHARE = 0.01
# A value that comes this many times as often as any other, as a wait of 0 does, may still be a return state.
ATOM_RATIO = 5
# To test whether a column separates a series into runs, its values are sorted into this many classes.
VALUE_CLASSES = 8


def seldom_recur(cells: list[str]) -> bool:
    """Whether the log returns to none of these values often enough to make cycles.

    A value that is repeated in the very next row, as after a rejected Metropolis proposal, has not been returned to.
    """
    visits = [cell for cell, _ in groupby(cells)]
    if len(visits) <= LEAST_CHANGES:
        visits = cells
    counts = [count for _, count in Counter(visits).most_common(2)]
    most, second_most = [*counts, 1, 1][:2]
    if most == 1:
        return True
    first_visits = visits[:FIRST_VALUES]
    is_varied = len(first_visits) >= LEAST_VALUES and 2 * len(set(first_visits)) > len(first_visits)
    is_rare = most < max(3, RARE_SHARE * len(cells))
    return is_varied and is_rare and most < ATOM_RATIO * second_most


def are_metropolis_draws(vectors: list[str]) -> bool:
    """Whether these are vectors of real numbers that are repeated only in the very next rows, and never returned to."""
    visits = [vector for vector, _ in groupby(vectors)]
    are_real = all(re.search(r"[0-9][.,][0-9]*[1-9]", vector) for vector in visits[1:])
    return are_real and LEAST_CHANGES < len(visits) < len(vectors) and len(set(visits)) == len(visits)


def real_cells(records: Records, column: int) -> list[str] | None:
    """Return the first filled cells of a column if they are numbers, not all of which are whole. Otherwise None."""
    cells = [cell for cell in records.sample[column] if cell.lstrip("+-").lower() not in ("inf", "infinity")]
    try:
        values = records.table.spelling.floats(TextColumn(cells), str)
    except InputError:
        return None
    filled = np.flatnonzero(~np.isnan(values))
    if not (values[filled] % 1).any():
        return None
    return [cells[row] for row in filled.tolist()]


def value_classes(values: Array) -> list[int]:
    """Sort the values of a series into a few classes of about equal size, which can stand in for states."""
    known = values[~np.isnan(values)]
    if not len(known):
        return [0] * len(values)
    edges = np.quantile(known, np.arange(1, VALUE_CLASSES) / VALUE_CLASSES)
    return np.searchsorted(edges, values).tolist()
