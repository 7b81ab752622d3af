"""A series in constant memory: its sums over *cells*, which are equally many consecutive steps.

When the cells run out, neighbours are joined. Each of a log's paths is counted from its own start.
"""

from collections import Counter

import numpy as np

from regenmc.summaries.exceedances import BELOW, UP_TO
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.stays import Stays, Tally
from regentheory.chains import Array

MOST_CELLS = 2**12
MOST_ROWS = 64  # more paths than this share rows
STEPS, WEIGHT, EARNED = range(3)


class Cells:
    """`sums[part, row, cell]`, where the parts are STEPS, WEIGHT, and from EARNED on what was earned.

    That is the reward less `centre` for each unit of weight or, given a `level`, the weight on each side of it.
    """

    def __init__(self, level: float | None = None) -> None:
        self.level = level
        self.centre = 0.0
        self.size = 1
        self.sums = np.zeros((EARNED + (1 if level is None else 2), 0, MOST_CELLS))
        self.lengths = Counter[int]()
        self._rows: dict[int, int] = {}

    def _earned(self, stays: Stays) -> list[Array]:
        if self.level is not None:
            values = stays.values
            sides = {UP_TO: values <= self.level, BELOW: values < self.level}
            return [stays.weights * sides[side] for side in sorted(sides)]
        rates = stays.steps.rewards[REWARD].rate[stays.rows]
        if not self.lengths:  # so that a large constant costs no digits
            self.centre = float(np.sort(rates)[len(rates) // 2])
        impulse = stays.steps.rewards[REWARD].impulse
        return [(rates - self.centre) * stays.weights + (0.0 if impulse is None else impulse[stays.rows])]

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        parts = self._earned(stays)
        count = len(stays.rows)
        start = self.lengths[stays.lane]
        row = self._rows.setdefault(stays.lane, len(self._rows) % MOST_ROWS)
        self.lengths[stays.lane] += count
        if row == self.sums.shape[1]:
            self.sums = np.pad(self.sums, ((0, 0), (0, 1), (0, 0)))
        while start + count > self.size * MOST_CELLS:
            joined = self.sums[..., ::2] + self.sums[..., 1::2]
            self.sums = np.concatenate([joined, np.zeros_like(joined)], axis=2)
            self.size = 2 * self.size
        first = np.maximum(np.arange(-(start % self.size), count, self.size), 0)
        cells = self.sums[:, row, start // self.size :][:, : len(first)]
        cells[STEPS] += np.diff(first, append=count)
        for total, part in zip(cells[WEIGHT:], [stays.weights, *parts], strict=True):
            total += np.add.reduceat(part, first)

    def close(self) -> None:
        """Nothing waits."""

    def __add__(self, later: "Cells") -> "Cells":
        raise TypeError("A series is one piece.")

    def used(self) -> Array:
        """The sums, without the cells that no path reached."""
        return self.sums[..., : -(-max(self.lengths.values(), default=0) // self.size)]


class Warmed:
    """Passes on to `tally` all but the first `skipped` stays of each lane."""

    def __init__(self, tally: Tally, skipped: int) -> None:
        self.tally = tally
        self.skipped = skipped
        self._seen = Counter[int]()

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        left = max(self.skipped - self._seen[stays.lane], 0)
        self._seen[stays.lane] += len(stays.rows)
        if left < len(stays.rows):
            self.tally.add(stays.part(slice(left, None)))

    def close(self) -> None:
        """No more will come."""
        self.tally.close()

    def __add__(self, later: "Warmed") -> "Warmed":
        raise TypeError("A series is one piece.")
