"""The asymptotic variance of the estimators of σ² and of E[UV], for any set S of regeneration states.

With one state this is the standard estimator, with two the permuted one of Calvin and Nakayama (1997, 1998), and with
more the semi-regenerative one of Calvin, Glynn and Nakayama (1999). The papers give no formula, so we derive one.

Let δ_U and δ_V be the martingale increments of the two rewards over a step (see `increments`), and let X_U and X_V be
their expected totals over the cycle, given the path before that step. The product UV then changes by

    ε + X_U δ_V + X_V δ_U,

where ε is δ_U δ_V less its mean, plus the change in the expected sum of such products that is still to come. To first
order, an estimator's error is the sum of these increments. An estimator on S forgets the past at each visit to S, and
replaces X there by its mean c for that state. So if n counts the visits to each node, and U = V for brevity,

    V(S) = Σ n E(ε + c_U δ_V + c_V δ_U)²  +  4 a·G_S·s.

The vector s holds Eδ² for each node. The vector a sums the squared backward increments c(i) + δ − c(j) over the entries
into each node j. The matrix G_S counts the visits before S is entered. Only G_S depends on S, and no term is negative.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.numbers import Array, Number
from regentheory.exact.variances.increments import EdgeMoments, Increment, per_visit
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped


class _RewardIncrements:
    """The increments of one reward, along the path (`forward`) and along the reversed path (`backward`).

    `before` is the reward that is still expected on leaving each node, and `after` is the same on entering it. They
    differ only at a node that ends one cycle and begins the next.
    """

    def __init__(
        self, moves: EdgeMoments, stopped: Stopped, visits: Array, factors: RewardFactors, before: Array, after: Array
    ) -> None:
        self._moves = moves
        self._stopped = stopped
        self._visits = visits
        self.factors = factors
        self.before = before
        self.forward = moves.increment(factors, before, after)

    @cached_property
    def so_far(self) -> Array:
        """The mean reward since the cycle began, at a visit to each node."""
        process = self._moves.process
        entering = process.backward(self._visits, process.moment([self.factors], [1]))
        return per_visit(self._stopped.solve(entering, left=True), self._visits)

    @cached_property
    def backward(self) -> Increment:
        """The increment of the chain when it is run backwards."""
        return self._moves.increment(self.factors, -self.so_far, -self.so_far)


class _ProductVariance:
    """The formula for V(S), which the estimators of σ² and of E[UV] share.

    `first` and `second` are the increments of U and of V. For a square they are the same object.
    """

    def __init__(
        self, moves: EdgeMoments, stopped: Stopped, visits: Array, first: _RewardIncrements, second: _RewardIncrements
    ) -> None:
        self.moves = moves
        self.stopped = stopped
        self.visits = visits
        self.first = first
        self.second = second
        self.process = moves.process
        self.numbers = moves.process.arithmetic

    def _remainder(self) -> tuple[Array, Number, Number]:
        """Return the parts of the formula that depend on the estimator.

        The first two are the `mean` on each edge and the `rate` of the increment ε − δ_U δ_V. The third is a constant
        that is subtracted from c.
        """
        raise NotImplementedError

    @cached_property
    def _covariance(self) -> Array:
        """E[δ_U δ_V] for a step from each node."""
        return self.moves.expected(self.moves.product(self.first.forward, self.second.forward, real=True))

    @cached_property
    def common_term(self) -> Number:
        """The first term of V(S), which is the same for every set."""
        moves = self.moves
        u = self.first.forward
        v = self.second.forward
        mean, rate, shift = self._remainder()
        c_u = moves.on_edges(self.first.so_far + self.first.before - shift)
        c_v = c_u if self.second is self.first else moves.on_edges(self.second.so_far + self.second.before - shift)
        # The variable `mean` becomes the part of ε + c_U δ_V + c_V δ_U that does not depend on the holding time.
        mean += (u.mean + c_u) * v.mean
        mean += c_v * u.mean
        if u.rate is None or v.rate is None:
            return self.numbers.dot(self.visits, moves.expected(mean * mean))
        # The rest is linear·(H − EH) + quadratic·(H − EH)². A run with mean holding times uses only its expectation.
        linear = u.rate * (v.mean + c_v) + v.rate * (u.mean + c_u) + rate
        quadratic = u.rate * v.rate
        mean += quadratic * moves.time_variance
        square = mean * mean
        if moves.real:
            third, fourth = moves.higher_time_moments()
            square += linear * (linear * moves.time_variance + 2 * quadratic * third) + quadratic * quadratic * fourth
        return self.numbers.dot(self.visits, moves.expected(square))

    def backward_squares(self, first: _RewardIncrements, second: _RewardIncrements) -> Array:
        """Return the vector a, with the product of two rewards' increments in place of the square."""
        return self.process.backward(self.visits, self.moves.product(first.backward, second.backward))

    def forward_squares(self, first: _RewardIncrements, second: _RewardIncrements) -> Array:
        """Return the vector s, with the product of two rewards' increments in place of the square."""
        return self.moves.expected(self.moves.product(first.forward, second.forward))

    @cached_property
    def scale(self) -> Number:
        """The size of the terms that cancel if the variance is 0."""
        if self.numbers.exact:
            return None
        sizes = [self.first.factors.magnitudes(), self.second.factors.magnitudes()]
        size = self.process.forward(self.process.moment(sizes, (1, 1)))
        return self.numbers.dot(self.visits, size * size)

    def variance(self, members: Array, name: str = "set") -> Signed:
        """Return V(S) for a mask of nodes. Each set needs its own `name`, under which its factorisation is kept."""
        total = self.common_term
        if members.all():
            return Signed(total, self.scale)
        stopped = self.stopped.with_stops(members, name)
        u = self.first
        v = self.second
        # Expanding (X_U δ_V + X_V δ_U)² gives these terms. Each is a count, the rewards in a, and the rewards in s.
        terms = [(1, (u, u), (v, v)), (2, (u, v), (u, v)), (1, (v, v), (u, u))]
        if u is v:  # For a square the three terms are alike, so one solve is enough.
            terms = [(4, (u, u), (u, u))]
        for count, past, future in terms:
            until_set = stopped.solve(self.forward_squares(*future))
            total = total + count * self.numbers.dot(self.backward_squares(*past), until_set)
        return Signed(total, self.scale)

    def bound(self) -> Signed:
        """Return V of all states, the least of any set. The twin nodes for a CTMC's self-loops are not states."""
        is_state = np.arange(self.process.size) < self.process.graph.originals
        return self.variance(is_state, "all states")


