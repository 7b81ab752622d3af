"""Step models whose state is real, or whose cycles begin where a condition holds."""

import math
import warnings

import numba
import numpy as np
import pytest

import regenmc as mc
import regentheory as rt

from .test_step_models import agrees, in_python

pytestmark = pytest.mark.filterwarnings("ignore:Numba cannot compile")


def lindley(x, rng):
    x[0] = max(x[0] + rng.exponential(1.0) - rng.exponential(1.25), 0)
    return x


def with_service(x, rng):
    """The wait and the service of a customer, so that a cycle begins in any state (0, s)."""
    wait = x[0] + x[1] - rng.exponential(2.0)
    return (wait if wait > 0 else 0), rng.exponential(1.0)


@pytest.mark.parametrize("regenerates", [None, "x[0] == 0", lambda x: x[0] <= 0])
@pytest.mark.slow
def test_lindleys_recursion_has_the_mm1_wait(regenerates):
    with warnings.catch_warnings(action="error", category=rt.Notice):
        run = mc.simulate(rt.StepModel(lindley, (0.0,), regenerates=regenerates), "x[0]", cycles=200_000, rng=1)
    assert agrees(run, 4)
    assert agrees(run.sigma2(), 0.8 * (2 + 5 * 0.8 - 4 * 0.8**2 + 0.8**3) / 0.2**4)  # Daley (1968)
    assert (run.state, run.reliable) == ((0,), True)


def test_lindleys_recursion_has_the_95th_percentile():
    model = rt.StepModel(lindley, (0.0,), regenerates="x[0] == 0")
    assert agrees(mc.simulate(model, "x[0]", quantile=0.95, cycles=100_000, rng=1), 5 * math.log(16))


@pytest.mark.parametrize(
    ("start", "regenerates"),
    [
        (0.0, "x == 0"),
        (0.0, lambda x: x == 0),
        (0.0, lambda x: x[0] == 0),
        (np.zeros(1), lambda x: not x.any()),
        ([0.0], lambda x: x in {(0,)}),
        (7.5, [0]),
    ],
)
@pytest.mark.slow
def test_every_form_of_the_condition_gives_the_same_cycles(start, regenerates):
    def estimate(start, regenerates):
        model = rt.StepModel(in_python(lindley), start, regenerates=regenerates)
        return mc.simulate(model, "sum(x)", cycles=50, rng=1).estimate

    condition = type("Condition", (), {"__call__": lambda self, x: regenerates(x)})()  # spares the compiling
    assert estimate(start, condition if callable(regenerates) else regenerates) == estimate((0.0,), "x[0] == 0")


def test_the_first_cycle_does_not_remember_the_start():
    model = rt.StepModel(with_service, (0, 500.0), regenerates="x[0] == 0")
    with warnings.catch_warnings(action="error", category=rt.Notice):
        assert agrees(mc.simulate(model, "x[0] + x[1]", cycles=2_000, rng=1), 2)
    path = mc.sample_path(model, "x[1]", cycles=20, rng=1)
    assert (np.flatnonzero(path.states[:, 0] == 0) == path.boundaries[:-1]).all()
    assert (path.states[:, 1] == path.rewards).all()


def test_a_function_of_a_real_state_is_the_reward_or_names_its_fault():
    model = rt.StepModel(lindley, (0.0,))
    assert agrees(mc.simulate(model, lambda x: x[0] > 2.5, cycles=20_000, rng=1), 0.8 * math.exp(-0.5))
    with pytest.raises(rt.InputError, match=r"At state \(0\), the reward raised ZeroDivisionError"):
        mc.simulate(model, lambda x: 1 / x[0], cycles=10)


def test_a_state_outside_the_condition_takes_its_place():
    def step(x, rng):
        return rng.integers(0, 4)

    model = rt.StepModel(in_python(step), 0, regenerates="x < 2")
    assert agrees(mc.simulate(model, 1, quantity="moment", power=1, cycles=2_000, rng=1), 2)
    with pytest.warns(rt.Notice, match="Left out `regenerates`"):
        assert agrees(mc.simulate(model, 1, state=3, quantity="moment", power=1, cycles=2_000, rng=1), 4)


def seldom_a_fraction(x, rng):
    x[0] = 0.5 if x[0] == 9 else x[0] + 1 if rng.random() < 0.3 else np.floor(max(x[0] - 0.5, 0))
    return x


@numba.njit
def add(x, amount):
    x[0] = max(x[0] + amount, 0)


def by_a_helper(x, rng):
    add(x, rng.normal(-1, 1))
    return x


@pytest.mark.parametrize(("step", "state"), [(lindley, ""), (seldom_a_fraction, "9"), (by_a_helper, "")])
def test_a_fraction_is_never_cut_to_an_integer(step, state):
    with pytest.raises(rt.InputError, match=f"among integers at state {state}.*write `start=` with floats"):
        mc.simulate(rt.StepModel(step, 0), state=0, cycles=10**6, rng=1)


@pytest.mark.parametrize(
    ("step", "regenerates", "options", "message"),
    [
        (lambda x, rng: x / 2 + rng.normal(), None, {}, "never came again.*`regenerates`"),
        (lambda x, rng: x + rng.random(), "x == 0", {}, "`regenerates` was not true in .* steps"),
        (lambda x, rng: math.inf, None, {}, r"from state \(0.0\) to \(inf\)"),
        (lindley, "y == 0", {}, "'y' is not known"),
        (lindley, lambda x: 1 / 0, {}, "`regenerates` raised ZeroDivisionError"),
        (lindley, None, {"using": "all", "method": "semi-regenerative", "state": 0}, "seldom comes twice"),
    ],
)
@pytest.mark.slow
def test_a_real_model_without_cycles_is_refused(step, regenerates, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(rt.StepModel(in_python(step), 0.0, regenerates=regenerates), cycles=10, **options)


@pytest.mark.parametrize("start", ["idle", (), (0.0, math.nan), (0.5, 2**60 + 1), ((0, 1), 2)])
def test_a_start_that_is_no_vector_of_numbers_is_refused(start):
    with pytest.raises(rt.InputError, match="The start state"):
        rt.StepModel(lindley, start)


def test_further_states_are_not_guessed_among_real_ones():
    with pytest.raises(rt.InputError, match="List such states in `using=`"):
        mc.simulate(rt.StepModel(in_python(lindley), start=(0.0,)), method="semi-regenerative", cycles=100, rng=1)


def test_a_further_state_is_chosen_outside_the_condition():
    def walk(x, rng):
        return max(x[0] + (1 if rng.random() < 0.3 else -1), 0), int(rng.random() < 0.5)

    model = rt.StepModel(in_python(walk), start=(0, 0), regenerates="x[0] == 0")
    run = mc.simulate(model, "x[0]", quantity="sigma2", method="permuted", cycles=100, rng=1)
    assert run.using in [((1, 0),), ((1, 1),)]


@pytest.mark.filterwarnings("ignore:Left out `regenerates`")
def test_a_hitting_time_from_a_real_state_that_never_recurs_names_the_condition():
    model = rt.StepModel(in_python(lindley), start=(7.5,), regenerates="x[0] == 0")
    with pytest.raises(rt.InputError, match="in which `regenerates` is true"):
        mc.simulate(model, target="x[0] > 9", cycles=100, rng=1)
