"""Where the data do not settle how a log is read, the choice is refused or stated, and the named option works."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regencli.main import main

LATE = 4_500  # The roles of columns are judged on fewer rows than this.


def traced(source, *reward, **options):
    with warnings.catch_warnings(record=True, action="always") as notices:
        run = mc.trace(source, *reward, **options)
    return run, " ".join(str(notice.message) for notice in notices)


def said(source, *reward, **options):
    """The refusal, or else the notices."""
    try:
        return traced(source, *reward, **options)[1]
    except rt.InputError as error:
        return str(error)


def near(run, value):
    return abs(run.estimate - value) < 2 * run.standard_error


def draws(count, mean=0.0, seed=1):
    return np.random.default_rng(seed).normal(mean, 1, count).round(6)


@pytest.fixture
def text_file(tmp_path):
    def write(*columns, above=""):
        lines = (" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
        (tmp_path / "log.txt").write_text(above + "".join(lines))
        return tmp_path / "log.txt"

    return write


def stays(count=2_000):
    """Long stays are followed by long pauses, so the average over time is 2 and that over rows is 1."""
    values = np.random.default_rng(1).exponential(size=count)
    return np.cumsum(values) - values, values


@pytest.mark.parametrize(
    ("make", "reward"),
    [
        (lambda t, v: {"t": t, "Length of stay": v}, None),
        (lambda t, v: {"time": t, "reward": v}, None),
        (lambda t, v: {"time": t, "wait": v, "noise": v[::-1]}, "wait"),
        (lambda t, v: {"time": t, "duration": v}, "duration"),
        (lambda t, v: pd.Series(v, pd.Timestamp("2026-01-05") + pd.to_timedelta(t, "h")), None),
        (lambda t, v: pd.Series(v.round().astype(int), pd.to_timedelta(t, "h")), None),
        (lambda t, v: {"time": t, "batch size": v.round().astype(int)}, None),
    ],
)
def test_a_value_beside_a_time_may_be_a_level_or_an_observation(make, reward):
    source = make(*stays())
    by_default, notices = traced(source, reward)
    assert 'average="rows"' in notices
    by_time, notices = traced(source, reward, average="time")
    assert "average=" not in notices
    by_rows = traced(source, reward, average="rows")[0]
    assert (by_default.average, by_time.average, by_rows.average, by_rows.mean().average) == ("time",) * 2 + (
        "rows",
    ) * 2
    assert by_default.estimate == by_time.estimate == pytest.approx(2, abs=0.25)
    assert by_rows.estimate == pytest.approx(1, abs=0.1)


def test_declared_states_and_even_times_need_no_notice_about_the_average():
    times, values = stays()
    for log in ({"time": times, "state": np.arange(len(times)) % 2}, {"time": np.arange(len(times)), "cpu": values}):
        assert "average=" not in said(log)


def test_the_command_takes_and_shows_the_average(text_file, capsys):
    path = text_file([0, 1, 4, 5, 8], [0, 6, 0, 6, 0], above="time state\n")
    for given, average, value in (([], "time", 4.5), (["--average", "rows"], "rows", 3)):
        assert main(["trace", str(path), *given, "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        assert (result["average"], result["estimate"]) == (average, value)


@pytest.mark.parametrize(
    ("source", "reward", "average", "message"),
    [
        ([0, 1, 0], None, "mean", "choose from time, rows"),
        (mc.Cycles([1, 2], [1, 1]), None, "rows", "average="),
        ({"cycle_reward": [1, 2], "cycle_length": [1, 1]}, None, "rows", "average="),
        ({"arrival": [0, 3, 6], "departure": [1, 4, 8]}, "x", "rows", "does not fit"),
        ({"arrival": [0, 3, 6], "departure": [1, 4, 8]}, "departure - arrival", "time", "does not fit"),
        ({"time": [0, 3, 6, 1, 2], "state": [0, 1, 0, 1, 0]}, None, "rows", "goes back"),
    ],
)
def test_an_average_that_cannot_be_taken_is_refused(source, reward, average, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(source, reward, average=average)


@pytest.mark.parametrize("kind", ["whole", "real", "whole, alone"])
def test_weights_are_not_row_numbers(text_file, kind):
    values = draws(3_000)
    weights = 1 + 4 * (values > 0) if "whole" in kind else np.exp(values).round(5)
    path = text_file(weights, values, *([] if "alone" in kind else [draws(3_000, seed=2)]))
    run, notices = traced(path, columns={"reward": 2})
    assert '"duration": "1"' in notices
    assert not any("row numbers" in what for what in run.reading.left_out)
    assert near(mc.trace(path, columns={"reward": 2, "duration": 1}), np.average(values, weights=weights))


def test_a_comment_may_hold_the_headings(text_file):
    values = draws(2_000)
    path = text_file(1 + (values > 0), values, draws(2_000, seed=2), above="# weight score shift\n")
    assert '"duration": "weight"' in said(path, "score")


@pytest.mark.parametrize(("length", "step"), [(300, 1), (LATE, 1), (LATE, 10), (140_000, 1)])
@pytest.mark.slow
def test_a_counter_that_starts_again_is_reported_wherever_it_does(text_file, length, step):
    counter = np.tile(1001 + step * np.arange(length), 2)
    values = np.append(draws(length, 3), draws(length))
    sources = [np.column_stack([counter, values])] + [text_file(counter, values)] * (length <= LATE)
    for source in sources:
        assert f"starts again on {'row' if isinstance(source, np.ndarray) else 'line'} {length + 1}" in said(
            source, columns={"reward": 2}
        )
    assert "starts again" in said({"draw": counter, "mu": values, "sigma": values[::-1]}, "mu")


def test_row_numbers_are_dropped_in_silence_only_if_they_count_every_row():
    states, numbers = np.random.default_rng(1).integers(0, 3, 2 * LATE), np.arange(2 * LATE)
    run, notices = traced({"index": numbers, "state": states})
    assert (run.reading.left_out, "column" in notices) == (("the row numbers in column 1",), False)
    assert f"skip, first on row {LATE + 1}" in said({"index": numbers + 7 * (numbers >= LATE), "state": states})
    with pytest.raises(rt.InputError, match=f"starts again on row {LATE + 1}"):
        mc.trace({"index": numbers % LATE, "state": states})
    assert "column" not in said({"index": numbers % LATE, "run": numbers // LATE, "state": states})


def metropolis(count, scale, seed=1):
    rng, path = np.random.default_rng(seed), [5.0]
    for move, chance in zip(rng.normal(0, scale, count), rng.random(count), strict=True):
        is_accepted = np.log(chance) < ((path[-1] - 5) ** 2 - (path[-1] + move - 5) ** 2) / 2
        path.append(path[-1] + move * is_accepted)
    return np.array(path)


@pytest.mark.parametrize(("scale", "digits"), [(2.4, 10), (30, 10), (10, 3)])
def test_a_rejected_proposal_is_no_return(scale, digits):
    run = mc.trace(metropolis(6_000, scale).round(digits))
    assert run.method == "batch-means"
    assert abs(run.estimate - 5) < 4 * run.standard_error


def test_rejected_proposals_of_a_vector_are_no_returns_either():
    path = np.column_stack([metropolis(3_000, 5)] * 2)
    for source, columns in ((path, None), (pd.DataFrame(path, columns=["mu", "nu"]), {"state": "mu+nu"})):
        run = mc.trace(source, "x[0]", columns=columns)
        assert (run.method, near(run, path.mean())) == ("batch-means", True)


def visitors(count=400):
    rng, rows = np.random.default_rng(1), []
    for visitor, time in enumerate(np.cumsum(rng.exponential(0.5, count))):
        rooms = ["hall", *["shop", "hall"] * rng.geometric(0.5), "exit"]
        rows += zip(time + np.cumsum(rng.exponential(2, len(rooms))), [visitor] * 99, rooms, strict=False)
    return pd.DataFrame(sorted(rows), columns=["time", "visitor_no", "room"])


@pytest.mark.parametrize("columns", [{"state": "room"}, {"time": "time"}, {"state": "room", "time": "time"}])
def test_naming_one_column_does_not_excuse_another(columns):
    log = visitors()
    columns = {"state": "room"} | columns
    with pytest.raises(rt.InputError, match='"run": "visitor_no"'):
        mc.trace(log, target="exit", columns=columns)
    times = log.groupby("visitor_no").time
    run = mc.trace(log, target="exit", columns=columns | {"run": "visitor_no"})
    assert run.estimate == pytest.approx((times.max() - times.min()).mean())
    assert "left out the column 'visitor_no'" in said(log, target="exit", columns=columns | {"run": "none"})


def test_naming_the_state_does_not_excuse_its_durations_or_a_late_second_unit(text_file):
    lengths = np.random.default_rng(1).integers(1, 9, 60)
    assert '"duration": "kesto"' in said({"mode": [0, 1] * 30, "kesto": lengths}, columns={"state": "mode"})
    with pytest.raises(rt.InputError, match='"duration": "2"'):
        mc.trace(text_file([0, 1] * 30, lengths), columns={"state": 1})
    rows = np.arange(2 * LATE)
    log = {"mode": np.random.default_rng(1).integers(0, 2, len(rows)), "kone": (rows > LATE) * (rows % 2)}
    with pytest.raises(rt.InputError, match='"run": "kone"'):
        mc.trace(log, columns={"state": "mode"})


def test_a_column_of_a_samplers_output_needs_no_state():
    count = 2 * LATE
    rng, mu = np.random.default_rng(1), draws(count, 2)
    log = {"lp__": -(mu**2), "treedepth__": rng.integers(2, 5, count), "divergent__": np.arange(count) == LATE + 9}
    log |= {"stepsize__": 0.5 + np.arange(count) // LATE / 10, "mu": mu, "y.1": mu + 1, "y.2": mu + 2}
    for extra in ({}, {"chain": np.arange(count) // LATE}):
        run, notices = traced(pd.DataFrame(log | extra), "mu")
        assert (run.method, near(run, mu.mean())) == ("batch-means", True)
        assert ("'stepsize__'. It may tell runs apart" in notices) is not bool(extra)
    assert "sigma" not in said({"mu": mu, "lp": -mu, "sigma": mu**2}).partition("'sigma'")[2]


@pytest.mark.parametrize("order", ["C", "F"])
def test_variables_in_long_form_are_not_blended(order):
    values = np.array([draws(500, 3), draws(500, 0, seed=2)])
    log = {"parameter": np.repeat([["a"], ["b"]], 500, axis=1).ravel(order), "value": values.ravel(order)}
    with pytest.raises(rt.InputError, match=r"'parameter' may tell runs apart.*where="):
        mc.trace(log, "value")
    assert near(mc.trace(log, "value", where={"parameter": "a"}), 3)


def test_interleaved_metrics_are_not_one_level():
    rng = np.random.default_rng(1)
    metric = rng.choice(["cpu", "disk"], 2_000)
    values = np.where(metric == "cpu", np.sin(np.arange(2_000) / 50), 9 + np.cos(np.arange(2_000) / 70))
    log = {"time": np.cumsum(rng.random(2_000)), "metric": metric, "value": values + rng.normal(0, 0.01, 2_000)}
    with pytest.raises(rt.InputError, match="'metric' may tell runs apart"):
        mc.trace(log, "value")


@pytest.mark.parametrize("longest", [0.2, 3])
@pytest.mark.parametrize("others", [{}, {"cause": "link"}, {"name": "job", "finished": True}])
def test_intervals_are_pointed_to_the_roles_of_customers(longest, others):
    rng = np.random.default_rng(1)
    start = np.cumsum(0.3 + rng.exponential(2, 500))
    end = start + rng.uniform(0, longest, 500)
    log = pd.DataFrame({"start_time": start, "end_time": end} | others)
    for reward in (None, "end_time - start_time"):
        with pytest.raises(rt.InputError, match=r'"arrival": "start_time", "departure": "end_time".*x>0'):
            mc.trace(log, reward)
    roles = {"arrival": "start_time", "departure": "end_time"}
    assert near(mc.trace(log, "end_time - start_time", columns=roles), np.mean(end - start))
    assert near(mc.trace(log, "end_time - start_time", average="rows"), np.mean(end - start))


def test_dates_that_an_expression_cannot_subtract_are_refused():
    start = pd.Timestamp("2026-01-05") + pd.to_timedelta(np.cumsum(np.arange(40) % 7 + 2), "min")
    end = start + pd.Timedelta("1min")
    with pytest.raises(rt.InputError, match='"arrival": "start"'):
        mc.trace({"start": start, "end": end}, "end - start", average="rows")
    with pytest.raises(rt.InputError, match="next_arrival cannot be used"):
        mc.trace({"arrival": start, "departure": end}, rt.Reward(transition="next_arrival - arrival"))


def test_a_category_that_shows_no_sign_of_naming_runs_does_not_stop_the_average_of_a_column():
    rng = np.random.default_rng(1)
    log = {"time": np.cumsum(rng.random(900)), "endpoint": rng.choice(["/a", "/b"], 900), "latency": draws(900, 5)}
    log["status"] = rng.choice([200, 500], 900, p=[0.9, 0.1])
    assert near(mc.trace(log, "latency", average="rows"), log["latency"].mean())


TIES = {
    "departure - start > 0.25": 0,
    "departure - start < 0.25": 0,
    "departure - start == 0.25": 1,
    "departure > start + 0.25": 0,
    "60 * departure - 60 * start >= 15": 1,
    "0.25 <= abs(start - departure) <= 1 / 4": 1,
    "departure - start in (0.1, 0.25)": 1,
    "floor(4 * (departure - start))": 1,
    "(departure - start) // 0.05": 5,
    "departure - start > 0.249999": 1,
}


@pytest.mark.parametrize("form", ["dates", "milliseconds", "decimals", "seconds", "rows"])
def test_differences_compare_as_they_were_written(form):
    rng = np.random.default_rng(1)
    arrival = 7_200_000 * np.arange(300) + rng.integers(0, 1000, 300) * (form == "milliseconds")
    start = arrival + 36_000 * rng.integers(0, 50, 300) + rng.integers(0, 1000, 300) * (form == "milliseconds")
    log, options = {"arrival": arrival, "start": start, "departure": start + 900_000}, {}
    if form in ("dates", "milliseconds"):
        log = {name: pd.Timestamp("2026-01-05") + pd.to_timedelta(ms, "ms") for name, ms in log.items()}
    elif form == "seconds":
        log, options = {f"{name} (s)": 1_770_000_000 + ms // 1000 for name, ms in log.items()}, {"time_unit": "hours"}
    else:
        log = {name: (ms / 3_600_000).round(2) for name, ms in log.items()}
    if form == "rows":
        log, options = {"start": log["start"], "departure": log["departure"]}, {"average": "rows"}
    for reward, value in TIES.items():
        assert mc.trace(log, reward, **options).estimate == value, reward


def test_a_pair_of_arrays_holds_two_columns():
    times, states = np.array([0.0, 3, 4, 9, 11, 12]), np.array([0, 1, 0, 1, 0, 1])
    pairs = np.column_stack([times, states])
    for source in ((times, states), [times.tolist(), states.tolist()], pairs.T, pairs, (pd.Series(times), states)):
        assert mc.trace(source, state=0, columns={"time": 1, "state": 2}).estimate == pytest.approx(3 / 11)
        assert '"time": 1, "state": 2' in said(source, state=0)
    with pytest.raises(rt.InputError, match="could be a column or a row"):
        mc.trace((times, states, states), columns={"time": 1, "state": 2})
