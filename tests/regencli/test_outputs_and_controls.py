"""The options --output and --control."""

from pathlib import Path

import pytest
from oracles import without_provenance

import regenmc as mc
import regentheory as rt

QUEUE = "queue:arrival=1,service=2,servers=1,capacity=4"
OUTPUTS = "--output length=x --output 'empty = x==0'"


def test_simulate_is_the_python_call(regen):
    queue = rt.models.queue(1, 2, 1, 4)
    result = mc.simulate(queue, outputs={"length": "x", "empty": "x==0"}, controls={"x>=4": "1/31"}, cycles=900, rng=1)
    shown = regen.json(f"simulate {QUEUE} {OUTPUTS} --control 'x>=4=1/31' --cycles 900 --seed 1")
    assert without_provenance(shown) == without_provenance(result.to_dict())


def test_exact(regen):
    shown = regen.json(f"exact {QUEUE} {OUTPUTS} --arithmetic rational")
    assert shown["outputs"]["empty"]["mean"] == "16/31"
    assert shown["covariance"][0] == [shown["outputs"]["length"]["sigma2"], "-30144/29791"]
    assert "pmatrix" in regen(f"exact {QUEUE} {OUTPUTS} --latex").out


def test_trace(regen, recorded):
    shown = regen.json(f"trace {recorded} {OUTPUTS}")
    assert shown["outputs"]["empty"]["estimate"] == pytest.approx(0.4)
    assert regen.json(f"trace {recorded} --control 'x==0=0.4'")["estimate"] == pytest.approx(0.8)


def test_an_output_and_a_control_may_be_files(regen):
    Path("cost.csv").write_text("state,cost\n0,0\n1,1\n2,4\n3,9\n4,16\n")
    from_file = regen.json(f"simulate {QUEUE} --output a=cost.csv --cycles 500 --seed 1")
    written = regen.json(f"simulate {QUEUE} --output a=x**2 --cycles 500 --seed 1")
    assert from_file["outputs"] == written["outputs"]
    assert regen.json(f"simulate {QUEUE} --control cost.csv=58/31 --cycles 500 --seed 1")["variance_reduction"] > 0.8


def test_check(regen):
    shown = regen.json(f"check {QUEUE} --reward x**2 --control x=26/31 --cycles 1000 --replications 100 --seed 1")
    assert shown["exact_variance_reduction"] == pytest.approx(0.955, abs=1e-3)


def test_a_sweep_has_a_column_for_each_output(regen):
    ran = regen(f"exact queue:service=2,servers=1,capacity=4 {OUTPUTS} --only mean,sigma2 --sweep arrival=1,2")
    assert "outputs[empty][mean]" in ran.out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate queue --cycles 9 --output x", "needs a name and then a reward"),
        ("simulate queue --cycles 9 --output x==0", "needs a name and then a reward"),
        ("simulate queue --cycles 9 --output 'x>=2'", "needs a name and then a reward"),
        ("simulate queue --cycles 9 --output a=x --output a=1", "two outputs called 'a'"),
        ("simulate queue --cycles 9 --output a=x --reward x", "Give --reward or --output, not both"),
        ("simulate queue --cycles 9 --control x", "needs a reward and then its known mean"),
        ("simulate queue --cycles 9 --control x==0", "needs a reward and then its known mean"),
        ("simulate queue --cycles 9 --control 'x<=2'", "needs a reward and then its known mean"),
        ("simulate queue --cycles 9 --control x=1 --quantity sigma2", "--control is for the quantity mean"),
        ("exact queue --output a=x --stationary", "--stationary does not go with --output"),
        ("exact queue --output a=x --parameter arrival", "--parameter does not go with --output"),
        ("trace a.csv --output a=x --versus b.csv", "does not go with --output"),
    ],
)
def test_refusals(regen, line, words):
    assert words in regen.refusal(line)
