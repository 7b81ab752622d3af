"""Compute, in floats, the time that each edge of a chain's graph takes and the reward that it earns."""

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE
from regentheory.chains import Array, Number, RewardArrays, floats, given_number, has_variances, to_float
from regentheory.chains.graphs import Graph
from regentheory.errors import InputError

# A mean holding time must lie between this and its reciprocal, so that floats can hold sums of its square.
LONGEST_HOLD = 1e140
# The number of decimal digits to which a Laplace transform is computed, which is all that a float can hold.
TRANSFORM_DIGITS = 17


def finite_floats(values: Array, what: str, positive: bool = False) -> Array:
    """Round a model's numbers to floats. Refuse any that overflow or, if they must be `positive`, that round to 0."""
    rounded = floats(values)
    if not np.isfinite(rounded).all() or (positive and not (rounded > 0).all()):
        raise InputError(f"{what} beyond the range of floats cannot be simulated. Change the units, or use exact.")
    return rounded


def row_totals(graph: Graph, values: Array) -> Array:
    """Return, for each edge, the sum of `values` over all the edges that leave the same node."""
    return np.add.reduceat(values, graph.indptr[:-1])[graph.origins]


def regeneration_indices(graph: Graph, return_node: int, members: Array) -> Array:
    """Return each node's index as a regeneration state. `members` marks the further regeneration nodes."""
    is_further = members & (np.arange(len(graph)) != return_node)
    indices = np.where(is_further, np.cumsum(is_further), NOT_REGENERATION)
    indices[return_node] = RETURN_STATE
    return indices.astype(np.int64)


def edge_laws(graph: Graph) -> Array:
    """Return the number of the holding-time law that applies to each edge of a semi-Markov process."""
    holding = graph.chain.holding
    assert holding is not None
    if holding.per_move:
        return graph.on_edges(holding.which)
    return holding.which[graph.state_of[graph.origins]]


def _time_scales(graph: Graph) -> Array:
    """Return the factor by which the time drawn from each edge's law is multiplied."""
    holding = graph.chain.holding
    if holding is None or holding.scale is None:
        return np.ones(len(graph.indices))
    return floats(holding.scale)[graph.state_of[graph.origins]]


def holding_means(graph: Graph, weights: Array) -> Array:
    """Return the mean time that is spent before each edge is taken."""
    holding = graph.chain.holding
    if holding is not None:
        law_means = np.array([to_float(law.moment(1)) for law in holding.laws])
        means = law_means[edge_laws(graph)] * _time_scales(graph)
    elif graph.chain.kind == "ctmc":
        with np.errstate(over="ignore"):
            means = 1 / row_totals(graph, weights)
    else:
        means = np.ones(len(weights))

    in_range = (means > 1 / LONGEST_HOLD) & (means < LONGEST_HOLD)
    if not in_range.all():
        raise InputError(
            f"A mean holding time is outside {1 / LONGEST_HOLD:.0e} to {LONGEST_HOLD:.0e}, so its square is beyond "
            "the range of floats. Change the units of time, or use exact."
        )
    return means


def holding_variances(graph: Graph, means: Array) -> Array | None:
    """Return the variance of the time before each edge, or None if it is always 0 or the model does not give it."""
    holding = graph.chain.holding
    if holding is None:
        return means**2 if graph.chain.kind == "ctmc" else None
    if not has_variances(graph.chain):
        return None
    law_variances = np.array([to_float(law.moment(2) - law.moment(1) ** 2) for law in holding.laws])
    if not law_variances.any():
        return None
    return law_variances[edge_laws(graph)] * _time_scales(graph) ** 2


def mean_discounts(graph: Graph, means: Array, rate: float) -> tuple[Array, Array]:
    """Return E exp(−rate·H) for the holding time H before each edge, and its complement, computed separately."""
    holding = graph.chain.holding
    if holding is None:
        return 1 / (1 + rate * means), rate * means / (1 + rate * means)

    # This module is slow to import, and only a discounted semi-Markov process needs it.
    from regentheory.exact.long_run.transforms import transform

    # A transform may need quadrature, so it is computed once for each distinct law and argument.
    laws_and_arguments = np.column_stack([edge_laws(graph), rate * _time_scales(graph)])
    cases, case_of_edge = np.unique(laws_and_arguments, axis=0, return_inverse=True)
    kept = np.empty(len(cases))
    lost = np.empty(len(cases))
    for case, (law, argument) in enumerate(cases):
        exact_argument = given_number(argument, "The discount rate")
        value, complement = transform(holding.laws[int(law)], exact_argument, TRANSFORM_DIGITS)
        kept[case] = to_float(value)
        lost[case] = to_float(complement)
    return kept[case_of_edge.ravel()], lost[case_of_edge.ravel()]


def reward_on_edges(graph: Graph, reward: RewardArrays) -> RewardArrays:
    """Return a reward's rate before each edge, and its impulse on each edge."""
    earned = graph.earned(reward)
    impulse = None if earned.impulse is None else finite_floats(earned.impulse, "A reward")
    rate = finite_floats(earned.rate, "A reward")[graph.origins]
    return RewardArrays(rate, impulse)


def relative_rates(graph: Graph, reward: RewardArrays, base: Number) -> Array:
    """Return a reward's rate before each edge, less `base`. Subtracting before rounding keeps small differences."""
    return finite_floats(graph.earned(reward).rate - base, "A reward")[graph.origins]


def score(graph: Graph, weights: Array, parameter: str) -> RewardArrays:
    """Return the derivative of a step's log-likelihood with respect to a parameter, in the form of a reward.

    Let w be the weight of the edge, and W the total weight that leaves its origin. In a CTMC, a step that takes the
    time H has the log-likelihood log w − WH. Otherwise the step has the log-likelihood log w − log W.
    """
    slope = finite_floats(graph.on_edges(graph.chain.slope(parameter)), "A derivative")
    total_slope = row_totals(graph, slope)
    if graph.chain.kind == "ctmc":
        return RewardArrays(-total_slope, slope / weights)
    impulse = slope / weights - total_slope / row_totals(graph, weights)
    return RewardArrays(np.zeros(len(weights)), impulse)
