"""Prove that a program has too many states, by counting them in bulk without keeping them or their moves.

This is bitstate hashing (Holzmann, Formal Methods in System Design 13, 1998). A state is counted when its hash marks a
free slot of a table. A state is passed over if its slot is taken, and is not followed if there is no room to keep it.
The count can therefore fall short, but it is never too high.

States are the rows of arrays of the smallest integer type that holds them, padded to a whole number of 64-bit words.
"""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.readers.prism.columns import column
from regentheory.readers.prism.composition import Group
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.syntax import Update
from regentheory.readers.prism.tree import Fault

# The seed is fixed, so that a given model is either always listed or never listed.
SEED = 1
# The table has at least this many slots for each state that is to be counted. A slot takes one byte.
SLOTS_PER_STATE = 8
# The memory for the states whose moves have yet to be followed.
MOST_WAITING_BYTES = 2**27
# The memory for the moves of one group from one batch of states.
MOST_MOVE_BYTES = 2**26
# A batch holds about this many values of variables.
BATCH_CELLS = 2**20
# With fewer states than this in a batch, the ordinary search is as quick, so the count stops.
SMALLEST_BATCH = 500
# The most states in a batch.
LARGEST_BATCH = 2**15
# The multiplier of Fibonacci hashing, which is 2⁶⁴ divided by the golden ratio.
MIXER = np.uint64(0x9E3779B97F4A7C15)


class _TooManyMoves(Exception):
    """The moves from a batch would take too much memory."""


def reaches_more_than(program: Program, starts: Array, most_states: int) -> bool:
    """Whether more than `most_states` states were found from the rows of `starts`. False proves nothing."""
    starts = _packed(program, starts)
    marks = np.zeros(2 ** (SLOTS_PER_STATE * most_states).bit_length(), bool)
    found = _newly_marked(starts, marks)
    waiting = _Waiting(found)
    count = len(found)

    batch_size = min(max(SMALLEST_BATCH, BATCH_CELLS // starts.shape[1]), LARGEST_BATCH)
    while count <= most_states:
        batch = waiting.draw(batch_size)
        if len(batch) < SMALLEST_BATCH:
            return False
        by_column = np.asfortranarray(batch)
        for group in program.groups:
            try:
                found = _newly_marked(_targets(program, group, batch, by_column), marks)
            except (Fault, ArithmeticError, ValueError, _TooManyMoves):
                return False  # if the program has an error, the ordinary search will explain it
            count += len(found)
            waiting.add(found)
    return True


def _packed(program: Program, states: Array) -> Array:
    largest = max(max(-variable.low, variable.high) for variable in program.variables)
    dtype = np.min_scalar_type(-largest - 1)
    values_per_word = 8 // dtype.itemsize
    padding = -states.shape[1] % values_per_word
    return np.ascontiguousarray(np.pad(states.astype(dtype), ((0, 0), (0, padding))))


class _Waiting:
    """The states whose moves have yet to be followed. They are the first rows of a table of fixed size."""

    def __init__(self, states: Array) -> None:
        self._table = np.empty((MOST_WAITING_BYTES // states[0].nbytes, states.shape[1]), states.dtype)
        self._size = 0
        self._rng = np.random.default_rng(SEED)
        self.add(states)

    def add(self, states: Array) -> None:
        """Keep as many of these states as there is room for."""
        kept = states[: len(self._table) - self._size]
        self._table[self._size : self._size + len(kept)] = kept
        self._size += len(kept)

    def draw(self, most: int) -> Array:
        """Take out some states at random, because states that are far apart seldom have the same targets."""
        count = min(most, self._size)
        rows = self._rng.choice(self._size, count, replace=False, shuffle=False)
        drawn = self._table.take(rows, axis=0)

        # The rows beyond the new end that were not drawn move into the holes before it.
        self._size -= count
        holes = rows[rows < self._size]
        beyond_end = np.setdiff1d(np.arange(self._size, self._size + count), rows, assume_unique=True)
        self._table[holes] = self._table.take(beyond_end, axis=0)
        return drawn


def _newly_marked(states: Array, marks: Array) -> Array:
    """Mark the slots of these states, and return one state for each slot that was free."""
    hashes = np.zeros(len(states), np.uint64)
    for word in states.view(np.uint64).T:
        hashes = (hashes ^ word) * MIXER
        hashes ^= hashes >> 32
    slot_bits = len(marks).bit_length() - 1
    slots = ((hashes * MIXER) >> (64 - slot_bits)).astype(np.intp)  # the top bits are the best mixed

    free = np.flatnonzero(~marks[slots])
    new_slots, firsts = np.unique(slots[free], return_index=True)
    marks[new_slots] = True
    return states.take(free[firsts], axis=0)


def _targets(program: Program, group: Group, states: Array, by_column: Array) -> Array:
    """Return the targets of a group's moves. `by_column` holds the same states in an order that suits the guards.

    The moves are built up one part at a time. Row k of `origins` is the state that a partial move leaves, and row k of
    `targets` is that state after the updates so far.
    """
    origins = states
    targets = states
    for_guards = by_column
    for part in group.parts:
        new_origins = []
        new_targets = []
        bytes_used = 0
        for command in part:
            rows = np.flatnonzero(column(program, command.guard, for_guards))
            if len(rows) == 0:
                continue
            enabled = origins.take(rows, axis=0)
            for update in command.updates:
                possible = np.flatnonzero(column(program, update.weight, enabled) > 0)
                before = enabled.take(possible, axis=0)
                after = targets.take(rows[possible], axis=0)
                _apply(program, update, before, after)
                new_origins.append(before)
                new_targets.append(after)
                bytes_used += before.nbytes + after.nbytes
                if bytes_used > MOST_MOVE_BYTES:
                    raise _TooManyMoves

        if not new_targets:
            return states[:0]
        origins = np.concatenate(new_origins)
        targets = np.concatenate(new_targets)
        for_guards = origins
    return targets


def _apply(program: Program, update: Update, before: Array, after: Array) -> None:
    """Evaluate an update in the states `before`, and write the new values into `after`."""
    for target, node in update.assignments:
        variable = program.variables[target.value]
        values = column(program, node, before)
        if ((values < variable.low) | (values > variable.high)).any():
            raise Fault("an update leaves its range.", node.line)
        after[:, target.value] = values
