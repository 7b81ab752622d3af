"""The variance of the estimators of σ² and of E[UV], for any set S of regeneration states.

Add to each step's reward the change in the reward still expected: that gives a martingale
increment δ. An estimator's error is then, to first order, a sum of the martingale increments

    ε + X_U δ_V + X_V δ_U,

where ε is δ_U δ_V less its mean, made an increment in the same way, and X is the total expected so
far. The estimator forgets the past at each visit to S, where it puts X at its mean c for that
state. So, with n the visits to each node,

    V(S) = Σ n E(ε + c_U δ_V + c_V δ_U)²  +  4 a·G_S·s    (written for U = V).

Here s = Eδ², a sums the squared backward increments c(i) + δ − c(j) over the entries into each node, and G_S
counts the visits before S is entered. Only G_S depends on S, and the second term is all positive.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.numbers import Array, Number
from regentheory.exact.variances.increments import Increment, Moves, per_visit
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped


class _Increments:
    """One reward's increments. `before` and `after` are the reward to come on leaving and on entering a node."""

    def __init__(
        self, moves: Moves, stopped: Stopped, visits: Array, factors: RewardFactors, before: Array, after: Array
    ) -> None:
        self._moves = moves
        self._stopped = stopped
        self._visits = visits
        self.factors = factors
        self.before = before
        self.ahead = moves.increment(factors, before, after)

    @cached_property
    def so_far(self) -> Array:
        """The mean reward since the cycle began, at a visit to each node."""
        process = self._moves.process
        entering = process.backward(self._visits, process.moment([self.factors], [1]))
        return per_visit(self._stopped.solve(entering, left=True), self._visits)

    @cached_property
    def behind(self) -> Increment:
        """The increment of the chain run backwards."""
        return self._moves.increment(self.factors, -self.so_far, -self.so_far)


class _Product:
    """What the estimators of σ² and E[UV] share. For a square, `first` is `second`."""

    def __init__(self, moves: Moves, stopped: Stopped, visits: Array, first: _Increments, second: _Increments) -> None:
        self.moves = moves
        self.stopped = stopped
        self.visits = visits
        self.first = first
        self.second = second
        self.process, self.numbers = moves.process, moves.process.arithmetic

    def _remainder(self) -> tuple[Array, Number, Number]:
        """ε − δ_U δ_V as its mean on each edge and its rate; and the constant to take off c."""
        raise NotImplementedError

    @cached_property
    def _covariance(self) -> Array:
        """E[δ_U δ_V] on leaving each node."""
        return self.moves.expected(self.moves.product(self.first.ahead, self.second.ahead, real=True))

    @cached_property
    def common_term(self) -> Number:
        """The term that no set removes."""
        moves = self.moves
        u = self.first.ahead
        v = self.second.ahead
        mean, rate, shift = self._remainder()
        c_u = moves.on_edges(self.first.so_far + self.first.before - shift)
        c_v = c_u if self.second is self.first else moves.on_edges(self.second.so_far + self.second.before - shift)
        mean += (u.mean + c_u) * v.mean
        mean += c_v * u.mean
        if u.rate is None or v.rate is None:
            return self.numbers.dot(self.visits, moves.expected(mean * mean))
        # In powers of H − EH, whose terms a run with mean holding times replaces by their means.
        linear = u.rate * (v.mean + c_v) + v.rate * (u.mean + c_u) + rate
        quadratic = u.rate * v.rate
        mean += quadratic * moves.time_variance
        square = mean * mean
        if moves.real:
            third, fourth = moves.higher_time_moments()
            square += linear * (linear * moves.time_variance + 2 * quadratic * third) + quadratic * quadratic * fourth
        return self.numbers.dot(self.visits, moves.expected(square))

    def backward_squares(self, first: _Increments, second: _Increments) -> Array:
        """The vector a of two rewards."""
        return self.process.backward(self.visits, self.moves.product(first.behind, second.behind))

    def forward_squares(self, first: _Increments, second: _Increments) -> Array:
        """The vector s of two rewards."""
        return self.moves.expected(self.moves.product(first.ahead, second.ahead))

    @cached_property
    def scale(self) -> Number:
        """The size of what cancels if the variance is 0."""
        if self.numbers.exact:
            return None
        sizes = [self.first.factors.magnitudes(), self.second.factors.magnitudes()]
        size = self.process.forward(self.process.moment(sizes, (1, 1)))
        return self.numbers.dot(self.visits, size * size)

    def variance(self, members: Array, name: str = "set") -> Signed:
        """V(S) for a mask of nodes. Each set of one computation needs its own `name`."""
        total = self.common_term
        u = self.first
        v = self.second
        if not members.all():
            stopped = self.stopped.with_stops(members, name)
            terms = [(4, u, u, u, u)] if u is v else [(1, u, u, v, v), (2, u, v, u, v), (1, v, v, u, u)]
            for count, *pairs in terms:
                onward = stopped.solve(self.forward_squares(*pairs[2:]))
                total = total + count * self.numbers.dot(self.backward_squares(*pairs[:2]), onward)
        return Signed(total, self.scale)

    def bound(self) -> Signed:
        """V of all states, which leaves out only the twins that stand for a CTMC's self-loops."""
        return self.variance(np.arange(self.process.size) < self.process.graph.originals, "all states")


