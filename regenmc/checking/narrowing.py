"""Whether estimates close in as runs grow. One that has the right mean but keeps its spread is not consistent."""

import math
from collections.abc import Callable

import numpy as np

from regenmc.checking import statistics
from regenmc.checking.statistics import CRITICAL, ROUNDING, Gap
from regenmc.checking.verdict import FACTORS, SETTLED, SLOWEST_ORDER, Sample, Verdict


def narrowing(first: Sample | None, longer: Callable[[int], Sample | None]) -> Verdict:
    """Set the spread of these estimates beside that of runs so many times `longer`, until it has clearly shrunk."""
    verdict = Verdict("inconclusive", ("Runs long enough to see whether the estimates close in would cost too much.",))
    if first is None:
        return verdict
    before = _spread(first)
    for factor in FACTORS:
        last = longer(factor)
        if last is None:
            break
        after = _spread(last)
        if not after.significant:
            return Verdict("pass", ())
        if not before.significant:  # what varies had not yet happened
            continue
        change = math.log(after.size / before.size)
        error = math.hypot(*(g.error / g.size for g in (before, after)))
        if change < -CRITICAL * error:
            return Verdict("pass", ())
        note = (
            f"The estimates lie {before} from their median in runs of {first.cycles:,.0f} cycles, and {after} in runs "
            f"{factor} times as long. A consistent estimator's close in"
        )
        stays = change > max(CRITICAL * error - SLOWEST_ORDER / 2 * math.log(factor), -SETTLED * error)
        if stays and factor > FACTORS[0] and last.shortness() is None:
            return Verdict("fail", (f"{note}; these do not.",))
        verdict = Verdict("inconclusive", (f"{note}; these were not seen to.",))
    return verdict


def _spread(sample: Sample) -> Gap:
    """The mean distance from the median, which heavy tails upset less than a variance; significant beyond rounding."""
    median = float(np.median(sample.estimates))
    distances = np.abs(sample.estimates - median)
    size = float(distances.mean())
    return Gap(size, statistics.spread(distances) / math.sqrt(len(distances)), size > ROUNDING * abs(median))
