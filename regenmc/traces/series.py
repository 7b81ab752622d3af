"""Batch means or replications on a log, whose regenerations are not used or do not exist."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regenmc.diagnostics.warnings import Remark
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays
from regenmc.traces.census import take_census
from regenmc.traces.flagged import check_question
from regenmc.traces.observed import ObservedLog
from regenmc.traces.rewards import TraceReward, reading_of
from regentheory.chains import RewardArrays
from regentheory.errors import InputError, option
from regentheory.readers import Log
from regentheory.typing import RewardLike

_AS_ASKED = "as was asked: no use is made of regenerations"


class LogSeries(Series):
    """A log as a series of values. Each of its paths is a lane, with a warm-up of its own."""

    def __init__(self, log: Log, reward: TraceReward) -> None:
        super().__init__()
        self.log = log
        self.reward = reward
        self._observed = ObservedLog(log, reward)
        self.unit = self._observed.unit

    @property
    def observed(self) -> ObservedLog:
        """The rows of the log, with their runs and their times."""
        return self._observed

    def stays(self) -> Iterator[Stays]:
        """Pass over the log, and yield the values of each path in each chunk."""
        for rows in self.log:
            count = len(rows.codes)
            impulses = np.append(self.reward.impulses(rows), 0) if self.reward.has_impulses else None
            weights = np.ones(count) if rows.duration is None else np.append(rows.duration, 0)
            steps = Steps(np.zeros(count, int), weights, {REWARD: RewardArrays(self.reward.rates(rows), impulses)}, {})
            for first, last in rows.bounds():
                if self._observed.counts_every_row:
                    taken = first + np.flatnonzero(rows.entered[first : last + 1])
                else:
                    taken = np.arange(first, last)
                if len(taken):
                    yield Stays(int(rows.path[first]), steps, taken, weights[taken])


def run_by_batch_means(log: Log, reward: RewardLike | None, options: Options) -> Run:
    """Estimate from a log for which a method without cycles was named, or which is a series with no cycles."""
    reason = _AS_ASKED
    if options.uses_cycles:
        cause = "no value comes again often enough" if log.variables else "the log has values and no state"
        _refuse_need_for_cycles(log, options, cause)
        options = replace(options, method="batch-means")
        reason = f"because {cause}, so no cycles can be found"
    if reward is None and "x" in log.columns and "reward" not in log.columns:
        reward = "x"
    check_question(log, [reward], replace(options, state=None))
    census = take_census(log)
    earned = TraceReward(census, reward, default=None)
    run = run_of_series(LogSeries(log, earned), options, reason)
    return replace(run, reading=reading_of(census, [earned]))


def _refuse_need_for_cycles(log: Log, options: Options, cause: str) -> None:
    needs = [option(name) for name in ("target", "state", "using", "method") if getattr(options, name) is not None]
    if options.own_quantity.needs_regenerations:
        needs.append(options.own_quantity.name)
    if needs:
        raise InputError(
            f"{log.name}: {cause}, so there are no cycles, which {needs[0]} needs. "
            f"If some rows do regenerate, say which with {option('columns', {'regenerates': 'NAME'})}."
        )


def run_of_series(series: Series, options: Options, reason: str = _AS_ASKED) -> Run:
    """Estimate by a method that uses no cycles, with a note that says so and gives the reason."""
    method = options.own_method.name.replace("-", " ")
    if options.state is not None:
        note_unused("state", f"{method} need no return state")
    functionals = functionals_for(options, {REWARD: 0.0}, {REWARD: 0.0}, corrected=False, discrete=False)
    remark = Remark(f"This is by {method}, {reason}.")
    setup = Setup(options, functionals, state=None, using=None, members=1, notes=(remark,))
    run = Run._of(setup, series, fixed_cycles=False)
    return replace(run, left_out=run.warm_up)
