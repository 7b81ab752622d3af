"""Which moments of an estimator exist, when rewards are earned on jumps.

Give each holding time the index κ for which P(H < t) is of order t^κ at small t; it is infinite if that chance falls
faster than every power. Along a path the indices add up. Each of the estimators is of order 1/T on a short run in
which some cycle's impulses do not sum to 0, and bounded on the other short runs. So its p-th moment exists if and
only if κ₁ + (m − 1)κ₀ > p. Here κ₀ is the least index of a cycle, and κ₁ that of one whose impulses do not cancel.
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

HIGHEST_MOMENT = 2
_SLACK = 1e-9  # floats only narrow the search, which fractions then decide


@dataclass(frozen=True)
class ShortCycles:
    """κ₀ and κ₁, each infinite if it is too large to matter.

    `impulse` gives every cycle the same total as the reward's own, and is 0 all along the cycles with an index below
    κ₁. Impulses that cancel only in the sum would leave a rounding error that has no moments.
    """

    any_cycle: Number
    earning_cycle: Number
    impulse: Array | None

    def moments(self, cycles: int) -> int:
        """How many of the first two moments exist after this many cycles."""
        if self.earning_cycle == math.inf:
            return HIGHEST_MOMENT
        index = self.earning_cycle + (cycles - 1) * self.any_cycle
        return sum(index > order for order in range(1, HIGHEST_MOMENT + 1))


def _index(law: Law) -> Number:
    if law.family in ("gamma", "weibull"):
        shape = law.parameters[0]
        return Fraction(to_float(shape)) if is_expression(shape) else shape
    return 1 if law.family == "uniform" and law.parameters[0] == 0 else math.inf


def short_cycles(graph: Graph, node: int, impulse: Array | None) -> ShortCycles:
    """Dijkstra's search from `node`, keeping the two shortest ways to each node that differ in their impulses."""
    holding = graph.chain.holding
    if impulse is None or graph.chain.kind == "dtmc":
        return ShortCycles(math.inf, math.inf, impulse)
    if holding is None:
        indices = [1]
        which = np.zeros(len(graph.indices), dtype=int)
    else:
        indices = [_index(law) for law in holding.laws]
        which = graph.on_edges(holding.which) if holding.per_move else holding.which[graph.state_of[graph.origins]]
    rough = np.array([float(index) for index in indices])[which]
    least_to_end = rough + np.where(graph.indices == node, 0, rough.min())
    arrivals: dict[int, dict[Number, Number]] = {}  # by node, the index of each total
    turn = itertools.count()
    queue: list[tuple[Number, int, int, Number]] = []

    def leave(origin: int, index: Number, total: Number) -> None:
        edges = np.arange(graph.indptr[origin], graph.indptr[origin + 1])
        edges = edges[least_to_end[edges] <= HIGHEST_MOMENT + _SLACK - float(index)]
        for edge, earned in zip(edges, exactly(impulse[edges]), strict=True):
            heapq.heappush(queue, (index + indices[which[edge]], next(turn), int(graph.indices[edge]), total + earned))

    leave(node, 0, 0)
    while queue:
        index, _, reached, total = heapq.heappop(queue)
        known = arrivals.setdefault(reached, {})
        if total not in known and len(known) < 2:
            known[total] = index
            if reached != node:
                leave(reached, index, total)
    cycles = arrivals.pop(node, {})
    balanced = impulse
    if 0 in cycles:
        potential = np.zeros(len(graph), dtype=object)
        potential[list(arrivals)] = [next(iter(totals)) for totals in arrivals.values()]
        balanced = exactly(impulse) + potential[graph.origins] - potential[graph.indices]
    earning = (index for total, index in cycles.items() if total != 0)
    return ShortCycles(min(cycles.values(), default=math.inf), min(earning, default=math.inf), balanced)
