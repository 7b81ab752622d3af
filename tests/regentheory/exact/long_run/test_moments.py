import math
from fractions import Fraction as F

import oracles
import pytest
from oracles import KINDS, close, random_case

import regentheory as rt


@pytest.mark.parametrize("kind", KINDS)
def test_moments_to_order_six_are_the_generating_functions(kind):
    case = random_case(5, kind, 4)
    chain, centred = case.chain, oracles.cycle_series(case, 2, 6)
    raw = oracles.passages(case, 2, [2], 3, (case.rates, case.impulses))[2]
    for series, powers in [(centred, p) for p in [(0, 0), (1, 0), (6, 0), (3, 3), (0, 5)]] + [(raw, (2, 1))]:
        options = {"state": 2, "powers": powers, "centred": series is centred}
        assert rt.cycle_moment(chain, case.reward, **options, arithmetic="rational") == series.moment(*powers)
        assert close(rt.cycle_moment(chain, case.reward, **options), series.moment(*powers))


@pytest.mark.parametrize("kind", KINDS)
def test_the_mixed_moment_of_two_rewards_is_the_generating_functions(kind):
    case = random_case(6, kind)
    second = [3, 0, -1, 2, 5], {(0, 0): 2, (1, 2): -7}
    expected = oracles.passages(case, 1, [1], 2, (case.rates, case.impulses), second)[1].moment(1, 1)
    assert rt.mixed_moment(case.chain, case.reward, rt.Reward(*second), state=1, arithmetic="rational") == expected
    assert close(rt.mixed_moment(case.chain, case.reward, rt.Reward(*second), state=1), expected)


def test_a_high_moment_of_two_exponential_stages_is_a_factorial_past_floats():
    chain = rt.ctmc([[0, 1], [1, 0]])
    assert close(rt.cycle_moment(chain, state=0, powers=(0, 30)), math.factorial(31))
    assert close(
        rt.cycle_moment(rt.ctmc([[0, 1e-20], [1e-20, 0]]), state=0, powers=(0, 20)), math.factorial(21) * 10**400, 1e-9
    )


def test_a_centred_moment_at_a_very_rare_state_is_that_of_the_limit_theorem():
    chain = rt.models.queue(1, 1000, 1, 14)
    exact = rt.joint_clt(chain, state=14, arithmetic="rational")
    assert close(rt.cycle_moment(chain, state=14, powers=(3, 0)), exact.E_Z3)
    assert close(rt.cycle_moment(chain, state=14, powers=(1, 1)), exact.E_Ztau)


def test_a_stationary_law_keeps_every_entry_however_small():
    law = rt.stationary(rt.models.queue(1, 1000, 1, 120))
    total = sum(F(1, 1000**k) for k in range(121))
    assert all(close(law[k], F(1, 1000**k) / total, 1e-9) for k in range(121))


@pytest.mark.parametrize("powers", [(1,), (-1, 2), (201, 0), (40, 40)])
def test_bad_powers_are_refused(powers):
    with pytest.raises(rt.InputError, match="power"):
        rt.cycle_moment(rt.models.queue(), state=0, powers=powers)
