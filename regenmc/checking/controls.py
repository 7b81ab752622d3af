"""What theory says about control variates: their true means, and the share of the variance that they remove.

With the covariance constants C of the reward f and the controls g, the best coefficients leave the variance constant
C_ff − C_fg C_gg⁻¹ C_gf. Fitted coefficients have the same limit.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import regentheory as rt
from regenmc.estimators.given_rewards import Control, checked_controls, control_labels
from regenmc.estimators.options import Options
from regenmc.estimators.regression import LEAST_RELATIVE_SQUARES
from regenmc.running.replication import Replications
from regentheory.chains import Chain, Label, Model, to_float
from regentheory.errors import InputError, notify, quoted, silenced
from regentheory.typing import RewardLike

# A stated mean is reported if it differs from the exact one by more than this share of the control's size.
MEAN_TOLERANCE = 1e-8


class ControlTheory(NamedTuple):
    """The exact values for some controls on a listed chain."""

    controls: tuple[Control, ...]
    #: The true long-run mean of each control.
    means: list[float]
    #: The variance constant of each control.
    variances: list[float]
    #: The share of the variance that remains, or None if it is unknown.
    remaining: float | None

    def wrong_means(self) -> Iterator[str]:
        """Yield a note for each control whose stated mean is not its true one."""
        labels = control_labels(self.controls)
        for label, control, mean, variance in zip(labels, self.controls, self.means, self.variances, strict=True):
            size = abs(mean) or variance**0.5
            if abs(control.mean - mean) > MEAN_TOLERANCE * size:
                yield (
                    f"The control {quoted(label)} has the exact mean {mean:.10g}, not {control.mean:.10g}. "
                    "The difference biases the estimate, however long the run."
                )


def control_theory(model: Model, reward: RewardLike | None, state: Label, options: Options) -> ControlTheory | None:
    """Solve the chain for its controls. Return None if there are none, or if the chain cannot be solved."""
    controls = checked_controls(options.controls)
    if not controls or not isinstance(model, Chain):
        return None
    rewards = ["x" if reward is None else reward, *(control.reward for control in controls)]
    outputs = {str(position): each for position, each in enumerate(rewards)}
    try:
        with silenced():
            exact = rt.joint_clt(model, outputs=outputs, state=state, only="mean,sigma2")
    except InputError:
        return None

    assert isinstance(exact, rt.ExactOutputs)
    assert exact.covariance is not None
    _, *means = (to_float(result.mean) for result in exact.outputs.values())
    covariance = np.array([[to_float(entry) for entry in row] for row in exact.covariance])
    # If holding times are replaced by their means, the path has other covariances than the model.
    has_model_covariances = model.kind == "dtmc" or options.holding == "real"
    remaining = _remaining_share(covariance) if has_model_covariances else None
    return ControlTheory(controls, means, np.diag(covariance)[1:].tolist(), remaining)


def _remaining_share(covariance: np.ndarray) -> float | None:
    """Return 1 − ρ², where ρ is the multiple correlation of the first reward with the others."""
    deviations = np.sqrt(np.diag(covariance))
    if not deviations[0] or not np.isfinite(covariance).all():
        return None
    scales = np.where(deviations > 0, deviations, 1)
    correlations = covariance / scales[:, None] / scales
    with_reward = correlations[0, 1:]
    # The pseudo-inverse leaves out the controls that are combinations of the others.
    inverse = np.linalg.pinv(correlations[1:, 1:], LEAST_RELATIVE_SQUARES, hermitian=True)
    remaining = 1 - float(with_reward @ inverse @ with_reward)
    return remaining if remaining > LEAST_RELATIVE_SQUARES else 0.0


def reductions(runs: Replications, theory: ControlTheory | None) -> dict[str, float]:
    """Return the fields of `Check` that give the share of the variance that any controls removed, and its limit."""
    uncontrolled = runs._runs.details.get("uncontrolled")
    if uncontrolled is None or not np.ptp(uncontrolled) > 0:
        return {}
    # The estimates without controls are from the same runs, so much of the noise in the two variances cancels.
    shares = {"variance_reduction": 1 - runs.variance / float(uncontrolled.var(ddof=1))}
    if theory is not None and theory.remaining is not None:
        shares["exact_variance_reduction"] = 1 - theory.remaining
    return shares


def note_dropped(runs: Replications, options: Options) -> None:
    """Give a notice for each control that none of the runs used."""
    labels = control_labels(checked_controls(options.controls))
    for position, label in enumerate(labels):
        if np.isnan(runs._runs.details["coefficients"][:, position]).all():
            notify(
                f"Dropped the control {quoted(label)}, because in every run it is constant, or a combination of the "
                "controls before it."
            )
