"""The transforms of a cycle at one s, by first-step analysis.

Let N be Poisson with mean sτ. Then ψ_ab = E[(sZ)^a (sτ)^b exp(−sτ)] is the mean of (sZ)^a (sτ)^b on N = 0. At a small
s, what matters is how far that is from the plain moment, so the means on N ≥ 1 and N ≥ 2 have their own recursions.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, cached_property

from regentheory.chains.numbers import Array, Number
from regentheory.exact.finite_run.holding_transforms import Transform
from regentheory.numerics.passages.passages import Passages, Powers, splits
from regentheory.numerics.passages.process import Process, Stopped
from regentheory.numerics.solvers.system import Solver, System

NONE: Powers = (0, 0)
_splits = cache(lambda powers: tuple(splits(powers)))


class _Ahead:
    """A value for each node, as the step into that node sees it."""

    def __init__(self, process: Process, values: Array) -> None:
        self._process = process
        self.values = values

    @cached_property
    def by_node(self) -> Array:
        return self._process.step(self.values)

    @cached_property
    def by_edge(self) -> Array:
        return self.values[self._process.graph.indices]


class CycleTransforms:
    """The means of (sZ)^a (sτ)^b over the cycles of `plain`, whose rewards are Z and τ."""

    def __init__(self, plain: Passages, s: Number, holding: Transform, solver: Callable[[System], Solver]) -> None:
        self._plain = plain
        self._s = s
        self._process = plain.process
        self._transform = holding
        stops = plain.stopped.stops
        self._node = int(stops.argmax())
        self._holdings: dict[tuple[int, int], Array] = {}
        self._steps: dict[tuple[Powers, int], Array] = {}
        self._solved: dict[tuple[Powers, int], tuple[_Ahead, Number]] = {}
        self._moments = {NONE: _Ahead(self._process, self._process.ones)}
        self._stopped = plain.stopped
        if not stops.all():
            system = self._process.system(~stops, lost=self._step(NONE, 1), kept=self._step(NONE, 0))
            self._stopped = Stopped(self._process, stops, solver(system))

    def mean(self, powers: Powers, case: int = 0) -> Number:
        """The mean on N = 0 if `case` is 0, and otherwise on N ≥ case."""
        return self._solve(powers, case)[1]

    def _solve(self, powers: Powers, case: int) -> tuple[_Ahead, Number]:
        if (powers, case) in self._solved:
            return self._solved[powers, case]
        process = self._process
        terms = []
        for count, first, rest in _splits(powers):
            if first != NONE:
                terms.append((count, self._step(first, 0), self._solve(rest, case)[0]))
            if case:  # the first step may reach the count by itself, or take one of two
                terms.append((count, self._step(first, case), self._moment(rest)))
            if case == 2:
                terms.append((count, self._step((first[0], first[1] + 1), 0), self._solve(rest, 1)[0]))
        kept = self._step(NONE, 0)
        is_transform = not terms
        if is_transform:
            terms = [(1, kept, _Ahead(process, process.indicator(self._stopped.stops)))]
        source = self._sum(terms)
        ahead = _Ahead(process, self._stopped.solve(source))
        value = source[self._node] + self._sum([(1, kept, ahead)])[self._node]
        if is_transform:
            ahead = _Ahead(process, ahead.values + process.indicator(self._stopped.stops))
        self._solved[powers, case] = ahead, value
        return ahead, value

    def _sum(self, terms: Iterable[tuple[int, Array, _Ahead]]) -> Array:
        """The sum of count·Σ_j P_ij factor_ij ahead_j, for each i."""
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

    def _moment(self, powers: Powers) -> _Ahead:
        """The mean over the rest of the cycle, whatever N is."""
        if powers not in self._moments:
            values = math.prod([self._s] * sum(powers), start=self._plain.onward(powers))
            self._moments[powers] = _Ahead(self._process, values)
        return self._moments[powers]

    def _holding(self, power: int, case: int) -> Array:
        if (power, case) not in self._holdings:
            self._holdings[power, case] = self._process.arithmetic.perturb(self._transform(power, case))
        return self._holdings[power, case]

    def _step(self, powers: Powers, case: int) -> Array:
        """The mean over one step, which earns sZ = rate·sH + s·impulse, as a factor."""
        if (powers, case) not in self._steps:
            process = self._process
            (rate, impulse) = self._plain.rewards[0]
            (a, b) = powers
            assert rate is not None
            total = self._holding(a + b, case)
            for j in range(1, a + 1):  # Horner's rule in the rate
                total = process.product(total, rate)
                if impulse is not None:
                    term = process.product(self._holding(a + b - j, case), (self._s * impulse) ** j)
                    total = process.plus(total, math.comb(a, j) * term)
            self._steps[powers, case] = total
        return self._steps[powers, case]
