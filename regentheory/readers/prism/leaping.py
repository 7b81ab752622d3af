"""Prove that a long, narrow model has too many states, by repeating a few short paths in bulk.

Say that paths from a state s add d₁, d₂, ... to it. Then s + k₁d₁ + k₂d₂ + ... is reached if every move on the way is
possible, and that can be checked for all k at once, where a search must take them in turn. The d are linearly
independent, so no state comes twice, and none has to be kept.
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

NEAR = 500  # states around s, the paths to which are tried
LONG = 64  # repetitions: a model in which no path has so many is left to the other tests
MOST_LOOKED_AT = 300_000  # moves, in choosing the paths
MOST_DIRECTIONS = 24
BLOCK_CELLS = 2**17  # values of variables


class _Move(NamedTuple):
    """The updates that are made together, and what they add to the state."""

    updates: list[tuple[Command, Update]]
    change: Array


class Leaps:
    """Iterating gives blocks of distinct states that can be reached from the key `start`, but not all that can."""

    def __init__(self, program: Program, keys: Keys, targets: Callable[[int], list[int]], start: int) -> None:
        self.program = program
        self.keys = keys
        self._targets = targets
        self.start = start
        self.rows = max(1, BLOCK_CELLS // len(program.variables))
        self._looked = 0

    def __iter__(self) -> Iterator[Array]:
        if all(variable.size <= LONG for variable in self.program.variables):
            return
        try:
            near = self._near()
            blocks: Iterable[Array] = [self.keys.states([self.start])]
            for end in self._directions(near):
                opposite = 2 * self.start - end
                states = self.keys.states([end, self.start, opposite if opposite in near else end])
                ends = [end, opposite] if (states[0] + states[2] == 2 * states[1]).all() else [end]
                blocks = self._gathered(self._swept(blocks, [self._moves(near[key]) for key in ends]))
            yield from blocks
        except (Fault, ArithmeticError, ValueError):
            return  # The state may be one that is never reached. If it is reached, the search will name the fault.

    def _after(self, key: int) -> list[int]:
        if self._looked > MOST_LOOKED_AT:
            return []
        targets = self._targets(key)
        self._looked += len(targets)
        return targets

    def _near(self) -> dict[int, list[int]]:
        """A shortest path to each of the nearest states."""
        paths = {self.start: [self.start]}
        queue = [self.start]
        for key in queue:
            for target in self._after(key):
                if len(paths) == NEAR:
                    return paths
                if target not in paths:
                    paths[target] = [*paths[key], target]
                    queue.append(target)
        return paths

    def _directions(self, near: dict[int, list[int]]) -> list[int]:
        """The ends of paths with independent changes, first those that can be repeated most often."""
        states = self.keys.states(list(near))
        # What is left of each change once those that are chosen are eliminated, in exact integers.
        rest = dict(zip(near, (states - states[0])[:, (states != states[0]).any(axis=0)].astype(object), strict=True))
        chosen = list[int]()
        repeats = dict[int, int]()

        def choose(end: int) -> None:
            row = rest[end]
            pivot = np.flatnonzero(row)[0]
            rest.update({key: other * row[pivot] - row * other[pivot] for key, other in rest.items() if other[pivot]})
            chosen.append(end)

        for end, path in near.items():
            if any(rest[end]) and len(chosen) < MOST_DIRECTIONS:
                repeats[end] = self._repeats(path)
                if repeats[end] == LONG:
                    choose(end)
        for end in sorted(repeats, key=lambda end: -repeats[end]) if chosen else ():
            if any(rest[end]) and len(chosen) < MOST_DIRECTIONS:
                choose(end)
        return chosen

    def _repeats(self, path: list[int]) -> int:
        """How often a path can be taken in a row, up to `LONG`."""
        first, last = self.keys.states([path[0], path[-1]])
        changing = [(self.program.variables[k], first[k], last[k] - first[k]) for k in np.flatnonzero(first != last)]
        room = min(((item.high if step > 0 else item.low) - value) // step for item, value, step in changing)
        for count in range(1, most := min(LONG, int(room))):
            shift = count * (path[-1] - path[0])
            if any(target + shift not in self._after(key + shift) for key, target in pairwise(path)):
                return count
        return most

    def _moves(self, path: list[int]) -> list[_Move]:
        return [self._move(state[None], after - state) for state, after in pairwise(self.keys.states(path))]

    def _move(self, state: Array, change: Array) -> _Move:
        """A move that makes this change in this state."""
        changed = set(np.flatnonzero(change).tolist())

        def made(pair: tuple[Command, Update]) -> set[int]:
            return changed & {target.value for target, _ in pair[1].assignments}

        for group in self.program.groups:
            updates = []
            for part in group.parts:
                pairs = ((command, update) for command in part for update in command.updates)
                possible = [pair for pair in pairs if len(self._possible(_Move([pair], change), state))]
                if not possible:
                    break
                updates.append(max(possible, key=lambda pair: len(made(pair))))
            if len(updates) == len(group.parts) and set().union(*map(made, updates)) == changed:
                return _Move(updates, change)
        raise ValueError("no move makes this change")

    def _possible(self, move: _Move, states: Array) -> Array:
        """The rows in which the updates can be made, and make their usual change."""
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
                after = states[:, target.value] + move.change[target.value]
                keep((column(program, node, states) == after) & (variable.low <= after) & (after <= variable.high))
        return rows

    def _swept(self, blocks: Iterable[Array], paths: list[list[_Move]]) -> Iterator[Array]:
        for block in blocks:
            yield block
            for path in paths:
                yield from self._repeated(block, path)

    def _repeated(self, states: Array, path: list[_Move]) -> Iterator[Array]:
        """Where one path leads from these states, taken once, twice and so on, for as long as it can be."""
        change = np.sum([move.change for move in path], axis=0)
        count = 1
        while len(states):
            count = max(1, min(4 * count, self.rows // len(states)))
            ends = (states + np.arange(count)[:, None, None] * change).reshape(-1, len(change))
            taken = np.zeros(len(ends), bool)
            rows = np.arange(len(ends))
            for move in path:
                possible = self._possible(move, ends)
                rows = rows.take(possible)
                ends = ends.take(possible, axis=0) + move.change
            taken[rows] = True
            unbroken = np.logical_and.accumulate(taken.reshape(count, -1))
            yield ends.compress(unbroken.ravel()[rows], axis=0)
            states = states.compress(unbroken[-1], axis=0) + count * change

    def _gathered(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The same states, in blocks that are large enough for NumPy to pay."""
        held = list[Array]()
        size = 0
        for block in blocks:
            held.append(block)
            size += len(block)
            if 2 * size >= self.rows:
                yield np.concatenate(held)
                held = []
                size = 0
        if size:
            yield np.concatenate(held)
