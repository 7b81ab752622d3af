"""Matrices, edge lists and rewards with margins, groups and other words, in every container."""

import gzip
import io
import warnings
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest

import regentheory as rt
from regentheory.readers.tables import delimited

WEATHER = {("sun", "sun"): F(7, 10), ("sun", "rain"): F(3, 10), ("rain", "sun"): F(1, 5), ("rain", "rain"): F(4, 5)}


@pytest.fixture(params=["csv", "xlsx", "parquet", "frame"])
def held(request, write, tmp_path):
    """The rows of a CSV text, in one of the containers."""

    def hold(text):
        if request.param == "csv":
            return write(text)
        if request.param == "xlsx":
            rows = [
                [float(c) if c.replace(".", "").isdigit() else c or None for c in line.split(",")]
                for line in text.split("\n")
            ]
            return write({"Sheet": rows})
        frame = pd.read_csv(io.StringIO(text))
        frame.columns = ["" if name.startswith("Unnamed") else name for name in frame.columns]
        if request.param == "frame":
            return frame
        frame.to_parquet(tmp_path / "t.parquet")
        return tmp_path / "t.parquet"

    return hold


def chances(chain, moves):
    weights = moves(chain)
    return {(a, b): F(w) / sum(v for (c, _), v in weights.items() if c == a) for (a, b), w in weights.items()}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (",sun,rain,Gesamt\nsun,70,30,100\nrain,20,80,100\nGesamt,90,110,200", "weights"),
        (",sun,rain,Yhteensä\nsun,70,30,100\nrain,20,80,100\nYhteensä,90,110,200", "weights"),
        (",sun,rain,out\nsun,70,30,100\nrain,20,80,100\nin,90,110,200", "weights"),
        (",All,sun,rain\nAll,200,90,110\nsun,100,70,30\nrain,100,20,80", "weights"),
        (",sun,rain,n\nsun,70,30,100\nrain,40,160,200", "weights"),
        (",sun,rain\nsun,70,30\nrain,20,80\nboth,90,110", "weights"),
        (",sun,rain,check\nsun,0.7,0.3,1\nrain,0.2,0.8,1", None),
        (",sun,rain,days\nsun,70,30,412\nrain,20,80,97", None),
        (",sun,rain,sum\nsun,0.7,0.3,1\nrain,0.2,0.8,1\nsum,0.9,1.1,2", None),
        (",sun,rain\nsun,70,30\nrain,20,80", None),
        (",sun,rain\nsun,C,0.3\nrain,0.2,C", None),
        (",sun,rain\nsun,#,30\nrain,20,#", None),
        (",sun,rain,fog\nsun,0.7,0.3,\nrain,0.2,0.8,", None),
        ("today,to sun,to rain\nsun,0.7,0.3\nrain,0.2,0.8", None),
        ("sun,rain,Total\n70,30,100\n20,80,100", "weights"),
        ("von,nach,Anzahl\nsun,sun,7\nsun,rain,3\nrain,sun,2\nrain,rain,8", None),
        ("from,to,percent\nsun,sun,70\nsun,rain,30\nrain,sun,20\nrain,rain,80", None),
        ("from,to,p\nsun,sun,C\nsun,rain,0.3\nrain,sun,0.2\nrain,rain,C", None),
        ("from,to,p,kind\nsun,sun,0.7,stay\nsun,rain,0.3,go\nrain,sun,0.2,go\nrain,rain,0.8,stay", None),
    ],
)
def test_margins_marks_and_words(held, moves, text, kind):
    assert chances(rt.load(held(text), kind=kind), moves) == WEATHER


def test_a_crosstab_with_margins(moves):
    pairs = pd.DataFrame([move for move, p in WEATHER.items() for _ in range(int(10 * p))], columns=["from", "to"])
    table = pd.crosstab(pairs["from"], pairs["to"], margins=True)
    for source in (table, pairs):
        assert chances(rt.load(source, kind="weights"), moves) == WEATHER
    assert chances(rt.dtmc(100 * pd.crosstab(pairs["from"], pairs["to"], normalize="index")), moves) == WEATHER


@pytest.mark.parametrize("text", ["70,30,100\n20,80,100\n90,110,200", "70,30,100\n20,80,100", "70,30\n20,80\n90,110"])
def test_sums_without_labels(write, moves, text):
    with pytest.warns(rt.Notice, match="totals"):
        assert moves(rt.load(write(text), kind="weights")) == {(0, 0): 70, (0, 1): 30, (1, 0): 20, (1, 1): 80}


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("0,1,1\n1,0,1\n1,1,0", "weights"),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0", "ctmc"),
        (",a,b,c\na,0.25,0.25,0.5\nb,0.25,0.25,0.5\nc,0.5,0.5,0", None),
        (",ok,part,total\nok,0.5,0.25,0.25\npart,0.5,0,0.5\ntotal,1,0,0", None),
    ],
)
def test_entries_that_happen_to_add_up_are_no_margins(write, text, kind):
    with warnings.catch_warnings(action="error"):
        assert len(rt.load(write(text), kind=kind)) == 3


