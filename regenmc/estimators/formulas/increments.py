"""Arithmetic on small changes, for the jackknife.

The jackknife multiplies by m the change in an estimate when one cycle is left out. If that change were found by
subtracting two estimates, their rounding errors would be multiplied by m as well. So it is carried through each
operation by a formula that subtracts no nearly equal numbers.
"""

from dataclasses import dataclass

import numpy as np

from regentheory.chains import Array


@dataclass(frozen=True, eq=False)
class Increment:
    """A `value` for the whole run, and its `change` when each cycle in turn is left out."""

    value: Array
    change: Array

    # This makes NumPy leave `array * increment` to `__rmul__`, and likewise for the other operators.
    __array_ufunc__ = None

    def __add__(self, other: "Operand") -> "Increment":
        if isinstance(other, Increment):
            return Increment(self.value + other.value, self.change + other.change)
        return Increment(self.value + other, self.change)

    def __mul__(self, other: "Operand") -> "Increment":
        if isinstance(other, Increment):
            change = self.change * (other.value + other.change) + self.value * other.change
            return Increment(self.value * other.value, change)
        return Increment(self.value * other, self.change * other)

    def __truediv__(self, other: "Operand") -> "Increment":
        if isinstance(other, Increment):
            ratio = self.value / other.value
            return Increment(ratio, (self.change - ratio * other.change) / (other.value + other.change))
        return Increment(self.value / other, self.change / other)

    def __rtruediv__(self, other: Array | float) -> "Increment":
        ratio = other / self.value
        return Increment(ratio, -ratio * self.change / (self.value + self.change))

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, power: float) -> "Increment":
        value = self.value**power
        relative = self.change / self.value
        # The first form keeps the digits of a small change. The second allows a change of sign, or a value of 0.
        small_change = value * np.expm1(power * np.log1p(relative))
        any_change = (self.value + self.change) ** power - value
        return Increment(value, np.where(np.abs(relative) < 0.5, small_change, any_change))

    def log(self) -> "Increment":
        """The natural logarithm."""
        return Increment(np.log(self.value), np.log1p(self.change / self.value))

    def exp(self) -> "Increment":
        """The exponential function."""
        value = np.exp(self.value)
        return Increment(value, value * np.expm1(self.change))


Operand = Increment | Array | float
