"""Which sets a ranking rates, and how their variances are computed."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from regentheory.chains.chain import RewardArrays
from regentheory.chains.graphs.graph import Graph
from regentheory.chains.graphs.restarts import HittingGraph
from regentheory.chains.numbers import Array, floats
from regentheory.choosing import sets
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

LARGEST_SET = 200
# The operations allowed for rating every set, in floats, in formulas, and otherwise.
EXHAUSTIVE_WORK = {"float": 5e6, "symbolic": 5e3, "other": 1e5}
LEAST_FLOAT_SHARE = 1e-200  # of the likeliest state's visits; rarer members would overflow


@dataclass(frozen=True, eq=False)
class Candidates:
    """Sets as rows of `nodes`. `compute` gives their `variance`, the `bound`, and perhaps more."""

    nodes: Array
    compute: Callable[[Arithmetic], Values]
    search: str = "exhaustive"
    notes: tuple[str, ...] = ()
    effort: float = 1.0


def _rated(variance: Array, bound: Signed) -> Values:
    return {"variance": Signed(variance, bound.scale), "bound": bound}


def sigma2_formula(graph: Graph, reward: RewardArrays, holding: str, numbers: Arithmetic) -> Sigma2Variance:
    """The variance of the estimators of σ² on this graph, in this arithmetic."""
    return Sigma2Variance(Equilibrium(Process(graph, numbers)), reward, holding)


def _shortlisted(count: int, total: int) -> tuple[str, ...]:
    note = f"Only a shortlist of {count:,} often visited states, of {total:,}, was considered; another may be better."
    return (note,) if count < total else ()


def _diagonal_limit(graph: Graph, precision: Precision) -> int:
    """How many states can be rated one by one."""
    if precision != Precision() or has_cheap_diagonal(graph.indptr, graph.indices):
        return len(graph)
    return min(sets.affordable_solves(graph), MOST_DIAGONAL_SOLVES)


def one_set(model: Callable[[Arithmetic], Sigma2Variance | HittingVariance], members: Array) -> Candidates:
    """The set with this mask of nodes."""

    def compute(numbers: Arithmetic) -> Values:
        built = model(numbers)
        return _rated(built.process.ones[:1] * built.variance(members).value, built.bound())

    return Candidates(np.flatnonzero(members)[None], compute)


def single_states(
    graph: Graph, reward: RewardArrays, holding: str, precision: Precision, node: int | None
) -> Candidates:
    """Every return state, or as many as can be afforded, or just `node`."""
    nodes = np.arange(graph.originals)
    most = _diagonal_limit(graph, precision)
    notes: tuple[str, ...] = ()
    if node is not None:
        nodes = np.array([node])
    elif most < len(nodes):
        nodes = np.sort(sets.shortlist(floats(rough_equilibrium(graph).frequency[nodes]), most))
        notes = _shortlisted(len(nodes), graph.originals)

    def compute(numbers: Arithmetic) -> Values:
        formula = sigma2_formula(graph, reward, holding, numbers)
        frequency = formula.visits[nodes]
        sigma2 = formula.sigma2
        if holding == "mean" and formula.moves.timed:
            of_sigma = {"d22": sets.single_variances(formula, nodes) + formula.common_term}
        else:
            estimated, known, _ = variances(unit_moments(formula.equilibrium, formula.cycles, nodes), frequency)
            of_sigma = {"d22": estimated, "d_mu22": known}
        variance = of_sigma["d22"]
        bound = formula.bound()
        excess = Signed(numbers.perturb(variance) - bound.value, bound.scale)
        values = _rated(variance, bound) | {"excess": excess, "E_tau": 1 / frequency, "sigma2": sigma2}
        if numbers.once("no variance", lambda: _vanishes(numbers, sigma2)):
            return values | dict.fromkeys(of_sigma)
        scale = None if numbers.exact else formula.scale / (4 * sigma2.value)
        return values | {name: Signed(value / (4 * sigma2.value), scale) for name, value in of_sigma.items()}

    return Candidates(nodes[:, None], compute, "shortlist" if notes else "exhaustive", notes, effort=1.5)


def _vanishes(numbers: Arithmetic, squares: Signed) -> bool:
    """Whether a sum of squares is 0, or nothing but squared rounding errors."""
    if numbers.exact:
        return bool(squares.value == 0)
    digits = getattr(numbers, "digits", None)
    return bool(squares.value <= squares.scale * (1e-24 if digits is None else Decimal(10) ** (-3 * digits // 2)))


def sets_of(
    graph: Graph, reward: RewardArrays, holding: str, precision: Precision, node: int | None, size: int
) -> Candidates:
    """Sets of this size that hold `node`: all of them while that is quick, or else the best that a search finds."""
    if size > LARGEST_SET:
        raise InputError(f"Sets of up to {LARGEST_SET} states can be ranked. Rate a larger one with `using=`.")
    pool = np.arange(graph.originals)
    symbolic = precision.arithmetic == "symbolic"
    if not symbolic:
        rough = rough_equilibrium(graph)
        visits = floats(rough.frequency[pool])
        most = max(sets.affordable_solves(graph), 2 * size)
        pool = sets.shortlist(visits, most, LEAST_FLOAT_SHARE if precision == Precision() else 0.0)
        if len(pool) < size:
            pool = sets.shortlist(visits, size)
        if node is not None and node not in pool:
            pool = np.append(pool, node)
    fixed = [] if node is None else [int(np.argmax(pool == node))]
    notes = _shortlisted(len(pool), graph.originals)
    count = sets.count_sets(len(pool), size, fixed)
    allowed = EXHAUSTIVE_WORK["symbolic" if symbolic else "float" if precision == Precision() else "other"]
    search = "shortlist" if notes else "exhaustive"
    if count == 1 or sets.table_work(count, size) <= allowed:
        chosen = sets.every_set(len(pool), size, fixed)
    elif symbolic:
        raise InputError(f"{count:,} formulas are too many, and cannot be ordered. Rate one set with `using=`.")
    else:
        try:
            with rough.arithmetic.context():
                table = sets.SetTable(Sigma2Variance(rough, reward, holding), pool)
        except Unsolved:
            raise InputError("Could not solve this chain's equations in floats. Rate a set with `using=`.") from None
        chosen = table.search(size, fixed)[: max(1, int(4 * allowed / sets.table_work(1, size)))]
        used, positions = np.unique(chosen, return_inverse=True)
        pool = pool[used]
        chosen = positions.reshape(chosen.shape)
        search = "shortlist" if notes else "search"
        notes += ("There are too many sets to rate them all. These are the best found by swapping members.",)

    def compute(numbers: Arithmetic) -> Values:
        formula = sigma2_formula(graph, reward, holding, numbers)
        return _rated(sets.SetTable(formula, pool).variances(chosen) + formula.common_term, formula.bound())

    effort = 1 + len(pool) / 30 + sets.table_work(len(chosen), size) / (200 * len(graph))
    return Candidates(np.sort(pool[chosen]), compute, search, notes, effort)


def second_states(
    route: HittingGraph, in_target: Array, reward: RewardArrays, holding: str, precision: Precision
) -> Candidates:
    """The start of a hitting time, paired with each state outside the target."""
    graph = route.graph
    others = graph.nodes(~in_target) & (np.arange(len(graph)) != route.home)
    nodes = np.flatnonzero(others)
    most = _diagonal_limit(graph, precision)
    if len(nodes) > most:
        visits = floats(rough_wait(route, in_target, reward, holding).early_visits[nodes])
        nodes = np.sort(nodes[sets.shortlist(visits, most)])
    notes = _shortlisted(len(nodes), int(others.sum()))

    def compute(numbers: Arithmetic) -> Values:
        wait = HittingVariance(numbers, route, in_target, reward, holding)
        return _rated(wait.with_second(nodes), wait.bound()) | {"alone": wait.variance(wait.at_start)}

    pairs = np.column_stack([np.full(len(nodes), route.home), nodes])
    return Candidates(pairs, compute, "shortlist" if notes else "exhaustive", notes)
