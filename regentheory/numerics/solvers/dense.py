"""The whole inverse of a system by block elimination, without a subtraction (after Grassmann, Taksar and Heyman).

Every entry has nearly full relative accuracy. Almost all the work is in matrix products, which BLAS does quickly.
"""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.system import System, with_underflow


class DenseInverse:
    """A `Solver` for small or dense systems, in any arithmetic."""

    def __init__(self, system: System) -> None:
        self._inverse = np.full((len(system),) * 2, system.slack[0] * 0, dtype=system.slack.dtype)
        self._inverse[system.origins, system.indices] = system.weights
        _invert(self._inverse, system.slack)

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`."""
        vector = with_underflow(vector) if recheck else vector
        return vector @ self._inverse if left else self._inverse @ vector

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return the diagonal entries of A⁻¹ at these positions."""
        return self._inverse[positions, positions]


def _invert(block: Array, slack: Array) -> None:
    """Overwrite the square `block` of weights with the inverse of its system, by splitting the states in two halves.

    The diagonal of the block collects the weights of self-loops. They do not affect the system, and are never read.
    """
    if len(slack) == 1:
        block[0, 0] = 1 / slack[0]
        return
    half = len(slack) // 2
    first = block[:half, :half]
    out = block[:half, half:]
    back = block[half:, :half]
    second = block[half:, half:]

    # Invert the first half, for which a move to the second half counts as leaving.
    _invert(first, slack[:half] + out.sum(axis=1))
    exits = first @ out  # The probability of entering the second half at each of its states.
    visits = back @ first  # The visits to the first half that follow a move from the second.

    # Invert the chain that is watched only on the second half. Its system is the Schur complement.
    second += back @ exits
    _invert(second, slack[half:] + visits @ slack[:half])

    # Add the paths that cross between the halves.
    out[:] = exits @ second
    back[:] = second @ visits
    first += out @ visits
