import gzip
import tracemalloc

import numpy as np
import pytest

import regentheory as rt
from regentheory.readers import Log, TableOptions, contents
from regentheory.readers.logs import storage
from regentheory.readers.tables import frames

TEXT = "run,time,state,reward\n1,0,up,1.5\n1,0.25,down,-2\n2,1200.5,up,1.5\n"
ROWS = [(1, 0, "up", 1.5), (1, 0.25, "down", -2), (2, 1200.5, "up", 1.5)]
READ = [(0, "up", 1.5), (0, "down", -2), (1, "up", 1.5)], [0.25, 0]


def states(path):
    return [rows.labels[code] for rows in Log(path, TableOptions()) for code in rows.codes[rows.entered]]


def rows(path):
    """Each row's path, state and reward, and the lengths of the steps."""
    (chunk,) = Log(path, TableOptions())
    labels = [chunk.labels[code] for code in chunk.codes]
    return [*zip(chunk.path, labels, chunk.values["reward"], strict=True)], chunk.duration.tolist()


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
    assert rows(path) == rows(path) == READ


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
        ("time\n0.5\n0.7", "Add a column headed state"),
        ("time,state\n0,1\ninf,2", "line 3.*'inf'"),
        ("state\n1\n2\nstate\n1", "line 4.*column headed run"),
        ("time;state\n0;1\n1;1.000", "line 3.*decimal="),
    ],
)
def test_bad_traces(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        states(write(text))


@pytest.mark.parametrize(("text", "line"), [("NaN\n1\n2\n1", 1), ("time,state\n0,1\n1,", 3)])
def test_a_missing_state_is_named_by_its_line(write, text, line):
    with pytest.warns(rt.Notice, match=f"missing.*line {line}"):
        states(write(text))


def test_runs_carry_across_chunks(write, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 50)
    chunks = list(
        Log(write("run,state\n" + "".join(f"{'ab0'[k // 40]},{k % 7}\n" for k in range(120))), TableOptions())
    )
    run = np.concatenate([chunk.path[chunk.entered] for chunk in chunks])
    assert len(chunks) > 3
    assert (np.flatnonzero(np.diff(run)).tolist(), len(set(run))) == ([39, 79], 3)


def test_npy(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "CHUNK_ROWS", 2)
    path = tmp_path / "t.npy"
    for right in ([3, 1, 3, 5, 1], [(0, 3), (3, 0), (0, 3)], ["up", "down", "up"]):
        np.save(path, right)
        assert states(path) == right
    monkeypatch.undo()
    np.save(path, np.array(ROWS, dtype=[("run", "i2"), ("Time", "f4"), ("state", "S4"), ("reward", "f8")]))
    assert rows(path) == READ
    np.save(path, [1, 2, 1, np.nan])
    with pytest.warns(rt.Notice, match="row 4"):
        states(path)


def test_memory_does_not_grow_with_the_file(write, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 1 << 13)
    monkeypatch.setattr(storage, "MOST_BYTES_IN_MEMORY", 1 << 13)
    peaks = []
    for length in (5_000, 50_000):
        path = write("time,state\n" + "".join(f"{k}.5,{k % 9}\n" for k in range(length)))
        tracemalloc.start()
        assert sum(chunk.entered.sum() for chunk in Log(path, TableOptions())) == length
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize("separator", ["\t", ";", ","])
def test_spaces_in_a_heading_and_in_the_dates_do_not_separate_cells(write, separator):
    lines = ["Timestamp|Machine ID|state", *(f"2026-02-1{k} 10:45|u0|{'ab'[k % 2]}" for k in range(4))]
    assert states(write("\n".join(lines).replace("|", separator))) == [*"abab"]
