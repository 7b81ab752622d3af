"""Quantiles against sorted samples, closed forms and fractions."""

import math
import pickle
from fractions import Fraction as F

import numpy as np
import pytest
from scipy import stats

import regenmc as mc
import regentheory as rt
from regenmc.checking.exact_quantile import exact_hitting_quantile, exact_quantile
from regenmc.estimators.order_statistics import BinomialBand

# Its stationary law is (3, 4, 2, 1)/10, and it is no birth-death chain.
ROWS = [[0, 1, 0, 0], [F(1, 4), F(1, 4), F(1, 2), 0], [F(1, 2), 0, 0, F(1, 2)], [1, 0, 0, 0]]
CHAIN, REWARD = rt.dtmc(ROWS), [7, -2, 3.5, 0]  # so F is 0.4 at −2, 0.5 at 0, and 0.7 at 3.5


@pytest.fixture
def few_bins(monkeypatch):
    monkeypatch.setattr("regenmc.summaries.value_law.MOST_BINS", 128)
    monkeypatch.setattr("regenmc.summaries.value_law.MOST_WAITING", 500)


def log_of(values, rng):
    states = rng.integers(0, 3, len(values) + 1)
    states[[0, -1]] = 0
    return {"state": states, "reward": np.append(values, 0)}


@pytest.mark.parametrize("shape", ["normal", "wide", "clustered", "ties"])
def test_order_statistics_are_exact_in_few_bins(shape, few_bins):
    rng = np.random.default_rng(1)
    values = rng.standard_normal(6_000)
    values = {
        "normal": values,
        "wide": np.sign(values) * np.exp(30 * rng.standard_normal(len(values)) - 40),
        "clustered": np.round(values) + 1e-12 * rng.random(len(values)),
        "ties": np.round(values, 2) * (values > -1),
    }[shape]
    run, ordered = mc.trace(log_of(values, rng), state=0), np.sort(values)
    for p in (F(7, 100), F(1, 2), F(99, 100)):
        found = run.quantile(p)
        assert found.estimate == ordered[math.ceil(p * len(values)) - 1]
        assert np.isin([*found.interval(), *found.interval(0.7)], ordered).all()


def test_a_timed_log_weighs_by_time():
    log = {"state": [0, 5, 0, 1, 0, 1, 0], "duration": [1, 10, 1, 2, 1, 2, 100]}
    with pytest.warns(rt.Notice):
        assert [mc.trace(log, state=0, quantile=p).estimate for p in (0.17, 0.18, 0.41, 0.42)] == [0, 1, 1, 5]


def test_the_interval_inverts_that_of_the_distribution_function():
    rng = np.random.default_rng(2)
    values = rng.exponential(size=5_000)
    log = log_of(values, rng)
    found = mc.trace(log, state=0, quantile=0.8, interval="student")
    reaches = [
        np.ptp(mc.trace(log, f"reward {sign} {found.estimate!r}", state=0, interval="student").interval()) / 2
        for sign in ("<", "<=")
    ]
    ends = np.quantile(values, [0.8 - reaches[0], 0.8 + reaches[1]], method="inverted_cdf")
    assert found.interval() == tuple(ends)


@pytest.mark.parametrize(("p", "value"), [(0.1, -2), (0.39, -2), (0.41, 0), (0.6, 3.5), (0.71, 7), (0.999, 7)])
def test_the_exact_quantile(p, value):
    assert exact_quantile(CHAIN, REWARD, p) == value


@pytest.mark.parametrize(("p", "value"), [("0.4", -2), (0.5, 0), (0.7, 3.5), (F(1, 2) + F(1, 10**30), 3.5)])
def test_the_exact_quantile_on_a_jump(p, value):
    with pytest.warns(rt.Notice, match="all but so") if value != 3.5 or p == 0.7 else np.errstate():
        assert exact_quantile(CHAIN, REWARD, p) == value


def test_inside_a_jump_the_interval_is_one_value():
    run = mc.simulate(CHAIN, REWARD, quantile=0.6, cycles=2_000, rng=1)
    assert (run.estimate, run.standard_error, run.interval(), run.reliable) == (3.5, 0, (3.5, 3.5), True)
    assert run.quantile(0.9).reliable
    assert pickle.loads(pickle.dumps(run)).interval(0.5) == (3.5, 3.5)


@pytest.mark.parametrize("p", [0.5, 0.505])
def test_on_or_near_a_jump_the_interval_covers_though_the_estimate_misses(p):
    runs = mc.replicate(CHAIN, REWARD, quantile=p, cycles=300, replications=300, rng=1, workers=1)
    (low, high), value = runs.intervals().T, 0 if p == 0.5 else 3.5
    assert np.mean(runs.estimates == value) < 0.85
    assert np.mean((low <= value) & (value <= high)) > 0.95


def test_a_precision_that_a_jump_puts_out_of_reach_is_refused(monkeypatch):
    monkeypatch.setattr("regenmc.estimators.order_statistics.MOST_STEPS_ON_JUMP", 1_000)
    for method in ("standard", "batch-means"):
        with pytest.raises(rt.InputError, match=r"either 0 or 3\.5"):
            mc.simulate(CHAIN, REWARD, quantile=0.5, method=method, precision=0.01, rng=2)


@pytest.mark.parametrize("options", [{"quantile": 0.9}, {"method": "batch-means"}])
def test_a_listed_chain_tells_of_a_long_outage_that_the_run_never_met(options):
    """A third of the time is spent in state 2."""
    chain = rt.ctmc([[0, 1, 1e-6], [1, 0, 0], [1e-6, 0, 0]])
    run = mc.simulate(chain, state=0, transitions=10_000, rng=1, **options)
    assert run.interval()[1] < 1.1
    assert not run.reliable
    assert "should do" in run.notes[0]


