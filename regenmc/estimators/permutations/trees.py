"""The average of a second moment over all orders of the excursions, in closed form, where their moves form a tree.

Root the tree at the return state. Each trip from a node down to a child and back is then a loop at that node, and so
the tree can be folded up from its leaves. For one component, let C be the total of a node's loops, and K the mean,
over all orders, of the sum of their squares. Suppose that a child has h excursions d coming down to it, h excursions u
going back up, and its own totals C′ and K′. It then adds Σd + Σu + C′ to its parent's C, and to its parent's K it adds

    Σd² + Σu² + (2/h)(Σd Σu + (Σd + Σu) C′) + K′ + (2/(h + 1))(C′² − K′).

The loops at the root are the cycles, so the root's K is the result. A product of two components a and b follows by
polarisation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from regenmc.estimators.empirical_chain import EmpiricalChain
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.monomials import Monomial
from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

# The columns of the sums over a set of excursions: their number, the two components, and their product.
COUNT, A, B, AB = range(4)


class Trees:
    """The closed form for some runs. It holds for those whose entry of `is_tree` is true."""

    def __init__(self, pairs: ExcursionSums, chain: EmpiricalChain) -> None:
        self.pairs = pairs
        self.chain = chain
        self.is_loop = chain.origin == chain.destination
        self.is_tree = _forms_tree(chain, self.is_loop, pairs.runs)

        # An extra node leads to every run's return state, so that one search finds the parents in all runs.
        roots = np.flatnonzero(chain.is_start)
        extra_node = chain.size
        sources = np.append(chain.origin, np.full(len(roots), extra_node))
        targets = np.append(chain.destination, roots)
        graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(chain.size + 1, chain.size + 1))
        top_down, self.parent = csgraph.breadth_first_order(graph, extra_node)

        bottom_up = top_down[1:][::-1]
        self.children = bottom_up[~chain.is_start[bottom_up]]
        self.is_down = self.parent[chain.destination] == chain.origin
        self.is_up = ~(self.is_loop | self.is_down)

    def total(self, monomial: Monomial) -> Array:
        """Return each run's sum over its cycles of a product of two components, averaged over all orders."""
        pairs = self.pairs
        chain = self.chain
        a, b = monomial
        plain_products = pairs.total((a,), (b,))
        columns = (pairs.total(), pairs.total((a,)), pairs.total((b,)), plain_products)

        loops = np.column_stack([chain.leaving(column * self.is_loop) for column in columns]).astype(float)
        down = np.column_stack([chain.entering(column * self.is_down) for column in columns]).astype(float)
        up = np.column_stack([chain.leaving(column * self.is_up) for column in columns]).astype(float)
        _fold_into_parents(self.children, self.parent, down, up, loops)

        # The correction for mean holding times is a plain sum, which is the same in every order.
        correction = pairs.by_run(pairs.total(monomial) - plain_products)
        return chain.at_start(loops[:, AB], pairs.runs) + correction


def _forms_tree(chain: EmpiricalChain, is_loop: Array, runs: int) -> Array:
    """Return whether each run's moves form a tree, once loops and directions are ignored.

    A run's graph is connected, so it is a tree exactly if it has fewer edges than nodes.
    """
    lower = np.minimum(chain.origin, chain.destination)[~is_loop]
    higher = np.maximum(chain.origin, chain.destination)[~is_loop]
    distinct_edges = np.unique(lower * chain.size + higher)
    edge_counts = np.bincount(chain.run[distinct_edges // chain.size], minlength=runs)
    node_counts = np.bincount(chain.run, minlength=runs)
    return edge_counts < np.maximum(node_counts, 1)


@compiled
def _fold_into_parents(children: Array, parent: Array, down: Array, up: Array, loops: Array) -> None:
    """Add each child's subtree to its parent's loops, by the formula at the top of this module.

    `children` lists every node but the roots, each before its parent. The last three arrays have a row of sums for each
    node: over the excursions down to it, over those up from it, and over its loops. In `loops`, the columns A and B are
    the formula's C, and AB is its K.
    """
    for child in children:
        h = down[child, COUNT]
        trips_a = down[child, A] + up[child, A]
        trips_b = down[child, B] + up[child, B]
        loops_a = loops[child, A]
        loops_b = loops[child, B]
        loops_ab = loops[child, AB]

        down_with_up = down[child, A] * up[child, B] + down[child, B] * up[child, A]
        across_parts = (down_with_up + trips_a * loops_b + trips_b * loops_a) / h
        across_loops = 2 * (loops_a * loops_b - loops_ab) / (h + 1)

        above = parent[child]
        loops[above, A] += trips_a + loops_a
        loops[above, B] += trips_b + loops_b
        loops[above, AB] += down[child, AB] + up[child, AB] + across_parts + loops_ab + across_loops
