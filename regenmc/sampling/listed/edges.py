"""What each edge of a chain's graph takes and earns, in floats."""

import numpy as np

from regenmc.sampling.listed.walk import edge_laws
from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE
from regentheory.chains import Array, Number, RewardArrays, floats, given_number, has_variances, to_float
from regentheory.chains.graphs import Graph
from regentheory.errors import InputError

LONGEST_HOLD = 1e140


def finite_floats(values: Array, what: str, positive: bool = False) -> Array:
    """Given numbers as floats, which must hold them."""
    rounded = floats(values)
    if not np.isfinite(rounded).all() or (positive and not (rounded > 0).all()):
        raise InputError(f"{what} beyond the range of floats cannot be simulated. Change the units, or use exact.")
    return rounded


def row_totals(graph: Graph, values: Array) -> Array:
    """For each edge, the sum of `values` over the edges that leave its origin."""
    return np.add.reduceat(values, graph.indptr[:-1])[graph.origins]


def regeneration_indices(graph: Graph, return_node: int, members: Array) -> Array:
    """Each node's index as a regeneration state, given a mask of the further regeneration nodes."""
    others = members & (np.arange(len(graph)) != return_node)
    of_node = np.where(others, np.cumsum(others), NOT_REGENERATION)
    of_node[return_node] = RETURN_STATE
    return of_node.astype(np.int64)


def _scales(graph: Graph) -> Array:
    holding = graph.chain.holding
    if holding is None or holding.scale is None:
        return np.ones(len(graph.indices))
    return floats(holding.scale)[graph.state_of[graph.origins]]


def holding_means(graph: Graph, weights: Array) -> Array:
    """The mean time spent before each edge is taken."""
    holding = graph.chain.holding
    if holding is not None:
        means = np.array([to_float(law.moment(1)) for law in holding.laws])[edge_laws(graph)] * _scales(graph)
    else:
        with np.errstate(over="ignore"):
            means = 1 / row_totals(graph, weights) if graph.chain.kind == "ctmc" else np.ones(len(weights))
    if not (means > 1 / LONGEST_HOLD).all() or not (means < LONGEST_HOLD).all():
        raise InputError(
            f"A mean holding time is outside {1 / LONGEST_HOLD:.0e} to {LONGEST_HOLD:.0e}, so its square is beyond "
            "the range of floats. Change the units of time, or use exact."
        )
    return means


def holding_variances(graph: Graph, means: Array) -> Array | None:
    """The variance of that time, or None if it is 0 throughout or was not given."""
    holding = graph.chain.holding
    if holding is None:
        return means**2 if graph.chain.kind == "ctmc" else None
    if not has_variances(graph.chain):
        return None
    variances = np.array([to_float(law.moment(2) - law.moment(1) ** 2) for law in holding.laws])
    return variances[edge_laws(graph)] * _scales(graph) ** 2 if variances.any() else None


def mean_discounts(graph: Graph, means: Array, rate: float) -> tuple[Array, Array]:
    """E exp(−rate·H) before each edge, and its complement."""
    holding = graph.chain.holding
    if holding is None:
        return 1 / (1 + rate * means), rate * means / (1 + rate * means)
    from regentheory.exact.long_run.transforms import transform

    cases, which = np.unique(np.stack([edge_laws(graph), rate * _scales(graph)], axis=1), axis=0, return_inverse=True)
    pairs = [transform(holding.laws[int(law)], given_number(s, "The discount rate"), 17) for law, s in cases]
    kept, lost = np.array([[to_float(part) for part in pair] for pair in pairs])[which.ravel()].T
    return kept, lost


def reward_on_edges(graph: Graph, reward: RewardArrays) -> RewardArrays:
    """A reward, edge by edge."""
    earned = graph.earned(reward)
    impulse = None if earned.impulse is None else finite_floats(earned.impulse, "A reward")
    return RewardArrays(finite_floats(earned.rate, "A reward")[graph.origins], impulse)


def relative_rates(graph: Graph, reward: RewardArrays, base: Number) -> Array:
    """The reward's rate before each edge, less `base`, which is subtracted before rounding."""
    return finite_floats(graph.earned(reward).rate - base, "A reward")[graph.origins]


def score(graph: Graph, weights: Array, parameter: str) -> RewardArrays:
    """The derivative of the log-likelihood of a step, as if it were a reward."""
    slope = finite_floats(graph.on_edges(graph.chain.slope(parameter)), "A derivative")
    total = row_totals(graph, slope)
    if graph.chain.kind == "ctmc":
        return RewardArrays(-total, slope / weights)
    return RewardArrays(np.zeros(len(weights)), slope / weights - total / row_totals(graph, weights))
