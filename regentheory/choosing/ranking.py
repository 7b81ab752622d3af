"""Rank return states, and sets of them, by the quality of the estimator or the interval that they give."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Literal, get_args

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, note_transients
from regentheory.chains.graphs.restarts import HittingGraph, hitting_graph
from regentheory.chains.graphs.start import start_index
from regentheory.chains.numbers import Array, is_symbolic
from regentheory.chains.sets import state_set
from regentheory.chains.step_model import enumerated
from regentheory.choosing import candidates, remarks
from regentheory.choosing.candidates import Candidates
from regentheory.choosing.planning import checked_confidence
from regentheory.choosing.rows import RankedSets, Ranking, Region
from regentheory.errors import InputError, one_of, whole_number
from regentheory.exact.variances.increments import HOLDINGS
from regentheory.exact.variances.members import REMEDY, cycling_graph, member_nodes
from regentheory.exact.variances.waits import HittingVariance
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, Values, evaluate_to_precision
from regentheory.output.provenance import with_provenance
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, HoldingName, NumberLike, RewardLike, StateLike, StateSet

Criterion = Literal["variance", "coverage"]
# The values that a row may have, in the order in which they are printed.
COLUMNS = ("variance", "excess", "coverage_error", "coverage_constant", "E_tau", "d22", "d_mu22")


@with_provenance
def rank_states(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    size: int = 1,
    using: StateSet | None = None,
    state: StateLike | None = None,
    holding: HoldingName = "real",
    target: StateSet | None = None,
    by: Criterion = "variance",
    confidence: NumberLike | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Ranking:
    """Rank sets of regeneration states by lim t·Var σ̂², or return states by coverage. This is ``regen choose``.

    Parameters
    ----------
    model
        The chain, from `dtmc`, `ctmc`, `semi_markov`, `load` or `models`.
    reward
        An expression in x such as ``"x**2"``, a name from the model's files, a number, a value for each state, a
        function of the state, or a `Reward`.
    size
        The number of states in a set. One gives the standard estimator, two the permuted one, and more the
        semi-regenerative one.
    using
        One set to rate, in place of a ranking. With ``by="coverage"``, the states to rank.
    state
        A state that every set holds. With a `target`, the starting state.
    holding
        Whether the run draws its holding times, or replaces them by their moments.
    target
        Rank the second states for the hitting time of this set instead, by lim t·Var η̂.
    by
        With "coverage", single states are ranked by how far Student's interval for the mean is from its nominal
        coverage, in runs of the same expected time.
    confidence
        The level of that interval; by default 0.95.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Ranking
        The sets, best first. Formulas have no order, but those in one parameter come with the range in which each
        set is best.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.rank_states(chain, "x", size=2).best.states
    (0, 1)
    >>> rt.rank_states(rt.models.queue(), by="coverage").best.states
    (6,)
    """
    precision = Precision(arithmetic, digits)
    size = whole_number("`size=`", size)
    one_of("`holding=`", holding, HOLDINGS)
    one_of("`by=`", by, get_args(Criterion))
    if using is not None and size != 1:
        raise InputError("Give either `size=`, to rank the sets of that size, or `using=`, to evaluate one set.")
    if by == "coverage":
        _check_coverage_options(size, holding, target, precision)
    elif confidence is not None:
        raise InputError('`confidence=` is the level of an interval, so it goes with `by="coverage"`. Leave it out.')

    chain = enumerated(model, "An exact ranking")
    earned = reward_arrays(chain, reward, default=None if target is None else 1)

    if target is not None:
        if size > 2:
            raise InputError(
                "For a hitting time only the second state is ranked. To evaluate a larger set, name it with `using=`."
            )
        in_target = state_set(chain, target)
        start = chain.states[start_index(chain, state)]
        route = hitting_graph(chain, [earned], start, in_target)
        rated = _for_hitting(route, in_target, earned, using, holding, precision)
        return _by_variance(route.graph, earned, rated, precision, quantity="hitting")

    graph = cycling_graph(chain, [earned])
    note_transients(graph)
    Problem(graph, [earned]).check_size(precision.arithmetic, precision.digits)
    node = None if state is None else graph.node(state)
    if by == "coverage":
        level = checked_confidence("0.95" if confidence is None else confidence)
        return _by_coverage(graph, earned, using, node, level, precision)
    rated = _for_sigma2(graph, earned, size, using, node, holding, precision)
    return _by_variance(graph, earned, rated, precision, quantity="sigma2")


def _check_coverage_options(size: int, holding: str, target: StateSet | None, precision: Precision) -> None:
    for name, is_given in (("size", size != 1), ("holding", holding != "real"), ("target", target is not None)):
        if is_given:
            raise InputError(
                "The ranking by coverage is for the standard estimator of the mean, with one return state and real "
                f"holding times. Leave out `{name}=`."
            )
    if precision.arithmetic != "float":
        raise InputError(
            "The loss of coverage depends on a normal quantile, so it is neither a fraction nor a formula. "
            "Leave out `arithmetic=`. For more digits give `digits=`, and to vary a parameter use a sweep."
        )


def _for_sigma2(
    graph: Graph,
    earned: RewardArrays,
    size: int,
    using: StateSet | None,
    node: int | None,
    holding: str,
    precision: Precision,
) -> Candidates:
    if using is not None:
        members = member_nodes(graph, using, node)
        if members.sum() > 1:
            formula = partial(candidates.sigma2_formula, graph, earned, holding)
            return candidates.one_set(formula, members)
        node = int(np.argmax(members))
    if size > graph.originals:
        raise InputError(
            f"`size=` is {size}, but the chain returns to only {graph.originals} states. Ask for a smaller size."
        )
    if size == 1:
        return candidates.single_states(graph, earned, holding, precision, node)
    return candidates.sets_of(graph, earned, holding, precision, node, size)


def _for_hitting(
    route: HittingGraph,
    in_target: Array,
    earned: RewardArrays,
    using: StateSet | None,
    holding: str,
    precision: Precision,
) -> Candidates:
    has_second_states = route.graph.nodes(~in_target).sum() > 1
    if using is None and has_second_states:
        rated = candidates.second_states(route, in_target, earned, holding, precision)
    else:
        formula = partial(HittingVariance, route=route, target=in_target, reward=earned, holding=holding)
        members = member_nodes(route.graph, using, route.home, excused=in_target)
        rated = candidates.one_set(formula, members)
    if route.restarted:
        note = "The chain may never return to its start, so a cycle ends at the target, and no second state helps."
        rated = replace(rated, notes=(*rated.notes, note))
    return rated


def _evaluate(graph: Graph, earned: RewardArrays, rated: Candidates, precision: Precision) -> tuple[RankedSets, Values]:
    """Compute the candidates' rows, still in the order of the candidates, and the values that they share."""
    problem = Problem(graph, [earned], rated.effort)
    values = evaluate_to_precision(rated.compute, problem, precision, partial=True, remedy=REMEDY)
    rows = RankedSets(
        states=graph.chain.states,
        members=graph.state_of[rated.nodes],
        columns={name: values[name] for name in COLUMNS if name in values},
        arithmetic=values["arithmetic"],
        digits=values["digits"],
    )
    return rows, values


