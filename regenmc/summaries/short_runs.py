"""Hold the excursions of many short runs, for `estimators/short_chains.py`.

A run of a few cycles seldom repeats a pair of regeneration states. A row of sums for each pair would then take far
more time and memory than the excursions themselves.
"""

from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.excursions import CycleSums, ExcursionSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# The most excursions that are held for one chunk. Beyond this, the runs are summed by pair instead.
MOST_HELD = 2**22
# The most nodes that one run may have. Beyond this too, the runs are summed by pair.
MOST_NODES = 128
# Each lane starts with room for this multiple of its expected number of steps.
SPARE_ROOM = 1.25
# The return state has two nodes. A cycle leaves from START and finishes by entering END.
END, START = range(2)
# The hash table that numbers a run's states has 2**CELL_BITS cells, which is four for each node.
CELL_BITS = 9
# Multiplying by this number, 2⁶⁴ over the golden ratio, spreads a state's index over the high bits.
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class ShortRuns(NamedTuple):
    """The excursions of some runs. Each run numbers the regeneration states that it visits, as its *nodes*.

    Attributes
    ----------
    values, enters
        The components of each excursion, and the node that it enters.
    first, stop
        A run's excursions are the rows from `first[run]` up to `stop[run]`, in the order of its path.
    nodes
        The number of nodes in each run, including END and START.
    sums
        The sums over all of a run's excursions, in one row for each run.
    """

    values: Array
    enters: Array
    first: Array
    stop: Array
    nodes: Array
    sums: ExcursionSums


class ShortRunAccumulator:
    """Holds each lane's excursions end to end. Every run must be exactly one quota, and no quota may be skipped."""

    def __init__(self, monomials: Monomials, quotas: Quotas, expected_steps: float) -> None:
        lanes = quotas.lane_count
        room = int(SPARE_ROOM * expected_steps / lanes) + 1
        self.quotas = quotas
        self.sums = CycleSums(monomials, quotas)
        self.values = np.empty((lanes, room, monomials.width))
        self.destinations = np.empty((lanes, room), np.int64)
        self.lane_lengths = np.zeros(lanes, np.int64)
        self.quota_lengths = np.zeros(len(quotas.cycles), np.int64)
        self.overflowed = False

    def add(self, records: Excursions) -> None:
        """Add these excursions, unless there are now too many to hold."""
        pieces = records.pieces
        lanes = self.quotas.lane_count
        new_records = np.bincount(pieces[:, LANE], pieces[:, STOP] - pieces[:, FIRST], lanes)
        needed = int((self.lane_lengths + new_records).max())
        self.overflowed |= needed * lanes > MOST_HELD
        if self.overflowed:
            return

        if needed > self.destinations.shape[1]:
            self.values = np.pad(self.values, ((0, 0), (0, needed), (0, 0)))
            self.destinations = np.pad(self.destinations, ((0, 0), (0, needed)))
        self.sums.add(records)
        held = (self.values.reshape(lanes, -1), self.destinations, self.lane_lengths, self.quota_lengths)
        _append_records(records.values.ravel(), records.destinations, pieces, self.values.shape[2], *held)

    def result(self) -> ShortRuns | None:
        """Return the runs, or None if they were too long or one of them visited too many states."""
        if self.overflowed:
            return None
        lanes, room, width = self.values.shape
        quotas = self.quotas

        # Find each run's rows once the lanes' arrays are laid end to end.
        in_earlier_quotas = np.append(0, np.cumsum(self.quota_lengths))
        lane_of_quota = np.repeat(np.arange(lanes), np.diff(quotas.first))
        in_earlier_lanes = in_earlier_quotas[quotas.first[lane_of_quota]]
        first_of_quota = lane_of_quota * room + in_earlier_quotas[:-1] - in_earlier_lanes
        first = np.empty(quotas.runs, np.int64)
        stop = np.empty(quotas.runs, np.int64)
        first[quotas.owner] = first_of_quota
        stop[quotas.owner] = first_of_quota + self.quota_lengths

        nodes = np.empty(quotas.runs, np.int64)
        enters = np.empty(lanes * room, np.uint8)
        if not _number_nodes(self.destinations.ravel(), first, stop, enters, nodes):
            return None
        return ShortRuns(self.values.reshape(-1, width), enters, first, stop, nodes, self.sums.result())


@compiled
def _append_records(
    values: Array,
    destinations: Array,
    pieces: Array,
    width: int,
    held_values: Array,
    held_destinations: Array,
    lane_lengths: Array,
    quota_lengths: Array,
) -> None:
    """Copy each piece's records to the end of what its lane holds. `values` and `held_values[lane]` are flattened."""
    for piece in range(len(pieces)):
        lane = pieces[piece, LANE]
        source = pieces[piece, FIRST]
        count = pieces[piece, STOP] - source
        target = lane_lengths[lane]
        for k in range(count):
            held_destinations[lane, np.uint64(target + k)] = destinations[np.uint64(source + k)]
        for k in range(count * width):
            held_values[lane, np.uint64(target * width + k)] = values[np.uint64(source * width + k)]
        lane_lengths[lane] += count
        quota_lengths[pieces[piece, QUOTA]] += count


@compiled
def _number_nodes(destinations: Array, first: Array, stop: Array, enters: Array, nodes: Array) -> bool:
    """Number each run's states in the order in which it meets them, and fill `enters` and `nodes`.

    The states are looked up in a hash table with linear probing. Each cell records the last run that used it, and is
    free for any other run, so the table never has to be cleared. The result is False if a run has too many nodes.
    """
    cells = 2**CELL_BITS
    run_in = np.empty(cells, np.int64)
    state_in = np.empty(cells, np.int64)
    node_in = np.empty(cells, np.int64)
    for unused in range(cells):
        run_in[unused] = -1
        node_in[unused] = END

    for run in range(len(first)):
        # The return state has the index 0, so its cell is 0.
        run_in[0] = run
        state_in[0] = RETURN_STATE
        node_in[0] = END
        count = START + 1
        for row in range(np.uint64(first[run]), np.uint64(stop[run])):
            state = destinations[row]
            cell = (np.uint64(state) * HASH_MULTIPLIER) >> np.uint64(64 - CELL_BITS)
            while (run_in[cell] == run) & (state_in[cell] != state):
                cell = (cell + np.uint64(1)) & np.uint64(cells - 1)

            # A new state gets the number `count`. Arithmetic does this, as a branch would often be mispredicted.
            is_new = run_in[cell] != run
            node_in[cell] += is_new * (count - node_in[cell])
            run_in[cell] = run
            state_in[cell] = state
            enters[row] = node_in[cell]
            count += is_new
            if count > MOST_NODES:
                return False
        nodes[run] = count
    return True
