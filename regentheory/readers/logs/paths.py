"""The two forms that the rows of a log take: as they were parsed, and after they are linked into paths.

A *run* is an independent replication, as the log names it. A *path* is an unbroken stretch of one run, so a run with
gaps has several paths. Rows are handled in *chunks*, so that memory does not grow with the length of the log.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label

# The code of a row whose state is not known.
MISSING = -1
# The name of the column that is true in the first row of each cycle.
REGENERATES = "regenerates"


class LogRows(NamedTuple):
    """A chunk of consecutive rows, as they stand in the log.

    Attributes
    ----------
    labels, codes
        Row k is in the state `labels[codes[k]]`, unless its code is MISSING.
    runs
        The run of each row. Runs are numbered from 0 in the order in which they first appear.
    lines
        The line of each row in the file, for messages.
    times
        The columns of time, as `Timing.read` returns them.
    values
        The other columns that are used, by name.
    """

    labels: list[Label]
    codes: Array
    runs: Array
    lines: Array
    times: dict[str, Array]
    values: dict[str, Array]


class PathRows(NamedTuple):
    """A chunk in which the rows of each path stand together and in order.

    If a path began in an earlier chunk, its last row there is repeated here, so that no step spans two chunks. If the
    length of a path's last stay is known, an extra row marks the end of that stay.

    Attributes
    ----------
    labels, codes
        Row k is in the state `labels[codes[k]]`.
    path
        The number of each row's path.
    duration
        `duration[k]` is the time from row k to row k + 1. It is None if each row counts as one step.
    values
        The other columns that are used, by name.
    continued
        `continued[k]` says whether row k + 1 follows row k on one path.
    entered
        Whether each row is a new visit to its state. A repeated or extra row is not.
    times
        The time of each row, in a log that has times but is averaged over its rows or customers. Otherwise None.
    """

    labels: list[Label]
    codes: Array
    path: Array
    duration: Array | None
    values: dict[str, Array]
    continued: Array
    entered: Array
    times: Array | None = None

    @property
    def flags(self) -> Array | None:
        """Which rows begin a cycle, if the log itself says so. A flag counts only in a row that is `entered`."""
        return self.values.get(REGENERATES)

    def bounds(self) -> Array:
        """Return an array with the first and the last row of each path."""
        last_row = len(self.codes) - 1
        if self.path[0] == self.path[-1]:
            return np.array([[0, last_row]])
        breaks = np.flatnonzero(~self.continued)
        return np.column_stack([np.append(0, breaks + 1), np.append(breaks, last_row)])


class Runs(NamedTuple):
    """Where each path of a log comes from.

    Attributes
    ----------
    names
        The name of each run. A log that names no runs has one, whose name is None.
    of_path
        For each path, the position of its run in `names`.
    start_times
        The time at which each path begins, in the log's unit, or NaN if the log has no clock. Dates are counted from
        the first date in the log.
    """

    names: list[Label]
    of_path: Array
    start_times: Array
