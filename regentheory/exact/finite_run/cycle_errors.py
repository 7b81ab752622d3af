"""The bias and the variance of the regenerative estimators after exactly m cycles, with checked digits."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError
from regentheory.exact.finite_run.existence import short_cycles
from regentheory.exact.finite_run.expansions import UNCENTRED_SIGMA2, VARIANCES
from regentheory.exact.finite_run.integrals import ErrorIntegrals, Moment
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

KEYS = ("expectation", "bias", "variance", "mean_squared_error")
FLOAT_QUADRATURE_DIGITS = 14
EFFORT = {"mean": 100, "low-bias-mean": 150, "sigma2": 240}
INTEGRATED_LAW_EFFORT = 3_000  # in states
SPARE_DIGITS = 100
REMEDY = "Choose a state that is visited more often, or use fewer states"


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
    """For each length the `KEYS`, None where the moment does not exist, with `exact` and `bias_constant`."""
    check_cycles(graph)
    short = short_cycles(graph, node, graph.earned(earned.as_written).impulse)
    # After one cycle Tin's correction is 0, and so is σ̂².
    after_one, later = ([], VARIANCES) if quantity == "sigma2" else (["mean"], [quantity])
    wanted = {
        Moment(name, order, cycles)
        for cycles in lengths
        for name in (later if cycles > 1 else after_one)
        for order in range(1, short.moments(cycles) + 1)
    }

    problem = Problem(graph, [earned], effort=_effort(graph, quantity, precision.digits))
    small = problem.affordable(50, MOST_WORK / 10)

    def named(key: str, cycles: int) -> str:
        return key if len(lengths) == 1 else f"{key} at {cycles} cycles"

    def compute(numbers: Arithmetic) -> Values:
        if numbers.exact:
            raise Unsolved("an integral is not a fraction")
        run = _Run(Equilibrium(Process(graph, numbers)), earned, short.impulse, node, quantity)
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


def _effort(graph: Graph, quantity: str, digits: int | None) -> float:
    """The points of the integral, and so the work, grow with the digits."""
    laws = graph.chain.holding.laws if graph.chain.holding else ()
    integrated = sum(law.family not in ("constant", "gamma") for law in laws)
    finer = max(1, (digits or 0) / 30)
    return EFFORT[quantity] * finer * (1 + finer * INTEGRATED_LAW_EFFORT * integrated / EFFORT[quantity] / len(graph))


class _Run:
    """One computation, in one arithmetic."""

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
        """−E[Zτ]/(Eτ)²."""
        unit = unit_moments(self._equilibrium, self._cycles, np.array([self._node]))
        scale = self._root((abs(self._sigma2.value) + self._sigma2.scale) * unit[0, 2][0])
        return Signed(-unit[1, 1][0] / self._length, scale / self._length)

    def moments(self, wanted: set[Moment], digits: int | None) -> dict[Moment, Number]:
        """The moments of the error."""
        process = self._equilibrium.process
        numbers = self._numbers
        reward, size = self._reward()
        if not wanted or size == 0:
            return dict.fromkeys(wanted, size * 0)
        stopped = self._equilibrium.stopped.with_stops(np.arange(process.size) == self._node, "cycle")
        plain = Passages(stopped, [reward, process.time])
        integrals = ErrorIntegrals(plain, self._length, self._sigma2.value / size / size, self._digits(digits))
        unit = Decimal(size) ** (2 if self._quantity == "sigma2" else 1)
        values = {moment: value * unit**moment.order for moment, value in integrals.moments(wanted).items()}
        return values if isinstance(numbers, Decimals) else {key: np.float64(x) for key, x in values.items()}

    def _reward(self) -> tuple[RewardFactors, Number]:
        """The centred reward in units of its size, so that its powers stay in range; and that size."""
        process = self._equilibrium.process
        numbers = self._numbers
        rate = self._cycles.rewards[0].rate
        assert rate is not None
        impulse = None if self._impulse is None else numbers.perturb(numbers.numbers(self._impulse))
        if impulse is not None and process.graph.chain.kind == "dtmc":
            rate = process.plus(rate, impulse)
            impulse = None
        size = np.abs(rate).max()
        if impulse is not None:
            size += np.abs(impulse / process.on_edges(process.holding(1))).max()
        if size == 0:
            return RewardFactors(rate), size
        return RewardFactors(rate / size, None if impulse is None else impulse / size), size

    def _digits(self, asked: int | None) -> int:
        """The digits of the integrals, which grow with the arithmetic's, since results may cancel."""
        if not isinstance(self._numbers, Decimals):
            return FLOAT_QUADRATURE_DIGITS
        frequency = self._equilibrium.frequency
        working = self._numbers.digits
        rarity = (frequency.max() / frequency.min()).adjusted()
        if working > (asked + 2 * SPARE_DIGITS if asked else SPARE_DIGITS) + 10 * rarity:
            raise Unsolved("more digits would not help")
        return (asked or 10) + 6 + (working - (asked or 10)) // 3

    def row(self, cycles: int, moments: dict[Moment, Number], small: bool) -> Values:
        """The `KEYS` that exist at this length. On a `small` chain, a bias that is lost is sought in more digits."""
        exact = self.exact
        spread = abs(self._sigma2.value) + self._sigma2.scale
        if cycles == 1 and self._quantity == "sigma2":
            return {"bias": Signed(-exact.value, spread), "mean_squared_error": Signed(exact.value**2, spread**2)}
        name = self._quantity if cycles > 1 else "mean"
        bias, square = (moments.get(Moment(name, order, cycles)) for order in (1, 2))
        if bias is None:
            return {}
        # What the mean square would be if nothing cancelled.
        scale = (spread * spread if self._quantity == "sigma2" else spread / self._length) / cycles
        scale += 0 if square is None else abs(square)
        root = self._root(scale)
        frequency = self._equilibrium.frequency
        visits = frequency.max() / frequency[self._node] if small else self._numbers.number(1)
        usual_bias = root / self._root(visits * cycles) / (cycles if name == "low-bias-mean" else 1)
        values = {"expectation": Signed(exact.value + bias, exact.scale + root), "bias": Signed(bias, usual_bias)}
        if square is not None:
            values |= {"variance": Signed(square - bias * bias, scale), "mean_squared_error": Signed(square, scale)}
        first, second = (moments.get(Moment(UNCENTRED_SIGMA2, order, cycles)) for order in (1, 2))
        if first is not None and 2 * first < exact.value:
            values["expectation"] = Signed(first, root)
            if second is not None:
                values["variance"] = Signed(second - first * first, scale)
        return values

    def _root(self, square: Number) -> Number:
        return self._numbers.over_root(abs(square), abs(square)) if square else square
