"""One seed, one result; no bias from sharing a run out; memory; and stopping."""

import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.sampling.listed import walk

CHAIN = rt.ctmc([[-3, 2, 1, 0], [0, -5, 1, 4], [2, 0, -9, 7], [1, 1, 0, -2]])


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(walk, "LEAST_CHUNK", 2**12)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("length", [{"cycles": 20_000}, {"time": 30_000}, {"transitions": 70_001}, {"precision": 0.02}])
def test_one_seed_gives_one_result_on_any_number_of_workers(length):
    def run(rng=5, **where):
        return mc.simulate(CHAIN, state=0, using=2, quantity="sigma2", method="permuted", rng=rng, **length, **where)

    with ThreadPoolExecutor(3) as executor:
        assert run(workers=1) == run(workers=2) == run(workers=7) == run(scheduler=executor) != run(rng=6)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("length", [{"cycles": 3}, {"time": 5}])
def test_a_replication_depends_on_its_number_alone(length):
    def estimates(count, workers):
        return mc.replicate(CHAIN, state=0, replications=count, rng=2, workers=workers, **length).estimates

    many = estimates(3000, 3)
    assert np.array_equal(many[:1237], estimates(1237, 1))
    assert len(np.unique(many)) == len(many)


def test_sharing_cycles_among_lanes_does_not_favour_short_ones():
    """Taking the first 17 cycles that 16 lanes finish would give a mean length near 1, not 11."""
    slow_tail = rt.dtmc([[0.9, 0.1], [0.01, 0.99]])
    lengths = (
        np.array([mc.simulate(slow_tail, state=0, cycles=17, rng=k, workers=1).transitions for k in range(120)]) / 17
    )
    error = lengths.std() / len(lengths) ** 0.5
    assert abs(lengths.mean() - 11) < 4 * error < 11 / 2


@pytest.mark.usefixtures("small_blocks")
def test_a_timed_run_is_as_long_as_asked_across_blocks():
    ring = rt.dtmc(np.roll(np.eye(7), 1, axis=1))
    for steps in (1, 6, 7, 8, 4095, 50_003):
        run = mc.simulate(ring, state=0, time=steps, rng=1)
        assert (run.transitions, run.cycles) == (steps, steps // 7)
        assert run.estimate == pytest.approx(np.mean(np.arange(steps) % 7), abs=1e-12)


def test_timed_replications_are_independent_and_have_the_transient_mean():
    matrix, steps = np.array([[0.8, 0.2, 0], [0, 0.7, 0.3], [0.1, 0.3, 0.6]]), 6
    runs = mc.replicate(rt.dtmc(matrix), state=0, time=steps, replications=200_000, rng=3)
    exact = np.mean([np.linalg.matrix_power(matrix, n)[0] @ [0, 1, 2] for n in range(steps)])
    assert abs(runs.mean - exact) < 4 * runs.standard_error < abs(rt.joint_clt(rt.dtmc(matrix)).mean - exact)
    assert (runs.transitions == steps).all()
    neighbours_in_a_lane = np.corrcoef(runs.estimates[:-16], runs.estimates[16:])[0, 1]
    assert abs(neighbours_in_a_lane) < 4 / runs.replications**0.5


def test_memory_does_not_grow_with_the_run():
    def peak(cycles):
        tracemalloc.start()
        mc.simulate(CHAIN, state=0, using=2, cycles=cycles, rng=1, workers=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(10**7) < 1.1 * peak(10**6)


def interrupt_after(calls):
    shares = []

    def progress(share):
        shares.append(share)
        if len(shares) == calls:
            raise KeyboardInterrupt

    return progress


@pytest.mark.usefixtures("small_blocks")
def test_ctrl_c_gives_the_finished_part_and_its_seed():
    with pytest.raises(mc.Interrupted, match="seed 9") as stop:
        mc.simulate(CHAIN, state=0, cycles=10**12, rng=9, progress=interrupt_after(5))
    part = stop.value.result
    assert (part.partial, part.seed, part.claim) == (True, 9, "consistent")
    assert 0 < part.cycles < 10**5
    assert abs(part.estimate - rt.joint_clt(CHAIN).mean) < 4 * part.standard_error

    with pytest.raises(mc.Interrupted) as stop:
        mc.replicate(CHAIN, state=0, cycles=10, replications=10**7, rng=9, progress=interrupt_after(3))
    part = stop.value.result
    whole = mc.replicate(CHAIN, state=0, cycles=10, replications=2 * part.replications, rng=9)
    assert part.partial
    assert np.array_equal(part.estimates, whole.estimates[: part.replications])


def test_blocks_in_progress_give_up_when_the_run_is_stopped(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("regenmc.running.workers.wait", interrupted)
    with pytest.raises(mc.Interrupted) as stop:
        mc.replicate(CHAIN, state=0, cycles=10**12, replications=64, rng=4)
    assert (stop.value.result, stop.value.seed) == (None, 4)
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("regenkit")]
    for thread in threads:
        thread.join(120)  # each had hours of work
    assert not any(thread.is_alive() for thread in threads)


def test_a_run_can_be_pickled_and_still_gives_other_estimates():
    run = mc.simulate(CHAIN, state=0, cycles=1000, rng=1)
    assert pickle.loads(pickle.dumps(run)).moment(3) == run.moment(3)
