"""Fit a listed chain to the moves that a pilot run made, and rank its states exactly.

A pilot run estimates transition probabilities far better than it estimates the fourth moments of a cycle.
"""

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

# A chain is fitted only if the pilot run makes at most this many distinct moves, so that each is seen often.
MOST_MOVES = 1_500
# At most this many sets of the exact ranking are searched for those whose states were visited often enough.
MOST_SCANNED = 2_000


class Move(NamedTuple):
    """What the pilot run saw of the move from one state to another."""

    #: How often the move was made.
    times: int
    #: The mean holding time before it.
    duration: float
    #: The rate of reward during that time.
    rate: float
    #: The reward for the jump itself.
    impulse: float


def moves_seen(source: StepSource, steps: int, seed: int) -> dict[tuple[Label, Label], Move] | None:
    """Make the pilot run, and count its moves by origin and destination. Return None if there are too many kinds."""
    moves: dict[tuple[Label, Label], Move] = {}
    for table, rows in pilot_blocks(source, steps, seed):
        assert table.origins is not None
        rates = table.rewards[REWARD].rate
        impulses = table.impulse(REWARD)

        # A step leads to the origin of the next row. So the destination of each lane's last step is not in the table.
        taken = rows[:, :-1].ravel()
        pairs = np.hstack([table.origins[taken], table.origins[taken + 1]])
        _, first_seen, counts = np.unique(fingerprints(pairs), return_index=True, return_counts=True)
        if max(len(first_seen), len(moves)) > MOST_MOVES:
            return None

        for row, count in zip(taken[first_seen].tolist(), counts.tolist(), strict=True):
            origin = source.shape.label(table.origins[row])
            destination = source.shape.label(table.origins[row + 1])
            earlier = moves.get((origin, destination))
            times = count if earlier is None else count + earlier.times
            moves[origin, destination] = Move(times, table.duration[row], rates[row], impulses[row])
    return moves


def rank_on_fitted_chain(
    model: StepModel, moves: dict[tuple[Label, Label], Move], return_state: Label, size: int
) -> list[PilotSet]:
    """Return the best sets of often visited states, in the part of the chain that communicates with `return_state`."""
    from scipy.sparse import csgraph

    # The states are numbered in the order in which they appear.
    labels = list(dict.fromkeys(label for move in moves for label in move))
    number_of = {label: number for number, label in enumerate(labels)}
    origins = np.array([number_of[origin] for origin, _ in moves])
    destinations = np.array([number_of[destination] for _, destination in moves])
    counts, durations, rates, impulses = np.array(list(moves.values())).T

    # Keep the moves within the return state's communicating class, so that the fitted chain is irreducible.
    graph = sparse.csr_array((counts, (origins, destinations)), shape=(len(labels), len(labels)))
    _, class_of = csgraph.connected_components(graph, connection="strong")
    return_class = class_of[number_of.get(return_state, 0)]
    is_kept = (class_of[origins] == return_class) & (class_of[destinations] == return_class)

    # In a CTMC, a move from a state to itself starts no new cycle.
    ends_visit = is_kept & ((origins != destinations) | (model.kind == "dtmc"))
    departures = np.bincount(origins, counts * is_kept, len(labels))
    visits = np.bincount(origins, counts * ends_visit, len(labels))
    if visits.max() < LEAST_CYCLES or np.count_nonzero(visits) < size:
        return []

    # A move's probability over its holding time is its rate. A DTMC's holding times are all 1.
    weights: dict[int, dict[int, float]] = {}
    for move in np.flatnonzero(is_kept).tolist():
        origin = int(origins[move])
        probability = counts[move] / departures[origin]
        weights.setdefault(origin, {})[int(destinations[move])] = float(probability / durations[move])
    kind: MatrixKind = "ctmc" if model.kind == "ctmc" else "dtmc"
    chain = rt.explore(next(iter(weights)), weights.__getitem__, kind=kind)

    rate_of = dict(zip(origins, rates, strict=True))
    impulse_of = dict(zip(zip(origins, destinations, strict=True), impulses, strict=True))
    on_jump = (lambda origin, destination: impulse_of[origin, destination]) if impulses.any() else None
    ranking = rt.rank_states(chain, rt.Reward(rate_of.__getitem__, on_jump), size=size).ranking

    best = []
    for row in islice(ranking, MOST_SCANNED):
        # The most visited member of a set serves as its return state.
        members = sorted(row.states, key=lambda number: -visits[number])
        variance = to_float(row.variance)
        if visits[members[-1]] >= LEAST_CYCLES and 0 < variance < math.inf:
            states = tuple(labels[number] for number in members)
            best.append(PilotSet(states=states, variance=variance, cycles=int(visits[members[0]])))
        if len(best) == CANDIDATES:
            break
    return best
