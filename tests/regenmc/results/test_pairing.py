"""Paired differences, against pairing by hand and against known differences."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import regenmc as mc
import regentheory as rt
from regencli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")


def systems(seed, runs, rows):
    """Two series with the same normal law, but for a shift of 1, whose correlation is 0.98."""
    first, other = signal.lfilter([1], [1, -0.5], np.random.default_rng(seed).standard_normal((2, runs, rows)))
    return 11 + first, 10 + 0.98 * first + math.sqrt(1 - 0.98**2) * other


def table(values, names):
    return pd.DataFrame({"run": np.repeat(names, values.shape[1]), "reward": values.ravel()})


def paired(first, second, **options):
    return mc.difference(mc.trace(first, **options), mc.trace(second, **options), paired=True)


def test_runs_are_matched_by_name_in_any_order(tmp_path, capsys):
    first, second = systems(1, 12, 200)
    names = np.array([f"seed {k}" for k in range(12)])
    order = np.random.default_rng(1).permutation(12)
    logs = table(first, names), table(second[order], names[order])
    by_hand = (first - second)[:, 25:].mean(axis=1)

    result = paired(*logs, method="replications", warm_up=25)
    assert (result.paired, result.reliable, result.replications, result.warm_up) == (True, True, 12, 600)
    assert result.estimate == pytest.approx(by_hand.mean())
    assert result.interval(kind="student") == pytest.approx(stats.ttest_1samp(by_hand, 0).confidence_interval())
    assert result.standard_error < mc.difference(result.first, result.second).standard_error / 3
    assert pickle.loads(pickle.dumps(result)).interval(0.8) == result.interval(0.8)

    paths = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    for log, path in zip(logs, paths, strict=True):
        log.to_csv(path, index=False)
    options = ["--method", "replications", "--warm-up", "25", "--precision", "0.001", "--json"]
    assert not main(["trace", paths[0], "--versus", paths[1], "--paired", *options])
    printed = json.loads(capsys.readouterr().out)
    assert printed["interval"] == pytest.approx(result.interval())
    assert printed["more_replications"] > 0


def test_either_side_may_give_the_precision_and_outputs_are_chosen_first():
    first, second = systems(2, 12, 50)
    plain, planned = mc.trace(first, method="replications"), mc.trace(second, method="replications", precision=0.001)
    assert mc.difference(plain, planned, paired=True).more_replications > 0
    several = mc.trace(first, method="replications", outputs={"a": "x", "b": "2 * x"})
    with pytest.raises(rt.InputError, match="one output"):
        mc.difference(several, several, paired=True)


def as_dict(values, names):
    return {name: pd.DataFrame({"reward": run}) for name, run in zip(names, values, strict=True)}


def as_columns(values, names):
    return pd.DataFrame(values.T, columns=names)


def as_rows(values, names):
    return pd.DataFrame(values, columns=[f"t{k}" for k in range(values.shape[1])]).assign(run=names)


@pytest.mark.parametrize("form", [as_dict, as_columns, as_rows])
def test_keys_and_headings_name_the_runs(form):
    first, second = systems(1, 6, 30)
    names = [f"run{k}" for k in range(6)]
    result = paired(form(first, names), form(second[::-1], names[::-1]), method="replications", warm_up=0)
    assert result.standard_error == pytest.approx(stats.sem((first - second).mean(axis=1)))


def test_each_side_keeps_a_warm_up_that_was_given_and_shares_one_that_was_chosen():
    first, second = systems(2, 12, 400)
    sides = mc.trace(first, method="replications", warm_up=7), mc.trace(second, method="replications", warm_up=90)
    by_hand = first[:, 7:].mean(axis=1) - second[:, 90:].mean(axis=1)
    result = mc.difference(*sides, paired=True)
    assert (result.estimate, result.standard_error) == pytest.approx((by_hand.mean(), stats.sem(by_hand)))

    second[:, :30] += 5
    result = paired(first, second, method="replications")
    assert result.first.warm_up == result.second.warm_up >= 12 * 30
    assert result.estimate == pytest.approx(result.first.estimate - result.second.estimate)


def test_batches_cover_the_same_times_whatever_the_rows():
    """The second log has the first's level plus 1, but it has further rows, begins later and ends sooner."""
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.exponential(1, 4_000))
    levels = rng.normal(0, 1, 4_000)
    other_times = np.sort(np.append(times, rng.uniform(times[0], times[-1], 4_000)))[900:-500]
    other_levels = levels[np.searchsorted(times, other_times, "right") - 1] + rng.normal(1, 0.01, len(other_times))
    result = paired({"time": times, "reward": levels}, {"time": other_times, "reward": other_levels})
    assert result.method == "batch-means"
    assert abs(result.estimate + 1) < 4 * result.standard_error < 0.002
    assert any("does not cover" in note for note in result.notes)


