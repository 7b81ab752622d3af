"""Models that are never enumerated."""

import itertools
import random
import warnings
from fractions import Fraction

import pytest

import regenmc as mc
import regentheory as rt
from regenmc.estimators.methods import METHODS

MM1 = rt.models.queue(1, 2, 1, "inf")
UP = 0.3


def agrees(result, value):
    return abs(result.estimate - value) < 4 * result.standard_error < 0.5 * abs(value)


def walk(x, rng):
    return x[0] + 1 if rng.random() < UP else max(x[0] - 1, 0)


def in_python(step):
    """A step function that Numba gives up on at once."""

    class Step:
        def __call__(self, x, rng):
            return step(x, rng)

    return Step()


@pytest.mark.parametrize("holding", ["real", "mean"])
def test_mm1_has_its_variance_constant_whatever_is_added_to_the_reward(holding):
    options = {"state": 0, "using": [2], "holding": holding, "cycles": 150_000, "rng": 1}
    run, shifted = (mc.simulate(MM1, reward, **options) for reward in ("x", "x + 10**9"))
    assert agrees(run, 1)
    for method in METHODS:
        assert agrees(run.sigma2(method), 2 * 0.5 * 1.5 / 0.5**4 / 2)  # in units of the mean service time 1/2
        assert shifted.sigma2(method).estimate == pytest.approx(run.sigma2(method).estimate, rel=1e-6)


@pytest.mark.parametrize("holding", ["real", "mean"])
def test_other_quantities_match_a_long_finite_queue(holding):
    finite, reward = rt.models.queue(1, 2, 1, 60), rt.Reward(lambda x: x * x, "y > x")
    options = {"state": 1, "holding": holding, "cycles": 20_000, "rng": 1}
    wait = mc.simulate(MM1, reward, target="x >= 4", method="permuted", **options)
    assert agrees(wait, rt.hitting(finite, reward, state=1, target="x >= 4").eta)
    value = mc.simulate(MM1, reward, discount_rate=0.5, **options)
    assert agrees(value, rt.discounted(finite, reward, state=1, discount_rate=0.5).value)
    timed = mc.simulate(MM1, reward, time=30_000, holding=holding, method="semi-regenerative", rng=1)
    assert agrees(timed, rt.joint_clt(finite, reward).mean)


@pytest.mark.slow
def test_the_eight_station_network_with_256_regeneration_states():
    network = rt.models.parallel_queues(clock="uniformised")
    corners = list(itertools.product((0, 3), repeat=8))
    run = mc.simulate(network, "sum(x)", state=(0,) * 8, using=corners, cycles=1_000, rng=1)
    assert agrees(run, 13.2639067581)
    assert agrees(run.sigma2("semi-regenerative"), 9413.74371588)


def test_python_takes_the_same_steps_as_compiled_code_and_says_so():
    with warnings.catch_warnings(action="error", category=rt.Notice):
        compiled = mc.simulate(rt.StepModel(walk, 0), state=0, cycles=3_000, rng=1)
    with pytest.warns(rt.Notice, match="runs as Python"):
        slow = mc.simulate(rt.StepModel(in_python(walk), 0), state=0, cycles=3_000, rng=1)
    assert (slow.estimate, slow.transitions) == pytest.approx((compiled.estimate, compiled.transitions), rel=1e-12)
    assert agrees(compiled, 3 / 4)


def test_a_changed_global_is_not_left_compiled_in(monkeypatch):
    run = mc.simulate(rt.StepModel(walk, 0), state=0, cycles=10_000, rng=1)
    monkeypatch.setitem(globals(), "UP", 0.2)
    assert agrees(mc.simulate(rt.StepModel(walk, 0), cycles=10_000, rng=1), 1 / 3)
    assert agrees(run.moment(1), 3 / 4 * 7 / 4)  # the earlier run is made again as it was


def test_an_unstable_model_or_a_start_left_for_good_is_refused():
    def drifting(x, rng):
        return x[0] + 1 if rng.random() < 0.6 else max(x[0] - 1, 0)

    with pytest.raises(rt.InputError, match="stable"):
        mc.simulate(rt.StepModel(in_python(drifting), 0), state=0, cycles=100)
    with pytest.raises(rt.InputError, match=r"state=(9\d|10\d)`,"):
        mc.simulate(rt.models.queue(100, 1, "inf", "inf"), state=0, cycles=100)
    assert 90 < mc.simulate(rt.models.queue(100, 1, "inf", "inf"), cycles=100).state < 110


def test_a_semi_markov_step_on_vectors():
    def step(x, rng):
        return ((1, 2), rng.uniform(0, 2)) if x[0] == 0 else ((0, 0), Fraction(3))

    model = rt.StepModel(in_python(step), (0, 0), "semi-markov")
    run = mc.simulate(model, {(1, 2): 4}, state="(0,0)", cycles=2_000, rng=1)
    assert agrees(run, 3)
    assert agrees(run.sigma2(), 3 / 4)


def test_a_ctmcs_self_loop_ends_no_cycle():
    def step(x, rng):
        return (x[0] if rng.random() < 0.5 else 1 - x[0]), 2.0

    run = mc.simulate(rt.StepModel(in_python(step), 0, "ctmc"), 1, state=0, cycles=3_000, rng=1)
    assert agrees(run.second_moment(), 6)


def test_a_fault_in_compiled_code_is_named_with_its_state():
    def step(x, rng):
        if x[0] == 9:
            x[1] = 0
        return x[0] + 1 if rng.random() < 0.3 else max(x[0] - 1, 0)

    with pytest.raises(rt.InputError, match=r"raised IndexError.* at state 9"):
        mc.simulate(rt.StepModel(step, 0), state=0, cycles=10**6, rng=1)


@pytest.mark.parametrize(
    ("step", "kind", "message"),
    [
        (lambda x, rng: None, "dtmc", "returned 'None' at state 0"),
        (lambda x, rng: 0.5, "dtmc", "returned '0.5' at state 0"),
        (lambda x, rng: (0, 1), "dtmc", r"next state \(1 integer"),
        (lambda x, rng: 1 - x, "ctmc", "and the total rate"),
        (lambda x, rng: (1 - x, 0), "ctmc", "rate 0.0 at state 0"),
        (lambda x, rng: (1 - x, -1), "semi-markov", "time -1.0 at state 0"),
        (lambda x, rng: 1 // int(x[0]), "dtmc", "raised ZeroDivisionError"),
        (lambda x, rng: random.randrange(2), "dtmc", "from its argument rng"),
    ],
)
def test_a_faulty_step_function_is_refused(step, kind, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(rt.StepModel(in_python(step), 0, kind), state=0, cycles=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": [1, 2]}, "as an expression in x"),
        ({"reward": lambda x: 1 / (3 - x)}, "At state 3, the reward raised ZeroDivisionError"),
        ({"state": (1, 2)}, "write one like 0"),
        ({"target": [0]}, "is in the target"),
        ({"parameter": "arrival"}, "needs a chain whose moves are all listed"),
        ({"method": "permuted", "using": "x < 3"}, "takes two states"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(MM1, **{"state": 0, "cycles": 10} | options)
