"""`path.rng` depends only on the seed and on the number of the run."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.running import processes

CHAIN = rt.dtmc([[0.2, 0.5, 0.3], [0.7, 0, 0.3], [0.8, 0.1, 0.1]])


def draw(path):
    return path.rng.random()


def draws(estimator=draw, model=CHAIN, **arguments):
    arguments = {"cycles": 3, "replications": 100, "rng": 1} | arguments
    return mc.check(estimator, model, value=0.5, state=0, **arguments).estimates


def test_only_the_seed_and_the_number_matter(monkeypatch):
    expected = draws()
    assert len(set(expected)) == 100
    assert not set(expected) & set(draws(rng=2))
    assert np.array_equal(draws(replications=40), expected[:40])
    assert np.array_equal(draws(model=rt.models.queue(), cycles=None, time=2.5, start=3), expected)
    assert draw(mc.sample_path(CHAIN, state=0, cycles=3, rng=1, replication=77)) == expected[77]

    monkeypatch.setattr("regenmc.running.replication.MOST_RUNS_PER_LANE", 2)
    monkeypatch.setattr(processes, "LEAST_SECONDS", 0)
    assert np.array_equal(draws(workers=2), expected)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(draws(scheduler=pool), expected)


def test_successive_draws_differ():
    path = mc.sample_path(CHAIN, cycles=3, rng=1)
    assert draw(path) != draw(path)


@pytest.mark.parametrize(
    "estimator", [mc.vectorised(lambda paths: paths.rng.random(len(paths.cycles))), numba.njit(draw)]
)
def test_the_fast_forms_fall_back_to_the_same_draws(estimator):
    with pytest.warns(rt.Notice, match="uses `rng`"):
        found = draws(estimator)
    assert np.array_equal(found, draws())
