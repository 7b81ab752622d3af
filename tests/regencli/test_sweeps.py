"""Sweeps, against closed forms and against the single command at each point."""

import csv
import io
import math
from fractions import Fraction
from pathlib import Path

import pytest
from oracles import without_provenance

import regentheory as rt
from regentheory.sweeps.points import points_of

MM1 = "queue:service=1,servers=1,capacity=2"
PROGRAM = """ctmc
const int N; const double rho;
module line n : [0..N] init 0; [] n<N -> rho : (n'=n+1); [] n>0 -> 1 : (n'=n-1); endmodule
"""
OWN = """
import numpy as np, regentheory as rt
from regentheory.errors import notify
def flip(p, q=1):
    notify("Always.")
    if p > 0.15:
        notify(f"{float(p)} is large.")
    return rt.dtmc([[1 - p, p], [q, 1 - q]])
def hot(gamma):
    return rt.ctmc([[-np.exp(gamma), np.exp(gamma)], [1, -1]])
def brittle(k):
    if k == 3:
        raise KeyboardInterrupt
    return rt.models.ehrenfest(4 // k)
"""


def mean(rho, capacity=2):
    return sum(n * rho**n for n in range(capacity + 1)) / sum(rho**n for n in range(capacity + 1))


@pytest.fixture(autouse=True)
def _files(regen):
    Path("line.sm").write_text(PROGRAM)
    Path("own.py").write_text(OWN)
    regen.table("from to rate; 0 1 rho; 1 2 rho; 1 0 1; 2 1 1")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=0.1:0.3:0.1", "1/10 1/5 3/10"),
        ("a=1:0:-1/3", "1 2/3 1/3 0"),
        ("a=1:2.9:1", "1 2"),
        (" a = 5, 1:2, 1e3, inf", "5 1 2 1000 inf"),
        ({"a": [0.1, 2.0, math.inf]}, "1/10 2 inf"),
    ],
)
def test_values_are_exact(text, values):
    assert [str(point["a"]) for point in points_of(text)] == values.split()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("arrival", "Write name="),
        ("arrival=1,,2", "Write name="),
        ("arrival=1..5", "Write name="),
        ("arrival=1,service=2", "separately for each parameter"),
        ("arrival=1,000", "thousand"),
        ("arrival=1:5:0", "does not lead"),
        ("arrival=5:1:1", "does not lead"),
        ("arrival=1:2:10", "longer than the range"),
        ("arrival=1:x:1", "three numbers"),
        ("arrival=0:1:1e-30", "10,000 points"),
        ("arrival=1:101 --sweep service=1:100", "10,000 points"),
        ("arrival=1 --sweep arrival=2", "twice"),
        ("arrival=1,2 --at arrival=3", "Leave it out of --at"),
        ("arival=1,2", "no parameter 'arival'. It has arrival"),
        ("arrival=1 --latex --csv", "--latex"),
        ("arrival=1 --csv --json", "only one"),
        ("arrival=1 --plot none/a.png", "no folder"),
    ],
)
def test_refusals(regen, options, words):
    assert words in regen.refusal(f"exact queue --sweep {options}")


@pytest.mark.parametrize("option", ["--csv", "--keys eta", "--plot a.png"])
def test_a_sweeps_options_need_one(regen, option):
    assert "goes with --sweep" in regen.refusal(f"hit queue --target 3 {option}")


@pytest.mark.parametrize(
    "model",
    [
        f"{MM1} --sweep arrival",
        f"{MM1},arrival=7 --sweep arrival",
        f"{MM1},arrival=rho --sweep rho",
        "queue:arrival=2*rho,service=2,servers=1,capacity=K --at K=2 --sweep rho",
        "m.csv --sweep rho",
        "line.sm --at N=2 --reward n --sweep rho",
    ],
)
def test_every_kind_of_parameter(regen, model):
    rows = regen.json(f"exact {model}=0.1,1/3,2 --only mean --arithmetic rational")["rows"]
    assert [row[model.split()[-1]] for row in rows] == [0.1, "1/3", 2]
    assert [Fraction(row["mean"]) for row in rows] == [mean(Fraction(rho)) for rho in ("0.1", "1/3", "2")]


