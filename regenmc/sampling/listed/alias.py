"""Walker's alias method, which chooses a node's next move in constant time.

Each node has a row of equally likely *slots*. A slot holds a threshold and two outcomes. The low bits of a random
draw choose a slot, and the draw is then compared with the slot's threshold to choose one of its outcomes. The table
is built in integers, so rounding can neither leave the chain nor take a move of probability 0.

The table is laid out so that a step needs only one lookup:

- A slot is four 64-bit words: the threshold, the outcome below it, the outcome from it on, and an unused word.
- An outcome is the next node's code times 2³², plus the number of the edge.
- A node's *code* says where its row is. If all rows have the same size, the code is the position of the row's first
  word. Otherwise it is twice that position plus the row's size in words. Sizes are powers of two, and each row starts
  at a multiple of its size, so the lowest set bit of the code is then the size.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled, inlined
from regentheory.numerics.compiler.vectors import aligned_zeros

# The number of words in a slot. It is a power of two, so that a masked draw is already the offset of a slot.
WORDS = 4
# The positions of a slot's words.
THRESHOLD, OUTCOME_BELOW, OUTCOME_ABOVE = range(3)
# The number of bits of a draw that are used. The lowest two are masked out of a slot's offset.
BITS = 62
# With more slots than this, a node's code might not fit in 32 bits.
MOST_SLOTS = 2**28
# All rows are padded to the same size if the table then has at most this many slots, and so stays in the cache.
SMALL_TABLE_SLOTS = 1024
# A larger table is padded only if it grows by no more than this factor.
MOST_PADDING = 1.25


class Alias(NamedTuple):
    """An alias table, and the code of each node.

    If all rows have the same size, `mask` picks from a draw the offset of a slot in its row. Otherwise it is None.
    """

    slots: Array
    codes: Array
    mask: int | None


def alias_table(indptr: Array, indices: Array, weights: Array, names: Array | None = None) -> Alias:
    """Build the table for a matrix of weights in compressed sparse rows.

    An outcome holds the number of its edge or, if `names` is given, that edge's entry of `names`.
    """
    degrees = np.diff(indptr)
    sizes = 2 ** np.ceil(np.log2(degrees)).astype(np.int64)
    widest = int(sizes.max())
    has_equal_rows = widest * len(sizes) <= max(SMALL_TABLE_SLOTS, MOST_PADDING * sizes.sum())
    if has_equal_rows:
        sizes[:] = widest
    if sizes.sum() > MOST_SLOTS:
        raise InputError(f"The chain has too many moves to list ({len(indices)}). Describe it by a StepModel instead.")

    # Placing the largest rows first makes every row start at a multiple of its own size.
    order = np.argsort(-sizes, kind="stable")
    first_slots = np.empty_like(sizes)
    first_slots[order] = np.cumsum(sizes[order]) - sizes[order]
    codes = WORDS * (first_slots if has_equal_rows else 2 * first_slots + sizes)

    edges = np.arange(len(indices)) if names is None else names
    outcomes = (codes[indices] << 32) | edges
    slots = aligned_zeros(int(sizes.sum()), WORDS).view(np.int64)
    _fill_slots(indptr.astype(np.int64), np.array(weights, float), outcomes, first_slots, sizes, widest, slots)
    return Alias(slots, codes, WORDS * (widest - 1) if has_equal_rows else None)


@compiled
def _fill_slots(
    indptr: Array, weights: Array, outcomes: Array, first_slots: Array, sizes: Array, widest: int, slots: Array
) -> None:
    """Fill every node's row of `slots`, by Vose's algorithm.

    Slot k of a row starts with the mass of the node's move k, or with none if the node has fewer moves. Each slot
    must end with an equal share of the total. A slot with too little is topped up from a slot with at least its share,
    whose move becomes the first slot's second outcome. `small` and `large` are stacks of the two kinds of slot.
    """
    mass = np.empty(widest, np.int64)
    small = np.empty(widest, np.int64)
    large = np.empty(widest, np.int64)
    for node in range(len(first_slots)):
        first_edge = indptr[node]
        degree = indptr[node + 1] - first_edge
        size = sizes[node]
        _integer_masses(weights, first_edge, degree, mass)
        for k in range(degree, size):
            mass[k] = 0

        share = (1 << BITS) // size
        small_count = 0
        large_count = 0
        for k in range(size):
            if mass[k] < share:
                small[small_count] = k
                small_count += 1
            else:
                large[large_count] = k
                large_count += 1

        # The masses are integers with an exact sum, so a large slot remains for as long as a small one does.
        while large_count:
            donor = large[large_count - 1]
            if small_count:
                small_count -= 1
                filled = small[small_count]
            else:
                large_count -= 1
                filled = donor

            slot = first_slots[node] + filled
            # The threshold is read as unsigned. It wraps to 0 only for a full slot, whose outcomes are the same.
            slots[slot, THRESHOLD] = mass[filled] * size * WORDS
            slots[slot, OUTCOME_BELOW] = outcomes[first_edge + (filled if filled < degree else donor)]
            slots[slot, OUTCOME_ABOVE] = outcomes[first_edge + donor]

            mass[donor] -= share - mass[filled]
            if mass[donor] < share:
                large_count -= 1
                small[small_count] = donor
                small_count += 1


@inlined
def _integer_masses(weights: Array, first_edge: int, degree: int, mass: Array) -> None:
    """Set `mass[:degree]` to integers that are proportional to a node's weights, and sum to exactly 2**BITS."""
    largest = 0
    for k in range(degree):
        if weights[first_edge + k] > weights[first_edge + largest]:
            largest = k

    # Scale the weights to about 1, so that their sum cannot overflow. A power of two causes no rounding, and it is
    # applied in two halves because the whole factor might itself overflow.
    half_exponent = -np.int64(np.log2(weights[first_edge + largest])) // 2
    half_scale = 2.0**half_exponent

    # Add up the weights by Kahan's compensated summation.
    total = 0.0
    compensation = 0.0
    for k in range(degree):
        term = weights[first_edge + k] * half_scale * half_scale - compensation
        compensation = (total + term - total) - term
        total += term

    shortfall = np.int64(1 << BITS)
    for k in range(degree):
        probability = weights[first_edge + k] * half_scale * half_scale / total
        mass[k] = np.int64(probability * 2.0**BITS + 0.5)
        shortfall -= mass[k]

    # Share out the rounding error in proportion, and give the last few units to the likeliest move.
    remainder = shortfall
    for k in range(degree):
        probability = weights[first_edge + k] * half_scale * half_scale / total
        extra = np.int64(shortfall * probability)
        mass[k] += extra
        remainder -= extra
    mass[largest] += remainder
