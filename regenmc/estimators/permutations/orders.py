"""Chain a run's excursions together again in a uniformly drawn order.

An order is a spanning tree of last exits, drawn by Wilson's algorithm, and a shuffle of each
state's other exits (the BEST theorem).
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
from regentheory.numerics.compiler.compiling import compiled

STEPS_PER_CUT = 2**18
ROW_BITS = 32


def empirical_chain_of(kept: KeptExcursions) -> EmpiricalChain:
    """The chain of these excursions. Every run ends at home, where the next begins."""
    return EmpiricalChain(kept.run, np.roll(kept.destinations, 1), kept.destinations)


def drawn_orders(chain: EmpiricalChain, streams: Array) -> Iterator[Array]:
    """The rows in a new order for each column of `streams`. Each array is good until the next."""
    rows = np.argsort(chain.origin.astype(np.min_scalar_type(chain.size)), kind="stable")
    first_exit = np.r_[0, np.cumsum(np.bincount(chain.origin, minlength=chain.size))]
    first_node = np.r_[np.flatnonzero(chain.is_start), chain.size]
    exits = chain.destination[rows] << ROW_BITS | rows  # so that following an order reads memory in sequence
    states = streams.copy()
    order = np.empty(len(exits), np.int32)
    for draw in range(states.shape[1]):
        _draw_order(states, draw, exits, first_exit, first_node, order)
        yield order


def drawn_cycles(
    kept: KeptExcursions, functional: CycleFunctional, cycles: Array, streams: Array
) -> Iterator[ExcursionSums]:
    """The sums over the cycles of a new path for each column of `streams`."""
    runs = len(cycles)
    lane = np.zeros(1, np.int64)
    quotas = Quotas.of(np.zeros(runs, np.int64), cycles, np.arange(runs), 1, runs)
    for order in drawn_orders(empirical_chain_of(kept), streams):
        accumulator = CycleAccumulator(functional, quotas, RequiredSums.CYCLES, 1)
        for start in range(0, len(order), STEPS_PER_CUT):
            part = order[start : start + STEPS_PER_CUT]
            bounds = np.array([[0, len(part)]])
            accumulator.add_cycles(
                accumulator.cycles.cut(lane, bounds, part, None, StepValues(kept.values), kept.destinations)
            )
        yield accumulator.cycle_sums.result()


@compiled
def _draw_order(states: Array, stream: int, exits: Array, first_exit: Array, first_node: Array, order: Array) -> None:
    """A run's nodes start with its home, and a node's `exits` are the excursions that leave it, in any order."""
    last = np.empty(len(first_exit), np.int64)
    cursor = first_exit.copy()
    joined = np.zeros(len(first_exit), np.bool_)
    for run in range(len(first_node) - 1):
        home = first_node[run]
        stop = first_node[run + 1]
        joined[home] = True
        for start in range(home + 1, stop):
            node = start
            while not joined[node]:
                choices = first_exit[node + 1] - first_exit[node]
                last[node] = first_exit[node] + np.int64(uniform(states, stream) * choices)
                node = exits[last[node]] >> ROW_BITS
            node = start
            while not joined[node]:
                joined[node] = True
                node = exits[last[node]] >> ROW_BITS
        for node in range(home, stop):
            low = first_exit[node]
            high = first_exit[node + 1] - 1
            if node != home:
                exits[last[node]], exits[high], high = exits[high], exits[last[node]], high - 1
            for k in range(high, low, -1):
                other = low + np.int64(uniform(states, stream) * (k - low + 1))
                exits[k], exits[other] = exits[other], exits[k]
        node = home
        for position in range(first_exit[home], first_exit[stop]):
            taken = exits[cursor[node]]
            cursor[node] += 1
            order[position] = taken & (2**ROW_BITS - 1)
            node = taken >> ROW_BITS
