"""Heidelberger's two stopping rules (1978, examples 3.1 and 3.2), on sparse matrices in any arithmetic.

Each rule gives the transition matrix R of the modified chain, and a function that maps a vector x to A·x. Here A_ij is
the expected number of visits to j during one modified step from i, so A·x is the expected sum of x over that step.

Entering the return state always ends a step. The probability of that is summed like any other, and is never found by
subtracting the rest of the row from 1.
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

# The most steps that one modified step may stand for.
MOST_STEPS = 10_000
# The most moves that a modified chain may have.
MOST_MOVES = 50_000_000
# The most multiplications that may be spent on building a modified chain.
MOST_WORK = 2e10
# The number of rows from which the density of a modified chain is estimated.
SAMPLED_ROWS = 32


class SparseRows(NamedTuple):
    """A square matrix as compressed sparse rows, with the columns of each row in ascending order."""

    indptr: Array
    indices: Array
    values: Array


BlockSizes = Iterable[int] | int | str
# A function from a process and a vector x to A·x.
Sums = Callable[[Process, Array], Array]


class Steps:
    """The rule that stops after `count` steps, or on entering the return `node` (example 3.1).

    `moves` estimates the size of the modified chain, and `work` the multiplications that it takes to build.
    """

    def __init__(self, graph: Graph, node: int, count: int | None) -> None:
        self.node = node
        self.count = whole_number("`steps=`", count)
        if self.count > MOST_STEPS:
            raise InputError(f"`steps=` is {self.count}, but the modified chain takes at most {MOST_STEPS} at once.")
        # Follow a sample of rows through the powers of the matrix, to refuse a dense result before building it.
        size = len(graph)
        degrees = np.diff(graph.indptr)
        sample = np.random.default_rng(0).choice(size, min(size, SAMPLED_ROWS), replace=False)
        onward = pattern(graph, without=np.arange(size) == node)
        reached = pattern(graph)[sample]
        self.moves = float(len(graph.indices))
        self.work = self.moves
        for _ in range(self.count - 1):
            self.work += (degrees[reached.indices].sum() / len(sample) + 1) * size
            _check_size(self.moves, self.work, "Take fewer steps")
            reached = (reached @ onward).sign()
            self.moves = max(self.moves, (reached.nnz / len(sample) + 1) * size)
        _check_size(self.moves, self.work, "Take fewer steps")

    def apply(self, process: Process) -> tuple[SparseRows, Sums]:
        """Return R = P·Kᵐ⁻¹ and the sums over a step. K is P with the return state made absorbing, and m is `count`."""
        graph = process.graph
        # In K, the return state's edges from `low` to `high` are replaced by one edge to itself.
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
        """Return (I + T + … + Tᵐ⁻¹)·vector by Horner's rule, where T is P with the return state's column set to 0."""
        total = vector
        for _ in range(self.count - 1):
            onward = total.copy()
            onward[self.node] *= 0
            total = vector + process.step(onward)
        return total


class Blocks:
    """The rule that stops on leaving a block of consecutive states, or on entering the return `node` (example 3.2).

    A block's *exits* are the states in which a step from that block can end. No edge joins the blocks in the linear
    system, so one factorisation serves them all, and its k-th solve gives the probability of each block's k-th exit.
    `moves` is the size of the modified chain, and `work` estimates the multiplications that it takes to build.
    """

    def __init__(self, graph: Graph, node: int, blocks: BlockSizes) -> None:
        size = len(graph)
        sizes = _block_sizes(blocks, len(graph))
        self._block_of = np.repeat(np.arange(len(sizes)), sizes)
        origins = graph.origins
        targets = graph.indices
        continues = (self._block_of[origins] == self._block_of[targets]) & (targets != node)
        self._inner_edges = continues & (origins != targets)
        self._inner_indptr = np.searchsorted(origins[self._inner_edges], np.arange(size + 1)).astype(np.int32)
        self._exit_edges = np.flatnonzero(~continues)

        # Each pair of a block and an exit is coded as one number, so that sorting lists the exits block by block.
        edge_blocks = self._block_of[origins[self._exit_edges]]
        codes, code_of_edge = np.unique(edge_blocks * size + targets[self._exit_edges], return_inverse=True)
        self._exits = codes % size
        self._exit_counts = np.bincount(codes // size, minlength=len(sizes))
        self._first_exit = np.cumsum(self._exit_counts) - self._exit_counts
        self._rank_of_edge = code_of_edge - self._first_exit[edge_blocks]

        elimination_work = banded_order(self._inner_indptr, targets[self._inner_edges])[1]
        solve_work = len(targets) + 2 * np.sqrt(elimination_work * size)
        self.moves = float(self._exit_counts @ sizes)
        self.work = elimination_work + self._exit_counts.max() * solve_work
        _check_size(self.moves, self.work, "Make the blocks smaller")

    def apply(self, process: Process) -> tuple[SparseRows, Sums]:
        """Return R = (I − T)⁻¹(P − T) and the sums over a step, where T holds the moves that do not end a step."""
        graph = process.graph
        inner = self._inner_edges
        exit_origins = graph.origins[self._exit_edges]
        exit_probabilities = process.probabilities[self._exit_edges]
        slack = row_sums(exit_origins, exit_probabilities, process.ones * 0)
        system = System(self._inner_indptr, graph.indices[inner], process.probabilities[inner], slack).merged()
        if slack.dtype == object:
            solver = process.arithmetic.solver(system)
        else:  # An iterative solver would lose the digits of the small probabilities.
            solver = float_solver(system, "dense" if len(graph) <= SMALL else "elimination")

        row_lengths = self._exit_counts[self._block_of]
        indptr = np.concatenate([[0], np.cumsum(row_lengths)])
        indices = np.empty(indptr[-1], np.int32)
        values = np.empty(indptr[-1], slack.dtype)
        for rank in range(row_lengths.max()):
            edges = self._rank_of_edge == rank
            exit_at_once = row_sums(exit_origins[edges], exit_probabilities[edges], process.ones * 0)
            rows = np.flatnonzero(row_lengths > rank)
            values[indptr[rows] + rank] = solver.solve(exit_at_once)[rows]
            indices[indptr[rows] + rank] = self._exits[self._first_exit[self._block_of[rows]] + rank]

        def sums(process: Process, vector: Array) -> Array:
            return process.arithmetic.perturb(solver.solve(vector))

        return SparseRows(indptr, indices, values), sums


def stopping_rule(graph: Graph, node: int, steps: int | None, blocks: BlockSizes | None) -> Steps | Blocks:
    """Return the rule that the options name. A rule whose chain would be too dense to hold is refused."""
    if (steps is None) == (blocks is None):
        raise InputError(
            "Give exactly one of `steps=` (a number of steps) and `blocks=` (the sizes of the blocks, such as 1,3,3)."
        )
    return Steps(graph, node, steps) if blocks is None else Blocks(graph, node, blocks)


def _block_sizes(blocks: object, states: int) -> Array:
    """Read the sizes of the blocks from text, one number or several, and check that they cover all the states."""
    if isinstance(blocks, str):
        parts = blocks.strip().strip("[]()").split(",")
        numbers = [parse_number(part) for part in parts]
        # A part that is not a number stays as text, so that the refusal below can quote it.
        blocks = [part if number is None else number for part, number in zip(parts, numbers, strict=True)]
    given = blocks if isinstance(blocks, Iterable) else [blocks]
    sizes = [whole_number("A block's size", size) for size in given]
    if sum(sizes) != states:
        raise InputError(
            f"The blocks {quoted(','.join(map(str, sizes[:40])))} hold {sum(sizes)} states, and the chain has "
            f"{states}. Give the sizes of consecutive blocks that cover it."
        )
    return np.array(sizes)


def _check_size(moves: float, work: float, remedy: str) -> None:
    if moves > MOST_MOVES or work > MOST_WORK:
        raise InputError(
            f"The modified chain would be too dense. It would have about {moves:.1e} moves or more, and take "
            f"{work:.1e} operations to build (the limits are {MOST_MOVES:.0e} and {MOST_WORK:.0e}). {remedy}."
        )


def _product(left: SparseRows, right: SparseRows) -> SparseRows:
    """Multiply two sparse matrices. SciPy does this for floats, but cannot hold the numbers of other arithmetics."""
    size = len(left.indptr) - 1
    if left.values.dtype != object:
        from scipy import sparse

        first = sparse.csr_array((left.values, left.indices, left.indptr), shape=(size, size))
        second = sparse.csr_array((right.values, right.indices, right.indptr), shape=(size, size))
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
        columns = sorted(row)
        indices += columns
        values += [row[column] for column in columns]
        indptr.append(len(indices))
    return SparseRows(np.array(indptr), np.array(indices), objects(values))
