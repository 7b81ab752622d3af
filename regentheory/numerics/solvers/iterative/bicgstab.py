"""The BiCGSTAB iteration, preconditioned by a forward and a backward Gauss–Seidel sweep with relaxed pivots."""

from typing import ClassVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.splitting import Splitting
from regentheory.numerics.solvers.iterative.sweeps import bicgstab_step

# The most steps in one correction.
MOST_STEPS = 1_000
# The iteration gives up if this many steps pass in which the residual does not halve.
PATIENCE = 80


class BiCGSTAB:
    """An `Iteration` that needs only a few vectors, and suits chains that mix fast."""

    relaxation: ClassVar[float] = 0.9
    longest_stay: ClassVar[float] = 1e12
    visits: Array | None = None

    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        self._shadow = np.random.default_rng(0).random(len(splitting))

    def correction(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """Return the best correction found, and whether it reduced the weighted residual by the factor `reduction`."""
        splitting = self._splitting
        # The rows are those of `bicgstab_step`. The first search direction is the preconditioned residual.
        vectors = np.zeros((6, len(residual)))
        vectors[1:3] = splitting.forward(residual, left)
        iterate = vectors[0]
        shadow = self._shadow * weight
        rho = float((shadow * vectors[1]).sum())
        first_norm = float(np.sqrt(np.square(vectors[1] * weight).sum()))
        goal = reduction * first_norm

        # The residual does not fall steadily, so the iterate is saved each time that its norm has halved.
        best = iterate.copy()
        best_norm = first_norm
        idle_steps = 0
        for _ in range(MOST_STEPS):
            rho, norm = bicgstab_step(*splitting.triangles(left), splitting.diagonal, weight, shadow, vectors, rho)
            idle_steps += 1
            if norm <= max(best_norm / 2, goal):
                best[:] = iterate
                best_norm = norm
                idle_steps = 0
            if best_norm <= goal or idle_steps >= PATIENCE or not np.isfinite(norm + rho):
                break
        return splitting.backward(best if best_norm < first_norm else iterate, left), best_norm <= goal
