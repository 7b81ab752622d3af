"""The weight that a run gives to each value, from which its order statistics follow exactly in bounded memory.

Where the values are too many, neighbours share a bin. A bin that matters is opened by going over the run again.
"""

import numpy as np

from regenmc.summaries.functionals import REWARD
from regenmc.summaries.stays import Stays
from regentheory.chains import Array

MOST_BINS = 2**16
MOST_WAITING = 2**17
_SIGN = np.uint64(2**63)


def _keys(values: Array) -> Array:
    """Integers in the order of these floats."""
    bits = values.view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)


class ValueLaw:
    """Bin k has `weight[k]`, on values from `low[k]` to `high[k]`. Only values within `windows` count, if given.

    The values of a bin have keys that differ in the last `shift` bits alone.
    """

    def __init__(self, windows: Array | None = None) -> None:
        self.windows = windows
        self.shift = 0
        self.low, self.high, self.weight = np.empty((3, 0))
        self._waiting: list[tuple[Array, Array]] = []
        self._count = 0

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        values = stays.values
        weights = stays.weights
        table = stays.steps.rewards[REWARD].rate
        if len(table) < len(values):  # a listed chain takes the same few steps over and over
            values = table
            weights = np.bincount(stays.rows, weights, len(table))
        self.add_values(values, weights)

    def add_values(self, values: Array, weights: Array) -> None:
        """Take values with their weights."""
        kept = weights > 0
        if self.windows is not None:
            kept &= np.logical_or.reduce([(low <= values) & (values <= high) for low, high in self.windows])
        self._waiting.append((values[kept] + 0.0, weights[kept]))  # adding 0 turns −0 into 0
        self._count += len(self._waiting[-1][0]) + 64  # an array costs memory even when it is empty
        if self._count > MOST_WAITING:
            self.close()

    def close(self) -> None:
        """Put the waiting values into bins."""
        if self._waiting:
            values, weights = map(np.concatenate, zip(*self._waiting, strict=True))
            order = np.argsort(values)
            self._waiting = []
            self._count = 0
            self._merge(values[order], values[order], weights[order])

    def _merge(self, low: Array, high: Array, weight: Array) -> None:
        if not len(low):
            return
        if len(self.low):
            low = np.append(self.low, low)
            high = np.append(self.high, high)
            weight = np.append(self.weight, weight)
            order = np.argsort(low, kind="stable")
            low = low[order]
            high = high[order]
            weight = weight[order]
        keys = _keys(low)
        changes = keys[1:] ^ keys[:-1]
        while np.count_nonzero(changes >> np.uint64(self.shift)) >= MOST_BINS:
            self.shift += 2
        parted = changes >> np.uint64(self.shift) != 0
        if self.windows is not None:  # no bin may span the values between two windows
            parted |= np.diff(np.searchsorted(self.windows[:, 0], low, "right")) != 0
        first = np.flatnonzero(np.append(True, parted))
        self.low = low[first]
        self.high = np.maximum.reduceat(high, first)
        self.weight = np.add.reduceat(weight, first)

    def __add__(self, later: "ValueLaw") -> "ValueLaw":
        both = ValueLaw(self.windows)
        both.low = self.low
        both.high = self.high
        both.weight = self.weight
        both.shift = max(self.shift, later.shift)
        both._merge(later.low, later.high, later.weight)
        return both

    def bins_at(self, probabilities: Array) -> Array:
        """The first bin at which the distribution function reaches each probability, or else the last."""
        totals = np.cumsum(self.weight)
        wanted = probabilities * totals[-1] * (1 - 2.0**-50)  # 0.07 × 100 is a little over 7 in floats
        return np.minimum(np.searchsorted(totals, wanted), len(totals) - 1)

    def unopened(self, probabilities: Array) -> Array:
        """Those of these bins that hold several values, each as a row (low, high)."""
        if not len(self.low):
            return np.empty((0, 2))
        bins = np.unique(self.bins_at(probabilities))
        bins = bins[self.low[bins] < self.high[bins]]
        return np.column_stack([self.low[bins], self.high[bins]])

    def opened(self, finer: "ValueLaw") -> "ValueLaw":
        """The same law, with the bins of `finer` in place of its windows. No more can be added to it."""
        assert finer.windows is not None
        kept = ~np.isin(self.low, finer.windows[:, 0])
        law = ValueLaw()
        low, high, weight = (
            np.append(getattr(self, name)[kept], getattr(finer, name)) for name in ("low", "high", "weight")
        )
        order = np.argsort(low, kind="stable")
        law.low = low[order]
        law.high = high[order]
        law.weight = weight[order]
        return law
