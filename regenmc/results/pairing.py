"""Paired differences, for two systems that were run on common random numbers.

The errors of two such estimates are correlated, so their difference is far more precise than independent runs would
make it. The two logs are matched run by run, by the names of the runs. If there are many runs, the difference within
each pair is one observation. Otherwise both logs are cut into batches at the same times, and the difference within
each batch is one observation. Either way the interval is valid whatever the correlation turns out to be.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from regenmc.diagnostics.warnings import Diagnosis, Remark
from regenmc.estimators import run_errors
from regenmc.estimators.batch_estimator import BATCH_MEANS
from regenmc.estimators.batching import FEWEST_BATCHES
from regenmc.estimators.estimate import Estimate, first_estimate
from regenmc.estimators.formula_estimator import FormulaEstimator
from regenmc.estimators.intervals import TabulatedEstimates, estimates_of_mean, interval_of_difference
from regenmc.estimators.order_statistics import NORMAL_WIDTH, REFERENCE_LEVEL
from regenmc.estimators.replication_estimator import REPLICATIONS, Analysis, ReplicationEstimator, timeline_of_runs
from regenmc.summaries.summary import Summary
from regenmc.summaries.timeline import RowsAsRuns, Timeline
from regentheory.chains import Array, Label, show_label
from regentheory.errors import InputError, listing, noun_for, option

#: Two runs are paired by batches only if the times that they share are at least this share of each.
LEAST_OVERLAP = 0.5
#: A quantile moves in jumps if the values that equal it have more than this many standard errors of F̂.
LARGEST_SMOOTH_JUMP = 0.5

_UNPAIRED = f"or leave out {option('paired')} if the two are independent"


class Paired(NamedTuple):
    """The two sides, estimated again from the parts that were paired, and their difference."""

    first: Estimate
    second: Estimate
    difference: Estimate


def pair(first: Estimate, second: Estimate, confidence: float) -> Paired:
    """Estimate the difference of two comparable results from matched runs or batches."""
    sides = (first, second)
    _check_pairable(first, "first")
    _check_pairable(second, "second")
    by_runs = _pairs_by_runs(first, second)
    specs = [_estimator_for(side, by_runs, confidence) for side in sides]
    timelines = _matched_timelines(first, second, by_runs)
    longer = max(timelines, key=lambda timeline: timeline.length)

    # Each side has the same number of cells, even if the user gave them different warm-ups.
    cuts = _warm_ups(specs, timelines, longer.grid())
    cell_edges = longer.grid(min(cuts)) - min(cuts)
    analyses = []
    for spec, timeline, cut in zip(specs, timelines, cuts, strict=True):
        analyse = spec.by_runs if by_runs else spec.by_batches
        analyses.append(analyse(timeline, cut + cell_edges))
    _check_same_runs_used(timelines[0], analyses)

    runs = _difference(specs[0], timelines, analyses, longer.grid())
    # Only a simulation has warnings that come from its model. Estimating it again from its path cannot lift those.
    for side in sides:
        if side.seed is not None:
            runs = runs.diagnosed(Diagnosis.of_path(side._runs.diagnosis.warnings))
    runs = replace(runs, remarks=_remarks(timelines, analyses, by_runs))
    # The difference is planned for the finer of the precisions that the two sides were given.
    precision = min((spec.precision for spec in specs if spec.precision is not None), default=None)
    difference = first_estimate(specs[0], replace(specs[0], precision=precision).planned(runs), confidence)
    difference = replace(difference, _of_customers=first._of_customers and second._of_customers)
    first, second = map(_side_again, sides, specs, timelines, analyses)
    return Paired(first, second, difference)


def _check_pairable(side: Estimate, which: str) -> None:
    quantity = side._spec.quantity
    if quantity.needs_regenerations or not quantity.is_built_in or side._spec.depends_on_state:
        raise InputError(
            f"Only long-run means and their quantiles can be paired, and this is {side._spec.subject}. Ask both runs "
            f"for one of those, {_UNPAIRED}."
        )
    if side.coefficients is not None:
        raise InputError(
            f"The {which} result uses control variates, which a paired difference cannot. Leave out "
            f"{option('controls')}, {_UNPAIRED}."
        )
    if isinstance(side._spec, FormulaEstimator):
        raise InputError(
            f"The {which} result comes from a formula in its cycles, and cycles cannot be paired. Leave out "
            f"{option('estimator')}, {_UNPAIRED}."
        )
    if side._observed is None:
        raise InputError(
            f"The {which} result has no times at which it could be paired. Give each side's log to trace, or simulate "
            f"both with {option('method', 'batch-means')}, {_UNPAIRED}."
        )


def _pairs_by_runs(first: Estimate, second: Estimate) -> bool:
    """Pair by runs if either side is by replications, or if there are at least as many runs as there are batches."""
    assert first._observed is not None
    if first._spec.method.uses_runs or second._spec.method.uses_runs:
        return True
    return len(first._observed.names) >= FEWEST_BATCHES


def _estimator_for(side: Estimate, by_runs: bool, confidence: float) -> ReplicationEstimator:
    spec = side._spec
    if isinstance(spec, ReplicationEstimator):
        return replace(spec, confidence=confidence)
    return ReplicationEstimator(
        quantity=spec.quantity,
        method=REPLICATIONS if by_runs else BATCH_MEANS,
        interval=spec.interval,
        probability=spec.probability,
        confidence=confidence,
    )


def _matched_timelines(first: Estimate, second: Estimate, by_runs: bool) -> list[Timeline]:
    """Put the second log's runs in the order of the first. For batches, keep only the times that both cover."""
    assert first._observed is not None
    assert second._observed is not None
    if first._observed.timed != second._observed.timed:
        timed, untimed = ("first", "second") if first._observed.timed else ("second", "first")
        raise InputError(f"The {timed} side has times and the {untimed} has none. Record both alike, {_UNPAIRED}.")
    timeline_of = timeline_of_runs if by_runs else Timeline.of
    ours = timeline_of(first._observed)
    theirs = timeline_of(second._observed)
    for timeline, which in ((ours, "first"), (theirs, "second")):
        is_matched_by_row = not by_runs or isinstance(timeline.source, RowsAsRuns)
        if timeline.source.has_gaps and not timeline.source.timed and is_matched_by_row:
            raise InputError(
                f"The {which} log has missing values and no times, so its later rows cannot be matched. Drop those "
                "rows from both logs, or add a column that names each row's run or gives its time."
            )

    theirs = replace(theirs, positions=_positions_among(list(ours.source.names), list(theirs.source.names)))
    return [ours, theirs] if by_runs else _at_shared_times(ours, theirs)


