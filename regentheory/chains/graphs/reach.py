"""Reachability and closed classes. A small chain is searched without SciPy, whose import would take far longer."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array
from regentheory.errors import InputError, listing

if TYPE_CHECKING:
    from scipy.sparse import sparray

# A graph is searched with NumPy alone if its number of nodes times its number of edges is at most this.
MOST_SWEEP_WORK = 200_000


class Digraph(Protocol):
    """Edges held by rows, as in a `Chain` or a `Graph`: edge k leads from `origins[k]` to `indices[k]`."""

    @property
    def indptr(self) -> Array: ...
    @property
    def indices(self) -> Array: ...
    @property
    def origins(self) -> Array: ...
    def __len__(self) -> int: ...


def pattern(graph: Digraph, without: Array | None = None) -> "sparray":
    """Return the adjacency matrix, with no edges out of the nodes in the mask `without`.

    Its entries are ones and not the weights, because SciPy's graph routines would drop tiny weights.
    """
    from scipy import sparse

    present = np.ones(len(graph.indices)) if without is None else (~without[graph.origins]).astype(float)
    matrix = sparse.csr_array((present, graph.indices, graph.indptr), shape=(len(graph),) * 2, copy=without is not None)
    if without is not None:
        matrix.eliminate_zeros()
    if (np.diff(matrix.indices) == 0).any():  # A chain may have several moves between two states, but SciPy needs one.
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.data[:] = 1
    return matrix


def distances(edges: "sparray", sources: int | Sequence[int] | Array) -> Array:
    """Return the least number of moves from any of the sources to each node, or infinity if there is no path."""
    from scipy.sparse import csgraph

    return csgraph.dijkstra(edges, indices=sources, unweighted=True, min_only=True)


def reachable(
    graph: Digraph, sources: int | Sequence[int] | Array, without: Array | None = None, backward: bool = False
) -> Array:
    """Return a mask of the nodes that the sources lead to or, if `backward`, of those that lead to the sources.

    The sources themselves are included. A path may enter a node in the mask `without`, but may not leave it.
    """
    if not _is_small(graph):
        edges = pattern(graph, without)
        return np.isfinite(distances(edges.T if backward else edges, sources))
    live = slice(None) if without is None else ~without[graph.origins]
    tails = graph.origins[live]
    heads = graph.indices[live]
    if backward:
        tails, heads = heads, tails
    seen = np.zeros(len(graph), dtype=bool)
    seen[sources] = True
    while True:
        found = heads[seen[tails] & ~seen[heads]]
        if len(found) == 0:
            return seen
        seen[found] = True


def _is_small(graph: Digraph) -> bool:
    return len(graph) * len(graph.indices) <= MOST_SWEEP_WORK


def closed_classes(chain: Chain, start: int | None = None) -> list[Array]:
    """Return the states of each closed class, or only of those classes that the state `start` leads to."""
    if _is_small(chain) and reachable(chain, 0, backward=True).all():
        # Every state leads to state 0, so the only closed class is the one that holds it.
        return [np.flatnonzero(reachable(chain, 0))]
    from scipy.sparse import csgraph

    count, component = csgraph.connected_components(pattern(chain), connection="strong")
    if count == 1:
        return [np.arange(len(chain))]
    leaves_component = component[chain.origins] != component[chain.indices]
    is_closed = np.ones(count, dtype=bool)
    is_closed[component[chain.origins[leaves_component]]] = False
    wanted = is_closed[component]
    if start is not None:
        wanted &= reachable(chain, start)

    members = np.flatnonzero(wanted)
    members = members[np.argsort(component[members], kind="stable")]
    class_starts = np.flatnonzero(np.diff(component[members])) + 1
    return np.split(members, class_starts)


def closed_class(chain: Chain, start: int | None = None) -> Array:
    """Return a mask of the one closed class of the chain, or of the one that `start` leads to. Several are refused."""
    return sole_class(chain, closed_classes(chain, start))


def sole_class(chain: Chain, classes: Sequence[Array]) -> Array:
    """Return a mask of the only class in the list. If there are several, refuse and name them."""
    first, *others = classes
    if others:
        shown = listing(f"{{{chain.states.show(members)}}}" for members in classes)
        raise InputError(
            f"The chain has no single steady state, because it has {len(classes)} closed classes, {shown}. Keep one "
            "of them, or join them by moves. From a given start, you can still get the mean (regen exact), a hitting "
            "time (regen hit), or the reward over a fixed time (regen horizon)."
            + (f" {chain.language.several_starts}".rstrip() if chain.language else "")
        )
    mask = np.zeros(len(chain), dtype=bool)
    mask[first] = True
    return mask
