"""The part of a chain that a computation or a run can visit, as a graph in which every node has an edge to follow.

A chain has *states* and *moves*. Its graph has *nodes* and *edges*, which are numbered separately.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.reach import closed_class
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, as_label, show_label
from regentheory.errors import InputError, counted, notify

# The entry of `Graph.move_of` for the edge that an absorbing state has to itself.
NO_MOVE = -1


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and edges that stand for some of a chain's states and moves, as compressed sparse rows.

    The edges that leave node i are those from `indptr[i]` up to `indptr[i + 1]`, and edge k enters `indices[k]`.

    Every entry into a node counts as a visit. But a CTMC's self-loop is not a visit, so it is dropped. If it earns a
    reward it cannot be dropped, and leads instead to a *twin*, which is a second node for the same state. An absorbing
    state has an edge to itself that stands for `NO_MOVE`.
    """

    chain: Chain
    indptr: Array
    indices: Array
    state_of: Array  # The position in the chain of each node's state.
    move_of: Array | None  # The position in the chain of each edge's move, or None if they are numbered alike.
    originals: int  # The number of nodes that are not twins. They come first, in the order of their states.

    def __len__(self) -> int:
        return len(self.state_of)

    @cached_property
    def origins(self) -> Array:
        """The node that each edge leaves."""
        if self.move_of is None:
            return self.chain.origins
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.indptr))

    def on_edges(self, values: Array, absent: int = 0) -> Array:
        """Turn a value for each of the chain's moves into one for each edge. An edge with no move gets `absent`."""
        if self.move_of is None:
            return values
        # `NO_MOVE` is −1, so it picks out the value that is appended here.
        return np.append(values, np.array(absent, values.dtype))[self.move_of]

    @cached_property
    def weights(self) -> Array:
        """The probability or rate of each edge, as the user gave it."""
        return self.on_edges(self.chain.weights, absent=1)

    def earned(self, reward: RewardArrays) -> RewardArrays:
        """Turn a reward on the chain's states and moves into one on the nodes and edges."""
        impulse = None if reward.impulse is None else self.on_edges(reward.impulse)
        return RewardArrays(reward.rate[self.state_of], impulse)

    def nodes(self, states: Array) -> Array:
        """Turn a mask of the chain's states into a mask of nodes. Twins are left out."""
        return states[self.state_of] & (np.arange(len(self)) < self.originals)

    def label(self, node: int) -> Label:
        """Return the label of the state that a node stands for."""
        return self.chain.states[self.state_of[node]]

    def node(self, label: Label) -> int:
        """Return the node of a state. A state that is not in the graph is refused as transient."""
        state = self.chain.states.index(label)
        node = int(np.searchsorted(self.state_of[: self.originals], state))
        if node == self.originals or self.state_of[node] != state:
            raise InputError(
                f"State {show_label(as_label(label))} is transient, which means that the chain leaves it for good. "
                f"Choose a state that the chain returns to: {self.chain.states.show(self.state_of[: self.originals])}."
            )
        return node

    @property
    def never_moves(self) -> bool:
        """Whether this is a single state of a CTMC, which has a long-run reward but no cycles."""
        return self.chain.kind == "ctmc" and len(self) == 1


def recurrent_graph(chain: Chain, rewards: Sequence[RewardArrays] = ()) -> Graph:
    """Return the graph of the chain's one closed class. Self-loops that earn any of the `rewards` are kept."""
    return graph_of(chain, rewards, closed_class(chain))


def note_transients(graph: Graph) -> None:
    """Tell the user which states a long-run result leaves out. That often reveals a misspelt label."""
    chain = graph.chain
    if graph.originals < len(chain):
        kept = graph.state_of[: graph.originals]
        lost = np.setdiff1d(np.arange(len(chain)), kept)
        notify(
            f"The long run leaves out {counted(len(lost), 'transient state')}: {chain.states.show(lost)}. The chain "
            f"ends up in {chain.states.show(kept)}. If that is a surprise, check the labels and the moves."
        )


def graph_of(
    chain: Chain, rewards: Sequence[RewardArrays], kept: Array | None = None, ends: Array | None = None
) -> Graph:
    """Build the graph of the states in the mask `kept`, which by default is all of them.

    The states in the mask `ends` are made absorbing. No move from any other kept state may lead outside the mask.
    A CTMC's self-loop is kept only if it earns one of the `rewards`.
    """
    size = len(chain)
    origins = chain.origins
    targets = chain.indices
    row_lengths = np.diff(chain.indptr)
    kept = np.ones(size, dtype=bool) if kept is None else kept
    loops = origins == targets if chain.kind == "ctmc" else np.zeros(len(targets), dtype=bool)
    if kept.all() and ends is None and not loops.any() and row_lengths.all():
        return Graph(chain, chain.indptr, targets, np.arange(size), None, size)  # The chain's arrays serve unchanged.

    # Choose the moves that become edges.
    moving = kept if ends is None else kept & ~ends
    earning = np.zeros(len(targets), dtype=bool)
    for reward in rewards:
        if reward.impulse is not None:
            earning |= reward.impulse != 0
    used = moving[origins] & (~loops | earning)

    # Number the nodes. A state whose only move is a self-loop needs no twin.
    to_twin = loops & used & (row_lengths[origins] > 1)
    twinned = np.unique(origins[to_twin])
    state_of = np.concatenate([np.flatnonzero(kept), twinned])
    originals = int(kept.sum())
    node_of = np.cumsum(kept) - 1
    twin_of = np.full(size, -1)
    twin_of[twinned] = originals + np.arange(len(twinned))

    # List the edges. A twin has a copy of every move of its state.
    moves = np.flatnonzero(used)
    copies = moves[twin_of[origins[moves]] >= 0]
    move_of = np.concatenate([moves, copies])
    rows = np.concatenate([node_of[origins[moves]], twin_of[origins[copies]]])
    columns = np.where(to_twin[move_of], twin_of[targets[move_of]], node_of[targets[move_of]])

    # Give each absorbing node an edge to itself, and sort the edges by row.
    absorbing = np.flatnonzero(np.bincount(rows, minlength=len(state_of)) == 0)
    rows = np.concatenate([rows, absorbing])
    columns = np.concatenate([columns, absorbing])
    move_of = np.concatenate([move_of, np.full(len(absorbing), NO_MOVE)])
    order = np.argsort(rows, kind="stable")
    indptr = np.searchsorted(rows[order], np.arange(len(state_of) + 1)).astype(np.int32)
    return Graph(chain, indptr, columns[order].astype(np.int32), state_of, move_of[order], originals)
