"""The semi-regenerative method on held short runs, against the same method on sums by pair."""

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.estimators.short_chains import ShortChains
from regenmc.running import chunks
from regenmc.summaries import short_runs

RNG = np.random.default_rng(1)
WEIGHTS = RNG.exponential(size=(9, 9)) * (RNG.random((9, 9)) < 0.4) * (1 - np.eye(9)) + np.roll(np.eye(9), 1, axis=1)
LOOPED = WEIGHTS + np.diag(RNG.random(9))
DTMC, CTMC = rt.dtmc(LOOPED / LOOPED.sum(axis=1, keepdims=True)), rt.ctmc(WEIGHTS - np.diag(WEIGHTS.sum(axis=1)))
REWARD = rt.Reward(RNG.normal(size=9).tolist(), {(0, 1): 2, (3, 4): -1.5})
ALSO = [(name, "semi-regenerative") for name in ("sigma2", "second-moment", "low-bias-mean")]


def ring(size):
    return rt.dtmc(np.roll(np.eye(size), 1, axis=1))


def compare(monkeypatch, chain, reward, **options):
    """Whether the runs were held."""
    options = {"cycles": 3, "replications": 301, "state": 0, "rng": 1, "workers": 1, "also": ALSO} | options
    calls, mean = [], ShortChains.mean
    monkeypatch.setattr(ShortChains, "mean", lambda *given: calls.append(1) or mean(*given))
    held = mc.replicate(chain, reward, method="semi-regenerative", **options)
    count = len(calls)
    monkeypatch.setattr(chunks, "MOST_SHORT_STEPS", 0)
    summed = mc.replicate(chain, reward, method="semi-regenerative", **options)
    assert len(calls) == count
    for found, expected in zip((held, *held.also), (summed, *summed.also), strict=True):
        np.testing.assert_allclose(found.estimates, expected.estimates, rtol=1e-9)
        np.testing.assert_allclose(found.standard_errors, expected.standard_errors, rtol=1e-9)
        np.testing.assert_array_equal(found.transitions, expected.transitions)
    return count > 0


@pytest.mark.parametrize(
    ("chain", "reward", "options"),
    [
        (DTMC, REWARD, {}),
        (DTMC, REWARD, {"cycles": 1}),
        (DTMC, REWARD, {"cycles": 9, "using": [2, 5], "replications": 2}),
        (DTMC, [0, 0, 0, 0, 0, 0, 0, 1, 0], {"cycles": 2}),
        (DTMC, [0.1] * 9, {}),
        (CTMC, REWARD, {}),
        (CTMC, REWARD, {"holding": "mean"}),
        (ring(5), [0.1, 0.7, 0.2, 3, 1], {}),
        (ring(127), list(range(127)), {"replications": 9}),
    ],
)
def test_held_runs_give_the_same_estimates(monkeypatch, chain, reward, options):
    assert compare(monkeypatch, chain, reward, **options)


def test_a_run_of_too_many_states_is_summed(monkeypatch):
    assert not compare(monkeypatch, ring(128), list(range(128)), replications=9)


def test_runs_that_would_fill_the_memory_are_summed(monkeypatch):
    monkeypatch.setattr(short_runs, "MOST_HELD", 2000)
    assert not compare(monkeypatch, DTMC, REWARD)


def test_a_run_does_not_depend_on_the_others_in_its_block():
    options = {"quantity": "sigma2", "method": "semi-regenerative", "cycles": 3, "rng": 1, "workers": 1}
    few, many = (mc.replicate(CTMC, REWARD, replications=count, **options) for count in (21, 300))
    np.testing.assert_array_equal(few.estimates, many.estimates[:21])
    np.testing.assert_array_equal(few.standard_errors, many.standard_errors[:21])
