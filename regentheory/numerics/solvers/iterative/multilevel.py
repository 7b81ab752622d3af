"""Multilevel aggregation (after Horton and Leutenegger, and Notay), for stiff and nearly decomposable chains.

A Gauss–Seidel sweep removes only the error that the fast moves carry. Merging the states that fast moves join gives a
smaller chain, in which the slower moves are now the fast ones. This is repeated until a dense inverse is affordable.
"""

from typing import ClassVar

import numpy as np
from scipy import sparse

from regentheory.chains.numbers import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.solvers.dense import DenseInverse
from regentheory.numerics.solvers.iterative.bicgstab import BiCGSTAB
from regentheory.numerics.solvers.iterative.splitting import Splitting, as_matrix
from regentheory.numerics.solvers.system import System
from regentheory.numerics.solvers.walks import read_only

# A chain with at most this many states is inverted and not merged further.
COARSEST = 400
# A move is strong if it has at least this share of the weight of its state's heaviest move.
STRONG = 0.3
# A state is not merged if its probability of leaving is below this.
STICKY = 0.1
# Each state gets this much extra source, so that no estimate of the visits is 0.
FEWEST_VISITS = 1e-250
# The most times that the levels are rebuilt with better estimates of the visits.
MOST_SETUPS = 60
# The setups stop once none of the estimated visits changes by more than this factor, relative to the others.
CONVERGED_CHANGE = 1.5
# If the entries of a solution span more than this factor, plain sweeps are tried before merging.
GRADED = 1e6
# The number of search directions that are kept before a restart.
DIRECTIONS = 25
# The most restarts in one correction.
MOST_RESTARTS = 12


