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

# A recheck reuses this many random factors. The number is prime, so that they do not repeat with the rows of a grid.
_POOL_SIZE = 4099
# The largest perturbation of a decimal, in units of its last digit.
_MOST_UNITS = 1500


class _Rounded(Arithmetic):
    """An arithmetic whose rechecks multiply each rounded result by a random factor near 1. The seed is fixed."""

    exact = False
    _random: np.random.Generator
    _pool: Array

    def _noise_factors(self, noise: Array) -> Array:
        """Turn noise of size 0.5 to 1.5 into factors that differ from 1 by some tens or hundreds of roundings."""
        raise NotImplementedError

    def rechecking(self) -> Self:
        perturbing = super().rechecking()
        random = np.random.default_rng(0)
        sizes = random.uniform(0.5, 1.5, _POOL_SIZE)
        signs = random.choice([-1, 1], _POOL_SIZE)
        perturbing._random = random
        perturbing._pool = self._noise_factors(sizes * signs)
        return perturbing

    def perturb(self, values: Array | Number) -> Number:
        if not self.recheck:
            return values
        start = int(self._random.integers(_POOL_SIZE))
        if np.ndim(values) == 0:
            return values * self._pool[start]
        # Take consecutive factors from a random place in the pool. A negative index wraps round to its end.
        factors = self._pool[np.arange(-start, min(len(values), _POOL_SIZE) - start)]
        return values * (factors if len(values) <= _POOL_SIZE else np.resize(factors, len(values)))


class Floats(_Rounded):
    """IEEE doubles. Linear systems are solved by `method`, which is one of `solvers.choice.float_methods`."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self.method = method

    def _noise_factors(self, noise: Array) -> Array:
        return 1 + noise * 2.0**-47

    def context(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")  # An overflow shows in the result, which is then not trusted.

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
    """Return the decimals of this length that are within `_MOST_UNITS` of 1, in rising order."""
    with decimal.localcontext(decimal.Context(digits)):
        return objects([1 + Decimal(units).scaleb(1 - digits) for units in range(-_MOST_UNITS, _MOST_UNITS + 1)])


class Decimals(_Rounded):
    """Decimals with a fixed number of digits and an almost unlimited exponent. Their context is local to the thread."""

    def __init__(self, digits: int) -> None:
        super().__init__()
        self.digits = digits

    def _noise_factors(self, noise: Array) -> Array:
        return _near_one(self.digits)[np.rint(noise * 1000).astype(int) + _MOST_UNITS]

    def context(self) -> AbstractContextManager[object]:
        limits = decimal.Context(self.digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
        return decimal.localcontext(limits)

    def number(self, given: Number) -> Number:
        if is_expression(given):
            to_float(given)  # This refuses a formula whose parameters have no values.
            return +Decimal(str(given.evalf(self.digits + 5)))
        return Decimal(int(given.numerator)) / Decimal(int(given.denominator))

    def over_root(self, top: Number, bottom: Number) -> Number:
        return top / bottom.sqrt()
