"""Several outputs from one simulated path. Each must equal a run of its own, and their covariance must be right."""

import pickle
import random

import numpy as np
import pytest
from oracles import KINDS, random_case

import regenmc as mc
import regentheory as rt
from regenmc.running import long_run

pytestmark = pytest.mark.filterwarnings("ignore::regentheory.Notice")

QUEUE = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
UNBOUNDED = rt.models.queue(arrival=1, service=2, servers=1, capacity="inf")
OUTPUTS = {"length": "x", "far from 0": "1e9 + (x == 0)", "arrivals": rt.Reward(0, "y > x"), "constant": 3}
PROGRAM = """ctmc
const int N;
module queue
  q : [0..N] init 0;
  [arrive] q<N -> 1 : (q'=q+1);
  [serve] q>0 -> 2 : (q'=q-1);
endmodule
label "idle" = q=0;
rewards "served" [serve] true : 1; endrewards
"""


def assert_same(output, own):
    for name in ("cycles", "transitions", "reliable", "notes", "state", "seed", "warm_up", "batches", "claim"):
        assert getattr(output, name) == getattr(own, name), name
    assert output.estimate == pytest.approx(own.estimate, rel=1e-12)
    if own.standard_error is None:
        assert output.standard_error is None
    else:
        assert output.standard_error == pytest.approx(own.standard_error, rel=1e-9)
        below_and_above = np.subtract(own.interval(), own.estimate)
        assert np.subtract(output.interval(), output.estimate) == pytest.approx(below_and_above, rel=1e-4)


def assert_each_is_its_own_run(model, outputs, **options):
    result = mc.simulate(model, outputs=outputs, **options)
    assert list(result.outputs) == list(outputs)
    for position, (name, reward) in enumerate(outputs.items()):
        own = mc.simulate(model, reward, **options)
        assert_same(result.outputs[name], own)
        variance = own.standard_error and pytest.approx(own.standard_error**2, rel=1e-8)
        assert result.covariance[position][position] == variance
    return result


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_each_output_is_its_own_run_on_random_chains(seed, kind):
    rng = random.Random(f"{seed} {kind}")
    case = random_case(seed, kind)
    outputs = {
        name: rt.Reward([rng.uniform(-5, 5) for _ in case.rates], {move: rng.random() for move in case.weights})
        for name in "abc"
    }
    lengths = [
        {"cycles": 25},
        {"cycles": 40_000},
        {"time": 700, "start": 3},
        {"transitions": 900, "finish_cycle": True},
    ]
    assert_each_is_its_own_run(case.chain, outputs, state=rng.randrange(3), rng=seed, **lengths[seed])


@pytest.mark.parametrize(
    "options",
    [
        {"cycles": 500, "quantity": "sigma2"},
        {"cycles": 500, "holding": "mean"},
        {"cycles": 500, "method": "permuted", "using": [2]},
        {"cycles": 500, "discount_rate": 0.1},
        {"cycles": 500, "target": 4, "paths": 2},
        {"cycles": 500, "second_reward": "x > 1"},
        {"time": 3_000, "method": "batch-means"},
        {"time": 900, "start": 4, "controls": {"x == 4": "1/31"}},
        {"time": 30_000, "method": "batch-means", "controls": {"x == 4": "1/31"}},
    ],
    ids=str,
)
def test_each_output_is_its_own_run_with_other_estimators(options):
    assert_each_is_its_own_run(QUEUE, {"length": "x", "square": "x**2", "busy": "x > 0"}, state=0, rng=2, **options)


def test_each_output_is_its_own_quantile():
    result = assert_each_is_its_own_run(QUEUE, {"a": "x", "b": "-x**2"}, state=0, quantile=0.7, cycles=500, rng=1)
    assert result.covariance[0][1] is None
    assert "only variances" in result.notes[0]


@pytest.mark.parametrize(
    "length", [{"cycles": 3_000}, {"time": 500, "start": 3}, {"time": 900, "method": "batch-means"}]
)
def test_each_output_is_its_own_run_of_a_step_model(length):
    assert_each_is_its_own_run(UNBOUNDED, OUTPUTS, state=0, rng=1, **length)


@pytest.mark.parametrize("size", [5, 10**9])
def test_each_output_is_its_own_run_of_a_program(tmp_path, size):
    (tmp_path / "queue.sm").write_text(PROGRAM)
    model = rt.load(tmp_path / "queue.sm", at={"N": size})
    outputs = {"length": "q", "served": "served", "idle": "idle"}
    assert_each_is_its_own_run(model, outputs, state="q=0", cycles=2_000, rng=1)


def test_the_path_is_simulated_once(monkeypatch):
    chunks = []
    summarise = long_run.Chunk.summarise
    monkeypatch.setattr(long_run.Chunk, "summarise", lambda *given: chunks.append(1) or summarise(*given))
    mc.simulate(QUEUE, outputs=OUTPUTS, cycles=1_000, rng=1)
    assert len(chunks) == 1


