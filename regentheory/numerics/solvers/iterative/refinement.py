"""Refine an iteration until its error, and not just its residual, is small.

A⁻¹ ≥ 0, so a residual of δ times the solution, state by state, leaves an error of about δ·T times
the solution, where T is the longest expected number of moves before the chain stops. T is bounded
first, by any z with A·z ≥ diag(A)/2. A system whose T cannot be bounded is `Trapped`.
"""

from collections import deque
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.splitting import Splitting
from regentheory.numerics.solvers.system import Stalled, System, diagonal_by_solves
from regentheory.numerics.solvers.walks import breadth_first

ERROR = 1e-10  # the bound on δ·T
LEAST_ERROR = 1e-15  # below this, the perturbation in a recheck covers it
RECHECK_FACTOR = 100  # how much smaller a recheck makes δ
DEEPEST_PASS = 1e-12  # what one correction is asked to reduce a residual by, at most
STAGE = 1e-8
SMALLEST = 1e-270  # entries this far below the right-hand side are not resolved
MOST_PASSES = 60
REMEMBERED_NUMBERS = 50_000_000


class Iteration(Protocol):
    """A way to reduce a residual. Nothing that it reports is taken on trust."""

    relaxation: ClassVar[float]
    longest_stay: ClassVar[float]  # the largest T; past it, rounding swamps the corrections
    visits: Array | None  # an estimate of where the chain spends its moves

    def __init__(self, splitting: Splitting) -> None: ...

    def correction(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """The best correction found, and whether it reduced the weighted residual as asked."""


class Trapped(Stalled):
    """The chain may take too long to stop, most of all from the `suspect`."""

    def __init__(self, suspect: int) -> None:
        super().__init__("found no bound on the time until the chain stops")
        self.suspect = suspect


class _Solved(NamedTuple):
    left: bool
    fingerprint: Array  # of the right-hand side
    x: Array
    misfit: float


class Refined:
    """A `Solver` that needs no more memory than a few copies of the system."""

    def __init__(self, system: System, iteration: type[Iteration]) -> None:
        # Sweeps run towards the stop, and so do not depend on how the states were numbered.
        order = breadth_first(system.indptr, system.indices, int(np.argmax(system.slack)))[0][::-1]
        self._solved: deque[_Solved] = deque(maxlen=max(8, min(500, REMEMBERED_NUMBERS // len(system))))
        self._probes = np.random.default_rng(1).random((2, len(system)))
        with np.errstate(all="ignore"):
            self._splitting = Splitting(system, order, iteration.relaxation)
            self._iteration = iteration(self._splitting)
            self._longest_stay = self._bound_stay()

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """See `Solver`."""
        splitting = self._splitting
        with np.errstate(all="ignore"):
            b = vector[splitting.order] if left else vector[splitting.order] / splitting.pivots
            unit = np.abs(b).max()
            if not 0 < unit < np.inf:
                return vector * 0 * unit
            b /= unit
            fingerprint = np.einsum("ij,j->i", self._probes, b)
            if not recheck:
                x, misfit = self._refine(b, left, None, ERROR / self._longest_stay)
                self._solved.append(_Solved(left, fingerprint, x, misfit))
            else:
                start, misfit = self._recall(left, fingerprint)
                x = self._refine(b, left, start, max(misfit / RECHECK_FACTOR, LEAST_ERROR / self._longest_stay))[0]
                x += SMALLEST * ERROR  # so that what is not resolved cannot agree by both being 0
            return (x / splitting.pivots * unit if left else x * unit)[splitting.position]

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """See `Solver`."""
        return diagonal_by_solves(self, np.zeros(len(self._splitting)), positions, recheck)

    def _recall(self, left: bool, fingerprint: Array) -> tuple[Array | None, float]:
        """The earlier solution for nearly the same vector, and its δ. Without one, a recheck goes all the way."""
        for old in self._solved:
            if old.left == left and np.allclose(old.fingerprint, fingerprint, rtol=1e-6, atol=0):
                return old.x, old.misfit
        return None, 0.0

    def _bound_stay(self) -> float:
        diagonal = self._splitting.diagonal
        stay = np.zeros(len(diagonal))
        residual = diagonal
        for _ in range(4):
            correction, converged = self._iteration.correction(residual, False, 1 / diagonal, 1e-2)
            stay += correction
            residual = self._splitting.residual(diagonal, stay, False)[0]
            shortfall = float((residual / diagonal).max())
            if shortfall <= 0.5 and stay.max() <= self._iteration.longest_stay:
                return float(stay.max()) / (1 - shortfall)
            if not converged:
                break
        sign = np.abs(stay) + residual if self._iteration.visits is None else self._iteration.visits
        raise Trapped(int(self._splitting.order[np.argmax(np.nan_to_num(sign))]))

    def _refine(self, b: Array, left: bool, start: Array | None, tolerance: float) -> tuple[Array, float]:
        """x and δ, once every residual is within `tolerance` of the terms that it is made of."""
        splitting = self._splitting
        least = np.maximum(splitting.backward(splitting.forward(np.abs(b), left), left), SMALLEST)  # keeps 0/0 away
        if start is None:
            x = np.zeros(len(b))
            residual = b
            size = least
            scale = np.ones(len(b))
        else:
            x = start.copy()
            residual, size = splitting.residual(b, x, left)
            scale = size = size + least
        failures = 0
        for _ in range(MOST_PASSES):
            misfit = float(np.abs(residual / size).max())
            if misfit <= tolerance:
                return x, misfit
            if not np.isfinite(misfit) or failures > 2:
                break
            reduction = max(0.1 * tolerance / misfit, DEEPEST_PASS)
            correction, converged = self._iteration.correction(residual, left, 1 / scale, reduction)
            failures += not converged
            x += correction
            if (np.abs(correction) <= size / 8).all():
                # Go on from the old residual, so that the rounding of x itself sets no floor.
                residual = splitting.residual(residual, correction, left)[0]
            else:
                residual, size = splitting.residual(b, x, left)
                size += least
            # Entries far below the last scale may still be noise, so the scale comes down in stages.
            scale = np.maximum(size, scale * STAGE)
        raise Stalled("the iteration did not converge")
