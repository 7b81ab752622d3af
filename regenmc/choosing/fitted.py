"""Rank the chain that a pilot run saw. Its moves are far better known than the fourth moments of its cycles."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

import regentheory as rt
from regenmc.choosing.results import CANDIDATES, LEAST_CYCLES, PilotSet
from regenmc.running.preparing.pilot import pilot_blocks
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.walk import StepSource
from regenmc.summaries.functionals import REWARD
from regentheory.chains import Label, StepModel, to_float
from regentheory.typing import MatrixKind

MOST_MOVES = 1_500
MOST_SCANNED = 2_000


class Move(NamedTuple):
    """How often a move was made; and the mean time before it, the rate earned then, and its impulse."""

    times: int
    duration: float
    rate: float
    impulse: float


def moves_seen(source: StepSource, steps: int, seed: int) -> dict[tuple[Label, Label], Move] | None:
    """None if they are too many for each to have been seen often."""
    moves: dict[tuple[Label, Label], Move] = {}
    for table, rows in pilot_blocks(source, steps, seed):
        assert table.origins is not None
        rate = table.rewards[REWARD].rate
        impulse = table.impulse(REWARD)
        taken = rows[:, :-1].ravel()  # where a lane's last step leads is not in the table
        pairs = np.hstack([table.origins[taken], table.origins[taken + 1]])
        _, first, counts = np.unique(fingerprints(pairs), return_index=True, return_counts=True)
        if max(len(first), len(moves)) > MOST_MOVES:
            return None
        for step, count in zip(taken[first].tolist(), counts.tolist(), strict=True):
            move = source.shape.label(table.origins[step]), source.shape.label(table.origins[step + 1])
            count += moves[move].times if move in moves else 0
            moves[move] = Move(count, table.duration[step], rate[step], impulse[step])
    return moves


def by_chain(
    model: StepModel, moves: dict[tuple[Label, Label], Move], return_state: Label, size: int
) -> list[PilotSet]:
    """The best sets of often visited states, in the part of the chain that communicates with `return_state`."""
    from scipy.sparse import csgraph

    labels = list({label: None for move in moves for label in move})
    codes = {label: code for code, label in enumerate(labels)}
    origins, ends = np.array([(codes[i], codes[j]) for i, j in moves]).T
    counts, durations, rates, impulses = np.array(list(moves.values())).T
    seen = sparse.csr_array((counts, (origins, ends)), shape=(len(labels),) * 2)
    classes = csgraph.connected_components(seen, connection="strong")[1]
    inside = (classes[origins] == classes[codes.get(return_state, 0)]) & (classes[ends] == classes[origins])
    is_visit = inside & ((origins != ends) | (model.kind == "dtmc"))
    leaving, visits = (np.bincount(origins, counts * used, len(labels)) for used in (inside, is_visit))
    if visits.max() < LEAST_CYCLES or np.count_nonzero(visits) < size:
        return []
    weights: dict[int, dict[int, float]] = {}
    for k in np.flatnonzero(inside).tolist():
        weights.setdefault(int(origins[k]), {})[int(ends[k])] = float(counts[k] / leaving[origins[k]] / durations[k])
    kind: MatrixKind = "ctmc" if model.kind == "ctmc" else "dtmc"
    chain = rt.explore(int(origins[np.argmax(inside)]), weights.__getitem__, kind=kind)
    rate = dict(zip(origins, rates, strict=True))
    impulse = dict(zip(zip(origins, ends, strict=True), impulses, strict=True))
    reward = rt.Reward(rate.__getitem__, (lambda *move: impulse[move]) if impulses.any() else None)
    rows = []
    for row in islice(rt.rank_states(chain, reward, size=size).ranking, MOST_SCANNED):
        members = sorted(row.states, key=lambda code: -visits[code])
        if visits[members[-1]] >= LEAST_CYCLES and 0 < (variance := to_float(row.variance)) < math.inf:
            states = tuple(labels[code] for code in members)
            rows.append(PilotSet(states=states, variance=variance, cycles=int(visits[members[0]])))
        if len(rows) == CANDIDATES:
            break
    return rows
