"""A shortcut for long runs in which every state is a regeneration state and no holding time is drawn.

Every excursion is then a single edge, and its record is always the same. So it is enough to count how often each
edge is taken, and to multiply its products by that count at the end. docs/reference/performance.md gives the gain in
speed.
"""

import numpy as np

from regenmc.sampling.steps import StepBlock, Steps
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomials
from regenmc.summaries.splitting import FIRST_STEP, QUOTA, SKIPPED, STOP_STEP, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.products import add_products
from regentheory.numerics.compiler.vectors import Size


class EdgeCounts:
    """Counts how often each run takes each edge of `steps`. `records` holds the components of each edge."""

    def __init__(self, monomials: Monomials, quotas: Quotas, steps: Steps, records: Array) -> None:
        self.monomials = monomials
        self.quotas = quotas
        self.steps = steps
        self.records = records
        self.counts = np.zeros((quotas.runs, len(records)), np.int64)

    def add(self, block: StepBlock, pieces: Array) -> None:
        """Count the steps of these pieces of a block."""
        _count_edges(block.edges, pieces, self.quotas.owner, self.counts)

    def result(self) -> ExcursionSums:
        """Return the sums by pair, which equal those from adding every step separately, up to rounding."""
        assert self.steps.departures is not None
        runs, edges = np.nonzero(self.counts)
        rows = np.zeros((len(edges), self.monomials.sums))
        _products_of_each(self.records[edges], rows, self.monomials.sizes)
        rows *= self.counts[runs, edges][:, None]
        keys = np.column_stack([runs, self.steps.departures[edges], self.steps.destinations[edges]])
        return ExcursionSums.gathered(self.monomials, self.quotas.runs, keys, rows)


@compiled
def _count_edges(edges: Array, pieces: Array, owner: Array, counts: Array) -> None:
    """Add 1 to `counts[run, edge]` for each step of each piece."""
    for piece in range(len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        if run == SKIPPED:
            continue
        counts_of_run = counts[run]
        for step in range(pieces[piece, FIRST_STEP], pieces[piece, STOP_STEP]):
            edge = edges[np.uint64(step)]
            counts_of_run[np.uint64(edge)] += 1


@compiled
def _products_of_each(records: Array, rows: Array, sizes: tuple[Size, ...]) -> None:
    """Add the products of each record to the row of sums with the same number."""
    for k in range(len(records)):
        add_products(rows, k, records, k, 1, sizes)
