"""Find the state in which a path starts, and the part of the chain that it can reach."""

from collections.abc import Sequence

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, graph_of
from regentheory.chains.graphs.reach import reachable
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, show_label
from regentheory.errors import InputError, notify, option


def start_index(chain: Chain, state: Label | None, argument: str = "state") -> int:
    """Return the position of `state`, which by default is the chain's initial state or else its first.

    `argument` is the name of the option that gives the start, for messages.
    """
    state = chain.initial if state is None else state
    if state is None and chain.language is not None:
        raise InputError(
            f"The answer depends on the start, and the model has {chain.sets['init'].sum():,} initial states: "
            f"{chain.states.show(chain.sets['init'].nonzero()[0])}. Name one with {option(argument)}."
        )
    if state is None:
        notify(
            f"The chain starts from the first state, {show_label(chain.states[0])}. To start elsewhere, name a state "
            f"with {option(argument)}."
        )
        return 0
    return chain.states.index(state)


def reachable_graph(chain: Chain, rewards: Sequence[RewardArrays], start: int, ends: Array | None = None) -> Graph:
    """Return the graph of the states that a path from `start` can visit, if it stops at those in the mask `ends`."""
    return graph_of(chain, rewards, reachable(chain, start, without=ends), ends)
