"""A shortcut for long runs of small chains: add a whole stride of steps at once.

A stride is a path of two or four edges that one random draw takes (see `sampling/listed/strides.py`). If no holding
times are drawn, all that a stride adds is known in advance. A *cut* is a step that ends an excursion, and the cuts
divide a stride into three parts:

- The steps up to the first cut finish an excursion that began before the stride. Only this excursion has to be
  added to the sums when the stride is taken.
- The *inner* excursions lie between two cuts, so they are always the same. The strides are counted, and their inner
  excursions are added at the end, times the count.
- The steps after the last cut begin the next excursion.

A stride therefore costs the same, whatever the regeneration states are. docs/reference/performance.md gives the gain in
speed.
"""

from typing import NamedTuple

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.summaries.excursions import CycleSums, ExcursionSums
from regenmc.summaries.groups import close_group, open_group
from regenmc.summaries.pairs import DirectPairs
from regenmc.summaries.splitting import FIRST_STEP, LANE, PIECE_COLUMNS, QUOTA, SKIPPED, STOP_STEP, ExcursionSplitter
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.products import add_products
from regentheory.numerics.compiler.vectors import Size, aligned_zeros, load, masked, sized, store

# The two rows of components that each stride has in `StrideTable.parts`.
PARTS = 2
BEFORE, AFTER = range(PARTS)
# The four integers that each stride has in `StrideTable.marks`.
MARKS = 4
NO_CUT, FIRST_DESTINATION, NEXT_ORIGIN, RETURNS = range(MARKS)
# The first of a run's rows of sums belongs to no pair. A stride with no cut adds to it, which avoids a branch.
SPARE_ROW = 0
# The most cycles that wait to be added together, which is few enough for them to stay in the cache.
MOST_WAITING = 512
# A stride counts as rare in a run that took it at most this many times.
RARE_COUNT = 8


class StrideTable(NamedTuple):
    """What each stride adds. The pair (origin, destination) has the row 1 + origin·index_limit + destination.

    Attributes
    ----------
    parts
        `parts[stride, BEFORE]` is the sum of the components up to the first cut, and `parts[stride, AFTER]` is their
        sum after the last cut. A stride with no cut has all its steps in AFTER.
    marks
        `marks[stride, NO_CUT]` is −1 if the stride has no cut, and 0 otherwise. FIRST_DESTINATION is the index of the
        state at the first cut, and NEXT_ORIGIN is that at the last cut times `index_limit`; both are 0 if there is no
        cut. RETURNS is the number of cycles that end in the stride.
    inner
        `inner[stride, step]` is the record of the inner excursion that ends at this step, if there is one.
    inner_rows
        `inner_rows[stride, step]` is the row of that excursion's pair, or SPARE_ROW if there is no such excursion.
    """

    parts: Array
    marks: Array
    inner: Array
    inner_rows: Array

    @classmethod
    def of(cls, stride_edges: Array, records: Array, destinations: Array, index_limit: int) -> "StrideTable":
        """Build the table from the components and the destination of each edge."""
        count, length = stride_edges.shape
        width = records.shape[1]
        table = cls(
            parts=np.zeros((count, PARTS, width)),
            marks=np.zeros((count, MARKS), np.int64),
            inner=np.zeros((count, length, width)),
            inner_rows=np.full((count, length), SPARE_ROW),
        )
        _describe_strides(stride_edges, records, destinations, index_limit, *table)
        return table


