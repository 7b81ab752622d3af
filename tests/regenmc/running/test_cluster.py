"""Real worker processes on loopback give the local result, bit for bit."""

import asyncio
import multiprocessing
import os
import signal
import socket
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import regenmc as mc
import regentheory as rt
from regenmc.running import cluster
from regentheory.readers import python_object

CHAIN = rt.ctmc([[-3, 2, 1, 0], [0, -5, 1, 4], [2, 0, -9, 7], [1, 1, 0, -2]])
PERMUTED = {"state": 0, "using": 2, "quantity": "sigma2", "method": "permuted", "rng": 11}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    directory = str(tmp_path_factory.mktemp("dask"))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, local_directory=directory, **settings) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_long_runs_by_client_and_by_address(client):
    assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
    for length, scheduler in (({"cycles": 5 * 10**6}, client), ({"time": 4e6}, client.scheduler.address)):
        local = mc.simulate(CHAIN, **length, **PERMUTED)  # first, so that the workers find the kernels compiled
        assert mc.simulate(CHAIN, scheduler=scheduler, **length, **PERMUTED) == local


def test_the_model_goes_to_each_worker_once(client):
    class Counted:
        """An estimator that notes each time it is unpacked."""

        def __call__(self, path):
            return path.cycle_rewards.sum()

        def __getstate__(self):
            return True

        def __setstate__(self, _):
            os.environ["UNPACKED"] = os.environ.get("UNPACKED", "") + "x"

    shared = {"value": 1, "state": 0, "cycles": 1, "replications": 50_000, "rng": 1}
    local = mc.check(Counted(), CHAIN, **shared)
    assert np.array_equal(mc.check(Counted(), CHAIN, scheduler=client, **shared).estimates, local.estimates)
    unpacked = client.run(lambda: len(os.environ.get("UNPACKED", ""))).values()
    assert 1 <= max(unpacked) <= 2  # of 7 chunks; Dask may unpack once more, to test what it passes on


def test_an_error_on_a_worker_comes_back_as_it_was(client):
    with pytest.raises(rt.InputError, match="ZeroDivisionError.* replication 0 of seed 1"):  # noqa: RUF043
        mc.check(lambda path: 1 / 0, CHAIN, value=1, cycles=1, rng=1, scheduler=client)


@pytest.mark.slow
def test_a_worker_killed_mid_run_changes_nothing(client):
    victims, killed = list(client.run(os.getpid).values()), []

    def kill_one(share):
        if share > 0.1 and not killed:
            os.kill(victims[0], signal.SIGKILL)
            killed.append(share)

    shared = {"cycles": 1000, "replications": 12_000, **PERMUTED}
    local, remote = mc.replicate(CHAIN, **shared), mc.replicate(CHAIN, scheduler=client, progress=kill_one, **shared)
    assert killed[0] < 0.5
    assert np.array_equal(remote.estimates, local.estimates)
    assert np.array_equal(remote.standard_errors, local.standard_errors)


@pytest.mark.slow
def test_a_process_pool():
    local = mc.simulate(CHAIN, cycles=5 * 10**6, **PERMUTED)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = mc.simulate(CHAIN, cycles=5 * 10**6, scheduler=pool, workers=1, **PERMUTED)
    assert remote == local


def test_an_unreachable_scheduler_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(
            rt.InputError, match=f"Cannot reach a Dask scheduler at '{address}'.*leave `scheduler=` out"
        ):
            mc.simulate(CHAIN, cycles=10, scheduler=address)


@pytest.mark.parametrize("scheduler", ["", 5, "nonsense://", "tcp://127.0.0.1:port"])
def test_what_is_no_scheduler_is_refused(scheduler):
    with pytest.raises(rt.InputError, match="scheduler"):
        mc.simulate(CHAIN, cycles=10, scheduler=scheduler)


def test_a_scheduler_without_workers_is_not_waited_on_for_ever(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=0, **settings) as empty, pytest.raises(rt.InputError, match="no worker"):
        mc.simulate(CHAIN, cycles=10, scheduler=empty.scheduler_address)


@pytest.fixture
def small():
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None, **settings) as local:
        yield local


@pytest.mark.parametrize(("machine", "package"), [("scheduler", "distributed"), ("worker", "python")])
def test_unlike_versions_are_refused(small, machine, package):
    server = small.scheduler if machine == "scheduler" else small.workers[0]
    server.handlers["versions"] = lambda: {"packages": {package: "2.7.1"}}
    with pytest.raises(rt.InputError, match=f"The {machine} .* 2.7.1, .* must match"):
        mc.simulate(CHAIN, cycles=10, scheduler=small.scheduler_address)


@pytest.mark.parametrize("how", ["closes", "falls silent"])
@pytest.mark.slow
def test_a_scheduler_that_goes_away_gets_one_message(small, how, monkeypatch):
    def go_away(share):
        if how == "closes":
            small.close()
        else:
            monkeypatch.setattr(cluster, "ANSWER_SECONDS", 0.3)
            small.scheduler.handlers["ncores"] = lambda workers: asyncio.sleep(2)

    with pytest.raises(rt.InputError, match="Lost the cluster"):
        mc.simulate(CHAIN, cycles=10**11, scheduler=small.scheduler_address, progress=go_away)


def test_what_cannot_be_sent_is_named(client):
    lock = threading.Lock()
    with pytest.raises(rt.InputError, match="cannot be sent to another process"):
        mc.check(lambda path: lock.locked(), CHAIN, value=1, cycles=1, scheduler=client)


NEIGHBOURS = {
    "model.py": """
import regentheory as rt
import settings
from parts import moves

settings.SCALE = {scale}
walk = rt.StepModel(moves.step, 0, kind="dtmc")

def estimator(path):
    import settings
    from parts.late import total
    return settings.SCALE * total(path)
""",
    "settings.py": "SCALE = None",
    "parts/__init__.py": "",
    "parts/moves.py": "import parts.moves\ndef step(x, rng):\n    return (x[0] + 1) * (rng.random() < 0.{scale})",
    "parts/late.py": "from . import moves\nimport unseen\ndef total(path):\n    return path.rewards.sum() + unseen.N",
    "unseen.py": "N = {scale}",
}


@pytest.mark.slow
def test_a_files_neighbours_go_with_it(client, tmp_path):
    for scale in (3, 5):  # the second folder's modules have the same names
        for name, text in NEIGHBOURS.items():
            (file := tmp_path / str(scale) / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text.format(scale=scale))
        walk, estimator = (python_object(f"{tmp_path}/{scale}/model.py:{name}") for name in ("walk", "estimator"))
        shared = {"value": 0, "state": 0, "cycles": 2, "replications": 20, "rng": 1}
        remote = mc.check(estimator, CHAIN, scheduler=client, **shared).estimates
        totals = mc.check(lambda path: path.rewards.sum(), CHAIN, **shared).estimates
        assert np.array_equal(remote, scale * (totals + scale))
        assert np.array_equal(remote, mc.check(estimator, CHAIN, **shared).estimates)
    assert mc.simulate(walk, cycles=99, rng=1, scheduler=client) == mc.simulate(walk, cycles=99, rng=1)
    assert not any(client.run(lambda: any(str(tmp_path) in entry for entry in sys.path)).values())
