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
        observed = stated + controls.deviations[0, worst]
        # Show the digits that the run resolves.
        digits = 3 + int(np.log10(max(abs(observed) / controls.standard_errors[0, worst], 1)))
        finding = (
            f"The run contradicts the stated mean {stated:.15g} of the control {controls.labels[worst]}: it gives "
            f"{observed:.{digits}g}, which is {z[0, worst]:.3g} standard errors away. "
            "Check that mean"
        )
    else:
        finding = "The run contradicts the stated means of the controls when they are taken together. Check those means"
    if largest[0] > thresholds.SURE_CONTROL_Z and cycles[0] >= thresholds.MIN_CYCLES_TO_BE_SURE:
        warning = ReliabilityWarning(f"{finding}, because a wrong mean makes the estimate wrong.", permanent=True)
    else:
        reason = f"{finding}. If there is no mistake, the run is too short to be typical."
        warning = ReliabilityWarning(reason, thresholds.LENGTH_MARGIN * int(cycles[0]), unit)
    return Diagnosis(unreliable, (warning,))


def check_fit(leverage: Array, squared_leverages: Array, kept: Array, cycles: Array, unit: str) -> Diagnosis:
    """Mark the runs in which a few cycles decide the coefficients of the `kept` controls.

    Such a run probably lacks still larger cycles, which the fitted line would not predict. For q controls and m normal
    cycles, the leverage is near q/m and Σh²/q is near (q + 2)/m. The interval holds then, so only an excess counts.
    """
    allowance = thresholds.NORMAL_LEVERAGE_ALLOWANCE / cycles
    excess_leverage = leverage - allowance * kept
    excess_concentration = squared_leverages / kept - allowance * (kept + 2)

    # In a longer run the leverage and the concentration both fall like 1/m.
    for_leverage = excess_leverage / thresholds.MAX_EXCESS_LEVERAGE
    for_both = np.sqrt(np.maximum(leverage * excess_concentration, 0) / thresholds.MAX_CONCENTRATED_LEVERAGE)
    growth = np.fmax(for_leverage, for_both)
    unreliable = growth > 1
    if not unreliable[0]:
        return Diagnosis(unreliable)
    count = int(cycles[0])
    reason = f"The controls' coefficients rest on only a few of the {count:,} {unit}, so do not rely on the interval."
    length = thresholds.LENGTH_MARGIN * count * float(growth[0])
    return Diagnosis(unreliable, (ReliabilityWarning(reason, length, unit),))
