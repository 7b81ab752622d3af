"""The Laplace transforms of a cycle at one value of s, by first-step analysis.

The transforms are ψ_ab = E[(sZ)^a (sτ)^b exp(−sτ)]. If N is a Poisson count with mean sτ, then ψ_ab is the mean of
(sZ)^a (sτ)^b on the event N = 0. When s is small, what matters is how far ψ_ab is from the plain moment. So the means
on N ≥ 1 and on N ≥ 2 have their own recursions, and are never found by subtracting. A third power c multiplies by
(sW)^c, where W is a second reward.

As in `holding_transforms`, `case` names the event: 0 for N = 0, 1 for N ≥ 1, and 2 for N ≥ 2.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, cached_property

from regentheory.chains.numbers import Array, Number
from regentheory.exact.finite_run.holding_transforms import Transform
from regentheory.exact.formulas.moments import NO_POWERS, TAU
from regentheory.exact.formulas.polynomials import total_powers
from regentheory.numerics.passages.passages import Passages, Powers, splits
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.numerics.solvers.system import Solver, System

_splits = cache(lambda powers: tuple(splits(powers)))


class _AtNextNode:
    """Values for the rest of a cycle from each node, in the two forms in which the step before may need them."""

    def __init__(self, process: Process, values: Array) -> None:
        self._process = process
        self.values = values

    @cached_property
    def by_node(self) -> Array:
        """For each node, the mean of the value at the node that follows it."""
        return self._process.step(self.values)

    @cached_property
    def by_edge(self) -> Array:
        """For each edge, the value at the node that it enters."""
        return self.values[self._process.graph.indices]


class CycleTransforms:
    """The transforms of the cycles of `plain`, whose rewards are Z, τ and W. One factorisation serves them all."""

    def __init__(self, plain: Passages, s: Number, holding: Transform, solver: Callable[[System], Solver]) -> None:
        self._plain = plain
        self._s = s
        self._process = plain.process
        self._transform = holding
        stops = plain.stopped.stops
        self._node = int(stops.argmax())
        self._holdings: dict[tuple[int, int], Array] = {}
        self._steps: dict[tuple[Powers, int], Array] = {}
        self._solved: dict[tuple[Powers, int], tuple[_AtNextNode, Number]] = {}
        self._moments = {NO_POWERS: _AtNextNode(self._process, self._process.ones)}
        self._stopped = plain.stopped
        if not stops.all():
            # Each step continues with the probability that it adds nothing to N, and is lost otherwise.
            system = self._process.system(~stops, lost=self._step(NO_POWERS, 1), kept=self._step(NO_POWERS, 0))
            self._stopped = Stopped(self._process, stops, solver(system))

    def mean(self, powers: Powers, case: int = 0) -> Number:
        """Return the mean of (sZ)^a (sτ)^b over a cycle, on the event that `case` names."""
        return self._solve(powers, case)[1]

    def _solve(self, powers: Powers, case: int) -> tuple[_AtNextNode, Number]:
        """Return the mean over the rest of the cycle from each node, and the mean over a whole cycle."""
        if (powers, case) in self._solved:
            return self._solved[powers, case]
        process = self._process

        # Split the powers between the first step and the rest of the cycle. One term contains the unknown itself,
        # and belongs to the linear system. All the others are known from lower powers or from a lower case.
        terms = []
        for count, first, rest in _splits(powers):
            if first != NO_POWERS:
                # The first step adds nothing to N, so the event depends on the rest of the cycle.
                terms.append((count, self._step(first, 0), self._solve(rest, case)[0]))
            if case > 0:
                # The first step reaches the count by itself, so the rest of the cycle is unrestricted.
                terms.append((count, self._step(first, case), self._moment(rest)))
            if case == 2:
                # The first step adds exactly 1, which has the probability sH·exp(−sH). The rest must add another.
                terms.append((count, self._step(total_powers([first, TAU]), 0), self._solve(rest, 1)[0]))

        # E exp(−sτ) has no such terms. Its recursion starts from the value 1 at the end of the cycle.
        kept = self._step(NO_POWERS, 0)
        is_plain_transform = not terms
        if is_plain_transform:
            terms = [(1, kept, _AtNextNode(process, process.indicator(self._stopped.stops)))]
        source = self._sum(terms)
        ahead = _AtNextNode(process, self._stopped.solve(source))
        value = source[self._node] + self._sum([(1, kept, ahead)])[self._node]
        if is_plain_transform:
            ahead = _AtNextNode(process, ahead.values + process.indicator(self._stopped.stops))
        self._solved[powers, case] = ahead, value
        return ahead, value

    def _sum(self, terms: Iterable[tuple[int, Array, _AtNextNode]]) -> Array:
        """Return, for each node i, the sum over the terms of count·Σ_j P_ij factor_ij ahead_j."""
        process = self._process
        by_node = []
        by_edge = []
        for count, factor, ahead in terms:
            if len(factor) == process.size:
                by_node.append(factor * ahead.by_node if count == 1 else count * factor * ahead.by_node)
            else:
                by_edge.append(count * factor * ahead.by_edge)
        if by_edge:
            by_node.append(process.forward(sum(by_edge[1:], by_edge[0])))
        return sum(by_node[1:], by_node[0])

    def _moment(self, powers: Powers) -> _AtNextNode:
        """Return the plain moment of (sZ)^a (sτ)^b over the rest of the cycle, with no condition on N."""
        if powers not in self._moments:
            # The factors of s come one at a time, since a power of s by itself could overflow.
            values = math.prod([self._s] * sum(powers), start=self._plain.onward(powers))
            self._moments[powers] = _AtNextNode(self._process, values)
        return self._moments[powers]

    def _holding(self, power: int, case: int) -> Array:
        """Return E[(sH)^power] on the event `case`, for the holding time H of one step."""
        if (power, case) not in self._holdings:
            self._holdings[power, case] = self._process.arithmetic.perturb(self._transform(power, case))
        return self._holdings[power, case]

    def _step(self, powers: Powers, case: int) -> Array:
        """Return the mean of (sZ)^a (sτ)^b (sW)^c over one step, in which sZ = rate·sH + s·impulse and sτ = sH."""
        if (powers, case) not in self._steps:
            process = self._process
            a, b, c = powers
            if a == c == 0:
                total = self._holding(b, case)
            else:
                # Take out one factor of Z, or else of W. Its rate brings one more power of sH.
                rate, impulse = self._plain.rewards[0 if a else 2]
                assert rate is not None
                rest = (a - 1, b, c) if a else (a, b, c - 1)
                total = process.product(self._step(total_powers([rest, TAU]), case), rate)
                if impulse is not None:
                    total = process.plus(total, process.product(self._step(rest, case), self._s * impulse))
            self._steps[powers, case] = total
        return self._steps[powers, case]
