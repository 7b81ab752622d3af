"""The linear system of a chain that is stopped when it leaves a set of states.

Let W ≥ 0 hold the weights of the moves within the set, and let the *slack* s ≥ 0 hold the weight of leaving the set
from each state. The system's matrix is A = diag(s + W·1) − W. If the weights are probabilities, A⁻¹ counts the expected
visits before the chain stops. The diagonal of A is never stored, so no digits are lost by forming 1 − p.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from regentheory.chains.numbers import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most diagonal entries of A⁻¹ that are found at the cost of one solve each.
MOST_DIAGONAL_SOLVES = 200
# Underflow takes less than this from any entry of a vector of size 1.
UNDERFLOW = 1e-305


@dataclass(frozen=True, eq=False)
class System:
    """The matrix W as compressed sparse rows with no diagonal, and the slack s. Values are in any one arithmetic."""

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
        """Return the system with adjacent weights added up wherever they have the same row and column."""
        repeats = np.flatnonzero(self.indices[1:] == self.indices[:-1]) + 1
        # The first weight of a row is not a repeat, even if the row before ends in the same column.
        repeats = repeats[self.indptr[np.searchsorted(self.indptr, repeats)] != repeats]
        if not len(repeats):
            return self
        firsts = np.delete(np.arange(len(self.indices)), repeats)
        indptr = np.searchsorted(firsts, self.indptr).astype(np.int32)
        return System(indptr, self.indices[firsts], np.add.reduceat(self.weights, firsts), self.slack)


class Solver(Protocol):
    """Solves one `System` for any number of right-hand sides."""

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`.

        With `recheck`, the calls repeat earlier ones in order, on slightly perturbed vectors, to
        estimate their error. An iteration must then go further than it did, so that its error shows.
        """

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return the diagonal entries of A⁻¹ at these positions."""


class Unsolved(ArithmeticError):
    """Raised when one method fails on a problem. Another method, or more digits, may still succeed."""


class Stalled(Unsolved):
    """Raised when an iteration cannot bound its error."""


def with_underflow(vector: Array) -> Array:
    """Add to each entry more than underflow can take from it, for the recheck of a direct solver.

    Otherwise both runs would drop a likely region that lies behind a barrier of 1e-400, and would seem to agree.
    """
    if vector.dtype == object or not vector.any():
        return vector
    return vector + UNDERFLOW * max(1.0, np.abs(vector).max())


def symmetric_pattern(indptr: Array, indices: Array) -> "csr_array":
    """Return the matrix that is nonzero for each pair of states with a move in either direction."""
    from scipy import sparse

    size = len(indptr) - 1
    edges = sparse.csr_array((np.ones(len(indices), dtype=np.int8), indices, indptr), shape=(size, size))
    return (edges + edges.T).tocsr()


def banded_order(indptr: Array, indices: Array) -> tuple[Array, float]:
    """Return an order that keeps the moves near the diagonal, and the operations that elimination takes in it."""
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
    # Elimination fills in each row from its first neighbour onward. So `heights` counts, at each pivot, the later
    # rows that have begun, and that pivot costs the square of their number.
    first_neighbour = position.copy()
    np.minimum.at(first_neighbour, np.repeat(np.arange(size), np.diff(joined.indptr)), position[joined.indices])
    heights = np.cumsum(np.bincount(first_neighbour, minlength=size) - 1).astype(float)
    return order, float(heights @ heights + size)


def is_narrow(indptr: Array, indices: Array, band: int = 8) -> bool:
    """Whether every move joins two states whose numbers differ by at most `band`."""
    size = len(indptr) - 1
    # The number of moves and the first row rule out most chains without a pass over all the moves.
    if len(indices) > size * (2 * band + 1) or np.abs(indices[: indptr[1]]).max(initial=0) > band:
        return False
    origins = np.repeat(np.arange(size, dtype=np.int32), np.diff(indptr))
    return bool(np.abs(indices - origins).max(initial=0) <= band)


def diagonal_by_solves(solver: Solver, zeros: Array, positions: Array, recheck: bool) -> Array:
    """Return diagonal entries of A⁻¹ by one solve for each. `zeros` is the zero vector in the solver's arithmetic."""
    if len(positions) > MOST_DIAGONAL_SOLVES:
        raise Unsolved("too many diagonal entries to solve for one by one")
    entries = []
    for k in positions:
        unit_vector = zeros + (np.arange(len(zeros)) == k).astype(int)
        entries.append(solver.solve(unit_vector, False, recheck)[k])
    return np.array(entries, dtype=zeros.dtype)
