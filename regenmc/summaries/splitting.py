"""Cut lanes of steps into excursions, and deal the excursions out to the slots that asked for them."""

import math
from typing import Any, NamedTuple

import numpy as np

from regenmc.sampling.scratch import scratch
from regenmc.sampling.steps import MOST_CACHED_ROWS, RETURN_STATE
from regenmc.sampling.vectors import Size, load, masked, prefetch, sized, store
from regenmc.summaries.functionals import EARNED, ENDED, WEIGHT, CycleFunctional, StepValues, WeightedFunctional
from regentheory.chains.numbers import Array
from regentheory.solvers.compiling import compiled, inlined

SKIPPED = -1
SELDOM = 10  # steps to a cut
FETCH_AHEAD = 32  # a large table's rows are asked for so many steps early
# The columns of a piece: a slot's consecutive records in one batch, and the steps that it took there.
SLOT, LANE, FIRST, STOP, FIRST_STEP, STOP_STEP = range(6)


class Slots(NamedTuple):
    """What each lane is to do: lane l fills slots `first[l]` to `first[l + 1]` in turn.

    A slot is `cycles` whole cycles, which belong to the run `owner`, or are SKIPPED. These counts
    are fixed before the lane starts, so sharing a run out among lanes adds no bias.
    """

    first: Array
    cycles: Array
    owner: Array
    runs: int

    @classmethod
    def of(cls, lanes: Array, cycles: Array, owner: Array, lane_count: int, runs: int) -> "Slots":
        """From the lane of each slot. Slots of no cycles are dropped."""
        order = np.flatnonzero(cycles > 0)
        order = order[np.argsort(lanes[order], kind="stable")]
        first = np.searchsorted(lanes[order], np.arange(lane_count + 1))
        return cls(first, cycles[order].astype(np.int64), owner[order].astype(np.int64), runs)


class Records(NamedTuple):
    """Excursions in order: their components, and the place where each ends. `pieces` says whose they are."""

    values: Array
    places: Array
    pieces: Array


