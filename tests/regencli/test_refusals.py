"""Each mistake gets one message and the exit status 2."""

from pathlib import Path

import pytest

import paper_tables
import regenmc
import regentheory


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "Name a command"),
        ("exactly queue", "exactly"),
        ("exact", "MODEL"),
        ("exact queue --rewrd x", "--rewrd"),
        ("exact queue --state", "--state"),
        ("exact absent.csv", "neither a file nor a built-in"),
        ("exact queue --arithmetic exact", "rational"),
        ("exact queue --latex --json", "--latex"),
        ("exact queue --stationary --reward x", "--reward does not go with --stationary"),
        ("exact queue --powers 1,1 --parameter arrival", "--parameter does not go with --powers"),
        ("exact queue --powers 2", "pair"),
        ("exact queue --uncentred", "--powers"),
        ("exact queue --seed 0", "--plot"),
        ("exact queue --at rho", "rho=1/2"),
        ("exact queue --at rho=1", "no parameter 'rho'"),
        ("exact queue:capacity=inf --at rho=1", "no parameter 'rho'"),
        ("exact queue:capacity=inf --stationary", "listed"),
        ("hit queue", "--target"),
        ("modify queue", "--steps"),
        ("choose queue --top 0", "--top"),
        ("choose queue --precision 0.1 --size 2", "--size does not go with --precision"),
        ("choose queue --quantity mean", "--budget"),
        ("choose queue:capacity=inf --using 1,2", "--using"),
        ("simulate queue", "exactly one of"),
        ("simulate queue --cycles 9 --time 9", "exactly one of"),
        ("simulate queue --cycles 2.5", "whole number"),
        ("simulate queue --cycles 0", "at least 1"),
        ("simulate queue --time nan", "not a number"),
        ("simulate queue --cycles 9 --workers 0", "workers"),
        ("simulate queue --cycles 9 --confidence 95", "between 0 and 1"),
        ("simulate queue --cycles 9 --target 7 --importance biasing", "failure-biasing"),
        ("trace absent.csv", "no file"),
        ("check queue --cycles 1,000", "1e3"),
        ("check queue --enumerate", "--cycles"),
        ("check queue --cycles 2 --enumerate --replications 9", "--replications does not go with --enumerate"),
        ("check queue --cycles 2,3 --enumerate", "several values of --cycles"),
        ("check queue --cycles 2 --longest 9", "--enumerate"),
        ("check queue --cycles 2 --estimator standard --method permuted", "not both"),
        ("tables glynn", "glynn-iglehart"),
    ],
)
def test_mistakes(regen, line, words):
    assert words in regen.refusal(line)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("exact queue --plot p.gif", ".png"),
        ("choose queue --plot absent/p.png", "no folder"),
        ("check queue --cycles 9 --plot absent/p.png", "no folder"),
        ("tables --plot p", ".png"),
        ("tables --out file", "not a folder"),
        ("tables --out file/inside", "not a folder"),
        ("tables --out ''", "empty"),
        ("tables --format html", "markdown"),
    ],
)
def test_bad_output_is_refused_before_the_work(regen, monkeypatch, line, words):
    Path("file").touch()
    for module, name in ((regentheory, "load"), (regenmc, "check"), (paper_tables, "tables")):
        monkeypatch.setattr(module, name, None)
    assert words in regen.refusal(line)


@pytest.mark.parametrize(("error", "words"), [(MemoryError, "not enough memory"), (KeyError, "Unexpected KeyError")])
def test_no_failure_is_taken_for_a_verdict(regen, monkeypatch, error, words):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr(regentheory, "joint_clt", fail)
    ran = regen("exact queue")
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err.splitlines()[-1]


def test_text_stays_text(regen):
    model = regen.table("state [red]a[/red] b\x1b[2J; [red]a[/red] 1/2 1/2; b\x1b[2J 1 0")
    for line in (
        f"exact {model} --stationary",
        f"choose {model} --reward 0,1 --top 2",
        f"exact {model} --state c --reward 1",
    ):
        ran = regen(line)
        assert "[red]a[/red]" in ran.out + ran.err
        assert r"b\x1b[2J" in ran.out + ran.err
        assert "\x1b" not in ran.out + ran.err
    assert r"--\x1b[/x]" in regen.refusal("exact queue --\x1b[/x]")
