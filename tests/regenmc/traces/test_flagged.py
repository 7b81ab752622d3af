"""Logs whose rows flag their regenerations, and tables with a row for each cycle."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.readers.tables import frames

WAITS, FLAGS = [1.5, 0, 2, 0, 1, 2.5, 0, 0, 4], [0, 1, 0, 1, 0, 0, 1, 1, 0]


def cycles_of(source, *reward, **options):
    cycles = mc.trace(source, *reward, **options).to_cycles()
    return sorted(zip(cycles.rewards.tolist(), cycles.lengths.tolist(), strict=True))


@pytest.mark.parametrize("rows", [2, 100])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        ({"reward": WAITS, "regenerates": FLAGS}, {}),
        ({"wait": WAITS, "regenerates": np.array(FLAGS, bool)}, {}),
        ({"wait": WAITS, "n": range(9), "New cycle": [["no", "yes"][k] for k in FLAGS]}, {"reward": "wait"}),
        ({"w": WAITS, "empty": FLAGS}, {"columns": {"reward": "w", "regenerates": "empty"}}),
        ({"wait": WAITS}, {"columns": "regenerates=wait==0"}),
        ({"wait": WAITS, "n": range(9)}, {"reward": "wait", "columns": {"regenerates": "wait == 0"}}),
        (WAITS, {"columns": {"regenerates": "x == 0"}}),
        (WAITS, {"reward": lambda x: x, "columns": {"regenerates": "x == 0"}}),
        (np.column_stack([WAITS, FLAGS]), {"columns": {"reward": 1, "regenerates": 2}}),
        ([*map(namedtuple("Row", "reward regenerates"), WAITS, FLAGS)], {}),
    ],
)
def test_a_flag_or_a_condition_begins_each_cycle(source, options, rows, monkeypatch, tmp_path):
    monkeypatch.setattr(frames, "CHUNK_ROWS", rows)
    assert cycles_of(source, **options) == [(0, 1), (2, 2), (3.5, 3)]
    if isinstance(source, dict):
        pd.DataFrame(source).to_csv(tmp_path / "log.csv", index=False)
        assert cycles_of(tmp_path / "log.csv", **options) == [(0, 1), (2, 2), (3.5, 3)]


@pytest.mark.parametrize("rows", [1, 3, 100])
def test_flags_in_timed_runs_need_no_change_of_state(rows, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", rows)
    log = {
        "run": [1, 2, 1, 2, 1, 2, 1, 1],
        "duration": [1, 2, 3, 4, 5, 6, 7, 8],
        "state": ["up", "up", "up", "down", "down", "up", "up", "down"],
        "regenerates": [1, 1, 1, 0, 0, 1, 1, 0],
    }
    assert cycles_of(log, "x == 'up'") == [(1, 1), (2, 6), (3, 8)]
    assert cycles_of(log, "x == 'up'", state="up") == [(2, 6), (4, 9)]


def test_flags_that_do_not_regenerate_are_doubted():
    rng, series = np.random.default_rng(1), [0.0]
    for noise in rng.normal(size=5_000):
        series.append(0.9 * series[-1] + noise)
    with pytest.warns(rt.Notice, match="A flagged row does not look like a regeneration"):
        mc.trace({"reward": series, "regenerates": rng.random(len(series)) < 0.3})


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("cycle_reward,cycle_length,cycle", None),
        ("Y,tau,n", None),
        ("reward,length,cycle", None),
        ("a,b,c", "cycle_reward=a,cycle_length=b"),
        ("# none", "cycle_reward=1,cycle_length=2"),
    ],
)
def test_a_row_for_each_cycle(headings, columns, tmp_path):
    (tmp_path / "cycles.csv").write_text(f"{headings}\n9,10,1\n12,15,2\n1,0,3\n6,7,4\n")
    run, given = mc.trace(tmp_path / "cycles.csv", columns=columns), mc.trace(mc.Cycles([9, 12, 1, 6], [10, 15, 0, 7]))
    assert (run.estimate, run.interval(), run.cycles) == (28 / 32, given.interval(), 4)
    assert run.reading.layout == "a row for each cycle"


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"reward": [1, 2, 3], "regenerates": [1, 1, 2]}, {}, "row 3: '2' is neither true nor false"),
        ({"reward": [1, 2, 3], "regenerates": [0, 0, 0]}, {}, "no row begins a cycle"),
        ({"reward": WAITS, "regenerates": FLAGS}, {"reward": lambda x: x}, "it has no state"),
        (
            {"cost": np.sqrt(range(9, 0, -1)), "note": list("abcdefghi"), "regenerates": FLAGS},
            {},
            "say what to average",
        ),
        (WAITS, {"columns": {"regenerates": "x + 1"}}, "is not a condition"),
        ({"reward": WAITS}, {"columns": {"regenerates": "empty"}}, "'empty' is not known"),
        (WAITS, {"columns": {"regenerates": "x == 0"}, "state": 0}, "Leave out `state=`"),
        ({"cycle_reward": [1, 2], "cycle_length": [1, -1]}, {}, "row 2: the cycle's length is missing or negative"),
        ({"cycle_reward": [None, 2], "cycle_length": [1, 1]}, {}, "row 1: the cycle's reward is missing"),
        ({"cycle_reward": [1, 2], "cycle_length": [1, 1]}, {"reward": "x"}, "have their rewards already"),
        ({"cycle_reward": [1, 2], "cycle_length": [1, 1]}, {"target": 3}, "only their sums"),
    ],
)
def test_a_fault_is_named(source, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(source, **options)


@pytest.mark.parametrize("options", [{"state": 0}, {"method": "semi-regenerative"}])
def test_the_flags_are_not_taken_for_a_state(options):
    with pytest.raises(rt.InputError, match="'regenerates' says where cycles begin"):
        mc.trace({"reward": [0, 2, 0, 1, 3, 0], "regenerates": [1, 0, 1, 0, 0, 1]}, **options)


@pytest.mark.parametrize(
    "table", [{"reward": [0.5, 2.5], "regenerates": [1, 0]}, {"cycle_reward": [2, 4], "cycle_length": [2, 3]}]
)
def test_a_log_with_no_state_is_shown_none(table):
    found = rt.inspect(table)
    assert (found.states, found.moves, found.classes, found.initial) == (0, 0, (), None)
    assert "no column holds a state" in str(found)
