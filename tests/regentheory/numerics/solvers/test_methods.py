"""Every float method against Gauss–Jordan in fractions, entry by entry."""

from fractions import Fraction

import numpy as np
import pytest
from oracles import solve
from scipy import sparse

from regentheory.numerics.solvers import choice
from regentheory.numerics.solvers.iterative import bicgstab, multilevel
from regentheory.numerics.solvers.iterative.refinement import Refined
from regentheory.numerics.solvers.system import Stalled, System, Unsolved

METHODS = ("dense", "elimination", "krylov", "multilevel", "reference-states")
SIZE = 24


@pytest.fixture(autouse=True)
def several_levels(monkeypatch):
    monkeypatch.setattr(multilevel, "COARSEST", 3)


def as_system(weights, slack):
    weights = sparse.csr_array(weights)
    return System(weights.indptr, weights.indices, weights.data, slack)


def lopsided(seed, leak=1.0):
    """A one-way ring with random shortcuts, and weights from 1/64 to 64, that stops from two states."""
    rng = np.random.default_rng(seed)
    present = (rng.random((SIZE, SIZE)) < 0.1) | np.roll(np.eye(SIZE, dtype=bool), 1, axis=1)
    weights = present * 2.0 ** rng.integers(-6, 7, (SIZE, SIZE)) * (1 - np.eye(SIZE))
    return weights, leak * np.isin(np.arange(SIZE), [3, 17])


def in_fractions(weights, slack, vector, left):
    rows = [[Fraction(x) for x in row] for row in weights.tolist()]
    for i, row in enumerate(rows):
        row[i] = 1 - sum(row) - Fraction(slack[i])
    exact = solve(list(zip(*rows, strict=True)) if left else rows, [Fraction(x) for x in vector.tolist()])
    return np.array(exact, dtype=float)


@pytest.mark.parametrize("left", [False, True])
@pytest.mark.parametrize("leak", [1.0, 2.0**-100])
@pytest.mark.parametrize("seed", [1, 2])
def test_solves_match_fractions(seed, leak, left):
    weights, slack = lopsided(seed, leak)
    vector = np.arange(SIZE) % 3 * 1.0
    exact = in_fractions(weights, slack, vector, left)
    for method in METHODS:
        solver = choice.float_solver(as_system(weights, slack), method)
        for recheck in (False, True):
            np.testing.assert_allclose(solver.solve(vector, left, recheck), exact, rtol=1e-10, err_msg=method)


def test_diagonals_match_fractions():
    weights, slack = lopsided(3)
    positions = np.array([0, 3, 7, 11, 20, 23])
    exact = [in_fractions(weights, slack, np.eye(SIZE)[k], False)[k] for k in positions]
    for method in METHODS:
        diagonal = choice.float_solver(as_system(weights, slack), method).diagonal(positions)
        np.testing.assert_allclose(diagonal, exact, rtol=1e-10, err_msg=method)


@pytest.mark.parametrize("factor", [0.0, 1e-3, np.nan])
def test_an_iteration_that_only_claims_to_converge_is_caught(factor):
    class Boastful(bicgstab.BiCGSTAB):
        def correction(self, residual, left, weight, reduction):
            return super().correction(residual, left, weight, reduction)[0] * (factor if left else 1), True

    solver = Refined(as_system(*lopsided(1)), Boastful)
    with pytest.raises(Stalled):
        solver.solve(np.ones(SIZE), left=True)


def test_a_tiny_residual_is_not_trusted_where_the_chain_hardly_stops():
    with pytest.raises(Stalled):
        Refined(as_system(*lopsided(1, leak=1e-30)), bicgstab.BiCGSTAB)


def test_a_recheck_goes_further_than_the_first_solve():
    class Slow(bicgstab.BiCGSTAB):
        def correction(self, residual, left, weight, reduction):
            return 0.7 * super().correction(residual, left, weight, 1e-12)[0], True

    weights, slack = lopsided(1, leak=64.0)
    solver, exact = Refined(as_system(weights, slack), Slow), in_fractions(weights, slack, np.ones(SIZE), False)
    first, second = (np.abs(solver.solve(np.ones(SIZE), False, again) / exact - 1).max() for again in (False, True))
    assert 10 * second < first < 1e-10


def lattice(*sides):
    moves = sparse.csr_array((1, 1))
    for side in sides:
        moves = sparse.kronsum(moves, sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1]), format="csr")
    moves.eliminate_zeros()
    return moves


@pytest.mark.parametrize(
    ("sides", "first"),
    [((30, 30), "dense"), ((50_000,), "elimination"), ((150, 150), "elimination"), ((7,) * 5, "krylov")],
)
def test_the_method_follows_the_structure(sides, first):
    moves = lattice(*sides)
    methods = list(choice.float_methods(moves.indptr, moves.indices))
    assert methods[0] == first
    assert first == "dense" or "dense" not in methods
    assert choice.has_cheap_diagonal(moves.indptr, moves.indices) == (first != "krylov")


@pytest.mark.parametrize("left", [False, True])
def test_elimination_with_wide_supernodes_matches_a_dense_solve(left):
    rng, weights = np.random.default_rng(1), lattice(18, 19)
    weights.data = rng.exponential(size=weights.nnz) * (rng.random(weights.nnz) < 0.8)
    weights.eliminate_zeros()
    slack, vector = rng.random((2, weights.shape[0])) / 10
    matrix = np.diag(slack + weights.sum(axis=1)) - weights.toarray()
    solution = choice.float_solver(as_system(weights, slack), "elimination").solve(vector, left)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix.T if left else matrix, vector), rtol=1e-12)


def test_elimination_declines_before_it_fills_memory(monkeypatch):
    monkeypatch.setattr(choice, "MOST_ELIMINATION_WORK", 1e5)
    with pytest.raises(Unsolved, match="fill"):
        choice.float_solver(as_system(lattice(12, 12, 12), np.ones(12**3)), "elimination")


def test_solve_floats_from_both_sides():
    weights, slack = lopsided(4)
    for left in (False, True):
        solution = choice.solve_floats(as_system(weights, slack), np.ones(SIZE), left)
        np.testing.assert_allclose(solution, in_fractions(weights, slack, np.ones(SIZE), left), rtol=1e-12)
