"""Whether a series is long enough, and settled enough, for the method of batch means."""

from typing import NamedTuple

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.warnings import ReliabilityWarning, most_demanding

_TOO_NARROW = "so the interval may be far too narrow"

NO_VARIATION = ReliabilityWarning(
    "There is no interval: the batches do not vary, beyond rounding error. Either the series has no "
    "randomness, or the event that would change it has not yet happened."
)


class SeriesStatistics(NamedTuple):
    """The statistics of a series that the rules need.

    Attributes
    ----------
    length, runs
        The total number of steps, and the number of runs that they come from.
    effective_size
        The number of independent values that would give a mean as precise as that of the series.
    skewness
        The skewness of the sum over one cell. Cells are the stretches of consecutive steps that batches are made of.
    concentration
        Σu⁴/(Σu²)² over the residuals u of short batches. It is near 1 if one batch holds most of the variance.
    correlation_z
        The correlation of neighbouring batches, divided by its standard error.
    """

    length: int
    runs: int
    effective_size: float
    skewness: float
    concentration: float
    correlation_z: float


def too_little_data(length: int, unit: str) -> ReliabilityWarning:
    """The warning for a series that cannot fill the smallest number of batches."""
    return ReliabilityWarning(
        f"There is too little data for an interval: the number of {unit} is {length:,}.",
        thresholds.SERIES_LENGTH_MARGIN * thresholds.MIN_EFFECTIVE_SIZE,
        unit,
    )


def check_batches(series: SeriesStatistics, unit: str) -> ReliabilityWarning | None:
    """Apply every rule, and return the warning that asks for the longest run, if there is any."""
    size = series.effective_size
    # A skewed series needs more values. The extra number grows with the skewness, up to a limit.
    share_of_extra = min(abs(series.skewness) / thresholds.FULL_SKEWNESS, 1)
    size_needed = thresholds.MIN_EFFECTIVE_SIZE + thresholds.EXTRA_SIZE_IF_SKEWED * share_of_extra

    # Each rule gives a reason, and how many times as long the series would have to be to pass.
    rules = [(f"In effect the series holds only {size:.0f} independent values, {_TOO_NARROW}.", size_needed / size)]
    if size > size_needed:
        reason = f"A few short stretches hold much of the variance, {_TOO_NARROW}."
        rules.append((reason, series.concentration / thresholds.MAX_BATCH_CONCENTRATION))
    if series.correlation_z > thresholds.BATCH_CORRELATION_Z:
        reason = f"Neighbouring batches are correlated: the series drifts or has a long memory, {_TOO_NARROW}."
        rules.append((reason, thresholds.SERIES_LENGTH_MARGIN))
    if series.runs > 1:
        reason = "The runs are so short that they may not have forgotten their start. Make them fewer and longer."
        rules.append((reason, thresholds.MIN_EFFECTIVE_SIZE_PER_RUN * series.runs / size))

    padded_length = thresholds.SERIES_LENGTH_MARGIN * series.length
    failed = [ReliabilityWarning(reason, padded_length * growth, unit) for reason, growth in rules if growth > 1]
    return most_demanding(failed)


def warning_for_quantile(mean_warning: ReliabilityWarning | None, effective_size: float) -> ReliabilityWarning | None:
    """Return the warning about the mean of the values if it applies to their quantile too, and otherwise None.

    A quantile is judged by the series of 0s and 1s that says on which side of it each value lies. That series may hide
    a long memory that the values themselves show, so their warning is kept if their `effective_size` is too small.
    """
    return mean_warning if effective_size < thresholds.MIN_EFFECTIVE_SIZE else None