def _positions_among(ours: list[Label], theirs: list[Label]) -> Array:
    """Find each of their runs among ours. Two logs that have one run each need no names."""
    if len(ours) == len(theirs) == 1:
        return np.zeros(1, np.intp)
    position_of = {name: position for position, name in enumerate(ours)}
    their_names = set(theirs)
    only_ours = [name for name in ours if name not in their_names]
    only_theirs = [name for name in theirs if name not in position_of]
    if not only_ours and not only_theirs:
        return np.array([position_of[name] for name in theirs])

    reasons = []
    if len(ours) != len(theirs):
        reasons.append(f"the first log has {len(ours):,} and the second has {len(theirs):,}")
    for names, which in ((only_ours, "first"), (only_theirs, "second")):
        if names and names != [None]:
            reasons.append(f"only the {which} has the {noun_for(len(names), 'run')} {listing(map(show_label, names))}")
    raise InputError(
        f"The runs cannot be paired: {'; '.join(reasons)}. Give the same name to the two runs that share their random "
        f"numbers, and drop any run that has no partner, {_UNPAIRED}."
    )


def _at_shared_times(ours: Timeline, theirs: Timeline) -> list[Timeline]:
    """Cut each pair of runs to the times that both cover, or refuse a pair that shares too little."""
    partners = np.argsort(theirs.positions)
    own_times = np.array([ours.beginnings, ours.ends])
    their_times = np.array([theirs.beginnings[partners], theirs.ends[partners]])
    beginnings = np.maximum(own_times[0], their_times[0])
    ends = np.minimum(own_times[1], their_times[1])
    longer_lengths = np.maximum(np.ptp(own_times, axis=0), np.ptp(their_times, axis=0))

    shares_too_little = ends - beginnings < LEAST_OVERLAP * longer_lengths
    if shares_too_little.any():
        run = int(np.argmax(shares_too_little))
        subject = "The logs" if len(partners) == 1 else f"The runs named {show_label(ours.source.names[run])}"
        unit = "times" if ours.source.timed else "rows"
        own, their = ("{:.12g} to {:.12g}".format(*times[:, run]) for times in (own_times, their_times))
        raise InputError(
            f"{subject} cannot be paired: the first covers the {unit} from {own}, and the second from {their}. "
            f"Record both over the same period, {_UNPAIRED}."
        )
    return [ours.between(beginnings, ends), theirs.between(beginnings, ends)]


def _warm_ups(specs: list[ReplicationEstimator], timelines: list[Timeline], grid: Array) -> list[float]:
    """Keep a warm-up that was given. Otherwise take one that suits both sides, and their difference too."""
    cuts = [spec.cut(timeline) for spec, timeline in zip(specs, timelines, strict=True)]
    if all(spec.warm_up is not None for spec in specs):
        return cuts
    # The difference has less noise than either side, so it can show a transient that they hide.
    ours, theirs = (timeline.sums(grid) for timeline in timelines)
    common = max(*cuts, run_errors.chosen_warm_up(ours.less(theirs)))
    return [common if spec.warm_up is None else spec.warm_up for spec in specs]


