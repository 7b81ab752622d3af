"""Whether the way in which runs begin and end has biased an estimate of the long run.

This bias falls like 1/length in each run. It does not average out over many runs, while the standard error does.
"""

from collections.abc import Iterator

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array


def check_start(shifts: Array, standard_errors: Array, cycles: Array) -> Diagnosis:
    """Mark the simulated runs whose `start=` has moved the mean too far.

    A run's shift is its estimate less the estimate from its whole cycles, which alone give the standard error.
    """
    bias = np.abs(shifts) / standard_errors
    unreliable = bias > thresholds.MAX_BIAS
    if not unreliable[0]:
        return Diagnosis(unreliable)
    reason = (
        f"The steps from the start, and others outside whole cycles, move the estimate by {bias[0]:.1f} standard "
        "errors, so do not rely on the interval for the long-run mean. Leave out `start=`, or run longer."
    )
    # Measured in standard errors, the bias falls like 1/√cycles. The advice allows twice what that needs.
    cycles_needed = 2 * int(cycles[0]) * (float(bias[0]) / thresholds.MAX_BIAS) ** 2
    return Diagnosis(unreliable, (ReliabilityWarning(reason, cycles_needed),))


def check_left_out(left_out: int, used: int, cycles: int, runs: int) -> Iterator[ReliabilityWarning]:
    """Warn if the steps outside whole cycles are many, beside the steps that are `used`.

    The cycle that the end of a run cuts off tends to be a long one, so leaving it out is a bias. The bias matters
    once the share of such steps is as large as the relative error, which is about 1/√cycles.
    """
    if cycles < 2:
        return
    allowed_share = max(cycles**-0.5, thresholds.MIN_CYCLES_LEFT_OUT / cycles)
    if left_out > used * allowed_share:
        remedy = "Make the runs fewer and longer" if runs > 1 else "Check that the path is in a steady state"
        yield ReliabilityWarning(
            f"{left_out / (left_out + used):.0%} of the steps lie outside whole cycles, which may bias the estimate "
            f"by more than the interval shows. {remedy}, or name a state that is visited throughout."
        )


def check_truncation(truncated_share: float, length: int, unit: str) -> ReliabilityWarning | None:
    """Warn if the MSER rule would truncate so much of a series that it has probably not settled at all."""
    if truncated_share <= thresholds.MAX_WARM_UP_SHARE:
        return None
    reason = "The series has not settled by the middle of the run. It may have no steady state at all."
    return ReliabilityWarning(reason, 2 * thresholds.SERIES_LENGTH_MARGIN * length, unit)
