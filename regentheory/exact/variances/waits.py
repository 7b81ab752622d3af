"""The variance of the estimators of a hitting time, η = ξ/γ, for any set S of regeneration states.

A cycle's error is a sum of martingale increments δ, up to the target. An estimator on S pools all
the excursions from each member, even those after the target was hit. If a member is visited n times
in a cycle, m of them before the target, its excursions weigh m/n each, so that

    lim cycles·Var = Σ over S of (m²/n) E[Σδ² until S or the target].
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.restarts import HittingGraph
from regentheory.chains.numbers import Array, Number
from regentheory.errors import InputError
from regentheory.exact.variances.increments import Increment, Moves, per_visit
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.arithmetic.rounded import Floats
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.numerics.solvers.choice import float_methods
from regentheory.numerics.solvers.system import Unsolved


class HittingVariance:
    """lim t·Var of an estimator of "hitting", "xi" or "gamma", from a run of length t on each of the `paths`.

    `visits` are the n of each node, and `early_visits` the m.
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
        self._moves = Moves(self.process, holding)
        self.at_start = np.arange(process.size) == route.home
        self._in_target = target[route.graph.state_of]
        self.stopped = Stopped.once(process, self.at_start | self._in_target, "attempt")
        self.early_visits = self.stopped.visits(process.indicator(self.at_start))
        self.visits = self.early_visits
        if not route.restarted:
            frequency = Equilibrium(process, route.home).frequency
            self.visits = frequency / frequency[route.home]
        self.cycle_length = numbers.dot(self.visits, process.mean(process.time))

        xi, earned, xi_size = self._martingale(process.reward_factors(reward))
        gamma, hit, gamma_size = self._martingale(RewardFactors(None, process.indicator(route.hits)))
        if quantity != "hitting":
            parts, self.scale = ([earned], xi_size) if quantity == "xi" else ([hit], gamma_size)
        else:
            slope = xi / (gamma * gamma)
            top = earned.mean / gamma
            bottom = hit.mean * slope
            rate = None if earned.rate is None else earned.rate / gamma
            parts = [Increment(top - bottom, rate)] if paths == 1 else [Increment(top, rate), Increment(bottom, None)]
            self.scale = xi_size / (gamma * gamma) + gamma_size * slope * slope
        forward_squares = sum(self._moves.expected(self._moves.product(part, part)) for part in parts)
        self._squares = forward_squares * self.cycle_length
        self.scale = self.scale * self.cycle_length

    def _martingale(self, factors: RewardFactors) -> tuple[Number, Increment, Number]:
        """The reward's mean over an attempt, its increments, and the size of its squared steps."""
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
        """The variance for a mask of nodes that holds the start. Each set of one computation needs its own `name`."""
        stopped = self.stopped.with_stops(members | self._in_target, name)
        excursion = self._squares + self.process.step(stopped.solve(self._squares))
        return Signed(self.numbers.dot((self.early_visits * self._share)[members], excursion[members]), self.scale)

    def bound(self) -> Signed:
        """The variance when all states are used."""
        return self.variance(np.arange(self.process.size) < self.process.graph.originals, "all states")

    def with_second(self, nodes: Array) -> Array:
        """The variance for the start and each of these nodes, none of which is the start or in the target."""
        excursion = self.stopped.solve(self._squares)[nodes] / self.stopped.returns(nodes)
        saved = self.early_visits[nodes] * (1 - self._share[nodes]) * excursion
        return self.numbers.dot(self.early_visits, self._squares) - saved


def rough_wait(route: HittingGraph, target: Array, reward: RewardArrays, holding: str) -> HittingVariance:
    """The same in floats with no promise of digits, for making choices."""
    for numbers in map(Floats, float_methods(route.graph.indptr, route.graph.indices)):
        with suppress(Unsolved), numbers.context():
            return HittingVariance(numbers, route, target, reward, holding)
    raise InputError("Could not solve this chain's equations in floats. Name the second state with `using=`.")