class StrideSums:
    """Adds the strides at the start of each block, for as long as no quota can end within a stride.

    It works on behalf of `splitter` and its accumulator `general`, and updates their record of each lane's progress.
    They can therefore take over at any point, to add the last steps of a quota one by one. `records` holds the
    components of each edge of `steps`.
    """

    def __init__(
        self, splitter: ExcursionSplitter, general: CycleSums | DirectPairs, steps: Steps, records: Array
    ) -> None:
        assert steps.strides is not None
        self.splitter = splitter
        self.general = general
        self.monomials = general.monomials
        if isinstance(general, CycleSums):
            self.index_limit = 1
            destinations = np.where(steps.destinations == RETURN_STATE, RETURN_STATE, NOT_REGENERATION)
        else:
            self.index_limit = general.index_limit
            destinations = steps.destinations
        self.table = StrideTable.of(steps.strides, records, destinations, self.index_limit)

        runs = splitter.quotas.runs
        self.counts = np.zeros((runs, len(steps.strides)), np.int64)
        self.sums = aligned_zeros(runs * (1 + self.index_limit**2), self.monomials.sums)

    def add(self, block: StepBlock) -> Array:
        """Add as many of each lane's strides as possible. Return the steps that were used, as a piece for each lane."""
        assert block.strides is not None
        splitter = self.splitter
        length = self.table.inner_rows.shape[1]
        pieces = np.zeros((len(block.lanes), PIECE_COLUMNS), np.int64)

        drawn = (block.lanes, block.bounds, block.strides, length, self.table.parts, self.table.marks.ravel())
        progress = (splitter.quotas.owner, splitter.current, splitter.left, splitter.steps, splitter.carried)
        results = (self.sums, self.counts.ravel(), pieces)
        sizes = (self.monomials.sizes, sized(self.monomials.width))
        if isinstance(self.general, CycleSums):
            _add_cycles(*drawn, *progress, *results, *self.general.groups, *sizes)
        else:
            _add_pairs(*drawn, *progress, *results, self.index_limit, self.general.origins, *sizes)
        return pieces

    def result(self) -> ExcursionSums:
        """Add the inner excursions to the sums and to the groups, and return the sums. Call this only once."""
        monomials = self.monomials
        quotas = self.splitter.quotas
        counted = (self.counts, self.table.inner, self.table.inner_rows)
        by_run = self.sums.reshape(quotas.runs, -1, monomials.sums)
        _add_inner_to_sums(*counted, by_run, monomials.sizes)

        if isinstance(self.general, CycleSums) and len(self.general.groups.entries):
            groups = self.general.groups
            cycles = quotas.run_totals(quotas.cycles)
            _add_inner_to_groups(
                *counted, cycles, groups.sums, groups.entries, groups.size, monomials.sums, monomials.sizes
            )
        return ExcursionSums.direct(monomials, quotas.runs, self.index_limit, by_run[:, SPARE_ROW + 1 :])


@compiled
def _describe_strides(
    stride_edges: Array,
    records: Array,
    destinations: Array,
    index_limit: int,
    parts: Array,
    marks: Array,
    inner: Array,
    inner_rows: Array,
) -> None:
    """Fill the four arrays of a `StrideTable`, by following each stride's edges with a running total in AFTER."""
    length = stride_edges.shape[1]
    width = records.shape[1]
    for stride in range(len(stride_edges)):
        total = parts[stride, AFTER]
        marks[stride, NO_CUT] = -1
        origin = NOT_REGENERATION
        for step in range(length):
            edge = stride_edges[stride, step]
            for component in range(width):
                total[component] += records[edge, component]
            destination = destinations[edge]
            if destination == NOT_REGENERATION:
                continue

            if marks[stride, NO_CUT]:
                finished = parts[stride, BEFORE]
                marks[stride, NO_CUT] = 0
                marks[stride, FIRST_DESTINATION] = destination
            else:
                finished = inner[stride, step]
                inner_rows[stride, step] = 1 + origin * index_limit + destination
            for component in range(width):
                finished[component] = total[component]
                total[component] = 0

            marks[stride, NEXT_ORIGIN] = destination * index_limit
            marks[stride, RETURNS] += destination == RETURN_STATE
            origin = destination


