"""A record of a run's cycles in bounded memory, for the tests of `independence` and `same_path`."""

import numpy as np

from regenmc.diagnostics.thresholds import MIN_GROUPS
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# So many cycles at the beginning of a run are kept one by one.
FIRST_CYCLES = 2**16
# All cycles are also added up in at most this many groups of neighbours.
GROUPS = 2**12
# A profile divides a path into this many stretches of equal length.
STRETCHES = 256


def path_profile(rewards: Array, lengths: Array) -> Array | None:
    """The reward that a path earns in each of `STRETCHES` equal stretches, or None if it has too few pieces.

    The consecutive pieces of the path may be cycles or cells, so profiles can be compared whatever the methods.
    """
    clock = np.append(0, np.cumsum(lengths))
    if len(lengths) < MIN_GROUPS or not clock[-1] > 0:
        return None
    earned = np.append(0, np.cumsum(rewards))
    return np.diff(np.interp(np.linspace(0, clock[-1], STRETCHES + 1), clock, earned))


class CycleSample:
    """The rewards and lengths of the `first` cycles, and their sums over `groups` of `group_size` neighbours.

    Both arrays have the reward in column 0 and the length in column 1. The groups cover all the `cycles`.
    """

    def __init__(self, cycles: int) -> None:
        self.cycles = cycles
        self.group_size = max(1, -(-cycles // GROUPS))
        self.first = np.zeros((min(cycles, FIRST_CYCLES), 2))
        self.groups = np.zeros((GROUPS, 2))

    @classmethod
    def of(cls, rewards: Array, lengths: Array) -> "CycleSample":
        """The sample of cycles that are all at hand."""
        sample = cls(len(rewards))
        sample.add(np.column_stack([rewards, lengths]), np.array([[0, len(rewards), 0]]))
        return sample

    def add(self, values: Array, stretches: Array) -> None:
        """Record some of the cycles whose rewards and lengths are the rows of `values`.

        A row of `stretches` describes consecutive cycles: their first row in `values`, their number, and the position
        of the first of them in the whole run.
        """
        _record(np.ascontiguousarray(values, float), stretches, self.group_size, self.first, self.groups)

    def extended(self, values: Array) -> "CycleSample":
        """A new sample that also holds these further cycles, for a run whose length is not known in advance."""
        longer = CycleSample(self.cycles + len(values))
        longer.first[: len(self.first)] = self.first
        longer.groups = self.groups.copy()
        longer.group_size = self.group_size
        while longer.group_size * GROUPS < longer.cycles:
            # Merging neighbours frees the second half of the groups.
            pairs = longer.groups.reshape(-1, 2, 2).sum(axis=1)
            longer.groups = np.vstack([pairs, np.zeros_like(pairs)])
            longer.group_size *= 2
        longer.add(values, np.array([[0, len(values), self.cycles]]))
        return longer

    def profile(self) -> Array | None:
        """The course of the reward over the run, as `path_profile` gives it."""
        rewards, lengths = self.used_groups().T
        return path_profile(rewards, lengths)

    def whole_groups(self) -> Array:
        """The sums over the groups that are full."""
        return self.groups[: self.cycles // self.group_size]

    def used_groups(self) -> Array:
        """The sums over all groups that hold a cycle. The last of them may not be full."""
        return self.groups[: -(-self.cycles // self.group_size)]


@compiled
def _record(values: Array, stretches: Array, group_size: int, first: Array, groups: Array) -> None:
    """Add each cycle of the stretches to its row of `groups`, and copy it to `first` if it is early enough.

    The arrays are laid out as `CycleSample` and its `add` describe. The group is tracked by counting, which saves a
    division for each cycle.
    """
    for stretch in range(len(stretches)):
        first_row = stretches[stretch, 0]
        count = stretches[stretch, 1]
        position = stretches[stretch, 2]
        group = position // group_size
        filled = position % group_size
        for row in range(first_row, first_row + count):
            for column in range(2):
                groups[group, column] += values[row, column]
                if position < len(first):
                    first[position, column] = values[row, column]
            position += 1
            filled += 1
            if filled == group_size:
                group += 1
                filled = 0
