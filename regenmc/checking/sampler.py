"""Make the runs on which a verdict rests: those that the user asked for, and any further ones that a doubt calls for.

The rules of the verdict are in `verdict`, `coverage_verdict` and `narrowing`. Those modules simulate nothing.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.coverage_verdict import judge_coverage
from regenmc.checking.exact_values import AtLength
from regenmc.checking.fading import GROWTH
from regenmc.checking.narrowing import judge_narrowing
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.verdict import FACTORS, LEAST_CYCLES, Sample, Verdict, judge
from regenmc.diagnostics.mixing import check_mixing
from regenmc.diagnostics.rare_events import INFINITE_VARIANCE
from regenmc.running.checkpoints.checkpoint import Checkpoint
from regenmc.running.length import Length
from regenmc.running.replication import MOST_REPLICATIONS, Replications
from regenmc.sampling.listed.walk import ChainSource
from regenmc.summaries.summary import MOST_KEPT
from regenmc.typing import Progress, Scheduler

# A set of further runs may take this many steps in all, or `GROWTH` times as many as the user's runs if that is more.
MOST_STEPS = 3e9
# The same budget, in chunks, for a step function or a user's estimator, whose steps cost more.
MOST_CHUNKS = 400
# The same budget for a formula that goes over its cycles one by one, as a jackknife does.
MOST_REPEATED_CYCLES = 1e8
# If the user's runs are too short to judge a limit, runs of at least this many cycles are made in their place.
LONG_CYCLES = 150
# The spread of the estimates is measured on at least this many runs.
LEAST_SPREAD_RUNS = 50
# This many runs measure the spread well enough, so no more are made for that purpose.
MOST_SPREAD_RUNS = 200

# These two numbers select independent seeds. The runs that follow up a miss take the numbers 1, 4, 16 and 64.
_LONG_RUNS_SEED = 2
_NARROWING_SEED = 3


@dataclass(frozen=True, eq=False)
class Sampler:
    """Replicates one trial as often as its verdict needs."""

    trial: Trial
    #: The true value.
    exact: float
    #: Whether `exact` is the value of the trial's quantity. If the user gave it, theory says nothing more about it.
    is_from_theory: bool = True
    workers: int | None = None
    scheduler: Scheduler | None = None
    progress: Progress | None = None
    checkpoint: Checkpoint | None = None

    def run(self, length: Length, count: int, seed: int) -> Replications:
        """Apply the estimator to `count` independent runs."""
        return self.trial.run(length, count, seed, self.workers, self.scheduler, self.progress, self.checkpoint)

    def sample(self, runs: Replications, length: Length, claim: str = "unbiased") -> Sample:
        """Put the runs together with the exact values that bear on this claim."""
        confidence = self.trial.options.confidence
        is_defined = np.isfinite(runs.estimates)
        variance = None if self.trial.own else self.trial.truth.variance(length, runs)
        # A mean that agrees with theory says nothing in favour of an estimator that tends to the wrong value.
        is_against_value = claim == "unbiased" or self.trial.truth.misses(self.exact)
        at_length = None if is_against_value else self.at_length(runs, length)
        return Sample(
            estimates=runs.estimates[is_defined],
            covered=statistics.covering(runs.intervals(confidence), self.exact),
            undefined=1 - is_defined.mean(),
            cycles=float(runs.cycles.mean()),
            exact=self.exact,
            exact_variance=None if variance == math.inf else variance,
            confidence=confidence,
            unseen_variance=cache(lambda: self._unseen_variance(runs, length, at_length)),
            expectation=None if at_length is None else at_length.expectation,
        )

    def at_length(self, runs: Replications, length: Length) -> AtLength | None:
        """Return the exact moments of these estimates. For a user's function, the standard estimator stands in."""
        # An estimator can be undefined in every run, as the estimate of σ² from one cycle is.
        has_theory = self.is_from_theory or self.trial.truth.tends_to is not None
        if not has_theory or np.isnan(runs.estimates).all():
            return None
        is_short = runs.cycles.mean() < LEAST_CYCLES
        moments = self.trial.truth.at_length(length, is_short)
        return moments if moments is not None and moments.is_exact else None

    def verdict(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """Judge these runs, with further runs if they raise a doubt."""
        recurrence = self.trial.experiment.recurrence
        mixing = check_mixing(runs.transitions.sum(keepdims=True), recurrence.mixing_steps, recurrence.cycle_steps)
        if mixing.warnings:
            return Verdict("inconclusive", tuple(warning.reason for warning in mixing.warnings))

        verdict = self._judge(runs, length, claim)
        if self.is_from_theory and self.trial.truth.misses(self.exact):
            note = f"The formula tends to {self.trial.truth.tends_to:.10g}, and the true value is {self.exact:.10g}."
            return Verdict("fail", (note,), verdict.bias_detected)
        if claim == "standard" and self.at_length(runs, length) is None:
            verdict = verdict.with_note(
                "The standard estimator's exact mean is not known at this length, so only consistency was judged."
            )
        if verdict.needs_longer:
            verdict = verdict.followed_by(self._judge_long_runs(runs, length, claim))
        if verdict.word == "pass" and self.trial.own and claim != "unbiased":
            verdict = verdict.followed_by(self._judge_narrowing(runs, length))
        if not self.trial.own and self.trial.truth.variance(length, runs) == math.inf:
            verdict = verdict.with_note(str(INFINITE_VARIANCE))
        return verdict

    @property
    def _is_judged_by_coverage(self) -> bool:
        return self.trial.own is None and self.trial.spec.judged_by_coverage

    def _judge(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """Apply the rules that suit the estimator, and make the further runs that those rules ask for."""

        def further_sample(times_as_long: int, times_as_many: int) -> Sample | None:
            count = min(times_as_many * runs.replications, MOST_REPLICATIONS)
            seed = further_seed(runs.seed, times_as_long)
            further = self._further_runs(runs, length, times_as_long, count, seed)
            if further is None:
                return None
            return self.sample(further, length.times(times_as_long), claim)

        if self._is_judged_by_coverage and claim != "unbiased":
            return judge_coverage(self.sample(runs, length), float(runs.reliable.mean()), further_sample)
        return judge(self.sample(runs, length, claim), claim, further_sample, own=self.trial.own is not None)

    def _further_runs(
        self, runs: Replications, length: Length, factor: int, count: int, seed: int
    ) -> Replications | None:
        """Make `count` fresh runs that are `factor` times as long as these, or return None if they cost too much."""
        if factor > 1 and not self._is_affordable(runs, length, factor, count):
            return None
        return self.run(length.times(factor), count, seed)

    def _is_affordable(self, runs: Replications, length: Length, factor: int, count: int) -> bool:
        experiment = self.trial.experiment
        steps_so_far = float(runs.transitions.sum())
        if factor <= FACTORS[-1]:
            steps_per_run = factor * steps_so_far / runs.replications
        else:
            # The user's runs are so short that they may have taken hardly a step, which makes them a poor guide.
            steps_per_run = factor * length.expected_cycles(experiment) * experiment.cycle_steps

        repeated_cycles = self.trial.spec.repeated_cycles(steps_per_run / experiment.cycle_steps)
        if repeated_cycles * count > MOST_REPEATED_CYCLES:
            return False

        holds_whole_path = self.trial.own is not None or runs._runs.drawn.any() or repeated_cycles > 0
        if holds_whole_path and steps_per_run > MOST_KEPT / 2:
            return False

        source = experiment.source
        has_cheap_steps = isinstance(source, ChainSource) and not self.trial.own and not self._is_judged_by_coverage
        budget = MOST_STEPS if has_cheap_steps else MOST_CHUNKS * min(source.chunk_steps, 2**20)
        return steps_per_run * count <= max(budget, GROWTH * steps_so_far)

    def _factor_to_be_long(self, length: Length) -> int:
        """Return the least power of `GROWTH` that lengthens such runs to `LONG_CYCLES` cycles."""
        expected_cycles = max(length.expected_cycles(self.trial.experiment), 1e-300)
        exponent = math.ceil(math.log(LONG_CYCLES / expected_cycles, GROWTH))
        return GROWTH ** max(0, exponent)

    def _judge_long_runs(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """Judge runs that are long enough to show a limit. They are fewer than the user's, but longer in total."""
        first_factor = max(GROWTH, self._factor_to_be_long(length))
        least_count = min(runs.replications, MOST_SPREAD_RUNS)
        count = max(least_count, GROWTH * runs.replications // first_factor)
        seed = further_seed(runs.seed, _LONG_RUNS_SEED)

        verdict = Verdict("inconclusive", ("Longer runs would cost too much.",))
        for factor in (first_factor, first_factor * GROWTH, first_factor * GROWTH**2):
            long_runs = self._further_runs(runs, length, factor, count, further_seed(seed, factor))
            if long_runs is None:
                break
            verdict = self._judge(long_runs, length.times(factor), claim)
            introduction = f"The check went on with {count:,} runs that were {factor:,} times as long."
            verdict = verdict._replace(notes=(introduction, *verdict.notes))
            if not verdict.needs_longer:
                break
        return verdict

    def _judge_narrowing(self, runs: Replications, length: Length) -> Verdict:
        """Judge whether the spread of the estimates shrinks, starting from runs of at least `LONG_CYCLES` cycles."""
        first_factor = self._factor_to_be_long(length)
        count = min(max(runs.replications, LEAST_SPREAD_RUNS), MOST_SPREAD_RUNS)
        seed = further_seed(runs.seed, _NARROWING_SEED)

        def longer_sample(times_as_long: int) -> Sample | None:
            factor = first_factor * times_as_long
            further = self._further_runs(runs, length, factor, count, further_seed(seed, times_as_long))
            if further is None:
                return None
            return self.sample(further, length.times(factor))

        can_start_from_these = first_factor == 1 and runs.replications >= count
        first = self.sample(runs, length) if can_start_from_these else longer_sample(1)
        return judge_narrowing(first, longer_sample)

    def _unseen_variance(self, runs: Replications, length: Length, at_length: AtLength | None) -> float:
        """Return the true variance if the runs show less than half of it, and otherwise 0.

        Such a shortfall means that the runs have missed a rare event. A user's function has no exact variance, so the
        standard estimator is run on the same paths in its place.
        """
        trial = self.trial
        estimates = runs.estimates
        if trial.own and self.is_from_theory:
            trial = replace(trial, own=None)
            runs = trial.run(length, runs.replications, runs.seed, self.workers, self.scheduler, None, self.checkpoint)

        true_variance = None if at_length is None else at_length.variance
        if true_variance is None and not trial.own:
            true_variance = trial.truth.variance(length, runs)
        if true_variance is not None:
            return true_variance if runs.variance < true_variance / 2 else 0.0

        # With no exact variance, the only sign of a missed event is that the estimates never vary. A user's function
        # may simply return a constant, so its estimates count as such a sign only if they are all 0.
        never_vary = estimates.min() == estimates.max()
        is_own_constant = self.trial.own is not None and estimates[0] != 0
        return math.inf if never_vary and not is_own_constant else 0.0
