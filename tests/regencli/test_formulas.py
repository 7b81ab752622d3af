"""`--estimator FORMULA` in each command that takes it."""

from pathlib import Path

import pytest

import regenmc as mc
import regentheory as rt


def test_bias_in_fractions(regen):
    Path("chain.txt").write_text("1/2 1/2 0\n1/4 1/4 1/2\n2/3 0 1/3\n")
    line = "bias chain.txt --reward 0,1,5 --state 0 --arithmetic rational"
    result = regen.json(f"{line} --estimator tin --quantity mean")
    assert (result["limit"], result["bias_terms"], result["unbiased"]) == ("19/13", ["0", "-453888/371293"], False)
    result = regen.json(f"{line} --estimator 'mean(Y)*mean(U)' --second-reward 0,1,5 --value 361/36 --cycles 2")
    assert (result["bias"], result["basis"]) == ("91/8", "exact")


def test_bias_with_no_model(regen):
    assert regen.json("bias --estimator 'sum((Y-mean(Y))**2)/(m-1)'")["unbiased"] is True
    assert r"\mathrm{E}[Z \tau]" in regen("bias --estimator ratio --latex").out
    assert "--reward needs a model" in regen.refusal("bias --estimator tin --reward x")
    assert "MODEL" in regen.refusal("bias --cycles 3")


def test_simulate_trace_and_check(regen):
    run = mc.simulate(rt.models.queue(), estimator="beale", cycles=500, rng=1)
    assert regen.json("simulate queue --estimator beale --cycles 500 --seed 1")["estimate"] == run.estimate
    assert "beale" in regen("simulate queue --estimator beale --cycles 500 --seed 1").out

    Path("path.csv").write_text("state\n0\n1\n0\n2\n1\n0\n")
    assert regen.json("trace path.csv --state 0 --estimator 'sum(Y)/(sum(tau)+1)'")["estimate"] == pytest.approx(4 / 6)

    exact = regen.json("bias queue --state 3 --estimator jackknife --cycles 4")["expectation"]
    assert regen.json("check queue --state 3 --estimator jackknife --cycles 4 --seed 1")["exact_expectation"] == exact
    assert "has no limit" in regen.refusal("simulate queue --estimator 'sum(Y)' --cycles 10")