class Sigma2Variance(_ProductVariance):
    """The limit of t·Var σ̂² over a run of length t. The reference state need not be in the set."""

    def __init__(self, equilibrium: Equilibrium, reward: RewardArrays, holding: str) -> None:
        self.equilibrium = equilibrium
        self.cycles = equilibrium.cycles(reward)
        moves = EdgeMoments(equilibrium.process, holding)
        to_come = self.cycles.onward((1, 0))
        stopped = equilibrium.stopped
        visits = equilibrium.frequency
        centred = _RewardIncrements(moves, stopped, visits, self.cycles.rewards[0], to_come, to_come)
        super().__init__(moves, stopped, visits, centred, centred)

    @cached_property
    def sigma2(self) -> Signed:
        """σ², as a sum of squared increments."""
        return Signed(self.equilibrium.rate_of(self._covariance), self._step_size())

    def of_mean(self) -> Signed:
        """Return the limit of t·Var r̂. It is σ² with real holding times, and less with mean holding times."""
        return Signed(self.equilibrium.rate_of(self.forward_squares(self.first, self.first)), self._step_size())

    def _step_size(self) -> Number:
        """Return the scale of σ²: the squared mean rewards of the steps, per unit time."""
        step = self.cycles.step((1, 0))
        return self.equilibrium.rate_of(self.process.forward(step * step))

    def _remainder(self) -> tuple[Array, Number, Number]:
        # The error of σ̂² is the sum of Z² − σ²τ over the cycles, so the squares are centred at σ² per unit time.
        sigma2 = self.sigma2.value
        to_come = self.stopped.solve(self._covariance - self.equilibrium.durations * sigma2)
        mean = self.moves.change(to_come, to_come)
        mean -= self.moves.on_edges(self.process.holding(1) * sigma2)
        # Estimating r shifts c by E[Zτ]/Eτ, which is half of λ in Glynn and Iglehart's equation (3.2).
        shift = self.equilibrium.rate_of(self.cycles.source((1, 1)))
        return mean, -sigma2, shift


class MomentVariance(_ProductVariance):
    """The limit of m·Var for the estimators of E[UV] over m cycles at `node`, which must be in the set.

    `rewards` holds the two rewards, or just one for a second moment.
    """

    def __init__(self, process: Process, node: int, rewards: Sequence[RewardArrays], holding: str) -> None:
        moves = EdgeMoments(process, holding)
        at_start = np.arange(process.size) == node
        stopped = Stopped.once(process, at_start, "cycle")
        visits = stopped.visits(process.indicator(at_start))
        self.cycle_length = process.arithmetic.dot(visits, process.mean(process.time))
        parts = []
        for factors in map(process.reward_factors, rewards):
            cycle = Passages(stopped, [factors])
            after = cycle.onward((1,))
            before = np.where(at_start, cycle.moment((1,)), after)
            parts.append(_RewardIncrements(moves, stopped, visits, factors, before, after))
        super().__init__(moves, stopped, visits, parts[0], parts[-1])

    def _remainder(self) -> tuple[Array, Number, Number]:
        after = self.stopped.solve(self._covariance)
        before = np.where(self.stopped.stops, self._covariance + self.process.step(after), after)
        return self.moves.change(before, after), 0, 0