class Multilevel:
    """An `Iteration` by generalised conjugate residuals, preconditioned by a multilevel W-cycle."""

    relaxation: ClassVar[float] = 0.0
    longest_stay: ClassVar[float] = 1e15

    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting
        self._sweeps = BiCGSTAB(splitting)
        # Merged states are weighted by their visits, which each setup estimates for the next.
        source = splitting.slack + FEWEST_VISITS
        visits = np.ones(len(splitting))
        for _ in range(MOST_SETUPS):
            self._top = _Level(splitting, source, visits)
            change = self._top.visits / visits
            visits = self._top.visits
            if not change.max() > CONVERGED_CHANGE * change.min():
                break
        self.visits: Array | None = visits

    def correction(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """Return the best correction found, and whether it reduced the weighted residual by the factor `reduction`."""
        # Merging is too rough for the rarest states, where sweeps alone do well.
        is_graded = weight.max() > GRADED * weight.min()
        if is_graded:
            first_method = self._sweeps.correction
            second_method = self._minimise
        else:
            first_method = self._minimise
            second_method = self._sweeps.correction
        x, converged = first_method(residual, left, weight, reduction)
        if converged:
            return x, True

        # The second method goes on from the result of the first, unless that made things worse.
        remaining = self._splitting.residual(residual, x, left)[0]
        if not np.linalg.norm(remaining * weight) < np.linalg.norm(residual * weight):
            return second_method(residual, left, weight, reduction)
        more, converged = second_method(remaining, left, weight, reduction)
        return x + more, converged

    def _minimise(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        """Minimise the weighted residual over directions that the W-cycle proposes.

        Row k of `images` is the weighted product of A and row k of `directions`. The images are kept orthonormal, so
        the best step along each direction is one inner product.
        """
        zeros = np.zeros(len(residual))
        x = np.zeros(len(residual))
        remaining = residual * weight
        directions, images = np.empty((2, DIRECTIONS, len(x)))
        first_norm = np.linalg.norm(remaining)
        norm = first_norm
        for _ in range(MOST_RESTARTS):
            norm_at_restart = norm
            seed = remaining
            for k in range(DIRECTIONS):
                direction = self._top.cycle(seed / weight, left)
                image = -self._splitting.residual(zeros, direction, left)[0] * weight
                overlaps = images[:k] @ image
                image -= overlaps @ images[:k]
                length = np.linalg.norm(image)
                if not 0 < length < np.inf:
                    return x, False
                directions[k] = (direction - overlaps @ directions[:k]) / length
                images[k] = image / length

                step = images[k] @ remaining
                x += step * directions[k]
                remaining -= step * images[k]
                previous_norm = norm
                norm = np.linalg.norm(remaining)
                if norm <= reduction * first_norm:
                    return x, True
                # A residual that has hardly changed would give the same direction again.
                seed = remaining if norm < 0.9 * previous_norm else images[k]
            if norm > norm_at_restart / 2:
                break
        return x, False


class _Level:
    """One chain in the hierarchy, together with all the coarser ones.

    The states are merged with weights from `visits`, an estimate of source·A⁻¹. The attribute `visits` is a better
    estimate. `_group` holds each state's state in the coarser chain, and `_share` its share of that group's visits.
    """

    def __init__(self, splitting: Splitting, source: Array, visits: Array) -> None:
        self._splitting = splitting
        lower, upper = map(as_matrix, splitting.triangles(False))
        self._lower = lower
        self._upper = upper
        self._transposes = upper.T, lower.T
        system = _system(lower + upper, splitting.slack)
        self._inverse = DenseInverse(system) if len(system) <= COARSEST else None
        if self._inverse is not None:
            self.visits = self._inverse.solve(source, left=True)
            return

        # Pair the states, and pair them again if more than a third of them are left.
        visits = self._smoothed(source, visits)
        self._group = np.arange(len(system))
        totals = visits
        for _ in range(2):
            group = np.full(len(system), -1)
            rows = read_only(system.indptr, np.int32), read_only(system.indices, np.int32)
            _pair(*rows, read_only(system.weights, float), read_only(system.slack, float), group)
            system, totals = _merged(system, group, totals)
            self._group = group[self._group]
            if len(system) <= len(splitting) / 3:
                break
        self._share = visits / totals[self._group]

        coarse = Splitting(system, np.arange(len(system)), 0.0)
        self._pivots = coarse.pivots
        self._coarse = _Level(coarse, np.bincount(self._group, source), totals * coarse.pivots)
        # A second visit to the coarser level is affordable only if that level has far fewer moves.
        self._twice = self._coarse._inverse is None and len(system.indices) < 0.45 * (lower.nnz + upper.nnz)
        group_visits = self._coarse.visits / coarse.pivots
        self.visits = self._smoothed(source, self._share * group_visits[self._group])

    def _smoothed(self, source: Array, visits: Array) -> Array:
        """Improve an estimate of source·A⁻¹ by two symmetric Gauss–Seidel sweeps."""
        lower, upper = self._transposes
        for _ in range(2):
            visits = self._splitting.forward(source + upper @ visits, True)
            visits = self._splitting.backward(source + lower @ visits, True)
        return visits

    def cycle(self, b: Array, left: bool) -> Array:
        """Approximate A⁻¹·b, or b·A⁻¹ if `left`, by a forward sweep, a coarse correction and a backward sweep."""
        if self._inverse is not None:
            return self._inverse.solve(b, left)
        lower, upper = self._transposes if left else (self._lower, self._upper)
        x = self._splitting.forward(b, left)
        residual = upper @ x

        # A row vector is summed over each group, and a column vector is averaged.
        coarse_b: Array
        if left:
            coarse_b = np.bincount(self._group, residual)
        else:
            coarse_b = np.bincount(self._group, self._share * residual) / self._pivots
        coarse_x = self._coarse.cycle(coarse_b, left)
        if self._twice:
            coarse_residual = self._coarse._splitting.residual(coarse_b, coarse_x, left)[0]
            coarse_x += self._coarse.cycle(coarse_residual, left)
        if left:
            x += self._share * (coarse_x / self._pivots)[self._group]
        else:
            x += coarse_x[self._group]
        return self._splitting.backward(b + lower @ x, left)


def _system(weights: sparse.csr_array, slack: Array) -> System:
    return System(weights.indptr, weights.indices, weights.data, slack)


def _merged(system: System, group: Array, visits: Array) -> tuple[System, Array]:
    """Return the chain of the groups, and their visits. Nothing is subtracted, so the slowest move keeps its digits."""
    totals = np.bincount(group, visits)
    targets = group.astype(np.int32)[system.indices]
    shape = len(totals), len(system)
    shares = sparse.csr_array((visits / totals[group], (group, np.arange(len(system)))), shape=shape)
    between = np.where(targets == group[system.origins], 0, system.weights)
    weights = shares @ sparse.csr_array((between, targets, system.indptr), shape=shape[::-1])
    return _system(weights, shares @ system.slack), totals


@compiled
def _pair(indptr: Array, indices: Array, weights: Array, slack: Array, group: Array) -> None:
    """Give each state a group, by pairing it along a strong move or else adding it to a neighbour's group.

    The chain is given as compressed sparse rows. On entry `group` is −1 everywhere, which marks a state as free. For
    each state, `heaviest` is the slot of its heaviest move, and `free` is that of its heaviest move to a free state.
    """
    count = 0
    stopping_group = -1
    for i in range(len(group)):
        if group[i] >= 0:
            continue
        heaviest = -1
        free = -1
        leaving = slack[i]
        for p in range(indptr[i], indptr[i + 1]):
            leaving += weights[p]
            if heaviest < 0 or weights[p] > weights[heaviest]:
                heaviest = p
            if group[indices[p]] < 0 and (free < 0 or weights[p] > weights[free]):
                free = p
        if leaving < STICKY:  # A group that is rarely left needs sweeps of its own before it is merged again.
            group[i] = count
            count += 1
        elif heaviest < 0:  # The states that can do nothing but stop all share one group.
            if stopping_group < 0:
                stopping_group = count
                count += 1
            group[i] = stopping_group
        elif free >= 0 and not weights[free] < STRONG * weights[heaviest]:
            group[i] = count
            group[indices[free]] = count
            count += 1
        else:
            group[i] = group[indices[heaviest]]
