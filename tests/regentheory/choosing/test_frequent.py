"""The bound on how many states are visited often, against the stationary law."""

import numpy as np
import pytest

import regentheory as rt
from regentheory.chains.graphs.graph import recurrent_graph
from regentheory.choosing import budget
from regentheory.choosing.frequent import has_frequent_nodes


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_never_too_high(seed):
    rng, size = np.random.default_rng(seed), 12
    weights = rng.random((size, size)) ** 8 * (rng.random((size, size)) < 0.2) + np.roll(np.eye(size), 1, 1) / 50
    jumps = weights / weights.sum(axis=1, keepdims=True)
    law = np.linalg.lstsq(np.vstack([jumps.T - np.eye(size), np.ones(size)]), np.eye(size + 1)[-1], rcond=None)[0]
    graph = recurrent_graph(rt.dtmc(jumps))
    for count, share in enumerate(sorted(law, reverse=True), 1):
        assert not has_frequent_nodes(graph, count, share)
    assert has_frequent_nodes(graph, 4, 1e-9)
    assert not has_frequent_nodes(graph, size + 1, 1e-300)


@pytest.mark.parametrize("model", [rt.models.ehrenfest, lambda size: rt.dtmc(np.roll(np.eye(size // 20), 1, 1))])
def test_too_many_candidates_are_refused_before_any_solve(monkeypatch, model):
    monkeypatch.delattr(budget, "rough_equilibrium")
    with pytest.raises(rt.InputError, match=r"at most \d+ are ranked.*using="):
        rt.rank_for_budget(model(9000), budget=1e9)
