"""A short walk with a seed of its own, which sizes a run's chunks and centres its sums. It is never reused."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, PathSource, Steps
from regenmc.sampling.streams import LANES, chunk_streams
from regenmc.summaries.functionals import REWARD, TIME
from regentheory.chains import Array

PILOT_SEED = 0x9D2C5680EFC60000C0FFEE
ENOUGH_RETURNS = 256
FIRST_STEPS, MOST_STEPS = 512, 2**21
SIZE = "size"


class Pilot(NamedTuple):
    """Rough means: the steps and the time in a cycle, and each reward's rate relative to the return state's.

    `size` is the mean size of the reward's relative rate, and `strays` the lanes that did not return in the last half.
    """

    returns: int
    steps: int
    cycle_steps: float
    cycle_time: float
    offsets: dict[str, float]
    size: float
    strays: int


def pilot_blocks(source: PathSource, most_steps: float, seed: int = PILOT_SEED) -> Iterator[tuple[Steps, Array]]:
    """Tables of steps, with the rows that each lane took, in blocks that grow."""
    walk = source.walk(next(chunk_streams(seed)))
    lanes = np.arange(LANES)
    taken = 0
    while taken * LANES < most_steps:
        count = min(source.block_steps, max(FIRST_STEPS, taken))
        block = walk.take(lanes, count)
        taken = taken + count
        yield block.steps, block.edges[block.bounds[:, :1] + np.arange(count)]


@np.errstate(over="ignore", invalid="ignore")  # a reward that overflows is refused by its offset
def pilot(source: PathSource, least_steps: int = 0) -> Pilot:
    """Walk until the return state has been seen often enough and by every lane of late, or for a chunk's worth."""
    returns = 0
    taken = 0
    last_return = np.zeros(LANES)
    totals = defaultdict[str, Array](partial(np.zeros, LANES))
    at_return = defaultdict[str, Array](partial(np.zeros, LANES))
    for steps, rows in pilot_blocks(source, min(source.chunk_steps, MOST_STEPS)):
        returning = steps.destinations[rows] == RETURN_STATE
        duration = steps.duration[rows]
        count = rows.shape[1]
        returned = returning.any(axis=1)
        ends = count - np.argmax(returning[:, ::-1], axis=1)
        inside = np.arange(count) < ends[:, None]
        parts = {name: steps.relative_reward(name)[rows] for name in steps.rewards}
        parts |= {
            TIME: duration,
            SIZE: (np.abs(steps.relative_rates[REWARD]) * steps.duration + np.abs(steps.impulse(REWARD)))[rows],
        }
        for name, part in parts.items():
            at_return[name] = np.where(returned, totals[name] + part.sum(axis=1, where=inside), at_return[name])
            totals[name] += part.sum(axis=1)
        last_return = np.where(returned, taken + ends, last_return)
        returns = returns + int(returning.sum())
        taken = taken + count
        strays = int((last_return <= taken / 2).sum())
        if returns >= ENOUGH_RETURNS and not strays and taken * LANES >= least_steps:
            break
    # Whole cycles give the better centre: in a nearly periodic chain, part of one would outweigh the noise.
    sums = {name: float(part.sum()) for name, part in (at_return if returns else totals).items()}
    time = sums.pop(TIME)
    cycles = max(returns, 1)
    rates = {name: total / time if time else 0.0 for name, total in sums.items()}
    size = rates.pop(SIZE)
    steps_taken = taken * LANES
    return Pilot(returns, steps_taken, steps_taken / cycles, float(totals[TIME].sum()) / cycles, rates, size, strays)
