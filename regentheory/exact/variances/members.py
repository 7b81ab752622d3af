"""Turn the options `state` and `using` into a mask of regeneration nodes, which are called the *members* of the set."""

from collections.abc import Sequence

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, recurrent_graph
from regentheory.chains.numbers import Array
from regentheory.chains.sets import state_set
from regentheory.errors import InputError
from regentheory.numerics.passages.return_state import return_node
from regentheory.typing import StateLike, StateSet

# The advice at the end of a refusal for lack of digits.
REMEDY = "Use states that are visited more often"


def cycling_graph(chain: Chain, rewards: Sequence[RewardArrays]) -> Graph:
    """Return the graph of the states that the chain returns to. A chain with no cycles is refused."""
    graph = recurrent_graph(chain, rewards)
    if graph.never_moves:
        raise InputError(
            "The chain ends in a state that it never leaves, so it has no cycles. For the time until it gets there, "
            "use regen hit."
        )
    return graph


def member_nodes(graph: Graph, using: StateSet, node: int | None, excused: Array | None = None) -> Array:
    """Return a mask of `node` and the nodes of the set `using`.

    A state of `using` that a run does not return to is refused, unless it is `excused` or the set holds all states.
    """
    members = np.zeros(len(graph), dtype=bool)
    if using is not None:
        states = state_set(graph.chain, using)
        absent = states.copy() if excused is None else states & ~excused
        absent[graph.state_of] = False
        if absent.any() and not states.all():
            raise InputError(
                f"A run does not keep returning to {graph.chain.states.show(np.flatnonzero(absent))}. Use states "
                f"that it returns to: {graph.chain.states.show(graph.state_of[: graph.originals])}."
            )
        members = graph.nodes(states)
    if node is not None:
        members[node] = True
    return members


def regeneration_nodes(graph: Graph, state: StateLike, using: StateSet) -> tuple[Array, int]:
    """Return the mask of the regeneration nodes, and the return node.

    With no `state`, the return node is the most visited one of `using` or, with no `using` either, of all states.
    """
    if state is not None or using is None:
        node = return_node(graph, state)
        return member_nodes(graph, using, node), node
    members = member_nodes(graph, using, None)
    return members, return_node(graph, None, among=members)
