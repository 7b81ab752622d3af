"""The whole inverse, by halving, without a subtraction (after Grassmann, Taksar and Heyman).

Every entry comes out to nearly full relative accuracy, and the work is in matrix products.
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
        """See `Solver`."""
        vector = with_underflow(vector) if recheck else vector
        return vector @ self._inverse if left else self._inverse @ vector

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """See `Solver`."""
        return self._inverse[positions, positions]


def _invert(block: Array, slack: Array) -> None:
    """Overwrite the weights with the inverse. The diagonal, which collects self-loops, is not read."""
    if len(slack) == 1:
        block[0, 0] = 1 / slack[0]
        return
    half = len(slack) // 2
    first = block[:half, :half]
    out = block[:half, half:]
    back = block[half:, :half]
    second = block[half:, half:]
    _invert(first, slack[:half] + out.sum(axis=1))
    exits = first @ out
    visits = back @ first
    second += back @ exits
    _invert(second, slack[half:] + visits @ slack[:half])
    out[:] = exits @ second
    back[:] = second @ visits
    first += out @ visits
