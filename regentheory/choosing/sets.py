"""The variances of many sets from one factorisation, and the search for a good set.

Let Γ(i, j) be the visits to j from i before the reference state, over j's long-run frequency. Stopping at v
gives Γ(i, j) − Γ(v, j) − Γ(i, v) + Γ(v, v), and stopping at one more state is one step of elimination.
The vectors a and s of `formulas/products.py` are kept as a last row and a last column.
"""

import itertools
import math

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, Number, floats
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.numerics.solvers.choice import float_methods

MOST_CANDIDATES = 1_000
FEWEST_CANDIDATES = 16
SEARCH_WORK = 2e9  # multiplications of floats
MOST_STARTS = 8
MOST_SWEEPS = 20
MOST_FOUND = 20


def _borders(formula: Sigma2Variance, nodes: Array) -> tuple[Array, Array, Number, Number]:
    """The last row and column, their corner, and the total weight of each."""
    reward = formula.first
    stopped = formula.stopped
    a = formula.backward_squares(reward, reward)
    s = formula.forward_squares(reward, reward)
    row = stopped.solve(a, left=True)[nodes] / formula.visits[nodes]
    column = stopped.solve(s)
    return row, column[nodes], formula.numbers.dot(a, column), formula.numbers.dot(formula.visits, s)


def single_variances(formula: Sigma2Variance, nodes: Array) -> Array:
    """V({v}) less the `common_term`, for each of the nodes."""
    row, column, corner, weight = _borders(formula, nodes)
    return 4 * ((formula.stopped.returns(nodes) / formula.visits[nodes] * weight - row - column) * weight + corner)


class SetTable:
    """Γ on a `pool` of nodes. A set is a row of ascending positions in the pool.

    With the pool's likeliest nodes first, a rare member's huge entries are never subtracted.
    """

    def __init__(self, formula: Sigma2Variance, pool: Array) -> None:
        process = formula.process
        size = len(pool)
        row, column, corner, weight = _borders(formula, pool)
        self.table = np.empty((size + 1, size + 1), dtype=row.dtype)
        for k, node in enumerate(pool):
            unit = process.indicator(np.arange(process.size) == node)
            self.table[:size, k] = formula.stopped.solve(unit)[pool] / formula.visits[node]
        self.table[size, :size] = row
        self.table[:size, size] = column
        self.table[size, size] = corner
        self.weights = np.append(process.ones[pool], weight)

    def _stopped_at(self, first: Array | int, rows: Array, columns: Array) -> Array:
        table = self.table
        down = self.weights[rows]
        across = self.weights[columns]
        inner = table[rows, columns] - down * table[first, columns]
        return inner - across * (table[rows, first] - down * table[first, first])

    def variances(self, sets: Array) -> Array:
        """V(S) less the `common_term`, for each set."""
        rest = np.column_stack([sets[:, 1:], np.full(len(sets), len(self.table) - 1)])
        blocks = self._stopped_at(sets[:, :1, None], rest[:, :, None], rest[:, None, :])
        while blocks.shape[1] > 1:
            blocks = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * (blocks[:, :1, 1:] / blocks[:, :1, :1])
        return 4 * blocks[:, 0, 0]

    def _with_one_more(self, members: list[int]) -> Array:
        """Rough `variances` of the members with each other position, in floats."""
        everything = np.arange(len(self.table))
        if not members:
            return np.nan_to_num(self.variances(everything[:-1, None]), nan=np.inf)
        first, *others = sorted(members)
        rest = np.array(others, dtype=int)
        last = everything[-1:]
        down = self._stopped_at(first, everything[:, None], rest)
        across = self._stopped_at(first, rest[:, None], everything)
        pivots = across[:, rest].diagonal()[:, None]
        try:
            across = np.linalg.solve(across[:, rest] / pivots, across / pivots)
        except np.linalg.LinAlgError:
            across = across * np.nan
        diagonal = self._stopped_at(first, everything, everything) - (down * across.T).sum(axis=1)
        row = self._stopped_at(first, last, everything) - down[-1] @ across
        column = self._stopped_at(first, everything, last) - down @ across[:, -1]
        values = np.nan_to_num(4 * (diagonal[-1] - row * (column / diagonal))[:-1], nan=1e308, neginf=1e308)
        values[members] = np.inf
        return values

    def search(self, size: int, fixed: list[int], work: float = SEARCH_WORK) -> Array:
        """Good sets that hold the `fixed` positions, best first: grow greedily, then swap while that helps."""
        self.table, self.weights = floats(self.table), floats(self.weights)
        sweeps = int(work / (len(self.table) * size * (size + 10) ** 2))
        found: dict[tuple[int, ...], float] = {}

        def completed(members: list[int]) -> list[int]:
            values = self._with_one_more(members)
            best = [k for k in np.argsort(values, kind="stable")[:MOST_FOUND].tolist() if k not in members]
            if len(members) + 1 == size:
                found.update({tuple(sorted([*members, k])): values[k] for k in best})
            return best

        with np.errstate(all="ignore"):
            for start in completed(fixed)[: min(MOST_STARTS, 1 + sweeps // MOST_SWEEPS)]:
                members = [*fixed, start]
                while len(members) < size:
                    members.append(completed(members)[0])
                for _ in range(min(MOST_SWEEPS, sweeps)):
                    before = set(members)
                    for k in range(len(fixed), size):
                        members[k] = completed(members[:k] + members[k + 1 :])[0]
                    if set(members) == before:
                        break
        return np.array(sorted(found, key=found.__getitem__)[:MOST_FOUND])


def table_work(count: int, size: int) -> int:
    """The operations that `SetTable.variances` takes."""
    return count * (size + 1) ** 3 // 3


def count_sets(pool: int, size: int, fixed: list[int]) -> int:
    """How many rows `every_set` has."""
    return math.comb(pool - len(fixed), size - len(fixed))


def every_set(pool: int, size: int, fixed: list[int]) -> Array:
    """Every set that holds the `fixed` positions."""
    count = count_sets(pool, size, fixed)
    free = size - len(fixed)
    chosen = itertools.combinations([k for k in range(pool) if k not in fixed], free)
    rest = np.fromiter(itertools.chain.from_iterable(chosen), int, count * free).reshape(count, free)
    return np.sort(np.column_stack([rest, np.tile(np.array(fixed, dtype=int), (count, 1))]))


def affordable_solves(graph: Graph, work: float = SEARCH_WORK) -> int:
    """How many candidates can each be given a solve."""
    method = next(float_methods(graph.indptr, graph.indices))
    cost = len(graph) ** 2 if method == "dense" else len(graph.indices) * (30 if method == "elimination" else 1000)
    return int(np.clip(work / cost, FEWEST_CANDIDATES, MOST_CANDIDATES))


def shortlist(visits: Array, most: int, least_share: float = 0.0) -> Array:
    """At most this many nodes, likeliest first: the likeliest of all, and others spread evenly over the visits."""
    order = np.argsort(-visits, kind="stable")
    order = order[visits[order] >= visits[order[0]] * least_share]
    if len(order) <= most:
        return order
    totals = np.cumsum(visits.clip(0))
    spread = np.searchsorted(totals, (np.arange(most // 2) + 0.5) / max(1, most // 2) * totals[-1])
    spread = np.intersect1d(spread, order)
    chosen = np.concatenate([spread, order[~np.isin(order, spread)][: most - len(spread)]])
    return order[np.isin(order, chosen)]
