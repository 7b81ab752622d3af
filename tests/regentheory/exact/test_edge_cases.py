"""Time 0, lists of times, empty and overlapping sets, and rewards whose parts cancel."""

import itertools
import math
import warnings
from fractions import Fraction as F

import numpy as np
import pytest

import regentheory as rt

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")

LOPSIDED = [
    [F(1, 6), F(1, 2), F(1, 3), 0],
    [F(1, 5), 0, F(1, 5), F(3, 5)],
    [0, F(1, 7), F(2, 7), F(4, 7)],
    [1, 0, 0, 0],
]
QUEUE = rt.models.queue()
LARGE = rt.models.queue(1, 2, 1, 30_000)


def notices_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, [str(notice.message) for notice in caught]


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize(("build", "rate"), [(rt.ctmc, 5 + 2 * 4 - 3), (rt.dtmc, 5 + (2 * 4 - 3) / 5)])
def test_time_zero(build, rate, digits):
    weights = np.array([[0, 2, 3], [5, 0, 0], [1, 4, 0]])
    chain = build(weights if build is rt.ctmc else weights / 5)
    reward = rt.Reward([5, 1, 0], [[0, 4, -1], [7, 0, 0], [0, 0, 0]])
    row = rt.horizon(chain, reward, start=0, time=0, target=1, digits=digits)
    assert (row.time, row.mean, row.variance, row.hit_probability) == (0, 0, 0, 0)
    assert float(row.rate) == pytest.approx(rate, rel=1e-14)
    assert rt.horizon(chain, reward, start=1, time=0, target=1).hit_probability == 1


def test_time_zero_on_a_large_chain_is_exact_without_a_notice():
    result, notices = notices_of(lambda: rt.horizon(LARGE, start=0, time=[1, 0], target=5))
    row = result.rows[1]
    assert (row.mean, row.variance, row.rate, row.hit_probability, notices) == (0, 0, 0, 0, [])


@pytest.mark.parametrize("times", [np.linspace(0, 10), np.linspace(0, 1, 1001), range(3), (2, 0, 0.5, 2, -0.0)])
def test_ordinary_lists_of_times(times):
    decay = rt.ctmc([[0, 1], [0, 0]])
    rows = rt.horizon(decay, start=0, time=iter(times), only="rate").rows
    assert [row.rate for row in rows] == pytest.approx([-math.expm1(-time) for time in times], rel=1e-12)


def test_steps_that_are_whole_but_for_rounding():
    chain = rt.dtmc(LOPSIDED)
    rows = rt.horizon(chain, start=0, time=np.geomspace(1, 256, 9), only="mean").rows
    assert [row.time for row in rows] == [2**k for k in range(9)]
    for time in (7.9999999, 1e15 + 0.5):
        with pytest.raises(rt.InputError, match="whole number of steps"):
            rt.horizon(chain, start=0, time=time)


@pytest.mark.parametrize("warm_up", [0, 1])
def test_a_time_average_of_nothing_has_no_moments(warm_up):
    result = rt.bias(QUEUE, start=3, time=[0, warm_up, 2], warm_up=warm_up)
    alone = rt.bias(QUEUE, start=3, time=2, warm_up=warm_up)
    assert [row.bias for row in result.rows] == [None, None, alone.bias]
    assert {(row.exact, row.bias_constant) for row in result.rows} == {(alone.exact, alone.bias_constant)}
    assert "no estimate" in result.notes[0]
    assert rt.bias(QUEUE, time=0).expectation is None


def test_plots_and_latex_with_time_zero():
    for result in (rt.horizon(QUEUE, start=0, time=[0, 1, 500], target=3), rt.bias(QUEUE, time=[0, 2])):
        assert result.plot().axes[0].lines
        assert result.latex().count("begin{align*}") == len(result.rows)
    assert rt.horizon(QUEUE, start=0, time=0).plot().axes


@pytest.mark.parametrize("lengths", [lambda: range(1, 10**9), lambda: range(1, 10**30), lambda: itertools.count(1)])
@pytest.mark.parametrize(("function", "name"), [(rt.horizon, "time"), (rt.bias, "time"), (rt.bias, "cycles")])
def test_too_many_lengths_are_refused_at_once(function, name, lengths):
    with pytest.raises(rt.InputError, match=f"`{name}=` holds too many"):
        function(QUEUE, **{name: lengths()})


