"""Sums over excursions, for each run and each pair of regeneration states that an excursion joins.

An *excursion* is the path from one regeneration state to the next. If the return state is the only regeneration
state, the excursions are the cycles. `monomials.py` says what a row of sums holds.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.groups import Groups, close_group, open_group
from regenmc.summaries.monomials import Monomial, Monomials
from regenmc.summaries.splitting import FIRST, QUOTA, SKIPPED, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.products import add_products
from regentheory.numerics.compiler.vectors import Size

# The columns of a key.
RUN, ORIGIN, DESTINATION = range(3)


@dataclass(frozen=True, eq=False)
class ExcursionSums:
    """The sums for the pairs that occurred, in some runs.

    Each *row* stands for the excursions of one run from one origin to one destination. `keys[row]` holds those three
    numbers, and the rows are sorted by them. `sums[entry, row]` is one of the row's sums.
    """

    monomials: Monomials
    runs: int
    keys: Array
    sums: Array

    def total(self, first: Monomial = (), second: Monomial = ()) -> Array:
        """Return each row's sum of a monomial, or of a product of two. With no monomial, that is the row's count."""
        return self.sums[self.monomials.entry(first, second)]

    def by_run(self, values: Array) -> Array:
        """Add up a value for each row into a total for each run."""
        return np.bincount(self.keys[:, RUN], values, self.runs).astype(float, copy=False)

    @classmethod
    def gathered(cls, monomials: Monomials, runs: int, keys: Array, rows: Array) -> "ExcursionSums":
        """Build the sums from `rows[row, entry]`, in any order. Rows with the same key are added together."""
        order = np.lexsort((keys[:, DESTINATION], keys[:, ORIGIN], keys[:, RUN]))
        keys = keys[order]
        rows = rows[order]

        is_new_key = np.ones(len(keys), bool)
        is_new_key[1:] = (keys[1:] != keys[:-1]).any(axis=1)
        if not is_new_key.all():
            keys = keys[is_new_key]
            rows = np.add.reduceat(rows, np.flatnonzero(is_new_key))
        return cls(monomials, runs, keys, np.ascontiguousarray(rows.T))

    @classmethod
    def direct(cls, monomials: Monomials, runs: int, index_limit: int, sums: Array) -> "ExcursionSums":
        """Build the sums from `sums[run, origin·index_limit + destination, entry]`, which has every possible pair."""
        counts = sums[:, :, monomials.entry(())]
        run, pair = np.nonzero(counts)
        origin, destination = np.divmod(pair, index_limit)
        keys = np.column_stack([run, origin, destination])
        return cls(monomials, runs, keys, sums[run, pair].T.copy())

    def __add__(self, other: "ExcursionSums") -> "ExcursionSums":
        if np.array_equal(self.keys, other.keys):
            return ExcursionSums(self.monomials, self.runs, self.keys, self.sums + other.sums)
        keys = np.concatenate([self.keys, other.keys])
        rows = np.concatenate([self.sums.T, other.sums.T])
        return ExcursionSums.gathered(self.monomials, self.runs, keys, rows)


class CycleSums:
    """Accumulates whole cycles into one row of sums for each run and, if `grouped` is true, into its `groups`."""

    def __init__(self, monomials: Monomials, quotas: Quotas, grouped: bool = False) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.sums = np.zeros((quotas.runs, monomials.sums))
        self.groups = Groups.of(monomials, quotas, grouped)

    def add(self, records: Excursions, left: Array | None = None) -> None:
        """Add these cycles. Groups also need the number of cycles that each quota has `left` after them."""
        if left is None:
            left = self.quotas.cycles
        owner = self.quotas.owner
        _accumulate_cycles(records.values, records.pieces, owner, left, self.sums, *self.groups, self.monomials.sizes)

    def result(self) -> ExcursionSums:
        """Return the sums. Every run has a row, even if it has no cycles."""
        keys = np.full((self.quotas.runs, 3), RETURN_STATE)
        keys[:, RUN] = np.arange(self.quotas.runs)
        return ExcursionSums(self.monomials, self.quotas.runs, keys, self.sums.T.copy())


@compiled
def _accumulate_cycles(
    values: Array,
    pieces: Array,
    owner: Array,
    left: Array,
    sums: Array,
    group_sums: Array,
    group_entries: Array,
    group_size: Array,
    quota_end: Array,
    sizes: tuple[Size, ...],
) -> None:
    """Add the products of each piece's records to `sums[run]`, one group of cycles at a time.

    The four arrays after `sums` are the fields of `Groups`.
    """
    for piece in range(len(pieces)):
        quota = pieces[piece, QUOTA]
        run = owner[quota]
        if run == SKIPPED:
            continue
        first = pieces[piece, FIRST]
        stop = pieces[piece, STOP]

        group = 0
        already_in_group = 0
        if len(group_entries):
            earlier_cycles = quota_end[quota] - left[quota] - (stop - first)
            group, already_in_group = divmod(earlier_cycles, group_size[run])

        while first < stop:
            count = min(stop - first, group_size[run] - already_in_group)
            open_group(group_sums, run, group, group_entries, sums, run)
            add_products(sums, run, values, first, count, sizes)
            close_group(group_sums, run, group, group_entries, sums, run)
            first += count
            group += 1
            already_in_group = 0
