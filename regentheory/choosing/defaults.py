"""A quick choice of regeneration states, for a run in which the user names none."""

from contextlib import suppress

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays, has_variances
from regentheory.chains.graphs.graph import Graph, recurrent_graph
from regentheory.chains.graphs.restarts import hitting_graph
from regentheory.chains.graphs.start import start_index
from regentheory.chains.numbers import Array, floats
from regentheory.chains.states import Label
from regentheory.choosing import sets
from regentheory.errors import InputError
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.exact.variances.waits import rough_wait
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.numerics.solvers.choice import is_quick, likely_node
from regentheory.numerics.solvers.system import Unsolved
from regentheory.typing import StateLike

LEAST_SHARE = 0.1  # of the likeliest state's visits, for a return state
LEAST_MEMBER_SHARE = 1e-6  # and for a further member
MOST_CANDIDATES = 100
SEARCH_WORK = 5e7


def good_states(
    chain: Chain,
    reward_arrays: RewardArrays,
    size: int = 1,
    state: StateLike | None = None,
    holding: str = "real",
    target: Array | None = None,
) -> list[Label]:
    """Up to `size` states for estimating σ², or the hitting time of the mask `target`. The first is the return state.

    That is `state` if given, and for a hitting time the start. A small chain is rated in floats with
    no check of the digits; a large one gets the states that it visits most.
    """
    if target is None:
        graph = recurrent_graph(chain, [reward_arrays])
        fixed = [] if state is None else [graph.node(state)]
        allowed = np.arange(len(graph)) < graph.originals
    else:
        route = hitting_graph(chain, [reward_arrays], chain.states[start_index(chain, state)], target)
        graph = route.graph
        fixed = [route.home]
        allowed = route.graph.nodes(~target)
    size = min(size, int(allowed.sum()))
    nodes = fixed
    if len(nodes) < size and len(graph) > 1 and is_quick(graph.indptr, graph.indices):
        # A holding law may lack its second moment; the moves alone still tell good states from bad.
        with suppress(InputError, Unsolved), np.errstate(all="ignore"):
            holding = holding if has_variances(chain) else "mean"
            if target is None:
                nodes = _least_variance(graph, reward_arrays, size, fixed, holding)
            else:
                wait = rough_wait(route, target, reward_arrays, holding)
                others = np.setdiff1d(np.flatnonzero(allowed), fixed)
                ties = -wait.early_visits[others]
                order = np.argsort(ties) if route.restarted else np.lexsort((ties, wait.with_second(others)))
                nodes = [*fixed, *others[order][: size - 1].tolist()]
    if len(nodes) < size:
        nodes = _most_visited(graph, nodes, allowed, size)
    return [graph.label(node) for node in nodes]


def _least_variance(graph: Graph, reward: RewardArrays, size: int, fixed: list[int], holding: str) -> list[int]:
    rough = rough_equilibrium(graph)
    visits = floats(rough.frequency[: graph.originals])
    with rough.arithmetic.context():
        formula = Sigma2Variance(rough, reward, holding)
        if size == 1:
            pool = sets.shortlist(visits, len(visits), LEAST_SHARE)
            return [int(pool[_first_best(floats(sets.single_variances(formula, pool)))])]
        pool = sets.shortlist(visits, MOST_CANDIDATES, LEAST_MEMBER_SHARE)
        pool = np.append(pool, np.setdiff1d(fixed, pool)).astype(int)
        if len(pool) <= size:
            return [*fixed, *(node for node in pool.tolist() if node not in fixed)]
        table = sets.SetTable(formula, pool)
        held = [int(np.argmax(pool == node)) for node in fixed]
        if sets.table_work(sets.count_sets(len(pool), size, held), size) <= SEARCH_WORK / 100:
            chosen = sets.every_set(len(pool), size, held)
            best = chosen[_first_best(floats(table.variances(chosen)))]
        else:
            best = table.search(size, held, SEARCH_WORK)[0]
    nodes = [*fixed, *(node for node in pool[best].tolist() if node not in fixed)]
    return nodes if fixed or visits[nodes[0]] >= LEAST_SHARE * visits.max() else [int(pool[0]), *nodes[:-1]]


def _first_best(values: Array) -> int:
    """The first of the values that tie for least, so that rounding does not decide."""
    values = np.nan_to_num(values, nan=np.inf)
    return int(np.argmax(values <= values.min() + abs(values.min()) * 1e-9))


def _most_visited(graph: Graph, nodes: list[int], allowed: Array, size: int) -> list[int]:
    """Fill up the nodes with a likely one, and then with those that a short, fixed walk from the first visits most."""
    weights = floats(graph.weights)
    if not nodes:
        likely = likely_node(graph.indptr, graph.indices, weights)
        nodes = [graph.node(graph.label(likely))]
    if len(nodes) == size:
        return nodes
    from regentheory.numerics.solvers.walks import random_walk

    visits = random_walk(graph.indptr, graph.indices, weights, np.zeros(len(graph)), nodes[0])[0]
    visits[nodes] = 0
    seen = np.flatnonzero(allowed & (visits > 0))
    if len(seen) == 0:
        seen = np.setdiff1d(np.flatnonzero(allowed), nodes)
    return [*nodes, *seen[np.argsort(-visits[seen], kind="stable")][: size - len(nodes)].tolist()]
