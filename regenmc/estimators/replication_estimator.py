"""The method of replications, in which each independent run of a log is one observation (Law 2015, section 9.5).

The same warm-up is left out of every run. The long-run mean is then estimated by the average of the runs' means, with
Student's interval. A quantile is that of all the runs' values together, because the quantile of one short run has a
bias that averaging would not remove. Its interval comes from the way in which F̂ varies between the runs.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from regenmc.diagnostics.cycle_sample import path_profile
from regenmc.diagnostics.replications import check_lost_runs, check_positive_means
from regenmc.diagnostics.warnings import Diagnosis, ReliabilityWarning, Remark
from regenmc.estimators import run_errors
from regenmc.estimators.batches import Batches
from regenmc.estimators.contract import BaseMethod, BaseQuantity, Functionals
from regenmc.estimators.intervals import MeanError, TabulatedEstimates, estimates_of_mean, student_quantile
from regenmc.estimators.keywords import OptionValues, positive
from regenmc.estimators.order_statistics import EmpiricalDistributions, RatioBand, quantile_estimates
from regenmc.estimators.quantile_estimator import probability_of
from regenmc.estimators.specification import EstimatorSpec
from regenmc.summaries.exceedances import UP_TO
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.summary import CycleSource, Summary
from regenmc.summaries.timeline import CellSums, ObservedRuns, RowsAsRuns, Timeline
from regentheory.chains import Array, given_number, to_float
from regentheory.errors import InputError, counted, noun_for, option, quoted

REPLICATIONS = BaseMethod(name="replications", keeps_unbiasedness=False, states=1, uses_cycles=False, uses_runs=True)

#: A precision that needs more runs than this is said to be out of reach.
MOST_RUNS = 10**12


class Analysis(NamedTuple):
    """An estimate from the runs after their warm-up, with what a paired difference needs to know about it."""

    runs: TabulatedEstimates
    #: The sums whose mean is the estimate or, for a quantile, F̂ at the estimate.
    sums: CellSums
    #: The sampling error of that mean.
    error: MeanError
    #: Which of the log's runs have anything after the warm-up. The `sums` hold only those.
    is_used: Array
    #: What was taken for a run, and what was left out of it.
    remarks: list[str]
    #: The reasons to suspect a bias. The diagnosis of `runs` has them too.
    biases: list[ReliabilityWarning]
    #: For a quantile, its estimate and the share of the values that equal it.
    level: float | None
    tied_share: float

    @property
    def cut(self) -> float:
        """The warm-up."""
        return float(self.sums.edges[0])


@dataclass(frozen=True, kw_only=True)
class ReplicationEstimator(EstimatorSpec):
    """Estimates the mean of independent runs after their warm-up or, if `probability` is set, their quantile."""

    confidence: float
    #: The time, or the number of rows, that is left out of each run. If it is None, it is chosen from the runs.
    warm_up: float | None = None
    #: The relative half-width for which the number of further runs is wanted.
    precision: float | None = None

    judged_by_coverage = True

    @classmethod
    def covers(cls, quantity: BaseQuantity, method: BaseMethod) -> bool:
        return method.name == REPLICATIONS.name

    @classmethod
    def of(cls, quantity: BaseQuantity, method: BaseMethod, options: OptionValues) -> Self:
        if quantity.needs_regenerations or not quantity.is_built_in:
            raise InputError(f"Replications give the mean or a quantile; {quantity.name} needs a run with cycles.")
        for name in ("target", "using", "steps", "blocks"):
            if getattr(options, name) is not None:
                raise InputError(f"{option(name)} needs cycles, and replications use none. Leave out one of the two.")
        return cls(
            quantity=quantity,
            method=method,
            interval=options.interval,
            probability=probability_of(quantity, options),
            confidence=options.confidence,
            warm_up=None if options.warm_up is None else _checked_warm_up(options.warm_up),
            precision=None if options.precision is None else positive("precision", options.precision),
        )

    def functional(self, functionals: Functionals) -> CycleFunctional:
        """The estimator adds up the reward and the time, although it does so by run and not by cycle."""
        return functionals.sums

    def estimate(self, source: CycleSource, functionals: Functionals) -> TabulatedEstimates:
        if not isinstance(source, Series):
            raise InputError(f"This run was cut into cycles. Run again with {option('method', 'replications')}.")
        timeline = timeline_of_runs(source.observed)
        return self.by_runs(timeline, timeline.grid(self.cut(timeline))).runs

    def aligned(self, each_series: Sequence[Series]) -> Self:
        """Fix the warm-up at the longest that any of the rewards would have by itself."""
        cut = max(self.cut(timeline_of_runs(series.observed)) for series in each_series)
        return replace(self, warm_up=cut, precision=None)

    def batches(self, each_series: Sequence[Series], functionals: Functionals) -> Batches:
        """Take each run's mean as one batch, after the longest warm-up that any of the rewards would have by itself."""
        timelines = [timeline_of_runs(series.observed) for series in each_series]
        cut = max(map(self.cut, timelines))
        each_sums = [timeline.sums(timeline.grid(cut)) for timeline in timelines]
        is_used = each_sums[0].has_weight
        steps = int(each_sums[0].steps.sum())

        details = {"warm_up": timelines[0].steps - steps, "replications": is_used.sum()}
        if timelines[0].source.timed:
            details["warm_up_time"] = cut
        return Batches(
            lengths=np.ones(is_used.sum()),
            earned=np.array([sums.of_runs(is_used).equalised().earned.sum(axis=1) for sums in each_sums]),
            centres=np.array([sums.centre for sums in each_sums]),
            steps=steps,
            details={name: np.array([value]) for name, value in details.items()},
            name="runs",
        )

    def cut(self, timeline: Timeline) -> float:
        """Return the warm-up that was given, or else the one that is chosen from the average across the runs."""
        if self.warm_up is not None:
            if not timeline.source.timed and self.warm_up % 1:
                raise InputError(f"The log has no times, so {option('warm_up')} counts rows. Give a whole number.")
            return self.warm_up
        grid = timeline.grid()
        cut = run_errors.chosen_warm_up(timeline.sums(grid))
        if self.probability is None:
            return cut
        # Runs that begin at their mean may still begin with too little spread, which biases a quantile.
        (quantile,) = _distribution(timeline, timeline.grid(cut)).quantiles(self.probability)
        return max(cut, run_errors.chosen_warm_up(timeline.sums(grid, quantile)))

    def by_runs(self, timeline: Timeline, grid: Array) -> Analysis:
        """Estimate from the times on a grid, with each run as one observation."""
        analysis = self._analyse(timeline, grid, run_errors.error_across_runs, each_run_counts_once=True)
        count = len(analysis.sums.weights)
        runs = replace(analysis.runs, details=analysis.runs.details | {"replications": np.array([count])})
        return analysis._replace(runs=self.planned(runs))

    def by_batches(self, timeline: Timeline, grid: Array) -> Analysis:
        """Estimate from the times on a grid, by batches. Two logs can be paired this way if they have few runs."""
        analysis = self._analyse(timeline, grid, run_errors.error_across_batches, each_run_counts_once=False)
        details = analysis.runs.details | {"batches": np.array([analysis.error.degrees_of_freedom + 1])}
        return analysis._replace(runs=replace(analysis.runs, details=details))

    def _analyse(
        self, timeline: Timeline, grid: Array, error_of: Callable[[CellSums], MeanError], each_run_counts_once: bool
    ) -> Analysis:
        cut = float(grid[0])
        kept = timeline.sums(grid)
        is_used = kept.has_weight
        if is_used.sum() < (2 if each_run_counts_once else 1):
            raise _too_few_runs_left(timeline, cut)
        kept = kept.of_runs(is_used)
        steps = int(kept.steps.sum())
        summary = Summary(cycles=np.zeros(1, np.int64), transitions=np.array([steps]))
        lost = [name for name, row in zip(timeline.source.names, timeline.positions, strict=True) if not is_used[row]]
        biases = [check_lost_runs(lost)]

        level = None
        tied_share = 0.0
        if self.probability is None:
            sums = kept.equalised() if each_run_counts_once else kept
            error = error_of(sums)
            if each_run_counts_once and error.warning is None:
                error = error._replace(warning=check_positive_means(sums.run_means))
            runs = estimates_of_mean(sums.mean, error, summary, (self.confidence, self.interval))
            if each_run_counts_once:
                biases.append(run_errors.check_pooling(kept, error.standard_error))
        else:
            distribution = _distribution(timeline, grid)
            (point,) = distribution.at_quantile(self.probability)
            level = point.quantile
            tied_share = float(np.ptp(point.shares))
            sides = [timeline.sums(grid, level, strictly).of_runs(is_used) for strictly in (False, True)]
            errors = [error_of(side) for side in sides]
            sums = sides[UP_TO]
            error = errors[UP_TO]
            length = (len(sums.weights), "runs") if each_run_counts_once else (steps, timeline.source.unit)
            band = RatioBand(self.probability, point.shares, errors, *length)
            runs = quantile_estimates(distribution, [band], self.probability, summary, (self.confidence, self.interval))

        whole = timeline.sums(timeline.grid(), level)
        biases.append(run_errors.check_start_and_end(whole, sums, error.standard_error))
        found = [warning for warning in biases if warning is not None]
        details = {"warm_up": np.array([whole.steps.sum() - steps])}
        if timeline.source.timed:
            details["warm_up_time"] = np.array([cut])
        remarks = self._remarks(timeline, cut)
        runs = replace(
            runs.diagnosed(Diagnosis.of_path(found)),
            details=runs.details | details,
            remarks=(*remarks, *runs.remarks),
            profile=path_profile(kept.earned.ravel(), kept.weights.ravel()),
        )
        return Analysis(runs, sums, error, is_used, remarks, found, level, tied_share)

    def _remarks(self, timeline: Timeline, cut: float) -> list[str]:
        """Say what a run was taken to be, and what was left out of it."""
        source = timeline.source
        if isinstance(source, RowsAsRuns):
            return [Remark("Each row was taken for the value of one independent run.")]
        if not cut:
            was_chosen = self.warm_up is None and timeline.steps > len(source.names)
            return [Remark("The average across the runs shows no warm-up.")] if was_chosen else []
        if not source.timed:
            amount = f"{counted(round(cut), 'row')} of each run"
        else:
            origin = "its first row" if timeline.beginnings.any() else "time 0"
            amount = f"{cut:.12g} {noun_for(cut, 'unit')} of time of each run, counted from {origin}"
        reason = " This warm-up was chosen from the average across the runs." if self.warm_up is None else ""
        return [Remark(f"Left out the first {amount}.{reason}")]

    def planned(self, runs: TabulatedEstimates) -> TabulatedEstimates:
        """Add the number of further runs that the `precision` needs, if one was given."""
        if self.precision is None:
            return runs
        count = int(runs.details["replications"][0])
        low, high = runs.intervals(self.confidence)[0]
        half_width_wanted = self.precision * abs(runs.estimates[0])
        needed = runs_needed(count, (high - low) / 2, half_width_wanted, self.confidence)
        goal = f"A precision of {self.precision:g}"
        if needed is None:
            remark = f"{goal} cannot be planned. It is relative, so it needs an interval and an estimate that is not 0."
            return replace(runs, remarks=(*runs.remarks, remark))

        if needed == count:
            remark = f"{goal} has been reached."
        else:
            remark = f"{goal} needs about {counted(needed - count, 'more run')} like these, or {needed:,} in all."
        if not runs.reliable[0]:
            remark += " This assumes that the interval holds, which is in doubt."
        details = runs.details | {"more_replications": np.array([needed - count])}
        return replace(runs, details=details, remarks=(*runs.remarks, Remark(remark)))


