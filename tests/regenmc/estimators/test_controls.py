"""Control variates, against least squares on the cycles themselves and against the exact reduction."""

import numpy as np
import pytest
from oracles import KINDS, random_case

import regenmc as mc
import regentheory as rt
from regenmc.estimators.regression import LEVERAGE_POWER

QUEUE = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
MEAN = "26/31"


def exact_mean(chain, reward):
    return rt.joint_clt(chain, reward, only="mean").mean


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("controls", [["x"], ["x", "x == 1"]])
def test_the_fit_is_least_squares_on_the_cycles(kind, controls):
    case = random_case(1, kind, impulses=kind != "ctmc")
    means = np.array([exact_mean(case.chain, control) for control in controls])
    shared = {"state": 0, "cycles": 200, "rng": 3}
    run = mc.simulate(case.chain, case.reward, controls=dict(zip(controls, means, strict=True)), **shared)

    each_cycles = [mc.simulate(case.chain, reward, **shared).to_cycles() for reward in (case.reward, *controls)]
    lengths = each_cycles[0].lengths
    totals = np.array([cycles.rewards for cycles in each_cycles]).T
    ratios = totals.sum(axis=0) / lengths.sum()
    values = totals - np.outer(lengths, ratios)
    of_controls = values[:, 1:]
    coefficients, *_ = np.linalg.lstsq(of_controls, values[:, 0])
    assert list(run.coefficients.values()) == pytest.approx(coefficients, rel=1e-8)
    assert run.estimate == pytest.approx(ratios[0] - coefficients @ (ratios[1:] - means), rel=1e-10)

    squares = (values[:, 0] - of_controls @ coefficients) ** 2
    projection = of_controls @ np.linalg.inv(of_controls.T @ of_controls)
    leverage = np.average((projection * of_controls).sum(axis=1), weights=squares)
    weights = 1 - projection @ (ratios[1:] - means) * lengths.sum()
    weighted_squares = max(squares.sum(), squares @ weights**2) / (1 - leverage) ** LEVERAGE_POWER
    assert run.standard_error**2 == pytest.approx(weighted_squares * 200 / 199 / lengths.sum() ** 2, rel=1e-8)
    plain = mc.simulate(case.chain, case.reward, **shared)
    assert run.variance_reduction == pytest.approx(1 - (run.standard_error / plain.standard_error) ** 2)


@pytest.mark.parametrize("length", [{"time": 300}, {"time": 300, "start": 4}, {"transitions": 5_000_000}])
def test_a_run_to_a_time_corrects_its_whole_time_average(length):
    shared = {"state": 0, "rng": 1, **length}
    control = rt.Reward("x", "y > x")
    mean = exact_mean(QUEUE, control)
    run = mc.simulate(QUEUE, "x**2", controls=[(control, mean)], **shared)
    error_of_control = mc.simulate(QUEUE, control, **shared).estimate - mean
    expected = mc.simulate(QUEUE, "x**2", **shared).estimate - run.coefficients["number 1"] * error_of_control
    assert run.estimate == pytest.approx(expected, rel=1e-11)


def test_a_step_model():
    queue = rt.models.queue(arrival=1, service=2, servers=1, capacity="inf")
    run = mc.simulate(queue, "x**2", controls={"x": 1}, cycles=200_000, rng=1)
    assert run.reliable
    assert abs(run.estimate - 3) < 4 * run.standard_error < 0.1


def test_units_and_large_constants_change_nothing():
    plain = mc.simulate(QUEUE, "x**2", controls={"x": MEAN}, state=0, cycles=500, rng=1)
    for control, mean in (("1e-30 * x", 26e-30 / 31), ("1e30 * x", 26e30 / 31), ("x + 1e6", 1e6 + 26 / 31)):
        run = mc.simulate(QUEUE, "x**2", controls={control: mean}, state=0, cycles=500, rng=1)
        assert run.interval() == pytest.approx(plain.interval(), rel=1e-8)


@pytest.mark.parametrize(
    ("redundant", "mean", "reason"),
    [("3 * x - 1", "47/31", "a combination"), ("x", MEAN, "a combination"), ("2", 2, "does not vary")],
)
def test_a_redundant_control_is_dropped_with_a_notice(redundant, mean, reason):
    alone = mc.simulate(QUEUE, "x**2", controls={"x": MEAN}, cycles=5_000, rng=1)
    with pytest.warns(rt.Notice, match=f"Dropped the control .* {reason}"):
        run = mc.simulate(QUEUE, "x**2", controls=[("x", MEAN), (redundant, mean)], cycles=5_000, rng=1)
    assert run.reliable
    assert run.interval() == pytest.approx(alone.interval(), rel=1e-10)
    assert run.coefficients == pytest.approx({redundant: None} | alone.coefficients)


@pytest.mark.parametrize(
    ("controls", "words"),
    [({"x": 0.9}, "stated mean 0.9 of the control 'x'"), ({"x": MEAN, "x + (x == 1) / 100": 0.843}, "taken together")],
)
def test_a_wrong_mean_is_contradicted(controls, words):
    run = mc.simulate(QUEUE, "x**2", controls=controls, cycles=20_000, rng=1)
    assert not run.reliable
    assert words in " ".join(run.notes)


