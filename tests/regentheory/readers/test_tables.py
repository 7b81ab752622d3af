import datetime
import gzip
import re
import zipfile
from fractions import Fraction as F

import numpy as np
import pytest
import sympy

import regentheory as rt
from regentheory.readers import contents, load, number_arrays

MATRIX = "state,up,usé,down\nup,0.5,0.25,0.25\nusé,0.125,0,0.875\ndown,0.2,0.7,0.1\n"
EDGES = (
    "from,to,probability\nup,up,0.5\nup,usé,0.25\nup,down,0.25\nusé,up,0.125\nusé,down,0.875\n"
    "down,up,0.2\ndown,usé,0.7\ndown,down,0.1\n"
)
RIGHT = {(a, b): F(value) for a, b, value in (line.split(",") for line in EDGES.splitlines()[1:])}


def each_line(change):
    return lambda text: "".join(",".join(change(line.split(","))) + "\n" for line in text.splitlines())


SAVED_AS = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "one split accent": lambda text: text.replace("é", "e\u0301", 1),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: text.replace(",", "   "),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "stray spaces": lambda text: text.replace(",", " , "),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "title": lambda text: "Pumps, second draft\n\n" + text,
    "comment": lambda text: "# saved by the plant's simulator\n" + text,
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "capital headings": lambda text: text.replace("from,to,prob", "FROM,To,Prob").replace("state,up", "State,UP"),
    "units": lambda text: text.replace("\n", "\n,-,-\n", 1),
    "quoted": each_line(lambda cells: [f'"{cell}"' for cell in cells]),
    "columns reversed": each_line(reversed),
    "columns swapped": each_line(lambda cells: [cells[0], *cells[:0:-1]]),
    "margins": each_line(lambda cells: ["", *cells, ""]),
    "remarks": each_line(lambda cells: [*cells, "fine" if cells[-1][0] == "0" else "remarks"]),
    "fractions": lambda text: text.replace("0.125", "1/8").replace("0.875", "87.5%").replace("0.7", "7E-1"),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("text", [MATRIX, EDGES], ids=["matrix", "edges"])
def test_every_way_of_saving_gives_the_clean_chain(write, moves, text, form):
    chain = load(write(SAVED_AS[form](text)))
    assert (chain.kind, list(chain.states), moves(chain)) == ("dtmc", ["up", "usé", "down"], RIGHT)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("0.25,0.75\n1,0", [0, 1]),
        ("0.25,0.75\n1,", [0, 1]),
        ("0.25,0.75\n1", [0, 1]),
        ("0,25 0,75\n1 0", [0, 1]),
        ("a,b\n0.25,0.75\n1,-", ["a", "b"]),
        ("a,0.25,0.75\nb,1,0", ["a", "b"]),
        ('"a","b"\n"a",0.25,0.75\n"b",1,0', ["a", "b"]),
        ('"","V1","V2"\n"1",0.25,0.75\n"2",1,0', [1, 2]),
        (",1,3\n3,0.75,0.25\n1,0,1", [3, 1]),
        (",１,3\n3,0.75,0.25\n1,0,1", [3, 1]),
        (",a,b,Total\na,0.25,0.75,1\nb,1,0,1", ["a", "b"]),
        (",from,to\nfrom,0.25,0.75\nto,1,0", ["from", "to"]),
        ("| | a | b |\n|---|---|---|\n| a | 0.25 | 0.75 |\n| b | 1 | 0 |", ["a", "b"]),
        ("from,to,p\n(0,1),(0,1),0.25\n(0,1),(2,0),0.75\n(2,0),(0,1),1", [(0, 1), (2, 0)]),
        ("from,to,p\n10,2,1\n2,2,0.25\n2,10.0,0.75", [2, 10]),
        ("from,to,p\n1,1,0.25\n1,01,0.75\n01,1,1", [1, "01"]),
        ("a a 0.25\na b 0.75\nb a 1", ["a", "b"]),
    ],
)
def test_layouts(write, moves, text, states):
    chain, (a, b) = load(write(text)), states
    assert list(chain.states) == states
    assert moves(chain) == {(a, a): F(1, 4), (a, b): F(3, 4), (b, a): 1}


