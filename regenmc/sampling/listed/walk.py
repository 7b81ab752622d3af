"""Paths of a finite chain. Lanes take turns, so that the processor overlaps their waits for memory."""

import numpy as np

from regenmc.sampling.listed.alias import WORDS, alias_table
from regenmc.sampling.listed.holding_times import TILE, draw_by_law, draw_exponentials, law_row
from regenmc.sampling.listed.strides import STRIDES, strides
from regenmc.sampling.scratch import scratch
from regenmc.sampling.steps import MOST_CACHED_ROWS, StepBlock, Steps, merged
from regenmc.sampling.streams import HOLDS, LANES, MOVES, RETRIES, SECOND_PATH, Streams, draw_for_all
from regentheory.chains import Array
from regentheory.chains.graphs import Graph
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, load, prefetch, sized, store

BLOCK = 2**14
SPACING = BLOCK + 16  # between the lanes' draws; a power of two would put them all in one set of the cache
LEAST_CHUNK = 2**22
STEPS_PER_EDGE = 64  # so that merging a chunk's summary costs little beside making it


class ChainSource:
    """Samples `graph` from the node `return_node`, with each edge as likely as its share of `weights`."""

    block_steps = BLOCK
    patience = 2e10

    def __init__(self, graph: Graph, return_node: int, weights: Array, steps: Steps, real_holding: bool) -> None:
        self.graph = graph
        self.return_node = return_node
        self.edge_steps = steps
        self.weights = weights
        self.index_limit = int(steps.destinations.max()) + 1
        self.chunk_steps = max(LEAST_CHUNK, STEPS_PER_EDGE * len(weights))
        self.exponential = real_holding and graph.chain.kind == "ctmc"
        self.laws: tuple[Array, Array] | None = None
        holding = graph.chain.holding
        if real_holding and holding is not None and any(law.family != "constant" for law in holding.laws):
            self.laws = edge_laws(graph).astype(np.int32), np.array([law_row(law) for law in holding.laws], float)
        moves = graph.indptr, graph.indices, weights
        if longer := strides(*moves):
            self.alias = alias_table(*longer[:3])
            self.steps = steps._replace(strides=longer.edges)
        elif len(weights) > MOST_CACHED_ROWS and self.laws is None:
            self.steps, rows = merged(steps)
            self.alias = alias_table(*moves, rows)
        else:
            self.alias = alias_table(*moves)
            self.steps = steps

    @property
    def chances(self) -> Array:
        """Each edge's chance of being taken from its origin."""
        return self.weights / np.add.reduceat(self.weights, self.graph.indptr[:-1])[self.graph.origins]

    def walk(self, streams: Streams, path: int = 0) -> "ChainWalk":
        """Start the lanes of a chunk."""
        return ChainWalk(self, streams, SECOND_PATH * path)


def edge_laws(graph: Graph) -> Array:
    """Which of a semi-Markov process's laws each edge waits by."""
    holding = graph.chain.holding
    assert holding is not None
    return graph.on_edges(holding.which) if holding.per_move else holding.which[graph.state_of[graph.origins]]


class ChainWalk:
    """Holding times have streams of their own, so a seed gives the same jumps with or without them."""

    def __init__(self, source: ChainSource, streams: Streams, first_stream: int) -> None:
        self.source = source
        self.codes = np.full(LANES, source.alias.codes[source.return_node])
        self.moves = streams.states(first_stream + MOVES)
        drawn = source.exponential or source.laws is not None
        self.holds = [streams.states(first_stream + first) for first in (HOLDS, RETRIES)] if drawn else None

    def move_to(self, origin: int | Array) -> None:
        """Put every lane at this node."""
        self.codes[:] = self.source.alias.codes[origin]

    def take(self, lanes: Array, count: int) -> StepBlock:
        """The next `count` steps of these lanes, or a few more, to end on a whole stride."""
        source = self.source
        count = -(-count // max(STRIDES)) * max(STRIDES)
        assert count <= BLOCK
        table = (self.moves, self.codes, lanes, source.alias.slots.ravel(), source.alias.mask)
        paths = source.steps.strides
        length = 1 if paths is None else paths.shape[1]
        spacing = SPACING * length
        edges = scratch("edges", LANES * spacing, np.int32)
        bounds = (lanes * spacing)[:, None] + (0, count)
        taken = edges if paths is None else scratch("strides", LANES * SPACING, np.int32)
        _move(*table, count // length, taken, len(source.alias.slots) > MOST_CACHED_ROWS or None)
        if paths is not None:
            spelling = _Spelling(bounds // length, taken, paths, edges)
            if self.holds is None:
                return StepBlock(lanes, bounds, spelling, None, source.steps, taken)
            spelling()
        if self.holds is None:
            return StepBlock(lanes, bounds, edges, None, source.steps)
        holding_ratio = scratch("holding_ratio", len(edges), float)
        if source.laws is None:
            draw_exponentials(self.holds[0], self.holds[1], lanes, count, spacing, holding_ratio)
        else:
            draw_by_law(self.holds[0], lanes, bounds, edges, *source.laws, holding_ratio)
        return StepBlock(lanes, bounds, edges, holding_ratio, source.steps)


class _Spelling:
    """The edges of the strides `taken`, written out at the first call. A long run needs them only near its end."""

    def __init__(self, bounds: Array, taken: Array, paths: Array, edges: Array) -> None:
        self.given = (bounds, taken, paths)
        self.edges = edges
        self.width = paths.shape[1] // 2
        self.done = False

    def __call__(self) -> Array:
        if not self.done:
            _spell_out(*self.given, self.edges, sized(self.width))
            self.done = True
        return self.edges


@compiled
def _spell_out(bounds: Array, taken: Array, paths: Array, edges: Array, width: Size) -> None:
    """A stride's edges are copied at once, as if they were half as many floats."""
    for k in range(len(bounds)):
        for position in range(bounds[k, 0], bounds[k, 1]):
            store(edges, position, load(paths, taken[np.uint64(position)], width))


@compiled
def _move(
    states: Array,
    codes: Array,
    lanes: Array,
    slots: Array,
    mask: int | None,
    count: int,
    edges: Array,
    large: bool | None,
) -> None:
    bits = np.zeros((TILE + 1) * LANES, np.uint64)

    def chosen(code: int, draw: np.uint64) -> np.int64:
        if mask is None:
            return ((code & (code - 1)) >> 1) + (np.int64(draw) & ((code & -code) - WORDS))
        return code + (np.int64(draw) & mask)

    def move(lane: int, step: int, row: int) -> None:
        draw = bits[np.uint64(row + lane)]
        slot = chosen(codes[np.uint64(lane)], draw)
        outcome = slots[np.uint64(slot + 2 - (draw < np.uint64(slots[np.uint64(slot)])))]
        code = (outcome >> 32) & 0xFFFFFFFF
        codes[np.uint64(lane)] = code
        edges[np.uint64(lane * SPACING + step)] = outcome
        if large is not None:  # ask for the next slot now
            prefetch(slots, chosen(code, bits[np.uint64(row + LANES + lane)]))

    for start in range(0, count, TILE):
        steps = min(TILE, count - start)
        draw_for_all(states, bits, steps)
        for step in range(steps):
            if len(lanes) == LANES:  # a fixed count is unrolled
                for lane in range(LANES):
                    move(lane, start + step, step * LANES)
            else:
                for lane in lanes:
                    move(lane, start + step, step * LANES)
