import pytest

import regentheory as rt
from regenmc.sampling.unlisted.walk import Pace


@pytest.fixture
def chain():
    """A lopsided chain that is not birth-death."""
    return rt.ctmc([[-3, 1, 2, 0], [4, -6, 1, 1], [0, 3, -3.5, 0.5], [2, 0, 5, -7]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a short run have many chunks and several stages."""
    monkeypatch.setattr("regenmc.sampling.listed.walk.LEAST_CHUNK", 2_000)
    monkeypatch.setattr("regenmc.sampling.unlisted.walk.COMPILED_PACE", Pace(2**8, 2_000, 1e8))
    monkeypatch.setattr("regenmc.rare.source.MOST_CHUNK_STEPS", 1_000)
    monkeypatch.setattr("regenmc.running.stopping.LEAST_STAGE_STEPS", 1_000)


@pytest.fixture
def every_version(monkeypatch, small_chunks):
    """Save after every chunk, and collect each file that a kill could have left."""
    versions = []

    def write(path, data):
        versions.append(data)
        path.write_bytes(data)

    monkeypatch.setattr("regenmc.running.checkpoints.checkpoint.LEAST_SECONDS", 0)
    monkeypatch.setattr("regenmc.running.checkpoints.checkpoint.MOST_SECONDS", 0)
    monkeypatch.setattr("regenmc.running.checkpoints.file.replace_atomically", write)
    return versions
