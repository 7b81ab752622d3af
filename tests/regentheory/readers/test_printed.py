"""Matrices pasted from other programs."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy

from regentheory.errors import InputError
from regentheory.readers.tables.printed.reading import printed_matrix

P = [[Fraction(7, 10), Fraction(3, 10)], [Fraction(1, 5), Fraction(4, 5)]]
ONE, NAMES = ["1", "2"], ["sun", "rain"]
ARRAY = np.array(P, float)


def read(text):
    """The states, or None if they count from 0, and the cells."""
    printed = printed_matrix(text, "m.txt")
    rows = printed.rows
    assert len(printed.lines) == len(rows)
    if rows[0][0]:
        return None, rows
    assert rows[0][1:] == [row[0] for row in rows[1:]]
    return rows[0][1:], [row[1:] for row in rows[1:]]


def values(cells):
    return [[Fraction(cell) for cell in row] for row in cells]


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("     [,1] [,2]\n[1,]  0.7  0.3\n[2,]  0.2  0.8\n", ONE),
        ("> P\r\n     sun rain\r\n[1,] 0.7  0.3\r\n[2,] 0.2  0.8\r\n> ", NAMES),
        ("     [,1] [,2]\nsun   0.7  0.3\nrain  0.2  0.8", NAMES),
        ("> P\n     sun rain\nsun  0.7  0.3\nrain 0.2  0.8", NAMES),
        ("     [,1]\n[1,]  0.7\n[2,]  0.2\n     [,2]\n[1,]  0.3\n[2,]  0.8", ONE),
        ("     sun\nsun  0.7\nrain 0.2\n     rain\nsun   0.3\nrain  0.8", NAMES),
        ("P <- matrix(c(0.7, 0.2, 0.3, 0.8), nrow = 2)", ONE),
        ("> P = matrix(c(7, 3,\n+ 2, 8)/10, 2, 2, byrow=T)\n> P\n     [,1] [,2]\n[1,] 0.7 0.3\n[2,] 0.2 0.8", ONE),
        ("t(matrix(ncol=2, c(.7, .3, .2, .8)))", ONE),
        ('matrix(c(.7,.3,.2,.8), 2, byrow=TRUE,\n dimnames=list(c("sun","rain"), NULL))', NAMES),
        ("rbind(sun = c(0.7, 0.3), rain = c(0.2, 0.8))", NAMES),
        ("cbind(c(0.7, 0.2), c(0.3, 0.8))", ONE),
        ("P = [0.7 0.3;\n     0.2 0.8];\n", ONE),
        ("P = [0.7, ...\n 0.2\n 0.3, 0.8]';", ONE),
        ("[7 3; 2 8]/10", ONE),
        (">> P = 1/10 * [[7 3]; [2 8]]", ONE),
        ("P =\n\n   1.0e-03 *\n\n  700.0 300.0\n  200.0 800.0\n", ONE),
        ("P =\n\n  Column 1\n\n  0.7\n  0.2\n\n  Column 2\n\n  0.3\n  0.8\n", ONE),
        ("julia> P = [7//10 3//10; 1//5 4//5]\n2×2 Matrix{Rational{Int64}}:\n 7//10  3//10\n 1//5   4//5\n", ONE),
        ("P = {{7/10, 3.*^-1}, {0.2`, 4/5}};", ONE),
        ("$$P = \\begin{pmatrix} \\frac{7}{10} & 0{,}3 \\\\\n \\tfrac15 & 0.8 \\\\ \\end{pmatrix}$$", ONE),
        ("\\[ \\frac{1}{10}\\left[\\begin{array}{cc} 7 & 2 \\\\ 3 & 8 \\end{array}\\right]^T \\]", ONE),
        ("\\begin{array}{c|cc} & sun & rain \\\\ \\hline sun & .7 & .3 \\\\ \\text{rain} & .2 & .8\\end{array}", NAMES),
        (sympy.latex(sympy.Matrix(P)), ONE),
        (repr(sympy.Matrix(P)), None),
        (str(ARRAY), None),
        (repr(ARRAY.astype(np.float32)), None),
        (str(ARRAY.tolist()), None),
        (str(P), None),
        (">>> P = np.array([[7, 2],\n... [3, 8]]).T / 10", None),
        (str(pd.DataFrame(ARRAY, pd.Index(NAMES, name="from"), pd.Index(NAMES, name="to"))), NAMES),
        (str(pd.DataFrame(ARRAY, pd.Index(NAMES, name="from"), NAMES)), NAMES),
        (str(pd.DataFrame(ARRAY, pd.Index([1, 2], name="from"), pd.Index([1, 2], name="to"))), ONE),
        (str(pd.DataFrame(ARRAY, pd.Index(["a b", "c d"], name="last state"), ["a b", "c d"])), ["a b", "c d"]),
        (pd.DataFrame(ARRAY).to_string(show_dimensions=True), None),
    ],
)
def test_one_matrix_in_many_hands(text, states):
    labels, cells = read(text)
    assert (labels, values(cells)) == (states, P)
    assert printed_matrix(text, "m.txt").left_out == []


def test_wide_printouts():
    matrix = np.random.default_rng(1).integers(0, 1000, (14, 14)) / 1000
    names = [f"state{k}" for k in range(14)]
    for text, states in [(str(matrix), None), (pd.DataFrame(matrix, names, names).to_string(line_width=50), names)]:
        labels, cells = read(text)
        assert labels == states
        np.testing.assert_array_equal(np.array(cells, float), matrix)


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("P = [1 - p p; q -q + 1]", [["1 - p", "p"], ["q", "-q + 1"]]),
        ("{{1 - 2 p, 2 p}, {p (1 - q), 1}}", [["1 - 2*p", "2*p"], ["p*(1 - q)", "1"]]),
        (
            r"\begin{bmatrix} -2\mu_{1} & 2\mu_1 \\ \frac{a}{a+b} & 1e-3\end{bmatrix}",
            [["-2*mu_1", "2*mu_1"], ["(a/(a+b))", "1e-3"]],
        ),
    ],
)
def test_formulas_stay_text(text, cells):
    assert read(text)[1] == cells


def test_other_text_is_quoted():
    printed = printed_matrix("% Weather\nclear; P = [0.7 0.3 % dry\n  0.2 0.8]; r = [1 0];\n\ndisp(P)\n", "m.txt")
    assert printed.left_out == ["'% Weather'", "'clear;'", "'% dry'", "'r = [1 0];'", "'disp(P)'"]
    assert (printed.lines, printed.program) == ([2, 2, 3], "MATLAB")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "from,to,p\na,b,1\nb,a,1\n",
        "(0,1),(0,2),3\n(0,2),(0,1),1\n",
        "[idle],busy,1\nbusy,[idle],2\n",
        "[0 1];[0 2];3\n[0 2];[0 1];1\n",
        "[0, 1]\n[1, 1]\n[0, 1]\n",
        "[2026-03-02 08:00] up\n[2026-03-02 09:00] down\n",
        "[0,5),[5,10),1\n[5,10),[0,5),1\n",
        '[["ok", "failed"], ["ok", "ok"]]',
        "P =\n\n    0.7000    0.3000\n    0.2000    0.8000\n",
        "  0 1 0\n  0 0 1\n  0 1 0\n  1 0 0\n",
        "from a b c\na\nb 1 2 3\nc 1 2 3\n",
        "> 5,low,1\nlow,> 5,2\n",
        "# P = [1 2; 3 4]\n0,1\n1,0\n",
        str(pd.DataFrame(ARRAY, NAMES, NAMES)),
    ],
)
def test_other_files_are_left_alone(text):
    assert printed_matrix(text, "m.txt") is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.eye(50)), "leaves out"),
        (repr(np.eye(50)), "leaves out"),
        (pd.DataFrame(np.eye(70)).to_string(max_rows=6, max_cols=6, show_dimensions=True), "leaves out"),
        ("30×30 Matrix{Float64}:\n 0.1 … 0.2\n ⋮ ⋱\n", "leaves out"),
        ("Columns 3 through 4\n\n 1 2\n 3 4\n", "leaves out"),
        (r"\begin{pmatrix} 1 & \cdots \\ 0 & 1 \end{pmatrix}", "leaves out"),
        (r"I - \begin{pmatrix} 1 & 0 \\ 0 & 1 \end{pmatrix}", "not worked out"),
        ("P = [1 0; 0 1];\nQ = [0 1; 1 0];", "line 2: a second matrix begins here"),
        ("P = [1 0\n0 1 0]", "line 2: this row has 3"),
        ("P = [1 0; 0 1]^2", "'\\^2' is not worked out"),
        ("P = v * [1 0; 0 1]", "'v' may not be a number"),
        ("P = [1 0; 0 1", "never closed"),
        ("P = [[0.7, 0.2] [0.3, 0.8]]", "column"),
        ("matrix(c(1, 0, 0), nrow=2)", "do not fill"),
        ("matrix(runif(4), 2)", "not worked out"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        printed_matrix(text, "m.txt")
