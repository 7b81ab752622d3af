"""Sample paths of a chain whose states are all listed.

The sixteen lanes take their steps in turn. Each step must wait for a lookup in the alias table, but the lanes are
independent, so the processor overlaps their waits.
"""

from collections.abc import Mapping
from copy import copy
from functools import cache, partial

import numpy as np

from regenmc.sampling.buffers import Buffers
from regenmc.sampling.listed.alias import OUTCOME_ABOVE, THRESHOLD, WORDS, alias_table
from regenmc.sampling.listed.edges import edge_laws, row_totals
from regenmc.sampling.listed.holding_times import TILE_STEPS, draw_by_law, draw_exponentials, law_row
from regenmc.sampling.listed.strides import LONGEST_STRIDE, strides
from regenmc.sampling.steps import MOST_CACHED_ROWS, StepBlock, Steps, merged
from regenmc.sampling.streams import HOLDS, LANES, MOVES, RETRIES, SECOND_PATH, Streams
from regentheory.chains import Array
from regentheory.chains.graphs import Graph
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, prefetch, sized
from regentheory.numerics.compiler.xoshiro import draw_for_all

# The most steps that one lane takes in a block.
BLOCK_STEPS = 2**14
# The distance between the lanes' draws in a block. With a power of two, all lanes would compete for one cache set.
LANE_SPACING = BLOCK_STEPS + 16
# The fewest steps in a chunk.
LEAST_CHUNK = 2**22
# A chunk also has at least this many steps for each edge, so that merging its summary costs little beside making it.
CHUNK_STEPS_PER_EDGE = 64


class ChainSource:
    """Samples paths of `graph` that start at `return_node`. A node's edges are chosen in proportion to `weights`.

    `steps` has a row for each edge, and is kept as `edge_steps`. The blocks refer to the attribute `steps`, in which
    a large chain's equal rows are merged. Holding times are drawn only if `real_holding` is true.
    """

    block_steps = BLOCK_STEPS
    patience = 2e10

    def __init__(self, graph: Graph, return_node: int, weights: Array, steps: Steps, real_holding: bool) -> None:
        self.graph = graph
        self.return_node = return_node
        self.edge_steps = steps
        self.weights = weights
        self.index_limit = int(steps.destinations.max()) + 1
        self.chunk_steps = max(LEAST_CHUNK, CHUNK_STEPS_PER_EDGE * len(weights))

        self.exponential = real_holding and graph.chain.kind == "ctmc"
        self.laws = _random_laws(graph) if real_holding else None

        stride_chain = strides(graph.indptr, graph.indices, weights)
        if stride_chain is not None:
            self.steps = steps._replace(strides=stride_chain.edges)
            self.alias = alias_table(stride_chain.indptr, stride_chain.indices, stride_chain.probabilities)
        elif len(weights) > MOST_CACHED_ROWS and self.laws is None:
            # Laws are looked up by edge, so the rows can be merged only if there are none.
            self.steps, merged_rows = merged(steps)
            self.alias = alias_table(graph.indptr, graph.indices, weights, merged_rows)
        else:
            self.steps = steps
            self.alias = alias_table(graph.indptr, graph.indices, weights)

    @property
    def chances(self) -> Array:
        """The probability of each edge, given its origin."""
        return self.weights / row_totals(self.graph, self.weights)

    def walk(self, streams: Streams, path: int = 0) -> "ChainWalk":
        """Start the lanes of a chunk."""
        return ChainWalk(self, streams, SECOND_PATH * path)

    def renamed(self, old_names: Mapping[str, str]) -> "ChainSource":
        """Return a source of the same paths, whose rewards are selected and renamed as in `Steps.renamed`."""
        source = copy(self)
        source.steps = self.steps.renamed(old_names)
        source.edge_steps = self.edge_steps.renamed(old_names)
        return source


def _random_laws(graph: Graph) -> tuple[Array, Array] | None:
    """Return each edge's law and the table of laws, for `draw_by_law`, or None if no law is random."""
    holding = graph.chain.holding
    if holding is None or all(law.family == "constant" for law in holding.laws):
        return None
    table = np.array([law_row(law) for law in holding.laws], float)
    return edge_laws(graph).astype(np.int32), table


