"""A random log gives one answer, whether it is a small file, a large file, a frame or a list of runs."""

import numpy as np
import pandas as pd
import pytest

import regenmc as mc
from regentheory.readers import contents
from regentheory.readers.tables import delimited, frames

# Headings that suggest no role in a log.
STRANGE_HEADINGS = ["kolumna", "Größe", "a b", "zz", "col_7", "q"]


def random_run(kind, rng, matrix):
    """Return one run as a frame whose headings are roles, and the reward to average."""
    rows = int(rng.integers(150, 400))
    states = [0]
    for _ in range(rows - 1):
        states.append(rng.choice(len(matrix), p=matrix[states[-1]]))
    lengths = rng.integers(1, 400, rows) / 100
    times = np.cumsum(lengths).round(2)
    if kind == "states":
        return {"state": states}, "x**2"
    if kind == "words":
        return {"state": np.array(["up", "slow", "down", "lost", "idle"])[states], "duration": lengths}, "x == 'up'"
    if kind == "timed":
        return {"time": times, "state": states, "reward": rng.normal(size=rows).round(3)}, None
    if kind == "dated":
        return {"time": pd.Timestamp("2026-03-02") + pd.to_timedelta((100 * times).round(), "s"), "state": states}, None
    if kind == "series":
        return {"reward": (states + rng.normal(size=rows)).round(6)}, None
    if kind == "timed series":
        return {"time": times, "reward": (states + rng.normal(size=rows)).round(6)}, None
    departures = (times + rng.integers(1, 9, rows) / 4).round(2)
    return {"arrival": times, "departure": departures}, "x" if kind == "number" else "departure - arrival > 0.75"


def summary(run):
    return run.estimate, run.standard_error, run.cycles, run.transitions, run.left_out


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["states", "words", "timed", "dated", "series", "timed series", "number", "customers"])
def test_every_route_gives_one_answer(kind, seed, tmp_path, monkeypatch):
    rng = np.random.default_rng([seed, len(kind)])
    size = rng.integers(2, 6)
    matrix = rng.dirichlet(np.full(size, 2.0), size)
    made = [random_run(kind, rng, matrix) for _ in range(1 + seed)]
    runs, reward = [pd.DataFrame(columns) for columns, _ in made], made[0][1]
    frame = pd.concat([run.assign(run=f"r{k}") for k, run in enumerate(runs)], ignore_index=True)
    expected = pytest.approx(summary(mc.trace(frame, reward)), rel=1e-9)

    reordered = frame[rng.permutation(frame.columns)]
    headings = dict(zip(reordered, rng.permutation(STRANGE_HEADINGS).tolist(), strict=False))
    positions = {role: position for position, role in enumerate(reordered, 1)}
    interleaved = frame.iloc[np.argsort(frame.groupby("run").cumcount(), kind="stable")].reset_index(drop=True)
    forms = [
        (frame, None, True),
        (reordered, None, True),
        (interleaved, None, True),
        (reordered.rename(columns=headings), headings, True),
        (reordered.set_axis(range(len(positions)), axis=1).add_prefix("c_").add_suffix("_"), positions, False),
    ]
    path = tmp_path / "log.csv"
    for is_large in (False, True):
        if is_large:
            monkeypatch.setattr(delimited, "LARGE_FILE", 0)
            monkeypatch.setattr(contents, "BLOCK", 2_500)
            monkeypatch.setattr(frames, "CHUNK_ROWS", 101)
        for form, (table, columns, has_header) in enumerate(forms):
            table.to_csv(path, index=False, header=has_header)
            for source in (table, path):
                assert summary(mc.trace(source, reward, columns=columns)) == expected, (form, is_large, type(source))
    assert summary(mc.trace(runs, reward)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_the_share_of_long_stays_matches_a_count_in_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    arrival, stay = np.cumsum(rng.integers(200, 400, 300)), 10 * rng.integers(1, 8, 300)
    run = mc.trace({"arrival": arrival / 100, "departure": (arrival + stay) / 100}, "departure - arrival > 0.3")
    assert run.estimate == pytest.approx(np.mean(stay[:-1] > 30))
