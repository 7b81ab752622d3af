"""Several steps from one draw: on a small chain, the alias table lists every path of a few edges."""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array, ranges

STRIDES = (4, 2)
MOST_PATHS = 4096
# The table rounds a path's probability to 2⁻⁶², so a move after a less likely start would lose digits.
LEAST_START = 2.0**-11


class Strides(NamedTuple):
    """A chain whose moves are the rows of `edges`, in the form that `alias_table` takes."""

    indptr: Array
    indices: Array
    chances: Array
    edges: Array


def strides(indptr: Array, indices: Array, weights: Array) -> Strides | None:
    """The longest strides that stay small and exact; None if single steps must do."""
    if len(indices) > MOST_PATHS:
        return None
    degrees = np.diff(indptr)
    best = None
    origins = np.repeat(np.arange(len(degrees)), degrees)
    scaled = weights / np.maximum.reduceat(weights, indptr[:-1])[origins]
    chances = scaled / np.add.reduceat(scaled, indptr[:-1])[origins]
    edges = np.arange(len(indices))[:, None]
    products = chances
    for length in range(2, max(STRIDES) + 1):
        ends = indices[edges[:, -1]]
        counts = degrees[ends]
        if counts.sum() > MOST_PATHS or products.min() < LEAST_START:
            break
        parent = np.repeat(np.arange(len(edges)), counts)
        onward = ranges(indptr[ends], counts)
        edges = np.column_stack([edges[parent], onward])
        products = products[parent] * chances[onward]
        if length in STRIDES:
            rows = np.searchsorted(origins[edges[:, 0]], np.arange(len(indptr)))
            best = Strides(rows, indices[onward], products, edges.astype(np.int32))
    return best
