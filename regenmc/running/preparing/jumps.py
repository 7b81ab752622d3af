"""Work out how often each move of a listed chain is made, and how much it changes an estimate.

The *jump* of a move is the change that it makes to the expected totals of the cycle: what the move earns, plus what is
expected after it, less what was expected before it. Jumps are martingale differences. So the variance of a cycle's
total is the sum of the squared jumps, each times the mean number of such moves in a cycle. `diagnostics.rare_events`
uses this to tell which moves a run should have seen.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from regenmc.diagnostics.rare_events import NO_EDGE, Events
from regenmc.estimators.contract import Functionals
from regenmc.estimators.delta_method import Gradient
from regenmc.estimators.moment_estimator import MomentEstimator
from regenmc.sampling.listed import edges
from regenmc.sampling.listed.walk import ChainSource
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import ENDED, WEIGHT, CycleFunctional, PowerFunctional, WeightedFunctional
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.summary import Summarised, Summary
from regentheory.chains import Array
from regentheory.numerics.solvers import System, solve_floats

# A chain with up to this many states is inverted as a dense matrix. The sparse solvers would take longer to start
# than a short run takes.
MOST_DENSE_STATES = 64
# The number of cycles that is given to a formula which asks for it. It is large enough to stand for the limit.
MANY_CYCLES = 2**20
# Under importance sampling, a cycle is followed for at most this many steps ...
MOST_BIASED_STEPS = 500
# ... and for fewer in a large chain, so that the steps times the edges stay near this,
MOST_BIASED_WORK = 2e6
# ... but for at least this many.
LEAST_BIASED_STEPS = 20
# It is followed no further once the probability that it goes on is this small beside that of the hits so far.
NEGLIGIBLE_PROBABILITY = 1e-6


class _StoppedChain:
    """The linear system I − Q of a chain that is stopped when it enters the return state.

    The path carries a weight, such as a discount. Each edge keeps the share `kept` of the weight, and loses `lost`.
    """

    def __init__(self, source: ChainSource, kept: Array, lost: Array) -> None:
        graph = source.graph
        chances = source.chances
        size = len(graph)
        returns = graph.indices == source.return_node
        self.at_start = (np.arange(size) == source.return_node).astype(float)
        # For each edge, this is the share of the weight that goes on within the same cycle.
        self.carried_on = kept * ~returns

        # The diagonal is formed from what leaves each state, and not as 1 less what stays, which would lose digits.
        stopping = np.bincount(graph.origins, chances * (lost + kept * returns), size)
        moving = chances * self.carried_on * (graph.origins != graph.indices)
        self.inverse = None
        self.system = None
        if size <= MOST_DENSE_STATES:
            moves = np.bincount(graph.origins * size + graph.indices, moving, size * size).reshape(size, size)
            # The transpose is diagonally dominant by columns, so its elimination swaps no rows.
            transpose = np.diag(stopping + moves.sum(axis=1)) - moves.T
            self.inverse = np.linalg.inv(transpose).T
        else:
            matrix = sparse.csr_array((moving, (graph.origins, graph.indices)), shape=(size, size))
            matrix.eliminate_zeros()
            self.system = System(matrix.indptr, matrix.indices, matrix.data, stopping)

    def solve(self, vector: Array, left: bool = False) -> Array:
        """Multiply the vector by the inverse of I − Q, as a column or, if it stands on the `left`, as a row."""
        if self.system is not None:
            return solve_floats(self.system, vector, left) if vector.any() else vector
        return vector @ self.inverse if left else self.inverse @ vector

    def visits(self) -> Array:
        """The mean number of visits to each state in a cycle, where a visit counts with the weight at that time."""
        return np.maximum(self.solve(self.at_start, left=True), 0)


class _Jumps(NamedTuple):
    """The `means` of a cycle's components, and their jumps `sizes[component, event]`.

    Each kind of event has its `rate`, which is its mean number in a cycle, and belongs to an `edge`.
    """

    means: Array
    sizes: Array
    rate: Array
    edge: Array


def _jumps(source: ChainSource, functional: CycleFunctional) -> _Jumps:
    """Find the jumps of the components that the functional adds up over a cycle."""
    graph = source.graph
    steps = source.edge_steps
    chances = source.chances

    # Under a discount, a random holding time is replaced by its mean effect. Otherwise its spread is added below.
    discount = functional.discount if isinstance(functional, WeightedFunctional) else None
    if discount is not None and source.exponential:
        steps = steps._replace(discounts=edges.mean_discounts(graph, steps.duration, discount))
    has_random_holding = (source.exponential or source.laws is not None) and discount is None
    fixed, timed = functional.table(steps, has_random_holding)
    gains = (fixed if timed is None else fixed + timed).T  # This is the mean of each component on each edge.

    kept = np.ones(len(chances))
    lost = np.zeros(len(chances))
    if isinstance(functional, WeightedFunctional):
        # The weight itself is not a sum over the steps, so it and the padding after it gain nothing.
        is_sum = np.arange(len(gains)) < WEIGHT
        gains = gains * is_sum[:, None]
        kept = fixed[:, WEIGHT]
        lost = fixed[:, ENDED]
    chain = _StoppedChain(source, kept, lost)

    # to_come[component, state] is the expected total from that state until the end of the cycle.
    to_come = np.array([chain.solve(np.bincount(graph.origins, chances * gain, len(graph))) for gain in gains])
    sizes = gains + chain.carried_on * to_come[:, graph.indices] - to_come[:, graph.origins]

    visits = chain.visits()
    if discount is not None:
        # The weight w at a visit is random. It is replaced by the single value EΣw²/EΣw for each state, and the
        # number of visits is changed to match. That keeps both the mean and the variance.
        squared_weights = _StoppedChain(source, kept**2, lost * (1 + kept)).visits()
        typical_weight = np.nan_to_num(squared_weights / visits)
        sizes = sizes * typical_weight[graph.origins]
        visits = np.where(typical_weight > 0, visits / typical_weight, 0)
    rate = visits[graph.origins] * chances
    edge = np.arange(len(chances))

    holding_variances = None if timed is None else edges.holding_variances(graph, steps.duration)
    if timed is not None and holding_variances is not None:
        # A random holding time is replaced by two values with the same mean and variance: 0, and 1 + c² times the
        # mean, where c is its coefficient of variation. So each edge becomes two kinds of event.
        c_squared = holding_variances / steps.duration**2
        sizes = np.hstack([sizes - timed.T, sizes + timed.T * c_squared])
        rate = np.append(rate * c_squared / (1 + c_squared), rate / (1 + c_squared))
        edge = np.tile(edge, 2)
    return _Jumps(to_come[:, source.return_node], sizes, rate, edge)


def _ideal_run(monomials: Monomials, jumps: _Jumps, two_paths: bool) -> Summary:
    """The summary of a run whose first and second moments are exactly the model's.

    A quantity's formula, applied to this run, gives the true gradient of the estimate.
    """
    means = jumps.means
    covariances = np.einsum("ae,be->ab", jumps.sizes * jumps.rate, jumps.sizes)
    second_moments = np.outer(means, means) + covariances

    sums = np.zeros((monomials.sums, 1))
    sums[monomials.entry(())] = 1
    for a in range(monomials.components):
        sums[monomials.entry((a,))] = means[a]
        for b in range(a + 1):
            sums[monomials.entry((b,), (a,))] = second_moments[a, b]
    if monomials.corrected:
        # With mean holding times, further components hold what their variances would have added to each product.
        for correction, (a, b) in enumerate(monomials.products, monomials.components):
            sums[monomials.entry((a, b))] = second_moments[a, b] + means[correction]

    counts = np.array([MANY_CYCLES])
    by_cycle = ExcursionSums(monomials, 1, np.zeros((1, 3), np.int64), MANY_CYCLES * sums)
    second = Summary(counts, counts, by_cycle) if two_paths else None
    return Summary(counts, counts, by_cycle, second=second)


def _influences(monomials: Monomials, gradient: Gradient, jumps: _Jumps) -> Array:
    """How much each kind of event changes the influence of a cycle whose components are otherwise at their means."""
    means = jumps.means
    sizes = jumps.sizes
    total = np.zeros(sizes.shape[1])
    for term, slope in gradient.items():
        if len(term) == 1:
            total += slope * sizes[term[0]]
            continue
        # This is (mean of a + jump of a)(mean of b + jump of b), less the product of the means.
        a = term[0]
        b = term[-1]
        change = sizes[a] * (sizes[b] + means[b]) + means[a] * sizes[b]
        if len(term) == 2 and monomials.corrected:
            change += sizes[monomials.components + monomials.products.index(term)]
        total += slope * change
    return total


def _biased_hits(biased: ChainSource) -> Events:
    """The hits of the target under importance sampling, with one kind of event for each step of the cycle.

    The likelihood ratio L of a hit at that step is random. It is replaced by the single value E[L²; hit]/E[L; hit],
    with a rate that keeps both of these moments.
    """
    graph = biased.graph
    steps = biased.edge_steps
    assert steps.ratio is not None
    assert steps.hits is not None
    goes_on = ~steps.hits & (graph.indices != biased.return_node)

    # Row 0 of these arrays is for L, and row 1 for L². `in_state` holds E[L; the cycle is in that state] and so on.
    edge_factors = np.array([biased.chances * steps.ratio, biased.chances * steps.ratio**2])
    in_state = np.zeros((2, len(graph)))
    in_state[:, biased.return_node] = 1

    moments_by_step = []
    hit_probability = 0.0
    most_steps = min(MOST_BIASED_STEPS, int(MOST_BIASED_WORK / len(goes_on)) + LEAST_BIASED_STEPS)
    for _ in range(most_steps):
        flows = in_state[:, graph.origins] * edge_factors
        moments_of_hits = flows @ steps.hits
        moments_by_step.append(moments_of_hits)
        hit_probability += moments_of_hits[0]
        in_state = np.array([np.bincount(graph.indices, flow * goes_on, len(graph)) for flow in flows])
        if in_state[0].sum() <= NEGLIGIBLE_PROBABILITY * hit_probability:
            break
    first, second = np.transpose(moments_by_step)
    return Events(rate=first * (first / second), size=second / first, edge=np.full(len(first), NO_EDGE))


def events_of(
    spec: MomentEstimator, functionals: Functionals, first: ChainSource, second: ChainSource | None
) -> Events:
    """The events behind the standard estimate of a quantity, on its `first` path and on any `second` one."""
    functional = spec.functional(functionals)
    jumps = _jumps(first, functional)
    if isinstance(functional, PowerFunctional):
        mean = jumps.means[0]
        changes = np.abs(mean + jumps.sizes[0]) ** functional.power - np.abs(mean) ** functional.power
        return Events(jumps.rate, changes, jumps.edge)

    two_paths = second is not None and isinstance(functional, WeightedFunctional)
    ideal_run = _ideal_run(functional.monomials, jumps, two_paths)
    moments = spec.standard.moments(Summarised(ideal_run), functionals)
    parts = []
    for path, gradient in spec.quantity.formula(moments).by_source():
        if functionals.importance and second is not None and path is not moments.first_path:
            hits = _biased_hits(second)
            parts.append(hits._replace(size=hits.size * gradient[ENDED,]))
        else:
            parts.append(Events(jumps.rate, _influences(functional.monomials, gradient, jumps), jumps.edge))
    return Events(*(np.concatenate(column) for column in zip(*parts, strict=True)))
