"""Tables that invite a wrong reading, or a refusal for the wrong reason."""

import os
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest

import regenmc as mc
import regentheory as rt


@pytest.mark.parametrize("heading", ["from,to,rate\n", '"from","to","rate"\n', "Two pumps\nsource,target,rate\n"])
@pytest.mark.parametrize(
    ("separator", "a", "b"),
    [
        (",", "up|up", "up|down"),
        (",", "up;up", "up;down"),
        (",", "1|1", "1|0"),
        (",", "1;1;0", "1;0;0"),
        ("|", "up;up", "up;down"),
        (";", "up,up", "up,down"),
        (" ", "up|up", "up|down"),
        (" ", "up,up", "up,down"),
    ],
)
def test_the_heading_shows_the_separator(write, moves, heading, separator, a, b):
    text = heading.replace(",", separator) + f"{a}{separator}{b}{separator}1\n{b}{separator}{a}{separator}3\n"
    assert moves(rt.load(write(text))) == {(a, b): 1, (b, a): 3}


@pytest.mark.parametrize(
    ("text", "a", "b"),
    [
        (",a|a,a|b\na|a,0.5,0.5\na|b,1,0\n", "a|a", "a|b"),
        (",0|0,0|1\n0|0,0.5,0.5\n0|1,1,0\n", "0|0", "0|1"),
        ("a;a,a;a,0.5\na;a,a;b,0.5\na;b,a;a,1\n", "a;a", "a;b"),
        ("One, two, three\n0,5;0,5\n1,0;0,0\n", 0, 1),
    ],
)
def test_the_numbers_show_the_separator(write, moves, text, a, b):
    assert moves(rt.load(write(text))) == {(a, a): 0.5, (a, b): 0.5, (b, a): 1}


def test_bars_in_the_labels_of_rewards_and_logs(write):
    chain = rt.load(write("from,to,rate\nup|up,up|down,1\nup|down,up|up,3\n"))
    reward = rt.read_reward(write("state,reward\nup|down,0\nup|up,1\n", "reward.csv"), chain)
    assert rt.joint_clt(chain, reward).mean == pytest.approx(3 / 4)
    rows = "".join(f"{4 * k},1|1\n{4 * k + 3},1|0\n" for k in range(50))
    assert mc.trace(write("time,state\n" + rows), reward="x == '1|1'").estimate == pytest.approx(3 / 4)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("From/to,A,B,D\nA,90,8,2\n,-3.1,-2.2,-0.7\nB,10,80,10\n,-2.5,-4.0,-3.3\n", "3, 5"),
        (",A,B,D\nA,90,8,2\n,(3.1),(2.2),(0.7)\nB,10,80,10\n,(2.5),(4.0),(3.3)\n", "3, 5"),
        (",A,B,D\nA,90,8,2\n,3,2,1\nB,10,80,10\n", "3"),
        ("Ratings\nfrom,1,2\n1,0.9,0.1\n,0.01,0.01\n2,0.2,0.8\n,0.02,0.02\n", "4, 6"),
    ],
)
def test_rows_without_a_label_are_named(write, text, lines):
    with pytest.raises(rt.InputError, match=f"no label \\(see lines? {lines}\\)"):
        rt.load(write(text))


OVERRIDES = (
    "model,from,to,prob\nusual,well,well,C\nusual,well,ill,0.1\nusual,ill,ill,C\nusual,ill,dead,0.25\n"
    "usual,dead,dead,1\ndrug,well,ill,0.05\n"
)


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_refusal_says_how_few_rows_were_kept(write, as_frame):
    path = write(OVERRIDES)
    with pytest.raises(rt.InputError, match="kept only 1 of the 6 rows"):
        rt.load(pd.read_csv(path) if as_frame else path, where="model=drug")


def test_a_filtered_matrix_says_so_too(write):
    with pytest.raises(rt.InputError, match="kept only 1 of the 3 rows"):
        rt.load(write("plan,state,a,b\nold,a,0.5,0.5\nold,b,1,0\nnew,a,0.25,0.5\n"), where="plan=new")


def test_rates_that_only_override_others_draw_a_notice(write):
    path = write("plan,from,to,rate\nold,up,down,1\nold,down,up,3\nold,down,lost,1\nnew,up,down,2\n")
    assert "no move out of down is left" in "".join(rt.load(path, where="plan=new").reading.notes)
    assert "no move out of" not in "".join(rt.load(path, where="plan=old").reading.notes)


EDGES = {"from": [0, 1], "to": [1, 0], "rate": [1, 3]}
USES = {
    "model": lambda table: rt.ctmc(table(EDGES)).matrix()[1, 0] / 4,
    "loaded": lambda table: rt.load(table(EDGES)).matrix()[1, 0] / 4,
    "reward": lambda table: rt.joint_clt(rt.ctmc([[0, 1], [3, 0]]), table({"state": [1, 0], "reward": [0, 1]})).mean,
    "log": lambda table: mc.trace(table({"state": [0, 1, 1, 1] * 50 + [0]}), state=0).estimate,
    "runs": lambda table: mc.trace([table({"state": [0, 1, 1, 1] * 50 + [0]})] * 2, state=0).estimate,
}


class LazyFrame:
    """Behaves like the class of Polars, which runs the query when it is asked for its columns."""

    __module__ = "polars.lazyframe.frame"

    def __init__(self, data):
        self._data = data

    @property
    def columns(self):
        raise AssertionError("The columns were evaluated.")

    def collect(self):
        return pa.table(self._data)


class Sheet:
    def __init__(self, data):
        self.columns = list(data)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("table", [LazyFrame, pa.table, pa.record_batch])
def test_lazy_frames_are_read(use, table):
    assert USES[use](table) == pytest.approx(3 / 4)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("table", "message"),
    [
        (Sheet, "Sheet cannot be read.*pandas"),
        (lambda data: pa.table(data).to_reader(), r"RecordBatchReader.*read_all"),
    ],
)
def test_other_tables_are_refused_by_name(use, table, message):
    with pytest.raises(rt.InputError, match=message):
        USES[use](table)


def test_time_zones_need_no_database_on_the_system():
    code = "from regentheory.readers.tables.zones import Zone; Zone('Europe/Berlin')"
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONTZPATH": ""}, check=True)


@pytest.mark.parametrize(("numbers", "is_quiet"), [("012", True), ("123", True), ("125", False), ("734", False)])
def test_only_a_column_that_counts_the_rows_goes_without_a_notice(write, numbers, is_quiet):
    rows = "".join(f"{k},{move}\n" for k, move in zip(numbers, ["a,b,1", "b,c,2", "c,a,3"], strict=True))
    assert (not rt.load(write(",from,to,rate\n" + rows)).reading.notes) is is_quiet


@pytest.mark.parametrize("corner", ["state", "From/To", "from\\to"])
def test_an_empty_column_of_labels_is_not_a_state(write, corner):
    with pytest.raises(rt.InputError, match="is empty, so the rows have no labels"):
        rt.load(write(f"{corner},up,worn,down\n,0.5,0.25,0.25\n,0.125,0,0.875\n,0.2,0.7,0.1\n"))
