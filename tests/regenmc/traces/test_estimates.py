"""Estimates from traces against direct computations, in every form and however the rows are chunked."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
import regentheory as rt
from regenmc.traces import census
from regentheory.readers.tables import frames

MATRIX = np.array([[0.3, 0.4, 0.3, 0], [0.1, 0.1, 0.5, 0.3], [0.4, 0, 0.4, 0.2], [0.5, 0.3, 0.1, 0.1]])


def recorded(timed, runs=3, rows=150, seed=1):
    """Runs of unequal lengths, their rows shuffled together."""
    rng, frames = np.random.default_rng(seed), []
    for run in range(runs):
        states = [run + 1]
        for _ in range(rows + 17 * run):
            states.append(rng.choice(4, p=MATRIX[states[-1]]))
        frame = pd.DataFrame({"state": states, "run": f"r{run}", "order": np.cumsum(rng.random(len(states)))})
        frames.append(frame.assign(time=np.cumsum(rng.exponential(size=len(states)))) if timed else frame)
    return pd.concat(frames).sort_values("order").drop(columns="order").reset_index(drop=True)


def cycles_of(frame, home=0):
    """The states and holding times of each whole cycle, and the state after each step."""
    for _, run in frame.groupby("run", sort=False):
        states = run.state.to_numpy()
        times = np.diff(run.time) if "time" in run else np.ones(len(run) - 1)
        visits = [k for k, x in enumerate(states) if x == home and not ("time" in run and k and states[k - 1] == x)]
        for a, b in pairwise(visits):
            yield states[a:b], times[a:b], states[a + 1 : b + 1]


def directly(frame):
    """For the reward x + 1."""
    cycles = list(cycles_of(frame))
    y, u, tau = (np.array([(f(x) * t).sum() for x, t, _ in cycles]) for f in (lambda x: x + 1, np.square, np.ones_like))
    r, m = y.sum() / tau.sum(), len(y)
    before = [np.cumsum(x == 3) == 0 for x, _, _ in cycles]
    xi = np.mean([((x + 1) * t)[counts].sum() for (x, t, _), counts in zip(cycles, before, strict=True)])
    earned = []
    for x, t, _ in cycles:
        left = np.exp(-0.2 * (np.cumsum(t) - t))
        earned.append(((x + 1) * left * (-np.expm1(-0.2 * t) / 0.2 if "time" in frame else 1)).sum())
    return [
        ({}, r),
        ({"quantity": "sigma2"}, np.sum((y - r * tau) ** 2) / tau.sum()),
        ({"quantity": "second-moment"}, np.mean(y**2)),
        ({"quantity": "low-bias-mean"}, r + np.mean((y - r * tau) * tau) / (m * tau.mean() ** 2)),
        ({"second_reward": "x**2"}, np.mean(y * u)),
        ({"power": 2.5}, np.mean(y**2.5)),
        ({"function": "log(Y) / tau"}, np.log(y.mean()) / tau.mean()),
        ({"target": 3}, xi / np.mean([not counts.all() for counts in before])),
        ({"discount_rate": 0.2}, np.mean(earned) / np.mean(-np.expm1(-0.2 * tau))),
    ]


@pytest.mark.parametrize("chunk", [29, 10**6])
@pytest.mark.parametrize("timed", [False, True])
def test_the_standard_estimators(timed, chunk, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", chunk)
    frame = recorded(timed)
    for options, expected in directly(frame):
        assert mc.trace(frame, "x + 1", state=0, **options).estimate == pytest.approx(expected, rel=1e-11), options
    cycles, run = list(cycles_of(frame)), mc.trace(frame, rt.Reward("x", "5 * (y < x)"), state=0)
    y, tau = np.array([((x * t + 5 * (after < x)).sum(), t.sum()) for x, t, after in cycles]).T
    z, steps = y - tau * y.sum() / tau.sum(), sum(len(x) for x, _, _ in cycles)
    assert (run.cycles, run.transitions, run.left_out) == (len(cycles), steps, len(frame) - 3 - steps)
    assert run.standard_error == pytest.approx(z.std(ddof=1) / len(z) ** 0.5 / tau.mean())


def test_all_states_give_the_variance_of_the_chain_that_was_seen():
    frame, counts = recorded(False), np.zeros((4, 4))
    for states, _, after in cycles_of(frame):
        np.add.at(counts, (states, after), 1)
    seen, law = counts / counts.sum(axis=1, keepdims=True), counts.sum(axis=1) / counts.sum()
    centred = np.arange(4) - law @ np.arange(4)
    expected = law @ (centred * (2 * np.linalg.solve(np.eye(4) - seen + law, centred) - centred))
    run = mc.trace(frame, quantity="sigma2", method="semi-regenerative", state=0)
    assert (run.estimate, run.using) == (pytest.approx(expected), "all")


@pytest.mark.parametrize(("method", "value"), [("semi-regenerative", 23 / 2), ("all-permutations", 17 / 2)])
def test_a_path_worked_by_hand(method, value):
    assert mc.trace([0, 1, 1, 1, 0, 0], 1, quantity="second-moment", method=method, state=0).estimate == pytest.approx(
        value
    )


@pytest.mark.parametrize("method", ["permuted", "semi-regenerative", "all-permutations"])
@pytest.mark.parametrize("options", [{"quantity": "sigma2"}, {"target": 3}])
def test_further_states_give_one_result_however_the_rows_come(method, options, monkeypatch):
    frame, options = recorded(True), options | {"state": 0, "using": 2, "method": method}
    whole = mc.trace(frame, **options)
    first_seen = frame.run.map({run: k for k, run in enumerate(frame.run.unique())})
    for rows, chunk in (
        (frame, 3 if method == "permuted" else 17),
        (frame.iloc[first_seen.argsort(kind="stable")], 50),
    ):
        monkeypatch.setattr(frames, "CHUNK_ROWS", chunk)
        run = mc.trace(rows, **options)
        assert (run.estimate, run.standard_error) == pytest.approx((whole.estimate, whole.standard_error), rel=1e-10)
        assert run.notes == whole.notes


@pytest.mark.parametrize("method", ["standard", "permuted", "semi-regenerative"])
def test_a_simulated_path_gives_what_the_simulator_gave(method):
    options = {"quantity": "sigma2", "method": method, "state": 4, "using": None if method == "standard" else 2}
    path = mc.sample_path(rt.models.queue(), cycles=50, rng=1, state=4)
    rows = {"state": np.append(path.states, 4), "time": np.append(0, np.cumsum(path.times))}
    simulated = mc.replicate(rt.models.queue(), cycles=50, replications=2, rng=1, **options)
    assert mc.trace(rows, **options).estimate == pytest.approx(simulated.estimates[0])


def test_every_form_of_a_trace(tmp_path):
    frame = recorded(True).assign(reward=lambda rows: rows.state + 1.0)
    expected, words = directly(frame)[0][1], np.array(["up", "slow", "down", "gone"])[frame.state]
    vectors = np.stack(np.divmod(frame.state.to_numpy(), 2), axis=1)
    frame.assign(state=words).to_csv(tmp_path / "t.csv", index=False)
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    frame.assign(state=[f"({a},{b})" for a, b in vectors]).to_csv(tmp_path / "v.txt", sep=";", decimal=",", index=False)
    records = frame.assign(run=frame.run.str[1].astype(int)).to_records(index=False)
    np.save(tmp_path / "t.npy", records)
    plain = dict(frame.drop(columns="reward"))
    for source, reward, state in [
        (frame.to_dict("list"), None, 0),
        (frame.rename(columns={"time": "Time (s)", "run": "Replication"}), "reward", "0"),
        (frame.set_index(["run", "time"]), None, 0),
        (frame.assign(state=pd.Categorical(words)), None, "up"),
        (records, None, 0),
        (plain | {"state": words}, {"up": 1, "slow": 2, "down": 3, "gone": 4, "unseen": 9}, "up"),
        (plain | {"state": vectors}, "2 * x[0] + x[1] + 1", "(0,0)"),
        (plain | {"state": vectors.tolist()}, lambda x: 2 * x[0] + x[1] + 1, [0, 0]),
        (plain | {"state": frame.state.astype(float)}, [1, 2, 3, 4], np.int64(0)),
        (tmp_path / "t.csv", None, "up"),
        (str(tmp_path / "t.xlsx"), None, 0),
        (tmp_path / "t.npy", None, 0),
        (tmp_path / "v.txt", None, (0, 0)),
    ]:
        assert mc.trace(source, reward, state=state).estimate == pytest.approx(expected), source


def test_default_states(monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 4)  # the first chunk suggests another state
    states = [7, 7, 7, 2, 5, 2, 2, 5, 2, 5, 2, 5, 9, 2]
    assert mc.trace(states).state == mc.trace(pd.Series(states)).state == 2
    assert mc.trace(states, method="permuted").using == (5,)
    assert mc.trace(states, method="semi-regenerative", using=[7, 5]).state == 5
    assert mc.trace(states, target=9).state == 7
    assert (
        mc.trace(states).notes[-1]
        == "Left out 3 steps before the first visit to the return state, and 0 after the last."
    )


def test_a_large_constant_in_the_reward_costs_no_digits():
    frame = recorded(True)
    assert mc.trace(frame, "x + 1e9").sigma2().estimate == pytest.approx(mc.trace(frame).sigma2().estimate, rel=1e-12)


def test_more_states_than_are_counted(monkeypatch):
    rng, waits = np.random.default_rng(1), [0.0]
    for _ in range(2000):
        waits.append(max(0.0, waits[-1] + rng.normal(-0.5)))
    whole = [mc.trace(waits, **options) for options in ({}, {"target": "x > 3"})]
    monkeypatch.setattr(census, "MOST_STATES", 100)
    monkeypatch.setattr(frames, "CHUNK_ROWS", 300)
    assert mc.trace(waits).estimate == pytest.approx(whole[0].estimate)
    assert mc.trace(waits, target="x > 3").estimate == pytest.approx(whole[1].estimate)
    assert whole[0].estimate == pytest.approx(np.mean(waits[: np.flatnonzero(np.equal(waits, 0))[-1]]))


@pytest.mark.parametrize("chunk", [1, 3, 100])
def test_runs_that_stop_at_the_target_give_their_mean_length(chunk, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", chunk)
    runs = [[0, 1, 0, 1, 3], [0, 3], [0, 0, 2, 1, 2, 1, 0, 2, 3]]
    rows = {"state": np.concatenate(runs), "run": np.repeat(range(3), [len(run) for run in runs])}
    run = mc.trace(rows, target=3)
    assert (run.estimate, run.left_out) == (pytest.approx((4 + 1 + 8) / 3), 0)
    with pytest.raises(rt.InputError, match="starts afresh"):
        run.mean()