def _check_same_runs_used(timeline: Timeline, analyses: list[Analysis]) -> None:
    lone_runs = np.flatnonzero(analyses[0].is_used != analyses[1].is_used)
    if len(lone_runs):
        names = listing(show_label(timeline.source.names[run]) for run in lone_runs.tolist())
        raise InputError(
            f"A run cannot be paired if it lasts beyond the warm-up in only one of the logs, as here: {names}. "
            f"Give a shorter {option('warm_up')}, or drop them from both."
        )


def _difference(
    spec: ReplicationEstimator, timelines: list[Timeline], analyses: list[Analysis], grid: Array
) -> TabulatedEstimates:
    """Estimate the difference, and judge it by the rules that apply to one log."""
    ours, theirs = analyses
    error_of = run_errors.error_across_runs if spec.method.uses_runs else run_errors.error_across_batches
    # For quantiles the sums are those of F̂, and each side is measured in its own standard errors.
    scales = (1.0, 1.0)
    if spec.probability is not None:
        scales = (ours.error.standard_error or 1.0, theirs.error.standard_error or 1.0)
    differences = ours.sums.less(theirs.sums, scales)
    error = error_of(differences)

    estimate = float(ours.runs.estimates[0] - theirs.runs.estimates[0])
    summary = Summary(cycles=np.zeros(1, np.int64), transitions=ours.runs.transitions + theirs.runs.transitions)
    runs = estimates_of_mean(estimate, error, summary, (spec.confidence, spec.interval))
    if spec.probability is None:
        warnings = [*ours.biases, *theirs.biases]
    else:
        runs = _with_quantile_intervals(runs, ours, theirs, error.standard_error)
        warnings = [*ours.runs.warnings, *theirs.runs.warnings]

    if not warnings:
        wholes = [timeline.sums(grid, side.level) for timeline, side in zip(timelines, analyses, strict=True)]
        bias = run_errors.check_start_and_end(wholes[0].less(wholes[1], scales), differences, error.standard_error)
        warnings = [] if bias is None else [bias]

    details = {"warm_up": ours.runs.details["warm_up"] + theirs.runs.details["warm_up"]}
    if spec.method.uses_runs:
        details["replications"] = ours.runs.details["replications"]
    else:
        details["batches"] = np.array([error.degrees_of_freedom + 1])
    if timelines[0].source.timed and ours.cut == theirs.cut:
        details["warm_up_time"] = np.array([ours.cut])
    return replace(runs.diagnosed(Diagnosis.of_path(dict.fromkeys(warnings))), details=details)


def _with_quantile_intervals(
    runs: TabulatedEstimates, ours: Analysis, theirs: Analysis, standardised_error: float
) -> TabulatedEstimates:
    """Combine the two sides' intervals, using the correlation of their distribution functions at the quantiles."""
    # Two variables with the variance 1 and the correlation r have a difference with the variance 2(1 − r).
    correlation = max(-1.0, 1 - standardised_error**2 / 2)
    # Quantiles that move in jumps need not jump together, however closely their distribution functions agree.
    if any(side.tied_share > LARGEST_SMOOTH_JUMP * side.error.standard_error for side in (ours, theirs)):
        correlation = min(correlation, 0.0)
    interval_at = partial(interval_of_difference, ours.runs, theirs.runs, correlation)
    low, high = interval_at(*REFERENCE_LEVEL)[0]
    standard_errors = np.array([(high - low) / NORMAL_WIDTH])
    return replace(runs, standard_errors=standard_errors, table={}, compute=interval_at, diagnosis=Diagnosis())


def _remarks(timelines: list[Timeline], analyses: list[Analysis], by_runs: bool) -> tuple[str, ...]:
    """Say how the sides were paired, and what was left out."""
    if by_runs:
        remarks = [Remark("The runs were paired by their names, or else by their order.")]
    else:
        remarks = [Remark("The two sides were paired by batches that cover the same times.")]
    remarks += dict.fromkeys(Remark(remark) for analysis in analyses for remark in analysis.remarks)
    for timeline, analysis, which in zip(timelines, analyses, ("first", "second"), strict=True):
        unshared = timeline.steps - int(analysis.runs.transitions[0] + analysis.runs.details["warm_up"][0])
        if unshared:
            unit = timeline.source.unit
            remarks.append(Remark(f"Left out {unshared:,} {unit} of the {which} side, which the other does not cover."))
    return tuple(remarks)


def _side_again(side: Estimate, spec: ReplicationEstimator, timeline: Timeline, analysis: Analysis) -> Estimate:
    """Present one side as it was estimated for the pairing."""
    again = first_estimate(spec, analysis.runs, spec.confidence)
    return replace(
        again,
        left_out=timeline.steps - again.transitions,
        average=side.average,
        seed=side.seed,
        partial=side.partial,
        reading=side.reading,
        provenance=side.provenance,
        _of_customers=side._of_customers,
    )
