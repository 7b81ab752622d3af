"""Files of version 1, which every release must continue. Never regenerate them.

Each is a run with the seed 26 that was interrupted part of the way. The expected results are those of the same runs
without a checkpoint, in a release that had no checkpoints.
"""

import json
import math
import shutil
from pathlib import Path

import pytest

import regenmc as mc
import regentheory as rt
from regenmc.running.chunks import Chunk

CHAIN = rt.ctmc([[-3, 1, 2, 0], [4, -6, 1, 1], [0, 3, -3.5, 0.5], [2, 0, 5, -7]])
UNBOUNDED = rt.models.queue(arrival=1, service=2, servers=1, capacity=math.inf)
CALLS = {
    "cycles": {"model": CHAIN, "cycles": 3_000_000, "quantity": "sigma2"},
    "time": {"model": CHAIN, "time": 4e6, "quantile": 0.7},
    "precision": {"model": CHAIN, "precision": 0.0004, "method": "permuted"},
    "hitting": {"model": CHAIN, "cycles": 2_000_000, "target": 3, "state": 0, "paths": 2},
    "step-model": {"model": UNBOUNDED, "cycles": 700_000},
}
# The cycles, the transitions, the estimate and its standard error.
RESULTS = {
    "cycles": (3_000_000, 8_748_397, 0.4243330232660474, 0.00046229640843995325),
    "time": (5_645_377, 16_468_195, 2.0, 0.0),
    "precision": (12_662_491, 36_927_453, 1.1175504486553258, 0.0002174887004274211),
    "hitting": (2_000_000, 15_545_960, 2.5342683992365194, 0.0030262416464323545),
    "step-model": (700_000, 1_863_334, 0.9960750890806536, 0.003593673619804254),
}


@pytest.fixture
def chunks_made(monkeypatch):
    """The numbers of the chunks that are simulated."""
    numbers = []
    summarise = Chunk.summarise

    def counted(chunk, *arguments):
        numbers.append(chunk.streams.chunk)
        return summarise(chunk, *arguments)

    monkeypatch.setattr(Chunk, "summarise", counted)
    return numbers


def copied(name, path):
    shutil.copyfile(Path(__file__).with_name("version_1") / f"{name}.json", path)
    assert json.loads(path.read_text())["version"] == 1
    return path


@pytest.mark.parametrize("name", CALLS)
def test_a_run_is_continued(name, path, chunks_made):
    run = mc.simulate(**CALLS[name], checkpoint=copied(name, path))
    cycles, transitions, *estimate_and_error = RESULTS[name]
    assert (run.seed, run.cycles, run.transitions) == (26, cycles, transitions)
    assert [run.estimate, run.standard_error] == pytest.approx(estimate_and_error, rel=1e-11)
    assert chunks_made[0] > 0


def test_a_check_is_continued(path, chunks_made):
    result = mc.check("standard", CHAIN, cycles=20_000, replications=100, checkpoint=copied("check", path))
    assert (result.seed, result.coverage, result.verdict) == (26, 0.92, "pass")
    assert result.simulated_mean == pytest.approx(1.1167649406724827, rel=1e-11)
    assert chunks_made[0] > 0
