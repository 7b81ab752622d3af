"""The part of a chain that a computation or a run moves on, with every state able to move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.reach import closed_class
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, as_label, show_label
from regentheory.errors import InputError, notify

NO_MOVE = -1


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and edges that stand for some of a chain's states and moves.

    Every entry into a node counts as a visit. A CTMC's self-loop is no visit, so it is dropped,
    or, if it earns a reward, leads to a *twin*: a later node for the same state. An absorbing
    state has an edge to itself that stands for `NO_MOVE`.
    """

    chain: Chain
    indptr: Array
    indices: Array
    state_of: Array
    move_of: Array | None  # None when the edges are the chain's moves
    originals: int  # the nodes before the first twin, in the order of their states

    def __len__(self) -> int:
        return len(self.state_of)

    @cached_property
    def origins(self) -> Array:
        """The node that each edge leaves."""
        if self.move_of is None:
            return self.chain.origins
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.indptr))

    def on_edges(self, values: Array, absent: int = 0) -> Array:
        """Carry values over from the chain's moves."""
        return values if self.move_of is None else np.append(values, np.array(absent, values.dtype))[self.move_of]

    @cached_property
    def weights(self) -> Array:
        """The given weight of each edge."""
        return self.on_edges(self.chain.weights, absent=1)

    def earned(self, reward: RewardArrays) -> RewardArrays:
        """Carry a reward over from the chain."""
        return RewardArrays(
            reward.rate[self.state_of], None if reward.impulse is None else self.on_edges(reward.impulse)
        )

    def nodes(self, states: Array) -> Array:
        """A mask of nodes from a mask of the chain's states. Twins are left out."""
        return states[self.state_of] & (np.arange(len(self)) < self.originals)

    def label(self, node: int) -> Label:
        """The state that a node stands for."""
        return self.chain.states[self.state_of[node]]

    def node(self, label: Label) -> int:
        """The node of a state, which must be one that the chain keeps returning to."""
        state = self.chain.states.index(label)
        node = int(np.searchsorted(self.state_of[: self.originals], state))
        if node == self.originals or self.state_of[node] != state:
            raise InputError(
                f"State {show_label(as_label(label))} is transient: the chain leaves it for good. "
                f"Choose a state it returns to: {self.chain.states.show(self.state_of[: self.originals])}."
            )
        return node

    @property
    def never_moves(self) -> bool:
        """Whether this is one CTMC state, which has a long-run reward but no cycles."""
        return self.chain.kind == "ctmc" and len(self) == 1


def recurrent_graph(chain: Chain, rewards: Sequence[RewardArrays] = ()) -> Graph:
    """The graph of the states that the chain returns to."""
    return graph_of(chain, rewards, closed_class(chain))


def note_transients(graph: Graph) -> None:
    """Say which states a long-run result leaves out. A misspelt label shows itself this way."""
    chain = graph.chain
    if graph.originals < len(chain):
        kept = graph.state_of[: graph.originals]
        lost = np.setdiff1d(np.arange(len(chain)), kept)
        notify(
            f"The long run leaves out {len(lost)} transient state(s): {chain.states.show(lost)}. "
            f"The chain ends up in {chain.states.show(kept)}. If that is a surprise, check the labels and the moves."
        )


def graph_of(
    chain: Chain, rewards: Sequence[RewardArrays], kept: Array | None = None, ends: Array | None = None
) -> Graph:
    """The graph on the `kept` states, which no move may leave except from `ends`; these become absorbing."""
    size = len(chain)
    origins = chain.origins
    targets = chain.indices
    kept = np.ones(size, dtype=bool) if kept is None else kept
    loops = origins == targets if chain.kind == "ctmc" else np.zeros(len(targets), dtype=bool)
    if kept.all() and ends is None and not loops.any() and np.diff(chain.indptr).all():
        return Graph(chain, chain.indptr, targets, np.arange(size), None, size)

    live = (kept if ends is None else kept & ~ends)[origins]
    earning = np.zeros(len(targets), dtype=bool)
    for reward in rewards:
        if reward.impulse is not None:
            earning |= reward.impulse != 0
    live &= ~loops | earning
    loops &= live & (np.diff(chain.indptr)[origins] > 1)
    twinned = np.unique(origins[loops])
    state_of = np.concatenate([np.flatnonzero(kept), twinned])
    originals = int(kept.sum())
    node_of = np.cumsum(kept) - 1
    twin_of = np.full(size, -1)
    twin_of[twinned] = originals + np.arange(len(twinned))

    moves = np.flatnonzero(live)
    copies = moves[twin_of[origins[moves]] >= 0]
    move_of = np.concatenate([moves, copies])
    rows = np.concatenate([node_of[origins[moves]], twin_of[origins[copies]]])
    columns = np.where(loops[move_of], twin_of[targets[move_of]], node_of[targets[move_of]])
    stuck = np.flatnonzero(np.bincount(rows, minlength=len(state_of)) == 0)
    rows = np.concatenate([rows, stuck])
    columns = np.concatenate([columns, stuck])
    move_of = np.concatenate([move_of, np.full(len(stuck), NO_MOVE)])
    order = np.argsort(rows, kind="stable")
    indptr = np.searchsorted(rows[order], np.arange(len(state_of) + 1)).astype(np.int32)
    return Graph(chain, indptr, columns[order].astype(np.int32), state_of, move_of[order], originals)
