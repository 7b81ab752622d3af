"""`check`: replicate an estimator, compare its mean, variance and coverage with theory, and give a verdict."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.controls import note_dropped, reductions
from regenmc.checking.histogram import draw_estimates
from regenmc.checking.paths import PathEstimator
from regenmc.checking.sampler import Sampler
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.verdict import Sample, Verdict
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.results.run import UNUSED_STATES
from regenmc.running.checkpoints.checkpoint import Checkpoint
from regenmc.running.checkpoints.identity import identity_of
from regenmc.running.extension import ignore_progress
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.record import RunRecord
from regenmc.running.replication import Replications
from regenmc.running.simulation import Interrupted
from regenmc.running.single_path import single_path_runs
from regenmc.running.stopping import run_for
from regenmc.sampling.streams import chunk_streams, seed_of
from regenmc.typing import Claim, IntervalName, MethodName, Progress, Scheduler, Seed
from regentheory.chains import Array, Label, Model
from regentheory.errors import InputError, noun_for
from regentheory.output.plotting import AxesLike, literal, panels, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Cell, Result, Section
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    """An estimator's mean, variance and coverage over many runs, beside the exact values.

    Attributes
    ----------
    verdict, notes
        "pass", "fail" or "inconclusive", and the reasons.
    exact
        The true value.
    simulated_mean, standard_error
        The mean of the estimates, and the standard error of that mean.
    bias, bias_interval, mean_squared_error
        How far the estimates lie from the true value.
    exact_expectation
        The estimator's exact mean at this length, where that is known. For your own function, it is the mean of the
        standard estimator.
    bias_detected, detectable_bias
        The result of a test at level 0.001, and the size of bias that this test finds four times in five.
    simulated_variance, variance_standard_error, exact_variance
        The variance of the estimates with its standard error, and the asymptotic variance at this length.
    variance_reduction, exact_variance_reduction
        With control variates, the share of the variance that they removed in these runs, and the limit of that share.
    coverage, coverage_standard_error, confidence
        The share of the intervals that contain the true value with its standard error, and the share that should.
    corrected_coverage, student_coverage
        For a built-in estimator, the coverage of each kind of interval.
    warned, silent_misses
        For a built-in estimator, the share of the runs that were marked as unreliable, and the share that were
        marked as reliable although their intervals missed.
    cycles : float
        The mean number of cycles in a run.
    estimates : ndarray
        The estimate from each run.
    """

    estimator: str
    quantity: str | None
    claim: str
    exact: float
    exact_expectation: float | None = None
    simulated_mean: float | None = None
    standard_error: float | None = None
    bias: float | None = None
    bias_interval: tuple[float, float] | None = None
    detectable_bias: float | None = None
    bias_detected: bool = False
    simulated_variance: float | None = None
    variance_standard_error: float | None = None
    exact_variance: float | None = None
    variance_reduction: float | None = None
    exact_variance_reduction: float | None = None
    mean_squared_error: float | None = None
    coverage: float | None = None
    coverage_standard_error: float | None = None
    corrected_coverage: float | None = None
    student_coverage: float | None = None
    warned: float | None = None
    silent_misses: float | None = None
    confidence: float
    state: Label = field(metadata=LABEL)
    using: tuple[Label, ...] | str | None = field(metadata=LABEL)
    cycles: float
    replications: int
    seed: int
    partial: bool
    verdict: str
    notes: tuple[str, ...]
    estimates: Array = field(metadata=HIDDEN, repr=False, compare=False)

    def _sections(self) -> tuple[Section, ...]:
        return (
            {"verdict": "", "note": ""},
            {
                "exact": "true value",
                "exact_expectation": "exact mean at this length",
                **dict.fromkeys(("simulated_mean", "standard_error", "bias", "bias_interval"), ""),
                **dict.fromkeys(("bias_detected", "detectable_bias"), ""),
            },
            {
                **dict.fromkeys(("simulated_variance", "variance_standard_error"), ""),
                "exact_variance": "asymptotic variance",
                "variance_reduction": "share removed by the controls",
                "exact_variance_reduction": "limit of that share",
                "mean_squared_error": "",
            },
            {
                **dict.fromkeys(("confidence", "coverage", "coverage_standard_error"), ""),
                **dict.fromkeys(("corrected_coverage", "student_coverage"), ""),
                "warned": "share marked unreliable",
                "silent_misses": "share missed with no warning",
            },
        )

    def _has(self, name: str) -> bool:
        return not name.endswith("variance_reduction") or self.variance_reduction is not None

    def _digits(self, name: str) -> int:
        if name == "cycles":
            return max(3, len(f"{self.cycles:.0f}"))
        if name in ("exact", "exact_expectation", "simulated_mean"):
            return statistics.digits_to_resolve(self.exact, self.standard_error)
        if name in ("confidence", "exact_variance", "simulated_variance", "mean_squared_error"):
            return 6
        return 3

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        for name, cell in super()._cells():
            is_optional = name in ("quantity", "partial", "using")
            if not is_optional or getattr(self, name):
                yield name, cell

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw a histogram of the estimates, with the exact value and the limiting normal density.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure, (axes,) = panels(ax)
        draw_estimates(axes, self.estimates, self.exact, self.exact_expectation, self.exact_variance)

        runs = f"{self.replications:,} runs"
        if self.cycles >= 1:  # Batch means have no cycles.
            about = "" if isinstance(self.cycles, int) else "about "
            runs += f" of {about}{self.cycles:,.0f} {noun_for(round(self.cycles), 'cycle')}"
        axes.set_title(f"{literal(self.estimator)}, {runs}: {self.verdict}")
        axes.set_xlabel(f"estimate ({literal(self.quantity)})" if self.quantity else "estimate")
        return saved(figure, path)


@with_estimator_options
@with_provenance
def check(
    estimator: PathEstimator | MethodName,
    model: Model,
    reward: RewardLike | None = None,
    *,
    value: NumberLike | None = None,
    claim: Claim | Literal["standard"] | None = None,
    replications: int = 1000,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    precision: float | None = None,
    rng: Seed | None = None,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    **options: Unpack[EstimatorOptions],
) -> Check:
    """Replicate an estimator, compare it with the exact value, and give a verdict. This is `regen check`.

    If the runs raise a doubt, more or longer ones are made to settle it, and `progress` starts again.

    Parameters
    ----------
    estimator : str or callable
        A method's name, or your own function of a `Path`, which returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        The true value, if it is not the exact value of a `quantity`.
    claim : {"unbiased", "consistent", "standard"}, optional
        By default a method's own claim, and "unbiased" for your function. With "standard", your function fails unless
        it has the standard estimator's exact mean at this length. With "consistent", another mean is allowed, and
        longer runs must then show that the bias fades.
    replications : int
        The number of runs.
    precision : float, optional
        A separate run to this precision finds the number of cycles, which every replication then uses.
    checkpoint : path, optional
        A file to which the runs are saved as they finish. Those that it holds already are not made again.

    Returns
    -------
    Check

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> mc.check("standard", queue, quantity="second-moment", cycles=200, rng=1).verdict
    'pass'
    """
    length = Length.of(cycles, time, transitions, precision, finish_cycle)
    saved = None if checkpoint is None else Checkpoint(checkpoint, "check", rng)
    seed = seed_of(rng) if saved is None else saved.seed
    trial = Trial.of(estimator, model, reward, options, start, length)
    exact = trial.exact(value)
    if saved is not None:
        saved.accept(identity_of(model, reward, trial.experiment, estimator))

    notes = []
    if trial.own:
        trial.options.note_unused_states()
    elif trial.options.using is not None and trial.spec.method.states == 1 and trial.options.uses_cycles:
        notes.append(UNUSED_STATES)
    if length.precision is not None:
        own_seed = further_seed(seed, 0)
        length = _length_for_precision(trial.experiment, length, own_seed, workers, scheduler, progress, saved)
        unit = "steps" if length.cycles is None else "cycles"
        notes.append(
            f"Every run has as many {unit} as one separate run took to reach that precision. "
            "So no stopping rule is tested."
        )
    theory = trial.truth.problem.control_theory
    if theory is not None:
        notes.extend(theory.wrong_means())
    claimed = trial.claim(claim, length)
    sampler = Sampler(trial, exact, value is None, workers, scheduler, progress, saved)
    if saved is not None:
        saved.note_other_length(length)

    def report(runs: Replications, verdict: Verdict) -> Check:
        at_length = None if runs.partial else sampler.at_length(runs, length)
        measures = _measures(sampler.sample(runs, length))
        if not trial.own:
            measures |= _coverages(runs, exact) | reductions(runs, theory)
        return Check(
            **measures,
            exact_expectation=None if at_length is None else at_length.expectation,
            bias_detected=verdict.bias_detected,
            estimator=trial.name,
            quantity=None if trial.own and value is not None else trial.spec.quantity.name,
            claim=claimed,
            state=trial.state,
            using=None if trial.spec.method.states == 1 else trial.experiment.setup.using,
            replications=runs.replications,
            seed=seed,
            partial=runs.partial,
            verdict=verdict.word,
            notes=(*verdict.notes, *notes),
            estimates=runs.estimates,
        )

    runs = None
    try:
        with saved or nullcontext():
            runs = sampler.run(length, replications, seed)
            trial.options.note_undrawn(bool(runs._runs.drawn.any()))
            note_dropped(runs, trial.options)
            return report(runs, sampler.verdict(runs, length, claimed))
    except KeyboardInterrupt as interruption:
        # If the first runs were themselves interrupted, the exception carries those that had finished.
        finished = runs or getattr(interruption, "result", None)
        if finished is None:
            raise Interrupted(None, seed) from None
        so_far = report(replace(finished, partial=True), Verdict("inconclusive", ("Interrupted.",)))
        raise Interrupted(so_far, seed) from None


def _length_for_precision(
    experiment: Experiment,
    length: Length,
    seed: int,
    workers: int | None,
    scheduler: Scheduler | None,
    progress: Progress | None,
    saved: Checkpoint | None,
) -> Length:
    """Make one run to the precision, and return the fixed length that it came to."""
    progress = progress or ignore_progress
    if experiment.setup.options.uses_cycles:
        run = LongRun(experiment if saved is None else saved.centred(experiment), seed, workers, scheduler, saved)
        if run.record.length != length:
            run.advance_to(RunRecord(seed))  # A run to another precision is not extended, so that the check repeats.
        with run.saving():
            run_for(run, length, progress)
        return Length(cycles=run.cycles)
    if saved is not None:
        raise InputError("Batch means cannot save a run to a `precision=`. Give `time=`, or leave out `checkpoint=`.")
    # Batch means are tried at growing lengths, and the last of them reached the precision.
    *_, last = single_path_runs(experiment, next(chunk_streams(seed)), length, progress)
    return Length.of(cycles=None, time=None, transitions=last.transitions + (last.warm_up or 0))


def _measures(sample: Sample) -> dict[str, Any]:
    """Return the fields of a `Check` that describe the sample."""
    measures: dict[str, Any] = {
        "exact": sample.exact,
        "exact_variance": sample.exact_variance,
        "confidence": sample.confidence,
        "cycles": int(sample.cycles) if sample.cycles.is_integer() else sample.cycles,
    }
    estimates = sample.estimates
    if len(estimates) < 2:
        return measures

    low, high = statistics.mean_interval(estimates, sample.confidence)
    with np.errstate(all="ignore"):
        squared_deviations = (estimates - estimates.mean()) ** 2
        measures |= {
            "simulated_mean": float(estimates.mean()),
            "standard_error": sample.bias.error,
            "bias": sample.bias.size,
            "bias_interval": (low - sample.exact, high - sample.exact),
            "detectable_bias": statistics.detectable(estimates),
            "simulated_variance": float(estimates.var(ddof=1)),
            "variance_standard_error": statistics.standard_error(squared_deviations),
            "mean_squared_error": float(np.mean((estimates - sample.exact) ** 2)),
        }
    if len(sample.covered):
        coverage = float(sample.covered.mean())
        measures["coverage"] = coverage
        measures["coverage_standard_error"] = math.sqrt(coverage * (1 - coverage) / len(sample.covered))
    return measures


def _coverages(runs: Replications, exact: float) -> dict[str, Any]:
    """Return the fields of a `Check` that describe a built-in estimator's intervals and warnings."""

    def covers(kind: IntervalName | None) -> Array:
        low, high = runs.intervals(kind=kind).T
        return np.asarray((low <= exact) & (exact <= high))

    shares = {
        "warned": float(np.mean(~runs.reliable)),
        "silent_misses": float(np.mean(runs.reliable & ~covers(None))),
    }
    has_interval = np.isfinite(runs.standard_errors)
    if has_interval.any():
        for kind in get_args(IntervalName):
            shares[f"{kind}_coverage"] = float(covers(kind)[has_interval].mean())
    return shares