class ExcursionSplitter:
    """Carries each lane's unfinished excursion from one batch to the next. Cuts at every place, or only at home."""

    def __init__(self, functional: CycleFunctional, slots: Slots, home_only: bool) -> None:
        self.functional, self.slots, self.home_only = functional, slots, home_only
        self._goes_on: tuple[Array, Array] | None = None  # for these places: −1 where there is no cut, or else 0
        self.carried = np.zeros((len(slots.first) - 1, functional.basis.width))
        if isinstance(functional, WeightedFunctional):
            self.carried[:, WEIGHT] = 1
        self.current, self.left = slots.first[:-1].copy(), slots.cycles.copy()
        self.steps = np.zeros(len(slots.cycles), np.int64)

    def cut(
        self, lanes: Array, bounds: Array, edges: Array, holding_ratio: Array | None, table: StepValues, places: Array
    ) -> Records:
        """The excursions that end in these steps."""
        size, width = int((bounds[:, 1] - bounds[:, 0]).sum()) + 1, self.carried.shape[1]
        name = (
            "cycle" if self.home_only else "excursion"
        )  # cycles all end at RETURN_STATE, which is 0, so theirs stay zeros
        values = scratch(f"{name} values", size * width, float).reshape(size, width)
        arrivals, ends = scratch(f"{name} places", size, np.int64), scratch("ends", size, np.int64)
        if self._goes_on is None or self._goes_on[0] is not places:
            self._goes_on = places, -(places != RETURN_STATE).astype(np.int64) if self.home_only else places >> 63
        spans = np.empty_like(bounds)
        kernel: Any = _cut_weighted if isinstance(self.functional, WeightedFunctional) else _cut_sums
        form = self.functional.discount is not None if isinstance(self.functional, WeightedFunctional) else sized(width)
        ahead = FETCH_AHEAD if len(places) > MOST_CACHED_ROWS else None
        given = (lanes, bounds, edges, holding_ratio, *table, self._goes_on[1], self.carried)
        count = kernel(*given, values, ends, spans, ahead, form)
        if not self.home_only:
            _find_places(edges, places, ends[:count], arrivals)
        pieces = np.empty((min(count, len(self.left)) + len(lanes), 6), np.int64)
        progress = (self.slots.first, self.current, self.left, self.steps)
        dealt = _deal(lanes, bounds, spans, arrivals, ends, self.home_only, *progress, pieces)
        return Records(values[:count], arrivals[:count], pieces[:dealt])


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
    def gain(step: int, stop: int) -> Any:
        edge = edges[np.uint64(step)]
        if ahead is not None:
            _fetch(edges[min(step + ahead, stop - 1)], fixed, timed, goes_on)
        if holding_ratio is None:
            return load(fixed, edge, width), np.uint64(edge)
        return load(fixed, edge, width) + load(timed, edge, width) * holding_ratio[np.uint64(step)], np.uint64(edge)

    count, seldom = 0, False
    for k, lane in enumerate(lanes):
        spans[k, 0], total, start, stop = count, load(carried, lane, width), bounds[k, 0], bounds[k, 1]
        if seldom:  # a branch is quicker, as it is seldom guessed wrong
            for step in range(start, stop):
                more, edge = gain(step, stop)
                total = total + more
                if not goes_on[edge]:
                    store(values, count, total)
                    ends[np.uint64(count)], total, count = step, masked(total, 0), count + 1
        else:  # every step writes a record, which the next overwrites unless it ended an excursion
            for step in range(start, stop):
                more, edge = gain(step, stop)
                store(values, count, total + more)
                total = masked(total + more, goes_on[edge])
                ends[np.uint64(count)] = step
                count += 1 + goes_on[edge]
        store(carried, lane, total)
        spans[k, 1], seldom = count, SELDOM * (count - spans[k, 0]) < stop - start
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
        earned, ended, weight = carried[lane, EARNED], carried[lane, ENDED], carried[lane, WEIGHT]
        for step in range(bounds[k, 0], bounds[k, 1]):
            edge = np.uint64(edges[np.uint64(step)])
            if ahead is not None:
                _fetch(edges[min(step + ahead, bounds[k, 1] - 1)], fixed, timed, goes_on)
            gain, lost, kept = fixed[edge, EARNED], fixed[edge, ENDED], fixed[edge, WEIGHT]
            if holding_ratio is not None:
                if discounted:
                    lost = -math.expm1(-timed[edge, WEIGHT] * holding_ratio[step])
                    kept = 1 - lost if lost < 0.5 else math.exp(-timed[edge, WEIGHT] * holding_ratio[step])
                    gain = gain * kept + timed[edge, EARNED] * lost
                else:
                    gain += timed[edge, EARNED] * holding_ratio[step]
            earned, ended, weight = earned + weight * gain, ended + weight * lost, weight * kept
            if not goes_on[edge]:
                values[count, EARNED], values[count, ENDED], values[count, WEIGHT] = earned, ended, weight
                values[count, WEIGHT + 1], ends[count] = 0, step
                earned, ended, weight, count = 0.0, 0.0, 1.0, count + 1
        carried[lane, EARNED], carried[lane, ENDED], carried[lane, WEIGHT] = earned, ended, weight
        spans[k, 1] = count
    return count


@compiled
def _find_places(edges: Array, places: Array, ends: Array, arrivals: Array) -> None:
    for record in range(len(ends)):
        arrivals[record] = places[np.uint64(edges[np.uint64(ends[record])])]


@compiled
def _deal(
    lanes: Array,
    bounds: Array,
    spans: Array,
    arrivals: Array,
    ends: Array,
    all_home: bool,
    first: Array,
    current: Array,
    left: Array,
    steps: Array,
    pieces: Array,
) -> int:
    count = 0
    for k, lane in enumerate(lanes):
        record, last, step = spans[k, 0], spans[k, 1], bounds[k, 0]
        homes = last - record
        if not all_home:
            for other in range(record, last):
                homes -= arrivals[np.uint64(other)] != RETURN_STATE
        while current[lane] < first[lane + 1] and step < bounds[k, 1]:
            slot = current[lane]
            if left[slot] > homes:
                left[slot] -= homes
                stop, stop_step = last, bounds[k, 1]
            else:
                stop, wanted = record + all_home * left[slot], (not all_home) * left[slot]
                while wanted:
                    wanted, stop = wanted - (arrivals[np.uint64(stop)] == RETURN_STATE), stop + 1
                stop_step, homes, left[slot] = ends[stop - 1] + 1, homes - left[slot], 0
                current[lane] += 1
            pieces[count, SLOT], pieces[count, LANE] = slot, lane
            pieces[count, FIRST], pieces[count, STOP] = record, stop
            pieces[count, FIRST_STEP], pieces[count, STOP_STEP] = step, stop_step
            steps[slot] += stop_step - step
            record, step, count = stop, stop_step, count + 1
    return count
