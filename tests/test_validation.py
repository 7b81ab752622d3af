"""The validation scripts pass, and each kind of finding can miss."""

import numpy as np
import pytest

from validation.__main__ import FAMILIES
from validation.bench import Bench, main


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@pytest.mark.slow
def test_a_family_holds_at_the_quick_size(family, capsys):
    status = main([family.validate], ["--quick"])
    printed = capsys.readouterr().out
    assert status == 0, printed
    assert printed.count("\nok ") >= 10


def test_each_kind_of_finding_tells_right_from_wrong():
    x, y = np.random.default_rng(1).normal(size=(2, 4000))
    bench = Bench()
    for name, wrong in (("right", 0), ("wrong", 1)):
        bench.mean(name, x + 0.15 * wrong, 0)
        bench.biased(name, x + 0.15 * (1 - wrong), 0)
        bench.variance(name, x, 1 + 0.2 * wrong)
        bench.covariance(name, x, x + y, 1 + 0.2 * wrong)
        bench.less_variable(name, x + y * wrong, than=x + y / 2)
        bench.coverage(name, x[:, None] + np.array([-1, 1]) * (1.96 - 0.3 * wrong), 0)
        bench.within(name, 1.04 + 0.02 * wrong, 1, 0.05)
        bench.mean(name, np.append(x, np.nan if wrong else 0), 0)
    assert bench.misses == ["wrong"] * 8


def test_a_miss_sets_the_exit_status(capsys):
    assert main([lambda bench: bench.within("a wrong estimate", 2, 1, 0.05)], []) == 1
    assert "Missed: a wrong estimate" in capsys.readouterr().out
