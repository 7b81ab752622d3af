"""What each move of a listed chain does to an estimate, and how often it comes.

A move's *jump* is the change that it makes to the cycle's expected totals. Jumps are martingale differences, so the
sum of their squares, each times its rate, is the variance of a cycle.
"""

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

MOST_DENSE = 64  # states
MANY = 2**20  # cycles, for a formula that asks how many there are
MOST_BIASED_STEPS, MOST_BIASED_WORK = 500, 2e6


class _Stopped:
    """The chain until it returns, where a move keeps the share `kept` of a weight and loses the share `lost`."""

    def __init__(self, source: ChainSource, kept: Array, lost: Array) -> None:
        graph = source.graph
        chances = source.chances
        size = len(source.graph)
        self.home = source.return_node
        self.onward = kept * (graph.indices != source.return_node)
        slack = np.bincount(graph.origins, chances * (lost + kept * (graph.indices == self.home)), size)
        weights = chances * self.onward * (graph.origins != graph.indices)
        self.dense = None
        self.system = None
        if size <= MOST_DENSE:  # the solvers would take longer to start than a short run takes
            moves = np.bincount(graph.origins * size + graph.indices, weights, size * size).reshape(size, size)
            self.dense = np.linalg.inv(np.diag(slack + moves.sum(axis=1)) - moves.T).T  # so no row is swapped
        else:
            matrix = sparse.csr_array((weights, (graph.origins, graph.indices)), shape=(size, size))
            matrix.eliminate_zeros()
            self.system = System(matrix.indptr, matrix.indices, matrix.data, slack)
        self.size = size

    def solve(self, vector: Array, left: bool = False) -> Array:
        if self.system is not None:
            return solve_floats(self.system, vector, left) if vector.any() else vector
        return vector @ self.dense if left else self.dense @ vector

    def visits(self) -> Array:
        """The weight with which a cycle is in each state, added up over its visits."""
        return np.maximum(self.solve((np.arange(self.size) == self.home).astype(float), left=True), 0)


def _jumps(source: ChainSource, functional: CycleFunctional) -> tuple[Array, Array, Events]:
    """A cycle's mean totals, and their jumps in each event, as a row for each. The events have no sizes yet."""
    graph = source.graph
    steps = source.edge_steps
    chances = source.chances
    discount = functional.discount if isinstance(functional, WeightedFunctional) else None
    if discount is not None and source.exponential:
        steps = steps._replace(discounts=edges.mean_discounts(graph, steps.duration, discount))
    drawn = (source.exponential or source.laws is not None) and discount is None
    fixed, timed = functional.table(steps, drawn)
    gains = (fixed if timed is None else fixed + timed).T
    kept = np.ones(len(chances))
    lost = np.zeros(len(chances))
    if isinstance(functional, WeightedFunctional):
        gains = gains * (np.arange(len(gains)) < WEIGHT)[:, None]
        kept = fixed[:, WEIGHT]
        lost = fixed[:, ENDED]
    chain = _Stopped(source, kept, lost)
    ahead = np.array([chain.solve(np.bincount(graph.origins, chances * gain, len(graph))) for gain in gains])
    jumps = gains + chain.onward * ahead[:, graph.indices] - ahead[:, graph.origins]
    visits = chain.visits()
    if discount is not None:  # one weight for each state, which keeps both the mean and the variance
        weight = np.nan_to_num(_Stopped(source, kept**2, lost * (1 + kept)).visits() / visits)
        jumps = jumps * weight[graph.origins]
        visits = np.where(weight > 0, visits / weight, 0)
    rate = visits[graph.origins] * chances
    edge = np.arange(len(chances))
    if timed is not None and (variance := edges.holding_variances(graph, steps.duration)) is not None:
        spread = variance / steps.duration**2  # a stay is taken to be nil or long, with its true mean and variance
        jumps = np.hstack([jumps - timed.T, jumps + timed.T * spread])
        rate = np.append(rate * spread / (1 + spread), rate / (1 + spread))
        edge = np.tile(edge, 2)
    return ahead[:, source.return_node], jumps, Events(rate, rate, edge)


