"""The correlations of the estimates of several long-run means from one path.

With Z = Y − r̂τ for each cycle, the estimates of two means have the correlation Σ Z_f Z_g / √(Σ Z_f² Σ Z_g²). If there
are controls, the residuals of the fit take the place of Z. A method without cycles has its batches take their place.
"""

from collections.abc import Sequence

import numpy as np

from regenmc.estimators.contract import Functionals
from regenmc.estimators.regression import CycleValues, Regression
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.further_rewards import CONTROL
from regenmc.summaries.outputs import OutputsFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.summary import Summary
from regentheory.chains import Array


def correlations_by_cycles(summary: Summary, functional: OutputsFunctional) -> Array:
    """Return the correlation matrix of the outputs in one run. An output that does not vary has NaN."""
    assert summary.by_cycle is not None
    rewards = [name for name, _ in functional.centres]
    controls = [name for name in rewards if name.startswith(CONTROL)]
    outputs = [name for name in rewards if name not in controls]

    with np.errstate(all="ignore"):
        values = CycleValues.of(summary.by_cycle, functional, [*controls, *outputs])
        (weights,) = Regression.of(values, len(controls)).residual_weights
        products = weights @ values.products[0] @ weights.T
        norms = np.sqrt(np.diag(products))
        correlations = products / norms[:, None] / norms
    # Rounding may leave the matrix slightly asymmetric, or take an entry just past ±1.
    return np.clip((correlations + correlations.T) / 2, -1, 1)


def correlations_by_batches(
    series: Series, names: Sequence[str], spec: EstimatorSpec, functionals: Functionals
) -> Array:
    """Return the same matrix for a series. `names` lists its outputs and its controls."""
    batches = spec.batches(series.of_each_reward(names, spec.functional(functionals)), functionals)
    functional, summary = batches.as_cycles(names, OutputsFunctional)
    return correlations_by_cycles(summary, functional)
