"""Two compiled ways to look over a large sparse chain: breadth first, and at random."""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled

SEED = np.uint64(0x9E3779B97F4A7C15)


def read_only(array: Array, dtype: type) -> Array:
    """The array as the one type that a loop is compiled for."""
    view: Array = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def hub_degree(indptr: Array) -> int:
    """A node with more edges than this is a hub, and says nothing about what is near what."""
    return int(10 * indptr[-1] / (len(indptr) - 1) + 100)


def breadth_first(indptr: Array, indices: Array, root: int = 0) -> tuple[Array, int, int]:
    """All nodes by their distance from `root`, the number of levels, and the size of the largest.

    The search does not pass through hubs, and starts afresh for the nodes that it has not reached.
    """
    order = np.empty(len(indptr) - 1, np.int32)
    seen = np.zeros(len(indptr) - 1, np.bool_)
    rows = read_only(indptr, np.int32), read_only(indices, np.int32)
    depth, width = _breadth_first(*rows, root, hub_degree(indptr), order, seen)
    return order, depth, width


@compiled
def _breadth_first(indptr: Array, indices: Array, root: int, hub: int, order: Array, seen: Array) -> tuple[int, int]:
    done = found = unseen = depth = width = 0
    while found < len(order):
        while seen[root]:
            root = unseen
            unseen = unseen + 1
        order[found] = root
        seen[root] = True
        found = found + 1
        levels = 0
        while done < found:
            end = found
            for k in range(done, end):
                first = indptr[order[k]]
                last = indptr[order[k] + 1]
                for p in range(first, last if last - first <= hub else first):
                    if not seen[indices[p]]:
                        order[found] = indices[p]
                        seen[indices[p]] = True
                        found += 1
            width = max(width, end - done)
            levels = levels + 1
            done = end
        depth = max(depth, levels)
    return depth, width


def random_walk(indptr: Array, indices: Array, weights: Array, slack: Array, start: int) -> tuple[Array, bool]:
    """The visits to each node on one fixed pseudo-random path, and whether the slack ended it.

    A self-loop counts as its expected number of visits. The path is about as long as the chain is large.
    """
    visits = np.zeros(len(slack))
    steps = max(200_000, min(len(slack), 10_000_000 * len(slack) // max(len(indices), 1)))
    rows = read_only(indptr, np.int32), read_only(indices, np.int32), read_only(weights, float)
    return visits, _random_walk(*rows, read_only(slack, float), start, steps, SEED, visits)


@compiled
def _random_walk(
    indptr: Array, indices: Array, weights: Array, slack: Array, node: int, steps: int, bits: np.uint64, visits: Array
) -> bool:
    budget = 50 * steps  # of edges to look at, in case a hub is visited often
    for _ in range(steps):
        away = slack[node]
        stay = 0.0
        for p in range(indptr[node], indptr[node + 1]):
            if indices[p] == node:
                stay += weights[p]
            else:
                away += weights[p]
        visits[node] += 1 + stay / away
        budget -= indptr[node + 1] - indptr[node]
        bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        draw = (bits >> np.uint64(11)) * 2.0**-53 * away - slack[node]
        if draw < 0 or budget < 0:
            return draw < 0
        for p in range(indptr[node], indptr[node + 1]):
            if indices[p] != node:
                draw -= weights[p]
                if draw < 0:
                    node = indices[p]
                    break
    return False
