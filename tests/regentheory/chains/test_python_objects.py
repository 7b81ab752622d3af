from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import sparse

import regentheory as rt
from regentheory.chains.numbers import exactly

P = np.array([[0.1, 0.9, 0], [0, 0.25, 0.75], [0.5, 0.3, 0.2]])
EXACT = [[F(str(value)) for value in row] for row in P]
NAMES = ["c", "a", "b"]
FRAME = pd.DataFrame(P, index=NAMES, columns=NAMES)
NESTED = {a: {b: FRAME.loc[a, b] for b in sorted(NAMES) if FRAME.loc[a, b]} for a in NAMES}
PAIRS = {(a, b): value for a, row in NESTED.items() for b, value in row.items()}
EDGES = pd.DataFrame([(value, b, a) for (a, b), value in PAIRS.items()], columns=["probability", "To", "From"])


def dense(chain):
    matrix = np.zeros((len(chain), len(chain)), dtype=object)
    matrix[chain.origins, chain.indices] = exactly(chain.weights)
    return matrix.tolist()


@pytest.mark.parametrize(
    "matrix",
    [
        P.tolist(),
        EXACT,
        [[Decimal(str(value)) for value in row] for row in P],
        [[str(value) for value in row] for row in EXACT],
        sympy.Matrix(EXACT),
        sympy.Matrix(P),
        pd.DataFrame(P),
        pd.DataFrame(P).astype("Float64"),
        *(P.astype(dtype) for dtype in ("f2", "f4", ">f8", "c8", "c16", "U8", "S8", object)),
        P.astype(str).astype(np.longdouble),
        *(
            getattr(sparse, f"{form}_{kind}")(P)
            for form in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
            for kind in ("array", "matrix")
        ),
    ],
    ids=lambda matrix: f"{type(matrix).__name__}-{getattr(matrix, 'dtype', '')}",
)
def test_every_container_gives_the_decimals_typed(matrix):
    assert dense(rt.dtmc(matrix)) == EXACT


@pytest.mark.parametrize("dtype", [bool, "i1", "u1", "i8", "u8"])
def test_whole_numbers(dtype):
    assert dense(rt.dtmc(np.array([[0, 1], [1, 0]], dtype))) == [[0, 1], [1, 0]]


def test_wide_and_repeated_integers_are_kept_whole():
    assert dense(rt.ctmc(np.array([[0, 2**60 + 1], [1, 0]])))[0][1] == 2**60 + 1
    assert dense(rt.ctmc(sparse.coo_array((np.array([100, 100, 1], "i1"), ([0, 0, 1], [1, 1, 0])))))[0][1] == 200


@pytest.mark.parametrize("matrix", [FRAME, FRAME[["a", "b", "c"]], NESTED, PAIRS, EDGES])
def test_labelled_containers(matrix):
    chain = rt.dtmc(matrix)
    assert (list(chain.states), dense(chain)) == (NAMES, EXACT)


def test_explore():
    chain = rt.explore("c", NESTED.get)
    assert (list(chain.states), chain.initial, dense(chain)) == (NAMES, "c", EXACT)
    ring = rt.explore((0, 5), lambda x: [(((x[0] + 1) % 3, 5), x[0] + 1), ((9, 9), 0)], kind="ctmc")
    assert list(rt.stationary(ring, arithmetic="rational")) == [F(6, 11), F(3, 11), F(2, 11)]
    with pytest.raises(rt.InputError, match="More than 50 states"):
        rt.explore(0, lambda x: {x + 1: 1}, most_states=50)


def test_float32_rows_are_rescaled():
    with pytest.warns(rt.Notice, match="rescaled"):
        chain = rt.dtmc(np.full((3, 3), 0.33333, np.float32))
    assert chain.matrix().toarray() == pytest.approx(np.full((3, 3), 1 / 3), rel=1e-15)


def test_a_stored_zero_is_no_move():
    matrix = sparse.csr_array(([0.5, 0.5, 0, 1], [0, 1, 0, 1], [0, 2, 4]))
    assert list(rt.stationary(rt.dtmc(matrix))) == [0, 1]
    assert matrix.nnz == 4


def test_labels_are_never_indices():
    chain = rt.dtmc([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [3, 1, 2])
    assert rt.hitting(chain, "x", state=np.int64(1), target=3).eta == 3
    with pytest.raises(rt.InputError, match=r"no state '0'.*3, 1, 2"):
        rt.hitting(chain, state=0, target=3)


def test_a_chain_does_not_share_the_users_array():
    matrix = sparse.csr_array(P)
    chain = rt.dtmc(matrix)
    matrix.data[:], matrix.indices[:] = 7, 0
    assert dense(chain) == EXACT


@pytest.mark.parametrize(
    ("matrix", "states", "message"),
    [
        ([], None, "no states"),
        ([[1, 0], [1]], None, "Row 1 has 1 entries"),
        (np.ones((2, 3)), None, "square"),
        ([[0.5, None], [1, 0]], None, "row 0, column 1 is 'None'"),
        (np.array([[1, 0], [np.nan, 1]]), "ab", "row b, column a is 'nan'"),
        (np.array([[1, 1j], [0, 1]]), None, "row 0, column 1"),
        ([[1.5, -0.5], [1, 0]], None, "row 0, column 1 is negative"),
        ([[-1, 1], [1, -1]], None, "kind=.ctmc"),
        (P, [1, 2], "2 labels for 3 states"),
        (P, [1, 2, 1.0], "names two states"),
        (P, [1, 2, {3}], "cannot label"),
        (FRAME.rename(columns={"a": "z"}), None, "columns z"),
        (FRAME.replace(0, np.nan), None, "row c, column b"),
        ([[0, "2*a"], [1, 0]], None, "row 0, column 1 .* SymPy expression"),
        ("matrix.csv", None, "load"),
    ],
)
def test_bad_matrices_name_the_place(matrix, states, message):
    with pytest.raises(rt.InputError, match=message):
        rt.dtmc(matrix, states)
