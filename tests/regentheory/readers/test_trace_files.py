import gzip
import tracemalloc

import numpy as np
import pytest

import regentheory as rt
from regentheory.readers import contents, read_trace
from regentheory.readers.tables import frames

TEXT = "run,time,state,reward\n1,0,up,1.5\n1,0.25,down,-2\n2,1200.5,up,1.5\n"
ROWS = [(1, 0, "up", 1.5), (1, 0.25, "down", -2), (2, 1200.5, "up", 1.5)]


def states(path):
    return [chunk.labels[code] for chunk in read_trace(path) for code in chunk.codes]


def rows(path):
    return [
        row
        for chunk in read_trace(path)
        for row in zip(chunk.run, chunk.time, [chunk.labels[code] for code in chunk.codes], chunk.reward, strict=True)
    ]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        TEXT.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "# " + TEXT.replace(",", " "),
        "Trial 7\n\n" + TEXT.replace("time,state", "Time (s), STATE").replace("\n2", "\n,,,\n2"),
        gzip.compress(TEXT.encode(), mtime=0),  # a time stamp would give the test another name in each worker
        {"Notes": [["Trial seven"]], "Trace": [["run", "time", "state", "reward"], *ROWS]},
    ],
)
def test_a_table_can_be_read_twice(write, content):
    path = write(content)
    assert rows(path) == rows(path) == ROWS


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("3\n1\n\n3", [3, 1, 3]),
        ("3.000000000000000000e+00\n1.0\n3", [3, 1, 3]),
        ("queue length\n3\n1\n3", [3, 1, 3]),
        (",state\n0,3\n1,1", [3, 1]),
        ("run\nidle\nrun", ["run", "idle", "run"]),
        ("state\nin repair\nup", ["in repair", "up"]),
        ('time,state\n0,(0,3)\n1,"[1, 3]"\n2,[0 3]', [(0, 3), (1, 3), (0, 3)]),
        ("time;state\n0,5;1\n1;1.000", [1, 1000]),
    ],
)
def test_labels(write, text, right):
    assert states(write(text)) == right


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,state\n", "no row"),
        ("0.5,1\n0.7,2", "no column is headed state"),
        ("time\n0.5\n0.7", "add a column headed state"),
        ("NaN\n1\n2\n1", "line 1.*missing"),
        ("time,state\n0,1\n1,", "line 3.*missing"),
        ("time,state\n0,1\ninf,2", "line 3.*'inf'"),
        ("state\n1\n2\nstate\n1", "line 4.*run column"),
        ("time;state\n0;1\n1;1.000", "line 3.*decimal="),
    ],
)
def test_bad_traces(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        states(write(text))


def test_runs_and_lines_carry_across_chunks(write, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 50)
    chunks = list(read_trace(write("run,state\n" + "".join(f"{'ab0'[k // 40]},{k % 7}\n" for k in range(120)))))
    run = np.concatenate([chunk.run for chunk in chunks])
    assert len(chunks) > 3
    assert (np.flatnonzero(np.diff(run)).tolist(), len(set(run))) == ([39, 79], 3)
    assert np.concatenate([chunk.lines for chunk in chunks]).tolist() == list(range(2, 122))


def test_npy(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 2)
    path = tmp_path / "t.npy"
    for right in ([3, 1, 3, 5, 1], [(0, 3), (3, 0), (0, 3)], ["up", "down", "up"]):
        np.save(path, right)
        assert states(path) == right
    np.save(path, np.array(ROWS, dtype=[("run", "i2"), ("Time", "f4"), ("state", "S4"), ("reward", "f8")]))
    assert rows(path) == ROWS
    np.save(path, [1, 2, 1, np.nan])
    with pytest.raises(rt.InputError, match="row 4"):
        states(path)


def test_memory_does_not_grow_with_the_file(write, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 1 << 13)
    peaks = []
    for length in (5_000, 50_000):
        path = write("time,state\n" + "".join(f"{k}.5,{k % 9}\n" for k in range(length)))
        tracemalloc.start()
        assert sum(len(chunk.codes) for chunk in read_trace(path)) == length
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
