"""The kernels give what the page of plain NumPy gives, from every source."""

import numpy as np
import oracles
import pytest

import regenmc as mc
import regentheory as rt
from regenmc import plain

KINDS = ["dtmc", "ctmc", "semi-markov"]


def assert_plain(run, cycles):
    assert run.cycles == len(cycles)
    assert run.mean().estimate == pytest.approx(plain.mean(cycles), rel=1e-11)
    assert run.mean().standard_error == pytest.approx(plain.standard_error(cycles), rel=1e-9)
    assert run.mean().interval() == pytest.approx(plain.corrected_interval(cycles), rel=1e-9)
    assert run.mean().interval(kind="student") == pytest.approx(plain.student_interval(cycles), rel=1e-9)
    assert run.sigma2().estimate == pytest.approx(plain.sigma2(cycles), rel=1e-9)


def test_the_plain_method_on_a_path_worked_by_hand():
    states = np.array([1, 0, 2, 1, 0, 0, 3, 0, 2])
    cycles = plain.cycles_of(states == 0, states, np.ones(9))
    assert (cycles.rewards.tolist(), cycles.lengths.tolist()) == ([3, 0, 3], [3, 1, 2])
    assert (plain.mean(cycles), plain.sigma2(cycles)) == (1, pytest.approx(1 / 3))
    half_width = 4.302652729749462 * 3**-0.5 / 2
    assert plain.student_interval(cycles) == pytest.approx((1 - half_width, 1 + half_width))


@pytest.mark.parametrize("kind", KINDS)
def test_replications_of_a_listed_chain(kind):
    case = oracles.random_case(3, kind)
    runs = mc.replicate(case.chain, case.reward, state=0, cycles=40, replications=20, also=["sigma2"], rng=5)
    for number in (0, 19):
        path = mc.sample_path(case.chain, case.reward, state=0, cycles=40, rng=5, replication=number)
        cycles = plain.cycles_of(np.append(path.states[: len(path.times)] == 0, True), path.rewards, path.times)
        assert runs.estimates[number] == pytest.approx(plain.mean(cycles), rel=1e-11)
        assert runs.standard_errors[number] == pytest.approx(plain.standard_error(cycles), rel=1e-9)
        assert tuple(runs.intervals()[number]) == pytest.approx(plain.corrected_interval(cycles), rel=1e-9)
        assert runs.also[0].estimates[number] == pytest.approx(plain.sigma2(cycles), rel=1e-9)


@pytest.mark.parametrize("kind", [*KINDS, "unlisted"])
def test_a_long_run(kind):
    case = None if kind == "unlisted" else oracles.random_case(4, kind)
    model, reward = (case.chain, case.reward) if case else (rt.models.queue(capacity="inf"), "x")
    run = mc.simulate(model, reward, state=0, cycles=50_000, rng=2)
    assert_plain(run, run.to_cycles())


def test_a_log_and_its_cycles():
    rng = np.random.default_rng(1)
    states, times = rng.choice(4, 500, p=[0.2, 0.1, 0.6, 0.1]), rng.exponential(size=500)
    states[1:][np.diff(states) == 0] = 7  # so that each row is a change of state
    states[1:][np.diff(states) == 0] = 8
    cycles = plain.cycles_of(states == 0, states * times, times)
    assert_plain(mc.trace({"state": states, "duration": times}, state=0), cycles)
    assert_plain(mc.trace(cycles), cycles)


@pytest.mark.parametrize(
    ("rewards", "lengths", "message"),
    [
        ([1, 2], [1], "2 rewards and 1 lengths"),
        ([1, None], [1, 1], "Cycle 2 has the reward nan"),
        ([1, 2], [1, -1], "Cycle 2 has the length -1"),
        ([[1, 2]], [1], "one number for each cycle"),
        (["a"], [1], "one number for each cycle"),
    ],
)
def test_bad_cycles_are_refused(rewards, lengths, message):
    with pytest.raises(rt.InputError, match=message):
        mc.Cycles(rewards, lengths)


def test_cycles_refuse_what_needs_their_inside():
    with pytest.raises(rt.InputError, match="`target=` needs the path"):
        mc.trace(mc.Cycles([1, 2], [1, 1]), target=3)
