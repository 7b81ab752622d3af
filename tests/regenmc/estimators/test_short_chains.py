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


def compare(monkeypatch, chain, reward, error_tolerance=0, **options):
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
        np.testing.assert_allclose(found.standard_errors, expected.standard_errors, rtol=1e-9, atol=error_tolerance)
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


@pytest.mark.parametrize("seed", range(8))
def test_held_runs_of_random_chains(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 12))
    rates = rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.5) + np.roll(np.eye(size), 1, axis=1)
    np.fill_diagonal(rates, 0)
    chain = rt.ctmc(rates - np.diag(rates.sum(axis=1)))
    using = rng.choice(np.arange(1, size), rng.integers(1, size), replace=False).tolist()
    options = {"cycles": int(rng.integers(2, 6)), "holding": ["real", "mean"][seed % 2], "replications": 50}
    # The general route expands each squared influence into sums, so a standard error near 0 has fewer digits there.
    assert compare(monkeypatch, chain, rng.normal(size=size).tolist(), error_tolerance=1e-10, using=using, **options)


def test_a_run_of_too_many_states_is_summed(monkeypatch):
    assert not compare(monkeypatch, ring(128), list(range(128)), replications=9)


def test_runs_that_would_fill_the_memory_are_summed(monkeypatch):
    monkeypatch.setattr(short_runs, "MOST_HELD", 2000)
    assert not compare(monkeypatch, DTMC, REWARD)


def test_a_run_does_not_depend_on_the_others_in_its_chunk():
    options = {"quantity": "sigma2", "method": "semi-regenerative", "cycles": 3, "rng": 1, "workers": 1}
    few, many = (mc.replicate(CTMC, REWARD, replications=count, **options) for count in (21, 300))
    np.testing.assert_array_equal(few.estimates, many.estimates[:21])
    np.testing.assert_array_equal(few.standard_errors, many.standard_errors[:21])