def _sorted(rows: RankedSets, losses: Array) -> RankedSets:
    """Order the rows by their losses. Rows that tie follow the order of their states."""
    by_state = np.lexsort(rows.members.T[::-1])
    return rows.taken(by_state[np.argsort(losses[by_state], kind="stable")])


def _by_variance(graph: Graph, earned: RewardArrays, rated: Candidates, precision: Precision, quantity: str) -> Ranking:
    rows, values = _evaluate(graph, earned, rated, precision)
    notes = list(rated.notes)
    if values.get("sigma2") == 0:
        notes.append("sigma2 is 0, so d22 and d_mu22 are undefined.")

    losses = remarks.sortable(values["variance"])
    if losses is not None:
        rows = _sorted(rows, losses)
        notes += remarks.on_shortest_cycle(rows, "variance", "variance")
        notes += remarks.on_second_state(rows, values.get("alone"))

    parameter = None
    regions = None
    if precision.arithmetic == "symbolic" and len(rows) > 1:
        parameter, regions = _regions(graph, rows)
        if losses is None:
            notes.append(remarks.on_formulas(parameter, regions))

    return Ranking(
        ranking=rows,
        parameter=parameter,
        regions=regions,
        bound=values["bound"],
        search=rated.search,
        notes=tuple(notes),
        quantity=quantity,
        arithmetic=rows.arithmetic,
        digits=rows.digits,
        _is_sorted=losses is not None or len(rows) == 1,
    )


def _regions(graph: Graph, rows: RankedSets) -> tuple[str | None, tuple[Region, ...] | None]:
    """Find where each set is best, if the formulas have exactly one parameter. Return its name too."""
    from regentheory.choosing.regions import lower_envelope

    variances = rows.column("variance").tolist()
    weights = {weight for weight in graph.weights.tolist() if is_symbolic(weight)}
    symbols = {symbol for value in (*variances, *weights) if is_symbolic(value) for symbol in value.free_symbols}
    if len({symbol.name for symbol in symbols}) != 1:
        return None, None

    # Symbols of one name may differ in SymPy's assumptions, so one of them stands for all.
    parameter = next(iter(symbols))
    same_symbol = dict.fromkeys(symbols, parameter)
    variances = [value.xreplace(same_symbol) if is_symbolic(value) else value for value in variances]
    pieces = lower_envelope(variances, [weight.xreplace(same_symbol) for weight in weights], parameter)

    regions = (
        Region(low=piece.low, high=None if piece.high == math.inf else piece.high, states=rows[piece.best].states)
        for piece in pieces
    )
    return parameter.name, tuple(regions)


def _by_coverage(
    graph: Graph, earned: RewardArrays, using: StateSet | None, node: int | None, level: Fraction, precision: Precision
) -> Ranking:
    named = None
    if using is not None:
        named = np.flatnonzero(member_nodes(graph, using, node))
    elif node is not None:
        named = np.array([node])

    rated = candidates.coverage_of_states(graph, earned, level, precision, named)
    rows, values = _evaluate(graph, earned, rated, precision)
    losses = remarks.sortable(np.abs(values["coverage_error"]))
    assert losses is not None
    rows = _sorted(rows, losses)

    notes = [
        *rated.notes,
        *remarks.on_coverage(rows, level, is_lattice=graph.chain.kind == "dtmc"),
        *remarks.on_shortest_cycle(rows, "coverage_error", "loss of coverage"),
    ]
    return Ranking(
        ranking=rows,
        bound=None,
        confidence=float(level),
        search=rated.search,
        notes=tuple(notes),
        quantity="coverage",
        arithmetic=rows.arithmetic,
        digits=rows.digits,
    )
