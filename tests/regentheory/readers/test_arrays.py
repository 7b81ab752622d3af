"""Matrix Market, .npy and .npz."""

from fractions import Fraction as F

import numpy as np
import pytest
from scipy import io, sparse

import regentheory as rt
from regentheory.readers import load

RATES = np.array([[0, 2, 0.1], [0, 0, 3], [0.5, 7, 0]])
HEAD = "%%MatrixMarket matrix coordinate real general\n% A comment\n"


def rates_in(path, **options):
    generator = load(path, kind="ctmc", **options).matrix().toarray()
    return (generator - np.diag(generator.diagonal())).tolist()


@pytest.mark.parametrize("container", [np.array, sparse.coo_array])
@pytest.mark.parametrize(("matrix", "symmetry"), [(RATES, "general"), (RATES + RATES.T, "symmetric")])
def test_matrix_market_as_scipy_writes_it(tmp_path, container, matrix, symmetry):
    io.mmwrite(tmp_path / "m.mtx", container(matrix), symmetry=symmetry)
    assert rates_in(tmp_path / "m.mtx") == matrix.tolist()
    assert rates_in(tmp_path / "m.mtx", transpose=True) == matrix.T.tolist()


def test_matrix_market_with_fractions_and_fortran_exponents(write, moves):
    chain = load(write(HEAD + "2 2 3\n1 1 2.5D-01\n1 2 3/4\n2 1 1\n", "m.mtx"))
    assert moves(chain) == {(0, 0): F(1, 4), (0, 1): F(3, 4), (1, 0): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "2 2 2\n1 2 0,25\n2 1 1\n", "line 4.*'0,25'"),
        (HEAD + "2 2 2\n0 1 1\n1 0 1\n", "from 1 to 2"),
        (HEAD + "2 2 3\n1 2 1\n2 1 1\n", "cut short"),
        (HEAD + "2 3 2\n1 2 1\n2 1 1\n", "square"),
        (HEAD + "2 2 3\n1 1 .5\n2 1 .5\n1 2 1\n", "transpose="),
        (HEAD.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        (HEAD.replace("real", "complex") + "1 1 1\n1 1 1 0\n", "real matrix"),
    ],
)
def test_bad_matrix_market(write, text, message):
    with pytest.raises(rt.InputError, match=message):
        load(write(text, "m.mtx"))


@pytest.mark.parametrize("array", [RATES, np.asfortranarray(RATES), RATES.astype(">f4"), RATES.astype(str)])
def test_npy(tmp_path, array):
    np.save(tmp_path / "m.npy", array)
    assert rates_in(tmp_path / "m.npy") == RATES.tolist()


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(tmp_path, form):
    sparse.save_npz(tmp_path / "m.npz", sparse.coo_array(RATES).asformat(form))
    assert rates_in(tmp_path / "m.npz") == RATES.tolist()


def test_one_of_several_arrays(tmp_path):
    np.savez(tmp_path / "m.npz", old=RATES.T, new=RATES)
    with pytest.raises(rt.InputError, match=r"'old', 'new'\. Choose one with `sheet="):
        load(tmp_path / "m.npz")
    assert rates_in(tmp_path / "m.npz", sheet="new") == RATES.tolist()


def test_pickles_and_wild_indices_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", RATES.astype(object))
    np.savez(tmp_path / "b.npz", RATES.astype(object))
    np.savez(tmp_path / "c.npz", format="csr", shape=[2, 2], data=[1, 1], indices=[1, 10**6], indptr=[0, 1, 2])
    for name, message in (("a.npy", "pickle"), ("b.npz", "pickle"), ("c.npz", "not a valid")):
        with pytest.raises(rt.InputError, match=message):
            load(tmp_path / name)
