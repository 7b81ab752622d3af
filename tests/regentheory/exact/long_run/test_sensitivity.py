import pickle
from dataclasses import replace
from fractions import Fraction as F

import oracles
import pytest
import sympy
from oracles import KINDS, close, random_case

import regentheory as rt

STEP = F(1, 10**30)
theta = sympy.Symbol("theta")


def quotient(mean, at):
    return (mean(at + STEP) - mean(at - STEP)) / (2 * STEP)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_weights_holding_times_and_rewards_move_r_as_the_difference_quotient_does(kind, seed):
    base, at = random_case(seed, kind, 4), F(3, 2)

    def case(t, earning=None):
        earning = t if earning is None else earning
        return replace(
            base,
            weights={(i, j): w * t ** ((i + 2 * j + 1) % 3) for (i, j), w in base.weights.items()},
            times=base.times and base.times | {(0, 1): ("erlang", 2, t * t), (1, 2): ("uniform", 1, 1 + t)},
            rates=[rate + i * earning for i, rate in enumerate(base.rates)],
            impulses=base.impulses | {(0, 0): 5 * earning},
        )

    expected = quotient(lambda t: oracles.mean(case(t)), at)
    chain = pickle.loads(pickle.dumps(case(theta).chain.at(theta=at)))
    options = {"parameter": "theta", "reward_derivative": rt.Reward("x", {(0, 0): 5})}
    assert close(rt.derivative(chain, case(at).reward, **options, arithmetic="rational").derivative, expected, 1e-50)
    rounded = rt.derivative(chain, case(at).reward, **options)
    assert close(rounded.derivative, expected)
    assert close(rounded.mean, oracles.mean(case(at)))
    formula = rt.derivative(case(theta).chain, case(theta).reward, parameter=theta, arithmetic="symbolic").derivative
    assert close(F(str(formula.subs(theta, at))), expected, 1e-50)


@pytest.mark.parametrize(
    ("model", "parameter", "fixed", "reward"),
    [
        (rt.models.queue, "arrival", {}, "x"),
        (rt.models.queue, "service", {"arrival": "1/1000"}, "x == 14"),
        (rt.models.erlang_loss, "load", {}, "x**2"),
        (rt.models.repairman, "failure", {}, "x <= 2"),
        (rt.models.parallel_queues, "arrival", {"stations": 2, "capacity": 2}, "sum(x)"),
        (rt.models.parallel_queues, "arrival", {"stations": 2, "capacity": 2, "clock": "uniformised"}, "max(x)"),
        (rt.models.parallel_queues, "service", {"stations": 2, "capacity": 2, "clock": "jumps"}, "sum(x)"),
    ],
)
def test_built_in_slopes_give_the_difference_quotient(model, parameter, fixed, reward):
    def mean(value):
        return rt.joint_clt(model(**fixed, **{parameter: value}), reward, only="mean", arithmetic="rational").mean

    result = rt.derivative(model(**fixed, **{parameter: 3}), reward, parameter=parameter)
    assert close(result.derivative, quotient(mean, 3))


def test_a_constant_reward_does_not_move():
    assert rt.derivative(rt.models.queue(), 7, parameter="arrival").derivative == 0


def test_an_unknown_parameter_is_refused_with_the_known_ones():
    with pytest.raises(rt.InputError, match="arrival, service"):
        rt.derivative(rt.models.queue(), parameter="load")
