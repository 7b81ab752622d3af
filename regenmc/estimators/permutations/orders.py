"""Chain a run's excursions together again, in an order that is drawn uniformly from all possible orders.

The excursions are the edges of a directed multigraph, and an order is an Euler circuit from the return state. By the
BEST theorem, a circuit is determined by two independent choices. The first is the last exit from each other state;
these exits must form a spanning tree that leads to the return state. The second is the order of the remaining exits
from each state.
"""

from collections.abc import Iterator

import numpy as np

from regenmc.estimators.empirical_chain import EmpiricalChain
from regenmc.sampling.streams import uniform
from regenmc.summaries.accumulator import CycleAccumulator
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import CycleFunctional, StepValues
from regenmc.summaries.splitting import Quotas
from regenmc.summaries.summary import KeptExcursions, RequiredSums
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined

# A reordered path is cut into cycles in blocks of this many excursions, which bounds the work space.
BLOCK_EXCURSIONS = 2**18
# An *exit* packs two numbers into one integer: the excursion's row in these low bits, and its destination above them.
ROW_BITS = 32


def empirical_chain_of(kept: KeptExcursions) -> EmpiricalChain:
    """Return the empirical chain that has a row for each of these excursions."""
    # Each excursion starts where the previous one ended. This also holds between runs, at the return state.
    origins = np.roll(kept.destinations, 1)
    return EmpiricalChain(kept.run, origins, kept.destinations)


def drawn_orders(chain: EmpiricalChain, streams: Array) -> Iterator[Array]:
    """Yield the chain's rows in a new order for each column of `streams`. Each array is valid until the next."""
    # NumPy's stable sort is a much quicker radix sort if the integers have at most 16 bits.
    narrow_origins = chain.origin.astype(np.min_scalar_type(chain.size))
    rows = np.argsort(narrow_origins, kind="stable")
    exits = (chain.destination[rows] << ROW_BITS) | rows
    first_exit = np.append(0, np.cumsum(np.bincount(chain.origin, minlength=chain.size)))
    first_node = np.append(np.flatnonzero(chain.is_start), chain.size)

    states = streams.copy()
    order = np.empty(len(exits), np.int32)
    for stream in range(states.shape[1]):
        _draw_order(states, stream, exits, first_exit, first_node, order)
        yield order


def drawn_cycles(
    kept: KeptExcursions, functional: CycleFunctional, cycles: Array, streams: Array
) -> Iterator[ExcursionSums]:
    """Yield the sums over the cycles of a reordered path, for each column of `streams`.

    The new path is treated as one lane that makes all the runs in turn, and whose steps are the excursions.
    """
    runs = len(cycles)
    only_lane = np.zeros(1, np.int64)
    quotas = Quotas.of(np.zeros(runs, np.int64), cycles, np.arange(runs), lane_count=1, runs=runs)
    table = StepValues(kept.values)
    for order in drawn_orders(empirical_chain_of(kept), streams):
        accumulator = CycleAccumulator(functional, quotas, RequiredSums.CYCLES, index_limit=1)
        for start in range(0, len(order), BLOCK_EXCURSIONS):
            rows = order[start : start + BLOCK_EXCURSIONS]
            bounds = np.array([[0, len(rows)]])
            records = accumulator.cycle_splitter.cut(only_lane, bounds, rows, None, table, kept.destinations)
            accumulator.add_cycles(records)
        yield accumulator.cycle_sums.result()


@inlined
def _swap(array: Array, i: int, j: int) -> None:
    array[i], array[j] = array[j], array[i]


@compiled
def _draw_order(states: Array, stream: int, exits: Array, first_exit: Array, first_node: Array, order: Array) -> None:
    """Draw a uniform Euler circuit for each run, and write its rows to `order`.

    A run's nodes are those from `first_node[run]` up to `first_node[run + 1]`, and the first is its return state. A
    node's exits are `exits[first_exit[node] : first_exit[node + 1]]`, in any order. They are shuffled in place.
    """
    last_exit = np.empty(len(first_exit), np.int64)
    next_exit = first_exit.copy()
    in_tree = np.zeros(len(first_exit), np.bool_)
    for run in range(len(first_node) - 1):
        root = first_node[run]
        stop = first_node[run + 1]

        # Draw the tree of last exits by Wilson's algorithm: walk at random from each node until the tree is reached.
        # A second visit to a node overwrites its exit, and that erases the loop.
        in_tree[root] = True
        for start in range(root + 1, stop):
            node = start
            while not in_tree[node]:
                choices = first_exit[node + 1] - first_exit[node]
                last_exit[node] = first_exit[node] + np.int64(uniform(states, stream) * choices)
                node = exits[last_exit[node]] >> ROW_BITS
            node = start
            while not in_tree[node]:
                in_tree[node] = True
                node = exits[last_exit[node]] >> ROW_BITS

        # Put each node's last exit at the end of its list, and shuffle the others by the Fisher–Yates method.
        for node in range(root, stop):
            low = first_exit[node]
            high = first_exit[node + 1] - 1
            if node != root:
                _swap(exits, last_exit[node], high)
                high -= 1
            for k in range(high, low, -1):
                _swap(exits, k, low + np.int64(uniform(states, stream) * (k - low + 1)))

        # Follow the circuit, which leaves each node by its next unused exit.
        node = root
        for position in range(first_exit[root], first_exit[stop]):
            taken = exits[next_exit[node]]
            next_exit[node] += 1
            order[position] = taken & (2**ROW_BITS - 1)
            node = taken >> ROW_BITS
