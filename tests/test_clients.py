"""The examples for SimPy and Ciw run, are short, and agree with queueing theory."""

import math
import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, lines=40):
    assert len((EXAMPLES / name).read_text(encoding="utf-8").splitlines()) < lines
    return runpy.run_path(str(EXAMPLES / name))


def agrees(result, value):
    return abs(result.estimate - value) < 4 * result.standard_error < 0.5 * value


def test_the_simpy_queue_has_the_pollaczek_khinchine_wait():
    names = run("simpy_queue.py")
    wait = names["waits"].result()
    assert agrees(wait, 0.7 * (13 / 12) / (2 * 0.3))
    assert agrees(names["busy"].result(), 0.7)
    low, high = wait.interval()
    assert wait.reliable
    assert high - low < 0.1 * wait.estimate


def erlang_a_abandonment(agents, arrival=2.5, service=4, patience=5):
    """The share of the callers who hang up, from the birth-death law of the number present."""
    present = np.arange(1, 200)
    abandoning = np.maximum(present - agents, 0) / patience
    weights = np.cumprod(arrival / (np.minimum(present, agents) / service + abandoning))
    return weights @ abandoning / (1 + weights.sum()) / arrival


def test_the_simpy_call_centre_has_erlang_as_abandonment():
    names = run("simpy_call_centre.py", lines=60)
    ten, eleven, gain = names["ten"], names["eleven"], names["gain"]
    assert agrees(ten, erlang_a_abandonment(10))
    assert agrees(eleven, erlang_a_abandonment(11))
    assert agrees(gain, erlang_a_abandonment(10) - erlang_a_abandonment(11))
    assert gain.reliable
    assert gain.standard_error < math.hypot(ten.standard_error, eleven.standard_error) / 3


def test_the_ciw_network_has_jacksons_product_form():
    names = run("ciw_network.py")  # an M/M/1 and an M/M/2 queue, each half loaded
    assert agrees(names["patients"], 1 + 4 / 3)
    assert agrees(names["wait"], 1 / 3 / 0.6)
    assert agrees(names["late"], math.exp(-1.2) / 3)
