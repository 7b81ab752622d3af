"""The linear system of a chain that is stopped on leaving some states.

With W >= 0 the weights between the states and s >= 0 the weight of leaving them,
A = diag(s + W·1) − W. A's diagonal is never given, so nothing is lost by forming 1 − p.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from regentheory.chains.numbers import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_DIAGONAL_SOLVES = 200
UNDERFLOW = 1e-305


@dataclass(frozen=True, eq=False)
class System:
    """W by rows, without a diagonal, and s. Values are floats, or objects of one arithmetic."""

    indptr: Array
    indices: Array
    weights: Array
    slack: Array

    def __len__(self) -> int:
        return len(self.slack)

    @property
    def origins(self) -> Array:
        """The row of each weight."""
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.indptr))

    def merged(self) -> "System":
        """With one weight for each run of weights that have the same row and column."""
        repeats = np.flatnonzero(self.indices[1:] == self.indices[:-1]) + 1
        repeats = repeats[self.indptr[np.searchsorted(self.indptr, repeats)] != repeats]
        if not len(repeats):
            return self
        firsts = np.delete(np.arange(len(self.indices)), repeats)
        indptr = np.searchsorted(firsts, self.indptr).astype(np.int32)
        return System(indptr, self.indices[firsts], np.add.reduceat(self.weights, firsts), self.slack)


class Solver(Protocol):
    """A factorised or iterated `System`."""

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """A⁻¹·vector, or vector·A⁻¹ if `left`.

        With `recheck`, the calls repeat earlier ones in order, on slightly perturbed vectors, to
        estimate their error. An iteration must then go further than it did, so that its error shows.
        """

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """These diagonal entries of A⁻¹."""


class Unsolved(ArithmeticError):
    """This method failed on this system; another method or more digits may not."""


class Stalled(Unsolved):
    """An iteration could not bound its error."""


def with_underflow(vector: Array) -> Array:
    """For a recheck by elimination: the vector, plus more than underflow can take from any entry.

    Without it, a likely region behind a barrier of 1e-400 would be dropped in both runs alike.
    """
    if vector.dtype == object or not vector.any():
        return vector
    return vector + UNDERFLOW * max(1.0, np.abs(vector).max())


def symmetric_pattern(indptr: Array, indices: Array) -> "csr_array":
    """Which pairs are joined either way."""
    from scipy import sparse

    size = len(indptr) - 1
    edges = sparse.csr_array((np.ones(len(indices), dtype=np.int8), indices, indptr), shape=(size, size))
    return (edges + edges.T).tocsr()


def banded_order(indptr: Array, indices: Array) -> tuple[Array, float]:
    """An order that keeps moves near the diagonal, and the operations that eliminating in it takes."""
    size = len(indptr) - 1
    if len(indices) == 0:
        return np.arange(size), float(size)
    if len(indices) > size * size // 4:
        return np.arange(size), size**3 / 3
    if is_narrow(indptr, indices, band=1):
        return np.arange(size)[::-1], 2.0 * size - 1
    from scipy.sparse import csgraph

    joined = symmetric_pattern(indptr, indices)
    order = csgraph.reverse_cuthill_mckee(joined, symmetric_mode=True)
    position = np.argsort(order)
    first = position.copy()
    np.minimum.at(first, np.repeat(np.arange(size), np.diff(joined.indptr)), position[joined.indices])
    heights = np.cumsum(np.bincount(first, minlength=size) - 1).astype(float)
    return order, float(heights @ heights + size)


def is_narrow(indptr: Array, indices: Array, band: int = 8) -> bool:
    """Whether no move passes more than `band` states, as they are numbered."""
    size = len(indptr) - 1
    if len(indices) > size * (2 * band + 1) or np.abs(indices[: indptr[1]]).max(initial=0) > band:
        return False
    return bool(np.abs(indices - np.repeat(np.arange(size, dtype=np.int32), np.diff(indptr))).max(initial=0) <= band)


def diagonal_by_solves(solver: Solver, zeros: Array, positions: Array, recheck: bool) -> Array:
    """Diagonal entries of A⁻¹, at the cost of a solve for each."""
    if len(positions) > MOST_DIAGONAL_SOLVES:
        raise Unsolved("too many diagonal entries to solve for one by one")
    entries = [solver.solve(zeros + (np.arange(len(zeros)) == k).astype(int), False, recheck)[k] for k in positions]
    return np.array(entries, dtype=zeros.dtype)
