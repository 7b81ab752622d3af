"""The pilot run: a short walk that estimates the mean length of a cycle and the mean rate of each reward.

The first sets the size of a run's chunks, and the second is the centre on which its rewards are summed. The pilot has a
fixed seed of its own, and none of its steps goes into an estimate.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, PathSource, Steps
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import REWARD, TIME
from regentheory.chains import Array

#: The pilot's seed is larger than any that is drawn for a run, so the two share no random numbers.
PILOT_SEED = 0x9D2C5680EFC60000C0FFEE
#: A pilot may stop once it has seen this many returns.
ENOUGH_RETURNS = 256
#: Each lane takes this many steps in the first block. The blocks then double.
FIRST_BLOCK_STEPS = 512
#: A pilot takes at most this many steps in all lanes together.
MOST_STEPS = 2**21
#: The key under which the absolute value of the main reward is added up, beside the rewards and the time.
ABSOLUTE_REWARD = "absolute reward"


class Pilot(NamedTuple):
    """What a pilot run found. All its means are rough."""

    #: The number of entries into the return state.
    returns: int
    #: The number of steps in all lanes together.
    steps: int
    #: The mean number of steps in a cycle.
    cycle_steps: float
    #: The mean duration of a cycle.
    cycle_time: float
    #: The mean rate of each reward, less its rate in the return state.
    offsets: dict[str, float]
    #: The mean absolute value of that difference, for the main reward.
    size: float
    #: The number of lanes that did not return in the second half of the pilot.
    strays: int


def pilot_blocks(source: PathSource, most_steps: float, seed: int = PILOT_SEED) -> Iterator[tuple[Steps, Array]]:
    """Walk all lanes in growing blocks. Yield each block's table of steps, and the rows of it that each lane took."""
    walk = source.walk(next(chunk_streams(seed)))
    lanes = np.arange(LANES)
    steps_per_lane = 0
    while steps_per_lane * LANES < most_steps:
        count = min(source.block_steps, max(FIRST_BLOCK_STEPS, steps_per_lane))
        block = walk.take(lanes, count)
        steps_per_lane += count
        yield block.steps, block.edges[block.bounds[:, :1] + np.arange(count)]


@np.errstate(over="ignore", invalid="ignore")  # A reward that overflows is refused later, because of its offset.
def pilot(source: PathSource, least_steps: int = 0) -> Pilot:
    """Walk until there have been enough returns and every lane has returned lately, or for one chunk's steps."""
    returns = 0
    steps_per_lane = 0
    last_return = np.zeros(LANES)
    # These hold each lane's totals by name: over all its steps, and over its whole cycles only.
    totals = defaultdict[str, Array](lambda: np.zeros(LANES))
    cycle_totals = defaultdict[str, Array](lambda: np.zeros(LANES))

    for steps, rows in pilot_blocks(source, min(source.chunk_steps, MOST_STEPS)):
        count = rows.shape[1]
        is_return = steps.destinations[rows] == RETURN_STATE
        has_returned = is_return.any(axis=1)
        steps_to_last_return = count - np.argmax(is_return[:, ::-1], axis=1)
        in_whole_cycle = np.arange(count) < steps_to_last_return[:, None]

        for name, values in _step_values(steps).items():
            taken = values[rows]
            at_last_return = totals[name] + taken.sum(axis=1, where=in_whole_cycle)
            cycle_totals[name] = np.where(has_returned, at_last_return, cycle_totals[name])
            totals[name] += taken.sum(axis=1)

        last_return = np.where(has_returned, steps_per_lane + steps_to_last_return, last_return)
        returns += int(is_return.sum())
        steps_per_lane += count
        strays = int((last_return <= steps_per_lane / 2).sum())
        if returns >= ENOUGH_RETURNS and not strays and steps_per_lane * LANES >= least_steps:
            break

    # Whole cycles give the better centre. In a nearly periodic chain, part of a cycle would outweigh the noise.
    sums = {name: float(of_lanes.sum()) for name, of_lanes in (cycle_totals if returns else totals).items()}
    time = sums.pop(TIME)
    rates = {name: total / time if time else 0.0 for name, total in sums.items()}
    size = rates.pop(ABSOLUTE_REWARD)
    cycles = max(returns, 1)
    return Pilot(
        returns=returns,
        steps=steps_per_lane * LANES,
        cycle_steps=steps_per_lane * LANES / cycles,
        cycle_time=float(totals[TIME].sum()) / cycles,
        offsets=rates,
        size=size,
        strays=strays,
    )


def _step_values(steps: Steps) -> dict[str, Array]:
    """Return what each row of a table of steps adds to each total. Rates are relative to the return state's."""
    values = {name: steps.relative_reward(name) for name in steps.rewards}
    values[TIME] = steps.duration
    values[ABSOLUTE_REWARD] = np.abs(steps.relative_rates[REWARD]) * steps.duration + np.abs(steps.impulse(REWARD))
    return values
