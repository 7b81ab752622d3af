"""Estimates that carry their gradients in the moments that they were made from: the delta method, by the chain rule."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from regenmc.estimators.shapes import Shape
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regentheory.chains import Array
from regentheory.errors import InputError

Slope = Array | float
Gradient = Mapping[Monomial, Slope]
WIDEST_EXPONENT = 280  # of ten, which leaves floats room for sums and gradients


class Moments(Protocol):
    """One method's estimates of the moments of a cycle, for each run."""

    sums: ExcursionSums

    def mean(self, monomial: Monomial) -> "DeltaMethodValue":
        """The mean of a component, or of a product of two, over a cycle."""

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """The estimated covariance of two linear combinations of these means."""

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """The shape of a linear combination that has this variance, and its covariance with each of its means."""


@dataclass(frozen=True, eq=False)
class DeltaMethodValue:
    """A value for each run, and its slope in each estimated moment. Different `Moments` are independent."""

    value: Array
    gradient: Mapping[tuple[Moments, Monomial], Slope]
    details: Mapping[str, Array] = field(default_factory=dict)  # further estimates that are shown beside it
    # How it was made: its derivative in each argument, and a second derivative for each ordered pair of them.
    arguments: tuple[tuple[Slope, "DeltaMethodValue"], ...] = ()
    bends: tuple["Bend", ...] = ()

    __array_ufunc__ = None  # so that an array times this calls __rmul__

    @staticmethod
    def chained(value: Array, *terms: tuple[Slope, "Operand"], bends: Iterable["Bend"] = ()) -> "DeltaMethodValue":
        """A function's value, given its derivative in each of its arguments."""
        gradient: dict[tuple[Moments, Monomial], Slope] = {}
        arguments = tuple((slope, operand) for slope, operand in terms if isinstance(operand, DeltaMethodValue))
        for derivative, argument in arguments:
            for key, slope in argument.gradient.items():
                gradient[key] = gradient[key] + derivative * slope if key in gradient else derivative * slope
        return DeltaMethodValue(value, gradient, {}, arguments, tuple(bends))

    def __add__(self, other: "Operand") -> "DeltaMethodValue":
        return DeltaMethodValue.chained(self.value + _value(other), (1, self), (1, other))

    def __sub__(self, other: "Operand") -> "DeltaMethodValue":
        return DeltaMethodValue.chained(self.value - _value(other), (1, self), (-1, other))

    def __mul__(self, other: "Operand") -> "DeltaMethodValue":
        terms = (_value(other), self), (self.value, other)
        return DeltaMethodValue.chained(self.value * _value(other), *terms, bends=[(2, self, other)])

    def __truediv__(self, other: "Operand") -> "DeltaMethodValue":
        ratio = self.value / _value(other)
        quotient = DeltaMethodValue.chained(ratio, (1 / _value(other), self), (-ratio / _value(other), other))
        return replace(quotient, bends=((-2 / _value(other), quotient, other),))

    def __pow__(self, power: float) -> "DeltaMethodValue":
        slope = power * self.value ** (power - 1)
        bend = power * (power - 1) * self.value ** (power - 2)
        return DeltaMethodValue.chained(self.value**power, (slope, self), bends=[(bend, self, self)])

    def __rsub__(self, other: "Operand") -> "DeltaMethodValue":
        return self * -1 + other

    def __rtruediv__(self, other: "Operand") -> "DeltaMethodValue":
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__

    def with_details(self, **details: Array) -> "DeltaMethodValue":
        """The same estimate, with others to be shown beside it."""
        return replace(self, details=details)

    def root(self) -> "DeltaMethodValue":
        """The square root."""
        root = np.sqrt(self.value)
        return DeltaMethodValue.chained(root, (0.5 / root, self), bends=[(-0.25 / root**3, self, self)])

    def covariance(self, other: "DeltaMethodValue") -> Array:
        """The estimated covariance with another estimate."""
        total = np.zeros(len(self.value))
        for moments, first in self.by_source():
            total = total + moments.covariance(first, first if other is self else other._gradient_in(moments))
        return total

    def second_derivative(self, direction: Mapping[tuple[Moments, Monomial], Slope]) -> Slope:
        """As the estimated moments move in this direction."""

        def along(value: DeltaMethodValue) -> Slope:
            return sum(slope * direction[key] for key, slope in value.gradient.items())

        total = sum(slope * inner.second_derivative(direction) for slope, inner in self.arguments if inner.arguments)
        for bend, first, second in self.bends:
            if isinstance(first, DeltaMethodValue) and isinstance(second, DeltaMethodValue):
                total = total + bend * along(first) * along(second)
        return total

    def by_source(self) -> list[tuple[Moments, Gradient]]:
        """The gradient in each of the independent paths that the estimate comes from."""
        sources = dict.fromkeys(source for source, _ in self.gradient)
        return [(moments, self._gradient_in(moments)) for moments in sources]

    def _gradient_in(self, moments: Moments) -> Gradient:
        return {monomial: slope for (source, monomial), slope in self.gradient.items() if source is moments}


Operand = DeltaMethodValue | Array | float
Bend = tuple[Slope, Operand, Operand]


def _value(operand: Operand) -> Array | float:
    return operand.value if isinstance(operand, DeltaMethodValue) else operand


def rounding(terms: Array) -> Array:
    """The share of its terms' size that rounding may add to a sum of so many. Chunks are summed apart."""
    return np.minimum(np.maximum(terms, 2**9), 2**22) * 2.0**-52


def check_range(excursions: ExcursionSums, terms: Iterable[Monomial]) -> None:
    """Refuse terms whose squares overflow, or underflow and lose their digits."""
    count = excursions.total().sum()
    for component, power in {(component, 2 * len(monomial)) for monomial in terms for component in monomial}:
        first, second = (np.abs(excursions.total((component,), other)).sum() / count for other in ((), (component,)))
        size = np.fmax(first, np.sqrt(second))
        if size > 0 and power * abs(np.log10(size)) > WIDEST_EXPONENT:
            raise InputError(
                f"A cycle's values are too {'large' if size > 1 else 'small'} for floats: the interval needs their "
                f"{'squares' if power == 2 else 'fourth powers'}. Change the units of the reward or of time."
            )


def sum_of_products(excursions: ExcursionSums, first: Gradient, second: Gradient) -> Array:
    """For each run, Σ ψ₁ψ₂ over its excursions, where each ψ has these coefficients on the terms, row by row.

    A sum of squares that is lost in rounding is 0.
    """
    total, size = np.zeros((2, len(excursions.keys)))
    if first is not second:
        for left, a in first.items():
            for right, b in second.items():
                total += a * (b * excursions.total(left, right))
        return excursions.by_run(total)
    items = list(first.items())
    share = rounding(excursions.total())
    for k, (left, a) in enumerate(items):
        square = a * (a * excursions.total(left, left))
        size += square * share
        total += square + 2 * a * sum(b * excursions.total(left, right) for right, b in items[:k])
    total = excursions.by_run(total)
    size = excursions.by_run(size)
    return np.where(total > size, total, total * 0)
