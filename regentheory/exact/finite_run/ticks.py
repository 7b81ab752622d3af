"""Uniformisation: a chain in which every move happens at a *tick* of one clock.

A DTMC ticks once in each step. A CTMC with generator Q ticks at the times of a Poisson process whose rate q is the
fastest rate of leaving a state, and at each tick it moves by the matrix I + Q/q.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import NO_MOVE, Graph
from regentheory.chains.numbers import Array, Number
from regentheory.numerics.arithmetic.base import Arithmetic, Matrix
from regentheory.numerics.arithmetic.judging import Signed

# The number of decimal digits in a float.
FLOAT_LENGTH = 16


class Bounded(NamedTuple):
    """A value, a bound on its error, and the size of the terms that may cancel in it."""

    value: Number
    error: Number
    scale: Number

    def checked(self, numbers: Arithmetic) -> Signed:
        """Return the value for `evaluate_to_precision`. In a recheck it is moved by its error, so the gap shows it."""
        return Signed(self.value + self.error if numbers.recheck else self.value, self.scale)


class Moments(NamedTuple):
    """The mean and variance of the reward up to a time, and its mean rate at that time."""

    mean: Bounded
    rate: Bounded
    variance: Bounded | None


class Earnings(NamedTuple):
    """A reward on the uniformised chain, with a `rate` for each node and an `impulse` for each edge.

    `shifted` is the rate less the constant `shift`, which was subtracted before any rounding. A constant does not
    change a variance, so variances use `shifted`, and a reward such as 1e9 + x loses no digits.
    """

    rate: Array
    shifted: Array
    shift: Number
    impulse: Array | None

    @property
    def is_mostly_shift(self) -> bool:
        """Whether the shift is so large that subtracting it from a mean of `rate` would lose digits."""
        return bool(abs(self.shift) > 100 * np.abs(self.shifted).max())


def edge_weights(graph: Graph, weights: Array) -> Array:
    """Return the weights of the edges, with the rate 0 for the edge that marks a CTMC's absorbing state."""
    if graph.chain.kind == "dtmc" or graph.move_of is None:
        return weights
    return np.where(graph.move_of == NO_MOVE, weights * 0, weights)


class Ticks:
    """The transition matrix of the uniformised chain, as compressed sparse rows.

    Edge k leads from `origins[k]` to `indices[k]` with `probabilities[k]`, and the edges of node i begin at
    `indptr[i]`. In a CTMC each row begins with an extra, idle edge from the node to itself, which earns no impulse.

    `rate` is the number of ticks per unit time, and `roundoff` is the relative error of one rounding.
    """

    def __init__(self, graph: Graph, numbers: Arithmetic) -> None:
        self.graph = graph
        self.numbers = numbers
        self.size = len(graph)
        self.discrete = graph.chain.kind == "dtmc"
        self.zero = numbers.number(0)
        self.one = numbers.number(1)
        self.digits: int = getattr(numbers, "digits", FLOAT_LENGTH)
        self.roundoff = numbers.number(Fraction(1, 10**self.digits))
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
        """Return the sparse matrix that has these values on the edges."""
        return self.numbers.matrix(self.indptr, self.indices, values)

    def row_sums(self, values: Array) -> Array:
        """Add up values on the edges by the node that each edge leaves."""
        return np.add.reduceat(values, self.indptr[:-1])

    def indicator(self, mask: Array) -> Array:
        """Convert a mask to ones and zeros in this arithmetic."""
        return np.where(mask, np.array(self.one), np.array(self.zero))

    def at(self, node: int) -> Array:
        """Return the probability vector that puts all its mass on one node."""
        return self.indicator(np.arange(self.size) == node)

    def earnings(self, reward: RewardArrays) -> Earnings:
        """Convert a reward of the chain. The shift is its rate in the node that is slowest to leave."""
        earned = self.graph.earned(reward.as_written)
        numbers = self.numbers
        leaving = self.row_sums(np.where(self.origins == self.indices, self.zero, self.probabilities))
        slowest = int(np.argmin(leaving))
        rate = numbers.numbers(earned.rate)
        impulse = None
        if earned.impulse is not None and (earned.impulse != 0).any():
            impulse = numbers.numbers(earned.impulse)
            if not self.discrete:
                impulse = np.insert(impulse, self.graph.indptr[:-1], self.zero)  # The idle edges earn nothing.
        shifted = numbers.numbers(earned.rate - earned.rate[slowest])
        return Earnings(rate, shifted, rate[slowest], impulse)

    def per_tick(self, rate: Array, impulse: Array | None) -> tuple[Array, Array]:
        """Return the mean reward of one tick from each node, and the same sum with every term made positive."""
        mean = rate / self.rate
        if impulse is None:
            return mean, np.abs(mean)
        terms = self.probabilities * impulse
        return mean + self.row_sums(terms), np.abs(mean) + self.row_sums(np.abs(terms))

    def counts(self, time: Fraction, most: int) -> Array:
        """Return the probabilities of 0, 1, ..., `most` ticks by this time. More must be too unlikely to matter."""
        if self.discrete or not time:
            return self.indicator(np.arange(most + 1) == int(time))
        # The Poisson weights are built outward from the mode and then normalised, since exp(−mean) may underflow.
        mean = self.rate * self.numbers.number(time)
        whole = np.arange(most + 1).astype(self.probabilities.dtype)
        mode = min(int(mean), most)
        below = np.cumprod(whole[mode:0:-1] / mean)[::-1]
        above = np.cumprod(mean / whole[mode + 1 :])
        weights = np.concatenate([below, [self.one], above])
        return weights / weights.sum()

    def underflow(self, ticks: Number, largest: Number) -> Number:
        """Bound what floats can lose to underflow over this many ticks, in a sum of terms up to `largest`."""
        return 1e-305 * self.size * (1 + ticks) * largest if self.in_floats else self.zero


