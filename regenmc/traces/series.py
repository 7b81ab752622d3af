"""Batch means on a log, whose regenerations are not used or do not exist."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from regenmc.estimators.options import Options
from regenmc.results.run import Run
from regenmc.sampling.steps import Steps
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.series import Series
from regenmc.summaries.stays import Stays
from regenmc.traces.batches import ASKED_FOR, run_of_series
from regenmc.traces.census import Census
from regenmc.traces.flagged import check_question
from regenmc.traces.state_functions import TraceReward
from regentheory.chains import RewardArrays
from regentheory.errors import InputError, option
from regentheory.typing import RewardLike


class LogSeries(Series):
    """Each of a log's paths is a lane. Where rows have neither times nor jumps, the last counts like the others."""

    def __init__(self, census: Census, reward: TraceReward) -> None:
        super().__init__()
        self.log = census.log
        self.reward = reward
        self.steps = int(census.steps.sum())
        self.by_rows = not self.log.timed and reward.transition is None and self.log.customers is None
        self.unit = "rows" if self.log.customers is None else "events" if self.log.timed else "customers"

    def stays(self) -> Iterator[Stays]:
        """Read the log again."""
        left = self.steps
        for rows in self.log:
            count = len(rows.codes)
            left = left - int(rows.continued.sum())
            impulses = None if self.reward.transition is None else np.append(self.reward.impulses(rows), 0)
            weights = np.ones(count) if rows.duration is None else np.append(rows.duration, 0)
            steps = Steps(np.zeros(count, int), weights, {REWARD: RewardArrays(self.reward.rates(rows), impulses)}, {})
            for first, last in rows.bounds():
                taken = np.arange(first, last + self.by_rows)
                if len(taken := taken[rows.entered[taken]] if self.by_rows else taken):
                    yield Stays(int(rows.path[first]), steps, taken, weights[taken])
        if left:
            raise InputError(
                f"{self.log.name} changed while it was being read. Let the simulator finish, and try again."
            )


def run_of_log_series(census: Census, reward: RewardLike | None, options: Options) -> Run:
    """Batch means were asked for, or else the log is a bare series."""
    log = census.log
    why = ASKED_FOR
    if options.uses_cycles:
        cause = "no value comes again often enough" if log.variables else "the log has rewards and no state"
        quantity = options.own_quantity
        needing = [
            option(name) for name in ("target", "state", "using", "method") if getattr(options, name) is not None
        ]
        if needing or quantity.needs_regenerations:
            raise InputError(
                f"{log.name}: {cause}, so there are no cycles, which {needing[0] if needing else quantity.name} "
                f"needs. If some rows do regenerate, say which with {option('columns', {'regenerates': 'NAME'})}."
            )
        options = replace(options, method="batch-means")
        why = f"because {cause}, so no cycles can be found"
    if reward is None and "x" in log.columns and "reward" not in log.columns:
        reward = "x"
    check_question(log, [reward], replace(options, state=None))
    earned = TraceReward(census, reward, None)
    run = run_of_series(LogSeries(census, earned), options, why)
    states = census.states() if census.complete and log.has_states and not log.is_series else None
    reading = log.account.reading("timed" if log.timed else "in steps", states)
    return replace(run, reading=replace(reading, rewards=(earned.reading,) if earned.reading else ()))
