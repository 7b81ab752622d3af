"""A system in the form that the iterations work on."""

from functools import cached_property

import numpy as np
from scipy import sparse

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.sweeps import Triangle, add_flows, split, sweep
from regentheory.numerics.solvers.system import System
from regentheory.numerics.solvers.walks import read_only


class Splitting:
    """K − L − U: the states put in `order`, and the rows divided by `pivots`. See `split` for `relaxation`."""

    def __init__(self, system: System, order: Array, relaxation: float) -> None:
        size = len(system)
        count = len(system.indices)
        self.order = np.ascontiguousarray(order, np.int32)
        self.position = np.empty(size, np.int32)
        self.position[order] = np.arange(size, dtype=np.int32)
        self._lower, self._upper = (
            Triangle(np.zeros(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count)) for _ in range(2)
        )
        self.slack = system.slack[order]
        self.diagonal = np.empty(size)
        self.pivots = np.empty(size)
        rows = read_only(system.indptr, np.int32), read_only(system.indices, np.int32), read_only(system.weights, float)
        scaled = self.slack, self.diagonal, self.pivots
        split(rows, self.order, self.position, relaxation, self._lower, self._upper, *scaled)

    def __len__(self) -> int:
        return len(self.order)

    def triangles(self, left: bool) -> tuple[Triangle, Triangle]:
        """L and U, or those of the transposed system if `left`."""
        return self._transposes if left else (self._lower, self._upper)

    @cached_property
    def _transposes(self) -> tuple[Triangle, Triangle]:
        upper, lower = (
            Triangle(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
            for matrix in (as_matrix(self._lower).tocsc(), as_matrix(self._upper).tocsc())
        )
        return lower, upper

    def forward(self, vector: Array, left: bool) -> Array:
        """(I − L)⁻¹·vector."""
        result = np.empty(len(vector))
        sweep(self.triangles(left)[0], vector, False, result)
        return result

    def backward(self, vector: Array, left: bool) -> Array:
        """(I − U)⁻¹·vector."""
        result = np.empty(len(vector))
        sweep(self.triangles(left)[1], vector, True, result)
        return result

    def residual(self, b: Array, x: Array, left: bool) -> tuple[Array, Array]:
        """b − A·x, or b − x·A, and the size of its terms."""
        total = b - self.slack * x
        lost = np.zeros(len(b))
        size = np.abs(self.diagonal * x)
        for triangle in (self._lower, self._upper):
            add_flows(triangle, x, left, total, lost, size)
        return total + lost, size


def as_matrix(triangle: Triangle) -> sparse.csr_array:
    """The triangle as a SciPy array."""
    start, columns, values = triangle
    rows = values[: start[-1]], columns[: start[-1]].view(np.int32), start.view(np.int32)
    return sparse.csr_array(rows, shape=(len(start) - 1,) * 2)
