"""A smooth function of a mean vector, with σ̂ and an estimate of D: Glynn and Iglehart 1987, theorem 2.8."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regenmc.estimators.delta_method import DeltaMethodValue
from regentheory.chains import Array, formula, is_expression
from regentheory.errors import InputError, listing, quoted


class Variable(NamedTuple):
    """One of the function's arguments: a constant, plus a multiple of each of some components."""

    constant: float
    multiples: Mapping[int, float]


def differentiated(function: object, names: Sequence[str]) -> Callable[..., Any]:
    """From the variables to the value, gradient and Hessian of an expression or a SymPy expression."""
    if not isinstance(function, str) and not is_expression(function):
        raise InputError(f"The function must be an expression in {listing(names)}, not {type(function).__name__}.")
    return _differentiated(function, tuple(names))


def mentions(function: object, name: str) -> bool:
    """Whether an expression has this variable."""
    g = formula(function) if isinstance(function, str) else function
    return name in map(str, getattr(g, "free_symbols", ()))


@lru_cache(maxsize=32)
def _differentiated(function: object, names: tuple[str, ...]) -> Callable[..., Any]:
    import sympy

    g: Any = sympy.S(formula(function)) if isinstance(function, str) else function
    if not g.free_symbols or {str(symbol) for symbol in g.free_symbols} - set(names):
        raise InputError(f"Cannot use the function {quoted(function)}: write it in the means {listing(names)}.")
    if not isinstance(g, sympy.Expr) or g.has(sympy.I, sympy.zoo, sympy.nan):
        raise InputError(f"The function {quoted(function)} is not a real number; give one that is.")
    variables = [sympy.Dummy(real=True) for _ in names]
    g = g.xreplace({symbol: variables[names.index(str(symbol))] for symbol in g.free_symbols})
    gradient = [g.diff(variable) for variable in variables]
    hessian = [[slope.diff(variable) for variable in variables] for slope in gradient]
    if any(part.has(sympy.Derivative, sympy.DiracDelta, sympy.Subs) for row in hessian for part in row):
        raise InputError(f"The function {quoted(function)} is not smooth; give one with two derivatives.")
    return sympy.lambdify(variables, [g, gradient, hessian], ["numpy", "scipy"])


def smooth_estimate(
    function: object,
    variables: Mapping[str, Variable],
    moment: Callable[..., DeltaMethodValue],
    effort: DeltaMethodValue,
    count: Array,
) -> DeltaMethodValue:
    """g at the mean vector. `moment(a)` and `moment(a, b)` are the components' moments, and `effort` is Eα."""
    parts = [weights for _, weights in variables.values()]
    means: list[Any] = [sum(w * moment(a) for a, w in weights.items()) + base for base, weights in variables.values()]
    value, gradient, hessian = differentiated(function, tuple(variables))(*(mean.value for mean in means))
    bends = [(hessian[i][j], first, second) for i, first in enumerate(means) for j, second in enumerate(means)]
    estimate = DeltaMethodValue.chained(value, *zip(gradient, means, strict=True), bends=bends)
    gradient = [
        DeltaMethodValue.chained(slope + 0 * value, *zip(row, means, strict=True))
        for slope, row in zip(gradient, hessian, strict=True)
    ]
    components = sorted({a for weights in parts for a in weights})
    along: dict[int, Any] = {
        a: sum(slope * weights[a] for slope, weights in zip(gradient, parts, strict=True) if a in weights)
        for a in components
    }
    spread: Any = sum(along[a] * along[b] * (moment(a, b) - moment(a) * moment(b)) for a in along for b in along)
    sigma = (spread * effort).root()
    covariance = [[left.covariance(right) for right in (estimate, sigma)] for left in (estimate, sigma)]
    limit = np.moveaxis(np.array(covariance) * count * effort.value, 2, 0)
    return estimate.with_details(sigma=sigma.value, D=limit)
