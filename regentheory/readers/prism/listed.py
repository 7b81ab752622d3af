"""Turn the states and moves that a search has found into a `Chain`, with the program's labels and rewards."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import States
from regentheory.readers.prism.columns import column, earned
from regentheory.readers.prism.exploring import Explored
from regentheory.readers.prism.notices import note_deadlocks, note_overlaps, note_rounding, note_scaled_sums
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.successors import Successors
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import Fault


class _Moves(NamedTuple):
    """Move k leads from state `origins[k]` to state `targets[k]`, and `actions[k]` is the code of its action."""

    origins: Array
    targets: Array
    weights: Array
    actions: Array


def chain_of(successors: Successors, found: Explored, starts: Sequence[int]) -> Chain:
    """Build the chain. As in PRISM, its states are sorted by the values of their variables."""
    program = successors.program
    order = np.argsort(found.keys)
    keys = found.keys[order]
    table = successors.keys.states(keys)
    size = len(keys)
    is_deadlock = found.counts[order] == 0
    is_initial = np.zeros(size, bool)
    is_initial[np.searchsorted(keys, np.array(starts, keys.dtype))] = True

    # The search kept the states in the order of its visits, and named them by their keys.
    positions = np.empty(size, np.int32)
    positions[order] = np.arange(size)
    origins = np.repeat(positions, found.counts)
    targets = np.searchsorted(keys, found.targets).astype(np.int32)
    moves = _Moves(origins, targets, found.weights, found.actions)
    if program.kind == "dtmc":
        moves = _as_probabilities(moves, np.repeat(found.choices, found.counts), is_deadlock)
    moves = _merged(moves, size)
    if not successors.exact and not (np.isfinite(moves.weights).all() and moves.weights.all()):
        raise Fault("a product of rates or probabilities is beyond the range of doubles. Scale the model.")

    note_overlaps(program, table[found.choices[order] > 1])
    note_deadlocks(program, table[is_deadlock], is_listed=True)
    note_scaled_sums(program, successors.scaled_sums)
    note_rounding(program, table)

    sets = {name: column(program, condition, table) for name, condition in program.labels.items()}
    sets["init"] = is_initial
    if not program.scope.declares("deadlock"):  # otherwise the bare word is the program's, and the label needs quotes
        sets["deadlock"] = is_deadlock
    rewards = {name: _reward(program, items, table, moves, successors.exact) for name, items in program.rewards.items()}

    labels = table if len(program.variables) > 1 else table[:, 0]
    states = States(labels, [variable.name for variable in program.variables])
    initial = states[int(np.argmax(is_initial))] if len(starts) == 1 else None
    indptr = np.searchsorted(moves.origins, np.arange(size + 1, dtype=np.int32)).astype(np.int32)
    return Chain(
        program.kind, states, indptr, moves.targets, moves.weights, initial=initial, sets=sets, rewards=rewards
    )


def _as_probabilities(moves: _Moves, choices: Array, is_deadlock: Array) -> _Moves:
    """Apply PRISM's rules for a DTMC: a state's choices are equally likely, and a deadlock moves to itself.

    `choices[k]` is the number of choices in the state that move k leaves.
    """
    weights = moves.weights
    if weights.dtype == object:
        shared = np.flatnonzero(choices > 1)
        weights[shared] *= objects([Fraction(1, int(count)) for count in choices[shared].tolist()])
    else:
        weights = weights / choices

    loops = np.flatnonzero(is_deadlock).astype(np.int32)
    return _Moves(
        origins=np.append(moves.origins, loops),
        targets=np.append(moves.targets, loops),
        weights=np.append(weights, np.ones(len(loops), weights.dtype)),
        actions=np.append(moves.actions, np.zeros_like(loops)),
    )


def _merged(moves: _Moves, size: int) -> _Moves:
    """Sort the moves, and add up those that have the same origin, target and action code.

    Moves with different codes may earn different rewards. Merging them would keep the mean but change the variance.
    """
    code_count = int(moves.actions.max(initial=0)) + 1
    sort_keys = (moves.origins.astype(np.int64) * size + moves.targets) * code_count + moves.actions
    order = np.argsort(sort_keys, kind="stable")
    firsts = np.flatnonzero(np.diff(sort_keys[order], prepend=-1))

    weights = moves.weights[order]
    if len(firsts) < len(order):
        weights = np.add.reduceat(weights, firsts)
        order = order[firsts]
    return _Moves(moves.origins[order], moves.targets[order], weights, moves.actions[order])


def _reward(program: Program, items: Sequence[RewardItem], table: Array, moves: _Moves, exact: bool) -> RewardArrays:
    """Evaluate one reward structure: its state items give the rate, and its action items give the impulse."""
    rate = earned(program, [item for item in items if item.action is None], table, exact)

    by_action = []  # pairs of the moves that have an action, and what those moves earn
    for action in dict.fromkeys(item.action for item in items if item.action is not None):
        chosen = np.flatnonzero(moves.actions == program.action_codes[action])
        own_items = [item for item in items if item.action == action]
        by_action.append((chosen, earned(program, own_items, table[moves.origins[chosen]], exact)))
    if not by_action:
        return RewardArrays(rate)

    has_fractions = any(values.dtype == object for _, values in by_action)
    impulse = np.zeros(len(moves.origins), object if has_fractions else float)
    for chosen, values in by_action:
        impulse[chosen] = values.astype(np.int64) if has_fractions and values.dtype != object else values
    return RewardArrays(rate, impulse)
