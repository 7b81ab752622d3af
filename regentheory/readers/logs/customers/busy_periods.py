"""Busy periods. One begins when an arrival finds the system empty, and with it a cycle."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array

LEAST_CUSTOMERS_TO_GROW, MOST_TESTED = 10, 2**16
PART = 2**18


def spans(runs: Array | None, count: int) -> Iterator[slice]:
    """The rows of each run, which stand together."""
    cuts = [] if runs is None else (np.flatnonzero(np.diff(runs)) + 1).tolist()
    return (slice(*ends) for ends in pairwise([0, *cuts, count]))


def stable_order(values: Array) -> Array:
    """As a stable argsort of numbers, which is several times slower than a plain sort of integers.

    Each integer holds the leading bits in which values differ, and then the row. Ties in those are sorted afterwards.
    """
    keys = np.abs(values, dtype=float).view(np.int64)
    row_bits = len(values).bit_length()
    np.negative(keys, out=keys, where=values < 0)
    keys >>= 1  # so that no difference overflows
    keys -= keys.min()
    keys >>= max(0, int(keys.max()).bit_length() + row_bits - 63)
    keys <<= row_bits
    for first in range(0, len(keys), PART):  # spares a whole copy
        keys[first : first + PART] |= np.arange(first, min(first + PART, len(keys)))
    keys.sort()
    parts = (keys[first : first + PART + 1] >> row_bits for first in range(0, len(keys), PART))
    tied = np.concatenate([part[1:] == part[:-1] for part in parts])
    keys &= 2**row_bits - 1
    is_tied = np.append(tied, False) | np.append(False, tied)
    rows = keys[is_tied]
    keys[is_tied] = rows[np.argsort(values[rows], kind="stable")]
    return keys


def has_repeats(values: Array) -> bool:
    """Whether any value comes twice."""
    ordered = _sorted(values)
    return bool((ordered[1:] == ordered[:-1]).any())


def _sorted(values: Array) -> Array:
    return values if (values[1:] >= values[:-1]).all() else np.sort(values)


def finds_empty(arrival: Array, departure: Array, ties_count: bool) -> Array:
    """Which customers begin a busy period, given in the order of arrival. Of those who come together, the first does.

    A departure at the very time of an arrival comes first if `ties_count`. In a network it may be a move between nodes.
    """
    all_gone = np.maximum.accumulate(departure[:-1])
    is_empty = all_gone <= arrival[1:] if ties_count else all_gone < arrival[1:]
    return np.append(True, is_empty & (arrival[1:] > arrival[:-1]))


def steady_growth(arrival: Array, departure: Array, deviations: float) -> int | None:
    """The number present at the end of one busy period, if it rose to that evenly, and by so many `deviations`."""
    if len(arrival) < LEAST_CUSTOMERS_TO_GROW:
        return None
    rows = np.arange(0, len(arrival), max(1, len(arrival) // MOST_TESTED))
    present = rows + 1 - np.searchsorted(_sorted(departure), arrival[rows], "right")
    last = int(present[-1])
    middle = int(present[len(present) // 2])
    by_chance = deviations * np.diff(present).std() * len(present) ** 0.5
    return last if last > max(by_chance, 4) and middle < 0.75 * last else None


def occupancy(
    arrival: Array, departure: Array, begins: Array, chosen: Array | None, size: int
) -> Iterator[tuple[Array, Array, Array]]:
    """The number of `chosen` customers in the system up to the last arrival, for `size` arrivals at a time.

    Each piece has the times, the number from then on, and whether a busy period begins. It repeats the last row before.
    """
    leaving = _sorted(departure if chosen is None else departure[chosen])
    first = arrived = 0
    while True:
        end = arrival[min(int(np.searchsorted(arrival, arrival[first], "right")) + size, len(arrival) - 1)]
        following, stop = (int(np.searchsorted(arrival, end, side)) for side in ("left", "right"))
        gone, last = np.searchsorted(leaving, [arrival[first], end], "right")
        comes = np.ones(stop - first, np.int8) if chosen is None else chosen[first:stop].astype(np.int8)
        times = np.concatenate([arrival[first:stop], leaving[gone:last]])
        order = np.argsort(times, kind="stable")
        times = times[order]
        number = np.cumsum(np.append(comes, np.full(last - gone, -1, np.int8))[order]) + (arrived - gone)
        flags = np.append(begins[first:stop], np.zeros(last - gone, bool))[order]
        if not (settled := np.append(times[1:] > times[:-1], True)).all():  # all that happens at once is one change
            times = times[settled]
            number = number[settled]
            flags = np.diff(np.cumsum(flags)[settled], prepend=0) > 0
        yield times, number, flags
        if stop == len(arrival):
            return
        first, arrived = following, arrived + int(comes[: following - first].sum())
