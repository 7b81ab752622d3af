"""The bias and the variance of the regenerative estimators after exactly m cycles, with checked digits.

`integrals` gives the mean and the mean square of an estimator's error. This module decides which of them exist, and
turns them into the values that users see.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError
from regentheory.exact.finite_run.existence import short_cycles
from regentheory.exact.finite_run.expansions import SIGMA2_QUANTITIES, UNCENTRED_SIGMA2, built_in_integrand
from regentheory.exact.finite_run.integrals import ErrorIntegrals, RunMean
from regentheory.exact.finite_run.shifted_systems import check_size
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import MOST_WORK, Problem
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values, evaluate_to_precision
from regentheory.numerics.arithmetic.rounded import Decimals
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors
from regentheory.numerics.passages.unit_moments import unit_moments
from regentheory.numerics.solvers.system import Unsolved

# The values that depend on the number of cycles.
KEYS = ("expectation", "bias", "variance", "mean_squared_error")
# The digits to which an integral is taken in floats.
FLOAT_QUADRATURE_DIGITS = 14
# The work for each estimator, in the units of `Problem.effort`.
EFFORT = {"mean": 100, "low-bias-mean": 150, "sigma2": 240}
# The extra work for each holding law that needs an integral of its own, counted in states at an effort of 1.
INTEGRATED_LAW_EFFORT = 3_000
# Decimals longer than this are tried only if some state is rare enough to explain the loss of digits.
SPARE_DIGITS = 100
# The advice at the end of a refusal.
REMEDY = "Choose a state that is visited more often, or use fewer states"
# The reward that earns nothing.
NO_REWARD = RewardFactors(None)


class ErrorMoment(NamedTuple):
    """Names the mean of an estimator's error to the power `order`, after this many `cycles`."""

    quantity: str
    order: int
    cycles: int


def check_cycles(graph: Graph) -> None:
    """Refuse a chain whose cycles have no known transform."""
    if graph.never_moves:
        raise InputError("The chain ends in a state that it never leaves, so it has no cycles. Give `time=` instead.")
    holding = graph.chain.holding
    if holding is not None and any(law.family == "moments" for law in holding.laws):
        raise InputError("A run of finite length needs the whole law of a holding time, not its moments; name the law.")
    check_size(graph)


def cycle_errors(
    graph: Graph, earned: RewardArrays, node: int, quantity: str, lengths: Sequence[int], precision: Precision
) -> list[Values]:
    """Return the values after each number of cycles at `node`: the `KEYS`, `exact` and `bias_constant`.

    A moment that does not exist is None.
    """
    check_cycles(graph)
    short = short_cycles(graph, node, graph.earned(earned.as_written).impulse)
    wanted = {
        ErrorMoment(name, order, cycles)
        for cycles in lengths
        for name in _errors_to_integrate(quantity, cycles)
        for order in range(1, short.moments(cycles) + 1)
    }
    problem = Problem(graph, [earned], effort=integration_effort(graph, quantity, precision.digits))
    small = problem.affordable(50, MOST_WORK / 10)

    def named(key: str, cycles: int) -> str:
        return key if len(lengths) == 1 else f"{key} at {cycles} cycles"

    def compute(numbers: Arithmetic) -> Values:
        if numbers.exact:
            raise Unsolved("an integral is not a fraction")
        run = _CycleErrors(Equilibrium(Process(graph, numbers)), earned, short.impulse, node, quantity)
        moments = run.moments(wanted, precision.digits)
        values: Values = {"exact": run.exact, "bias_constant": run.bias_constant() if quantity == "mean" else None}
        for cycles in lengths:
            values |= {named(key, cycles): value for key, value in run.row(cycles, moments, small).items()}
        return values

    values = evaluate_to_precision(compute, problem, precision, remedy=REMEDY)
    shared = {key: values[key] for key in ("exact", "bias_constant", "arithmetic", "digits")}
    rows = [shared | {key: values.get(named(key, cycles)) for key in KEYS} for cycles in lengths]
    if quantity == "sigma2" and 1 in lengths:
        sigma2 = shared["exact"]
        zero = type(sigma2)(0)
        for cycles, row in zip(lengths, rows, strict=True):
            if cycles == 1:
                row.update(expectation=zero, variance=zero)
    return rows


