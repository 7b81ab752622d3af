"""Tell states apart when there is no list of them. An array of states has one state in each row."""

import numpy as np

from regentheory.chains import Array
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import Size, sized

#: So many rows are handled side by side, so that the arithmetic on one row need not wait for that on another.
ROWS_TOGETHER = 128

#: NumPy compares short rows slowly, so a kernel is compiled for each width up to this one.
WIDEST_UNROLLED = 32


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
    width = states.shape[1]
    if width > WIDEST_UNROLLED:
        return (states == others).all(axis=1)
    return _equal_rows(states.ravel(), others.ravel(), sized(width))


@compiled
def _equal_rows(states: Array, others: Array, components: Size) -> Array:
    """Compare two flattened arrays row by row. Knowing the width lets the compiler compare many rows at once."""
    width = len(components)
    equal = np.empty(len(states) // width, np.bool_)
    is_one_state = len(others) == width
    for row in range(len(equal)):
        is_equal = True
        for component in range(width):
            # Unsigned indices spare Numba its test for a negative index.
            position = np.uint64(row * width + component)
            is_equal &= states[position] == (others[component] if is_one_state else others[position])
        equal[row] = is_equal
    return equal
