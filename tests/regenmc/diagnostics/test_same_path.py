"""The two sides of a difference must be independent."""

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from validation.coverage.assumptions import queue_waits

BATCHES = {"method": "batch-means"}


def customers(seed):
    """An M/M/1 queue. `coin` is independent of the waits, so only the log itself can link the two."""
    rng = np.random.default_rng(seed)
    (waits,) = queue_waits(rng, 0.4, 1, 20_000)
    return pd.DataFrame({"wait": waits, "coin": rng.random(len(waits)), "regenerates": waits == 0})


def trace(log, reward, **options):
    return mc.trace(log, reward, columns={"regenerates": "regenerates"}, **options)


def assert_dependent(first, second):
    assert first.reliable
    assert second.reliable
    with pytest.warns(rt.Notice, match="one path"):
        assert not mc.difference(first, second).reliable


@pytest.mark.parametrize(("first", "second"), [(BATCHES, BATCHES), ({}, BATCHES), (BATCHES, {}), ({}, {})])
@pytest.mark.parametrize("question", [{}, {"quantile": 0.8}])
def test_one_log_twice_by_any_methods(first, second, question):
    log = customers(1)
    side = trace(log, "wait", **first, **question)
    assert_dependent(side, trace(log.copy(), "coin", **second, **question))
    assert mc.difference(side, trace(customers(2), "coin", **second, **question)).reliable


def test_a_further_estimate_from_a_run_remembers_its_log():
    log = customers(1)
    assert_dependent(trace(log, "wait").quantile(0.8), trace(log, "coin", **BATCHES).quantile(0.8))


def test_one_file_twice_and_its_separate_parts(tmp_path):
    file = tmp_path / "log.csv"
    pd.concat([customers(1).assign(system="a"), customers(2).assign(system="b")]).to_csv(file, index=False)
    side = trace(file, "wait", where="system=a", **BATCHES)
    assert_dependent(side, trace(file, "coin", where="system=a"))
    assert mc.difference(side, trace(file, "wait", where="system=b", **BATCHES)).reliable


def test_a_log_of_customers_as_a_file_and_as_a_frame_with_a_further_column(tmp_path):
    def log_of(seed):
        rng = np.random.default_rng(seed)
        arrival = rng.exponential(size=5_000).cumsum()
        return pd.DataFrame({"arrival": arrival, "departure": arrival + rng.random(5_000)})

    log_of(1).to_csv(tmp_path / "log.csv", index=False)
    side = mc.trace(tmp_path / "log.csv", "departure - arrival")
    coin = np.random.default_rng(3).random(5_000)
    assert_dependent(side, mc.trace(log_of(1).assign(coin=coin), "coin", **BATCHES))
    assert mc.difference(side, mc.trace(log_of(2).assign(coin=coin), "coin", **BATCHES)).reliable


def test_one_path_in_two_forms():
    log = customers(1)
    assert_dependent(trace(log, "wait"), mc.trace({"reward": (log.wait > 0.5).to_numpy(float)}))


def test_two_recorders_on_one_simulator():
    waits, idle = mc.Recorder(), mc.Recorder()
    for time, wait in enumerate(customers(1).wait):
        if wait == 0:
            waits.regenerate()
            idle.regenerate(time)
        waits.observe(wait)
        idle.change(time, 0)
        idle.change(time + 0.5, wait == 0)
    assert_dependent(waits.result(), idle.result())


def test_an_array_that_is_filled_again_is_another_log():
    rng = np.random.default_rng(1)
    buffer = rng.normal(size=5_000)
    first = mc.trace(buffer)
    buffer[:] = rng.normal(size=5_000)
    assert mc.difference(first, mc.trace(buffer)).reliable
