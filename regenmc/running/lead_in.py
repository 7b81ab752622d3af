"""The *lead-in* of a run that has a `start=`: its steps until it first enters the return state.

A lead-in is not a cycle, so it is simulated apart from the cycles, with random streams of its own. It counts towards
the run's time limit and its time average.
"""

from typing import NamedTuple

import numpy as np

from regenmc.running.clock import TimeLimit
from regenmc.running.jobs import Stop
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.sampling.streams import LANES, Streams, chunk_streams
from regenmc.summaries.functionals import REWARD, AdditiveFunctional
from regenmc.summaries.further_rewards import unfinished_columns, unfinished_offsets
from regenmc.summaries.summary import check_kept
from regentheory.chains import Array
from regentheory.errors import InputError

#: The first block of a lead-in has this many steps. The blocks then double, because most lead-ins are short.
FIRST_BLOCK_STEPS = 32
#: The columns of `LeadIns.totals`.
TOTAL_REWARD, TOTAL_TIME, TOTAL_STEPS = range(3)


class LeadIn(NamedTuple):
    """Some consecutive steps of one run's lead-in: the state, the time spent and the reward earned in each."""

    origins: Array
    times: Array
    rewards: Array


class LeadIns(NamedTuple):
    """The lead-ins of several runs."""

    #: A row for each run, with its centred reward, its time, its number of steps, and any further rewards.
    totals: Array
    #: Whether each run reached its time limit during its lead-in, and so has no cycles.
    over: Array
    #: The steps of each run's lead-in, if they were kept.
    stretches: list[list[LeadIn]]

    def left(self, horizon: TimeLimit) -> Array:
        """Return the time or the steps that each run has left for its cycles, or −1 for a run that is over."""
        used = self.totals[:, TOTAL_STEPS if horizon.by_steps else TOTAL_TIME]
        return np.where(self.over, -1.0, horizon.limit - used)


def lead_ins(
    experiment: Experiment, streams: Streams, runs: int, horizon: TimeLimit, stop: Stop, keep: bool = False
) -> LeadIns:
    """Simulate the lead-ins of `runs` runs, one to a lane. With `keep`, their steps are kept as well as their totals.

    A lead-in is cut at the time limit, unless the run is to go on to its next regeneration.
    """
    assert experiment.start is not None
    source, origin = experiment.start
    functional = experiment.setup.functionals.sums
    walk = source.walk(_own_streams(streams))
    totals = np.zeros((runs, max(TOTAL_STEPS, *unfinished_columns(functional).values()) + 1))
    result = LeadIns(totals, np.zeros(runs, bool), [[] for _ in range(runs)] if keep else [])

    for first_run in range(0, runs, LANES):
        walk.move_to(origin)
        busy_lanes = np.arange(min(LANES, runs - first_run))
        steps_taken = 0
        while len(busy_lanes):
            stop.check()
            count = min(source.block_steps, max(FIRST_BLOCK_STEPS, steps_taken))
            has_ended = _add_block(result, first_run + busy_lanes, walk.take(busy_lanes, count), horizon, functional)
            busy_lanes = busy_lanes[~has_ended]
            steps_taken += count
            if keep:
                check_kept(steps_taken * len(busy_lanes))

            # The time limit cannot end a lead-in that has already passed it, or one in which no time passes.
            busy_runs = first_run + busy_lanes
            may_never_end = result.over[busy_runs] | (result.totals[busy_runs, TOTAL_TIME] == 0)
            if steps_taken > source.patience / LANES and may_never_end.any():
                raise InputError(
                    f"The path from `start=` has not reached state {experiment.recurrence.state} in {steps_taken:,} "
                    "steps, and may never. Check that the model has no trap, or name another `state=`."
                )
    return result


def _own_streams(streams: Streams) -> Streams:
    """Derive streams that are independent of the chunk's, so that the chunk has the same cycles from any start."""
    sequence = np.random.SeedSequence(streams.seed, spawn_key=(streams.chunk, 0))
    high, low = sequence.generate_state(2, np.uint64).tolist()
    return next(chunk_streams(high << 64 | low))


def _add_block(
    result: LeadIns, runs: Array, block: StepBlock, horizon: TimeLimit, functional: AdditiveFunctional
) -> Array:
    """Add a block of steps to the lead-ins of these runs, and return a mask of those that have now ended.

    The arrays below have a row for each run and a column for each step of the block.
    """
    steps = block.steps
    first, stop = block.bounds[0]
    positions = block.bounds[:, :1] + np.arange(stop - first)
    edges = block.edges[positions]
    durations = steps.duration[edges]
    if block.holding_ratio is not None:
        durations = durations * block.holding_ratio[positions]

    # Find where each step ends, on the clock that the limit refers to.
    ticks = np.ones(edges.shape) if horizon.by_steps else durations
    elapsed = result.totals[runs, TOTAL_STEPS if horizon.by_steps else TOTAL_TIME]
    ends = elapsed[:, None] + np.cumsum(ticks, axis=1)
    crosses_limit = ends > horizon.limit

    # A step belongs to the lead-in if no earlier step has entered the return state.
    returns = steps.destinations[edges] == RETURN_STATE
    in_lead_in = np.cumsum(returns, axis=1) - returns == 0
    result.over[runs] |= (in_lead_in & crosses_limit).any(axis=1)

    # The step that crosses a limit on time counts up to that limit, and does not earn its impulse.
    is_whole = in_lead_in if horizon.finish else in_lead_in & ~crosses_limit
    time_before_limit = 0.0 if horizon.by_steps else np.maximum(horizon.limit - (ends - ticks), 0.0)
    times = np.where(is_whole, durations, np.where(in_lead_in, time_before_limit, 0.0))

    def impulses(name: str) -> Array | float:
        impulse = steps.rewards[name].impulse
        return 0.0 if impulse is None else np.where(is_whole, impulse[edges], 0.0)

    offsets = unfinished_offsets(functional)
    for name, column in unfinished_columns(functional).items():
        centred_rates = steps.relative_rates[name][edges] - offsets[name]
        result.totals[runs, column] += (centred_rates * times + impulses(name)).sum(axis=1)
    result.totals[runs, TOTAL_TIME] += times.sum(axis=1)
    result.totals[runs, TOTAL_STEPS] += is_whole.sum(axis=1)

    if result.stretches:
        assert steps.origins is not None
        rewards = steps.rewards[REWARD].rate[edges] * times + impulses(REWARD)
        for row, counted in enumerate(is_whole | (times > 0)):
            stretch = LeadIn(steps.origins[edges[row, counted]], times[row, counted], rewards[row, counted])
            result.stretches[runs[row]].append(stretch)

    has_returned = returns.any(axis=1)
    return has_returned if horizon.finish else has_returned | result.over[runs]
