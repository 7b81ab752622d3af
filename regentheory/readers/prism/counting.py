"""Count a program's states many at a time, without keeping them or their moves, to prove that they are too many.

A state is counted when it marks a new slot of a hash table. One whose slot is taken, or that there is no room to
keep, is passed over. So the count can fall short, but is never too high.
"""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.prism.columns import column
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.tree import Fault

SEED = 1
SLOTS_PER_STATE = 8  # at least; each is a byte
MOST_WAITING_BYTES = 2**27
MOST_MOVE_BYTES = 2**26  # for the moves of one group from one batch
BATCH_CELLS = 2**20  # values of variables
SMALLEST_BATCH, LARGEST_BATCH = 500, 2**15  # below the first, one state at a time is as quick
MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


class _TooManyMoves(Exception):
    """A batch's moves would take too much memory."""


def reaches_more_than(program: Program, starts: Array, most_states: int) -> bool:
    """Whether more than so many states were found from these, which are one to a row. False proves nothing."""
    largest = max(max(-variable.low, variable.high) for variable in program.variables)
    dtype = np.min_scalar_type(-largest - 1)
    per_word = 8 // dtype.itemsize
    padded = np.pad(starts.astype(dtype), ((0, 0), (0, -starts.shape[1] % per_word)))
    marks = np.zeros(2 ** (SLOTS_PER_STATE * most_states).bit_length(), bool)
    found = _newly_marked(np.ascontiguousarray(padded), marks)
    waiting = _Waiting(found)
    count = len(found)
    batch_size = min(max(SMALLEST_BATCH, BATCH_CELLS // padded.shape[1]), LARGEST_BATCH)
    while count <= most_states:
        batch = waiting.draw(batch_size)
        if len(batch) < SMALLEST_BATCH:
            return False
        by_column = np.asfortranarray(batch)
        for group in program.groups:
            try:
                found = _newly_marked(_targets(program, group, batch, by_column), marks)
            except (Fault, ArithmeticError, ValueError, _TooManyMoves):
                return False  # the search will name a fault
            count += len(found)
            waiting.add(found)
    return True


class _Waiting:
    """The states whose moves are yet to be followed, in a table of fixed size."""

    def __init__(self, states: Array) -> None:
        self._table = np.empty((MOST_WAITING_BYTES // states[0].nbytes, states.shape[1]), states.dtype)
        self._size = 0
        self._rng = np.random.default_rng(SEED)
        self.add(states)

    def add(self, states: Array) -> None:
        """Keep as many as there is room for."""
        kept = states[: len(self._table) - self._size]
        self._table[self._size : self._size + len(kept)] = kept
        self._size += len(kept)

    def draw(self, most: int) -> Array:
        """Take out states at random: states that are far apart seldom move to the same ones."""
        most = min(most, self._size)
        rows = self._rng.choice(self._size, most, replace=False, shuffle=False)
        drawn = self._table.take(rows, axis=0)
        self._size -= most
        last = np.setdiff1d(np.arange(self._size, self._size + most), rows, assume_unique=True)
        self._table[rows[rows < self._size]] = self._table.take(last, axis=0)
        return drawn


def _newly_marked(states: Array, marks: Array) -> Array:
    """Mark the states' slots, and return one state for each slot that was free."""
    hashes = np.zeros(len(states), np.uint64)
    for word in states.view(np.uint64).T:
        hashes = (hashes ^ word) * MIXER
        hashes ^= hashes >> 32
    slots = ((hashes * MIXER) >> (65 - len(marks).bit_length())).astype(np.intp)
    free = np.flatnonzero(~marks[slots])
    slots, firsts = np.unique(slots[free], return_index=True)
    marks[slots] = True
    return states.take(free[firsts], axis=0)


def _targets(program: Program, group: Group, states: Array, by_column: Array) -> Array:
    """Where a group's moves lead. Each part in turn adds its updates to the moves so far."""
    origins = states
    targets = states
    guarded = by_column
    for part in group.parts:
        befores = []
        afters = []
        size = 0
        for command in part:
            rows = np.flatnonzero(column(program, command.guard, guarded))
            enabled = origins.take(rows, axis=0)
            for update in command.updates if len(rows) else ():
                possible = np.flatnonzero(column(program, update.weight, enabled) > 0)
                before = enabled.take(possible, axis=0)
                after = targets.take(rows[possible], axis=0)
                for target, node in update.assignments:
                    variable = program.variables[target.value]
                    values = column(program, node, before)
                    if ((values < variable.low) | (values > variable.high)).any():
                        raise Fault("an update leaves its range.", node.line)
                    after[:, target.value] = values
                befores.append(before)
                afters.append(after)
                size += before.nbytes + after.nbytes
                if size > MOST_MOVE_BYTES:
                    raise _TooManyMoves
        if not afters:
            return states[:0]
        origins = guarded = np.concatenate(befores)
        targets = np.concatenate(afters)
    return targets
