"""Sparse Gaussian elimination without a subtraction (Grassmann, Taksar and Heyman), in any arithmetic.

Eliminating a state k gives the chain that is watched only on the later states. A path from i through k to j adds
W_ik·W_kj/pivot to the weight from i to j, and adds to the slack of i in the same way. The pivot is the sum of k's slack
and its remaining weights, so no difference is ever formed.

The two factors share one sparsity pattern. For each state k, the slots p from `start[k]` up to `start[k + 1]` hold:

- `later[p]`, a later state that is joined to k, in ascending order;
- `upper[p]`, the weight from k to that state;
- `lower[p]`, the weight from that state to k, divided by `pivots[k]`.

The same loops run as plain Python on objects, and are compiled for floats.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.system import System, Unsolved, diagonal_by_solves, symmetric_pattern, with_underflow

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Loop = TypeVar("Loop", bound=Callable[..., object])
# The most slots that the factors may have. Each takes 20 bytes.
MOST_ENTRIES = 100_000_000


class Elimination:
    """A `Solver` that eliminates the states in the given order. On a birth–death chain it takes linear time."""

    def __init__(self, system: System, order: Array, most_work: float = np.inf) -> None:
        self._order = order
        self._position = np.argsort(order)
        self._objects = system.slack.dtype == object

        # Find the pattern of the factors: first the number of slots for each state, and then their contents.
        joined = symmetric_pattern(system.indptr, system.indices)[order][:, order]
        counts = fill_counts(joined, most_work, self._objects)
        self._start = np.concatenate([[0], np.cumsum(counts)])
        self._later = np.empty(self._start[-1], dtype=np.uint32)
        fill = _runnable(_fill, self._objects)
        fill(joined.indptr, joined.indices, self._start[:-1].copy(), self._later, np.inf)

        # Copy in the weights and the slack, and factorise in place.
        zero = system.slack[0] * 0
        self._lower = np.full(len(self._later), zero, dtype=system.slack.dtype)
        self._upper = np.full(len(self._later), zero, dtype=system.slack.dtype)
        rows = self._position[system.origins]
        columns = self._position[system.indices]
        place = _runnable(_place, self._objects)
        place(self._start, self._later, self._lower, self._upper, rows, columns, system.weights)
        self._pivots = system.slack[order]
        factorise = _runnable(_factorise, self._objects)
        factorise(self._start, self._later, self._lower, self._upper, self._pivots)
        self._diagonal: Array | None = None

    def solve(self, vector: Array, left: bool = False, recheck: bool = False) -> Array:
        """Return A⁻¹·vector, or vector·A⁻¹ if `left`."""
        work = (with_underflow(vector) if recheck else vector)[self._order]
        first, second = (self._upper, self._lower) if left else (self._lower, self._upper)
        _runnable(_substitute, self._objects)(self._start, self._later, first, second, self._pivots, work, left)
        return work[self._position]

    def diagonal(self, positions: Array, recheck: bool = False) -> Array:
        """Return these diagonal entries of A⁻¹. A few are solved for one by one, and more are found all at once."""
        if self._diagonal is None and len(positions) <= 4:
            return diagonal_by_solves(self, self._pivots * 0, positions, recheck)
        if self._diagonal is None:
            invert = _runnable(_inverse_diagonal, self._objects)
            self._diagonal = invert(self._start, self._later, self._lower, self._upper, self._pivots)
        return self._diagonal[self._position[positions]]


def _runnable(loop: Loop, on_objects: bool) -> Loop:
    """Return the loop itself for arrays of objects, or its compiled form for floats."""
    if on_objects:
        return loop
    from regentheory.numerics.compiler.compiling import compiled

    return compiled(loop)


def fill_counts(joined: "csr_array", most_work: float, on_objects: bool = False) -> Array:
    """Return the number of slots for each state, when the symmetric pattern `joined` is eliminated in its own order.

    Raise `Unsolved` if the elimination would take more than `most_work` operations, or too much memory.
    """
    counts = np.zeros(joined.shape[0], dtype=np.int64)
    affordable = _runnable(_fill, on_objects)(joined.indptr, joined.indices, counts, np.empty(0, np.uint32), most_work)
    if not affordable or counts.sum() > MOST_ENTRIES:
        raise Unsolved("elimination would fill in too many entries")
    return counts


def _fill(indptr: Array, indices: Array, cursor: Array, later: Array, most_work: float) -> bool:
    """Find the pattern of the factors by symbolic elimination. Return False if the work would exceed `most_work`.

    `indptr` and `indices` hold a symmetric pattern as compressed sparse rows. In the *elimination tree*, the parent of
    j is the first later state that is joined to it in the factors. State k is joined to every state on the way up this
    tree from each of its earlier neighbours, so the kernel walks those paths and marks them in `seen`.

    Each slot that is found for j advances `cursor[j]`. With an empty `later` and a cursor of zeros, that counts the
    slots. With the cursor at the start of each state's slots, it also lists them in `later`.
    """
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
    """Add each weight to a slot of the earlier of its two states: in `upper` if it leaves that state, else `lower`."""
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
    """Compute the factors in place. On entry `lower` and `upper` hold the weights, and `pivots` holds the slack.

    The states are finished one at a time, in Crout's order. State k first gathers the updates from every earlier state
    that is joined to it. Its row is then complete, so its pivot can be found as a sum. The working arrays are:

    - `cursor[j]`, the first slot of the finished state j that has not been used yet;
    - `head[k]` and `link`, a linked list of the finished states whose cursor points at k;
    - `row_updates` and `column_updates`, the sums for k's row and column, indexed by the later state;
    - `supernode[j]`, the last of a run of states that are all joined to the same states after that run.

    The updates from one supernode have the same pattern, so they are gathered together in dense loops. These loops are
    written out here and not in helpers, because this function must also run as plain Python.
    """
    size = len(pivots)
    zero = pivots[0] * 0
    slack = pivots.copy()
    column_updates = pivots.copy()
    row_updates = pivots.copy()
    head = np.full(size, -1)
    link = np.full(size, -1)
    cursor = start[:-1].copy()
    gathered = np.empty(size, np.int64)

    # A state belongs to its parent's supernode if its slots are those of its parent, plus one for the parent itself.
    supernode = np.arange(size)
    for k in range(size - 1, -1, -1):
        if start[k] < start[k + 1]:
            parent = later[start[k]]
            if start[k + 1] - start[k] == start[parent + 1] - start[parent] + 1:
                supernode[k] = supernode[parent]

    for k in range(size):
        row = upper[start[k] : start[k + 1]]
        column = lower[start[k] : start[k + 1]]
        for p in range(start[k], start[k + 1]):
            column_updates[later[p]] = zero
            row_updates[later[p]] = zero
        j = head[k]
        while j >= 0:
            # Take from k's list the next states that share a supernode, and note the slot that joins each one to k.
            # Each passes on its slack, and then moves to the list of the next state that it is joined to.
            first = j
            count = 0
            while j >= 0 and supernode[j] == supernode[first]:
                following = link[j]
                p = cursor[j]
                slack[k] += lower[p] * slack[j]
                gathered[count] = p
                count += 1
                cursor[j] = p + 1
                if p + 1 < start[j + 1]:
                    link[j] = head[later[p + 1]]
                    head[later[p + 1]] = j
                j = following

            # The updates go to these `states`. If they are just k's own, the sums go straight into k's slots.
            states = later[gathered[0] + 1 : start[first + 1]]
            length = len(states)
            is_aligned = length == len(row)

            # Apply four updates in each pass, because reading and writing the sums costs more than the products.
            fours = count - count % 4
            if fours:
                sides = ((lower, upper, row, row_updates), (upper, lower, column, column_updates))
                for multipliers, weights, own_slots, updates in sides:
                    sums = own_slots if is_aligned else np.full(length, zero, pivots.dtype)
                    for n in range(0, fours, 4):
                        p0 = gathered[n]
                        p1 = gathered[n + 1]
                        p2 = gathered[n + 2]
                        p3 = gathered[n + 3]
                        m0 = multipliers[p0]
                        m1 = multipliers[p1]
                        m2 = multipliers[p2]
                        m3 = multipliers[p3]
                        w0 = weights[p0 + 1 :]
                        w1 = weights[p1 + 1 :]
                        w2 = weights[p2 + 1 :]
                        w3 = weights[p3 + 1 :]
                        for q in range(length):
                            sums[q] += (m0 * w0[q] + m1 * w1[q]) + (m2 * w2[q] + m3 * w3[q])
                    if not is_aligned:
                        for q in range(length):
                            updates[states[q]] += sums[q]

            # Apply the remaining updates one at a time. Each adds the paths that pass through one earlier state.
            for n in range(fours, count):
                p = gathered[n]
                from_k = lower[p]
                to_k = upper[p]
                to_later = upper[p + 1 :]
                from_later = lower[p + 1 :]
                if is_aligned:
                    for q in range(length):
                        row[q] += from_k * to_later[q]
                        column[q] += from_later[q] * to_k
                else:
                    for q in range(length):
                        row_updates[states[q]] += from_k * to_later[q]
                        column_updates[states[q]] += from_later[q] * to_k

        # Finish state k, and put it on the list of the first later state that it is joined to.
        pivot = slack[k]
        for p in range(start[k], start[k + 1]):
            upper[p] += row_updates[later[p]]
            pivot += upper[p]
        pivots[k] = pivot
        for p in range(start[k], start[k + 1]):
            lower[p] = (lower[p] + column_updates[later[p]]) / pivot
        if start[k] < start[k + 1]:
            link[k] = head[later[start[k]]]
            head[later[start[k]]] = k


def _substitute(start: Array, later: Array, first: Array, second: Array, pivots: Array, x: Array, left: bool) -> None:
    """Overwrite the right-hand side `x` with the solution, by forward substitution and then back substitution.

    `first` and `second` are `lower` and `upper`, or the other way round if `left`. The division by the pivots belongs
    to the pass that uses `upper`.
    """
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
    """Return the diagonal of the inverse by Takahashi's recurrence, which runs from the last state to the first.

    The recurrence needs the inverse G only on the pattern of the factors. For the slot p that joins k to a later state
    j, `row[p]` becomes G_kj and `column[p]` becomes G_jk. Each is a sum over the entries of G among k's later states.
    """
    diagonal = pivots.copy()
    column = lower.copy()
    row = upper.copy()
    for k in range(len(pivots) - 1, -1, -1):
        for p in range(start[k], start[k + 1]):
            row[p] = upper[p] * diagonal[later[p]]
            column[p] = diagonal[later[p]] * lower[p]
        # Add the terms for each pair of later states. The entries of G for that pair are in `slot`.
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
