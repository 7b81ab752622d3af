"""The best point of a sweep, and the points that cannot be ruled out."""

from fractions import Fraction

import numpy as np
import pytest

import regentheory as rt

Z = 1.959963984540054


def swept(values):
    """A sweep over k = 0, 1, ... whose results are given."""
    return rt.sweep(
        lambda urn: values[len(urn.states) - 2], lambda k: rt.models.ehrenfest(k + 1), {"k": range(len(values))}
    )


def estimate(value, error=1.0, reliable=True):
    return {"estimate": value, "interval": [value - Z * error, value + Z * error], "reliable": reliable}


def not_ruled_out(values, **options):
    return [point["k"] for point in swept(values).best("estimate", **options).not_ruled_out]


def test_exact_values_have_one_best_point():
    result = swept([3.0, -1.0, 7.0, -1.0])
    assert (result.best("value").at, result.best("value", largest=True).at) == ({"k": 1}, {"k": 2})
    assert result.best("value").not_ruled_out is None


def test_fractions_are_compared_exactly():
    assert swept([Fraction(1, 3), Fraction(1, 3) - Fraction(1, 10**30)]).best("value").at == {"k": 1}


def test_a_point_is_ruled_out_only_by_a_significant_gap():
    # With two comparisons, the gap must exceed 1.96·√2 = 2.77 standard errors.
    assert not_ruled_out([estimate(2.7), estimate(0.0), estimate(2.8)]) == [0]
    assert not_ruled_out([estimate(-2.8), estimate(0.0), estimate(-2.7)], largest=True) == [2]


def test_an_unreliable_estimate_is_never_ruled_out():
    assert not_ruled_out([estimate(0.0), estimate(50.0, reliable=False), estimate(50.0)]) == [1]


def test_the_true_best_is_kept_as_often_as_promised():
    # All the points tie, which is the hardest case. Always keeping just the winner would lose point 0 in 3 runs of 4.
    runs = 150
    lost = 0
    for values in np.random.default_rng(1).normal(size=(runs, 4)):
        best = swept([estimate(float(value)) for value in values]).best("estimate")
        lost += {"k": 0} not in (best.at, *best.not_ruled_out)
    assert lost <= runs * 0.05 + 3 * (runs * 0.05 * 0.95) ** 0.5


def test_refusals_and_notices():
    with pytest.raises(rt.InputError, match=r"no key 'cost'\. Choose from value"):
        swept([1.0, 2.0]).best("cost")
    with pytest.warns(rt.Notice, match="no finite value at k=0"):
        assert swept([None, 2.0]).best("value").at == {"k": 1}
    with pytest.raises(rt.InputError, match="one for each time"):
        rt.sweep(lambda queue: rt.horizon(queue, time=[1, 2]), "queue", "servers=3,4").best("mean")
