"""Busy periods, and the number in the system, of one run whose customers are in the order of their arrivals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array

# A busy period with fewer customers than this is never said to grow without bound.
LEAST_CUSTOMERS_TO_GROW = 10
# A queue of up to this many customers is never said to grow without bound.
LARGEST_SMALL_QUEUE = 4
# Growth counts as even only if the queue has less than this share of its final size halfway through the arrivals.
# Perfectly even growth would give one half.
MOST_SHARE_HALFWAY = 0.75
# The test for growth looks at about this many arrivals.
MOST_ARRIVALS_TESTED = 2**16


class Changes(NamedTuple):
    """The number in the system, as a step function of time.

    `number[k]` customers are present from `times[k]` on, and `begins_cycle[k]` says whether a busy period begins then.
    """

    times: Array
    number: Array
    begins_cycle: Array


def finds_empty(arrival: Array, departure: Array, departures_come_first: bool) -> Array:
    """Return which customers begin a busy period. Of several who arrive together, only the first can.

    If `departures_come_first`, a customer who leaves at the very time of an arrival has already gone. That does not
    hold in a network, where the two may be one customer's move between nodes.
    """
    all_gone_by = np.maximum.accumulate(departure[:-1])
    is_empty = all_gone_by <= arrival[1:] if departures_come_first else all_gone_by < arrival[1:]
    return np.append(True, is_empty & (arrival[1:] > arrival[:-1]))


def steady_growth(arrival: Array, departure: Array, deviations: float) -> int | None:
    """Return the number present at the end of a busy period if it rose to that evenly, and otherwise None.

    The rise must be too large for chance. It is compared with a random walk that has steps of the same variance but
    no drift, and must exceed the standard deviation of that walk's end by the factor `deviations`.
    """
    if len(arrival) < LEAST_CUSTOMERS_TO_GROW:
        return None
    rows = np.arange(0, len(arrival), max(1, len(arrival) // MOST_ARRIVALS_TESTED))
    present = rows + 1 - np.searchsorted(np.sort(departure), arrival[rows], "right")
    at_end = int(present[-1])
    halfway = int(present[len(present) // 2])
    by_chance = deviations * np.diff(present).std() * np.sqrt(len(present))
    grows = at_end > max(by_chance, LARGEST_SMALL_QUEUE) and halfway < MOST_SHARE_HALFWAY * at_end
    return at_end if grows else None


def number_in_system(arrival: Array, departure: Array, begins: Array, counted: Array, size: int) -> Iterator[Changes]:
    """Yield the number of `counted` customers in the system up to the last arrival, about `size` arrivals at a time.

    `begins` marks the arrivals that begin a busy period. `counted` is False for customers who are left out, such as
    those who were turned away. Each piece starts with the last time of the piece before.
    """
    leaving = np.sort(departure[counted])
    first = 0
    arrived_before = 0
    while True:
        start_time = arrival[first]
        after_start = int(np.searchsorted(arrival, start_time, "right"))
        end_time = arrival[min(after_start + size, len(arrival) - 1)]
        stop = int(np.searchsorted(arrival, end_time, "right"))
        gone_before, gone_by_end = np.searchsorted(leaving, [start_time, end_time], "right")
        departures = leaving[gone_before:gone_by_end]

        # Merge the arrivals, which add 1 if they are counted, with the departures, which take 1 away.
        times = np.concatenate([arrival[first:stop], departures])
        jumps = np.concatenate([counted[first:stop].astype(np.int8), np.full(len(departures), -1, np.int8)])
        is_beginning = np.concatenate([begins[first:stop], np.zeros(len(departures), bool)])
        order = np.argsort(times, kind="stable")
        times = times[order]
        number = arrived_before - gone_before + np.cumsum(jumps[order])
        cycles_begun = np.cumsum(is_beginning[order])

        # All that happens at one moment is a single change.
        is_last_at_its_time = np.append(times[1:] > times[:-1], True)
        begins_cycle = np.diff(cycles_begun[is_last_at_its_time], prepend=0) > 0
        yield Changes(times[is_last_at_its_time], number[is_last_at_its_time], begins_cycle)
        if stop == len(arrival):
            return
        next_first = int(np.searchsorted(arrival, end_time, "left"))
        arrived_before += int(counted[first:next_first].sum())
        first = next_first