def test_a_repeated_number_of_cycles():
    first, second = rt.bias(QUEUE, quantity="sigma2", cycles=[1, 1]).rows
    assert (first.expectation, second.expectation, second.variance) == (0, 0, 0)


@pytest.mark.parametrize(("target", "avoid"), [([3], [2]), ([3], [2, 3]), ([1, 3], [1, 2]), ([3], [1, 2]), ([3], [0])])
def test_a_hit_before_a_set_to_avoid_against_every_path(target, avoid):
    steps = 5
    expected = 0
    for rest in itertools.product(range(4), repeat=steps):
        path = (0, *rest)
        if next((state for state in path if state in target + avoid), None) in target:
            expected += math.prod(LOPSIDED[i][j] for i, j in itertools.pairwise(path))
    chain = rt.dtmc(LOPSIDED)
    result, notices = notices_of(lambda: rt.horizon(chain, start=0, time=[steps, 500], target=target, avoid=avoid))
    ever = rt.hitting(chain, state=0, target=target, avoid=avoid).probability
    assert [row.hit_probability for row in result.rows] == pytest.approx([float(expected), ever], rel=1e-13)
    assert any("target wins" in notice for notice in notices) == bool(set(target) & set(avoid))
    assert result.rows[0].mean == rt.horizon(chain, start=0, time=steps).mean


def test_avoid_is_used_or_reported():
    with pytest.raises(rt.InputError, match="`target=`"):
        rt.horizon(QUEUE, start=1, time=1, avoid=0)
    _, notices = notices_of(lambda: rt.horizon(QUEUE, start=1, time=1, target=3, avoid=0, only="mean"))
    assert any("`avoid=` is left out" in notice for notice in notices)
    result, notices = notices_of(lambda: rt.hitting(QUEUE, state=1, target=3, avoid="x < 0"))
    assert result.eta == rt.hitting(QUEUE, state=1, target=3).eta
    assert "No state matches `avoid=`" in notices[-1]


@pytest.mark.parametrize("chain", [QUEUE, LARGE, rt.dtmc([[0, 1], [0, 1]])])
@pytest.mark.parametrize("target", ["x > 1e6", [], lambda state: False])
def test_a_target_that_matches_no_state(chain, target):
    ever, first = notices_of(lambda: rt.hitting(chain, state=0, target=target))
    by_then, second = notices_of(lambda: rt.horizon(chain, start=0, time=2, target=target, only="hit_probability"))
    assert (ever.probability, ever.miss_probability, ever.eta, by_then.hit_probability) == (0, 1, None, 0)
    assert first == second
    assert "No state matches `target=`" in first[-1]


@pytest.mark.parametrize("sets", [{"target": "dwon"}, {"target": ["down", "u"]}, {"target": "down", "avoid": "pu"}])
def test_a_misspelt_label_is_refused(sets):
    machine = rt.ctmc({"up": {"down": 1}, "down": {"up": 2}})
    with pytest.raises(rt.InputError, match="no state"):
        rt.hitting(machine, state="up", **sets)
    with pytest.raises(rt.InputError, match="no state"):
        rt.horizon(machine, start="up", time=1, **sets)


@pytest.mark.parametrize("warm_up", [0, 2, 10**15 + 2])
def test_a_rate_and_impulses_that_add_up_to_a_constant(warm_up):
    flip = rt.dtmc([[0, 1], [1, 0]])
    result = rt.bias(flip, rt.Reward([3, 3], [[0, -2], [-2, 0]]), time=warm_up + 1, start=1, warm_up=warm_up)
    assert (result.expectation, result.bias, result.variance, result.bias_constant) == (1, 0, 0, 0)


@pytest.mark.parametrize("length", [{"time": 3}, pytest.param({"cycles": 3}, marks=pytest.mark.slow)])
def test_a_rate_and_impulses_that_add_up_to_zero(length):
    result = rt.bias(rt.dtmc([[0, 1], [1, 0]]), rt.Reward([3, 3], [[0, -3], [-3, 0]]), **length)
    assert (result.exact, result.expectation, result.bias, result.variance) == (0, 0, 0, 0)
