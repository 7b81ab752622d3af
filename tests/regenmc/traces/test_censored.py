"""The mean time to a target from runs that are cut short."""

from itertools import groupby

import numpy as np
import pytest
import sympy
from scipy import stats

from regenmc.traces.censored import Sojourns

TARGET = 3
JUMPS = np.array([[0.60, 0.30, 0.09, 0.01], [0.15, 0.50, 0.25, 0.10], [0.10, 0.05, 0.45, 0.40]])
RATES = np.array([[0, 0.9, 0.3, 0.05], [0.5, 0, 1.0, 0.3], [0.6, 0.1, 0, 2.0]])
TRUTH = {
    False: np.linalg.solve(np.eye(3) - JUMPS[:, :3], np.ones(3))[0],
    True: np.linalg.solve(np.diag(RATES.sum(axis=1)) - RATES[:, :3], np.ones(3))[0],
}


def fit(steps, timed=False, size=10**9, states=6, start=0):
    stays = Sojourns(states)
    lane, origin, destination, reward = (np.asarray(column) for column in steps)
    for k in range(0, len(lane), size):
        part = slice(k, k + size)
        stays.add(lane[part], origin[part], destination[part], reward[part], destination[part] == TARGET, timed)
    return stays.hitting(start)


def of_paths(*paths):
    steps = [(lane, int(path[k]), int(path[k + 1]), 1) for lane, path in enumerate(paths) for k in range(len(path) - 1)]
    return list(zip(*steps, strict=True))


def life_test(rng, runs, horizon, timed):
    """Runs from state 0, each watched until it fails or the horizon comes."""
    chances = (RATES / RATES.sum(axis=1, keepdims=True) if timed else JUMPS).cumsum(axis=1)
    lane, state, left, steps = np.arange(runs), np.zeros(runs, int), np.full(runs, float(horizon)), []
    while lane.size:
        stay = rng.exponential(1 / RATES.sum(axis=1)[state]) if timed else np.ones(lane.size)
        after = np.where(stay > left, state, (rng.random((lane.size, 1)) > chances[state]).sum(axis=1))
        steps.append((lane, state, after, np.minimum(stay, left)))
        going = (after != TARGET) & (left > stay)
        lane, state, left = lane[going], after[going], (left - stay)[going]
    columns = [np.concatenate(column) for column in zip(*steps, strict=True)]
    return [column[np.argsort(columns[0], kind="stable")] for column in columns]


def time_over_hits(steps):
    return steps[3].sum() / np.sum(steps[2] == TARGET)


def test_a_run_counts_as_far_as_it_went():
    result = fit(of_paths("003", "0000", "03"))
    assert (result.estimate, result.gamma, result.xi) == pytest.approx((3, 1 / 3, 1))
    assert (result.hits, result.transitions, result.degrees_of_freedom, result.dead_ends) == (2, 6, 1, [])
    assert fit(of_paths("003", "0000", "03"), timed=True).gamma == pytest.approx(1)


def test_complete_runs_give_their_mean():
    result = fit(of_paths("0003", "003", "03"))
    assert (result.estimate, result.standard_error) == pytest.approx((2, stats.sem([3, 2, 1])))
    steps = life_test(np.random.default_rng(1), 50, np.inf, timed=True)
    assert fit(steps, timed=True).estimate == pytest.approx(steps[3].sum() / 50, rel=1e-13)


