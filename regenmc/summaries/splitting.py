"""Cut lanes of steps into excursions, and deal the excursions out to the quotas that asked for them.

A *quota* is a number of whole cycles that one lane owes to one run. A *record* is the row of an excursion's
components. A *piece* is the consecutive records that one block gives to one quota.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regenmc.sampling.scratch import scratch
from regenmc.sampling.steps import MOST_CACHED_ROWS, RETURN_STATE
from regenmc.summaries.functionals import EARNED, ENDED, WEIGHT, CycleFunctional, StepValues, WeightedFunctional
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import Size, Vector, load, masked, prefetch, sized, store

SKIPPED = -1
OFTEN, SELDOM, RARELY = 6, 10, 25  # steps to a cut
FETCH_AHEAD = 32  # a large table's rows are asked for so many steps early
# The columns of a piece: a quota's consecutive records in one block, and the steps that it took there.
QUOTA, LANE, FIRST, STOP, FIRST_STEP, STOP_STEP = range(6)


class Quotas(NamedTuple):
    """What each lane is to do: lane l fills quotas `first[l]` to `first[l + 1]` in turn.

    A quota is `cycles` whole cycles, which belong to the run `owner`, or are SKIPPED. These counts
    are fixed before the lane starts, so sharing a run out among lanes adds no bias.
    """

    first: Array
    cycles: Array
    owner: Array
    runs: int

    @classmethod
    def of(cls, lanes: Array, cycles: Array, owner: Array, lane_count: int, runs: int) -> "Quotas":
        """From the lane of each quota. Quotas of no cycles are dropped."""
        order = np.flatnonzero(cycles > 0)
        order = order[np.argsort(lanes[order], kind="stable")]
        first = np.searchsorted(lanes[order], np.arange(lane_count + 1))
        return cls(first, cycles[order].astype(np.int64), owner[order].astype(np.int64), runs)


class Excursions(NamedTuple):
    """Excursions in order: their components, and the destination where each ends. `pieces` says whose they are."""

    values: Array
    destinations: Array
    pieces: Array


class ExcursionSplitter:
    """Carries each lane's unfinished excursion from one block to the next.

    It cuts at every regeneration state or, for `whole_cycles`, only at the return state.
    """

    def __init__(self, functional: CycleFunctional, quotas: Quotas, whole_cycles: bool) -> None:
        self.functional = functional
        self.quotas = quotas
        self.whole_cycles = whole_cycles
        self._goes_on: tuple[Array, Array] | None = None  # for these destinations: −1 where there is no cut, or else 0
        self.carried = np.zeros((len(quotas.first) - 1, functional.monomials.width))
        if isinstance(functional, WeightedFunctional):
            self.carried[:, WEIGHT] = 1
        self.current = quotas.first[:-1].copy()
        self.left = quotas.cycles.copy()
        self.steps = np.zeros(len(quotas.cycles), np.int64)

    def cut(
        self,
        lanes: Array,
        bounds: Array,
        edges: Array,
        holding_ratio: Array | None,
        table: StepValues,
        destinations: Array,
    ) -> Excursions:
        """The excursions that end in these steps."""
        size = sum((bounds[:, 1] - bounds[:, 0]).tolist()) + 1
        width = self.carried.shape[1]
        # Cycles all end at RETURN_STATE, which is 0, so their own array of destinations stays zero.
        name = "cycle" if self.whole_cycles else "excursion"
        values = scratch(f"{name} values", size * width, float).reshape(size, width)
        arrivals = scratch(f"{name} destinations", size, np.int64)
        ends = scratch("ends", size, np.int64)
        if self._goes_on is None or self._goes_on[0] is not destinations:
            cuts = destinations == RETURN_STATE if self.whole_cycles else destinations >= 0
            self._goes_on = destinations, cuts.astype(np.int64) - 1
        spans = np.empty_like(bounds)
        kernel: Callable[..., int] = _cut_weighted if isinstance(self.functional, WeightedFunctional) else _cut_sums
        form = self.functional.discount is not None if isinstance(self.functional, WeightedFunctional) else sized(width)
        ahead = FETCH_AHEAD if len(destinations) > MOST_CACHED_ROWS else None
        given = (lanes, bounds, edges, holding_ratio, *table, self._goes_on[1], self.carried)
        count = kernel(*given, values, ends, spans, ahead, form)
        if not self.whole_cycles:
            _find_destinations(edges, destinations, ends[:count], arrivals)
        pieces = np.empty((min(count, len(self.left)) + len(lanes), 6), np.int64)
        progress = (self.quotas.first, self.current, self.left, self.steps)
        dealt = _deal(lanes, bounds, spans, arrivals, ends, self.whole_cycles, *progress, pieces)
        return Excursions(values[:count], arrivals[:count], pieces[:dealt])


@inlined
def _fetch(edge: int, fixed: Array, timed: Array | None, goes_on: Array) -> None:
    prefetch(fixed, edge)
    prefetch(timed, edge)
    prefetch(goes_on, edge)


@compiled
def _cut_sums(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    fixed: Array,
    timed: Array,
    goes_on: Array,
    carried: Array,
    values: Array,
    ends: Array,
    spans: Array,
    ahead: int | None,
    width: Size,
) -> int:
    def gain(step: int, stop: int) -> tuple[Vector, np.uint64]:
        edge = edges[np.uint64(step)]
        if ahead is not None:
            _fetch(edges[min(step + ahead, stop - 1)], fixed, timed, goes_on)
        if holding_ratio is None:
            return load(fixed, edge, width), np.uint64(edge)
        return load(fixed, edge, width) + load(timed, edge, width) * holding_ratio[np.uint64(step)], np.uint64(edge)

    def write(total: Vector, count: int, step: int, stop: int) -> tuple[Vector, int]:
        """Every step writes a record, which the next overwrites unless it ended an excursion."""
        more, edge = gain(step, stop)
        store(values, count, total + more)
        total = masked(total + more, goes_on[edge])
        ends[np.uint64(count)] = step
        return total, count + 1 + goes_on[edge]

    k = 0
    count = 0
    steps_to_cut = 0
    while k < len(lanes):
        spans[k, 0] = count
        total = load(carried, lanes[k], width)
        start = bounds[k, 0]
        stop = bounds[k, 1]
        has_twin = k + 1 < len(lanes) and bounds[k + 1, 1] - bounds[k + 1, 0] == stop - start
        if has_twin and OFTEN <= steps_to_cut < RARELY:
            # Two lanes at once, so that neither waits for its own additions. The second's records are then moved up.
            other = load(carried, lanes[k + 1], width)
            shift = bounds[k + 1, 0] - start
            first = last = count + stop - start
            for step in range(start, stop):
                total, count = write(total, count, step, stop)
                other, last = write(other, last, step + shift, stop + shift)
            store(carried, lanes[k], total)
            spans[k, 1] = count
            spans[k + 1, 0] = count
            total = other
            k = k + 1
            for record in range(first, last):
                store(values, count, load(values, record, width))
                ends[np.uint64(count)] = ends[np.uint64(record)]
                count = count + 1
        elif steps_to_cut >= SELDOM:  # a branch is quicker, as it is seldom guessed wrong
            for step in range(start, stop):
                more, edge = gain(step, stop)
                total = total + more
                if not goes_on[edge]:
                    store(values, count, total)
                    ends[np.uint64(count)] = step
                    total = masked(total, 0)
                    count = count + 1
        else:
            for step in range(start, stop):
                total, count = write(total, count, step, stop)
        store(carried, lanes[k], total)
        spans[k, 1], steps_to_cut, k = count, (stop - start) // (count - spans[k, 0] + 1), k + 1
    return count


@compiled
def _cut_weighted(
    lanes: Array,
    bounds: Array,
    edges: Array,
    holding_ratio: Array | None,
    fixed: Array,
    timed: Array,
    goes_on: Array,
    carried: Array,
    values: Array,
    ends: Array,
    spans: Array,
    ahead: int | None,
    discounted: bool,
) -> int:
    count = 0
    for k, lane in enumerate(lanes):
        spans[k, 0] = count
        earned = carried[lane, EARNED]
        ended = carried[lane, ENDED]
        weight = carried[lane, WEIGHT]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            if ahead is not None:
                _fetch(edges[min(step + ahead, bounds[k, 1] - 1)], fixed, timed, goes_on)
            gain = fixed[edge, EARNED]
            lost = fixed[edge, ENDED]
            kept = fixed[edge, WEIGHT]
            if holding_ratio is not None:
                if discounted:
                    lost = -math.expm1(-timed[edge, WEIGHT] * holding_ratio[step])
                    kept = 1 - lost if lost < 0.5 else math.exp(-timed[edge, WEIGHT] * holding_ratio[step])
                    gain = gain * kept + timed[edge, EARNED] * lost
                else:
                    gain += timed[edge, EARNED] * holding_ratio[step]
            earned = earned + weight * gain
            ended = ended + weight * lost
            weight = weight * kept
            if not goes_on[edge]:
                values[count, EARNED] = earned
                values[count, ENDED] = ended
                values[count, WEIGHT] = weight
                values[count, WEIGHT + 1] = 0
                ends[count] = step
                earned = 0.0
                ended = 0.0
                weight = 1.0
                count = count + 1
        carried[lane, EARNED] = earned
        carried[lane, ENDED] = ended
        carried[lane, WEIGHT] = weight
        spans[k, 1] = count
    return count


@compiled
def _find_destinations(edges: Array, destinations: Array, ends: Array, arrivals: Array) -> None:
    for record in range(len(ends)):
        arrivals[record] = destinations[np.uint64(edges[np.uint64(ends[record])])]


@compiled
def _deal(
    lanes: Array,
    bounds: Array,
    spans: Array,
    arrivals: Array,
    ends: Array,
    whole_cycles: bool,
    first: Array,
    current: Array,
    left: Array,
    steps: Array,
    pieces: Array,
) -> int:
    count = 0
    for k, lane in enumerate(lanes):
        record = spans[k, 0]
        last = spans[k, 1]
        step = bounds[k, 0]
        returns = last - record
        if not whole_cycles:
            for other in range(record, last):
                returns -= arrivals[np.uint64(other)] != RETURN_STATE
        while current[lane] < first[lane + 1] and step < bounds[k, 1]:
            quota = current[lane]
            if left[quota] > returns:
                left[quota] -= returns
                stop = last
                stop_step = bounds[k, 1]
            else:
                stop, wanted = (record + left[quota], 0) if whole_cycles else (record, left[quota])
                while wanted:
                    wanted = wanted - (arrivals[np.uint64(stop)] == RETURN_STATE)
                    stop = stop + 1
                stop_step = ends[stop - 1] + 1
                returns = returns - left[quota]
                left[quota] = 0
                current[lane] += 1
            pieces[count, QUOTA] = quota
            pieces[count, LANE] = lane
            pieces[count, FIRST] = record
            pieces[count, STOP] = stop
            pieces[count, FIRST_STEP] = step
            pieces[count, STOP_STEP] = stop_step
            steps[quota] += stop_step - step
            record = stop
            step = stop_step
            count = count + 1
    return count
