"""The joint central limit theorem for a smooth function of a mean vector (Glynn and Iglehart 1987, theorem 2.8).

Independent copies of a random vector V are drawn, each at a cost α in effort, and g(EV) is estimated by g at their
average. This module reads g and the moments of (V, α). `smooth_covariance` holds the theorem's algebra.
"""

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
from regentheory.output.provenance import with_provenance
from regentheory.output.results import ExactResult, Section
from regentheory.readers.objects import dtmc
from regentheory.typing import ArithmeticName, NumberLike, SymbolicLike

if TYPE_CHECKING:
    from sympy import Expr

# The most variables that V may have. The fourth moments fill a tensor with this many entries on each of four axes.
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
        The limiting covariance if the means are known.
    penalty
        The (2,2) entry of `D` less that of `D_mu`.
    """

    value: Number
    sigma2: Number
    D: Covariance
    D_mu: Covariance
    penalty: Number = None

    def _sections(self) -> tuple[Section, ...]:
        answer = {"value": "function of the means", "sigma2": "variance constant"}
        covariances = {
            "D": "covariance of estimated value and sigma",
            "D_mu": "covariance if the means are known",
            "penalty": "cost of estimating the means",
        }
        return answer, covariances


@with_provenance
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
        raise InputError(f"The variables are {quoted(','.join(names))}. Give 1 to {MOST_VARIABLES} distinct names.")
    g = _SmoothFunction(function, names)
    random_effort = str(effort) in names
    raw = _raw_moments(moments, len(names), g.axes, names.index(str(effort)) if random_effort else None)
    means = {powers.index(1): value for powers, value in raw.items() if sum(powers) == 1}
    if random_effort:
        mean_effort = means[len(g.axes)]
    else:
        mean_effort = _given(effort, "The effort")
        if is_symbolic(mean_effort) and {str(name) for name in mean_effort.free_symbols} & set(names):
            raise InputError(
                f"The effort is {quoted(effort)}. Give a constant, or one of the variables {listing(names, 12)}."
            )
    if not is_symbolic(mean_effort) and mean_effort <= 0:
        raise InputError(f"The mean effort is {mean_effort}, but it must be positive.")
    value, gradient, hessian = g.at([means[k] for k in range(len(g.axes))])

    def compute(numbers: Arithmetic) -> Values:
        def converted(given: list[Number]) -> Array:
            return numbers.perturb(numbers.numbers(objects(given)))

        raw_moments = dict(zip(raw, converted(list(raw.values())), strict=True))
        slopes = converted(gradient)
        curvature = converted(hessian).reshape(len(gradient), len(gradient))
        cost = converted([mean_effort])[0]
        found = limits(slopes, curvature, cost, *_central_moments(raw_moments, sign=-1))._asdict()
        found["penalty"] = found["variance"] - found["known_variance"]
        if not numbers.exact:
            # The same formulas with every term made positive give the scales.
            raw_sizes = {powers: abs(moment) for powers, moment in raw_moments.items()}
            sizes = limits(abs(slopes), abs(curvature), abs(cost), *_central_moments(raw_sizes, sign=1))
            scales = sizes._asdict() | {"penalty": sizes.variance}
            found = {name: Signed(limit, scales[name]) for name, limit in found.items()}
        return found | {"value": numbers.number(value)}

    def derive(numbers: Arithmetic, values: Values) -> Values:
        variances = [numbers.export(values[name]) for name in ("sigma2", "variance", "known_variance")]
        if any(not is_symbolic(variance) and variance < 0 for variance in variances):
            raise InputError(
                "No random vector has these moments: a variance comes out negative. Give raw moments, "
                "not central ones, and give them exactly if they nearly cancel."
            )
        found = Limits(*(values[name] for name in Limits._fields))
        return {name: values[name] for name in ("value", "sigma2")} | covariances(numbers, found, values["penalty"])

    constants = [*raw.values(), mean_effort, value, *gradient, *hessian]
    # The precision is managed for a `Problem` on a graph. No chain is involved here, so one state stands in for it.
    problem = Problem(recurrent_graph(dtmc([[1]])), effort=max(1, len(raw) / 10), constants=constants)
    return SmoothCLT(**evaluate_to_precision(compute, problem, precision, derive, remedy="Centre the variables"))


def _given(value: NumberLike, place: str) -> Number:
    """Read text as a formula, and anything else as a number. `place` names the value in a refusal."""
    return formula(value) if isinstance(value, str) else given_number(value, place)


class _SmoothFunction:
    """The function g of the variables that it mentions. `axes` holds their positions among all the names."""

    def __init__(self, g: "str | Expr", names: list[str]) -> None:
        if not isinstance(g, str) and not is_expression(g):
            raise InputError(f"g must be a SymPy expression or a formula as text, not {type(g).__name__}.")
        import sympy

        expression = _given(g, "g")
        found = {str(symbol): symbol for symbol in getattr(expression, "free_symbols", ())}
        self.axes = [k for k, name in enumerate(names) if name in found]
        if not self.axes:
            raise InputError(f"g is {quoted(expression)}, which mentions none of the variables {listing(names, 12)}.")
        # The variables are declared real, so that SymPy can differentiate an absolute value.
        self._real = [sympy.Dummy(names[k], real=True) for k in self.axes]
        self._g = expression.xreplace({found[names[k]]: real for k, real in zip(self.axes, self._real, strict=True)})

    def at(self, point: list[Number]) -> tuple[Number, list[Number], list[Number]]:
        """Return the value of g at this point, its gradient, and its Hessian as a flat list, row by row."""
        import sympy

        gradient = [self._g.diff(x) for x in self._real]
        parts = [self._g, *gradient, *(slope.diff(x) for slope in gradient for x in self._real)]
        values = [part.subs(dict(zip(self._real, point, strict=True)), simultaneous=True) for part in parts]
        not_smooth = (sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.DiracDelta, sympy.Derivative)
        if any(value.has(*not_smooth) or (value.is_number and not value.is_real) for value in values):
            raise InputError(
                f"g is not real and twice differentiable at the means ({listing(point, 12)}). Choose a function that "
                "is."
            )
        given = [given_number(value, "A derivative of g") for value in values]
        return given[0], given[1 : 1 + len(point)], given[1 + len(point) :]


def _raw_moments(moments: RawMoments, count: int, axes: list[int], effort: int | None) -> dict[Powers, Number]:
    """Ask for the raw moments that the theorem uses, and return them by the powers of (V, α).

    The user's moments are of `count` variables. V consists of those at the positions `axes`, and α is the one at the
    position `effort`. If α is constant, `effort` is None, and α is recorded as 0, which has the same central moments.
    """
    if not callable(moments) and not isinstance(moments, Mapping):
        raise InputError("moments must be a function or a dict, from a tuple of powers to the raw moment.")
    asked: dict[Powers, Number] = {(0,) * count: 1}

    def moment(powers: Powers) -> Number:
        if powers not in asked:
            if not callable(moments) and powers not in moments:
                raise InputError(f"The moment for the powers {powers} is missing. Add it to moments.")
            asked[powers] = _given(moments(powers) if callable(moments) else moments[powers], f"Moment {powers}")
        return asked[powers]

    # The theorem needs the moments up to order four, where each power of α counts twice.
    raw = {}
    for effort_power in range(3):
        for order in range(5 - 2 * effort_power):
            for chosen in itertools.combinations_with_replacement(axes, order):
                powers = [chosen.count(k) for k in range(count)]
                if effort is not None:
                    powers[effort] += effort_power
                value = moment(tuple(powers))
                key = (*map(chosen.count, axes), effort_power)
                raw[key] = 0 if effort is None and effort_power > 0 else value
    return raw


def _central_moments(raw: dict[Powers, Number], sign: int) -> list[Array]:
    """Return the tensors of central moments of orders 2, 3 and 4, with 0 in the entries that the theorem does not use.

    Each is the binomial expansion of E∏(variable + sign·mean)**power. So `sign` is −1 for the moments themselves, and
    is 1 for the sizes of their terms.
    """
    size = len(next(iter(raw)))
    unit_powers = [tuple(int(j == k) for j in range(size)) for k in range(size)]
    signed_means = [sign * raw[powers] for powers in unit_powers]
    zero = signed_means[0] * 0
    central = dict.fromkeys(raw, zero)
    for powers in raw:
        for coefficient, mean_powers, variable_powers in splits(powers):
            term = coefficient
            for mean, power in zip(signed_means, mean_powers, strict=True):
                if power > 0:
                    term = term * mean**power
            central[powers] += term * raw[variable_powers]

    def tensor(order: int) -> Array:
        entries = []
        for cell in itertools.product(range(size), repeat=order):
            powers = tuple(cell.count(k) for k in range(size))
            entries.append(central.get(powers, zero))
        return np.array(entries).reshape((size,) * order)

    return [tensor(order) for order in (2, 3, 4)]
