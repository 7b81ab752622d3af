"""Batch means, on logs and on models that never regenerate."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import regenmc as mc
import regentheory as rt
from regenmc.estimators.batching import autocorrelation_time

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")
RATES = [[0, 3, 1], [1, 0, 2], [4, 0, 0]]


def autoregression(rng, count, start=0.0, factor=0.8):
    """Its mean is 5, and its innovations are standard normal."""
    noise = np.random.default_rng(rng).standard_normal(count)
    return 5 + signal.lfilter([1], [1, -factor], noise, zi=[factor * start])[0]


def drifting(x, rng):
    x[0] += 1  # so that no state comes twice
    x[1] = rng.binomial(x[1], 0.9) + rng.poisson(0.7)
    return x


def test_a_bare_series_gets_batch_means_and_loses_its_warm_up():
    series = autoregression(1, 20_000, start=1_000)
    run = mc.trace(series)
    assert (run.method, run.reliable, run.transitions) == ("batch-means", True, len(series) - run.warm_up)
    assert "because no value comes again" in run.notes[0]
    assert 25 < run.warm_up < 200
    assert run.estimate == pytest.approx(series[run.warm_up :].mean(), rel=1e-13)
    assert abs(run.estimate - 5) < 4 * run.standard_error < abs(series.mean() - 5)
    assert run.quantile(0.9).estimate == np.quantile(series[run.warm_up :], 0.9, method="inverted_cdf")


def test_every_form_of_a_series_gives_one_answer(tmp_path):
    series = autoregression(2, 3_000, start=50)
    frame = pd.DataFrame({"customer": np.arange(len(series)), "reward": series})
    frame[["reward"]].to_csv(tmp_path / "headed.csv", index=False)
    np.savetxt(tmp_path / "bare.txt", series)
    expected = mc.trace(series)
    for run in (
        *map(mc.trace, (series.tolist(), {"reward": series}, frame, tmp_path / "headed.csv", tmp_path / "bare.txt")),
        mc.trace(series, lambda x: x),
        mc.trace({"wait": series, "size": series[::-1]}, "wait", method="batch-means"),
        mc.trace({"wait": series}, "wait + 0 * wait"),
        mc.trace(mc.Cycles(series, np.ones(len(series))), method="batch-means"),
    ):
        assert (run.method, run.warm_up) == ("batch-means", expected.warm_up)
        assert run.interval() == pytest.approx(expected.interval(), rel=1e-12)
    assert mc.trace(series, "x > 5").estimate == pytest.approx(0.5, abs=0.1)
    assert mc.trace(np.round(series, 3)).method == "batch-means"


def test_reals_that_do_recur_keep_their_cycles():
    walk = np.append(0, np.cumsum(np.random.default_rng(1).normal(-0.3, 1, 3_000)))
    assert mc.trace(walk - np.minimum.accumulate(walk)).method == "standard"
    assert mc.trace([0.5, 1.5, 0.5, 2.5, 0.5]).cycles == 2


def test_intervals_cover_and_their_error_is_the_true_one():
    count = 4_000
    runs = [mc.trace(mc.Cycles(autoregression(k, count, 60), np.ones(count)), method="batch-means") for k in range(200)]
    low, high = np.array([run.interval() for run in runs]).T
    assert stats.binomtest(int(((low < 5) & (high > 5)).sum()), len(runs), 0.95).pvalue > 0.001
    assert np.mean([run.standard_error**2 for run in runs]) == pytest.approx(25 / count, rel=0.15)  # not 2.8 / count
    assert np.mean([run.reliable for run in runs]) > 0.9


def test_the_autocorrelation_time():
    assert autocorrelation_time(autoregression(1, 200_000) - 5) == pytest.approx(1.8 / 0.2, rel=0.1)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (autoregression(1, 5_000, factor=1), "independent values|not settled"),
        (autoregression(1, 5_000) + np.linspace(0, 3, 5_000), "independent values|not settled|drifts"),
        (autoregression(1, 500, start=1e4, factor=0.99), "not settled"),
        (autoregression(1, 7), "too little data"),
        (np.full(500, 0.1), "do not vary"),
    ],
)
def test_a_series_that_breaks_the_assumptions_is_not_reliable(series, message):
    with pytest.warns(rt.Notice, match=message):
        assert not mc.trace({"reward": series}).reliable


def test_each_run_of_a_log_loses_its_own_warm_up():
    runs = [autoregression(k, 2_000, start=500) for k in range(5)]
    run = mc.trace({"run": np.repeat(np.arange(5), 2_000), "reward": np.concatenate(runs)})
    assert run.estimate == pytest.approx(np.mean([series[run.warm_up // 5 :] for series in runs]), rel=1e-13)
    assert abs(run.estimate - 5) < 4 * run.standard_error < 0.3


def test_a_gap_breaks_a_series():
    series = autoregression(1, 4_000)
    series[[100, 3_000]] = np.nan
    for source in (series, {"reward": series}):
        run = mc.trace(source)
        assert run.transitions + run.warm_up == len(series) - 2


def test_an_infinite_value_is_named():
    with pytest.raises(rt.InputError, match="row 301"):
        mc.trace(np.append(autoregression(1, 300), np.inf))


def test_scales():
    series, plain = autoregression(3, 2_000, 30), mc.trace(autoregression(3, 2_000, 30))
    for scale in (1e-200, 1e200):
        assert mc.trace({"reward": scale * series}).standard_error == pytest.approx(scale * plain.standard_error)
    assert mc.trace(series + 1e9).standard_error == pytest.approx(plain.standard_error, rel=1e-5)


def test_customers_by_either_method():
    rng, count = np.random.default_rng(1), 30_000
    arrival, service = np.cumsum(rng.exponential(2, count)), rng.exponential(1, count)
    work = np.cumsum(service)
    departure = work + np.maximum.accumulate(arrival - work + service)
    rows = pd.DataFrame({"arrival": arrival, "departure": departure}).sample(frac=1, random_state=1)
    for method in ("standard", "batch-means"):
        stay = mc.trace(rows, "departure - arrival", method=method, quantile=0.9)
        assert stay.reliable
        assert abs(stay.estimate - 2 * math.log(10)) < 4 * stay.standard_error < 0.8
        assert mc.trace(rows, method=method, quantile=0.8).interval() == (2, 2)  # F is 3/4 at 1, and 7/8 at 2
    run = mc.trace(rows, "departure - arrival", method="batch-means")
    assert run.estimate == pytest.approx((departure - arrival)[run.warm_up :].mean(), rel=1e-12)


@pytest.mark.slow
def test_a_model_in_which_no_state_recurs():
    model = rt.StepModel(drifting, start=(0, 5_000))
    with pytest.raises(rt.InputError, match='method="batch-means"'):
        mc.simulate(model, "x[1]", transitions=10_000)
    run = mc.simulate(model, "x[1]", method="batch-means", precision=0.01, rng=1)
    assert run.reliable
    assert run.warm_up > 0
    assert np.ptp(run.interval()) / 2 <= 0.01 * run.estimate
    assert abs(run.estimate - 7) < 4 * run.standard_error
    assert run.quantile(0.85).interval() == (stats.poisson(7).ppf(0.85),) * 2
    peaks = []
    for steps in (10**5, 5 * 10**5):
        tracemalloc.start()
        mc.simulate(model, "x[1]", method="batch-means", transitions=steps, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_listed_chain_with_rewards_on_jumps():
    chain, reward = rt.ctmc(RATES), rt.Reward([1, -2, 5], "y == 0")
    options = {"time": 2_000, "replications": 100, "rng": 1}
    result = mc.check("batch-means", chain, reward, workers=1, **options)
    assert result.verdict == "pass"
    assert abs(result.simulated_mean - rt.joint_clt(chain, reward).mean) < 4 * result.standard_error < 0.02
    assert np.array_equal(
        result.estimates, mc.replicate(chain, reward, method="batch-means", workers=3, **options).estimates
    )


def test_a_path_begins_at_the_start_given():
    queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=400)
    run = mc.simulate(queue, method="batch-means", start=400, time=2e4, rng=1)
    assert 1_000 < run.warm_up < 3_000  # it drains in about 1,200 steps
    assert abs(run.estimate - 1) < 4 * run.standard_error < 0.2
    assert run.reliable
    worn = rt.ctmc({("new", "up"): 0.01, ("up", "down"): 1, ("down", "up"): 3})
    run = mc.simulate(worn, {"new": 1e6, "up": 1}, method="batch-means", start="new", precision=0.05, rng=1)
    assert run.warm_up > 0
    assert abs(run.estimate - 0.75) < 4 * run.standard_error < 0.05


def test_rare_regenerations_name_batch_means_but_do_not_fall_back():
    run = mc.trace(np.round(1e6 * autoregression(1, 2_000)).astype(int))
    assert run.method == "standard"
    assert any('`method="batch-means"`' in note for note in run.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 10}, "no cycles"),
        ({"time": 9, "quantity": "sigma2"}, "mean or a quantile"),
        ({"time": 1e30}, "never end"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(rt.ctmc(RATES), method="batch-means", **options)
