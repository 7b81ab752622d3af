"""The chain that a run saw: its regeneration states, joined by its excursions."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from regenmc.sampling.steps import RETURN_STATE
from regentheory.chains import Array
from regentheory.solvers import System, solve_floats

MOST_FACTORISED = 1_000  # states in one run, beyond which fill-in may be ruinous


class EmpiricalChain:
    """A node for each run and place. Row e leads from node `origin[e]` to `destination[e]`."""

    def __init__(self, run: Array, origins: Array, destinations: Array) -> None:
        places, codes = np.unique(np.concatenate([[RETURN_STATE], origins, destinations]), return_inverse=True)
        keys = run * len(places) + codes[1:].reshape(2, -1)
        nodes, self.origin = np.unique(keys[0], return_inverse=True)
        self.destination = np.searchsorted(nodes, keys[1])  # whole cycles leave every place that they enter
        self.run, self.size = nodes // len(places), len(nodes)
        self.is_home, self.returns = nodes % len(places) == 0, destinations == RETURN_STATE

    def leaving(self, values: Array) -> Array:
        """The sum over the rows that leave each node."""
        return np.bincount(self.origin, values, self.size)

    def entering(self, values: Array) -> Array:
        """The sum over the rows that enter each node; nothing enters home, where the cycle ends."""
        return np.bincount(self.destination, np.where(self.returns, 0, values), self.size)

    def ahead(self, values: Array) -> Array:
        """For each row, the value of the node that it enters, or 0 if it ends the cycle."""
        return np.where(self.returns, 0, values[self.destination])

    def at_home(self, values: Array, runs: int) -> Array:
        """The value of each run's home; NaN for a run of no cycles."""
        result = np.full(runs, np.nan)
        result[self.run[self.is_home]] = values[self.is_home]
        return result


class Passage:
    """Solves (N − W)x = b, where W holds the `weights` of the rows that do not end the cycle.

    N is each node's visits: the weights that leave it, and any that were `lost` on the way.
    """

    def __init__(self, chain: EmpiricalChain, weights: Array, lost: Array | float = 0.0) -> None:
        self.chain, inner = chain, ~chain.returns & (chain.origin != chain.destination)
        self.slack = chain.leaving(weights * chain.returns + lost)
        ends = chain.origin[inner], chain.destination[inner]
        self.moves = sparse.csr_array((weights[inner], ends), shape=(chain.size,) * 2)
        self.moves.eliminate_zeros()

    def solve(self, vector: Array, left: bool = False) -> Array:
        """The solution, or that of the transposed system if `left`."""
        return self._solver(vector, left) if len(vector) else vector

    @cached_property
    def _solver(self) -> Callable[[Array, bool], Array]:
        moves = self.moves
        if np.bincount(self.chain.run).max() > MOST_FACTORISED:
            system = System(moves.indptr, moves.indices, moves.data, self.slack)
            return lambda vector, left: solve_floats(system, vector, left)
        from scipy.sparse.linalg import splu

        factors = splu((sparse.diags_array(self.slack + moves.sum(axis=1)) - moves).tocsc())
        return lambda vector, left: factors.solve(vector, "T" if left else "N")
