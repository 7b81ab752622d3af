"""Laws of the holding time in a semi-Markov process."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from regentheory.chains.numbers import Array, Number, NumberLike, given_number, is_symbolic, objects
from regentheory.errors import InputError, whole_number

__all__ = ["Law", "constant", "erlang", "exponential", "from_moments", "gamma", "lognormal", "uniform", "weibull"]


@dataclass(frozen=True)
class Law:
    """The law of a holding time H. Make one with the functions of this module.

    Attributes
    ----------
    family : str
        "constant", "gamma", "uniform", "lognormal", "weibull" or "moments".
    parameters : tuple
        The arguments of the family's function, as exact numbers or formulas.
    """

    family: str
    parameters: tuple[Number, ...]

    def with_parameters(self, parameters: Iterable[NumberLike]) -> "Law":
        """The law of this family with other parameters, checked."""
        return _FAMILIES[self.family](*parameters)

    def moment(self, order: int) -> Number:
        """A raw moment of the holding time.

        Parameters
        ----------
        order : int
            The power of H.

        Returns
        -------
        int, Fraction or SymPy expression
            The exact moment.

        Examples
        --------
        >>> from regentheory import holding
        >>> print(holding.exponential(3).moment(2))
        2/9
        """
        if order == 0:
            return 1
        if self.family == "moments":
            if order > len(self.parameters):
                raise InputError(
                    f"This result needs moment {order} of a holding time, and only {len(self.parameters)} were given. "
                    "Give more moments to from_moments, or ask only for the mean and sigma2, which need two."
                )
            return self.parameters[order - 1]

        # The parameters become fractions, because a quotient of ints would be a float.
        parameters = [Fraction(value) if isinstance(value, int) else value for value in self.parameters]
        if self.family == "constant":
            return parameters[0] ** order
        if self.family == "gamma":
            shape, rate = parameters
            return math.prod(shape + k for k in range(order)) / rate**order
        if self.family == "uniform":
            # This is (highⁿ⁺¹ − lowⁿ⁺¹) / ((n + 1)(high − low)), in a form that also holds when low = high.
            low, high = parameters
            return sum(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)

        import sympy

        if self.family == "lognormal":
            mu, sigma = parameters
            return given_number(sympy.exp(order * mu + order**2 * sigma**2 / 2), "A moment")
        shape, scale = parameters  # the Weibull law
        return given_number(scale**order * sympy.gamma(1 + order / shape), "A moment")


@dataclass(frozen=True, eq=False)
class Holding:
    """The holding times of a semi-Markov process.

    State k has the law `laws[which[k]]` or, if `per_move` is true, move k has that law. If there is a `scale`, a time
    that is spent in state i is multiplied by `scale[i]`.
    """

    laws: tuple[Law, ...]
    which: Array
    per_move: bool = False
    scale: Array | None = None
    # If `Chain.at` made this, the holding times as they were written, and the values given to their parameters.
    source: "tuple[Holding, Mapping[str, Number]] | None" = None

    @property
    def given(self) -> Array:
        """The numbers in the holding times that may be formulas in parameters."""
        parameters = [parameter for law in self.laws for parameter in law.parameters]
        if self.scale is not None and self.scale.dtype == object:
            parameters += list(self.scale)
        return objects(parameters)


def _positive(name: str, value: NumberLike) -> Number:
    number = given_number(value, f"The holding time's {name}")
    if not is_symbolic(number) and number <= 0:
        raise InputError(f"The holding time's {name} is {value}, but it must be positive.")
    return number


def constant(value: NumberLike) -> Law:
    """A holding time that never varies.

    Parameters
    ----------
    value : NumberLike
        The time, which is positive.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.constant(3).moment(2))
    9
    """
    return Law("constant", (_positive("value", value),))


def exponential(rate: NumberLike) -> Law:
    """An exponential holding time.

    Parameters
    ----------
    rate : NumberLike
        The reciprocal of the mean.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.exponential(4).moment(1))
    1/4
    """
    return gamma(1, rate)


def erlang(stages: int, rate: NumberLike) -> Law:
    """The sum of independent exponential times.

    Parameters
    ----------
    stages : int
        How many there are.
    rate : NumberLike
        The rate of each.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.erlang(3, 2).moment(1))
    3/2
    """
    return gamma(whole_number("stages", stages), rate)


def gamma(shape: NumberLike, rate: NumberLike) -> Law:
    """A gamma holding time, with mean shape/rate.

    Parameters
    ----------
    shape, rate : NumberLike
        The density is proportional to ``t**(shape - 1) * exp(-rate * t)``.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.gamma(0.5, 2).moment(1))
    1/4
    """
    return Law("gamma", (_positive("shape", shape), _positive("rate", rate)))


def uniform(low: NumberLike, high: NumberLike) -> Law:
    """A holding time that is uniform on an interval.

    Parameters
    ----------
    low, high : NumberLike
        The ends, with 0 ≤ low ≤ high.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.uniform(0, 1).moment(2))
    1/3
    """
    start = given_number(low, "The holding time's low")
    end = _positive("high", high)
    if not is_symbolic(start) and (start < 0 or (not is_symbolic(end) and start > end)):
        raise InputError(f"A uniform holding time needs 0 <= low <= high, not {low} and {high}.")
    return Law("uniform", (start, end))


def lognormal(mu: NumberLike, sigma: NumberLike) -> Law:
    """A holding time whose logarithm is normal.

    Parameters
    ----------
    mu, sigma : NumberLike
        The mean and the standard deviation of the logarithm.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.lognormal(0, 1).moment(2))
    exp(2)
    """
    return Law("lognormal", (given_number(mu, "The holding time's mu"), _positive("sigma", sigma)))


def weibull(shape: NumberLike, scale: NumberLike) -> Law:
    """A Weibull holding time.

    Parameters
    ----------
    shape, scale : NumberLike
        ``P(H > t) = exp(-(t / scale)**shape)``.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.weibull(2, 3).moment(2))
    9
    """
    return Law("weibull", (_positive("shape", shape), _positive("scale", scale)))


def from_moments(*moments: NumberLike) -> Law:
    """A holding time known only by its moments. It can be simulated only with ``holding="mean"``.

    Parameters
    ----------
    *moments : NumberLike
        The raw moments EH, EH², and so on. Two give σ², and four give the matrix D.

    Returns
    -------
    Law

    Examples
    --------
    >>> from regentheory import holding
    >>> print(holding.from_moments(2, 5).moment(2))
    5
    """
    values = (1, *(_positive(f"moment {order}", value) for order, value in enumerate(moments, 1)))
    if len(values) == 1:
        raise InputError("from_moments needs at least the mean holding time.")

    # By the Cauchy–Schwarz inequality, (EHᵏ)² ≤ EHᵏ⁻¹ · EHᵏ⁺¹. The slack allows for moments that were rounded.
    slack = 1 + Fraction(1, 10**12)
    for k in range(1, len(values) - 1):
        gap = values[k - 1] * values[k + 1] * slack - values[k] ** 2
        if not is_symbolic(gap) and gap < 0:
            raise InputError(
                f"No holding time has these moments, since moment {k + 1} is too small for the ones before it. Give "
                "raw moments, such as E[H] and E[H²], and not a variance."
            )
    return Law("moments", values[1:])


_FAMILIES: dict[str, Callable[..., Law]] = {
    "constant": constant,
    "gamma": gamma,
    "uniform": uniform,
    "lognormal": lognormal,
    "weibull": weibull,
    "moments": from_moments,
}