@pytest.mark.parametrize("seed", range(4))
def test_against_fractions(seed):
    rng = np.random.default_rng(seed)
    lane, origin, destination, _ = life_test(rng, 25, 6, timed=False)
    seen = rng.random(len(lane)) < 0.85
    steps = [lane[seen], origin[seen], destination[seen], rng.integers(-2, 9, seen.sum())]
    stays = []
    for (_, i), group in groupby(np.transpose(steps).tolist(), key=lambda step: step[:2]):
        stays.append([i, i, 0])
        for _, _, j, reward in group:
            if stays[-1][1] != i:
                stays.append([i, i, 0])
            stays[-1][1:] = j, stays[-1][2] + reward
    system, earned = sympy.zeros(3, 4), sympy.zeros(3, 1)
    for i, j, reward in stays:
        system[i, i] += 1
        system[i, j] -= 1
        earned[i] += reward
    inverse, hits = system[:, :3].inv(), -sum(system[:, 3])
    h = [*(inverse * earned), 0]
    variance = sum((inverse[0, i] * (reward + h[j] - h[i])) ** 2 for i, j, reward in stays) * hits / (hits - 1)
    # The chance of the target before state 0, by first steps from each of the others.
    before = system[1:, 1:3].solve(-system[1:, 3])
    gamma = -(system[0, 1] * before[0] + system[0, 2] * before[1] + system[0, 3]) / int(np.sum(steps[1] == 0))
    for size in (1, 7, 1000):
        result = fit(steps, size=size)
        expected = float(h[0]), float(variance), float(gamma)
        assert (result.estimate, result.standard_error**2, result.gamma) == pytest.approx(expected, rel=1e-12)


def test_lanes_may_take_turns_and_results_may_be_asked_between():
    steps = life_test(np.random.default_rng(2), 30, 5, timed=False)
    turn = np.arange(len(steps[0])) - np.searchsorted(steps[0], steps[0])
    stays = Sojourns(6)
    for k in range(5):
        lane, origin, destination, reward = (column[turn == k] for column in steps)
        stays.add(lane, origin, destination, reward, destination == TARGET, False)
        result = stays.hitting(0)
    assert result[:7] == pytest.approx(fit(steps)[:7], rel=1e-13)


def test_dead_ends_and_too_little_to_go_on():
    result = fit(of_paths("003", "00044", "03", "53"))
    assert (result.estimate, result.hits, result.dead_ends) == (pytest.approx(3), 2, [4])
    assert fit(of_paths("001", "23")).estimate is None
    assert Sojourns(2).hitting(0).estimate is None
    assert fit(of_paths("003", "000")).standard_error is None
    assert fit([[0, 0, 1, 1, 2, 2], [0, 1] * 3, [1, 3] * 3, [0.1, 0.7] * 3]).standard_error is None


def test_a_small_spread_in_large_rewards_is_kept():
    result = fit([[0, 1, 2], [0] * 3, [TARGET] * 3, 1e9 + np.array([1, 2, 6])])
    assert result.standard_error == pytest.approx(stats.sem([1, 2, 6]), rel=1e-6)


@pytest.mark.parametrize(("timed", "horizon"), [(False, 2), (True, 0.4)])
def test_very_short_runs(timed, horizon):
    steps = life_test(np.random.default_rng(3), 50_000, horizon, timed)
    result = fit(steps, timed)
    assert result.standard_error < 0.02 * TRUTH[timed]
    assert abs(result.estimate - TRUTH[timed]) < 4 * result.standard_error
    assert abs(time_over_hits(steps) - TRUTH[timed]) > 40 * result.standard_error


def coverages(timed, horizon, runs, tests):
    """How often the 95% interval holds the truth, and how often it would about time over hits."""
    steps = life_test(np.random.default_rng(4), runs * tests, horizon, timed)
    edges, held = np.searchsorted(steps[0], runs * np.arange(tests + 1)), []
    for k in range(tests):
        part = [column[edges[k] : edges[k + 1]] for column in steps]
        result = fit([part[0] - runs * k, *part[1:]], timed)
        half = stats.t.ppf(0.975, result.degrees_of_freedom) * result.standard_error
        held.append([abs(value - TRUTH[timed]) <= half for value in (result.estimate, time_over_hits(part))])
    return np.mean(held, axis=0)


@pytest.mark.parametrize(("timed", "horizon"), [(False, 4), (True, 1)])
def test_coverage(timed, horizon):
    right, wrong = coverages(timed, horizon, runs=200, tests=400)
    tolerance = 3 * np.sqrt(0.95 * 0.05 / 400)
    assert abs(right - 0.95) < tolerance < abs(wrong - 0.95)
