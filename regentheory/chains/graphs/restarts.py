"""Build the graph on which a hitting time is estimated from regenerative cycles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of
from regentheory.chains.graphs.reach import reachable
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, show_label
from regentheory.errors import InputError


class HittingGraph(NamedTuple):
    """An irreducible `graph`, the start's node `home`, and a mask `hits` of the edges that enter the target.

    If `restarted`, the target has no nodes, and those edges lead back to the start. A row may then have two edges that
    enter the start, of which only one is a hit.
    """

    graph: Graph
    home: int
    hits: Array
    restarted: bool


def hitting_graph(
    chain: Chain, rewards: Sequence[RewardArrays], start_label: Label, target_mask: Array, restart: bool = False
) -> HittingGraph:
    """Return the graph for estimating the reward from the start until a state in `target_mask` is entered.

    If the chain always returns to the start, a cycle runs on past the target. Otherwise, or with `restart`, entering
    the target ends the cycle. The request is refused unless the target is sure to be reached.
    """
    start = chain.states.index(start_label)
    name = show_label(chain.states[start])
    if target_mask[start]:
        raise InputError(
            f"The start, state {name}, is in the target, so there is no wait. Name another start with `state=`."
        )
    before = reachable(chain, start, without=target_mask)
    if not (before & target_mask).any():
        raise InputError(f"The target cannot be reached from state {name}. Name another `target=` or `state=`.")
    trapped = before & ~reachable(chain, np.flatnonzero(target_mask), backward=True)
    if trapped.any():
        raise InputError(
            f"From state {name} the target may never be reached, because there is no way to it from "
            f"{chain.states.show(np.flatnonzero(trapped))}. Add those states to the target, or use regen hit to get "
            "the chance of a miss."
        )
    if not restart:
        reached = reachable(chain, start)
        if reachable(chain, start, backward=True)[reached].all():
            graph = graph_of(chain, rewards, reached)
            hits = target_mask[graph.state_of][graph.indices]
            return HittingGraph(graph, graph.node(chain.states[start]), hits, restarted=False)
    graph = graph_of(chain, rewards, before, target_mask)
    return _restarted(graph, graph.node(chain.states[start]), target_mask[graph.state_of])


def _restarted(graph: Graph, start: int, goal: Array) -> HittingGraph:
    """Remove the nodes in the mask `goal`, and redirect each edge that entered them to the node `start`."""
    assert graph.move_of is not None
    kept = ~goal
    edges = ~goal[graph.origins]
    position = np.cumsum(kept) - 1
    targets = graph.indices[edges]
    home = int(position[start])
    hits = goal[targets]
    indptr = np.concatenate([[0], np.cumsum(np.diff(graph.indptr)[kept])]).astype(np.int32)
    indices = np.where(hits, home, position[targets]).astype(np.int32)
    originals = int(kept[: graph.originals].sum())
    restarted = Graph(graph.chain, indptr, indices, graph.state_of[kept], graph.move_of[edges], originals)
    return HittingGraph(restarted, home, hits, restarted=True)
