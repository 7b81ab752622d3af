"""The *lead-in* of a run that starts elsewhere: its steps until it first enters the return state."""

from typing import NamedTuple

import numpy as np

from regenmc.running.clock import TimeLimit
from regenmc.running.jobs import Stop
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.sampling.streams import LANES, Streams, chunk_streams
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.summary import check_kept
from regentheory.chains import Array
from regentheory.errors import InputError

FIRST_BLOCK = 32


class LeadIn(NamedTuple):
    """Consecutive steps of one run's lead-in."""

    origins: Array
    times: Array
    rewards: Array


class LeadIns(NamedTuple):
    """For each run: the `totals` of centred reward, time and steps, and whether the run is `over` with them.

    `stretches` holds each run's steps, if they were kept.
    """

    totals: Array
    over: Array
    stretches: list[list[LeadIn]]

    def left(self, horizon: TimeLimit) -> Array:
        """How far each run's horizon still is; negative for a run that is over."""
        return np.where(self.over, -1.0, horizon.limit - self.totals[:, 2 if horizon.by_steps else 1])


def lead_ins(
    experiment: Experiment, streams: Streams, runs: int, horizon: TimeLimit, stop: Stop, keep: bool = False
) -> LeadIns:
    """Walk from the start, a run to a lane. A lead-in is cut at the horizon, unless the cycle is to be finished."""
    assert experiment.start is not None
    source, origin = experiment.start
    offset = dict(experiment.setup.functionals.sums.centres)[REWARD].offset
    walk = source.walk(_own_streams(streams))
    found = LeadIns(np.zeros((runs, 3)), np.zeros(runs, bool), [[] for _ in range(runs if keep else 0)])
    for first in range(0, runs, LANES):
        walk.move_to(origin)
        lanes = np.arange(min(LANES, runs - first))
        taken = 0
        while len(lanes):
            stop.check()
            count = min(source.block_steps, max(FIRST_BLOCK, taken))
            lanes = lanes[~_add(found, first + lanes, walk.take(lanes, count), horizon, offset)]
            taken += count
            check_kept(taken * len(lanes) if keep else 0)
            is_endless = found.over[first + lanes] | (found.totals[first + lanes, 1] == 0)
            if taken > source.patience / LANES and is_endless.any():
                raise InputError(
                    f"The path from `start=` has not reached state {experiment.recurrence.state} in {taken:,} steps, "
                    "and may never. Check that the model has no trap, or name another `state=`."
                )
    return found


def _own_streams(streams: Streams) -> Streams:
    """Apart from the chunk's, so that its cycles are the same from any start."""
    words = np.random.SeedSequence(streams.seed, spawn_key=(streams.chunk, 0)).generate_state(2, np.uint64).tolist()
    return next(chunk_streams(words[0] << 64 | words[1]))


def _add(found: LeadIns, runs: Array, block: StepBlock, horizon: TimeLimit, offset: float) -> Array:
    """Add a block to these runs' lead-ins, and say which of them have ended."""
    steps = block.steps
    totals = found.totals
    places = block.bounds[:, :1] + np.arange(block.bounds[0, 1] - block.bounds[0, 0])
    rows = block.edges[places]
    times = steps.duration[rows] if block.holding_ratio is None else steps.duration[rows] * block.holding_ratio[places]
    ticks, elapsed = (np.ones(rows.shape), totals[runs, 2]) if horizon.by_steps else (times, totals[runs, 1])
    ends = elapsed[:, None] + np.cumsum(ticks, axis=1)
    returning = steps.destinations[rows] == RETURN_STATE
    beyond = ends > horizon.limit
    taken = np.cumsum(returning, axis=1) == returning  # up to the first return, and with it
    found.over[runs] |= (taken & beyond).any(axis=1)
    whole = taken if horizon.finish else taken & ~beyond
    part = 0.0 if horizon.by_steps else np.maximum(horizon.limit - (ends - ticks), 0.0)
    times = np.where(whole, times, np.where(taken, part, 0.0))
    impulse = steps.rewards[REWARD].impulse
    lumps = 0.0 if impulse is None else np.where(whole, impulse[rows], 0.0)
    totals[runs, 0] += ((steps.relative_rates[REWARD][rows] - offset) * times + lumps).sum(axis=1)
    totals[runs, 1] += times.sum(axis=1)
    totals[runs, 2] += whole.sum(axis=1)
    if found.stretches:
        assert steps.origins is not None
        rewards = steps.rewards[REWARD].rate[rows] * times + lumps
        for k, seen in enumerate(whole | (times > 0)):
            found.stretches[runs[k]].append(LeadIn(steps.origins[rows[k, seen]], times[k, seen], rewards[k, seen]))
    return returning.any(axis=1) if horizon.finish else returning.any(axis=1) | found.over[runs]
