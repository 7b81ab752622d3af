"""The empirical chain of a run: its nodes are the regeneration states visited, and its moves are the excursions.

Many runs are handled together, as one chain whose parts are not connected.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from regenmc.estimators.small_systems import SmallSystems
from regenmc.sampling.steps import RETURN_STATE
from regentheory.chains import Array
from regentheory.numerics.solvers import System, solve_floats

# Many runs are solved as small dense systems if a typical run has at most this many nodes.
MOST_DENSE = 100
# A run with more nodes than this is not solved by a sparse LU factorisation, whose fill-in might be ruinous.
MOST_FACTORISED = 1_000
# The nodes are numbered with a lookup table, in place of a sort, if the table has at most this many entries per row.
TABLE_ENTRIES_PER_ROW = 4


class EmpiricalChain:
    """A graph with a node for each run and each regeneration state that the run visited.

    It is built from *rows*, which give a run and the indices of two regeneration states. A row stands for one
    excursion, or for all the run's excursions between those states.

    Attributes
    ----------
    origin, destination
        The nodes that each row leaves and enters.
    returns
        Whether each row ends a cycle.
    run, is_start
        The run of each node, and whether the node is that run's return state. The nodes are sorted by run.
    size
        The number of nodes.
    """

    def __init__(self, run: Array, origins: Array, destinations: Array) -> None:
        # A run consists of whole cycles, so it leaves every state that it enters, and the origins include all states.
        if origins.max(initial=0) > len(origins):
            # An unlisted model's indices may take all 63 bits, so they are renumbered to keep the keys below in range.
            indices, origins = np.unique(origins, return_inverse=True)
            destinations = np.searchsorted(indices, destinations)
        index_limit = int(origins.max(initial=0)) + 1
        origin_keys = run * index_limit + origins
        destination_keys = run * index_limit + destinations

        if origin_keys.max(initial=0) < TABLE_ENTRIES_PER_ROW * len(origin_keys):
            is_used = np.bincount(origin_keys) > 0
            node_keys = np.flatnonzero(is_used)
            node_of_key = np.cumsum(is_used) - 1
            self.origin = node_of_key[origin_keys]
            self.destination = node_of_key[destination_keys]
        else:
            node_keys, self.origin = np.unique(origin_keys, return_inverse=True)
            self.destination = np.searchsorted(node_keys, destination_keys)

        self.run = node_keys // index_limit
        self.size = len(node_keys)
        self.is_start = node_keys == self.run * index_limit + RETURN_STATE
        self.returns = destinations == RETURN_STATE

    def leaving(self, values: Array) -> Array:
        """Return, for each node, the sum of `values` over the rows that leave it."""
        return np.bincount(self.origin, values, self.size)

    def entering(self, values: Array) -> Array:
        """Return, for each node, the sum of `values` over the rows that enter it without ending the cycle."""
        return np.where(self.is_start, 0, np.bincount(self.destination, values, self.size))

    def ahead(self, values: Array) -> Array:
        """Return, for each row, the value of the node that it enters, or 0 if the row ends the cycle."""
        return np.where(self.is_start, 0, values).take(self.destination)

    def at_start(self, values: Array, runs: int) -> Array:
        """Return, for each run, the value of its return state. A run with no cycles gets NaN."""
        result = np.full(runs, np.nan)
        result[self.run[self.is_start]] = values[self.is_start]
        return result


class Passage:
    """Solves the first-step equations of an empirical chain, up to the end of the cycle.

    The equations are (N − W)x = b. W holds the `weights` of the rows that do not end the cycle. N is diagonal, and
    holds each node's visits: the weights of all the rows that leave it, plus any weight that those rows `lost` on the
    way. If the weights are counts and b is the reward of the rows that leave each node, then x is the mean reward from
    each node to the end of the cycle.
    """

    def __init__(self, chain: EmpiricalChain, weights: Array, lost: Array | float = 0.0) -> None:
        self.chain = chain
        # A loop adds the same weight to N and to W. Leaving it out of both avoids a subtraction.
        is_loop = chain.origin == chain.destination
        self.weights = np.where(chain.returns | is_loop, 0.0, weights)
        self.slack = chain.leaving(weights * chain.returns + lost)

    def solve(self, vector: Array, left: bool = False) -> Array:
        """Return the solution for this right-hand side, or that of the transposed system if `left` is true."""
        if len(vector) == 0:
            return vector
        return self._solver(vector, left)

    @cached_property
    def _solver(self) -> Callable[[Array, bool], Array]:
        """A solver that suits the number and the size of the runs."""
        chain = self.chain
        nodes_in_run = np.bincount(chain.run)
        dense_entries = (nodes_in_run**2).sum()
        if len(nodes_in_run) > 1 and dense_entries <= MOST_DENSE * chain.size:
            return SmallSystems(chain.run, chain.origin, chain.destination, self.weights, self.slack).solve

        moves = sparse.csr_array((self.weights, (chain.origin, chain.destination)), shape=(chain.size, chain.size))
        moves.eliminate_zeros()
        if nodes_in_run.max() > MOST_FACTORISED:
            system = System(moves.indptr, moves.indices, moves.data, self.slack)
            return lambda vector, left: solve_floats(system, vector, left)

        # This module is slow to import, and the standard method never needs it.
        from scipy.sparse.linalg import splu

        visits = sparse.diags_array(self.slack + moves.sum(axis=1))
        factors = splu((visits - moves).tocsc())
        return lambda vector, left: factors.solve(vector, "T" if left else "N")
