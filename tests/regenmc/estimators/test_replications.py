"""The method of replications, against sums made by hand and against known steady states."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import regenmc as mc
import regentheory as rt
from regentheory.readers.tables import frames

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")


def replications(source, reward=None, **options):
    return mc.trace(source, reward, method="replications", **options)


def autoregressions(seed, runs, rows, start=0.0, factor=0.9):
    """Runs of a standard normal AR(1) series, whose long-run mean is 0."""
    noise = math.sqrt(1 - factor**2) * np.random.default_rng(seed).standard_normal((runs, rows))
    return signal.lfilter([1], [1, -factor], noise, axis=1, zi=np.full((runs, 1), factor * start))[0]


def assert_is_students(result, values):
    assert result.replications == len(values)
    assert result.estimate == pytest.approx(np.mean(values), rel=1e-11)
    assert result.standard_error == pytest.approx(stats.sem(values), rel=1e-9)
    expected = stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))
    assert result.interval(kind="student") == pytest.approx(expected, rel=1e-9)


def says(result, words):
    return any(words in note for note in result.notes)


def test_each_run_counts_once_whatever_its_length_and_form():
    runs = [run[: 40 + 7 * k] for k, run in enumerate(autoregressions(1, 6, 100))]
    long_form = pd.concat([pd.DataFrame({"run": f"r{k}", "reward": run}) for k, run in enumerate(runs)])
    interleaved = long_form.sort_index(kind="stable").reset_index(drop=True)
    for source in (runs, [pd.DataFrame({"reward": run}) for run in runs], interleaved):
        result = replications(source, warm_up=13)
        assert_is_students(result, [run[13:].mean() for run in runs])
        assert (result.warm_up, result.warm_up_time) == (6 * 13, None)
        assert result.transitions + result.left_out == len(long_form)


@pytest.mark.parametrize("chunk_rows", [7, 10_000])
@pytest.mark.parametrize("offset", [0, 1_000])
def test_a_timed_run_is_cut_inside_a_stay_and_keeps_its_gaps_and_impulses(monkeypatch, chunk_rows, offset):
    monkeypatch.setattr(frames, "CHUNK_ROWS", chunk_rows)
    rng = np.random.default_rng(2)
    tables, means, medians = [], [], []
    for run in range(5):
        times = np.append(0, np.cumsum(rng.exponential(1, 40)))
        table = pd.DataFrame({"time": times[:-1], "end": times[1:], "state": np.cumsum(rng.integers(1, 4, 40)) % 5})
        table = table.drop(index=[2, 20])
        kept = (table.end - table.time.clip(lower=6.5)).clip(lower=0)
        means.append(np.average(table.state**2, weights=kept))
        medians.append(pd.DataFrame({"value": table.state**2, "weight": kept}))
        tables.append(table.assign(time=table.time + offset * run, end=table.end + offset * run))
    result = replications(tables, "x**2", warm_up=6.5)
    assert_is_students(result, means)
    assert result.warm_up_time == 6.5
    assert result.warm_up == sum((table.end - table.time.iloc[0] <= 6.5).sum() for table in tables)

    law = pd.concat(medians).groupby("value").weight.sum()
    assert result.quantile(0.7).estimate == law.index[np.argmax(law.cumsum() >= 0.7 * law.sum())]


def test_an_impulse_counts_if_its_jump_comes_after_the_warm_up():
    runs = [{"time": [0, 1, 3, 6], "state": [0, 1, 0, 1]}, {"time": [0, 2, 2.5, 10], "state": [1, 0, 1, 0]}]
    assert_is_students(replications(runs, rt.Reward(0, "y > x"), warm_up=2), [1 / 4, 1 / 8])


def test_customers_and_observations_are_cut_by_their_times():
    rng = np.random.default_rng(3)
    runs = []
    for _ in range(6):
        arrival = np.cumsum(rng.exponential(1, 200))
        runs.append(pd.DataFrame({"arrival": arrival, "departure": arrival + rng.uniform(5, 9, 200)}))
    stays = [(run.departure - run.arrival)[run.arrival >= 20] for run in runs]
    observations = [pd.DataFrame({"time": run.arrival, "reward": run.departure - run.arrival}) for run in runs]
    for result in (
        replications(runs, "departure - arrival", warm_up=20),
        replications(observations, warm_up=20, average="rows"),
    ):
        assert_is_students(result, [stay.mean() for stay in stays])
        assert result.warm_up == 1_200 - sum(map(len, stays))
        assert result.quantile(0.9).estimate == np.quantile(pd.concat(stays), 0.9, method="inverted_cdf")

    def mean_present(run):
        last = run.arrival.max()
        return (run.departure.clip(20, last) - run.arrival.clip(20, last)).sum() / (last - 20)

    assert_is_students(replications(runs, warm_up=20), list(map(mean_present, runs)))
    with pytest.raises(rt.InputError, match=r'never empties.*method="replications"'):
        mc.trace([run.assign(departure=run.departure + 20) for run in runs])


def test_a_bare_column_has_the_ordinary_interval_and_is_told_so_by_default():
    values = np.random.default_rng(4).normal(5, 1, 30)
    for source in (values, {"replication": range(30), "wait": values}, 1e9 + values):
        result = replications(source)
        assert result.reliable
        assert result.interval() == result.interval(kind="student")
        assert result.standard_error == pytest.approx(stats.sem(values), rel=1e-6)
        assert says(mc.trace(source), 'method="replications"')
    assert_is_students(replications(values), values)
    assert not says(mc.trace(autoregressions(1, 1, 2_000)[0]), "replications")


def test_many_runs_with_few_cycles_are_pointed_to_the_method():
    states = np.random.default_rng(5).integers(0, 30, (20, 40))
    assert says(mc.trace(states, runs="rows"), 'method="replications"')
    assert not says(mc.trace(states, runs="rows", quantity="sigma2"), 'give `method="replications"`, which needs')


def test_the_number_of_further_runs_is_the_least_that_gives_the_precision():
    values = np.random.default_rng(4).normal(5, 1, 30)
    total = 30 + replications(values, precision=0.02).more_replications

    def half_width(count):
        return stats.t.ppf(0.975, count - 1) * values.std(ddof=1) / math.sqrt(count)

    assert half_width(total) <= 0.02 * values.mean() < half_width(total - 1)
    assert replications(values, precision=0.5).more_replications == 0
    centred = replications([-1.5, 1.5, -2.5, 2.5], precision=0.1)
    assert centred.more_replications is None
    assert says(centred, "cannot be planned")


def test_the_chosen_warm_up_removes_the_bias_and_can_be_given_again():
    runs = autoregressions(6, 40, 600, start=8)
    chosen, uncut = replications(runs), replications(runs, warm_up=0)
    assert chosen.reliable
    assert abs(chosen.estimate) < 3 * chosen.standard_error < abs(uncut.estimate)
    assert replications(runs, warm_up=chosen.warm_up // 40).interval() == chosen.interval()
    assert not uncut.reliable
    assert says(uncut, "warm-up seems too short")


def test_an_opening_in_which_nothing_happens_is_left_out():
    events = np.random.default_rng(7).random((5, 1_000)) < 0.03
    events[:, :150] = False
    assert replications(events.astype(int)).warm_up >= 5 * 150


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_units_change_nothing(scale):
    runs = autoregressions(6, 10, 300, start=8)
    plain, scaled = replications(runs), replications(scale * runs)
    assert (scaled.warm_up, scaled.reliable) == (plain.warm_up, plain.reliable)
    assert np.divide(scaled.interval(), scale) == pytest.approx(plain.interval())


def test_controls_and_further_estimates_report_their_own_warm_up_and_plan():
    noise, control = autoregressions(1, 30, 200, factor=0.1), autoregressions(2, 30, 200, start=8, factor=0.8)
    runs = [{"y": 5 + a + b * (np.arange(200) > 60), "c": b} for a, b in zip(noise, control, strict=True)]
    plain = replications(runs, "y", precision=0.002)
    controlled = replications(runs, "y", controls={"c": 0}, precision=0.002)
    assert controlled.warm_up > plain.warm_up
    assert says(controlled, f"first {controlled.warm_up // 30} row")
    assert controlled.more_replications < plain.more_replications / 2

    mean = replications(autoregressions(3, 200, 200))
    quantile = mean.quantile(0.95)
    assert quantile.left_out == quantile.warm_up > mean.warm_up


def doubtful_logs():
    rng = np.random.default_rng(8)
    steady = 10 + rng.standard_normal((20, 200))
    yield "too short for their warm-up", autoregressions(8, 50, 100, start=5, factor=0.98), {}
    yield "only 3 runs", steady[:3], {}
    yield "copies of each other", steady[[*range(20), 3]], {}
    yield "steps of one path", autoregressions(8, 1, 200)[0], {}
    yield "still skewed", rng.exponential(1, 10), {}
    yield "at their end", steady - 2 * (np.arange(200) >= 195), {}
    yield "nothing after the warm-up: 20", [*steady, steady[0, :5]], {"warm_up": 10}
    yield "more rows", [size / 10 + rng.standard_normal(size) for size in rng.integers(20, 200, 50)], {"warm_up": 0}
    yield "do not differ", np.tile(np.arange(50) % 2 + 0.1, (10, 1)), {"warm_up": 0}


@pytest.mark.parametrize(("reason", "source", "options"), list(doubtful_logs()), ids=lambda value: str(value)[:12])
def test_each_doubt_is_explained(reason, source, options):
    result = replications(source, **options)
    assert not result.reliable
    assert says(result, reason), result


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"time": [0, 1, 2.5], "state": [0, 1, 0]}, {}, "only one"),
        (mc.Cycles([1, 2, 3], [1, 1, 2]), {}, "only one"),
        ([1.5], {}, "only one"),
        ([1.5, 2.5, 3.5], {"warm_up": 1}, "has no warm-up"),
        ([[1, 2, 3], [2, 3, 1]], {"warm_up": 3}, "the longest lasts for 3"),
        ([[1, 2, 3], [2, 3, 1]], {"warm_up": 0.5}, "whole number"),
        ([[1, 2, 3], [2, 3, 1]], {"warm_up": -1}, "not negative"),
        ([[1, 2, 3], [2, 3, 1]], {"precision": 0}, "positive"),
        ([[1, 2, 3], [2, 3, 1]], {"quantity": "sigma2"}, "mean or a quantile"),
        ([[1, 2, 3], [2, 3, 1]], {"warm_up": 1, "method": None}, 'goes with `method="replications"`'),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(source, **{"method": "replications"} | options)


def test_a_model_is_refused_and_so_is_a_change_of_method_afterwards():
    states = np.random.default_rng(9).integers(0, 3, (6, 50))
    with pytest.raises(rt.InputError, match="Run again"):
        mc.trace(states, runs="rows").mean("replications")
    with pytest.raises(rt.InputError, match="own warm-up"):
        replications(states, warm_up=5).mean("batch-means")
    with pytest.raises(rt.InputError, match="runs in a log"):
        mc.check("replications", rt.models.queue(), time=100)


@pytest.mark.slow
@pytest.mark.parametrize("quantile", [None, 0.8])
def test_the_standard_error_is_the_true_spread(quantile):
    results = [replications(autoregressions(seed, 10, 150, factor=0.5), quantile=quantile) for seed in range(100)]
    errors = np.array([result.estimate for result in results]) - (stats.norm.ppf(quantile) if quantile else 0)
    variance_ratio = np.mean(errors**2) / np.mean([result.standard_error**2 for result in results])
    # Student's interval has 9 degrees of freedom, which a quantile's standard error includes.
    assert abs(math.log(variance_ratio * (1.33 if quantile else 1))) < 3 * math.sqrt(2 / 100)
    assert sum(result.reliable for result in results) >= 85


def test_a_result_is_a_value():
    run = replications(autoregressions(6, 10, 300), warm_up=20, precision=0.5)
    again = pickle.loads(pickle.dumps(run))
    assert json.loads(json.dumps(again.mean().to_dict()))["interval"] == list(run.interval())
    assert again.quantile(0.5).interval(0.8) == run.quantile(0.5).interval(0.8)


def test_the_plot_shows_the_average_and_the_cut():
    runs = autoregressions(6, 10, 100, start=8)
    (axes,) = replications(runs, warm_up=20).plot().axes
    average, cut = axes.patches[:2]
    assert average.get_data().values == pytest.approx(runs.mean(axis=0))
    assert (cut.get_x(), cut.get_width()) == (0, 20)
    assert replications(runs, quantile=0.5).plot().axes[0].get_ylabel().startswith("share")
    assert replications(runs[:, -1]).plot().axes[0].lines[0].get_ydata() == pytest.approx(runs[:, -1])
