"""What small chains do in NumPy, against what large ones do in SciPy."""

import numpy as np

import regentheory as rt
from regentheory.chains.graphs import reach
from regentheory.numerics.solvers import matrix


def sparse_chain(seed):
    rng = np.random.default_rng(seed)
    return rt.ctmc(rng.random((7, 7)) * (rng.random((7, 7)) < 0.3) * (1 - np.eye(7)))


def searches(chain):
    found = [
        reach.reachable(chain, sources, without, backward).tolist()
        for sources in (0, [2, 5])
        for without in (None, np.arange(7) % 3 == 1)
        for backward in (False, True)
    ]
    try:
        return [*found, reach.closed_class(chain).tolist()]
    except rt.InputError as error:
        return [*found, str(error)]


def test_both_searches_find_the_same_states(monkeypatch):
    chains = [sparse_chain(seed) for seed in range(30)]
    swept = list(map(searches, chains))
    monkeypatch.setattr(reach, "MOST_SWEEP_WORK", -1)
    assert swept == list(map(searches, chains))
    assert {all(found[-1]) if isinstance(found[-1], list) else None for found in swept} == {True, False, None}


def test_both_products_are_those_of_the_dense_matrix(monkeypatch):
    chain, vector = sparse_chain(1), np.arange(7.0) - 2
    dense = np.zeros((7, 7))
    dense[chain.origins, chain.indices] = chain.weights
    for few in (100, 0):
        monkeypatch.setattr(matrix, "FEW_MOVES", few)
        held = matrix.FloatMatrix(chain.indptr, chain.indices, chain.weights)
        np.testing.assert_allclose(
            [held.times(vector), held.times(vector, left=True)], [dense @ vector, vector @ dense]
        )
