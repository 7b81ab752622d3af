"""States to avoid, and chains with several closed classes."""

from fractions import Fraction as F

import numpy as np
import pytest
import sympy
from scipy import sparse

import regentheory as rt

TWO_CLASSES = rt.dtmc([[0, 0.25, 0, 0.75], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
ARITHMETICS = [{}, {"digits": 30}, {"arithmetic": "rational"}, {"arithmetic": "symbolic"}]


@pytest.mark.parametrize("arithmetic", ARITHMETICS)
def test_a_hit_before_a_set_to_avoid_or_a_trap(arithmetic):
    """From 0: p0 = (2 p1 + 1)/4 and p1 = (p0 + 3)/9. State 3 leads to the target, but is avoided; 4 is a trap."""
    chain = rt.ctmc([[0, 2, 1, 1, 0], [1, 0, 3, 0, 5], [1, 0, 0, 0, 0], [0, 0, 7, 0, 0], [0] * 5])
    result = rt.hitting(chain, target=2, avoid=3, state=0, **arithmetic)
    assert [float(result.probability), float(result.miss_probability)] == pytest.approx([15 / 34, 19 / 34], rel=1e-14)
    assert result.eta is None
    assert float(rt.hitting(chain, target=2, state=0, **arithmetic).probability) == pytest.approx(12 / 17, rel=1e-14)


def test_the_gamblers_ruin():
    queue = rt.models.queue("a", 1, 1, 4)
    chance = rt.hitting(queue, target=3, avoid=0, state=1, arithmetic="symbolic").probability
    (a,) = chance.free_symbols
    assert sympy.simplify(chance - a**2 / (a**2 + a + 1)) == 0
    rare = rt.hitting(rt.models.queue(1, 10, 1, 50), target=50, avoid=0, state=1)
    assert rare.probability == pytest.approx(9e-50, rel=1e-10, abs=0)


def test_what_the_graph_alone_decides():
    queue = rt.models.queue(1, 1, 1, 4)
    assert rt.hitting(queue, target=4, avoid=2, state=1).probability == 0
    behind = rt.hitting(queue, target=2, avoid=4, state=0)
    assert (behind.probability, behind.eta) == (1, pytest.approx(3))
    with pytest.warns(rt.Notice, match="misses at once"):
        assert rt.hitting(queue, target=4, avoid=0, state=0).probability == 0
    with pytest.warns(rt.Notice) as notices:
        result = rt.hitting(queue, target="x >= 3", avoid=[0, 3], state=1)
    assert "share 1 state" in str(notices[0].message)
    assert result.probability == pytest.approx(1 / 3)


@pytest.mark.parametrize("arithmetic", ARITHMETICS)
def test_the_mean_from_a_given_state(arithmetic):
    mixed, inside = (rt.joint_clt(TWO_CLASSES, state=state, **arithmetic) for state in (0, 1))
    assert (float(mixed.mean), mixed.sigma2, mixed.D) == (pytest.approx(21 / 8), None, None)
    assert (float(inside.mean), inside.sigma2, inside.E_tau) == (1.5, 0, 2)


def test_classes_with_holding_times_and_impulses():
    """{a, b} earns (1/2 + 4/3 + 1)/(1/2 + 1/3) = 17/5, and is reached with probability 1/4."""
    chain = rt.ctmc({"s": {"t": 1}, "t": {"s": 9, "b": 1, "end": 3}, "a": {"b": 2}, "b": {"a": 3}, "u": {"a": 1}})
    reward = rt.Reward({"s": 100, "a": 1, "b": 4, "end": -2}, transition={("a", "b"): 1, ("t", "end"): 50})
    assert rt.joint_clt(chain, reward, state="s", arithmetic="rational").mean == F(17, 20) - F(3, 2)
    through = rt.joint_clt(chain, reward, state="u", arithmetic="rational")
    assert (through.state, through.mean, through.E_tau) == ("u", F(17, 5), None)
    assert through.sigma2 == rt.joint_clt(chain, reward, state="a", arithmetic="rational").sigma2


def test_thousands_of_classes_and_one_whose_first_state_is_rare():
    queue, ends = rt.models.queue(10, 1, 1, 999).matrix(), 3_000
    rates = sparse.block_diag([sparse.csr_array((1 + ends,) * 2), queue]).tolil()
    rates[0, 1 : ends + 2], rates[0, 0] = 1, -ends - 1
    expected = np.append(np.arange(1, ends + 1), ends + 1000 - 1 / 9).mean()
    assert rt.joint_clt(rt.ctmc(rates), state=0).mean == pytest.approx(expected, rel=1e-10)
