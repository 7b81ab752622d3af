"""Many small systems at once, against NumPy's solver."""

import numpy as np
import pytest

from regenmc.estimators.small_systems import SmallSystems


@pytest.mark.parametrize("left", [False, True])
def test_lopsided_blocks_of_several_sizes(left):
    rng, run = np.random.default_rng(1), np.repeat([0, 1, 3, 4], [1, 7, 2, 12])
    weights = rng.exponential(size=(22, 22)) * (rng.random((22, 22)) < 0.5) * (run[:, None] == run) * (1 - np.eye(22))
    slack, vector, (origin, destination) = rng.random(22), rng.normal(size=22), np.nonzero(weights)
    matrix = np.diag(slack + weights.sum(axis=1)) - weights
    systems = SmallSystems(run, origin, destination, weights[origin, destination], slack)
    assert systems.solve(vector, left) == pytest.approx(np.linalg.solve(matrix.T if left else matrix, vector))
