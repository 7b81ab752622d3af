"""What follows for a formula from the moments of a cycle alone: its expansion in 1/m, and all of a polynomial's bias.

Everything here is exact algebra in the field of the moments, and so serves numbers and symbols alike.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from regentheory.chains.numbers import Number
from regentheory.errors import InputError, notify, option
from regentheory.exact.formulas.expectations import HIGHEST_POWER, Expectations, Order
from regentheory.exact.formulas.limits import is_polynomial
from regentheory.exact.formulas.moments import CycleMoments
from regentheory.exact.formulas.parsing import Formula
from regentheory.exact.formulas.power_sums import PowerSums
from regentheory.exact.formulas.series import Expansion, expand
from regentheory.exact.formulas.tree import Node, TooLarge
from regentheory.numerics.arithmetic.precision import Values

if TYPE_CHECKING:
    from sympy import Expr

    from regentheory.exact.formulas.symbols import GeneralMoments
    from regentheory.typing import RewardLike

# The names under which the terms are computed. Notices about their digits use these names too.
OFFSET = "limit - exact"
BIAS_TERMS = ("b1", "b2")
ERROR_TERMS = ("e1", "e2")
# The first term, if there is any, whose order is not a whole power of 1/m.
IRREGULAR_BIAS = "the irregular term of the bias"
IRREGULAR_ERROR = "the irregular term of the mean squared error"


class BiasFunction(NamedTuple):
    """A polynomial's mean less its limit, for every process: Σ coefficients[k]·m^k / denominator."""

    coefficients: "list[Expr]"
    denominator: "Expr"
    #: The symbols in which the coefficients are written.
    symbols: "GeneralMoments"

    @property
    def names(self) -> list[str]:
        """The names under which the coefficients are computed for one model."""
        return [f"the coefficient of m**{power} in the bias" for power in range(len(self.coefficients))]


@dataclass(frozen=True)
class Question:
    """A `formula`, what it should estimate, and the numbers of cycles at which its moments are wanted.

    It should estimate the limit of the formula `target`, or else the given `value`, or else its own limit. The flag
    `centred` says whether the moments will be those of Z or of Y.
    """

    formula: Formula
    target: Formula | None
    value: Number
    lengths: tuple[int, ...]
    centred: bool = True

    @cached_property
    def bias_function(self) -> BiasFunction | None:
        """The bias as a function of m, if the formula is a polynomial that is not too large for that."""
        if not is_polynomial(self.formula):
            return None
        from regentheory.exact.formulas.symbols import CYCLES, GeneralMoments, split_by_powers

        symbols = GeneralMoments(self.centred)
        sums = PowerSums(symbols, symbols.field.number(CYCLES))
        root = self.formula.root
        try:
            bias = sums.expectation(sums.evaluate(root)) - expand(root, symbols, highest_weight=0).limit
        except TooLarge:
            return None
        return BiasFunction(*split_by_powers(symbols.field.export(bias)), symbols)

    def second_reward_if_used(self, second_reward: "RewardLike | None") -> "RewardLike | None":
        """Return the second reward if the question involves U. Refuse its absence then, and report it otherwise."""
        self.formula.check_second_reward(second_reward)
        if self.formula.root.uses("U"):
            return second_reward
        if self.target is not None and self.target.root.uses("U"):
            if second_reward is None:
                raise InputError(f"This quantity needs {option('second_reward')}; give it.")
            return second_reward
        if second_reward is not None:
            notify(f"{option('second_reward')} has no part in this result: the formula does not use U.")
        return None

    def exact(self, moments: CycleMoments, limit: Number) -> Number:
        """Return what the formula should estimate, given its `limit`."""
        if self.target is not None:
            return expand(self.target.root, moments, highest_weight=0).limit
        return limit if self.value is None else moments.field.number(self.value)


def at_length(key: str, cycles: int) -> str:
    """Return the name under which a moment of the estimate after the given number of cycles is computed."""
    return f"{key} at {cycles} cycles"


def row_values(cycles: int, limit: Number, exact: Number, mean_error: Number, square_error: Number) -> Values:
    """Return the moments of an estimate, from the mean and the mean square of its distance from its limit.

    Either of those two is None if it does not exist.
    """
    row: Values = dict.fromkeys(("expectation", "bias", "variance", "mean_squared_error"))
    if mean_error is not None:
        row["expectation"] = limit + mean_error
        row["bias"] = limit + mean_error - exact
    if mean_error is not None and square_error is not None:
        row["variance"] = square_error - mean_error**2
        row["mean_squared_error"] = row["variance"] + row["bias"] ** 2
    return {at_length(key, cycles): value for key, value in row.items()}


class Terms:
    """The answers to a `question` for the cycles that have these `moments`.

    `values` holds them by name. `exact_variance` lists the lengths at which a polynomial's variance is exact, and
    `pivots` the numbers that were divided by, which must not be 0.
    """

    def __init__(self, question: Question, moments: CycleMoments) -> None:
        self._question = question
        self._moments = moments
        self._zero = moments.field.number(0)
        expansion = expand(question.formula.root, moments, highest_weight=2 * HIGHEST_POWER)
        self.pivots: list[tuple[Node, Number]] = expansion.pivots
        self.exact_variance: set[int] = set()

        limit = expansion.limit
        exact = question.exact(moments, limit)
        self.values: Values = {"limit": limit, "exact": exact, OFFSET: limit - exact}
        self._add_expansion(expansion)
        function = question.bias_function
        if function is not None:
            for name, coefficient in zip(function.names, function.coefficients, strict=True):
                self.values[name] = function.symbols.substituted(coefficient, moments)
        for cycles in question.lengths:
            self.values |= row_values(cycles, limit, exact, *self._errors_after(cycles))

    def _add_expansion(self, expansion: Expansion) -> None:
        error = expansion.error
        expectations = Expectations(self._moments)
        self._add_terms(expectations.of(error), BIAS_TERMS, IRREGULAR_BIAS)
        square = error.times(error, below=2 * HIGHEST_POWER + 1)
        self._add_terms(expectations.of(square), ERROR_TERMS, IRREGULAR_ERROR)

    def _add_terms(self, by_order: dict[Order, Number], names: tuple[str, str], irregular: str) -> None:
        for power, name in enumerate(names, start=1):
            self.values[name] = by_order.pop(Order(power), self._zero)
        self.values[irregular] = by_order[min(by_order)] if by_order else self._zero

    def _errors_after(self, cycles: int) -> tuple[Number, Number]:
        """Return the mean and the mean square of the estimate less its limit: exactly if possible, or by the terms."""
        mean = self.by_expansion(BIAS_TERMS, cycles)
        square = self.by_expansion(ERROR_TERMS, cycles)
        if self._question.bias_function is not None:
            sums = PowerSums(self._moments, cycles)
            error = sums.reduced(sums.evaluate(self._question.formula.root) - sums.constant(self.values["limit"]))
            mean = sums.expectation(error)
            try:
                square = sums.expectation(error * error)
            except TooLarge:
                return mean, square
            self.exact_variance.add(cycles)
        return mean, square

    def by_expansion(self, names: tuple[str, str], cycles: int) -> Number:
        """Return the sum of the two terms with these names, for the given number of cycles."""
        first, second = (self.values[name] for name in names)
        return (first + second / cycles) / cycles
