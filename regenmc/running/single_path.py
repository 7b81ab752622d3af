"""A run for batch means: one path from the start, which need never come back to any state."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regenmc.estimators.order_statistics import refuse_endless
from regenmc.results.run import Run
from regenmc.running.clock import TimeLimit
from regenmc.running.jobs import Stop
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.sampling.listed.walk import ChainSource
from regenmc.sampling.streams import LANES, Streams
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays
from regenmc.typing import Progress
from regentheory.errors import InputError

FIRST_BLOCK = 2**10
FIRST_STAGE = 2**14
MOST_GROWTH = 8
MOST_DOUBTFUL_CHUNKS = 2**7  # of a run to a precision, whose series may never settle
MOST_CHUNKS_TO_PRECISION = 2**16
ASKED_FOR = "This is by batch means, as was asked: one path from the start, with no use of regenerations."


def horizon_of(length: Length, experiment: Experiment) -> TimeLimit:
    """The length of a path that has no cycles."""
    if length.horizon is None:
        raise InputError("Batch means have no cycles; give the length with `time=` or `transitions=`.")
    if length.horizon.finish:
        raise InputError("Batch means have no cycle to finish; leave out `finish_cycle=`.")
    experiment.recurrence.check_steps(length.expected_cycles(experiment) * experiment.cycle_steps)
    return length.horizon._replace(by_steps=True) if experiment.discrete else length.horizon


class SinglePath(Series):
    """The first lane of `streams`, up to a `horizon`. `progress` and `stop` serve while it is being walked."""

    def __init__(self, experiment: Experiment, streams: Streams, horizon: TimeLimit) -> None:
        super().__init__()
        self.start = experiment.start
        self.source = experiment.source if self.start is None else self.start.source
        self.streams = streams
        self.horizon = horizon
        self.progress: Progress | None = None
        self.stop: Stop | None = None

    def stays(self) -> Iterator[Stays]:
        """Walk the path."""
        (limit, by_steps, _) = self.horizon
        source = self.source
        walk = source.walk(self.streams)
        lane = np.zeros(1, np.int64)
        if self.start is not None:
            walk.move_to(self.start.origin)
        most = source.block_steps * (1 if isinstance(source, ChainSource) else LANES)
        left = limit
        taken = 0
        while left > 0:
            if self.stop is not None:
                self.stop.check()
            count = int(min(most, left if by_steps else max(FIRST_BLOCK, taken)))
            block = walk.take(lane, count)
            stays = Stays.of(block, 0, block.bounds[0, 0], block.bounds[0, 1])
            ends = np.arange(1, len(stays.rows) + 1) if by_steps else np.cumsum(stays.weights)
            if (whole := int(np.searchsorted(ends, left, "right"))) < len(ends):
                if whole:
                    yield stays.part(slice(whole))
                if (rest := left - (ends[whole - 1] if whole else 0)) > 0:
                    yield _unfinished(stays.part(slice(whole, whole + 1)), rest)
                return
            yield stays
            before = left
            left = left - float(ends[-1])
            taken = taken + count
            if left == before and count == most:
                raise InputError("Time has stopped, so `time=` would never be reached. Check the holding times.")
            if self.progress is not None:
                self.progress(1 - left / limit)


def _unfinished(stay: Stays, time: float) -> Stays:
    """The part of a step before the horizon, which does not get to its jump."""
    rewards = {REWARD: replace(stay.steps.rewards[REWARD], impulse=None)}
    return stay._replace(steps=stay.steps._replace(rewards=rewards), weights=np.array([time]))


def _run(experiment: Experiment, streams: Streams, horizon: TimeLimit, progress: Progress) -> Run:
    path = SinglePath(experiment, streams, horizon)
    path.progress = progress
    run = Run._of(replace(experiment.setup, notes=(ASKED_FOR,)), path, fixed_cycles=False)
    path.progress = None
    return run


def batch_means_runs(experiment: Experiment, streams: Streams, length: Length, progress: Progress) -> Iterator[Run]:
    """The run of that length. For a precision, ever longer ones come first, each the beginning of the next."""
    if (precision := length.precision) is None:
        yield _run(experiment, streams, horizon_of(length, experiment), progress)
        return
    steps = FIRST_STAGE
    chunk = experiment.source.chunk_steps
    while True:
        run = _run(experiment, streams, TimeLimit(steps, True), progress)
        yield run
        (low, high) = run.interval() or (-math.inf, math.inf)
        size = abs(run.estimate or 0)
        half = (high - low) / 2
        if run.reliable and half <= precision * size:
            return
        refuse_endless(run._runs)
        if not run.reliable and steps >= MOST_DOUBTFUL_CHUNKS * chunk:
            yield replace(run, notes=(*run.notes, f"Gave up on the precision after {steps:,} steps."))
            return
        growth = MOST_GROWTH if not run.reliable else 1.2 * min(half / (precision * max(size, half)), 1e100) ** 2
        if (
            run.reliable
            and steps * min(half / (precision * (size + half)), 1e100) ** 2 > MOST_CHUNKS_TO_PRECISION * chunk
        ):
            raise InputError(
                f"A precision of {precision:g} would take too long: after {steps:,} steps the estimate is "
                f"{run.estimate:.6g} ± {half:.2g}. The precision is relative, so it cannot be reached if the value is "
                "0. Ask for less, or give `time=`."
            )
        steps = int(steps * min(max(growth, 1.5), MOST_GROWTH))
