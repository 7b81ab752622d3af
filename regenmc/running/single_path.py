"""A run for a method that uses no cycles, such as batch means: one path, which need never return to any state."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regenmc.results.run import Run
from regenmc.running.clock import TimeLimit
from regenmc.running.jobs import Stop
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.streams import LANES, Streams
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays
from regenmc.typing import Progress
from regentheory.chains import Array
from regentheory.errors import InputError

#: A run to a given time begins with a block of this many steps. Its blocks then double, so that few steps are wasted.
FIRST_BLOCK_STEPS = 2**10
#: A run to a precision begins with this many steps.
FIRST_STAGE_STEPS = 2**14
#: Each stage of such a run is at least this many times as long as the last, since it walks the whole path again.
LEAST_GROWTH = 1.5
#: Each stage is at most this many times as long as the last.
MOST_GROWTH = 8
#: Each stage aims this many times beyond the length that seems to be needed, to make a further stage unlikely.
OVERSHOOT = 1.2
#: A series may never settle, so a run that is still unreliable after this many chunks' worth of steps is given up.
MOST_CHUNKS_IF_UNRELIABLE = 2**7
#: A precision that needs more than this many chunks' worth of steps is refused.
MOST_CHUNKS_TO_PRECISION = 2**16

ASKED_FOR = "This is by batch means, as was asked: one path from the start, with no use of regenerations."


def horizon_of(length: Length, experiment: Experiment) -> TimeLimit:
    """Return the limit of a path that has no cycles, or refuse a length that makes no sense for one."""
    if length.horizon is None:
        raise InputError("Batch means have no cycles; give the length with `time=` or `transitions=`.")
    if length.horizon.finish:
        raise InputError("Batch means have no cycle to finish; leave out `finish_cycle=`.")
    experiment.recurrence.check_steps(length.expected_cycles(experiment) * experiment.cycle_steps)
    return length.horizon._replace(by_steps=True) if experiment.discrete else length.horizon


class SinglePath(Series):
    """The path of the first lane of `streams`, up to the `horizon`. Each pass over it simulates it again."""

    def __init__(self, experiment: Experiment, streams: Streams, horizon: TimeLimit) -> None:
        super().__init__()
        self.experiment = experiment
        self.start = experiment.start
        self.source = experiment.source if self.start is None else self.start.source
        self.streams = streams
        self.horizon = horizon
        # The caller sets these two only while it is waiting for the path.
        self.progress: Progress | None = None
        self.stop: Stop | None = None

    def stays(self) -> Iterator[Stays]:
        """Walk the path, and yield its steps one block at a time."""
        walk = self.source.walk(self.streams)
        if self.start is not None:
            walk.move_to(self.start.origin)
        first_lane = np.zeros(1, np.int64)
        # A step model can give one lane the room of all. A listed chain has a fixed room for each lane.
        largest_block = self.source.block_steps * (1 if isinstance(self.source, ChainSource) else LANES)
        by_steps = self.horizon.by_steps
        remaining = self.horizon.limit
        steps_taken = 0

        while remaining > 0:
            if self.stop is not None:
                self.stop.check()
            count = int(min(largest_block, remaining if by_steps else max(FIRST_BLOCK_STEPS, steps_taken)))
            block = walk.take(first_lane, count)
            stays = Stays.of(block, 0, block.bounds[0, 0], block.bounds[0, 1])
            ends = np.arange(1, len(stays.rows) + 1) if by_steps else np.cumsum(stays.weights)
            if ends[-1] > remaining:
                yield from _before_limit(stays, ends, remaining)
                return
            yield stays

            remaining_before = remaining
            remaining -= float(ends[-1])
            steps_taken += count
            if remaining == remaining_before and count == largest_block:
                raise InputError("Time has stopped, so `time=` would never be reached. Check the holding times.")
            if self.progress is not None:
                self.progress(1 - remaining / self.horizon.limit)


def _before_limit(stays: Stays, ends: Array, limit: float) -> Iterator[Stays]:
    """Yield the steps that end within the limit, and then the part of the next step that lies before it."""
    whole_steps = int(np.searchsorted(ends, limit, "right"))
    if whole_steps:
        yield stays.part(slice(whole_steps))
        limit -= ends[whole_steps - 1]
    if limit > 0:
        last = stays.part(slice(whole_steps, whole_steps + 1))
        # This step does not get as far as its jump, so it earns no impulse.
        rewards = {name: replace(reward, impulse=None) for name, reward in last.steps.rewards.items()}
        yield last._replace(steps=last.steps._replace(rewards=rewards), weights=np.array([limit]))


def single_path_runs(
    experiment: Experiment, streams: Streams, length: Length, progress: Progress, least_steps: int = 0
) -> Iterator[Run]:
    """Yield runs, of which the last has the given length.

    A fixed length gives one run. A precision gives ever longer runs, each of which is the beginning of the next. The
    first of those has at least `least_steps` steps.
    """
    if length.precision is None:
        yield _run(experiment, streams, horizon_of(length, experiment), progress)
        return

    steps = max(FIRST_STAGE_STEPS, least_steps)
    chunk_steps = experiment.source.chunk_steps
    while True:
        run = _run(experiment, streams, TimeLimit(steps, by_steps=True), progress)
        yield run
        low, high = run.interval() or (-math.inf, math.inf)
        half_width = (high - low) / 2
        size = abs(run.estimate or 0)
        if run.reliable and half_width <= length.precision * size:
            return
        run._spec.refuse_endless(run._runs)

        if not run.reliable:
            if steps >= MOST_CHUNKS_IF_UNRELIABLE * chunk_steps:
                yield replace(run, notes=(*run.notes, f"Gave up on the precision after {steps:,} steps."))
                return
            steps *= MOST_GROWTH
            continue

        # The precision is refused if it is out of reach even for the largest value in the interval.
        fewest_steps = steps * _growth_needed(half_width, length.precision, size + half_width)
        if fewest_steps > MOST_CHUNKS_TO_PRECISION * chunk_steps:
            raise InputError(
                f"A precision of {length.precision:g} would take too long: after {steps:,} steps the estimate is "
                f"{run.estimate:.6g} ± {half_width:.2g}. The precision is relative, so it cannot be reached if the "
                "value is 0. Ask for less, or give `time=`."
            )
        growth = OVERSHOOT * _growth_needed(half_width, length.precision, max(size, half_width))
        steps = int(steps * min(max(growth, LEAST_GROWTH), MOST_GROWTH))


def _growth_needed(half_width: float, precision: float, size: float) -> float:
    """How many times longer a run must be to reach the precision, if its half-width falls as 1/√length."""
    narrowing = min(half_width / (precision * size), 1e100)  # The cap keeps the square finite.
    return narrowing**2


def _run(experiment: Experiment, streams: Streams, horizon: TimeLimit, progress: Progress) -> Run:
    path = SinglePath(experiment, streams, horizon)
    path.progress = progress
    run = Run._of(replace(experiment.setup, notes=(ASKED_FOR,)), path, fixed_cycles=False)
    path.progress = None
    return run
