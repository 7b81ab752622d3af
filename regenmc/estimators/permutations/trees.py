"""The average of a second moment over every order of the excursions, where their moves form a tree."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from regenmc.estimators.empirical_chain import EmpiricalChain
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled


class Trees:
    """`is_tree` tells, for each run, whether its moves form a tree once loops and directions are ignored."""

    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain) -> None:
        self.pairs = pairs
        self.chain = chain
        size = chain.size
        origin = chain.origin
        destination = chain.destination
        moves = origin != destination
        roots = np.flatnonzero(chain.is_start)
        lower = np.unique((np.minimum(origin, destination) * size + np.maximum(origin, destination))[moves]) // size
        self.is_tree = np.bincount(chain.run[lower], minlength=pairs.runs) < np.maximum(
            np.bincount(chain.run, minlength=pairs.runs), 1
        )
        ends = np.r_[origin, np.full(len(roots), size)], np.r_[destination, roots]  # one more node joins the runs
        forest = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size + 1,) * 2)
        order, self.parent = csgraph.breadth_first_order(forest, size)
        self.upwards = order[:0:-1].copy()
        self.loops = ~moves
        self.down = self.parent[destination] == origin

    def total(self, monomial: Monomial) -> Array:
        """The mean, over all orders, of the sum over cycles of this product. Meaningless for other runs."""
        pairs = self.pairs
        chain = self.chain
        (a, b) = monomial
        plain = pairs.total((a,), (b,))
        columns = (pairs.total(), pairs.total((a,)), pairs.total((b,)), plain)
        loops = np.stack([chain.leaving(column * self.loops) for column in columns], axis=1).astype(float)
        down = np.stack([chain.entering(column * self.down) for column in columns], axis=1).astype(float)
        up = np.stack([chain.leaving(column * ~(self.loops | self.down)) for column in columns], axis=1).astype(float)
        _gather(self.upwards[~chain.is_start[self.upwards]], self.parent, down, up, loops)
        return chain.at_start(loops[:, 3], pairs.runs) + pairs.by_run(pairs.total(monomial) - plain)


@compiled
def _gather(children: Array, parent: Array, down: Array, up: Array, loops: Array) -> None:
    """Count each subtree among its parent's loops. Columns: a count, the two components, and their product."""
    for child in children:
        h = down[child, 0]
        above = parent[child]
        way_a = down[child, 1] + up[child, 1]
        way_b = down[child, 2] + up[child, 2]
        own_a = loops[child, 1]
        own_b = loops[child, 2]
        squares = loops[child, 3]
        crossed = down[child, 1] * up[child, 2] + down[child, 2] * up[child, 1] + way_a * own_b + way_b * own_a
        loops[above, 1] += way_a + own_a
        loops[above, 2] += way_b + own_b
        loops[above, 3] += (
            down[child, 3] + up[child, 3] + crossed / h + squares + 2 * (own_a * own_b - squares) / (h + 1)
        )
