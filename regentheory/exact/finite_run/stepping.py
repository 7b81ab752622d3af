"""Transient values tick by tick, from sparse products. The work grows with the time."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from regentheory.chains.numbers import Array, Number
from regentheory.exact.finite_run.ticks import Bounded, Centred, Earnings, Moments, Ticks, most_ticks

RAREST = 290  # the tail of the Poisson law is kept down to 10**−RAREST roundings


class Stepping:
    """Uniformisation. No probability is subtracted, so each tick adds a few roundings to the relative error."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.step = ticks.matrix(ticks.probabilities)

    def _counts(self, time: Fraction) -> Array:
        ticks = self.ticks
        most = int(time) if ticks.discrete else most_ticks(float(ticks.rate) * time, ticks.digits + RAREST)
        return ticks.counts(time, most)

    def _rounding(self, count: int) -> Number:
        return self.ticks.unit * (4 * count + 64)

    def law(self, start: int, time: Fraction) -> Array:
        """The law of the node at this time."""
        law = self.ticks.at(start)
        total = law * 0
        for weight in self._counts(time):
            if weight:
                total += weight * law
            law = self.step.times(law, left=True)
        return total

    def moments(self, law: Array, earnings: Earnings, times: Sequence[Fraction], variance: bool) -> list[Moments]:
        """The reward up to each time, from a start with this law."""
        ticks = self.ticks
        results = []
        earned, sizes = ticks.per_tick(earnings.rate, earnings.impulse)
        longest = self._counts(max(times))
        largest = sizes.max()
        means = self._expected(law, earned, longest)
        one_sign = (earned == sizes).all() or (earned == -sizes).all()
        scales = np.abs(means) if one_sign else self._expected(law, sizes, longest)
        count = min(len(means), len(scales))

        def weighted(weights: Array) -> Bounded:
            kept = min(count, len(weights))
            scale = weights[:kept] @ scales[:kept]
            lost = weights[kept:].sum() * largest + ticks.underflow(kept, largest)
            if not ticks.discrete and not ticks.in_floats:
                lost += ticks.unit * largest / 10**RAREST
            return Bounded(weights[:kept] @ means[:kept], self._rounding(kept) * scale + lost, scale or largest)

        for time in times:
            counts = self._counts(time)
            mean = weighted(_tails(counts))
            rate = weighted(counts * ticks.rate)
            spread = self._variance(law, earnings, time, mean.value, counts[: count + 2]) if variance else None
            results.append(Moments(mean, rate, spread))
        return results

    def _expected(self, law: Array, vector: Array, counts: Array) -> Array:
        """The mean of `vector` after 0, 1, ... ticks, for as long as later ones could matter."""
        nodes = np.flatnonzero(law)
        means = []
        total = self.ticks.zero
        shares = law[nodes]
        rest = _tails(counts) * np.abs(vector).max()
        for weight, beyond in zip(counts, rest, strict=True):
            means.append(shares @ vector[nodes])
            total += weight * abs(means[-1])
            if beyond * len(counts) <= self.ticks.unit * total:
                break
            vector = self.step.times(vector)
        return np.array(means)

    def _variance(self, law: Array, earnings: Earnings, time: Fraction, mean: Number, counts: Array) -> Bounded:
        ticks = self.ticks
        step = self.step
        length = self.ticks.numbers.number(time)
        total = mean - earnings.shift * length
        if earnings.is_mostly_shift:
            total = self.moments(law, earnings._replace(rate=earnings.shifted), [time], False)[0].mean.value
        centred = Centred(ticks, earnings, total / length)
        first = law * 0
        second = law * 0
        size = law * 0
        nodes = np.flatnonzero(law)
        shares = law[nodes]
        sums = np.full(3, ticks.zero)
        for weight in counts:
            if weight:
                sums += weight * np.array([shares @ vector[nodes] for vector in (first, second, size)])
            second = step.times(second) + centred.square(first)
            size = step.times(size) + centred.square_size(first)
            first = step.times(first) + centred.earned
        offset, square, scale = sums
        largest = (len(counts) * centred.largest) ** 2
        lost = self._counts(time)[len(counts) :].sum() * 4 * largest + ticks.underflow(len(counts), largest)
        return Bounded(square - offset * offset, self._rounding(len(counts)) * scale + lost, scale or largest)

    def decayed(self, start: int, vector: Array, shares: Array, times: Sequence[Fraction]) -> list[Number]:
        """The mean at each time of a vector whose mean under the stationary `shares` is 0."""
        perturb = self.ticks.numbers.perturb
        means = []
        for _ in self._counts(max(times)):
            means.append(vector[start])
            vector = self.step.times(perturb(vector))
            vector = vector - shares @ vector  # what rounding leaves of the constant would never decay
        return [counts @ np.array(means[: len(counts)]) for counts in map(self._counts, times)]


def _tails(counts: Array) -> Array:
    """The probabilities of more than 0, 1, ... ticks."""
    return np.append(np.cumsum(counts[:0:-1])[::-1], counts[0] * 0)
