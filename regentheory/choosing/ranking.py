"""Rank return states, and sets of them, by the variance of the estimator that they give."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.graphs.graph import Graph, note_transients
from regentheory.chains.graphs.restarts import HittingGraph, hitting_graph
from regentheory.chains.graphs.start import start_index
from regentheory.chains.numbers import Array, Number, is_expression, is_symbolic, objects
from regentheory.chains.sets import state_set
from regentheory.chains.states import show_label
from regentheory.chains.step_model import enumerated
from regentheory.choosing import candidates
from regentheory.choosing.candidates import Candidates
from regentheory.choosing.rows import RankedSets, Ranking
from regentheory.errors import InputError, one_of, whole_number
from regentheory.exact.variances.increments import HOLDINGS
from regentheory.exact.variances.members import REMEDY, cycling_graph, member_nodes
from regentheory.exact.variances.waits import HittingVariance
from regentheory.numerics.arithmetic.limits import Problem
from regentheory.numerics.arithmetic.precision import Precision, evaluate_to_precision
from regentheory.output.results import carrying_reading
from regentheory.readers.any_reward import reward_arrays
from regentheory.typing import ArithmeticName, HoldingName, RewardLike, StateLike, StateSet

COLUMNS = ("variance", "excess", "E_tau", "d22", "d_mu22")
LONG_CYCLE = 100  # times the shortest


@carrying_reading
def rank_states(
    model: Chain,
    reward: RewardLike | None = None,
    *,
    size: int = 1,
    using: StateSet | None = None,
    state: StateLike | None = None,
    holding: HoldingName = "real",
    target: StateSet | None = None,
    arithmetic: ArithmeticName = "float",
    digits: int | None = None,
) -> Ranking:
    """Rank sets of regeneration states by lim t·Var σ̂². This is ``regen choose``.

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
        One set to rate, in place of a ranking.
    state
        A state that every set holds; with a `target`, the starting state.
    holding
        Whether the run draws its holding times, or replaces them by their moments.
    target
        Rank the second states for the hitting time of this set instead, by lim t·Var η̂.
    arithmetic
        Floats with checked digits, exact fractions, or formulas in the model's parameters.
    digits
        Give decimals with this many significant digits instead of floats.

    Returns
    -------
    Ranking
        The sets, best first, and the variance when all states are used.

    Examples
    --------
    >>> import regentheory as rt
    >>> chain = rt.dtmc([[0.5, 0.5, 0], [0, 0.5, 0.5], [1, 0, 0]])
    >>> rt.rank_states(chain, "x", size=2).best.states
    (0, 1)
    """
    precision = Precision(arithmetic, digits)
    size = whole_number("`size=`", size)
    one_of("`holding=`", holding, HOLDINGS)
    if using is not None and size != 1:
        raise InputError("Give either `size=`, to rank sets, or `using=`, to rate one.")
    chain = enumerated(model, "An exact ranking")
    earned = reward_arrays(chain, reward, default=None if target is None else 1)
    if target is None:
        graph, chosen = _for_sigma2(chain, earned, size, using, state, holding, precision)
    else:
        if size > 2:
            raise InputError("For a hitting time only the second state is ranked. Rate a larger set with `using=`.")
        in_target = state_set(chain, target)
        route = hitting_graph(chain, [earned], chain.states[start_index(chain, state)], in_target)
        graph = route.graph
        chosen = _for_hitting(route, in_target, earned, using, holding, precision)
    problem = Problem(graph, [earned], chosen.effort)
    values = evaluate_to_precision(chosen.compute, problem, precision, partial=True, remedy=REMEDY)
    kind = {name: values[name] for name in ("arithmetic", "digits")}
    columns = {name: values[name] for name in COLUMNS if name in values}
    rows = RankedSets(chain.states, graph.state_of[chosen.nodes], columns, **kind)
    notes = list(chosen.notes)
    if values.get("sigma2") == 0:
        notes.append("sigma2 is 0, so d22 and d_mu22 are undefined.")
    if (keys := _comparable(values["variance"])) is not None:
        by_state = np.lexsort(rows.members.T[::-1])
        rows = rows.taken(by_state[np.argsort(keys[by_state], kind="stable")])
        notes += _shortest_cycle(rows) + _second_state(rows, values.get("alone"))
    elif len(rows) > 1:
        notes.append("The order of formulas depends on their parameters, so the rows follow the order of the states.")
    bound = values["bound"]
    quantity = "sigma2" if target is None else "hitting"
    return Ranking(ranking=rows, bound=bound, search=chosen.search, notes=tuple(notes), quantity=quantity, **kind)


def _for_sigma2(
    chain: Chain, earned: RewardArrays, size: int, using: StateSet, state: StateLike, holding: str, precision: Precision
) -> tuple[Graph, Candidates]:
    graph = cycling_graph(chain, [earned])
    note_transients(graph)
    Problem(graph, [earned]).check_size(precision.arithmetic, precision.digits)
    node = None if state is None else graph.node(state)
    if using is not None:
        members = member_nodes(graph, using, node)
        if members.sum() > 1:
            return graph, candidates.one_set(partial(candidates.sigma2_formula, graph, earned, holding), members)
        node = int(np.argmax(members))
    if size > graph.originals:
        raise InputError(f"`size=` is {size}, but the chain returns to only {graph.originals} states. Ask for fewer.")
    if size == 1:
        return graph, candidates.single_states(graph, earned, holding, precision, node)
    return graph, candidates.sets_of(graph, earned, holding, precision, node, size)


def _for_hitting(
    route: HittingGraph, in_target: Array, earned: RewardArrays, using: StateSet, holding: str, precision: Precision
) -> Candidates:
    if using is None and route.graph.nodes(~in_target).sum() > 1:
        chosen = candidates.second_states(route, in_target, earned, holding, precision)
    else:
        model = partial(HittingVariance, route=route, target=in_target, reward=earned, holding=holding)
        chosen = candidates.one_set(model, member_nodes(route.graph, using, route.home, excused=in_target))
    if route.restarted:
        note = "The chain may never return to its start, so a cycle ends at the target, and no second state helps."
        chosen = replace(chosen, notes=(*chosen.notes, note))
    return chosen


def _comparable(values: Array) -> Array | None:
    """Values that can be sorted, with those left out as infinite; None for formulas."""
    if values.dtype != object:
        return np.where(np.isnan(values), np.inf, values)
    if any(map(is_symbolic, values)):
        return None
    return objects([Fraction(x.p, x.q) if is_expression(x) else x if x == x else math.inf for x in values])


def _times(value: Number, base: Number) -> float:
    """value/base for numbers of any arithmetic, cut off at the range of floats."""
    if value == base or base in (0, math.inf) or value == math.inf:
        return 1.0 if value == base else math.inf
    return float(min(Fraction(value) / Fraction(base), Fraction(10**300)))


def _shortest_cycle(rows: RankedSets) -> list[str]:
    if "E_tau" not in rows.columns or len(rows) == 1:
        return []
    lengths = _comparable(rows.column("E_tau"))
    variances = _comparable(rows.column("variance"))
    if lengths is None or variances is None:
        return []
    # Of the states that tie for the shortest cycle, the best ranked.
    least = lengths.min()
    shortest = int(np.argmax(lengths <= least * (10**9 + 1) / 10**9))
    factor = _times(variances[shortest], variances[0])
    if factor <= 1 + 1e-9:
        return []
    state, best = (show_label(rows[k].states[0]) for k in (shortest, 0))
    more = f"{100 * (factor - 1):.3g}% above" if factor < 2 else f"{factor:.3g} times"
    notes = [f"The shortest cycle, at state {state}, is not the best: its variance is {more} that of state {best}."]
    if (longer := _times(lengths[0], least)) >= LONG_CYCLE:
        notes.append(f"Cycles at state {best} are {longer:.3g} times as long; its gain needs a run of many of them.")
    return notes


def _second_state(rows: RankedSets, alone: Number) -> list[str]:
    pair = None if alone is None else _comparable(objects([rows[0].variance, alone]))
    if pair is None or (share := _times(*pair)) >= 1 - 1e-9:
        return []
    start, second = map(show_label, rows[0].states)
    return [f"Adding state {second} takes {100 * (1 - share):.3g}% off the variance of cycles at state {start} alone."]
