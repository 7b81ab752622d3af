"""A sparse matrix of floats that multiplies vectors."""

import numpy as np

from regentheory.chains.numbers import Array

# Up to this many entries NumPy is as quick as SciPy, which is slow to import.
FEW_MOVES = 2_000


class FloatMatrix:
    """A square matrix as compressed sparse rows. NumPy and SciPy add its terms in the same order, so they agree."""

    def __init__(self, indptr: Array, indices: Array, values: Array) -> None:
        self._size = len(indptr) - 1
        self._columns = indices
        self._values = values
        self._sparse = None
        if len(indices) <= FEW_MOVES:
            self._rows = np.repeat(np.arange(self._size), np.diff(indptr))
        else:
            from scipy import sparse

            self._sparse = sparse.csr_array((values, indices, indptr), shape=(self._size, self._size))

    def times(self, vector: Array, left: bool = False) -> Array:
        """Return matrix·vector, or vector·matrix if `left`."""
        if self._sparse is not None:
            return (self._sparse.T if left else self._sparse) @ vector
        into, out_of = (self._columns, self._rows) if left else (self._rows, self._columns)
        return np.bincount(into, self._values * vector[out_of], self._size)
