"""The asymptotic variance of the estimators of a hitting time η = ξ/γ, for any set S of regeneration states.

With two states this is the estimator of Calvin and Nakayama (1998, theorem 5). We derive its variance as follows.

A cycle's error is a sum of martingale increments δ, up to the target. An estimator on S pools all the excursions from
each member of S, even those that come after the target was hit. Suppose that a member is visited n times in a cycle on
average, and m times before the target. Then each of its excursions has the weight m/n, so that

    lim cycles·Var = Σ over S of (m²/n) E[Σδ² until S or the target].
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.restarts import HittingGraph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError
from regentheory.exact.variances.increments import EdgeMoments, Increment, per_visit
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.arithmetic.rounded import Floats
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.numerics.solvers.choice import float_methods
from regentheory.numerics.solvers.system import Unsolved


class HittingVariance:
    """The limit of t·Var for an estimator of "hitting", "xi" or "gamma", from a run of length t on each of the `paths`.

    `visits` holds the number n for each node, and `early_visits` holds m.
    """

    def __init__(
        self,
        numbers: Arithmetic,
        route: HittingGraph,
        target: Array,
        reward: RewardArrays,
        holding: str,
        quantity: str = "hitting",
        paths: int = 1,
    ) -> None:
        self.numbers = numbers
        self.process = Process(route.graph, numbers)
        process = self.process
        self._moves = EdgeMoments(self.process, holding)
        self.at_start = np.arange(process.size) == route.home
        self._in_target = target[route.graph.state_of]
        self.stopped = Stopped.once(process, self.at_start | self._in_target, "attempt")
        self.early_visits = self.stopped.visits(process.indicator(self.at_start))
        self.visits = self.early_visits
        if not route.restarted:
            frequency = Equilibrium(process, route.home).frequency
            self.visits = frequency / frequency[route.home]
        self.cycle_length = numbers.dot(self.visits, process.mean(process.time))

        xi, xi_increment, xi_size = self._martingale(process.reward_factors(reward))
        gamma, gamma_increment, gamma_size = self._martingale(RewardFactors(None, process.indicator(route.hits)))
        # The error is the sum of the `independent` increments.
        if quantity == "xi":
            independent = [xi_increment]
            size = xi_size
        elif quantity == "gamma":
            independent = [gamma_increment]
            size = gamma_size
        else:
            # By the delta method, η changes by dξ/γ − (ξ/γ²) dγ.
            slope = xi / (gamma * gamma)
            from_xi = xi_increment.mean / gamma
            from_gamma = gamma_increment.mean * slope
            rate = None if xi_increment.rate is None else xi_increment.rate / gamma
            if paths == 1:
                independent = [Increment(from_xi - from_gamma, rate)]
            else:
                independent = [Increment(from_xi, rate), Increment(from_gamma, None)]
            size = xi_size / (gamma * gamma) + gamma_size * slope * slope

        # Multiplying by Eτ turns a variance per cycle into one per unit time.
        squares = sum(self._moves.expected(self._moves.product(part, part)) for part in independent)
        self._squares = squares * self.cycle_length
        self.scale = size * self.cycle_length

    def _martingale(self, factors: RewardFactors) -> tuple[Number, Increment, Number]:
        """Return a reward's mean until the target or the return, its increments, and the sum of its squared steps."""
        attempt = Passages(self.stopped, [factors])
        after = attempt.onward((1,))
        total = attempt.moment((1,))
        step = attempt.step((1,))
        increment = self._moves.increment(factors, np.where(self.at_start, total, after), after)
        size = self.numbers.dot(self.early_visits, self.process.forward(step * step))
        return total[self.at_start][0], increment, size

    @cached_property
    def _share(self) -> Array:
        """The share of each node's visits that come before the target."""
        return per_visit(self.early_visits, self.visits)

    def variance(self, members: Array, name: str = "set") -> Signed:
        """Return the variance for a mask of nodes that includes the start. Each set needs its own `name`."""
        stopped = self.stopped.with_stops(members | self._in_target, name)
        excursion = self._squares + self.process.step(stopped.solve(self._squares))
        weights = self.early_visits * self._share
        return Signed(self.numbers.dot(weights[members], excursion[members]), self.scale)

    def bound(self) -> Signed:
        """Return the variance when all states are used, which is the least of any set."""
        return self.variance(np.arange(self.process.size) < self.process.graph.originals, "all states")

    def with_second(self, nodes: Array) -> Array:
        """Return the variance for each pair of the start and one of these nodes, with no new factorisation.

        None of the nodes may be the start or be in the target.
        """
        # The sum from a node until the attempt ends is that over one excursion, times the visits to that node.
        excursion = self.stopped.solve(self._squares)[nodes] / self.stopped.returns(nodes)
        saved = self.early_visits[nodes] * (1 - self._share[nodes]) * excursion
        return self.numbers.dot(self.early_visits, self._squares) - saved


def rough_wait(route: HittingGraph, target: Array, reward: RewardArrays, holding: str) -> HittingVariance:
    """Return a `HittingVariance` in floats whose digits are not checked. It is good enough for choosing a state."""
    for numbers in map(Floats, float_methods(route.graph.indptr, route.graph.indices)):
        with suppress(Unsolved), numbers.context():
            return HittingVariance(numbers, route, target, reward, holding)
    raise InputError("This chain's equations could not be solved in floats. Name the second state with `using=`.")
