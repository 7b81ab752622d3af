"""The mean of a series, in powers of 1/m.

An error is an average of m independent values with the mean 0. So the mean of a product of n errors has one term for
each partition of its factors into blocks of two or more, where a block comes from one cycle. A partition into k blocks
contributes m(m − 1)…(m − k + 1)/mⁿ times the product of the blocks' central moments.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from regentheory.chains.numbers import Number
from regentheory.exact.formulas.moments import NO_POWERS, CycleMoments
from regentheory.exact.formulas.polynomials import MOST_FACTORS, Powers, total_powers
from regentheory.exact.formulas.series import ERROR, Series
from regentheory.exact.formulas.tree import TooLarge

# The highest power of 1/m that is kept.
HIGHEST_POWER = 2

Errors = tuple[Powers, ...]


class Order(NamedTuple):
    """The size (log m)^logs / m^power of a term."""

    power: Fraction | int
    logs: int = 0


class Expectations:
    """Takes the means of series, for the cycles that have these `moments`."""

    def __init__(self, moments: CycleMoments) -> None:
        self._moments = moments
        self._budget = moments.budget()
        self._central_moments: dict[Errors, Number] = {}

    def of(self, series: Series) -> dict[Order, Number]:
        """Return the coefficient of each order up to 1/m² in the mean of a series. Those that are 0 are left out."""
        totals: dict[Order, Number] = {}
        for weight, part in series.parts.items():
            for monomial, coefficient in part.terms.items():
                errors = tuple(variable.powers for variable in monomial if variable.kind == ERROR)
                logs = len(monomial) - len(errors)
                own_power = Fraction(weight - len(errors), 2)
                for power, mean in self._of_errors(errors, HIGHEST_POWER - own_power):
                    order = Order(own_power + power, logs)
                    totals[order] = coefficient * mean + totals.get(order, 0)
                    self._budget.spend(self._budget.size_of(totals[order]))
        return {order: total for order, total in totals.items() if total != 0}

    def _of_errors(self, errors: Errors, highest_power: Fraction) -> Iterator[tuple[int, Number]]:
        """Yield the terms of the mean of a product of errors, each as a power of 1/m and a coefficient."""
        if len(errors) > MOST_FACTORS:
            raise TooLarge(f"its moments need a product of more than {MOST_FACTORS} sums")
        for blocks in _partitions_without_singles(errors):
            lowest_power = len(errors) - len(blocks)
            if lowest_power > highest_power:
                continue
            product = math.prod(map(self._central_moment, blocks), start=self._moments[NO_POWERS])
            for power, count in enumerate(_falling_factorial(len(blocks)), start=lowest_power):
                if power <= highest_power:
                    yield power, count * product

    def _central_moment(self, block: Errors) -> Number:
        """Return the mean of ∏(X − EX) over the products X of a cycle's values that the block lists."""
        if block not in self._central_moments:
            total = 0
            for is_random in itertools.product((False, True), repeat=len(block)):
                random_powers = total_powers(itertools.compress(block, is_random))
                means = (-self._moments[powers] for powers, random in zip(block, is_random, strict=True) if not random)
                total = math.prod(means, start=self._moments[random_powers]) + total
            self._central_moments[block] = total
        return self._central_moments[block]


def _partitions_without_singles(errors: Errors) -> Iterator[tuple[Errors, ...]]:
    """Yield each partition of the errors into blocks of two or more."""
    if not errors:
        yield ()
        return
    first = errors[0]
    others = errors[1:]
    for joins_first in itertools.product((False, True), repeat=len(others)):
        if any(joins_first):
            block = (first, *itertools.compress(others, joins_first))
            remaining = tuple(error for error, joins in zip(others, joins_first, strict=True) if not joins)
            for blocks in _partitions_without_singles(remaining):
                yield block, *blocks


@cache
def _falling_factorial(factors: int) -> tuple[int, ...]:
    """Return the coefficients of m(m − 1)…(m − factors + 1), from the highest power of m down."""
    coefficients = [1]
    for root in range(1, factors):
        coefficients = [high - root * low for high, low in zip([*coefficients, 0], [0, *coefficients], strict=True)]
    return tuple(coefficients)
