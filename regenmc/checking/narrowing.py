"""Test whether the spread of the estimates shrinks as the runs grow.

An estimator that has the right mean but keeps its spread is not consistent, and no test of the mean can show that.
"""

import math
from collections.abc import Callable

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.fading import SETTLED, SLOWEST_ORDER
from regenmc.checking.statistics import CRITICAL, ROUNDING, Gap
from regenmc.checking.verdict import FACTORS, Sample, Verdict


def judge_narrowing(first: Sample | None, longer_sample: Callable[[int], Sample | None]) -> Verdict:
    """Compare the spread of the first sample with that of ever longer runs, until it has clearly shrunk."""
    verdict = Verdict("inconclusive", ("Runs long enough to see whether the estimates close in would cost too much.",))
    if first is None:
        return verdict

    before = _spread(first)
    for factor in FACTORS:
        longer = longer_sample(factor)
        if longer is None:
            break
        after = _spread(longer)
        if not after.significant:
            return Verdict("pass", ())
        if not before.significant:
            # The first runs were too short to meet whatever makes the estimates vary, so there is nothing to compare.
            continue

        log_ratio = math.log(after.size / before.size)
        error = math.hypot(before.error / before.size, after.error / after.size)
        if log_ratio < -CRITICAL * error:
            return Verdict("pass", ())

        # The spread stays if it has not even tended to fall, and is clearly above what the slowest decay would leave.
        slowest_decay = -SLOWEST_ORDER / 2 * math.log(factor)
        stays = log_ratio > max(slowest_decay + CRITICAL * error, -SETTLED * error)
        finding = (
            f"The estimates lie {before} from their median in runs of {first.cycles:,.0f} cycles, and {after} in runs "
            f"{factor} times as long. The estimates of a consistent estimator close in"
        )
        if stays and factor > FACTORS[0] and longer.why_too_short() is None:
            return Verdict("fail", (f"{finding}; these do not.",))
        verdict = Verdict("inconclusive", (f"{finding}; these were not seen to.",))
    return verdict


def _spread(sample: Sample) -> Gap:
    """Return the mean distance from the median, which heavy tails upset less than they upset a variance.

    The distance is marked as significant if it is more than rounding.
    """
    median = float(np.median(sample.estimates))
    distances = np.abs(sample.estimates - median)
    size = float(distances.mean())
    return Gap(size, statistics.standard_error(distances), size > ROUNDING * abs(median))
