"""Find the states that a program can reach, and give up early if they are too many."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, Number, objects
from regentheory.readers.prism.probing import Probe
from regentheory.readers.prism.successors import Successors, TooLarge
from regentheory.readers.prism.tree import Fault
from regentheory.readers.prism.values import TooLong

BATCH = 2**17  # entries of the list of moves that are packed into arrays at once
FIRST_PROBE, PROBE_FACTOR = 40_000, 8  # after how many states the size is probed
BYTES_PER_STATE, BYTES_PER_VARIABLE, BYTES_PER_MOVE = 150, 16, 70  # at the peak of building a chain


class Explored(NamedTuple):
    """The keys in the order of their visit, with each one's number of moves and of choices; and the moves."""

    keys: Array
    counts: Array
    choices: Array
    targets: Array
    weights: Array
    actions: Array


def explore(successors: Successors, starts: Sequence[int], most_states: int, most_moves: int) -> Explored:
    """A breadth-first search."""
    queue = list(starts)
    seen = set(starts)
    expand = successors.expand
    batches: list[tuple[Array, ...]] = []
    done = 0
    moves = 0
    next_probe = FIRST_PROBE
    probe = Probe(successors)
    while done < len(queue):
        out: list[Number] = []
        ends = [0]
        choices = []
        looked = 0
        while done < len(queue) and len(out) < BATCH:
            try:
                choices.append(expand(queue[done], out))
            except TooLong:
                raise
            except (Fault, ArithmeticError, ValueError):
                raise successors.fault(queue[done]) from None
            done += 1
            ends.append(len(out))
            if done == len(queue) or len(out) >= BATCH:
                for target in out[looked::3]:
                    if target not in seen:
                        if target < 0:
                            row = np.searchsorted(ends, 3 * out[::3].index(target), side="right")
                            raise successors.fault(queue[done - len(ends) + row])
                        seen.add(target)
                        queue.append(target)
                looked = len(out)
        weights = objects(out[1::3]) if successors.exact else np.array(out[1::3], float)
        targets = np.array(out[::3], successors.keys.dtype)
        actions = np.array(out[2::3], np.int32)
        batches.append((np.diff(ends) // 3, np.array(choices, float), targets, weights, actions))
        moves += len(targets)
        _check_size(len(queue), moves, len(successors.keys.variables), most_states, most_moves)
        if len(queue) >= next_probe and done < len(queue):
            probe.check_moves(queue[done:], most_moves)
            if successors.keys.count > most_states:
                if next_probe == FIRST_PROBE:
                    probe.check_leaps([queue[0], queue[-1]], most_states)
                probe.check_states(queue[done:], len(queue), most_states)
            next_probe *= PROBE_FACTOR
    seen.clear()
    return Explored(np.array(queue, successors.keys.dtype), *map(np.concatenate, zip(*batches, strict=True)))


def _check_size(states: int, moves: int, variables: int, most_states: int, most_moves: int) -> None:
    if states > most_states:
        raise TooLarge(f"more than {most_states:,} states")
    if moves > most_moves:
        raise TooLarge(f"more than {most_moves:,} moves")
    if states * (BYTES_PER_STATE + BYTES_PER_VARIABLE * variables) + moves * BYTES_PER_MOVE > memory() / 2:
        raise TooLarge(f"more states than memory can hold (over {states:,})")


def memory() -> float:
    """The bytes that this process may use, as far as the system tells."""
    limits = [8e9]
    if hasattr(os, "sysconf"):
        import resource

        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            limits.append(int(file.read()))
    except (OSError, ValueError):  # There is no such file, or it says "max".
        pass
    return min(limit for limit in limits if limit > 0)
