"""`replicate`: many independent runs of one estimator."""

import math
import time as clock
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Protocol, Unpack

import numpy as np

from regenmc.estimators.contract import Functionals, Quantity
from regenmc.estimators.intervals import RunEstimates
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.estimators.options import Options
from regenmc.estimators.shapes import LEAST_CYCLES
from regenmc.estimators.specification import EstimatorSpec
from regenmc.running.checkpoints.checkpoint import Checkpoint, ReplicationKey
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
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Result, Section
from regentheory.typing import RewardLike, StateLike

#: The most runs that one call may ask for. Each keeps a few numbers in memory.
MOST_REPLICATIONS = 100_000_000
#: A lane makes at most this many runs in one chunk, so that the chunk's sums stay in the processor's cache.
MOST_RUNS_PER_LANE = 512

#: A further estimate that `also=` asks for: a quantity, or a quantity and a method.
FurtherEstimate = QuantityName | Quantity | tuple[QuantityName | Quantity, MethodName]


class Estimator(Protocol):
    """Anything that can be replicated: a built-in `EstimatorSpec`, or a user's own function of a path."""

    def estimate(self, source: Chunk, functionals: Functionals) -> RunEstimates:
        """Estimate from each run of a chunk."""


@dataclass(frozen=True, kw_only=True)
class Replications(Result):
    """The estimates from many independent runs, with their mean and variance.

    Attributes
    ----------
    mean, standard_error, variance : float
        The mean of the estimates with its standard error, and their variance.
    replications, seed : int
        The number of runs, and the seed that repeats them.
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

    def _sections(self) -> tuple[Section, ...]:
        return ({"mean": "mean of the estimates", "standard_error": "", "variance": "variance of the estimates"},)

    def _records(self) -> list[dict[str, object]]:
        low, high = self.intervals().T
        columns = {
            "replication": np.arange(len(self.estimates)),
            "estimate": self.estimates,
            "standard_error": self.standard_errors,
            "interval[0]": low,
            "interval[1]": high,
            "reliable": self.reliable,
            "cycles": self.cycles,
            "transitions": self.transitions,
        }
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]


@dataclass(frozen=True, eq=False)
class _EstimateGroup:
    """The job of making a group of runs. It returns each estimator's estimates, and the processor time that it took."""

    experiment: Experiment
    estimators: Sequence[Estimator]

    def __call__(self, group: RunGroup, stop: Stop) -> tuple[list[RunEstimates], float]:
        began = clock.thread_time()
        setup = self.experiment.setup
        source: Any = self._chunk(group, stop) if setup.options.uses_cycles else self._single_path(group, stop)
        # The estimates must let go of the paths, which would fill the memory and cannot be sent back from a cluster.
        estimates = [estimator.estimate(source, setup.functionals).detached() for estimator in self.estimators]
        return estimates, clock.thread_time() - began

    def _chunk(self, group: RunGroup, stop: Stop) -> Chunk:
        """Make a chunk with all the sums that the estimators will ask for, so that they share its passes."""
        chunk = Chunk(self.experiment, group, stop)
        functionals = self.experiment.setup.functionals
        required: dict[CycleFunctional, RequiredSums] = {}
        for spec in self.estimators:
            if not isinstance(spec, EstimatorSpec):
                continue
            sums = spec.requires(functionals, chunk.has_short_runs)
            if chunk.cycles.max() >= LEAST_CYCLES:
                sums |= spec.requires_for_shape(functionals)
            functional = spec.functional(functionals)
            required[functional] = required.get(functional, RequiredSums(0)) | sums
        for functional, sums in required.items():
            chunk.summary(functional, sums)  # The chunk keeps each summary that it makes.
        return chunk

    def _single_path(self, group: RunGroup, stop: Stop) -> SinglePath:
        assert isinstance(group.length, TimeLimit)
        path = SinglePath(self.experiment, group.streams, group.length)
        path.stop = stop
        return path


def _group_size(experiment: Experiment, length: Length) -> int:
    """Return the number of runs in one chunk of work."""
    if not experiment.setup.options.uses_cycles:
        return 1
    runs_per_lane = experiment.source.chunk_steps / (LANES * _steps_per_run(experiment, length))
    return LANES * int(min(MOST_RUNS_PER_LANE, max(1, runs_per_lane)))


