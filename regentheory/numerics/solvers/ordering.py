"""An order of elimination that fills in few entries."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from regentheory.chains.numbers import Array
from regentheory.numerics.solvers.elimination import fill_counts
from regentheory.numerics.solvers.system import Unsolved, is_narrow, symmetric_pattern
from regentheory.numerics.solvers.walks import breadth_first, hub_degree

NARROW_LEVEL, WIDEST_LEVEL = 8, 5_000


def can_eliminate(indptr: Array, indices: Array, most_work: float) -> bool:
    """Whether elimination in `sparse_order` fits in memory and in this many operations."""
    try:
        order = sparse_order(indptr, indices)
        fill_counts(symmetric_pattern(indptr, indices)[order][:, order], most_work)
    except Unsolved:
        return False
    return True


def sparse_order(indptr: Array, indices: Array) -> Array:
    """Liu's multiple minimum degree, with hubs last. A graph with no narrow cut in sight is refused."""
    if is_narrow(indptr, indices):
        return np.arange(len(indptr) - 1)
    joined = symmetric_pattern(indptr, indices)
    hubs = np.diff(joined.indptr) > hub_degree(joined.indptr)
    others = np.flatnonzero(~hubs)
    if hubs.any():
        joined = joined[others][:, others]
    order, _, width = breadth_first(joined.indptr, joined.indices)
    if width <= NARROW_LEVEL:  # a band in disguise
        return np.concatenate([others[order[::-1]], np.flatnonzero(hubs)])
    nearly_a_tree = joined.nnz // 2 - len(others) <= WIDEST_LEVEL
    if not nearly_a_tree and width > WIDEST_LEVEL:
        raise Unsolved("elimination would fill in too many entries")
    # SciPy gives SuperLU's order only with a factorisation, so ask for one that drops every entry.
    dominant = (joined + sparse.eye_array(len(others)) * 1e9).tocsc()
    options = {"SymmetricMode": True}
    factors = spilu(dominant, 1, 1, None, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    return np.concatenate([others[np.argsort(factors.perm_c)], np.flatnonzero(hubs)])
