"""Large constants cost no digits, and where there is no interval there are words."""

import json

import pytest
from oracles import KINDS, random_case

import regenmc as mc
import regentheory as rt
from regenmc.estimators.methods import METHODS

URN = rt.models.ehrenfest(4)
PERIODIC = rt.dtmc([[0, 1, 0], ["1/4", 0, "3/4"], [0, 1, 0]])
RING = rt.dtmc([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def assert_no_interval(result, words):
    assert (result.standard_error, result.interval()) == (None, None)
    assert words in " ".join(result.notes)
    assert words in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("holding", ["real", "mean"])
@pytest.mark.parametrize("kind", KINDS)
def test_adding_1e9_to_the_reward_leaves_sigma2_unchanged(kind, holding):
    case = random_case(1, kind)
    options = {"state": 0, "using": [2], "holding": holding, "cycles": 2_000, "rng": 1}
    rewards = (rt.Reward([float(rate) + shift for rate in case.rates], case.impulses) for shift in (0, 1e9))
    plain, shifted = (mc.simulate(case.chain, reward, **options) for reward in rewards)
    for method in METHODS:
        assert shifted.sigma2(method).estimate == pytest.approx(plain.sigma2(method).estimate, rel=1e-6)
        assert shifted.sigma2(method).standard_error == pytest.approx(plain.sigma2(method).standard_error, rel=1e-5)
    assert shifted.estimate - 1e9 == pytest.approx(plain.estimate, abs=1e-6)


def test_a_large_periodic_part_does_not_hide_a_small_variance():
    run = mc.simulate(PERIODIC, [0, 1e6, 1e-3], state=1, cycles=20_000, quantity="sigma2", rng=1)
    assert abs(run.estimate - 3 / 32 * 1e-6) < 4 * run.standard_error < 0.1 * run.estimate


def test_a_tiny_mean_is_not_lost_beside_the_return_states_reward():
    run = mc.simulate(rt.ctmc([[0, 1e-20], [1, 0]]), "x", state=1, cycles=10_000, rng=1)
    assert abs(run.estimate - 1e-20) < 4 * run.standard_error < 1e-21


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "reward", "mean"),
    [
        (URN, 0.1, 0.1),
        (rt.models.queue(), 0.1, 0.1),
        (PERIODIC, [-0.1, 0.1, -0.1], 0),
        (RING, [0.1, 0.2, -0.3], 0),
        (URN, rt.Reward(0, "0.1*y*y - 0.1*x*x"), 0),
        (rt.dtmc([[1]]), 0.1, 0.1),
        (rt.ctmc([[0]]), 0.1, 0.1),
    ],
)
def test_no_randomness_is_said_in_words(model, reward, mean, method):
    run = mc.simulate(model, reward, state=0, cycles=5_000, method=method, rng=1)
    assert run.estimate == pytest.approx(mean, abs=1e-14)
    assert run.sigma2().estimate == 0
    for result in (run, run.sigma2(), run.low_bias_mean()):
        assert_no_interval(result, "do not vary")


@pytest.mark.parametrize("method", ["standard", "all-permutations"])
def test_equal_cycles_give_their_moments_no_interval(method):
    run = mc.simulate(RING, [0.1, 0.7, 0.3], cycles=20_000, method=method, draws=2, rng=1)
    for power, result in [(2, run.second_moment()), (3, run.moment(3))]:
        assert result.estimate == pytest.approx(1.1**power)
        assert_no_interval(result, "do not vary")


@pytest.mark.parametrize("method", METHODS)
def test_too_few_cycles_or_hits_are_said_in_words(method):
    options = {"state": 2, "method": method, "rng": 1}
    assert_no_interval(mc.simulate(URN, cycles=1, quantity="sigma2", **options), "1 whole cycle")
    assert_no_interval(mc.simulate(URN, time=1, quantity="second-moment", **options), "0 whole cycle")
    assert "Only 9 cycles" in mc.simulate(URN, cycles=9, **options).notes[0]
    rare = rt.dtmc([["1/2", "1/2", 0], ["1/2", "499/1000", "1/1000"], [1, 0, 0]])
    options |= {"state": 0, "target": [2]}
    never = mc.simulate(rare, cycles=10, **options)
    assert (never.estimate, never.gamma) == (None, 0)
    assert_no_interval(never, "never hit")
    assert "Too few hits" in mc.simulate(rare, cycles=8_000, **options).notes[0]
    assert_no_interval(mc.simulate(rare, 0, cycles=8_000, **options), "do not vary")


@pytest.mark.parametrize("method", ["standard", "semi-regenerative"])
@pytest.mark.parametrize("exponent", [-300, -150, -100, -80, -60, 60, 80, 150, 300])
def test_extreme_rewards_give_the_right_digits_or_a_refusal(exponent, method):
    options, scale = {"state": 1, "cycles": 1_000, "method": method, "rng": 1}, 10.0**exponent
    for quantity, power in [("mean", 1), ("sigma2", 2)]:
        rewards = [x * scale for x in range(5)]
        if exponent > 70 or -exponent * power > 140:
            with pytest.raises(rt.InputError, match="Change the units"):
                mc.simulate(URN, rewards, quantity=quantity, **options)
            continue
        plain, scaled = (mc.simulate(URN, reward, quantity=quantity, **options) for reward in ("x", rewards))
        assert scaled.estimate / scale**power == pytest.approx(plain.estimate, rel=1e-12)
        assert scaled.standard_error / scale**power == pytest.approx(plain.standard_error, rel=1e-10)


def test_an_undefined_or_enormous_estimate_is_said_in_words():
    assert_no_interval(mc.simulate(URN, "x - 3", cycles=100, power=0.5, rng=1), "undefined")
    assert_no_interval(mc.simulate(URN, cycles=100, function="10**200 * Y", rng=1), "beyond the range")
    with pytest.raises(rt.InputError, match="too large for floats"):
        mc.simulate(URN, cycles=100, power=400, rng=1)
