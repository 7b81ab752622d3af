"""Which states lead to which. A small chain is searched without SciPy, whose import would take far longer."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from regentheory.chains.chain import Chain
from regentheory.chains.numbers import Array
from regentheory.errors import InputError, listing

if TYPE_CHECKING:
    from scipy.sparse import sparray

MOST_SWEEP_WORK = 200_000  # states × moves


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
    """Which moves exist, as ones: csgraph would drop tiny weights. No edge leaves `without`."""
    from scipy import sparse

    present = np.ones(len(graph.indices)) if without is None else (~without[graph.origins]).astype(float)
    matrix = sparse.csr_array((present, graph.indices, graph.indptr), shape=(len(graph),) * 2, copy=without is not None)
    if without is not None:
        matrix.eliminate_zeros()
    if (np.diff(matrix.indices) == 0).any():  # csgraph wants one edge between two nodes, and a program may give more
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.data[:] = 1
    return matrix


def distances(edges: "sparray", sources: int | Sequence[int] | Array) -> Array:
    """The least number of moves from any of the sources; infinite where there is no way."""
    from scipy.sparse import csgraph

    return csgraph.dijkstra(edges, indices=sources, unweighted=True, min_only=True)


def reachable(
    graph: Digraph, sources: int | Sequence[int] | Array, without: Array | None = None, backward: bool = False
) -> Array:
    """A mask of what the sources lead to or, if `backward`, of what leads to them. No move leaves `without`."""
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
    while len(found := heads[seen[tails] & ~seen[heads]]):
        seen[found] = True
    return seen


def _is_small(graph: Digraph) -> bool:
    return len(graph) * len(graph.indices) <= MOST_SWEEP_WORK


def closed_classes(chain: Chain, start: int | None = None) -> list[Array]:
    """The states of each class that is never left: all such classes, or those that `start` leads to."""
    if _is_small(chain) and reachable(chain, 0, backward=True).all():
        return [np.flatnonzero(reachable(chain, 0))]
    from scipy.sparse import csgraph

    count, component = csgraph.connected_components(pattern(chain), connection="strong")
    if count == 1:
        return [np.arange(len(chain))]
    closed = np.ones(count, dtype=bool)
    closed[component[chain.origins[component[chain.origins] != component[chain.indices]]]] = False
    members = np.flatnonzero(closed[component] if start is None else closed[component] & reachable(chain, start))
    members = members[np.argsort(component[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(component[members])) + 1)


def closed_class(chain: Chain, start: int | None = None) -> Array:
    """A mask of the states that the chain returns to, from `start` if given; refuse if that is no single class."""
    return sole_class(chain, closed_classes(chain, start))


def sole_class(chain: Chain, classes: Sequence[Array]) -> Array:
    """A mask of the one closed class among these, or a refusal that names them."""
    first, *others = classes
    if others:
        shown = listing(f"{{{chain.states.show(members)}}}" for members in classes)
        raise InputError(
            f"The chain has no single steady state: it has {len(classes)} closed classes, {shown}. "
            "Keep one of them, or join them by moves. From a given state there is still a mean (regen exact), a "
            "hitting time (regen hit), and a reward over a fixed time (regen horizon)."
            + (f" {chain.language.several_starts}".rstrip() if chain.language else "")
        )
    mask = np.zeros(len(chain), dtype=bool)
    mask[first] = True
    return mask
