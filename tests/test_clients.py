"""The examples for SimPy and Ciw run, are short, and agree with queueing theory."""

import math
import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    assert len((EXAMPLES / name).read_text(encoding="utf-8").splitlines()) < 40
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


def test_the_ciw_network_has_jacksons_product_form():
    names = run("ciw_network.py")  # an M/M/1 and an M/M/2 queue, each half loaded
    assert agrees(names["patients"], 1 + 4 / 3)
    assert agrees(names["wait"], 1 / 3 / 0.6)
    assert agrees(names["late"], math.exp(-1.2) / 3)
