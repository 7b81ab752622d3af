"""Exact variances, against published values, the delta method in fractions, and simulation."""

from fractions import Fraction

import numpy as np
import oracles
import pytest
import sympy
from oracles import KINDS, Series, close, random_case

import regentheory as rt
from regentheory import estimator_variance

NUDGE = Fraction(1, 10**25)
SETS = [[2], [2, 0], [3, 1, 4]]


def until_home(rows, home):
    """Chain excursions together, by eliminating every member but `home`: the series for each way to end."""
    rows = {i: dict(row) for i, row in rows.items()}
    for k in [k for k in rows if k != home]:
        onward = rows.pop(k)
        loops = onward.pop(k, Series(2)).repeated()
        for row in rows.values():
            if (into := row.pop(k, None)) is not None:
                row.update({j: into * loops * series + row.get(j, {}) for j, series in onward.items()})
    return rows[home]


def delta_method(case, members, estimator, first, second=None, target=()):
    """lim m·Var of an estimator that puts averages over excursions in place of their moments, by differences."""
    full = {i: oracles.passages(case, i, [*members, *target], 4, first, second) for i in members}
    rows = {
        i: {j: Series(2, {key: x for key, x in series.items() if sum(key) <= 2}) for j, series in row.items()}
        for i, row in full.items()
    }
    moves = {i: oracles.passages(case, i, members, 0, first) for i in members}
    flows = [[moves[i][j].moment(0) if j in moves[i] and j != members[0] else 0 for i in members] for j in members]
    visits = oracles.solve([[Fraction(x) for x in row] for row in flows], [Fraction(i == members[0]) for i in members])
    centre, total = estimator(until_home(rows, members[0])), 0
    powers = [(a, b) for a in range(3) for b in range(3 - a)]
    for i, count in zip(members, visits, strict=True):
        mean = square = 0
        for j, series in full[i].items():
            slope = {}
            for key in powers:
                nudged = rows[i] | {j: rows[i][j] + {key: NUDGE / Series(2, {key: 1}).moment(*key)}}
                slope[key] = (estimator(until_home(rows | {i: nudged}, members[0])) - centre) / NUDGE
            mean += sum(slope[key] * series.moment(*key) for key in powers)
            square += sum(slope[a, b] * slope[c, d] * series.moment(a + c, b + d) for a, b in powers for c, d in powers)
        total += (square - mean**2) / count
    return total


def moments(ends):
    return sum(ends.values(), Series(2)).moment


def at_mean_times(case, rates):
    """As impulses: what a move earns on average, its variance, and its mean time."""
    time = {move: case.holding(*move, 1) for move in case.weights}
    mean = {move: rates[move[0]] * time[move] + case.impulses[move] for move in time}
    return mean, {move: rates[move[0]] ** 2 * (case.holding(*move, 2) - time[move] ** 2) for move in time}, time


def per_cycle(case, members, **options):
    """The value in fractions, which floats must match."""
    options |= {"state": members[0], "using": members}
    exact = estimator_variance(case.chain, case.reward, arithmetic="rational", **options).per_cycle
    assert close(estimator_variance(case.chain, case.reward, **options).per_cycle, exact)
    return exact


@pytest.mark.parametrize(
    ("using", "expected"), [([1], "650363/15"), ([4], "94843/15"), ("1,4", "2087197/345"), ("all", "4725")]
)
def test_ehrenfest_values(using, expected):
    urn = rt.models.ehrenfest(8)
    assert estimator_variance(urn, using=using, arithmetic="rational").variance == Fraction(expected)
    assert close(estimator_variance(urn, using=using, digits=40).variance, Fraction(expected), 1e-39)


@pytest.mark.parametrize("kind", KINDS)
def test_standard_estimators_against_cycle_moments(kind):
    case = random_case(1, kind)
    clt, result = (
        oracles.joint_clt(case, 2),
        estimator_variance(case.chain, case.reward, state=2, arithmetic="rational"),
    )
    assert result.variance == 4 * clt["sigma2"] * clt["d22"] == result.per_cycle * clt["E_tau"]
    assert per_cycle(case, [2, 0], quantity="mean") == clt["sigma2"] / clt["E_tau"]
    moment = oracles.passages(case, 2, [2], 4, (case.rates, case.impulses))[2].moment
    assert per_cycle(case, [2], quantity="second-moment") == moment(4) - moment(2) ** 2
    wait = oracles.hitting(case, 2, [4])
    assert per_cycle(case, [2], quantity="hitting", target=4) == wait["variance"] / wait["gamma"]
    assert per_cycle(case, [2], quantity="gamma", target=4) == wait["gamma"] * (1 - wait["gamma"])


