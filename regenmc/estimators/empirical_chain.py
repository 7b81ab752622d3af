"""The chain that a run saw: its regeneration states, joined by its excursions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from regenmc.estimators.small_systems import SmallSystems
from regenmc.sampling.steps import RETURN_STATE
from regentheory.chains import Array
from regentheory.numerics.solvers import System, solve_floats

MOST_DENSE = 100  # states in a typical run, up to which each run's system is dense
MOST_FACTORISED = 1_000  # states in one run, beyond which fill-in may be ruinous


class EmpiricalChain:
    """A node for each run and regeneration state. Row e leads from node `origin[e]` to `destination[e]`."""

    def __init__(self, run: Array, origins: Array, destinations: Array) -> None:
        if origins.max(initial=0) > len(origins):  # an unlisted model's indices may take all 63 bits
            used, origins = np.unique(origins, return_inverse=True)
            destinations = np.searchsorted(used, destinations)
        limit = int(origins.max(initial=0)) + 1  # whole cycles leave every state that they enter
        leaving = run * limit + origins
        entering = run * limit + destinations
        if leaving.max(initial=0) < 4 * len(leaving):  # a table is quicker than sorting
            is_node = np.bincount(leaving) > 0
            nodes = np.flatnonzero(is_node)
            number = np.cumsum(is_node) - 1
            self.origin = number[leaving]
            self.destination = number[entering]
        else:
            nodes, self.origin = np.unique(leaving, return_inverse=True)
            self.destination = np.searchsorted(nodes, entering)
        self.run = nodes // limit
        self.size = len(nodes)
        self.is_start = nodes == self.run * limit
        self.returns = destinations == RETURN_STATE

    def leaving(self, values: Array) -> Array:
        """The sum over the rows that leave each node."""
        return np.bincount(self.origin, values, self.size)

    def entering(self, values: Array) -> Array:
        """The sum over the rows that enter each node; nothing enters the return state, where the cycle ends."""
        return np.where(self.is_start, 0, np.bincount(self.destination, values, self.size))

    def ahead(self, values: Array) -> Array:
        """For each row, the value of the node that it enters, or 0 if it ends the cycle."""
        return np.where(self.is_start, 0, values).take(self.destination)

    def at_start(self, values: Array, runs: int) -> Array:
        """The value of each run's return state; NaN for a run of no cycles."""
        result = np.full(runs, np.nan)
        result[self.run[self.is_start]] = values[self.is_start]
        return result


class Passage:
    """Solves (N − W)x = b, where W holds the `weights` of the rows that do not end the cycle.

    N is each node's visits: the weights that leave it, and any that were `lost` on the way.
    """

    def __init__(self, chain: EmpiricalChain, weights: Array, lost: Array | float = 0.0) -> None:
        self.chain = chain
        self.slack = chain.leaving(weights * chain.returns + lost)
        self.weights = np.where(chain.returns | (chain.origin == chain.destination), 0.0, weights)

    def solve(self, vector: Array, left: bool = False) -> Array:
        """The solution, or that of the transposed system if `left`."""
        return self._solver(vector, left) if len(vector) else vector

    @cached_property
    def _solver(self) -> Callable[[Array, bool], Array]:
        chain = self.chain
        sizes = np.bincount(self.chain.run)
        if len(sizes) > 1 and (sizes**2).sum() <= MOST_DENSE * chain.size:
            return SmallSystems(chain.run, chain.origin, chain.destination, self.weights, self.slack).solve
        moves = sparse.csr_array((self.weights, (chain.origin, chain.destination)), shape=(chain.size,) * 2)
        moves.eliminate_zeros()
        if sizes.max() > MOST_FACTORISED:
            system = System(moves.indptr, moves.indices, moves.data, self.slack)
            return lambda vector, left: solve_floats(system, vector, left)
        from scipy.sparse.linalg import splu

        factors = splu((sparse.diags_array(self.slack + moves.sum(axis=1)) - moves).tocsc())
        return lambda vector, left: factors.solve(vector, "T" if left else "N")
