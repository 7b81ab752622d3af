"""Formulas as estimators, against plain Python on the same cycles and against their exact values."""

import pickle
import tracemalloc

import numpy as np
import oracles
import pytest
from formula_cases import EXPANDABLE, SIGMA2, SIMULATED_ONLY, Sample, enumerated, three_ways

import regenmc as mc
import regentheory as rt
from regenmc.estimators.formulas import blocks

ESTIMATORS = EXPANDABLE | SIMULATED_ONLY
MODEL, (REWARD, SECOND), CYCLES = three_ways("semi-markov")
QUEUE = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
VARIANCE = "sum((Y - mean(Y))**2)/(m - 1)"


def options_for(text):
    return {"state": 0} | ({"second_reward": SECOND} if "U" in text else {})


def sample_of(lengths):
    """The three kinds of cycle have different lengths."""
    values = [column.astype(float) for column in CYCLES]
    return Sample(*values, np.array([np.sum(lengths == length) for length in values[1]], float))


@pytest.mark.parametrize("text", ESTIMATORS)
def test_estimate_and_standard_error_against_plain_python(text):
    m = 400
    run = mc.simulate(MODEL, REWARD, estimator=text, cycles=m, rng=1, **options_for(text))
    sample = sample_of(run.to_cycles().lengths)
    assert run.estimate == pytest.approx(ESTIMATORS[text](sample)[0], rel=1e-9)
    assert run.to_dict()["estimator"] == text

    # A cycle's influence is the derivative of the estimate as weight moves to that kind of cycle.
    directions = np.eye(3) - sample.counts / m
    up, down = (ESTIMATORS[text](sample._replace(counts=sample.counts + step * directions)) for step in (0.1, -0.1))
    influences = (up - down)[:, 0] / 0.2
    expected = np.sqrt(sample.counts @ influences**2 * m / (m - 1))
    # A jackknife takes the standard error of its argument, which differs by a share of order 1/m.
    assert run.standard_error == pytest.approx(expected, rel=0.02 if "jackknife" in text else 1e-4)


@pytest.mark.parametrize("text", ["beale", "jackknife(jackknife)", "mean((Y - mean(Y))**3)", *SIMULATED_ONLY])
def test_many_runs_of_unequal_lengths(text):
    settings = {"time": 25, "state": 0, "rng": 2}
    runs = mc.replicate(MODEL, REWARD, estimator=text, replications=40, **settings)
    for number in (0, 17, 39):
        lengths = mc.sample_path(MODEL, REWARD, replication=number, **settings).to_cycles().lengths
        assert runs.estimates[number] == pytest.approx(ESTIMATORS[text](sample_of(lengths))[0], rel=1e-8)


@pytest.mark.parametrize(("text", "quantity"), [("ratio", "mean"), ("tin", "low-bias-mean"), (SIGMA2, "sigma2")])
def test_same_interval_as_the_built_in_estimators(text, quantity):
    run = mc.simulate(QUEUE, estimator=text, cycles=3000, rng=3)
    built_in = run.estimate_of(quantity)
    assert run.estimate == pytest.approx(built_in.estimate, rel=1e-12)
    assert run.interval() == pytest.approx(built_in.interval(), rel=1e-3)
    assert run.reliable == built_in.reliable
    assert built_in.estimator is None


def test_passes_agree_with_the_kept_sums():
    by_sums, by_passes = (
        mc.simulate(QUEUE, estimator=text, cycles=500, rng=4) for text in ("ratio", "ratio + 0*mean(Y**3)")
    )
    assert by_passes.interval() == pytest.approx(by_sums.interval(), rel=1e-9)


def test_a_large_constant_costs_no_digits():
    settings = {"cycles": 100_000, "rng": 5, "state": 0}
    plain = mc.simulate(QUEUE, "x", estimator="jackknife", **settings)
    shifted = mc.simulate(QUEUE, "x + 1e9", estimator="jackknife", **settings)
    assert shifted.estimate - 1e9 == pytest.approx(plain.estimate, abs=1e-6)
    assert shifted.standard_error == pytest.approx(plain.standard_error, rel=1e-6)


def test_equal_cycles_have_no_variance():
    cycles = mc.Cycles([0.3] * 7, [0.1] * 7)
    for text in (f"sqrt({VARIANCE})", f"sqrt({SIGMA2})", f"jackknife(sqrt({VARIANCE}))"):
        assert mc.trace(cycles, estimator=text).estimate == pytest.approx(0, abs=1e-14)


def test_a_constant_formula_has_no_interval():
    run = mc.simulate(QUEUE, estimator="jackknife(mean(1))", cycles=20, rng=1)
    assert (run.estimate, run.standard_error, run.reliable) == (1, None, False)


def test_an_undefined_formula_gives_no_estimate():
    run = mc.trace(mc.Cycles([0, 2, 3], [1, 2, 2]), estimator="mean(log(Y))")
    assert (run.estimate, run.reliable) == (None, False)
    assert "undefined" in run.notes[0]
    assert mc.trace(mc.Cycles([2], [1]), estimator="jackknife").estimate is None


