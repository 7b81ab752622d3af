"""Importance sampling: choose transition probabilities under which a rare target is hit often."""

import numpy as np
from scipy import sparse

from regenmc.sampling.listed.edges import finite_floats, row_totals
from regentheory.chains import Array, Chain, floats
from regentheory.chains.graphs import Graph, distances, pattern
from regentheory.errors import InputError, quoted

FAILURE_BIASING = "failure-biasing"
# The total probability that failure biasing gives to the failures of a state where they are rare.
FAILURE_SHARE = 0.8
# A move counts as rare if it has less than this share of the probability of leaving its state.
RARE_SHARE = 0.01


def sampling_weights(graph: Graph, return_node: int, hits: Array, chances: Array, importance: str | Chain) -> Array:
    """Return the probability with which each edge is to be sampled, in place of its true probability in `chances`.

    `hits` marks the edges that enter the target.
    """
    if isinstance(importance, Chain):
        weights = _weights_of_sampling_chain(graph, importance)
    elif isinstance(importance, str) and importance == FAILURE_BIASING:
        weights = _balanced_failure_biasing(graph, return_node, hits, chances)
    else:
        raise InputError(
            f"`importance=` cannot be {quoted(importance)}; give auto, {FAILURE_BIASING}, or a sampling chain."
        )
    return weights / row_totals(graph, weights)


def _balanced_failure_biasing(graph: Graph, return_node: int, hits: Array, chances: Array) -> Array:
    """Give the failures of each state equal probabilities with a fixed total, however rare they really are.

    The state's other moves, which are its repairs, keep their proportions.
    """
    is_loop = (graph.state_of[graph.origins] == graph.state_of[graph.indices]) & ~hits
    is_return = (graph.indices == return_node) & ~hits
    is_failure = _failures(graph, return_node, hits, chances, is_loop, is_return)
    is_repair = ~is_failure & ~is_loop

    failure_count = row_totals(graph, is_failure.astype(float))
    failure_chance = row_totals(graph, chances * is_failure)
    repair_chance = row_totals(graph, chances * is_repair)
    leaving_chance = failure_chance + repair_chance

    # A state without failures or without repairs divides by zero, in a branch that `where` discards.
    with np.errstate(all="ignore"):
        # Failures that are already likely are raised less, or not at all, because that would only add variance.
        raised_share = np.minimum(FAILURE_SHARE, repair_chance / leaving_chance)
        failure_share = np.maximum(failure_chance / leaving_chance, raised_share)
        failure_share = np.where(failure_count == 0, 0, failure_share)
        as_failure = failure_share / failure_count
        as_repair = (1 - failure_share) * chances / repair_chance
        weights = leaving_chance * np.where(is_failure, as_failure, as_repair)

    # A loop at the return state ends a cycle without a hit, so it is never sampled. Other loops keep their probability.
    as_loop = np.where(is_return, 0, chances)
    return np.where(is_loop, as_loop, weights)


def _failures(graph: Graph, return_node: int, hits: Array, chances: Array, is_loop: Array, is_return: Array) -> Array:
    """Mark the edges that count as failures. All distances are numbers of moves.

    A move to another state is a failure if it enters the target, leads further from the return state, leads nearer
    to the target without ending the cycle, or is rare and stays as far from the return state.
    """
    origins = graph.origins
    destinations = graph.indices
    misses = ~hits
    before_hit = sparse.csr_array(
        (np.ones(misses.sum()), (origins[misses], destinations[misses])), shape=pattern(graph).shape
    )
    from_start = distances(before_hit, return_node)
    to_target = distances(before_hit.T, np.unique(origins[hits]))
    # A state may have a second node in the graph, which gets the distance of the state's original node.
    original_nodes = np.searchsorted(graph.state_of[: graph.originals], graph.state_of)
    from_start = from_start[original_nodes]

    leads_further = from_start[destinations] > from_start[origins]
    nears_target = (to_target[destinations] < to_target[origins]) & ~is_return
    is_rare = chances < RARE_SHARE * row_totals(graph, chances * ~is_loop)
    stays_level = from_start[destinations] == from_start[origins]
    return (hits | leads_further | nears_target | (is_rare & stays_level)) & ~is_loop


def _weights_of_sampling_chain(graph: Graph, sampling_chain: Chain) -> Array:
    """Return the weight that a user's sampling chain gives to each edge of the model's graph."""
    model = graph.chain
    size = len(sampling_chain)
    positions = [sampling_chain.states.find(label) for label in model.states]
    if None in positions or size != len(model):
        raise InputError(
            f"The sampling chain must have the model's states ({model.states.show(range(len(model)))}), "
            f"but has {sampling_chain.states.show(range(size))}."
        )

    # The two chains may list their states in different orders.
    position_of = np.array(positions)
    given = finite_floats(sampling_chain.weights, "A sampling weight", positive=True)
    matrix = sparse.csr_array((given, sampling_chain.indices, sampling_chain.indptr), shape=(size, size))
    move_weights = np.asarray(matrix[position_of[model.origins], position_of[model.indices]]).ravel()

    # Several moves between the same two states share the sampling weight in the model's proportions.
    pairs = model.origins.astype(np.int64) * size + model.indices
    if (np.diff(pairs) == 0).any():
        true_weights = floats(model.weights)
        first_of_pair = np.searchsorted(pairs, pairs)
        pair_totals = np.bincount(first_of_pair, true_weights)[first_of_pair]
        move_weights = move_weights * true_weights / pair_totals

    weights = graph.on_edges(move_weights, absent=1)
    if (weights == 0).any():
        edge = np.argmax(weights == 0)
        move = edge if graph.move_of is None else graph.move_of[edge]
        raise InputError(
            f"The sampling chain never moves {model.show_move(int(move))}, though the model can, so the estimate "
            "would be biased. Give that move a positive weight."
        )
    return weights
