"""A result is a value: pickling, the number of workers and the caller's later changes make no difference to it."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import regenmc as mc
import regentheory as rt

PROGRAM = """ctmc
module queue
  n : [0..{capacity}];
  [] n < {capacity} -> 1 : (n'=n+1);
  [leave] n > 0 -> 2 : (n'=n-1);
endmodule
rewards "length" true : n; endrewards
"""
STATES = [0, 1, 0, 2, 1, 0, 0, 1, 2, 2, 0, 1, 1, 0] * 5


def random_model(seed):
    """A lopsided chain on which every state is recurrent, as a matrix, with a reward for each state."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 7))
    weights = rng.integers(1, 9, (size, size)) * (rng.random((size, size)) < 0.5) + np.roll(np.eye(size), 1, axis=1)
    rewards = rng.normal(2, 3, size).round(2)
    if seed % 2:
        return rt.dtmc, weights / weights.sum(axis=1, keepdims=True), rewards
    np.fill_diagonal(weights, 0)
    return rt.ctmc, weights - np.diag(weights.sum(axis=1)), rewards


def random_options(seed):
    rng = np.random.default_rng([seed, 1])
    lengths = [{"cycles": 700}, {"time": 2_000}, {"transitions": 3_000, "start": 1}, {"precision": 0.2}]
    estimators = [{}, {"quantity": "sigma2", "method": "permuted"}, {"power": 2}, {"quantile": 0.6}, {"using": "all"}]
    return lengths[rng.integers(len(lengths))] | estimators[rng.integers(len(estimators))] | {"rng": seed}


def read_off(run):
    """The run itself, and estimates that need its path again."""
    further = [run.estimate_of("moment", "standard", power=3), run.quantile(0.7)]
    return [run.to_dict(), run.interval(0.8), *(each.to_dict() for each in further), run.to_cycles().rewards.tolist()]


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("seed", range(10))
def test_pickling_changes_nothing(seed):
    make, matrix, rewards = random_model(seed)
    run = mc.simulate(make(matrix), lambda x: rewards[x], **random_options(seed))
    assert read_off(pickled(run)) == read_off(run)


@pytest.mark.parametrize("seed", range(10))
def test_the_number_of_workers_changes_nothing(seed, monkeypatch):
    monkeypatch.setattr("regenmc.sampling.listed.walk.LEAST_CHUNK", 500)  # Then a short run has many chunks.
    make, matrix, rewards = random_model(seed)
    options = random_options(seed)
    one, three = (mc.simulate(make(matrix), rewards, workers=count, **options) for count in (1, 3))
    assert read_off(one) == read_off(three)
    one, three = (
        mc.replicate(make(matrix), rewards, cycles=40, replications=70, rng=seed, workers=count) for count in (1, 3)
    )
    assert one.intervals().tolist() == three.intervals().tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_the_states_changes_only_the_random_numbers(seed):
    make, matrix, rewards = random_model(seed)
    order = np.roll(np.arange(len(matrix)), 1)[::-1]
    chains = make(matrix), make(matrix[np.ix_(order, order)], states=order.tolist())
    reward = dict(enumerate(rewards))

    for quantity in ("mean", "sigma2"):
        first, second = (mc.simulate(chain, reward, quantity=quantity, cycles=20_000, rng=seed) for chain in chains)
        assert first.state == second.state
        assert abs(first.estimate - second.estimate) < 4 * np.hypot(first.standard_error, second.standard_error)
        assert first.standard_error == pytest.approx(second.standard_error, rel=0.25)

    # Listing the paths uses no random numbers, so here the two must agree to rounding.
    # Every state is given a likely move to state 0, so that the short paths have most of the probability.
    weights = np.abs(matrix) / np.abs(matrix).sum(axis=1, keepdims=True) / 2
    weights[:, 0] += 1 / 2
    chains = rt.dtmc(weights), rt.dtmc(weights[np.ix_(order, order)], states=order.tolist())
    same = {"quantity": "second-moment", "cycles": 2, "longest": 7, "state": 0}
    first, second = (mc.expectation("semi-regenerative", chain, reward, **same) for chain in chains)
    assert (first.exact, first.expectation) == pytest.approx((second.exact, second.expectation), rel=1e-10)


@pytest.mark.parametrize("form", ["array", "list", "dict", "function", "sparse matrix"])
def test_a_run_of_a_chain_ignores_later_changes_to_its_inputs(form):
    def inputs():
        make, matrix, rewards = random_model(1)
        matrix = sparse.csr_array(matrix) if form == "sparse matrix" else matrix
        held = {"list": rewards.tolist(), "dict": dict(enumerate(rewards))}.get(form, rewards)
        using = [1]
        reward = (lambda x: held[x]) if form == "function" else held
        return mc.simulate(make(matrix), reward, state=0, using=using, cycles=300, rng=1), matrix, held, using

    run, matrix, held, using = inputs()
    held[0] = held[1] = 100.0
    using[0] = 2
    (matrix.data if form == "sparse matrix" else matrix)[:] = 0.5
    untouched = inputs()[0]
    assert read_off(run) == read_off(untouched)
    assert run.sigma2("all-permutations") == untouched.sigma2("all-permutations")


def test_a_run_of_a_step_model_ignores_later_changes_to_its_inputs():
    def inputs():
        settings, prices, target = {"up": 0.3}, [1.0, 2.0], [3]

        def step(x, rng):
            return max(x[0] + (1 if rng.random() < settings["up"] else -1), 0)

        model = rt.StepModel(step, start=0)
        run = mc.simulate(model, lambda x: prices[min(x, 1)], state=0, cycles=100, rng=1)
        return run, mc.simulate(model, target=target, cycles=300, rng=1), settings, prices, target

    run, hitting, settings, prices, target = inputs()
    settings["up"], prices[1], target[0] = 0.1, 50.0, 1
    untouched, untouched_hitting, *_ = inputs()
    assert read_off(run) == read_off(untouched)
    assert hitting.quantile(0.5) == untouched_hitting.quantile(0.5)


def test_a_run_outlives_the_executor_that_made_it():
    same = {"model": rt.models.ehrenfest(3), "cycles": 200, "rng": 1}
    with ThreadPoolExecutor(2) as pool:
        run = mc.simulate(scheduler=pool, **same)
        copy = pickled(run)
    assert read_off(run) == read_off(copy) == read_off(mc.simulate(**same))


def test_the_record_of_a_run_continues_where_it_stopped(monkeypatch):
    from regenmc.running.length import Length
    from regenmc.running.long_run import LongRun
    from regenmc.running.stopping import run_for

    monkeypatch.setattr("regenmc.sampling.listed.walk.LEAST_CHUNK", 500)
    urn = rt.models.ehrenfest(3)
    chunk = mc.simulate(urn, cycles=1, rng=1)._source.chunk_cycles
    short, long = (mc.simulate(urn, cycles=count * chunk, rng=1)._source for count in (2, 5))
    resumed = LongRun(short.experiment, 1, None, None)
    resumed.advance_to(pickled(short.record))
    run_for(resumed, Length(cycles=5 * chunk), lambda share: None)
    assert resumed.record.chunks == long.record.chunks == ((chunk, 5, None),)
    assert pickle.dumps(resumed.record.sums.by_cycle.total((0,))) == pickle.dumps(long.record.sums.by_cycle.total((0,)))


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def program(folder, capacity):
    return rt.load(written(folder, "queue.sm", PROGRAM.format(capacity=capacity)))


def walk():
    return rt.StepModel(lambda x, rng: max(x[0] + (1 if rng.random() < 0.3 else -1), 0), start=0)


def recorded():
    recorder = mc.Recorder()
    for state in STATES:
        if state == 0:
            recorder.regenerate()
        recorder.observe(state)
    return recorder.result()


SHORT = {"cycles": 100, "rng": 1}
#: Functions of a scratch folder that each make a run from another kind of source.
RUNS = {
    "infinite queue": lambda folder: mc.simulate(rt.models.queue(capacity="inf"), **SHORT),
    "named rates": lambda folder: mc.simulate(rt.models.queue(), lambda x: x * x, **SHORT),
    "step function": lambda folder: mc.simulate(walk(), lambda x: x > 1, **SHORT),
    "listed program": lambda folder: mc.simulate(program(folder, 5), "length", **SHORT),
    "unlisted program": lambda folder: mc.simulate(program(folder, 10**9), "length", **SHORT),
    "list of states": lambda folder: mc.trace(STATES, lambda x: x + 1),
    "log file": lambda folder: mc.trace(written(folder, "log.csv", "\n".join(["state", *map(str, STATES), ""]))),
    "customers": lambda folder: mc.trace({"arrival": [0, 1, 5, 9, 12], "departure": [4, 5, 7, 10, 14]}, "x"),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_of_any_source_gives_further_estimates_after_pickling(name, tmp_path):
    run = RUNS[name](tmp_path)
    assert read_off(pickled(run)) == read_off(run)


def test_recorders_and_series_give_further_estimates_after_pickling():
    assert pickled(recorded()).sigma2() == recorded().sigma2()
    for series in (
        mc.trace(np.random.default_rng(1).normal(size=500)),
        mc.simulate(walk(), method="batch-means", time=500, rng=1),
    ):
        assert pickled(series).quantile(0.8).interval(0.7) == series.quantile(0.8).interval(0.7)


def returned_by_a_worker(name, folder):
    return RUNS[name](folder)


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_run_can_be_returned_from_a_process_pool(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        for name, make in RUNS.items():
            remote = pool.submit(returned_by_a_worker, name, tmp_path).result()
            assert read_off(remote) == read_off(make(tmp_path)), name
