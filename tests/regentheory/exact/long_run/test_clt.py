import json
import math
import warnings
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import oracles
import pytest
import sympy
from oracles import KINDS, Case, close, flat, flat_clt, random_case
from scipy import sparse, stats

import regentheory as rt

e, h = F(1, 10**20), F(1, 2)
NEARLY_DECOMPOSABLE = [[h, h, 0, 0], [h, h - e, e, 0], [0, 2 * e, h - 2 * e, h], [0, 0, h, h]]


def misses(result, expected, tolerance=1e-10):
    return {name: value for name, value in flat(result).items() if not close(value, expected[name], tolerance)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_fractions_floats_and_digits_give_the_generating_functions_values(kind, seed):
    case = random_case(seed, kind, impulses=seed != 0)
    chain, expected = case.chain, flat_clt(case, seed)
    assert flat(rt.joint_clt(chain, case.reward, state=seed, arithmetic="rational")) == expected
    assert not misses(rt.joint_clt(chain, case.reward, state=seed), expected)
    assert not misses(rt.joint_clt(chain, case.reward, state=seed, digits=40), expected, 2e-39)


@pytest.mark.parametrize("kind", KINDS)
def test_d12_is_one_number_at_every_return_state_and_d22_is_not(kind):
    case = random_case(7, kind, 6)
    results = [rt.joint_clt(case.chain, case.reward, state=v, arithmetic="rational") for v in range(6)]
    assert len({result.D[0] for result in results}) == 1
    assert len({result.D[1][1] for result in results}) == len({result.D_mu[0] for result in results}) == 6


@pytest.mark.parametrize("kind", KINDS)
def test_floats_agree_with_fractions_on_thirty_states(kind):
    case = random_case(3, kind, 30)
    chain = case.chain
    expected = flat(rt.joint_clt(chain, case.reward, state=29, arithmetic="rational"))
    assert not misses(rt.joint_clt(chain, case.reward, state=29), expected)


@pytest.mark.parametrize(("up", "down", "state"), [(1, 1000, 14), (1000, 1, 0), (1, 1000, 7)])
def test_a_return_state_of_probability_1e_minus_42_at_either_end(up, down, state):
    moves = {(i, i + 1): F(up) for i in range(14)} | {(i + 1, i): F(down) for i in range(14)}
    expected = flat_clt(Case("ctmc", moves, list(range(15)), {}, {}), state)
    assert not misses(rt.joint_clt(rt.models.queue(up, down, 1, 14), state=state), expected)


@pytest.mark.parametrize("state", [0, 3])
@pytest.mark.parametrize("rates", [[0, 1, 2, 3], [1, 0, 0, 1]])
def test_a_nearly_decomposable_chain_whether_or_not_its_halves_earn_alike(state, rates):
    moves = {(i, j): p for i, row in enumerate(NEARLY_DECOMPOSABLE) for j, p in enumerate(row) if p}
    expected = flat_clt(Case("dtmc", moves, rates, {}, {}), state)
    assert not misses(rt.joint_clt(rt.dtmc(NEARLY_DECOMPOSABLE), rates, state=state), expected)


def test_notices_speak_only_of_the_values_asked_for():
    with pytest.warns(rt.Notice, match=r"as decimals: E_tau2\.$"):
        rt.joint_clt(rt.models.queue(1, 1000, 1, 60), state=60, only="E_tau2")
    with warnings.catch_warnings(action="error"):
        assert rt.joint_clt(rt.models.ehrenfest(2), 1, state=0, only="E_tau").E_tau == pytest.approx(4)


def test_results_beyond_floats_are_decimals_and_null_in_json():
    chain = rt.models.queue(1, 1000, 1, 60)
    with pytest.warns(rt.Notice, match="beyond the range of floats.*E_tau2"):
        result = rt.joint_clt(chain, state=60)
    assert isinstance(result.E_tau2, Decimal)
    assert not misses(result, flat(rt.joint_clt(chain, state=60, arithmetic="rational")), 1e-9)
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert values["E_tau2"] is None
    assert Decimal(values["beyond_floats"]["E_tau2"]) == result.E_tau2
    assert values["beyond_floats"]["E_tau2"] in str(result)


@pytest.mark.parametrize(
    ("matrix", "law"),
    [
        ([[0.33333] * 3, [0.5, 0, 0.5], [0.25, 0.25, 0.5]], [F(1, 3), F(2, 9), F(4, 9)]),
        (NEARLY_DECOMPOSABLE, [F(1, 3), F(1, 3), F(1, 6), F(1, 6)]),
        (sparse.csr_array(([0.5, 0.5, 0, 1], [0, 1, 0, 1], [0, 2, 4])), [0, 1]),
    ],
)
def test_stationary_laws_found_by_hand(matrix, law):
    assert rt.stationary(rt.dtmc(matrix), arithmetic="rational").tolist() == law
    assert all(map(close, rt.stationary(rt.dtmc(matrix)), law))


@pytest.mark.parametrize(
    ("matrix", "sigma2"),
    [([[1 - 1e-9, 1e-9], [2e-9, 1 - 2e-9]], F(3999999994, 27)), ([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]], F(3, 32))],
)
def test_variance_constants_found_by_hand(matrix, sigma2):
    assert rt.joint_clt(rt.dtmc(matrix), "x == 0", arithmetic="rational").sigma2 == sigma2
    assert close(rt.joint_clt(rt.dtmc(matrix), "x == 0").sigma2, sigma2)


