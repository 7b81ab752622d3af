"""A shortcut for long runs of small chains: accumulate a whole stride of steps at once.

With no holding times to draw, a stride is known in advance but for its first excursion, which began
before it. So each stride accumulates one excursion and is counted, and those inside it are added at the
end, times the count. The cost is then the same for any set of regeneration states.
"""

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, StepBlock, Steps
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.groups import Groups, tally
from regenmc.summaries.head_tail import HeadTailAccumulator
from regenmc.summaries.monomials import add_products
from regenmc.summaries.splitting import FIRST_STEP, LANE, SKIPPED, STOP_STEP, ExcursionSplitter
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import Size, aligned_zeros, load, masked, outer, sized, store

# A stride's floats: its sum up to the first cut and after the last, and the head and tail that others may link to.
BEFORE, AFTER, OPEN_HEAD, LAST_TAIL, PARTS = range(5)
# Its integers: −1 if it has no cut; its first destination; its last, times `index_limit`; its returns;
# whether it has an open head; and −1 if it holds no tail.
NO_CUT, FIRST_DESTINATION, NEXT_ORIGIN, RETURNS, OPENS, NO_TAIL, MARKS = range(7)
# Whether a row of sums is that of heads, or of tails, where there are two regeneration states.
IS_HEAD, IS_TAIL = np.array([0, 0, -1, 0, 0]), np.array([0, 0, 0, -1, 0])
SELDOM_TAKEN = 8
MOST_RECORDS = 512  # that wait to be added, so that they stay in the cache


class StrideSums:
    """Goes ahead of an `ExcursionSplitter`, as far as no quota can end, and shares its state.

    `origins` is where each lane's excursion began. Row 0 of a run's sums is spare, for strides with no cut.
    """

    def __init__(
        self,
        splitter: ExcursionSplitter,
        steps: Steps,
        fixed: Array,
        index_limit: int,
        origins: Array,
        head_tail: HeadTailAccumulator | None,
        groups: Groups | None = None,
    ) -> None:
        assert steps.strides is not None
        monomials = splitter.functional.monomials
        runs = splitter.quotas.runs
        (count, length) = steps.strides.shape
        self.splitter = splitter
        self.monomials = monomials
        self.index_limit = index_limit
        self.origins = origins
        self.head_tail = head_tail
        self.groups = groups or Groups.of(monomials, splitter.quotas, wanted=False)
        self.sums = aligned_zeros(runs * (1 + index_limit**2), monomials.sums)
        self.counts = np.zeros((runs, count), np.int64)
        self.parts = np.zeros((count, PARTS, monomials.width))
        self.marks = np.zeros((count, MARKS), np.int64)
        self.inner = np.zeros((count * length, monomials.width))
        self.inner_rows = np.zeros((count, length), np.int64)
        self.joined = np.zeros((runs, monomials.paired, monomials.width))
        self.crossed = np.zeros((count, monomials.width, monomials.width))
        arrivals = steps.destinations
        if splitter.whole_cycles:
            arrivals = np.where(arrivals == RETURN_STATE, RETURN_STATE, NOT_REGENERATION)
        tables = self.parts, self.marks, self.inner, self.inner_rows, self.crossed
        _describe(steps.strides, fixed, arrivals, index_limit, *tables)

    def add(self, block: StepBlock) -> Array:
        """Accumulate the start of each lane's steps, and return those as pieces."""
        assert block.strides is not None
        splitter = self.splitter
        pieces = np.zeros((len(block.lanes), 6), np.int64)
        given = block.lanes, block.bounds, block.strides, self.inner_rows.shape[1], self.parts, self.marks.ravel()
        state = splitter.quotas.owner, splitter.current, splitter.left, splitter.steps, splitter.carried
        out = (self.sums, self.counts.ravel(), pieces)
        sizes = (self.monomials.sizes, sized(self.monomials.width))
        if splitter.whole_cycles:
            _stride_cycles(given, state, out, *self.groups, *sizes)
        else:
            head_tail = None if self.head_tail is None else self.head_tail.head_tail.arrays()[:3]
            pairs = self.index_limit, self.origins, head_tail, self.joined
            _stride_pairs(given, state, out, *pairs, *sizes, sized(self.joined[0].size))
        return pieces

    def result(self) -> tuple[ExcursionSums, Array]:
        """Finish, once only: the sums, and each run's sum of head ⊗ previous tail."""
        monomials = self.monomials
        runs = len(self.counts)
        _add_inner(self.counts, self.inner, self.inner_rows, self.sums, monomials.sizes)
        if len(self.groups.entries):
            quotas = self.splitter.quotas
            cycles = np.bincount(np.maximum(quotas.owner, 0), quotas.cycles * (quotas.owner >= 0), runs)
            given = self.counts, self.inner, self.inner_rows, cycles.astype(np.int64)
            _group_inner(*given, *self.groups[:3], np.empty(monomials.sums), monomials.sizes)
        sums = self.sums.reshape(runs, -1, monomials.sums)[:, 1:]
        crossed = np.zeros(0)
        if self.head_tail:
            crossed = np.einsum("rs,sab->rab", self.counts, self.crossed)
            crossed[:, : monomials.paired] += self.joined
        return ExcursionSums.direct(monomials, runs, self.index_limit, sums), crossed


