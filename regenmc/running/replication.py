"""`replicate`: many independent runs of one estimator."""

import time as clock
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Unpack

import numpy as np

from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options
from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import TimeLimit
from regenmc.running.length import Length
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.simulation import Interrupted, experiment_for
from regenmc.running.single_path import SinglePath, horizon_of
from regenmc.running.workers import Stop, workers_for
from regenmc.sampling.streams import LANES, chunk_streams, seed_of
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.summary import RequiredSums
from regenmc.typing import IntervalName, MethodName, Progress, QuantityName, Scheduler, Seed
from regentheory.chains import Array, Label, Model, frozen
from regentheory.errors import InputError, whole_number
from regentheory.output.results import HIDDEN, LABEL, Result, carrying_reading
from regentheory.typing import RewardLike, StateLike

MOST_REPLICATIONS = 100_000_000
MOST_RUNS_PER_LANE = 512  # so that a chunk's sums stay in the cache


class Estimator(Protocol):
    """A built-in estimator, or a user's own."""

    def estimate(self, source: Chunk, functionals: Functionals) -> RunEstimates:
        """The estimate from each run of a chunk."""


@dataclass(frozen=True, kw_only=True)
class Replications(Result):
    """An estimator over independent runs.

    Attributes
    ----------
    mean, standard_error, variance : float
        The mean of the estimates with its standard error, and their variance.
    replications, seed : int
        The number of runs, and what repeats them.
    state : label
        The return state.
    partial : bool
        Whether the work was interrupted.
    estimates, standard_errors, cycles, transitions : ndarray
        An entry for each run. NaN marks too little data.
    reliable : ndarray of bool
        For each run, whether it has an interval and no reason to doubt it.
    seconds : float
        The processor time that the runs took.
    also : tuple of Replications
        The further estimates that were read off the same runs.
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
    reliable: Array = field(metadata=HIDDEN, repr=False, compare=False)
    seconds: float = field(metadata=HIDDEN, repr=False, compare=False)
    also: tuple["Replications", ...] = field(default=(), metadata=HIDDEN, repr=False, compare=False)
    _runs: RunEstimates = field(metadata=HIDDEN, repr=False, compare=False)
    _confidence: float = field(metadata=HIDDEN, repr=False, compare=False)

    def intervals(self, confidence: float | None = None, kind: IntervalName | None = None) -> Array:
        """Each run's confidence interval.

        Parameters
        ----------
        confidence : float, optional
            By default the level that the runs were given.
        kind : {"corrected", "student"}, optional
            By default the one that `interval=` named.

        Returns
        -------
        ndarray
            A row (low, high) for each run.

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> mc.replicate(rt.models.queue(), cycles=100, replications=20, rng=1).intervals().shape
        (20, 2)
        """
        return self._runs.intervals(self._confidence if confidence is None else confidence, kind)


@dataclass(frozen=True, eq=False)
class _EstimateGroup:
    """Gives each estimator's estimates from a group of runs, and the processor time."""

    experiment: Experiment
    estimators: Sequence[Estimator]

    def __call__(self, group: RunGroup, stop: Stop) -> tuple[list[RunEstimates], float]:
        start = clock.thread_time()
        chunk = Chunk(self.experiment, group, stop)
        functionals = self.experiment.setup.functionals
        required = dict[CycleFunctional, RequiredSums]()
        for spec in self.estimators:
            if isinstance(spec, EstimatorSpec):
                functional = spec.functional(functionals)
                sums = spec.requires(functionals, chunk.has_short_runs)
                required[functional] = required.get(functional, RequiredSums(0)) | sums
                if chunk.cycles.max() >= LEAST_CYCLES:
                    required[functional] |= spec.requires_for_shape(functionals)
        for functional, sums in required.items():  # the chunk keeps these, so estimators that share sums share a walk
            chunk.summary(functional, sums)
        found = [estimator.estimate(chunk, functionals) for estimator in self.estimators]
        return _detached(found), clock.thread_time() - start


@dataclass(frozen=True, eq=False)
class _EstimatePath:
    """The same for one run by batch means."""

    experiment: Experiment
    estimators: Sequence[Estimator]

    def __call__(self, group: RunGroup, stop: Stop) -> tuple[list[RunEstimates], float]:
        assert isinstance(group.length, TimeLimit)
        start = clock.thread_time()
        path = SinglePath(self.experiment, group.streams, group.length)
        found = []
        path.stop = stop
        for spec in self.estimators:
            assert isinstance(spec, EstimatorSpec)
            found.append(spec.estimate(path, self.experiment.setup.functionals))
        return _detached(found), clock.thread_time() - start


