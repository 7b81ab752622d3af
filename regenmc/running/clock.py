"""Find where a run that stops at a given time ends.

The accumulators must know each run's number of cycles in advance. So such a run is simulated twice from the same
streams. The first pass, which is made here, counts the whole cycles before the horizon and measures the unfinished
cycle. The second pass accumulates that many cycles.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import RETURN_STATE, StepBlock
from regenmc.summaries.splitting import FIRST_STEP, LANE, STOP_STEP
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# The columns of the totals of an unfinished cycle: its centred reward, its time, and its number of steps.
EARNED, TIME_SPENT, STEPS_TAKEN = range(3)


class TimeLimit(NamedTuple):
    """The horizon of a run. `limit` is a time or, if `by_steps` is true, a number of steps.

    If `finish` is true, the run goes on from there until the end of its cycle.
    """

    limit: float
    by_steps: bool
    finish: bool = False


class Clock:
    """Follows runs up to their horizons. Lane l makes `counts[l]` runs, one after another.

    The runs are numbered lane after lane, and `limits` has the horizon of each. The rest of the cycle that crosses a
    horizon is skipped, so that the lane's next run is independent and starts at the return state. `offsets` has the
    centre of each reward that is followed, relative to its rate in the return state. The main reward comes first.

    The results are each run's number of whole `cycles`, and the totals of its `unfinished` cycle up to the horizon.
    """

    def __init__(self, counts: Array, limits: Array, by_steps: bool, offsets: Mapping[str, float]) -> None:
        self.limits = limits
        self.by_steps = by_steps
        self.offsets = offsets
        self.cycles = np.zeros(counts.sum(), np.int64)
        # The totals here and in `carried` have a first axis for the reward.
        self.totals = np.zeros((len(offsets), counts.sum(), 3))

        self.stop_run = np.cumsum(counts)
        self.current_run = self.stop_run - counts
        self.elapsed = np.zeros(len(counts))
        self.carried = np.zeros((len(offsets), len(counts), 3))
        self.skipping = np.zeros(len(counts), bool)

    @property
    def unfinished(self) -> Array:
        """The totals of each run's unfinished cycle, followed by a column for each further reward."""
        return np.column_stack([self.totals[0], *self.totals[1:, :, EARNED]])

    def unfinished_lanes(self) -> Array:
        """Return the lanes that have runs left to make."""
        return np.flatnonzero(self.current_run < self.stop_run)

    def progress(self) -> tuple[float, ...]:
        """Return a value that stays the same only if every lane is stuck in a cycle that it is skipping."""
        return self.current_run.sum(), self.skipping.sum(), *self.elapsed.tolist()

    def add(self, block: StepBlock) -> None:
        """Follow a block of steps."""
        table = block.steps
        steps = (block.lanes, block.bounds, block.edges, block.holding_ratio)
        before = (self.current_run, self.elapsed, self.skipping, self.cycles)
        for carried, totals, (name, offset) in zip(self.carried, self.totals, self.offsets.items(), strict=True):
            # Each reward is followed from the same position, and moves the lanes on in the same way.
            self.current_run, self.elapsed, self.skipping, self.cycles = (array.copy() for array in before)
            by_edge = (table.destinations, table.duration, table.relative_rates[name], table.impulse(name))
            by_lane = (self.current_run, self.stop_run, self.elapsed, carried, self.skipping)
            by_run = (self.limits, self.cycles, totals)
            _follow_to_horizons(*steps, *by_edge, *by_lane, *by_run, self.by_steps, offset)


@compiled
def _follow_to_horizons(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    destinations: Array,
    duration: Array,
    rate: Array,
    impulse: Array,
    current_run: Array,
    stop_run: Array,
    lane_elapsed: Array,
    carried: Array,
    lane_skipping: Array,
    limits: Array,
    cycles: Array,
    unfinished: Array,
    by_steps: bool,
    offset: float,
) -> None:
    """Advance each lane's clock step by step, and count the cycles that end before its run's horizon.

    A step that would pass the horizon ends the run. It earns the reward's rate up to the horizon, but not its impulse.

    The arguments are the four arrays of a `StepBlock`, four columns of its table, and the arrays of the `Clock`. For
    each lane, `lane_elapsed` is the clock of its present run, and `carried` holds the totals since its last return.
    """
    for k, lane in enumerate(lanes):
        run = current_run[lane]
        limit = limits[run]
        elapsed = lane_elapsed[lane]
        skipping = lane_skipping[lane]
        earned = carried[lane, EARNED]
        time_spent = carried[lane, TIME_SPENT]
        steps_taken = carried[lane, STEPS_TAKEN]

        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            returns = destinations[edge] == RETURN_STATE
            if skipping:
                skipping = not returns
                continue

            time = duration[edge] if holding_ratio is None else duration[edge] * holding_ratio[np.uint64(step)]
            tick = 1.0 if by_steps else time
            centred_rate = rate[edge] - offset
            if elapsed + tick > limit:
                time_to_horizon = 0.0 if by_steps else limit - elapsed
                unfinished[run, EARNED] = earned + centred_rate * time_to_horizon
                unfinished[run, TIME_SPENT] = time_spent + time_to_horizon
                unfinished[run, STEPS_TAKEN] = steps_taken
                elapsed = 0.0
                earned = 0.0
                time_spent = 0.0
                steps_taken = 0.0
                skipping = not returns
                run += 1
                if run == stop_run[lane]:
                    break
                limit = limits[run]
                continue

            # Multiplying by 0 resets the totals at a return, without an unpredictable branch.
            continues = 1.0 - returns
            elapsed += tick
            earned = (earned + (centred_rate * time + impulse[edge])) * continues
            time_spent = (time_spent + time) * continues
            steps_taken = (steps_taken + 1) * continues
            cycles[run] += returns

        current_run[lane] = run
        lane_elapsed[lane] = elapsed
        lane_skipping[lane] = skipping
        carried[lane, EARNED] = earned
        carried[lane, TIME_SPENT] = time_spent
        carried[lane, STEPS_TAKEN] = steps_taken


@compiled
def add_times(elapsed: Array, edges: Array, holding_ratio: Array | None, duration: Array, pieces: Array) -> None:
    """Add the time of the steps of each piece of a block to `elapsed[lane]`. `duration` has an entry for each edge."""
    for piece in range(len(pieces)):
        total = 0.0
        for step in range(pieces[piece, FIRST_STEP], pieces[piece, STOP_STEP]):
            time = duration[np.uint64(edges[np.uint64(step)])]
            total += time if holding_ratio is None else time * holding_ratio[np.uint64(step)]
        elapsed[pieces[piece, LANE]] += total
