"""A short cut for when every state regenerates: count each edge, and work the sums out once at the end."""

import numpy as np

from regenmc.sampling.steps import StepBlock
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import StepValues
from regenmc.summaries.monomials import Monomial, Monomials
from regenmc.summaries.splitting import FIRST_STEP, QUOTA, STOP_STEP, Quotas
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

POWERS = 5  # a product of two monomials is a polynomial of degree four in the holding ratio


class EdgeCounts:
    """For each run and edge, the count, or the sums of the powers of the holding ratio."""

    def __init__(self, quotas: Quotas, edges: int, random_holding: bool) -> None:
        self.quotas = quotas
        self.edges = edges
        self.counts = (
            np.zeros(quotas.runs * edges * POWERS) if random_holding else np.zeros(quotas.runs * edges, np.int64)
        )

    def add(self, block: StepBlock, pieces: Array) -> None:
        """Count the steps of these pieces."""
        _count(block.edges, block.holding_ratio, pieces, self.quotas.owner, self.edges, self.counts)

    def result(self, monomials: Monomials, table: StepValues, departures: Array, destinations: Array) -> ExcursionSums:
        """The same sums as accumulating every step would give. An edge joins its `departures` to its `destinations`."""
        counts = self.counts.reshape(self.quotas.runs * self.edges, -1)
        rows = np.flatnonzero(counts[:, 0])
        runs, edges = np.divmod(rows, self.edges)
        powers = counts[rows].T.astype(float)
        parts = [part[edges].T for part in table if part is not None]
        terms: dict[Monomial, list[Array]] = {(a,): [part[a] for part in parts] for a in range(monomials.components)}
        terms[()] = [np.ones(len(rows))]
        for component, (a, b) in enumerate(monomials.products, monomials.components):
            terms[a, b] = _times(terms[a,], terms[b,])
            if monomials.corrected:
                terms[a, b][0] = terms[a, b][0] + parts[0][component]
        sums = np.empty((monomials.sums, len(rows)))
        for entry, (first, second) in enumerate(monomials.layout):
            sums[entry] = sum(a * b for a, b in zip(_times(terms[first], terms[second]), powers, strict=False))
        keys = np.stack([runs, departures[edges], destinations[edges]], axis=1)
        return ExcursionSums.gathered(monomials, self.quotas.runs, keys, sums.T)


def _times(first: list[Array], second: list[Array]) -> list[Array]:
    """The product of two polynomials."""
    product: list[Array] = [np.zeros(1)] * (len(first) + len(second) - 1)
    for i, left in enumerate(first):
        for j, right in enumerate(second):
            product[i + j] = product[i + j] + left * right
    return product


@compiled
def _count(edges: Array, holding_ratio: Array | None, pieces: Array, owner: Array, size: int, counts: Array) -> None:
    for piece in range(len(pieces)):
        run = owner[pieces[piece, QUOTA]]
        if run < 0:
            continue
        for step in range(pieces[piece, FIRST_STEP], pieces[piece, STOP_STEP]):
            row = run * size + edges[np.uint64(step)]
            if holding_ratio is None:
                counts[np.uint64(row)] += 1
            else:
                power = 1.0
                for k in range(POWERS):
                    counts[np.uint64(row * POWERS + k)] += power
                    power *= holding_ratio[np.uint64(step)]
