"""The ranges of a parameter in which each set is best, against rankings at single values."""

from fractions import Fraction

import pytest
import sympy

import regentheory as rt

A = sympy.Symbol("a", positive=True)
QUEUE = rt.models.queue("rho", 1, 1, 4)
LOPSIDED = rt.ctmc([[0, A, 1, 0], [2, 0, 0, 3], [0, 1, 0, A**2], [5, 0, 1, 0]])


def test_the_known_regions_of_a_queue():
    regions = rt.rank_states(QUEUE, arithmetic="symbolic").to_dict()["regions"]
    assert [region["states"] for region in regions] == [[1], [2], [3]]
    assert [region["low"] for region in regions] == pytest.approx([0, 0.3620927243, 2.7617235388], abs=1e-10)
    assert [region["high"] for region in regions] == [regions[1]["low"], regions[2]["low"], None]


@pytest.mark.parametrize("options", [{}, {"size": 2}, {"state": 0, "target": 3}], ids=str)
def test_each_region_agrees_with_the_ranking_just_inside_its_ends(options):
    reward = [3, 0, 1, 7]
    regions = rt.rank_states(LOPSIDED, reward, arithmetic="symbolic", **options).regions
    assert regions[0].low == 0
    assert regions[-1].high is None
    for region in regions:
        for value in (max(region.low * (1 + 1e-9), 1e-6), (region.high or 1e6) * (1 - 1e-9)):
            ranking = rt.rank_states(LOPSIDED.at(a=Fraction(value)), reward, arithmetic="rational", **options)
            assert ranking.best.states == region.states


def test_a_probability_stays_below_one():
    chain = rt.dtmc([[1 - A, A, 0], ["1/2", 0, "1/2"], ["1/3", "1/3", "1/3"]])
    assert rt.rank_states(chain, arithmetic="symbolic").regions[-1].high == 1


def test_formulas_have_no_best_row_if_that_depends_on_the_parameters():
    with pytest.raises(rt.InputError, match="depends on rho: 1 from 0; 2 from"):
        _ = rt.rank_states(QUEUE, arithmetic="symbolic").best
    in_two = rt.rank_states(rt.models.queue("a", "b", 1, 2), arithmetic="symbolic")
    assert "regions" not in in_two.to_dict()
    with pytest.raises(rt.InputError, match="depends on the model's parameters"):
        _ = in_two.best


def test_a_set_that_is_best_everywhere_is_the_best_row():
    result = rt.rank_states(rt.models.queue(1, 1, 1, 2), [0, A, 2 * A], arithmetic="symbolic")
    assert result.best.states == rt.rank_states(rt.models.queue(1, 1, 1, 2)).best.states == (1,)
