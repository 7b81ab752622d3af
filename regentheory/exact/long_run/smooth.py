"""The joint limit theorem for any smooth function of a mean vector: Glynn and Iglehart 1987, theorem 2.8."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.expressions import formula
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.chains.numbers import Array, Number, given_number, is_expression, is_symbolic, objects
from regentheory.errors import InputError, listing, quoted
from regentheory.exact.long_run.clt import Covariance, Limits, covariances
from regentheory.exact.long_run.smooth_covariance import limits
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.passages.passages import Powers, splits
from regentheory.output.results import ExactResult
from regentheory.readers.objects import dtmc
from regentheory.typing import ArithmeticName, NumberLike, SymbolicLike

if TYPE_CHECKING:
    from sympy import Expr

MOST_VARIABLES = 12
RawMoments = Callable[[Powers], NumberLike] | Mapping[Powers, NumberLike]


@dataclass(frozen=True, kw_only=True)
class SmoothCLT(ExactResult):
    """The limit law of a smooth function of means, and of its estimated σ.

    Attributes
    ----------
    value
        g(EV).
    sigma2
        The variance constant σ², per unit of effort.
    D
        The limiting covariance of √t (g(V̄) − value, σ̂ − σ) after t units of effort.
    D_mu
        The same if the means are known.
    penalty
        The (2,2) entry of `D` less that of `D_mu`.
    """

    value: Number
    sigma2: Number
    D: Covariance
    D_mu: Covariance
    penalty: Number = None


def smooth_clt(
    function: SymbolicLike,
    moments: RawMoments,
    *,
    names: str | Sequence[SymbolicLike],
    effort: NumberLike = 1,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> SmoothCLT:
    """The limit law of g(V̄) and its σ̂, for independent copies of a random vector V.

    Parameters
    ----------
    function
        g, as a SymPy expression or a formula as text.
    moments
        A function or a mapping from a power for each variable to the raw moment: with the names ``"y,t"``, from (2, 1)
        to E[y²t]. Orders up to four are used.
    names
        The names of the variables, as a sequence or separated by commas.
    effort
        The effort of one copy: a constant, or one of the variables, which g need not mention.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    SmoothCLT
        g(EV), σ², D, D_μ and the penalty.

    Notes
    -----
    This is theorem 2.8 of Glynn and Iglehart (1987).

    Examples
    --------
    >>> import regentheory as rt
    >>> from math import factorial
    >>> result = rt.smooth_clt("v**2", lambda powers: factorial(powers[0]), names="v", arithmetic="rational")
    >>> result.value, result.sigma2
    (Fraction(1, 1), Fraction(4, 1))
    """
    precision = Precision(arithmetic, digits)
    names = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not 0 < len(set(names)) == len(names) <= MOST_VARIABLES:
        raise InputError(f"The variables are {quoted(','.join(names))}; give 1 to {MOST_VARIABLES} distinct names.")
    g = _Function(function, names)
    timed = str(effort) in names
    raw = _raw_moments(moments, len(names), g.axes, names.index(str(effort)) if timed else None)
    means = {powers.index(1): value for powers, value in raw.items() if sum(powers) == 1}
    mean_effort = means[len(g.axes)] if timed else _given(effort, "The effort")
    if not timed and is_symbolic(mean_effort) and {str(name) for name in mean_effort.free_symbols} & set(names):
        raise InputError(f"The effort is {quoted(effort)}; give a constant or one variable: {listing(names, 12)}.")
    if not is_symbolic(mean_effort) and mean_effort <= 0:
        raise InputError(f"The mean effort is {mean_effort}; it must be positive.")
    value, gradient, hessian = g.at([means[k] for k in range(len(g.axes))])

    def compute(numbers: Arithmetic) -> Values:
        def converted(given: list[Number]) -> Array:
            return numbers.perturb(numbers.numbers(objects(given)))

        d = len(gradient)
        values = dict(zip(raw, converted(list(raw.values())), strict=True))
        parts = [converted(gradient), converted(hessian).reshape(d, d), converted([mean_effort])[0]]
        found = limits(*parts, *_central(values, -1))._asdict()
        found["penalty"] = found["spread"] - found["known_spread"]
        if not numbers.exact:
            sizes = limits(*map(abs, parts), *_central({k: abs(x) for k, x in values.items()}, 1))
            found = {name: Signed(x, getattr(sizes, name, sizes.spread)) for name, x in found.items()}
        return found | {"value": numbers.number(value)}

    def derive(numbers: Arithmetic, values: Values) -> Values:
        variances = [numbers.export(values[name]) for name in ("sigma2", "spread", "known_spread")]
        if any(not is_symbolic(variance) and variance < 0 for variance in variances):
            raise InputError(
                "No random vector has these moments: a variance comes out negative. Give raw moments, "
                "not central ones, and give them exactly if they nearly cancel."
            )
        found = Limits(*(values[name] for name in Limits._fields))
        return {name: values[name] for name in ("value", "sigma2")} | covariances(numbers, found, values["penalty"])

    constants = [*raw.values(), mean_effort, value, *gradient, *hessian]
    problem = Problem(recurrent_graph(dtmc([[1]])), effort=max(1, len(raw) / 10), constants=constants)
    return SmoothCLT(**evaluate_to_precision(compute, problem, precision, derive, remedy="Centre the variables"))


def _given(value: NumberLike, place: str) -> Number:
    return formula(value) if isinstance(value, str) else given_number(value, place)


class _Function:
    """g, as a function of the variables that it mentions. `axes` are their positions among the names."""

    def __init__(self, g: "str | Expr", names: list[str]) -> None:
        if not isinstance(g, str) and not is_expression(g):
            raise InputError(f"g must be a SymPy expression or a formula as text, not {type(g).__name__}.")
        import sympy

        expression = _given(g, "g")
        found = {str(symbol): symbol for symbol in getattr(expression, "free_symbols", ())}
        self.axes = [k for k, name in enumerate(names) if name in found]
        if not self.axes:
            raise InputError(f"g is {quoted(expression)}, which mentions none of the variables {listing(names, 12)}.")
        self._real = [sympy.Dummy(names[k], real=True) for k in self.axes]  # so that |x| has a derivative
        self._g = expression.xreplace({found[names[k]]: real for k, real in zip(self.axes, self._real, strict=True)})

    def at(self, point: list[Number]) -> tuple[Number, list[Number], list[Number]]:
        """The value, the gradient, and the Hessian row by row."""
        import sympy

        gradient = [self._g.diff(x) for x in self._real]
        parts = [self._g, *gradient, *(slope.diff(x) for slope in gradient for x in self._real)]
        values = [part.subs(dict(zip(self._real, point, strict=True)), simultaneous=True) for part in parts]
        rough = (sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.DiracDelta, sympy.Derivative)
        if any(value.has(*rough) or (value.is_number and not value.is_real) for value in values):
            raise InputError(f"g is not real and twice differentiable at the means ({listing(point, 12)}); change g.")
        given = [given_number(value, "A derivative of g") for value in values]
        return given[0], given[1 : 1 + len(point)], given[1 + len(point) :]


def _raw_moments(moments: RawMoments, count: int, axes: list[int], effort: int | None) -> dict[Powers, Number]:
    """The moments that the theorem uses, by powers of (V, α). α weighs two; a constant one counts as 0."""
    if not callable(moments) and not isinstance(moments, Mapping):
        raise InputError("moments must be a function or a dict, from a tuple of powers to the raw moment.")
    asked: dict[Powers, Number] = {(0,) * count: 1}
    raw = {}
    for efforts, order in ((j, k) for j in range(3) for k in range(5 - 2 * j)):
        for chosen in itertools.combinations_with_replacement(axes, order):
            powers = tuple(chosen.count(k) + efforts * (k == effort) for k in range(count))
            if powers not in asked:
                if not callable(moments) and powers not in moments:
                    raise InputError(f"The moment for the powers {powers} is missing; add it to moments.")
                asked[powers] = _given(moments(powers) if callable(moments) else moments[powers], f"Moment {powers}")
            raw[(*map(chosen.count, axes), efforts)] = 0 if efforts and effort is None else asked[powers]
    return raw


def _central(raw: dict[Powers, Number], sign: int) -> list[Array]:
    """The central moment tensors of orders 2 to 4, with 0 where unused. With `sign` 1, the sizes of their terms."""
    size = len(next(iter(raw)))
    means = [sign * raw[tuple(int(j == k) for j in range(size))] for k in range(size)]
    central = {}
    for powers in raw:
        central[powers] = zero = means[0] * 0
        for term, shifted, rest in splits(powers):
            for mean, power in zip(means, shifted, strict=True):
                term = term * mean**power if power else term
            central[powers] += term * raw[rest]

    def tensor(order: int) -> Array:
        cells = itertools.product(range(size), repeat=order)
        return np.array([central.get(tuple(map(cell.count, range(size))), zero) for cell in cells])

    return [tensor(order).reshape((size,) * order) for order in (2, 3, 4)]
