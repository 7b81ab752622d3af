"""Floats that reveal two errors which a relative perturbation cannot: underflow, and cancellation inside a solve."""

import copy
import weakref
from contextlib import AbstractContextManager
from typing import Self

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.rounded import Floats
from regentheory.numerics.solvers.system import Solver, System

DIRECT_METHODS = ("dense", "elimination")
UNDERFLOW = 1e-300


class WatchedFloats(Floats):
    """`underflowed` says whether a number was seen to fall out of range, which may or may not have mattered.

    Solves are `direct` if they are exact but for rounding. An iteration shows its own error, by going further.
    """

    def __init__(self, method: str) -> None:
        super().__init__(method)
        self.underflowed = False
        self.direct = method in DIRECT_METHODS
        self._rechecks: list[WatchedFloats] = []  # weakly held: a cycle would keep a large solver alive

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
        """The same arithmetic and rechecks, with another solver."""
        other = copy.copy(self)
        other.method = method
        other.direct = method in DIRECT_METHODS
        return other

    def solver(self, system: System) -> Solver:
        solver = super().solver(system)
        return _PerturbedSolver(solver, self._rechecks) if self.direct else solver


class _PerturbedSolver:
    """A `Solver` that, once a recheck has begun, moves each entry by more than its own terms could round."""

    def __init__(self, solver: Solver, rechecks: list[WatchedFloats]) -> None:
        self._solver = solver
        self._rechecks = rechecks

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        solution = self._solver.solve(vector, left, recheck)
        if not self._rechecks or not vector.any():
            return solution
        if vector.min() < 0 < vector.max():
            terms = self._solver.solve(np.abs(vector), left, recheck)
            solution = solution + (self._rechecks[0].perturb(terms) - terms) / 8
        return solution + UNDERFLOW * (1 + np.abs(vector).max())

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        return self._solver.diagonal(positions, recheck)
