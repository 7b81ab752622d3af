"""The delta method, by automatic differentiation.

An estimate that is a smooth function g of some sample means M has a variance near ∇gᵀ Cov(M) ∇g (Asmussen and Glynn,
*Stochastic Simulation*, section III.3). A `DeltaMethodValue` carries its gradient ∇g through each arithmetic operation
by the chain rule, so the author of a formula never differentiates it. The method that estimated M supplies Cov(M).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from regenmc.estimators.shapes import Shape
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regentheory.chains import Array
from regentheory.errors import InputError

#: A partial derivative: one number for all runs, or one for each.
Slope = Array | float
#: The partial derivatives of an estimate in the means of some monomials, such as Y, τ and Yτ.
Gradient = Mapping[Monomial, Slope]
#: The largest power of ten that a term may reach. Floats end at 308, which leaves room for sums and gradients.
WIDEST_EXPONENT = 280


class Moments(Protocol):
    """One method's estimates of the moments of a cycle, for each run."""

    sums: ExcursionSums

    def mean(self, monomial: Monomial) -> "DeltaMethodValue":
        """Estimate the mean over a cycle of one component, or of the product of two."""

    def covariance(self, first: Gradient, second: Gradient) -> Array:
        """Estimate the covariance of two linear combinations of these means."""

    def shape(self, gradient: Gradient, variance: Array) -> tuple[Shape, Gradient]:
        """Return the shape of a linear combination with this variance, and its covariance with each of its means."""


@dataclass(frozen=True, eq=False)
class DeltaMethodValue:
    """An estimate for each run, with its gradient in the estimated moments that it was computed from.

    It takes ``+ - * /`` with numbers and with other such values, and ``**`` with a number. The methods `sqrt`, `log`
    and `exp` give those functions of it.
    """

    value: Array
    #: The partial derivative in each estimated moment. Estimates from different `Moments` are independent.
    gradient: Mapping[tuple[Moments, Monomial], Slope]
    #: Further estimates that are shown beside this one, by name.
    details: Mapping[str, Array] = field(default_factory=dict)
    # The last two fields record the operation that made this value. `second_derivative` needs them.
    #: The operation's derivative in each of its arguments, with that argument.
    arguments: tuple[tuple[Slope, "DeltaMethodValue"], ...] = ()
    #: The operation's second derivative in each ordered pair of arguments, with that pair.
    hessian: tuple["HessianEntry", ...] = ()

    # This makes NumPy leave `array * value` to `__rmul__`, and likewise for the other operators.
    __array_ufunc__ = None

    @staticmethod
    def chained(
        value: Array, *derivatives: tuple[Slope, "Operand"], hessian: Iterable["HessianEntry"] = ()
    ) -> "DeltaMethodValue":
        """Apply the chain rule to a function, given its value and its derivative in each of its arguments."""
        arguments = tuple((slope, operand) for slope, operand in derivatives if isinstance(operand, DeltaMethodValue))
        gradient: dict[tuple[Moments, Monomial], Slope] = {}
        for outer_slope, argument in arguments:
            for moment, inner_slope in argument.gradient.items():
                term = outer_slope * inner_slope
                gradient[moment] = gradient[moment] + term if moment in gradient else term
        return DeltaMethodValue(value, gradient, {}, arguments, tuple(hessian))

    def __add__(self, other: "Operand") -> "DeltaMethodValue":
        return self.chained(self.value + _value(other), (1, self), (1, other))

    def __sub__(self, other: "Operand") -> "DeltaMethodValue":
        return self.chained(self.value - _value(other), (1, self), (-1, other))

    def __mul__(self, other: "Operand") -> "DeltaMethodValue":
        factor = _value(other)
        return self.chained(self.value * factor, (factor, self), (self.value, other), hessian=[(2, self, other)])

    def __truediv__(self, other: "Operand") -> "DeltaMethodValue":
        divisor = _value(other)
        ratio = self.value / divisor
        quotient = self.chained(ratio, (1 / divisor, self), (-ratio / divisor, other))
        # For q = a/b, the second differential is −(2/b) dq db.
        return replace(quotient, hessian=((-2 / divisor, quotient, other),))

    def __pow__(self, power: float) -> "DeltaMethodValue":
        first = power * self.value ** (power - 1)
        second = power * (power - 1) * self.value ** (power - 2)
        return self._function(self.value**power, first, second)

    def __neg__(self) -> "DeltaMethodValue":
        return self * -1

    def __rsub__(self, other: "Operand") -> "DeltaMethodValue":
        return -self + other

    def __rtruediv__(self, other: "Operand") -> "DeltaMethodValue":
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__

    def sqrt(self) -> "DeltaMethodValue":
        """The square root."""
        root = np.sqrt(self.value)
        return self._function(root, 0.5 / root, -0.25 / root**3)

    def log(self) -> "DeltaMethodValue":
        """The natural logarithm."""
        return self._function(np.log(self.value), 1 / self.value, -1 / self.value**2)

    def exp(self) -> "DeltaMethodValue":
        """The exponential function."""
        exponential = np.exp(self.value)
        return self._function(exponential, exponential, exponential)

    def _function(self, value: Array, first_derivative: Slope, second_derivative: Slope) -> "DeltaMethodValue":
        """Apply a function of one variable, given its value and its derivatives at this estimate."""
        return self.chained(value, (first_derivative, self), hessian=[(second_derivative, self, self)])

    def with_details(self, **details: Array) -> "DeltaMethodValue":
        """Return the same estimate, with further estimates to be shown beside it."""
        return replace(self, details=details)

    def covariance(self, other: "DeltaMethodValue") -> Array:
        """Estimate the covariance with another estimate. The independent paths each add their part."""
        total = np.zeros(len(self.value))
        for moments, own_gradient in self.by_source():
            # Passing the same object twice tells the method that it is computing a variance.
            other_gradient = own_gradient if other is self else other._gradient_in(moments)
            total = total + moments.covariance(own_gradient, other_gradient)
        return total

    def second_derivative(self, direction: Mapping[tuple[Moments, Monomial], Slope]) -> Slope:
        """The second derivative of the estimate as the estimated moments move in the given direction."""

        def first_derivative(value: DeltaMethodValue) -> Slope:
            return sum(slope * direction[moment] for moment, slope in value.gradient.items())

        # By the chain rule, (f∘u)″ = Σᵢ fᵢ uᵢ″ + Σᵢⱼ fᵢⱼ uᵢ′ uⱼ′. A moment itself has no arguments, and its u″ is 0.
        total = sum(slope * inner.second_derivative(direction) for slope, inner in self.arguments if inner.arguments)
        for entry, first, second in self.hessian:
            if isinstance(first, DeltaMethodValue) and isinstance(second, DeltaMethodValue):
                total = total + entry * first_derivative(first) * first_derivative(second)
        return total

    def by_source(self) -> list[tuple[Moments, Gradient]]:
        """Split the gradient among the independent paths that the estimate comes from."""
        sources = dict.fromkeys(source for source, _ in self.gradient)
        return [(moments, self._gradient_in(moments)) for moments in sources]

    def _gradient_in(self, moments: Moments) -> Gradient:
        return {monomial: slope for (source, monomial), slope in self.gradient.items() if source is moments}