@compiled
def _add_cycles(
    lanes: Array,
    bounds: Array,
    strides: Array,
    length: int,
    parts: Array,
    marks: Array,
    owner: Array,
    current: Array,
    left: Array,
    steps: Array,
    carried: Array,
    sums: Array,
    counts: Array,
    pieces: Array,
    group_sums: Array,
    group_entries: Array,
    group_size: Array,
    quota_end: Array,
    sizes: tuple[Size, ...],
    width: Size,
) -> None:
    """Add the cycle that each stride finishes to its run's sums, and count the strides.

    A lane stops when its quota needs `length` cycles or fewer, since one more stride might then go past the quota's
    end. The finished cycles are first listed in `waiting`, and are then added together, so that the sums can stay in
    registers. A stride with no cut also writes a cycle there, which the next stride overwrites.

    `marks` and `counts` are flattened. Each run has two rows of `sums`: the spare row, and the row of its cycles. The
    arrays from `owner` to `carried` are the splitter's, and those from `group_sums` on are the fields of `Groups`.
    """
    waiting = np.empty(MOST_WAITING * len(width))
    for k, lane in enumerate(lanes):
        quota = current[lane]
        needed = left[quota]
        total = load(carried, lane, width)
        position = bounds[k, 0] // length
        # A skipped quota takes no strides, and is left to the splitter.
        stop = position if owner[quota] == SKIPPED else bounds[k, 1] // length
        run = max(owner[quota], 0)
        row = 2 * run + 1
        first_count = run * len(parts)

        while position < stop and needed > length:
            group = (quota_end[quota] - needed) // group_size[run]
            needed_after_group = max(length, quota_end[quota] - (group + 1) * group_size[run])
            open_group(group_sums, run, group, group_entries, sums, row)
            while position < stop and needed > needed_after_group:
                waiting_count = 0
                pause = min(stop, position + MOST_WAITING)
                while position < pause and needed > needed_after_group:
                    stride = np.int64(strides[np.uint64(position)])
                    no_cut = marks[np.uint64(MARKS * stride + NO_CUT)]
                    store(waiting, waiting_count, total + load(parts, PARTS * stride + BEFORE, width))
                    waiting_count += 1 + no_cut
                    total = masked(total, no_cut) + load(parts, PARTS * stride + AFTER, width)
                    needed -= marks[np.uint64(MARKS * stride + RETURNS)]
                    counts[np.uint64(first_count + stride)] += 1
                    position += 1
                add_products(sums, row, waiting, 0, waiting_count, sizes)
            close_group(group_sums, run, group, group_entries, sums, row)

        store(carried, lane, total)
        left[quota] = needed
        _write_piece(pieces, k, quota, lane, bounds[k, 0], position * length, steps)


@compiled
def _add_pairs(
    lanes: Array,
    bounds: Array,
    strides: Array,
    length: int,
    parts: Array,
    marks: Array,
    owner: Array,
    current: Array,
    left: Array,
    steps: Array,
    carried: Array,
    sums: Array,
    counts: Array,
    pieces: Array,
    index_limit: int,
    origins: Array,
    sizes: tuple[Size, ...],
    width: Size,
) -> None:
    """Add the excursion that each stride finishes to its pair's sums, and count the strides.

    The arrays and the rule for stopping are those of `_add_cycles`, but each run has 1 + index_limit² rows of `sums`.
    `origins[lane]` is the state where the lane's present excursion began. The loop has no branches: `no_cut` has all
    its bits set or none, so a bitwise operation with it chooses between the two cases.
    """
    record = np.empty(len(width))
    for k, lane in enumerate(lanes):
        quota = current[lane]
        needed = left[quota]
        total = load(carried, lane, width)
        origin_offset = origins[lane] * index_limit
        position = bounds[k, 0] // length
        # A skipped quota takes no strides, and is left to the splitter.
        stop = position if owner[quota] == SKIPPED else bounds[k, 1] // length
        run = max(owner[quota], 0)
        first_row = run * (1 + index_limit * index_limit)
        first_count = run * len(parts)

        while position < stop and needed > length:
            stride = np.int64(strides[np.uint64(position)])
            no_cut = marks[np.uint64(MARKS * stride + NO_CUT)]
            pair = origin_offset + marks[np.uint64(MARKS * stride + FIRST_DESTINATION)]
            row = 1 + (pair | no_cut)  # This is SPARE_ROW if the stride has no cut.
            store(record, 0, total + load(parts, PARTS * stride + BEFORE, width))
            add_products(sums, first_row + row, record, 0, 1, sizes)

            total = masked(total, no_cut) + load(parts, PARTS * stride + AFTER, width)
            origin_offset = (origin_offset & no_cut) | marks[np.uint64(MARKS * stride + NEXT_ORIGIN)]
            needed -= marks[np.uint64(MARKS * stride + RETURNS)]
            counts[np.uint64(first_count + stride)] += 1
            position += 1

        store(carried, lane, total)
        origins[lane] = origin_offset // index_limit
        left[quota] = needed
        _write_piece(pieces, k, quota, lane, bounds[k, 0], position * length, steps)


