"""List every path of a small chain that has a given number of cycles, from the shortest up."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from regenmc.sampling.listed.edges import row_totals
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.splitting import Quotas
from regentheory.chains import Array, floats, ranges
from regentheory.errors import InputError
from regentheory.numerics.solvers import System, solve_floats

# At most this many paths are listed.
MOST_PATHS = 300_000
# At most this many steps are written down in all, counting those of unfinished paths.
MOST_STEPS = 30_000_000
# Unless the user asks for more, no path has more steps than this.
LONGEST = 2_000
# Unless the user asks for more, the listing ends once the longer paths have at most this probability.
NEGLIGIBLE = 1e-20


class PathsOfOneLength(NamedTuple):
    """All the paths that finish their last cycle after the same number of steps."""

    #: A row for each path, with the edges that it takes.
    edges: Array
    probabilities: Array
    #: The probability of all longer paths.
    unlisted: float


def paths_by_length(source: ChainSource, cycles: int, longest: int | None) -> Iterator[PathsOfOneLength]:
    """Yield the paths of 1, 2, 3, ... steps, by a breadth-first search from the return state."""
    graph = source.graph
    edge_probabilities = _edge_probabilities(source)
    out_degrees = np.diff(graph.indptr)

    # These four arrays describe the unfinished paths. At first there is one, which has no steps.
    edges = np.empty((1, 0), np.int32)
    last_states = np.array([source.return_node])
    cycles_done = np.zeros(1, int)
    probabilities = np.ones(1)

    paths_listed = 0
    steps_listed = 0
    for length in range(1, (longest or LONGEST) + 1):
        branches = out_degrees[last_states]
        steps_listed += int(branches.sum()) * length
        if paths_listed + branches.sum() > MOST_PATHS or steps_listed > MOST_STEPS:
            if longest is None:
                return
            raise InputError(
                f"There are too many paths of {longest} steps; they can be listed up to {length - 1} steps."
            )

        # Extend each unfinished path by every edge out of its last state.
        parents = np.repeat(np.arange(len(last_states)), branches)
        new_edges = ranges(graph.indptr[last_states], branches)
        edges = np.column_stack([edges[parents], new_edges]).astype(np.int32)
        probabilities = probabilities[parents] * edge_probabilities[new_edges]
        cycles_done = cycles_done[parents] + (source.edge_steps.destinations[new_edges] == RETURN_STATE)

        is_finished = cycles_done == cycles
        paths_listed += int(is_finished.sum())
        unlisted = math.fsum(probabilities[~is_finished])
        yield PathsOfOneLength(edges[is_finished], probabilities[is_finished], unlisted)
        if unlisted <= (NEGLIGIBLE if longest is None else 0):
            return

        edges = edges[~is_finished]
        last_states = graph.indices[new_edges[~is_finished]]
        cycles_done = cycles_done[~is_finished]
        probabilities = probabilities[~is_finished]


def as_held_paths(source: ChainSource, edges: Array, cycles: int) -> HeldPaths:
    """Present rows of edges to an estimator as if they were simulated runs, one after another in a single lane."""
    runs, length = edges.shape
    quotas = Quotas.of(np.zeros(runs, int), np.full(runs, cycles), np.arange(runs), 1, runs)
    block = StepBlock(np.zeros(1, np.int64), np.array([[0, edges.size]]), edges.ravel(), None, source.edge_steps)
    return HeldPaths(block, quotas, source.index_limit, seed=length)


def reward_growth(source: ChainSource, is_edge_listed: Array, cycles_per_step: float) -> float:
    """Guess by what factor the reward of a path that is left out may exceed that of the longest listed path.

    Such a path may linger in a state that is seldom entered, or earn more on an edge that no listed path has taken.
    """
    # Each of its cycles may still take as many steps as the slowest return to the return state.
    growth_in_steps = 1 + _slowest_return(source) * cycles_per_step

    steps = source.edge_steps
    rewards = np.abs(steps.rewards[REWARD].rate * steps.duration) + np.abs(steps.impulse(REWARD))
    growth_per_step = 0.0
    for values in (rewards, steps.duration):
        largest_listed = values[is_edge_listed].max() or values.max() or 1
        growth_per_step = max(growth_per_step, float(values.max() / largest_listed))
    return growth_in_steps * growth_per_step


def _slowest_return(source: ChainSource) -> float:
    """Return the greatest mean number of steps to the return state, over all starting states."""
    graph = source.graph
    size = len(graph)
    probabilities = _edge_probabilities(source)
    returns = source.edge_steps.destinations == RETURN_STATE
    # The solver takes the moves between different states, and each state's probability of leaving the system.
    is_inner = ~returns & (graph.origins != graph.indices)
    inner_positions = (graph.origins[is_inner], graph.indices[is_inner])
    inner = sparse.csr_array((probabilities[is_inner], inner_positions), shape=(size, size))
    exits = np.bincount(graph.origins, probabilities * returns, size)
    mean_steps = solve_floats(System(inner.indptr, inner.indices, inner.data, exits), np.ones(size))
    return float(mean_steps.max())


def _edge_probabilities(source: ChainSource) -> Array:
    weights = floats(source.graph.weights)
    return weights / row_totals(source.graph, weights)
