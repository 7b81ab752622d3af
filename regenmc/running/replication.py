"""`replicate`: many independent runs of one estimator."""

import time as clock
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from regenmc.estimators.estimate import half_width
from regenmc.estimators.specification import Functionals, RunEstimates
from regenmc.options import Options
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.length import Length
from regenmc.running.long_run import Progress
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.simulation import Interrupted, experiment_for
from regenmc.running.workers import Stop, workers_for
from regenmc.sampling.streams import LANES, chunk_streams, seed_of
from regentheory.chains.numbers import Array, frozen
from regentheory.chains.states import Label
from regentheory.chains.step_model import Model
from regentheory.errors import InputError, whole_number
from regentheory.results import HIDDEN, LABEL, Result, carrying_reading

MOST_REPLICATIONS = 100_000_000
MOST_RUNS_PER_LANE = 512  # so that a chunk's sums stay in the cache


class Estimator(Protocol):
    """Anything that gives an estimate for each run of a chunk."""

    def answer(self, paths: Any, functionals: Functionals) -> RunEstimates:
        """The estimates."""


@dataclass(frozen=True, kw_only=True)
class Replications(Result):
    """The `mean` and `variance` of an estimator over independent runs, and the mean's `standard_error`.

    `estimates`, `standard_errors`, `cycles` and `transitions` are arrays with an entry for each run;
    NaN marks too little data. `seconds` is the processor time that they took.
    """

    mean: float
    standard_error: float
    variance: float
    replications: int
    state: Label = field(metadata=LABEL)
    seed: int
    partial: bool
    estimates: Array = field(metadata=HIDDEN, repr=False, compare=False)
    standard_errors: Array = field(metadata=HIDDEN, repr=False, compare=False)
    cycles: Array = field(metadata=HIDDEN, repr=False, compare=False)
    transitions: Array = field(metadata=HIDDEN, repr=False, compare=False)
    seconds: float = field(metadata=HIDDEN, repr=False, compare=False)
    _drawn: Array = field(metadata=HIDDEN, repr=False, compare=False)
    _intervals: Array = field(metadata=HIDDEN, repr=False, compare=False)  # those of a user's own estimator
    _confidence: float = field(default=0.95, metadata=HIDDEN, repr=False, compare=False)

    def intervals(self, confidence: float | None = None) -> Array:
        """Each run's confidence interval, as a row; by default at the level that the runs were given."""
        if len(self._intervals):
            return self._intervals
        counts, which = np.unique(self.cycles, return_inverse=True)
        half = (
            half_width(1.0, counts, self._confidence if confidence is None else confidence)[which]
            * self.standard_errors
        )
        return np.stack([self.estimates - half, self.estimates + half], axis=1)


@dataclass(frozen=True, eq=False)
class _Estimate:
    experiment: Experiment
    estimator: Estimator

    def __call__(self, work: RunGroup, stop: Stop) -> tuple[tuple[Array, ...], float]:
        start = clock.thread_time()
        answers = self.estimator.answer(Chunk(self.experiment, work, stop), self.experiment.setup.functionals)
        return (*answers[:5], answers.extras.get("interval", np.empty((0, 2)))), clock.thread_time() - start


def run_groups(experiment: Experiment, length: Length, replications: int, seed: int) -> Iterator[RunGroup]:
    """A replication's path depends on its number, and not on how many there are."""
    steps = (length.expected_cycles(experiment) + (length.cycles is None)) * experiment.cycle_steps
    experiment.recurrence.check(steps * replications)
    size = LANES * int(min(MOST_RUNS_PER_LANE, max(1, experiment.source.chunk_steps / (LANES * steps))))
    each = length.cycles or length.horizon
    if each is None:
        raise InputError("Replications need one length for all; give `cycles=`, `time=` or `transitions=`.")
    starts = zip(chunk_streams(seed), range(0, replications, size), strict=False)
    return (RunGroup(streams, first, min(size, replications - first), each) for streams, first in starts)


def replicated(
    experiment: Experiment,
    estimator: Estimator,
    length: Length,
    replications: int,
    seed: int,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Replications:
    """The work of `replicate`, for any estimator."""
    replications = whole_number("`replications=`", replications, least=2)
    if replications > MOST_REPLICATIONS:
        raise InputError(f"There can be at most {MOST_REPLICATIONS:,} replications; ask for fewer, and longer.")
    chunks, done, count = run_groups(experiment, length, replications, seed), [], 0
    try:
        with workers_for(workers, scheduler) as pool:
            for result in pool.map(_Estimate(experiment, estimator), chunks):
                done.append(result)
                count += len(result[0][0])
                if progress is not None:
                    progress(count / replications)
    except KeyboardInterrupt:
        raise Interrupted(_gathered(experiment, done, seed, partial=True) if done else None, seed) from None
    return _gathered(experiment, done, seed, partial=False)


def _gathered(experiment: Experiment, done: list[Any], seed: int, partial: bool) -> Replications:
    columns = zip(*(arrays for arrays, _ in done), strict=True)
    estimates, errors, cycles, transitions, drawn, given = (frozen(np.concatenate(column)) for column in columns)
    with np.errstate(all="ignore"):
        mean, variance = float(estimates.mean()), float(estimates.var(ddof=1))
    return Replications(
        mean=mean,
        standard_error=(variance / len(estimates)) ** 0.5,
        variance=variance,
        replications=len(estimates),
        state=experiment.setup.state,
        seed=seed,
        partial=partial,
        estimates=estimates,
        standard_errors=errors,
        cycles=cycles,
        transitions=transitions,
        _drawn=drawn,
        _intervals=given,
        _confidence=experiment.setup.options.confidence,
        seconds=sum(seconds for _, seconds in done),
    )


@carrying_reading
def replicate(
    model: Model,
    reward: Any = None,
    *,
    replications: int,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Replications:
    """Independent runs of one estimator, with the arguments of `simulate`.

    With the same seed, return state and length, every quantity and method sees the same paths.
    """
    length, seed = Length.of(cycles, time, transitions), seed_of(rng)
    experiment = experiment_for(model, reward, Options.of(options))
    experiment.setup.options.note_unused_states()
    runs = replicated(experiment, experiment.setup.spec(), length, replications, seed, workers, scheduler, progress)
    experiment.setup.options.note_undrawn(bool(runs._drawn.any()))
    return runs