@pytest.mark.slow
def test_a_long_run_is_not_held_in_memory(monkeypatch):
    text = "jackknife(mean(sqrt(Y))/mean(tau))"
    settings = {"estimator": text, "cycles": 4_000_000, "rng": 6, "workers": 1}
    monkeypatch.setattr(blocks, "MOST_HELD", 10**7)
    held = mc.simulate(QUEUE, **settings)
    monkeypatch.setattr(blocks, "MOST_HELD", 0)
    peaks = []
    for cycles in (4_000_000, 12_000_000):
        tracemalloc.start()
        run = mc.simulate(QUEUE, **settings | {"cycles": cycles})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert cycles != held.cycles or run.interval() == held.interval()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_log_gives_the_estimate_of_its_cycles():
    states = np.random.default_rng(7).integers(0, 4, 300_000)
    text = "jackknife(mean(Y**3)/mean(tau))"
    run = mc.trace(states, state=0, estimator=text)
    again = mc.trace(run.to_cycles(), estimator=text)
    assert run.interval() == pytest.approx(again.interval(), rel=1e-10)
    with_second = mc.trace(states, second_reward="x", state=0, estimator="jackknife(mean(U**3)/mean(tau))")
    assert with_second.estimate == pytest.approx(run.estimate)
    assert pickle.loads(pickle.dumps(run)).mean().estimate == run.mean().estimate


@pytest.mark.parametrize("text", ["beale", "ratio + 0*mean(Y**3)"])
def test_a_run_that_lacks_a_rare_event_is_not_reliable(text):
    chain = rt.dtmc([[0.5, 0.5 - 1e-7, 1e-7], [1, 0, 0], [1, 0, 0]])
    assert mc.simulate(chain, [0, 1, 0], estimator=text, cycles=5000, rng=1).reliable
    assert not mc.simulate(chain, [0, 1, 1e7], estimator=text, cycles=5000, rng=1).reliable


@pytest.mark.parametrize("kind", ["dtmc", "ctmc", pytest.param("semi-markov", marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", ["jackknife", "sum(Y)/(sum(tau) + 1)", "sum(U*(Y - ratio*tau))/sum(tau)"])
def test_simulation_agrees_with_the_exact_values(kind, text):
    case = oracles.random_case(3, kind, size=4, families=("constant", "erlang"))
    settings = {"estimator": text, "state": 0, "cycles": 30} | ({"second_reward": "x"} if "U" in text else {})
    exact = rt.bias(case.chain, case.reward, **settings)
    runs = mc.replicate(case.chain, case.reward, replications=20_000, rng=8, **settings)
    assert abs(runs.mean - exact.expectation) < 4 * runs.standard_error
    assert runs.variance == pytest.approx(exact.variance, rel=0.1)


def test_check_reports_the_exact_values_of_the_formula_itself():
    settings = {"cycles": 3, "state": 0, "replications": 20_000, "rng": 9}
    result = mc.check("jackknife", MODEL, REWARD, **settings)
    assert (result.estimator, result.verdict) == ("jackknife", "pass")
    assert result.exact_expectation == pytest.approx(float(enumerated(ESTIMATORS["jackknife"], CYCLES, 3)[0]))
    standard = mc.check("standard", MODEL, REWARD, **settings)
    assert abs(result.simulated_mean - standard.exact_expectation) > 5 * result.standard_error


def test_check_takes_the_claim_from_the_proof():
    settings = {"cycles": 4, "replications": 5000, "state": 0}
    assert mc.assert_passes(VARIANCE, MODEL, REWARD, **settings).claim == "unbiased"
    biased = "mean((Y - mean(Y))**2)"
    assert mc.assert_passes(biased, MODEL, REWARD, **settings).claim == "consistent"
    assert mc.check(biased, MODEL, REWARD, claim="unbiased", rng=1, **settings).verdict == "fail"


@pytest.mark.parametrize("cycles", [5, 200])
@pytest.mark.parametrize("text", ["1.2*ratio", "mean(Y/tau)"])
def test_check_fails_a_formula_that_estimates_something_else(text, cycles):
    assert mc.check(text, QUEUE, quantity="mean", cycles=cycles, rng=1).verdict != "pass"


def test_check_against_a_given_value():
    settings = {"cycles": 5, "state": 0, "rng": 1}
    exact = rt.bias(MODEL, REWARD, estimator="jackknife", cycles=5, state=0)
    right = mc.check("jackknife", MODEL, REWARD, value=exact.limit, **settings)
    assert (right.verdict, right.exact_expectation) == ("pass", exact.expectation)
    assert mc.check("jackknife", MODEL, REWARD, value=1.2 * exact.limit, **settings).verdict != "pass"


def test_the_other_checks_take_formulas():
    model, (reward, _), cycles = three_ways("dtmc")
    exact = float(enumerated(ESTIMATORS["beale"], cycles, 3)[0])
    assert float(mc.expectation("beale", model, reward, cycles=3, state=0).expectation) == pytest.approx(exact)
    names = ["ratio", "tin", "beale", "jackknife"]
    table = mc.compare(names, QUEUE, cycles=10, replications=200, rng=1)
    assert [row.estimator for row in table.estimators] == names
    fit = mc.bias_order("mean(Y)**2", MODEL, REWARD, state=0, cycles=[1, 2, 4, 8], replications=50_000, rng=1)
    assert fit.order_interval[0] < 1 < fit.order_interval[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "sum(Y)"}, "no limit"),
        ({"estimator": "mean(U)"}, "second_reward"),
        ({"estimator": "tin", "method": "permuted"}, "does not go with"),
        ({"estimator": "tin", "target": 3}, "target"),
        ({"estimator": "tin", "steps": 2}, "steps"),
        ({"estimator": "tin", "holding": "mean"}, "holding"),
        ({"estimator": "tin", "outputs": {"a": "x", "b": "x > 1"}}, "outputs"),
        ({"estimator": "mean((Y + tau + log(tau) + sqrt(Y))**30)"}, "too large"),
        ({"estimator": "jackknife(jackknife)"}, "at most 10,000 cycles"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(QUEUE, cycles=20_000, rng=1, **options)
