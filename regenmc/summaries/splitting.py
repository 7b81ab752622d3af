"""Cut each lane's steps into excursions, and assign the excursions to the runs that they belong to.

A *quota* is a number of whole cycles that one lane must make for one run. A *record* is the row of an excursion's
components, such as its reward and its length. A *piece* is the part of one block that goes to one quota.

Numba checks a signed index for being negative at every use. The inner loops here, and in the other kernels, avoid
that cost by converting their indices with `np.uint64`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from regenmc.sampling.buffers import Buffers
from regenmc.sampling.steps import MOST_CACHED_ROWS, NOT_REGENERATION, RETURN_STATE
from regenmc.summaries.functionals import EARNED, ENDED, WEIGHT, CycleFunctional, StepValues, WeightedFunctional
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import Size, Vector, load, masked, prefetch, sized, store

# The owner of a quota whose cycles belong to no run.
SKIPPED = -1
# From this mean number of steps on, an excursion ends so seldom that a branch on its end is the quicker test.
LONG_EXCURSION = 10
# The rows of a large table are fetched this many steps before they are needed.
FETCH_AHEAD = 32
# The columns of an array of pieces. A piece has the records from FIRST up to STOP, and the steps from FIRST_STEP up to
# STOP_STEP. Its steps may end with the start of an unfinished excursion.
PIECE_COLUMNS = 6
QUOTA, LANE, FIRST, STOP, FIRST_STEP, STOP_STEP = range(PIECE_COLUMNS)


class Quotas(NamedTuple):
    """The work of each lane. Lane l fills the quotas from `first[l]` up to `first[l + 1]`, in turn.

    Quota q is `cycles[q]` whole cycles. They belong to the run `owner[q]`, or to no run if that is SKIPPED. The
    numbers of cycles are fixed before the lanes start, so sharing a run among lanes does not favour short cycles.
    """

    first: Array
    cycles: Array
    owner: Array
    runs: int

    @classmethod
    def of(cls, lanes: Array, cycles: Array, owner: Array, lane_count: int, runs: int) -> "Quotas":
        """Build the quotas from the lane, the cycles and the owner of each. Quotas of no cycles are dropped."""
        nonempty = np.flatnonzero(cycles > 0)
        by_lane = nonempty[np.argsort(lanes[nonempty], kind="stable")]
        first = np.searchsorted(lanes[by_lane], np.arange(lane_count + 1))
        return cls(first, cycles[by_lane].astype(np.int64), owner[by_lane].astype(np.int64), runs)

    @property
    def lane_count(self) -> int:
        """The number of lanes."""
        return len(self.first) - 1

    def run_totals(self, counts: Array) -> Array:
        """Add up a count for each quota into a total for each run."""
        is_owned = self.owner != SKIPPED
        totals = np.zeros(self.runs, np.int64)
        np.add.at(totals, self.owner[is_owned], counts[is_owned])
        return totals


class Excursions(NamedTuple):
    """The excursions that ended in one block: their records, the index of the state where each ends, and the pieces."""

    values: Array
    destinations: Array
    pieces: Array


class ExcursionSplitter:
    """Cuts paths at every regeneration state or, if `whole_cycles` is true, only at the return state.

    Attributes
    ----------
    carried
        For each lane, the components so far of the excursion that the last block left unfinished.
    current
        For each lane, the quota that it is filling.
    left, steps
        For each quota, the cycles that it still needs and the steps that it has taken.
    """

    def __init__(self, functional: CycleFunctional, quotas: Quotas, whole_cycles: bool) -> None:
        self.functional = functional
        self.quotas = quotas
        self.whole_cycles = whole_cycles
        self.carried = np.zeros((quotas.lane_count, functional.monomials.width))
        if isinstance(functional, WeightedFunctional):
            self.carried[:, WEIGHT] = 1
        self.current = quotas.first[:-1].copy()
        self.left = quotas.cycles.copy()
        self.steps = np.zeros(len(quotas.cycles), np.int64)
        self._buffers = Buffers()
        self._masked_destinations: Array | None = None
        self._masks = np.empty(0, np.int8)

    def cut(
        self,
        lanes: Array,
        bounds: Array,
        edges: Array,
        holding_ratio: Array | None,
        table: StepValues,
        destinations: Array,
    ) -> Excursions:
        """Return the excursions that end in a block of steps. The arrays are valid until the next call.

        The first four arguments are those of a `StepBlock`. `table` and `destinations` have a row for each edge.
        """
        # Every step may end an excursion, and the kernel writes one record beyond the last that it keeps.
        most_records = int((bounds[:, 1] - bounds[:, 0]).sum()) + 1
        width = self.carried.shape[1]
        values = self._buffers.get("values", most_records * width, float).reshape(most_records, width)
        last_steps = self._buffers.get("last steps", most_records, np.int64)
        spans = np.empty_like(bounds)

        block = (lanes, bounds, edges, holding_ratio)
        by_edge: tuple[Array, Any, Array] = (table.fixed, table.timed, self._masks_for(destinations))
        results = (self.carried, values, last_steps, spans)
        # A step model's table has a row for each step. It is read in order, so the processor fetches it unasked.
        is_read_in_order = len(edges) == len(destinations)
        ahead = FETCH_AHEAD if len(destinations) > MOST_CACHED_ROWS and not is_read_in_order else None
        if isinstance(self.functional, WeightedFunctional):
            count = _cut_weighted(*block, *by_edge, *results, ahead, self.functional.discount is not None)
        else:
            count = _cut_sums(*block, *by_edge, *results, ahead, sized(width))

        if self.whole_cycles:
            pieces = self._assign(lanes, bounds, spans, last_steps[:count], None)
            return Excursions(values[:count], np.broadcast_to(RETURN_STATE, count), pieces)
        arrivals = self._buffers.get("arrivals", most_records, np.int64)[:count]
        _find_arrivals(edges, destinations, last_steps, arrivals)
        pieces = self._assign(lanes, bounds, spans, last_steps[:count], arrivals)
        return Excursions(values[:count], arrivals, pieces)

    def _masks_for(self, destinations: Array) -> Array:
        """Return 0 for each edge that ends an excursion, and −1 for the others. A listed chain needs this only once."""
        if destinations is not self._masked_destinations:
            ends = destinations == RETURN_STATE if self.whole_cycles else destinations > NOT_REGENERATION
            self._masks = ends.view(np.int8) - 1
            self._masked_destinations = destinations
        return self._masks

    def _assign(self, lanes: Array, bounds: Array, spans: Array, last_steps: Array, arrivals: Array | None) -> Array:
        """Assign the records to the quotas, and return the pieces."""
        # Each piece either fills its quota or is the last of its lane.
        most_pieces = min(len(last_steps), len(self.left)) + len(lanes)
        pieces = np.empty((most_pieces, PIECE_COLUMNS), np.int64)
        progress = (self.quotas.first, self.current, self.left, self.steps)
        count = _assign_to_quotas(lanes, bounds, spans, last_steps, arrivals, *progress, pieces)
        return pieces[:count]


@inlined
def _fetch(edge: int, fixed: Array, timed: Array | None, continues: Array) -> None:
    """Start to bring an edge's rows into the cache."""
    prefetch(fixed, edge)
    prefetch(timed, edge)
    prefetch(continues, edge)