class CentredReward:
    """What one tick adds to the first two moments of a reward, after `centre` is taken off its rate.

    The caller centres the reward at its mean rate over the time in question. The total then has a mean near 0, so
    little cancels in the variance. `earned` is the mean of one tick from each node, and `largest` bounds its size.
    """

    def __init__(self, ticks: Ticks, earnings: Earnings, centre: Number) -> None:
        rate = (earnings.shifted - centre) / ticks.rate
        impulse = earnings.impulse
        if ticks.discrete:
            # A DTMC's step has a fixed length, so its rate reward acts as one more impulse.
            impulse = rate[ticks.origins] + (0 if impulse is None else impulse)
            rate = rate * 0
        self.earned = rate
        self.largest = np.abs(rate).max()
        self._twice_rate = 2 * rate
        self._twice_rate_size = 2 * np.abs(rate)
        self._has_impulses = impulse is not None
        if impulse is not None:
            terms = ticks.probabilities * impulse
            self.earned = rate + ticks.row_sums(terms)
            self.largest = self.largest + np.abs(impulse).max()
            self._twice_impulse = ticks.matrix(2 * terms)
            self._twice_impulse_size = ticks.matrix(2 * np.abs(terms))
            self._impulse_square = ticks.row_sums(terms * impulse)

    def square(self, later: Array) -> Array:
        """Return the terms of the second moment that involve this tick, given the mean reward of the `later` ticks."""
        terms = self._twice_rate * later
        if self._has_impulses:
            terms = terms + self._twice_impulse.times(later) + self._impulse_square
        return terms

    def square_size(self, later: Array) -> Array:
        """Return `square` with every term made positive, which gives the scale of its rounding error."""
        later = np.abs(later)
        terms = self._twice_rate_size * later
        if self._has_impulses:
            terms = terms + self._twice_impulse_size.times(later) + self._impulse_square
        return terms


def most_ticks(mean: float, digits: float) -> int:
    """Return a count that a Poisson variable exceeds with probability below 10**−digits (Bernstein's inequality)."""
    exponent = digits * math.log(10)
    return math.ceil(mean + exponent / 3 + math.sqrt(exponent * exponent / 9 + 2 * mean * exponent))