def _expected(monomials: Monomials, means: Array, products: Array, two_paths: bool) -> Summary:
    """A run whose first and second moments are the model's, in which a quantity's formula finds its gradient."""
    sums = np.zeros((monomials.sums, 1))
    sums[monomials.entry(())] = 1
    for a in range(monomials.components):
        sums[monomials.entry((a,))] = means[a]
        for b in range(a + 1):
            sums[monomials.entry((b,), (a,))] = products[a, b]
    for position, (a, b) in enumerate(monomials.products if monomials.corrected else (), monomials.components):
        sums[monomials.entry((a, b))] = products[a, b] + means[position]
    counts = np.array([MANY])
    by_cycle = ExcursionSums(monomials, 1, np.zeros((1, 3), np.int64), MANY * sums)
    return Summary(counts, counts, by_cycle, second=Summary(counts, counts, by_cycle) if two_paths else None)


def _sizes(monomials: Monomials, gradient: Gradient, means: Array, jumps: Array) -> Array:
    """How much each jump changes the influence of a typical cycle."""
    total = np.zeros(jumps.shape[1])
    for term, slope in gradient.items():
        a = term[0]
        b = term[-1]
        change = jumps[a] if len(term) == 1 else jumps[a] * (jumps[b] + means[b]) + means[a] * jumps[b]
        if len(term) == 2 and monomials.corrected:
            change += jumps[monomials.components + monomials.products.index(term)]
        total += slope * change
    return total


def _biased_hits(biased: ChainSource) -> Events:
    """Under importance sampling, the hits of the target at each step, with one likelihood ratio that stands for all."""
    graph = biased.graph
    steps = biased.edge_steps
    size = len(biased.graph)
    assert steps.ratio is not None
    assert steps.hits is not None
    shares = np.array([biased.chances * steps.ratio, biased.chances * steps.ratio**2])
    goes_on = ~steps.hits & (graph.indices != biased.return_node)
    found = []
    weights = np.tile(np.arange(size) == biased.return_node, (2, 1)).astype(float)
    total = 0.0
    for _ in range(min(MOST_BIASED_STEPS, int(MOST_BIASED_WORK / len(goes_on)) + 20)):
        flows = weights[:, graph.origins] * shares
        found.append(flows @ steps.hits)
        weights = np.array([np.bincount(graph.indices, flow * goes_on, size) for flow in flows])
        if weights[0].sum() <= 1e-6 * (total := total + found[-1][0]):
            break
    first, second = np.transpose(found)
    return Events(first * (first / second), second / first, np.full(len(found), NO_EDGE))


def events_of(
    spec: MomentEstimator, functionals: Functionals, first: ChainSource, second: ChainSource | None
) -> Events:
    """Those of the standard estimate of this quantity, on both of its paths."""
    functional = spec.functional(functionals)
    means, jumps, events = _jumps(first, functional)
    if isinstance(functional, PowerFunctional):
        power = functional.power
        return events._replace(size=np.abs(means[0] + jumps[0]) ** power - np.abs(means[0]) ** power)
    monomials = functional.monomials
    two_paths = second is not None and isinstance(functional, WeightedFunctional)
    products = np.outer(means, means) + np.einsum("ae,be->ab", jumps * events.rate, jumps)
    moments = spec.standard.moments(Summarised(_expected(monomials, means, products, two_paths)), functionals)
    parts = []
    for path, gradient in spec.quantity.formula(moments).by_source():
        if functionals.importance and second is not None and path is not moments.first_path:
            hits = _biased_hits(second)
            parts.append(hits._replace(size=hits.size * gradient[ENDED,]))
        else:
            parts.append(events._replace(size=_sizes(monomials, gradient, means, jumps)))
    return Events(*map(np.concatenate, zip(*parts, strict=True)))
