"""The cycles of some runs, in blocks that are small enough to stay in the processor's cache."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

from regenmc.estimators.formulas.separation import Value, applied
from regenmc.summaries.functionals import REWARD, SECOND, TIME, AdditiveFunctional
from regenmc.summaries.summary import CycleSource
from regentheory.chains import Array
from regentheory.exact.formulas import Algebra, Node

# The most cycles in a block.
BLOCK_CYCLES = 2**14
# Up to this many cycles are held in memory. A longer run is simulated or read again for each pass.
MOST_HELD = 2**21


class Block:
    """Some consecutive cycles. `values` maps "Y", "tau" and perhaps "U" to arrays, and `run` is sorted."""

    def __init__(self, values: dict[str, Array], run: Array) -> None:
        self.values = values
        self.run = run

    @cached_property
    def _starts(self) -> Array:
        """The position of the first cycle of each run that the block has."""
        return np.flatnonzero(np.diff(self.run, prepend=-1))

    def spread(self, by_run: Array) -> Array:
        """Give each cycle the value of its run. The result may be a single value, which NumPy broadcasts."""
        if np.ndim(by_run) == 0:
            return by_run
        return by_run[self.run[:1]] if len(self._starts) == 1 else by_run[self.run]

    def add_to(self, totals: Array, by_cycle: Array | float) -> None:
        """Add each cycle's value to the total of its run."""
        by_cycle = np.broadcast_to(by_cycle, self.run.shape)
        totals[self.run[self._starts]] += np.add.reduceat(by_cycle, self._starts)


def blocks_of(values: dict[str, Array], run: Array) -> Iterator[Block]:
    """Cut arrays of cycles into blocks."""
    for first in range(0, len(run), BLOCK_CYCLES):
        part = slice(first, first + BLOCK_CYCLES)
        yield Block({name: np.ascontiguousarray(column[part]) for name, column in values.items()}, run[part])


class SourceBlocks:
    """The blocks of a source's whole cycles, which can be gone over any number of times."""

    def __init__(self, source: CycleSource, cycles: Array, with_second_reward: bool) -> None:
        self._source = source
        self._names = {"Y": REWARD, "tau": TIME} | ({"U": SECOND} if with_second_reward else {})
        self._fits_in_memory = cycles.sum() <= MOST_HELD
        self._held: list[Block] | None = None

    def __iter__(self) -> Iterator[Block]:
        if not self._fits_in_memory:
            return self._made_again()
        if self._held is None:
            self._held = list(self._made_again())
        return iter(self._held)

    def _made_again(self) -> Iterator[Block]:
        # These rewards are not centred, so that a cycle which earns nothing has Y = 0 exactly.
        functional = AdditiveFunctional(paired=(), single=tuple(self._names.values()))
        for cycles in self._source.each_cycle(functional):
            yield from blocks_of(dict(zip(self._names, cycles.values.T, strict=False)), cycles.run)


def leaving_one_out(blocks: Iterable[Block], cycles: Array) -> Iterator[tuple[Array, list[Block]]]:
    """Yield, a batch at a time, every run that lacks one cycle of a given run. Each comes with that run's number."""
    held = list(blocks)
    if not held:
        return
    run = np.concatenate([block.run for block in held])
    values = {name: np.concatenate([block.values[name] for block in held]) for name in held[0].values}
    first_cycle = np.cumsum(cycles) - cycles
    batch_size = max(1, 8 * BLOCK_CYCLES // int(cycles.max()))
    for first in range(0, len(run), batch_size):
        left_out = np.arange(first, min(first + batch_size, len(run)))
        parents = run[left_out]
        counts = cycles[parents] - 1
        new_run = np.repeat(np.arange(len(left_out)), counts)
        # Number the cycles of each new run from the first cycle of its parent, and step over the one that is left out.
        rows = np.arange(len(new_run)) + (first_cycle[parents] - (np.cumsum(counts) - counts))[new_run]
        rows += rows >= left_out[new_run]
        yield parents, list(blocks_of({name: column[rows] for name, column in values.items()}, new_run))


class CycleByCycle(Algebra):
    """Evaluates a part of a formula for each cycle of a block. `of_run` gives each part that belongs to a whole run."""

    def __init__(self, block: Block, of_run: Callable[[Node], Value]) -> None:
        super().__init__()
        self._block = block
        self._of_run = of_run

    def number(self, number: Fraction) -> Value:
        return np.float64(number)

    def evaluate(self, node: Node) -> Value:
        """Return the value of a node for each cycle."""
        is_of_run = not node.varies_by_cycle and node.uses("mean", "m")
        return self._of_run(node) if is_of_run else super().evaluate(node)

    def cycle_value(self, node: Node) -> Value:
        return self._block.values[node.operation]

    def divide(self, node: Node, numerator: Value, denominator: Value) -> Value:
        return numerator / denominator

    def function(self, node: Node, argument: Value) -> Value:
        return applied(node, argument)

    def count(self) -> Value:
        raise AssertionError("`evaluate` passes m to `of_run`.")

    def mean(self, node: Node) -> Value:
        raise AssertionError("`evaluate` passes every mean to `of_run`.")

    def jackknife(self, node: Node) -> Value:
        raise AssertionError("`evaluate` passes every jackknife to `of_run`.")
