"""A second call shares nothing with the first."""

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regentheory.exact.long_run import Equilibrium

MATRIX = [[0, 1, 0], [0, 0.3, 0.7], [0, 0.6, 0.4]]


def test_notices_come_again():
    chain = rt.dtmc(MATRIX)
    for _ in range(2):
        with pytest.warns(rt.Notice, match="transient"):
            mc.simulate(chain, cycles=50, rng=1)


def test_a_reward_that_was_changed_in_place_is_read_again():
    chain, values = rt.dtmc(MATRIX), [0.0, 1.0, 2.0]
    array, table = np.array(values), dict(enumerate(values))
    for reward, held in [(values, values), (array, array), (table, table), (lambda x: values[x], values)]:
        held[1], held[2] = 1, 2
        first = mc.simulate(chain, reward, state=1, cycles=50, rng=1).estimate
        held[1], held[2] = 2, 4
        assert mc.simulate(chain, reward, state=1, cycles=50, rng=1).estimate == pytest.approx(2 * first)


@pytest.mark.parametrize("options", [{}, {"method": "permuted"}, {"using": [1, 2]}, {"quantile": 0.5}, {"state": 1}])
def test_each_call_solves_the_equilibrium_once(options, monkeypatch):
    solved, solve = [], Equilibrium.__init__
    monkeypatch.setattr(Equilibrium, "__init__", lambda *arguments: solved.append(solve(*arguments)))
    for calls in (1, 2):
        mc.simulate(rt.models.queue(capacity=6), cycles=50, rng=1, **options)
        assert len(solved) == calls
