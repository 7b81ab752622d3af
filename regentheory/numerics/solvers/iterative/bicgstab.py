"""BiCGSTAB, preconditioned by a Gauss–Seidel sweep each way with relaxed pivots."""

from typing import ClassVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.splitting import Splitting
from regentheory.numerics.solvers.iterative.sweeps import bicgstab_step

MOST_STEPS = 1_000
PATIENCE = 80  # steps in which the residual must halve


class BiCGSTAB:
    """An `Iteration` that needs only a few vectors, and suits chains that mix fast."""

    relaxation: ClassVar[float] = 0.9
    longest_stay: ClassVar[float] = 1e12
    visits: Array | None = None

    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        self._shadow = np.random.default_rng(0).random(len(splitting))

    def correction(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """See `Iteration`."""
        splitting = self._splitting
        vectors = np.zeros((6, len(residual)))
        vectors[1:3] = splitting.forward(residual, left)
        shadow = self._shadow * weight
        rho = float((shadow * vectors[1]).sum())
        first = float(np.sqrt(np.square(vectors[1] * weight).sum()))
        best = vectors[0].copy()
        lowest = first
        idle = 0
        for _ in range(MOST_STEPS):
            rho, norm = bicgstab_step(*splitting.triangles(left), splitting.diagonal, weight, shadow, vectors, rho)
            idle += 1
            if norm <= max(lowest / 2, reduction * first):
                best[:] = vectors[0]
                lowest = norm
                idle = 0
            if lowest <= reduction * first or idle >= PATIENCE or not np.isfinite(norm + rho):
                break
        return splitting.backward(best if lowest < first else vectors[0], left), lowest <= reduction * first
