"""A chain that moves at the ticks of one clock: a DTMC at each step, and a CTMC at Poisson times (uniformisation)."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import NO_MOVE, Graph
from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.base import Arithmetic, Matrix
from regentheory.numerics.arithmetic.judging import Signed

FLOAT_LENGTH = 16  # digits


class Bounded(NamedTuple):
    """A value, a bound on its error, and the size of what may cancel in it."""

    value: Number
    error: Number
    scale: Number

    def checked(self, numbers: Arithmetic) -> Signed:
        """For `evaluate_to_precision`, whose recheck sees the value moved by its error."""
        return Signed(self.value + self.error if numbers.recheck else self.value, self.scale)


class Moments(NamedTuple):
    """The mean and variance of the reward up to a time, and its mean rate at that time."""

    mean: Bounded
    rate: Bounded
    variance: Bounded | None


class Earnings(NamedTuple):
    """A reward by node and by edge of `Ticks`. `shifted` is the rate less `shift`, taken off before any rounding."""

    rate: Array
    shifted: Array
    shift: Number
    impulse: Array | None

    @property
    def is_mostly_shift(self) -> bool:
        """Whether a mean of `rate` would have lost digits of the mean of `shifted`."""
        return bool(abs(self.shift) > 100 * np.abs(self.shifted).max())


def edge_weights(graph: Graph, weights: Array) -> Array:
    """The graph's weights, with none on the edge that stands for no move of a CTMC."""
    if graph.chain.kind == "dtmc" or graph.move_of is None:
        return weights
    return np.where(graph.move_of == NO_MOVE, weights * 0, weights)


class Ticks:
    """The probabilities of one tick, by rows. Each row of a CTMC begins with an idle edge, which earns nothing.

    `rate` is the number of ticks per unit time, and `unit` the relative error of one rounding.
    """

    def __init__(self, graph: Graph, numbers: Arithmetic) -> None:
        self.graph = graph
        self.numbers = numbers
        self.size = len(graph)
        self.discrete = graph.chain.kind == "dtmc"
        self.zero = numbers.number(0)
        self.one = numbers.number(1)
        self.digits: int = getattr(numbers, "digits", FLOAT_LENGTH)
        self.unit = numbers.number(Fraction(1, 10**self.digits))
        weights = edge_weights(graph, numbers.numbers(graph.weights))
        firsts = graph.indptr[:-1]
        totals = np.add.reduceat(weights, firsts)
        self.in_floats = weights.dtype != object
        if self.discrete:
            self.rate = self.one
            self.indptr = graph.indptr
            self.indices = graph.indices
            self.probabilities = weights / totals[graph.origins]
        else:
            self.rate = totals.max() or self.one
            self.indptr = graph.indptr + np.arange(self.size + 1, dtype=graph.indptr.dtype)
            self.indices = np.insert(graph.indices, firsts, np.arange(self.size))
            self.probabilities = np.insert(weights, firsts, self.rate - totals) / self.rate
        self.origins = np.repeat(np.arange(self.size), np.diff(self.indptr))

    def matrix(self, values: Array) -> Matrix:
        """The sparse matrix with these values on the edges."""
        return self.numbers.matrix(self.indptr, self.indices, values)

    def row_sums(self, values: Array) -> Array:
        """Values on the edges, added up by row."""
        return np.add.reduceat(values, self.indptr[:-1])

    def indicator(self, mask: Array) -> Array:
        """A mask as numbers."""
        return np.where(mask, np.array(self.one), np.array(self.zero))

    def at(self, node: int) -> Array:
        """The law that is sure of one node."""
        return self.indicator(np.arange(self.size) == node)

    def earnings(self, reward: RewardArrays) -> Earnings:
        """A reward of the chain, shifted by its rate in the node that is slowest to leave."""
        earned = self.graph.earned(reward.as_written)
        numbers = self.numbers
        leaving = self.row_sums(np.where(self.origins == self.indices, self.zero, self.probabilities))
        slowest = int(np.argmin(leaving))
        rate = numbers.numbers(earned.rate)
        impulse = None
        if earned.impulse is not None and (earned.impulse != 0).any():
            impulse = numbers.numbers(earned.impulse)
            impulse = impulse if self.discrete else np.insert(impulse, self.graph.indptr[:-1], self.zero)
        return Earnings(rate, numbers.numbers(earned.rate - earned.rate[slowest]), rate[slowest], impulse)

    def per_tick(self, rate: Array, impulse: Array | None) -> tuple[Array, Array]:
        """What each node earns in one tick on average, and the same with every term made positive."""
        mean = rate / self.rate
        if impulse is None:
            return mean, np.abs(mean)
        terms = self.probabilities * impulse
        return mean + self.row_sums(terms), np.abs(mean) + self.row_sums(np.abs(terms))

    def counts(self, time: Fraction, most: int) -> Array:
        """The probabilities of 0, 1, ..., `most` ticks by this time. More must be too unlikely to matter."""
        if self.discrete or not time:
            return self.indicator(np.arange(most + 1) == int(time))
        mean = self.rate * self.numbers.number(time)
        whole = np.arange(most + 1).astype(self.probabilities.dtype)
        mode = min(int(mean), most)
        below = np.cumprod(whole[mode:0:-1] / mean)[::-1]
        above = np.cumprod(mean / whole[mode + 1 :])
        weights = np.concatenate([below, [self.one], above])
        return weights / weights.sum()

    def underflow(self, ticks: Number, largest: Number) -> Number:
        """More than floats can lose to underflow over so many ticks, in a sum of terms up to `largest`."""
        return 1e-305 * self.size * (1 + ticks) * largest if self.in_floats else self.zero


class Centred:
    """What one tick adds to the first two moments of a reward, less `centre` for each unit of time.

    Centred at its mean over the very time in question, a reward's variance leaves little to subtract.
    """

    def __init__(self, ticks: Ticks, earnings: Earnings, centre: Number) -> None:
        rate = (earnings.shifted - centre) / ticks.rate
        impulse = earnings.impulse
        if ticks.discrete:  # a step's rate is earned as surely as its impulse
            rate, impulse = rate * 0, rate[ticks.origins] + (0 if impulse is None else impulse)
        self.earned = rate
        self.largest = np.abs(rate).max()
        self._rates = (2 * rate, 2 * np.abs(rate))
        self._jumps = None
        if impulse is not None:
            terms = ticks.probabilities * impulse
            self.earned, self.largest = rate + ticks.row_sums(terms), self.largest + np.abs(impulse).max()
            self._jumps = (ticks.matrix(2 * terms), ticks.matrix(2 * np.abs(terms)))
            self._squares = ticks.row_sums(terms * impulse)

    def _square(self, later: Array, which: int) -> Array:
        square = self._rates[which] * later
        return square if self._jumps is None else square + self._jumps[which].times(later) + self._squares

    def square(self, later: Array) -> Array:
        """The terms of the second moment in which this tick takes part, given the mean of the `later` ticks."""
        return self._square(later, 0)

    def square_size(self, later: Array) -> Array:
        """The same, with every term made positive."""
        return self._square(np.abs(later), 1)


def most_ticks(mean: float, digits: float) -> int:
    """A count that a Poisson variable passes with a probability under 10**−digits, by Bernstein's inequality."""
    log = digits * math.log(10)
    return math.ceil(mean + log / 3 + math.sqrt(log * log / 9 + 2 * mean * log))