def runs_needed(runs: int, half_width: float, half_width_wanted: float, confidence: float) -> int | None:
    """Return the least n ≥ `runs` at which t(n − 1) s/√n is small enough, or None if there is no such n."""
    spread = half_width * math.sqrt(runs) / float(student_quantile(runs - 1, confidence))

    def is_enough(count: int) -> bool:
        return float(student_quantile(count - 1, confidence)) * spread / math.sqrt(count) <= half_width_wanted

    if not is_enough(MOST_RUNS):
        return None
    return runs + bisect.bisect_left(range(runs, MOST_RUNS), True, key=is_enough)


def timeline_of_runs(source: ObservedRuns | None) -> Timeline:
    """Return the runs of a log, or refuse a source that does not have several."""
    if source is not None and list(source.names) == [None] and not source.timed:
        source = RowsAsRuns(source)
    if source is None or len(source.names) < 2:
        raise InputError(
            "Replications need a log with at least two runs, and there is only one. Name the column of runs with "
            f"{option('columns', {'run': 'NAME'})}, or give a list of runs. For one long run, give "
            f"{option('method', 'batch-means')}."
        )
    return Timeline.of(source)


def _distribution(timeline: Timeline, grid: Array) -> EmpiricalDistributions:
    refine = partial(timeline.histograms, grid)
    return EmpiricalDistributions(refine([]), refine)


def _checked_warm_up(given: object) -> float:
    warm_up = to_float(given_number(given, option("warm_up")))
    if not 0 <= warm_up < math.inf:
        raise InputError(f"{option('warm_up')} is {quoted(given)}; it must be a number that is not negative.")
    return warm_up


def _too_few_runs_left(timeline: Timeline, cut: float) -> InputError:
    if isinstance(timeline.source, RowsAsRuns):
        return InputError(
            f"The log names no runs, so each row is the one value of a run, and has no warm-up. Leave out "
            f"{option('warm_up')}, or name the column of runs with {option('columns', {'run': 'NAME'})}."
        )
    unit = "units of time" if timeline.source.timed else noun_for(cut, "row")
    return InputError(
        f"Fewer than two runs last beyond the warm-up of {cut:.12g} {unit}; the longest lasts for "
        f"{timeline.length:.12g}. Give a shorter {option('warm_up')}, or record longer runs."
    )
