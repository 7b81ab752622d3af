"""Floats that own up to two errors which a relative perturb cannot show: underflow, and cancellation inside a solve."""

import weakref
from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np

from regentheory.arithmetic.rounded import Floats
from regentheory.chains.numbers import Array, Number
from regentheory.solvers.system import Solver, System

DIRECT_METHODS = ("dense", "elimination")
UNDERFLOW = 1e-300


class WatchedFloats(Floats):
    """`underflowed` says whether a number was seen to fall out of range, which may or may not have mattered."""

    def __init__(self, method: str) -> None:
        super().__init__(method)
        self.underflowed = False
        self._twins: list[WatchedFloats] = []  # weakly held: a cycle would keep a large solver alive

    @property
    def direct(self) -> bool:
        """Whether solves are exact but for rounding. An iteration shows its own error, by going further."""
        return self.method in DIRECT_METHODS

    def context(self) -> AbstractContextManager[Any]:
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
        twin = super().rechecking()
        self._twins[:] = [weakref.proxy(twin)]
        return twin

    def solver(self, system: System) -> Solver:
        solver = super().solver(system)
        return _Shaken(solver, self._twins) if self.direct else solver


class _Shaken:
    """A `Solver` that, once a recheck has begun, moves each entry by more than its own terms could round."""

    def __init__(self, solver: Solver, twins: list[WatchedFloats]) -> None:
        self._solver, self._twins = solver, twins

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        solution = self._solver.solve(vector, left, recheck)
        if not self._twins or not vector.any():
            return solution
        if vector.min() < 0 < vector.max():
            terms = self._solver.solve(np.abs(vector), left, recheck)
            solution = solution + (self._twins[0].perturb(terms) - terms) / 8
        return solution + UNDERFLOW * (1 + np.abs(vector).max())

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        return self._solver.diagonal(positions, recheck)
