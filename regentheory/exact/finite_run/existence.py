"""Decide which moments of an estimator exist, when rewards are earned on jumps.

An estimator divides by the length T of the run, which can be very small. Give each holding time the *index* κ for which
P(H < t) is of order t^κ as t → 0. The index is infinite if that probability falls faster than every power. Along a
path the indices add up.

Each estimator is of order 1/T on a short run in which some cycle's impulses do not sum to 0, and is bounded on the
other short runs. So after m cycles its p-th moment exists if and only if κ₁ + (m − 1)κ₀ > p. Here κ₀ is the least index
of any cycle, and κ₁ is the least index of a cycle whose impulses do not sum to 0.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.holding import Law
from regentheory.chains.numbers import Array, Number, exactly, is_expression, to_float

# The highest moment of a built-in estimator that is ever asked for.
HIGHEST_MOMENT = 2
# The search is pruned in floats, with this allowance for rounding. Fractions then make the decision.
_SLACK = 1e-9


@dataclass(frozen=True)
class ShortCycles:
    """The indices κ₀ (`any_cycle`) and κ₁ (`earning_cycle`). Each is infinite if it is too large to matter.

    `impulse` replaces the reward's own impulses. It gives every cycle the same total, but is 0 on every edge of the
    cycles whose index is below κ₁. Impulses that cancelled only in their sum would leave a rounding error, and that
    error divided by T would have no moments.
    """

    any_cycle: Number
    earning_cycle: Number
    impulse: Array | None

    def moments(self, cycles: int) -> int:
        """Return how many of the first two moments exist after this many cycles."""
        if self.earning_cycle == math.inf:
            return HIGHEST_MOMENT
        index = self.earning_cycle + (cycles - 1) * self.any_cycle
        return sum(index > order for order in range(1, HIGHEST_MOMENT + 1))


def _tail_index(law: Law) -> Number:
    """Return the index κ of a holding law."""
    if law.family in ("gamma", "weibull"):
        shape = law.parameters[0]
        return Fraction(to_float(shape)) if is_expression(shape) else shape
    return 1 if law.family == "uniform" and law.parameters[0] == 0 else math.inf


def short_cycles(graph: Graph, node: int, impulse: Array | None, highest: int = HIGHEST_MOMENT) -> ShortCycles:
    """Find κ₀ and κ₁ for the cycles at `node`, by Dijkstra's algorithm with the indices as lengths.

    At each node the search keeps the two shortest paths whose impulses have different totals. However a cycle goes on
    from there, at least one of the two gives it a total other than 0. Paths with an index above the `highest` power of
    1/T that is asked about cannot affect the answer, and are dropped.
    """
    holding = graph.chain.holding
    if impulse is None or graph.chain.kind == "dtmc":
        return ShortCycles(math.inf, math.inf, impulse)
    if holding is None:
        indices = [1]  # A CTMC's holding times are exponential.
        which = np.zeros(len(graph.indices), dtype=int)
    else:
        indices = [_tail_index(law) for law in holding.laws]
        which = graph.on_edges(holding.which) if holding.per_move else holding.which[graph.state_of[graph.origins]]
    edge_index = np.array([float(index) for index in indices])[which]
    # An edge that does not end the cycle must be followed by at least one more.
    least_to_end = edge_index + np.where(graph.indices == node, 0, edge_index.min())

    # For each node that has been reached, this maps a total of impulses to the least index of a path with that total.
    arrivals: dict[int, dict[Number, Number]] = {}
    # Each entry is a path: its index, a counter that breaks ties, its last node, and its total.
    queue: list[tuple[Number, int, int, Number]] = []
    counter = itertools.count()

    def extend(origin: int, index: Number, total: Number) -> None:
        edges = np.arange(graph.indptr[origin], graph.indptr[origin + 1])
        edges = edges[least_to_end[edges] <= highest + _SLACK - float(index)]
        for edge, earned in zip(edges, exactly(impulse[edges]), strict=True):
            path = (index + indices[which[edge]], next(counter), int(graph.indices[edge]), total + earned)
            heapq.heappush(queue, path)

    extend(node, 0, 0)
    while queue:
        index, _, reached, total = heapq.heappop(queue)
        known = arrivals.setdefault(reached, {})
        if total not in known and len(known) < 2:
            known[total] = index
            if reached != node:
                extend(reached, index, total)

    cycles = arrivals.pop(node, {})
    any_cycle = min(cycles.values(), default=math.inf)
    earning_cycle = min((index for total, index in cycles.items() if total != 0), default=math.inf)
    if 0 not in cycles:
        return ShortCycles(any_cycle, earning_cycle, impulse)
    # Subtract from each impulse the rise in a potential, which is the total along the shortest path to a node.
    potential = np.zeros(len(graph), dtype=object)
    potential[list(arrivals)] = [next(iter(totals)) for totals in arrivals.values()]
    balanced = exactly(impulse) + potential[graph.origins] - potential[graph.indices]
    return ShortCycles(any_cycle, earning_cycle, balanced)
