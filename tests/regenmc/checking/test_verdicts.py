"""The checker's false alarms, and the faults that it must catch."""

import json
from functools import partial

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from benchmarks.checker import PAPERS, QUEUE, SHORT_QUEUE, SQUARE, URN, ratio, square, square_with_next_step, study
from regenmc.checking import statistics
from regenmc.checking.verdict import Sample, judge

QUANTITIES = ["mean", "sigma2", "second-moment"]


def false_alarms(draw, exact, size, trials):
    def sample(longer, oftener):
        return Sample(draw(size * oftener), np.empty(0, bool), 0, 3, exact, None, 0.95, lambda: 0.0)

    return sum(judge(sample(1, 1), "unbiased", sample).bias_detected for _ in range(trials))


def test_false_alarms_on_normal_estimates_match_the_level():
    assert 1 <= false_alarms(np.random.default_rng(1).standard_normal, 0, 50, 6000) <= 14  # 6 are expected


def test_false_alarms_on_very_skewed_estimates_where_students_test_raises_many():
    rng = np.random.default_rng(2)
    draw, exact = partial(rng.lognormal, 0, 1.5), np.exp(1.125)
    assert false_alarms(draw, exact, 100, 2000) <= 6
    values = draw((2000, 100))
    assert np.sum(np.abs(values.mean(axis=1) - exact) > statistics.CRITICAL * values.std(axis=1, ddof=1) / 10) > 30


def test_false_alarms_on_second_moments_of_three_cycles():
    counts = study(range(200), "standard", QUEUE, 100, cycles=3, **SQUARE)
    assert counts["fail"] <= 1
    assert counts["pass"] >= 198


def test_the_detectable_bias_is_found_four_times_in_five():
    samples = np.random.default_rng(3).normal(size=(500, 400))
    found = np.mean([statistics.mean_gap(values, statistics.detectable(values)).significant for values in samples])
    assert found == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("case", PAPERS)
def test_standard_estimators_pass_at_ordinary_lengths(case, quantity):
    by_cycles = mc.check("standard", *case, quantity=quantity, cycles=1000, replications=200, rng=1)
    time = round(1000 * rt.joint_clt(*case, state=by_cycles.state).E_tau)
    by_time = mc.check("standard", *case, quantity=quantity, time=time, replications=200, rng=2)
    assert (by_cycles.verdict, by_time.verdict) == ("pass", "pass")
    assert by_time.claim == "consistent"


@pytest.mark.parametrize("quantity", ["mean", "sigma2"])
@pytest.mark.parametrize("cycles", [2, 20])
def test_short_runs_with_no_exact_expectation_are_inconclusive(quantity, cycles):
    result = mc.check("standard", *QUEUE, quantity=quantity, cycles=cycles, holding="mean", replications=5000, rng=1)
    assert (result.verdict, result.bias_detected, result.exact_expectation) == ("inconclusive", True, None)
    assert "too short" in result.notes[-1]


def test_intervals_that_seldom_cover_are_no_pass():
    time = round(60 * rt.joint_clt(rt.models.erlang_loss()).E_tau)
    result = mc.check("standard", rt.models.erlang_loss(), quantity="sigma2", time=time, replications=2000, rng=1)
    assert result.verdict == "inconclusive"


@pytest.mark.slow
def test_a_bias_of_order_one_over_cycles_passes_with_a_million_replications():
    chain = rt.dtmc([[0.9, 0.1], [0.5, 0.5]])
    result = mc.check("standard", chain, state=0, cycles=50, replications=10**6, rng=1)
    assert result.bias < -10 * result.standard_error
    assert (result.verdict, result.bias_detected) == ("pass", True)
    assert (
        mc.check("standard", chain, state=0, cycles=60, claim="unbiased", replications=2 * 10**5, rng=1).verdict
        == "fail"
    )


def test_a_bias_that_fades_slowly_does_not_fail():
    def slow(path):
        return ratio(path)[0] + 1 / path.cycles**0.5

    assert (
        mc.check(slow, *URN, quantity="mean", claim="consistent", cycles=50, replications=50, rng=1).verdict != "fail"
    )


def test_a_missing_term_for_mean_holding_times():
    arguments = {"cycles": 10, "holding": "mean", "state": 0, "rng": 1, **SQUARE}
    assert mc.check(square, *SHORT_QUEUE, **arguments).verdict == "fail"

    def mended(path):
        return square(path) + path.by_cycle(path.rewards**2).mean()

    assert mc.check(mended, *SHORT_QUEUE, **arguments).verdict == "pass"


def test_off_by_one():
    def one_cycle_lost(path):
        return np.sum(path.cycle_rewards[1:] ** 2) / path.cycles

    assert mc.check(square, *URN, cycles=50, rng=1, **SQUARE).verdict == "pass"
    assert mc.check(square_with_next_step, *URN, cycles=50, rng=1, **SQUARE).verdict == "fail"
    assert mc.check(one_cycle_lost, *URN, cycles=3, replications=3000, rng=1, **SQUARE).verdict == "fail"


