"""The long run of a chain, worked out from cycles at one *pinned* node.

A rounded arithmetic pins a node that is visited often. At a rare one, the rounding in r would
be multiplied by the length of a cycle.
"""

import numpy as np

from regentheory.arithmetic.precision import Signed
from regentheory.chains.chain import RewardArrays
from regentheory.chains.numbers import Array, Number, floats
from regentheory.exact.passages import Passages
from regentheory.exact.process import Gain, Process, Stopped
from regentheory.solvers.choice import likely_node
from regentheory.solvers.system import Solver, Unsolved

MOST_VISITS_PER_PIN = 30
MOST_PINS = 4
LONG_RUN = 1e280  # moves


class Equilibrium:
    """`frequency` is the number of visits to each node per unit time."""

    def __init__(self, process: Process, exact_pin: int = 0) -> None:
        """An exact arithmetic can pin any node, and takes `exact_pin`."""
        self.process, self.arithmetic = process, process.arithmetic
        self.pin, solver, visits = self.arithmetic.once((process.graph, "pin"), lambda: self._search(exact_pin))
        self.stopped = Stopped(process, np.arange(process.size) == self.pin, solver)
        if self.arithmetic.recheck:
            visits = _visits(self.stopped)
        self.durations = process.mean(process.time)
        self.frequency = visits / self.arithmetic.dot(visits, self.durations)

    def _search(self, pin: int) -> tuple[int, Solver | None, Array]:
        graph = self.process.graph
        if not self.arithmetic.exact:
            pin = likely_node(graph.indptr, graph.indices, floats(graph.weights))
        for _ in range(MOST_PINS):
            stopped = Stopped(self.process, np.arange(self.process.size) == pin)
            visits = _visits(stopped)
            if self.arithmetic.exact:
                return pin, stopped.solver, visits
            if visits.dtype != object and not np.isfinite(visits).all():
                pin = self._favourite()
            elif visits.max() > MOST_VISITS_PER_PIN:
                pin = int(np.argmax(visits))
            else:
                return pin, stopped.solver, visits
            del stopped  # before the next is factorised
        raise Unsolved("found no state that is visited often")

    def _favourite(self) -> int:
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
        """r."""
        return self.signed_rate_of(self.process.mean(self.process.gain(reward)))

    def centred(self, reward: RewardArrays) -> Gain:
        """The reward less r per unit time."""
        gain = self.process.gain(reward, zero_at=self.pin)
        return gain.less(self.rate_of(self.process.mean(gain)))

    def cycles(self, reward: RewardArrays) -> Passages:
        """The moments of (Z, τ) on the way to the pin."""
        return Passages(self.stopped, [self.centred(reward), self.process.time])

    def sigma2(self, cycles: Passages) -> Signed:
        """σ², from `cycles`."""
        return Signed(self.rate_of(cycles.source((2, 0))), self.rate_of(self.process.forward(cycles.step((2, 0)))))

    def likeliest(self, among: Array | None = None) -> int:
        """The state with the shortest cycles, of all or `among` a mask, as a node. Of those that tie, the first."""
        nodes = np.arange(self.process.graph.originals) if among is None else np.flatnonzero(among)
        frequency = self.frequency[nodes]
        return int(nodes[np.argmax(frequency >= frequency.max() * (10**9 - 1) / 10**9)])


def _visits(stopped: Stopped) -> Array:
    """The visits to each node in a cycle at the one stop."""
    process = stopped.process
    start = np.where(stopped.stops, process.ones, process.ones * 0)
    return start + stopped.solve(process.step(start, left=True), left=True)
