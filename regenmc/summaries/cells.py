"""Summarise a series in constant memory, for batch means.

The series is cut into *cells* of equally many consecutive steps, and only each cell's sums are kept. When the cells
run out, each is merged with its neighbour, which doubles their size. Batches are later formed from whole cells.
"""

from collections import Counter

import numpy as np

from regenmc.summaries.functionals import REWARD
from regenmc.summaries.stays import Stays, Tally
from regentheory.chains import Array

# The number of cells for each path.
MOST_CELLS = 2**12
# Each path has its own row of cells, up to this many. Further paths share the rows.
MOST_ROWS = 64
# The sums that each cell keeps: its number of steps, their total weight, and what they earned.
STEPS, WEIGHT, EARNED = range(3)


class Cells:
    """A tally that keeps `sums[kind, row, cell]`. Every path's cells are counted from the start of that path.

    With no `level`, the kind EARNED is the reward, less `centre` for each unit of weight. With a level there are two
    such kinds: EARNED + UP_TO is the weight of the values up to the level, and EARNED + BELOW is that of the values
    below it. `size` is the number of steps in a cell, and `lengths` is the number of steps in each lane.
    """

    def __init__(self, level: float | None = None) -> None:
        self.level = level
        self.centre = 0.0
        self.size = 1
        kinds = EARNED + (1 if level is None else 2)
        self.sums = np.zeros((kinds, 0, MOST_CELLS))
        self.lengths: Counter[int] = Counter()
        self._row_of_lane: dict[int, int] = {}

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        amounts = [stays.weights, *self._earned(stays)]
        row = self._row(stays.lane)
        count = len(stays.rows)
        start = self.lengths[stays.lane]
        self.lengths[stays.lane] += count
        while start + count > self.size * MOST_CELLS:
            self._double_size()

        # Find where each cell begins among these stays. The first cell may be partly filled already.
        first_cell, already_filled = divmod(start, self.size)
        cell_starts = np.maximum(np.arange(-already_filled, count, self.size), 0)
        cells = self.sums[:, row, first_cell : first_cell + len(cell_starts)]
        cells[STEPS] += np.diff(cell_starts, append=count)
        for kind, amount in enumerate(amounts, start=WEIGHT):
            cells[kind] += np.add.reduceat(amount, cell_starts)

    def _earned(self, stays: Stays) -> list[Array]:
        """Return what each stay adds to the kinds from EARNED on."""
        if self.level is not None:
            values = stays.values
            return [stays.weights * (values <= self.level), stays.weights * (values < self.level)]

        reward = stays.steps.rewards[REWARD]
        rates = reward.rate[stays.rows]
        if not self.lengths:
            # Centre on the median of the first rates, so that a large constant in the reward costs no digits.
            self.centre = float(np.sort(rates)[len(rates) // 2])
        impulses = 0.0 if reward.impulse is None else reward.impulse[stays.rows]
        return [(rates - self.centre) * stays.weights + impulses]

    def _row(self, lane: int) -> int:
        """Return a lane's row, and add that row if it is new."""
        row = self._row_of_lane.setdefault(lane, len(self._row_of_lane) % MOST_ROWS)
        if row == self.sums.shape[1]:
            self.sums = np.pad(self.sums, ((0, 0), (0, 1), (0, 0)))
        return row

    def _double_size(self) -> None:
        merged = self.sums[..., ::2] + self.sums[..., 1::2]
        self.sums = np.concatenate([merged, np.zeros_like(merged)], axis=2)
        self.size *= 2

    def close(self) -> None:
        """Do nothing, because no work is ever pending."""

    def __add__(self, later: "Cells") -> "Cells":
        raise TypeError("A series is summarised in one pass, so its tallies cannot be added.")

    def used(self) -> Array:
        """Return the sums, without the cells that no path reached."""
        longest = max(self.lengths.values(), default=0)
        cell_count = (longest + self.size - 1) // self.size
        return self.sums[..., :cell_count]


class Warmed:
    """A tally that drops the first `skipped` stays of each lane as a warm-up, and passes the rest to `tally`."""

    def __init__(self, tally: Tally, skipped: int) -> None:
        self.tally = tally
        self.skipped = skipped
        self._seen: Counter[int] = Counter()

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        still_to_skip = max(self.skipped - self._seen[stays.lane], 0)
        self._seen[stays.lane] += len(stays.rows)
        if still_to_skip < len(stays.rows):
            self.tally.add(stays.part(slice(still_to_skip, None)))

    def close(self) -> None:
        """Close the inner tally."""
        self.tally.close()

    def __add__(self, later: "Warmed") -> "Warmed":
        raise TypeError("A series is summarised in one pass, so its tallies cannot be added.")
