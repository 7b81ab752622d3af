"""One step of a chain in a chosen arithmetic, and sums along a path until it is stopped.

Every exact result is written with the two classes here, so one formula serves floats, decimals, fractions and symbols.
They call `Arithmetic.perturb` on each rounded result, which is how a recheck measures the error.
"""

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
        """Return the reward with a constant subtracted from its rate."""
        assert self.rate is not None
        return RewardFactors(self.rate - rate, self.impulse)

    def magnitudes(self) -> "RewardFactors":
        """Return the reward in absolute value, which gives the scale of a sum that may cancel."""
        return RewardFactors(*(part if part is None else np.abs(part) for part in self))


class Process:
    """The jump chain and the holding times of a `Graph`, in the numbers of one arithmetic.

    `probabilities` has the probability of each edge, and `totals` the total weight that leaves each node, which in a
    CTMC is its rate of leaving. `time` is the reward that earns 1 per unit time.

    A *factor* is an array with a value for each node, or for each edge if the value depends on the next node. Its
    length tells which. If the two lengths are equal, each node has one edge, so the two meanings agree.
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
        """Return the total weight of each row, the probability of each edge, and the jump matrix P."""
        weights = self.arithmetic.numbers(self.graph.weights)
        totals = np.add.reduceat(weights, self.graph.indptr[:-1])
        probabilities = weights / np.repeat(totals, np.diff(self.graph.indptr))
        return totals, probabilities, self.arithmetic.matrix(self.graph.indptr, self.graph.indices, probabilities)

    def indicator(self, mask: Array) -> Array:
        """Convert a mask to ones and zeros in this arithmetic."""
        return np.where(mask, self.ones[:1], self.ones[:1] * 0)

    def reward_factors(self, reward: RewardArrays, zero_at: int | None = None) -> RewardFactors:
        """Convert a reward of the chain. Its rate at the node `zero_at` is subtracted first, before any rounding."""
        earned = self.graph.earned(reward.as_written)
        given_rate = earned.rate if zero_at is None else earned.rate - earned.rate[zero_at]
        numbers = self.arithmetic
        rate = numbers.perturb(numbers.numbers(given_rate))
        impulse = None if earned.impulse is None else numbers.perturb(numbers.numbers(earned.impulse))
        return RewardFactors(rate, impulse)

    def holding(self, order: int) -> Array:
        """Return the factor E[H**order], where H is the holding time."""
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
        """The multiplier of each node's holding time in a semi-Markov process, or None if there is none."""
        holding = self.graph.chain.holding
        if holding is None or holding.scale is None:
            return None
        return self.arithmetic.numbers(holding.scale[self.graph.state_of])

    def by_law(self, given: Sequence[Number]) -> Array:
        """Build a factor from one given number for each of the `laws`."""
        holding = self.graph.chain.holding
        assert holding is not None
        which = self.graph.on_edges(holding.which) if holding.per_move else holding.which[self.graph.state_of]
        return self.arithmetic.numbers(objects(given))[which]

    def on_edges(self, factor: Array) -> Array:
        """Return the factor with a value for each edge."""
        return factor if len(factor) == len(self.probabilities) else factor[self.graph.origins]

    def product(self, first: Array, second: Array) -> Array:
        """Multiply two factors."""
        if first is self.ones or second is self.ones:
            return second if first is self.ones else first
        return first * second if len(first) == len(second) else self.on_edges(first) * self.on_edges(second)

    def plus(self, first: Array | None, second: Array) -> Array:
        """Add two factors. The first may be None, which stands for 0."""
        if first is None:
            return second
        return first + second if len(first) == len(second) else self.on_edges(first) + self.on_edges(second)

    def moment(self, rewards: Sequence[RewardFactors], powers: Sequence[int]) -> Array:
        """Return the factor E[∏ reward**power] over one step."""
        # Each reward earns rate·H + impulse, so the product is a polynomial in H. These are its coefficients.
        by_order: dict[int, Array] = {0: self.ones}
        for factors, power in zip(rewards, powers, strict=True):
            for _ in range(power):
                by_order = self._times_reward(by_order, factors)
        total = None
        for order, coefficient in by_order.items():
            total = self.plus(total, self.product(coefficient, self.holding(order)))
        return self.ones * 0 if total is None else total

    def _times_reward(self, by_order: dict[int, Array], factors: RewardFactors) -> dict[int, Array]:
        """Multiply a polynomial in H by rate·H + impulse."""
        result: dict[int, Array] = {}
        for order, coefficient in by_order.items():
            if factors.rate is not None:
                result[order + 1] = self.plus(result.get(order + 1), self.product(coefficient, factors.rate))
            if factors.impulse is not None:
                result[order] = self.plus(result.get(order), self.product(coefficient, factors.impulse))
        return result

    def mean(self, factors: RewardFactors) -> Array:
        """Return the mean reward of one step from each node."""
        return self.forward(self.moment([factors], [1]))

    def step(self, vector: Array, left: bool = False) -> Array:
        """Return P·vector, or vector·P if `left`."""
        return self.arithmetic.perturb(self._matrix.times(vector, left))

    def forward(self, factor: Array, vector: Array | None = None) -> Array:
        """Return Σ_j P_ij factor_ij vector_j for each node i. By default the vector is all ones."""
        if len(factor) == self.size:
            return factor if vector is None else factor * self.step(vector)
        return self.arithmetic.perturb(self._weighted(factor).times(self.ones if vector is None else vector))

    def backward(self, vector: Array, factor: Array) -> Array:
        """Return Σ_i vector_i P_ij factor_ij for each node j."""
        if len(factor) == self.size:
            return self.step(vector * factor, left=True)
        return self.arithmetic.perturb(self._weighted(factor).times(vector, left=True))

    def _weighted(self, factor: Array) -> Matrix:
        """Return the matrix with the entries P_ij factor_ij."""
        weights = self.probabilities * self.arithmetic.perturb(factor)
        return self.arithmetic.matrix(self.graph.indptr, self.graph.indices, weights)

    def system(self, inside: Array, lost: Array | None = None, kept: Array | None = None) -> System:
        """Return the linear system I − P on the nodes that are `inside`.

        For discounting, each step may go on only with the probability `kept`, and end with the probability `lost`.
        These two factors add up to 1, but both are given so that neither is found by subtracting.
        """
        origins = self.graph.origins
        targets = self.graph.indices
        from_inside = inside[origins]
        to_inside = inside[targets]
        # Self-loops are left out, because a `System` builds its diagonal from the other entries of a row.
        within = from_inside & to_inside & (origins != targets)
        exits = np.flatnonzero(from_inside & ~to_inside)
        weights = self.probabilities if kept is None else self.probabilities * self.on_edges(kept)
        slack = row_sums(origins[exits], weights[exits], self.ones * 0)
        if lost is not None:
            slack = slack + self.forward(lost)

        row_lengths = np.add.reduceat(within, self.graph.indptr[:-1], dtype=np.int32)[inside]
        position = np.cumsum(inside, dtype=np.int32) - 1
        indptr = np.concatenate([[0], np.cumsum(row_lengths)]).astype(np.int32)
        return System(indptr, position[targets[within]], weights[within], slack[inside]).merged()


