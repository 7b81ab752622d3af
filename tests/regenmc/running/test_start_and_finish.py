"""Runs that begin outside the return state, and runs that finish their last cycle."""

import numpy as np
import pytest
from oracles import without_provenance
from scipy import linalg

import regenmc as mc
import regentheory as rt
from validation.chains import CTMC, DTMC, LEVELS, RATES, SEMI_MARKOV, WITH_LUMPS

LEAKY = rt.ctmc({"new": {"up": 0.05}, "up": {"down": 1}, "down": {"up": 3}})


def walk(x, rng):
    x[0] = min(x[0] + 1, 9) if rng.random() < 0.3 else max(x[0] - 1, 0)
    return x


CASES = [
    (DTMC, WITH_LUMPS, 0, 4),
    (CTMC, WITH_LUMPS, 0, 4),
    (SEMI_MARKOV, WITH_LUMPS, 0, 4),
    (LEAKY, {"new": 5, "up": 1, "down": 0}, "up", "new"),
    (rt.StepModel(walk, start=0), "x", 0, 3),
]


def average(path):
    return path.rewards.sum() / path.times.sum()


@pytest.mark.parametrize("finish_cycle", [False, True])
@pytest.mark.parametrize("elsewhere", [False, True])
@pytest.mark.parametrize("unit", ["time", "transitions"])
@pytest.mark.parametrize(("model", "reward", "state", "start"), CASES)
def test_the_estimate_is_the_average_over_the_whole_path(model, reward, state, start, unit, elsewhere, finish_cycle):
    start, paths = start if elsewhere else state, []
    options = {unit: 6, "state": state, "start": start, "finish_cycle": finish_cycle, "rng": 1}
    runs = mc.replicate(model, reward, replications=50, **options)
    own = mc.check(lambda path: paths.append(path) or average(path), model, reward, value=1, replications=19, **options)
    assert own.estimates == pytest.approx(runs.estimates[:19], abs=1e-12)
    assert sorted(path.cycles for path in paths) == sorted(runs.cycles[:19])
    for path in paths:
        ticks = path.times if unit == "time" else np.ones(len(path.times))
        assert path.states[0] == start
        assert (path.states[path.boundaries[:-1]] == state).all()
        assert state not in path.states[: path.boundaries[0]]
        if finish_cycle:
            assert path.boundaries[-1] == len(ticks)
            assert ticks[: path.boundaries[-2] if path.cycles else 0].sum() <= 6 < ticks.sum()
        else:
            assert ticks.sum() == pytest.approx(6)
    assert average(mc.sample_path(model, reward, replication=37, **options)) == pytest.approx(runs.estimates[37])
    run = mc.simulate(model, reward, **options)
    assert (run.estimate, run.cycles, run.transitions) == pytest.approx(
        (runs.estimates[0], runs.cycles[0], runs.transitions[0])
    )


def test_the_mean_from_a_start_is_that_of_the_matrix_exponential():
    block = np.zeros((6, 6))
    block[:5, :5], block[:5, 5] = np.array(RATES) - np.diag(np.sum(RATES, axis=1)), LEVELS
    exact = linalg.expm(2 * block)[:5, 5] / 2
    runs = mc.replicate(CTMC, LEVELS, time=2, state=0, start=4, replications=20_000, rng=1)
    assert abs(runs.mean - exact[4]) < 4 * runs.standard_error < abs(runs.mean - exact[0]) / 10


def test_finishing_the_cycle_obeys_walds_identity():
    mean = rt.joint_clt(CTMC, LEVELS).mean

    def excess(path):
        return np.sum(path.cycle_rewards - mean * path.cycle_lengths)

    options = {"value": 0, "time": 3, "state": 0, "replications": 3000, "rng": 1}
    assert mc.check(excess, CTMC, LEVELS, finish_cycle=True, **options).verdict == "pass"
    assert mc.check(excess, CTMC, LEVELS, **options).verdict == "fail"


@pytest.mark.parametrize("start", [None, 4])
def test_a_long_run_is_the_same_on_any_workers_and_has_one_cycle_more(start):
    options = {"time": 6_000_000, "state": 0, "start": start, "rng": 1}
    one, three = (mc.simulate(DTMC, LEVELS, finish_cycle=True, workers=workers, **options) for workers in (1, 3))
    cut = mc.simulate(DTMC, LEVELS, **options)
    assert one.to_dict() == three.to_dict()
    assert (one.cycles, cut.transitions) == (cut.cycles + 1, 6_000_000)
    assert 0 < one.transitions - cut.transitions < 100
    assert one.moment(3).cycles == one.cycles  # the path is made again


def test_a_start_that_is_never_left_in_time_costs_nothing():
    chain = rt.ctmc({"a": {"b": 1}, "b": {"a": 1, "c": 1e-15}, "c": {"d": 1}, "d": {"c": 1}})
    with pytest.warns(rt.Notice, match="transient"):
        run = mc.simulate(chain, [7, 7, 0, 1], time=1000, start="a", rng=1)
    assert (run.estimate, run.cycles, run.standard_error) == (pytest.approx(7), 0, None)


def test_a_hitting_time_counts_from_the_start():
    from_start, from_state = (mc.simulate(CTMC, target=4, cycles=99, rng=1, **{name: 2}) for name in ("start", "state"))
    assert without_provenance(from_start.to_dict()) == without_provenance(from_state.to_dict())


def test_a_start_with_no_effect_is_named():
    with pytest.warns(rt.Notice, match="start=.* has no part"):
        run = mc.simulate(CTMC, cycles=50, start=4, rng=1)
    assert run.estimate == mc.simulate(CTMC, cycles=50, rng=1).estimate


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 5, "finish_cycle": True}, "goes with `time=`"),
        ({"precision": 0.1, "finish_cycle": True}, "goes with `time=`"),
        ({"time": 5, "finish_cycle": "no"}, "True or False"),
        ({"cycles": 5, "start": 9}, "must be a state"),
        ({"time": 5, "start": 1, "state": 0, "target": 4}, "cannot differ"),
        ({"time": 5, "start": 1, "steps": 2}, "modified chain"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(DTMC, **options)


def test_a_start_that_sways_the_mean_makes_it_unreliable():
    queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=300)
    far, near = (mc.simulate(queue, time=20_000, state=0, start=start, rng=1) for start in (200, 2))
    assert far.interval()[0] > 1.5  # the long-run mean is 1
    assert (far.reliable, near.reliable) == (False, True)
    assert "Leave out `start=`" in far.notes[0]
    assert "`start=`" not in str(far.sigma2().notes)
    runs = (mc.replicate(queue, time=5_000, state=0, start=start, replications=20, rng=1) for start in (200, 2))
    assert [each.reliable.mean() > 0.5 for each in runs] == [False, True]
