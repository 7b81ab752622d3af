"""Floats that are longer than Python's keep their digits."""

from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import regentheory as rt
from regentheory.chains.numbers import given_array, given_number

LONG = "0.1234567890123456789012345678901234567891"


@pytest.mark.parametrize("container", [list, mpmath.matrix, np.array])
def test_a_matrix_and_a_reward_of_mpf(container):
    with mpmath.workdps(50):
        rate = mpmath.mpf(LONG)
        chain = rt.ctmc(container([[-rate, rate], [mpmath.mpf("0.1"), mpmath.mpf("-0.1")]]))
        result = rt.joint_clt(chain, container([mpmath.mpf(0), rate]), arithmetic="rational")
    assert result.mean == F(LONG) ** 2 / (F(LONG) + F(1, 10))


@pytest.mark.parametrize("made", [10, 15, 30, 200])
@pytest.mark.parametrize("read", [5, 15, 100])
def test_a_tenth_at_any_precision(made, read):
    with mpmath.workdps(made):
        tenth = mpmath.mpf("-0.1")
    with mpmath.workdps(read):
        assert given_number(tenth, "It") == F(-1, 10)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(-(10**40), 10**40), st.integers(-400, 400))
def test_a_decimal_within_the_precision_comes_back(digits, exponent):
    text = f"{digits}e{exponent}"
    with mpmath.workdps(42):
        assert given_number(mpmath.mpf(text), "It") == given_number(sympy.Float(text, 42), "It") == F(text)


def test_computed_values_keep_their_digits():
    with mpmath.workdps(60):
        third, small = mpmath.mpf(1) / 3, mpmath.mpf(2) ** -300
    assert abs(given_number(third, "It") - F(1, 3)) < F(1, 10**60)
    assert given_number(small, "It") == F(1, 2**300)


@pytest.mark.parametrize("value", [mpmath.inf, mpmath.nan, mpmath.mpc(1, 1), mpmath.mpf("1e999999999")])
def test_what_is_no_finite_real_is_refused(value):
    with pytest.raises(rt.InputError, match="finite"):
        given_number(value, "It")


@pytest.mark.skipif(np.finfo(np.longdouble).precision < 18, reason="longdouble is a plain float here")
def test_longdouble():
    values = np.array([np.longdouble(LONG[:20]), np.longdouble(0.1)])
    assert given_array(values, str).tolist() == [F(LONG[:20]), F(1, 10)]
