"""The one sum that the permuted estimator needs beyond those by pair: each head times the tail before it.

With two regeneration states v and w, a *head* is an excursion from v to w and a *tail* one from w to v.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.sampling.scratch import scratch
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, load, sized, store


@dataclass(frozen=True, eq=False)
class HeadTailSums:
    """For each run: its first head, its last tail, and the sum of head ⊗ previous tail. All 0 if it has none."""

    seen: Array
    first_head: Array
    last_tail: Array
    crossed: Array

    @classmethod
    def none(cls, runs: int, width: int) -> "HeadTailSums":
        """Those of runs that have not begun."""
        heads, tails = np.zeros((2, runs, width))
        return cls(np.zeros(runs, bool), heads, tails, np.zeros((runs, width, width)))

    def __add__(self, later: "HeadTailSums") -> "HeadTailSums":
        joint = later.first_head[:, :, None] * self.last_tail[:, None, :]
        return HeadTailSums(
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


class HeadTailAccumulator:
    """Follows each quota's heads and tails, and joins a run's quotas in order at the end."""

    def __init__(self, width: int, quotas: Quotas) -> None:
        self.quotas = quotas
        self.head_tail = HeadTailSums.none(len(quotas.cycles), width)

    def add(self, records: Excursions, origins: Array) -> None:
        """Follow these excursions, of which each lane's first began at its regeneration state in `origins`."""
        turns = scratch("turns", len(records.destinations) + 1, np.int32)
        width = sized(records.values.shape[1])
        _follow(
            records.values, records.destinations, records.pieces, origins.copy(), turns, *self.head_tail.arrays(), width
        )

    def result(self) -> HeadTailSums:
        """The sums of each run."""
        joined = HeadTailSums.none(self.quotas.runs, self.head_tail.first_head.shape[1])
        _join(self.quotas.owner, *self.head_tail.arrays(), *joined.arrays())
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
        quota = pieces[piece, QUOTA]
        lane = pieces[piece, LANE]
        # Heads and tails alternate, so listing where the destination changes leaves no branch to mispredict.
        origin = origins[lane]
        count = 0
        turn = 0
        for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
            turns[np.uint64(count)] = record
            count = count + (arrivals[np.uint64(record)] != origin)
            origin = arrivals[np.uint64(record)]
        tail = load(last_tail, quota, width)
        if count and origins[lane]:
            tail = load(values, turns[0], width)
            turn = 1
        elif count and not seen[quota]:
            seen[quota] = True
            store(first_head, quota, load(values, turns[0], width))
        for head in range(turn, count, 2):
            for component in range(len(width)):
                row = quota * len(width) + component
                factor = values[np.uint64(turns[np.uint64(head)]), component]
                store(crossed, row, load(crossed, row, width) + tail * factor)
            if head + 1 < count:
                tail = load(values, turns[np.uint64(head + 1)], width)
        store(last_tail, quota, tail)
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
    for quota, run in enumerate(owner):
        if run < 0 or not seen[quota]:
            continue
        for a in range(width):
            for b in range(width):
                run_crossed[run, a, b] += first_head[quota, a] * run_tail[run, b] + crossed[quota, a, b]
        for a in range(width):
            run_head[run, a] = run_head[run, a] if run_seen[run] else first_head[quota, a]
            run_tail[run, a] = last_tail[quota, a]
        run_seen[run] = True