@with_estimator_options
def assert_passes(
    estimator: PathEstimator | MethodName,
    model: Model,
    reward: RewardLike | None = None,
    *,
    value: NumberLike | None = None,
    claim: Claim | Literal["standard"] | None = None,
    replications: int = 1000,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    finish_cycle: bool = False,
    start: StateLike | None = None,
    precision: float | None = None,
    rng: Seed | None = 0,
    workers: int | None = None,
    scheduler: Scheduler | None = None,
    progress: Progress | None = None,
    **options: Unpack[EstimatorOptions],
) -> Check:
    """Run `check` in a test suite. The seed is fixed, and any verdict but "pass" raises an `AssertionError`.

    Parameters
    ----------
    estimator, model, reward
        As for `check`, and so are the options.

    Returns
    -------
    Check

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> queue = rt.models.queue(arrival=1, service=2, servers=1, capacity=4)
    >>> result = mc.assert_passes("standard", queue, quantity="second-moment", cycles=200)
    """
    result = check(
        estimator,
        model,
        reward,
        value=value,
        claim=claim,
        replications=replications,
        cycles=cycles,
        time=time,
        transitions=transitions,
        finish_cycle=finish_cycle,
        start=start,
        precision=precision,
        rng=rng,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        **options,
    )
    __tracebackhide__ = True  # This makes pytest point at the caller's line.
    if result.verdict != "pass":
        raise AssertionError(f"{result.estimator}: {result.verdict}. {' '.join(result.notes)}\n\n{result}")
    return result
