"""Every option is used, named in a notice, or refused."""

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt

pytestmark = pytest.mark.filterwarnings("error::regentheory.Notice")
MODEL, URN = rt.models.repairman(), rt.models.ehrenfest(2)
RUN = {"state": 0, "cycles": 20, "rng": 1}


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"target": 5, "parameter": "failure"}, "parameter"),
        ({"function": "Y", "power": 2}, "power"),
        ({"discount_rate": 1, "function": "Y"}, "function"),
        ({"discount_rate": 1, "reward_derivative": 1}, "reward.derivative"),
    ],
)
def test_options_that_clash_are_refused(options, name):
    with pytest.raises(rt.InputError, match=name):
        mc.simulate(MODEL, **options, **RUN)


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        (MODEL, {"draws": 5}, "draws"),
        (MODEL, {"draws": 5, "method": "all-permutations"}, "draws"),
        (MODEL, {"method": "standard", "using": 2}, "using"),
        (MODEL, {"function": "Y/tau", "second_reward": 1}, "second_reward"),
        (MODEL, {"discount_rate": 1, "parameter": "failure"}, "parameter"),
        (MODEL, {"quantity": "xi", "target": 5, "paths": 2}, "paths"),
        (MODEL, {"quantity": "gamma", "target": 5, "reward": "x"}, "reward"),
        (MODEL, {"target": 5, "second_reward": 1}, "second_reward"),
        (URN, {"holding": "mean"}, "holding"),
    ],
)
def test_options_that_have_no_part_are_named(model, options, name):
    for call, more in [(mc.simulate, {}), (mc.replicate, {"replications": 2})]:
        with pytest.warns(rt.Notice, match=f"`{name}=` has no part"):
            call(model, **options, **more, **RUN)


def test_a_run_still_serves_further_quantities():
    with pytest.warns(rt.Notice, match="second_reward"):
        run = mc.simulate(MODEL, parameter="failure", second_reward="x>2", **RUN)
    assert run.mixed_moment().estimate == pytest.approx(mc.simulate(MODEL, second_reward="x>2", **RUN).estimate)


def test_checks_name_what_they_do_not_use():
    calls = {
        "power": lambda: mc.sample_path(MODEL, power=2, **RUN),
        "parameter": lambda: mc.check(lambda path: 1, MODEL, value=1, parameter="failure", replications=20, **RUN),
        "confidence": lambda: mc.expectation("standard", URN, cycles=1, longest=6, confidence=0.9),
        "draws": lambda: mc.compare(["standard", "permuted"], MODEL, draws=4, replications=40, **RUN),
    }
    for name, call in calls.items():
        with pytest.warns(rt.Notice, match=f"`{name}=` has no part"):
            call()
    mc.compare(["standard", "all-permutations"], MODEL, using=1, power=3, draws=4, replications=40, **RUN)


def test_replications_keep_their_confidence():
    runs = mc.replicate(MODEL, confidence=0.5, replications=3, **RUN)
    assert np.array_equal(runs.intervals(), runs.intervals(0.5))
    assert not np.array_equal(runs.intervals(), runs.intervals(0.95))
