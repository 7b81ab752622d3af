"""Whether independent runs give an interval that can be trusted.

Student's interval needs the means of the runs to be independent and nearly normal. It also needs them to have no bias
in common, because more runs narrow the interval and leave such a bias as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.independence import centred_ranks
from regenmc.diagnostics.warnings import ReliabilityWarning
from regentheory.chains import Array, Label, show_label
from regentheory.errors import listing, option

_FINITE_PERIOD = "If you want the mean over just this period, and not the long-run mean, the interval holds as it is."

NO_VARIATION = ReliabilityWarning(
    "There is no interval: the runs do not differ, beyond rounding error. Check that each run has its own random "
    "numbers, and that the event which would change the value has happened."
)


class RunStatistics(NamedTuple):
    """The statistics that show whether the mean over a number of `runs` is nearly normal.

    `skewness` is that of the estimate. It was measured on nearly independent parts of the runs, and `pieces` is their
    number. The runs together are worth `effective_size` independent values, whose own skewness is `value_skewness`.
    """

    runs: int
    pieces: int
    skewness: float
    effective_size: float
    value_skewness: float


class Shift(NamedTuple):
    """How far another way of averaging the same runs moves the estimate, and the p-value of that move."""

    size: float
    p_value: float

    @classmethod
    def of(cls, size: float, influences: Array) -> "Shift":
        """Test a shift by Student's t, given the influence that each run has on it."""
        from scipy.special import stdtr

        runs = len(influences)
        error = math.hypot(*influences.tolist()) * math.sqrt(runs / (runs - 1))
        t_statistic = abs(size) / error if error else math.inf
        return cls(size, float(2 * stdtr(runs - 1, -t_statistic)))

    def matters(self, standard_error: float, level: float) -> bool:
        """Whether the shift is large enough to spoil the interval, and is significant at this level."""
        return standard_error > 0 and abs(self.size) > thresholds.MAX_BIAS * standard_error and self.p_value < level


def check_normal_mean(statistics: RunStatistics) -> ReliabilityWarning | None:
    """Warn if the runs are too few, or too few for their skewness."""
    runs = statistics.runs
    if runs < thresholds.MIN_RUNS:
        reason = f"There are only {runs} runs, which is too few to test the assumptions of the interval."
        return ReliabilityWarning(reason, 2 * thresholds.MIN_RUNS, "runs")

    # The skewness of m normal values has the standard error √(6/m), and that of their mean is √m times smaller.
    pieces = statistics.pieces
    by_chance = math.sqrt(6 * (pieces - 2) / ((pieces + 1) * (pieces + 3) * pieces))
    accepted = thresholds.MAX_PIECE_SKEWNESS if pieces > runs else thresholds.MAX_RUN_SKEWNESS
    limit = max(accepted, thresholds.RUN_SKEWNESS_Z * by_chance)
    growth = 0.0
    if abs(statistics.skewness) > limit:
        growth = (statistics.skewness / accepted) ** 2
    if pieces > runs:
        # Runs that have missed the rare large values understate the skewness of their mean, but not that of a value.
        skewed_share = min(abs(statistics.value_skewness) / thresholds.FULL_SKEWNESS, 1)
        growth = max(growth, thresholds.EXTRA_SIZE_IF_SKEWED * skewed_share**2 / statistics.effective_size)
    if growth <= 1:
        return None
    return _still_skewed(runs, growth)


def check_positive_means(means: Array) -> ReliabilityWarning | None:
    """Warn if the means of the runs have one sign, and yet vary widely. They must then be skewed.

    A few values hide their skewness, but not their coefficient of variation. A gamma distribution has a skewness of
    twice that coefficient, and the mean of n values has 1/√n of their skewness.
    """
    if means.min() < 0 < means.max():
        return None
    skewness = 2 * float((means / means.mean()).std(ddof=1)) / math.sqrt(len(means))
    growth = (skewness / thresholds.MAX_IMPLIED_SKEWNESS) ** 2
    return _still_skewed(len(means), growth) if growth > 1 else None


