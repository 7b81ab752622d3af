"""Compiled steps, rewards, sets and estimators mean what they do in Python."""

import functools
import math
import pickle
import random
import types
import warnings

import cloudpickle
import numba
import numpy as np
import pytest

import regenmc as mc
import regentheory as rt


def walk(x, rng):
    return x[0] + 1 if rng.random() < 0.4 else max(x[0] - 1, 0)


WALK = rt.StepModel(walk, 0)


def as_python(function):
    """Numba compiles only plain functions."""
    return functools.partial(function)


def outcome(step, reward="x", **options):
    """The estimate, or NaN if the run is refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return mc.simulate(rt.StepModel(step, 0), reward, state=0, rng=1, **{"cycles": 600} | options).estimate
        except rt.InputError:
            return math.nan


def random_term(rng, depth):
    """An integer or a float in the integer k, made of operations on which Numba and Python can differ."""
    if depth == 0:
        return rng.choice(["k", "k", "(k + 1)", "(2 - k)", "(9 * k)", "3"])
    forms = ["({} + {})", "({} * {})", "({} // {})", "(2 ** ({} - {}))", "(7 ** (4 * abs({} % 9)) % 11 + {})"]
    forms += ["(({} << 61) % 7 - {})", "({} * 10**18 % 13 + {})", "(int({} * 1e18) % 5 + {})", "(1, 5, 2, 4)[k]"]
    return rng.choice(forms).format(random_term(rng, depth - 1), random_term(rng, rng.randrange(depth)))


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))])
@pytest.mark.slow
def test_random_functions_give_pythons_result(seed):
    term = random_term(random.Random(seed), 2)
    reward = eval(f"lambda k: {term} % 5")
    step = eval(f"lambda x, rng: x[0] + 1 if rng.random() < 0.1 + (lambda k: {term})(int(x[0])) % 5 / 16 else 0")
    assert outcome(step) == pytest.approx(outcome(as_python(step)), rel=1e-9, nan_ok=True)
    assert outcome(walk, reward) == pytest.approx(outcome(walk, as_python(reward)), rel=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "3**(9 * x[0]) % 7 + 2**-x[1]",
        "all(x in (0, 2)) + any(x > 2) - (x == (1, 1)) + (x[0] not in [1, 3])",
        "max(x) - min(x[0], 2, x[-1]) + sum(abs(x - 1)[::-1]) if 0 < x[0] <= 2 or not x[1] else -x[0] // 2",
        "floor(sqrt(x[0])) + ceil(x[1] / 3) + log(exp(x[0]) + 1) + (x != '(0,1)' and x[1] > 0)",
    ],
)
@pytest.mark.slow
def test_an_expression_has_the_value_that_exact_arithmetic_gives(text):
    def step(x, rng):
        return rng.integers(0, 6), rng.integers(0, 4)

    with warnings.catch_warnings(action="ignore"):
        path = mc.sample_path(rt.StepModel(step, (0, 0)), text, state=(0, 0), cycles=20, rng=1)
    expression = rt.chains.Expression(text.replace("'(0,1)'", "(0, 1)"))
    exact = expression({"x": path.states}, len(path.states), exact=True)
    assert path.rewards == pytest.approx([float(value) for value in exact], rel=1e-12)


def test_a_negative_power_of_an_integer_is_not_zero():
    def step(x, rng):
        k = int(x[0])
        x[0] = k + 1 if rng.random() < 0.9 * 2**-k else 0
        return x

    weights = np.cumprod([1, *(0.9 * 2.0 ** -np.arange(20))])
    with pytest.warns(rt.Notice, match="runs as Python"):
        run = mc.simulate(rt.StepModel(step, (0,)), "x[0]", state=(0,), cycles=10_000, rng=1)
    assert abs(run.estimate - weights @ np.arange(21) / weights.sum()) < 4 * run.standard_error < 0.03


def test_an_overflow_in_one_rare_state_gives_pythons_result_on_any_workers():
    def reward(k):
        return 1000 * (2 ** (3 * k) > 0) if k == 27 else 0

    model = {"model": WALK, "state": 0, "cycles": 800_000, "rng": 1}
    with pytest.warns(rt.Notice, match="runs as Python there"):
        estimates = {mc.simulate(reward=reward, workers=workers, **model).estimate for workers in (1, 3)}
    (estimate,) = estimates
    assert estimate == mc.simulate(reward="1000 * (x == 27)", **model).estimate > 0


def test_a_difference_that_raises_no_error_is_found_early_or_late():
    """NumPy adds two truth values as a logical or, and Numba as numbers."""

    def step_beyond(level):
        return lambda x, rng: x[0] + 1 if rng.random() < 0.4 else max(x[0] - 1 - ((x[0] > level) + (x[0] > level)), 0)

    with pytest.warns(rt.Notice, match="in Python but to .* when Numba compiles it"):
        early = mc.simulate(rt.StepModel(step_beyond(1), 0), state=0, cycles=600, rng=1)
    assert early.estimate == outcome(as_python(step_beyond(1)))

    messages = set()
    for workers in (1, 3):
        with pytest.raises(rt.InputError, match=r"From state 2\d.*cannot be trusted") as refusal:
            mc.simulate(rt.StepModel(step_beyond(25), 0), state=0, cycles=10**6, rng=1, workers=workers)
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_an_error_of_pythons_is_not_hidden_by_a_comparison():
    with pytest.raises(rt.InputError, match=r"At state 1[2-9], the reward raised ValueError"):
        mc.simulate(WALK, lambda k: math.sqrt(11 - k) > 1, state=0, cycles=10**5, rng=1)


class Settings:
    scale = 1.0


def test_a_run_keeps_the_outside_values_that_it_was_made_with(monkeypatch):
    chances, weights, module = np.array([0.4]), {"weight": 2.0}, types.ModuleType("settings")
    module.shift = 1.0

    def step(x, rng):
        return x[0] + 1 if rng.random() < chances[0] else max(x[0] - 1, 0)

    def reward(k):
        return Settings.scale * weights["weight"] * k + module.shift

    def run():
        return mc.simulate(rt.StepModel(step, 0), reward, state=0, cycles=500, rng=1)

    first, expected = run(), run().moment(3).estimate
    chances[0], weights["weight"], module.shift = 0.2, 5.0, 0.0
    monkeypatch.setattr(Settings, "scale", 3.0)
    assert pickle.loads(cloudpickle.dumps(first)).moment(3).estimate == first.moment(3).estimate == expected
    later = mc.simulate(rt.StepModel(step, 0), reward, state=0, cycles=20_000, rng=1)
    assert abs(later.estimate - 15 / 3) < 4 * later.standard_error < 3


def estimates(estimator):
    options = {"value": 1, "claim": "unbiased", "state": 0, "cycles": 3, "replications": 100, "rng": 1}
    return mc.check(estimator, rt.models.ehrenfest(3), **options).estimates.tolist()


FACTOR = 1.0


@pytest.mark.slow
def test_a_compiled_estimator_gives_pythons_result(monkeypatch):
    def estimator(path):
        return FACTOR * 2 ** -int(path.cycle_lengths[0])

    compiled = numba.njit(estimator)
    for factor in (1.0, 3.0):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        with pytest.warns(rt.Notice, match="runs as Python there"):
            assert estimates(compiled) == estimates(estimator)


def test_a_compiled_estimator_that_differs_from_python_is_refused():
    with pytest.raises(rt.InputError, match=r"gives 1\.0 in Python but 2\.0"):
        estimates(numba.njit(lambda path: (path.cycle_lengths[0] > 0) + (path.cycle_lengths[1] > 0)))
