"""The stationary distribution of a listed chain, solved roughly and at most once while a run is prepared."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from regentheory.chains import Array, floats, to_float
from regentheory.chains.graphs import Graph
from regentheory.exact.long_run import Equilibrium, rough_equilibrium
from regentheory.numerics.solvers import Unsolved


class Visits(NamedTuple):
    """How a chain spreads its steps over its states."""

    #: The share of the steps that each node has, which is the stationary distribution of the jump chain.
    shares: Array
    #: A measure of the mixing time: the mean number of steps from a stationary start to a frequent state.
    mixing_steps: float


class Stationary:
    """Solves for the long run of a graph when it is first needed. The results guide choices, and enter no estimate."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._equilibrium: Equilibrium | None = None

    def equilibrium(self) -> Equilibrium:
        """Return the solution, with no promise of correct digits."""
        if self._equilibrium is None:
            self._equilibrium = rough_equilibrium(self.graph)
        return self._equilibrium

    @cached_property
    def visits(self) -> Visits:
        """The shares of the steps, and the mixing time."""
        with np.errstate(all="ignore"):  # Extreme rates may overflow, which is tested below.
            equilibrium = self.equilibrium()
            with equilibrium.arithmetic.context():
                shares = equilibrium.frequency / equilibrium.frequency.sum()
                steps_to_reference = equilibrium.stopped.solve(equilibrium.process.ones)
                visits = Visits(floats(shares), to_float(shares @ steps_to_reference))
        if not np.isfinite(visits.shares).all():
            raise Unsolved("the visits per unit of time are beyond the range of floats")
        return visits
