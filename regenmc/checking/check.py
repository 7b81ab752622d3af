"""`check`: replicate an estimator, and set it beside the exact values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.paths import PathEstimator
from regenmc.checking.sampler import Sampler
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.verdict import Sample, Verdict
from regenmc.estimators.keywords import EstimatorOptions, with_estimator_options
from regenmc.results.run import UNUSED_STATES
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun
from regenmc.running.preparing.experiment import Experiment
from regenmc.running.replication import Replications
from regenmc.running.simulation import Interrupted, ignore_progress
from regenmc.running.single_path import single_path_runs
from regenmc.running.stopping import run_for
from regenmc.sampling.streams import chunk_streams, seed_of
from regenmc.typing import Claim, IntervalName, MethodName, Progress, Scheduler, Seed
from regentheory.chains import Array, Label, Model
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.output.provenance import with_provenance
from regentheory.output.results import HIDDEN, LABEL, Cell, Result
from regentheory.typing import NumberLike, PathLike, RewardLike, StateLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    """An estimator's mean, variance and coverage over many runs, beside the exact values.

    Attributes
    ----------
    verdict, notes
        "pass", "fail" or "inconclusive", and why.
    exact, simulated_mean, standard_error, bias, bias_interval, mean_squared_error
        The true value, and how far the estimates lie from it.
    exact_expectation
        The estimator's exact mean at this very length, where that is known. For your function, the standard one's.
    bias_detected, detectable_bias
        A test at level 0.001, and the bias that it finds four times in five.
    simulated_variance, variance_standard_error, exact_variance
        The estimates' variance, and its asymptotic value at this length.
    coverage, coverage_standard_error, confidence
        The share of the intervals that hold the exact value, and the share that should.
    corrected_coverage, student_coverage, warned, silent_misses
        For a built-in estimator: that share for each kind of interval, the share of the runs that were not reliable,
        and the share that were reliable and yet missed.
    cycles : float
        The mean number in a run.
    estimates : ndarray
        Each run's.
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

    def _digits(self, name: str) -> int:
        if name == "cycles":
            return max(3, len(f"{self.cycles:.0f}"))
        if name not in ("exact", "exact_expectation", "simulated_mean"):
            return 6 if name in ("confidence", "exact_variance", "simulated_variance", "mean_squared_error") else 3
        resolved = abs(self.exact) / self.standard_error if self.exact and self.standard_error else 1
        return min(17, max(6, math.ceil(math.log10(min(max(resolved, 1), 1e17))) + 2))

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        optional = ("quantity", "partial", "using")
        return (cell for cell in super()._cells() if cell[0] not in optional or getattr(self, cell[0]))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A histogram of the estimates, with the exact value and the limiting normal law.

        Parameters
        ----------
        path : path, optional
            Where to save the figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        figure = new_figure()
        values = self.estimates[np.isfinite(self.estimates)]
        axes = figure.subplots()
        low, high = np.quantile(values, [0.001, 0.999]) if len(values) else (self.exact,) * 2
        if high - low > 1e-12 * abs(high):
            counts, edges = np.histogram(values, min(60, 5 + math.isqrt(len(values))), (low, high))
            axes.stairs(counts / (len(values) * np.diff(edges)), edges, fill=True, color="#9ecae1", label="estimates")
        if self.exact_variance:
            z = np.linspace(-4, 4, 201)
            spread = math.sqrt(self.exact_variance)
            density = np.exp(-z * z / 2) / (spread * math.sqrt(2 * math.pi))
            axes.plot(self.exact + spread * z, density, color="0.3", linewidth=1, label="limiting normal law")
        axes.axvline(self.exact, color="black", label="exact value")
        if self.exact_expectation not in (None, self.exact):
            axes.axvline(self.exact_expectation, color="black", linestyle=":", label="exact mean at this length")
        if self.simulated_mean is not None:
            axes.axvline(self.simulated_mean, color="#d95f02", linestyle="--", label="simulated mean")
        runs = f"{self.replications:,} runs of {self.cycles:,.0f} cycles"
        axes.set(xlabel=f"estimate of {self.quantity or 'the value'}", ylabel="density")
        axes.set_title(f"{literal(self.estimator)}, {runs}: {self.verdict}")
        axes.legend()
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
    **options: Unpack[EstimatorOptions],
) -> Check:
    """Replicate an estimator, hold it against the exact value, and judge it. This is `regen check`.

    If the runs raise a doubt, more or longer ones are made to settle it, and `progress` starts again.

    Parameters
    ----------
    estimator : str or callable
        A method's name, or your own function of a `Path`. That returns a number, or a number and (low, high).
    model, reward
        As for `simulate`, and so are the options not named here.
    value : number, optional
        What is estimated, where it is not the exact value of a `quantity`.
    claim : {"unbiased", "consistent", "standard"}, optional
        By default a method's own claim, and "unbiased" for your function. With "standard", your function fails unless
        it has the standard estimator's exact mean at this length. With "consistent", longer runs then decide.
    replications : int
        The number of runs.
    precision : float, optional
        One separate run to this precision finds the number of cycles that all then use.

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
    seed = seed_of(rng)
    trial = Trial.of(estimator, model, reward, options, start, length)
    exact = trial.exact(value)
    setup = trial.experiment.setup
    notes = [UNUSED_STATES] if setup.options.using is not None and trial.name == "standard" else []
    if trial.own:
        setup.options.note_unused_states()
    if length.precision is not None:
        length = _length_for_precision(trial.experiment, length, further_seed(seed, 0), workers, scheduler, progress)
        unit = "steps" if length.cycles is None else "cycles"
        notes.append(
            f"Every run has the {unit} that one separate run to that precision took: no stopping rule is tested."
        )
    claimed = trial.claim(claim, length)
    sampler = Sampler(trial, exact, value is None, workers, scheduler, progress)

    def report(runs: Replications, verdict: Verdict) -> Check:
        at_length = None if runs.partial else sampler.at_length(runs, length)
        return Check(
            **_measures(sampler.sample(runs, length)),
            **({} if trial.own else _coverages(runs, exact)),
            exact_expectation=None if at_length is None else at_length.expectation,
            bias_detected=verdict.bias_detected,
            estimator=trial.name,
            quantity=None if trial.own and value is not None else trial.spec.quantity.name,
            claim=claimed,
            state=setup.state,
            using=None if trial.spec.method.states == 1 else setup.using,
            replications=runs.replications,
            seed=seed,
            partial=runs.partial,
            verdict=verdict.word,
            notes=(*verdict.notes, *notes),
            estimates=runs.estimates,
        )

    runs = None
    try:
        runs = sampler.run(length, replications, seed)
        setup.options.note_undrawn(bool(runs._runs.drawn.any()))
        return report(runs, sampler.verdict(runs, length, claimed))
    except KeyboardInterrupt as stop:
        runs = runs or getattr(stop, "result", None)
        part = runs and report(replace(runs, partial=True), Verdict("inconclusive", ("Interrupted.",)))
        raise Interrupted(part, seed) from None


def _length_for_precision(
    experiment: Experiment,
    length: Length,
    seed: int,
    workers: int | None,
    scheduler: Scheduler | None,
    progress: Progress | None,
) -> Length:
    """Make one run to the precision, and return the fixed length that it came to."""
    progress = progress or ignore_progress
    if experiment.setup.options.uses_cycles:
        run = LongRun(experiment, seed, workers, scheduler)
        run_for(run, length, progress)
        return Length(cycles=run.cycles)
    *_, last = single_path_runs(experiment, next(chunk_streams(seed)), length, progress)
    return Length.of(cycles=None, time=None, transitions=last.transitions + (last.warm_up or 0))


def _measures(sample: Sample) -> dict[str, Any]:
    values = sample.estimates
    exact = sample.exact
    count = len(sample.estimates)
    known = {name: getattr(sample, name) for name in ("exact", "exact_variance", "confidence")}
    known["cycles"] = int(sample.cycles) if sample.cycles.is_integer() else sample.cycles
    if count < 2:
        return known
    bias = sample.bias
    (low, high) = statistics.mean_interval(values, sample.confidence)
    coverage = float(sample.covered.mean()) if len(sample.covered) else None
    with np.errstate(all="ignore"):
        return known | {
            "simulated_mean": float(values.mean()),
            "standard_error": bias.error,
            "bias": bias.size,
            "bias_interval": (low - exact, high - exact),
            "detectable_bias": statistics.detectable(values),
            "simulated_variance": float(values.var(ddof=1)),
            "variance_standard_error": statistics.spread((values - values.mean()) ** 2) / math.sqrt(count),
            "mean_squared_error": float(np.mean((values - exact) ** 2)),
            "coverage": coverage,
            "coverage_standard_error": coverage and math.sqrt(coverage * (1 - coverage) / len(sample.covered)),
        }


def _coverages(runs: Replications, exact: float) -> dict[str, Any]:
    def holding(kind: IntervalName | None) -> Array:
        low, high = runs.intervals(kind=kind).T
        return np.asarray((low <= exact) & (exact <= high))

    shares = {"warned": float(np.mean(~runs.reliable)), "silent_misses": float(np.mean(runs.reliable & ~holding(None)))}
    if (given := np.isfinite(runs.standard_errors)).any():
        shares |= {f"{kind}_coverage": float(holding(kind)[given].mean()) for kind in get_args(IntervalName)}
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
    """`check` for a test suite: the seed is fixed, and any verdict but "pass" raises a readable `AssertionError`.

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
    __tracebackhide__ = True
    if result.verdict != "pass":
        raise AssertionError(f"{result.estimator}: {result.verdict}. {' '.join(result.notes)}\n\n{result}")
    return result
