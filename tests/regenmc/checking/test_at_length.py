"""`check` against the exact expectation at a run's own length, and verdicts that limits alone get wrong."""

from functools import partial

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from benchmarks.checker import MEAN, QUEUE, SIGMA2, URN, batch_means, first_ten, jackknife, mean_of_ratios, ratio
from regenmc.checking.exact_values import AtLength
from regenmc.checking.truth import Truth
from regenmc.checking.verdict import Sample, judge

COIN = rt.dtmc([["1/2", "1/2"], ["1/2", "1/2"]])
SHORT = {"state": 0, "cycles": 2, "replications": 400, "rng": 1, **MEAN}


@pytest.mark.parametrize(
    ("quantity", "cycles", "expectation"),
    [("mean", 3, 2.235448257), ("low-bias-mean", 3, 2.330172535), ("sigma2", 20, 1.703376839)],
)
@pytest.mark.slow
def test_built_in_estimators_pass_in_short_runs(quantity, cycles, expectation):
    result = mc.check("standard", *QUEUE, quantity=quantity, state=0, cycles=cycles, replications=5000, rng=1)
    assert (result.verdict, result.bias_detected) == ("pass", True)
    assert result.exact_expectation == pytest.approx(expectation, rel=1e-9)
    assert result.bias == pytest.approx(result.simulated_mean - result.exact)


def test_a_built_in_estimator_fails_if_its_mean_is_not_the_exact_one(monkeypatch):
    monkeypatch.setattr(Truth, "at_length", lambda *_: AtLength(0.5, 0.067))
    assert mc.check("standard", COIN, **SHORT).verdict == "fail"


@pytest.mark.parametrize(
    ("estimator", "claim", "verdict"),
    [
        (ratio, "consistent", "pass"),
        (ratio, "standard", "pass"),
        (ratio, "unbiased", "fail"),
        (jackknife, "consistent", "pass"),
        (jackknife, "standard", "fail"),
        (mean_of_ratios, "consistent", "fail"),
        (partial(ratio, factor=1.3), "consistent", "fail"),
    ],
)
def test_your_own_estimator_at_two_cycles(estimator, claim, verdict):
    result = mc.check(estimator, COIN, **SHORT | {"claim": claim})
    assert (result.verdict, result.exact_expectation) == (verdict, pytest.approx(2 * np.log(2) - 1))


@pytest.mark.parametrize(("start", "expectation"), [(None, 0.45), (1, 0.55)])
def test_the_time_average_from_a_start(start, expectation):
    result = mc.check("standard", COIN, state=0, start=start, time=10, rng=1)
    assert (result.verdict, result.bias_detected) == ("pass", True)
    assert result.exact_expectation == pytest.approx(expectation)


@pytest.mark.parametrize(
    "options",
    [
        {"time": 10, "finish_cycle": True},
        {"time": 10, "quantity": "low-bias-mean"},
        {"cycles": 3, "quantity": "sigma2", "method": "semi-regenerative"},
        {"cycles": 3, "steps": 2},
        {"cycles": 3, "value": 0.4},
    ],
)
def test_no_other_estimator_is_given_the_standard_expectation(options):
    assert mc.check(options.get("method", "standard"), COIN, state=0, rng=1, **options).exact_expectation is None


def test_a_method_cannot_claim_to_be_the_standard_one():
    with pytest.raises(rt.InputError, match="your own function"):
        mc.check("standard", COIN, cycles=3, claim="standard")


def test_batch_means_do_not_fail_for_a_slow_bias():
    result = mc.check(batch_means, *URN, time=200, replications=40, rng=1, **SIGMA2)
    assert (result.verdict, result.bias_detected) == ("inconclusive", True)
    assert "it shrinks" in result.notes[-1]


@pytest.mark.parametrize("size", [5, 20, 1000])
@pytest.mark.parametrize(
    ("bias", "fails"),
    [
        (lambda n: n ** (-1 / 3), False),
        (lambda n: n ** (-1 / 4), False),
        (lambda n: n ** (-1 / 3) + 3 / n, False),
        (lambda n: 1, True),
        (lambda n: 1 + 5 / n, True),
    ],
)
def test_a_bias_fails_only_if_it_levels_off(bias, fails, size):
    """`size` is the bias in standard errors of the first runs."""
    rng = np.random.default_rng(1)

    def sample(longer, oftener):
        values = size * bias(longer) + 10 * rng.standard_normal(100 * oftener) / longer**0.5
        return Sample(values, np.empty(0, bool), 0, 100 * longer, 0, None, 0.95, lambda: 0.0)

    count = sum(judge(sample(1, 1), "consistent", sample).word == "fail" for _ in range(40))
    assert count >= 36 if fails else count == 0


@pytest.mark.parametrize("cycles", [3, 200])
def test_an_estimator_of_the_first_ten_cycles_is_not_consistent(cycles):
    result = mc.check(first_ten, COIN, state=1, value=0.5, claim="consistent", cycles=cycles, replications=20, rng=1)
    assert result.verdict != "pass"


def test_a_right_mean_with_a_spread_that_stays():
    def first_length(path):
        return path.cycle_lengths[:10].mean()

    arguments = {"quantity": "moment", "power": 1, "state": 0, "cycles": 3, "replications": 100, "rng": 1}
    assert mc.check(first_length, COIN, 1, **arguments).verdict == "pass"
    result = mc.check(first_length, COIN, 1, claim="consistent", **arguments)
    assert (result.verdict, result.bias_detected) == ("fail", False)


@pytest.mark.parametrize("offset", [0, 1000])
@pytest.mark.parametrize("longest", [17, 22, 28])
def test_a_bias_that_the_paths_left_out_could_hide_is_no_pass(longest, offset):
    def length(path, bias):
        return offset + path.cycle_lengths.mean() + bias

    arguments = {"value": offset + 2, "state": 0, "cycles": 1, "longest": longest}
    hidden = 2.0**-longest * (longest + offset) * 2
    assert mc.expectation(partial(length, bias=hidden), COIN, **arguments).verdict == "inconclusive"
    assert mc.expectation(partial(length, bias=0), COIN, **arguments | {"longest": 30}).verdict == "pass"


@pytest.mark.parametrize(("cycles", "words"), [([1, 2, 4, 8], "one line"), ([2, 4], "two points")])
def test_lengths_too_short_for_one_power_get_a_note(cycles, words):
    fit = mc.bias_order("standard", *QUEUE, state=0, cycles=cycles, replications=50_000, rng=1)
    assert words in " ".join(fit.notes)


def test_tins_ratio_in_runs_too_short_for_its_order():
    fit = mc.bias_order("standard", *QUEUE, quantity="low-bias-mean", state=0, cycles=[1, 2], rng=1)
    assert fit.order_interval[1] < 2
    assert "order is 2" in fit.notes[-1]


@pytest.mark.parametrize("order", [1, 0.8])
def test_one_power_that_fits_gets_a_note_only_if_it_is_not_whole(order):
    fit = mc.bias_order(lambda path: 3 / path.cycles**order, COIN, value=0, cycles=[2, 4, 8], replications=20, rng=1)
    assert (fit.order, len(fit.notes)) == (pytest.approx(order), order != 1)


def test_an_estimate_that_no_run_has_is_given_no_expectation():
    result = mc.check("standard", COIN, quantity="sigma2", cycles=1, replications=20, rng=1)
    assert (result.simulated_mean, result.exact_expectation, result.verdict) == (None, None, "inconclusive")
