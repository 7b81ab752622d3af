"""The results beyond each command's plain use, against values worked by hand."""

import csv
import io
from pathlib import Path

import pytest
import sympy

TWO_STATES = "queue:arrival=a,service=b,servers=1,capacity=1"
ESTIMATORS = """
def fair(path):
    return (path.cycle_rewards**2).mean()
def inflated(path):
    return 1.2 * fair(path)
def length(path):
    return path.cycle_lengths.mean()
def broken(path):
    return 1 / 0
constant = 3
"""


@pytest.fixture
def own(regen):
    Path("own.py").write_text(ESTIMATORS)


def test_stationary_law(regen, lopsided):
    assert regen.json(f"exact {lopsided} --stationary --arithmetic rational")["stationary"] == ["2/5", "4/15", "1/3"]
    assert regen(f"exact {lopsided} --stationary").out.split()[-4:] == ["1", "0.26666667", "2", "0.33333333"]


def test_a_share_below_the_floats_is_still_printed(regen):
    assert "e-362" in regen("exact ehrenfest:size=1200 --stationary").out.splitlines()[2]  # 2^-1200


def test_cycle_moments(regen, lopsided):
    # From state 0, (Y, τ) is (1, 2) with probability 1/6, (3, 3) with 1/2 and (2, 2) with 1/3; r = 14/15.
    line = f"exact {lopsided} --arithmetic rational"
    assert regen.json(f"{line} --state 0 --powers 2,1 --uncentred")["value"] == "33/2"
    assert regen.json(f"{line} --state 0 --powers 1,1")["value"] == "1/10"
    assert regen.json(f"{line} --state 0 --second-reward 1")["value"] == "37/6"
    mean_length = regen.json(f"{line} --powers 0,1")
    assert (mean_length["state"], mean_length["value"]) == (0, "5/2")


def test_discounted_reward(regen):
    flip = regen.table("0 1; 1 0")
    assert regen.json(f"exact {flip} --state 0 --discount-factor 1/2 --arithmetic rational")["value"] == "2/3"


def test_formulas_and_their_values(regen):
    a, b = sympy.symbols("a b")
    formulas = regen.json(f"exact {TWO_STATES} --arithmetic symbolic")
    assert sympy.simplify(sympy.sympify(formulas["sigma2"]) - 2 * a * b / (a + b) ** 3) == 0
    for point in ("--at a=1,b=2", "--at a=1 --at b=2"):
        assert regen.json(f"exact {TWO_STATES} {point} --parameter a --arithmetic rational")["derivative"] == "2/9"
    assert "--at" in regen.refusal(f"exact {TWO_STATES}")


def test_latex(regen, lopsided):
    assert r"r &= \frac{14}{15}" in regen(f"exact {lopsided} --arithmetic rational --latex").out
    for line in ("hit queue --target 7", "modify queue --steps 2", "choose queue --top 2", "exact queue --stationary"):
        assert regen(f"{line} --latex").out.startswith(r"\begin{align*}")


def test_vector_states_are_lists(regen):
    line = "exact parallel-queues:stations=2,capacity=3 --reward sum(x) --state (0,3) --only mean"
    assert regen.json(line)["state"] == [0, 3]


def test_top_shortens_or_lengthens_the_ranking(regen):
    whole = regen.json("choose queue:capacity=29")["ranking"]
    assert len(whole) == 30
    assert regen.json("choose queue:capacity=29 --top 3")["ranking"] == whole[:3]
    rows = regen("choose queue:capacity=29 --top 25").out.split("\n\n")[0].splitlines()[2:]
    assert [int(row.split()[0]) for row in rows] == [row["states"][0] for row in whole[:25]]
    assert len(regen.json("choose queue --steps 4 --top 2")["ranking"]) == 2


def test_only_the_verdict_fail_exits_with_1(regen, own, lopsided):
    line = f"check {lopsided} --state 0 --cycles 3 --seed 1"
    assert regen.json(f"{line} --quantity second-moment --estimator own.py:fair")["verdict"] == "pass"
    failed = regen.json(f"{line} --quantity second-moment --estimator own.py:inflated", status=1)
    assert (failed["verdict"], failed["bias_detected"], failed["exact"]) == ("fail", True, pytest.approx(6))
    assert regen.json(f"{line} --estimator own.py:length --value 5/2")["verdict"] == "pass"
    assert regen.json(f"{line} --estimator own.py:length --value -1", status=1)["exact"] == -1
    assert regen.json(f"{line} --quantity sigma2 --method semi-regenerative")["verdict"] == "inconclusive"
    assert regen.json(f"{line} --quantity sigma2 --claim unbiased", status=1)["verdict"] == "fail"


def test_enumeration(regen, own, lopsided):
    line = f"check {lopsided} --state 0 --cycles 2 --enumerate --quantity second-moment --estimator own.py"
    assert regen.json(f"{line}:fair")["expectation"] == pytest.approx(6)
    assert regen.json(f"{line}:inflated --longest 6", status=1)["expectation"] == pytest.approx(7.2)


def test_comparison(regen, own, lopsided):
    line = f"check {lopsided} --cycles 3 --quantity second-moment --replications 50"
    rows = regen.json(f"{line} --estimator standard --estimator own.py:inflated")["estimators"]
    assert [(row["estimator"], row["variance_ratio"]) for row in rows] == [
        ("standard", 1),
        ("inflated", pytest.approx(1.44)),
    ]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("own.py:broken", "seed 7"),
        ("own.py:constant", "not a function"),
        ("own.py:absent", "fair"),
        ("own", ".py:name"),
    ],
)
def test_a_faulty_estimator_is_bad_input(regen, own, name, words):
    assert words in regen.refusal(f"check queue --cycles 3 --seed 7 --value 1 --estimator {name}")


def test_tables_in_a_format_and_in_a_folder(regen):
    ran = regen("tables heidelberger --format csv --out new/folder")
    assert ran.status == 0
    assert len(list(csv.DictReader(io.StringIO(ran.out)))) == 60
    assert Path("new/folder/heidelberger.csv").read_text("utf-8").splitlines() == ran.out.splitlines()


def test_cells_that_differ_are_no_failure(regen):
    tables = regen.json("tables heidelberger --quick --seed 3")
    assert (tables["quick"], tables["seed"]) == (True, 3)
    assert sum(cell["verdict"] == "differs" for cell in tables["cells"]) == 3
    assert set(tables["cells"][0]) == {"paper", "table", "row", "column", "printed", "computed", "verdict"}


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("exact queue --cycles 50 --replications 50 --plot p.png", b"\x89PNG"),
        ("choose queue --plot p.svg", b"<?xml"),
        ("check queue --cycles 50 --replications 50 --seed 1 --plot p.pdf", b"%PDF"),
        ("check queue --cycles 5,10 --replications 50 --plot p.svg", b"<?xml"),
        ("tables heidelberger --plot p.svg", b"<?xml"),
    ],
)
def test_plots(regen, line, start):
    assert regen.json(line)
    assert Path(line.split()[-1]).read_bytes().startswith(start)


def test_a_plot_that_fails_does_not_cost_the_result(regen):
    ran = regen("exact queue --reward 1 --plot p.png --json")
    assert (ran.status, ran.json["mean"]) == (2, 1)
    assert "regen: error: sigma2 is 0" in ran.err
    assert not list(Path().iterdir())
