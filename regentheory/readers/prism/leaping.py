"""Prove that a long and narrow model has too many states, by repeating a few short paths in bulk.

A search finds only a few states of such a model at each step, and random walks on it meet often, so neither can tell
its size quickly.

Suppose that short paths from a state s add the vectors d₁, d₂, ... to it. Then s + k₁d₁ + k₂d₂ + ... is reachable if
every move on the way is possible. NumPy can check that for all k at once, where a search must take them in turn. The
vectors are chosen to be linearly independent, so no state comes twice, and none has to be kept.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.prism.columns import column
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.successors import Keys
from regentheory.readers.prism.syntax import Command, Update
from regentheory.readers.prism.tree import Fault

# The paths that are tried lead to this many of the states nearest to s.
NEAR = 500
# A path is long if it can be repeated this many times. A model with no long path is left to the other tests.
LONG = 64
# The most moves that are looked at in choosing the paths.
MOST_LOOKED_AT = 300_000
# The most vectors d that are used.
MOST_DIRECTIONS = 24
# A block of states holds about this many values of variables.
BLOCK_CELLS = 2**17


class _Move(NamedTuple):
    """The updates that are made together in one move, and the vector that they add to the state."""

    updates: list[tuple[Command, Update]]
    change: Array


class Leaps:
    """An iterable of blocks of distinct states that can be reached from the key `start`. It may miss some states.

    `targets(key)` gives the keys that one step can lead to.
    """

    def __init__(self, program: Program, keys: Keys, targets: Callable[[int], list[int]], start: int) -> None:
        self.program = program
        self.keys = keys
        self.start = start
        self.block_rows = max(1, BLOCK_CELLS // len(program.variables))
        self._targets = targets
        self._looked_at = 0

    def __iter__(self) -> Iterator[Array]:
        if all(variable.size <= LONG for variable in self.program.variables):
            return
        try:
            paths = self._shortest_paths()
            blocks: Iterable[Array] = [self.keys.states([self.start])]
            for end in self._directions(paths):
                both_ways = [self._moves_along(paths[key]) for key in self._with_opposite(end, paths)]
                blocks = self._gathered(self._extended(blocks, both_ways))
            yield from blocks
        except (Fault, ArithmeticError, ValueError):
            return  # The state at fault may be unreachable. If it is reachable, the search will explain the error.

    # Choosing the paths

    def _targets_within_budget(self, key: int) -> list[int]:
        if self._looked_at > MOST_LOOKED_AT:
            return []
        targets = self._targets(key)
        self._looked_at += len(targets)
        return targets

    def _shortest_paths(self) -> dict[int, list[int]]:
        """Return a shortest path to each of the nearest states. A path is a list of keys, and includes both ends."""
        paths = {self.start: [self.start]}
        queue = [self.start]
        for key in queue:
            for target in self._targets_within_budget(key):
                if len(paths) == NEAR:
                    return paths
                if target not in paths:
                    paths[target] = [*paths[key], target]
                    queue.append(target)
        return paths

    def _directions(self, paths: dict[int, list[int]]) -> list[int]:
        """Return the ends of paths whose vectors are independent, with those that can be repeated most often first."""
        states = self.keys.states(list(paths))
        vectors = states - states[0]
        vectors = vectors[:, vectors.any(axis=0)].astype(object)  # Python's integers cannot overflow

        # Gaussian elimination: a vector is independent of those chosen so far if its remainder is not zero.
        remainders = dict(zip(paths, vectors, strict=True))
        chosen: list[int] = []

        def can_choose(end: int) -> bool:
            return any(remainders[end]) and len(chosen) < MOST_DIRECTIONS

        def choose(end: int) -> None:
            chosen.append(end)
            row = remainders[end]
            pivot = np.flatnonzero(row)[0]
            for key, other in remainders.items():
                if other[pivot]:
                    remainders[key] = other * row[pivot] - row * other[pivot]

        repetitions = {}
        for end, path in paths.items():
            if can_choose(end):
                repetitions[end] = self._repetitions(path)
                if repetitions[end] == LONG:
                    choose(end)
        if not chosen:
            return []

        for end in sorted(repetitions, key=lambda end: -repetitions[end]):
            if can_choose(end):
                choose(end)
        return chosen

    def _repetitions(self, path: list[int]) -> int:
        """Return how many times in a row a path can be taken, up to `LONG`."""
        first, last = self.keys.states([path[0], path[-1]])
        most = LONG
        for position in np.flatnonzero(first != last):
            variable = self.program.variables[position]
            step = last[position] - first[position]
            bound = variable.high if step > 0 else variable.low
            most = min(most, int((bound - first[position]) // step))

        for count in range(1, most):
            shift = count * (path[-1] - path[0])
            if any(target + shift not in self._targets_within_budget(key + shift) for key, target in pairwise(path)):
                return count
        return most

    def _with_opposite(self, end: int, paths: dict[int, list[int]]) -> list[int]:
        """Given the key of s + d, return it together with the key of s − d, if there is a path to that state too."""
        opposite = 2 * self.start - end
        if opposite not in paths:
            return [end]
        # A carry between the digits of a key can give a state that is not s − d.
        forward, middle, backward = self.keys.states([end, self.start, opposite])
        return [end, opposite] if (forward + backward == 2 * middle).all() else [end]

    def _moves_along(self, path: list[int]) -> list[_Move]:
        return [self._move(before[None], after - before) for before, after in pairwise(self.keys.states(path))]

    def _move(self, state: Array, change: Array) -> _Move:
        """Find the updates that add the vector `change` to the single row of `state`."""
        changed = set(np.flatnonzero(change).tolist())

        def changed_by(pair: tuple[Command, Update]) -> set[int]:
            _, update = pair
            return changed & {target.value for target, _ in update.assignments}

        for group in self.program.groups:
            updates = []
            for part in group.parts:
                pairs = [(command, update) for command in part for update in command.updates]
                possible = [pair for pair in pairs if len(self._possible_rows(_Move([pair], change), state))]
                if not possible:
                    break
                updates.append(max(possible, key=lambda pair: len(changed_by(pair))))
            if len(updates) == len(group.parts) and set().union(*map(changed_by, updates)) == changed:
                return _Move(updates, change)
        raise ValueError("no move makes this change")

    # Repeating the paths

    def _possible_rows(self, move: _Move, states: Array) -> Array:
        """Return the numbers of the rows in which the move is possible and adds its usual vector."""
        program = self.program
        rows = np.arange(len(states))

        def keep(holds: Array) -> None:
            nonlocal rows, states
            if not holds.all():
                rows = rows[holds]
                states = states.compress(holds, axis=0)

        for command, update in move.updates:
            keep(column(program, command.guard, states))
            keep(column(program, update.weight, states) > 0)
            for target, node in update.assignments:
                variable = program.variables[target.value]
                expected = states[:, target.value] + move.change[target.value]
                is_in_range = (variable.low <= expected) & (expected <= variable.high)
                keep(is_in_range & (column(program, node, states) == expected))
        return rows

    def _extended(self, blocks: Iterable[Array], paths: list[list[_Move]]) -> Iterator[Array]:
        """Yield each block, followed by the states that each path leads to from it."""
        for block in blocks:
            yield block
            for path in paths:
                yield from self._repeated(block, path)

    def _repeated(self, states: Array, path: list[_Move]) -> Iterator[Array]:
        """Yield the states that a path leads to when it is taken once, twice and so on, for as long as it can be."""
        vector = np.sum([move.change for move in path], axis=0)
        count = 1
        while len(states):
            # Try `count` repetitions at once. Row k·len(states) + j stands for state j after k repetitions.
            count = max(1, min(4 * count, self.block_rows // len(states)))
            current = (states + np.arange(count)[:, None, None] * vector).reshape(-1, len(vector))
            rows = np.arange(len(current))
            for move in path:
                possible = self._possible_rows(move, current)
                rows = rows.take(possible)
                current = current.take(possible, axis=0) + move.change

            # A repetition counts only if all the earlier ones from the same state were possible too.
            is_possible = np.zeros(count * len(states), bool)
            is_possible[rows] = True
            is_reached = np.logical_and.accumulate(is_possible.reshape(count, -1))
            yield current.compress(is_reached.ravel()[rows], axis=0)
            states = states.compress(is_reached[-1], axis=0) + count * vector

    def _gathered(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """Join small blocks into larger ones, on which NumPy is efficient."""
        held = []
        size = 0
        for block in blocks:
            held.append(block)
            size += len(block)
            if 2 * size >= self.block_rows:
                yield np.concatenate(held)
                held = []
                size = 0
        if size:
            yield np.concatenate(held)
