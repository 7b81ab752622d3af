"""The samples on which a verdict rests: the runs that were asked for, and any further ones."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from regenmc.checking.coverage_verdict import judge_coverage
from regenmc.checking.trial import Trial, further_seed
from regenmc.checking.verdict import STEP, Sample, Verdict, judge
from regenmc.estimators.judged import JudgedEstimates
from regenmc.running.length import Length
from regenmc.running.replication import MOST_REPLICATIONS, Replications
from regenmc.sampling.listed.walk import ChainSource
from regenmc.summaries.summary import MOST_KEPT
from regenmc.typing import Progress, Scheduler

# Runs more than STEP times as long are made only within these budgets.
MOST_STEPS = 3e9
MOST_CHUNKS = 400  # for a step function or a user's estimator, whose steps cost more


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

    def sample(self, runs: Replications, length: Length) -> Sample:
        """Set the runs beside the exact values."""
        confidence = self.trial.experiment.setup.options.confidence
        defined, (low, high) = np.isfinite(runs.estimates), runs.intervals(confidence).T
        covered = ((low <= self.exact) & (self.exact <= high))[~np.isnan(low) & ~np.isnan(high)]
        known = None if self.trial.own else self.trial.truth.variance(length, runs)
        cycles, unseen = float(runs.cycles.mean()), cache(lambda: self._unseen_variance(runs, length))
        values, undefined = runs.estimates[defined], 1 - defined.mean()
        return Sample(values, covered, undefined, cycles, self.exact, known, confidence, unseen)

    def verdict(self, runs: Replications, length: Length, claim: str) -> Verdict:
        """Judge these runs, with further ones if they raise a doubt."""
        steps, source = float(runs.transitions.sum()), self.trial.experiment.source
        if caveats := self.trial.experiment.recurrence.caveats(steps):
            return Verdict("inconclusive", caveats)
        quick = isinstance(source, ChainSource) and not self.trial.own and not isinstance(runs._runs, JudgedEstimates)
        budget = max(STEP * steps, MOST_STEPS if quick else MOST_CHUNKS * min(source.chunk_steps, 2**20))
        if self.trial.own or runs._runs.drawn.any():  # these hold a run's path in memory
            budget = min(budget, max(steps, MOST_KEPT * runs.replications / 2))

        def more(longer: int, oftener: int) -> Sample | None:
            if longer * steps > budget:
                return None
            count, size = min(oftener * runs.replications, MOST_REPLICATIONS), length.times(longer)
            return self.sample(self.run(size, count, further_seed(runs.seed, longer)), size)

        if isinstance(runs._runs, JudgedEstimates) and claim != "unbiased":
            return judge_coverage(self.sample(runs, length), float(runs.reliable.mean()), more)
        return judge(self.sample(runs, length), claim, more)

    def _unseen_variance(self, runs: Replications, length: Length) -> float:
        """A user's estimator has no exact variance, so the standard one on the same paths stands in for it."""
        trial, values = self.trial, runs.estimates
        if trial.own and self.named:
            trial = replace(trial, own=None)
            runs = trial.run(length, runs.replications, runs.seed, self.workers, self.scheduler, None)
        known = None if trial.own else trial.truth.variance(length, runs)
        if known is not None:
            return known if runs.variance < known / 2 else 0.0
        # Estimates that never vary may have met nothing yet. A user's are taken so only if they are all 0.
        return math.inf if values.min() == values.max() and not (self.trial.own and values[0]) else 0.0
