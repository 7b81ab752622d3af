"""An option that is given twice is used twice, or refused."""

import pytest


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("exact queue --reward x --reward 2*x", "--reward"),
        ("exact queue --state=1 --state 2", "--state"),
        ("hit queue --target 3 --target=4", "--target"),
        ("simulate queue --cycles 10 --seed 1 --cycles 20", "--cycles"),
        ("horizon queue --time 1 --time 2", "--time"),
        ("tables --format csv --format latex", "--format"),
    ],
)
def test_two_values_for_one_option_are_refused(regen, line, flag):
    assert f"{flag} is given twice" in regen.refusal(line)


def test_the_same_value_twice_loses_nothing(regen):
    assert regen.json("exact queue --state 2 --state=2 --only mean --json")["state"] == 2


def test_a_value_that_looks_like_an_option_is_not_counted(regen):
    model = regen.table("from to rate; --state b 1; b --state 3")
    assert regen.json(f"exact {model} --state --state --reward 1,0")["mean"] == pytest.approx(3 / 4)


def test_options_that_may_be_repeated_use_every_value(regen):
    model = "queue:arrival=a,service=s,servers=1,capacity=1"
    assert regen.json(f"exact {model} --at a=1 --at s=3")["mean"] == pytest.approx(1 / 4)


@pytest.mark.parametrize("options", ["--columns state=a --columns state=b", "--columns state=a,state=b"])
def test_a_role_cannot_be_given_to_two_columns(regen, options):
    log = regen.table("a b; 0 1; 1 0; 0 1; 1 1; 0 0")
    assert "state" in regen.refusal(f"trace {log} {options}")
