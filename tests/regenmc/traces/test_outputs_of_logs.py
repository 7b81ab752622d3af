"""Several outputs, and control variates, on every kind of log."""

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.traces import analysis

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")

RNG = np.random.default_rng(1)
ROWS = 4_000
STATES = RNG.choice(4, ROWS, p=[0.4, 0.3, 0.2, 0.1])
TIMES = np.cumsum(RNG.exponential(size=ROWS))
A, B = RNG.normal(size=(2, ROWS))
COLUMNS = {"a": A + B, "b": B}
RUNS = np.repeat(np.arange(40), ROWS // 40)
OF_STATES = {"mean": "x", "empty": "x == 0", "square": "x**2"}
OF_COLUMNS = {"a": "a", "b": "b", "product": "a * b"}


def customers():
    services = RNG.exponential(0.5, ROWS)
    departures = np.cumsum(services) + np.maximum.accumulate(TIMES - np.cumsum(services) + services)
    return {"arrival": TIMES, "service": services, "departure": departures}


LOGS = {
    "a path": (STATES, OF_STATES | {"up": rt.Reward(0, "y > x")}, {}),
    "times": ({"time": TIMES, "state": STATES}, OF_STATES, {}),
    "times, by rows": ({"time": TIMES, "state": STATES}, OF_STATES, {"average": "rows"}),
    "states and columns": ({"state": STATES, **COLUMNS}, {"mean": "x", "a": "a"}, {"columns": {"state": "state"}}),
    "several runs": ({"run": RUNS, "state": STATES}, OF_STATES, {}),
    "σ², permuted": (STATES, OF_STATES, {"quantity": "sigma2", "method": "permuted"}),
    "a hitting time": (STATES, OF_STATES, {"state": 0, "target": 3}),
    "flags": ({"regenerates": STATES == 0, **COLUMNS}, OF_COLUMNS, {}),
    "a series": (COLUMNS, OF_COLUMNS, {}),
    "batch means": ({"time": TIMES, "state": STATES}, OF_STATES, {"method": "batch-means"}),
    "replications": ({"run": RUNS, **COLUMNS}, OF_COLUMNS, {"method": "replications"}),
    "a quantile": ({"run": RUNS, **COLUMNS}, OF_COLUMNS, {"method": "replications", "quantile": 0.8}),
    "a value for each run": ({"a": A[:30], "b": B[:30]}, OF_COLUMNS, {"method": "replications"}),
    "customers": (customers(), {"stay": "departure - arrival", "service": "service"}, {}),
    "the number in the system": (customers(), OF_STATES, {}),
    "cycles": ({"length": STATES + 1, **COLUMNS}, OF_COLUMNS, {"columns": {"cycle_length": "length"}}),
    "cycles, in batches": (
        {"cycle_length": STATES + 1, "cycle_reward": A, "b": B},
        {"a": "cycle_reward", "b": "b"},
        {"method": "batch-means"},
    ),
    "controls": (STATES, {"square": "x**2", "empty": "x == 0"}, {"controls": {"x": 1}}),
    "controls on runs": (
        {"run": RUNS, **COLUMNS},
        {"a": "a", "c": "a * b"},
        {"controls": {"b": 0}, "method": "replications"},
    ),
}


@pytest.mark.parametrize("kind", LOGS)
def test_each_output_is_its_own_trace(kind):
    log, outputs, options = LOGS[kind]
    result = mc.trace(log, outputs=outputs, **options)
    for name, reward in outputs.items():
        output = result.outputs[name]
        own = mc.trace(log, reward, **options)
        for field in ("method", "cycles", "transitions", "left_out", "warm_up", "reliable", "notes", "average"):
            assert getattr(output, field) == getattr(own, field), field
        assert output.estimate == pytest.approx(own.estimate, rel=1e-12)
        assert output.interval() == pytest.approx(own.interval(), rel=1e-9)
    if result.outputs[name].quantity == "mean":
        assert np.linalg.eigvalsh(result.covariance).min() > 0


def test_a_file_is_read_once(tmp_path, monkeypatch):
    pd.DataFrame({"time": TIMES, "state": STATES}).to_csv(tmp_path / "log.csv", index=False)
    readings = []
    read = analysis.Log
    monkeypatch.setattr(analysis, "Log", lambda *given: readings.append(1) or read(*given))
    result = mc.trace(tmp_path / "log.csv", outputs=OF_STATES)
    assert len(readings) == 1
    assert result.reading.source.endswith("log.csv")


def test_the_covariance_of_replications_is_that_of_their_means():
    result = mc.trace({"run": RUNS, **COLUMNS}, outputs={"a": "a", "b": "b"}, method="replications", warm_up=10)
    means = [values.reshape(40, -1)[:, 10:].mean(axis=1) for values in COLUMNS.values()]
    assert result.covariance == pytest.approx(np.cov(means) / 40, rel=1e-9)


def test_the_covariance_of_a_table_of_cycles():
    lengths = STATES + 1
    table = {"cycle_length": lengths, "cycle_reward": A + B, "b": B}
    result = mc.trace(table, outputs={"a": "cycle_reward", "b": "b"})
    values = [totals - totals.sum() / lengths.sum() * lengths for totals in (A + B, B)]
    assert result.covariance == pytest.approx(np.cov(values) / (ROWS * lengths.mean() ** 2), rel=1e-9)


def test_a_doubt_names_its_output():
    drifting = {"regenerates": STATES == 0, "steady": A, "drifting": B + np.linspace(0, 3, ROWS)}
    with pytest.warns(rt.Notice, match="For the output 'second'"):
        result = mc.trace(drifting, outputs={"first": "steady", "second": "drifting"})
    assert [run.reliable for run in result.outputs.values()] == [True, False]


def test_controls_on_replications_are_a_regression_of_their_means():
    run = mc.trace({"run": RUNS, **COLUMNS}, "a", controls={"b": 0}, method="replications", warm_up=10)
    of_a, of_b = (values.reshape(40, -1)[:, 10:].mean(axis=1) for values in COLUMNS.values())
    slope, intercept = np.polyfit(of_b, of_a, 1)
    assert (run.coefficients["b"], run.estimate) == pytest.approx((slope, intercept), rel=1e-9)
    assert (run.replications, run.warm_up, run.reliable) == (40, 400, True)


def test_controls_on_a_series():
    plain = mc.trace({"a": 0.1 * A + B}, "a")
    run = mc.trace({"a": 0.1 * A + B, "b": B}, "a", controls={"b": 0})
    assert (run.method, run.batches, run.reliable) == ("batch-means", 32, True)
    assert run.standard_error < plain.standard_error / 6
    assert abs(run.estimate) < 4 * run.standard_error
    assert not mc.trace({"a": 0.1 * A + B, "b": B}, "a", controls={"b": 0.2}).reliable


@pytest.mark.parametrize("rows", [1, 5, 40])
def test_a_short_series_is_unreliable(rows):
    short = {"a": A[:rows], "b": B[:rows]}
    assert not mc.trace(short, "a", controls={"b": 0}, method="batch-means").reliable
    assert not mc.trace(short, outputs={"a": "a", "b": "b"}, method="batch-means").reliable


def test_a_paired_difference_refuses_controls():
    run = mc.trace({"run": RUNS, **COLUMNS}, "a", controls={"b": 0}, method="replications")
    with pytest.raises(rt.InputError, match="uses control variates"):
        mc.difference(run, run, paired=True)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (mc.Cycles([1, 2], [1, 1]), {"outputs": {"a": "x"}}, "have their rewards already"),
        (mc.Cycles([1, 2], [1, 1]), {"controls": {"x": 1}}, "a column for each control"),
        ({"cycle_reward": [1, 2], "cycle_length": [1, 1]}, {"controls": {"x": 1}}, "'x' cannot be used"),
        (customers(), {"outputs": {"service": "service", "number": "x"}}, "one of the two at a time"),
    ],
)
def test_refusals(log, options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.trace(log, **options)
