"""Sums over excursions, by run and by the pair of regeneration states that they join.

An *excursion* is the path from one regeneration state to the next. Only pairs that occur are kept.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.groups import Groups, tally
from regenmc.summaries.monomials import Monomial, Monomials, add_products
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, aligned_zeros

MOST_DIRECT_SUMS = 2**20  # up to this many floats, every pair has a row whether it occurs or not
MOST_SORTED_BY_INSERTION = 100  # pairs in a typical run
RUN, ORIGIN, DESTINATION = range(3)


@dataclass(frozen=True, eq=False)
class ExcursionSums:
    """`keys` has a run, an origin and a destination in each row, sorted. `sums[entry]` is in the same order."""

    monomials: Monomials
    runs: int
    keys: Array
    sums: Array

    def total(self, first: Monomial = (), second: Monomial = ()) -> Array:
        """The sum of a monomial, or of a product of two, for each row."""
        return self.sums[self.monomials.entry(first, second)]

    def by_run(self, values: Array) -> Array:
        """Add up the rows of each run."""
        return np.bincount(self.keys[:, RUN], values, self.runs).astype(float, copy=False)

    @classmethod
    def gathered(cls, monomials: Monomials, runs: int, keys: Array, rows: Array) -> "ExcursionSums":
        """From rows of sums in any order, whose keys may repeat."""
        order = np.lexsort(keys.T[::-1])
        keys = keys[order]
        sums = rows[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)][: len(keys)])
        if len(starts) < len(keys):
            keys = keys[starts]
            sums = np.add.reduceat(sums, starts)
        return cls(monomials, runs, keys, np.ascontiguousarray(sums.T))

    @classmethod
    def direct(cls, monomials: Monomials, runs: int, index_limit: int, sums: Array) -> "ExcursionSums":
        """From `sums[run, origin·index_limit + destination]`."""
        run, pair = np.nonzero(sums[:, :, monomials.entry(())])
        return cls(monomials, runs, np.stack([run, *np.divmod(pair, index_limit)], axis=1), sums[run, pair].T.copy())

    def __add__(self, other: "ExcursionSums") -> "ExcursionSums":
        if np.array_equal(self.keys, other.keys):
            return ExcursionSums(self.monomials, self.runs, self.keys, self.sums + other.sums)
        keys = np.concatenate([self.keys, other.keys])
        rows = np.concatenate([self.sums.T, other.sums.T])
        return ExcursionSums.gathered(self.monomials, self.runs, keys, rows)


class CycleSums:
    """Accumulates whole cycles: one row for each run and, if `grouped`, its `groups`."""

    def __init__(self, monomials: Monomials, quotas: Quotas, grouped: bool = False) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.sums = np.zeros((quotas.runs, monomials.sums))
        self.groups = Groups.of(monomials, quotas, grouped)

    def add(self, records: Excursions, left: Array | None = None) -> None:
        """Add these cycles. For groups, say how many each quota has `left` after them."""
        given = records.values, records.pieces, self.quotas.owner, self.quotas.cycles if left is None else left
        _accumulate_cycles(*given, self.sums, *self.groups, self.monomials.sizes)

    def result(self) -> ExcursionSums:
        """The sums, with a row even for a run of no cycles."""
        keys = np.full((self.quotas.runs, 3), RETURN_STATE)
        keys[:, RUN] = np.arange(self.quotas.runs)
        return ExcursionSums(self.monomials, self.quotas.runs, keys, self.sums.T.copy())


class PairAccumulator:
    """Sums by pair of regeneration states, whose indices are below `index_limit`. Many pairs use a hash table."""

    def __init__(self, monomials: Monomials, quotas: Quotas, index_limit: int) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.origins = np.full(len(quotas.first) - 1, RETURN_STATE)
        self.index_limit = index_limit if quotas.runs * index_limit**2 * monomials.sums <= MOST_DIRECT_SUMS else 0
        self.sums = aligned_zeros(quotas.runs * self.index_limit**2, monomials.sums)
        self.keys = np.empty((0, 3), np.int64)
        self.table = np.empty(0, np.int64)
        self.used = 0

    def add(self, records: Excursions) -> None:
        """Add these excursions."""
        given = (records.values, records.destinations, records.pieces, self.quotas.owner, self.origins)
        if self.index_limit:
            _accumulate_direct(*given, self.index_limit, self.sums, self.monomials.sizes)
            return
        position = np.array([0, -1, self.used])
        while not _accumulate_hashed(*given, position, self.table, self.keys, self.sums, self.monomials.sizes):
            self.keys = np.pad(self.keys, ((0, max(256, len(self.keys))), (0, 0)))
            full = self.sums
            self.sums = aligned_zeros(len(self.keys), self.monomials.sums)
            self.sums[: len(full)] = full
            self.table = np.full(4 * len(self.keys), -1)
            _rehash(self.keys[: position[2]], self.table)
        self.used = int(position[2])

    def result(self) -> ExcursionSums:
        """The sums of the pairs that occurred."""
        if not self.index_limit:
            if self.used > MOST_SORTED_BY_INSERTION * (self.quotas.runs - 1):
                return ExcursionSums.gathered(
                    self.monomials, self.quotas.runs, self.keys[: self.used], self.sums[: self.used]
                )
            keys = np.empty((3, self.used), np.int64)
            sums = np.empty((self.monomials.sums, self.used))
            _sort_short_runs(self.keys[: self.used], self.sums, np.zeros(self.quotas.runs + 1, np.int64), keys, sums)
            return ExcursionSums(self.monomials, self.quotas.runs, keys.T, sums)
        by_run = self.sums.reshape(self.quotas.runs, -1, self.monomials.sums)
        return ExcursionSums.direct(self.monomials, self.quotas.runs, self.index_limit, by_run)


@compiled
def _accumulate_cycles(
    values: Array,
    pieces: Array,
    owner: Array,
    left: Array,
    sums: Array,
    groups: Array,
    entries: Array,
    size: Array,
    end: Array,
    sizes: tuple[Size, ...],
) -> None:
    for piece in range(len(pieces)):
        quota = pieces[piece, QUOTA]
        first = pieces[piece, FIRST]
        stop = pieces[piece, STOP]
        run = owner[quota]
        if run < 0:
            continue
        group, filled = divmod(end[quota] - left[quota] - (stop - first), size[run]) if len(entries) else (0, 0)
        while first < stop:
            count = min(stop - first, size[run] - filled)
            tally(groups, run, group, entries, sums, run, -1.0)
            add_products(sums, run, values, first, count, sizes)
            tally(groups, run, group, entries, sums, run, 1.0)
            first = first + count
            group = group + 1
            filled = 0


@compiled
def _accumulate_direct(
    values: Array,
    arrivals: Array,
    pieces: Array,
    owner: Array,
    origins: Array,
    index_limit: int,
    sums: Array,
    sizes: tuple[Size, ...],
) -> None:
    for piece in range(len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        origin = origins[pieces[piece, LANE]]
        if run >= 0:
            for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
                destination = arrivals[np.uint64(record)]
                add_products(sums, (run * index_limit + origin) * index_limit + destination, values, record, 1, sizes)
                origin = destination
            origins[pieces[piece, LANE]] = origin


@compiled
def _cell(table: Array, keys: Array, run: int, origin: int, destination: int) -> int:
    """Where this key is in the table, or the empty cell where it belongs."""
    mixed = ((run * 0x2545F4914F6CDD1D + origin) * 0x5851F42D4C957F2D + destination) * 0x2545F4914F6CDD1D
    cell = (mixed >> 31) & (len(table) - 1)
    while True:
        row = table[np.uint64(cell)]
        if row < 0 or (keys[row, DESTINATION] == destination and keys[row, ORIGIN] == origin and keys[row, RUN] == run):
            return cell
        cell = (cell + 1) & (len(table) - 1)


@compiled
def _rehash(keys: Array, table: Array) -> None:
    for row in range(len(keys)):
        table[_cell(table, keys, keys[row, RUN], keys[row, ORIGIN], keys[row, DESTINATION])] = row


@compiled
def _accumulate_hashed(
    values: Array,
    arrivals: Array,
    pieces: Array,
    owner: Array,
    origins: Array,
    position: Array,
    table: Array,
    keys: Array,
    sums: Array,
    sizes: tuple[Size, ...],
) -> bool:
    """Go on from `position`: a piece, a record and the rows used. False if more rows are needed first."""
    used = position[2]
    for piece in range(position[0], len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        lane = pieces[piece, LANE]
        if run < 0:
            continue
        for record in range(max(position[1], pieces[piece, FIRST]), pieces[piece, STOP]):
            if used == len(keys):
                position[0] = piece
                position[1] = record
                position[2] = used
                return False
            origin = origins[lane]
            destination = arrivals[record]
            cell = _cell(table, keys, run, origin, destination)
            if table[cell] < 0:
                keys[used, RUN] = run
                keys[used, ORIGIN] = origin
                keys[used, DESTINATION] = destination
                table[cell] = used
                used = used + 1
            add_products(sums, table[cell], values, record, 1, sizes)
            origins[lane] = destination
    position[2] = used
    return True


@compiled
def _sort_short_runs(keys: Array, rows: Array, ends: Array, sorted_keys: Array, sums: Array) -> None:
    """As `ExcursionSums.gathered`, for distinct keys of which each run has few. `ends` is room for a count of them."""
    for row in range(len(keys)):
        ends[keys[row, RUN] + 1] += 1
    for run in range(1, len(ends)):
        ends[run] += ends[run - 1]
    runs = sorted_keys[RUN]
    origins = sorted_keys[ORIGIN]
    destinations = sorted_keys[DESTINATION]
    starts = ends.copy()
    order = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        run = keys[row, RUN]
        pair = (keys[row, ORIGIN], keys[row, DESTINATION])
        position = ends[run]
        while position > starts[run] and (origins[position - 1], destinations[position - 1]) > pair:
            order[position] = order[position - 1]
            origins[position] = origins[position - 1]
            destinations[position] = destinations[position - 1]
            position -= 1
        origins[position], destinations[position] = pair
        order[position] = row
        runs[ends[run]] = run
        ends[run] = ends[run] + 1
    for position in range(len(order)):
        row = order[position]
        for entry in range(len(sums)):
            sums[entry, position] = rows[row, entry]
