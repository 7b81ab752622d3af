"""Sums over excursions, by run and by the pair of places that they join. Only pairs that occur are kept."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.sampling.vectors import aligned_zeros
from regenmc.summaries.basis import Basis, Feature, add_products
from regenmc.summaries.splitting import FIRST, LANE, SLOT, STOP, Records, Slots
from regentheory.chains.numbers import Array
from regentheory.solvers.compiling import compiled

MOST_DIRECT_SUMS = 2**20  # up to this many floats, every pair has a row whether it occurs or not
RUN, ORIGIN, DESTINATION = range(3)


@dataclass(frozen=True, eq=False)
class Excursions:
    """`keys` has a run, an origin and a destination in each row, sorted. `sums[entry]` is in the same order."""

    basis: Basis
    runs: int
    keys: Array
    sums: Array

    def total(self, first: Feature = (), second: Feature = ()) -> Array:
        """The sum of a feature, or of a product of two, for each row."""
        return self.sums[self.basis.entry(first, second)]

    def by_run(self, values: Array) -> Array:
        """Add up the rows of each run."""
        return np.bincount(self.keys[:, RUN], values, self.runs).astype(float, copy=False)

    @classmethod
    def gathered(cls, basis: Basis, runs: int, keys: Array, rows: Array) -> "Excursions":
        """From rows of sums in any order, whose keys may repeat."""
        order = np.lexsort(keys.T[::-1])
        keys, sums = keys[order], rows[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)][: len(keys)])
        if len(starts) < len(keys):
            keys, sums = keys[starts], np.add.reduceat(sums, starts)
        return cls(basis, runs, keys, np.ascontiguousarray(sums.T))

    @classmethod
    def direct(cls, basis: Basis, runs: int, places: int, sums: Array) -> "Excursions":
        """From `sums[run, origin·places + destination]`."""
        run, pair = np.nonzero(sums[:, :, basis.entry(())])
        return cls(basis, runs, np.stack([run, *np.divmod(pair, places)], axis=1), sums[run, pair].T.copy())

    def __add__(self, other: "Excursions") -> "Excursions":
        if np.array_equal(self.keys, other.keys):
            return Excursions(self.basis, self.runs, self.keys, self.sums + other.sums)
        keys, rows = np.concatenate([self.keys, other.keys]), np.concatenate([self.sums.T, other.sums.T])
        return Excursions.gathered(self.basis, self.runs, keys, rows)


class CycleSums:
    """Accumulates whole cycles: one row for each run."""

    def __init__(self, basis: Basis, slots: Slots) -> None:
        self.basis, self.slots, self.sums = basis, slots, np.zeros((slots.runs, basis.sums))

    def add(self, records: Records) -> None:
        """Accumulate these cycles in."""
        _accumulate_cycles(records.values, records.pieces, self.slots.owner, self.sums, self.basis.sizes)

    def result(self) -> Excursions:
        """The sums, with a row even for a run of no cycles."""
        keys = np.full((self.slots.runs, 3), RETURN_STATE)
        keys[:, RUN] = np.arange(self.slots.runs)
        return Excursions(self.basis, self.slots.runs, keys, self.sums.T.copy())


class PairSums:
    """Accumulates excursions by pair of places, which are below `places`. Many pairs go through a hash table."""

    def __init__(self, basis: Basis, slots: Slots, places: int) -> None:
        self.basis, self.slots = basis, slots
        self.origins = np.full(len(slots.first) - 1, RETURN_STATE)
        self.places = places if slots.runs * places**2 * basis.sums <= MOST_DIRECT_SUMS else 0
        self.sums = aligned_zeros(slots.runs * self.places**2, basis.sums)
        self.keys, self.table, self.used = np.empty((0, 3), np.int64), np.empty(0, np.int64), 0

    def add(self, records: Records) -> None:
        """Accumulate these excursions in."""
        given = (records.values, records.places, records.pieces, self.slots.owner, self.origins)
        if self.places:
            _accumulate_direct(*given, self.places, self.sums, self.basis.sizes)
            return
        position = np.array([0, -1, self.used])
        while not _accumulate_hashed(*given, position, self.table, self.keys, self.sums, self.basis.sizes):
            self.keys, full = np.pad(self.keys, ((0, max(256, len(self.keys))), (0, 0))), self.sums
            self.sums = aligned_zeros(len(self.keys), self.basis.sums)
            self.sums[: len(full)] = full
            self.table = np.full(4 * len(self.keys), -1)
            _rehash(self.keys[: position[2]], self.table)
        self.used = int(position[2])

    def result(self) -> Excursions:
        """The sums of the pairs that occurred."""
        if not self.places:
            return Excursions.gathered(self.basis, self.slots.runs, self.keys[: self.used], self.sums[: self.used])
        by_run = self.sums.reshape(self.slots.runs, -1, self.basis.sums)
        return Excursions.direct(self.basis, self.slots.runs, self.places, by_run)


@compiled
def _accumulate_cycles(values: Array, pieces: Array, owner: Array, sums: Array, sizes: Any) -> None:
    for piece in range(len(pieces)):
        run = owner[pieces[piece, SLOT]]
        if run >= 0:
            add_products(sums, run, values, pieces[piece, FIRST], pieces[piece, STOP] - pieces[piece, FIRST], sizes)


@compiled
def _accumulate_direct(
    values: Array, arrivals: Array, pieces: Array, owner: Array, origins: Array, places: int, sums: Array, sizes: Any
) -> None:
    for piece in range(len(pieces)):
        run, origin = owner[pieces[piece, SLOT]], origins[pieces[piece, LANE]]
        if run >= 0:
            for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
                destination = arrivals[np.uint64(record)]
                add_products(sums, (run * places + origin) * places + destination, values, record, 1, sizes)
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
    sizes: Any,
) -> bool:
    """Go on from `position`: a piece, a record and the rows used. False if more rows are needed first."""
    used = position[2]
    for piece in range(position[0], len(pieces)):
        run, lane = owner[pieces[piece, SLOT]], pieces[piece, LANE]
        if run < 0:
            continue
        for record in range(max(position[1], pieces[piece, FIRST]), pieces[piece, STOP]):
            if used == len(keys):
                position[0], position[1], position[2] = piece, record, used
                return False
            origin, destination = origins[lane], arrivals[record]
            cell = _cell(table, keys, run, origin, destination)
            if table[cell] < 0:
                keys[used, RUN], keys[used, ORIGIN], keys[used, DESTINATION] = run, origin, destination
                table[cell], used = used, used + 1
            add_products(sums, table[cell], values, record, 1, sizes)
            origins[lane] = destination
    position[2] = used
    return True