def test_check_passes_the_true_quantile_and_fails_another():
    options = {"quantile": 0.6, "cycles": 200, "replications": 40, "rng": 1, "workers": 1}
    result = mc.check("standard", CHAIN, REWARD, **options)
    assert (result.exact, result.verdict) == (3.5, "pass")
    assert mc.check("standard", CHAIN, REWARD, value=7, **options).verdict == "fail"


def test_a_run_too_short_for_p_says_so():
    with pytest.warns(rt.Notice, match="too short for the quantile at 0.999"):
        run = mc.trace(log_of(np.arange(500.0), np.random.default_rng(1)), state=0, quantile=0.999)
    assert not run.reliable
    assert run.interval()[1] == 499


def test_one_seed_gives_one_result_on_any_workers(few_bins, monkeypatch):
    monkeypatch.setattr("regenmc.sampling.listed.walk.LEAST_CHUNK", 1)
    queue = rt.models.queue(arrival=1, service=1.05, servers=1, capacity=200)
    for options in ({"cycles": 2_000}, {"time": 1e5, "target": 6}):
        one, three = (mc.simulate(queue, quantile=0.7, state=0, rng=1, workers=k, **options) for k in (1, 3))
        assert one.to_dict() == three.to_dict()


def test_hitting_times_are_the_paths_own():
    states = np.random.default_rng(1).choice(4, 6_000, p=[0.4, 0.3, 0.25, 0.05])
    states[[0, -1]], times, began = 0, [], 0
    for step, state in enumerate(states.tolist()):
        if began is not None and state == 3:
            times, began = [*times, step - began], None
        elif began is None and state == 0:
            began = step
    run = mc.trace(states, target=3, quantile=0.5)
    assert f"from {len(times)} hits" in run.notes[0]
    for p in (0.1, 0.5, 0.9):
        assert run.quantile(p).estimate == np.quantile(times, p, method="inverted_cdf")


def test_exact_hitting_quantiles():
    for rate in (0.01, 1e-12):
        chain = rt.ctmc([[0, 1, rate], [3, 0, 2 * rate], [1, 0, 0]])
        assert exact_hitting_quantile(chain, [2, 4, 0], 0, 2, 0.8) == pytest.approx(2 * math.log(5) / rate, rel=1e-12)
    stages = rt.ctmc({("a", "b"): 2, ("b", "c"): 2, ("c", "d"): 2, ("d", "a"): 1})
    assert exact_hitting_quantile(stages, 1, "a", "d", 0.99) == pytest.approx(stats.gamma(3).ppf(0.99) / 2, rel=1e-12)
    law, steps = np.array([F(1), 0, 0]), 0
    while 1 - law.sum() < F(9, 10):
        law, steps = law @ np.array(ROWS)[:3, :3], steps + 1
    result = mc.check("standard", CHAIN, state=0, target=3, quantile=0.9, cycles=600, replications=30, rng=1)
    assert (result.exact, result.verdict) == (steps, "pass")
    assert exact_hitting_quantile(CHAIN, 1, 0, 3, 0.25) == 3  # on a jump


def test_hitting_quantiles_cover_when_a_lane_holds_few_hits():
    """The wait is exponential with mean 100, and spans about 50 cycles."""
    chain = rt.ctmc([[0, 1, 0.01], [1, 0, 0.01], [1, 0, 0]])
    runs = mc.replicate(chain, state=0, target=2, quantile=0.8, cycles=3_000, replications=200, rng=1, workers=1)
    (low, high), value = runs.intervals().T, 100 * math.log(5)
    assert stats.binomtest(int(((low <= value) & (value <= high)).sum()), 200, 0.95, "less").pvalue > 0.001
    assert np.mean((low <= 1.6 * value) & (1.6 * value <= high)) < 0.5
    long = [mc.simulate(chain, state=0, target=2, quantile=0.8, cycles=3_000, rng=k).estimate for k in range(25)]
    assert abs(np.mean(long) - value) < 4 * stats.sem(long)


@pytest.mark.parametrize(("count", "p"), [(6, 0.5), (40, 0.9), (1_000, 0.99), (5_000, 0.07)])
def test_the_ranks_of_independent_draws_are_the_binomials(count, p):
    low, high = (round(end * count) for end in BinomialBand(p, count, 1).ends(0.95, "corrected"))
    law = stats.binom(count, p)
    assert law.cdf(low - 1) <= 0.025 < law.cdf(low)
    assert law.sf(high - 1) <= 0.025 < law.sf(high - 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 95}, "between 0 and 1"),
        ({"quantile": 0}, "positive"),
        ({"quantile": None, "quantity": "quantile"}, "needs `quantile=`"),
        ({"quantity": "sigma2"}, "for the quantity quantile"),
        ({"method": "permuted"}, "whole cycles"),
        ({"reward": rt.Reward("x", "y > x")}, "earned on jumps"),
        ({"target": 3, "holding": "mean"}, "real holding times"),
        ({"target": 3, "importance": "failure-biasing"}, "importance"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(CHAIN, **{"quantile": 0.5, "cycles": 100, "state": 0} | options)


def test_logs_that_cannot_give_a_quantile_are_refused_by_name():
    with pytest.raises(rt.InputError, match="whole cycles"):
        mc.trace(mc.Cycles([1, 2, 3], [2, 2, 2]), quantile=0.5)
    with pytest.raises(rt.InputError, match=r"end before the target.*quantile"):
        mc.trace([[0, 1, 2], [0, 1], [0, 1, 1, 1], [0, 1, 1, 2]], target=2, quantile=0.5)
