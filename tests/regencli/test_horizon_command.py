"""`regen horizon`, `hit --avoid`, and `exact` on several closed classes."""

from pathlib import Path

import pytest


def test_one_time(regen):
    result = regen.json(f"horizon {regen.table('1/2 1/2; 1/2 1/2')} --start 0 --time 10 --target 1")
    values = [result[key] for key in ("mean", "variance", "rate", "hit_probability")]
    assert values == pytest.approx([4.5, 2.25, 0.5, 1023 / 1024])


def test_several_times_to_many_digits_with_a_plot(regen):
    line = f"horizon {regen.table('-1 1; 0 0')} --start 0 --time 0.1,1e3 --only rate --digits 25"
    rows = regen.json(f"{line} --plot rate.svg")["rows"]
    assert [(row["time"], "mean" in row) for row in rows] == [(0.1, False), (1000, False)]
    assert rows[0]["rate"] == "0.09516258196404042683575094"  # 1 − exp(−1/10)
    assert "mean rate at T" in Path("rate.svg").read_text()
    assert regen(line).out.splitlines()[2].split() == ["0.1", rows[0]["rate"]]


@pytest.mark.parametrize("options", ["--time -1", "--time 1,000", "--time soon", ""])
def test_bad_times(regen, options):
    assert "--time" in regen.refusal(f"horizon queue --start 0 {options}")


def test_a_set_to_avoid(regen):
    assert (
        regen.json("hit ehrenfest:size=4 --state 1 --target 4 --avoid 0 --arithmetic rational")["probability"] == "3/8"
    )


def test_the_mean_over_closed_classes(regen):
    result = regen.json(f"exact {regen.table('0 1/4 0 3/4; 0 0 1 0; 0 1 0 0; 0 0 0 1')} --state 0")
    assert (result["mean"], result["sigma2"]) == (pytest.approx(21 / 8), None)


def test_time_zero_and_a_set_to_avoid(regen):
    line = f"horizon {regen.table('0 1/4 3/4; 0 1 0; 0 1 0')} --start 0 --time 0,1,2 --target 1 --avoid 1,2"
    assert [row["hit_probability"] for row in regen.json(line)["rows"]] == [0, 0.25, 0.25]
