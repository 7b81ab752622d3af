"""Several estimators read off the same replications, which are walked only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from regenmc.estimators.specification import EstimatorSpec, Functionals, RunEstimates
from regenmc.options import Options
from regenmc.running.length import Length
from regenmc.running.replication import replicated
from regenmc.running.simulation import experiment_for
from regenmc.sampling.streams import seed_of
from regentheory.chains.numbers import Array
from regentheory.chains.step_model import Model


@dataclass(frozen=True)
class _Together:
    specs: tuple[EstimatorSpec, ...]

    def answer(self, paths: Any, functionals: Functionals) -> RunEstimates:
        # The chunk remembers this summary, which has all that any of the questions needs.
        paths.summary(functionals.sums, reduce(or_, (spec.keep(functionals) for spec in self.specs)))
        answers = [spec.answer(paths, functionals) for spec in self.specs]
        return answers[0]._replace(estimates=np.stack([answer.estimates for answer in answers], axis=1))


def replicate_together(
    model: Model,
    reward: Any,
    specs: Sequence[tuple[str, str]],
    *,
    replications: int,
    cycles: int,
    rng: Any,
    workers: int | None,
    scheduler: Any,
    progress: Any,
    **options: Any,
) -> Array:
    """For each quantity and method, the row of estimates that `regenmc.replicate` would give."""
    experiment = experiment_for(model, reward, Options.of(options))
    estimator = _Together(tuple(experiment.setup.spec(*spec) for spec in specs))
    length = Length(cycles=cycles)
    return replicated(
        experiment, estimator, length, replications, seed_of(rng), workers, scheduler, progress
    ).estimates.T