@pytest.mark.parametrize(("claim", "factor"), [("unbiased", 0.98), ("consistent", 1.02)])
@pytest.mark.slow
def test_a_bias_of_two_percent(claim, factor):
    def scaled(path):
        return ratio(path, factor)[0]

    result = mc.check(scaled, *URN, quantity="mean", claim=claim, cycles=200, replications=100, rng=1)
    assert (result.verdict, result.bias_detected) == ("fail", True)


@pytest.mark.slow
def test_a_constant_bias_behind_one_that_fades():
    def both(path):
        return 1.02 * ratio(path)[0] + 30 / path.cycles

    assert (
        mc.check(both, *URN, quantity="mean", claim="consistent", cycles=50, replications=100, rng=1).verdict == "fail"
    )


@pytest.mark.parametrize(
    ("width", "verdict", "word"), [(0.6, "fail", "not fade"), (1, "pass", ""), (2, "pass", "wider")]
)
@pytest.mark.slow
def test_intervals_of_the_wrong_width(width, verdict, word):
    result = mc.check(
        partial(ratio, width=width), *URN, quantity="mean", claim="consistent", cycles=100, replications=500, rng=1
    )
    assert (result.estimator, result.verdict) == ("ratio", verdict)
    assert word in " ".join(result.notes)


@pytest.mark.parametrize("estimator", ["standard", square])
def test_a_rare_event_that_no_run_met_is_not_held_against_the_estimator(estimator):
    chain = rt.dtmc([[0.5, 0.5 - 1e-9, 1e-9], [1, 0, 0], [1, 0, 0]])
    result = mc.check(estimator, chain, [0, 1, 1e5], state=0, cycles=5, rng=1, **SQUARE)
    assert result.verdict == "inconclusive"
    assert "rare event" in result.notes[0]


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_verdict_does_not_depend_on_units(scale):
    def scaled(path):
        return scale * path.cycle_lengths.mean()

    verdicts = [mc.check(scaled, *URN, state=4, value=scale * v, cycles=9, rng=1).verdict for v in (256 / 70, 4)]
    assert verdicts == ["pass", "fail"]


def test_estimates_that_never_vary():
    assert mc.check("standard", rt.models.ehrenfest(8), 3, cycles=100, rng=1).verdict == "pass"
    assert mc.check(lambda path: 3, *URN, value=4, cycles=5, rng=1).verdict == "fail"
    assert mc.check("standard", *URN, target=8, state=0, quantity="hitting", cycles=1, rng=1).verdict == "inconclusive"


def test_the_measures_are_those_of_the_estimates():
    result = mc.check(ratio, *QUEUE, quantity="mean", claim="consistent", cycles=2000, replications=20, rng=1)
    values, paths = result.estimates, (mc.sample_path(*QUEUE, cycles=2000, rng=1, replication=k) for k in range(20))
    assert result.simulated_mean == pytest.approx(values.mean())
    assert result.standard_error == pytest.approx(values.std(ddof=1) / 20**0.5)
    assert result.mean_squared_error == pytest.approx(np.mean((values - result.exact) ** 2))
    assert result.coverage == np.mean([low <= result.exact <= high for _, (low, high) in map(ratio, paths)])
    assert result.bias_interval[0] < result.bias < result.bias_interval[1]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["cycles"] == 2000
    assert " 2000\n" in str(result)


def test_assert_passes():
    assert mc.assert_passes(square, *URN, cycles=5, **SQUARE).verdict == "pass"
    with pytest.raises(AssertionError, match=r"square: fail\. .* off by .*(?s:.*)exact"):
        mc.assert_passes(partial(square, factor=2), *URN, cycles=5, **SQUARE)
    with pytest.raises(AssertionError, match="inconclusive"):
        mc.assert_passes("standard", *URN, cycles=5, replications=10)


def test_an_interrupted_check_keeps_its_finished_runs():
    def stop(share):
        raise KeyboardInterrupt

    with pytest.raises(mc.Interrupted) as caught:
        mc.check("standard", *URN, cycles=5, replications=100_000, rng=1, progress=stop)
    assert (caught.value.result.partial, caught.value.result.verdict) == (True, "inconclusive")
    assert 0 < caught.value.result.replications < 100_000


@pytest.mark.parametrize(
    ("estimator", "arguments", "message"),
    [
        (square, {}, "Say what"),
        ("best", {}, "Choose from"),
        (3, {}, "comes first"),
        ("standard", {"method": "permuted"}, "not both"),
        ("standard", {"claim": "good"}, "choose from"),
        ("standard", {"replications": 1}, "at least 2"),
        ("standard", {"power": 1.5}, "value="),
        (square, {"value": "many"}, "value="),
        (square, {"steps": 2}, "model itself"),
    ],
)
def test_refusals(estimator, arguments, message):
    with pytest.raises(rt.InputError, match=message):
        mc.check(estimator, *URN, cycles=5, **arguments)