@pytest.mark.parametrize("members", SETS[1:], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_products_against_the_delta_method(kind, members):
    case, other = random_case(2, kind), random_case(3, kind)
    reward, second = (case.rates, case.impulses), (other.rates, {})

    def sigma2(ends):
        moment = moments(ends)
        r = moment(1, 0) / moment(0, 1)
        return (moment(2, 0) - 2 * r * moment(1, 1) + r * r * moment(0, 2)) / moment(0, 1)

    assert close(per_cycle(case, members), delta_method(case, members, sigma2, reward), 1e-15)
    expected = delta_method(case, members, lambda ends: moments(ends)(1, 1), reward, second)
    assert close(per_cycle(case, members, quantity="mixed-moment", second_reward=other.rates), expected, 1e-15)


@pytest.mark.parametrize("members", SETS, ids=str)
@pytest.mark.parametrize("kind", KINDS[1:])
def test_mean_holding_times_against_the_delta_method(kind, members):
    case = random_case(4, kind)
    none, clt = [0] * case.size, oracles.joint_clt(case, members[0])
    mean, spread, _ = at_mean_times(case, case.rates)
    expected = delta_method(case, members, lambda e: moments(e)(2, 0) + moments(e)(0, 1), (none, mean), (none, spread))
    assert close(per_cycle(case, members, quantity="second-moment", holding="mean"), expected, 1e-15)

    mean, spread, time = at_mean_times(case, [rate - clt["mean"] for rate in case.rates])
    rest = {move: spread[move] - clt["sigma2"] * time[move] for move in time}

    def sigma2_error(ends):
        moment = moments(ends)
        return (moment(2, 0) + moment(0, 1) - 2 * moment(1, 0) * clt["E_Ztau"] / clt["E_tau"]) / clt["E_tau"]

    expected = delta_method(case, members, sigma2_error, (none, mean), (none, rest))
    assert close(per_cycle(case, members, holding="mean"), expected, 1e-15)
    expected = delta_method(case, members, lambda ends: moments(ends)(1, 0) / clt["E_tau"], (none, mean))
    assert close(per_cycle(case, members, quantity="mean", holding="mean"), expected, 1e-15)


@pytest.mark.parametrize(("members", "holding"), [([0, 2], "real"), ([1, 2, 4], "mean")], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_hitting_against_the_delta_method(kind, members, holding):
    case = random_case(4, kind)
    reward = (case.rates, case.impulses) if holding == "real" else ([0] * 5, at_mean_times(case, case.rates)[0])
    estimators = {"xi": lambda ends: moments(ends)(1), "gamma": lambda ends: ends[3].moment(0)}
    estimators["hitting"] = lambda ends: estimators["xi"](ends) / estimators["gamma"](ends)
    found = {name: per_cycle(case, members, quantity=name, target=3, holding=holding) for name in estimators}
    for name, estimator in estimators.items():
        assert close(found[name], delta_method(case, members, estimator, reward, target=[3]), 1e-15)
    wait = oracles.hitting(case, members[0], [3])
    apart = per_cycle(case, members, quantity="hitting", target=3, holding=holding, paths=2)
    assert apart == (found["xi"] + wait["eta"] ** 2 * found["gamma"]) / wait["gamma"] ** 2


def permuted_wait(rng, matrix, rewards, second, target, cycles, runs):
    """Calvin and Nakayama's ξ̃/γ̃ from state 0, for many runs side by side, with b̄ over all tails."""
    totals = np.zeros((3, 2, 2, runs))  # count, D, I; by whether a piece starts at, and ends at, the second state
    state, origin, done = (np.zeros(runs, dtype=int) for _ in range(3))
    earned, hit, cumulative = np.zeros(runs), np.zeros(runs, dtype=bool), matrix.cumsum(axis=1)
    while (done < cycles).any():
        earned += rewards[state] * ~hit
        state = (rng.random(runs)[:, None] > cumulative[state, :-1]).sum(axis=1)
        hit |= state == target
        k = np.flatnonzero(((state == 0) | (state == second)) & (done < cycles))
        end = (state[k] == second).astype(int)
        totals[:, origin[k], end, k] += [np.ones(len(k)), earned[k], hit[k]]
        origin[k], earned[k], hit[k], done[k] = end, 0, False, done[k] + 1 - end
    count, d, i = totals
    h, n, through = count[0, 1], i[1, 1], count[0, 1] - i[0, 1]
    p = (h - 1) / (h - 1 + n)
    gamma = i[0].sum(axis=0) + through * (1 - p + p * i[1, 0] / h)
    return (d[0].sum(axis=0) + through * (d[1, 1] / (h + n) + p * d[1, 0] / h)) / gamma


def test_permuted_hitting_estimator_by_simulation():
    matrix, rewards = np.array([[1, 5, 4, 0], [3, 1, 5, 1], [1, 3, 3, 3], [1, 0, 7, 2]]) / 10, np.array([1, 4, 2, 9.0])
    cycles, runs = 150, 3000
    simulated = cycles * permuted_wait(np.random.default_rng(1), matrix, rewards, 2, 3, cycles, runs).var(ddof=1)
    options = {"quantity": "hitting", "state": 0, "target": 3}
    permuted, standard = (estimator_variance(rt.dtmc(matrix), rewards, using=s, **options).per_cycle for s in (2, None))
    error = simulated * (2 / runs) ** 0.5
    assert abs(simulated - permuted) < 4 * error < abs(simulated - standard) / 2


def test_an_absorbing_chain_restarts_and_gains_nothing_from_more_states():
    chain = rt.ctmc([[-3, 2, 1], [1, -5, 4], [0, 0, 0]])
    wait = rt.hitting(chain, target=2, state=0, arithmetic="rational")
    for using in (None, "all", [1, 2]):
        result = estimator_variance(chain, quantity="hitting", target=2, state=0, using=using, arithmetic="rational")
        assert (result.per_cycle, result.variance) == (wait.variance / wait.gamma, wait.variance * Fraction(7, 13))


def test_formula_agrees_with_fractions():
    formula = estimator_variance(rt.models.queue("rho", 1, 1, 2), using=[0, 1], arithmetic="symbolic").variance
    exact = estimator_variance(rt.models.queue("2/3", 1, 1, 2), using=[0, 1], arithmetic="rational").variance
    assert formula.subs(dict.fromkeys(formula.free_symbols, sympy.Rational(2, 3))) == exact


@pytest.mark.parametrize(
    "options",
    [
        {"state": 14},
        {"using": [13, 14], "holding": "mean"},
        {"quantity": "second-moment", "state": 14, "using": [3]},
        {"quantity": "hitting", "state": 0, "using": [2], "target": 14},
        {"quantity": "gamma", "state": 14, "target": 0},
    ],
    ids=str,
)
def test_floats_are_right_at_rare_states(options):
    queue = rt.models.queue(1, 1000, 1, 14)
    exact = estimator_variance(queue, "x + 10**9", arithmetic="rational", **options).variance
    assert close(estimator_variance(queue, "x + 10**9", **options).variance, exact)


def test_no_variance_is_exactly_zero():
    assert estimator_variance(rt.dtmc([[0, 1, 0], ["1/4", 0, "3/4"], [0, 1, 0]]), "x == 1", state=0).variance == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "median"}, "choose from"),
        ({"holding": "none"}, "choose from"),
        ({"quantity": "hitting"}, "target="),
        ({"target": 2, "quantity": "mean"}, "target="),
        ({"paths": 2}, "paths"),
        ({"second_reward": 1, "quantity": "second-moment"}, "mixed-moment"),
        ({"quantity": "mixed-moment"}, "second_reward="),
        ({"using": [0, 1]}, "returning to 0"),
        ({"state": 0}, "transient"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        estimator_variance(rt.dtmc([[0, 1, 0], [0, 0.5, 0.5], [0, 1, 0]]), **options)
