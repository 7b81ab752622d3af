"""A table leads with its answer, in words, and still says which key each row is."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "words", "key"),
    [
        ("exact queue", "long-run mean", "mean"),
        ("exact queue --discount-rate 1", "expected discounted reward", "value"),
        ("hit queue --target 6", "mean time to the target", "eta"),
        ("hit queue --target 6 --reward x", "mean reward until the target", "eta"),
        ("hit queue --target 6 --transition-reward 1", "mean reward until the target", "eta"),
        ("hit queue --state 3 --target 6 --avoid 0", "chance of reaching the target", "probability"),
        ("horizon queue --time 1 --target 6", "chance of a hit by this time", "hit_probability"),
        ("simulate queue --cycles 99 --seed 1", "long-run mean", "estimate"),
        ("simulate queue --cycles 99 --seed 1 --target 3", "mean time to the target", "estimate"),
        ("simulate queue --cycles 99 --seed 1 --target 3 --reward x", "mean reward until the target", "estimate"),
        ("simulate queue --cycles 99 --seed 1 --quantile 0.9", "0.9 quantile", "estimate"),
    ],
)
def test_the_first_row_is_the_answer(regen, line, words, key):
    name, value = re.split(" {2,}", regen(line).out.splitlines()[0])
    assert name == f"{words} ({key})"
    assert float(value) == pytest.approx(regen.json(line)[key], rel=1e-5)


def test_the_mean_and_its_variance_stand_apart_and_no_key_is_lost(regen):
    answer, *rest = regen("exact queue").out.split("\n\n")
    assert re.findall(r"\((\w+)\)", answer) == ["mean", "sigma2"]
    keys = set(regen.json("exact queue")) - {"arithmetic", "digits", "provenance", "mean", "sigma2"}
    assert keys <= set(re.findall(r"\w+", " ".join(rest)))


def test_bias_leads_with_the_bias(regen):
    assert regen("bias queue --cycles 3").out.split()[0] == "bias"


def test_a_sweep_leads_with_the_answer_and_says_what_it_is(regen):
    table = regen("hit queue --target 6 --sweep arrival=5,10").out
    assert table.split()[:2] == ["arrival", "eta"]
    assert "eta is the mean time to the target" in table


def test_customers_are_counted_as_customers(regen):
    Path("bank.csv").write_text("arrival,departure\n0,4\n1,5\n6,7\n9,10\n12,13\n")
    line = "trace bank.csv --reward departure-arrival"
    table = regen(line).out
    assert re.search(rf"^customers +{regen.json(line)['transitions']}$", table, re.MULTILINE)
    assert "transitions" not in table
    assert "transitions" in regen("trace bank.csv").out


def test_only_the_claim_of_no_bias_is_printed(regen):
    assert "claim" not in regen("simulate queue --cycles 99 --seed 1").out
    assert re.search("claim +unbiased", regen("simulate queue --cycles 99 --seed 1 --quantity second-moment").out)
