"""What the results over a fixed time share: the checks on their input, and the choice and cost of a method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from regentheory.arithmetic.base import Arithmetic
from regentheory.arithmetic.limits import CHEAP_WORK, MOST_DIGITS, Problem
from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.numbers import floats, given_number, is_expression, to_float
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError, quoted
from regentheory.finite.doubling import Doubling, schedule, series_length
from regentheory.finite.stepping import RAREST, Stepping
from regentheory.finite.ticks import FLOAT_LENGTH, Moments, Ticks, edge_weights, most_ticks
from regentheory.typing import NumberLike

# Costs are in seconds, roughly, of one core.
MOST_SECONDS = 300
CHEAP_SECONDS = 3  # for the first decimals that are tried; longer ones get a tenth
FLOAT_CALL, FLOAT_ENTRY, FLOAT_DENSE_PRODUCT, DECIMAL_PRODUCT = 5e-6, 1e-9, 3e-11, 2e-7
MOST_DOUBLED_NODES = 6_000  # a dozen dense matrices then take 3.5 GB
MOST_STEPPED_TICKS = 10**7  # the roundings of more could spoil the eighth digit
TIME_RANGE = 10**100
NOW = Fraction(0)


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
    """A `Problem` up to these `times`, with the reward's `variance` or without. Its effort counts the passes."""

    times: Sequence[Fraction] = ()
    variance: bool = False

    @cached_property
    def _rate(self) -> float:
        graph = self.graph
        if graph.chain.kind == "dtmc":
            return 1.0
        rate = float(np.add.reduceat(edge_weights(graph, floats(graph.weights)), graph.indptr[:-1]).max())
        if rate > TIME_RANGE:
            raise InputError("Over a fixed time, a state's rates may add up to 1e100. Change the unit of time.")
        return rate or 1.0

    def _seconds(self, digits: int | None) -> dict[type[Stepping] | type[Doubling], float]:
        """The cost of each method, in floats or in decimals of this length."""
        size, discrete = len(self.graph), self.graph.chain.kind == "dtmc"
        entry = FLOAT_ENTRY if digits is None else DECIMAL_PRODUCT * (1 + (digits / 80) ** 1.6)
        length, edges = digits or FLOAT_LENGTH, len(self.graph.indices) + 2 * size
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
        return {Stepping: self.effort * stepping, Doubling: self.effort * doubling}

    def method(self, numbers: Arithmetic) -> Stepping | Doubling:
        """The quicker method, in this arithmetic. Doubling rounds less, so it is taken wherever it is quick."""
        seconds = self._seconds(getattr(numbers, "digits", None))
        doubled = seconds[Doubling] <= max(seconds[Stepping], CHEAP_SECONDS / 100)
        return (Doubling if doubled else Stepping)(Ticks(self.graph, numbers))

    def moments(
        self, numbers: Arithmetic, node: int, reward: RewardArrays, times: Sequence[Fraction], after: Fraction = NOW
    ) -> list[Moments]:
        """The reward over each of these times, which begin `after` the path has left `node`."""
        with np.errstate(under="ignore"):  # the errors allow for it
            method = self.method(numbers)
            law = method.law(node, after) if after else method.ticks.at(node)
            return method.moments(law, method.ticks.earnings(reward), times, self.variance)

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

    def check_size(self, arithmetic: str, digits: int | None) -> None:
        """See `Problem`."""
        size, count = len(self.graph), self._rate * max(self.times)
        if min(self._seconds(None).values()) > MOST_SECONDS:
            less = ', ask for `only="mean"`' if self.variance and self.effort == 1 else ""
            raise InputError(
                f"This time holds {count:.3g} steps at the chain's fastest rate, and on {size:,} states that would "
                f"take more than a few minutes. Shorten the time{less}, make the chain smaller, or simulate it."
            )
        if digits is not None and (digits > MOST_DIGITS or not self.affordable(digits + 30, math.inf)):
            raise InputError(
                f"{digits} digits on these {size:,} states over this time is past the limit (at most {MOST_DIGITS} "
                "digits, and a few minutes' work). Ask for fewer, or leave out `digits=`."
            )
