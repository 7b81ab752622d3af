"""What the results over a fixed time share: the checks on their input, and the choice and cost of a method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number, floats, given_number, is_expression, to_float
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, quoted
from regentheory.exact.finite_run.doubling import Doubling, schedule, series_length
from regentheory.exact.finite_run.extrapolating import FEWEST_TICKS, Extrapolating, Factors, factors_of
from regentheory.exact.finite_run.stepping import RAREST, Stepping
from regentheory.exact.finite_run.ticks import FLOAT_LENGTH, Moments, Ticks, edge_weights, most_ticks
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import CHEAP_WORK, MOST_DIGITS, Problem
from regentheory.numerics.solvers.system import Unsolved
from regentheory.typing import NumberLike

T = TypeVar("T")
Method = Stepping | Doubling | Extrapolating

# Costs are in seconds, roughly, of one core.
MOST_SECONDS = 300
CHEAP_SECONDS = 3  # for the first decimals that are tried; longer ones get a tenth
FLOAT_CALL, FLOAT_ENTRY, FLOAT_DENSE_PRODUCT, DECIMAL_PRODUCT = 5e-6, 1e-9, 4.5e-11, 2e-7
USUAL_SOLVES, USUAL_ELIMINATIONS, LOADING_SECONDS = 3_000, 14, 1.5  # to extrapolate one moment
MOST_DOUBLED_NODES = 6_000  # a dozen dense matrices then take 3.5 GB
MOST_STEPPED_TICKS = 10**7  # the roundings of more could spoil the eighth digit
TIME_RANGE = 10**100


def markov_chain(model: object, task: str) -> Chain:
    """The model as a DTMC or a CTMC, or a refusal that names the task."""
    chain = enumerated(model, task)
    if chain.kind == "semi-markov":
        raise InputError(
            f"{task} is known for a DTMC or a CTMC, and this model is a semi-Markov process. Write its holding times "
            "as exponential phases of a CTMC, or simulate it."
        )
    return chain


def checked_time(chain: Chain, value: NumberLike, name: str) -> Fraction:
    """A time that is not negative, and for a DTMC is a whole number of steps."""
    number = given_number(value, name)
    time = Fraction(to_float(number) if is_expression(number) else number)
    if time < 0:
        raise InputError(f"{name} is {quoted(value)}; a time cannot be negative.")
    if chain.kind == "dtmc" and time.denominator != 1:
        raise InputError(f"{name} is {quoted(value)}; a DTMC's time is a whole number of steps.")
    if time and not 1 <= time * TIME_RANGE <= TIME_RANGE**2:
        raise InputError(f"{name} is {quoted(value)}; times reach from 1e-100 to 1e100. Change the unit of time.")
    return time


@dataclass(frozen=True, eq=False)
class Transient(Problem):
    """A `Problem` up to these `times`, with the reward's `variance` or without. Its effort counts the passes.

    The reward is counted from `warm_up` on.
    """

    times: Sequence[Fraction] = ()
    variance: bool = False
    warm_up: Fraction = Fraction(0)

    @cached_property
    def _rate(self) -> float:
        graph = self.graph
        if graph.chain.kind == "dtmc":
            return 1.0
        rate = float(np.add.reduceat(edge_weights(graph, floats(graph.weights)), graph.indptr[:-1]).max())
        if rate > TIME_RANGE:
            raise InputError("Over a fixed time, a state's rates may add up to 1e100. Change the unit of time.")
        return rate or 1.0

    @cached_property
    def _factors(self) -> Factors | None:
        return factors_of(self.graph)

    def _seconds(self, digits: int | None) -> dict[type[Method], float]:
        """The cost of each method, in floats or in decimals of this length."""
        size = len(self.graph)
        discrete = self.graph.chain.kind == "dtmc"
        entry = FLOAT_ENTRY if digits is None else DECIMAL_PRODUCT * (1 + (digits / 80) ** 1.6)
        length = digits or FLOAT_LENGTH
        edges = len(self.graph.indices) + 2 * size
        means = [self._rate * time for time in self.times]
        counts = means if discrete else [most_ticks(mean, length + RAREST / 4) for mean in means]
        products = max(counts) + (5 * sum(counts) if self.variance else 0)
        stepping = products * (FLOAT_CALL + edges * entry) if max(counts) <= MOST_STEPPED_TICKS else math.inf

        doublings = schedule(size, None if discrete else Fraction(self._rate), self.times).doublings
        terms = 1 if discrete else series_length(length, doublings)
        square = 4 * FLOAT_CALL + 6 * size**2 * entry
        cube = size**3 * (FLOAT_DENSE_PRODUCT if digits is None else entry)
        doubling = (doublings + terms) * square * (1 + len(self.times) / 6) + doublings * cube
        doubling += terms * (cube if digits is not None else min(cube, size * edges * entry))
        doubling = doubling * (3 if self.variance else 1) if size <= MOST_DOUBLED_NODES else math.inf

        extrapolating = math.inf
        costly = min(stepping, doubling) > LOADING_SECONDS
        if costly and digits is None and not self.warm_up and max(means) >= FEWEST_TICKS and self._factors:
            solves = USUAL_SOLVES * (4 * FLOAT_CALL + (self._factors.entries + 10 * size) * entry)
            once = solves + USUAL_ELIMINATIONS * (self._factors.work + 300 * edges) * entry
            extrapolating = LOADING_SECONDS + once * len(self.times) * (3 if self.variance else 1)
        costs = {Stepping: stepping, Doubling: doubling, Extrapolating: extrapolating}
        return {method: self.effort * cost for method, cost in costs.items()}

    @property
    def seconds(self) -> float:
        """Roughly how long the quickest method takes in floats."""
        return min(self._seconds(None).values())

    def _by_quickest(self, numbers: Arithmetic, work: Callable[[Method], T]) -> T:
        """Doubling rounds least, so it is taken wherever it is quick. If extrapolation fails, another takes over."""
        seconds = self._seconds(getattr(numbers, "digits", None))
        ticks = Ticks(self.graph, numbers)
        with np.errstate(under="ignore"):  # the errors allow for it
            if seconds.pop(Extrapolating) < min(seconds.values()) and self._factors:
                try:
                    return work(Extrapolating(ticks, self._factors.order))
                except Unsolved as reason:
                    if min(seconds.values()) > MOST_SECONDS:
                        raise self._too_long(f"{reason}, so there is no short cut, and ") from None
            doubled = seconds[Doubling] <= max(seconds[Stepping], CHEAP_SECONDS / 100)
            return work(Doubling(ticks) if doubled else Stepping(ticks))

    def moments(self, numbers: Arithmetic, node: int) -> list[Moments]:
        """The reward up to each time, on a path from `node`."""

        def work(method: Method) -> list[Moments]:
            law = method.ticks.at(node)
            lengths = [time - self.warm_up for time in self.times]
            if self.warm_up:
                assert not isinstance(method, Extrapolating)
                law = method.law(node, self.warm_up)
            return method.moments(law, method.ticks.earnings(self.rewards[0]), lengths, self.variance)

        return self._by_quickest(numbers, work)

    def decayed(
        self, numbers: Arithmetic, node: int, vector: Array, shares: Array, times: Sequence[Fraction]
    ) -> list[Number]:
        """The mean at each time, on a path from `node`, of a vector whose mean under the stationary `shares` is 0."""
        return self._by_quickest(numbers, lambda method: method.decayed(node, vector, shares, times))

    def affordable(self, digits: int, budget: float) -> bool:
        """See `Problem`."""
        cheap = CHEAP_SECONDS if digits <= 4 * FLOAT_LENGTH else CHEAP_SECONDS / 10
        return min(self._seconds(digits).values()) <= (
            cheap * budget / CHEAP_WORK if budget <= CHEAP_WORK else MOST_SECONDS
        )

    @cached_property
    def rational_work(self) -> float:
        """Fractions are never tried: a CTMC's values are irrational, and a DTMC's grow with the time."""
        return math.inf

    def _too_long(self, reason: str = "") -> InputError:
        less = ', ask for `only="mean"`' if self.variance and self.effort == 1 else ""
        return InputError(
            f"This time holds {self._rate * max(self.times):.3g} steps at the chain's fastest rate; {reason}on "
            f"{len(self.graph):,} states that would take more than a few minutes. Shorten the time{less}, make the "
            "chain smaller, or simulate it."
        )

    def check_size(self, arithmetic: str, digits: int | None) -> None:
        """See `Problem`."""
        if self.seconds > MOST_SECONDS:
            raise self._too_long()
        if digits is not None and (digits > MOST_DIGITS or not self.affordable(digits + 30, math.inf)):
            raise InputError(
                f"{digits} digits on these {len(self.graph):,} states over this time is past the limit "
                f"(at most {MOST_DIGITS} digits, and a few minutes' work). Ask for fewer, or leave out `digits=`."
            )
