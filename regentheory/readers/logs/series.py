"""Whether a log is a bare series: values with no state, or real numbers that do not come again."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from regentheory.errors import InputError
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.records import Records

FIRST_ROWS = 256  # in so few, even rounded reals are mostly distinct
LEAST_ROWS = 50
RARE_SHARE = 0.01
ATOM = 5  # a value that comes so many times as often as any other, as the wait 0 does, may be a return state


class SeriesWish(NamedTuple):
    """`when` a log is to be read as a series, and whether the question is `in_numbers`, and so needs no labels."""

    when: Literal["never", "if bare", "always"] = "never"
    in_numbers: bool = False


def seldom_recur(cells: list[str]) -> bool:
    """Whether none of these comes often enough to begin cycles."""
    first, second = (count for _, count in [*Counter(cells).most_common(2), ("", 1), ("", 1)][:2])
    if first == 1:
        return True
    is_varied = 2 * len(set(cells[:FIRST_ROWS])) > len(cells[:FIRST_ROWS]) >= LEAST_ROWS
    return is_varied and first < max(3, RARE_SHARE * len(cells)) and first < ATOM * second


def real_values(records: Records, column: int) -> list[str] | None:
    """The first cells of a column that are filled, if they are numbers and not all whole."""
    cells = [cell for cell in records.sample[column] if cell.lstrip("+-").lower() not in ("inf", "infinity")]
    try:
        values = records.table.spelling.floats(TextColumn(cells), str)
    except InputError:
        return None
    filled = np.flatnonzero(~np.isnan(values))
    return [cells[k] for k in filled.tolist()] if (values[filled] % 1).any() else None
