"""Rank candidate states by the standard error of σ̂² on the path of a pilot run.

This serves when the pilot run meets too many states for a chain to be fitted to its moves.
"""

import math
from typing import NamedTuple

import numpy as np

from regenmc.choosing.results import CANDIDATES, LEAST_CYCLES, MOST_SIZE, PilotSet
from regenmc.estimators.options import Options
from regenmc.results.setup import functionals_for
from regenmc.running.preparing.pilot import pilot_blocks
from regenmc.sampling.steps import NOT_REGENERATION, StepBlock, Steps
from regenmc.sampling.streams import LANES
from regenmc.sampling.unlisted.fingerprints import fingerprints
from regenmc.sampling.unlisted.walk import StepSource
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.held_paths import HeldPaths
from regenmc.summaries.splitting import Quotas
from regentheory.chains import Array, Label, RewardArrays


class Visits(NamedTuple):
    """Every visit of the pilot run to a candidate state. The visits are sorted by lane, and then by time."""

    lane: Array
    #: The position of the visited state among the candidates.
    candidate: Array
    #: The lane's time before the visit.
    time: Array
    #: The lane's reward before the visit.
    reward: Array

    def select(self, which: Array) -> "Visits":
        """Return the visits that a mask or an array of positions selects."""
        return Visits(*(column[which] for column in self))


class _Rating(NamedTuple):
    """One set of candidates, with its estimate of lim t·Var σ̂²(t). Sorting ratings puts the best first."""

    variance: float
    cycles: int
    candidates: list[int]


def visits_to(source: StepSource, labels: list[Label], steps: int, seed: int) -> Visits:
    """Make the pilot run, and keep its visits to these states."""
    wanted = fingerprints(np.array([source.shape.row(label) for label in labels]))
    blocks = []
    # Each lane's time and reward so far, and its latest state, are carried from one block to the next.
    totals = np.zeros((2, LANES, 1))
    last_states = np.zeros((LANES, 1), np.int64)
    for table, rows in pilot_blocks(source, steps, seed):
        assert table.origins is not None
        states = fingerprints(table.origins)[rows]
        increments = np.stack([table.duration[rows], table.relative_reward(REWARD)[rows]])
        running_totals = np.cumsum(np.concatenate([totals, increments], axis=2), axis=2)

        is_visit = np.isin(states, wanted)
        if source.model.kind == "ctmc":  # A move from a state to itself starts no new cycle.
            is_visit &= states != np.hstack([last_states, states[:, :-1]])
        lanes, columns = np.nonzero(is_visit)
        candidates = (states[lanes, columns, None] == wanted).argmax(axis=1)
        times, rewards = running_totals[:, lanes, columns]
        blocks.append(Visits(lanes, candidates, times, rewards))

        totals = running_totals[:, :, -1:]
        last_states = states[:, -1:]

    visits = Visits(*(np.concatenate(column) for column in zip(*blocks, strict=True)))
    return visits.select(np.argsort(visits.lane, kind="stable"))


def rank_on_path(visits: Visits, labels: list[Label], size: int) -> list[PilotSet]:
    """Build a set greedily, by adding the best state one at a time. Return the ranking of the last choice."""
    chosen: list[int] = []
    ratings: list[_Rating] = []
    for _ in range(size):
        others = [candidate for candidate in range(len(labels)) if candidate not in chosen]
        attempts = [_rate(visits, sorted([*chosen, candidate])) for candidate in others]
        ratings = sorted(rating for rating in attempts if rating is not None)
        if not ratings:
            break
        chosen = ratings[0].candidates

    return [
        PilotSet(states=tuple(labels[k] for k in rating.candidates), variance=rating.variance, cycles=rating.cycles)
        for rating in ratings
    ]


def _rate(visits: Visits, candidates: list[int]) -> _Rating | None:
    """Rate one set, whose first member is the return state. Return None if the path says too little about it."""
    index_in_set = np.full(CANDIDATES + MOST_SIZE, NOT_REGENERATION)
    index_in_set[candidates] = np.arange(len(candidates))
    visits = visits.select(index_in_set[visits.candidate] != NOT_REGENERATION)

    # A lane's whole cycles lie between its first and its last visit to the return state.
    is_return = visits.candidate == candidates[0]
    returns_by_lane = [np.flatnonzero(is_return & (visits.lane == lane)) for lane in range(LANES)]
    cycles = np.array([max(len(returns) - 1, 0) for returns in returns_by_lane])
    if cycles.sum() < LEAST_CYCLES:
        return None
    bounds = np.array([(returns[0], returns[-1]) for returns in returns_by_lane if len(returns) > 1])
    first, last = bounds.T
    total_time = float((visits.time[last] - visits.time[first]).sum())
    total_reward = float((visits.reward[last] - visits.reward[first]).sum())

    # The estimator sees each excursion between two visits as one step, which earns its whole reward as an impulse.
    zeros = np.zeros(len(visits.time) - 1)
    rewards = RewardArrays(zeros, np.diff(visits.reward))
    steps = Steps(index_in_set[visits.candidate[1:]], np.diff(visits.time), {REWARD: rewards}, {REWARD: zeros})
    block = StepBlock(np.flatnonzero(cycles), bounds, np.arange(len(zeros), dtype=np.int32), None, steps)
    all_lanes_as_one_run = Quotas.of(np.arange(LANES), cycles, np.zeros(LANES, int), LANES, 1)
    paths = HeldPaths(block, all_lanes_as_one_run, len(candidates))

    mean = total_reward / (total_time or 1)
    functionals = functionals_for(Options(), {REWARD: 0.0}, {REWARD: mean}, False, False)
    spec = Options().spec("sigma2", "semi-regenerative" if len(candidates) > 1 else "standard")
    error = float(spec.estimate(paths, functionals).standard_errors[0])
    if not math.isfinite(error):
        return None
    return _Rating(error * error * total_time, int(cycles.sum()), candidates)
