"""Tell, with no linear solve, that many states are visited often."""

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.numbers import Array, floats

BRANCHES = 3  # of each node's edges, the likeliest are followed
MARGIN = 1.001  # for rounding


def has_frequent_nodes(graph: Graph, count: int, share: float) -> bool:
    """Whether at least `count` nodes surely have this share of all visits each. False proves nothing.

    Some node i has a share πᵢ ≥ 1/n, and πⱼ ≥ πᵢ Pᵢⱼ. As i is unknown, a tree of likely paths is grown from every node.
    """
    size = len(graph)
    targets, chances = _likeliest_edges(graph)
    rows = np.arange(size)
    tree = [rows]
    shares = np.full(size, 1 / size)
    leaves = np.zeros((size, 0), targets.dtype)
    bounds = np.zeros((size, 0))
    while (shares >= MARGIN * share).all():
        if len(tree) >= count:
            return True
        nodes = tree[-1]
        is_new = np.all([targets[nodes] != known[:, None] for known in tree], axis=0)
        bounds = np.hstack([np.where(leaves == nodes[:, None], 0, bounds), shares[:, None] * chances[nodes] * is_new])
        leaves = np.hstack([leaves, targets[nodes]])
        best = bounds.argmax(axis=1)
        tree.append(leaves[rows, best])
        shares = bounds[rows, best]
    return False


def _likeliest_edges(graph: Graph) -> tuple[Array, Array]:
    """For each node, where they lead and with what probabilities. One that cannot be told in floats is 0."""
    firsts = graph.indptr[:-1]
    origins = graph.origins
    with np.errstate(all="ignore"):
        weights = floats(graph.weights)
        left = np.nan_to_num(weights / np.add.reduceat(weights, firsts)[origins])
    targets = []
    chances = []
    for _ in range(BRANCHES):
        chances.append(np.maximum.reduceat(left, firsts))
        ties = np.flatnonzero(left == chances[-1][origins])
        edges = ties[np.searchsorted(ties, firsts)]
        targets.append(graph.indices[edges])
        left[edges] = 0
    return np.stack(targets, axis=1), np.stack(chances, axis=1)
