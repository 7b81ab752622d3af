"""The derivatives of an array of formulas with respect to all its parameters at once.

A chain has many moves but few distinct formulas, and each formula names few parameters. So each distinct formula is
differentiated once, and only the derivatives that are not zero are kept.

A parameter that already has a value is *nudged*: a symbol Δ is added to its value, and the derivative in Δ is taken at
Δ = 0. This also serves for a parameter that is defined by others, since its definition stays in the formula.
"""

import math
from collections import defaultdict
from collections.abc import Container, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, given_number, is_expression, objects

# The name of a nudge is this prefix and the name of its parameter. The space keeps it apart from users' names.
_NUDGE = "Δ "

# The derivatives of one formula, by the name of the parameter.
_Partials = dict[str, Number]


def nudge(name: str) -> Number:
    """Return the symbol for a small change in a parameter."""
    import sympy

    return sympy.Symbol(_NUDGE + name)


def nudged_names(value: Number) -> set[str]:
    """Return the names of the parameters whose nudges occur in a value."""
    symbols = value.free_symbols if is_expression(value) else ()
    return {symbol.name.removeprefix(_NUDGE) for symbol in symbols if symbol.name.startswith(_NUDGE)}


def without_nudges(value: Number, kept: Container[str] = ()) -> Number:
    """Return a value with its nudges set to 0, except for those of the parameters in `kept`."""
    zeros = {nudge(name): 0 for name in nudged_names(value) if name not in kept}
    return given_number(value.subs(zeros), f"The value of {value}") if zeros else value


def value_without_nudges(formula: Number) -> Number:
    """Return the same number as `without_nudges` does with none kept, but far more quickly."""
    value, _ = _ForwardMode({}).of(formula)
    return value


class Slope(NamedTuple):
    """The derivative of an array with respect to one parameter.

    Entry k of the array has the formula with the number `which[k]`. The formulas with the numbers in `formulas` have
    the derivatives `values`, and the others have 0. All the slopes of one array share the same `which`.
    """

    which: Array
    formulas: Array
    values: Array

    @classmethod
    def of(cls, derivatives: Array) -> "Slope":
        """Make the slope that has these derivatives, one for each entry."""
        nonzero = np.flatnonzero(derivatives)
        return cls(np.arange(len(derivatives)), nonzero, derivatives[nonzero])

    def dense(self) -> Array:
        """Return the derivative of each entry."""
        by_formula = np.zeros(len(self.which), self.values.dtype if len(self.values) else float)
        by_formula[self.formulas] = self.values
        return by_formula[self.which]


class Jacobian:
    """The slopes of a given array. They are taken at the `point`, and other parameters remain symbols in them."""

    def __init__(self, values: Array, point: Mapping[str, Number] | None = None) -> None:
        self._which, distinct = _distinct_formulas(values)
        evaluation = _ForwardMode(point or {})
        self._columns: dict[str, dict[int, Number]] = defaultdict(dict)
        for number, formula in enumerate(distinct):
            _, partials = evaluation.of(formula)
            for name, partial in partials.items():
                if partial != 0:
                    self._columns[name][number] = partial

    def slope(self, parameter: str) -> Slope:
        """Return the derivative of the array with respect to one parameter."""
        column = self._columns.get(parameter, {})
        values = [given_number(value, f"A derivative in {parameter}") for value in column.values()]
        return Slope(self._which, np.array(list(column), int), objects(values))


def _distinct_formulas(values: Array) -> tuple[Array, list[Number]]:
    """Return the number of each entry's formula, and the list of formulas. All plain numbers count as the formula 0."""
    if values.dtype != object:
        return np.zeros(len(values), np.int32), [0]

    # Comparing formulas is slow, so the entries that are the very same object are first put together.
    identities = np.fromiter(map(id, values.tolist()), np.int64, len(values))
    _, firsts, which_object = np.unique(identities, return_index=True, return_inverse=True)
    numbers: dict[Number, int] = {}
    formulas = (value if is_expression(value) else 0 for value in values[firsts].tolist())
    number_of_object = np.array([numbers.setdefault(formula, len(numbers)) for formula in formulas], np.int32)
    return number_of_object[which_object], list(numbers)


class _ForwardMode:
    """Evaluates formulas together with their derivatives. On sums and products this is far quicker than SymPy."""

    def __init__(self, point: Mapping[str, Number]) -> None:
        self._point = point
        self._known: dict[Number, tuple[Number, _Partials]] = {}

    def of(self, formula: Number) -> tuple[Number, _Partials]:
        """Return the value of a formula and its derivatives."""
        if not is_expression(formula):
            return formula, {}
        if formula.is_Rational:
            return Fraction(formula.p, formula.q), {}
        if formula not in self._known:
            self._known[formula] = self._worked_out(formula)
        return self._known[formula]

    def _worked_out(self, formula: Number) -> tuple[Number, _Partials]:
        if formula.is_Symbol and formula.name.startswith(_NUDGE):
            return 0, {formula.name.removeprefix(_NUDGE): 1}
        if formula.is_Symbol:
            return self._point.get(formula.name, formula), {formula.name: 1}

        # `outer` holds the derivative of the formula with respect to each of its `parts`.
        outer: list[Number]
        parts = formula.args if formula.is_Add or formula.is_Mul else tuple(formula.free_symbols)
        values = [self.of(part)[0] for part in parts]
        if formula.is_Add:
            value = sum(values)
            outer = [1] * len(parts)
        elif formula.is_Mul:
            value = math.prod(values)
            outer = [math.prod(values[:k] + values[k + 1 :]) for k in range(len(parts))]
        elif formula.is_Pow and formula.exp.is_Integer and self.of(formula.base)[0] != 0:
            parts = (formula.base,)
            base = self.of(formula.base)[0] * Fraction(1)  # A negative power of an int would be a float.
            exponent = int(formula.exp)
            value = base**exponent
            outer = [exponent * base ** (exponent - 1)]
        else:
            substitutions = dict(zip(parts, values, strict=True))
            value = formula.subs(substitutions)
            outer = [formula.diff(part).subs(substitutions) for part in parts]

        # This is the chain rule.
        partials: _Partials = {}
        for part, factor in zip(parts, outer, strict=True):
            for name, inner in self.of(part)[1].items():
                partials[name] = partials.get(name, 0) + factor * inner
        return value, partials
