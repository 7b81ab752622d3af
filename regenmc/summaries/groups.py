"""Sums over groups of consecutive cycles.

The skewness of some estimators involves higher powers than a run keeps sums of. It is then estimated from the way in
which the sums vary between groups of cycles. A group's sums are found as the change in the run's sums while the
group's cycles were added, so they cost a little time for each group and none for each cycle.
"""

from typing import NamedTuple

import numpy as np

from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import SKIPPED, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import inlined

# The most groups that a run is divided into.
GROUPS = 64
# A group size that no run reaches.
UNLIMITED_SIZE = 2**62


class Groups(NamedTuple):
    """The groups of each run. A run's quotas are laid end to end, and its cycles are then cut into equal groups.

    Attributes
    ----------
    sums
        `sums[run, group, term]` is the sum of the monomial `Monomials.terms[term]` over the group's cycles.
    entries
        The position of each of those monomials in a full row of sums.
    size
        The number of cycles in a group, for each run.
    end
        For each quota, the number of its run's cycles up to the end of that quota.
    """

    sums: Array
    entries: Array
    size: Array
    end: Array

    @classmethod
    def of(cls, monomials: Monomials, quotas: Quotas, wanted: bool) -> "Groups":
        """Make empty groups. If they are not `wanted`, each run is one group that keeps no sums."""
        if not wanted:
            no_sums = np.empty((quotas.runs, 1, 0))
            return cls(no_sums, np.empty(0, np.int64), np.full(quotas.runs, UNLIMITED_SIZE), quotas.cycles)

        run_cycles = quotas.run_totals(quotas.cycles)
        size = np.maximum(ceiling_ratio(run_cycles, GROUPS), 1)
        # The chunks of one long run are added up later, so each of them must have the same number of groups.
        group_count = GROUPS if quotas.runs == 1 else ceiling_ratio(run_cycles, size).max()

        # A skipped quota counts as an empty quota of run 0.
        owner = np.maximum(quotas.owner, 0)
        cycles = np.where(quotas.owner == SKIPPED, 0, quotas.cycles)
        by_run = np.argsort(owner, kind="stable")
        in_earlier_runs = np.cumsum(run_cycles) - run_cycles
        end = np.empty_like(cycles)
        end[by_run] = np.cumsum(cycles[by_run]) - in_earlier_runs[owner[by_run]]

        entries = np.array([monomials.entry(term) for term in monomials.terms], np.int64)
        return cls(np.zeros((quotas.runs, group_count, len(entries))), entries, size, end)


def ceiling_ratio(numerator: Array, denominator: Array | int) -> Array:
    """Divide whole numbers, and round up."""
    return (numerator + denominator - 1) // denominator


@inlined
def open_group(group_sums: Array, run: int, group: int, entries: Array, sums: Array, row: int) -> None:
    """Subtract `sums[row]` from a group's sums. Call this before the group's cycles are added to that row."""
    for term in range(len(entries)):
        group_sums[np.uint64(run), np.uint64(group), term] -= sums[np.uint64(row), np.uint64(entries[term])]


@inlined
def close_group(group_sums: Array, run: int, group: int, entries: Array, sums: Array, row: int) -> None:
    """Add `sums[row]` to a group's sums. Together with `open_group`, this adds what the row gained in between."""
    for term in range(len(entries)):
        group_sums[np.uint64(run), np.uint64(group), term] += sums[np.uint64(row), np.uint64(entries[term])]