@inlined
def _write_piece(pieces: Array, piece: int, quota: int, lane: int, start: int, stop: int, steps: Array) -> None:
    """Record that a quota took the steps from `start` up to `stop`. The piece has no records."""
    pieces[piece, QUOTA] = quota
    pieces[piece, LANE] = lane
    pieces[piece, FIRST_STEP] = start
    pieces[piece, STOP_STEP] = stop
    steps[quota] += stop - start


@inlined
def _set_products(products: Array, record: Array, sizes: tuple[Size, ...]) -> None:
    """Set a row of sums to the products of one record."""
    for entry in range(len(products)):
        products[entry] = 0
    add_products(products, 0, record, 0, 1, sizes)


@compiled
def _add_inner_to_sums(counts: Array, inner: Array, inner_rows: Array, sums: Array, sizes: tuple[Size, ...]) -> None:
    """Add the products of every inner excursion to `sums[run, row]`, times `counts[run, stride]`."""
    products = np.empty(sums.shape[2])
    for stride in range(len(inner_rows)):
        for step in range(inner_rows.shape[1]):
            row = inner_rows[stride, step]
            if row == SPARE_ROW:
                continue
            _set_products(products, inner[stride, step], sizes)
            for run in range(len(counts)):
                count = counts[run, stride]
                # A stride that was never taken may have infinite products, and 0·∞ would be NaN.
                if count > 0:
                    for entry in range(len(products)):
                        sums[run, row, entry] += count * products[entry]


@compiled
def _add_inner_to_groups(
    counts: Array,
    inner: Array,
    inner_rows: Array,
    cycles: Array,
    group_sums: Array,
    group_entries: Array,
    group_size: Array,
    sums_per_row: int,
    sizes: tuple[Size, ...],
) -> None:
    """Share the inner cycles among each run's groups, since the counts do not say in which groups they fell.

    A rare cycle may be what makes an estimate skewed, so the cycles of rare strides are dealt out whole, to the full
    groups in turn. The other inner cycles are added up in `common`, and each group gets a share by its size.
    """
    runs = len(counts)
    terms = len(group_entries)
    products = np.empty(sums_per_row)
    common = np.zeros((runs, terms))
    next_group = np.zeros(runs, np.int64)
    for stride in range(len(inner_rows)):
        for step in range(inner_rows.shape[1]):
            if inner_rows[stride, step] == SPARE_ROW:
                continue
            _set_products(products, inner[stride, step], sizes)
            for run in range(runs):
                count = counts[run, stride]
                if count > RARE_COUNT:
                    for term in range(terms):
                        common[run, term] += count * products[group_entries[term]]
                    continue
                for _ in range(count):
                    group = next_group[run]
                    for term in range(terms):
                        group_sums[run, group, term] += products[group_entries[term]]
                    full_groups = cycles[run] // group_size[run]
                    next_group[run] = (group + 1) % full_groups

    for run in range(runs):
        for first_cycle in range(0, cycles[run], group_size[run]):
            group = first_cycle // group_size[run]
            share = min(group_size[run], cycles[run] - first_cycle) / cycles[run]
            for term in range(terms):
                group_sums[run, group, term] += share * common[run, term]
