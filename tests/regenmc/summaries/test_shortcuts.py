"""Sums by strides and by edge counts against the general route, on the same paths of random chains."""

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.sampling.listed import strides
from regenmc.summaries import accumulator
from regenmc.summaries.edge_counts import EdgeCounts
from regenmc.summaries.striding import StrideSums


def random_model(rng):
    """A lopsided chain, a reward on its states and moves, and the options that keep its holding times fixed."""
    size = int(rng.integers(3, 7))
    ring = np.roll(np.eye(size), 1, axis=1)
    weights = rng.uniform(0.5, 1, (size, size)) * np.maximum(rng.random((size, size)) < 0.4, ring)
    weights[-2, 0] = 0.7
    reward = rt.Reward(rng.normal(size=size).tolist(), {(0, 1): float(rng.normal())})
    if rng.random() < 0.5:
        return rt.dtmc(weights / weights.sum(axis=1, keepdims=True)), reward, {}
    np.fill_diagonal(weights, 0)
    return rt.ctmc(weights - np.diag(weights.sum(axis=1))), reward, {"holding": "mean"}


def assert_routes_agree(monkeypatch, shortcut, chain, reward, options):
    uses = []
    result = shortcut.result
    monkeypatch.setattr(shortcut, "result", lambda self: uses.append(self.counts.sum()) or result(self))

    def run():
        return mc.simulate(chain, reward, state=0, quantity="sigma2", rng=1, workers=1, **options)

    quick = run()
    assert sum(uses) > 1000
    uses.clear()
    monkeypatch.setattr(accumulator, "LEAST_STEPS_PER_COUNT", np.inf)
    general = run()
    assert not uses
    assert (quick.cycles, quick.transitions) == (general.cycles, general.transitions)
    assert quick.estimate == pytest.approx(general.estimate, rel=1e-9)
    assert quick.standard_error == pytest.approx(general.standard_error, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_strides(monkeypatch, seed):
    chain, reward, options = random_model(np.random.default_rng(seed))
    options |= [{}, {"method": "semi-regenerative", "using": [2]}, {"method": "semi-regenerative"}][seed % 3]
    options |= {"cycles": 50_001} if seed % 2 else {"transitions": 200_003}
    assert_routes_agree(monkeypatch, StrideSums, chain, reward, options)


@pytest.mark.parametrize("seed", range(8))
def test_edge_counts(monkeypatch, seed):
    monkeypatch.setattr(strides, "MOST_STRIDES", 0)
    chain, reward, options = random_model(np.random.default_rng(100 + seed))
    options |= {"method": "semi-regenerative", "using": "all"}
    options |= {"cycles": 5_001} if seed % 2 else {"transitions": 20_003}
    assert_routes_agree(monkeypatch, EdgeCounts, chain, reward, options)
