"""Sparse elimination without a subtraction (Grassmann, Taksar and Heyman), in any arithmetic.

The loops run as plain Python on objects, and compiled on floats. The factors share one
pattern: for each pivot k, `later[start[k]:start[k+1]]` lists the later states joined to it,
`upper` holds the weights from k to them, and `lower` those from them to k, over k's pivot.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.system import System, Unsolved, diagonal_by_solves, symmetric_pattern, with_underflow

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Loop = TypeVar("Loop", bound=Callable[..., object])
MOST_ENTRIES = 100_000_000  # of 20 bytes each


class Elimination:
    """A `Solver` that eliminates states in the given order. It is linear for a birth–death chain."""

    def __init__(self, system: System, order: Array, most_work: float = np.inf) -> None:
        self._order = order
        self._position = np.argsort(order)
        self._objects = system.slack.dtype == object
        joined = symmetric_pattern(system.indptr, system.indices)[order][:, order]
        counts = fill_counts(joined, most_work, self._objects)
        self._start = np.concatenate([[0], np.cumsum(counts)])
        self._later = np.empty(self._start[-1], dtype=np.uint32)
        _runnable(_fill, self._objects)(joined.indptr, joined.indices, self._start[:-1].copy(), self._later, np.inf)

        zero = system.slack[0] * 0
        self._lower, self._upper = (np.full(len(self._later), zero, dtype=system.slack.dtype) for _ in range(2))
        rows = self._position[system.origins]
        columns = self._position[system.indices]
        _runnable(_place, self._objects)(
            self._start, self._later, self._lower, self._upper, rows, columns, system.weights
        )
        self._pivots = system.slack[order]
        _runnable(_factorise, self._objects)(self._start, self._later, self._lower, self._upper, self._pivots)
        self._diagonal: Array | None = None

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """See `Solver`."""
        work = (with_underflow(vector) if recheck else vector)[self._order]
        first, second = (self._upper, self._lower) if left else (self._lower, self._upper)
        _runnable(_substitute, self._objects)(self._start, self._later, first, second, self._pivots, work, left)
        return work[self._position]

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """See `Solver`."""
        if self._diagonal is None and len(positions) <= 4:
            return diagonal_by_solves(self, self._pivots * 0, positions, recheck)
        if self._diagonal is None:
            invert = _runnable(_inverse_diagonal, self._objects)
            self._diagonal = invert(self._start, self._later, self._lower, self._upper, self._pivots)
        return self._diagonal[self._position[positions]]


def _runnable(loop: Loop, on_objects: bool) -> Loop:
    if on_objects:
        return loop
    from regentheory.numerics.compiler.compiling import compiled

    return compiled(loop)


def fill_counts(joined: "csr_array", most_work: float, on_objects: bool = False) -> Array:
    """How many later states each pivot is joined to, when a symmetric pattern is eliminated in order."""
    counts = np.zeros(joined.shape[0], dtype=np.int64)
    affordable = _runnable(_fill, on_objects)(joined.indptr, joined.indices, counts, np.empty(0, np.uint32), most_work)
    if not affordable or counts.sum() > MOST_ENTRIES:
        raise Unsolved("elimination would fill in too many entries")
    return counts


def _fill(indptr: Array, indices: Array, cursor: Array, later: Array, most_work: float) -> bool:
    """Walk the elimination tree to count each pivot's entries or, given room in `later`, to list them."""
    size = len(cursor)
    parent = np.full(size, -1)
    seen = np.full(size, -1)
    work = 0.0
    for k in range(size):
        seen[k] = k
        for j in indices[indptr[k] : indptr[k + 1]]:
            while j < k and seen[j] != k:
                seen[j] = k
                if len(later):
                    later[cursor[j]] = k
                cursor[j] += 1
                work += cursor[j]
                if parent[j] < 0:
                    parent[j] = k
                j = parent[j]
        if work > most_work:
            return False
    return True


def _place(start: Array, later: Array, lower: Array, upper: Array, rows: Array, columns: Array, weights: Array) -> None:
    for entry in range(len(rows)):
        i = rows[entry]
        j = columns[entry]
        k = min(i, j)
        slot = start[k] + np.searchsorted(later[start[k] : start[k + 1]], max(i, j))
        if i < j:
            upper[slot] += weights[entry]
        else:
            lower[slot] += weights[entry]


