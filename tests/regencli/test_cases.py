"""Small files of the kinds that people keep, each with its right value and what must be said about it."""

import re
import shutil
from fractions import Fraction as F
from pathlib import Path

import pytest

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(autouse=True)
def cases(regen):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("line", "right", "notice"),
    [
        ("exact counts-with-totals.csv --kind weights --reward sun", "2/5", "totals.*'Total'"),
        ("exact two-strategies.csv --reward up --where strategy=cheap", "4/5", None),
        ("hit ratings.csv --state A --target D", "70/3", "(?s)no row of moves for 'D'.*per cent"),
        ("hit complement.csv --state well --target dead", "250/9", None),
        (
            "hit complement.csv --state well --target dead --reward values.csv --columns reward=cost",
            "65000/9",
            "utility",
        ),
        ("exact printed-by-r.txt --reward 1,0", "2/5", None),
        ("exact typed-for-matlab.txt --reward x==1", "2/5", None),
        ("exact parametric.drn --reward cost --at rho=3", "3/4", None),
        ("exact named-twice.tra --reward 1*down", "25", "both a reward and a label"),
        ("exact unit-rates.tra --reward x==0", "1/3", "--kind"),
        ("exact two-actions.drn --reward cost", "5", "average"),
        ("exact exit-rates.drn --reward down", "1/5", ""),
        ("hit no-exit-row.csv --kind weights --state 1 --target 3", "40/7", "no row of moves for '3'"),
        ("exact bare-point.csv --reward x==0.5", "3/4", None),
        ("exact bands.csv --reward 0,1-3", "3/4", None),
        ("exact bands.csv --reward \"x=='0'\"", "1/2", None),
        ("exact bands.csv --reward 0", "0", "as a constant"),
        ("exact from-one.tra --reward x==1", "3/4", "from 1"),
        ("exact brackets.csv --reward \"x=='[idle]'\"", "3/4", None),
    ],
)
def test_models(regen, line, right, notice):
    ran = regen(f"{line} --arithmetic rational --json")
    assert ran.json.get("eta", ran.json.get("mean")) == right
    assert ran.err == "" if notice is None else re.search(notice, ran.err)
    assert ran.json["reading"]["source"] == line.split()[1]


@pytest.mark.parametrize(
    ("line", "right", "notice"),
    [
        ("dated-log.csv --reward up --state up", F(27, 32), ""),
        ("durations.csv --reward up --state up", F(27, 32), ""),
        ("fleet.csv --reward up", F(8, 9), ""),
        ("fleet.csv --reward up --columns run=machine", F(8, 9), ""),
        ("censored.csv --target failed", 3, "count as far as they went"),
        ("gaps.csv --reward wet --state dry", F(1, 2), "2 row.*missing.*line 6"),
        ("two-variables.txt --columns state=q+busy --reward q --state (0,0)", F(1, 5), "'action'"),
        ("two-variables.txt --columns state=q+busy --reward busy --state (0,0)", F(1, 2), ""),
        ("no-header.txt --columns time=1,state=2 --state 0", F(13, 20), ""),
        ("bands-log.csv --reward \"x=='0'\" --state 4+", F(2, 3), "'level' was read as a heading"),
        ("versions.csv --state 1.1 --reward 1.1 --labels text", F(3, 8), ""),
        ("versions.csv --state 1.1 --reward x==1.1", F(3, 4), "'1.1' and '1.10'.*--labels text"),
        ("wide.csv --target failed", 2, ""),
    ],
)
def test_logs(regen, line, right, notice):
    ran = regen(f"trace {line} --json")
    assert ran.json["estimate"] == pytest.approx(right, rel=1e-13), ran.err
    assert re.search(notice, ran.err)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("exact two-strategies.csv --reward up", "'strategy'.*--where strategy=cheap"),
        ("exact two-strategies.csv --reward up --where strategy=chep", "holds 'cheap', 'careful'"),
        ("exact two-strategies.csv --reward up --where plan=cheap", "'plan'.*'strategy'"),
        ("exact uncalculated.xlsx --reward up", "row 3.*formula"),
        ("hit complement.csv --state well --target dead --reward values.csv", "--columns reward=cost"),
        ("hit complement.csv --state well --target dead --reward values.csv --columns reward=price", "price"),
        ("exact bands.csv --reward 1,2,3 --columns run=machine", "--columns run=machine names a column that no table"),
        ("exact queue --where a=b", "--where"),
        ("exact bands.csv --reward 1,2,3 --time-unit days", "--time-unit"),
        ("trace durations.csv --reward up --time-unit days", "plain numbers"),
        ("trace no-header.txt", "--columns time=1,state=2"),
        ("trace two-variables.txt", "--columns state="),
        ("trace fleet.csv --reward up --columns rnu=machine", "roles"),
    ],
)
def test_refusals(regen, line, message):
    assert re.search(message, regen.refusal(line))


def test_the_table_says_how_the_file_was_read(regen):
    out = regen("trace dated-log.csv --target down --time-unit minutes").out
    assert "dated-log.csv as a log, timed; 2 states: down, up; columns state=state, time=timestamp" in out
    assert "times in minutes" in out
    assert re.search(r"\(estimate\) +540\n", out)
    assert "2 states: 1, 2" in regen("exact printed-by-r.txt").out
    assert "regen: read: bands.csv as a matrix" in regen("exact bands.csv --stationary").err


def test_inspect_tells_models_from_logs_and_finds_the_classes(regen):
    model, log = regen.json("inspect ratings.csv --plot p.png"), regen.json("inspect fleet.csv")
    assert [(c["kind"], c["states"]) for c in model["classes"]] == [("absorbing", ["D"]), ("transient", ["A", "B"])]
    assert (model["layout"], model["kind"], model["moves"]) == ("a matrix", "DTMC", 7)
    assert (log["layout"], log["columns"], log["moves"]) == ("a log", ["state=state", "run=machine"], 3)
    assert Path("p.png").stat().st_size > 1000
    assert "D  . . x" in regen("inspect ratings.csv").out
    assert regen.json("inspect queue:capacity=40 --plot q.svg")["class_count"] == 1
    assert "strategy" in regen.refusal("inspect two-strategies.csv")
