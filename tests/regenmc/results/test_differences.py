"""The difference of two systems."""

import math

import numpy as np
import pytest
from scipy import stats

import regenmc as mc
import regentheory as rt


def run(service, rng, **options):
    queue = rt.models.queue(arrival=1, service=service, servers=1, capacity=4)
    return mc.simulate(queue, state=0, rng=rng, workers=1, **{"cycles": 3_000} | options)


def test_it_has_the_keys_of_an_estimate_and_covers_the_closed_form():
    first, second = run(2, 1), run(3, 2, method="batch-means", cycles=None, time=2e4)
    found = mc.difference(first, second)
    assert set(first.to_dict()) - {"seed"} <= set(found.to_dict())
    assert found.estimate == first.estimate - second.estimate
    assert found.standard_error == math.hypot(first.standard_error, second.standard_error)
    assert found.reliable
    assert abs(found.estimate - (26 / 31 - 58 / 121)) < 4 * found.standard_error < 0.3
    assert mc.difference(second, first).interval(0.8) == tuple(-end for end in found.interval(0.8)[::-1])
    assert "first less second" in str(found)


def test_it_keeps_the_skewness_of_the_noisy_side_and_covers():
    rng, covered, lopsided = np.random.default_rng(1), 0, 0
    for _ in range(200):
        sides = [mc.trace(mc.Cycles(scale * rng.exponential(size=150) ** 2, np.ones(150))) for scale in (0.1, 1)]
        found = mc.difference(*sides)
        low, high = found.interval()
        covered, lopsided = covered + (low < -1.8 < high), lopsided + (found.estimate - low > high - found.estimate)
    assert stats.binomtest(covered, 200, 0.95).pvalue > 0.001
    assert lopsided > 190


def test_quantiles_and_hitting_times():
    assert mc.difference(run(1.2, 1, quantile=0.85), run(3, 2, quantile=0.85)).interval() == (3 - 1, 3 - 1)
    found = mc.difference(run(3, 1, target=3), run(2, 2, target=3))
    assert abs(found.estimate - ((1 + 4 + 13) - (1 + 3 + 7))) < 4 * found.standard_error


def test_a_doubt_on_one_side_is_named():
    found = mc.difference(run(2, 1), run(3, 2, cycles=10))
    assert not found.reliable
    assert any(note.startswith("The second: Only 10 cycles") for note in found.notes)
    assert mc.difference(run(2, 1), run(3, 2, cycles=1)).interval() is None


def test_runs_that_are_not_independent_are_not_reliable():
    with pytest.warns(rt.Notice, match="Both runs have the seed 1"):
        assert not mc.difference(run(2, 1), run(3, 1)).reliable
    states = np.random.default_rng(1).integers(0, 3, 1_000)
    with pytest.warns(rt.Notice, match="one path"):
        assert not mc.difference(mc.trace(states), mc.trace(states, "x > 1")).reliable


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"quantity": "sigma2"}),
        ({"quantile": 0.5}, {"quantile": 0.9}),
        ({"quantile": 0.5}, {"quantile": 0.5, "target": 3}),
        ({"power": 2}, {"power": 3}),
    ],
)
def test_unlike_quantities_are_refused(first, second):
    with pytest.raises(rt.InputError, match="unlike quantities"):
        mc.difference(run(2, 1, **first), run(3, 2, **second))
