"""What outside programs rely on: the keys, the exit statuses, and that each command is one Python call."""

import ast
import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest
from oracles import without_provenance

import regenmc as mc
import regentheory as rt
from regencli.app import COMMANDS, UNLISTED_OPTIONS
from regencli.options.groups import Estimation
from regencli.options.models import Source
from regencli.process.flags import flag
from regenmc.estimators.options import Options

ROOT = Path(__file__).parents[2]
EXACT = "arithmetic digits"
ESTIMATE = (
    "quantity method estimate standard_error interval confidence reliable claim state cycles transitions partial notes"
)
KEYS = {
    "exact queue": f"{EXACT} state mean sigma2 kappa3 E_tau E_tau2 E_Z2 E_Ztau E_Z3 E_Z2tau E_Z4 D D_mu penalty",
    "exact queue --only mean,sigma2": f"{EXACT} state mean sigma2",
    "exact queue --stationary": f"{EXACT} states stationary",
    "exact queue --powers 2,1": f"{EXACT} state moment value",
    "exact queue --second-reward 1": f"{EXACT} state moment value",
    "exact queue --discount-rate 1": f"{EXACT} state value",
    "exact queue --parameter arrival": f"{EXACT} parameter mean derivative",
    "modify queue --steps 2": f"{EXACT} state R2 R",
    "hit queue --target 7": f"{EXACT} state xi gamma eta variance miss_probability",
    "choose queue": f"{EXACT} ranking bound search notes",
    "choose queue --precision 0.1": "runs state precision confidence notes",
    "choose queue --steps 2": "ranking state budget notes",
    "choose queue:capacity=inf --transitions 2e4 --seed 1": "ranking bound search seed notes",
    "simulate queue --cycles 100": f"{ESTIMATE} seed",
    "simulate queue --cycles 100 --quantity hitting --target 7 --state 3": f"{ESTIMATE} seed xi gamma",
    "trace path.csv": f"{ESTIMATE} left_out",
    "check queue --cycles 100 --replications 50 --seed 1": (
        "estimator quantity claim exact simulated_mean standard_error bias bias_interval detectable_bias bias_detected "
        "simulated_variance variance_standard_error exact_variance mean_squared_error coverage "
        "coverage_standard_error corrected_coverage student_coverage warned silent_misses "
        "confidence state using cycles replications seed partial verdict notes"
    ),
    "check queue --cycles 5,10 --replications 50": (
        "estimator exact unit lengths order order_interval constant seed partial notes"
    ),
    "check queue --cycles 9 --replications 50 --estimator standard --estimator permuted --quantity sigma2": (
        "estimators state replications seed partial"
    ),
    "check ehrenfest:size=2 --cycles 2 --enumerate": (
        "estimator claim exact expectation bias left_out paths longest cycles state bias_detected verdict notes"
    ),
    "tables heidelberger": "cells monte_carlo with_E_tau4 notes papers seed quick partial",
}


def help_of(regen, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "200")
    ran = regen(f"{name} --help")
    assert (ran.status, ran.err) == (0, "")
    return ran.out


@pytest.mark.parametrize("line", KEYS)
def test_json_keys(regen, recorded, line):
    assert set(regen.json(line)) >= set(KEYS[line].split())


def test_keys_of_rows(regen):
    assert set(regen.json("choose queue")["ranking"][0]) == {"states", "variance", "excess", "E_tau", "d22", "d_mu22"}
    assert set(regen.json("choose queue --size 2")["ranking"][0]) == {"states", "variance"}


@pytest.mark.parametrize("name", ["", *(command.__name__ for command in COMMANDS)])
def test_the_example_in_each_help_runs(regen, recorded, monkeypatch, name):
    example = re.search(r"Example: regen (.*\S)", help_of(regen, monkeypatch, name))[1]
    assert example.startswith(name)
    ran = regen(example)
    assert ran.status == 0, ran.err
    assert len(ran.out.splitlines()) > 2


@pytest.mark.parametrize("name", UNLISTED_OPTIONS)
def test_the_help_leaves_out_options_that_are_always_refused(regen, recorded, monkeypatch, name):
    listed = re.findall(r"^\W+(--[a-z-]+)", help_of(regen, monkeypatch, name), re.MULTILINE)
    assert "--reward" in listed
    needed = {"modify": "--steps 2", "hit": "--target 2", "exact": "", "choose": ""}.get(name, "--time 5")
    line = f"trace {recorded}" if name == "trace" else f"{name} queue {needed}"
    for option in UNLISTED_OPTIONS[name]:
        assert flag(option) not in listed
        value = {"time_unit": "days", "holding": "mean", "importance": "failure-biasing"}.get(option, 2)
        companion = {"paths": "--target 1", "importance": "--target 1", "reward_derivative": "--parameter a"}.get(
            option, ""
        )
        message = regen.refusal(f"{line} {flag(option)} {value} {companion}")
        assert "trace" in message or flag(option) in message
        assert "No such option" not in message