def _errors_to_integrate(quantity: str, cycles: int) -> Sequence[str]:
    """Return the errors in `expansions` that are needed. After one cycle, Tin's correction and σ̂² are both 0."""
    if quantity == "sigma2":
        return SIGMA2_QUANTITIES if cycles > 1 else []
    return [quantity] if cycles > 1 else ["mean"]


def integration_effort(graph: Graph, quantity: str, digits: int | None) -> float:
    """Estimate the work. More digits need more points, both in s and in the integral over each holding law."""
    laws = graph.chain.holding.laws if graph.chain.holding else ()
    integrated = sum(law.family not in ("constant", "gamma") for law in laws)
    finer = max(1, (digits or 0) / 30)
    return EFFORT[quantity] * finer * (1 + finer * INTEGRATED_LAW_EFFORT * integrated / EFFORT[quantity] / len(graph))


def unit_reward(process: Process, rate: Array | None, given_impulse: Array | None) -> tuple[RewardFactors, Number]:
    """Return a centred reward divided by its size, so that its powers stay in range, and also that size."""
    numbers = process.arithmetic
    assert rate is not None
    impulse = None if given_impulse is None else numbers.perturb(numbers.numbers(given_impulse))
    if impulse is not None and process.graph.chain.kind == "dtmc":
        # A DTMC's step lasts one unit of time, so an impulse is the same as a rate on that edge.
        rate = process.plus(rate, impulse)
        impulse = None
    size = np.abs(rate).max()
    if impulse is not None:
        size += np.abs(impulse / process.on_edges(process.holding(1))).max()
    if size == 0:
        return RewardFactors(rate), size
    return RewardFactors(rate / size, None if impulse is None else impulse / size), size


def integrals_at(
    equilibrium: Equilibrium, node: int, rewards: Sequence[RewardFactors], sigma2: Number, digits: int | None
) -> ErrorIntegrals:
    """Prepare the integrals for the cycles at `node`. The `rewards` are Z and W, and `sigma2` is the σ² of Z."""
    process = equilibrium.process
    stopped = equilibrium.stopped.with_stops(np.arange(process.size) == node, "cycle")
    plain = Passages(stopped, [rewards[0], process.time, rewards[1]])
    return ErrorIntegrals(plain, 1 / equilibrium.frequency[node], sigma2, _quadrature_digits(equilibrium, digits))


def _quadrature_digits(equilibrium: Equilibrium, asked: int | None) -> int:
    """Return the digits for the integrals. They grow with those of the arithmetic, since a result may cancel."""
    numbers = equilibrium.arithmetic
    if not isinstance(numbers, Decimals):
        return FLOAT_QUADRATURE_DIGITS
    frequency = equilibrium.frequency
    rarity = (frequency.max() / frequency.min()).adjusted()  # The powers of ten that the frequencies span.
    if numbers.digits > (asked + 2 * SPARE_DIGITS if asked else SPARE_DIGITS) + 10 * rarity:
        raise Unsolved("more digits would not help")
    sought = asked or 10
    return sought + 6 + (numbers.digits - sought) // 3


