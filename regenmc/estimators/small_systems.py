"""Solve many small dense linear systems, one for each run, by Gaussian elimination without subtraction.

Each system is (N − W)x = b. W holds the non-negative weights of the moves between different nodes. N is diagonal, and
holds each node's total weight: its row of W, plus a *slack* that leaves the system. As in the algorithm of Grassmann,
Taksar and Heyman (1985), each pivot is computed as the sum of the weights that still leave its node. No digits are
therefore lost by cancellation, however small the slack is.
"""

import numpy as np

from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled


class SmallSystems:
    """The factorised systems of many runs.

    Node i belongs to `run[i]`, which must be sorted, and has the slack `slack[i]`. Move e leads from the node
    `origin[e]` to the node `destination[e]` of the same run, and has the weight `weights[e]`.
    """

    def __init__(self, run: Array, origin: Array, destination: Array, weights: Array, slack: Array) -> None:
        sizes = np.bincount(run)
        self.first_node = np.append(0, np.cumsum(sizes))
        # The runs' square matrices are stored one after another, row by row.
        self.first_entry = np.append(0, np.cumsum(sizes**2))
        self.factors = np.zeros(self.first_entry[-1])
        _factorise_all(self.first_node, self.first_entry, run, origin, destination, weights, slack.copy(), self.factors)

    def solve(self, vector: Array, left: bool) -> Array:
        """Return the solution for this right-hand side, or that of the transposed systems if `left` is true."""
        solution = vector.astype(float)
        _solve_all(self.first_node, self.first_entry, self.factors, solution, left)
        return solution


@compiled
def _factorise_all(
    first_node: Array,
    first_entry: Array,
    run_of: Array,
    origin: Array,
    destination: Array,
    weights: Array,
    slack: Array,
    factors: Array,
) -> None:
    """Add each move's weight to its run's matrix in `factors`, and then factorise every matrix in place."""
    for move in range(len(origin)):
        run = run_of[origin[move]]
        size = first_node[run + 1] - first_node[run]
        row = origin[move] - first_node[run]
        column = destination[move] - first_node[run]
        factors[first_entry[run] + row * size + column] += weights[move]

    for run in range(len(first_node) - 1):
        size = first_node[run + 1] - first_node[run]
        factorise(factors, first_entry[run], size, slack, first_node[run])


@compiled
def _solve_all(first_node: Array, first_entry: Array, factors: Array, vector: Array, left: bool) -> None:
    """Replace each run's part of `vector` by the solution of its system."""
    for run in range(len(first_node) - 1):
        size = first_node[run + 1] - first_node[run]
        substitute(factors, first_entry[run], size, vector, first_node[run], left)


@compiled
def factorise(factors: Array, first_entry: int, size: int, slack: Array, first_node: int) -> None:
    """Factorise one system in place, by eliminating its nodes in order.

    On entry, the weight from node i to node j is `factors[first_entry + i·size + j]`, and node i's slack is
    `slack[first_node + i]`. The diagonal is ignored. Eliminating node k redirects each later node's moves into k, in
    proportion to the weights that leave k. On return, the diagonal holds the pivots, and the rest of row k and column
    k holds the weights as they were when k was eliminated. The slack is overwritten.
    """
    for k in range(size):
        pivot_row = first_entry + k * size
        pivot_slack = slack[np.uint64(first_node + k)]
        pivot = pivot_slack
        for j in range(k + 1, size):
            pivot += factors[np.uint64(pivot_row + j)]
        factors[np.uint64(pivot_row + k)] = pivot

        for i in range(k + 1, size):
            row = first_entry + i * size
            weight_into_k = factors[np.uint64(row + k)]
            if weight_into_k:
                share = weight_into_k / pivot
                slack[np.uint64(first_node + i)] += share * pivot_slack
                for j in range(k + 1, size):
                    factors[np.uint64(row + j)] += share * factors[np.uint64(pivot_row + j)]


@compiled
def substitute(factors: Array, first_entry: int, size: int, vector: Array, first_node: int, left: bool) -> None:
    """Solve one factorised system in place, by forward and then backward substitution.

    The right-hand side is the `size` entries of `vector` from `first_node` on. If `left` is true, the transposed system
    is solved, by reading the factors down their columns.
    """
    row_step = 1 if left else size
    column_step = size if left else 1

    for k in range(size):
        total = vector[np.uint64(first_node + k)]
        for j in range(k):
            weight = factors[np.uint64(first_entry + k * row_step + j * column_step)]
            total += weight * vector[np.uint64(first_node + j)]
        pivot = factors[np.uint64(first_entry + k * size + k)]
        vector[np.uint64(first_node + k)] = total / pivot

    for k in range(size - 2, -1, -1):
        total = 0.0
        for j in range(k + 1, size):
            weight = factors[np.uint64(first_entry + k * row_step + j * column_step)]
            total += weight * vector[np.uint64(first_node + j)]
        pivot = factors[np.uint64(first_entry + k * size + k)]
        vector[np.uint64(first_node + k)] += total / pivot
