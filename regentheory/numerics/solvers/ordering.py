"""Find an order of elimination that fills in few entries of the factors."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.elimination import fill_counts
from regentheory.numerics.solvers.system import Unsolved, is_narrow, symmetric_pattern
from regentheory.numerics.solvers.walks import breadth_first, hub_degree

# If no level of a breadth-first search has more nodes than this, the order of that search is already a narrow band.
NARROW_LEVEL = 8
# If some level has more nodes than this, elimination would fill in too much, unless the graph is nearly a tree.
WIDEST_LEVEL = 5_000


def can_eliminate(indptr: Array, indices: Array, most_work: float) -> bool:
    """Whether elimination in `sparse_order` fits in memory and in this many operations."""
    try:
        order = sparse_order(indptr, indices)
        fill_counts(symmetric_pattern(indptr, indices)[order][:, order], most_work)
    except Unsolved:
        return False
    return True


def sparse_order(indptr: Array, indices: Array) -> Array:
    """Return the states in Liu's multiple minimum degree order, with the hubs last.

    Raise `Unsolved`, without computing the order, if a breadth-first search finds no narrow cut of the graph.
    """
    if is_narrow(indptr, indices):
        return np.arange(len(indptr) - 1)
    joined = symmetric_pattern(indptr, indices)
    hubs = np.diff(joined.indptr) > hub_degree(joined.indptr)
    others = np.flatnonzero(~hubs)
    if hubs.any():
        joined = joined[others][:, others]
    order, _, width = breadth_first(joined.indptr, joined.indices)
    if width <= NARROW_LEVEL:
        return np.concatenate([others[order[::-1]], np.flatnonzero(hubs)])
    nearly_a_tree = joined.nnz // 2 - len(others) <= WIDEST_LEVEL
    if not nearly_a_tree and width > WIDEST_LEVEL:
        raise Unsolved("elimination would fill in too many entries")
    # SciPy gives SuperLU's order only with a factorisation, so ask for one that drops every entry.
    dominant = (joined + sparse.eye_array(len(others)) * 1e9).tocsc()
    options = {"SymmetricMode": True}
    factors = spilu(
        dominant,
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options=options,
    )
    return np.concatenate([others[np.argsort(factors.perm_c)], np.flatnonzero(hubs)])