class _CycleErrors:
    """The errors of one estimator in one arithmetic. `exact` is the value that the estimator tends to."""

    def __init__(
        self, equilibrium: Equilibrium, earned: RewardArrays, impulse: Array | None, node: int, quantity: str
    ) -> None:
        self._equilibrium = equilibrium
        self._node = node
        self._quantity = quantity
        self._numbers = equilibrium.arithmetic
        self._impulse = impulse
        self._cycles = equilibrium.cycles(earned)
        self._sigma2 = equilibrium.sigma2(self._cycles)
        self._length = 1 / equilibrium.frequency[node]
        self.exact = self._sigma2 if quantity == "sigma2" else equilibrium.mean(earned)

    def bias_constant(self) -> Signed:
        """Return −E[Zτ]/(Eτ)², the limit of m times the ratio's bias. Its scale is the Cauchy-Schwarz bound."""
        unit = unit_moments(self._equilibrium, self._cycles, np.array([self._node]))
        scale = self._root((abs(self._sigma2.value) + self._sigma2.scale) * unit[0, 2][0])
        return Signed(-unit[1, 1][0] / self._length, scale / self._length)

    def moments(self, wanted: set[ErrorMoment], digits: int | None) -> dict[ErrorMoment, Number]:
        """Return the wanted moments of the error, in the units of the user's reward."""
        reward, size = unit_reward(self._equilibrium.process, self._cycles.rewards[0].rate, self._impulse)
        if not wanted or size == 0:
            return dict.fromkeys(wanted, size * 0)
        sigma2 = self._sigma2.value / size / size
        integrals = integrals_at(self._equilibrium, self._node, [reward, NO_REWARD], sigma2, digits)
        kinds = {(moment.quantity, moment.order) for moment in wanted}
        integrands = {kind: built_in_integrand(*kind, sigma2) for kind in kinds}
        names = {moment: RunMean(integrands[moment.quantity, moment.order], moment.cycles) for moment in sorted(wanted)}
        means = integrals.moments(list(names.values()))
        unit = Decimal(size) ** (2 if self._quantity == "sigma2" else 1)
        values = {moment: means[name] * unit**moment.order for moment, name in names.items()}
        return values if isinstance(self._numbers, Decimals) else {key: np.float64(x) for key, x in values.items()}

    def row(self, cycles: int, moments: dict[ErrorMoment, Number], small: bool) -> Values:
        """Return the `KEYS` that exist after this many cycles.

        On a `small` chain the bias gets a smaller scale. So if it is lost in rounding, it is sought in more digits and
        not reported as 0.
        """
        exact = self.exact
        sigma2_size = abs(self._sigma2.value) + self._sigma2.scale
        if cycles == 1 and self._quantity == "sigma2":
            return {
                "bias": Signed(-exact.value, sigma2_size),
                "mean_squared_error": Signed(exact.value**2, sigma2_size**2),
            }
        name = self._quantity if cycles > 1 else "mean"
        bias = moments.get(ErrorMoment(name, 1, cycles))
        square = moments.get(ErrorMoment(name, 2, cycles))
        if bias is None:
            return {}

        # The scales are what the mean square and the bias would be if nothing cancelled.
        one_cycle_scale = sigma2_size * sigma2_size if self._quantity == "sigma2" else sigma2_size / self._length
        square_scale = one_cycle_scale / cycles
        if square is not None:
            square_scale += abs(square)
        error_scale = self._root(square_scale)
        frequency = self._equilibrium.frequency
        visits = frequency.max() / frequency[self._node] if small else self._numbers.number(1)
        bias_scale = error_scale / self._root(visits * cycles)
        if name == "low-bias-mean":
            bias_scale /= cycles

        values = {
            "expectation": Signed(exact.value + bias, exact.scale + error_scale),
            "bias": Signed(bias, bias_scale),
        }
        if square is not None:
            values["variance"] = Signed(square - bias * bias, square_scale)
            values["mean_squared_error"] = Signed(square, square_scale)

        # If σ̂² is far below σ², the two sums above cancel. The moments of σ̂² itself then give more digits.
        own_mean = moments.get(ErrorMoment(UNCENTRED_SIGMA2, 1, cycles))
        own_square = moments.get(ErrorMoment(UNCENTRED_SIGMA2, 2, cycles))
        if own_mean is not None and 2 * own_mean < exact.value:
            values["expectation"] = Signed(own_mean, error_scale)
            if own_square is not None:
                values["variance"] = Signed(own_square - own_mean * own_mean, square_scale)
        return values

    def _root(self, square: Number) -> Number:
        """Return the square root of the absolute value."""
        return self._numbers.over_root(abs(square), abs(square)) if square else square
