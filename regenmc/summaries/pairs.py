"""Accumulate excursions into a row of sums for each run, origin and destination.

If the possible pairs are few, each has its own row from the start. Otherwise a hash table gives rows to the pairs
that occur, so the memory depends on what the path visits and not on the size of the model.
"""

import numpy as np

from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.excursions import DESTINATION, ORIGIN, RUN, ExcursionSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, SKIPPED, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.products import add_products
from regentheory.numerics.compiler.vectors import Size, aligned_zeros

# Every possible pair gets a row if all the rows together take at most this many floats.
MOST_DIRECT_SUMS = 2**20
# The number of rows that a hash table starts with. It is a power of two, and doubles whenever the rows run out.
FIRST_ROWS = 256
# The hash table has this many cells for each row, so that most searches end at their first cell.
CELLS_PER_ROW = 4
# A cell of the hash table that points to no row.
EMPTY = -1
# Many runs are sorted by insertion if they have at most this many pairs each, on average.
MOST_SORTED_BY_INSERTION = 100


def pair_accumulator(monomials: Monomials, quotas: Quotas, index_limit: int) -> "DirectPairs | HashedPairs":
    """Choose an accumulator for regeneration states whose indices are below `index_limit`."""
    if quotas.runs * index_limit**2 * monomials.sums <= MOST_DIRECT_SUMS:
        return DirectPairs(monomials, quotas, index_limit)
    return HashedPairs(monomials, quotas)


class DirectPairs:
    """Has a row for every possible pair. `origins` holds the state where each lane's present excursion began."""

    def __init__(self, monomials: Monomials, quotas: Quotas, index_limit: int) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.index_limit = index_limit
        self.origins = np.full(quotas.lane_count, RETURN_STATE)
        self.sums = aligned_zeros(quotas.runs * index_limit**2, monomials.sums)

    def add(self, records: Excursions) -> None:
        """Add these excursions."""
        _accumulate_direct(*records, self.quotas.owner, self.origins, self.index_limit, self.sums, self.monomials.sizes)

    def result(self) -> ExcursionSums:
        """Return the sums of the pairs that occurred."""
        by_run = self.sums.reshape(self.quotas.runs, -1, self.monomials.sums)
        return ExcursionSums.direct(self.monomials, self.quotas.runs, self.index_limit, by_run)


