"""A log as runs of rows that each have a time, for the method of replications and for paired differences."""

from collections.abc import Iterator

import numpy as np

from regenmc.summaries.timeline import Observations, ObservedRuns
from regenmc.traces.rewards import TraceReward
from regentheory.chains import Array
from regentheory.readers import Log


class ObservedLog(ObservedRuns):
    """The rows of a log with the values of a reward. All the paths of a run that has gaps belong to that one run."""

    def __init__(self, log: Log, reward: TraceReward) -> None:
        self.log = log
        self.reward = reward
        # A run in which every row is missing has no path. The reader has reported those rows already.
        present, self._run_of_path = np.unique(log.runs.of_path, return_inverse=True)
        self.names = [log.runs.names[run] for run in present]
        self.has_gaps = len(log.runs.of_path) > len(present)
        self.timed = log.timed or next(iter(log)).times is not None
        # A value normally belongs to the step from its row to the next. But if nothing depends on the next row, the
        # last row of a path counts like all the others.
        self.counts_every_row = not log.timed and not reward.has_impulses and log.customers is None
        if log.customers is None:
            self.unit = "rows"
        else:
            self.unit = "customers" if log.customers.by_customer else "events"

    def observations(self) -> Iterator[Observations]:
        """Pass over the log, and yield its rows one chunk at a time."""
        # If the log says when each path begins, each path has a clock. Otherwise one clock goes on across the gaps.
        start_times = self.log.runs.start_times
        has_start_times = self.log.timed and bool(np.isfinite(start_times).all())
        clocks = start_times.copy() if has_start_times else np.zeros(len(self.names))

        for rows in self.log:
            taken = np.flatnonzero(rows.entered if self.counts_every_row else rows.continued)
            if not len(taken):
                continue
            paths = rows.path[taken]
            runs = self._run_of_path[paths]
            weights = np.ones(len(taken)) if rows.duration is None else rows.duration[taken]
            if rows.times is None:
                spans = weights
                times = _advance(clocks, paths if has_start_times else runs, spans)
            else:
                spans = np.zeros(len(taken))
                times = rows.times[taken]
            impulses = self.reward.impulses(rows)[taken] if self.reward.has_impulses else np.zeros(len(taken))
            yield Observations(runs, times, spans, weights, self.reward.rates(rows)[taken], impulses)


def _advance(clocks: Array, clock_of_row: Array, spans: Array) -> Array:
    """Return when each row begins, and move the clocks on. The rows of each clock must stand together."""
    elapsed = np.append(0, np.cumsum(spans))
    first_rows = np.flatnonzero(np.diff(clock_of_row, prepend=-1))
    counts = np.diff(first_rows, append=len(spans))
    times = clocks[clock_of_row] + (elapsed[:-1] - np.repeat(elapsed[first_rows], counts))
    clocks[clock_of_row[first_rows]] += elapsed[first_rows + counts] - elapsed[first_rows]
    return np.asarray(times)
