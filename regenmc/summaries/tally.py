"""A short cut for when every state regenerates: count each edge, and work the sums out once at the end."""

import numpy as np

from regenmc.sampling.steps import Batch
from regenmc.summaries.basis import Basis, Feature
from regenmc.summaries.excursions import Excursions
from regenmc.summaries.functionals import StepValues
from regenmc.summaries.splitting import FIRST_STEP, SLOT, STOP_STEP, Slots
from regentheory.chains.numbers import Array
from regentheory.solvers.compiling import compiled

POWERS = 5  # a product of two features is a polynomial of degree four in the holding_ratio


class Tally:
    """For each run and edge, the count, or the sums of the powers of the holding_ratio."""

    def __init__(self, slots: Slots, edges: int, random_holding: bool) -> None:
        self.slots, self.edges = slots, edges
        self.counts = (
            np.zeros(slots.runs * edges * POWERS) if random_holding else np.zeros(slots.runs * edges, np.int64)
        )

    def add(self, batch: Batch, pieces: Array) -> None:
        """Count the steps of these pieces."""
        _count(batch.edges, batch.holding_ratio, pieces, self.slots.owner, self.edges, self.counts)

    def result(self, basis: Basis, table: StepValues, departures: Array, places: Array) -> Excursions:
        """The same sums as accumulating every step would give. An edge joins its `departures` to its `places`."""
        counts = self.counts.reshape(self.slots.runs * self.edges, -1)
        rows = np.flatnonzero(counts[:, 0])
        runs, edges = np.divmod(rows, self.edges)
        powers = counts[rows].T.astype(float)
        parts = [part[edges].T for part in table if part is not None]
        features: dict[Feature, list[Array]] = {(a,): [part[a] for part in parts] for a in range(basis.components)}
        features[()] = [np.ones(len(rows))]
        for component, (a, b) in enumerate(basis.products, basis.components):
            features[a, b] = _times(features[a,], features[b,])
            if basis.corrected:
                features[a, b][0] = features[a, b][0] + parts[0][component]
        sums = np.empty((basis.sums, len(rows)))
        for entry, (first, second) in enumerate(basis.layout):
            sums[entry] = sum(a * b for a, b in zip(_times(features[first], features[second]), powers, strict=False))
        keys = np.stack([runs, departures[edges], places[edges]], axis=1)
        return Excursions.gathered(basis, self.slots.runs, keys, sums.T)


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
        run = owner[pieces[piece, SLOT]]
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