def test_a_wrong_mean_does_not_prolong_a_run_to_a_precision():
    run = mc.simulate(QUEUE, "x**2", controls={"x": 2}, precision=0.1, rng=1)
    assert not run.reliable
    assert run.cycles < 10**5


def test_a_reward_that_is_its_own_control_has_no_interval():
    run = mc.simulate(QUEUE, "2 * x", controls={"x": MEAN}, cycles=1_000, rng=1)
    assert run.estimate == pytest.approx(52 / 31, rel=1e-12)
    assert run.interval() is None
    assert "account for all the variation" in run.notes[0]


@pytest.mark.filterwarnings("ignore::regentheory.Notice")
@pytest.mark.parametrize("length", [{"cycles": 1}, {"cycles": 2}, {"cycles": 3}, {"cycles": 20}, {"time": 0.01}])
def test_a_very_short_run_is_unreliable(length):
    run = mc.simulate(QUEUE, "x**2", controls={"x": MEAN, "x == 0": "16/31"}, rng=1, **length)
    assert not run.reliable
    assert run.notes


def test_other_quantities_of_the_run_are_not_controlled():
    shared = {"cycles": 500, "rng": 1}
    run = mc.simulate(QUEUE, "x**2", controls={"x": MEAN}, **shared)
    assert run.sigma2().estimate == pytest.approx(mc.simulate(QUEUE, "x**2", **shared).sigma2().estimate, rel=1e-12)
    assert run.sigma2().coefficients is None
    assert run.mean().estimate == run.estimate


@pytest.mark.parametrize("options", [{"cycles": 500}, {"time": 5_000, "method": "batch-means"}])
def test_the_plot(options, tmp_path):
    mc.simulate(QUEUE, "x**2", controls={"x": MEAN}, rng=1, **options).plot(tmp_path / "run.png")
    assert (tmp_path / "run.png").stat().st_size


@pytest.mark.parametrize("cycles", [30, 100, 1_000])
def test_silent_misses_are_rare_even_if_the_control_is_heavy_tailed(cycles):
    # A step model has no rules that consult the chain. Here a plain interval often misses in the shorter runs.
    queue = rt.models.queue(arrival=1, service=2, servers=1, capacity="inf")
    runs = mc.replicate(queue, "x**2", controls={"x": 1}, state=0, cycles=cycles, replications=1_000, rng=1)
    low, high = runs.intervals().T
    assert np.mean(runs.reliable & ~((low <= 3) & (high >= 3))) < 0.07


def test_check_judges_the_exact_reduction():
    result = mc.check("standard", QUEUE, "x**2", controls={"x": MEAN}, cycles=2_000, rng=1)
    (of_reward, joint), (_, of_control) = rt.joint_clt(QUEUE, outputs={"f": "x**2", "g": "x"}).covariance
    assert result.verdict == "pass"
    assert result.exact_variance_reduction == pytest.approx(joint**2 / (of_reward * of_control))
    # Each variance has a relative standard error of 4.5%.
    assert 1 - result.variance_reduction == pytest.approx(1 - result.exact_variance_reduction, rel=0.25)
    assert result.simulated_variance == pytest.approx(result.exact_variance, abs=4 * result.variance_standard_error)


def test_check_fails_a_wrong_mean_and_names_it():
    result = mc.check("standard", QUEUE, "x**2", controls={"x": 0.85}, cycles=500, replications=200, rng=1)
    assert result.verdict == "fail"
    assert "has the exact mean 0.8387096774, not 0.85" in result.notes[-1]


def test_check_reports_a_redundant_control():
    with pytest.warns(rt.Notice, match="Dropped the control '-x'"):
        mc.check("standard", QUEUE, "x**2", controls={"x": MEAN, "-x": "-26/31"}, cycles=500, replications=20, rng=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "x"}, "each control's reward and its known mean"),
        ({"controls": {"x": "high"}}, "mean of the control 'x'"),
        ({"controls": {"x": float("nan")}}, "mean of the control 'x'"),
        ({"controls": [(None, 1)]}, "has no reward"),
        ({"controls": {f"x == {k}": 0 for k in range(9)}}, "at most 8"),
        ({"quantity": "sigma2"}, "is for the quantity mean"),
        ({"quantile": 0.5}, "is for the quantity mean"),
        ({"target": 4}, "is for the quantity mean"),
        ({"method": "permuted"}, "takes no controls"),
        ({"steps": 2}, "simulates another chain"),
        ({"importance": "auto"}, "needs plain cycles"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(QUEUE, cycles=10, **{"controls": {"x == 0": 0.5}} | options)


def test_a_function_of_a_path_takes_no_controls():
    with pytest.raises(rt.InputError, match="built-in estimators of the mean"):
        mc.check(lambda path: 0.0, QUEUE, controls={"x": MEAN}, value=0, cycles=10)
