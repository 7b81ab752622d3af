"""Heidelberger's two stopping rules (1978, examples 3.1 and 3.2), on sparse rows of any arithmetic.

Each gives the moves R of the modified chain, and the sums A·x along one of its steps. Entering the
return state always ends a step, and that mass is summed like any other: nothing is taken from 1.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from regentheory.chains.graphs.graph import Graph
from regentheory.chains.graphs.reach import pattern
from regentheory.chains.numbers import Array, Number, objects, parse_number
from regentheory.errors import InputError, quoted, whole_number
from regentheory.numerics.arithmetic.base import row_sums
from regentheory.numerics.passages.process import Process
from regentheory.numerics.solvers.choice import SMALL, float_solver
from regentheory.numerics.solvers.system import System, banded_order

MOST_STEPS = 10_000
MOST_MOVES = 50_000_000
MOST_WORK = 2e10  # multiplications of floats
SAMPLED_ROWS = 32


class SparseRows(NamedTuple):
    """A square sparse matrix by rows, with ascending columns."""

    indptr: Array
    indices: Array
    values: Array


BlockSizes = Iterable[int] | int | str
Sums = Callable[[Process, Array], Array]


class Steps:
    """Stop after `count` steps. `moves` and `work` are estimates, from the patterns of a few rows."""

    def __init__(self, graph: Graph, node: int, count: int | None) -> None:
        self.node = node
        self.count = whole_number("`steps=`", count)
        if self.count > MOST_STEPS:
            raise InputError(f"`steps=` is {self.count}; the modified chain takes at most {MOST_STEPS} at once.")
        size = len(graph)
        degrees = np.diff(graph.indptr)
        sample = np.random.default_rng(0).choice(size, min(size, SAMPLED_ROWS), replace=False)
        onward = pattern(graph, without=np.arange(size) == node)
        reached = pattern(graph)[sample]
        self.moves = self.work = float(len(graph.indices))
        for _ in range(self.count - 1):
            self.work += (degrees[reached.indices].sum() / len(sample) + 1) * size
            _check_size(self.moves, self.work, "Take fewer steps")
            reached = (reached @ onward).sign()
            self.moves = max(self.moves, (reached.nnz / len(sample) + 1) * size)
        _check_size(self.moves, self.work, "Take fewer steps")

    def apply(self, process: Process) -> tuple[SparseRows, Sums]:
        """R = P·Kᵐ⁻¹, where K is P with the return state made absorbing."""
        graph = process.graph
        low, high = graph.indptr[self.node : self.node + 2]
        absorbing = SparseRows(
            graph.indptr - (high - low - 1) * (np.arange(len(graph) + 1) > self.node),
            np.concatenate([graph.indices[:low], [self.node], graph.indices[high:]]),
            np.concatenate([process.probabilities[:low], process.ones[:1], process.probabilities[high:]]),
        )
        rows = SparseRows(graph.indptr, graph.indices, process.probabilities)
        for _ in range(self.count - 1):
            rows = _product(rows, absorbing)
        return rows, self._sums

    def _sums(self, process: Process, vector: Array) -> Array:
        total = vector
        for _ in range(self.count - 1):
            onward = total.copy()
            onward[self.node] *= 0
            total = vector + process.step(onward)
        return total


class Blocks:
    """Stop on leaving a block. All blocks share one system, and its k-th solve serves each block's k-th exit."""

    def __init__(self, graph: Graph, node: int, blocks: BlockSizes) -> None:
        size = len(graph)
        sizes = _block_sizes(blocks, len(graph))
        self._block = np.repeat(np.arange(len(sizes)), sizes)
        origins = graph.origins
        targets = graph.indices
        stays = (self._block[origins] == self._block[targets]) & (targets != node)
        self._within = stays & (origins != targets)
        self._out = np.flatnonzero(~stays)
        keys = self._block[origins[self._out]] * size + targets[self._out]
        exits, which = np.unique(keys, return_inverse=True)
        self._counts = np.bincount(exits // size, minlength=len(sizes))
        self._first = np.cumsum(self._counts) - self._counts
        self._exits = exits % size
        self._rank = which - self._first[keys // size]
        self._indptr = np.searchsorted(origins[self._within], np.arange(size + 1)).astype(np.int32)
        elimination = banded_order(self._indptr, targets[self._within])[1]
        self.moves = float(self._counts @ sizes)
        self.work = elimination + self._counts.max() * (len(targets) + 2 * np.sqrt(elimination * size))
        _check_size(self.moves, self.work, "Make the blocks smaller")

    def apply(self, process: Process) -> tuple[SparseRows, Sums]:
        """R = (I − T_in)⁻¹ (P − T_in)."""
        graph = process.graph
        weights = process.probabilities
        origins = graph.origins[self._out]
        out = weights[self._out]
        slack = row_sums(origins, out, process.ones * 0)
        system = System(self._indptr, graph.indices[self._within], weights[self._within], slack).merged()
        if slack.dtype == object:
            solver = process.arithmetic.solver(system)
        else:  # an iteration would lose the small probabilities
            solver = float_solver(system, "dense" if len(graph) <= SMALL else "elimination")
        counts = self._counts[self._block]
        indptr = np.concatenate([[0], np.cumsum(counts)])
        indices = np.empty(indptr[-1], np.int32)
        values = np.empty(indptr[-1], slack.dtype)
        for rank in range(counts.max()):
            edges = self._rank == rank
            rows = np.flatnonzero(counts > rank)
            values[indptr[rows] + rank] = solver.solve(row_sums(origins[edges], out[edges], process.ones * 0))[rows]
            indices[indptr[rows] + rank] = self._exits[self._first[self._block[rows]] + rank]
        moves = SparseRows(indptr, indices, values)
        return moves, lambda process, vector: process.arithmetic.perturb(solver.solve(vector))


def stopping_rule(graph: Graph, node: int, steps: int | None, blocks: BlockSizes | None) -> Steps | Blocks:
    """The rule that the options name. One whose chain would be too dense to hold is refused."""
    if (steps is None) == (blocks is None):
        raise InputError("Give exactly one of `steps=` M and `blocks=` with their sizes, such as 1,3,3.")
    return Steps(graph, node, steps) if blocks is None else Blocks(graph, node, blocks)


def _block_sizes(blocks: object, states: int) -> Array:
    if isinstance(blocks, str):
        parts = blocks.strip().strip("[]()").split(",")
        blocks = [part if (number := parse_number(part)) is None else number for part in parts]
    sizes = [whole_number("A block's size", size) for size in (blocks if isinstance(blocks, Iterable) else [blocks])]
    if sum(sizes) != states:
        raise InputError(
            f"The blocks {quoted(','.join(map(str, sizes[:40])))} hold {sum(sizes)} states, and the chain has "
            f"{states}. Give the sizes of consecutive blocks that cover it."
        )
    return np.array(sizes)


def _check_size(moves: float, work: float, remedy: str) -> None:
    if moves > MOST_MOVES or work > MOST_WORK:
        raise InputError(
            f"The modified chain would be too dense: some {moves:.1e} moves or more, from {work:.1e} operations "
            f"(the limits are {MOST_MOVES:.0e} and {MOST_WORK:.0e}). {remedy}."
        )


def _product(left: SparseRows, right: SparseRows) -> SparseRows:
    size = len(left.indptr) - 1
    if left.values.dtype != object:
        from scipy import sparse

        first, second = (sparse.csr_array(rows[::-1], shape=(size, size)) for rows in (left, right))
        result = first @ second
        result.sort_indices()
        return SparseRows(result.indptr, result.indices, result.data)
    entries = list(zip(right.indices.tolist(), right.values, strict=True))
    onward = [entries[low:high] for low, high in pairwise(right.indptr)]
    indptr = [0]
    indices = []
    values = []
    for low, high in pairwise(left.indptr):
        row: dict[int, Number] = {}
        for middle, weight in zip(left.indices[low:high].tolist(), left.values[low:high], strict=True):
            for column, value in onward[middle]:
                row[column] = row[column] + weight * value if column in row else weight * value
        indices += sorted(row)
        values += [row[column] for column in indices[indptr[-1] :]]
        indptr.append(len(indices))
    return SparseRows(np.array(indptr), np.array(indices), objects(values))