@compiled
def _describe(
    strides: Array,
    fixed: Array,
    arrivals: Array,
    index_limit: int,
    parts: Array,
    marks: Array,
    inner: Array,
    inner_rows: Array,
    crossed: Array,
) -> None:
    length = strides.shape[1]
    width = fixed.shape[1]
    for stride in range(len(strides)):
        part = parts[stride]
        mark = marks[stride]
        origin = -1
        mark[NO_CUT] = mark[NO_TAIL] = -1
        for step in range(length):
            edge = strides[stride, step]
            record = stride * length + step
            destination = arrivals[edge]
            for a in range(width):
                part[AFTER, a] += fixed[edge, a]
            if destination < 0:
                continue
            is_head = destination > origin >= 0
            is_tail = destination < origin
            for a in range(width):
                value = part[AFTER, a]
                part[AFTER, a] = 0
                inner[record, a] = value
                if origin < 0:
                    part[BEFORE, a] = value
                elif is_tail:
                    part[LAST_TAIL, a] = value
                elif is_head and mark[NO_TAIL]:
                    part[OPEN_HEAD, a] = value
                elif is_head:
                    for b in range(width):
                        crossed[stride, a, b] += value * part[LAST_TAIL, b]
            if origin < 0:
                mark[NO_CUT] = 0
                mark[FIRST_DESTINATION] = destination
            else:
                inner_rows[stride, step] = 1 + origin * index_limit + destination
            mark[OPENS] |= is_head and mark[NO_TAIL] != 0
            mark[NO_TAIL] *= not is_tail
            mark[NEXT_ORIGIN] = destination * index_limit
            mark[RETURNS] = mark[RETURNS] + (destination == RETURN_STATE)
            origin = destination


@compiled
def _stride_cycles(
    given: tuple[Array, Array, Array, int, Array, Array],
    state: tuple[Array, ...],
    out: tuple[Array, ...],
    groups: Array,
    entries: Array,
    size: Array,
    end: Array,
    monomials: tuple[Size, ...],
    width: Size,
) -> None:
    """All of a run's cycles go to one row, so they are listed first, and then added up in registers."""
    lanes, bounds, strides, length, parts, marks = given
    (owner, current, left, steps, carried) = state
    (sums, counts, pieces) = out
    records = np.empty(MOST_RECORDS * len(width))
    for k, lane in enumerate(lanes):
        quota = current[lane]
        total = load(carried, lane, width)
        run = max(owner[quota], 0)
        wanted = left[quota]
        position = bounds[k, 0] // length
        stop = position if owner[quota] == SKIPPED else bounds[k, 1] // length
        row = 2 * run + 1
        first_count = run * len(parts)
        while position < stop and wanted > length:
            group = (end[quota] - wanted) // size[run]
            least = max(length, end[quota] - (group + 1) * size[run])
            tally(groups, run, group, entries, sums, row, -1.0)
            while position < stop and wanted > least:
                count = 0
                pause = min(stop, position + MOST_RECORDS)
                while position < pause and wanted > least:
                    stride = np.int64(strides[np.uint64(position)])
                    no_cut = marks[np.uint64(MARKS * stride + NO_CUT)]
                    wanted = wanted - marks[np.uint64(MARKS * stride + RETURNS)]
                    position = position + 1
                    store(records, count, total + load(parts, PARTS * stride + BEFORE, width))
                    total = masked(total, no_cut) + load(parts, PARTS * stride + AFTER, width)
                    count += 1 + no_cut
                    counts[np.uint64(first_count + stride)] += 1
                add_products(sums, row, records, 0, count, monomials)
            tally(groups, run, group, entries, sums, row, 1.0)
        store(carried, lane, total)
        left[quota] = wanted
        _note_piece(pieces, k, lane, bounds[k, 0], position * length, steps, quota)


@inlined
def _note_piece(pieces: Array, piece: int, lane: int, start: int, stop: int, steps: Array, quota: int) -> None:
    pieces[piece, LANE] = lane
    pieces[piece, FIRST_STEP] = start
    pieces[piece, STOP_STEP] = stop
    steps[quota] += stop - start