def _still_skewed(runs: int, growth: float) -> ReliabilityWarning:
    reason = f"The estimate is still skewed after {runs:,} runs, so the interval may be too narrow on one side."
    return ReliabilityWarning(reason, thresholds.SERIES_LENGTH_MARGIN * runs * growth, "runs")


def check_independent_runs(influences: Array) -> ReliabilityWarning | None:
    """Warn if neighbouring runs are alike, or if one run repeats another. `influences` has a row for each run."""
    totals = influences.sum(axis=1)
    ranks = centred_ranks(totals)
    spread = float(ranks @ ranks)
    if spread and float(ranks[1:] @ ranks[:-1]) / spread * math.sqrt(len(ranks)) > thresholds.BATCH_CORRELATION_Z:
        return ReliabilityWarning(
            "Neighbouring runs have similar values, so they do not seem to be independent, unless they were sorted. "
            f"If the rows are the steps of one path, give {option('method', 'batch-means')}.",
            permanent=True,
        )
    is_irregular = len(np.unique(influences[0])) >= thresholds.MIN_GROUPS
    if is_irregular and len(np.unique(totals)) < len(totals) and len(np.unique(influences, axis=0)) < len(totals):
        return ReliabilityWarning("Some runs are copies of each other. Give each run its own seed.", permanent=True)
    return None


def check_lost_runs(names: list[Label]) -> ReliabilityWarning | None:
    """Warn if these runs had nothing to average, since the runs that are left may not be typical."""
    if not names:
        return None
    return ReliabilityWarning(
        f"Left out each run that has nothing after the warm-up: {listing(map(show_label, names))}. This may bias "
        f"the estimate. Make those runs longer, or give a shorter {option('warm_up')}.",
        permanent=True,
    )


def check_longer_warm_up(shift: Shift, standard_error: float, longer: float) -> ReliabilityWarning | None:
    """Warn if the estimate moves when the warm-up is `longer`."""
    if not shift.matters(standard_error, thresholds.WARM_UP_SHIFT_LEVEL):
        return None
    return ReliabilityWarning(
        f"The warm-up seems too short: {option('warm_up')} of {longer:.12g} would move the estimate by "
        f"{abs(shift.size) / standard_error:.1f} standard errors. {_FINITE_PERIOD}",
        permanent=True,
    )


def check_settled(truncated_share: float, size_per_run: float) -> ReliabilityWarning | None:
    """Warn if runs that show a transient are too short to have forgotten it.

    `truncated_share` is the share of each run that the rule for the warm-up wants to leave out. After the warm-up,
    each run is worth `size_per_run` independent values.
    """
    if truncated_share <= thresholds.MAX_WARM_UP_SHARE and size_per_run >= thresholds.MIN_SIZE_AFTER_TRANSIENT:
        return None
    return ReliabilityWarning(
        "The runs are too short for their warm-up, so they may share a bias from their start. Make each run longer, "
        f"since more runs of this length will not help. {_FINITE_PERIOD}",
        permanent=True,
    )


def check_endings(shift: Shift, standard_error: float) -> ReliabilityWarning | None:
    """Warn if the estimate moves when a drift that the runs share at their end is left out."""
    if not shift.matters(standard_error, thresholds.WARM_UP_SHIFT_LEVEL):
        return None
    return ReliabilityWarning(
        f"The runs drift together at their end, which moves the estimate by {abs(shift.size) / standard_error:.1f} "
        "standard errors. This happens if a log lacks the customers who were still present at the end. Let those "
        "finish, or drop all who arrive near the end.",
        permanent=True,
    )


def check_equal_weights(shift: Shift, standard_error: float) -> ReliabilityWarning | None:
    """Warn if pooling all the rows moves the estimate. The mean of a short run is a ratio, and so has a bias."""
    if not shift.matters(standard_error, thresholds.POOLING_SHIFT_LEVEL):
        return None
    return ReliabilityWarning(
        "The runs with more rows, or more time, have other means than the rest, so the mean of the runs differs from "
        f"that of all their rows by {abs(shift.size) / standard_error:.1f} standard errors. For the long-run mean, "
        "make the runs fewer and longer. For the mean of a typical run, the interval holds as it is.",
        permanent=True,
    )