Operand = DeltaMethodValue | Array | float
#: A second derivative, and the two arguments in which it is taken.
HessianEntry = tuple[Slope, Operand, Operand]


def _value(operand: Operand) -> Array | float:
    return operand.value if isinstance(operand, DeltaMethodValue) else operand


def rounding(terms: Array) -> Array:
    """Bound the rounding error in a sum of the given number of terms, relative to the sum of their sizes.

    Each addition may add one unit in the last place. The lower limit allows for the errors in the terms themselves.
    The upper limit holds because each chunk of a run is summed on its own.
    """
    additions = np.minimum(np.maximum(terms, 2**9), 2**22)
    return additions * 2.0**-52


def check_range(excursions: ExcursionSums, terms: Iterable[Monomial]) -> None:
    """Refuse terms whose squares would overflow, or would underflow and so lose their digits."""
    count = excursions.total().sum()
    # The square of a product of two components is about as large as the fourth power of either.
    powers_needed = {(component, 2 * len(monomial)) for monomial in terms for component in monomial}
    for component, power in powers_needed:
        mean = np.abs(excursions.total((component,))).sum() / count
        mean_square = np.abs(excursions.total((component,), (component,))).sum() / count
        size = np.fmax(mean, np.sqrt(mean_square))
        if size > 0 and power * abs(np.log10(size)) > WIDEST_EXPONENT:
            raise InputError(
                f"A cycle's values are too {'large' if size > 1 else 'small'} for floats: the interval needs their "
                f"{'squares' if power == 2 else 'fourth powers'}. Change the units of the reward or of time."
            )


def sum_of_products(excursions: ExcursionSums, first: Gradient, second: Gradient) -> Array:
    """For each run, add up ψ₁ψ₂ over its excursions, where each ψ is a linear combination of monomials.

    The coefficients may differ between the rows of `excursions`. If `first` and `second` are the same object, the
    result is a sum of squares, and it is set to 0 where it is no larger than its rounding error.
    """
    if first is second:
        return _sum_of_squares(excursions, first)
    total = np.zeros(len(excursions.keys))
    for left, left_slope in first.items():
        for right, right_slope in second.items():
            total += left_slope * (right_slope * excursions.total(left, right))
    return excursions.by_run(total)


def _sum_of_squares(excursions: ExcursionSums, gradient: Gradient) -> Array:
    terms = list(gradient.items())
    relative_error = rounding(excursions.total())
    total = np.zeros(len(excursions.keys))
    error = np.zeros(len(excursions.keys))
    for position, (term, slope) in enumerate(terms):
        square = slope * (slope * excursions.total(term, term))
        with_earlier_terms = sum(other_slope * excursions.total(term, other) for other, other_slope in terms[:position])
        total += square + 2 * slope * with_earlier_terms
        error += square * relative_error
    total = excursions.by_run(total)
    # Multiplying by 0 keeps a NaN, which marks a run with no data.
    return np.where(total > excursions.by_run(error), total, total * 0)