def _steps_per_run(experiment: Experiment, length: Length) -> float:
    # A run to a time limit also simulates the cycle that crosses the limit.
    cycles_simulated = length.expected_cycles(experiment) + (length.cycles is None)
    return cycles_simulated * experiment.cycle_steps


def run_groups(experiment: Experiment, length: Length, replications: int, seed: int) -> Iterator[RunGroup]:
    """Divide the runs into groups, each of which is one chunk of work.

    The size of a group does not depend on the number of replications. So a run's path depends only on its own number.
    """
    run_length: int | TimeLimit | None
    if experiment.setup.options.uses_cycles:
        experiment.recurrence.check(_steps_per_run(experiment, length) * replications)
        run_length = length.cycles or length.horizon
    else:
        run_length = horizon_of(length, experiment)
    if run_length is None:
        raise InputError("Replications need one length for all; give `cycles=`, `time=` or `transitions=`.")

    group_size = _group_size(experiment, length)
    first_runs = range(0, replications, group_size)
    return (
        RunGroup(streams, first, min(group_size, replications - first), run_length)
        for streams, first in zip(chunk_streams(seed), first_runs, strict=False)
    )


def replicated(
    experiment: Experiment,
    estimators: Sequence[Estimator],
    length: Length,
    replications: int,
    seed: int,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    checkpoint: Checkpoint | None = None,
) -> Replications:
    """Apply some estimators to the same independent runs. The results of all but the first go into `also`.

    A `checkpoint` is for a single estimator. The runs that it holds are not made again, and new ones are saved to it.
    """
    replications = whole_number("`replications=`", replications, least=2)
    if replications > MOST_REPLICATIONS:
        raise InputError(f"There can be at most {MOST_REPLICATIONS:,} replications; ask for fewer, and longer.")
    groups = run_groups(experiment, length, replications, seed)
    # Each estimator has a list, with its estimates from each finished group.
    finished: list[list[RunEstimates]] = [[] for _ in estimators]
    key = ReplicationKey(seed, length, _group_size(experiment, length), not isinstance(estimators[0], EstimatorSpec))
    if checkpoint is not None:
        finished = [checkpoint.saved_replications(key, replications)]
    finished_runs = sum(len(part.estimates) for part in finished[0])
    groups = islice(groups, math.ceil(finished_runs / key.group_size), None)
    seconds = 0.0

    def result(partial: bool) -> Replications:
        results = []
        for estimator, parts in zip(estimators, finished, strict=True):
            runs = parts[0].joined(parts)
            if isinstance(estimator, EstimatorSpec):
                runs = experiment.setup.examined(estimator, runs)
            results.append(_described(experiment, runs, seed, seconds, partial))
        return replace(results[0], also=tuple(results[1:]))

    # A user's Python function holds the interpreter's lock, so it needs processes in place of threads.
    in_python = getattr(estimators[0], "in_python", None)
    try:
        with workers_for(workers, scheduler, in_python) as pool:
            for estimates, group_seconds in pool.map(_EstimateGroup(experiment, estimators), groups):
                for parts, part in zip(finished, estimates, strict=True):
                    parts.append(part)
                if checkpoint is not None:
                    checkpoint.keep_replications(key, finished[0])
                finished_runs += len(estimates[0].estimates)
                seconds += group_seconds
                if progress is not None:
                    progress(finished_runs / replications)
    except KeyboardInterrupt:
        raise Interrupted(result(partial=True) if all(finished) else None, seed) from None
    return result(partial=False)


def _described(experiment: Experiment, runs: RunEstimates, seed: int, seconds: float, partial: bool) -> Replications:
    """Present one estimator's estimates to the user."""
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
@with_provenance
def replicate(
    model: Model,
    reward: RewardLike | None = None,
    *,
    replications: int,
    estimator: str | None = None,
    also: Sequence[FurtherEstimate] = (),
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
    """Apply one estimator to many independent runs.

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
    experiment = experiment_for(model, reward, Options.of({**options, "estimator": estimator}), start, length)
    specs = [experiment.setup.spec()]
    for further in [also] if isinstance(also, str | Quantity) else also:
        arguments = (further,) if isinstance(further, str | Quantity) else further
        specs.append(experiment.setup.spec(*arguments))
    if all(spec.method.states == 1 for spec in specs):
        experiment.setup.options.note_unused_states()
    runs = replicated(experiment, specs, length, replications, seed, workers, scheduler, progress)
    experiment.setup.options.note_undrawn(bool(runs._runs.drawn.any()))
    return runs
