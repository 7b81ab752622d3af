"""Changes of measure under which a rare target is hit often."""

import numpy as np
from scipy import sparse

from regenmc.sampling.listed.edges import finite_floats, row_totals
from regentheory.chains import Array, Chain, floats
from regentheory.chains.graphs import Graph, distances, pattern
from regentheory.errors import InputError, quoted

FAILURE_BIASING = "failure-biasing"
FAILURE_SHARE = 0.8
RARE_SHARE = 0.01


def sampling_weights(graph: Graph, return_node: int, hits: Array, chances: Array, importance: str | Chain) -> Array:
    """The probability with which each edge is to be taken, in place of its true one in `chances`."""
    if isinstance(importance, Chain):
        weights = _from_chain(graph, importance)
    elif isinstance(importance, str) and importance == FAILURE_BIASING:
        weights = _balanced(graph, return_node, hits, chances)
    else:
        raise InputError(f"`importance=` cannot be {quoted(importance)}; give {FAILURE_BIASING}, or a sampling chain.")
    return weights / row_totals(graph, weights)


def _balanced(graph: Graph, return_node: int, hits: Array, chances: Array) -> Array:
    """Balanced failure biasing: a state's failures share a fixed probability equally, however rare they are.

    A move is a failure if it enters the target, leads further from the start (counted in moves), is on
    a shortest way to the target, or is rare and leads no nearer the start. The others keep their proportions.
    """
    origins = graph.origins
    targets = graph.indices
    edges = sparse.csr_array((np.ones((~hits).sum()), (origins[~hits], targets[~hits])), shape=pattern(graph).shape)
    depth = distances(edges, return_node)
    gap = distances(edges.T, np.unique(origins[hits]))
    depth = depth[np.searchsorted(graph.state_of[: graph.originals], graph.state_of)]  # a twin is as deep as its state
    returns = (targets == return_node) & ~hits
    loop = (graph.state_of[origins] == graph.state_of[targets]) & ~hits
    rare = (chances < RARE_SHARE * row_totals(graph, chances * ~loop)) & (depth[targets] == depth[origins])
    failure = (hits | (depth[targets] > depth[origins]) | ((gap[targets] < gap[origins]) & ~returns) | rare) & ~loop
    other = ~failure & ~loop
    count, failing, mending = (
        row_totals(graph, part.astype(float)) for part in (failure, chances * failure, chances * other)
    )
    moving = failing + mending
    with np.errstate(all="ignore"):
        # Failures that are already likely need no push, which would only add variance.
        share = np.maximum(failing / moving, np.minimum(FAILURE_SHARE, mending / moving))
        share = np.where(count == 0, 0, share)
        weights = moving * np.where(failure, share / count, (1 - share) * chances / mending)
    # A loop at the start ends a cycle in vain, so it is left out; other loops keep their probability.
    return np.where(loop, np.where(returns, 0, chances), weights)


def _from_chain(graph: Graph, other: Chain) -> Array:
    chain = graph.chain
    size = len(other)
    positions = [other.states.find(label) for label in chain.states]
    if None in positions or size != len(chain):
        raise InputError(
            f"The sampling chain must have the model's states ({chain.states.show(range(len(chain)))}), "
            f"but has {other.states.show(range(size))}."
        )
    position = np.array(positions)
    given = finite_floats(other.weights, "A sampling weight", positive=True)
    matrix = sparse.csr_array((given, other.indices, other.indptr), shape=(size, size))
    moves = np.asarray(matrix[position[chain.origins], position[chain.indices]]).ravel()
    pairs = chain.origins.astype(np.int64) * size + chain.indices
    own = floats(chain.weights)
    if (np.diff(pairs) == 0).any():  # moves between the same two states share the weight as they do in the model
        which = np.searchsorted(pairs, pairs)
        moves = moves * own / np.bincount(which, own)[which]
    weights = graph.on_edges(moves, absent=1)
    for edge in np.flatnonzero(weights == 0)[:1]:
        move = edge if graph.move_of is None else graph.move_of[edge]
        raise InputError(
            f"The sampling chain never moves {chain.show_move(int(move))}, though the model can, so the estimate "
            "would be biased. Give that move a positive weight."
        )
    return weights
