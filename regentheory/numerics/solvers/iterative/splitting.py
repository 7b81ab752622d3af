"""Split a system into its diagonal and two triangles, which is the form that the iterations work on."""

from functools import cached_property

import numpy as np
from scipy import sparse

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.sweeps import Triangle, add_flows, split, sweep
from regentheory.numerics.solvers.system import System
from regentheory.numerics.solvers.walks import read_only


class Splitting:
    """A system written as K − L − U, where K is diagonal, L is strictly lower and U is strictly upper triangular.

    The states are put in `order`, and `position` is the inverse permutation. Each row, including its `slack`, is
    divided by its entry in `pivots`. `diagonal` holds K. The kernel `split` explains `relaxation`.
    """

    def __init__(self, system: System, order: Array, relaxation: float) -> None:
        size = len(system)
        count = len(system.indices)
        self.order = np.ascontiguousarray(order, np.int32)
        self.position = np.empty(size, np.int32)
        self.position[order] = np.arange(size, dtype=np.int32)
        # Either triangle may get every entry. The memory that is not written is never touched.
        self._lower = Triangle(np.zeros(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count))
        self._upper = Triangle(np.zeros(size + 1, np.uint32), np.empty(count, np.uint32), np.empty(count))
        self.slack = system.slack[order]
        self.diagonal = np.empty(size)
        self.pivots = np.empty(size)
        rows = read_only(system.indptr, np.int32), read_only(system.indices, np.int32), read_only(system.weights, float)
        scaled = self.slack, self.diagonal, self.pivots
        split(rows, self.order, self.position, relaxation, self._lower, self._upper, *scaled)

    def __len__(self) -> int:
        return len(self.order)

    def triangles(self, left: bool) -> tuple[Triangle, Triangle]:
        """Return L and U or, if `left`, the lower and upper triangles of the transposed system."""
        return self._transposes if left else (self._lower, self._upper)

    @cached_property
    def _transposes(self) -> tuple[Triangle, Triangle]:
        return _transposed(self._upper), _transposed(self._lower)

    def forward(self, vector: Array, left: bool) -> Array:
        """Return (I − L)⁻¹·vector, by a forward sweep."""
        result = np.empty(len(vector))
        sweep(self.triangles(left)[0], vector, False, result)
        return result

    def backward(self, vector: Array, left: bool) -> Array:
        """Return (I − U)⁻¹·vector, by a backward sweep."""
        result = np.empty(len(vector))
        sweep(self.triangles(left)[1], vector, True, result)
        return result

    def residual(self, b: Array, x: Array, left: bool) -> tuple[Array, Array]:
        """Return b − A·x, or b − x·A if `left`, and the size of the terms in each entry."""
        total = b - self.slack * x
        lost = np.zeros(len(b))
        size = np.abs(self.diagonal * x)
        for triangle in (self._lower, self._upper):
            add_flows(triangle, x, left, total, lost, size)
        return total + lost, size


def _transposed(triangle: Triangle) -> Triangle:
    by_columns = as_matrix(triangle).tocsc()
    return Triangle(by_columns.indptr.astype(np.uint32), by_columns.indices.astype(np.uint32), by_columns.data)


def as_matrix(triangle: Triangle) -> sparse.csr_array:
    """Return the triangle as a SciPy array."""
    start, columns, values = triangle
    rows = values[: start[-1]], columns[: start[-1]].view(np.int32), start.view(np.int32)
    return sparse.csr_array(rows, shape=(len(start) - 1,) * 2)
