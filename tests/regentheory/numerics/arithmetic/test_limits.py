import numpy as np
import pytest
import sympy

import regentheory as rt
from regentheory.numerics.arithmetic import symbolic
from regentheory.numerics.passages.process import Process

queue = rt.models.queue


def ring(size, rate=1):
    return rt.ctmc({i: {(i + 1) % size: rate} for i in range(size)})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: ring(1001), {"arithmetic": "rational"}, "limited to 1000 states.*Use `digits=30"),
        (lambda: queue(capacity=30_000), {"arithmetic": "rational"}, "Use `arithmetic=.float"),
        (lambda: queue(np.pi, 1, 1, 4000), {"arithmetic": "rational"}, "too long.*Use `digits=30"),
        (lambda: queue("rho", 1, 1, 100), {"arithmetic": "symbolic"}, "100 in a birth.*use `arithmetic=.rational"),
        (lambda: ring(61, sympy.Symbol("a")), {"arithmetic": "symbolic"}, "limited to 60 states"),
        (lambda: ring(2, sum(sympy.symbols("a:21"))), {"arithmetic": "symbolic"}, "20 parameters"),
        (queue, {"digits": 5001}, "at most 5000 digits"),
        (lambda: queue(capacity=30_000), {"digits": 30}, "arithmetic=.float"),
        (queue, {"digits": 30, "arithmetic": "rational"}, "either"),
        (queue, {"arithmetic": "exact"}, "float, rational, symbolic"),
    ],
)
def test_what_is_too_large_is_refused_before_any_work(model, options, message, monkeypatch):
    monkeypatch.setattr(Process, "__init__", None)
    with pytest.raises(rt.InputError, match=message):
        rt.joint_clt(model(), **options)


def test_long_steps_count_against_the_limit():
    with pytest.raises(rt.InputError, match="number of steps"):
        rt.modify(queue("rho", 1, 1, 14), state=0, steps=100, arithmetic="symbolic")
    with pytest.raises(rt.InputError, match="too long"):
        rt.modify(queue(), state=0, steps=10_000, arithmetic="rational")


def test_formulas_that_swell_are_stopped(monkeypatch):
    monkeypatch.setattr(symbolic, "MOST_TERMS", 50)
    with pytest.raises(rt.InputError, match='arithmetic="rational'):
        rt.joint_clt(queue("a", "b", 1, 14), arithmetic="symbolic")


def test_an_irrational_number_names_the_arithmetic_that_holds_it():
    with pytest.raises(rt.InputError, match="digits="):
        rt.joint_clt(rt.semi_markov([[0, 1], [1, 0]], rt.holding.lognormal(0, 1)), arithmetic="rational")
