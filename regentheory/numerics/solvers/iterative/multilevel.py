"""Multilevel aggregation (after Horton and Leutenegger, and Notay), for stiff and nearly decomposable chains.

Sweeps only remove the error that fast moves carry. Merging the states that fast moves join gives a
smaller chain, whose fast moves are the slower ones of this, and so on down to a dense inverse.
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

COARSEST = 400
STRONG = 0.3  # of a state's heaviest move
STICKY = 0.1
FEWEST_VISITS = 1e-250
MOST_SETUPS = 60
CONVERGED_CHANGE = 1.5  # the factor by which a setup may still change a share
GRADED = 1e6  # the range of a solution from which sweeps are tried first
DIRECTIONS = 25  # kept before a restart
MOST_RESTARTS = 12


class Multilevel:
    """An `Iteration`: generalised conjugate residuals, preconditioned by a W-cycle."""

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
        """See `Iteration`."""
        # Merging is too rough for the rarest states, where sweeps alone do well.
        graded = weight.max() > GRADED * weight.min()
        methods = (self._sweeps.correction, self._minimise) if graded else (self._minimise, self._sweeps.correction)
        x, converged = methods[0](residual, left, weight, reduction)
        if converged:
            return x, True
        rest = self._splitting.residual(residual, x, left)[0]
        if not np.linalg.norm(rest * weight) < np.linalg.norm(residual * weight):
            return methods[1](residual, left, weight, reduction)
        more, converged = methods[1](rest, left, weight, reduction)
        return x + more, converged

    def _minimise(self, residual: Array, left: bool, weight: Array, reduction: float) -> tuple[Array, bool]:
        zeros = np.zeros(len(residual))
        x = np.zeros(len(residual))
        rest = residual * weight
        directions, images = np.empty((2, DIRECTIONS, len(x)))
        first = norm = np.linalg.norm(rest)
        for _ in range(MOST_RESTARTS):
            before = norm
            seed = rest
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
                step = images[k] @ rest
                x += step * directions[k]
                rest -= step * images[k]
                norm, last = np.linalg.norm(rest), norm
                seed = rest if norm < 0.9 * last else images[k]  # a stalled residual would give the same direction
                if norm <= reduction * first:
                    return x, True
            if norm > before / 2:
                break
        return x, False


class _Level:
    """A chain and all its coarser ones. `visits` is a better estimate of source·A⁻¹ than the one given."""

    def __init__(self, splitting: Splitting, source: Array, visits: Array) -> None:
        self._splitting = splitting
        lower, upper = self._lower, self._upper = tuple(map(as_matrix, splitting.triangles(False)))
        self._transposes = upper.T, lower.T
        system = _system(lower + upper, splitting.slack)
        self._inverse = DenseInverse(system) if len(system) <= COARSEST else None
        if self._inverse is not None:
            self.visits = self._inverse.solve(source, left=True)
            return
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
        # A second visit to a level is affordable only if it has far fewer moves.
        self._twice = self._coarse._inverse is None and len(system.indices) < 0.45 * (lower.nnz + upper.nnz)
        self.visits = self._smoothed(source, self._share * (self._coarse.visits / coarse.pivots)[self._group])

    def _smoothed(self, source: Array, visits: Array) -> Array:
        lower, upper = self._transposes
        for _ in range(2):
            visits = self._splitting.forward(source + upper @ visits, True)
            visits = self._splitting.backward(source + lower @ visits, True)
        return visits

    def cycle(self, b: Array, left: bool) -> Array:
        """Roughly A⁻¹·b, or b·A⁻¹."""
        if self._inverse is not None:
            return self._inverse.solve(b, left)
        lower, upper = self._transposes if left else (self._lower, self._upper)
        x = self._splitting.forward(b, left)
        rest = upper @ x
        coarse_b: Array = np.bincount(self._group, rest if left else self._share * rest)
        coarse_b = coarse_b if left else coarse_b / self._pivots
        coarse_x = self._coarse.cycle(coarse_b, left)
        if self._twice:
            coarse_x += self._coarse.cycle(self._coarse._splitting.residual(coarse_b, coarse_x, left)[0], left)
        x += self._share * (coarse_x / self._pivots)[self._group] if left else coarse_x[self._group]
        return self._splitting.backward(b + lower @ x, left)


def _system(weights: sparse.csr_array, slack: Array) -> System:
    return System(weights.indptr, weights.indices, weights.data, slack)


def _merged(system: System, group: Array, visits: Array) -> tuple[System, Array]:
    """The chain of the groups, and their visits. Nothing is subtracted, so the slowest move keeps its digits."""
    totals = np.bincount(group, visits)
    targets = group.astype(np.int32)[system.indices]
    shape = len(totals), len(system)
    shares = sparse.csr_array((visits / totals[group], (group, np.arange(len(system)))), shape=shape)
    between = np.where(targets == group[system.origins], 0, system.weights)
    weights = shares @ sparse.csr_array((between, targets, system.indptr), shape=shape[::-1])
    return _system(weights, shares @ system.slack), totals


@compiled
def _pair(indptr: Array, indices: Array, weights: Array, slack: Array, group: Array) -> None:
    """Pair each state along a strong move, or else add it to the group that its heaviest move enters."""
    count = 0
    ends = -1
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
        if leaving < STICKY:  # a group that is rarely left needs sweeps of its own before it is merged again
            group[i] = count
            count = count + 1
        elif heaviest < 0:  # the states that can only stop share one group
            if ends < 0:
                ends = count
                count = count + 1
            group[i] = ends
        elif free >= 0 and not weights[free] < STRONG * weights[heaviest]:
            group[i] = group[indices[free]] = count
            count += 1
        else:
            group[i] = group[indices[heaviest]]
