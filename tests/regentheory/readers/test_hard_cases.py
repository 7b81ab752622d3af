"""Matrices that are easily misread, from file to result. `;` ends a row."""

from fractions import Fraction as F

import pytest

import regentheory as rt
from regentheory.readers import load

EXACT = {"arithmetic": "rational"}


@pytest.fixture
def read(write):
    return lambda text, **options: load(write(text.replace("; ", "\n")), **options)


def law(chain):
    return list(rt.stationary(chain, **EXACT))


def test_rounded_rows_are_rescaled_with_a_notice(read):
    with pytest.warns(rt.Notice, match="rescaled.*row 0 sums to 0.99999"):
        chain = read(".33333 .33333 .33333; .5 0 .5; .25 .25 .5")
    assert law(chain) == [F(1, 3), F(2, 9), F(4, 9)]


def test_short_rows_are_refused_with_the_other_readings(read):
    text = "0 1/2 0; 1/2 0 1/4; 0 1/4 0"
    with pytest.raises(rt.InputError, match=r"row 0 sums to 0.5, row 1 sums to 0.75.*kind=.ctmc.*kind=.weights"):
        read(text)
    assert law(read(text, kind="ctmc")) == [F(1, 3)] * 3
    assert law(read(text, kind="weights")) == [F(1, 3), F(1, 2), F(1, 6)]


def test_columns_that_sum_to_one(read):
    with pytest.raises(rt.InputError, match=r"columns sum to 1.*transpose="):
        read(".9 .4; .1 .6")
    assert law(read(".9 .4; .1 .6", transpose=True)) == [F(4, 5), F(1, 5)]


def test_a_link_far_below_rounding_is_kept(read):
    chain = read("1/2 1/2 0 0; 1/2 0.49999999999999999999 1e-20 0; 0 2e-20 1/2-2e-20 1/2; 0 0 1/2 1/2")
    assert law(chain) == [F(1, 3), F(1, 3), F(1, 6), F(1, 6)]
    assert rt.hitting(chain, state=0, target="2,3", **EXACT).eta == 2 * 10**20 + 2


def test_tiny_moves_keep_a_chain_irreducible(read):
    assert rt.joint_clt(read("1−1e-9 1e-9; 2e-9 1−2e-9"), "x == 0", **EXACT).sigma2 == F(3999999994, 27)


def test_closed_classes_are_named(read):
    with pytest.raises(rt.InputError, match=r"\{1, 2\}.*\{3\}|\{3\}.*\{1, 2\}"):
        rt.stationary(read("0 1/4 0 3/4; 0 0 1 0; 0 1 0 0; 0 0 0 1"))


def test_a_periodic_chain(read):
    chain = read("0 1 0; 1/4 0 3/4; 0 1 0")
    assert [rt.joint_clt(chain, reward, **EXACT).sigma2 for reward in ("x == 0", "x == 1")] == [F(3, 32), 0]


def test_a_generator_with_an_absorbing_state(read):
    assert rt.hitting(read("-3 2 1; 1 -5 4; 0 0 0"), state=0, target=2, **EXACT).eta == F(7, 13)


def test_a_negative_reward_until_absorption(read):
    assert rt.hitting(read("1/2 1/4 1/4; 1/2 0 1/2; 0 0 1"), "-3,1,0", state=0, target=2, **EXACT).eta == F(-22, 3)


def test_one_state(read):
    result = rt.joint_clt(read("1"), "7")
    assert (result.mean, result.sigma2) == (7, 0)
