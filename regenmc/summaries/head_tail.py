"""The sum that the permuted estimator needs besides those by pair: each head times the tail before it.

There are two regeneration states, the return state v and one other state w. A *head* is an excursion from v to w,
and a *tail* is an excursion from w to v. Along a path, heads and tails alternate, and a head comes first.
"""

from dataclasses import dataclass

import numpy as np

from regenmc.sampling.buffers import Buffers
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.splitting import FIRST, LANE, QUOTA, SKIPPED, STOP, Excursions, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, load, sized, store


@dataclass(frozen=True, eq=False)
class HeadTailSums:
    """The heads and tails of some paths. Each array has a row for each path, which is 0 if the path has no head.

    Attributes
    ----------
    seen
        Whether the path has a head.
    first_head, last_tail
        The components of those two excursions, which are needed to join the path to its neighbours.
    crossed
        `crossed[path, a, b]` is the sum, over all heads but the first, of the head's component a times the previous
        tail's component b.
    """

    seen: Array
    first_head: Array
    last_tail: Array
    crossed: Array

    @classmethod
    def empty(cls, paths: int, width: int) -> "HeadTailSums":
        """Return the sums of paths that have not begun."""
        return cls(
            seen=np.zeros(paths, bool),
            first_head=np.zeros((paths, width)),
            last_tail=np.zeros((paths, width)),
            crossed=np.zeros((paths, width, width)),
        )

    def __add__(self, later: "HeadTailSums") -> "HeadTailSums":
        """Join each path to the later one, whose first head then follows this path's last tail."""
        at_the_join = later.first_head[:, :, None] * self.last_tail[:, None, :]
        return HeadTailSums(
            seen=self.seen | later.seen,
            first_head=np.where(self.seen[:, None], self.first_head, later.first_head),
            last_tail=np.where(later.seen[:, None], later.last_tail, self.last_tail),
            crossed=self.crossed + at_the_join + later.crossed,
        )

    def arrays(self) -> tuple[Array, Array, Array, Array]:
        """Return the fields, as arguments for a kernel."""
        return self.seen, self.first_head, self.last_tail, self.crossed

    def around(self, head: int, tail: int) -> Array:
        """Return the sum for these two components, with each path closed into a circle.

        The last tail then counts as the one before the first head.
        """
        return self.crossed[:, head, tail] + self.first_head[:, head] * self.last_tail[:, tail]


class HeadTailAccumulator:
    """Follows the heads and tails of each quota separately, and joins each run's quotas in order at the end."""

    def __init__(self, width: int, quotas: Quotas) -> None:
        self.width = width
        self.quotas = quotas
        self.by_quota = HeadTailSums.empty(len(quotas.cycles), width)
        self._buffers = Buffers()

    def add(self, records: Excursions, origins: Array) -> None:
        """Add these excursions. `origins[lane]` is the regeneration state where the lane's first one began."""
        crossings = self._buffers.get("crossings", len(records.destinations) + 1, np.int32)
        _add_heads_and_tails(*records, origins.copy(), crossings, *self.by_quota.arrays(), sized(self.width))

    def result(self) -> HeadTailSums:
        """Return the sums of each run."""
        by_run = HeadTailSums.empty(self.quotas.runs, self.width)
        _join_quotas(self.quotas.owner, *self.by_quota.arrays(), *by_run.arrays())
        return by_run


@compiled
def _add_heads_and_tails(
    values: Array,
    arrivals: Array,
    pieces: Array,
    origins: Array,
    crossings: Array,
    seen: Array,
    first_head: Array,
    last_tail: Array,
    crossed: Array,
    width: Size,
) -> None:
    """Update each quota's `HeadTailSums`, whose fields are the arrays from `seen` to `crossed`.

    The first three arrays are the fields of `Excursions`. For each piece, a first pass lists in `crossings` the
    records that end in a different state from where they began. These are heads and tails alternately, so the second
    pass can take them in twos, with no unpredictable branch.
    """
    for piece in range(len(pieces)):
        quota = pieces[piece, QUOTA]
        lane = pieces[piece, LANE]
        starts_with_tail = origins[lane] != RETURN_STATE

        origin = origins[lane]
        count = 0
        for record in range(pieces[piece, FIRST], pieces[piece, STOP]):
            destination = arrivals[np.uint64(record)]
            # The next record overwrites this entry, unless the count goes up.
            crossings[np.uint64(count)] = record
            count += destination != origin
            origin = destination
        origins[lane] = origin
        if count == 0:
            continue

        if starts_with_tail:
            tail = load(values, crossings[0], width)
        else:
            tail = load(last_tail, quota, width)
            if not seen[quota]:
                seen[quota] = True
                store(first_head, quota, load(values, crossings[0], width))

        for k in range(1 if starts_with_tail else 0, count, 2):
            head = np.uint64(crossings[np.uint64(k)])
            for component in range(len(width)):
                row = quota * len(width) + component
                store(crossed, row, load(crossed, row, width) + tail * values[head, component])
            if k + 1 < count:
                tail = load(values, crossings[np.uint64(k + 1)], width)
        store(last_tail, quota, tail)


@compiled
def _join_quotas(
    owner: Array,
    seen: Array,
    first_head: Array,
    last_tail: Array,
    crossed: Array,
    run_seen: Array,
    run_first_head: Array,
    run_last_tail: Array,
    run_crossed: Array,
) -> None:
    """Append each quota's `HeadTailSums` to those of its run, by the rule of `HeadTailSums.__add__`."""
    width = first_head.shape[1]
    for quota, run in enumerate(owner):
        if run == SKIPPED or not seen[quota]:
            continue
        for a in range(width):
            for b in range(width):
                run_crossed[run, a, b] += first_head[quota, a] * run_last_tail[run, b] + crossed[quota, a, b]
        for a in range(width):
            if not run_seen[run]:
                run_first_head[run, a] = first_head[quota, a]
            run_last_tail[run, a] = last_tail[quota, a]
        run_seen[run] = True
