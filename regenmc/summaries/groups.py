"""Sums over groups of neighbouring cycles, which show a skewness that needs higher powers than a run keeps.

A group's sums are what its cycles added to the run's, so they cost a little for each group and nothing for each cycle.
"""

from typing import NamedTuple

import numpy as np

from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import inlined

GROUPS = 64


class Groups(NamedTuple):
    """`sums[run, group, term]` is the sum of a monomial, which is at `entries[term]` in a row of all the sums.

    A run's cycles are laid end to end and cut into groups of its `size`. A quota's last cycle comes before its `end`.
    """

    sums: Array
    entries: Array
    size: Array
    end: Array

    @classmethod
    def of(cls, monomials: Monomials, quotas: Quotas, wanted: bool) -> "Groups":
        """Empty groups. If they are not `wanted`, a run is one group, of no terms."""
        entries = np.array([monomials.entry(term) for term in monomials.terms if wanted], np.int64)
        if not wanted:
            return cls(np.empty((quotas.runs, 1, 0)), entries, np.full(quotas.runs, 2**62), quotas.cycles)
        owner = np.maximum(quotas.owner, 0)
        cycles = quotas.cycles * (quotas.owner >= 0)
        if quotas.runs == 1:  # the parts of a long run are added up, so each has every group
            size = max(-(-int(cycles.sum()) // GROUPS), 1)
            return cls(np.zeros((1, GROUPS, len(entries))), entries, np.array([size]), cycles.cumsum())
        totals = np.zeros(quotas.runs, np.int64)
        order = np.argsort(owner, kind="stable")
        end = np.empty_like(cycles)
        np.add.at(totals, owner, cycles)
        end[order] = np.cumsum(cycles[order]) - (np.cumsum(totals) - totals)[owner[order]]
        sizes = np.maximum(-(-totals // GROUPS), 1)
        count = (-(-totals // sizes)).max()
        return cls(np.zeros((quotas.runs, count, len(entries))), entries, sizes, end)


@inlined
def tally(groups: Array, run: int, group: int, entries: Array, sums: Array, row: int, sign: float) -> None:
    """Take a row's sums from a group before its cycles are added to the row, and add them after."""
    for term in range(len(entries)):
        groups[np.uint64(run), np.uint64(group), term] += sign * sums[np.uint64(row), np.uint64(entries[term])]
