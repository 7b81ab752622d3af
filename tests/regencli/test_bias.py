"""`regen bias`, and `regen choose --budget`."""

from pathlib import Path

import pytest

KEYS = {"exact", "expectation", "bias", "variance", "mean_squared_error", "bias_constant"}


def test_one_length_and_several(regen):
    one = regen.json("bias queue --state 0 --cycles 3")
    assert one["expectation"] == pytest.approx(2.235448257)
    assert one.keys() >= KEYS
    rows = regen.json("bias queue --start 14 --time 10,2.5")["rows"]
    assert [row.keys() - KEYS for row in rows] == [{"time"}] * 2
    assert rows[0]["expectation"] == pytest.approx(3.317301803833)


def test_a_missing_moment_is_null_and_the_plot_is_drawn(regen):
    result = regen.json(f"bias {regen.table('-1 1; 2 -2')} --transition-reward 1 --cycles 1 --plot bias.svg")
    assert (result["variance"], len(result["notes"])) == (None, 1)
    assert Path("bias.svg").stat().st_size > 1000


def test_states_are_ranked_by_error_or_by_bias(regen):
    line = "choose queue --budget 200 --using 2,3,14"
    by_error, by_bias = regen.json(line), regen.json(f"{line} --by bias --top 1")
    assert [row["states"] for row in by_error["ranking"] + by_bias["ranking"]] == [[2], [3], [3]]
    assert "fewer than 1 of their cycles: 14" in by_error["notes"][0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bias queue", "--cycles and --time"),
        ("bias queue --cycles 0", "--cycles must be"),
        ("bias queue --time -1", "cannot be negative"),
        ("bias queue --time 5 --warm-up 6", "leaves nothing"),
        ("bias queue:capacity=inf --cycles 2", "all listed"),
        ("choose queue --budget 2", "Raise --budget"),
        ("choose queue --budget 200 --size 2", "--size does not go with --budget"),
        ("choose queue --by bias", "--by bias is for --budget"),
        ("choose ehrenfest:size=9000 --budget 1e9", "--using"),
    ],
)
def test_refusals(regen, line, message):
    assert message in regen.refusal(line)