def code_without_prose(path):
    """A file's code without its comments and docstrings, which a user of the command never sees."""
    tree = ast.parse(path.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)


@pytest.mark.slow
def test_every_option_that_the_libraries_or_the_manual_name_exists(regen, monkeypatch):
    helps = " ".join(help_of(regen, monkeypatch, name) for name in ["", *(command.__name__ for command in COMMANDS)])
    flags = re.compile(r"(?<![\w-])--[a-z][a-z-]*[a-z]")
    offered = set(flags.findall(helps))
    # The site's page of options is generated from the help, so only the written pages can name an option wrongly.
    lines = [line for page in (ROOT / "docs").rglob("*.md") for line in page.read_text("utf-8").splitlines()]
    of_other_programs = re.compile(r"python (-m (validation|benchmarks)|examples/)|dask |--tuning|--only paired")
    manual = {flag for line in lines if not of_other_programs.search(line) for flag in flags.findall(line)}
    sources = [
        path for package in ("regentheory", "regenmc", "paper_tables") for path in (ROOT / package).rglob("*.py")
    ]
    arguments = re.compile(r"""`([a-z_]+)=[^`\n]*`|\boption\(["']([a-z_]+)""")
    texts = [code_without_prose(path) for path in sources]
    promised = {flag(written or called) for text in texts for written, called in arguments.findall(text)}
    assert len(promised) > 20
    only_in_python = {"--ax", "--needs"}
    assert promised - only_in_python <= offered
    assert len(manual) > 50
    assert manual <= offered


def test_the_options_are_the_keywords_of_python():
    # The commands declare these themselves, because their meaning differs from one command to another.
    declared_apart = {"warm_up", "precision", "estimator"}
    assert {item.name for item in fields(Estimation)} == {item.name for item in fields(Options)} - declared_apart
    assert set(inspect.signature(rt.load).parameters) - {"source"} <= {item.name for item in fields(Source)}


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("exact M --reward x**2 --state 1 --digits 25", lambda m: rt.joint_clt(m, "x**2", state=1, digits=25)),
        ("modify M --state 0 --blocks 1,2", lambda m: rt.modify(m, state=0, blocks=[1, 2])),
        ("hit M --state 1 --target 0 --reward x", lambda m: rt.hitting(m, "x", state=1, target=0)),
        ("choose M --size 2 --state 1 --holding mean", lambda m: rt.rank_states(m, size=2, state=1, holding="mean")),
        ("choose M --using 0,2", lambda m: rt.rank_states(m, using=[0, 2])),
        ("choose M --target 2 --state 0", lambda m: rt.rank_states(m, target=2, state=0)),
        ("choose M --precision 2% --confidence .9", lambda m: rt.plan_run(m, precision=0.02, confidence=0.9)),
        ("choose M --steps 3 --budget 1e4", lambda m: rt.rank_steps(m, steps=3, budget=1e4)),
        ("simulate M --time 1e3 --seed 4 --workers 1", lambda m: mc.simulate(m, time=1000, rng=4)),
        ("simulate M --precision 0.1 --seed 4 --steps 2", lambda m: mc.simulate(m, precision=0.1, rng=4, steps=2)),
        (
            "simulate M --transitions 1_000 --seed 4 --second-reward x==1 --method permuted --state 0 --using 2",
            lambda m: mc.simulate(
                m, transitions=1000, rng=4, second_reward="x==1", method="permuted", state=0, using=[2]
            ),
        ),
        (
            "simulate M --cycles 99 --seed 4 --state 0 --target 2 --importance even.csv",
            lambda m: mc.simulate(m, cycles=99, rng=4, state=0, target=2, importance=rt.load("even.csv")),
        ),
        (
            "check M --cycles 50 --replications 40 --seed 4 --method permuted --quantity sigma2",
            lambda m: mc.check("permuted", m, cycles=50, replications=40, rng=4, quantity="sigma2"),
        ),
        (
            "check M --time 20,40 --replications 40 --seed 4",
            lambda m: mc.bias_order("standard", m, time=[20, 40], replications=40, rng=4),
        ),
        ("trace path.csv --reward x**2 --state 1", lambda m: mc.trace("path.csv", "x**2", state=1)),
    ],
)
def test_a_command_is_one_python_call(regen, lopsided, recorded, line, call):
    regen.table("0 1/2 1/2; 1/2 0 1/2; 1 0 0", "even.csv")
    by_command = regen.json(line.replace(" M ", f" {lopsided} "))
    assert without_provenance(by_command) == without_provenance(call(rt.load(lopsided)).to_dict())


def test_the_seed_that_is_shown_repeats_the_run(regen):
    first = regen.json("simulate queue --cycles 500")
    assert regen.json(f"simulate queue --cycles 500 --seed {first['seed']}") == first
    assert regen.json("simulate queue --cycles 500")["seed"] != first["seed"]
    assert regen.json(f"simulate queue --cycles 5 --seed {2**64 + 1}")["seed"] == 2**64 + 1


def test_version(regen):
    assert regen("--version") == (0, f"regen {rt.__version__}\n", "")
