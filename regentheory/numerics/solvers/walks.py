"""Two compiled ways to explore a large sparse chain: a breadth-first search, and a random walk."""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled

# The random walk always starts from this seed, so that the choices that depend on it can be repeated.
SEED = np.uint64(0x9E3779B97F4A7C15)


def read_only(array: Array, dtype: type) -> Array:
    """Return a contiguous, read-only view with this dtype, so that Numba compiles each kernel for one type only."""
    view: Array = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def hub_degree(indptr: Array) -> int:
    """Return the most edges of an ordinary node. A node with more is a *hub*, which makes distant nodes seem close."""
    return int(10 * indptr[-1] / (len(indptr) - 1) + 100)


def breadth_first(indptr: Array, indices: Array, root: int = 0) -> tuple[Array, int, int]:
    """Return all the nodes in order of distance from `root`, the number of levels, and the size of the largest level.

    The search does not pass through hubs, and starts afresh for the nodes that it has not reached.
    """
    order = np.empty(len(indptr) - 1, np.int32)
    seen = np.zeros(len(indptr) - 1, np.bool_)
    rows = read_only(indptr, np.int32), read_only(indices, np.int32)
    depth, width = _breadth_first(*rows, root, hub_degree(indptr), order, seen)
    return order, depth, width


@compiled
def _breadth_first(indptr: Array, indices: Array, root: int, hub: int, order: Array, seen: Array) -> tuple[int, int]:
    """Fill `order` by breadth-first search, and return the greatest number of levels and the size of the largest.

    `order` is also the queue: the nodes before `done` have been expanded, and those from there up to `found` are
    waiting. `seen` marks the nodes in the queue. A node with more than `hub` edges is not expanded.
    """
    done = 0
    found = 0
    next_root = 0
    depth = 0
    width = 0
    while found < len(order):
        while seen[root]:
            root = next_root
            next_root += 1
        order[found] = root
        seen[root] = True
        found += 1
        levels = 0
        while done < found:
            end = found
            for k in range(done, end):
                first = indptr[order[k]]
                last = indptr[order[k] + 1]
                if last - first > hub:
                    continue
                for p in range(first, last):
                    if not seen[indices[p]]:
                        order[found] = indices[p]
                        seen[indices[p]] = True
                        found += 1
            width = max(width, end - done)
            levels += 1
            done = end
        depth = max(depth, levels)
    return depth, width


def random_walk(indptr: Array, indices: Array, weights: Array, slack: Array, start: int) -> tuple[Array, bool]:
    """Return the visits to each node on one fixed pseudo-random path, and whether the path ended through the slack.

    A self-loop is not simulated, but adds its expected number of visits. The path has about as many steps as the chain
    has nodes, and at least 200,000.
    """
    visits = np.zeros(len(slack))
    steps = max(200_000, min(len(slack), 10_000_000 * len(slack) // max(len(indices), 1)))
    rows = read_only(indptr, np.int32), read_only(indices, np.int32), read_only(weights, float)
    return visits, _random_walk(*rows, read_only(slack, float), start, steps, SEED, visits)


@compiled
def _random_walk(
    indptr: Array, indices: Array, weights: Array, slack: Array, node: int, steps: int, bits: np.uint64, visits: Array
) -> bool:
    """Walk from `node`, add the visits to `visits`, and return whether the walk ended through the slack.

    Each step draws a point along the node's slack followed by its weights, by a linear congruential generator whose
    state is `bits`. The chain is given as compressed sparse rows.
    """
    budget = 50 * steps  # This limits the edges that are scanned, in case a hub is visited often.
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
        uniform = (bits >> np.uint64(11)) * 2.0**-53
        draw = uniform * away - slack[node]
        if draw < 0 or budget < 0:
            return draw < 0
        for p in range(indptr[node], indptr[node + 1]):
            if indices[p] != node:
                draw -= weights[p]
                if draw < 0:
                    node = indices[p]
                    break
    return False
