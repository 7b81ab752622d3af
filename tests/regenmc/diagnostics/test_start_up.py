"""Many short runs share a bias, which is removed or named."""

import numpy as np
import pytest

import regenmc as mc
from regenmc.diagnostics.start_up import shared_transient
from validation.coverage import assumptions, logs


def estimates(cell, length, count):
    rng = np.random.default_rng(1)
    return [cell.make(rng, length).estimate for _ in range(count)]


def mean_error(runs, exact):
    """The mean error of the estimates, in units of its own standard error."""
    return sum((run.estimate - exact) / run.standard_error for run in runs) / len(runs) ** 0.5


def test_call_centres_that_open_empty_get_a_warm_up():
    cell = assumptions.call_centres(30)
    runs = estimates(cell, 3_000, 10)
    assert cell.exact == pytest.approx(0.03764, abs=5e-6)
    assert abs(mean_error(runs, cell.exact)) < 3
    assert all(run.warm_up > 30 * 300 for run in runs)
    assert sum(run.reliable for run in runs) >= 8


def test_call_centres_that_close_before_they_settle_are_not_reliable():
    for run in estimates(assumptions.call_centres(100), 600, 2):
        assert not run.reliable
        assert any("share a bias" in note for note in run.notes)


def test_runs_that_begin_at_their_mean_get_a_warm_up_for_a_quantile():
    cell = assumptions.autoregressions(300, from_mean=True, quantile=0.95)
    runs = estimates(cell, 200, 8)
    assert all(run.warm_up >= 300 * 3 for run in runs)
    assert abs(mean_error(runs, cell.exact)) < 3


def test_stationary_runs_keep_nearly_all_their_rows():
    runs = estimates(assumptions.autoregressions(30, from_mean=False), 1_000, 20)
    assert sum(run.reliable and run.warm_up < 30 * 50 for run in runs) >= 18


def test_many_runs_that_end_inside_a_cycle_are_not_reliable_for_any_quantity():
    (run,) = estimates(assumptions.mode_switches(100), 300, 1)
    assert any("loses the cycle in which it ends" in note for note in run.notes)
    assert not any(found.reliable for found in (run, run.sigma2(), run.quantile(0.5)))
    assert estimates(assumptions.mode_switches(10), 3_000, 1)[0].reliable


def test_many_runs_of_whole_cycles_are_reliable():
    rng = np.random.default_rng(1)
    paths = [[0, *(state for stay in rng.geometric(0.3, 10) for state in [1] * stay + [0])] for _ in range(200)]
    assert mc.trace(paths, state=0).reliable


@pytest.mark.parametrize(("start", "least", "most"), [(1, 57, 60), (0, 0, 2)])
def test_cycles_that_warm_up_are_said_to_drift(start, least, most):
    runs = estimates(logs.warming_cycles(start), 500, 60)
    assert least <= sum(any("drifts" in note for note in run.notes) for run in runs) <= most


def test_a_transient_is_found_in_runs_of_unequal_length_and_not_in_constant_ones():
    rng = np.random.default_rng(1)
    weights = (np.arange(400) < rng.integers(100, 400, (40, 1))).astype(float)
    noise = rng.normal(size=weights.shape)
    assert shared_transient(weights, weights * noise, 150) == 0
    assert 20 <= shared_transient(weights, weights * (noise + (np.arange(400) < 20)), 150) <= 40
    assert shared_transient(weights, weights * 0.1, 150) == 0