def _detached(estimates: list[RunEstimates]) -> list[RunEstimates]:
    """Without their hold on the paths, which would fill the memory and cannot be sent back from a cluster."""
    return [runs.detached() for runs in estimates]


def run_groups(experiment: Experiment, length: Length, replications: int, seed: int) -> Iterator[RunGroup]:
    """A replication's path depends on its number, and not on how many there are."""
    if experiment.setup.options.method == "batch-means":
        horizon = horizon_of(length, experiment)
        numbered = zip(chunk_streams(seed), range(replications), strict=False)
        return (RunGroup(streams, number, 1, horizon) for streams, number in numbered)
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
    estimators: Sequence[Estimator],
    length: Length,
    replications: int,
    seed: int,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
) -> Replications:
    """The work of `replicate`, for any estimators. All but the first are the result's `also`."""
    replications = whole_number("`replications=`", replications, least=2)
    if replications > MOST_REPLICATIONS:
        raise InputError(f"There can be at most {MOST_REPLICATIONS:,} replications; ask for fewer, and longer.")
    groups = run_groups(experiment, length, replications, seed)
    count = 0
    seconds = 0.0
    done: list[list[RunEstimates]] = []

    def gathered(partial: bool) -> Replications:
        joined = zip(estimators, (column[0].joined(list(column)) for column in zip(*done, strict=True)), strict=True)
        examined = experiment.setup.examined
        columns = (examined(spec, runs) if isinstance(spec, EstimatorSpec) else runs for spec, runs in joined)
        first, *others = (_described(experiment, runs, seed, seconds, partial) for runs in columns)
        return replace(first, also=tuple(others))

    try:
        with workers_for(workers, scheduler, getattr(estimators[0], "in_python", None)) as pool:
            job = _EstimatePath if experiment.setup.options.method == "batch-means" else _EstimateGroup
            for estimates, took in pool.map(job(experiment, estimators), groups):
                done.append(estimates)
                count = count + len(estimates[0].estimates)
                seconds = seconds + took
                if progress is not None:
                    progress(count / replications)
    except KeyboardInterrupt:
        raise Interrupted(gathered(partial=True) if done else None, seed) from None
    return gathered(partial=False)


def _described(experiment: Experiment, runs: RunEstimates, seed: int, seconds: float, partial: bool) -> Replications:
    with np.errstate(all="ignore"):
        mean = float(runs.estimates.mean())
        variance = float(runs.estimates.var(ddof=1))
    return Replications(
        mean=mean,
        standard_error=(variance / len(runs.estimates)) ** 0.5,
        variance=variance,
        replications=len(runs.estimates),
        state=experiment.setup.state,
        seed=seed,
        partial=partial,
        estimates=frozen(runs.estimates),
        standard_errors=frozen(runs.standard_errors),
        cycles=frozen(runs.cycles),
        transitions=frozen(runs.transitions),
        reliable=frozen(runs.reliable),
        seconds=seconds,
        _runs=runs,
        _confidence=experiment.setup.options.confidence,
    )


@with_estimator_options
@carrying_reading
def replicate(
    model: Model,
    reward: RewardLike | None = None,
    *,
    replications: int,
    also: Sequence[QuantityName | tuple[QuantityName, MethodName]] = (),
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> Replications:
    """Independent runs of one estimator.

    With the same seed, return state and length, every quantity and method sees the same paths.

    Parameters
    ----------
    model, reward
        As for `simulate`, and so are the options not named here.
    replications : int
        The number of runs.
    also : sequence, optional
        Further quantities, or pairs (quantity, method), to read off the same runs.
    cycles, time, transitions
        The length of each run: give exactly one.

    Returns
    -------
    Replications

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> runs = mc.replicate(queue, cycles=100, replications=50, also=["sigma2"], rng=1)
    >>> runs.estimates.shape, runs.also[0].estimates.shape
    ((50,), (50,))
    """
    length = Length.of(cycles, time, transitions, None, finish_cycle)
    seed = seed_of(rng)
    experiment = experiment_for(model, reward, Options.of(options), start, length)
    further = [(name,) if isinstance(name, str) else name for name in ([also] if isinstance(also, str) else also)]
    specs = [experiment.setup.spec(), *(experiment.setup.spec(*names) for names in further)]
    if all(spec.method.states == 1 for spec in specs):
        experiment.setup.options.note_unused_states()
    runs = replicated(experiment, specs, length, replications, seed, workers, scheduler, progress)
    experiment.setup.options.note_undrawn(bool(runs._runs.drawn.any()))
    return runs
