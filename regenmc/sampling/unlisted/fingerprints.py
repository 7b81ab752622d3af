"""Tell states apart when there is no list of them. An array of states has one state in each row."""

import numpy as np

from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled

#: So many rows are handled side by side, so that the arithmetic on one row need not wait for that on another.
ROWS_TOGETHER = 128


def fingerprints(states: Array) -> Array:
    """Return a positive 63-bit hash of each state. Two given states share one with probability 2⁻⁶²."""
    if states.dtype.kind == "f":
        states = (states + 0.0).view(np.int64)  # Adding 0 turns −0 into 0, which has other bits.
    return _hashes(states)


@compiled
def _hashes(states: Array) -> Array:
    """Fold the components of each row into its hash one at a time, with the mixing step of SplitMix64."""
    result = np.zeros(len(states), np.uint64)
    for first in range(0, len(states), ROWS_TOGETHER):
        rows = states[first : first + ROWS_TOGETHER]
        hashes = result[first : first + ROWS_TOGETHER]
        for component in range(states.shape[1]):
            for row in range(len(rows)):
                mixed = hashes[row] + np.uint64(rows[row, component]) + np.uint64(0x9E3779B97F4A7C15)
                mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
                mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
                hashes[row] = mixed ^ (mixed >> np.uint64(31))
        # A fingerprint serves as the index of a regeneration state, so it must be positive as a signed integer.
        for row in range(len(rows)):
            hashes[row] = (hashes[row] >> np.uint64(1)) | np.uint64(1)
    return result.view(np.int64)


def equal_rows(states: Array, others: Array) -> Array:
    """Return which states equal the same row of `others`, or equal `others` itself if that is one state."""
    if states.shape[1] == 1:
        return np.equal(states.ravel(), others.ravel())
    return _equal_rows(states.ravel(), others.ravel(), states.shape[1], 0 if others.ndim == 1 else states.shape[1])


@compiled
def _equal_rows(states: Array, others: Array, width: int, other_stride: int) -> Array:
    """Compare two flattened arrays row by row. Row k of `others` begins at k times `other_stride`."""
    equal = np.ones(len(states) // width, np.bool_)
    for first in range(0, len(equal), ROWS_TOGETHER):
        last = min(first + ROWS_TOGETHER, len(equal))
        for component in range(width):
            for row in range(first, last):
                # Unsigned indices spare Numba its test for a negative index.
                ours = states[np.uint64(row * width + component)]
                theirs = others[np.uint64(row * other_stride + component)]
                equal[np.uint64(row)] &= ours == theirs
    return equal
