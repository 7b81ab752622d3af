"""Transient values by uniformisation, one tick at a time. The work grows in proportion to the time.

Let P be the matrix of one tick and N the number of ticks by time t. Then E v(X_t) = Σ_n P(N = n) Pⁿv. If one tick earns
v on average, the mean reward by time t is Σ_n P(N > n) Pⁿv.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.exact.finite_run.ticks import Bounded, CentredReward, Earnings, Moments, Ticks, most_ticks

# The Poisson law is cut off where its tail is 10**−RAREST times one rounding, so tiny probabilities keep their digits.
RAREST = 290


class Stepping:
    """The method of sparse products. No probability is subtracted, so a tick adds only a few roundings to the error."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.step = ticks.matrix(ticks.probabilities)

    def _counts(self, time: Fraction) -> Array:
        """Return P(N = n) for each number n of ticks that could matter by this time."""
        ticks = self.ticks
        most = int(time) if ticks.discrete else most_ticks(float(ticks.rate) * time, ticks.digits + RAREST)
        return ticks.counts(time, most)

    def _rounding(self, count: int) -> Number:
        """Bound the relative rounding error after this many ticks."""
        return self.ticks.roundoff * (4 * count + 64)

    def law(self, start: int, time: Fraction) -> Array:
        """Return the distribution of the node at this time, on a path from `start`."""
        law = self.ticks.at(start)
        total = law * 0
        for weight in self._counts(time):
            if weight:
                total += weight * law
            law = self.step.times(law, left=True)
        return total

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """Return the moments of the reward up to each time. The first node has the distribution `law`."""
        ticks = self.ticks
        earned, sizes = ticks.per_tick(earnings.rate, earnings.impulse)
        largest = sizes.max()
        # One pass, as far as the longest time, serves the means at all the times.
        longest = self._counts(max(times))
        means = self._expected(law, earned, longest)
        has_one_sign = (earned == sizes).all() or (earned == -sizes).all()
        scales = np.abs(means) if has_one_sign else self._expected(law, sizes, longest)
        computed = min(len(means), len(scales))

        def weighted_sum(weights: Array) -> Bounded:
            kept = min(computed, len(weights))
            value = weights[:kept] @ means[:kept]
            scale = weights[:kept] @ scales[:kept]
            truncation = weights[kept:].sum() * largest + ticks.underflow(kept, largest)
            if not ticks.discrete and not ticks.in_floats:
                truncation += ticks.roundoff * largest / 10**RAREST  # Decimals can see the Poisson tail that was cut.
            return Bounded(value, self._rounding(kept) * scale + truncation, scale or largest)

        results = []
        for time in times:
            counts = self._counts(time)
            mean = weighted_sum(_tails(counts))
            rate = weighted_sum(counts * ticks.rate)
            spread = self._variance(law, earnings, time, mean.value, counts[: computed + 2]) if variance else None
            results.append(Moments(mean, rate, spread))
        return results

    def _expected(self, law: Array, vector: Array, counts: Array) -> Array:
        """Return the mean of `vector` after 0, 1, ... ticks, until the later ones add less than a rounding."""
        nodes = np.flatnonzero(law)
        shares = law[nodes]
        remainder_bounds = _tails(counts) * np.abs(vector).max()
        means = []
        total = self.ticks.zero
        for weight, remainder_bound in zip(counts, remainder_bounds, strict=True):
            means.append(shares @ vector[nodes])
            total += weight * abs(means[-1])
            if remainder_bound * len(counts) <= self.ticks.roundoff * total:
                break
            vector = self.step.times(vector)
        return np.array(means)

    def _variance(self, law: Array, earnings: Earnings, time: Fraction, mean: Number, counts: Array) -> Bounded:
        """Return the variance of the reward up to this time, given its `mean` and the probabilities P(N = n)."""
        ticks = self.ticks
        length = ticks.numbers.number(time)
        shifted_mean = mean - earnings.shift * length
        if earnings.is_mostly_shift:
            shifted = earnings._replace(rate=earnings.shifted)
            shifted_mean = self.moments(law, shifted, [time], variance=False)[0].mean.value
        centred = CentredReward(ticks, earnings, shifted_mean / length)

        # After n passes, `first` and `second` hold what n ticks from each node contribute to the two moments of the
        # centred reward. `size` is `second` with every term made positive.
        first = law * 0
        second = law * 0
        size = law * 0
        nodes = np.flatnonzero(law)
        shares = law[nodes]
        sums = np.full(3, ticks.zero)
        for weight in counts:
            if weight:
                sums += weight * np.array([shares @ vector[nodes] for vector in (first, second, size)])
            second = self.step.times(second) + centred.square(first)
            size = self.step.times(size) + centred.square_size(first)
            first = self.step.times(first) + centred.earned
        first_moment, second_moment, scale = sums

        largest = (len(counts) * centred.largest) ** 2
        omitted_probability = self._counts(time)[len(counts) :].sum()
        truncation = omitted_probability * 4 * largest + ticks.underflow(len(counts), largest)
        error = self._rounding(len(counts)) * scale + truncation
        return Bounded(second_moment - first_moment * first_moment, error, scale or largest)

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[Number]:
        """Return E vector(X_t) at each time, from `start`. The vector has mean 0 under the stationary `shares`."""
        perturb = self.ticks.numbers.perturb
        means = []
        for _ in self._counts(max(times)):
            means.append(vector[start])
            vector = self.step.times(perturb(vector))
            vector = vector - shares @ vector  # Rounding leaves a constant part, which would never decay.
        return [counts @ np.array(means[: len(counts)]) for counts in map(self._counts, times)]


def _tails(counts: Array) -> Array:
    """Return P(N > n) from P(N = n). The sums begin at the far end, so that nothing is subtracted from 1."""
    from_far_end = np.cumsum(counts[:0:-1])
    return np.append(from_far_end[::-1], counts[0] * 0)
