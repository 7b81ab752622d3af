"""The live recorder."""

import math
import pickle

import numpy as np
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.diagnostics import cycle_sample


def lindley(count, seed=1, load=0.5):
    rng = np.random.default_rng(seed)
    walk = np.append(0, rng.exponential(1, count - 1) - rng.exponential(1 / load, count - 1)).cumsum()
    return walk - np.minimum.accumulate(walk)


def recorded(values, flags, **options):
    recorder = mc.Recorder(**options)
    for value, flag in zip(values.tolist(), flags.tolist(), strict=True):
        if flag:
            recorder.regenerate()
        recorder.observe(value)
    return recorder


@pytest.mark.parametrize("shift", [0, 1e9])
@pytest.mark.parametrize("interval", ["corrected", "student"])
def test_customers_give_what_their_log_gives(shift, interval):
    waits = lindley(20_000)[7:]
    live = recorded(waits + shift, waits == 0, confidence=0.9, interval=interval).result()
    log = mc.trace({"reward": waits, "regenerates": waits == 0}, confidence=0.9, interval=interval)
    assert (live.cycles, live.transitions, live.left_out, live.reliable) == (
        log.cycles,
        log.transitions,
        len(waits) - log.transitions,
        True,
    )
    assert np.subtract(live.interval(), shift) == pytest.approx(log.interval(), abs=1e-6)
    assert live.sigma2().standard_error == pytest.approx(log.sigma2().standard_error, rel=1e-6)
    assert (np.mean(live.interval()) == pytest.approx(live.estimate, rel=0, abs=1e-5)) == (interval == "student")


def test_a_time_average_holds_each_value_until_the_next_and_across_a_regeneration():
    recorder = mc.Recorder()
    recorder.change(0, 7)
    for time, value in [(1, None), (2, 3), (4, 0), (5, None), (5, None), (6, 2), (9, None), (20, 50)]:
        recorder.regenerate(time) if value is None else recorder.change(time, value)
    run = recorder.result()
    assert (run.estimate, run.cycles, run.second_moment().estimate) == pytest.approx((19 / 8, 2, (169 + 36) / 2))
    with pytest.raises(rt.InputError, match="keeps only the sums"):
        run.to_cycles()


def test_memory_does_not_grow(monkeypatch):
    monkeypatch.setattr(cycle_sample, "FIRST_CYCLES", 5_000)
    recorders = [recorded(lindley(count + 1), np.ones(count + 1)) for count in (2**13, 2**16)]
    short, long = (len(pickle.dumps(recorder)) for recorder in recorders)
    assert long < short + 100


def test_it_stops_at_the_precision_with_an_interval_that_covers():
    covered = 0
    for seed in range(20):
        recorder = mc.Recorder()
        for wait in lindley(40_000, seed).tolist():
            if wait == 0:
                recorder.regenerate()
                if recorder.reached(0.15):
                    break
            recorder.observe(wait)
        run = recorder.result()
        low, high = run.interval()
        assert run.reliable
        assert high - low <= 0.3 * run.estimate
        covered += low < 1 < high
    assert covered >= 16  # three standard errors below 95%


def test_a_late_drift_is_seen(monkeypatch):
    monkeypatch.setattr(cycle_sample, "FIRST_CYCLES", 1_000)
    values = np.random.default_rng(1).normal(size=20_000)
    assert recorded(values, np.ones(20_000)).result().reliable
    run = recorded(values + 0.2 * (np.arange(20_000) > 15_000), np.ones(20_000)).result()
    assert not run.reliable
    assert "drifts" in " ".join(run.notes)


def test_it_never_stops_on_an_unreliable_interval():
    rare, drifting = 100.0 + (np.arange(1_000) % 400 == 5), 100 + np.sin(np.arange(1_000) / 50)
    for values, reason in ((rare, "the variance"), (drifting, "does not look like a regeneration")):
        recorder = recorded(values, np.ones(1_000))
        assert np.ptp(recorder.result().interval()) < 1
        assert not recorder.reached(0.1)
        assert reason in " ".join(recorder.result().notes)


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        ([("observe", math.nan)], "the value 'nan'"),
        ([("observe", "2")], "the value '2'"),
        ([("change", None, 1)], "the time 'None'"),
        ([("change", 2, 1), ("change", 1, 1)], "goes back from 2.0 to 1.0"),
        ([("change", 2, 1), ("regenerate",)], "needs the time"),
        ([("change", 2, 1), ("observe", 1)], "over customers or over time"),
        ([("regenerate",), ("observe", 1), ("result",)], "no whole cycle yet"),
        ([("reached", 0)], "must be a positive number"),
    ],
)
def test_a_wrong_call_is_refused(calls, message):
    recorder = mc.Recorder()
    for name, *arguments in calls[:-1]:
        getattr(recorder, name)(*arguments)
    with pytest.raises(rt.InputError, match=message):
        getattr(recorder, calls[-1][0])(*calls[-1][1:])
