"""The variance of one cycle's estimate of the hitting probability γ under importance sampling.

Let g be the probability of a hit before the return, from each node, and let p be an edge's true probability. Sampling
the edge with the *ideal* probability t = p·g(next)/g would give no variance at all. If it is sampled with the
probability q instead, first-step analysis shows that y, the variance divided by g², solves

    y = Σ q(t/q − 1)² + Σ (t²/q) y(next).

The variance is infinite if this has no positive solution. Every term is of order 1, however rare the target is.
"""

import math

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, floats
from regentheory.errors import InputError
from regentheory.numerics.solvers.choice import is_quick, solve_floats
from regentheory.numerics.solvers.system import System

# The weights t²/q are not probabilities, so only a general LU factorisation can solve the system. It is used up to
# this many states, and on any narrow band.
MOST_STATES = 3_000
# If a pivot is within the inverse of this from 0, rounding could decide whether the variance is finite.
MOST_CONDITION = 1e8


def importance_variance(graph: Graph, home: int, hits: Array, ratios: Array) -> float:
    """Return Var(L·1[hit])/γ² for a cycle from `home`, where L is the likelihood ratio.

    An edge's entry in `ratios` is p/q, or 0 if the edge is never sampled. A cycle ends on an edge that `hits` marks, or
    on one that enters `home`.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if not is_quick(graph.indptr, graph.indices, MOST_STATES):
        raise InputError(
            f"The variance under importance sampling can be computed for at most {MOST_STATES:,} states. Use a "
            "smaller chain, or simulate."
        )
    size = len(graph)
    origins = graph.origins
    targets = graph.indices

    def by_node(values: Array) -> Array:
        return np.bincount(origins, values, size)

    def matrix(values: Array, edges: Array) -> sparse.csr_array:
        return sparse.csr_array((values[edges], (origins[edges], targets[edges])), shape=(size, size))

    weights = floats(graph.weights)
    p = weights / by_node(weights)[origins]
    q = np.divide(p, ratios, out=np.zeros(len(p)), where=ratios > 0)
    continues = ~hits & (targets != home)

    moves = matrix(p, continues & (origins != targets))
    cycle = System(moves.indptr, moves.indices, moves.data, slack=by_node(p * ~continues))
    g = solve_floats(cycle, by_node(p * hits))
    if not g[home] > 0:
        raise InputError("The chance of a hit is below the range of floats.")

    g_next = np.where(hits, 1, g[targets] * continues)
    ideal = p * g_next / np.where(g > 0, g, 1)[origins]
    ideal_over_q = np.divide(ideal, q, out=np.zeros(len(p)), where=q > 0)
    system = sparse.eye_array(size) - matrix(ideal * ideal_over_q, continues & (ideal > 0))
    try:
        factors = splu(sparse.csc_array(system), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError:  # SuperLU raises this for a singular matrix.
        return math.inf

    # With no row exchanges, the pivots are all positive if and only if the series for y converges.
    least_pivot = factors.U.diagonal().min()
    if abs(least_pivot) < 1 / MOST_CONDITION:
        raise InputError(
            "The variance under this sampling chain is too nearly infinite to be found in floats. Use a sampling "
            "chain that is closer to the model."
        )
    if not least_pivot > 0:
        return math.inf
    y = factors.solve(by_node(q * (ideal_over_q - 1) ** 2))
    return float(y[home])
