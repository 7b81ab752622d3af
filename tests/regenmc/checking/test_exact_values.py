"""`exact` and `exact_variance` against the simulated mean and variance, for every quantity, method and length."""

import math

import oracles
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.checking.sampler import Sampler
from regenmc.checking.trial import Trial
from regenmc.estimators.methods import METHODS
from regenmc.running.length import Length

CASES = {kind: oracles.random_case(3, kind, size=4) for kind in oracles.KINDS}
QUANTITIES = {
    "mean": {},
    "low-bias-mean": {},
    "sigma2": {},
    "second-moment": {},
    "mixed-moment": {"second_reward": "x"},
    "moment": {"power": 2},
    "hitting": {"target": 2},
    "xi": {"target": 2},
    "gamma": {"target": 3},
    "smooth": {"function": "Y / tau + log(tau)"},
}


def agrees(model, reward, method="standard", runs=300, known=True, cycles=None, time=None, transitions=None, **options):
    """Within 4.5 standard errors. The mean may have a bias of a fifth of one run's deviation besides."""
    trial, length = Trial.of(method, model, reward, options), Length.of(cycles, time, transitions)
    sampler = Sampler(trial, trial.exact(), workers=1)
    sample = sampler.sample(sampler.run(length, runs, 1), length)
    bias = sample.gaps["bias"]
    assert abs(bias.size) < (4.5 + runs**0.5 / 5) * bias.error
    assert (sample.exact_variance is not None) == known
    if known:
        assert abs(sample.gaps["variance"].size) < min(4.5 * sample.gaps["variance"].error, 0.4)


@pytest.mark.parametrize(
    ("quantity", "method"),
    [
        (quantity, method)
        for quantity in QUANTITIES
        for method in METHODS
        if quantity != "moment" or method in ("standard", "all-permutations")
    ],
)
def test_every_quantity_and_method(quantity, method):
    case, options = CASES["ctmc"], QUANTITIES[quantity] | ({"draws": 2} if method == "all-permutations" else {})
    agrees(case.chain, case.reward, method, quantity=quantity, state=0, cycles=300, **options)


@pytest.mark.parametrize(
    ("quantity", "length"),
    [
        ("mean", {"time": 1000}),
        ("mean", {"transitions": 1000}),
        ("sigma2", {"cycles": 500}),
        ("sigma2", {"time": 3000}),
        ("second-moment", {"transitions": 2000}),
        ("hitting", {"time": 3000}),
    ],
)
@pytest.mark.parametrize(("kind", "holding"), [("dtmc", "real"), ("ctmc", "mean"), ("semi-markov", "real")])
def test_every_kind_and_length(kind, holding, quantity, length):
    case = CASES[kind]
    options = QUANTITIES[quantity] | length | {"quantity": quantity, "holding": holding}
    agrees(case.chain, case.reward, state=0, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 3, "cycles": 300},
        {"steps": 2, "transitions": 1000},
        {"blocks": [1, 2, 2], "time": 500},
        {"power": 1, "cycles": 100},
        {"power": 3, "cycles": 3000},
        {"target": 3, "paths": 2, "cycles": 500},
        {"target": 3, "paths": 2, "time": 500, "method": "permuted", "using": 4},
        {"target": 3, "importance": "failure-biasing", "cycles": 300},
        {"discount_rate": 0.1, "cycles": 300},
        {"parameter": "arrival", "cycles": 1000},
    ],
)
def test_further_options(options):
    agrees(rt.models.queue(2, 3, 1, 4), None, state=0, **options)


@pytest.mark.parametrize("method", ["standard", "semi-regenerative"])
def test_a_target_that_is_never_left(method):
    chain = rt.ctmc([[-3, 2, 1, 0], [1, -5, 3, 1], [2, 2, -5, 1], [0, 0, 0, 0]])
    agrees(chain, None, method, state=0, target=3, time=200)


def test_a_model_that_is_not_listed():
    queue = rt.models.queue(1, 3, 1, math.inf)
    agrees(queue, None, time=1000)
    agrees(queue, None, cycles=500, quantity="sigma2", known=False)
    with pytest.raises(rt.InputError, match="value="):
        mc.check("standard", queue, quantity="second-moment", cycles=5)


def test_exact_values_against_generating_functions():
    case = CASES["semi-markov"]
    clt, raw = oracles.joint_clt(case, 1), oracles.passages(case, 1, [1], 4, (case.rates, case.impulses))[1].moment
    for quantity, exact, per_cycle in [
        ("mean", clt["mean"], clt["sigma2"] / clt["E_tau"]),
        ("sigma2", clt["sigma2"], 4 * clt["sigma2"] * clt["d22"] / clt["E_tau"]),
        ("second-moment", raw(2), raw(4) - raw(2) ** 2),
    ]:
        result = mc.check("standard", case.chain, case.reward, quantity=quantity, state=1, cycles=7, rng=1)
        assert oracles.close(result.exact, exact)
        assert oracles.close(result.exact_variance, per_cycle / 7)


def test_a_precision_becomes_a_number_of_cycles():
    result = mc.check("standard", rt.models.ehrenfest(8), precision=0.02, replications=200, rng=1)
    assert isinstance(result.cycles, int)
    assert 1.96 * result.exact_variance**0.5 / result.exact < 0.024
