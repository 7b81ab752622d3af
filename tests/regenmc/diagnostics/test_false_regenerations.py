"""Cycles that are not independent are recognised, whatever their source, the quantity and the method."""

import numpy as np
import pytest
from scipy import signal

import regenmc as mc
import regentheory as rt
from validation.coverage.assumptions import autoregression, lindley

FALSE = autoregression(0.95, "abs(x[0]) < 3")
SOUND = lindley(0.5, "x[0] == 0")
QUESTIONS = [
    {},
    {"quantity": "sigma2"},
    {"quantity": "sigma2", "method": "semi-regenerative", "using": [(7.5,)]},
    {"quantity": "second-moment"},
    {"power": 3},
    {"quantile": 0.9},
    {"discount_factor": 0.9},
    {"target": "x[0] > 4"},
    {"target": "x[0] > 4", "quantile": 0.5},
]


def is_rejected(run):
    return not run.reliable and any("does not look like a regeneration state" in note for note in run.notes)


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_a_false_condition_is_named_and_a_true_one_is_not(question):
    assert is_rejected(mc.simulate(FALSE, "x[0]", cycles=20_000, rng=1, workers=1, **question))
    assert not is_rejected(mc.simulate(SOUND, "x[0]", cycles=20_000, rng=1, workers=1, **question))


def test_the_condition_plays_no_part_in_batch_means():
    run = mc.simulate(FALSE, "x[0]", method="batch-means", transitions=100_000, rng=1)
    assert run.reliable
    assert abs(run.estimate) < 4 * run.standard_error


def test_replications_that_are_too_short_to_show_the_correlation_are_not_reliable():
    model = autoregression(0.2, "abs(x[0]) < 2")
    assert not mc.replicate(model, "x[0]", cycles=50, replications=20, rng=1, workers=1).reliable.any()
    assert mc.replicate(SOUND, "x[0] > 0", cycles=2_000, replications=20, rng=1, workers=1).reliable.all()


def test_a_false_condition_may_show_in_the_second_reward_alone():
    def step(x, rng):
        x[0] = rng.standard_normal()
        x[1] = 0.9 * x[1] + rng.standard_normal()
        return x

    model = rt.StepModel(step, start=(0.0, 0.0), regenerates="x[0] < 1")
    assert mc.simulate(model, "x[0]", cycles=2_000, rng=1, workers=1).reliable
    assert is_rejected(mc.simulate(model, "x[0]", second_reward="x[1]", cycles=2_000, rng=1, workers=1))


def test_any_number_of_workers_gives_the_same_notes():
    one, two = (mc.simulate(FALSE, "x[0]", transitions=2_500_000, rng=1, workers=workers) for workers in (1, 2))
    assert is_rejected(one)
    assert one == two


def test_a_run_to_a_precision_does_not_wait_for_a_false_condition_to_come_true():
    run = mc.simulate(FALSE, "x[0]", quantity="sigma2", precision=0.2, rng=1, workers=1)
    assert is_rejected(run)
    assert run.transitions < 1_000_000


def recorded(values):
    recorder = mc.Recorder()
    for value in values:
        recorder.regenerate()
        recorder.observe(value)
    return recorder.result()


@pytest.mark.parametrize("source", [recorded, lambda values: mc.trace(mc.Cycles(values, np.ones(len(values))))])
def test_recorded_cycles_that_are_correlated_or_come_in_calm_and_wild_spells(source):
    noise, other = np.random.default_rng(1).normal(size=(2, 5_000))
    slow = signal.lfilter([0.3], [1, -0.9], other)
    assert source(noise).reliable
    assert is_rejected(source(slow).sigma2())
    assert is_rejected(source(noise * np.exp(slow)).sigma2())


@pytest.mark.parametrize("factor", [0, 0.5])
def test_the_draws_of_a_smooth_mean(factor):
    def draw(rng, count):
        return 3 + signal.lfilter([1], [1, -factor], rng.normal(size=count)), 1

    found = mc.smooth_mean(draw, "u^2", names="u", budget=2_000, rng=1)
    assert found.reliable == (factor == 0)
    assert any("draws of u are correlated" in note for note in found.notes) == (factor > 0)


@pytest.mark.parametrize("remembers", [False, True])
def test_a_life_test_whose_states_have_memory(remembers):
    """A unit enters state 3 from state 1 or 2. If it remembers which, it fails only after state 1."""
    rng = np.random.default_rng(1)
    paths = []
    for way in rng.choice([1, 2], 400):
        fails = way == 1 if remembers else rng.random() < 0.5
        paths.append([0, way, 3, 4 if fails else 0])
    run = mc.trace(paths, state=0, target=4)
    assert "count as far as they went" in run.notes[0]
    assert is_rejected(run) == remembers
