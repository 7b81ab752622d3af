"""The moves of a listed chain. A state is the number of a node in the chain's graph."""

from copy import copy

import numpy as np

from regenmc.rare.moves import Earnings, Moves, Randomness
from regenmc.sampling.listed import edges
from regenmc.sampling.listed.holding_times import draw_by_law, law_row
from regenmc.sampling.listed.importance import sampling_weights
from regenmc.sampling.streams import LANES
from regentheory.chains import Array, Chain, RewardArrays, floats, show_label, to_float
from regentheory.chains.graphs import Graph, reachable
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.xoshiro import STATE_WORDS

#: The paths that take a step together have about this many moves in all.
BATCH_MOVES = 2**15


class ListedModel:
    """A `RareModel` on a graph. `target` is a mask of the chain's states, or None for the long-run mean.

    The holding times of a semi-Markov process are drawn only with `draws_times`. Otherwise their means serve.
    """

    lists_moves = True
    move_cost = 25.0

    def __init__(
        self, graph: Graph, return_node: int, reward: RewardArrays, target: Array | None, draws_times: bool
    ) -> None:
        self.graph = graph
        self.return_node = return_node
        self.start = np.array([return_node])
        self.is_ctmc = graph.chain.kind == "ctmc"
        self.batch = max(1, BATCH_MOVES * len(graph) // len(graph.indices))

        weights = floats(graph.weights)
        self.indptr = graph.indptr.astype(np.int64)
        self.successors = graph.indices.astype(np.int64)
        self.probabilities = weights / edges.row_totals(graph, weights)
        self.sampling_probabilities: Array | None = None
        self.returns = self.successors == return_node

        base = reward.rate[graph.state_of[return_node]] if target is None else 0
        self.base = to_float(base)
        self.rates = edges.relative_rates(graph, reward, base)
        self.impulses = edges.reward_on_edges(graph, reward).impulse

        #: The nodes that are in the event, or that have a move in it.
        self.event_nodes: Array
        if target is None:
            self.event_nodes = self.rates[self.indptr[:-1]] != 0
            self.in_event = self.event_nodes[self.successors]
            if self.impulses is not None:
                self.in_event |= self.impulses != 0
                self.event_nodes[graph.origins[self.impulses != 0]] = True
        else:
            self.event_nodes = target[graph.state_of]
            self.in_event = self.event_nodes[self.successors]
        self._set_times(weights, draws_times)

    def _set_times(self, weights: Array, draws_times: bool) -> None:
        graph = self.graph
        holding = graph.chain.holding
        self.durations = edges.holding_means(graph, weights)
        self.laws = None
        if holding is not None and draws_times:
            if any(law.family == "moments" for law in holding.laws):
                raise InputError("`within=` needs the whole law of each holding time, not its moments; name the laws.")
            self.laws = edges.edge_laws(graph).astype(np.int32), np.array([law_row(law) for law in holding.laws], float)
        elif holding is not None:
            self.durations = edges.row_totals(graph, self.probabilities * self.durations)
        self.times_depend_on_moves = holding is not None and draws_times and holding.per_move

        if self.event_nodes.any():
            is_trapped = ~reachable(graph, np.flatnonzero(self.event_nodes), backward=True)
            self.durations[is_trapped[graph.origins]] = np.inf

    def biased(self, importance: str | Chain) -> "ListedModel":
        """Return this model under a change of measure that lasts until the event first occurs in each cycle.

        The graph is doubled. A path crosses to the second copy when it meets the event, and moves plainly from there.
        """
        graph = self.graph
        sampled = sampling_weights(graph, self.return_node, self.in_event, self.probabilities, importance)
        model = copy(self)
        model.sampling_probabilities = np.concatenate([sampled, self.probabilities])
        model.indptr = np.concatenate([self.indptr[:-1], self.indptr + len(self.successors)])
        model.successors = np.concatenate([self.successors + len(graph) * self.in_event, self.successors + len(graph)])
        for name in ("probabilities", "returns", "in_event"):
            setattr(model, name, np.tile(getattr(self, name), 2))
        return model

    def likeliest_path(self) -> Array:
        """Return, for each node, the logarithm of the probability of its likeliest path to the event."""
        from scipy import sparse
        from scipy.sparse import csgraph

        graph = self.graph
        size = len(graph)
        # A self-loop only delays a path, so each move's probability is taken given that the state changes.
        leaving = self.probabilities * (graph.origins != graph.indices)
        is_move = leaving > 0
        shares = leaving[is_move] / edges.row_totals(graph, leaving)[is_move]
        backward = sparse.csr_array((shares, (graph.indices[is_move], graph.origins[is_move])), shape=(size, size))
        backward.data = 1e-6 - np.log(backward.data)  # SciPy would take a length of 0 for a missing edge.
        return -csgraph.dijkstra(backward, indices=np.flatnonzero(self.event_nodes), min_only=True)

    def starts(self, count: int, random: Randomness) -> Array:
        """See `RareModel`."""
        return np.broadcast_to(self.start, count)

    def moves(self, states: Array, random: Randomness) -> Moves:
        """See `RareModel`."""
        origins, positions = _edges_out_of(self.indptr, states)
        sampled = self.sampling_probabilities
        return Moves(
            origins,
            self.successors.take(positions),
            self.probabilities.take(positions),
            self.in_event.take(positions),
            self.returns.take(positions),
            (positions,),
            None if sampled is None else sampled.take(positions),
        )

    def earnings(self, states: Array, moves: Moves, chosen: Array, random: Randomness) -> Earnings:
        """See `RareModel`."""
        (positions,) = moves.details
        assert positions is not None
        taken = positions.take(chosen)
        if self.sampling_probabilities is not None:
            taken %= len(self.durations)  # Both copies of a doubled graph earn the same.

        durations = self.durations.take(taken)
        if self.laws is not None:
            ratios = np.empty(len(taken))
            streams = random.rng.integers(2**64, size=(STATE_WORDS, LANES), dtype=np.uint64)
            draw_by_law(streams, np.zeros(1, np.int64), np.array([[0, len(taken)]]), taken, *self.laws, ratios)
            durations *= ratios
        return Earnings(durations, self.rates.take(taken), None if self.impulses is None else self.impulses.take(taken))

    def show(self, state: Array) -> str:
        """See `RareModel`."""
        return show_label(self.graph.label(int(state) % len(self.graph)))


@compiled
def _edges_out_of(indptr: Array, nodes: Array) -> tuple[Array, Array]:
    """Return, for every edge that leaves one of the nodes, that node's position in `nodes` and the edge's number."""
    count = 0
    for node in nodes:
        count += indptr[node + 1] - indptr[node]
    origins = np.empty(count, np.int64)
    positions = np.empty(count, np.int64)
    count = 0
    for origin, node in enumerate(nodes):
        for edge in range(indptr[node], indptr[node + 1]):
            origins[count] = origin
            positions[count] = edge
            count += 1
    return origins, positions
