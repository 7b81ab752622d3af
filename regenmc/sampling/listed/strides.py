"""Take several steps with one random draw.

A *stride* is a path of two or four consecutive edges. A small chain has few of them, so they can all be listed and
treated as the moves of a new chain, whose transition matrix is P² or P⁴. One draw from that chain's alias table then
chooses a whole stride. docs/reference/performance.md gives the gain in speed.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array, ranges

# The numbers of steps that a stride may have. Each of them divides the longest.
STRIDE_LENGTHS = (4, 2)
LONGEST_STRIDE = max(STRIDE_LENGTHS)
# With more strides than this, their tables would not stay in the processor's cache.
MOST_STRIDES = 4096
# A path is extended only if its probability is at least this. The alias table rounds probabilities to multiples of
# 2⁻⁶², so the conditional probability of a move after a less likely path would lose digits.
LEAST_EXTENDED_PROBABILITY = 2.0**-11


class Strides(NamedTuple):
    """The chain whose moves are strides, in compressed sparse rows. Row s of `edges` lists the edges of stride s."""

    indptr: Array
    indices: Array
    probabilities: Array
    edges: Array


def strides(indptr: Array, indices: Array, weights: Array) -> Strides | None:
    """List the longest strides that are few and accurate enough. Return None if the chain must take single steps."""
    if len(indices) > MOST_STRIDES:
        return None
    degrees = np.diff(indptr)
    origins = np.repeat(np.arange(len(degrees)), degrees)
    # Dividing by each row's largest weight first keeps the row's sum from overflowing.
    scaled = weights / np.maximum.reduceat(weights, indptr[:-1])[origins]
    edge_probabilities = scaled / np.add.reduceat(scaled, indptr[:-1])[origins]

    # Start with the paths of one edge, and extend every path by every edge that can follow it.
    paths = np.arange(len(indices))[:, None]
    probabilities = edge_probabilities
    longest = None
    for length in range(2, LONGEST_STRIDE + 1):
        last_nodes = indices[paths[:, -1]]
        extensions = degrees[last_nodes]
        if extensions.sum() > MOST_STRIDES or probabilities.min() < LEAST_EXTENDED_PROBABILITY:
            break
        extended = np.repeat(np.arange(len(paths)), extensions)
        next_edges = ranges(indptr[last_nodes], extensions)
        paths = np.column_stack([paths[extended], next_edges])
        probabilities = probabilities[extended] * edge_probabilities[next_edges]

        if length in STRIDE_LENGTHS:
            first_nodes = origins[paths[:, 0]]
            row_starts = np.searchsorted(first_nodes, np.arange(len(indptr)))
            longest = Strides(row_starts, indices[next_edges], probabilities, paths.astype(np.int32))
    return longest
