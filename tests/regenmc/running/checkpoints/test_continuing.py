"""A run that is continued from any version of its checkpoint has the bits of one that never stopped."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regencli.main import main
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk
from regenmc.summaries.summary import Summary

CYCLES = {"cycles": 3_001}
RUNS = {
    "cycles": CYCLES,
    "time": {"time": 4_000.5},
    "a very short time": {"time": 2},
    "transitions": {"transitions": 12_000, "finish_cycle": True},
    "a start": {"time": 4_000, "state": 1, "start": 3},
    "precision": {"precision": 0.012},
    "mean holding times": CYCLES | {"holding": "mean", "quantity": "sigma2"},
    "permuted": CYCLES | {"method": "permuted", "quantity": "second-moment"},
    "semi-regenerative": {"precision": 0.012, "method": "semi-regenerative"},
    "all-permutations": CYCLES | {"method": "all-permutations", "quantity": "sigma2"},
    "quantile": {"time": 4_000, "quantile": 0.7},
    "hitting quantile": CYCLES | {"target": 3, "state": 0, "quantile": 0.5},
    "two paths": CYCLES | {"target": 3, "state": 0, "paths": 2},
    "importance": CYCLES | {"target": 3, "state": 0, "importance": "failure-biasing"},
    "a rare event": {"cycles": 1_000, "target": 3, "state": 0, "importance": "auto", "within": 2},
    "outputs": {"time": 4_000, "outputs": {"level": "x", "top": "x == 3"}},
    "a control": CYCLES | {"controls": {"x == 0": 0.35}},
    "a formula": CYCLES | {"estimator": "beale"},
    "discount": CYCLES | {"discount_rate": 0.1, "state": 0},
    "mixed moment": CYCLES | {"second_reward": "x == 1"},
    "step model": {"model": rt.models.queue(capacity=np.inf, servers=1, arrival=1, service=2), "cycles": 3_000},
}


def same(first, second):
    return first == second and first.to_dict() == second.to_dict()


def a_few(versions):
    return [versions[k] for k in np.unique(np.linspace(0, len(versions) - 1, 7).astype(int))]


@pytest.mark.parametrize("case", RUNS)
def test_every_version_of_the_file_continues_to_the_same_bits(case, chain, path, every_version):
    call = {"model": chain} | RUNS[case]
    plain = mc.simulate(**call, rng=5)
    assert same(mc.simulate(**call, rng=5, checkpoint=path), plain)
    assert len(every_version) > (1 if case == "a very short time" else 4)
    for number, version in enumerate(a_few(every_version)):
        path.write_bytes(version)
        assert same(mc.simulate(**call, checkpoint=path, workers=1 + number % 2), plain)


def mean_reward(path):
    cycles = path.to_cycles()
    return cycles.rewards.sum() / cycles.lengths.sum()


CHECKS = {
    "built in": ("standard", {"cycles": 30}),
    "time": ("standard", {"time": 40}),
    "precision": ("standard", {"precision": 0.04, "replications": 40}),
    "quantile": ("standard", {"cycles": 30, "quantile": 0.7}),
    "hitting": ("permuted", {"cycles": 30, "target": 3, "state": 0}),
    "a rare event": ("standard", {"cycles": 100, "target": 3, "state": 0, "importance": "auto"}),
    "a formula": ("jackknife", {"cycles": 30}),
    "a control": ("standard", {"cycles": 30, "controls": {"x == 0": 0.35}}),
    "batch means": ("batch-means", {"transitions": 1_000, "replications": 6}),
    "own function": (mean_reward, {"cycles": 30, "quantity": "mean"}),
}


@pytest.mark.parametrize("case", CHECKS)
@pytest.mark.slow
def test_a_check_continues_to_the_same_bits(case, chain, path, every_version):
    estimator, options = CHECKS[case]
    options = {"replications": 70} | options
    plain = mc.check(estimator, chain, **options, rng=5)
    assert same(mc.check(estimator, chain, **options, rng=5, checkpoint=path), plain)
    assert len(every_version) > 3
    for version in a_few(every_version)[::2]:
        path.write_bytes(version)
        continued = mc.check(estimator, chain, **options, checkpoint=path)
        assert same(continued, plain)
        assert continued.estimates.tobytes() == plain.estimates.tobytes()


def test_a_check_with_another_number_of_runs_or_length_equals_a_fresh_one(chain, path, small_chunks):
    for replications in (40, 100, 35):
        saved = mc.check("standard", chain, cycles=30, replications=replications, rng=1, checkpoint=path)
        assert same(saved, mc.check("standard", chain, cycles=30, replications=replications, rng=1))
    with pytest.warns(rt.Notice, match="another length"):
        longer = mc.check("standard", chain, cycles=60, replications=40, checkpoint=path)
    assert same(longer, mc.check("standard", chain, cycles=60, replications=40, rng=1))


@pytest.mark.parametrize(
    "call",
    [
        lambda chain, path: mc.simulate(chain, cycles=3_000, quantile=0.7, checkpoint=path),
        lambda chain, path: mc.check("standard", chain, cycles=30, replications=70, rng=1, checkpoint=path),
    ],
)
def test_a_finished_run_simulates_and_writes_nothing(call, chain, path, every_version, monkeypatch):
    first = call(chain, path)
    every_version.clear()
    monkeypatch.setattr(Chunk, "summarise", None)
    assert same(call(chain, path), first)
    assert not every_version


def test_ctrl_c_saves_and_an_executor_continues(chain, path, small_chunks):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        mc.simulate(chain, cycles=5_000, checkpoint=path, progress=interrupt)
    assert json.loads(path.read_text())["content"]["run"]["sums"]["cycles"] == stopped.value.result.cycles
    with ThreadPoolExecutor(2) as pool:
        continued = mc.simulate(chain, cycles=5_000, checkpoint=path, scheduler=pool)
    assert same(continued, mc.simulate(chain, cycles=5_000, rng=stopped.value.seed))


def test_further_estimates_leave_the_file_alone(chain, path, every_version):
    run = mc.simulate(chain, cycles=3_000, checkpoint=path)
    every_version.clear()
    copy = pickle.loads(pickle.dumps(run))
    assert run.quantile(0.5) == copy.quantile(0.5)
    assert run.extend(cycles=900) == copy.extend(cycles=900)
    assert not every_version


def test_the_saved_centres_are_used_if_the_pilot_finds_others(chain, path, every_version, monkeypatch):
    plain = mc.simulate(chain, cycles=3_000, rng=1, checkpoint=path)
    path.write_bytes(every_version[3])
    monkeypatch.setattr("regenmc.running.preparing.pilot.FIRST_BLOCK_STEPS", 64)
    assert mc.simulate(chain, cycles=1, rng=1)._setup.functionals.sums != plain._setup.functionals.sums
    assert same(mc.simulate(chain, cycles=3_000, checkpoint=path), plain)


def test_every_field_of_the_sums_and_estimates_has_been_given_a_place_or_needs_none():
    """If this fails, `contents.py` must save the new field, or the runs that use it must be refused."""
    saved_sums = "cycles transitions by_cycle by_pair head_tail unfinished second tallies groups weighted"
    assert {field.name for field in fields(Summary)} == {*saved_sums.split(), "kept", "short_runs"}
    saved = "estimates standard_errors cycles transitions drawn details shape interval diagnosis of_powers shifts"
    for_one_run = "weighted unit remarks log profile"
    assert {field.name for field in fields(RunEstimates)} == {*saved.split(), *for_one_run.split()}


def test_the_command_takes_its_seed_from_the_file(path, capsys):
    outputs = []
    for command in ("simulate", "simulate", "check", "check"):
        main([command, "ehrenfest:size=3", "--cycles", "50", "--json", "--checkpoint", f"{path}.{command}"])
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1]
    assert outputs[2] == outputs[3]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="There is no SIGKILL.")
def test_a_process_that_is_killed_twice_continues(path):
    arguments = ["simulate", "ehrenfest:size=4", "--cycles", "2e7", "--json", "--checkpoint", str(path)]
    # Saving after every chunk lets the run be short, and makes a kill during a save likely.
    program = (
        "import regenmc.running.checkpoints.checkpoint as c; c.LEAST_SECONDS = c.MOST_SECONDS = 0\n"
        "from regencli.main import main; raise SystemExit(main())"
    )
    command = [sys.executable, "-c", program, *arguments]

    def saved_cycles():
        run = json.loads(path.read_text())["content"]["run"] if path.exists() else None
        return 0 if run is None else run["sums"]["cycles"]

    for workers in ("1", "2"):
        before = saved_cycles()
        with subprocess.Popen([*command, "--workers", workers], stdout=subprocess.DEVNULL) as process:
            while saved_cycles() == before and process.poll() is None:
                time.sleep(0.002)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert before < saved_cycles() < 2e7

    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    plain = mc.simulate(rt.load("ehrenfest:size=4"), cycles=20_000_000, rng=result["seed"])
    assert result == json.loads(json.dumps(plain.to_dict()))
    assert list(path.parent.iterdir()) == [path]