def test_a_grid_over_a_programs_constants(regen):
    rows = regen.json("exact line.sm --reward n --sweep N=1:3 --sweep rho=0.5,3")["rows"]
    assert [(row["N"], row["rho"]) for row in rows] == [(n, rho) for rho in (0.5, 3) for n in (1, 2, 3)]
    assert [row["mean"] for row in rows] == pytest.approx([mean(row["rho"], row["N"]) for row in rows])


def test_a_users_function_gets_fractions_and_its_notices_come_once(regen):
    ran = regen("exact own.py:flip --sweep p=0.1,0.7,0.9 --arithmetic rational --json")
    assert [row["mean"] for row in ran.json["rows"]] == ["1/11", "7/17", "9/19"]
    assert ran.err == "regen: notice: Always.\nregen: notice: At p=0.7: 0.7 is large. Likewise at p=0.9.\n"
    assert ran.json["rows"][2]["notices"] == ["Always.", "0.9 is large."]


def test_a_function_that_needs_floats_and_whose_argument_is_named_as_a_key(regen):
    (row,) = regen.json("hit own.py:hot --state 0 --target 1 --sweep gamma=0.5")["rows"]
    assert (row["gamma"], row["result_gamma"], row["eta"]) == pytest.approx((0.5, 1, math.exp(-0.5)))


@pytest.mark.parametrize(
    "line",
    [
        "exact {} --stationary",
        "modify {} --steps 2",
        "hit {} --target 2",
        "choose {}",
        "inspect {}",
        "simulate {} --cycles 200 --seed 3",
        "check {} --cycles 20 --replications 50 --seed 3",
        "bias {} --time 2,5",
        "horizon {} --time 1,3",
    ],
)
@pytest.mark.slow
def test_each_row_is_the_single_command(regen, line):
    expected = []
    for arrival in (1, 3):
        single = regen.json(line.format(f"{MM1} --at arrival={arrival}"))
        shared = {key: value for key, value in single.items() if key != "rows"}
        expected += [{"arrival": arrival} | shared | row for row in single.get("rows", [{}])]
    swept = line.format(f"{MM1} --sweep arrival=1,3")
    assert [{key: row[key] for key in expected[0]} for row in regen.json(swept)["rows"]] == expected
    assert regen(swept).out.split()[0] == "arrival"


def test_a_drawn_seed_is_shared_and_repeats_the_sweep(regen):
    line = "simulate queue:arrival=4*rho,capacity=inf --sweep rho=1,2 --cycles 100"
    first = regen.json(line)
    assert regen.json(f"{line} --seed {first['rows'][1]['seed']}") == first


def test_a_failed_point_loses_no_other(regen):
    line = "exact own.py:brittle --sweep k=1,0,2 --only mean"
    ran = regen(f"{line} --json")
    assert (ran.status, [row["mean"] for row in ran.json["rows"]]) == (0, [2, None, 1])
    assert "line 14: ZeroDivisionError" in ran.json["rows"][1]["error"]
    assert "1 of 3 points failed, first at k=0" in ran.err
    assert "ZeroDivisionError" in regen(line).out.splitlines()[3]
    lines = list(csv.DictReader(io.StringIO(regen(f"{line} --csv").out)))
    assert [(line["mean"], bool(line["error"])) for line in lines] == [("2.0", False), ("", True), ("1.0", False)]
    assert regen("exact queue --sweep arrival=0,-1").status == 2


