"""The interface that an exact formula uses for its numbers, whether they are floats, decimals, fractions or symbols.

Numbers are held in NumPy arrays, so the usual operators work on them. A *given* number is one as the user wrote it,
before any arithmetic has rounded it (see `regentheory.chains.numbers`).
"""

import copy
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from regentheory.chains.numbers import Array, Number, exactly, objects
from regentheory.numerics.solvers.choice import object_solver
from regentheory.numerics.solvers.system import Solver, System

T = TypeVar("T")


class Matrix(Protocol):
    """A square matrix that multiplies vectors from either side."""

    def times(self, vector: Array, left: bool = False) -> Array:
        """Return matrix·vector, or vector·matrix if `left`."""


class Arithmetic:
    """The base of all arithmetics. Its default methods work on arrays of Python objects.

    `exact` says that nothing is rounded. `recheck` says that rounded results are being perturbed, to measure the error
    of an earlier run (see `precision.py`).
    """

    exact = True
    recheck = False

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def number(self, given: Number) -> Number:
        """Convert a given number to this arithmetic."""
        raise NotImplementedError

    def over_root(self, top: Number, bottom: Number) -> Number:
        """Return top/√bottom. In an exact arithmetic the result may be irrational, so it can only be exported."""
        raise NotImplementedError

    def export(self, value: Number) -> Number:
        """Convert a number to the type that users get."""
        return value

    def context(self) -> AbstractContextManager[object]:
        """Return the context manager inside which all computing must be done."""
        return nullcontext()

    def numbers(self, given: Array) -> Array:
        """Convert an array of given numbers to this arithmetic."""
        values = exactly(given).tolist()
        converted = {value: self.number(value) for value in set(values)}
        return objects([converted[value] for value in values])

    def full(self, size: int, value: int) -> Array:
        """Return a constant vector."""
        return np.repeat(self.numbers(np.array([float(value)])), size)

    def matrix(self, indptr: Array, indices: Array, values: Array) -> Matrix:
        """Build a matrix from compressed sparse rows, none of which may be empty."""
        return ObjectMatrix(indptr, indices, values)

    def solver(self, system: System) -> Solver:
        """Factorise a system."""
        return object_solver(system)

    def perturb(self, values: Array | Number) -> Number:
        """Mark a result as rounded. A recheck moves it by far more than rounding did, and other runs leave it alone."""
        return values

    def dot(self, left: Array, right: Array) -> Number:
        """Return the inner product of two vectors."""
        return self.perturb((left * right).sum())

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Call `make` the first time that this key is seen, and reuse its result, also in the rechecks."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def rechecking(self) -> Self:
        """Return a copy that perturbs its rounded results, and shares what `once` has kept."""
        perturbing = copy.copy(self)
        perturbing.recheck = True
        return perturbing


def row_sums(rows: Array, values: Array, zeros: Array) -> Array:
    """Add each value to the entry of `zeros` that `rows` names, and return that array."""
    np.add.at(zeros, rows, values)
    return zeros


class ObjectMatrix:
    """A `Matrix` of Python objects, as compressed sparse rows."""

    def __init__(self, indptr: Array, indices: Array, values: Array) -> None:
        self._indptr = indptr
        self._indices = indices
        self._values = values

    def times(self, vector: Array, left: bool = False) -> Array:
        """Return matrix·vector, or vector·matrix if `left`."""
        if left:
            return row_sums(self._indices, self._values * np.repeat(vector, np.diff(self._indptr)), vector * 0)
        return np.add.reduceat(self._values * vector[self._indices], self._indptr[:-1])
