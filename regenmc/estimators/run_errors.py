"""The warm-up of several runs, and the standard error of their mean, from their sums over a common grid of times."""

import math

import numpy as np

from regenmc.diagnostics import replications as rules
from regenmc.diagnostics.replications import RunStatistics, Shift
from regenmc.diagnostics.start_up import shared_transient
from regenmc.diagnostics.warnings import ReliabilityWarning
from regenmc.estimators.batching import (
    ROUNDING,
    SHORT_BATCH_LENGTH,
    WarmUp,
    autocorrelation_time,
    batch_means,
    skewness_and_concentration,
    warm_up,
)
from regenmc.estimators.intervals import SKEWNESS_INFLATION, MeanError
from regenmc.summaries.timeline import CellSums

#: An opening in which nothing happens is a transient if it is this many times as long as any later such spell.
QUIET_RATIO = 3
#: The later spells are judged only if something happens in at least this many cells.
FEWEST_ACTIVE_CELLS = 10
#: A drift at the end of the runs is looked for in this share of them.
LONGEST_ENDING = 1 / 8


def error_across_runs(sums: CellSums) -> MeanError:
    """Return the error of the mean if each run is one observation. For runs of equal weight this is s/√n."""
    runs, cells = sums.weights.shape
    influences = sums.influences
    standard_error = math.hypot(*influences.sum(axis=1).tolist()) * math.sqrt(runs / (runs - 1))
    rounding = ROUNDING * float(np.abs(sums.earned).sum() / sums.weights.sum())
    if standard_error <= max(rounding, abs(sums.mean) * np.finfo(float).eps):
        return MeanError(0.0, runs - 1, 0.0, 1 / (runs * cells), rules.NO_VARIATION)

    # A few run means say little about their skewness, so it is measured on shorter pieces that are nearly independent.
    influences = influences / np.abs(influences).max()  # Their powers could otherwise overflow.
    size = effective_size(sums)
    pieces_per_run = max(1, int(size / runs / SHORT_BATCH_LENGTH))
    pieces = np.add.reduceat(influences, np.arange(pieces_per_run) * cells // pieces_per_run, axis=1)
    skewness, _ = skewness_and_concentration(pieces.ravel())
    value_skewness = skewness_and_concentration(influences.ravel())[0] * math.sqrt(influences.size)
    statistics = RunStatistics(runs, pieces.size, skewness, size, value_skewness)
    warning = rules.check_independent_runs(influences) or rules.check_normal_mean(statistics)

    # One value for each run gets the ordinary interval, as it would by hand.
    correction = SKEWNESS_INFLATION * skewness if cells > 1 else 0.0
    return MeanError(standard_error, runs - 1, correction, 1 / size, warning)


def error_across_batches(sums: CellSums) -> MeanError:
    """Return the error of the mean by batches of equal length in time, with the runs laid end to end."""
    is_reached = sums.weights > 0
    # `batch_means` gives each batch equally many steps, so the steps are spread evenly over the cells.
    even_steps = is_reached * (sums.steps.sum() / is_reached.sum())
    return batch_means(even_steps, sums.weights, sums.earned, "rows").error


def effective_size(sums: CellSums) -> float:
    """Return the number of independent values that the runs are worth together. It is at least the number of runs."""
    runs, cells = sums.weights.shape
    influences = sums.influences[sums.weights > 0]
    if cells == 1 or not influences.any():
        return len(influences)
    return max(runs, len(influences) / autocorrelation_time(influences / np.abs(influences).max()))


def chosen_warm_up(sums: CellSums) -> float:
    """Return the time by which the average across the runs has settled."""
    # The edges are multiples of a round number. Rounding removes the error of that multiplication.
    return float(f"{sums.edges[_needed_warm_up(sums).cells]:.12g}")


def _needed_warm_up(sums: CellSums) -> WarmUp:
    """Apply the rule of batch means, and also leave out twice any opening in which nothing happens in any run."""
    cells = sums.weights.shape[1]
    quiet_cells = 2 * _quiet_opening(sums)
    return warm_up(sums.weights, sums.earned).or_longer(WarmUp(min(quiet_cells, cells // 2), quiet_cells / cells))


def _quiet_opening(sums: CellSums) -> int:
    """Count the opening cells in which every run has the same constant value, if they are far more than chance gives.

    Nobody waits while an empty call centre fills up. A test across a few runs cannot tell that from later quiet spells.
    """
    weights = sums.weights
    first_reached = int(np.argmax(weights.any(axis=0)))
    opening_value = sums.earned[:, first_reached].sum() / weights[:, first_reached].sum()
    deviations = np.abs(sums.earned - opening_value * weights).sum(axis=0)
    active_cells = np.flatnonzero(deviations > ROUNDING * np.abs(sums.earned).sum(axis=0))
    if len(active_cells) < FEWEST_ACTIVE_CELLS:
        return 0
    longest_later_gap = np.diff(active_cells).max()
    return int(active_cells[0]) if active_cells[0] > QUIET_RATIO * longest_later_gap else 0


def check_start_and_end(whole: CellSums, kept: CellSums, standard_error: float) -> ReliabilityWarning | None:
    """Look for a bias that the runs share, given their sums from the beginning and their sums after the warm-up."""
    runs, cells = kept.weights.shape
    needed = _needed_warm_up(whole)
    has_transient = _shared_transient(whole) > 0

    # The rule never leaves out more than half. A user who leaves out more is judged by what remains.
    is_mostly_left_out = kept.edges[0] > whole.edges[-1] / 2
    truncated_share = (_needed_warm_up(kept) if is_mostly_left_out else needed).truncated_share
    size_per_run = effective_size(kept) / runs if has_transient else math.inf
    unsettled = rules.check_settled(truncated_share, size_per_run)
    if unsettled is not None or runs < 2:
        return unsettled

    longer = max(whole.edges[needed.cells], kept.edges[_shared_transient(kept)])
    first_kept = int(np.searchsorted(kept.edges, longer))
    too_short = rules.check_longer_warm_up(_shift(kept, slice(first_kept, None)), standard_error, longer)

    backwards = kept._replace(weights=kept.weights[:, ::-1], earned=kept.earned[:, ::-1])
    before_ending = slice(cells - _shared_transient(backwards, LONGEST_ENDING))
    return too_short or rules.check_endings(_shift(kept, before_ending), standard_error)


def check_pooling(kept: CellSums, standard_error: float) -> ReliabilityWarning | None:
    """Compare the mean of the runs' means with the mean of all their rows."""
    return rules.check_equal_weights(_shift_between(kept, kept.equalised()), standard_error)


def _shared_transient(sums: CellSums, largest_share: float = 0.5) -> int:
    """Return the number of opening cells in which the runs clearly differ from their later mean."""
    last_cell = int(largest_share * sums.weights.shape[1])
    return shared_transient(sums.weights, sums.earned, last_cell) if last_cell else 0


def _shift(sums: CellSums, cells: slice) -> Shift:
    """Measure how far the mean moves if only these cells are kept."""
    part = sums._replace(weights=sums.weights[:, cells], earned=sums.earned[:, cells])
    return _shift_between(sums, part) if part.weights.any() else Shift(0.0, 1.0)


def _shift_between(first: CellSums, second: CellSums) -> Shift:
    return Shift.of(second.mean - first.mean, second.influences.sum(axis=1) - first.influences.sum(axis=1))
