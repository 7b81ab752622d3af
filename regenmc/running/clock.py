"""Runs that stop at a time: a first pass finds how many cycles each finishes, and what is left over."""

from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.splitting import FIRST_STEP, LANE, STOP_STEP
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

ELAPSED, EARNED, SPENT, STEPS, SKIPPING = range(5)  # a lane's state; the middle three are since its last return


class TimeLimit(NamedTuple):
    """Stop at this time or, if `by_steps`, after this many steps. With `finish`, at the next regeneration."""

    limit: float
    by_steps: bool
    finish: bool = False


class Clock:
    """Lane l makes `counts[l]` runs one after another. The cycle that crosses a horizon belongs to no later run.

    `limits` has each run's horizon, lane after lane.
    """

    def __init__(self, counts: Array, limits: Array, by_steps: bool, offset: float) -> None:
        self.horizon = (limits, by_steps)
        self.offset = offset
        self.stop = np.cumsum(counts)
        self.current = self.stop - counts
        self.states = np.zeros((len(counts), 5))
        self.cycles = np.zeros(counts.sum(), np.int64)
        self.unfinished = np.zeros((counts.sum(), 3))  # the reward less its centre, the time, and the steps

    def unfinished_lanes(self) -> Array:
        """The lanes that have runs left to make."""
        return np.flatnonzero(self.current < self.stop)

    def progress(self) -> tuple[float, ...]:
        """Something that changes as long as the work gets on."""
        return self.current.sum(), *self.states[:, ELAPSED].tolist(), self.states[:, SKIPPING].sum()

    def add(self, block: StepBlock) -> None:
        """Follow these steps."""
        steps = block.steps
        table = (steps.destinations, steps.duration, steps.relative_rates[REWARD], steps.impulse(REWARD), self.offset)
        state = (self.states, self.current, self.stop, self.cycles, self.unfinished)
        _follow(block.lanes, block.bounds, block.edges, block.holding_ratio, *table, *self.horizon, *state)


@compiled
def _follow(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    destinations: Array,
    duration: Array,
    rate: Array,
    impulse: Array,
    offset: float,
    limits: Array,
    by_steps: bool,
    states: Array,
    current: Array,
    stop: Array,
    cycles: Array,
    unfinished: Array,
) -> None:
    for k, lane in enumerate(lanes):
        elapsed, earned, spent, steps, skipping = states[lane]
        run = current[lane]
        limit = limits[run]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            returning = destinations[edge] == RETURN_STATE
            if skipping:
                skipping = 0.0 if returning else 1.0
                continue
            time = duration[edge] if holding_ratio is None else duration[edge] * holding_ratio[np.uint64(step)]
            if elapsed + (1.0 if by_steps else time) > limit:
                part = 0.0 if by_steps else limit - elapsed
                unfinished[run, 0] = earned + (rate[edge] - offset) * part
                unfinished[run, 1] = spent + part
                unfinished[run, 2] = steps
                elapsed = 0.0
                earned = 0.0
                spent = 0.0
                steps = 0.0
                skipping = 0.0 if returning else 1.0
                run = run + 1
                if run == stop[lane]:
                    break
                limit = limits[run]
                continue
            away = 1.0 - returning
            elapsed += 1.0 if by_steps else time
            earned = (earned + ((rate[edge] - offset) * time + impulse[edge])) * away
            spent = (spent + time) * away
            steps = (steps + 1) * away
            cycles[run] += returning
        states[lane, ELAPSED] = elapsed
        states[lane, EARNED] = earned
        states[lane, SPENT] = spent
        states[lane, STEPS] = steps
        states[lane, SKIPPING] = skipping
        current[lane] = run


@compiled
def add_times(elapsed: Array, edges: Array, holding_ratio: Array | None, duration: Array, pieces: Array) -> None:
    """Add the time of these pieces to each lane's total."""
    for piece in range(len(pieces)):
        total = 0.0
        for step in range(pieces[piece, FIRST_STEP], pieces[piece, STOP_STEP]):
            time = duration[np.uint64(edges[np.uint64(step)])]
            total += time if holding_ratio is None else time * holding_ratio[np.uint64(step)]
        elapsed[pieces[piece, LANE]] += total
