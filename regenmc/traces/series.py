"""Batch means or replications on a log, whose regenerations are not used or do not exist."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from regenmc.diagnostics.warnings import Remark
from regenmc.estimators.options import Options, note_unused
from regenmc.results.run import Run
from regenmc.results.setup import Setup, functionals_for
from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import REWARD, SECOND, CycleFunctional
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays
from regenmc.traces.census import take_census
from regenmc.traces.flagged import check_question
from regenmc.traces.observed import ObservedLog
from regenmc.traces.rewards import TraceReward, reading_of
from regentheory import Reading
from regentheory.chains import RewardArrays
from regentheory.errors import InputError, option
from regentheory.readers import Log
from regentheory.typing import RewardLike

_AS_ASKED = "as was asked: no use is made of regenerations"


class LogSeries(Series):
    """A log as a series of values. Its paths are independent, and each has a warm-up of its own."""

    def __init__(self, log: Log, rewards: Mapping[str, TraceReward]) -> None:
        super().__init__()
        self.log = log
        self.rewards = rewards
        self.reward = rewards[REWARD]
        self._observed = ObservedLog(log, self.reward)
        # All the rewards must count the same rows, and one that is earned on jumps cannot count the last.
        if any(reward.has_impulses for reward in rewards.values()):
            self._observed.counts_every_row = False
        self.unit = self._observed.unit
        self._of_reward: dict[str, LogSeries] = {}

    @property
    def reading(self) -> Reading:
        """The account of how the log and any files of rewards were read."""
        return reading_of(self.reward.census, self.rewards.values())

    def of_reward(self, name: str) -> "LogSeries":
        """Return the same log, with the named reward and the main one swapped."""
        if name == REWARD:
            return self
        if name not in self._of_reward:
            self._of_reward[name] = LogSeries(self.log, {**self.rewards, REWARD: self.rewards[name], name: self.reward})
        return self._of_reward[name]

    def of_each_reward(self, names: Sequence[str], functional: CycleFunctional) -> list[Series]:
        """Return a series for each reward. They share no pass, since the rows have been read already."""
        return [self.of_reward(name) for name in names]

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
            rewards = {REWARD: RewardArrays(self.reward.rates(rows), impulses)}
            steps = Steps(destinations=np.zeros(count, int), duration=weights, rewards=rewards, relative_rates={})
            for first, last in rows.bounds():
                if self._observed.counts_every_row:
                    # A row that is repeated from the chunk before is not `entered`, and was counted there.
                    taken = first + np.flatnonzero(rows.entered[first : last + 1])
                else:
                    # Each value belongs to the step from its row to the next, so the last row has none.
                    taken = np.arange(first, last)
                if len(taken):
                    yield Stays(int(rows.path[first]), steps, taken, weights[taken])


def run_by_batch_means(log: Log, given: Mapping[str, RewardLike | None], options: Options) -> Run:
    """Estimate from a log for which a method without cycles was named, or which is a series with no cycles."""
    series, options, reason = series_of_log(log, given, options)
    return replace(run_of_series(series, options, reason), reading=series.reading)


def series_of_log(log: Log, given: Mapping[str, RewardLike | None], options: Options) -> tuple[LogSeries, Options, str]:
    """Return the log as a series, the options with their method settled, and the reason for that method.

    `given` holds the user's rewards by name. Options that would use cycles are changed to batch means, or refused.
    """
    reason = _AS_ASKED
    if options.uses_cycles:
        cause = "no value comes again often enough" if log.variables else "the log has values and no state"
        _refuse_need_for_cycles(log, options, cause)
        options = replace(options, method="batch-means")
        reason = f"because {cause}, so no cycles can be found"
    # A second reward enters only through sums over cycles, which a series does not have.
    given = {name: reward for name, reward in given.items() if name != SECOND}
    if given[REWARD] is None and "x" in log.columns and "reward" not in log.columns:
        given[REWARD] = "x"
    check_question(log, list(given.values()), replace(options, state=None))
    census = take_census(log)
    rewards = {name: TraceReward(census, reward, default=None) for name, reward in given.items()}
    return LogSeries(log, rewards), options, reason


def _refuse_need_for_cycles(log: Log, options: Options, cause: str) -> None:
    needs = [
        option(name)
        for name in ("target", "state", "using", "method", "estimator")
        if getattr(options, name) is not None
    ]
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
