"""Take the states that trap a chain out of an iteration, and eliminate them without a subtraction.

A mean hitting time of 1e30, or a chain that all but falls apart, is beyond any iteration in floats.
With one likely state of each trap made a stop, the rest stops soon, and the tiny chances of
passing between those states are sums of positive terms.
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

VISITS_IN_A_TRAP = 30
MOST_ROUNDS = 3


def iterative_solver(system: System, iteration: type[Iteration], most_traps: int) -> Solver:
    """A `Refined` iteration, inside a `ReferenceStateSolver` if there are traps.

    Random walks look for them first, unless `most_traps` is 0. A failed iteration points to a few more.
    """
    traps = _traps(system, most_traps) if most_traps else []
    for _ in range(MOST_ROUNDS if len(traps) <= most_traps else 0):
        if len(traps) == len(system):
            break
        try:
            return ReferenceStateSolver(system, np.sort(traps), iteration) if traps else Refined(system, iteration)
        except Trapped as failure:
            start = int(np.delete(np.arange(len(system)), traps)[failure.suspect])
        trap = _trap(system, traps, start, fewest_visits=0)
        if trap is None:
            break
        traps.append(trap)
    raise Stalled("some states hold it for too many moves")


def _traps(system: System, most: int) -> list[int]:
    """The traps that walks from random states find, up to one more than `most`."""
    starts = np.random.default_rng(0)
    misses = 0
    traps: list[int] = []
    while len(traps) <= most and misses < 2 + 4 * len(traps):
        trap = _trap(system, traps, int(starts.integers(len(system))), VISITS_IN_A_TRAP)
        traps, misses = (traps, misses + 1) if trap is None else ([*traps, trap], 0)
    return traps


def _trap(system: System, known: list[int], start: int, fewest_visits: int) -> int | None:
    """The most visited state of a long walk that neither stops nor meets a known trap, if there is one."""
    slack = system.slack.copy()
    slack[known] = 1e300
    visits, stopped = random_walk(system.indptr, system.indices, system.weights, slack, start)
    return None if stopped or visits.max() < fewest_visits else int(np.argmax(visits))


class ReferenceStateSolver:
    """A `Solver` that iterates on all states but the `references`, which it eliminates last."""

    def __init__(self, system: System, references: Array, iteration: type[Iteration]) -> None:
        self._references = references
        self._slack = system.slack
        self._rest = np.delete(np.arange(len(system)), references)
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
        """The chance that each reference state is the next one met, and the chain watched only at those."""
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
        """See `Solver`."""
        reach, watched = self._elimination(recheck)
        result = np.empty(len(vector))
        at_references = vector[self._references]
        rest = vector[self._rest]
        if left:
            result[self._references] = at_references = watched.solve(at_references + reach @ rest, left=True)
            result[self._rest] = self._inner.solve(rest + at_references @ self._out, True, recheck)
        else:
            before = self._inner.solve(rest, False, recheck)
            result[self._references] = at_references = watched.solve(at_references + self._out @ before)
            result[self._rest] = before + at_references @ reach
        return result

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """See `Solver`."""
        return diagonal_by_solves(self, np.zeros(len(self._slack)), positions, recheck)


class LastResort:
    """An `iterative_solver` for when all else has failed, which refuses with the reason if it fails too."""

    def __init__(self, system: System, iteration: type[Iteration], most_traps: int) -> None:
        with _refusing():
            self._solver = iterative_solver(system, iteration, most_traps)

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """See `Solver`."""
        with _refusing():
            return self._solver.solve(vector, left, recheck)

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """See `Solver`."""
        with _refusing():
            return self._solver.diagonal(positions, recheck)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except Stalled as failure:
        raise InputError(
            "Cannot give digits that can be trusted: the chain is too large to eliminate, and too stiff or too "
            f"nearly decomposable to iterate on ({failure}). Merge the states that its fastest moves join, "
            "solve its nearly separate parts one by one, or use fewer states."
        ) from None
