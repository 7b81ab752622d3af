"""`check`: replicate an estimator, and set it beside the exact values."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.sampler import Sampler
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.verdict import Sample, Verdict
from regenmc.run import UNUSED_STATES
from regenmc.running.length import Length
from regenmc.running.long_run import LongRun, Progress
from regenmc.running.replication import Replications
from regenmc.running.simulation import Interrupted
from regenmc.sampling.streams import seed_of
from regentheory.chains.numbers import Array
from regentheory.chains.states import Label
from regentheory.chains.step_model import Model
from regentheory.files import PathLike
from regentheory.results import HIDDEN, LABEL, Result, carrying_reading


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    """An estimator's `simulated_mean`, `simulated_variance` and `coverage`, beside the exact values.

    `bias_detected` is a test at level 0.001, which finds a bias of `detectable_bias` four times in
    five. `exact_variance` is the asymptotic variance at this length, and `cycles` a run's mean number.
    `verdict` is "pass", "fail" or "inconclusive", and `notes` say why. `estimates` holds each run's.
    """

    estimator: str
    quantity: str | None
    claim: str
    exact: float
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
        if name not in ("exact", "simulated_mean"):
            return 6 if name in ("confidence", "exact_variance", "simulated_variance", "mean_squared_error") else 3
        resolved = abs(self.exact) / self.standard_error if self.exact and self.standard_error else 1
        return min(17, max(6, math.ceil(math.log10(min(max(resolved, 1), 1e17))) + 2))

    def _cells(self) -> Any:
        optional = ("quantity", "partial", "using")
        return (cell for cell in super()._cells() if cell[0] not in optional or getattr(self, cell[0]))

    def plot(self, path: PathLike | None = None) -> Any:
        """A histogram of the estimates, with the exact value and the limiting normal law."""
        from regenmc.checking.plots import histogram

        return histogram(self, path)


@carrying_reading
def check(
    estimator: Any,
    model: Model,
    reward: Any = None,
    *,
    value: Any = None,
    claim: str | None = None,
    replications: int = 1000,
    cycles: int | None = None,
    time: float | None = None,
    transitions: int | None = None,
    precision: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Check:
    """Replicate an estimator of `quantity`, or of a given `value`, and judge it. This is `regen check`.

    `estimator` is the name of a method, or your own function of a `Path`, which returns a number, or a
    number and an interval (low, high). `claim` is "unbiased" or "consistent"; it defaults to a
    method's own claim, and for your function to "unbiased". The other arguments are those of
    `simulate`. With a `precision`, one separate run finds the number of cycles that all then use.
    If the runs raise a doubt, more or longer ones are made to settle it, and `progress` starts again.
    """
    length, seed = Length.of(cycles, time, transitions, precision), seed_of(rng)
    trial = Trial.of(estimator, model, reward, options)
    exact, setup = trial.exact(value), trial.experiment.setup
    notes = [UNUSED_STATES] * (setup.options.using is not None and trial.name == "standard")
    if trial.own:
        setup.options.note_unused_states()
    if length.precision is not None:
        first = LongRun(trial.experiment, further_seed(seed, 0), workers, scheduler)
        first.make(length, progress or (lambda share: None))
        length = Length(cycles=first.cycles)
        notes.append(
            "Every run has the cycles that one separate run to that precision took: no stopping rule is tested."
        )
    claim = trial.claim(claim, length)
    sampler = Sampler(trial, exact, value is None, workers, scheduler, progress)

    def report(runs: Replications, verdict: Verdict) -> Check:
        return Check(
            **_measures(sampler.sample(runs, length)),
            bias_detected=verdict.bias_detected,
            estimator=trial.name,
            quantity=None if trial.own and value is not None else trial.spec.quantity,
            claim=claim,
            state=setup.state,
            using=None if trial.spec.method == "standard" else setup.using,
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
        setup.options.note_undrawn(bool(runs._drawn.any()))
        return report(runs, sampler.verdict(runs, length, claim))
    except KeyboardInterrupt as stop:
        runs = runs or getattr(stop, "result", None)
        part = runs and report(replace(runs, partial=True), Verdict("inconclusive", ("Interrupted.",)))
        raise Interrupted(part, seed) from None


def _measures(sample: Sample) -> dict[str, Any]:
    values, exact, count = sample.estimates, sample.exact, len(sample.estimates)
    known = {name: getattr(sample, name) for name in ("exact", "exact_variance", "confidence")}
    known["cycles"] = int(sample.cycles) if sample.cycles.is_integer() else sample.cycles
    if count < 2:
        return known
    bias, (low, high) = sample.gaps["bias"], statistics.mean_interval(values, sample.confidence)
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


def assert_passes(estimator: Any, model: Model, reward: Any = None, *, rng: Any = 0, **arguments: Any) -> Check:
    """`check` for a test suite: the seed is fixed, and any verdict but "pass" raises a readable `AssertionError`."""
    __tracebackhide__ = True
    result = check(estimator, model, reward, rng=rng, **arguments)
    if result.verdict != "pass":
        raise AssertionError(f"{result.estimator}: {result.verdict}. {' '.join(result.notes)}\n\n{result}")
    return result
