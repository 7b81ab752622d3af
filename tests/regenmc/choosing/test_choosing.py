"""Pilot rankings against the exact ranking of the same chain, listed."""

import math

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.choosing import fitted

MATRIX = np.array([[0.5, 0.3, 0.2, 0], [0, 0.1, 0.6, 0.3], [0.1, 0, 0.8, 0.1], [0.6, 0.3, 0, 0.1]])
SUMS, RATES = MATRIX.cumsum(axis=1), np.array([1.0, 5.0, 0.5, 2.0])
REWARD = rt.Reward("x**2", "3 * (y < x)")


def step(x, rng):
    row, u = x[0], rng.random()
    x[0] = int(u >= SUMS[row, 0]) + int(u >= SUMS[row, 1]) + int(u >= SUMS[row, 2])
    return x


def jump(x, rng):
    row, u = x[0], rng.random()
    x[0] = int(u >= SUMS[row, 0]) + int(u >= SUMS[row, 1]) + int(u >= SUMS[row, 2])
    return x, RATES[row]


def exact_variances(chain, reward, size):
    return {frozenset(row.states): row.variance for row in rt.rank_states(chain, reward, size=size).ranking}


@pytest.mark.parametrize("size", [1, 2])
def test_the_unbounded_queue_against_a_truncated_one(size):
    exact = exact_variances(rt.models.queue(10, 4, 5, 60), "x", size)
    result = mc.rank_by_pilot(rt.models.queue(10, 4, 5, math.inf), size=size, transitions=2_000_000, rng=1)
    best = result.ranking[0]
    assert exact[frozenset(best.states)] < 1.01 * min(exact.values())
    assert best.variance == pytest.approx(min(exact.values()), rel=0.5)
    assert [row.variance for row in result.ranking] == sorted(row.variance for row in result.ranking)


@pytest.mark.parametrize("on_path", [False, True])
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("kind", ["dtmc", "ctmc", "semi-markov"])
def test_a_lopsided_chain_with_loops_and_impulses(kind, size, on_path, monkeypatch):
    if on_path:
        monkeypatch.setattr(fitted, "MOST_MOVES", 0)
    chain = {
        "dtmc": lambda: rt.dtmc(MATRIX),
        "ctmc": lambda: rt.explore(0, lambda i: {j: p * RATES[i] for j, p in enumerate(MATRIX[i]) if p}, kind="ctmc"),
        "semi-markov": lambda: rt.semi_markov(MATRIX, [rt.holding.constant(time) for time in RATES]),
    }[kind]()
    exact = exact_variances(chain, REWARD, size)
    model = rt.StepModel(step if kind == "dtmc" else jump, 0, kind)
    result = mc.rank_by_pilot(model, REWARD, size=size, transitions=200_000, rng=2)
    assert len(result.ranking) >= 3
    for row in result.ranking:
        assert row.variance == pytest.approx(exact[frozenset(row.states)], rel=0.25)


def test_a_seed_repeats_it_and_it_draws(tmp_path):
    first, second = (mc.rank_by_pilot(rt.StepModel(step, 0), transitions=20_000, rng=3) for _ in range(2))
    assert first == second
    assert len(first.plot(tmp_path / "pilot.png").axes[0].patches) == 4


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (rt.models.queue(), {}, "rank_states"),
        (rt.StepModel(step, 0), {"size": 5}, "only 4 states"),
        (rt.StepModel(step, 0), {"transitions": 0}, "whole number"),
        (rt.StepModel(step, 0), {"transitions": 10**9}, "at most"),
        (rt.StepModel(step, 0), {"reward": 1, "transitions": 10**4}, "reward varies"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(rt.InputError, match=message):
        mc.rank_by_pilot(model, rng=1, **arguments)
