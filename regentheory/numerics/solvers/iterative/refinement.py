"""Refine an iteration until its error, and not just its residual, is small.

Let δ be the largest ratio, over the states, of the residual to the size of the terms in that state's equation. Since
A⁻¹ ≥ 0, the relative error of the solution is then about δ·T, where T is the longest expected number of moves before
the chain stops. So T is bounded first: any vector z with A·z ≥ diag(A)/2 shows that T ≤ 2·max z. If no such bound is
found, `Trapped` is raised.
"""

from collections import deque
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.iterative.splitting import Splitting
from regentheory.numerics.solvers.system import Stalled, System, diagonal_by_solves
from regentheory.numerics.solvers.walks import breadth_first

# A solution is accepted when δ·T is at most this.
ERROR = 1e-10
# A recheck does not push δ·T below this, because its perturbation covers so small an error.
LEAST_ERROR = 1e-15
# A recheck makes δ this many times smaller than it was in the first run.
RECHECK_FACTOR = 100
# One correction is never asked to reduce a residual by a smaller factor than this.
DEEPEST_PASS = 1e-12
# The scale by which a state's residual is measured falls by at most this factor in one pass.
STAGE = 1e-8
# Entries of the solution that are this far below the right-hand side are not resolved.
SMALLEST = 1e-270
# The most corrections in one solve.
MOST_PASSES = 60
# Past solutions are kept as starting points for the rechecks, up to about this many floats in all.
REMEMBERED_NUMBERS = 50_000_000


class Iteration(Protocol):
    """A method that reduces a residual. `Refined` checks every result, so the method itself need not be reliable."""

    relaxation: ClassVar[float]  # The relaxation of the `Splitting` that the method needs.
    longest_stay: ClassVar[float]  # The largest T that it can handle. Past that, rounding swamps the corrections.
    visits: Array | None  # Its estimate of the visits to each state, if it has one.

    def __init__(self, splitting: Splitting) -> None: ...

    def correction(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """Return the best correction found, and whether it reduced the weighted residual by the factor `reduction`."""


class Trapped(Stalled):
    """Raised when the chain may take too long to stop. `suspect` is the state that seems to hold it longest."""

    def __init__(self, suspect: int) -> None:
        super().__init__("found no bound on the time until the chain stops")
        self.suspect = suspect


class _PastSolve(NamedTuple):
    """A solution `x` with its δ. The `fingerprint` of the right-hand side is its product with two random vectors."""

    left: bool
    fingerprint: Array
    x: Array
    delta: float


class Refined:
    """A `Solver` that repeats an iteration's corrections. It needs only the memory of a few copies of the system."""

    def __init__(self, system: System, iteration: type[Iteration]) -> None:
        # The sweeps run towards the state with the most slack, so their speed does not depend on the user's numbering.
        order = breadth_first(system.indptr, system.indices, int(np.argmax(system.slack)))[0][::-1]
        self._solved: deque[_PastSolve] = deque(maxlen=max(8, min(500, REMEMBERED_NUMBERS // len(system))))
        self._probes = np.random.default_rng(1).random((2, len(system)))
        with np.errstate(all="ignore"):
            self._splitting = Splitting(system, order, iteration.relaxation)
            self._iteration = iteration(self._splitting)
            self._longest_stay = self._bound_stay()

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`. A recheck goes on from the earlier solution."""
        splitting = self._splitting
        with np.errstate(all="ignore"):
            b = vector[splitting.order] if left else vector[splitting.order] / splitting.pivots
            unit = np.abs(b).max()
            if not 0 < unit < np.inf:
                return vector * 0 * unit  # This is 0 for a zero vector, and NaN after an overflow.
            b /= unit
            fingerprint = np.einsum("ij,j->i", self._probes, b)
            if not recheck:
                x, delta = self._refine(b, left, None, ERROR / self._longest_stay)
                self._solved.append(_PastSolve(left, fingerprint, x, delta))
            else:
                start, delta = self._recall(left, fingerprint)
                tolerance = max(delta / RECHECK_FACTOR, LEAST_ERROR / self._longest_stay)
                x, _ = self._refine(b, left, start, tolerance)
                x += SMALLEST * ERROR  # An entry that is not resolved must not agree by being 0 in both runs.
            solution = x / splitting.pivots * unit if left else x * unit
            return solution[splitting.position]

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return the diagonal entries of A⁻¹ at these positions."""
        return diagonal_by_solves(self, np.zeros(len(self._splitting)), positions, recheck)

    def _recall(self, left: bool, fingerprint: Array) -> tuple[Array | None, float]:
        """Return the earlier solution for nearly the same vector, and its δ. If there is none, return None and 0."""
        for old in self._solved:
            if old.left == left and np.allclose(old.fingerprint, fingerprint, rtol=1e-6, atol=0):
                return old.x, old.delta
        return None, 0.0

    def _bound_stay(self) -> float:
        """Return a bound on T, by solving A·z = diag(A) roughly. The exact z holds the expected numbers of moves."""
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
        suspicion = np.abs(stay) + residual if self._iteration.visits is None else self._iteration.visits
        raise Trapped(int(self._splitting.order[np.argmax(np.nan_to_num(suspicion))]))

    def _refine(self, b: Array, left: bool, start: Array | None, tolerance: float) -> tuple[Array, float]:
        """Correct x until δ is at most `tolerance`, and return both.

        `size` holds the size of the terms in each state's equation. The iteration measures residuals against `scale`,
        which approaches `size` from above.
        """
        splitting = self._splitting
        # One sweep each way gives a floor for the sizes, so that no ratio is 0/0.
        least = np.maximum(splitting.backward(splitting.forward(np.abs(b), left), left), SMALLEST)
        if start is None:
            x = np.zeros(len(b))
            residual = b
            size = least
            scale = np.ones(len(b))
        else:
            x = start.copy()
            residual, size = splitting.residual(b, x, left)
            size = size + least
            scale = size
        failures = 0
        for _ in range(MOST_PASSES):
            delta = float(np.abs(residual / size).max())
            if delta <= tolerance:
                return x, delta
            if not np.isfinite(delta) or failures > 2:
                break
            reduction = max(0.1 * tolerance / delta, DEEPEST_PASS)
            correction, converged = self._iteration.correction(residual, left, 1 / scale, reduction)
            if not converged:
                failures += 1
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
