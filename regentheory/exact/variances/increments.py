"""Martingale increments over one step, split into what the move decides and what the holding time adds."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.passages.process import Process, RewardFactors

HOLDINGS = ("real", "mean")


class Increment(NamedTuple):
    """mean + rate·(H − EH), by edge. There is no rate where holding times are fixed at 1."""

    mean: Array
    rate: Array | None


class Moves:
    """Sums over the edges of a `Process`. Unless `real`, a run uses mean holding times instead of drawing them."""

    def __init__(self, process: Process, holding: str) -> None:
        self.process = process
        self.timed = process.graph.chain.kind != "dtmc"
        self.real = self.timed and holding == "real"
        self._counts = np.diff(process.graph.indptr)

    def on_edges(self, factor: Array) -> Array:
        """A value for each edge, from one for each edge or for the node that it leaves."""
        return factor if len(factor) == len(self.process.probabilities) else np.repeat(factor, self._counts)

    def change(self, before: Array, after: Array) -> Array:
        """after[j] − before[i] for each edge from i to j."""
        change = after[self.process.graph.indices]
        change -= np.repeat(before, self._counts)
        return change

    def increment(self, factors: RewardFactors, before: Array, after: Array) -> Increment:
        """The reward, plus the change in what is still to come."""
        mean = self.change(before, after)
        mean += self.on_edges(self.process.moment([factors], [1]))
        return Increment(mean, self.on_edges(factors.rate) if self.timed and factors.rate is not None else None)

    def product(self, first: Increment, second: Increment, real: bool | None = None) -> Array:
        """The expected product on each edge: as the run sees it, or else with `real` holding times or without."""
        product = first.mean * second.mean
        if (self.real if real is None else real) and first.rate is not None and second.rate is not None:
            product += first.rate * second.rate * self.time_variance
        return product

    def expected(self, values: Array) -> Array:
        """The mean over the edges that leave each node."""
        sums = np.add.reduceat(self.process.probabilities * values, self.process.graph.indptr[:-1])
        return self.process.arithmetic.perturb(sums)

    @cached_property
    def time_variance(self) -> Array:
        """Var H, by edge."""
        first = self.process.holding(1)
        second = self.process.holding(2)
        return self.on_edges(second - first * first)

    def higher_time_moments(self) -> tuple[Array, Array]:
        """E(H − EH)³ and Var (H − EH)², by edge."""
        first, second, third, fourth = map(self.process.holding, (1, 2, 3, 4))
        square = first * first
        cubed = self.on_edges(third - first * (3 * second - 2 * square))
        return cubed, self.on_edges(fourth - 4 * first * third + second * (8 * square - second) - 4 * square * square)


def per_visit(totals: Array, visits: Array) -> Array:
    """totals/visits, and 0 at a node too rare for floats to count, which adds nothing to any sum."""
    if visits.dtype == object:
        return totals / visits
    return np.divide(totals, visits, out=np.zeros(len(visits)), where=visits > 1e-300)
