"""Martingale increments over one step of a chain.

The expected total reward, given the path so far, is a martingale. Its increment over a step is the step's reward plus
the change in the reward that is still expected. Increments are uncorrelated, so a variance is a sum of their squares
and needs no subtraction. Each increment has a part that the move decides, and a part that the holding time adds.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.passages.process import Process, RewardFactors

# The values of `holding=`: a run draws real holding times, or replaces them by their means.
HOLDINGS = ("real", "mean")


class Increment(NamedTuple):
    """The random variable mean + rate·(H − EH) on each edge, where H is the holding time.

    `rate` is None if the increment does not depend on H, as in a DTMC.
    """

    mean: Array
    rate: Array | None


class EdgeMoments:
    """Means and products of increments on the edges of a `Process`.

    `timed` says whether the holding times are random, and `real` whether the run draws them.
    """

    def __init__(self, process: Process, holding: str) -> None:
        self.process = process
        self.timed = process.graph.chain.kind != "dtmc"
        self.real = self.timed and holding == "real"
        self._counts = np.diff(process.graph.indptr)

    def on_edges(self, factor: Array) -> Array:
        """Return a factor with a value for each edge. A node's value is repeated on each edge that leaves it."""
        return factor if len(factor) == len(self.process.probabilities) else np.repeat(factor, self._counts)

    def change(self, before: Array, after: Array) -> Array:
        """Return after[j] − before[i] for each edge from i to j."""
        change = after[self.process.graph.indices]
        change -= np.repeat(before, self._counts)
        return change

    def increment(self, factors: RewardFactors, before: Array, after: Array) -> Increment:
        """Return a reward's increment, given the reward that is still expected `before` and `after` a step."""
        mean = self.change(before, after)
        mean += self.on_edges(self.process.moment([factors], [1]))
        if not self.timed or factors.rate is None:
            return Increment(mean, None)
        return Increment(mean, self.on_edges(factors.rate))

    def product(self, first: Increment, second: Increment, real: bool | None = None) -> Array:
        """Return the expected product of two increments on each edge.

        The variance of the holding time counts if `real`, which by default is whether the run draws holding times.
        """
        if real is None:
            real = self.real
        product = first.mean * second.mean
        if real and first.rate is not None and second.rate is not None:
            product += first.rate * second.rate * self.time_variance
        return product

    def expected(self, values: Array) -> Array:
        """Return, for each node, the mean of these values over the edges that leave it."""
        sums = np.add.reduceat(self.process.probabilities * values, self.process.graph.indptr[:-1])
        return self.process.arithmetic.perturb(sums)

    @cached_property
    def time_variance(self) -> Array:
        """The variance of the holding time on each edge."""
        first = self.process.holding(1)
        second = self.process.holding(2)
        return self.on_edges(second - first * first)

    def higher_time_moments(self) -> tuple[Array, Array]:
        """Return E(H − EH)³ and the variance of (H − EH)² on each edge."""
        first, second, third, fourth = map(self.process.holding, (1, 2, 3, 4))
        mean_squared = first * first
        third_central = third - first * (3 * second - 2 * mean_squared)
        variance_of_square = (
            fourth - 4 * first * third + second * (8 * mean_squared - second) - 4 * mean_squared * mean_squared
        )
        return self.on_edges(third_central), self.on_edges(variance_of_square)


def per_visit(totals: Array, visits: Array) -> Array:
    """Return totals/visits. A node that is too rare for floats gets 0, which is safe since it adds to no sum."""
    if visits.dtype == object:
        return totals / visits
    return np.divide(totals, visits, out=np.zeros(len(visits)), where=visits > 1e-300)
