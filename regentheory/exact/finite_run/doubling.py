"""Transient values by scaling and squaring. The work grows with the logarithm of the time.

A short span of time is computed from its series in the number of ticks. Joining a span to itself doubles it, and any
time is put together from the spans that match its binary digits.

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

# The columns of `Span.means`: the reward, the shifted reward, and each of them with every term made positive.
EARNED, SIZE, SHIFTED, SHIFTED_SIZE = range(4)
# The number of roundings that the error bound allows for one sum of products.
ROUNDINGS = 32
# On a larger graph the matrix of one tick is kept sparse, if it has few enough edges.
MOST_DENSE_NODES = 150
# A product of two matrices costs about as much as one product of a row and a matrix for every 16 nodes.
NODES_PER_REPEAT = 16
# A probability can fall by about this many factors of e before it leaves the range of floats.
LONGEST_DECAY = 700


class SpanVariance(NamedTuple):
    """What is needed to join the variances of two spans. Each array has a row for each start.

    `deviations[i, j]` is E[A − EA; the span ends in node j], and `error` bounds the error in the `variance` of A.
    """

    deviations: Array
    variance: Array
    error: Array


class Span(NamedTuple):
    """A stretch of time in which the reward A is earned. Each array has a row for each start.

    `ends[i, j]` is the probability of ending in node j, and the columns of `means` are named above. `dispersion` is
    None if the variance is not wanted.
    """

    ends: Array
    means: Array
    dispersion: SpanVariance | None


class Schedule(NamedTuple):
    """The length of the shortest span, and how often it is doubled. The longest span is then repeated as needed."""

    shortest: Fraction
    doublings: int


def schedule(size: int, rate: Fraction | None, times: Sequence[Fraction]) -> Schedule:
    """Plan the spans for a graph of `size` nodes. `rate` is the rate of ticks, or None for a DTMC."""
    positive = [time for time in times if time] or [Fraction(1)]
    # A CTMC's shortest span holds about one tick, even on a rare path that hurries through every node.
    shortest = Fraction(1) if rate is None else min(1 / rate, min(positive) / size)
    # The last few doublings cost more than repeating the span on one row for each time.
    repeats = max(1, size // (NODES_PER_REPEAT * len(times)))
    spans_per_repeat = max(positive) // (shortest * repeats)
    return Schedule(shortest, max(0, spans_per_repeat.bit_length() - 1))


def series_length(digits: int, doublings: int) -> int:
    """Return how many ticks to allow in the shortest span, so that all the spans together lose under one rounding.

    More than n ticks are taken to have a probability of at most 2ⁿ/(n + 1)!, and each doubling doubles the loss.
    """
    count = 1
    sought = digits * math.log(10) + (doublings + 12) * math.log(2)
    while math.lgamma(count + 2) - count * math.log(2) < sought:
        count += 1
    return count


class Doubling:
    """The method of dense matrices, with the moments of the reward carried through each squaring."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.step = self._matrix(ticks.probabilities)

    def _matrix(self, values: Array) -> Array:
        """Return the matrix that has these values on the edges. It is sparse only if that makes products quicker."""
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
        """Return the distribution of the node at this time, on a path from `start`."""
        return self._spans(self.ticks.at(start), None, [time], variance=False)[0].ends[0]

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """Return the moments of the reward up to each time. The first node has the distribution `law`."""
        ticks = self.ticks
        earned_per_tick, sizes_per_tick = ticks.per_tick(earnings.rate, earnings.impulse)
        earned = earned_per_tick * ticks.rate
        sizes = sizes_per_tick * ticks.rate
        largest = sizes.max()
        results = []
        for time, span in zip(times, self._spans(law, earnings, times, variance), strict=True):
            length = ticks.numbers.number(time)
            count = ticks.rate * length
            # A probability is a product along a path. It gains a rounding for each node on the path, and for each
            # factor of e by which it decays. Decimals do not underflow, so there the decay lasts the whole time.
            decay = LONGEST_DECAY if ticks.in_floats else count + LONGEST_DECAY
            rounding = 8 * ticks.roundoff * (ticks.size + decay)
            underflow = ticks.underflow(count, largest)

            size = span.means[0, SIZE]
            mean = Bounded(span.means[0, EARNED], rounding * size + underflow * length, size or largest * length)
            rate_size = span.ends[0] @ sizes
            rate = Bounded(span.ends[0] @ earned, rounding * rate_size + underflow, rate_size or largest)
            if span.dispersion is None:
                results.append(Moments(mean, rate, None))
                continue
            value = span.dispersion.variance[0]
            error = span.dispersion.error[0] + underflow * largest * length * length
            # The variance counts as cancelling only if its error is small beside what independent ticks could give.
            scale = min(error / (ROUNDINGS * ticks.roundoff), largest * largest * length / ticks.rate)
            results.append(Moments(mean, rate, Bounded(value, error + rounding * abs(value), scale)))
        return results

    def _spans(self, law: Array, earnings: Earnings | None, times: Sequence[Fraction], variance: bool) -> list[Span]:
        """Return a span for each time. Each has one row, which starts from `law`."""
        plan = self._schedule(times)
        # Each span begins with the remainder that is left when its time is divided by the shortest span.
        spans = [self._short(law[None, :], earnings, time % plan.shortest, plan, variance) for time in times]
        doubled = self._short(None, earnings, plan.shortest, plan, variance)
        for level, repeats in enumerate(_repeats(plan, times)):
            if level > 0:
                doubled = self._joined(doubled, doubled)
            for k, count in enumerate(repeats):
                for _ in range(count):
                    spans[k] = self._joined(spans[k], doubled)
        return spans

    def _short(
        self, laws: Array | None, earnings: Earnings | None, time: Fraction, plan: Schedule, variance: bool
    ) -> Span:
        """Sum the series for a span of few ticks. Its rows start from these `laws` or, if None, from each node."""
        ticks = self.ticks
        counts = ticks.counts(time, 1 if ticks.discrete else series_length(ticks.digits, plan.doublings))
        if laws is None:
            laws = ticks.indicator(np.eye(ticks.size, dtype=bool))
        columns = np.full((ticks.size, 0), ticks.zero)
        if earnings is not None:
            reward_columns = ticks.per_tick(earnings.rate, earnings.impulse)
            shifted_columns = ticks.per_tick(earnings.shifted, earnings.impulse)
            columns = np.column_stack([*reward_columns, *shifted_columns])

        # After n passes, `law` is the distribution after n ticks, and `earned` is the mean reward of those ticks.
        ends = laws * counts[0]
        means = laws @ columns * 0
        earned = laws @ columns * 0
        law = laws
        for weight in counts[1:]:
            earned = earned + law @ columns
            law = law @ self.step
            ends += weight * law
            means += weight * earned
        dispersion = None
        if variance and earnings is not None:
            dispersion = self._short_variance(laws, earnings, counts, ends)
        return Span(ends, means, dispersion)

    def _short_variance(self, law: Array, earnings: Earnings, counts: Array, ends: Array) -> SpanVariance:
        """Sum the series for the variance of a short span, whose ticks have the probabilities `counts`.

        Each row's rate of reward is measured from the rate at its start. So a node that is seldom left earns almost
        nothing, and little cancels in EA² − (EA)².
        """
        ticks = self.ticks
        impulse = earnings.impulse
        starting_rates = law @ earnings.shifted
        rates = (earnings.shifted[None, :] - starting_rates[:, None]) / ticks.rate
        if impulse is not None:
            terms = ticks.probabilities * impulse
            impulse_matrix = self._matrix(terms)
            impulse_mean = ticks.row_sums(terms)
            impulse_square = ticks.row_sums(terms * impulse)

        # After n passes, `first` and `second` hold what n ticks contribute to E[A; end in j] and to EA².
        first = law * 0
        second = law[:, 0] * 0
        mean_by_end = law * 0
        mean_square = law[:, 0] * 0
        for weight in counts[1:]:
            second = second + 2 * (first * rates).sum(axis=1)
            if impulse is None:
                first = first @ self.step + law * rates
            else:
                second += 2 * (first @ impulse_mean) + law @ impulse_square
                first = first @ self.step + law * rates + law @ impulse_matrix
            law = law @ self.step
            mean_by_end += weight * first
            mean_square += weight * second
        mean = mean_by_end.sum(axis=1)
        deviations = mean_by_end - mean[:, None] * ends
        return SpanVariance(deviations, mean_square - mean * mean, ROUNDINGS * ticks.roundoff * np.abs(mean_square))

    def _joined(self, first: Span, second: Span) -> Span:
        """Return the span that consists of `first` and then `second`, which must have a row for every node.

        Let the two earn A and B, and let Δ be the change in the mean of B on learning the node between them. By the
        law of total variance, Var(A + B) = Var A + E Var(B | that node) + E[(2(A − EA) + Δ)Δ].
        """
        ends = _stochastic(first.ends @ second.ends)
        later = first.ends @ second.means
        if first.dispersion is None or second.dispersion is None:
            return Span(ends, first.means + later, None)
        changes = second.means[None, :, SHIFTED] - later[:, SHIFTED, None]  # Δ, by start and by middle node.
        weighted = first.ends * changes
        before = first.dispersion.deviations
        deviations = (before + weighted) @ second.ends + first.ends @ second.dispersion.deviations
        variance = first.dispersion.variance + first.ends @ second.dispersion.variance
        variance += ((2 * before + weighted) * changes).sum(axis=1)

        # Each Δ is a difference of two means, so its error is some roundings of their sizes.
        rounding = ROUNDINGS * self.ticks.roundoff
        sizes = np.abs(before) + np.abs(weighted)
        by_middle = rounding * second.means[:, SHIFTED_SIZE]
        by_start = rounding * (first.means[:, SHIFTED_SIZE] + later[:, SHIFTED_SIZE])
        second_error = first.ends @ (second.dispersion.error + by_middle * by_middle)
        error = first.dispersion.error + second_error + by_start * by_start
        error += sizes @ by_middle + sizes.sum(axis=1) * by_start
        return Span(ends, first.means + later, SpanVariance(deviations, variance, error))

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[Number]:
        """Return E vector(X_t) at each time, from `start`. The vector has mean 0 under the stationary `shares`.

        Once the chain has nearly mixed, the shares are subtracted from each row of the matrix. Squaring the small
        remainder then keeps the digits of a mean that has decayed far below one rounding.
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
        means = []
        at_start = self.ticks.at(start)[None, :]
        for time, moved in zip(times, vectors, strict=True):
            law = self._short(at_start, None, time % plan.shortest, plan, False).ends[0]
            means.append(law @ perturb(moved))
        return means


def _repeats(plan: Schedule, times: Sequence[Fraction]) -> Iterator[list[int]]:
    """Yield, for each span from the shortest to the longest, how often it is used in each of the times."""
    counts = [time // plan.shortest for time in times]
    for level in range(plan.doublings):
        yield [(count >> level) & 1 for count in counts]
    yield [count >> plan.doublings for count in counts]


def _stochastic(rows: Array) -> Array:
    """Rescale each row to sum to 1. Otherwise the rounding error in a row's sum would double with the span."""
    rows /= rows.sum(axis=1)[:, None]
    return rows