def _factorise(start: Array, later: Array, lower: Array, upper: Array, pivots: Array) -> None:
    """Crout's order, so that a row is complete, and can be summed, when its pivot is needed."""
    size = len(pivots)
    zero = pivots[0] * 0
    slack = pivots.copy()
    into = pivots.copy()
    out = pivots.copy()
    # head and link chain together the earlier pivots whose next entry is the same state.
    head = np.full(size, -1)
    link = np.full(size, -1)
    cursor = start[:-1].copy()
    # The pivots of a supernode are joined to the same later states. Each is named by its last pivot.
    supernode = np.arange(size)
    entries = np.empty(size, np.int64)
    for k in range(size - 1, -1, -1):
        if start[k] < start[k + 1]:
            parent = later[start[k]]
            if start[k + 1] - start[k] == start[parent + 1] - start[parent] + 1:
                supernode[k] = supernode[parent]
    for k in range(size):
        row = upper[start[k] : start[k + 1]]
        column = lower[start[k] : start[k + 1]]
        for p in range(start[k], start[k + 1]):
            into[later[p]] = out[later[p]] = zero
        j = head[k]
        while j >= 0:
            first = j
            count = 0
            while j >= 0 and supernode[j] == supernode[first]:
                following = link[j]
                p = cursor[j]
                slack[k] += lower[p] * slack[j]
                entries[count] = p
                count = count + 1
                cursor[j] = p + 1
                if p + 1 < start[j + 1]:
                    link[j] = head[later[p + 1]]
                    head[later[p + 1]] = j
                j = following
            states = later[entries[0] + 1 : start[first + 1]]
            length = len(states)
            fours = count - count % 4
            is_aligned = length == len(row)  # the same states as k's: no scattering
            if fours:  # four pivots to a pass, as reading and writing the sums costs more than the products
                for factors, others, own, scattered in ((lower, upper, row, out), (upper, lower, column, into)):
                    sums = own if is_aligned else np.full(length, zero, pivots.dtype)
                    for n in range(0, fours, 4):
                        p0 = entries[n]
                        p1 = entries[n + 1]
                        p2 = entries[n + 2]
                        p3 = entries[n + 3]
                        f0 = factors[p0]
                        f1 = factors[p1]
                        f2 = factors[p2]
                        f3 = factors[p3]
                        w0 = others[p0 + 1 :]
                        w1 = others[p1 + 1 :]
                        w2 = others[p2 + 1 :]
                        w3 = others[p3 + 1 :]
                        for q in range(length):
                            sums[q] += (f0 * w0[q] + f1 * w1[q]) + (f2 * w2[q] + f3 * w3[q])
                    if not is_aligned:
                        for q in range(length):
                            scattered[states[q]] += sums[q]
            for n in range(fours, count):
                p = entries[n]
                share = lower[p]
                weight = upper[p]
                ahead = upper[p + 1 :]
                behind = lower[p + 1 :]
                if is_aligned:
                    for q in range(length):
                        row[q] += share * ahead[q]
                        column[q] += behind[q] * weight
                else:
                    for q in range(length):
                        out[states[q]] += share * ahead[q]
                        into[states[q]] += behind[q] * weight
        pivot = slack[k]
        for p in range(start[k], start[k + 1]):
            upper[p] += out[later[p]]
            pivot += upper[p]
        pivots[k] = pivot
        for p in range(start[k], start[k + 1]):
            lower[p] = (lower[p] + into[later[p]]) / pivot
        if start[k] < start[k + 1]:
            link[k] = head[later[start[k]]]
            head[later[start[k]]] = k


def _substitute(start: Array, later: Array, first: Array, second: Array, pivots: Array, x: Array, left: bool) -> None:
    for k in range(len(x)):
        if left:
            x[k] /= pivots[k]
        for p in range(start[k], start[k + 1]):
            x[later[p]] += first[p] * x[k]
    for k in range(len(x) - 1, -1, -1):
        total = x[k]
        for p in range(start[k], start[k + 1]):
            total += second[p] * x[later[p]]
        x[k] = total if left else total / pivots[k]


def _inverse_diagonal(start: Array, later: Array, lower: Array, upper: Array, pivots: Array) -> Array:
    """Takahashi's recurrence: the inverse on the factors' pattern, from the last pivot back."""
    diagonal = pivots.copy()
    column = lower.copy()
    row = upper.copy()
    for k in range(len(pivots) - 1, -1, -1):
        for p in range(start[k], start[k + 1]):
            row[p] = upper[p] * diagonal[later[p]]
            column[p] = diagonal[later[p]] * lower[p]
        for p in range(start[k], start[k + 1]):
            slot = start[later[p]]
            for q in range(p + 1, start[k + 1]):
                while later[slot] != later[q]:
                    slot += 1
                row[q] += upper[p] * row[slot]
                row[p] += upper[q] * column[slot]
                column[p] += row[slot] * lower[q]
                column[q] += column[slot] * lower[p]
        total = 1 / pivots[k]
        for p in range(start[k], start[k + 1]):
            row[p] /= pivots[k]
            total += upper[p] * column[p] / pivots[k]
        diagonal[k] = total
    return diagonal