def test_one_failed_check_fails_the_sweep(regen):
    Path("one.py").write_text("def one(path):\n    return 1\n")
    line = "check ehrenfest --estimator one.py:one --quantity mean --claim unbiased --cycles 2 --replications 50"
    assert regen.json(f"{line} --sweep size=8,2 --seed 1", status=1)["rows"][0]["verdict"] == "fail"


def test_ctrl_c_keeps_the_finished_rows(regen):
    ran = regen("exact own.py:brittle --sweep k=1:4 --json")
    assert (ran.status, ran.json["partial"], [row["mean"] for row in ran.json["rows"]]) == (130, True, [2, 1])
    with pytest.raises(rt.Interrupted) as stop:
        rt.sweep(rt.joint_clt, "own.py:brittle", "k=1:4")
    assert [row.result.mean for row in stop.value.result.rows] == [2, 1]


@pytest.mark.parametrize(
    "model", [MM1, rt.models.queue("arrival", 1, 1, 2), lambda arrival: rt.models.queue(arrival, 1, 1, 2)]
)
def test_python_gives_the_same(regen, model):
    shares = []
    swept = rt.sweep(rt.joint_clt, model, {"arrival": [0.5, 2]}, progress=shares.append)
    assert without_provenance(swept.to_dict()) == without_provenance(regen.json(f"exact {MM1} --sweep arrival=0.5,2"))
    assert shares == [0.5, 1]


def test_csv_escapes_text_and_not_numbers():
    swept = rt.sweep(lambda urn: {"label": "=1+1", "value": Fraction(-1, 3)}, "ehrenfest", "size=2")
    assert swept.csv() == "size,label,value\n2,'=1+1,-1/3\n"


def test_a_warning_that_all_points_share_is_shown():
    assert "reliable  no" in str(rt.sweep(lambda urn: {"estimate": 1, "reliable": False}, "ehrenfest", "size=2,3"))


def test_a_table_shows_the_digits_that_a_standard_error_resolves():
    swept = rt.sweep(lambda urn: {"estimate": 12345678.912, "standard_error": 0.51234}, "ehrenfest", "size=2")
    assert "12345678.91\n" in str(swept)


def test_the_plot_has_a_curve_for_each_length_and_a_gap_for_a_failure(regen):
    swept = rt.sweep(lambda model: rt.horizon(model, time=[1, 100]), MM1, "arrival=2,0,1")
    (axes,) = swept.only("rate").plot().axes
    x, y = next(line for line in axes.lines if line.get_label() == "time=100").get_data()
    assert (list(x), list(y)) == ([0, 1, 2], pytest.approx([math.nan, mean(1), mean(2)], nan_ok=True))
    assert regen("modify queue --steps 2 --sweep arrival=1,2 --plot a.svg").status == 0
    assert "<svg" in Path("a.svg").read_text()


def test_the_best_point(regen):
    line = "exact queue --sweep servers=3:6 --only mean"
    assert regen.json(f"{line} --minimise mean")["best"]["servers"] == 6
    assert regen.json(f"{line} --maximise mean")["best"] == regen.json(line)["rows"][0]
    simulated = regen.json("simulate queue --sweep servers=3,7,8 --cycles 500 --seed 1 --maximise estimate")
    assert (simulated["best"]["servers"], simulated["not_ruled_out"]) == (3, [])


def test_a_misspelt_objective_does_not_lose_the_sweep(regen):
    ran = regen("exact queue --sweep servers=3,4 --only mean --minimise meen --json")
    assert (ran.status, len(ran.json["rows"])) == (2, 2)
    assert "no key 'meen'" in ran.err


def test_a_sweep_of_rankings_says_which_state_is_best(regen):
    ran = regen("choose queue:service=1,servers=1,capacity=4 --sweep arrival=0.2,1,2,3")
    best = [line.split(maxsplit=1)[1] for line in ran.out.splitlines() if line.startswith("best ")]
    assert best == ["1 at arrival=0.2", "2 from arrival=1 to arrival=2", "3 at arrival=3"]
