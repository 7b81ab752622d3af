"""Find the states that a program can reach by breadth-first search, and give up early if there are too many."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, objects
from regentheory.readers.prism.probing import Probe
from regentheory.readers.prism.successors import Successors, TooLarge
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import TooLong

# The moves are gathered in a Python list, and packed into arrays whenever the list has this many entries.
BATCH = 2**17
# The size of the whole model is first probed when the search has found this many states.
FIRST_PROBE = 40_000
# Each later probe comes when the number of states has grown by this factor.
PROBE_FACTOR = 8
# A search that gives up hands back about this many of its states at most.
MOST_SAMPLED = 20_000

# The memory that building a chain needs at its peak, for each state, for each variable of a state, and for each move.
BYTES_PER_STATE = 150
BYTES_PER_VARIABLE = 16
BYTES_PER_MOVE = 70
# The memory that is assumed on a system that does not report it.
DEFAULT_MEMORY = 8e9


class Explored(NamedTuple):
    """The result of a search, with the states in the order of their visits.

    State k has the key `keys[k]`, `counts[k]` moves, and in a DTMC `choices[k]` choices. The other three arrays hold
    the moves of all the states end to end. `targets` are keys, and `actions` are codes.
    """

    keys: Array
    counts: Array
    choices: Array
    targets: Array
    weights: Array
    actions: Array


def explore(successors: Successors, starts: Sequence[int], most_states: int, most_moves: int) -> Explored:
    """Search from the keys `starts`. Raise `TooLarge` if the model exceeds one of the limits."""
    search = _Search(successors, starts)
    probe = Probe(successors)
    next_probe = FIRST_PROBE
    batches = []
    move_count = 0
    try:
        while not search.is_finished:
            batch = search.next_batch()
            batches.append(batch)
            move_count += len(batch.targets)
            _check_size(len(search.queue), move_count, len(successors.program.variables), most_states, most_moves)

            if len(search.queue) >= next_probe and not search.is_finished:
                waiting = search.queue[search.done :]
                probe.check_moves(waiting, most_moves)
                if successors.keys.count > most_states:  # otherwise the ranges alone keep the model within the limit
                    if next_probe == FIRST_PROBE:
                        probe.check_leaps([search.queue[0], search.queue[-1]], most_states)
                    probe.check_states(waiting, len(search.queue), most_states)
                next_probe *= PROBE_FACTOR
    except TooLarge as reason:
        reason.sample = search.queue[: search.done : 1 + search.done // MOST_SAMPLED]
        raise

    del search  # its set of keys is the largest object, so free it before the arrays are joined
    return Explored(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))


class _Search:
    """`queue` holds the key of every state that has been found, and the first `done` of them have been visited."""

    def __init__(self, successors: Successors, starts: Sequence[int]) -> None:
        self.successors = successors
        self.queue = list(starts)
        self.seen = set(starts)
        self.done = 0

    @property
    def is_finished(self) -> bool:
        """Whether every state that has been found has been visited."""
        return self.done == len(self.queue)

    def next_batch(self) -> Explored:
        """Visit states until their moves fill a batch, or until none is left."""
        queue = self.queue
        expand = self.successors.expand
        first = self.done
        flat: list[Number] = []  # three entries for each move: its target, its weight and its action
        ends = [0]  # the length of `flat` after each state
        choices = []

        while not self.is_finished and len(flat) < BATCH:
            # Visit the states that are waiting, and only then look through their targets, which is quicker.
            unread = len(flat)
            for position in range(self.done, len(queue)):
                try:
                    choices.append(expand(queue[position], flat))
                except TooLong:
                    raise
                except (Fault, ArithmeticError, ValueError):
                    raise self.successors.fault(queue[position]) from None
                ends.append(len(flat))
                if len(flat) >= BATCH:
                    break
            self.done = first + len(choices)

            targets = flat[unread::3]
            if min(targets, default=0) < 0:  # an update has left its range
                move = next(k for k, target in enumerate(flat[::3]) if target < 0)
                visit = int(np.searchsorted(ends, 3 * move, side="right")) - 1
                raise self.successors.fault(queue[first + visit])
            self._enqueue(targets)

        dtype = self.successors.keys.dtype
        return Explored(
            keys=np.array(queue[first : self.done], dtype),
            counts=np.diff(ends) // 3,
            choices=np.array(choices, float),
            targets=np.array(flat[::3], dtype),
            weights=objects(flat[1::3]) if self.successors.exact else np.array(flat[1::3], float),
            actions=np.array(flat[2::3], np.int32),
        )

    def _enqueue(self, targets: list[int]) -> None:
        seen = self.seen
        queue = self.queue
        for target in targets:
            if target not in seen:
                seen.add(target)
                queue.append(target)


def _check_size(states: int, moves: int, variables: int, most_states: int, most_moves: int) -> None:
    if states > most_states:
        raise TooLarge(f"more than {most_states:,} states")
    if moves > most_moves:
        raise TooLarge(f"more than {most_moves:,} moves")
    bytes_needed = states * (BYTES_PER_STATE + BYTES_PER_VARIABLE * variables) + moves * BYTES_PER_MOVE
    if bytes_needed > memory() / 2:
        raise TooLarge(f"more states than memory can hold (over {states:,})")


def memory() -> float:
    """Return the number of bytes that this process may use: the smallest of the limits that the system reports."""
    limits = [DEFAULT_MEMORY]
    if hasattr(os, "sysconf"):
        import resource

        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
        limits = [physical, address_space]
    try:
        with open("/sys/fs/cgroup/memory.max") as file:  # the limit of a container on Linux
            limits.append(int(file.read()))
    except (OSError, ValueError):  # there is no such file, or it says "max"
        pass
    return min(limit for limit in limits if limit > 0)
