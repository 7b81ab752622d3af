"""Prove, without a linear solve, that many states are visited often.

A ranking for a budget uses this to refuse at once a chain that has too many candidates.
"""

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, floats

# This many of each node's edges, the likeliest, are followed.
BRANCHES = 3
# The bounds are computed in floats, so they must exceed the share by this factor.
MARGIN = 1.001


def has_frequent_nodes(graph: Graph, count: int, share: float) -> bool:
    """Whether at least `count` nodes surely have this share of all visits each. The answer False proves nothing.

    Of n nodes, some node i has a share πᵢ ≥ 1/n, and each of its successors j has πⱼ ≥ πᵢ Pᵢⱼ. So a tree of likely
    paths from i gives lower bounds for all its nodes. Since i is unknown, such a tree is grown from every node at once,
    and the claim is proved if all of them reach `count` nodes. Each array below has a row for each root.
    """
    size = len(graph)
    successors, probabilities = _likeliest_edges(graph)
    roots = np.arange(size)

    trees = [roots]  # The entry k holds the k-th node that each tree took in.
    newest_bounds = np.full(size, 1 / size)
    frontier = np.zeros((size, 0), successors.dtype)
    frontier_bounds = np.zeros((size, 0))

    while (newest_bounds >= MARGIN * share).all():
        if len(trees) >= count:
            return True

        # The newest node leaves the frontier, and those of its successors that are not yet in the tree join it.
        newest = trees[-1]
        is_new = np.all([successors[newest] != known[:, None] for known in trees], axis=0)
        remaining_bounds = np.where(frontier == newest[:, None], 0, frontier_bounds)
        added_bounds = newest_bounds[:, None] * probabilities[newest] * is_new
        frontier = np.hstack([frontier, successors[newest]])
        frontier_bounds = np.hstack([remaining_bounds, added_bounds])

        best = frontier_bounds.argmax(axis=1)
        trees.append(frontier[roots, best])
        newest_bounds = frontier_bounds[roots, best]
    return False


def _likeliest_edges(graph: Graph) -> tuple[Array, Array]:
    """List each node's likeliest successors and their probabilities. A probability that overflows is taken as 0."""
    row_starts = graph.indptr[:-1]
    origins = graph.origins
    with np.errstate(all="ignore"):
        weights = floats(graph.weights)
        row_totals = np.add.reduceat(weights, row_starts)
        remaining = np.nan_to_num(weights / row_totals[origins])

    successors = []
    probabilities = []
    for _ in range(BRANCHES):
        largest = np.maximum.reduceat(remaining, row_starts)
        largest_edges = np.flatnonzero(remaining == largest[origins])
        first_in_each_row = largest_edges[np.searchsorted(largest_edges, row_starts)]
        successors.append(graph.indices[first_in_each_row])
        probabilities.append(largest)
        remaining[first_in_each_row] = 0
    return np.stack(successors, axis=1), np.stack(probabilities, axis=1)
