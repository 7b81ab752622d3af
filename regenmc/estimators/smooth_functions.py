"""Estimate a smooth function g of a mean vector, with σ̂ and the matrix D of Glynn and Iglehart (1987), theorem 2.8.

Here σ² is the variance constant of the estimate, and D is the limiting covariance matrix of the pair (estimate, σ̂),
both per unit of effort.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue
from regentheory.chains import Array, formula, is_expression
from regentheory.errors import InputError, listing, quoted


class Variable(NamedTuple):
    """One argument of g, as a constant plus a linear combination of the components that were summed."""

    constant: float
    #: The coefficient of each component, by its position.
    coefficients: Mapping[int, float]


def differentiated(function: object, names: Sequence[str]) -> Callable[..., Any]:
    """Turn text or a SymPy expression into a function of the named variables that returns g, ∇g and g's Hessian."""
    if not isinstance(function, str) and not is_expression(function):
        raise InputError(f"The function must be an expression in {listing(names)}, not {type(function).__name__}.")
    return _differentiated(function, tuple(names))


def mentions(function: object, name: str) -> bool:
    """Whether an expression uses the variable of this name."""
    expression = formula(function) if isinstance(function, str) else function
    return name in map(str, getattr(expression, "free_symbols", ()))


@lru_cache(maxsize=32)
def _differentiated(function: object, names: tuple[str, ...]) -> Callable[..., Any]:
    import sympy

    g: Any = sympy.S(formula(function)) if isinstance(function, str) else function
    names_used = {str(symbol) for symbol in g.free_symbols}
    if not names_used or not names_used <= set(names):
        raise InputError(f"Cannot use the function {quoted(function)}: write it in the means {listing(names)}.")
    if not isinstance(g, sympy.Expr) or g.has(sympy.I, sympy.zoo, sympy.nan):
        raise InputError(f"The function {quoted(function)} is not a real number; give one that is.")

    # `lambdify` writes source code, so the user's names are replaced by our own first.
    variables = [sympy.Dummy(real=True) for _ in names]
    g = g.xreplace({symbol: variables[names.index(str(symbol))] for symbol in g.free_symbols})
    gradient = [g.diff(variable) for variable in variables]
    hessian = [[slope.diff(variable) for variable in variables] for slope in gradient]
    if any(entry.has(sympy.Derivative, sympy.DiracDelta, sympy.Subs) for row in hessian for entry in row):
        raise InputError(f"The function {quoted(function)} is not smooth; give one with two derivatives.")
    return sympy.lambdify(variables, [g, gradient, hessian], ["numpy", "scipy"])


def smooth_estimate(
    function: object,
    variables: Mapping[str, Variable],
    moment: Callable[..., DeltaMethodValue],
    effort: DeltaMethodValue,
    count: Array,
) -> DeltaMethodValue:
    """Evaluate g at the sample means of `count` vectors, with σ̂ and D as its details.

    `moment(a)` estimates the mean of the component at position a, and `moment(a, b)` the mean product of two.
    `effort` estimates the mean effort Eα of one vector, which for a cycle is its length.
    """
    means: list[Any] = []
    for constant, coefficients in variables.values():
        means.append(sum(coefficient * moment(a) for a, coefficient in coefficients.items()) + constant)
    value, gradient, hessian = differentiated(function, tuple(variables))(*(mean.value for mean in means))
    entries = [(hessian[i][j], first, second) for i, first in enumerate(means) for j, second in enumerate(means)]
    estimate = DeltaMethodValue.chained(value, *zip(gradient, means, strict=True), hessian=entries)

    # σ̂ is a function of ∇g, so the variance of σ̂ needs ∇g as an estimate in its own right. Adding 0·value gives a
    # constant derivative one entry for each run.
    estimated_gradient = [
        DeltaMethodValue.chained(slope + 0 * value, *zip(row, means, strict=True))
        for slope, row in zip(gradient, hessian, strict=True)
    ]
    slopes = _slopes_in_components(estimated_gradient, list(variables.values()))

    # σ² = ∇gᵀ C ∇g · Eα, where C is the covariance matrix of the components.
    variance: Any = sum(slopes[a] * slopes[b] * (moment(a, b) - moment(a) * moment(b)) for a in slopes for b in slopes)
    sigma = (variance * effort).sqrt()

    pair = (estimate, sigma)
    covariance = np.array([[left.covariance(right) for right in pair] for left in pair])
    d_of_each_run = np.moveaxis(covariance * count * effort.value, 2, 0)
    return estimate.with_details(sigma=sigma.value, D=d_of_each_run)


def _slopes_in_components(gradient: list[DeltaMethodValue], variables: list[Variable]) -> dict[int, Any]:
    """Convert the derivatives of g in its variables to derivatives in the components, by the chain rule."""
    slopes: dict[int, Any] = {}
    for slope, variable in zip(gradient, variables, strict=True):
        for component, coefficient in variable.coefficients.items():
            slopes[component] = slopes.get(component, 0) + slope * coefficient
    return dict(sorted(slopes.items()))