@compiled
def _cut_sums(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    fixed: Array,
    timed: Array,
    continues: Array,
    carried: Array,
    values: Array,
    last_steps: Array,
    spans: Array,
    ahead: int | None,
    width: Size,
) -> int:
    """Add up the components of each excursion, and return the number of excursions that ended.

    Each lane keeps a running total, which starts from its row of `carried` and is saved there at the end. A step adds
    `fixed[edge] + timed[edge]·holding_ratio[step]`, or only the first term if no holding times are drawn.
    Where `continues[edge]` is 0, the total is written to the next row of `values` and is reset, and the step's
    position is written to `last_steps`. The records of `lanes[k]` are the rows from `spans[k, 0]` up to `spans[k, 1]`.

    The two loops give the same result. The mean length of the previous lane's excursions decides which is quicker.
    """

    def increment(step: int, stop: int) -> tuple[Vector, np.uint64]:
        """Return the components that a step adds, and its edge."""
        edge = edges[np.uint64(step)]
        if ahead is not None:
            _fetch(edges[min(step + ahead, stop - 1)], fixed, timed, continues)
        if holding_ratio is None:
            return load(fixed, edge, width), np.uint64(edge)
        return load(fixed, edge, width) + load(timed, edge, width) * holding_ratio[np.uint64(step)], np.uint64(edge)

    count = 0
    mean_length = 0
    for k, lane in enumerate(lanes):
        start = bounds[k, 0]
        stop = bounds[k, 1]
        total = load(carried, lane, width)
        spans[k, 0] = count
        if mean_length >= LONG_EXCURSION:
            for step in range(start, stop):
                added, edge = increment(step, stop)
                total = total + added
                if not continues[edge]:
                    store(values, count, total)
                    last_steps[np.uint64(count)] = step
                    total = masked(total, 0)
                    count += 1
        else:
            # This loop has no branch. Every step writes a record, which the next step overwrites unless it was final.
            for step in range(start, stop):
                added, edge = increment(step, stop)
                total = total + added
                store(values, count, total)
                last_steps[np.uint64(count)] = step
                total = masked(total, continues[edge])
                count += 1 + continues[edge]
        store(carried, lane, total)
        spans[k, 1] = count
        mean_length = (stop - start) // (count - spans[k, 0] + 1)
    return count


