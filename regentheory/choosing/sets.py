"""The variances of many sets of states from one factorisation, and the search for a good set.

`exact/variances/products.py` shows that V(S) is a term common to all sets, plus 4 a·G_S·s, where G_S counts the visits
before the set S is entered. This module gets a·G_S·s for any S without a further linear solve.

Let Γ(i, j) be the mean number of visits to j, from i until the reference state, divided by the long-run frequency of j.
Stopping at a state v instead gives Γ(i, j) − Γ(v, j) − Γ(i, v) + Γ(v, v). Stopping at one more state is then one step
of Gaussian elimination with that state as the pivot. If the vectors a and s are kept as a last row and a last column of
Γ, then a·G_S·s is what remains in the corner when all the members of S have been eliminated.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, Number, floats
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.numerics.solvers.choice import float_methods

# The bounds on the number of states from which the members of sets are drawn.
MOST_CANDIDATES = 1_000
FEWEST_CANDIDATES = 16
# The multiplications of floats that a search may take, which is a second or two.
SEARCH_WORK = 2e9
# A search tries this many first members, goes over each set at most this often, and keeps this many sets.
MOST_STARTS = 8
MOST_SWEEPS = 20
MOST_FOUND = 20


class _Borders(NamedTuple):
    """The last row and the last column of Γ, their corner, and the total weight of a, which equals that of s."""

    row: Array
    column: Array
    corner: Number
    weight: Number


def _borders(formula: Sigma2Variance, nodes: Array) -> _Borders:
    reward = formula.first
    a = formula.backward_squares(reward, reward)
    s = formula.forward_squares(reward, reward)
    a_times_g = formula.stopped.solve(a, left=True)
    g_times_s = formula.stopped.solve(s)
    return _Borders(
        row=a_times_g[nodes] / formula.visits[nodes],
        column=g_times_s[nodes],
        corner=formula.numbers.dot(a, g_times_s),
        weight=formula.numbers.dot(formula.visits, s),
    )


def single_variances(formula: Sigma2Variance, nodes: Array) -> Array:
    """Compute V({v}), less the common term, for each of the nodes v. This needs only the diagonal of Γ."""
    row, column, corner, weight = _borders(formula, nodes)
    diagonal = formula.stopped.returns(nodes) / formula.visits[nodes]
    return 4 * ((diagonal * weight - row - column) * weight + corner)


class SetTable:
    """The matrix Γ on a pool of nodes, with its borders. A set is a row of ascending positions in the pool.

    The pool lists its likeliest nodes first. They are then eliminated first, so the huge entries of a rare member are
    never subtracted from each other.
    """

    def __init__(self, formula: Sigma2Variance, pool: Array) -> None:
        process = formula.process
        size = len(pool)
        borders = _borders(formula, pool)

        self.table = np.empty((size + 1, size + 1), dtype=borders.row.dtype)
        for position, node in enumerate(pool):
            at_node = process.indicator(np.arange(process.size) == node)
            self.table[:size, position] = formula.stopped.solve(at_node)[pool] / formula.visits[node]
        self.table[size, :size] = borders.row
        self.table[:size, size] = borders.column
        self.table[size, size] = borders.corner

        # A node's row has the weight 1, and the border has the total weight of its vector.
        self.weights = np.append(process.ones[pool], borders.weight)

    def variances(self, sets: Array) -> Array:
        """Compute V(S), less the common term, for each row of `sets`."""
        border = np.full(len(sets), len(self.table) - 1)
        rest = np.column_stack([sets[:, 1:], border])
        # There is one square block for each set, over its other members and the border.
        blocks = self._stopped_at(sets[:, :1, None], rest[:, :, None], rest[:, None, :])
        while blocks.shape[1] > 1:
            multipliers = blocks[:, :1, 1:] / blocks[:, :1, :1]
            blocks = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * multipliers
        return 4 * blocks[:, 0, 0]

    def search(self, size: int, fixed: list[int], work: float = SEARCH_WORK) -> Array:
        """Find good sets that hold the `fixed` positions, best first. This converts the table to floats.

        From each of several first members, a set is grown greedily. Then each member in turn is replaced by the best
        choice given the others, until a sweep over all the members changes nothing.
        """
        self.table = floats(self.table)
        self.weights = floats(self.weights)
        work_of_a_sweep = len(self.table) * size * (size + 10) ** 2
        sweeps = int(work / work_of_a_sweep)
        starts = min(MOST_STARTS, 1 + sweeps // MOST_SWEEPS)
        found: dict[tuple[int, ...], float] = {}

        def best_additions(members: list[int]) -> list[int]:
            """List the best positions to add, and remember any sets of full size that they would give."""
            variances = self._with_one_more(members)
            best = np.argsort(variances, kind="stable")[:MOST_FOUND].tolist()
            additions = [position for position in best if position not in members]
            if len(members) + 1 == size:
                for position in additions:
                    found[tuple(sorted([*members, position]))] = variances[position]
            return additions

        with np.errstate(all="ignore"):
            for start in best_additions(fixed)[:starts]:
                members = [*fixed, start]
                while len(members) < size:
                    members.append(best_additions(members)[0])

                for _ in range(min(MOST_SWEEPS, sweeps)):
                    before = set(members)
                    for place in range(len(fixed), size):
                        others = members[:place] + members[place + 1 :]
                        members[place] = best_additions(others)[0]
                    if set(members) == before:
                        break

        best_first = sorted(found, key=found.__getitem__)
        return np.array(best_first[:MOST_FOUND])

    def _stopped_at(self, member: Array | int, rows: Array, columns: Array) -> Array:
        """Give entries of Γ for the chain that is stopped at `member` in place of the reference state."""
        table = self.table
        row_weights = self.weights[rows]
        column_weights = self.weights[columns]
        from_rows = table[rows, columns] - row_weights * table[member, columns]
        to_member = table[rows, member] - row_weights * table[member, member]
        return from_rows - column_weights * to_member

    def _with_one_more(self, members: list[int]) -> Array:
        """Estimate, in unchecked floats, the variance of the members together with each other position."""
        positions = np.arange(len(self.table))
        if not members:
            return np.nan_to_num(self.variances(positions[:-1, None]), nan=np.inf)

        first, *others = sorted(members)
        rest = np.array(others, dtype=int)
        border = positions[-1:]

        # Eliminating the other members subtracts `left @ right` from the table (a Schur complement). Each row is
        # divided by its pivot first, since a rare member's row is many orders of magnitude larger than the others.
        left = self._stopped_at(first, positions[:, None], rest)
        right = self._stopped_at(first, rest[:, None], positions)
        pivots = right[:, rest].diagonal()[:, None]
        try:
            right = np.linalg.solve(right[:, rest] / pivots, right / pivots)
        except np.linalg.LinAlgError:
            right = right * np.nan

        # One more step of elimination, at each position, needs only the diagonal and the borders.
        diagonal = self._stopped_at(first, positions, positions) - (left * right.T).sum(axis=1)
        row = self._stopped_at(first, border, positions) - left[-1] @ right
        column = self._stopped_at(first, positions, border) - left @ right[:, -1]
        corners = diagonal[-1] - row * (column / diagonal)

        variances = np.nan_to_num(4 * corners[:-1], nan=1e308, neginf=1e308)
        variances[members] = np.inf
        return variances


def table_work(count: int, size: int) -> int:
    """Count the operations that `SetTable.variances` takes for `count` sets of this size."""
    return count * (size + 1) ** 3 // 3


def count_sets(pool_size: int, size: int, fixed: list[int]) -> int:
    """Count the sets of this size that hold the `fixed` positions."""
    return math.comb(pool_size - len(fixed), size - len(fixed))


def every_set(pool_size: int, size: int, fixed: list[int]) -> Array:
    """List every set of this size that holds the `fixed` positions."""
    count = count_sets(pool_size, size, fixed)
    free_positions = [position for position in range(pool_size) if position not in fixed]
    free_size = size - len(fixed)

    combinations = itertools.combinations(free_positions, free_size)
    flat = np.fromiter(itertools.chain.from_iterable(combinations), int, count * free_size)
    fixed_columns = np.tile(np.array(fixed, dtype=int), (count, 1))
    return np.sort(np.column_stack([flat.reshape(count, free_size), fixed_columns]))


def affordable_solves(graph: Graph, work: float = SEARCH_WORK) -> int:
    """Estimate how many candidates can each be given a linear solve of their own."""
    method = next(float_methods(graph.indptr, graph.indices))
    if method == "dense":
        work_of_a_solve = len(graph) ** 2
    else:
        work_per_edge = 30 if method == "elimination" else 1000
        work_of_a_solve = len(graph.indices) * work_per_edge
    return int(np.clip(work / work_of_a_solve, FEWEST_CANDIDATES, MOST_CANDIDATES))


def shortlist(visits: Array, most: int, least_share: float = 0.0) -> Array:
    """Choose at most `most` positions in `visits`, likeliest first.

    Half are spread over the distribution of the visits, so that they do not all lie around one mode. The rest are the
    likeliest of all. A position with less than `least_share` of the likeliest one's visits is never chosen.
    """
    order = np.argsort(-visits, kind="stable")
    order = order[visits[order] >= visits[order[0]] * least_share]
    if len(order) <= most:
        return order

    cumulative = np.cumsum(visits.clip(0))
    levels = (np.arange(most // 2) + 0.5) / max(1, most // 2)
    spread = np.searchsorted(cumulative, levels * cumulative[-1])
    spread = np.intersect1d(spread, order)

    likeliest = order[~np.isin(order, spread)][: most - len(spread)]
    return order[np.isin(order, np.concatenate([spread, likeliest]))]
