"""What an exact formula may ask of an arithmetic. Numbers are held in NumPy arrays."""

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
        """matrix·vector, or vector·matrix if `left`."""


class Arithmetic:
    """The operations on arrays of objects, which all arithmetics but floats share."""

    exact = True
    recheck = False

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def number(self, given: Number) -> Number:
        """Convert a given number."""
        raise NotImplementedError

    def over_root(self, top: Number, bottom: Number) -> Number:
        """top/√bottom. It may leave the arithmetic, so it can only be exported."""
        raise NotImplementedError

    def export(self, value: Number) -> Number:
        """The number as users get it."""
        return value

    def context(self) -> AbstractContextManager[object]:
        """The settings to compute under."""
        return nullcontext()

    def numbers(self, given: Array) -> Array:
        """Convert a given array."""
        values = exactly(given).tolist()
        converted = {value: self.number(value) for value in set(values)}
        return objects([converted[value] for value in values])

    def full(self, size: int, value: int) -> Array:
        """A constant vector."""
        return np.repeat(self.numbers(np.array([float(value)])), size)

    def matrix(self, indptr: Array, indices: Array, values: Array) -> Matrix:
        """A matrix from its rows, none of which is empty."""
        return ObjectMatrix(indptr, indices, values)

    def solver(self, system: System) -> Solver:
        """Factorise a system."""
        return object_solver(system)

    def perturb(self, values: Array | Number) -> Number:
        """Mark a rounded result. A recheck moves it by far more than rounding did: see `precision.py`."""
        return values

    def dot(self, left: Array, right: Array) -> Number:
        """The inner product."""
        return self.perturb((left * right).sum())

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Make something costly once, for a computation and its recheck."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def rechecking(self) -> Self:
        """The same arithmetic, but one that perturbs its rounded results."""
        perturbing = copy.copy(self)
        perturbing.recheck = True
        return perturbing


def row_sums(rows: Array, values: Array, zeros: Array) -> Array:
    """Add values up by row, onto `zeros`."""
    np.add.at(zeros, rows, values)
    return zeros


class ObjectMatrix:
    """A sparse `Matrix` of objects."""

    def __init__(self, indptr: Array, indices: Array, values: Array) -> None:
        self._indptr = indptr
        self._indices = indices
        self._values = values

    def times(self, vector: Array, left: bool = False) -> Array:
        """See `Matrix`."""
        if left:
            return row_sums(self._indices, self._values * np.repeat(vector, np.diff(self._indptr)), vector * 0)
        return np.add.reduceat(self._values * vector[self._indices], self._indptr[:-1])
