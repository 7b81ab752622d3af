"""Whether the way in which runs begin and end has biased an estimate of the long run.

This bias falls like 1/length in each run. It does not average out over many runs, while the standard error does.
"""

from collections.abc import Iterator

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.cycle_sample import CycleSample
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array

# The test for a shared transient looks at up to this many windows, whose lengths grow geometrically.
_WINDOWS = 48
# Two means that agree to this relative precision differ only by rounding error.
_ROUNDING = 1e-9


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


def check_cut_runs(sample: CycleSample, runs: int) -> Iterator[ReliabilityWarning]:
    """Warn if the `runs` that end in the middle of a cycle are numerous enough for their shared bias to matter.

    Let u be a cycle's influence on any estimate, and τ its length. The end of a run falls in a cycle with a chance
    that is proportional to τ, so each run loses E[uτ]/Eτ on average. By the Cauchy–Schwarz inequality, the bias from
    n cycles in all is at most runs × cv/√n standard errors, where cv is the coefficient of variation of τ.
    """
    lengths = sample.first[:, 1]
    if runs < 2 or sample.cycles < 2 or not lengths.sum() > 0:
        return
    variation = float(lengths.std() / lengths.mean())
    bias = runs * variation / sample.cycles**0.5
    if bias > thresholds.MAX_BIAS:
        yield ReliabilityWarning(
            f"Each of the {runs:,} runs loses the cycle in which it ends, which tends to be a long one. Together they "
            f"may bias the estimate by up to {bias:.1f} standard errors. Make the runs fewer and longer, or give "
            '`method="replications"`, which leaves out a warm-up.'
        )


def shared_transient(weights: Array, earned: Array, last_cell: int) -> int:
    """The number of cells at the start of several runs in which their mean clearly differs from its later value.

    The arrays have a row for each run and a column for each cell, as in `estimators.batching`. For many values of k
    up to `last_cell`, the cells from k/2 to k are compared with all later ones, by a paired t-test across the runs.
    The result is the largest k at which they differ, or 0. The runs are independent, so the test is valid whatever
    the autocorrelation within them.
    """
    from scipy.special import stdtr

    if len(weights) < 2:
        return 0
    earned = earned / (np.abs(earned).max() or 1)  # The squares below could otherwise overflow or underflow.
    window_ends = np.unique(np.geomspace(1, last_cell, _WINDOWS).astype(int))
    window_starts = window_ends // 2
    weight_until = np.pad(np.cumsum(weights, axis=1), ((0, 0), (1, 0)))
    earned_until = np.pad(np.cumsum(earned, axis=1), ((0, 0), (1, 0)))

    def mean_between(starts: Array, ends: Array) -> tuple[Array, Array, Array]:
        """For each window: its mean over all runs, each run's influence on that mean, and each run's share of it."""
        weight = weight_until[:, ends] - weight_until[:, starts]
        reward = earned_until[:, ends] - earned_until[:, starts]
        total_weight = weight.sum(axis=0)
        mean = reward.sum(axis=0) / total_weight
        return mean, (reward - mean * weight) / total_weight, weight / total_weight

    with np.errstate(all="ignore"):  # A window that no run reaches gives NaN, which passes the test.
        early, early_influences, shares = mean_between(window_starts, window_ends)
        late, late_influences, _ = mean_between(window_ends, np.full_like(window_ends, weights.shape[1]))
        runs = 1 / (shares**2).sum(axis=0)  # This is the effective number, since runs may differ in length.
        variance = ((early_influences - late_influences) ** 2).sum(axis=0) * runs / (runs - 1)
        p_values = 2 * stdtr(runs - 1, -np.abs(early - late) / np.sqrt(variance))
        above_rounding = np.abs(early - late) > _ROUNDING * (np.abs(early) + np.abs(late))
    differs = (p_values < thresholds.TRANSIENT_TEST_LEVEL) & above_rounding
    return int(window_ends[differs].max(initial=0))


def check_warm_up(truncated_share: float, runs: int, length: int, unit: str) -> ReliabilityWarning | None:
    """Warn if the warm-up would take up so much of a series that it has probably not settled at all."""
    if truncated_share <= thresholds.MAX_WARM_UP_SHARE:
        return None
    if runs > 1:
        return ReliabilityWarning(
            "The series has not settled by the middle of each run, so the runs share a bias from their start. "
            "Make each run longer: more runs of this length will not help."
        )
    reason = "The series has not settled by the middle of the run. It may have no steady state at all."
    return ReliabilityWarning(reason, 2 * thresholds.SERIES_LENGTH_MARGIN * length, unit)
