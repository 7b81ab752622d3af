"""Runs by time, transitions and precision; the modified chain; and several estimates from one run."""

import pickle

import numpy as np
import oracles
import pytest
from oracles import KINDS, random_case

import regenmc as mc
import regentheory as rt
from regenmc.estimators.methods import METHODS

QUEUE, URN = rt.models.queue(), rt.models.ehrenfest(8)


@pytest.mark.parametrize("length", [{"time": 37}, {"transitions": 41}])
@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_average_uses_the_whole_path_and_the_others_its_cycles(kind, length):
    case = random_case(2, kind)
    given = {"model": case.chain, "reward": case.reward, "state": 0, "rng": 1} | length
    means, squares = (mc.replicate(**given, replications=20, quantity=name) for name in ("mean", "second-moment"))
    for number in (0, 1, 17):
        path = mc.sample_path(**given, replication=number)
        assert (path.times.sum() if "time" in length else len(path.times)) == pytest.approx(*length.values())
        assert means.estimates[number] == pytest.approx(path.rewards.sum() / path.times.sum())
        assert squares.cycles[number] == path.cycles
        if path.cycles:
            assert squares.estimates[number] == pytest.approx(np.mean(path.cycle_rewards**2))


@pytest.mark.parametrize("steps", [1, 2, 50, 1_001, 5_000_002])
def test_a_long_run_stops_at_exactly_its_time(steps):
    ring = rt.dtmc([[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    run = mc.simulate(ring, [5, 1, 0], state=0, time=steps, rng=1)
    assert (run.cycles, run.transitions) == (steps // 3, steps)
    assert run.estimate == pytest.approx((6 * (steps // 3) + [0, 5, 6][steps % 3]) / steps, rel=1e-12)


def test_a_run_by_time_counts_every_jump_before_the_horizon():
    run = mc.simulate(QUEUE, rt.Reward(0, 1), state=3, time=2_500.5, rng=1)
    assert run.estimate * 2_500.5 == pytest.approx(run.transitions, rel=1e-10)
    assert run.second_moment().claim == "consistent"
    assert mc.simulate(QUEUE, transitions=12_345, rng=1).transitions == 12_345


def test_a_short_run_does_not_wait_for_long_cycles():
    run = mc.simulate(rt.models.queue(1, 2, 1, 28), state=28, transitions=10, rng=1)
    assert run.transitions == 10


@pytest.mark.parametrize("options", [{}, {"quantity": "sigma2", "method": "permuted"}, {"target": [9], "state": 3}])
def test_a_run_to_a_precision_reaches_it_without_much_waste(options):
    precision = 0.01 if options else 0.002
    run, other = (mc.simulate(QUEUE, precision=precision, rng=1, workers=count, **options) for count in (1, 3))
    low, high = run.interval()
    assert 0.6 * precision < (high - low) / 2 / run.estimate <= precision
    assert run == other
    exact = rt.hitting(QUEUE, **options).eta if "target" in options else getattr(rt.joint_clt(QUEUE), run.quantity)
    assert abs(run.estimate - exact) < 4 * run.standard_error


def test_a_precision_that_cannot_be_reached_ends():
    with pytest.raises(rt.InputError, match="would take over"):
        mc.simulate(URN, "x - 4", precision=1e-4, rng=1)
    assert "do not vary" in mc.simulate(URN, 1, precision=0.01, rng=1).notes[0]


@pytest.mark.parametrize("rule", [{"steps": 3}, {"blocks": [1, 3, 3, 3, 3, 2]}])
@pytest.mark.parametrize("length", ["cycles", "transitions"])
def test_the_modified_chain_gains_what_heidelberger_says(length, rule):
    """By (2.10) and by (2.11), the variance for each step is R² times the plain chain's."""
    options = {"state": 0, length: 200_000, "rng": 1}
    run, plain = mc.simulate(QUEUE, **rule, **options), mc.simulate(QUEUE, holding="mean", **options)
    assert abs(run.estimate - rt.joint_clt(QUEUE).mean) < 4 * run.standard_error
    gain = run.standard_error**2 * run.transitions / (plain.standard_error**2 * plain.transitions)
    assert gain == pytest.approx(rt.modify(QUEUE, state=0, **rule).R2, rel=0.1 if length == "cycles" else 0.25)


@pytest.mark.parametrize("kind", KINDS)
def test_the_modified_chain_keeps_rewards_on_transitions(kind):
    case = random_case(3, kind)
    run = mc.simulate(case.chain, case.reward, steps=2, cycles=50_000, rng=1)
    assert abs(run.estimate - oracles.mean(case)) < 4 * run.standard_error


@pytest.mark.parametrize("length", [{"cycles": 500}, {"time": 3_000}])
@pytest.mark.parametrize("method", METHODS)
def test_estimates_read_off_one_run_are_those_of_runs_that_asked_for_them(method, length):
    case = random_case(1, "dtmc")
    given = {"model": case.chain, "reward": case.reward, "state": 0, "using": [2], "rng": 1} | length
    run = pickle.loads(pickle.dumps(mc.simulate(**given, target=[3], second_reward="x")))
    for result, options in [
        (run.mean(method), {}),
        (run.sigma2(method), {}),
        (run.low_bias_mean(method), {}),
        (run.mixed_moment(method), {"second_reward": "x"}),
        (run.hitting(method), {"target": [3]}),
        (run.smooth("U/Y", method), {"second_reward": "x", "function": "U/Y"}),
    ]:
        asked = mc.simulate(**given, quantity=result.quantity, method=method, **options)
        assert (result.estimate, result.standard_error) == pytest.approx((asked.estimate, asked.standard_error))
        assert (result.cycles, result.transitions, result.claim) == (asked.cycles, asked.transitions, asked.claim)


def test_a_seed_repeats_a_run_and_progress_reaches_one():
    shares = []
    run = mc.simulate(URN, time=1_000, progress=shares.append)
    assert mc.simulate(URN, time=1_000, rng=run.seed) == run != mc.simulate(URN, time=1_000, rng=run.seed + 1)
    assert (shares, shares[-1]) == (sorted(shares), 1)


@pytest.mark.parametrize("method", ["standard", "all-permutations"])
def test_an_interrupted_run_keeps_its_finished_part(method):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(mc.Interrupted) as stop:
        mc.simulate(URN, quantity="sigma2", method=method, cycles=10**10, progress=interrupt, workers=1, rng=1)
    part = pickle.loads(pickle.dumps(stop.value.result))
    assert part.partial
    assert abs(part.estimate - 14) < 4 * part.standard_error
