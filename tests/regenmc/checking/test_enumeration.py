"""`expectation` against sums in fractions."""

import re
from fractions import Fraction as F

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt

COIN = rt.dtmc([["1/2", "1/2"], ["1/2", "1/2"]])
MATRIX = [[F(1, 5), F(1, 2), F(3, 10)], [F(7, 10), 0, F(3, 10)], [F(4, 5), F(1, 10), F(1, 10)]]
REWARD = [1, -2, 5]
SQUARE = {"quantity": "second-moment", "state": 0}


def square(path):
    return np.mean(path.cycle_rewards**2)


def listed(cycles, steps, path=(0,), chance=F(1)):
    """Each path with its probability."""
    if path[1:].count(0) == cycles:
        yield path[:-1], chance
    elif len(path) <= steps:
        for state, probability in enumerate(MATRIX[path[-1]]):
            if probability:
                yield from listed(cycles, steps, (*path, state), chance * probability)


@pytest.mark.parametrize(
    ("method", "cycles", "mean", "verdict"),
    [
        ("semi-regenerative", 2, 15 / 2, "fail"),
        ("all-permutations", 2, 6, "pass"),
    ],
)
def test_the_two_state_case(method, cycles, mean, verdict):
    result = mc.expectation(method, COIN, 1, cycles=cycles, claim="unbiased", **SQUARE)
    assert (result.exact, result.expectation) == pytest.approx((6, mean), rel=1e-12)
    assert (result.verdict, result.left_out < 1e-19) == (verdict, True)


def test_a_claim_of_consistency_is_not_judged():
    result = mc.expectation("semi-regenerative", COIN, 1, cycles=2, **SQUARE)
    assert (result.verdict, result.bias_detected) == ("inconclusive", True)


@pytest.mark.parametrize("estimator", ["standard", lambda path: path.rewards.sum() / path.times.sum()])
def test_a_lopsided_chain_against_fractions(estimator):
    paths = list(listed(2, 7))
    result = mc.expectation(estimator, rt.dtmc(MATRIX), REWARD, quantity="mean", state=0, cycles=2, longest=7)
    total = sum(chance * F(sum(REWARD[x] for x in path), len(path)) for path, chance in paths)
    assert result.expectation == pytest.approx(float(total), rel=1e-13)
    assert result.left_out == pytest.approx(float(1 - sum(chance for _, chance in paths)), rel=1e-13)
    assert (result.paths, result.longest) == (len(paths), 7)


@pytest.mark.parametrize("method", ["standard", "permuted"])
def test_unbiased_methods_pass(method):
    assert mc.expectation(method, rt.dtmc(MATRIX), REWARD, cycles=2, longest=16, **SQUARE).verdict == "pass"


def test_a_missing_term_for_mean_holding_times():
    arguments = {"cycles": 2, "holding": "mean", **SQUARE}
    verdicts = [mc.expectation(one, rt.models.queue(1, 3, 1, 2), **arguments).verdict for one in ("standard", square)]
    assert verdicts == ["pass", "fail"]


def test_a_sticky_state_among_the_paths_left_out_is_no_bias():
    chain = rt.dtmc([[0.5, 0.499999, 0.000001], [1, 0, 0], [0.0001, 0, 0.9999]])
    result = mc.expectation(square, chain, 1, cycles=1, longest=20, **SQUARE)
    assert result.expectation < result.exact / 10
    assert result.verdict == "inconclusive"


def test_a_failure_names_the_path():
    with pytest.raises(rt.InputError, match="on the path 0, 1, 1"):
        mc.expectation(lambda path: 1 / (3 - len(path.states)), COIN, cycles=1, value=1, state=0)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (rt.models.queue(), {}, "holding=.mean"),
        (rt.dtmc(np.full((30, 30), 1 / 30)), {"longest": 9}, "too many paths"),
        (COIN, {"longest": 1}, "No path"),
        (rt.models.queue(1, 2, 1, np.inf), {}, "all listed"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(rt.InputError, match=message):
        mc.expectation("standard", model, cycles=2, **arguments)


def jackknife(path):
    y, tau = path.cycle_rewards, path.cycle_lengths
    return len(y) * y.sum() / tau.sum() - (len(y) - 1) * np.mean((y.sum() - y) / (tau.sum() - tau))


@pytest.mark.parametrize(("estimator", "cycles", "longest"), [(jackknife, 6, 10), ("standard", 10, None)])
def test_no_figure_is_given_when_much_of_the_probability_is_left_out(estimator, cycles, longest):
    arguments = {"quantity": "mean", "state": 0, "cycles": cycles, "longest": longest}
    result = mc.expectation(estimator, rt.dtmc(MATRIX), REWARD, **arguments)
    assert result.left_out > 0.5
    assert (result.expectation, result.bias, result.verdict) == (None, None, "inconclusive")
    assert (result.to_dict()["expectation"], result.to_dict()["bias"]) == (None, None)
    assert re.search(r"^expectation +–$", str(result), re.MULTILINE)
    assert "No expectation is given" in result.notes[0]


def test_the_table_shows_no_digits_that_the_paths_left_out_could_overturn():
    result = mc.expectation("standard", COIN, 1, cycles=1, longest=12, **SQUARE)
    assert result.expectation == pytest.approx(6 - 198 / 4096)
    assert re.search(r"^expectation +6$", str(result), re.MULTILINE)


def test_an_estimator_that_draws_random_numbers_gets_no_verdict():
    result = mc.expectation(lambda path: square(path) + path.rng.normal(), COIN, 1, cycles=1, **SQUARE)
    assert (result.verdict, result.bias_detected) == ("inconclusive", False)
    assert "sampling error" in result.notes[0]
