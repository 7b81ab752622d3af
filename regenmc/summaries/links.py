"""The one sum that the permuted estimator needs beyond those by pair: each head times the tail before it.

With two regeneration states v and w, a *head* is an excursion from v to w and a *tail* one from w to v.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.sampling.scratch import scratch
from regenmc.sampling.vectors import Size, load, sized, store
from regenmc.summaries.splitting import FIRST, LANE, SLOT, STOP, Records, Slots
from regentheory.chains.numbers import Array
from regentheory.solvers.compiling import compiled


@dataclass(frozen=True, eq=False)
class Links:
    """For each run: its first head, its last tail, and the sum of head ⊗ previous tail. All 0 if it has none."""

    seen: Array
    first_head: Array
    last_tail: Array
    crossed: Array

    @classmethod
    def none(cls, runs: int, width: int) -> "Links":
        """Those of runs that have not begun."""
        heads, tails = np.zeros((2, runs, width))
        return cls(np.zeros(runs, bool), heads, tails, np.zeros((runs, width, width)))

    def __add__(self, later: "Links") -> "Links":
        joint = later.first_head[:, :, None] * self.last_tail[:, None, :]
        return Links(
            self.seen | later.seen,
            np.where(self.seen[:, None], self.first_head, later.first_head),
            np.where(later.seen[:, None], later.last_tail, self.last_tail),
            self.crossed + joint + later.crossed,
        )

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """The fields, for a kernel."""
        return self.seen, self.first_head, self.last_tail, self.crossed

    def around(self, head: int, tail: int) -> Array:
        """The sum for these two components, taking the last tail to come before the first head."""
        return self.crossed[:, head, tail] + self.first_head[:, head] * self.last_tail[:, tail]


class LinkSums:
    """Follows each slot's heads and tails, and joins a run's slots in order at the end."""

    def __init__(self, width: int, slots: Slots) -> None:
        self.slots, self.links = slots, Links.none(len(slots.cycles), width)

    def add(self, records: Records, origins: Array) -> None:
        """Follow these excursions, of which each lane's first began at its place in `origins`."""
        turns, width = scratch("turns", len(records.places) + 1, np.int32), sized(records.values.shape[1])
        _follow(records.values, records.places, records.pieces, origins.copy(), turns, *self.links.arrays(), width)

    def result(self) -> Links:
        """The links of each run."""
        joined = Links.none(self.slots.runs, self.links.first_head.shape[1])
        _join(self.slots.owner, *self.links.arrays(), *joined.arrays())
        return joined


@compiled
def _follow(
    values: Array,
    arrivals: Array,
    pieces: Array,
    origins: Array,
    turns: Array,
    seen: Array,
    first_head: Array,
    last_tail: Array,
    crossed: Array,
    width: Size,
) -> None:
    for piece in range(len(pieces)):
        slot, lane = pieces[piece, SLOT], pieces[piece, LANE]
        # Heads and tails alternate, so listing where the place changes leaves no branch to mispredict.
        origin, count, turn = origins[lane], 0, 0
        for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
            turns[np.uint64(count)] = record
            count, origin = count + (arrivals[np.uint64(record)] != origin), arrivals[np.uint64(record)]
        tail = load(last_tail, slot, width)
        if count and origins[lane]:
            tail, turn = load(values, turns[0], width), 1
        elif count and not seen[slot]:
            seen[slot] = True
            store(first_head, slot, load(values, turns[0], width))
        for head in range(turn, count, 2):
            for component in range(len(width)):
                row, factor = slot * len(width) + component, values[np.uint64(turns[np.uint64(head)]), component]
                store(crossed, row, load(crossed, row, width) + tail * factor)
            if head + 1 < count:
                tail = load(values, turns[np.uint64(head + 1)], width)
        store(last_tail, slot, tail)
        origins[lane] = origin


@compiled
def _join(
    owner: Array,
    seen: Array,
    first_head: Array,
    last_tail: Array,
    crossed: Array,
    run_seen: Array,
    run_head: Array,
    run_tail: Array,
    run_crossed: Array,
) -> None:
    width = first_head.shape[1]
    for slot, run in enumerate(owner):
        if run < 0 or not seen[slot]:
            continue
        for a in range(width):
            for b in range(width):
                run_crossed[run, a, b] += first_head[slot, a] * run_tail[run, b] + crossed[slot, a, b]
        for a in range(width):
            run_head[run, a] = run_head[run, a] if run_seen[run] else first_head[slot, a]
            run_tail[run, a] = last_tail[slot, a]
        run_seen[run] = True