@compiled
def _cut_weighted(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    fixed: Array,
    timed: Array,
    continues: Array,
    carried: Array,
    values: Array,
    last_steps: Array,
    spans: Array,
    ahead: int | None,
    discounted: bool,
) -> int:
    """Do the work of `_cut_sums` for a `WeightedFunctional`, with the same arrays.

    An excursion starts with the weight 1. Each step earns a `gain` and ends a share `lost`, both in proportion to
    the present weight, and then multiplies the weight by `kept`. These three numbers are the edge's row of `fixed`,
    unless they depend on a holding time that was drawn.
    """
    count = 0
    for k, lane in enumerate(lanes):
        spans[k, 0] = count
        earned = carried[lane, EARNED]
        ended = carried[lane, ENDED]
        weight = carried[lane, WEIGHT]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            if ahead is not None:
                _fetch(edges[min(step + ahead, bounds[k, 1] - 1)], fixed, timed, continues)

            gain = fixed[edge, EARNED]
            lost = fixed[edge, ENDED]
            kept = fixed[edge, WEIGHT]
            if holding_ratio is not None:
                if discounted:
                    # With the discount rate γ and the holding time H, a reward rate f earns (f/γ)(1 − exp(−γH)),
                    # and the impulse is discounted by exp(−γH).
                    exponent = -timed[edge, WEIGHT] * holding_ratio[step]
                    lost = -math.expm1(exponent)
                    kept = 1 - lost if lost < 0.5 else math.exp(exponent)
                    gain = gain * kept + timed[edge, EARNED] * lost
                else:
                    gain += timed[edge, EARNED] * holding_ratio[step]

            earned += weight * gain
            ended += weight * lost
            weight *= kept
            if not continues[edge]:
                values[count, EARNED] = earned
                values[count, ENDED] = ended
                values[count, WEIGHT] = weight
                values[count, WEIGHT + 1] = 0  # This entry pads the record to an even width.
                last_steps[count] = step
                count += 1
                earned = 0.0
                ended = 0.0
                weight = 1.0
        carried[lane, EARNED] = earned
        carried[lane, ENDED] = ended
        carried[lane, WEIGHT] = weight
        spans[k, 1] = count
    return count


@compiled
def _find_arrivals(edges: Array, destinations: Array, last_steps: Array, arrivals: Array) -> None:
    """Fill `arrivals` with the destination of each excursion's last step."""
    for record in range(len(arrivals)):
        edge = edges[np.uint64(last_steps[record])]
        arrivals[record] = destinations[np.uint64(edge)]


@compiled
def _assign_to_quotas(
    lanes: Array,
    bounds: Array,
    spans: Array,
    last_steps: Array,
    arrivals: Array | None,
    first_quota: Array,
    current: Array,
    left: Array,
    steps: Array,
    pieces: Array,
) -> int:
    """Divide each lane's records among its quotas, write a row of `pieces` for each part, and return their number.

    A quota takes records until it has all its cycles, and the lane then goes on to its next quota. Records after a
    lane's last quota are dropped. `spans` and `last_steps` come from `_cut_sums`, and `arrivals` is None if every
    record is a whole cycle. `current`, `left` and `steps` are the splitter's, and are updated.
    """
    count = 0
    for k, lane in enumerate(lanes):
        record = spans[k, 0]
        step = bounds[k, 0]

        cycles_in_block = spans[k, 1] - record
        if arrivals is not None:
            for other in range(record, spans[k, 1]):
                cycles_in_block -= arrivals[np.uint64(other)] != RETURN_STATE

        while current[lane] < first_quota[lane + 1] and step < bounds[k, 1]:
            quota = current[lane]
            if left[quota] > cycles_in_block:
                # The quota takes all the rest of the block.
                left[quota] -= cycles_in_block
                stop = spans[k, 1]
                stop_step = bounds[k, 1]
            else:
                stop = _after_returns(arrivals, record, left[quota])
                stop_step = last_steps[stop - 1] + 1
                cycles_in_block -= left[quota]
                left[quota] = 0
                current[lane] += 1

            pieces[count, QUOTA] = quota
            pieces[count, LANE] = lane
            pieces[count, FIRST] = record
            pieces[count, STOP] = stop
            pieces[count, FIRST_STEP] = step
            pieces[count, STOP_STEP] = stop_step
            count += 1
            steps[quota] += stop_step - step
            record = stop
            step = stop_step
    return count


@compiled
def _after_returns(arrivals: Array | None, record: int, returns: int) -> int:
    """Starting from `record`, return the position just after this many records that end at the return state."""
    if arrivals is None:
        return record + returns
    while returns:
        returns -= arrivals[np.uint64(record)] == RETURN_STATE
        record += 1
    return record
