"""One step of a chain in a chosen arithmetic: its probabilities, and the moments of what it earns."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.holding import Law
from regentheory.chains.numbers import Array, Number, objects
from regentheory.numerics.arithmetic.base import Arithmetic, Matrix, row_sums
from regentheory.numerics.solvers.system import Solver, System


class RewardFactors(NamedTuple):
    """`RewardArrays` in the numbers of an arithmetic: a rate reward by node, and an impulse reward by edge.

    A step earns rate·H + impulse, H being its holding time.
    """

    rate: Array | None
    impulse: Array | None = None

    def less(self, rate: Number) -> "RewardFactors":
        """The reward with a constant rate taken off."""
        assert self.rate is not None
        return RewardFactors(self.rate - rate, self.impulse)

    def magnitudes(self) -> "RewardFactors":
        """The absolute values, which give the size of a sum that may cancel."""
        return RewardFactors(*(part if part is None else np.abs(part) for part in self))


class Process:
    """A `Graph` in numbers.

    A *factor* has a value for each node, or for each edge where it depends on the next node.
    Its length tells which: if the two counts are equal, so are the two meanings.
    """

    def __init__(self, graph: Graph, arithmetic: Arithmetic) -> None:
        self.graph = graph
        self.arithmetic = arithmetic
        self.size = len(graph)
        self.totals, self.probabilities, self._matrix = arithmetic.once(graph, self._normalised)
        self.ones = arithmetic.full(self.size, 1)
        self.time = RewardFactors(self.ones)
        self._holding: dict[int, Array] = {}

    def _normalised(self) -> tuple[Array, Array, Matrix]:
        weights = self.arithmetic.numbers(self.graph.weights)
        totals = np.add.reduceat(weights, self.graph.indptr[:-1])
        probabilities = weights / np.repeat(totals, np.diff(self.graph.indptr))
        return totals, probabilities, self.arithmetic.matrix(self.graph.indptr, self.graph.indices, probabilities)

    def indicator(self, mask: Array) -> Array:
        """A mask as numbers."""
        return np.where(mask, self.ones[:1], self.ones[:1] * 0)

    def reward_factors(self, reward: RewardArrays, zero_at: int | None = None) -> RewardFactors:
        """A reward on this graph. Its rate at `zero_at` is taken off first, before any rounding."""
        earned = self.graph.earned(reward.as_written)
        rate = earned.rate if zero_at is None else earned.rate - earned.rate[zero_at]
        numbers = self.arithmetic
        parts = (rate, earned.impulse)
        return RewardFactors(*(part if part is None else numbers.perturb(numbers.numbers(part)) for part in parts))

    def holding(self, order: int) -> Array:
        """E[H**order], as a factor."""
        if order == 0 or self.graph.chain.kind == "dtmc":
            return self.ones
        if order not in self._holding:
            if self.graph.chain.kind == "ctmc":
                moment = math.factorial(order) / self.totals**order
            else:
                moment = self.by_law([law.moment(order) for law in self.laws])
                moment = moment if self.scale is None else self.product(moment, self.scale**order)
            self._holding[order] = self.arithmetic.perturb(moment)
        return self._holding[order]

    @property
    def laws(self) -> tuple[Law, ...]:
        """The distinct holding laws of a semi-Markov process."""
        assert self.graph.chain.holding is not None
        return self.graph.chain.holding.laws

    @cached_property
    def scale(self) -> Array | None:
        """What multiplies each node's holding time in a semi-Markov process, if anything."""
        holding = self.graph.chain.holding
        if holding is None or holding.scale is None:
            return None
        return self.arithmetic.numbers(holding.scale[self.graph.state_of])

    def by_law(self, given: Sequence[Number]) -> Array:
        """A factor from one given number for each of `laws`."""
        holding = self.graph.chain.holding
        assert holding is not None
        which = self.graph.on_edges(holding.which) if holding.per_move else holding.which[self.graph.state_of]
        return self.arithmetic.numbers(objects(given))[which]

    def on_edges(self, factor: Array) -> Array:
        """A factor with a value for each edge."""
        return factor if len(factor) == len(self.probabilities) else factor[self.graph.origins]

    def product(self, first: Array, second: Array) -> Array:
        """The product of two factors."""
        if first is self.ones or second is self.ones:
            return second if first is self.ones else first
        return first * second if len(first) == len(second) else self.on_edges(first) * self.on_edges(second)

    def plus(self, first: Array | None, second: Array) -> Array:
        """The sum of two factors, the first of which may be absent."""
        if first is None:
            return second
        return first + second if len(first) == len(second) else self.on_edges(first) + self.on_edges(second)

    def moment(self, rewards: Sequence[RewardFactors], powers: Sequence[int]) -> Array:
        """E[∏ reward**power] over one step, as a factor."""
        by_order: dict[int, Array] = {0: self.ones}  # the coefficients of a polynomial in H
        for factors, power in zip(rewards, powers, strict=True):
            for _ in range(power):
                raised: dict[int, Array] = {}
                for order, coefficient in by_order.items():
                    for target, part in ((order + 1, factors.rate), (order, factors.impulse)):
                        if part is not None:
                            raised[target] = self.plus(raised.get(target), self.product(coefficient, part))
                by_order = raised
        total = None
        for order, coefficient in by_order.items():
            total = self.plus(total, self.product(coefficient, self.holding(order)))
        return self.ones * 0 if total is None else total

    def mean(self, factors: RewardFactors) -> Array:
        """What a step from each node earns on average."""
        return self.forward(self.moment([factors], [1]))

    def step(self, vector: Array, left: bool = False) -> Array:
        """P·vector, or vector·P if `left`."""
        return self.arithmetic.perturb(self._matrix.times(vector, left))

    def forward(self, factor: Array, vector: Array | None = None) -> Array:
        """Σ_j P_ij factor_ij vector_j for each i; the vector defaults to ones."""
        if len(factor) == self.size:
            return factor if vector is None else factor * self.step(vector)
        return self.arithmetic.perturb(self._weighted(factor).times(self.ones if vector is None else vector))

    def backward(self, vector: Array, factor: Array) -> Array:
        """Σ_i vector_i P_ij factor_ij for each j."""
        if len(factor) == self.size:
            return self.step(vector * factor, left=True)
        return self.arithmetic.perturb(self._weighted(factor).times(vector, left=True))

    def _weighted(self, factor: Array) -> Matrix:
        weights = self.probabilities * self.arithmetic.perturb(factor)
        return self.arithmetic.matrix(self.graph.indptr, self.graph.indices, weights)

    def system(self, inside: Array, lost: Array | None = None, kept: Array | None = None) -> System:
        """The system of the chain while it stays `inside`.

        Each edge may also keep only the share `kept` of what crosses it, and lose the share `lost`.
        """
        origins = self.graph.origins
        targets = self.graph.indices
        leaving = inside[origins]
        entering = inside[targets]
        within = leaving & entering & (origins != targets)
        out = np.flatnonzero(leaving & ~entering)
        weights = self.probabilities if kept is None else self.probabilities * self.on_edges(kept)
        slack = row_sums(origins[out], weights[out], self.ones * 0)
        if lost is not None:
            slack = slack + self.forward(lost)
        counts = np.add.reduceat(within, self.graph.indptr[:-1], dtype=np.int32)[inside]
        position = np.cumsum(inside, dtype=np.int32) - 1
        indptr = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        return System(indptr, position[targets[within]], weights[within], slack[inside]).merged()