def test_every_column_without_a_row_absorbs(held):
    chain = rt.load(held("From,A,B,D,NR\nA,85,8,2,5\nB,10,75,10,5"))
    assert list(chain.states) == ["A", "B", "D", "NR"]
    # h_A = 1 + .85 h_A + .08 h_B and h_B = 1 + .1 h_A + .75 h_B
    assert rt.hitting(chain, state="A", target="D,NR", arithmetic="rational").eta == F(660, 59)


@pytest.mark.parametrize(
    "text",
    [
        "Plan,from,to,rate\nx,up,down,1\nx,down,up,4\ny,up,down,1\ny,down,up,9",
        "from,to,rate,Plan\nup,down,1,y\nup,down,1,x\ndown,up,4,x\ndown,up,9,y",
        "Plan,from,up,down\nx,up,0,1\nx,down,4,0\ny,up,0,1\ny,down,9,0",
    ],
)
def test_several_models_in_one_table(held, text):
    with pytest.raises(rt.InputError, match=r"'Plan'.*where="):
        rt.load(held(text), kind="ctmc")
    chain = rt.load(held(text), kind="ctmc", where={"Plan": "x"})
    assert rt.joint_clt(chain, "up", only="mean").mean == pytest.approx(0.8)
    assert chain.reading.left_out == ("2 rows where Plan is not x",)


def test_columns_name_the_roles(held, moves):
    source = held("b,a,w,cost\nup,down,4,7\ndown,up,1,9")
    for columns in ({"from": "a", "to": "b", "value": "w"}, "from=2,to=1,value=3"):
        with pytest.warns(rt.Notice, match="left out.*'cost'"):
            chain = rt.load(source, kind="ctmc", columns=columns)
        assert moves(chain) == {("down", "up"): 4, ("up", "down"): 1}
    reward = rt.read_reward(source, chain, on_transitions=True, columns={"from": "a", "to": "b", "reward": "cost"})
    assert moves(chain, reward.impulse) == {("down", "up"): 7, ("up", "down"): 9}


def test_a_vector_of_several_columns(held):
    source = held("q,s,q2,s2,rate\n0,0,1,5,2\n1,5,0,0,3")
    assert list(rt.load(source, columns={"from": "q+s", "to": ["q2", "s2"]}).states) == [(0, 0), (1, 5)]


