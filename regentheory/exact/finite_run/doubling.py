"""Transient values from dense matrices over spans of time that double. The work grows with the time's logarithm.

Probabilities are only added and multiplied, and each row is rescaled to sum to 1, so a slow rate beside a fast one
keeps its digits. Variances are joined by the law of total variance, and never taken as EA² − (EA)².
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.exact.finite_run.ticks import Bounded, Earnings, Moments, Ticks

EARNED, SIZE, SHIFTED, SHIFTED_SIZE = range(4)  # the columns of `Span.means`
ROUNDINGS = 32  # allowed to one sum of products
MOST_DENSE_NODES = 150
NODES_PER_REPEAT = 16  # a product of matrices costs as much as one with a row for every 16 nodes
LONGEST_DECAY = 700  # the logarithm of the range of floats


class Spread(NamedTuple):
    """For each row of a `Span`: E[A − EA; the span ends in j], the variance of A, and that variance's error."""

    deviations: Array
    variance: Array
    error: Array


class Span(NamedTuple):
    """A stretch of time with the reward A. Each row is one start: the law of its end, and the means of A."""

    ends: Array
    means: Array
    spread: Spread | None


class Schedule(NamedTuple):
    """The shortest span, and the doublings made of it. The longest span is then repeated as often as it takes."""

    shortest: Fraction
    doublings: int


