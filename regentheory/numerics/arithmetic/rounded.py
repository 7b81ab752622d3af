"""The two arithmetics that round: floats, and decimals of any length."""

import decimal
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import lru_cache
from typing import Self

import numpy as np

from regentheory.chains.numbers import Array, Number, floats, is_expression, objects, to_float
from regentheory.numerics.arithmetic.base import Arithmetic, Matrix
from regentheory.numerics.solvers.choice import float_solver
from regentheory.numerics.solvers.matrix import FloatMatrix
from regentheory.numerics.solvers.system import Solver, System

_POOL = 4099  # a prime, so that the noise does not repeat with a grid's rows
_MOST_UNITS = 1500  # of a decimal's last digit, in its noise


class _Rounded(Arithmetic):
    exact = False
    _random: np.random.Generator
    _pool: Array

    def _factors(self, noise: Array) -> Array:
        """Numbers within some hundred roundings of 1."""
        raise NotImplementedError

    def rechecking(self) -> Self:
        perturbing = super().rechecking()
        perturbing._random = random = np.random.default_rng(0)
        perturbing._pool = self._factors(random.uniform(0.5, 1.5, _POOL) * random.choice([-1, 1], _POOL))
        return perturbing

    def perturb(self, values: Array | Number) -> Number:
        if not self.recheck:
            return values
        start = int(self._random.integers(_POOL))
        if np.ndim(values) == 0:
            return values * self._pool[start]
        factors = self._pool[np.arange(-start, min(len(values), _POOL) - start)]
        return values * (factors if len(values) <= _POOL else np.resize(factors, len(values)))


class Floats(_Rounded):
    """IEEE doubles, solving by one of `solvers.choice.float_methods`."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self.method = method

    def _factors(self, noise: Array) -> Array:
        return 1 + noise * 2.0**-47

    def context(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")  # overflow shows in the result, which is then not trusted

    def number(self, given: Number) -> Number:
        return np.float64(to_float(given))

    def numbers(self, given: Array) -> Array:
        return floats(given)

    def over_root(self, top: Number, bottom: Number) -> Number:
        return top / np.sqrt(bottom)

    def matrix(self, indptr: Array, indices: Array, values: Array) -> Matrix:
        return FloatMatrix(indptr, indices, values)

    def solver(self, system: System) -> Solver:
        return float_solver(system, self.method)


@lru_cache(maxsize=8)
def _near_one(digits: int) -> Array:
    """The decimals of this length around 1, in order."""
    with decimal.localcontext(decimal.Context(digits)):
        return objects([1 + Decimal(units).scaleb(1 - digits) for units in range(-_MOST_UNITS, _MOST_UNITS + 1)])


class Decimals(_Rounded):
    """Decimals of a fixed length and all but unlimited range, in a context local to the thread."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self.digits = digits

    def _factors(self, noise: Array) -> Array:
        return _near_one(self.digits)[np.rint(noise * 1000).astype(int) + _MOST_UNITS]

    def context(self) -> AbstractContextManager[object]:
        limits = decimal.Context(self.digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
        return decimal.localcontext(limits)

    def number(self, given: Number) -> Number:
        if is_expression(given):
            to_float(given)  # refuses a formula
            return +Decimal(str(given.evalf(self.digits + 5)))
        return Decimal(int(given.numerator)) / Decimal(int(given.denominator))

    def over_root(self, top: Number, bottom: Number) -> Number:
        return top / bottom.sqrt()