class ChainWalk:
    """The lanes of one chunk. `codes` holds each lane's present node, as its code in the alias table.

    Holding times have streams of their own, so a seed gives the same jumps whether or not they are drawn.
    """

    def __init__(self, source: ChainSource, streams: Streams, first_stream: int) -> None:
        self.source = source
        self.codes = np.full(LANES, source.alias.codes[source.return_node])
        self.move_states = streams.states(first_stream + MOVES)
        self.draws_times = source.exponential or source.laws is not None
        if self.draws_times:
            self.hold_states = streams.states(first_stream + HOLDS)
            self.retry_states = streams.states(first_stream + RETRIES)
        self._buffers = Buffers()

    def move_to(self, origin: int | Array) -> None:
        """Put every lane at this node."""
        self.codes[:] = self.source.alias.codes[origin]

    def take(self, lanes: Array, count: int) -> StepBlock:
        """Take the next `count` steps in these lanes, rounded up to a whole number of the longest strides."""
        count += -count % LONGEST_STRIDE
        assert count <= BLOCK_STEPS
        steps = self.source.steps
        steps_per_draw = 1 if steps.strides is None else steps.strides.shape[1]
        spacing = LANE_SPACING * steps_per_draw
        starts = lanes * spacing
        bounds = np.column_stack([starts, starts + count])

        drawn = self._draw_moves(lanes, count // steps_per_draw)
        if steps.strides is None:
            edges = drawn
        else:
            expand = partial(self._expand, drawn, bounds, steps.strides)
            if not self.draws_times:
                return StepBlock(lanes, bounds, cache(expand), None, steps, strides=drawn)
            edges = expand()

        if not self.draws_times:
            return StepBlock(lanes, bounds, edges, None, steps)
        holding_ratio = self._buffers.get("holding ratio", len(edges), float)
        if self.source.laws is None:
            draw_exponentials(self.hold_states, self.retry_states, lanes, count, spacing, holding_ratio)
        else:
            law_of, laws = self.source.laws
            draw_by_law(self.hold_states, lanes, bounds, edges, law_of, laws, holding_ratio)
        return StepBlock(lanes, bounds, edges, holding_ratio, steps)

    def _draw_moves(self, lanes: Array, count: int) -> Array:
        """Draw `count` moves in each of these lanes. A move is a stride if the chain has strides, or else an edge."""
        alias = self.source.alias
        drawn = self._buffers.get("moves", LANES * LANE_SPACING, np.int32)
        # Numba removes a test against None at compile time, which it cannot do for False.
        fetch_ahead = True if len(alias.slots) > MOST_CACHED_ROWS else None
        _move(self.move_states, self.codes, lanes, alias.slots.ravel(), alias.mask, count, drawn, fetch_ahead)
        return drawn

    def _expand(self, drawn: Array, bounds: Array, stride_edges: Array) -> Array:
        """Return the edges of the strides that were drawn."""
        length = stride_edges.shape[1]
        edges = self._buffers.get("edges", len(drawn) * length, np.int32)
        _expand_strides(drawn, bounds // length, stride_edges.ravel(), sized(length), edges)
        return edges


@compiled
def _move(
    states: Array,
    codes: Array,
    lanes: Array,
    slots: Array,
    mask: int | None,
    count: int,
    drawn: Array,
    fetch_ahead: bool | None,
) -> None:
    """Make `count` moves in each of these lanes, by the alias method.

    `slots` is the flattened alias table, and `codes[lane]` is the lane's present node; `alias.py` describes both.
    Move k of a lane is written to `drawn[lane·LANE_SPACING + k]`. The random bits are drawn a tile at a time, and
    `bits[k·LANES + lane]` is for move k of the tile.
    """
    # The extra row lets the last move of a tile look ahead without a test.
    bits = np.zeros((TILE_STEPS + 1) * LANES, np.uint64)

    def slot_for(code: int, draw: np.uint64) -> np.int64:
        """Return the position of the slot that a draw chooses in a node's row."""
        if mask is None:
            row_size = code & -code
            row_start = (code & (code - 1)) >> 1
            return row_start + (np.int64(draw) & (row_size - WORDS))
        return code + (np.int64(draw) & mask)

    def move(lane: int, position: int, first_bits: int) -> None:
        draw = bits[np.uint64(first_bits + lane)]
        slot = slot_for(codes[np.uint64(lane)], draw)
        is_below = draw < np.uint64(slots[np.uint64(slot + THRESHOLD)])
        outcome = slots[np.uint64(slot + OUTCOME_ABOVE - is_below)]
        code = (outcome >> 32) & 0xFFFFFFFF
        codes[np.uint64(lane)] = code
        # The array has 32-bit entries, so it keeps the low half of the outcome, which is the edge.
        drawn[np.uint64(lane * LANE_SPACING + position)] = outcome
        if fetch_ahead is not None:
            next_draw = bits[np.uint64(first_bits + LANES + lane)]
            prefetch(slots, slot_for(code, next_draw))

    for tile_start in range(0, count, TILE_STEPS):
        moves = min(TILE_STEPS, count - tile_start)
        draw_for_all(states, bits, moves)
        for k in range(moves):
            if len(lanes) == LANES:
                # The compiler unrolls this loop, because its length is a constant.
                for lane in range(LANES):
                    move(lane, tile_start + k, k * LANES)
            else:
                for lane in lanes:
                    move(lane, tile_start + k, k * LANES)


@compiled
def _expand_strides(drawn: Array, bounds: Array, stride_edges: Array, length: Size, edges: Array) -> None:
    """Write out the edges of the strides `drawn[bounds[k, 0] : bounds[k, 1]]`, for each k.

    `stride_edges` lists the `len(length)` edges of each stride in turn. The edges of the stride at position p are
    written to `edges` from position p·len(length) on.
    """
    for k in range(len(bounds)):
        for position in range(bounds[k, 0], bounds[k, 1]):
            source = drawn[np.uint64(position)] * len(length)
            target = position * len(length)
            for step in range(len(length)):
                edges[np.uint64(target + step)] = stride_edges[np.uint64(source + step)]
