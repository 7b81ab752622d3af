"""The first pass over a log, which counts the visits to each state and the cycles of each path."""

from collections import Counter

import numpy as np

from regentheory.chains import Array, Label, States, objects, show_label
from regentheory.readers import Log, PathRows

# Beyond this many distinct states the rarest are forgotten, so that memory stays bounded.
MOST_STATES = 200_000


class Census:
    """The counts for one choice of return state. If the log flags its cycles, the returns are to its flags instead.

    Attributes
    ----------
    state, start
        The return state, and the state in the log's first row.
    visits, complete
        The number of visits to each state, and whether every state is listed there.
    paths
        The number of paths. Each array below has an entry for each path.
    steps, returns
        The numbers of steps and of returns.
    first, last
        The numbers of steps before the first return and before the last.
    end
        The last state.
    closed
        Whether the end of each path counts as a return, as it does when every run stops at the target.
    """

    def __init__(self, log: Log, state: Label, start: Label) -> None:
        self.log = log
        self.state = state
        self.start = start
        self.visits: Counter[Label] = Counter()
        self.complete = True
        self.closed = False
        self.paths = len(log.runs.of_path)
        self.steps = np.zeros(self.paths, np.int64)
        self.returns = np.zeros(self.paths, np.int64)
        self.first = np.zeros(self.paths, np.int64)
        self.last = np.zeros(self.paths, np.int64)
        self.end = objects([None] * self.paths)
        self._states: States | None = None
        for rows in log:
            self._count_returns(rows)
            self._count_visits(rows)

    @property
    def cycles(self) -> Array:
        """The number of whole cycles in each path."""
        return np.maximum(self.returns - 1, 0)

    def left_out(self) -> tuple[int, int]:
        """Count the steps before each path's first return, or all of them if it has none, and those after its last."""
        has_returns = self.returns > 0
        before = np.where(has_returns, self.first, self.steps).sum()
        after = (self.steps - self.last)[has_returns].sum()
        return int(before), int(after)

    def close(self) -> None:
        """Let the end of each path that has been in the return state finish a cycle."""
        self.closed = True
        has_returns = self.returns > 0
        self.returns[has_returns] += 1
        self.last[has_returns] = self.steps[has_returns]

    def states(self) -> States:
        """Return the states that were seen, in sorted order."""
        if self._states is None:
            self._states = self.log.states(sorted(self.visits, key=_label_order))
        return self._states

    def by_visits(self) -> list[Label]:
        """Return the states that were seen, with the most visited first."""
        return sorted(self.states(), key=lambda label: -self.visits[label])

    def _count_returns(self, rows: PathRows) -> None:
        is_return = rows.flags
        if is_return is None:
            is_return = rows.codes == (rows.labels.index(self.state) if self.state in rows.labels else -1)
        return_rows = np.flatnonzero(is_return & rows.entered)
        first_rows, last_rows = rows.bounds().T
        paths = rows.path[first_rows]
        # Adding this to the number of a row in the chunk gives the number of steps that its path has taken before it.
        shifts = self.steps[paths] - first_rows

        # The returns of the chunk's k-th path are return_rows[lower[k]:upper[k]].
        lower = np.searchsorted(return_rows, first_rows, "left")
        upper = np.searchsorted(return_rows, last_rows, "right")
        has_returns = upper > lower
        has_first = has_returns & (self.returns[paths] == 0)
        self.first[paths[has_first]] = return_rows[lower[has_first]] + shifts[has_first]
        self.last[paths[has_returns]] = return_rows[upper[has_returns] - 1] + shifts[has_returns]
        self.returns[paths] += upper - lower
        self.steps[paths] = last_rows + shifts
        self.end[paths] = objects(rows.labels)[rows.codes[last_rows]]

    def _count_visits(self, rows: PathRows) -> None:
        counts = np.bincount(rows.codes[rows.entered], minlength=len(rows.labels)).tolist()
        self.visits.update({label: count for label, count in zip(rows.labels, counts, strict=True) if count})
        if len(self.visits) > MOST_STATES:
            needed = {label: self.visits[label] for label in (self.state, self.start) if label in self.visits}
            self.visits = Counter(dict(self.visits.most_common(MOST_STATES // 4)) | needed)
            self.complete = False


def take_census(log: Log, state: Label | None = None, from_start: bool = False) -> Census:
    """Count a log. With no `state`, take the first state if `from_start`, and else the likeliest in the first chunk."""
    rows = next(iter(log))
    start = rows.labels[rows.codes[np.argmin(rows.path)]]
    if state is None:
        state = start if from_start else rows.labels[np.argmax(np.bincount(rows.codes[rows.entered]))]
    return Census(log, state, start)


def _label_order(label: Label) -> tuple[object, ...]:
    """Return a key that sorts numbers first, then vectors, and then texts."""
    if isinstance(label, int | float):
        return 0, label
    if isinstance(label, tuple):
        return 1, tuple(map(_label_order, label))
    return 2, show_label(label)