def test_rewards_by_column_and_by_group(held, write):
    chain = rt.ctmc({"up": {"down": 1}, "down": {"up": 4}})
    source = held("Zustand,Jahr,Kosten\nup,2025,1\ndown,2025,7\ndown,2026,9\nup,2026,2")
    with pytest.raises(rt.InputError, match="'Jahr' may tell several rewards apart"):
        rt.read_reward(source, chain, columns={"reward": "Kosten"})
    reward = rt.read_reward(source, chain, where={"Jahr": 2026})
    assert reward.rate.tolist() == [2, 9]
    assert rt.joint_clt(chain, reward).reading.columns == (("state", "Zustand"), ("reward", "Kosten"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,rate\nup,1\ndown,4", "no column headed to"),
        ("from,to\nup,down\ndown,up", "headed probability or rate"),
        (",sun,cloudy,rainy\nsun,0.5,0.5,\ncloudy,1,,\nrainy,0.5,0.4,", "row rainy sums to 0.9"),
        ("sunny,cloudy,rainy\n0.5,0.5,\n0.2,0.7,", "row cloudy sums to 0.9"),
        (",a,b\na,C,1.5\nb,1,0", "rest of row a"),
        (",a,b,c\na,1,1,1\nb,1,2,1\nd,5,1,1", "'c', 'd' must each label"),
    ],
)
def test_what_is_lacking_is_named(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        rt.load(write(text))


def test_totals_that_do_not_add_up_are_refused(write):
    with pytest.raises(rt.InputError, match="not the sums"):
        rt.load(write(",a,b,Total\na,70,30,110\nb,20,80,100\nTotal,95,110,210"), kind="weights")


def test_labels_as_text(write):
    path = write("from,to,rate\n1.1,2,1\n2,1.10,1\n1.10,02,4\n02,1.1,1")
    assert list(rt.load(path, labels="text").states) == ["1.1", "2", "1.10", "02"]
    assert list(rt.load(write(",1,01\n1,0,1\n01,1,0")).states) == [1, "01"]
    with pytest.warns(rt.Notice, match=r"'5' and '05'|'05' and '5'"):
        assert list(rt.load(write("from,to,rate\n05,1,2\n1,5,3")).states) == [1, 5]


def test_titles_and_notes_are_named(write):
    with pytest.warns(rt.Notice) as notices:
        chain = rt.load(write("Pumps, 2026\nfrom,to,rate\nup,down,1\ndown,up,4\nSource: the plant"))
    assert sorted(what.split(" (")[0] for what in chain.reading.left_out) == [
        "the note on line 5",
        "the title on line 1",
    ]
    assert chain.reading.notes == tuple(str(notice.message) for notice in notices)


def test_blank_lines_and_empty_cells_are_passed_over(write, moves):
    text = "\n" * 600_000 + "from,to,rate\nup,down,1\n" + "\n" * 2_000_000 + "down,up,4\n" + ("," * 16_383 + "\n") * 100
    assert moves(rt.load(write(gzip.compress(text.encode())))) == {("up", "down"): 1, ("down", "up"): 4}
    with pytest.raises(rt.InputError, match="line 2600003"):
        rt.load(write(text.replace("up,4", "up,?")))


def test_a_large_file_gives_what_a_small_one_does(write, moves, monkeypatch):
    ends = np.random.default_rng(1).permutation(50).tolist()
    path = write(
        "from,to,rate\n" + "".join(f'"s{a}",s{b},0.{a + 1}\n' for a, b in zip(ends, sorted(ends), strict=True))
    )
    small = moves(rt.load(path))
    monkeypatch.setattr(delimited, "LARGE_FILE", 0)
    assert moves(rt.load(path)) == small


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,rate,unit\nup,down,6,per hour\ndown,up,0.4,per minute\n", "different units"),
        ("from,to,mean time\nup,down,10\ndown,up,2.5\n", "mean time by its reciprocal"),
    ],
)
def test_values_that_are_not_rates_in_one_unit_are_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(rt.InputError, match=message):
        rt.load(tmp_path / "m.csv", kind="ctmc")


def test_mean_times_are_named_before_the_kind_is_asked_for(write):
    with pytest.raises(rt.InputError, match="mean time by its reciprocal"):
        rt.load(write("from,to,mean time\nup,down,10\ndown,up,2.5\n"))


def test_headings_above_a_lone_total_are_no_matrix(write):
    with pytest.raises(rt.InputError):
        rt.load(write(",a,b\nTotal,5,5\n"), kind="ctmc")


def test_a_corner_that_says_the_counts_go_by_columns(tmp_path):
    (tmp_path / "m.csv").write_text("to/from,up,down\nup,9,4\ndown,1,6\n")
    with pytest.warns(rt.Notice, match="transpose="):
        assert "see the 1 notice" in str(rt.load(tmp_path / "m.csv", kind="weights").reading)


SCENARIOS = "from,to,rate,scenario\nup,down,1,a\ndown,up,3,a\nup,down,5,b\ndown,up,1,b\n"
MIXED_UNITS = "from,to,rate,unit\nup,down,6,per hour\ndown,up,0.4,per minute\n"


@pytest.mark.parametrize("columns", [None, "from=from", "value=3", "from=from,to=to,value=rate"])
@pytest.mark.parametrize(("text", "message"), [(SCENARIOS, "several models"), (MIXED_UNITS, "different units")])
def test_naming_other_columns_does_not_excuse_one_that_changes_the_model(write, text, message, columns):
    with pytest.raises(rt.InputError, match=f"{message}.*ignore"):
        rt.load(write(text), columns=columns)


def test_both_remedies_for_a_column_of_scenarios_work(write):
    path = write(SCENARIOS)
    one_scenario = rt.load(path, where="scenario=a")
    assert rt.joint_clt(one_scenario, reward=[1, 0]).mean == pytest.approx(3 / 4)
    with pytest.warns(rt.Notice, match="left out the column 'scenario'|added up"):
        pooled = rt.load(path, columns="ignore=scenario")
    assert rt.joint_clt(pooled, reward=[1, 0]).mean == pytest.approx(4 / 10)


@pytest.mark.filterwarnings("ignore::regentheory.Notice")
@pytest.mark.parametrize("name", ["rate", "absent"])
def test_only_an_unused_column_can_be_ignored(write, name):
    with pytest.raises(rt.InputError, match="no table here has in that role"):
        rt.load(write("from,to,rate\nup,down,1\ndown,up,3\n"), columns={"ignore": name})
