"""The samples on which a verdict rests: the runs that were asked for, and any further ones."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from regenmc.checking.coverage_verdict import judge_coverage
from regenmc.checking.narrowing import narrowing
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.truth import AtLength
from regenmc.checking.verdict import FACTORS, LEAST_CYCLES, STEP, Sample, Verdict, judge
from regenmc.diagnostics.mixing import check_mixing
from regenmc.diagnostics.rare_events import INFINITE_VARIANCE
from regenmc.running.length import Length
from regenmc.running.replication import MOST_REPLICATIONS, Replications
from regenmc.sampling.listed.walk import ChainSource
from regenmc.summaries.summary import MOST_KEPT
from regenmc.typing import Progress, Scheduler

# Runs more than STEP times as long are made only within these budgets.
MOST_STEPS = 3e9
MOST_CHUNKS = 400  # for a step function or a user's estimator, whose steps cost more
LONG_CYCLES = 150  # in the runs that stand in for short ones, where a limit has to be judged
LEAST_SPREAD_RUNS, MOST_SPREAD_RUNS = 50, 200


@dataclass(frozen=True, eq=False)
class Sampler:
    """`named` is whether `exact` is the value of the trial's quantity, and not one that the user gave."""

    trial: Trial
    exact: float
    named: bool = True
    workers: int | None = None
    scheduler: Scheduler | None = None
    progress: Progress | None = None

    def run(self, length: Length, count: int, seed: int) -> Replications:
        """Replicate the estimator."""
        return self.trial.run(length, count, seed, self.workers, self.scheduler, self.progress)

    def sample(self, runs: Replications, length: Length, claim: str = "unbiased") -> Sample:
        """Set the runs beside the exact values that bear on this claim."""
        confidence = self.trial.experiment.setup.options.confidence
        defined = np.isfinite(runs.estimates)
        (low, high) = runs.intervals(confidence).T
        covered = ((low <= self.exact) & (self.exact <= high))[~np.isnan(low) & ~np.isnan(high)]
        known = None if self.trial.own else self.trial.truth.variance(length, runs)
        known = None if known == math.inf else known
        at_length = None if claim == "unbiased" else self.at_length(runs, length)
        cycles = float(runs.cycles.mean())
        unseen = cache(lambda: self._unseen_variance(runs, length, at_length))
        values = runs.estimates[defined]
        undefined = 1 - defined.mean()
        expectation = None if at_length is None else at_length.expectation
        return Sample(values, covered, undefined, cycles, self.exact, known, confidence, unseen, expectation)

    def at_length(self, runs: Replications, length: Length) -> AtLength | None:
        """The exact moments of such runs' estimates; for a user's estimator, those of the standard one."""
        if not self.named or np.isnan(runs.estimates).all():  # as for σ² from one cycle
            return None
        return self.trial.truth.at_length(length, runs.cycles.mean() < LEAST_CYCLES)

    def verdict(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """Judge these runs, with further ones if they raise a doubt."""
        recurrence = self.trial.experiment.recurrence
        mixing = check_mixing(runs.transitions.sum(keepdims=True), recurrence.mixing_steps, recurrence.cycle_steps)
        if mixing.warnings:
            return Verdict("inconclusive", tuple(warning.reason for warning in mixing.warnings))
        verdict = self._judged(runs, length, claim)
        if claim == "standard" and self.at_length(runs, length) is None:
            note = "The standard estimator's exact mean is not known at this length, so only consistency was judged."
            verdict = verdict._replace(notes=(*verdict.notes, note))
        if verdict.needs_longer:
            verdict = _joined(verdict, self._in_longer_runs(runs, length, claim))
        if verdict.word == "pass" and self.trial.own and claim != "unbiased":
            verdict = _joined(verdict, self._narrowing(runs, length))
        if not self.trial.own and self.trial.truth.variance(length, runs) == math.inf:
            verdict = verdict._replace(notes=(*verdict.notes, str(INFINITE_VARIANCE)))
        return verdict

    @property
    def _is_judged_by_coverage(self) -> bool:
        return self.trial.own is None and self.trial.spec.judged_by_coverage

    def _judged(self, runs: Replications, length: Length, claim: str) -> Verdict:
        def more(longer: int, oftener: int) -> Sample | None:
            count = min(oftener * runs.replications, MOST_REPLICATIONS)
            further = self._further(runs, length, longer, count, further_seed(runs.seed, longer))
            return None if further is None else self.sample(further, length.times(longer), claim)

        if self._is_judged_by_coverage and claim != "unbiased":
            return judge_coverage(self.sample(runs, length), float(runs.reliable.mean()), more)
        return judge(self.sample(runs, length, claim), claim, more, own=self.trial.own is not None)

    def _further(self, runs: Replications, length: Length, longer: int, count: int, seed: int) -> Replications | None:
        """Fresh runs so many times `longer` than these, or None if they would cost too much."""
        steps = float(runs.transitions.sum())
        source = self.trial.experiment.source
        quick = isinstance(source, ChainSource) and not self.trial.own and not self._is_judged_by_coverage
        budget = max(STEP * steps, MOST_STEPS if quick else MOST_CHUNKS * min(source.chunk_steps, 2**20))
        each = longer * steps / runs.replications
        if longer > FACTORS[-1]:  # runs so short that they may have made hardly a step
            each = longer * length.expected_cycles(self.trial.experiment) * self.trial.experiment.cycle_steps
        holds_path = self.trial.own or runs._runs.drawn.any()
        if longer > 1 and (each * count > budget or (holds_path and each > MOST_KEPT / 2)):
            return None
        return self.run(length.times(longer), count, seed)

    def _factor(self, length: Length, cycles: int) -> int:
        """The power of STEP that makes such runs last about so many cycles, or more."""
        expected = max(length.expected_cycles(self.trial.experiment), 1e-300)
        return STEP ** max(0, math.ceil(math.log(cycles / expected, STEP)))

    def _in_longer_runs(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """The verdict on runs long enough to judge a limit. They are fewer, but still see a bias more sharply."""
        least = max(STEP, self._factor(length, LONG_CYCLES))
        count = max(min(runs.replications, MOST_SPREAD_RUNS), STEP * runs.replications // least)
        verdict = Verdict("inconclusive", ("Longer runs would cost too much.",))
        for factor in (least, least * STEP, least * STEP**2):
            longer = self._further(runs, length, factor, count, further_seed(further_seed(runs.seed, 2), factor))
            if longer is None:
                break
            verdict = self._judged(longer, length.times(factor), claim)
            verdict = verdict._replace(notes=(f"Next, {count:,} runs {factor:,} times as long.", *verdict.notes))
            if not verdict.needs_longer:
                break
        return verdict

    def _narrowing(self, runs: Replications, length: Length) -> Verdict:
        factor = self._factor(length, LONG_CYCLES)
        count = min(max(runs.replications, LEAST_SPREAD_RUNS), MOST_SPREAD_RUNS)

        def longer(times: int) -> Sample | None:
            seed = further_seed(further_seed(runs.seed, 3), times)
            further = self._further(runs, length, factor * times, count, seed)
            return None if further is None else self.sample(further, length.times(factor * times))

        return narrowing(self.sample(runs, length) if factor == 1 and runs.replications >= count else longer(1), longer)

    def _unseen_variance(self, runs: Replications, length: Length, at_length: AtLength | None) -> float:
        """A user's estimator has no exact variance, so the standard one on the same paths stands in for it."""
        trial = self.trial
        values = runs.estimates
        if trial.own and self.named:
            trial = replace(trial, own=None)
            runs = trial.run(length, runs.replications, runs.seed, self.workers, self.scheduler, None)
        known = None if at_length is None else at_length.variance
        if known is None and not trial.own:
            known = trial.truth.variance(length, runs)
        if known is not None:
            return known if runs.variance < known / 2 else 0.0
        # Estimates that never vary may have met nothing yet. A user's are taken so only if they are all 0.
        return math.inf if values.min() == values.max() and not (self.trial.own and values[0]) else 0.0


def _joined(first: Verdict, second: Verdict) -> Verdict:
    """The second's word on the first's runs."""
    return Verdict(second.word, tuple(dict.fromkeys((*first.notes, *second.notes))), first.bias_detected)
