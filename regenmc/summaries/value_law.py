"""The empirical distribution of a run's values, kept in bounded memory without losing exact quantiles.

Each distinct value has its own bin until there are too many, and neighbouring values then share a bin. If a quantile
falls in a shared bin, the run is gone over again for the values in that bin alone. This is called *opening* the bin.
"""

import numpy as np

from regenmc.summaries.functionals import REWARD
from regenmc.summaries.stays import Stays
from regentheory.chains import Array

# The most bins that are kept.
MOST_BINS = 2**16
# New values wait until there are this many, and are then sorted into the bins together.
MOST_WAITING = 2**17
# Even an empty array takes memory, so each waiting array counts as this many further values.
ARRAY_OVERHEAD = 64
# Probabilities are lowered by this share before they are looked up. In floats, 0.07 × 100 is a little over 7.
PROBABILITY_TOLERANCE = 2.0**-50

_SIGN_BIT = np.uint64(2**63)


def _sort_keys(values: Array) -> Array:
    """Map floats to unsigned integers that are in the same order. Close floats then share their leading bits."""
    bits = values.view(np.uint64)
    is_negative = bits >= _SIGN_BIT
    return np.where(is_negative, ~bits, bits | _SIGN_BIT)


class ValueLaw:
    """A tally of weighted values. Bin k has the weight `weight[k]`, on values from `low[k]` to `high[k]`.

    Values share a bin if their sort keys differ only in the last `shift` bits. If `windows` is given, it has sorted
    rows (low, high), and only the values within those intervals are counted.
    """

    def __init__(self, windows: Array | None = None) -> None:
        self.windows = windows
        self.shift = 0
        self.low = np.empty(0)
        self.high = np.empty(0)
        self.weight = np.empty(0)
        self._waiting_values: list[Array] = []
        self._waiting_weights: list[Array] = []
        self._waiting_size = 0

    def add(self, stays: Stays) -> None:
        """Take the next stays of a lane."""
        values = stays.values
        weights = stays.weights
        value_of_row = stays.steps.rewards[REWARD].rate
        if len(value_of_row) < len(values):
            # A listed chain takes the same few steps again and again, so adding them up first leaves less to sort.
            values = value_of_row
            weights = np.bincount(stays.rows, weights, len(value_of_row))
        self.add_values(values, weights)

    def add_values(self, values: Array, weights: Array) -> None:
        """Take some values and their weights."""
        is_counted = weights > 0
        if self.windows is not None:
            in_each_window = [(low <= values) & (values <= high) for low, high in self.windows]
            is_counted &= np.logical_or.reduce(in_each_window)

        # Adding 0 turns −0 into 0, which would otherwise have a different sort key.
        counted_values = values[is_counted] + 0.0
        self._waiting_values.append(counted_values)
        self._waiting_weights.append(weights[is_counted])
        self._waiting_size += len(counted_values) + ARRAY_OVERHEAD
        if self._waiting_size > MOST_WAITING:
            self.close()

    def close(self) -> None:
        """Put the waiting values into bins."""
        if not self._waiting_values:
            return
        values = np.concatenate(self._waiting_values)
        weights = np.concatenate(self._waiting_weights)
        self._waiting_values = []
        self._waiting_weights = []
        self._waiting_size = 0
        order = np.argsort(values)
        self._merge(values[order], values[order], weights[order])

    def _merge(self, low: Array, high: Array, weight: Array) -> None:
        """Add some sorted bins, and widen all the bins if there are then too many."""
        if not len(low):
            return
        if len(self.low):
            low, high, weight = _sorted_bins(
                np.append(self.low, low), np.append(self.high, high), np.append(self.weight, weight)
            )

        keys = _sort_keys(low)
        differing_bits = keys[1:] ^ keys[:-1]
        while np.count_nonzero(differing_bits >> np.uint64(self.shift)) >= MOST_BINS:
            self.shift += 2
        starts_new_bin = (differing_bits >> np.uint64(self.shift)) != 0
        if self.windows is not None:
            # A bin must not span two windows, because the values between them were not counted.
            window_of_bin = np.searchsorted(self.windows[:, 0], low, "right")
            starts_new_bin |= np.diff(window_of_bin) != 0

        starts = np.flatnonzero(np.append(True, starts_new_bin))
        self.low = low[starts]
        self.high = np.maximum.reduceat(high, starts)
        self.weight = np.add.reduceat(weight, starts)

    def __add__(self, later: "ValueLaw") -> "ValueLaw":
        both = ValueLaw(self.windows)
        both.low = self.low
        both.high = self.high
        both.weight = self.weight
        both.shift = max(self.shift, later.shift)
        both._merge(later.low, later.high, later.weight)
        return both

    def bins_at(self, probabilities: Array) -> Array:
        """Return the first bin at which the distribution function reaches each probability, or else the last bin."""
        cumulative = np.cumsum(self.weight)
        wanted = probabilities * cumulative[-1] * (1 - PROBABILITY_TOLERANCE)
        return np.minimum(np.searchsorted(cumulative, wanted), len(cumulative) - 1)

    def unopened(self, probabilities: Array) -> Array:
        """Return the windows (low, high) of the shared bins in which the quantiles of these probabilities fall."""
        if not len(self.low):
            return np.empty((0, 2))
        bins = np.unique(self.bins_at(probabilities))
        shared = bins[self.low[bins] < self.high[bins]]
        return np.column_stack([self.low[shared], self.high[shared]])

    def opened(self, finer: "ValueLaw") -> "ValueLaw":
        """Return this law, with the bins that were the windows of `finer` replaced by the bins of `finer`.

        The result has bins of different widths, so no more values may be added to it.
        """
        assert finer.windows is not None
        is_kept = ~np.isin(self.low, finer.windows[:, 0])
        law = ValueLaw()
        law.low, law.high, law.weight = _sorted_bins(
            np.append(self.low[is_kept], finer.low),
            np.append(self.high[is_kept], finer.high),
            np.append(self.weight[is_kept], finer.weight),
        )
        return law


def _sorted_bins(low: Array, high: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Sort bins by their lowest values."""
    order = np.argsort(low, kind="stable")
    return low[order], high[order], weight[order]
