"""Choose the method for a transient computation, from an estimate of what each would cost.

The methods are `Stepping` (uniformisation), `Doubling` (scaling and squaring) and `Extrapolating` (implicit steps).
They have the same interface, and every value that they return carries a bound on its error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array, Number, floats
from regentheory.chains.step_model import enumerated
from regentheory.errors import InputError
from regentheory.exact.finite_run.doubling import Doubling, schedule, series_length
from regentheory.exact.finite_run.extrapolating import FEWEST_TICKS, Extrapolating, Factors, factors_of
from regentheory.exact.finite_run.run_lengths import TIME_RANGE
from regentheory.exact.finite_run.stepping import RAREST, Stepping
from regentheory.exact.finite_run.ticks import FLOAT_LENGTH, Moments, Ticks, edge_weights, most_ticks
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.limits import CHEAP_WORK, MOST_DIGITS, Problem
from regentheory.numerics.solvers.system import Unsolved

T = TypeVar("T")
Method = Stepping | Doubling | Extrapolating

# All costs in this module are rough times on one core, in seconds.
# Work that would take longer than this is refused.
MOST_SECONDS = 300
# The time that may be spent on decimals when floats already gave a usable answer. Long decimals get a tenth of it.
CHEAP_SECONDS = 3
# The overhead of one call into NumPy.
FLOAT_CALL = 5e-6
# The cost of one matrix entry in a sparse product of floats.
FLOAT_ENTRY = 1e-9
# The cost of one multiplication in a dense product of floats.
FLOAT_DENSE_PRODUCT = 4.5e-11
# The cost of one multiplication of short decimals.
DECIMAL_PRODUCT = 2e-7
# The number of sparse solves that it usually takes to extrapolate one moment.
USUAL_SOLVES = 3_000
# The number of factorisations that those solves usually need.
USUAL_ELIMINATIONS = 14
# The cost of loading the compiled solver.
LOADING_SECONDS = 1.5
# The largest graph for doubling. Its dozen dense matrices then take 3.5 GB.
MOST_DOUBLED_NODES = 6_000
# The most ticks for stepping. The roundings of more could spoil the eighth digit.
MOST_STEPPED_TICKS = 10**7


def markov_chain(model: object, task: str) -> Chain:
    """Return the model as a DTMC or a CTMC. Any other model is refused with a message that names the `task`."""
    chain = enumerated(model, task)
    if chain.kind == "semi-markov":
        raise InputError(
            f"{task} can be computed only for a DTMC or a CTMC, and this model is a semi-Markov process. Write its "
            "holding times as exponential phases of a CTMC, or simulate it."
        )
    return chain


@dataclass(frozen=True, eq=False)
class Transient(Problem):
    """The problem of finding the reward from `warm_up` until each of the `times`, with or without its `variance`.

    The inherited `effort` is the number of passes that the caller makes over the time.
    """

    times: Sequence[Fraction] = ()
    variance: bool = False
    warm_up: Fraction = Fraction(0)

    @cached_property
    def _rate(self) -> float:
        """The number of ticks per unit time: 1 for a DTMC, and the fastest rate of leaving a state for a CTMC."""
        graph = self.graph
        if graph.chain.kind == "dtmc":
            return 1.0
        weights = edge_weights(graph, floats(graph.weights))
        rate = float(np.add.reduceat(weights, graph.indptr[:-1]).max())
        if rate > TIME_RANGE:
            raise InputError("Over a fixed time, a state's rates may add up to at most 1e100. Change the unit of time.")
        return rate or 1.0

    @cached_property
    def _factors(self) -> Factors | None:
        """The plan for the sparse factorisations that extrapolation needs, or None if they would fill in too much."""
        return factors_of(self.graph)

    @property
    def _edges(self) -> int:
        """The work of one sparse product: the graph's edges, and two passes over a vector."""
        return len(self.graph.indices) + 2 * len(self.graph)

    def _seconds(self, digits: int | None) -> dict[type[Method], float]:
        """Estimate the cost of each method in decimals with these digits or, if `digits` is None, in floats."""
        stepping = self._stepping_seconds(digits)
        doubling = self._doubling_seconds(digits)
        extrapolating = math.inf
        # Even planning an extrapolation loads compiled code, so it is considered only if the others are slow.
        if digits is None and min(stepping, doubling) > LOADING_SECONDS:
            extrapolating = self._extrapolating_seconds()
        costs = {Stepping: stepping, Doubling: doubling, Extrapolating: extrapolating}
        return {method: self.effort * cost for method, cost in costs.items()}

    def _stepping_seconds(self, digits: int | None) -> float:
        """The means at all times share one sparse product per tick. Each variance takes about five more per tick."""
        counts: list[float] = [self._rate * time for time in self.times]
        if self.graph.chain.kind != "dtmc":
            tail_digits = (digits or FLOAT_LENGTH) + RAREST / 4
            counts = [most_ticks(mean, tail_digits) for mean in counts]
        if max(counts) > MOST_STEPPED_TICKS:
            return math.inf
        products = max(counts) + (5 * sum(counts) if self.variance else 0)
        return products * (FLOAT_CALL + self._edges * _entry_seconds(digits))

    def _doubling_seconds(self, digits: int | None) -> float:
        """Each doubling takes a dense product, and each term of the first span's series takes one with the step."""
        size = len(self.graph)
        if size > MOST_DOUBLED_NODES:
            return math.inf
        discrete = self.graph.chain.kind == "dtmc"
        doublings = schedule(size, None if discrete else Fraction(self._rate), self.times).doublings
        terms = 1 if discrete else series_length(digits or FLOAT_LENGTH, doublings)

        entry = _entry_seconds(digits)
        matrix_passes = 4 * FLOAT_CALL + 6 * size**2 * entry
        if digits is None:
            dense_product = size**3 * FLOAT_DENSE_PRODUCT
            step_product = min(dense_product, size * self._edges * entry)
        else:
            dense_product = size**3 * entry
            step_product = dense_product
        seconds = (doublings + terms) * matrix_passes * (1 + len(self.times) / 6) + doublings * dense_product
        seconds += terms * step_product
        return seconds * (3 if self.variance else 1)

    def _extrapolating_seconds(self) -> float:
        """Each moment at each time takes a fixed number of factorisations and solves, however long the time is."""
        if self.warm_up or self._rate * max(self.times) < FEWEST_TICKS or self._factors is None:
            return math.inf
        solve = 4 * FLOAT_CALL + (self._factors.entries + 10 * len(self.graph)) * FLOAT_ENTRY
        elimination = (self._factors.work + 300 * self._edges) * FLOAT_ENTRY
        one_moment = USUAL_SOLVES * solve + USUAL_ELIMINATIONS * elimination
        return LOADING_SECONDS + one_moment * len(self.times) * (3 if self.variance else 1)

    @property
    def seconds(self) -> float:
        """Roughly how long the quickest method takes in floats."""
        return min(self._seconds(None).values())

    def _by_quickest(self, numbers: Arithmetic, work: Callable[[Method], T]) -> T:
        """Call `work` with the quickest method. If extrapolation fails, the quicker of the other two takes over."""
        seconds = self._seconds(getattr(numbers, "digits", None))
        without_extrapolation = min(seconds[Stepping], seconds[Doubling])
        ticks = Ticks(self.graph, numbers)
        with np.errstate(under="ignore"):  # The error bounds allow for underflow.
            if seconds[Extrapolating] < without_extrapolation and self._factors:
                try:
                    return work(Extrapolating(ticks, self._factors.order))
                except Unsolved as reason:
                    if without_extrapolation > MOST_SECONDS:
                        raise self._too_long(f"Extrapolation is no short cut, because {reason}. ") from None
            # Doubling rounds least, so it is also taken where it is slower than stepping but still quick.
            if seconds[Doubling] <= max(seconds[Stepping], CHEAP_SECONDS / 100):
                return work(Doubling(ticks))
            return work(Stepping(ticks))

    def moments(self, numbers: Arithmetic, node: int) -> list[Moments]:
        """Return the moments of the reward from the warm-up until each time, on a path from `node`."""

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
        """Return E vector(X_t) at each time, from `node`. The vector must have mean 0 under the stationary `shares`."""
        return self._by_quickest(numbers, lambda method: method.decayed(node, vector, shares, times))

    def affordable(self, digits: int, budget: float) -> bool:
        """Whether a run in decimals fits the budget. The budgets of `Problem` are turned into seconds here."""
        if budget > CHEAP_WORK:
            allowed: float = MOST_SECONDS
        else:
            cheap = CHEAP_SECONDS if digits <= 4 * FLOAT_LENGTH else CHEAP_SECONDS / 10
            allowed = cheap * budget / CHEAP_WORK
        return min(self._seconds(digits).values()) <= allowed

    @cached_property
    def rational_work(self) -> float:
        """Fractions are never tried: a CTMC's values are irrational, and a DTMC's grow with the time."""
        return math.inf

    def _too_long(self, reason: str = "") -> InputError:
        """Build the refusal of a time that would take too long."""
        less = ', ask for `only="mean"`' if self.variance and self.effort == 1 else ""
        return InputError(
            f"This time holds {self._rate * max(self.times):.3g} steps at the chain's fastest rate, which would take "
            f"more than a few minutes on {len(self.graph):,} states. {reason}Shorten the time{less}, make the chain "
            "smaller, or simulate it."
        )

    def check_size(self, arithmetic: str, digits: int | None) -> None:
        """Refuse a time, or a number of digits, that would take more than a few minutes."""
        if self.seconds > MOST_SECONDS:
            raise self._too_long()
        if digits is not None and (digits > MOST_DIGITS or not self.affordable(digits + 30, math.inf)):
            raise InputError(
                f"Computing {digits} digits on these {len(self.graph):,} states over this time is past the limit (at "
                f"most {MOST_DIGITS} digits, and a few minutes' work). Ask for fewer digits, or leave out `digits=`."
            )


def _entry_seconds(digits: int | None) -> float:
    """The cost of one multiplication in floats, or in decimals with these digits."""
    return FLOAT_ENTRY if digits is None else DECIMAL_PRODUCT * (1 + (digits / 80) ** 1.6)