class Stopped:
    """Sums along a path until it enters one of the `stops`. Vectors span all nodes, and are 0 at stops."""

    def __init__(self, process: Process, stops: Array, solver: Solver | None = None) -> None:
        self.process = process
        self.stops = stops
        self._inside = ~stops
        self._recheck = solver is not None and process.arithmetic.recheck
        if solver is None and self._inside.any():
            solver = process.arithmetic.solver(process.system(self._inside))
        self.solver = solver

    @classmethod
    def once(cls, process: Process, stops: Array, name: str) -> "Stopped":
        """The same, factorised once for a computation and its recheck."""
        return cls(process, stops, process.arithmetic.once(name, lambda: cls(process, stops).solver))

    def with_stops(self, stops: Array, name: str) -> "Stopped":
        """The same process stopped at these nodes, with no new factorisation if they are the same."""
        return self if (stops == self.stops).all() else Stopped.once(self.process, stops, name)

    def solve(self, vector: Array, left: bool = False) -> Array:
        """The expected sum of `vector` from each node; or, if `left`, the visits that follow these entries."""
        result = self.process.ones * 0
        perturb = self.process.arithmetic.perturb
        if self.solver is not None:
            result[self._inside] = perturb(self.solver.solve(perturb(vector[self._inside]), left, self._recheck))
        return result

    def visits(self, starts: Array) -> Array:
        """The expected visits to each node before a stop is entered, counting the `starts` themselves."""
        return starts + self.solve(self.process.step(starts, left=True), left=True)

    def returns(self, nodes: Array) -> Array:
        """The expected visits to each of these nodes, starting there."""
        result = self.process.ones[nodes] * 0
        inside = self._inside[nodes]
        if self.solver is not None and inside.any():
            positions = (np.cumsum(self._inside) - 1)[nodes[inside]]
            result[inside] = self.process.arithmetic.perturb(self.solver.diagonal(positions, self._recheck))
        return result