def schedule(size: int, rate: Fraction | None, times: Sequence[Fraction]) -> Schedule:
    """`rate` is None for a DTMC. A CTMC's shortest span holds about one tick, even on a path through every node."""
    positive = [time for time in times if time] or [Fraction(1)]
    shortest = Fraction(1) if rate is None else min(1 / rate, min(positive) / size)
    repeats = max(1, size // (NODES_PER_REPEAT * len(times)))
    return Schedule(shortest, max(0, (max(positive) // (shortest * repeats)).bit_length() - 1))


def series_length(digits: int, doublings: int) -> int:
    """The ticks to allow in the shortest span, so that all the spans together lose less than a rounding."""
    count = 1
    sought = digits * math.log(10) + (doublings + 12) * math.log(2)
    while math.lgamma(count + 2) - count * math.log(2) < sought:
        count += 1
    return count


class Doubling:
    """Scaling and squaring, with the moments of the reward carried along."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.step = self._matrix(ticks.probabilities)

    def _matrix(self, values: Array) -> Array:
        ticks = self.ticks
        if ticks.in_floats and ticks.size > MOST_DENSE_NODES and 30 * len(values) < ticks.size**2:
            from scipy import sparse

            return sparse.csr_array((values, (ticks.origins, ticks.indices)), shape=(ticks.size,) * 2)
        matrix = np.full((ticks.size,) * 2, ticks.zero)
        np.add.at(matrix, (ticks.origins, ticks.indices), values)
        return matrix

    def _schedule(self, times: Sequence[Fraction]) -> Schedule:
        return schedule(self.ticks.size, None if self.ticks.discrete else Fraction(self.ticks.rate), times)

    def law(self, start: int, time: Fraction) -> Array:
        """The law of the node at this time."""
        return self._spans(self.ticks.at(start), None, [time], variance=False)[0].ends[0]

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """The reward up to each time, from a start with this law."""
        ticks = self.ticks
        results = []
        earned, sizes = (part * ticks.rate for part in ticks.per_tick(earnings.rate, earnings.impulse))
        for time, span in zip(times, self._spans(law, earnings, times, variance), strict=True):
            length = ticks.numbers.number(time)
            largest = sizes.max()
            count = ticks.rate * length
            # A probability is a product along a path, and has a rounding for each node, or each e-fold of its decay.
            rounding = 8 * ticks.unit * (ticks.size + (LONGEST_DECAY if ticks.in_floats else count + LONGEST_DECAY))
            lost = ticks.underflow(count, largest)
            total = span.means[0, EARNED]
            size = span.means[0, SIZE]
            rate_size = span.ends[0] @ sizes
            mean = Bounded(total, rounding * size + lost * length, size or largest * length)
            rate = Bounded(span.ends[0] @ earned, rounding * rate_size + lost, rate_size or largest)
            spread = None
            if span.spread is not None:
                value = span.spread.variance[0]
                error = span.spread.error[0] + lost * largest * length * length
                # It counts as cancelling only if its error is small beside what independent ticks could give.
                scale = min(error / (ROUNDINGS * ticks.unit), largest * largest * length / ticks.rate)
                spread = Bounded(value, error + rounding * abs(value), scale)
            results.append(Moments(mean, rate, spread))
        return results

    def _spans(self, law: Array, earnings: Earnings | None, times: Sequence[Fraction], variance: bool) -> list[Span]:
        """A span of one row for each time, put together from the binary digits of that time."""
        plan = self._schedule(times)
        spans = [self._short(law[None, :], earnings, time % plan.shortest, plan, variance) for time in times]
        doubled = self._short(None, earnings, plan.shortest, plan, variance)
        for level, repeats in enumerate(_repeats(plan, times)):
            doubled = self._joined(doubled, doubled) if level else doubled
            for k, count in enumerate(repeats):
                for _ in range(count):
                    spans[k] = self._joined(spans[k], doubled)
        return spans

    def _short(
        self, laws: Array | None, earnings: Earnings | None, time: Fraction, plan: Schedule, variance: bool
    ) -> Span:
        """A span of few ticks, by its series. It starts from these laws or, if None, from every node."""
        ticks = self.ticks
        counts = ticks.counts(time, 1 if ticks.discrete else series_length(ticks.digits, plan.doublings))
        if laws is None:
            laws = ticks.indicator(np.eye(ticks.size, dtype=bool))
        columns = np.full((ticks.size, 0), ticks.zero)
        if earnings is not None:
            rates = (earnings.rate, earnings.shifted)
            columns = np.column_stack([part for rate in rates for part in ticks.per_tick(rate, earnings.impulse)])
        ends = laws * counts[0]
        means = laws @ columns * 0
        earned = laws @ columns * 0
        law = laws
        for weight in counts[1:]:
            earned = earned + law @ columns
            law = law @ self.step
            ends += weight * law
            means += weight * earned
        spread = self._short_spread(laws, earnings, counts, ends) if variance and earnings is not None else None
        return Span(ends, means, spread)

    def _short_spread(self, law: Array, earnings: Earnings, counts: Array, ends: Array) -> Spread:
        """Each row's rate is measured from that at its start, so a node that is seldom left has nothing to cancel."""
        ticks = self.ticks
        impulse = earnings.impulse
        rates = (earnings.shifted[None, :] - (law @ earnings.shifted)[:, None]) / ticks.rate
        if impulse is not None:
            terms = ticks.probabilities * impulse
            jumps, jump_means, jump_squares = self._matrix(terms), *map(ticks.row_sums, (terms, terms * impulse))
        first = law * 0
        firsts = law * 0
        second = law[:, 0] * 0
        seconds = law[:, 0] * 0
        for weight in counts[1:]:
            second = second + 2 * (first * rates).sum(axis=1)
            if impulse is None:
                first = first @ self.step + law * rates
            else:
                second += 2 * (first @ jump_means) + law @ jump_squares
                first = first @ self.step + law * rates + law @ jumps
            law = law @ self.step
            firsts += weight * first
            seconds += weight * second
        mean = firsts.sum(axis=1)
        return Spread(firsts - mean[:, None] * ends, seconds - mean * mean, ROUNDINGS * ticks.unit * np.abs(seconds))

    def _joined(self, first: Span, second: Span) -> Span:
        """One span, and then another that has a row for every node."""
        ends = _stochastic(first.ends @ second.ends)
        later = first.ends @ second.means
        if first.spread is None or second.spread is None:
            return Span(ends, first.means + later, None)
        changes = second.means[None, :, SHIFTED] - later[:, SHIFTED, None]  # in the mean, on learning the middle node
        weighted = first.ends * changes
        before = first.spread.deviations
        deviations = (before + weighted) @ second.ends + first.ends @ second.spread.deviations
        variance = first.spread.variance + first.ends @ second.spread.variance
        variance += ((2 * before + weighted) * changes).sum(axis=1)

        # Each change is off by some roundings of the means that it was taken from.
        rounding = ROUNDINGS * self.ticks.unit
        sizes = np.abs(before) + np.abs(weighted)
        by_end = rounding * second.means[:, SHIFTED_SIZE]
        by_start = rounding * (first.means[:, SHIFTED_SIZE] + later[:, SHIFTED_SIZE])
        error = first.spread.error + first.ends @ (second.spread.error + by_end * by_end) + by_start * by_start
        error += sizes @ by_end + sizes.sum(axis=1) * by_start
        return Span(ends, first.means + later, Spread(deviations, variance, error))

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[Number]:
        """The mean at each time of a vector whose mean under the stationary `shares` is 0.

        Once the chain has nearly mixed, the shares are taken off each row. Squaring what is left keeps its digits.
        """
        plan = self._schedule(times)
        perturb = self.ticks.numbers.perturb
        mixed = False
        matrix = self._short(None, None, plan.shortest, plan, False).ends
        vectors = [vector] * len(times)
        for level, repeats in enumerate(_repeats(plan, times)):
            if level and matrix.any():
                matrix = matrix @ matrix if mixed else _stochastic(matrix @ matrix)
            matrix = perturb(matrix.ravel()).reshape(matrix.shape)
            if not mixed and 2 * np.abs(matrix - shares).sum(axis=1).max() < 1:
                matrix = matrix - shares
                mixed = True
            for k, count in enumerate(repeats):
                for _ in range(count):
                    moved = matrix @ perturb(vectors[k])
                    vectors[k] = moved - shares @ moved
        law = self.ticks.at(start)[None, :]
        laws = (self._short(law, None, time % plan.shortest, plan, False).ends[0] for time in times)
        return [law @ perturb(vector) for law, vector in zip(laws, vectors, strict=True)]


def _repeats(plan: Schedule, times: Sequence[Fraction]) -> Iterator[list[int]]:
    """For the span of each doubling, how often it goes into each time."""
    counts = [time // plan.shortest for time in times]
    for level in range(plan.doublings):
        yield [count >> level & 1 for count in counts]
    yield [count >> plan.doublings for count in counts]


def _stochastic(rows: Array) -> Array:
    """Without this, the rounding in a row's sum would double with the span."""
    rows /= rows.sum(axis=1)[:, None]
    return rows
