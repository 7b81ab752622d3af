"""The covariance constants of several outputs, against the tests' own power series in fractions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracles
import pytest
import sympy

import regentheory as rt


def two_cases(seed, kind):
    """One chain with two rewards."""
    case = oracles.random_case(seed, kind)
    return case, replace(case, rates=[rate**2 for rate in case.rates], impulses={})


def covariance_by_series(first, second):
    def centred(case):
        return [rate - oracles.mean(case) for rate in case.rates], case.impulses

    product = oracles.passages(first, 0, [0], 2, centred(first), centred(second))[0].moment(1, 1)
    return product / oracles.cycle_series(first, 0, 1).moment(0, 1)


@pytest.mark.parametrize("kind", oracles.KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_three_arithmetics(seed, kind):
    cases = two_cases(seed, kind)
    expected = [[covariance_by_series(first, second) for second in cases] for first in cases]
    outputs = {"f": cases[0].reward, "g": cases[1].reward}
    chain = cases[0].chain

    exact = rt.joint_clt(chain, outputs=outputs, state=2, arithmetic="rational")
    assert exact.covariance == tuple(map(tuple, expected))
    assert exact.outputs["g"] == rt.joint_clt(chain, outputs["g"], state=2, arithmetic="rational")
    assert rt.joint_clt(chain, outputs=outputs).covariance == pytest.approx(np.array(expected, float), rel=1e-10)
    in_digits = rt.joint_clt(chain, outputs=outputs, digits=40, only="sigma2").covariance[0][1]
    assert abs(Fraction(in_digits) / expected[0][1] - 1) < Fraction(1, 10**39)


def test_formulas():
    outputs = {"length": "x", "empty": "x == 0"}
    formula = rt.joint_clt(rt.models.queue("a", 2, 1, 2), outputs=outputs, arithmetic="symbolic").covariance[0][1]
    at_three = rt.joint_clt(rt.models.queue(3, 2, 1, 2), outputs=outputs, arithmetic="rational").covariance[0][1]
    (parameter,) = formula.free_symbols
    assert formula.subs(parameter, 3) == sympy.Rational(at_three)


def test_a_covariance_that_vanishes_by_symmetry_is_exactly_0():
    result = rt.joint_clt(rt.models.ehrenfest(6), outputs={"odd": "x", "even": "(x - 3)**2"}, only="sigma2")
    assert result.covariance[0][1] == 0


def test_a_stiff_chain_keeps_its_digits():
    tiny = Fraction(1, 10**15)
    chain = rt.ctmc({(0, 1): 1, (1, 0): 2, (1, 2): tiny, (2, 3): 3, (3, 2): 1, (3, 0): tiny})
    outputs = {"a": "x == 0", "b": "1e12 + x"}
    exact = rt.joint_clt(chain, outputs=outputs, only="sigma2", arithmetic="rational").covariance
    assert rt.joint_clt(chain, outputs=outputs, only="sigma2").covariance == pytest.approx(np.array(exact, float), 1e-9)


@pytest.mark.filterwarnings("ignore::regentheory.Notice")
def test_several_closed_classes():
    chain = rt.dtmc([[0, 0.25, 0, 0.75], [0, 0.5, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    outputs = {"a": "x", "b": "-x"}
    assert rt.joint_clt(chain, outputs=outputs, state=0).covariance is None
    in_one_class = rt.joint_clt(chain, outputs=outputs, state=1)
    assert in_one_class.covariance[0][1] == pytest.approx(-in_one_class.outputs["a"].sigma2)


def test_the_means_alone():
    assert rt.joint_clt(rt.models.ehrenfest(4), outputs={"a": "x"}, only="mean").covariance is None


def test_a_fault_names_its_output():
    with pytest.raises(rt.InputError, match="For the output 'second'"):
        rt.joint_clt(rt.models.ehrenfest(4), outputs={"first": "x", "second": "z"})
