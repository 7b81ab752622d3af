"""A first pass over a log: which states it visits, and how many cycles each path holds."""

from collections import Counter

import numpy as np

from regentheory.chains import Array, Label, States, objects, show_label
from regentheory.numerics.compiler.compiling import compiled
from regentheory.readers import Log, PathRows

MOST_STATES = 200_000  # beyond this the rarest are forgotten, so that memory stays bounded
_STEPS, _RETURNS, _FIRST, _LAST = range(4)


def _label_order(label: Label) -> tuple[object, ...]:
    """Numbers, then vectors, then texts."""
    if isinstance(label, tuple):
        return 1, tuple(map(_label_order, label))
    return (0, label) if isinstance(label, int | float) else (2, show_label(label))


class Census:
    """For each path: its `steps`, its `returns` to `state`, the steps before the `first` and the `last` of those,
    and the state at its `end`. If the log flags its cycles, the returns are to its flags instead.

    If not `complete`, rare states are missing from `visits`.
    """

    def __init__(self, log: Log, state: Label, start: Label) -> None:
        self.log = log
        self.state = state
        self.start = start
        self.visits: Counter[Label] = Counter()
        self.paths = 0
        self.complete = True
        self.closed = False  # whether each path's end counts as a return
        self._counts = np.zeros((4, 1), np.int64)
        self._ends = objects([None])
        self._states: States | None = None

    steps = property(lambda self: self._counts[_STEPS, : self.paths])
    returns = property(lambda self: self._counts[_RETURNS, : self.paths])
    first = property(lambda self: self._counts[_FIRST, : self.paths])
    last = property(lambda self: self._counts[_LAST, : self.paths])
    end = property(lambda self: self._ends[: self.paths])

    @property
    def cycles(self) -> Array:
        """The whole cycles of each path."""
        return np.maximum(self.returns - 1, 0)

    def left_out(self) -> tuple[int, int]:
        """The steps before each path's first return, which are all if it has none, and those after its last."""
        seen = self.returns > 0
        return int(np.where(seen, self.first, self.steps).sum()), int((self.steps - self.last)[seen].sum())

    def close(self) -> None:
        """Let the end of each path that has been in the return state finish a cycle."""
        self.closed = True
        seen = self.returns > 0
        self.returns[seen] += 1
        self.last[seen] = self.steps[seen]

    def states(self) -> States:
        """The states seen, in order."""
        if self._states is None:
            self._states = self.log.states(sorted(self.visits, key=_label_order))
        return self._states

    def by_visits(self) -> list[Label]:
        """The states seen, the most visited first."""
        return sorted(self.states(), key=lambda label: -self.visits[label])

    def add(self, rows: PathRows) -> None:
        """Count a chunk."""
        bounds = rows.bounds()
        self._states = None
        path = rows.path[bounds[:, 0]]
        self.paths = max(self.paths, int(path.max()) + 1)
        if self.paths > len(self._ends):
            more = 2 * self.paths - len(self._ends)
            self._counts, self._ends = np.pad(self._counts, ((0, 0), (0, more))), np.pad(self._ends, (0, more))
        if (is_return := rows.flags) is None:
            is_return = rows.codes == (rows.labels.index(self.state) if self.state in rows.labels else -1)
        visits = np.zeros(len(rows.labels), np.int64)
        _count(rows.codes, rows.entered, rows.entered & is_return, bounds, path, visits, self._counts)
        self.end[path] = objects(rows.labels)[rows.codes[bounds[:, 1]]]
        self.visits.update({label: count for label, count in zip(rows.labels, visits.tolist(), strict=True) if count})
        if len(self.visits) > MOST_STATES:
            kept = {label: self.visits[label] for label in (self.state, self.start) if label in self.visits}
            self.visits = Counter(dict(self.visits.most_common(MOST_STATES // 4)) | kept)
            self.complete = False


@compiled
def _count(
    codes: Array, entered: Array, is_return: Array, bounds: Array, paths: Array, visits: Array, counts: Array
) -> None:
    for row in range(len(codes)):
        visits[np.uint64(codes[row])] += entered[row]
    for k in range(len(paths)):
        path = paths[k]
        first = bounds[k, 0]
        last = bounds[k, 1]
        returns = 0
        for row in range(first, last + 1):
            returns += is_return[np.uint64(row)]
        shift = counts[_STEPS, path] - first
        counts[_STEPS, path] = last + shift
        if returns:
            while not is_return[first]:
                first += 1
            while not is_return[last]:
                last -= 1
            if not counts[_RETURNS, path]:
                counts[_FIRST, path] = first + shift
            counts[_LAST, path] = last + shift
            counts[_RETURNS, path] += returns


def take_census(log: Log, state: Label | None, from_start: bool = False) -> Census:
    """With no `state`, guess one from the first chunk: its first row's if `from_start`, or else its likeliest."""
    census = None
    for rows in log:
        if census is None:
            start = rows.labels[rows.codes[np.argmin(rows.path)]]
            guess = start if from_start else rows.labels[np.argmax(np.bincount(rows.codes[rows.entered]))]
            census = Census(log, guess if state is None else state, start)
        census.add(rows)
    assert census is not None  # an empty log is refused as it is read
    return census
