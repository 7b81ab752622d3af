"""Floats that reveal two errors that a relative perturbation would miss: underflow, and cancellation in a solve."""

import copy
import weakref
from contextlib import AbstractContextManager
from typing import Self

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.rounded import Floats
from regentheory.numerics.solvers.system import Solver, System

# The solvers that are exact except for rounding. An iteration shows its own error in a recheck, by going further.
DIRECT_METHODS = ("dense", "elimination")
# A number that is smaller than this is treated as lost to underflow.
UNDERFLOW = 1e-300


class WatchedFloats(Floats):
    """Floats that record whether any number has `underflowed`, which may or may not have affected the result.

    `direct` says whether the solver is one of the `DIRECT_METHODS`.
    """

    def __init__(self, method: str) -> None:
        super().__init__(method)
        self.underflowed = False
        self.direct = method in DIRECT_METHODS
        # This list is shared with the solvers, and holds the rechecking arithmetic once there is one. The reference is
        # weak, because a cycle of references would keep a large solver in memory.
        self._rechecks: list[WatchedFloats] = []

    def context(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore", under="call", call=lambda *_: setattr(self, "underflowed", True))

    def number(self, given: Number) -> Number:
        value = super().number(given)
        self.underflowed |= bool(abs(value) < UNDERFLOW and given != 0)
        return value

    def numbers(self, given: Array) -> Array:
        values = super().numbers(given)
        if given.dtype == object:
            self.underflowed |= bool((given[np.abs(values) < UNDERFLOW] != 0).any())
        return values

    def rechecking(self) -> Self:
        perturbing = super().rechecking()
        self._rechecks[:] = [weakref.proxy(perturbing)]
        return perturbing

    def solving_by(self, method: str) -> Self:
        """Return a copy that uses another solver, and shares its rechecks with this one."""
        other = copy.copy(self)
        other.method = method
        other.direct = method in DIRECT_METHODS
        return other

    def solver(self, system: System) -> Solver:
        solver = super().solver(system)
        return _PerturbedSolver(solver, self._rechecks) if self.direct else solver


class _PerturbedSolver:
    """A direct `Solver` that, once a recheck has begun, moves each solution by more than it could have been rounded."""

    def __init__(self, solver: Solver, rechecks: list[WatchedFloats]) -> None:
        self._solver = solver
        self._rechecks = rechecks

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        solution = self._solver.solve(vector, left, recheck)
        if not self._rechecks or not vector.any():
            return solution
        if vector.min() < 0 < vector.max():
            # The terms have both signs and may cancel, so the rounding error is relative to their absolute values.
            terms = self._solver.solve(np.abs(vector), left, recheck)
            solution = solution + (self._rechecks[0].perturb(terms) - terms) / 8
        return solution + UNDERFLOW * (1 + np.abs(vector).max())

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        return self._solver.diagonal(positions, recheck)
