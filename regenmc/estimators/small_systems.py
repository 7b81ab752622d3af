"""The linear systems of many short runs, one for each run, by elimination that never subtracts.

A run's nodes are numbered from `first[run]`, and its dense block of weights begins at `offset[run]`.
"""

import numpy as np

from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled


class SmallSystems:
    """(N − W)x = b, where N is each node's `slack` plus the `weights` that lead from it to other nodes of its run."""

    def __init__(self, run: Array, origin: Array, destination: Array, weights: Array, slack: Array) -> None:
        sizes = np.bincount(run)
        self.first, self.offset = (np.append(0, np.cumsum(each)) for each in (sizes, sizes**2))
        self.factors = np.zeros(self.offset[-1])
        _factorise(self.first, self.offset, self.factors, run, origin, destination, weights, slack.copy())

    def solve(self, vector: Array, left: bool) -> Array:
        """The solution, or that of the transposed system if `left`."""
        solution = vector.astype(float)
        _solve(self.first, self.offset, self.factors, solution, left)
        return solution


@compiled
def _factorise(
    first: Array, offset: Array, factors: Array, run: Array, origin: Array, to: Array, weights: Array, slack: Array
) -> None:
    """Each block ends with the pivots on its diagonal, and the weights that were met at each pivot around it."""
    for row in range(len(origin)):
        own = run[origin[row]]
        start = first[own]
        size = first[own + 1] - first[own]
        factors[offset[own] + (origin[row] - start) * size + to[row] - start] += weights[row]
    for own in range(len(first) - 1):
        start = first[own]
        size = first[own + 1] - first[own]
        block = offset[own]
        for k in range(size):
            pivot = slack[start + k]
            for j in range(k + 1, size):
                pivot += factors[block + k * size + j]
            factors[block + k * size + k] = pivot
            for i in range(k + 1, size):
                if factors[block + i * size + k]:
                    share = factors[block + i * size + k] / pivot
                    slack[start + i] += share * slack[start + k]
                    for j in range(k + 1, size):
                        factors[block + i * size + j] += share * factors[block + k * size + j]


@compiled
def _solve(first: Array, offset: Array, factors: Array, vector: Array, left: bool) -> None:
    for own in range(len(first) - 1):
        start = first[own]
        size = first[own + 1] - first[own]
        block = offset[own]
        down, across = (1, size) if left else (size, 1)
        for k in range(size):
            total = vector[start + k]
            for j in range(k):
                total += factors[block + k * down + j * across] * vector[start + j]
            vector[start + k] = total / factors[block + k * size + k]
        for k in range(size - 2, -1, -1):
            total = 0.0
            for j in range(k + 1, size):
                total += factors[block + k * down + j * across] * vector[start + j]
            vector[start + k] += total / factors[block + k * size + k]