@pytest.mark.parametrize("options", [{}, {"digits": 30}, {"arithmetic": "rational"}, {"arithmetic": "symbolic"}])
@pytest.mark.parametrize(
    ("matrix", "reward", "mean"), [([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]], "x == 1", 0.5), ([[1]], 7, 7)]
)
def test_without_variance_d22_is_undefined(matrix, reward, mean, options):
    with pytest.warns(rt.Notice, match="undefined"):
        result = rt.joint_clt(rt.dtmc(matrix), reward, **options)
    assert (float(result.mean), result.sigma2, result.D[1][1], result.penalty) == (mean, 0, None, None)


def test_several_closed_classes_are_named():
    with pytest.raises(rt.InputError, match=r"\{1, 2\}.*\{3\}|\{3\}.*\{1, 2\}"):
        rt.joint_clt(rt.dtmc([[0, 0.25, 0, 0.75], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]))


def test_labels_are_never_indices():
    chain = rt.ctmc([[0, 1, 0], [0, 0, 2], [4, 0, 0]], states=[3, 1, 2])
    result = rt.joint_clt(chain, state=np.int64(1), arithmetic="rational")
    assert (result.state, result.mean, result.E_tau) == (1, F(16, 7), F(7, 4))


@pytest.mark.parametrize("shift", [0, 10**9])
def test_a_float_reward_is_the_decimal_that_was_typed(shift):
    chain, tenths = random_case(1, "dtmc", 3).chain, [1, 3, 7]
    expected = rt.joint_clt(chain, tenths, state=0, arithmetic="rational").sigma2 / 100
    typed = [float(f"{shift}.{k}") for k in tenths]
    assert rt.joint_clt(chain, typed, state=0, arithmetic="rational").sigma2 == expected
    assert close(rt.joint_clt(chain, typed, state=0).sigma2, expected)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (rt.holding.constant(2), stats.rv_discrete(values=([2], [1]))),
        (rt.holding.exponential(3), stats.expon(scale=1 / 3)),
        (rt.holding.erlang(3, 2), stats.erlang(3, scale=1 / 2)),
        (rt.holding.gamma(0.4, 3), stats.gamma(0.4, scale=1 / 3)),
        (rt.holding.uniform(1, 4), stats.uniform(1, 3)),
        (rt.holding.lognormal(0.3, 0.8), stats.lognorm(0.8, scale=math.exp(0.3))),
        (rt.holding.weibull(1.5, 2), stats.weibull_min(1.5, scale=2)),
    ],
)
def test_each_holding_law_has_scipys_moments(law, peer):
    matrix, moments = [[0, 1, 0], [0.5, 0, 0.5], [1, 0, 0]], [peer.moment(k) for k in range(1, 5)]
    given = rt.joint_clt(rt.semi_markov(matrix, [1, rt.holding.from_moments(*moments), 3]), state=0)
    assert not misses(rt.joint_clt(rt.semi_markov(matrix, [1, law, 3]), state=0), flat(given), 1e-9)
    assert close(rt.cycle_moment(rt.semi_markov([[1]], law), state=0, powers=(0, 4)), moments[3])


