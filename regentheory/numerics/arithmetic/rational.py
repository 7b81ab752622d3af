"""The rational arithmetic, whose numbers are the exact fractions of FLINT."""

from fractions import Fraction

import flint
import numpy as np

from regentheory.chains.numbers import Array, Number, is_expression, objects, to_float
from regentheory.errors import InputError, quoted
from regentheory.numerics.arithmetic.base import Arithmetic, Matrix
from regentheory.numerics.solvers.system import Solver, System, banded_order


class Irrational(InputError):
    """Raised for a given number that an exact arithmetic cannot hold."""

    def __init__(self, given: Number) -> None:
        super().__init__(
            f"{quoted(given)} is not a fraction, so the result cannot be exact. Use `digits=30`, or floats."
        )


class Fractions(Arithmetic):
    """Rational numbers. Users get `Fraction`s, and SymPy expressions where there is a root."""

    def number(self, given: Number) -> Number:
        if is_expression(given) and not given.is_Rational:
            to_float(given)  # This refuses a formula whose parameters have no values.
            raise Irrational(given)
        return flint.fmpq(given.numerator, given.denominator)

    def export(self, value: Number) -> Number:
        return value if is_expression(value) else Fraction(int(value.p), int(value.q))

    def over_root(self, top: Number, bottom: Number) -> Number:
        root, rest = _square_part(bottom.p * bottom.q)
        outside = top * root / bottom.p  # This uses top/√(p/q) = top·√(pq)/p.
        if rest == 1 or top == 0:
            return outside
        import sympy

        coefficient = sympy.Rational(int(outside.p), int(outside.q))
        if rest.bit_length() < 200:
            return coefficient * sympy.Pow(int(rest), sympy.S.Half)
        # SymPy would try to factorise this long number, so the root is left as it stands.
        surd = sympy.Pow(int(rest), sympy.S.Half, evaluate=False)
        return sympy.Mul(coefficient, surd, evaluate=False)

    def matrix(self, indptr: Array, indices: Array, values: Array) -> Matrix:
        if len(values) <= 10 * len(indptr):  # With so few entries in a row, the sparse product is quicker.
            return super().matrix(indptr, indices, values)
        size = len(indptr) - 1
        return _FlintMatrix(_dense(size, np.repeat(np.arange(size), np.diff(indptr)), indices, values))

    def solver(self, system: System) -> Solver:
        size = len(system)
        if banded_order(system.indptr, system.indices)[1] <= 20 * size:  # A narrow band is quicker to eliminate.
            return super().solver(system)
        matrix = _dense(size, system.origins, system.indices, -system.weights)
        totals = system.slack.copy()
        np.add.at(totals, system.origins, system.weights)
        for k in range(size):
            matrix[k, k] = totals[k]
        return _FlintMatrix(matrix)


def _square_part(number: flint.fmpz) -> tuple[flint.fmpz, flint.fmpz]:
    """Write an integer as root²·rest, by removing small square factors and testing whether the rest is a square."""
    root = flint.fmpz(1)
    for factor in range(2, 1000):
        while number % (factor * factor) == 0:
            root = root * factor
            number = number // (factor * factor)
    whole = number.isqrt()
    return (root * whole, flint.fmpz(1)) if whole * whole == number else (root, number)


def _dense(size: int, rows: Array, columns: Array, values: Array) -> flint.fmpq_mat:
    matrix = flint.fmpq_mat(size, size)
    for row, column, value in zip(rows.tolist(), columns.tolist(), values, strict=True):
        matrix[row, column] += value
    return matrix


class _FlintMatrix:
    """A dense FLINT matrix, which serves as a `Matrix` and as a `Solver`.

    FLINT clears the denominators once for a whole product, whereas separate fractions are reduced after every sum.
    """

    def __init__(self, matrix: flint.fmpq_mat) -> None:
        self._matrix = matrix
        self._transpose = matrix.transpose()

    def times(self, vector: Array, left: bool = False) -> Array:
        matrix = self._transpose if left else self._matrix
        column = flint.fmpq_mat(len(vector), 1, vector.tolist())
        return objects((matrix * column).entries())

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        matrix = self._transpose if left else self._matrix
        numerators, denominator = flint.fmpq_mat(len(vector), 1, vector.tolist()).numer_denom()
        solution = matrix.solve(flint.fmpq_mat(numerators)) / denominator
        return objects(solution.entries())

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        units = flint.fmpq_mat(self._matrix.nrows(), len(positions))
        for column, position in enumerate(positions.tolist()):
            units[position, column] = 1
        inverse = self._matrix.solve(units)
        return objects([inverse[position, column] for column, position in enumerate(positions.tolist())])
