import math
from decimal import Decimal
from fractions import Fraction as F

import oracles
import pytest
import sympy
from oracles import close, random_case
from scipy import integrate, stats

import regentheory as rt


def renewal_equation(case, kept, earned):
    """The values by state, from each move's discount and its discounted reward."""
    states = range(case.size)
    matrix = [[case.probability(i, j) * kept(i, j) if (i, j) in case.weights else 0 for j in states] for i in states]
    steps = [sum(case.probability(i, j) * earned(i, j) for j in states if (i, j) in case.weights) for i in states]
    return oracles.solve(matrix, steps)


def check(case, expected, **discount):
    for state in (0, 3):
        assert (
            rt.discounted(case.chain, case.reward, state=state, arithmetic="rational", **discount).value
            == expected[state]
        )
        assert close(rt.discounted(case.chain, case.reward, state=state, **discount).value, expected[state])


@pytest.mark.parametrize("beta", [F(9, 10), 1 - F(1, 10**25)])
def test_a_dtmc_solves_the_dense_equations(beta):
    case = random_case(1, "dtmc")
    values = renewal_equation(case, lambda i, j: beta, lambda i, j: case.rates[i] + case.impulses[i, j])
    check(case, values, discount_factor=beta)


@pytest.mark.parametrize("kind", ["ctmc", "semi-markov"])
@pytest.mark.parametrize("rate", [F(3, 7), F(1, 10**25)])
def test_erlang_holding_times_solve_the_dense_equations(kind, rate):
    case = random_case(2, kind, families=["erlang"])

    def kept(i, j):
        stages, speed = case.times[i, j][1:] if case.times else (1, case.total(i))
        return (speed / (speed + rate)) ** stages

    def earned(i, j):
        return case.rates[i] * (1 - kept(i, j)) / rate + case.impulses[i, j] * kept(i, j)

    check(case, renewal_equation(case, kept, earned), discount_rate=rate)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (rt.holding.gamma(2.5, 3), stats.gamma(2.5, scale=1 / 3)),
        (rt.holding.uniform(1, 4), stats.uniform(1, 3)),
        (rt.holding.lognormal(0.3, 0.8), stats.lognorm(0.8, scale=math.exp(0.3))),
        (rt.holding.weibull(1.5, 2), stats.weibull_min(1.5, scale=2)),
    ],
)
def test_each_law_discounts_as_its_density_integrates(law, peer):
    once = rt.semi_markov([[0, 1], [0, 1]], law)
    for rate in (0.2, 3):
        kept = integrate.quad(lambda t, s: math.exp(-s * t) * peer.pdf(t), *peer.support(), (rate,), epsabs=0)[0]
        impulse = rt.discounted(once, rt.Reward(transition={(0, 1): 1}), state=0, discount_rate=rate)
        assert close(impulse.value, kept, 1e-8)
    assert close(rt.discounted(once, [1, 0], state=0, discount_rate=1e-30).value, peer.mean())


def test_a_weibull_of_shape_one_is_exponential_to_thirty_digits():
    chain = rt.semi_markov([[0, 1], [0, 1]], rt.holding.weibull(1, 2))
    assert close(rt.discounted(chain, [0, 1], state=0, discount_rate=3, digits=30).value, F(1, 21), 1e-29)


def test_a_rate_on_a_dtmc_is_the_geometric_series():
    assert close(rt.discounted(rt.dtmc([[1]]), 1, state=0, discount_rate=1e-20).value, 10**20)
    assert close(rt.discounted(rt.dtmc([[1]]), 1, state=0, discount_rate=2).value, 1 / (1 - math.exp(-2)))


def test_a_value_below_the_range_of_floats_is_a_decimal():
    chain = rt.semi_markov([[0, 1], [0, 1]], 1000)
    assert close(rt.discounted(chain, [0, 1], state=0, discount_rate=1).value, Decimal(-1000).exp(), 1e-9)


def test_two_absorbing_states_give_the_formula_found_by_hand():
    chain, s = rt.ctmc([[-3, 1, 2], [0, 0, 0], [0, 0, 0]]), sympy.Symbol("s")
    value = rt.discounted(chain, [1, 5, 0], state=0, discount_rate="s", arithmetic="symbolic").value
    assert sympy.cancel(value - (1 + 5 / s) / (3 + s)) == 0


@pytest.mark.parametrize(
    ("chain", "options", "message"),
    [
        (rt.models.queue(), {}, "exactly one"),
        (rt.models.queue(), {"discount_factor": 0.5}, "discount_rate="),
        (rt.models.queue(), {"discount_rate": 0}, "positive"),
        (rt.models.ehrenfest(), {"discount_factor": 1}, "below 1"),
        (rt.models.ehrenfest(), {"discount_rate": 1, "arithmetic": "rational"}, "discount_factor="),
        (rt.semi_markov([[1]], 2), {"discount_rate": 1, "arithmetic": "rational"}, "digits="),
        (rt.semi_markov([[1]], rt.holding.from_moments(1, 2)), {"discount_rate": 1}, "whole law"),
    ],
)
def test_bad_requests_name_the_remedy(chain, options, message):
    with pytest.raises(rt.InputError, match=message):
        rt.discounted(chain, **options)