def test_the_covariance_is_that_of_the_cycles():
    result = mc.simulate(QUEUE, outputs={"a": "x", "b": "x == 0", "c": OUTPUTS["arrivals"]}, cycles=300, rng=1)
    each_cycles = [run.to_cycles() for run in result.outputs.values()]
    lengths = each_cycles[0].lengths
    values = [cycles.rewards - cycles.rewards.sum() / lengths.sum() * lengths for cycles in each_cycles]
    assert result.covariance == pytest.approx(np.cov(values) / (300 * lengths.mean() ** 2), rel=1e-9)


@pytest.mark.parametrize(("options", "tolerance"), [({}, 0.02), ({"method": "batch-means"}, 0.5)])
def test_the_correlations_tend_to_the_exact_ones(options, tolerance):
    def correlations(covariance):
        deviations = np.sqrt(np.diag(covariance))
        return np.array(covariance) / np.outer(deviations, deviations)

    outputs = {"a": "x", "b": "x == 0", "c": "x == 1"}
    exact = correlations(rt.joint_clt(QUEUE, outputs=outputs).covariance)
    result = mc.simulate(QUEUE, outputs=outputs, time=200_000, rng=1, **options)
    # The standard error of a correlation ρ is about (1 − ρ²)/√n, for 10⁵ cycles or for 32 batches.
    assert (np.abs(correlations(result.covariance) - exact) <= tolerance * (1 - exact**2) + 1e-12).all()


def test_controls_enter_the_covariance_through_the_residuals():
    # The two outputs differ by a multiple of the control, so their controlled estimates have the same error.
    outputs = {"a": "x**2", "b": "x**2 - 5 * x"}
    assert mc.simulate(QUEUE, outputs=outputs, cycles=2_000, rng=1).covariance[0][1] < 0
    result = mc.simulate(QUEUE, outputs=outputs, controls={"x": "26/31"}, cycles=2_000, rng=1)
    assert result.covariance == pytest.approx(np.full((2, 2), result.covariance[0][0]), rel=1e-6)


@pytest.mark.parametrize("method", ["standard", "batch-means"])
def test_every_output_reaches_the_precision(method):
    outputs = {"easy": "10 + x", "hard": "x == 4"}
    result = mc.simulate(QUEUE, outputs=outputs, precision=0.02, method=method, rng=1)
    assert result.reliable
    assert all(np.ptp(run.interval()) / 2 <= 0.02 * run.estimate for run in result.outputs.values())


def test_an_output_gives_further_estimates_also_after_pickling():
    outputs = {"a": "x", "b": lambda x: x == 1}
    result = pickle.loads(pickle.dumps(mc.simulate(QUEUE, outputs=outputs, time=400, start=3, state=0, rng=1)))
    own = mc.simulate(QUEUE, "x == 1", time=400, start=3, state=0, rng=1)
    assert_same(result.outputs["b"].sigma2(), own.sigma2())
    assert_same(result.outputs["b"].moment(3), own.moment(3))


def test_an_interruption_gives_every_output_so_far():
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(mc.Interrupted) as stopped:
        mc.simulate(QUEUE, outputs=OUTPUTS, cycles=10**7, rng=1, workers=1, progress=interrupt)
    result = stopped.value.result
    assert result.partial
    assert [run.partial for run in result.outputs.values()] == [True] * len(OUTPUTS)


def test_the_table_the_frame_and_the_plot(tmp_path):
    result = mc.simulate(QUEUE, outputs={"$a_1$": "x", "constant": 3}, cycles=1_000, rng=1)
    assert not result.reliable
    assert result.covariance[0][1] is None
    assert "constant: There is too little data" in str(result)
    frame = result.to_frame()
    assert frame["output"].tolist() == ["$a_1$", "constant"]
    assert frame["covariance[$a_1$]"][0] == result.covariance[0][0]
    assert r"\$a\_1\$" in result.to_latex()
    assert len(result.plot(tmp_path / "outputs.png").axes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": {}}, "at least one output"),
        ({"outputs": ["x"]}, "a name and a reward"),
        ({"outputs": {1: "x"}}, "name of an output"),
        ({"outputs": {"a": None}}, "'a' has no reward"),
        ({"outputs": {str(k): "x" for k in range(41)}}, "at most 40"),
        ({"outputs": {"a": "x", "b": "z"}}, "'z'"),
        ({"reward": "x"}, "not both"),
        ({"parameter": "arrival"}, "is for one reward"),
        ({"steps": 2}, "is for one reward"),
        ({"target": 4, "importance": "failure-biasing"}, "is for one reward"),
        ({"target": 4, "quantity": "gamma"}, "whatever is earned"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rt.InputError, match=message):
        mc.simulate(QUEUE, cycles=10, **{"outputs": OUTPUTS} | options)
