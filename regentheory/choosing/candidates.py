"""Choose which sets of states a ranking rates, and say how their values are computed.

Each function returns `Candidates`: the sets, and a function that computes their values in any arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.graphs.restarts import HittingGraph
from regentheory.chains.numbers import Array, floats
from regentheory.choosing import sets
from regentheory.choosing.coverage import coverage_errors
from regentheory.errors import InputError
from regentheory.exact.variances.products import Sigma2Variance
from regentheory.exact.variances.waits import HittingVariance, rough_wait
from regentheory.numerics.arithmetic.base import Arithmetic
from regentheory.numerics.arithmetic.precision import Precision, Signed, Values
from regentheory.numerics.passages.equilibrium import Equilibrium
from regentheory.numerics.passages.process import Process
from regentheory.numerics.passages.return_state import rough_equilibrium
from regentheory.numerics.passages.unit_moments import unit_moments, variances
from regentheory.numerics.solvers.choice import has_cheap_diagonal
from regentheory.numerics.solvers.system import MOST_DIAGONAL_SOLVES, Unsolved

# The most states in a set that is ranked. A larger set can still be rated by itself.
LARGEST_SET = 200
# The arithmetic operations allowed for rating every set: in floats, in formulas, and in fractions or decimals.
EXHAUSTIVE_WORK = {"float": 5e6, "symbolic": 5e3, "other": 1e5}
# In floats, a member of a set needs this share of the likeliest state's visits. Rarer members would overflow.
LEAST_FLOAT_SHARE = 1e-200


@dataclass(frozen=True, eq=False)
class Candidates:
    """The sets that a ranking rates.

    Attributes
    ----------
    nodes
        A row for each set, which holds its members as nodes of the graph.
    compute
        Gives an array with an entry for each set under each column's name, and any values that the sets share.
    search, notes
        Whether a better set may have been missed, as in `Ranking`, and the notes that say so.
    effort
        The work of `compute`, relative to one run of `joint_clt`.
    """

    nodes: Array
    compute: Callable[[Arithmetic], Values]
    search: str = "exhaustive"
    notes: tuple[str, ...] = ()
    effort: float = 1.0


def sigma2_formula(graph: Graph, reward: RewardArrays, holding: str, numbers: Arithmetic) -> Sigma2Variance:
    """Set up the variance of the estimators of σ² on this graph, in this arithmetic."""
    return Sigma2Variance(Equilibrium(Process(graph, numbers)), reward, holding)


def one_set(make_formula: Callable[[Arithmetic], Sigma2Variance | HittingVariance], members: Array) -> Candidates:
    """Rate the one set whose nodes are marked in `members`."""

    def compute(numbers: Arithmetic) -> Values:
        formula = make_formula(numbers)
        as_array = formula.process.ones[:1] * formula.variance(members).value
        return _with_bound(as_array, formula.bound())

    return Candidates(np.flatnonzero(members)[None], compute)


def single_states(
    graph: Graph, reward: RewardArrays, holding: str, precision: Precision, node: int | None
) -> Candidates:
    """Rate return states for the standard estimator of σ²: just `node`, or else as many as can be afforded."""
    nodes, notes = _return_states(graph, precision, None if node is None else np.array([node]))

    def compute(numbers: Arithmetic) -> Values:
        formula = sigma2_formula(graph, reward, holding, numbers)
        frequency = formula.visits[nodes]
        sigma2 = formula.sigma2

        # These are variances of σ̂², which are 4σ² times those of σ̂ that name them.
        if holding == "mean" and formula.moves.timed:
            of_sigma2 = {"d22": sets.single_variances(formula, nodes) + formula.common_term}
        else:
            moments = unit_moments(formula.equilibrium, formula.cycles, nodes)
            with_mean_estimated, with_mean_known, _ = variances(moments, frequency)
            of_sigma2 = {"d22": with_mean_estimated, "d_mu22": with_mean_known}

        variance = of_sigma2["d22"]
        bound = formula.bound()
        values = _with_bound(variance, bound)
        values["excess"] = Signed(numbers.perturb(variance) - bound.value, bound.scale)
        values["E_tau"] = 1 / frequency
        values["sigma2"] = sigma2

        if _has_no_variance(numbers, sigma2):
            return values | dict.fromkeys(of_sigma2)
        divisor = 4 * sigma2.value
        scale = None if numbers.exact else formula.scale / divisor
        return values | {name: Signed(value / divisor, scale) for name, value in of_sigma2.items()}

    return Candidates(nodes[:, None], compute, "shortlist" if notes else "exhaustive", notes, effort=1.5)


def coverage_of_states(
    graph: Graph, reward: RewardArrays, level: Fraction, precision: Precision, named: Array | None
) -> Candidates:
    """Rate return states by their loss of coverage: the `named` nodes, or else as many as can be afforded."""
    nodes, notes = _return_states(graph, precision, named)

    def compute(numbers: Arithmetic) -> Values:
        formula = sigma2_formula(graph, reward, "real", numbers)
        if _has_no_variance(numbers, formula.sigma2):
            raise InputError(
                "sigma2 is 0 for this reward, so the mean is estimated without error and coverage has no meaning. "
                "Try another reward."
            )
        frequency = formula.visits[nodes]
        errors = coverage_errors(formula.equilibrium, formula.cycles, nodes, level)
        return {
            "coverage_error": errors,
            "coverage_constant": Signed(errors.value * frequency, errors.scale * frequency),
            "E_tau": 1 / frequency,
        }

    return Candidates(nodes[:, None], compute, "shortlist" if notes else "exhaustive", notes, effort=1.5)


def sets_of(
    graph: Graph, reward: RewardArrays, holding: str, precision: Precision, node: int | None, size: int
) -> Candidates:
    """Rate sets of this size that hold `node`: all of them if that is quick, or else the best that a search finds."""
    if size > LARGEST_SET:
        raise InputError(
            f"Only sets of up to {LARGEST_SET} states can be ranked. To evaluate one larger set, name it with `using=`."
        )

    # Members are drawn from a pool of nodes, and a set is a row of positions in that pool.
    is_symbolic = precision.arithmetic == "symbolic"
    rough = None if is_symbolic else rough_equilibrium(graph)
    pool = np.arange(graph.originals) if rough is None else _pool(graph, rough, precision, node, size)
    fixed = [] if node is None else [int(np.argmax(pool == node))]
    notes = _shortlist_notes(len(pool), graph.originals)
    search = "shortlist" if notes else "exhaustive"

    count = sets.count_sets(len(pool), size, fixed)
    allowed_work = _allowed_work(precision)
    if count == 1 or sets.table_work(count, size) <= allowed_work:
        chosen = sets.every_set(len(pool), size, fixed)
    elif rough is None:
        raise InputError(
            f"The ranking would have {count:,} formulas, which are too many and cannot be ordered. To evaluate one "
            "set, name it with `using=`."
        )
    else:
        # The search runs in unchecked floats. The sets that it finds are then rated in the arithmetic asked for.
        affordable = max(1, int(4 * allowed_work / sets.table_work(1, size)))
        found = _search(rough, reward, holding, pool, size, fixed)[:affordable]
        used, positions = np.unique(found, return_inverse=True)
        pool = pool[used]
        chosen = positions.reshape(found.shape)
        search = "shortlist" if notes else "search"
        notes += (
            "There are too many sets to evaluate them all. These are the best that were found by swapping members.",
        )

    def compute(numbers: Arithmetic) -> Values:
        formula = sigma2_formula(graph, reward, holding, numbers)
        set_variances = sets.SetTable(formula, pool).variances(chosen) + formula.common_term
        return _with_bound(set_variances, formula.bound())

    effort = 1 + len(pool) / 30 + sets.table_work(len(chosen), size) / (200 * len(graph))
    return Candidates(np.sort(pool[chosen]), compute, search, notes, effort)


def second_states(
    route: HittingGraph, in_target: Array, reward: RewardArrays, holding: str, precision: Precision
) -> Candidates:
    """Rate the start of a hitting time, paired with each other state outside the target."""
    graph = route.graph
    is_candidate = graph.nodes(~in_target) & (np.arange(len(graph)) != route.home)
    nodes = np.flatnonzero(is_candidate)

    most = _most_single_states(graph, precision)
    if len(nodes) > most:
        visits = floats(rough_wait(route, in_target, reward, holding).early_visits[nodes])
        nodes = np.sort(nodes[sets.shortlist(visits, most)])
    notes = _shortlist_notes(len(nodes), int(is_candidate.sum()))

    def compute(numbers: Arithmetic) -> Values:
        formula = HittingVariance(numbers, route, in_target, reward, holding)
        values = _with_bound(formula.with_second(nodes), formula.bound())
        return values | {"alone": formula.variance(formula.at_start)}

    pairs = np.column_stack([np.full(len(nodes), route.home), nodes])
    return Candidates(pairs, compute, "shortlist" if notes else "exhaustive", notes)


def _with_bound(set_variances: Array, bound: Signed) -> Values:
    return {"variance": Signed(set_variances, bound.scale), "bound": bound}


def _has_no_variance(numbers: Arithmetic, sigma2: Signed) -> bool:
    """Whether σ², which is computed as a sum of squares, is 0 or holds nothing but squared rounding errors."""

    def decide() -> bool:
        if numbers.exact:
            return bool(sigma2.value == 0)
        digits = getattr(numbers, "digits", None)
        tolerance = 1e-24 if digits is None else Decimal(10) ** (-3 * digits // 2)
        return bool(sigma2.value <= sigma2.scale * tolerance)

    # The computation and its recheck must take the same branch, so this is decided once.
    return numbers.once("no variance", decide)


def _shortlist_notes(count: int, total: int) -> tuple[str, ...]:
    if count >= total:
        return ()
    return (
        f"Only a shortlist of {count:,} often visited states, of {total:,}, was considered. Another state may be "
        "better.",
    )


def _most_single_states(graph: Graph, precision: Precision) -> int:
    """How many states can be rated. Each needs a diagonal entry of the inverse, which may cost a solve of its own."""
    if precision != Precision() or has_cheap_diagonal(graph.indptr, graph.indices):
        return len(graph)
    return min(sets.affordable_solves(graph), MOST_DIAGONAL_SOLVES)


def _return_states(graph: Graph, precision: Precision, named: Array | None) -> tuple[Array, tuple[str, ...]]:
    """Return the nodes to rate, which are a shortlist if there are too many, and a note if so."""
    nodes = np.arange(graph.originals) if named is None else named
    most = _most_single_states(graph, precision)
    if len(nodes) <= most:
        return nodes, ()
    visits = floats(rough_equilibrium(graph).frequency[nodes])
    shortlist = np.sort(nodes[sets.shortlist(visits, most)])
    return shortlist, _shortlist_notes(len(shortlist), len(nodes))


def _pool(graph: Graph, rough: Equilibrium, precision: Precision, node: int | None, size: int) -> Array:
    """List the nodes from which the members of sets are drawn, likeliest first."""
    visits = floats(rough.frequency[: graph.originals])
    most = max(sets.affordable_solves(graph), 2 * size)
    least_share = LEAST_FLOAT_SHARE if precision == Precision() else 0.0
    pool = sets.shortlist(visits, most, least_share)
    if len(pool) < size:
        pool = sets.shortlist(visits, size)
    if node is not None and node not in pool:
        pool = np.append(pool, node)
    return pool


def _allowed_work(precision: Precision) -> float:
    if precision.arithmetic == "symbolic":
        return EXHAUSTIVE_WORK["symbolic"]
    return EXHAUSTIVE_WORK["float" if precision == Precision() else "other"]


def _search(rough: Equilibrium, reward: RewardArrays, holding: str, pool: Array, size: int, fixed: list[int]) -> Array:
    try:
        with rough.arithmetic.context():
            table = sets.SetTable(Sigma2Variance(rough, reward, holding), pool)
    except Unsolved:
        raise InputError(
            "This chain's equations could not be solved in floats. To evaluate one set, name it with `using=`."
        ) from None
    return table.search(size, fixed)
