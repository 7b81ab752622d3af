"""The stationary behaviour of a chain, computed from the cycles at one node, the *reference state*.

The expected visits to each node in one cycle are proportional to the stationary law of the jump chain. Any node would
serve in exact arithmetic. A rounded arithmetic needs one that is visited often, because the rounding error in the mean
r is multiplied by the length of a cycle.
"""

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.numbers import Array, Number, floats
from regentheory.numerics.arithmetic.precision import Signed
from regentheory.numerics.passages.passages import Passages
from regentheory.numerics.passages.process import Process, RewardFactors, Stopped
from regentheory.numerics.solvers.choice import likely_node
from regentheory.numerics.solvers.system import Solver, Unsolved

# A reference state is accepted if no node is visited more often than this in one of its cycles, on average.
MOST_VISITS_PER_CYCLE = 30
# The search for a reference state gives up after this many factorisations.
MOST_REFERENCES_TRIED = 4
# The mean number of moves in the run that `_most_visited` imagines. It is near the top of the range of floats.
LONG_RUN = 1e280


class Equilibrium:
    """The long run of an irreducible process.

    `frequency` holds the number of visits to each node per unit time, and `durations` the mean length of a visit. Their
    product is the stationary law. `stopped` is the process stopped at the node `reference`.
    """

    def __init__(self, process: Process, exact_reference: int = 0) -> None:
        """An exact arithmetic takes `exact_reference` as the reference state. A rounded one searches for its own."""
        self.process = process
        self.arithmetic = process.arithmetic
        key = (process.graph, "reference")
        self.reference, solver, visits = self.arithmetic.once(key, lambda: self._search(exact_reference))
        self.stopped = Stopped(process, np.arange(process.size) == self.reference, solver)
        if self.arithmetic.recheck:
            # The stored visits come from the run that is being checked, so a recheck computes its own.
            visits = self.stopped.visits(process.indicator(self.stopped.stops))
        self.durations = process.mean(process.time)
        self.frequency = visits / self.arithmetic.dot(visits, self.durations)

    def _search(self, reference: int) -> tuple[int, Solver | None, Array]:
        """Return a reference state, the solver of the process stopped there, and the visits in one of its cycles."""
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
            del stopped  # Free this factorisation before the next one is made.
        raise Unsolved("found no state that is visited often")

    def _most_visited(self) -> int:
        """Return the node visited most on a very long run. Unlike the visits in a rare cycle, these cannot overflow."""
        ones = self.process.ones
        leaking = self.process.system(ones > 0, lost=ones / LONG_RUN)
        return int(np.argmax(self.arithmetic.solver(leaking).solve(ones, left=True)))

    def rate_of(self, per_visit: Array) -> Number:
        """Return the long-run total per unit time of a value that is earned at each visit to a node."""
        return self.arithmetic.dot(self.frequency, per_visit)

    def signed_rate_of(self, per_visit: Array) -> Signed:
        """Return `rate_of` for values of either sign, with the size of the terms that may cancel."""
        return Signed(self.rate_of(per_visit), None if self.arithmetic.exact else self.rate_of(np.abs(per_visit)))

    def mean(self, reward: RewardArrays) -> Signed:
        """Return the long-run mean reward r."""
        factors = self.process.reward_factors(reward)
        per_visit = self.process.mean(factors)
        if factors.impulse is None or self.arithmetic.exact:
            return self.signed_rate_of(per_visit)
        # The rate and the impulses can cancel within a step, so the scale must be taken before they are added.
        return Signed(self.rate_of(per_visit), self.rate_of(self.process.mean(factors.magnitudes())))

    def centred(self, reward: RewardArrays) -> RewardFactors:
        """Return the reward less r per unit time. A cycle earns Z = Y − rτ of it."""
        factors = self.process.reward_factors(reward, zero_at=self.reference)
        mean_rate = self.rate_of(self.process.mean(factors))
        return factors.less(mean_rate)

    def cycles(self, reward: RewardArrays) -> Passages:
        """Return the joint moments of (Z, τ) on the way to the reference state."""
        return Passages(self.stopped, [self.centred(reward), self.process.time])

    def sigma2(self, cycles: Passages) -> Signed:
        """Return σ² = EZ²/Eτ. Its scale is what the steps would give if they were uncorrelated."""
        sigma2 = self.rate_of(cycles.source((2, 0)))
        centred = cycles.rewards[0]
        if centred.impulse is None or self.arithmetic.exact:
            step_square = cycles.step((2, 0))
        else:  # As in `mean`, the rate and the impulses can cancel within a step.
            step_square = self.process.moment([centred.magnitudes()], [2])
        return Signed(sigma2, self.rate_of(self.process.forward(step_square)))

    def likeliest(self, among: Array | None = None) -> int:
        """Return the node with the shortest mean cycle, of all states or of those in the mask `among`.

        Frequencies that agree to nine digits count as a tie, and the first such node wins. So rounding never decides.
        """
        nodes = np.arange(self.process.graph.originals) if among is None else np.flatnonzero(among)
        frequency = self.frequency[nodes]
        is_highest = frequency >= frequency.max() * (10**9 - 1) / 10**9
        return int(nodes[np.argmax(is_highest)])
