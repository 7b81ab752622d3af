"""A run that earns at one rate throughout gives that rate exactly, and every other run what its path holds."""

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.estimators.methods import METHODS

QUEUE = rt.models.queue()
SHARED = {"state": 2, "replications": 400, "rng": 1}


def earning(model, **length):
    """Each run's share of time at 7 or more, from its path."""

    def share(path):
        return path.rewards.sum() / path.times.sum()

    return mc.check(share, model, "x>=7", value=0, **length, **SHARED).estimates


@pytest.mark.parametrize("length", [{"cycles": 3}, {"time": 2}, {"transitions": 20}])
@pytest.mark.parametrize("model", [QUEUE, rt.models.queue(capacity="inf"), rt.models.erlang_loss(9, 3)])
def test_means_are_exactly_0_or_1(model, length):
    shares = earning(model, **length)
    never, always = (mc.replicate(model, reward, **length, **SHARED).estimates for reward in ("x>=7", "x<7"))
    assert (shares == 0).any()
    assert np.array_equal(never == 0, shares == 0)
    assert np.array_equal(always == 1, shares == 0)
    assert not np.signbit(never).any()
    assert never == pytest.approx(shares, abs=1e-12)


@pytest.mark.parametrize("holding", ["real", "mean"])
@pytest.mark.parametrize("method", METHODS)
def test_every_quantity_of_a_run_that_earns_nothing(method, holding):
    shared = {"cycles": 3, "holding": holding, **SHARED}
    idle = mc.replicate(QUEUE, "x>=7", quantity="moment", power=1, **shared).estimates == 0
    assert 0.5 < idle.mean() < 1
    shared |= {"method": method, "using": None if method == "standard" else 3}
    specs = [{"quantity": name} for name in ("mean", "low-bias-mean", "sigma2", "second-moment")]
    for spec in [*specs, {"second_reward": "x"}, {"parameter": "arrival"}, {"function": "Y/tau"}]:
        assert np.array_equal(mc.replicate(QUEUE, "x>=7", **spec, **shared).estimates == 0, idle), spec


def test_rewards_that_cancel_are_not_taken_for_none():
    chain = rt.dtmc([[0, "1/3", "2/3"], [1, 0, 0], [1, 0, 0]])
    shared = {"state": 0, "cycles": 2, "replications": 50, "rng": 1}
    assert (mc.replicate(chain, [0, 1, -1], **shared).estimates == 0).any()
    assert mc.replicate(chain, [0, 1, -1], quantity="second-moment", **shared).estimates == pytest.approx(1)
