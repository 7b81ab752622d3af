"""A quick choice of regeneration states, for a run in which the user names none."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays, has_variances
from regentheory.chains.graphs.graph import Graph, recurrent_graph
from regentheory.chains.graphs.restarts import HittingGraph, hitting_graph
from regentheory.chains.graphs.start import start_index
from regentheory.chains.numbers import Array, floats
from regentheory.chains.states import Label
from regentheory.choosing import sets
from regentheory.errors import InputError
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.exact.variances.waits import rough_wait
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.numerics.solvers.choice import is_quick, likely_node
from regentheory.numerics.solvers.system import Unsolved
from regentheory.typing import StateLike

# A return state needs this share of the likeliest state's visits, so that a run of ordinary length has many cycles.
LEAST_SHARE = 0.1
# A further member of the set needs only this share.
LEAST_MEMBER_SHARE = 1e-6
# The choice must be quick beside the run itself, so it considers fewer states and does less work than a ranking.
MOST_CANDIDATES = 100
SEARCH_WORK = 5e7


def good_states(
    chain: Chain,
    reward_arrays: RewardArrays,
    size: int = 1,
    state: StateLike | None = None,
    holding: str = "real",
    target: Array | None = None,
    solve: Callable[[], Equilibrium] | None = None,
) -> list[Label]:
    """Choose up to `size` states for estimating σ², or the hitting time of the states marked in `target`.

    The first is the return state. It is `state` if that is given, and for a hitting time it is the start. On a small
    chain the states are rated by their exact variance, in unchecked floats. A large chain gets its most visited states.
    A caller that needs the equilibrium of the recurrent class too may pass `solve`, which returns it.
    """
    if target is None:
        graph = recurrent_graph(chain, [reward_arrays])
        nodes = [] if state is None else [graph.node(state)]
        allowed = np.arange(len(graph)) < graph.originals
    else:
        start = chain.states[start_index(chain, state)]
        route = hitting_graph(chain, [reward_arrays], start, target)
        graph = route.graph
        nodes = [route.home]
        allowed = graph.nodes(~target)
    size = min(size, int(allowed.sum()))

    can_be_rated = len(nodes) < size and len(graph) > 1 and is_quick(graph.indptr, graph.indices)
    if can_be_rated:
        with suppress(InputError, Unsolved), np.errstate(all="ignore"):
            # A holding time may have no second moment. The moves alone still tell good states from bad.
            if not has_variances(chain):
                holding = "mean"
            if target is None:
                equilibrium = rough_equilibrium(graph) if solve is None else solve()
                nodes = _best_for_sigma2(equilibrium, reward_arrays, size, nodes, holding)
            else:
                nodes = _best_for_hitting(route, target, reward_arrays, size, holding)

    if len(nodes) < size:
        nodes = _filled_with_most_visited(graph, nodes, allowed, size)
    return [graph.label(node) for node in nodes]


def _best_for_hitting(route: HittingGraph, target: Array, reward: RewardArrays, size: int, holding: str) -> list[int]:
    """Choose the start, and the states that are best as its partner. Ties go to the state that is visited most."""
    formula = rough_wait(route, target, reward, holding)
    others = np.setdiff1d(np.flatnonzero(route.graph.nodes(~target)), [route.home])
    most_visited_first = -formula.early_visits[others]
    if route.restarted:  # No second state lowers the variance then.
        order = np.argsort(most_visited_first)
    else:
        order = np.lexsort((most_visited_first, formula.with_second(others)))
    return [route.home, *others[order][: size - 1].tolist()]


def _best_for_sigma2(rough: Equilibrium, reward: RewardArrays, size: int, fixed: list[int], holding: str) -> list[int]:
    visits = floats(rough.frequency[: rough.process.graph.originals])

    with rough.arithmetic.context():
        formula = Sigma2Variance(rough, reward, holding)
        if size == 1:
            pool = sets.shortlist(visits, len(visits), LEAST_SHARE)
            variances = floats(sets.single_variances(formula, pool))
            return [int(pool[_first_least(variances)])]

        pool = sets.shortlist(visits, MOST_CANDIDATES, LEAST_MEMBER_SHARE)
        pool = np.append(pool, np.setdiff1d(fixed, pool)).astype(int)
        if len(pool) <= size:
            return _fixed_first(fixed, pool)
        nodes = _fixed_first(fixed, pool[_best_set(formula, pool, size, fixed)])

    # Even the likeliest member of the best set may be too rare for a return state. The likeliest of all replaces one.
    if not fixed and visits[nodes[0]] < LEAST_SHARE * visits.max():
        return [int(pool[0]), *nodes[:-1]]
    return nodes


def _best_set(formula: Sigma2Variance, pool: Array, size: int, fixed: list[int]) -> Array:
    """Find the best set as positions in the pool, by rating every set if that is quick, and otherwise by a search."""
    table = sets.SetTable(formula, pool)
    fixed_positions = [int(np.argmax(pool == node)) for node in fixed]
    count = sets.count_sets(len(pool), size, fixed_positions)
    if sets.table_work(count, size) > SEARCH_WORK / 100:
        return table.search(size, fixed_positions, SEARCH_WORK)[0]
    every_set = sets.every_set(len(pool), size, fixed_positions)
    return every_set[_first_least(floats(table.variances(every_set)))]


def _fixed_first(fixed: list[int], nodes: Array) -> list[int]:
    return [*fixed, *(node for node in nodes.tolist() if node not in fixed)]


def _first_least(values: Array) -> int:
    """Find the first of the values that tie for least, so that rounding does not decide."""
    values = np.nan_to_num(values, nan=np.inf)
    least = values.min()
    return int(np.argmax(values <= least + abs(least) * 1e-9))


def _filled_with_most_visited(graph: Graph, nodes: list[int], allowed: Array, size: int) -> list[int]:
    """Add to the nodes those that a short walk with a fixed seed visits most. This needs no linear solve."""
    weights = floats(graph.weights)
    if not nodes:
        likely = likely_node(graph.indptr, graph.indices, weights)
        # The likely node may be a twin that stands for a self-loop, so it is looked up again by its label.
        nodes = [graph.node(graph.label(likely))]
    if len(nodes) == size:
        return nodes

    from regentheory.numerics.solvers.walks import random_walk

    visits = random_walk(graph.indptr, graph.indices, weights, np.zeros(len(graph)), nodes[0])[0]
    visits[nodes] = 0
    others = np.flatnonzero(allowed & (visits > 0))
    if len(others) == 0:
        others = np.setdiff1d(np.flatnonzero(allowed), nodes)
    most_visited = others[np.argsort(-visits[others], kind="stable")]
    return [*nodes, *most_visited[: size - len(nodes)].tolist()]
