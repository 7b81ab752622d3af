"""What a trace says when it cannot be trusted, or cannot be read."""

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from benchmarks.traces import bursty, doubted, hidden_mode, path, single_server
from regenmc.diagnostics import cycle_sample

URN, EVERY = rt.models.ehrenfest(8), {"method": "semi-regenerative"}


@pytest.mark.parametrize("method", ["standard", "permuted", "semi-regenerative", "all-permutations"])
@pytest.mark.parametrize("quantity", ["mean", "sigma2"])
@pytest.mark.parametrize(
    "rows", [[3], [3] * 99, [1, 2, 3], [1, 2, 1], [1, 2] * 99, {"state": [3] * 9, "time": range(9)}]
)
def test_too_little_data_is_said_in_words(rows, quantity, method):
    with pytest.warns(rt.Notice) as notices:
        run = mc.trace(rows, quantity=quantity, method=method)
    assert run.interval() is None
    assert any("too little data" in str(notice.message) for notice in notices)


def test_few_cycles():
    with pytest.warns(rt.Notice, match="Only 3 cycles"):
        mc.trace([0, 1, 0, 2, 2, 0, 0], state=0)


def test_sound_traces_draw_no_warning():
    traces = path(URN, 150_000, 1).reshape(30, -1)
    assert sum(len(mc.trace(one, **EVERY).notes) > 1 for one in traces) <= 1
    assert not any(doubted(single_server(seed, 5000, bursty), state=0) for seed in range(10))


def test_equal_cycles_on_a_rounded_clock_draw_no_warning():
    states = np.tile([0, 1, 2], 5000)
    assert not doubted({"state": states, "time": 0.1 * np.arange(len(states))})


def test_states_that_do_not_regenerate():
    assert all(doubted(hidden_mode(seed, 20_000)) for seed in range(3))
    assert doubted(single_server(1, 5000, lambda rng, n: np.ones(n)), state=0, **EVERY)
    assert doubted(path(URN, 50_000, 1) // 3, **EVERY)


def test_a_queue_remembers_its_service_in_all_states_but_two():
    rows = single_server(1, 20_000, bursty)
    assert [doubted(rows, state=state) for state in range(4)] == [False, False, True, True]
    with pytest.warns(rt.Notice, match="depends on where it came from"):
        mc.trace(rows, state=0, **EVERY)


def test_further_states_that_hide_their_memory_in_the_reward():
    rng = np.random.default_rng(1)
    modes = np.repeat(rng.choice([-1.0, 1.0], 2000), 4)  # one for each cycle
    with pytest.warns(rt.Notice, match="Not all the further states"):
        mc.trace({"state": np.tile([0, 1, 2, 3], 2000), "reward": modes + rng.normal(size=8000)}, state=0, **EVERY)


def test_a_change_late_in_a_long_trace(monkeypatch):
    monkeypatch.setattr(cycle_sample, "FIRST_CYCLES", 500)
    coin = np.random.default_rng(1).random(40_000) < np.repeat([0.5, 0.6], 20_000)
    assert doubted(coin)


def test_many_short_runs_are_biased_and_draw_a_warning():
    states = path(URN, 200_000, 1)
    with pytest.warns(rt.Notice, match="outside whole cycles.*fewer and longer"):
        run = mc.trace({"state": states, "run": np.arange(len(states)) // 20}, "x == 4")
    assert abs(run.estimate - 70 / 256) > 10 * run.standard_error


def test_a_path_that_leaves_for_good():
    with pytest.warns(rt.Notice, match="steady state"):
        mc.trace(np.append(path(URN, 2000, 1), np.arange(10, 1000)))


def test_what_is_ignored_is_named():
    with pytest.warns(rt.Notice, match="'hours'"):
        mc.trace({"state": [0, 1, 0], "hours": [0, 5, 6]})
    with pytest.warns(rt.Notice, match="never visits '8'"):
        assert mc.trace([0, 1, 0, 2, 0], target="2,8").estimate == 3


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        *((rows, {}, "a list or an array") for rows in ([], 5, None, {1, 2}, iter([1]), URN, np.empty((3, 0)))),
        ({"a": [1, 2], "b": [2, 1]}, {}, "no column is headed state"),
        ({"state": [1, 2], "t": [0, 1], "time": [0, 1]}, {}, "or delete the others"),
        (pd.DataFrame([[1, 2]], columns=["state", "state"]), {}, "or delete the others"),
        ({"state": [1, 2], "time": [0]}, {}, "2 cells under 'state' but 1 under 'time'"),
        ({"state": [1, 2, 1], "time": [0, 2, 1]}, {}, "row 3: the time goes back from 2 to 1"),
        ({"state": [1, 2], "reward": [0, np.nan]}, {}, "row 2: the reward is missing"),
        ({"state": [1, 2], "run": [1, None]}, {}, "row 2: the run is missing"),
        ([{}, {}], {}, "cannot label"),
        (["a", "b"], {}, "reward="),
        ([1, 2], {"state": 3}, "no state '3'"),
        ([1, 2], {"target": 3}, "holds none"),
        ([1, 2], {"target": 1}, "is in the target"),
        ([1, 2], {"parameter": "rate"}, "needs the model"),
        ([1, 2], {"holding": "mean"}, "real holding"),
        ("absent.csv", {}, "absent.csv"),
    ],
)
def test_bad_input(rows, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(rows, **options)


@pytest.mark.parametrize("later", ["0\n1\n0\n", "0\n1\n0\n2\n0\n1\n0\n", "0\n7\n0\n2\n0\n"])
def test_a_file_that_changes_later_leaves_the_run_as_it_was(later, tmp_path):
    file = tmp_path / "trace.txt"
    file.write_text("0\n1\n0\n2\n0\n")
    run = mc.trace(file)
    file.write_text(later)
    assert run.moment(3).estimate == (1**3 + 2**3) / 2
