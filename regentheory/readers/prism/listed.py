"""A program as a `Chain`, with its labels and rewards."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from regentheory.chains.chain import Chain, RewardArrays
from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import States
from regentheory.errors import listing, notify
from regentheory.readers.prism.columns import column, earned
from regentheory.readers.prism.exploring import Explored
from regentheory.readers.prism.program import Program
from regentheory.readers.prism.successors import Successors
from regentheory.readers.prism.syntax import RewardItem
from regentheory.readers.prism.tree import Fault

MOST_SEARCHED_FOR_OVERLAPS = 5_000


def chain_of(successors: Successors, found: Explored, starts: Sequence[int]) -> Chain:
    """The states are in the order of their variables, as in PRISM."""
    program = successors.program
    order = np.argsort(found.keys)
    keys = found.keys[order]
    table = successors.keys.states(keys)
    position = np.empty(len(keys), np.int32)
    position[order] = np.arange(len(keys))
    origins = np.repeat(position, found.counts)
    targets = np.searchsorted(keys, found.targets).astype(np.int32)
    weights = found.weights
    actions = found.actions
    stuck = found.counts[order] == 0
    if program.kind == "dtmc":
        weights = _shared_out(weights, np.repeat(found.choices, found.counts))
        _note_overlaps(program, table[found.choices[order] > 1][:MOST_SEARCHED_FOR_OVERLAPS])
        loops = np.flatnonzero(stuck).astype(np.int32)
        origins = np.append(origins, loops)
        targets = np.append(targets, loops)
        weights = np.append(weights, np.ones(len(loops), weights.dtype))
        actions = np.append(actions, loops * 0)
    origins, targets, weights, actions = _merged(len(keys), origins, targets, weights, actions)
    if not successors.exact and not (np.isfinite(weights).all() and weights.all()):
        raise Fault("a product of rates or probabilities is beyond the range of doubles. Scale the model.")
    if stuck.any():
        notify(
            f"{program.source}: no command can move in {stuck.sum():,} state(s), such as "
            f"{program.show(table[np.argmax(stuck)])}. As in PRISM, each is absorbing, and has the label deadlock."
        )
    for line, total in successors.doubts.items():
        notify(f"{program.source}, line {line}: the probabilities sum to {total}; scaled them to sum to 1.")
    is_initial = np.zeros(len(keys), bool)
    is_initial[np.searchsorted(keys, np.array(starts, keys.dtype))] = True
    states = States(table if table.shape[1] > 1 else table[:, 0], [item.name for item in program.variables])
    sets = {name: column(program, condition, table) for name, condition in program.labels.items()}
    return Chain(
        program.kind,
        states,
        np.searchsorted(origins, np.arange(len(keys) + 1, dtype=np.int32)).astype(np.int32),
        targets,
        weights,
        initial=states[int(np.argmax(is_initial))] if len(starts) == 1 else None,
        sets=sets | {"init": is_initial, "deadlock": stuck},
        rewards={
            name: _reward(program, items, table, origins, actions, successors.exact)
            for name, items in program.rewards.items()
        },
    )


def _shared_out(weights: Array, choices: Array) -> Array:
    """In a DTMC, each of a state's choices is equally likely."""
    if weights.dtype != object:
        return weights / choices
    several = np.flatnonzero(choices > 1)
    weights[several] *= objects([Fraction(1, int(count)) for count in choices[several].tolist()])
    return weights


def _merged(size: int, origins: Array, targets: Array, weights: Array, actions: Array) -> tuple[Array, ...]:
    """Moves in order. Those between the same two states add up, unless their actions may earn different rewards."""
    keys = (origins.astype(np.int64) * size + targets) * (int(actions.max(initial=0)) + 1) + actions
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    if len(firsts) == len(order):
        return origins[order], targets[order], weights[order], actions[order]
    kept = order[firsts]
    return origins[kept], targets[kept], np.add.reduceat(weights[order], firsts), actions[kept]


def _reward(
    program: Program, items: Sequence[RewardItem], table: Array, origins: Array, actions: Array, exact: bool
) -> RewardArrays:
    rate = earned(program, [item for item in items if item.action is None], table, exact)
    impulses = {}
    for action in dict.fromkeys(item.action for item in items if item.action is not None):
        moves = np.flatnonzero(actions == program.action_codes[action])
        own = [item for item in items if item.action == action]
        impulses[action] = moves, earned(program, own, table[origins[moves]], exact)
    if not impulses:
        return RewardArrays(rate)
    exact = any(values.dtype == object for _, values in impulses.values())
    impulse = np.zeros(len(origins), object if exact else float)
    for moves, values in impulses.values():
        impulse[moves] = values.astype(np.int64) if exact and values.dtype != object else values
    return RewardArrays(rate, impulse)


def _note_overlaps(program: Program, states: Array) -> None:
    """Guards that overlap within one module of a DTMC are often a slip, so PRISM warns of them too."""
    for group in program.groups if len(states) else ():
        rows = states
        for part in group.parts:
            rows = rows[np.any([column(program, command.guard, rows) for command in part], axis=0)]
        for part in group.parts:
            enabled = np.array([column(program, command.guard, rows) for command in part])
            for row in np.flatnonzero(enabled.sum(axis=0) > 1)[:1]:
                lines = listing(command.line for command, holds in zip(part, enabled[:, row], strict=True) if holds)
                notify(
                    f"{program.source}: the guards on lines {lines} overlap, as in state {program.show(rows[row])}. "
                    "As in PRISM, each enabled command is equally likely."
                )
                return
