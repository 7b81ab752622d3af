"""The excursions of many short runs, held as they came. Such a run seldom repeats a pair, so sums save little."""

from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.excursions import CycleSums, ExcursionSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

MOST_HELD = 2**22  # excursions
MOST_NODES = 128  # in one run
END, START = range(2)  # the return state is two nodes: one to enter, and one to leave
_CELL_BITS = 9  # of the table that numbers a run's states


class ShortRuns(NamedTuple):
    """A run has `nodes[run]` nodes, and its excursions are the rows `first[run]` to `stop[run]`, in order.

    An excursion has its components in `values`, and `enters` a node. `sums` has one row for each run.
    """

    values: Array
    enters: Array
    first: Array
    stop: Array
    nodes: Array
    sums: ExcursionSums


class ShortRunAccumulator:
    """Holds each lane's excursions end to end. Every run must be one quota."""

    def __init__(self, monomials: Monomials, quotas: Quotas, expected_steps: float) -> None:
        lanes = len(quotas.first) - 1
        room = int(1.25 * expected_steps / lanes) + 1
        self.quotas = quotas
        self.sums = CycleSums(monomials, quotas)
        self.values = np.empty((lanes, room, monomials.width))
        self.states = np.empty((lanes, room), np.int64)
        self.used = np.zeros(lanes, np.int64)
        self.counts = np.zeros(quotas.runs, np.int64)
        self.overflowed = False

    def add(self, records: Excursions) -> None:
        """Add these excursions."""
        pieces = records.pieces
        lanes = len(self.used)
        needed = int((self.used + np.bincount(pieces[:, LANE], pieces[:, STOP] - pieces[:, FIRST], lanes)).max())
        self.overflowed |= needed * lanes > MOST_HELD
        if self.overflowed:
            return
        if needed > self.states.shape[1]:
            self.values = np.pad(self.values, ((0, 0), (0, needed), (0, 0)))
            self.states = np.pad(self.states, ((0, 0), (0, needed)))
        self.sums.add(records)
        held = self.values.reshape(lanes, -1), self.states, self.used, self.counts
        _hold(records.values.ravel(), records.destinations, pieces, self.quotas.owner, self.values.shape[2], *held)

    def result(self) -> ShortRuns | None:
        """The runs, or None if one was too long or saw too many states."""
        if self.overflowed:
            return None
        (lanes, room, width) = self.values.shape
        quotas = self.quotas
        before = np.append(0, np.cumsum(self.counts[quotas.owner]))
        first = np.empty_like(self.counts)
        lane_shift = room * np.arange(lanes) - before[quotas.first[:-1]]
        first[quotas.owner] = before[:-1] + np.repeat(lane_shift, np.diff(quotas.first))
        stop = first + self.counts
        nodes = np.empty_like(first)
        enters = np.empty(lanes * room, np.uint8)
        if not _number_states(self.states.ravel(), first, stop, np.full((3, 2**_CELL_BITS), -1), enters, nodes):
            return None
        return ShortRuns(self.values.reshape(-1, width), enters, first, stop, nodes, self.sums.result())


@compiled
def _hold(
    values: Array,
    destinations: Array,
    pieces: Array,
    owner: Array,
    width: int,
    held_values: Array,
    held_states: Array,
    used: Array,
    counts: Array,
) -> None:
    for piece in range(len(pieces)):
        lane = pieces[piece, LANE]
        first = pieces[piece, FIRST]
        count = pieces[piece, STOP] - first
        to = used[lane]
        for k in range(count):
            held_states[lane, np.uint64(to + k)] = destinations[np.uint64(first + k)]
        for k in range(count * width):
            held_values[lane, np.uint64(to * width + k)] = values[np.uint64(first * width + k)]
        used[lane] += count
        counts[owner[pieces[piece, QUOTA]]] += count


@compiled
def _number_states(states: Array, first: Array, stop: Array, table: Array, enters: Array, nodes: Array) -> bool:
    """In the order in which each run meets them. A cell of the hash table is free unless this run has used it."""
    user = table[0]
    key = table[1]
    node = table[2]
    for run in range(len(first)):
        user[0] = run
        key[0] = RETURN_STATE
        node[0] = END
        count = START + 1
        for row in range(np.uint64(first[run]), np.uint64(stop[run])):
            state = states[row]
            cell = np.uint64(state) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _CELL_BITS)
            while (user[cell] == run) & (key[cell] != state):
                cell = (cell + np.uint64(1)) & np.uint64(2**_CELL_BITS - 1)
            is_new = user[cell] != run
            node[cell] += is_new * (count - node[cell])  # a branch here would often be mispredicted
            user[cell] = run
            key[cell] = state
            enters[row] = node[cell]
            count += is_new
            if count > MOST_NODES:
                return False
        nodes[run] = count
    return True