class HashedPairs:
    """Has a row for each pair that has occurred. `origins` holds the state where each lane's present excursion began.

    The first `used` rows of `keys` and `sums` are in use, and `cells` is a hash table of their row numbers.
    """

    def __init__(self, monomials: Monomials, quotas: Quotas) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.origins = np.full(quotas.lane_count, RETURN_STATE)
        self.used = 0
        self.keys = np.empty((FIRST_ROWS, 3), np.int64)
        self.sums = aligned_zeros(FIRST_ROWS, monomials.sums)
        self.cells = np.full(CELLS_PER_ROW * FIRST_ROWS, EMPTY)

    def add(self, records: Excursions) -> None:
        """Add these excursions. The kernel pauses whenever the rows run out, and resumes when there are more."""
        piece = 0
        record = 0
        while True:
            piece, record, self.used = _accumulate_hashed(
                records.values,
                records.destinations,
                records.pieces,
                self.quotas.owner,
                self.origins,
                piece,
                record,
                self.cells,
                self.keys,
                self.sums,
                self.used,
                self.monomials.sizes,
            )
            if piece == len(records.pieces):
                return
            self._double_rows()

    def _double_rows(self) -> None:
        rows = len(self.keys)
        self.keys = np.pad(self.keys, ((0, rows), (0, 0)))
        old_sums = self.sums
        self.sums = aligned_zeros(2 * rows, self.monomials.sums)
        self.sums[:rows] = old_sums
        self.cells = np.full(CELLS_PER_ROW * 2 * rows, EMPTY)
        _fill_cells(self.cells, self.keys[: self.used])

    def result(self) -> ExcursionSums:
        """Return the sums of the pairs that occurred."""
        runs = self.quotas.runs
        keys = self.keys[: self.used]
        rows = self.sums[: self.used]
        if self.used > MOST_SORTED_BY_INSERTION * (runs - 1):
            return ExcursionSums.gathered(self.monomials, runs, keys, rows)

        sorted_keys = np.empty((3, self.used), np.int64)
        sorted_sums = np.empty((self.monomials.sums, self.used))
        _sort_by_insertion(keys, rows, runs, sorted_keys, sorted_sums)
        return ExcursionSums(self.monomials, runs, sorted_keys.T, sorted_sums)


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
    """Add the products of each record to the row (run·index_limit + origin)·index_limit + destination of `sums`.

    The first three arrays are the fields of `Excursions`. An excursion begins where the lane's previous one ended.
    """
    for piece in range(len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        if run == SKIPPED:
            continue
        lane = pieces[piece, LANE]
        origin = origins[lane]
        for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
            destination = arrivals[np.uint64(record)]
            row = (run * index_limit + origin) * index_limit + destination
            add_products(sums, row, values, record, 1, sizes)
            origin = destination
        origins[lane] = origin


@compiled
def _accumulate_hashed(
    values: Array,
    arrivals: Array,
    pieces: Array,
    owner: Array,
    origins: Array,
    first_piece: int,
    first_record: int,
    cells: Array,
    keys: Array,
    sums: Array,
    used: int,
    sizes: tuple[Size, ...],
) -> tuple[int, int, int]:
    """Add the products of each record to its pair's row of `sums`, and give the next free row to a new pair.

    The work starts at `first_piece` and `first_record`, and stops early if no row is free. The result is the piece
    and the record to resume at, and the number of rows in use. The piece is `len(pieces)` if the work is done.
    """
    for piece in range(first_piece, len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        if run == SKIPPED:
            continue
        lane = pieces[piece, LANE]
        for record in range(max(first_record, pieces[piece, FIRST]), pieces[piece, STOP]):
            if used == len(keys):
                return piece, record, used
            origin = origins[lane]
            destination = arrivals[record]
            cell = _find_cell(cells, keys, run, origin, destination)
            if cells[cell] == EMPTY:
                keys[used, RUN] = run
                keys[used, ORIGIN] = origin
                keys[used, DESTINATION] = destination
                cells[cell] = used
                used += 1
            add_products(sums, cells[cell], values, record, 1, sizes)
            origins[lane] = destination
    return len(pieces), 0, used


@compiled
def _find_cell(cells: Array, keys: Array, run: int, origin: int, destination: int) -> int:
    """Return the cell that holds this key's row, or else the empty cell where it belongs, by linear probing."""
    # Multiplying by large odd numbers mixes the three parts of the key into the high bits.
    mixed = ((run * 0x2545F4914F6CDD1D + origin) * 0x5851F42D4C957F2D + destination) * 0x2545F4914F6CDD1D
    last_cell = len(cells) - 1
    cell = (mixed >> 31) & last_cell
    while True:
        row = cells[np.uint64(cell)]
        if row == EMPTY:
            return cell
        if keys[row, DESTINATION] == destination and keys[row, ORIGIN] == origin and keys[row, RUN] == run:
            return cell
        cell = (cell + 1) & last_cell


@compiled
def _fill_cells(cells: Array, keys: Array) -> None:
    """Enter every row of `keys` in an empty hash table."""
    for row in range(len(keys)):
        cell = _find_cell(cells, keys, keys[row, RUN], keys[row, ORIGIN], keys[row, DESTINATION])
        cells[cell] = row


@compiled
def _sort_by_insertion(keys: Array, rows: Array, runs: int, sorted_keys: Array, sorted_sums: Array) -> None:
    """Sort distinct keys and their rows of sums, in linear time if each run has few of them.

    A counting sort gives each run its range of positions, and an insertion sort orders the pairs within that range.
    The results are transposed: they are `sorted_keys[column, position]` and `sorted_sums[entry, position]`.
    """
    starts = np.zeros(runs + 1, np.int64)
    for row in range(len(keys)):
        starts[keys[row, RUN] + 1] += 1
    for run in range(runs):
        starts[run + 1] += starts[run]

    origins = sorted_keys[ORIGIN]
    destinations = sorted_keys[DESTINATION]
    stops = starts.copy()
    row_at = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        run = keys[row, RUN]
        pair = (keys[row, ORIGIN], keys[row, DESTINATION])
        position = stops[run]
        sorted_keys[RUN, position] = run
        stops[run] += 1
        while position > starts[run] and (origins[position - 1], destinations[position - 1]) > pair:
            origins[position] = origins[position - 1]
            destinations[position] = destinations[position - 1]
            row_at[position] = row_at[position - 1]
            position -= 1
        origins[position], destinations[position] = pair
        row_at[position] = row

    for position in range(len(keys)):
        for entry in range(len(sorted_sums)):
            sorted_sums[entry, position] = rows[row_at[position], entry]
