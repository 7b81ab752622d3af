"""Whether an estimate with control variates can be relied on.

Two things can spoil it. The stated mean of a control may be wrong, which moves the estimate by an error that no
standard error shows. Or the run may be too short to fit the coefficients. `estimators.regression` defines the terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array


class ControlStatistics(NamedTuple):
    """How each run's controls compare with their `stated` means. The other arrays have a row for each run.

    `deviations` holds each control's estimate less its stated mean, and `standard_errors` is NaN for a control that
    does not vary. `joint_z` is the root of Hotelling's T² for the `kept` controls together.
    """

    labels: Sequence[str]
    stated: Array
    deviations: Array
    standard_errors: Array
    joint_z: Array
    kept: Array


def check_stated_means(controls: ControlStatistics, cycles: Array, unit: str) -> Diagnosis:
    """Mark the runs that contradict the stated means. A short run that lacks its long cycles may do so by chance."""
    z = np.nan_to_num(np.abs(controls.deviations) / controls.standard_errors)
    # The root of T² is typically near the root of the number of controls, where a single z is near 1.
    joint_excess = controls.joint_z - np.sqrt(controls.kept) + 1
    largest = np.fmax(z.max(axis=1), joint_excess)
    unreliable = (largest > thresholds.CONTROL_Z) & (cycles >= thresholds.MIN_CYCLES_TO_TEST_CONTROLS)
    if not unreliable[0]:
        return Diagnosis(unreliable)

    worst = int(np.argmax(z[0]))
    if z[0, worst] > thresholds.CONTROL_Z:
        stated = controls.stated[worst]
        finding = (
            f"The run contradicts the stated mean {stated:.10g} of the control {controls.labels[worst]}: it gives "
            f"{stated + controls.deviations[0, worst]:.10g}, which is {z[0, worst]:.3g} standard errors away. "
            "Check that mean"
        )
    else:
        finding = "The run contradicts the stated means of the controls when they are taken together. Check those means"
    if largest[0] > thresholds.SURE_CONTROL_Z and cycles[0] >= thresholds.MIN_CYCLES_TO_BE_SURE:
        warning = ReliabilityWarning(f"{finding}, because the estimate is wrong if it is.", permanent=True)
    else:
        reason = f"{finding}. If there is no mistake, the run is too short to be typical."
        warning = ReliabilityWarning(reason, thresholds.LENGTH_MARGIN * int(cycles[0]), unit)
    return Diagnosis(unreliable, (warning,))


def check_fit(leverage: Array, bias: Array, cycles: Array, unit: str) -> Diagnosis:
    """Mark the runs in which a few cycles decide the coefficients, or in which fitting them biases the estimate."""
    # In a run of m cycles the leverage falls like 1/m, and the bias in standard errors like 1/√m.
    growth = np.fmax(leverage / thresholds.MAX_LEVERAGE, (bias / thresholds.MAX_FITTING_BIAS) ** 2)
    unreliable = growth > 1
    if not unreliable[0]:
        return Diagnosis(unreliable)
    count = int(cycles[0])
    reason = f"The controls' coefficients rest on only a few of the {count:,} {unit}, so do not rely on the interval."
    length = thresholds.LENGTH_MARGIN * count * float(growth[0])
    return Diagnosis(unreliable, (ReliabilityWarning(reason, length, unit),))