class Stopped:
    """Expected sums along a path until it enters one of the nodes in the mask `stops`.

    This is the fundamental matrix (I − P)⁻¹ of the other nodes. Vectors have an entry for every node, and the results
    are 0 at the stops.
    """

    def __init__(self, process: Process, stops: Array, solver: Solver | None = None) -> None:
        self.process = process
        self.stops = stops
        self._inside = ~stops
        # Only a solver that was passed in can have served the first run, so only its solves are repeats.
        self._recheck = solver is not None and process.arithmetic.recheck
        if solver is None and self._inside.any():
            solver = process.arithmetic.solver(process.system(self._inside))
        self.solver = solver

    @classmethod
    def once(cls, process: Process, stops: Array, name: str) -> "Stopped":
        """Stop a process, and keep the factorisation under this `name` so that a recheck can use it again."""
        return cls(process, stops, process.arithmetic.once(name, lambda: cls(process, stops).solver))

    def with_stops(self, stops: Array, name: str) -> "Stopped":
        """Return the process stopped at these nodes. If they are the same as before, nothing is factorised."""
        return self if (stops == self.stops).all() else Stopped.once(self.process, stops, name)

    def solve(self, vector: Array, left: bool = False) -> Array:
        """Return the expected sum of `vector` over the nodes that a path visits, from each starting node.

        If `left`, the vector counts entries into the nodes, and the result counts all the visits that they lead to.
        """
        result = self.process.ones * 0
        perturb = self.process.arithmetic.perturb
        if self.solver is not None:
            result[self._inside] = perturb(self.solver.solve(perturb(vector[self._inside]), left, self._recheck))
        return result

    def visits(self, starts: Array) -> Array:
        """Return the expected visits to each node on paths that leave the stops `starts`, which count once each."""
        return starts + self.solve(self.process.step(starts, left=True), left=True)

    def returns(self, nodes: Array) -> Array:
        """Return the expected visits to each of these nodes on a path that starts there, counting the start."""
        result = self.process.ones[nodes] * 0
        inside = self._inside[nodes]
        if self.solver is not None and inside.any():
            positions = (np.cumsum(self._inside) - 1)[nodes[inside]]
            result[inside] = self.process.arithmetic.perturb(self.solver.diagonal(positions, self._recheck))
        return result
