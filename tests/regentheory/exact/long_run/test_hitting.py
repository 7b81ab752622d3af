from fractions import Fraction as F

import numpy as np
import oracles
import pytest
import sympy
from oracles import KINDS, close, random_case
from scipy import sparse

import regentheory as rt


def conveyor(size, advance):
    """Each state is left for the next with probability `advance`, and the last absorbs."""
    stay = np.append(np.full(size - 1, 1 - advance), 1)
    return rt.dtmc(sparse.diags_array([stay, np.full(size - 1, advance)], offsets=[0, 1]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_value_is_that_of_the_generating_function(kind, seed):
    case, state, target = random_case(seed, kind, 6), seed % 4, [4, 5][: 1 + seed % 2]
    exact, rounded = (
        rt.hitting(case.chain, case.reward, state=state, target=target, arithmetic=name)
        for name in ("rational", "float")
    )
    for name, value in oracles.hitting(case, state, target).items():
        assert getattr(exact, name) == value
        assert close(getattr(rounded, name), value)
    assert exact.miss_probability == rounded.miss_probability == 0


@pytest.mark.parametrize(
    ("chain", "reward", "eta"),
    [
        (rt.ctmc([[-3, 2, 1], [1, -5, 4], [0, 0, 0]]), None, F(7, 13)),
        (rt.dtmc([["1/2", "1/4", "1/4"], ["1/2", 0, "1/2"], [0, 0, 1]]), [-3, 1, 0], F(-22, 3)),
    ],
)
def test_absorbing_chains_solved_by_hand(chain, reward, eta):
    assert rt.hitting(chain, reward, state=0, target=2, arithmetic="rational").eta == eta
    assert close(rt.hitting(chain, reward, state=0, target=2).eta, eta)


def test_nearly_decomposable_chain_solved_by_hand():
    e, h = F(1, 10**20), F(1, 2)
    chain = rt.dtmc([[h, h, 0, 0], [h, h - e, e, 0], [0, 2 * e, h - 2 * e, h], [0, 0, h, h]])
    assert rt.hitting(chain, state=0, target="2,3", arithmetic="rational").eta == 2 * 10**20 + 2
    assert rt.hitting(chain, state=0, target="2,3", digits=25).eta == 2 * 10**20 + 2


@pytest.mark.parametrize("state", [0, 5, 10])
@pytest.mark.parametrize("capacity", [11, 120])
def test_times_near_1e30_and_past_floats_agree_with_fractions(state, capacity):
    chain = rt.models.queue(1, 1000, 1, capacity)
    exact, rounded = (rt.hitting(chain, state=state, target=capacity, arithmetic=a) for a in ("rational", "float"))
    assert exact.eta > 10**29
    assert all(close(getattr(rounded, name), getattr(exact, name)) for name in ("xi", "gamma", "eta", "variance"))


def test_a_tiny_variance_beside_a_large_mean_is_the_negative_binomial_one():
    result = rt.hitting(conveyor(500, 1 - 2.0**-30), state=0, target=499)
    stay, advance = F(repr(2.0**-30)), F(repr(1 - 2.0**-30))
    assert close(result.variance, 499 * stay * (stay + advance) / advance**2, 1e-8)


def test_a_sure_path_has_no_variance():
    result = rt.hitting(conveyor(4, 1.0), [0.1, 0.2, 0.7, 5], state=0, target=3)
    assert (result.gamma, result.variance) == (1, 0)
    assert close(result.eta, 1)


def test_the_gambler_misses_with_the_probability_of_ruin():
    walk = rt.dtmc({0: {0: 1}, 4: {4: 1}} | {k: {k - 1: "2/3", k + 1: "1/3"} for k in (1, 2, 3)})
    with pytest.warns(rt.Notice, match="never reached with probability 4/5.*put the traps in the target"):
        result = rt.hitting(walk, state=2, target=4, arithmetic="rational")
    assert (result.xi, result.gamma, result.eta, result.variance) == (None, F(1, 9), None, None)
    assert close(rt.hitting(walk, state=2, target=4).miss_probability, F(4, 5))
    trapped = rt.hitting(walk, state=0, target=4)
    assert (trapped.xi, trapped.gamma, trapped.eta, trapped.miss_probability) == (1, 0, None, 1)


def test_an_absorbing_start_in_continuous_time_never_returns():
    result = rt.hitting(rt.ctmc([[0, 0], [1, -1]]), state=0, target=1)
    assert (result.xi, result.miss_probability) == (None, 1)


def test_a_start_inside_the_target_earns_nothing():
    result = rt.hitting(rt.models.queue(), target="x <= 2")
    assert (result.state, result.xi, result.gamma, result.eta, result.variance) == (0, 0, 1, 0, 0)


def test_the_first_state_is_the_start_with_a_notice():
    with pytest.warns(rt.Notice, match="first state, 3"):
        result = rt.hitting(rt.ctmc([[0, 2, 0], [0, 0, 4], [1, 0, 0]], states=[3, 1, 2]), target=np.int64(2))
    assert (result.state, result.eta, result.variance) == (3, 0.75, 0.3125)


def test_a_formula_is_the_textbook_time_to_failure_of_two_units():
    a, b = sympy.symbols("a b")
    eta = rt.hitting(rt.models.repairman(2, 0, 1, "a", "b"), target=2, arithmetic="symbolic").eta
    assert sympy.cancel(eta - (3 * a + b) / (2 * a**2)) == 0