class Sigma2Variance(_Product):
    """lim t·Var of the estimators of σ². The reference state need not be in the set."""

    def __init__(self, equilibrium: Equilibrium, reward: RewardArrays, holding: str) -> None:
        self.equilibrium = equilibrium
        self.cycles = equilibrium.cycles(reward)
        moves = Moves(equilibrium.process, holding)
        to_come = self.cycles.onward((1, 0))
        stopped = equilibrium.stopped
        visits = equilibrium.frequency
        centred = _Increments(moves, stopped, visits, self.cycles.rewards[0], to_come, to_come)
        super().__init__(moves, stopped, visits, centred, centred)

    @cached_property
    def sigma2(self) -> Signed:
        """σ², as a sum of squares."""
        return Signed(self.equilibrium.rate_of(self._covariance), self._step_size())

    def of_mean(self) -> Signed:
        """lim t·Var r̂, which mean holding times bring below σ²."""
        return Signed(self.equilibrium.rate_of(self.forward_squares(self.first, self.first)), self._step_size())

    def _step_size(self) -> Number:
        step = self.cycles.step((1, 0))
        return self.equilibrium.rate_of(self.process.forward(step * step))

    def _remainder(self) -> tuple[Array, Number, Number]:
        sigma2 = self.sigma2.value
        process = self.process
        to_come = self.stopped.solve(self._covariance - self.equilibrium.durations * sigma2)
        mean = self.moves.change(to_come, to_come)
        mean -= self.moves.on_edges(process.holding(1) * sigma2)
        # Estimating r shifts c by E[Zτ]/Eτ.
        return mean, -sigma2, self.equilibrium.rate_of(self.cycles.source((1, 1)))


class MomentVariance(_Product):
    """lim m·Var of the estimators of E[UV] over m cycles at `node`, which the set must hold."""

    def __init__(self, process: Process, node: int, rewards: Sequence[RewardArrays], holding: str) -> None:
        moves = Moves(process, holding)
        at_start = np.arange(process.size) == node
        stopped = Stopped.once(process, at_start, "cycle")
        visits = stopped.visits(process.indicator(at_start))
        self.cycle_length = process.arithmetic.dot(visits, process.mean(process.time))
        parts = []
        for factors in map(process.reward_factors, rewards):
            cycle = Passages(stopped, [factors])
            after = cycle.onward((1,))
            parts.append(
                _Increments(moves, stopped, visits, factors, np.where(at_start, cycle.moment((1,)), after), after)
            )
        super().__init__(moves, stopped, visits, parts[0], parts[-1])

    def _remainder(self) -> tuple[Array, Number, Number]:
        after = self.stopped.solve(self._covariance)
        before = np.where(self.stopped.stops, self._covariance + self.process.step(after), after)
        return self.moves.change(before, after), 0, 0