def test_too_few_or_impossible_moments_are_refused():
    chain = rt.semi_markov([[0, 1], [1, 0]], rt.holding.from_moments(1, 2))
    assert rt.joint_clt(chain, only="sigma2", arithmetic="rational").sigma2 == F(1, 4)
    with pytest.raises(rt.InputError, match="needs moment 3"):
        rt.joint_clt(chain)
    with pytest.raises(rt.InputError, match="not a variance"):
        rt.holding.from_moments(2, 1)


def test_the_whole_d_of_fifteen_states_is_a_formula_in_rho():
    formula = rt.joint_clt(rt.models.queue("rho", 1, 1, 14), state=5, arithmetic="symbolic")
    value = rt.joint_clt(rt.models.queue("2/3", 1, 1, 14), state=5, arithmetic="rational")
    at = {sympy.Symbol("rho"): sympy.Rational(2, 3)}
    assert (formula.D[1][1].xreplace(at), formula.penalty.xreplace(at)) == (value.D[1][1], value.penalty)
    assert formula.D[0][1].xreplace(at) ** 2 == value.D[0][1] ** 2


def test_a_formula_is_factored_and_reads_back_whatever_its_names():
    a, b = sympy.Symbol("lambda"), sympy.Symbol("gamma")
    result = rt.joint_clt(rt.models.queue("lambda", "gamma", 1, 1), state=0, arithmetic="symbolic")
    assert result.sigma2 == 2 * a * b / (a + b) ** 3
    assert sympy.sympify(result.to_dict()["sigma2"]) == result.sigma2
    assert r"\sigma^2 &= \frac{2 \gamma \lambda}{\left(\gamma + \lambda\right)^{3}}" in result.latex()


def test_a_formula_may_hold_irrational_parts():
    root = sympy.sqrt(2)
    mean = rt.joint_clt(rt.ctmc([[0, root], [1, 0]]), only="mean", arithmetic="symbolic").mean
    assert sympy.simplify(mean - root / (1 + root)) == 0


def test_fractions_reach_three_hundred_states_that_are_no_birth_death_chain():
    size, rng = 300, np.random.default_rng(1)
    chain = rt.ctmc({i: {(i + k) % size: int(rng.integers(1, 9)) for k in (1, 7, -40)} for i in range(size)})
    exact, rounded = (rt.joint_clt(chain, state=0, only="mean,sigma2", arithmetic=a) for a in ("rational", "float"))
    assert close(rounded.sigma2, exact.sigma2)
    assert exact.sigma2.denominator > 10**200


def test_roots_of_any_length_are_printed_without_being_factored():
    result = rt.joint_clt(rt.dtmc([[1 - e**150, e**150], [F(1, 3), F(2, 3)]]), "-x", state=0, arithmetic="rational")
    text = result.to_dict()["D"][0][1]
    assert text.startswith("-")
    assert len(text) > 10_000
    assert text[text.index("sqrt(") + 5 : text.index(")")] in result.latex()


def test_a_short_root_reads_back():
    case = random_case(0, "dtmc", 2)
    result = rt.joint_clt(case.chain, "-x", state=0, arithmetic="rational")
    assert sympy.sympify(result.to_dict()["D"][0][1]) == result.D[0][1]
    assert "sqrt" in result.to_dict()["D"][0][1]
    assert result.mean == -oracles.mean(Case("dtmc", case.weights, [0, 1], {}, {}))


def test_a_lognormal_holding_time_has_a_formula():
    mu = sympy.Symbol("mu")
    chain = rt.semi_markov([[0, 1], [1, 0]], [1, rt.holding.lognormal(mu, 1)])
    formula = rt.joint_clt(chain, only="sigma2", arithmetic="symbolic").sigma2
    assert close(float(formula.subs(mu, 2)), rt.joint_clt(chain.at(mu=2)).sigma2)
