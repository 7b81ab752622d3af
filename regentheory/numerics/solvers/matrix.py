"""A sparse matrix of floats that multiplies vectors."""

import numpy as np

from regentheory.chains.numbers import Array

FEW_MOVES = 2_000  # up to here NumPy is as quick as SciPy, which is slow to import


class FloatMatrix:
    """A square matrix, by rows. Whatever its size, each sum is taken in the order of the entries."""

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
        """matrix·vector, or vector·matrix if `left`."""
        if self._sparse is not None:
            return (self._sparse.T if left else self._sparse) @ vector
        into, out_of = (self._columns, self._rows) if left else (self._rows, self._columns)
        return np.bincount(into, self._values * vector[out_of], self._size)
