"""Take the states that trap a chain out of an iteration, and eliminate them without a subtraction.

A *trap* is a set of states that the chain very seldom leaves. Traps make a mean hitting time as large as 1e30, or make
a chain nearly decomposable, and no iteration in floats can solve such a system. So one often-visited *reference state*
of each trap is made a stop. The rest of the chain then stops soon, and an iteration solves it well. The tiny
probabilities of passing between the reference states are sums of positive terms, and keep their digits.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from regentheory.chains.numbers import Array
from regentheory.errors import InputError
from regentheory.numerics.solvers.dense import DenseInverse
from regentheory.numerics.solvers.iterative.refinement import SMALLEST, Iteration, Refined, Trapped
from regentheory.numerics.solvers.system import Solver, Stalled, System, diagonal_by_solves
from regentheory.numerics.solvers.walks import random_walk

# A random walk that does not stop has found a trap if it visits one state at least this often.
VISITS_IN_A_TRAP = 30
# The most times that an iteration is set up. Each failure adds one more reference state.
MOST_ROUNDS = 3


def iterative_solver(system: System, iteration: type[Iteration], most_traps: int) -> Solver:
    """Return a `Refined` iteration, inside a `ReferenceStateSolver` if the chain has traps.

    Random walks look for traps first, unless `most_traps` is 0. An iteration that fails points to one more.
    """
    traps = _traps(system, most_traps) if most_traps else []
    for _ in range(MOST_ROUNDS if len(traps) <= most_traps else 0):
        if len(traps) == len(system):
            break
        try:
            return ReferenceStateSolver(system, np.sort(traps), iteration) if traps else Refined(system, iteration)
        except Trapped as failure:
            # The suspect is numbered among the states that were iterated on.
            iterated = np.delete(np.arange(len(system)), traps)
            start = int(iterated[failure.suspect])
        trap = _trap(system, traps, start, fewest_visits=0)
        if trap is None:
            break
        traps.append(trap)
    raise Stalled("some states hold it for too many moves")


def _traps(system: System, most: int) -> list[int]:
    """Return a reference state for each trap that walks from random states find. Stop once there are over `most`."""
    starts = np.random.default_rng(0)
    misses = 0
    traps: list[int] = []
    while len(traps) <= most and misses < 2 + 4 * len(traps):
        trap = _trap(system, traps, int(starts.integers(len(system))), VISITS_IN_A_TRAP)
        if trap is None:
            misses += 1
        else:
            traps.append(trap)
            misses = 0
    return traps


def _trap(system: System, known: list[int], start: int, fewest_visits: int) -> int | None:
    """Return the most visited state of a long walk from `start`, or None if the walk stops or meets a known trap."""
    slack = system.slack.copy()
    slack[known] = 1e300  # The walk is then sure to stop in these states.
    visits, stopped = random_walk(system.indptr, system.indices, system.weights, slack, start)
    return None if stopped or visits.max() < fewest_visits else int(np.argmax(visits))


class ReferenceStateSolver:
    """A `Solver` that iterates on all states but the `references`, which it eliminates last."""

    def __init__(self, system: System, references: Array, iteration: type[Iteration]) -> None:
        self._references = references
        self._slack = system.slack
        self._rest = np.delete(np.arange(len(system)), references)
        # Split W into four blocks: between the references, out of them, into them, and within the rest.
        weights = sparse.csr_array((system.weights, system.indices, system.indptr), shape=(len(system),) * 2)
        self._direct = weights[references][:, references].toarray()
        self._out = weights[references][:, self._rest]
        weights = weights[self._rest]
        self._into = weights[:, references]
        weights = weights[:, self._rest]
        rest = System(weights.indptr, weights.indices, weights.data, self._slack[self._rest] + self._into.sum(axis=1))
        self._inner = Refined(rest, iteration)
        self._eliminated: dict[bool, tuple[Array, DenseInverse]] = {}

    def _elimination(self, recheck: bool) -> tuple[Array, DenseInverse]:
        """Return the matrix `reach`, and the solver of the chain that is watched only at the reference states.

        `reach[r, i]` is the probability that r is the next reference state on a path from state i of the rest.
        """
        if recheck not in self._eliminated:
            ways_out = [*self._into.T.toarray(), self._slack[self._rest]]
            chances = np.array([self._inner.solve(way, False, recheck).clip(0) for way in ways_out])
            reach = chances[:-1]
            miss = chances[-1]
            between = self._direct + self._out @ reach.T
            np.fill_diagonal(between, 0)
            moves = sparse.csr_array(between)
            slack = self._slack[self._references] + self._out @ miss
            watched = DenseInverse(System(moves.indptr, moves.indices, moves.data, slack))
            if not watched.solve(np.ones(len(self._references))).max() < 1e-12 / SMALLEST:
                raise Stalled("the chance of escaping from a trap is too small for floats")
            self._eliminated[recheck] = reach, watched
        return self._eliminated[recheck]

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`, by solving for the reference states and then for the rest."""
        reach, watched = self._elimination(recheck)
        result = np.empty(len(vector))
        at_references = vector[self._references]
        rest = vector[self._rest]
        if left:
            at_references = watched.solve(at_references + reach @ rest, left=True)
            result[self._rest] = self._inner.solve(rest + at_references @ self._out, True, recheck)
        else:
            before = self._inner.solve(rest, False, recheck)
            at_references = watched.solve(at_references + self._out @ before)
            result[self._rest] = before + at_references @ reach
        result[self._references] = at_references
        return result

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return the diagonal entries of A⁻¹ at these positions."""
        return diagonal_by_solves(self, np.zeros(len(self._slack)), positions, recheck)


class LastResort:
    """An `iterative_solver` for when every other method has failed. If it fails too, the user is told why."""

    def __init__(self, system: System, iteration: type[Iteration], most_traps: int) -> None:
        with _refusing():
            self._solver = iterative_solver(system, iteration, most_traps)

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`."""
        with _refusing():
            return self._solver.solve(vector, left, recheck)

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return the diagonal entries of A⁻¹ at these positions."""
        with _refusing():
            return self._solver.diagonal(positions, recheck)


@contextmanager
def _refusing() -> Iterator[None]:
    """Turn a stalled iteration into a refusal that gives the reason and the remedies."""
    try:
        yield
    except Stalled as failure:
        raise InputError(
            "No digits of the answer can be trusted. The chain is too large for Gaussian elimination, and too stiff "
            f"or too nearly decomposable for an iterative solver ({failure}). Merge the states that its fastest moves "
            "join, solve its nearly separate parts one by one, or use fewer states."
        ) from None
