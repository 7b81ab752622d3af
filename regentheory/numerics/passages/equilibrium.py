"""The long run of a chain, worked out from cycles at one node, the *reference state*.

A rounded arithmetic takes a reference state that is visited often. At a rare one, the rounding in r would
be multiplied by the length of a cycle.
"""

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.numbers import Array, Number, floats
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.numerics.solvers.choice import likely_node
from regentheory.numerics.solvers.system import Solver, Unsolved

MOST_VISITS_PER_CYCLE = 30
MOST_REFERENCES_TRIED = 4
LONG_RUN = 1e280  # moves


class Equilibrium:
    """`frequency` is the number of visits to each node per unit time."""

    def __init__(self, process: Process, exact_reference: int = 0) -> None:
        """An exact arithmetic can use any node as the reference state, and takes `exact_reference`."""
        self.process = process
        self.arithmetic = process.arithmetic
        key = (process.graph, "reference")
        self.reference, solver, visits = self.arithmetic.once(key, lambda: self._search(exact_reference))
        self.stopped = Stopped(process, np.arange(process.size) == self.reference, solver)
        if self.arithmetic.recheck:
            visits = self.stopped.visits(process.indicator(self.stopped.stops))
        self.durations = process.mean(process.time)
        self.frequency = visits / self.arithmetic.dot(visits, self.durations)

    def _search(self, reference: int) -> tuple[int, Solver | None, Array]:
        graph = self.process.graph
        if not self.arithmetic.exact:
            reference = likely_node(graph.indptr, graph.indices, floats(graph.weights))
        for _ in range(MOST_REFERENCES_TRIED):
            stopped = Stopped(self.process, np.arange(self.process.size) == reference)
            visits = stopped.visits(self.process.indicator(stopped.stops))
            if self.arithmetic.exact:
                return reference, stopped.solver, visits
            if visits.dtype != object and not np.isfinite(visits).all():
                reference = self._most_visited()
            elif visits.max() > MOST_VISITS_PER_CYCLE:
                reference = int(np.argmax(visits))
            else:
                return reference, stopped.solver, visits
            del stopped  # before the next is factorised
        raise Unsolved("found no state that is visited often")

    def _most_visited(self) -> int:
        """The node visited most on a very long run. Unlike the visits in a rare cycle, these cannot overflow."""
        ones = self.process.ones
        leaking = self.process.system(ones > 0, lost=ones / LONG_RUN)
        return int(np.argmax(self.arithmetic.solver(leaking).solve(ones, left=True)))

    def rate_of(self, per_visit: Array) -> Number:
        """The long-run total per unit time."""
        return self.arithmetic.dot(self.frequency, per_visit)

    def signed_rate_of(self, per_visit: Array) -> Signed:
        """The same, for values that may cancel."""
        return Signed(self.rate_of(per_visit), None if self.arithmetic.exact else self.rate_of(np.abs(per_visit)))

    def mean(self, reward: RewardArrays) -> Signed:
        """The long-run mean reward r."""
        return self.signed_rate_of(self.process.mean(self.process.reward_factors(reward)))

    def centred(self, reward: RewardArrays) -> RewardFactors:
        """The reward less r per unit time."""
        factors = self.process.reward_factors(reward, zero_at=self.reference)
        return factors.less(self.rate_of(self.process.mean(factors)))

    def cycles(self, reward: RewardArrays) -> Passages:
        """The moments of (Z, τ) on the way to the reference state."""
        return Passages(self.stopped, [self.centred(reward), self.process.time])

    def sigma2(self, cycles: Passages) -> Signed:
        """σ², from `cycles`."""
        return Signed(self.rate_of(cycles.source((2, 0))), self.rate_of(self.process.forward(cycles.step((2, 0)))))

    def likeliest(self, among: Array | None = None) -> int:
        """The state with the shortest cycles, of all or `among` a mask, as a node. Of those that tie, the first."""
        nodes = np.arange(self.process.graph.originals) if among is None else np.flatnonzero(among)
        frequency = self.frequency[nodes]
        return int(nodes[np.argmax(frequency >= frequency.max() * (10**9 - 1) / 10**9)])
