"""Logs as they are kept: with dates, durations, several units, gaps and further columns."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.readers import contents
from regentheory.readers.tables import delimited, frames

STATES, HOURS = ["up", "down"] * 3 + ["up"], np.array([0, 9, 10, 22, 25, 31, 32, 36])
DATES = pd.Timestamp("2026-03-28 08:00") + pd.to_timedelta(HOURS, "h")
BERLIN = (pd.Timestamp("2026-03-28 08:00", tz="UTC") + pd.to_timedelta(HOURS, "h")).tz_convert("Europe/Berlin")


@pytest.fixture(params=["memory", "csv", "large csv", "parquet", "small chunks"])
def held(request, tmp_path, monkeypatch):
    def hold(columns):
        frame, path = pd.DataFrame(columns), tmp_path / "log.dat"
        if request.param == "small chunks":
            monkeypatch.setattr(frames, "CHUNK_ROWS", 1 if len(frame) < 30 else 97)
        if request.param == "large csv":
            monkeypatch.setattr(delimited, "LARGE_FILE", 0)
            monkeypatch.setattr(contents, "BLOCK", 60 if len(frame) < 30 else 2000)
        if "csv" in request.param:
            frame.to_csv(path, index=False)
        elif request.param == "parquet":
            frame.to_parquet(path)
        return path if path.exists() else frame

    return hold


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ({"timestamp": DATES[:-1]}, {}),
        ({"Zeitpunkt": BERLIN[:-1]}, {}),
        ({"aikaleima": DATES[:-1].strftime("%d.%m.%Y %H:%M")}, {}),
        ({"time": BERLIN[:-1].tz_localize(None)}, {"time_zone": "Europe/Berlin"}),
        ({"date": DATES[:-1].strftime("%m/%d/%Y"), "time": DATES[:-1].strftime("%I:%M %p")}, {}),
        ({"start": DATES[:-1], "end": DATES[1:]}, {}),
        ({"von": HOURS[:-1], "bis": HOURS[1:]}, {}),
        ({"start_time": DATES[:-1], "duration (min)": 60 * np.diff(HOURS)}, {}),
        ({"Dauer": np.diff(HOURS)}, {}),
        ({"hours": np.diff(HOURS)}, {}),
        ({"hours": HOURS[:-1]}, {}),
        ({"duration": pd.to_timedelta(np.diff(HOURS), "h")}, {}),
        ({"time in state": [f"{h}:00:00" for h in np.diff(HOURS)]}, {}),
        ({"time (s)": 3600 * HOURS[:-1]}, {"time_unit": "hours"}),
        ({"time": HOURS[:-1], "dt": np.diff(HOURS, prepend=0)[:-1]}, {}),
        ({"time": HOURS[:-1] + 1_770_000_000_000_000_000}, {}),
        ({"kesto": np.diff(HOURS)}, {"columns": {"duration": "kesto"}}),
        ({"time": HOURS[:-1], "event": list("abcbcbc"), "temperature": np.linspace(20, 23, 7) ** 0.5 % 0.2}, {}),
    ],
)
def test_every_way_of_keeping_time(held, times, options):
    source = held(times | {"state": STATES})
    assert mc.trace(source, "up", state="up", **options).estimate == pytest.approx(27 / 32, rel=1e-13)
    assert mc.trace(source, target="down", **options).estimate == pytest.approx(9, rel=1e-13)


def test_an_index_records_and_other_frames():
    series = pd.Series(STATES, DATES[:-1])
    records = [{"t": hour, "status": state} for hour, state in zip(HOURS.tolist(), STATES, strict=False)]
    table = pa.table({"time": DATES[:-1], "state": STATES})
    for source in (series, series.to_frame("state"), series.to_frame("mode"), series[::-1], records, table):
        assert mc.trace(source, "up", state="up").estimate == pytest.approx(27 / 32)
    assert mc.trace(series, "up").sigma2().reading.time_unit == "hours"


def test_dates_in_doubt_are_refused(held):
    source = held({"date": [f"0{k}/01/2026" for k in (1, 2, 4, 5, 9)], "state": STATES[:5]})
    with pytest.raises(rt.InputError, match="date_order="):
        mc.trace(source, "up")
    assert mc.trace(source, "up", state="up", date_order="dmy").estimate == 2 / 8


def test_evenly_spaced_rows_are_steps_and_a_skipped_one_is_a_gap(held):
    states = ["dry", "wet", "dry", "dry", "dry", "wet", "wet", "dry"]
    days = np.array([1, 2, 3, 4, 7, 8, 9, 10])
    for name, time in (("day", days), ("date", pd.Timestamp("2026-01-25") + pd.to_timedelta(days, "D"))):
        with pytest.warns(rt.Notice, match="1 gap"):
            assert mc.trace(held({name: time, "state": states}), "wet", state="dry").estimate == 1 / 2
    whole = mc.trace(held({"hour": (20 + np.arange(8)) % 24, "state": states}), "wet", state="dry")
    assert (whole.estimate, whole.reading.kind) == (3 / 7, "in steps")


@pytest.mark.parametrize("gap", [None, "NA", "?", ""])
def test_a_missing_state_breaks_the_path(held, gap):
    rows = {"time": [0, 9, 10, 12, 50, 53, 54], "state": ["up", "down", "up", gap, "up", "down", "up"]}
    with pytest.warns(rt.Notice, match="missing"):
        assert mc.trace(held(rows), "up", state="up").estimate == pytest.approx(12 / 14)
    assert mc.trace(held(rows), target="down").estimate == pytest.approx((9 + 2 + 3) / 2)


def test_a_gap_between_an_end_and_the_next_start(held):
    rows = {"start": [0, 9, 10, 50, 53, 54], "end": [9, 10, 12, 53, 54, 60], "state": ["up", "down", "up"] * 2}
    with pytest.warns(rt.Notice, match="1 gap"):
        assert mc.trace(held(rows), target="down").estimate == pytest.approx((9 + 2 + 3 + 6) / 2)
    with pytest.raises(rt.InputError, match="starts before"):
        mc.trace(held(rows | {"end": [9, 11, 12, 53, 54, 60]}), "up")


def sticky(seed, rows=300):
    return np.cumsum(np.random.default_rng(seed).random(rows) < 0.2) % 3


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("heading", ["patient_id", "Anlage", "kone"])
def test_several_units_are_never_one_path(held, heading, interleaved):
    paths = np.array([sticky(seed) for seed in range(3)])
    order = "F" if interleaved else "C"
    source = held({heading: np.repeat([["a"], ["b"], ["c"]], 300, axis=1).ravel(order), "state": paths.ravel(order)})
    options = {}
    if heading == "kone":
        with pytest.raises(rt.InputError, match="'kone' may tell runs apart"):
            mc.trace(source)
        options = {"columns": {"run": heading}}
    assert mc.trace(source, state=0, **options).estimate == pytest.approx(
        mc.trace(paths, state=0, runs="rows").estimate
    )
    assert mc.trace(source, state=0, where={heading: "b"}).estimate == pytest.approx(
        mc.trace(paths[1], state=0).estimate
    )


def test_a_unit_that_first_changes_late_in_the_log():
    with pytest.raises(rt.InputError, match="'kone' may tell runs apart"):
        mc.trace({"kone": np.arange(9000) // 5000, "state": sticky(1, 9000)})


def test_columns_that_only_describe_one_path_are_left_out(held):
    rng, states = np.random.default_rng(2), sticky(1, 900)
    more = {"tester": rng.choice(["Ann", "Bo"], 900), "busy": states > 0, "noise": rng.normal(size=900), "site": "x"}
    with pytest.warns(rt.Notice, match="left out the column"):
        assert mc.trace(held({"state": states} | more)).estimate == pytest.approx(mc.trace(states).estimate)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"kesto": np.diff(HOURS)}, "'kesto' may say how long"),
        ({"aika": HOURS[:-1]}, "'aika' may hold the times"),
        ({"service hours": HOURS[:-1]}, "'service hours' may hold the times"),
        ({"area": list("aaabbbb")}, "'area' may tell runs apart"),
        ({"time": DATES[:-1], "checked": DATES[1:] + pd.Timedelta(days=3)}, "'checked' may be a second time"),
        ({"kone": ["a", None, None, None, "b", None, None]}, "'kone' may tell runs apart"),
        ({"step": [0, 1, 2, 0, 1, 2, 3]}, "4|5: step does not advance"),
        ({"time": [0, 5, 9, 1, 2, 3, 4], "kone": list("aaabbbb")}, "kone"),
    ],
)
def test_a_column_that_could_change_the_answer_is_refused(held, columns, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(held(columns | {"state": STATES}), "up")


def test_expressions_may_use_any_column(held):
    source = held({"time": HOURS[:-1], "state": STATES, "Unit Cost": [1, 5, 2, 5, 3, 8, 0], "crew": list("abababa")})
    assert mc.trace(source, "unit_cost * up", state="up").estimate == pytest.approx((9 + 24 + 18) / 32)
    assert mc.trace(source, "`Unit Cost` if crew == 'b' else 0", state="up").estimate == pytest.approx(28 / 32)
    assert mc.trace(source, rt.Reward(transition="next_unit_cost"), state="up").estimate == pytest.approx(23 / 32)
    assert mc.trace(source, target="unit_cost > 7").estimate == pytest.approx(31)


LIVES = [["ok", "ok", "ok", "failed"], ["ok", "ok", "failed"], ["ok", "failed"]]


def test_a_row_or_a_column_for_each_run(held):
    padded = np.array([life + [None] * (4 - len(life)) for life in LIVES])
    for headings in (["t1", "t2", "t3", "t4"], ["2023", "2024", "2025", "2026"], ["Jan", "Feb", "Mar", "Apr"]):
        assert (
            mc.trace(held({"id": [7, 8, 9]} | dict(zip(headings, padded.T, strict=True))), target="failed").estimate
            == 2
        )
    assert mc.trace(held({f"run{k}": life for k, life in enumerate(padded)}), target="failed").estimate == 2
    named = held(dict(zip("abc", padded, strict=True)))
    with pytest.raises(rt.InputError, match="runs="):
        mc.trace(named, target="failed")
    assert mc.trace(named, target="failed", runs="columns").estimate == 2


def test_steps_inside_the_target_are_noted_only_if_there_are_some():
    for stay, expected in (([], []), (["failed"], ["Left out 1 step inside the target."])):
        notes = mc.trace([["ok", "ok", "failed", *stay], ["ok", "ok"], ["ok", "failed"]], target="failed").notes
        assert [note for note in notes if "inside the target" in note] == expected


def test_lists_and_arrays_of_paths():
    assert mc.trace(LIVES, target="failed").estimate == 2
    assert mc.trace([life + life[-1:] * (4 - len(life)) for life in LIVES], target="failed").estimate == 2
    paths = np.array([sticky(seed) for seed in range(3)])
    for reward in (None, "x == 1", "sum(x)"):
        with pytest.raises(rt.InputError, match='runs="rows"'):
            mc.trace(paths, reward)
    pairs = [[0, 0], [2, 1], [3, 0], [4, 2], [5, 1], [8, 0]]
    assert mc.trace(pairs, columns={"time": 1, "state": 2}).estimate == 3 / 4
    with pytest.raises(rt.InputError, match="columns="):
        mc.trace(pairs)


def test_inspections_get_a_notice_and_a_log_of_changes_none():
    times, states = np.cumsum(np.random.default_rng(1).exponential(size=900)), sticky(1, 900)
    with pytest.warns(rt.Notice, match="only inspected"):
        mc.trace({"time": times, "state": states})
    changes = np.flatnonzero(np.diff(states, prepend=-1))
    with warnings.catch_warnings(action="error"):
        mc.trace({"time": times[changes], "state": states[changes]})
        mc.trace({"time": np.arange(900) / 10, "state": states})


def test_short_runs_of_a_worn_machine_give_its_mean_life():
    chain, rng = rt.dtmc([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0, 0, 1]]), np.random.default_rng(1)
    paths, steps = np.zeros((4000, 4), int), chain.matrix().toarray().cumsum(axis=1)
    for k in range(3):
        paths[:, k + 1] = (rng.random((4000, 1)) > steps[paths[:, k]]).sum(axis=1)
    run, exact = mc.trace(paths, target=2, runs="rows"), rt.hitting(chain, state=0, target=2).eta
    assert abs(run.estimate - exact) < 3 * run.standard_error
    assert abs((paths[:, :-1] < 2).sum() / (paths[:, -1] == 2).sum() - exact) > 6 * run.standard_error


def queue(rows=400):
    rng, states = np.random.default_rng(3), [0]
    for arrives in rng.random(rows - 1) < 0.35:
        states.append(states[-1] + (1 if arrives or not states[-1] else -1))
    return np.array(states)


@pytest.mark.parametrize("heading", ["saapui", "cum_cost", "service_time", "max_q", "cycle"])
def test_a_simulators_tallies_are_left_out(heading):
    states = queue()
    tallies = {
        "saapui": np.cumsum(np.diff(states, prepend=0) > 0),
        "cum_cost": np.cumsum(states),
        "service_time": np.random.default_rng(1).random(len(states)),
        "max_q": np.maximum.accumulate(states),
        "cycle": np.cumsum(states == 0),
    }
    with pytest.warns(rt.Notice, match=f"left out the column.*{heading}"):
        run = mc.trace({"state": states, heading: tallies[heading]}, state=0)
    assert run.estimate == pytest.approx(states[: np.flatnonzero(states == 0)[-1]].mean())


def test_many_short_runs_are_no_counter():
    paths = np.array([sticky(seed, 4) + seed for seed in range(60)]) % 3
    with pytest.raises(rt.InputError, match="'kone' may tell runs apart"):
        mc.trace({"kone": np.repeat(np.arange(60), 4), "state": paths.ravel()})


def test_an_index_of_spans_intervals_or_numbers():
    for index in (pd.to_timedelta(HOURS[:-1], "h"), pd.IntervalIndex.from_breaks(HOURS)):
        assert mc.trace(pd.Series(STATES, index), "up", state="up").estimate == pytest.approx(27 / 32)
    with pytest.raises(rt.InputError, match="may hold the times"):
        mc.trace(pd.Series(STATES, HOURS[:-1] / 10), "up")
    with pytest.warns(rt.Notice, match="row numbers in column 1 skip"):
        mc.trace(pd.Series(STATES, HOURS[:-1]), "up")


def test_a_log_of_moves_and_one_of_numbered_stays(held):
    moves = {"time": HOURS[:-1], "from": ["down", *STATES[:-1]], "to": STATES}
    stays = {"step": range(7), "state": STATES, "duration": np.diff(HOURS)}
    for columns in (moves, stays):
        assert mc.trace(held(columns), "up", state="up").estimate == pytest.approx(27 / 32)


def test_a_run_that_is_named_only_in_its_first_row(held):
    rows = {"machine": ["a", *[None] * 3, "b", None, None], "time": [0, 9, 10, 11, 20, 23, 24], "state": STATES}
    with pytest.warns(rt.Notice, match="named only once"):
        assert mc.trace(held(rows), "up", state="up").estimate == pytest.approx(12 / 14)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"date": DATES[:-1].date, "hour": DATES[:-1].hour, "state": STATES}, "'hour' may be a part of the time"),
        ({"day": HOURS[:-1] // 24, "hour": HOURS[:-1] % 24, "state": STATES}, "'hour' may be a part of the time"),
        ({"dt": np.diff(HOURS, prepend=0)[:-1], "state": STATES}, "time since the row above"),
        ({"baseline": ["up"] * 7, "week1": STATES, "week2": STATES}, "'baseline' may hold states too"),
    ],
)
def test_times_that_would_be_misread_are_refused(held, columns, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(held(columns), "up")