@pytest.mark.parametrize(
    ("text", "message", "option", "rate"),
    [
        ('from,to,rate\n0,1,"1,500"\n1,0,3', "line 2.*decimal=", {"decimal": ","}, F(3, 2)),
        ('from,to,rate\n0,1,"1,500"\n1,0,3', "line 2.*decimal=", {"decimal": "."}, 1500),
        ("from;to;rate\n0;1;1.500\n1;0;3", "line 2.*decimal=", {"decimal": ","}, 1500),
        ("0,2\n3,0", "row 0 sums to 2, row 1 sums to 3.*kind=.ctmc", {"kind": "ctmc"}, 2),
        ("-2,3\n2,-3", "transpose=", {"transpose": True}, 2),
        ("-2:2\n3:-3", "separator=", {"separator": ":"}, 2),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(write, moves, text, message, option, rate):
    with pytest.raises(rt.InputError, match=message):
        load(write(text))
    assert moves(load(write(text), **option)) == {(0, 1): rate, (1, 0): 3}


def test_an_unknown_code_page_is_noted_and_can_be_named(write):
    path = write("from,to,rate\nда,нет,1\nнет,да,2", encoding="cp1251")
    with pytest.warns(rt.Notice, match="encoding="):
        load(path)
    assert list(load(path, encoding="cp1251").states) == ["да", "нет"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("0.5,0.5,0\n1,0,0\n0,1,0\n0,0,1", "4 row.*3 column"),
        ("0.5,nan\n1,0", "line 1, column 2.*'nan'"),
        ("0.5,#DIV/0!\n1,0", "line 1, column 2"),
        ("1.5,-0.5\n1,0", "row 0, column 1 is negative"),
        ("1,-p\n1,0", "row 0, column 1 is negative"),
        ("1,-1e400\n1,0", "row 0, column 1 is negative"),
        ("0.5 0.5\n1", "line 2.*Write 0"),
        (",a,b\na,0,1\nc,1,0", "'b', 'c' must each label"),
        ("from,to,rate\n0,1,\n1,0,1", "line 2: a number is missing"),
        ("from,to,rate\n0,,2\n1,0,1", "line 2: a state is missing"),
        ("from,to,rate\n0,1,1,5\n1,0,1", "line 2.*4 cell"),
        ('from,to,rate\n"a,b,1\nb,a,1', "quotation mark"),
        ("from,to,probability\n0,1,1", "row 1 sums to 0.*absorbing"),
        ("from,to,rate\n", "no row"),
    ],
)
def test_bad_tables_name_the_place(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        load(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,rate\nup,down,1\ndown,UP,1", "'up' and 'UP' were read as two"),
        ("from,to,rate\n0,1,1\n0,1,2\n1,0,1", "added up"),
        ("from,to,rate,cots\n0,1,1,1\n1,0,1,1", "left out.*'cots'"),
    ],
)
def test_guesses_are_announced(write, text, message):
    with pytest.warns(rt.Notice, match=message):
        load(write(text))


def test_decimals_and_their_sums_are_not_rounded(write, moves):
    long = "0.1000000000000000000000000001"
    chain = load(write(f"from,to,rate\n0,1,{long}\n1,0,0.1\n1,0,0.2\n1,2,1e-400\n2,0,1"))
    assert moves(chain) == {(0, 1): F(long), (1, 0): F(3, 10), (1, 2): F(1, 10**400), (2, 0): 1}
    assert moves(load(write(f"0,{long}\n1,0"), kind="ctmc"))[0, 1] == F(long)


def test_rounding_very_many_long_decimals_is_announced(write, monkeypatch):
    monkeypatch.setattr(number_arrays, "MOST_LONG_DECIMALS", 1)
    with pytest.warns(rt.Notice, match="rounded"):
        assert load(write("0,0.10000000000000000001\n1,0"), kind="ctmc").weights.tolist() == [0.1, 1]


def test_cells_may_be_formulas(write, moves):
    p, q = sympy.symbols("p q")
    chain = load(write("1-p-q,p,q\np,1-p,0\nq,0,1-q"))
    assert moves(chain) == {(0, 0): 1 - p - q, (0, 1): p, (0, 2): q, (1, 0): p, (1, 1): 1 - p, (2, 0): q, (2, 2): 1 - q}


def test_an_edge_list_of_many_blocks(write, moves, monkeypatch):
    monkeypatch.setattr(contents, "BLOCK", 200)
    labels = [*np.random.default_rng(1).permutation(300).tolist(), "last"]
    right = {(a, b): F(k + 1, 8) for k, (a, b) in enumerate(zip(labels, labels[1:] + labels[:1], strict=True))}
    text = "from,to,rate\n" + "".join(f"{a},{b},{float(rate)}\n" for (a, b), rate in right.items())
    assert moves(load(write(text))) == right
    with pytest.raises(rt.InputError, match="line 303"):
        load(write(text + "0,1,?\n"))


RATES = [["Rates per hour"], [], [None, "b", "a"], ["a", 1.125, None], ["b", None, "1/3"]]


def test_workbook_sheet_is_found_or_named(write, moves):
    right = {("a", "b"): F(9, 8), ("b", "a"): F(1, 3)}
    assert moves(load(write({"Notes": [["See the next sheet"]], "Rates": RATES}), kind="ctmc")) == right
    path = write({"Old": [[0, 1], [1, 0]], "Rates": RATES})
    with pytest.raises(rt.InputError, match="sheet="):
        load(path, kind="ctmc")
    assert moves(load(path, kind="ctmc", sheet="rates")) == moves(load(path, kind="ctmc", sheet=2)) == right


@pytest.mark.parametrize(("cell", "message"), [("=1/2", "no saved value"), (datetime.date(2020, 1, 2), "=1/2")])
def test_workbook_cells_that_are_not_what_they_seem(write, cell, message):
    with pytest.raises(rt.InputError, match=f"row 1, column 2.*{message}"):
        load(write({"P": [[0.5, cell], [1, 0]]}))


def test_workbook_formulas_give_their_saved_values(write, moves, tmp_path):
    path = write({"P": [[0, 1], [0.25, "=1-A2"]]})
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in source.namelist():
            saved.writestr(name, re.sub(rb"</f><v( ?/>|></v>)", b"</f><v>0.75</v>", source.read(name)))
    assert moves(load(tmp_path / "saved.xlsx")) == {(0, 1): 1, (1, 0): F(1, 4), (1, 1): F(3, 4)}
