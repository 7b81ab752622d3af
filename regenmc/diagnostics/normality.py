"""Whether a run has enough cycles for its estimate to be nearly normal.

The rules use the skewness and the concentration of the cycles' influences, which `estimators.shapes` defines.
"""

from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning
from regentheory.chains import Array


class CycleStatistics(NamedTuple):
    """The statistics that the rules need, with one entry for each run.

    `skewness` is the effective skewness, which allows for the curvature of the formula. `hit_probability` is γ̂ if the
    estimate is a hitting time, and None otherwise.
    """

    estimates: Array
    standard_errors: Array
    cycles: Array
    skewness: Array
    concentration: Array
    hit_probability: Array | None


def check_normality(statistics: CycleStatistics, of_powers: bool, weighted: bool, unit: str) -> Diagnosis:
    """Mark the runs that have no standard error, too few cycles, or an estimate that is still far from normal.

    `of_powers` says that the quantity averages powers or products of a cycle's values, and `weighted` that the cycles
    carry likelihood ratios. The warnings call the cycles `unit`.
    """
    has_error = np.isfinite(statistics.standard_errors)
    growth = _growth_needed(statistics, of_powers)
    reliable = has_error & (statistics.cycles >= thresholds.MIN_CYCLES) & (growth <= 1)
    if reliable[0] or not has_error[0]:  # A missing standard error has a note of its own.
        return Diagnosis(~reliable)

    count = int(statistics.cycles[0])
    if count < thresholds.MIN_CYCLES:
        reason = too_few_cycles(count, unit)
    else:
        reason = f"{_cause(statistics, weighted, unit)}, so do not rely on the interval."
        if weighted:
            reason = f"The likelihood ratios have collapsed onto a few cycles. {reason}"
    length = thresholds.LENGTH_MARGIN * max(thresholds.MIN_CYCLES, count * float(growth[0]))
    return Diagnosis(~reliable, (ReliabilityWarning(reason, length, unit),))


def too_few_cycles(count: int, unit: str = "cycles") -> str:
    """The reason that is given for a run of fewer than `MIN_CYCLES` cycles."""
    return f"Only {count} {unit} were seen, which is too few to rely on the interval."


def _growth_needed(statistics: CycleStatistics, of_powers: bool) -> Array:
    """How many times as long each run would have to be to pass. A value up to 1 means that it passes already."""
    limits = thresholds.MAX_SKEWNESS_OF_POWERS if of_powers else thresholds.MAX_SKEWNESS
    log_cycles = np.log10(np.maximum(statistics.cycles, 1))
    max_skewness = np.interp(log_cycles, np.log10(list(limits)), list(limits.values()))

    # In a run of m cycles the concentration falls like 1/m, and the skewness like 1/√m.
    for_concentration = statistics.concentration / thresholds.MAX_CONCENTRATION
    for_skewness = (statistics.skewness / max_skewness) ** 2
    growth = np.maximum(for_concentration, for_skewness)
    if statistics.hit_probability is None:
        return growth

    # The curvature of the ratio ξ/γ hides the skewness of a few hits, so the hits are counted as well. Under
    # importance sampling γ̂ understates their number, and the squared relative precision measures it instead.
    with np.errstate(all="ignore"):
        counted = statistics.hit_probability * statistics.cycles
        effective = (statistics.estimates / statistics.standard_errors) ** 2
        hits = np.fmax(counted, effective)
        for_hits = np.where(hits > 0, thresholds.MIN_HITS / hits, 0)
    return np.fmax(growth, for_hits)


def _cause(statistics: CycleStatistics, weighted: bool, unit: str) -> str:
    """Say why the first run's estimate is far from normal."""
    count = int(statistics.cycles[0])
    concentration = float(statistics.concentration[0])
    hit_probability = statistics.hit_probability
    if not weighted and hit_probability is not None and hit_probability[0] * count < thresholds.MIN_CYCLES:
        return "Too few hits of the target carry this estimate"
    if concentration > thresholds.DOMINANT_CONCENTRATION:
        return f"One of the {count:,} {unit} holds most of the variance"
    if concentration > thresholds.MAX_CONCENTRATION:
        return f"In effect only {1 / concentration:.0f} of the {count:,} {unit} carry the variance"
    return f"The estimate is still skewed after {count:,} {unit}, because the large ones are rare"
