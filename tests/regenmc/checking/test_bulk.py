"""The three forms of a user's estimator see the same paths, on any number of workers."""

import os
import time
import types

import numba
import numpy as np
import oracles
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.running import processes

CASE = oracles.random_case(2, "ctmc")
LENGTHS = [{"cycles": 3}, {"time": 0.7}, {"transitions": 9}]
LENGTHS += [{"time": 0.7, "start": 3, "finish_cycle": finish} for finish in (False, True)]


def estimates(estimator, replications=100, **options):
    shared = {"value": 1, "claim": "unbiased", "state": 1, "rng": 1, "replications": replications}
    return mc.check(estimator, CASE.chain, CASE.reward, **shared | options).estimates


def of_cycles(path):
    return (path.cycle_rewards**2).sum() + path.cycle_lengths.sum() + path.cycles


def of_steps(path):
    return (path.times * (path.states > 1)).sum() + path.rewards[path.boundaries[0] : path.boundaries[-1]].sum()


FORMS = {
    of_cycles: lambda paths: (paths.cycle_rewards**2 + paths.cycle_lengths).sum(axis=1) + paths.cycles,
    of_steps: lambda paths: paths.by_run(paths.times * (paths.states > 1)) + paths.by_cycle(paths.rewards).sum(axis=1),
}


@pytest.mark.parametrize("function", FORMS)
@pytest.mark.slow
def test_each_form_gives_the_same_estimates(function):
    compiled = numba.njit(function)
    for length in LENGTHS:
        plain = estimates(function, **length)
        assert len(set(plain)) > 10
        assert estimates(mc.vectorised(FORMS[function]), **length) == pytest.approx(plain, rel=1e-12, abs=1e-12)
        assert estimates(compiled, **length) == pytest.approx(plain, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("held", [100, 4_000])
@pytest.mark.parametrize("length", [{"cycles": 40}, {"time": 9, "start": 3}])
def test_runs_that_are_handed_on_a_few_at_a_time(monkeypatch, length, held):
    plain, groups = estimates(of_steps, **length), []
    monkeypatch.setattr("regenmc.running.chunks.MOST_STEPS_HELD", held)
    monkeypatch.setattr("regenmc.sampling.listed.walk.ChainSource.block_steps", 64)
    counting = mc.vectorised(lambda paths: groups.append(len(paths.cycles)) or FORMS[of_steps](paths))
    assert estimates(counting, **length) == pytest.approx(plain, rel=1e-12, abs=1e-12)
    assert 1 < len(groups) <= sum(groups) == 100


def test_intervals_are_checked_in_each_form():
    def one(path):
        mean = path.cycle_lengths.mean()
        return mean, (mean - 0.3, mean + 0.3)

    def many(paths):
        mean = paths.cycle_lengths.mean(axis=1)
        return mean, (mean - 0.3, mean + 0.3)

    options = {"value": 8 / 3, "state": 1, "cycles": 30, "replications": 200, "rng": 1}
    forms = (one, numba.njit(one), mc.vectorised(many))
    (coverage,) = {mc.check(form, rt.models.ehrenfest(3), **options).coverage for form in forms}
    assert 0.3 < coverage < 0.9


def test_enumeration_takes_a_vectorised_estimator():
    second = mc.vectorised(lambda paths: (paths.cycle_rewards**2).mean(axis=1))
    found = mc.expectation(second, rt.dtmc([[0.5, 0.5], [1, 0]]), "x + 1", quantity="second-moment", state=0, cycles=2)
    assert found.expectation == pytest.approx(5)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (mc.vectorised(lambda paths: paths.cycle_rewards.mean()), "axis=1"),
        (mc.vectorised(lambda paths: np.log(paths.cycle_lengths[:, 0] - 0.5)), r"nan.*in replication \d+ of seed 1"),
        (mc.vectorised(lambda paths: paths.nothing), "AttributeError.*in replication"),
        (mc.vectorised(lambda paths: paths.by_run(paths.times[1:])), "a value for each of the .* steps"),
        (numba.njit(lambda path: path.nothing), "Numba cannot compile it"),
    ],
)
def test_a_faulty_estimator_gets_one_message(function, message):
    with pytest.raises(rt.InputError, match=message):
        estimates(function, cycles=3)


@pytest.fixture
def many_chunks(monkeypatch):
    monkeypatch.setattr("regenmc.running.replication.MOST_RUNS_PER_LANE", 2)
    monkeypatch.setattr(processes, "LEAST_SECONDS", 0)
    return {"cycles": 3, "replications": 200}


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux forks")
def test_a_python_estimator_goes_to_processes_and_gives_the_same_bits(many_chunks):
    assert estimates(of_steps, workers=2, **many_chunks).tolist() == estimates(of_steps, **many_chunks).tolist()
    assert len(set(estimates(lambda path: os.getpid(), workers=2, **many_chunks))) > 1


SEEN = []


def remembering(path):
    SEEN.append(path.cycles)
    return os.getpid()


def test_an_estimator_with_a_memory_stays_in_this_process(many_chunks):
    rng = np.random.default_rng(1)
    for function in (remembering, lambda path: os.getpid() + 0 * rng.random()):
        assert set(estimates(function, workers=2, **many_chunks)) == {os.getpid()}
    assert len(SEEN) >= 200


TALLY = types.ModuleType("tally")


def counting(path):
    TALLY.calls += 1
    return TALLY.calls + path.times.sum()


def test_an_estimator_with_a_memory_gives_the_same_bits_on_any_workers(many_chunks):
    found = []
    for workers in (1, 3):
        TALLY.calls, rng = 0, np.random.default_rng(1)
        forms = counting, lambda path: time.sleep(1e-5) or rng.random()  # noqa: B023
        found.append([estimates(form, workers=workers, **many_chunks).tolist() for form in forms])
    assert found[0] == found[1]


def test_an_error_in_a_process_keeps_its_cause(many_chunks):
    late = estimates(of_cycles, **many_chunks)[150]
    with pytest.raises(rt.InputError, match="replication 150 of seed 1") as caught:
        estimates(lambda path: 1 // int(of_cycles(path) != late), workers=2, **many_chunks)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
