"""The variance of a cycle's estimate of γ under importance sampling.

Let g be the chance of a hit before the return, from each node. Sampling an edge with the probability t = p·g(next)/g
would give no variance at all. Under the probabilities q, the variance over g² solves

    y = Σ q(t/q − 1)² + Σ (t²/q) y(next)

and is infinite if that has no positive solution. Every term is of order 1, however rare the target is.
"""

import math

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, floats
from regentheory.errors import InputError
from regentheory.numerics.solvers.choice import is_quick, solve_floats
from regentheory.numerics.solvers.system import System

MOST_STATES = 3_000  # unless the chain is a narrow band: the weights are no probabilities, so only LU can solve them
MOST_CONDITION = 1e8


def importance_variance(graph: Graph, home: int, hits: Array, ratios: Array) -> float:
    """Var(L·1[hit])/γ² for cycles from `home`. An edge's entry in `ratios` is p/q, or 0 if it is never sampled.

    The edges that `hits` marks end a cycle, as do all that enter `home`.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if not is_quick(graph.indptr, graph.indices, MOST_STATES):
        raise InputError(f"The variance under importance sampling is found for at most {MOST_STATES:,} states.")
    size = len(graph)
    origins = graph.origins
    targets = graph.indices

    def by_node(values: Array) -> Array:
        return np.bincount(origins, values, size)

    def matrix(values: Array, edges: Array) -> sparse.csr_array:
        return sparse.csr_array((values[edges], (origins[edges], targets[edges])), shape=(size, size))

    weights = floats(graph.weights)
    true = weights / by_node(weights)[origins]
    inner = ~hits & (targets != home)
    sampled = np.divide(true, ratios, out=np.zeros(len(true)), where=ratios > 0)
    moves = matrix(true, inner & (origins != targets))
    chance = solve_floats(System(moves.indptr, moves.indices, moves.data, by_node(true * ~inner)), by_node(true * hits))
    if not chance[home] > 0:
        raise InputError("The chance of a hit is below the range of floats.")
    ideal = true * np.where(hits, 1, chance[targets] * inner) / np.where(chance > 0, chance, 1)[origins]
    excess = np.divide(ideal, sampled, out=np.zeros(len(true)), where=sampled > 0)
    system = sparse.eye_array(size) - matrix(ideal * excess, inner & (ideal > 0))
    try:
        factors = splu(sparse.csc_array(system), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError:  # singular
        return math.inf
    # Without pivoting, the pivots are all positive just if the series of the solution converges.
    least = factors.U.diagonal().min()
    if abs(least) < 1 / MOST_CONDITION:
        raise InputError("The variance under this sampling chain is too nearly infinite to be found in floats.")
    return float(factors.solve(by_node(sampled * (excess - 1) ** 2))[home]) if least > 0 else math.inf
