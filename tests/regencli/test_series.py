"""Quantiles, batch means and differences from the command."""

import numpy as np
import pytest


def write(name, mean, seed):
    values = np.random.default_rng(seed).normal(mean, 1, 2_000) + 30 * 0.8 ** np.arange(2_000)
    np.savetxt(name, values, header="reward", comments="")
    return values


def test_two_bare_series(regen):
    first, second = write("a.csv", 5, 1), write("b.csv", 3, 2)
    found = regen.json("trace a.csv --versus b.csv")
    kept = first[found["first"]["warm_up"] :], second[found["second"]["warm_up"] :]
    assert found["estimate"] == pytest.approx(kept[0].mean() - kept[1].mean())
    assert (found["method"], found["reliable"]) == ("batch-means", True)
    assert abs(regen.json("trace a.csv --versus b.csv --quantile 90%")["estimate"] - 2) < 0.25
    assert not regen.json("trace a.csv --versus a.csv")["reliable"]
    assert "--plot" in regen.refusal("trace a.csv --versus b.csv --plot p.png")
    assert "no cycles" in regen.refusal("trace a.csv --method standard")
    assert "no state" in regen.refusal("trace a.csv --reward 'x > 1'")


def test_a_quantile_is_checked_and_drawn(regen, tmp_path):
    model = "queue:arrival=1,service=2,servers=1,capacity=4 --quantile 0.85 --seed 1"
    found = regen.json(f"check {model} --cycles 500 --replications 30")
    assert (found["quantity"], found["exact"], found["verdict"]) == ("quantile", 2, "pass")
    for method in ("standard", "batch-means"):
        assert regen.json(f"simulate {model} --method {method} --time 5000 --plot {method}.svg")["interval"] == [2, 2]
        assert "0.85 quantile" in (tmp_path / f"{method}.svg").read_text()