def test_logs_that_were_analysed_by_cycles_and_simulations_can_be_paired():
    states = np.random.default_rng(4).integers(0, 3, 3_000)
    result = mc.difference(mc.trace(states), mc.trace(states, "x > 0"), paired=True)
    assert abs(result.estimate - 1 / 3) < 4 * result.standard_error < 0.05

    queues = [rt.models.queue(arrival=1, service=rate, servers=1, capacity=4) for rate in (2, 3)]
    sides = [mc.simulate(queue, time=10_000, method="batch-means", rng=1) for queue in queues]
    result = mc.difference(*sides, paired=True)
    assert abs(result.estimate - (26 / 31 - 58 / 121)) < 4 * result.standard_error < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "quantile"), [(1, None), (10, 0.7)])
def test_intervals_cover_and_are_narrower_than_for_independent_runs(runs, quantile):
    results = []
    for seed in range(40):
        logs = [table(values, range(runs)) for values in systems(seed, runs, 1_000 // runs)]
        results.append(paired(*logs, quantile=quantile))
    low, high = np.array([result.interval() for result in results]).T
    assert np.count_nonzero((low < 1) & (high > 1)) >= 35
    assert np.mean([result.standard_error / result.first.standard_error for result in results]) < 0.6


def test_a_transient_that_only_the_difference_shows_is_found():
    first, second = systems(5, 20, 300)
    result = paired(first + 0.3 * np.exp(-np.arange(300) / 10), second, method="replications", warm_up=0)
    assert result.first.reliable
    assert result.second.reliable
    assert not result.reliable


SERIES = systems(6, 3, 50)[0]
TIMED = {"time": np.arange(50.0), "reward": SERIES[0]}
BY_RUNS = {"method": "replications"}


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        (table(SERIES, list("abc")), table(SERIES, list("abd")), BY_RUNS, "first has the run c; .* run d"),
        (SERIES[0], SERIES[1, :40], BY_RUNS, "has 50 and the second has 40"),
        (SERIES[0], np.where(np.arange(50) == 9, np.nan, SERIES[1]), BY_RUNS, "missing values"),
        (SERIES, [*SERIES[:2], SERIES[2, :5]], BY_RUNS | {"warm_up": 9}, "only one of the logs"),
        (TIMED, SERIES[1], {}, "first side has times and the second has none"),
        (TIMED, TIMED | {"time": np.arange(40.0, 90)}, {}, "from 0 to 49, and the second from 40 to 89"),
        ([0, 1, 0, 1, 0], [0, 2, 0, 1, 0], {"quantity": "sigma2"}, "Only long-run means"),
        ([0, 1, 0, 1, 0], [0, 2, 0, 1, 0], {"estimator": "tin"}, "formula in its cycles"),
        (mc.Cycles([1, 2], [1, 1]), mc.Cycles([1, 3], [1, 1]), {}, "no times at which"),
    ],
)
def test_what_cannot_be_matched_is_refused_with_the_reason(first, second, options, message):
    with pytest.raises(rt.InputError, match=message):
        paired(first, second, **options)
