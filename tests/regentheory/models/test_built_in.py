import math
from collections import Counter
from fractions import Fraction as F

import numpy as np
import pytest
import sympy
from oracles import close

import regentheory as rt
from regentheory.models import network
from regentheory.models.naming import built_in

LONG_RUN = "mean,sigma2"


@pytest.fixture
def unlisted(monkeypatch):
    """Networks of three stations or more become step models."""
    monkeypatch.setattr(network, "MOST_LISTED_MOVES", 100)


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("ehrenfest:size=5", [math.comb(5, k) for k in range(6)]),
        ("erlang-loss:servers=2,load=3/2", [F(3, 2), F(3, 2) * F(5, 2), F(9, 8) * 2]),
        ("queue:arrival=3,service=1,servers=2,capacity=4", [1, 3, F(9, 2), F(27, 4), F(81, 8)]),
        ("repairman:machines=2,spares=1,servers=1,failure=1,repair=4", [32, 16, 8, 2]),
    ],
)
def test_stationary_laws_are_the_product_forms(text, weights):
    law = rt.stationary(built_in(text), arithmetic="rational")
    assert law.tolist() == [F(weight) / sum(weights) for weight in weights]


def test_the_single_server_queue_has_the_textbook_formulas():
    rho = sympy.Symbol("rho")
    result = rt.joint_clt(rt.models.queue("rho", 1, 1, "inf"), only=LONG_RUN, arithmetic="symbolic")
    assert sympy.cancel(result.mean - rho / (1 - rho)) == 0
    assert sympy.cancel(result.sigma2 - 2 * rho * (1 + rho) / (1 - rho) ** 4) == 0


@pytest.mark.parametrize("servers", [1, 3, 60, "inf"])
def test_an_infinite_queue_is_the_limit_of_finite_ones(servers):
    finite = rt.joint_clt(rt.models.queue(3, 7, servers, 150), only=LONG_RUN, digits=30)
    for options, tolerance in (({}, 1e-10), ({"digits": 30}, 1e-28), ({"arithmetic": "rational"}, 1e-28)):
        result = rt.joint_clt(rt.models.queue(3, 7, servers, "inf"), "x", **options)
        assert close(result.mean, finite.mean, tolerance)
        assert close(result.sigma2, finite.sigma2, tolerance)


def test_a_queue_at_the_edge_of_stability_keeps_its_digits():
    rho = 1 - F(1, 10**20)
    assert close(rt.joint_clt(rt.models.queue(rho, 1, 1, "inf")).sigma2, 2 * rho * (1 + rho) / (1 - rho) ** 4)


@pytest.mark.parametrize("clock", network.CLOCKS)
@pytest.mark.parametrize("stations", [3, 4])
def test_a_networks_closed_form_is_that_of_its_listed_chain(clock, stations, request):
    options = {"reward": "sum(x)", "only": LONG_RUN, "arithmetic": "rational"}
    listed = rt.joint_clt(rt.models.parallel_queues(stations, 2, 5, 2, clock), **options)
    request.getfixturevalue("unlisted")
    model = rt.models.parallel_queues(stations, 2, 5, 2, clock)
    assert isinstance(model, rt.StepModel)
    closed = rt.joint_clt(model, **options)
    assert (closed.mean, closed.sigma2) == (listed.mean, listed.sigma2)
    assert close(rt.joint_clt(model, "sum(x)").sigma2, listed.sigma2)


def test_eight_stations_have_eight_times_one_stations_values():
    one = rt.joint_clt(rt.models.queue("5/8", 1, 1, 15), arithmetic="rational")
    eight = rt.joint_clt(rt.models.parallel_queues(), "sum(x)")
    assert close(eight.mean, 8 * one.mean)
    assert close(eight.sigma2, 8 * one.sigma2)


@pytest.mark.parametrize("clock", network.CLOCKS)
def test_a_networks_step_draws_from_the_listed_row(clock, request):
    chain, start, draws = rt.models.parallel_queues(3, 2, 5, 2, clock), (0, 1, 2), 4_000
    row = slice(*chain.indptr[chain.states.index(start) :][:2])
    weights = dict(zip((chain.states[k] for k in chain.indices[row]), chain.weights[row], strict=True))
    request.getfixturevalue("unlisted")
    model, rng = rt.models.parallel_queues(3, 2, 5, 2, clock), np.random.default_rng(1)
    steps = [model.step(np.array(start), rng, model.parameters) for _ in range(draws)]
    if clock == "continuous":
        assert close(steps[0][1], sum(weights.values()))
        steps = [state for state, _ in steps]
    counts = Counter(tuple(state.tolist()) for state in steps)
    assert set(counts) == set(weights)
    for state, weight in weights.items():
        p = float(weight / sum(weights.values()))
        assert abs(counts[state] / draws - p) < 4 * math.sqrt(p * (1 - p) / draws)


@pytest.mark.parametrize(
    ("text", "reward", "message"),
    [
        ("queue:arrival=20,capacity=inf", "x", "unstable"),
        ("queue:capacity=inf", np.ones(3), "finite capacity"),
        ("parallel-queues", "max(x)", r"sum\(x\)"),
        ("queue:size=3", "x", "arrival=10"),
        ("queue:arrival=-1", "x", "positive"),
        ("queue:arrival=rho", "x", "arithmetic=.symbolic"),
        ("ehrenfest:size=2.5", "x", "whole number"),
    ],
)
def test_bad_models_name_the_remedy(text, reward, message):
    with pytest.raises(rt.InputError, match=message):
        rt.joint_clt(built_in(text), reward)


def test_a_named_rate_given_a_value_is_that_number():
    named, plain = rt.models.queue("rho", 1, 1, 3).at(rho="2/3"), rt.models.queue("2/3", 1, 1, 3)
    assert rt.joint_clt(named, arithmetic="rational") == rt.joint_clt(plain, arithmetic="rational")
    slopes = [rt.derivative(c, parameter=name, digits=20) for c, name in ((named, "rho"), (plain, "arrival"))]
    assert slopes[0].derivative == slopes[1].derivative
