"""Survival tables, and customers with one end of their stay: what is said of them, and that the remedies work."""

import warnings

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt

LIVES = [120, 35, 410, 88, 260, 15, 300, 150, 95, 500]
FAILED = [1, 1, 0, 1, 0, 0, 1, 1, 1, 0]
ARRIVALS, WAITS, SERVICES = [0, 1, 7, 8, 9, 20, 22, 30], [0, 2, 0, 1, 3, 0, 1, 0], [3, 1, 2, 3, 1, 3, 2, 1]
DATES = pd.Timestamp("2026-03-02") + pd.to_timedelta(ARRIVALS, "h")


def worded(failed, censored):
    return [failed if flag else censored for flag in FAILED]


def traced(table, *reward, **options):
    with warnings.catch_warnings(record=True, action="always") as notices:
        return mc.trace(table, *reward, **options).estimate, " ".join(str(notice.message) for notice in notices)


@pytest.mark.parametrize(
    "table",
    [
        {"hours": LIVES, "status": worded("failed", "censored")},
        {"hours": LIVES, "status": FAILED},
        {"time": LIVES, "status": worded(2, 1), "sex": [1, 2] * 5},
        {"id": range(10), "T": LIVES, "E": worded(True, False)},
        {"lifetime": sorted(LIVES), "censored": FAILED},
        {"state": worded("F", "S"), "days": LIVES},
        {"unit": range(10), "duration": LIVES, "status": worded("Failed", "Right-censored")},
        {"patient": range(10), "months": LIVES, "outcome": worded("dead", "alive")},
        {"start": range(10), "end": LIVES, "status": worded("failed", "running")},
    ],
)
def test_a_survival_table_is_refused(tmp_path, table):
    pd.DataFrame(table).to_csv(path := tmp_path / "lives.csv", index=False)
    for source in (path, pd.DataFrame(table)):
        with pytest.raises(rt.InputError, match=r"like a survival table.*two rows for each unit"):
            mc.trace(source, target="failed")


def test_two_rows_for_each_unit_give_the_time_on_test_over_the_failures():
    ends = zip(LIVES, worded("failed", "ok"), strict=True)
    rows = [row for unit, end in enumerate(ends) for row in ((unit, 0, "ok"), (unit, *end))]
    estimate, notices = traced(pd.DataFrame(rows, columns=["run", "time", "state"]), target="failed")
    assert estimate == pytest.approx(sum(LIVES) / sum(FAILED))
    assert "survival table" not in notices


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ({"duration": LIVES, "status": FAILED}, None),
        ({"time": sorted(LIVES), "event": FAILED}, None),
        ({"hours": LIVES, "status": FAILED}, {"duration": "hours"}),
    ],
)
def test_what_could_be_either_is_read_with_a_notice(table, columns):
    assert "like a survival table" in traced(pd.DataFrame(table), columns=columns)[1]


@pytest.mark.parametrize(
    "table",
    [
        {"hours": LIVES, "status": [1, 0] * 5},
        {"day": range(10), "status": FAILED},
        {"date": pd.date_range("2026-03-02", periods=10), "status": FAILED},
        {"duration": LIVES, "state": FAILED},
        {"machine": [1, 2] * 5, "time": [0, 0, 5, 3, 9, 7, 14, 12, 20, 15], "status": FAILED},
        {"arrival": DATES, "queue": [0, 1, 0, 2, 0, 1, 0, 1]},
        {"time": ARRIVALS, "arrivals": range(8), "state": [0, 1] * 4},
    ],
)
def test_logs_are_left_alone(table):
    assert "looks like" not in traced(pd.DataFrame(table))[1]


@pytest.mark.parametrize(
    ("table", "remedy"),
    [
        ({"arrival": ARRIVALS}, "no departure.*Add a column"),
        ({"id": range(8), "Arrived at": DATES}, "no departure.*Add a column"),
        ({"arrival": DATES, "service": SERVICES}, "only if nobody waits"),
        ({"arrival": ARRIVALS, "start": np.add(ARRIVALS, WAITS)}, "no departure"),
        ({"arrival": ARRIVALS, "begin": np.add(ARRIVALS, WAITS), "service time": SERVICES}, r"begin\+service time"),
        ({"customer": range(8), "arrival": ARRIVALS, "wait": WAITS, "service": SERVICES}, r"arrival\+wait\+service"),
        ({"departure": ARRIVALS, "service": SERVICES}, "no arrival"),
    ],
)
def test_customers_need_both_ends(table, remedy):
    with pytest.raises(rt.InputError, match=f"seems to have a row for each customer.*{remedy}"):
        mc.trace(pd.DataFrame(table))


@pytest.mark.parametrize("arrivals", [ARRIVALS, DATES])
def test_the_remedies_for_customers(arrivals):
    table = pd.DataFrame({"arrival": arrivals, "wait": WAITS, "service": SERVICES})
    assert traced(table, "wait", columns={"departure": "arrival+wait+service"})[0] == pytest.approx(np.mean(WAITS[:-1]))
    series = {"reward": "wait", "time": "none"}
    assert traced(pd.concat([table] * 5), columns=series, method="batch-means")[0] == pytest.approx(np.mean(WAITS))