@compiled
def _stride_pairs(
    given: tuple[Array, Array, Array, int, Array, Array],
    state: tuple[Array, ...],
    out: tuple[Array, ...],
    index_limit: int,
    origins: Array,
    head_tail: tuple[Array, ...] | None,
    joined: Array,
    monomials: tuple[Size, ...],
    width: Size,
    square: Size,
) -> None:
    lanes, bounds, strides, length, parts, marks = given
    (owner, current, left, steps, carried) = state
    (sums, counts, pieces) = out
    record = np.empty(len(width))
    if head_tail is not None:
        seen, first_head, last_tail = head_tail
    for k, lane in enumerate(lanes):
        quota = current[lane]
        origin = origins[lane] * index_limit
        total = load(carried, lane, width)
        run = max(owner[quota], 0)
        wanted = left[quota]
        position = bounds[k, 0] // length
        stop = position if owner[quota] == SKIPPED else bounds[k, 1] // length
        first_row = run * (1 + index_limit * index_limit)
        first_count = run * len(parts)
        if head_tail is not None:
            tail = load(last_tail, quota, width)
            crossed = load(joined, run, square)
            unseen = not seen[quota]
        while position < stop and wanted > length:
            stride = np.int64(strides[np.uint64(position)])
            mark = MARKS * stride
            part = PARTS * stride
            no_cut = marks[np.uint64(mark + NO_CUT)]
            row = 1 + ((origin + marks[np.uint64(mark + FIRST_DESTINATION)]) | no_cut)
            excursion = total + load(parts, part + BEFORE, width)
            store(record, 0, excursion)
            add_products(sums, first_row + row, record, 0, 1, monomials)
            if head_tail is not None:
                is_head = IS_HEAD[np.uint64(row)]
                is_tail = IS_TAIL[np.uint64(row)]
                head = masked(excursion, is_head) + load(parts, part + OPEN_HEAD, width)
                tail = masked(excursion, is_tail) + masked(tail, ~is_tail)
                crossed = crossed + outer(head, tail, square)
                tail = masked(tail, marks[np.uint64(mark + NO_TAIL)]) + load(parts, part + LAST_TAIL, width)
                if unseen and (is_head or marks[mark + OPENS]):
                    store(first_head, quota, head)
                    seen[quota] = True
                    unseen = False
            total = masked(total, no_cut) + load(parts, part + AFTER, width)
            origin = (origin & no_cut) | marks[np.uint64(mark + NEXT_ORIGIN)]
            wanted = wanted - marks[np.uint64(mark + RETURNS)]
            position = position + 1
            counts[np.uint64(first_count + stride)] += 1
        if head_tail is not None:
            store(last_tail, quota, tail)
            store(joined, run, crossed)
        store(carried, lane, total)
        origins[lane] = origin // index_limit
        left[quota] = wanted
        _note_piece(pieces, k, lane, bounds[k, 0], position * length, steps, quota)


@compiled
def _add_inner(counts: Array, inner: Array, inner_rows: Array, sums: Array, sizes: tuple[Size, ...]) -> None:
    length = inner_rows.shape[1]
    once = np.empty(sums.shape[1])
    for stride in range(len(inner_rows)):
        for step in range(length):
            if inner_rows[stride, step]:
                once[:] = 0
                add_products(once, 0, inner, stride * length + step, 1, sizes)
                for run in range(len(counts)):
                    row = run * (len(sums) // len(counts)) + inner_rows[stride, step]
                    for entry in range(len(once) * (counts[run, stride] > 0)):
                        sums[row, entry] += counts[run, stride] * once[entry]


@compiled
def _group_inner(
    counts: Array,
    inner: Array,
    inner_rows: Array,
    cycles: Array,
    groups: Array,
    entries: Array,
    size: Array,
    once: Array,
    sizes: tuple[Size, ...],
) -> None:
    """Where the cycles inside strides fell is not known. Rare ones are dealt out whole, and the rest spread evenly."""
    length = inner_rows.shape[1]
    runs = len(counts)
    common = np.zeros((runs, len(entries)))
    dealt = np.zeros(runs, np.int64)
    for record in range(inner_rows.size):
        if not inner_rows[record // length, record % length]:
            continue
        for entry in range(len(once)):
            once[entry] = 0
        add_products(once, 0, inner, record, 1, sizes)
        for run in range(runs):
            count = counts[run, record // length]
            if count > SELDOM_TAKEN:
                for term in range(len(entries)):
                    common[run, term] += count * once[entries[term]]
                continue
            for _ in range(count):
                group = dealt[run]
                dealt[run] = group + 1 if (group + 2) * size[run] <= cycles[run] else 0
                for term in range(len(entries)):
                    groups[run, group, term] += once[entries[term]]
    for run in range(runs):
        for group in range(-(-cycles[run] // size[run])):
            share = min(size[run], cycles[run] - group * size[run]) / cycles[run]
            for term in range(len(entries)):
                groups[run, group, term] += share * common[run, term]
