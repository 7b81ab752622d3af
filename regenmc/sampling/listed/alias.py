"""Walker's alias tables in integers, so that rounding can neither leave the chain nor take a move of probability 0.

A node's row has a power of two of slots. A slot is four words: a threshold, two outcomes, and a spare.
A row's *code* is twice its first word plus its size in words: rows are aligned, so the code's lowest
set bit is the size. An outcome is the next node's code times 2³² plus the edge. The low bits of one
draw choose the slot, and all of them, against the threshold, the outcome.
"""

from typing import NamedTuple

import numpy as np

from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.numerics.compiler.compiling import compiled
from regentheory.numerics.compiler.vectors import aligned_zeros

WORDS = 4  # to a slot, so that a masked draw is an offset as it stands
BITS = 62  # of a draw that count: all but those below WORDS
MOST_SLOTS = 2**28
CACHED_SLOTS = 1024


class Alias(NamedTuple):
    """If all rows have one size, `mask` keeps a draw within it, and a code is just the row's first word."""

    slots: Array
    codes: Array
    mask: int | None


def alias_table(indptr: Array, indices: Array, weights: Array, names: Array | None = None) -> Alias:
    """The table for these rows of weights. An outcome gives its edge's number, or its entry of `names`."""
    sizes = 2 ** np.ceil(np.log2(np.diff(indptr))).astype(np.int64)
    widest = int(sizes.max())
    even = widest * len(sizes) <= max(CACHED_SLOTS, 1.25 * sizes.sum())
    if even:
        sizes[:] = widest
    if sizes.sum() > MOST_SLOTS:
        raise InputError(f"The chain has too many moves to list ({len(indices)}); describe it by a StepModel.")
    order = np.argsort(-sizes, kind="stable")
    first = np.empty_like(sizes)
    first[order] = np.cumsum(sizes[order]) - sizes[order]
    codes = WORDS * (first if even else 2 * first + sizes)
    outcomes = codes[indices] << 32 | (np.arange(len(indices)) if names is None else names)
    slots = aligned_zeros(int(sizes.sum()), WORDS).view(np.int64)
    _fill(indptr.astype(np.int64), np.array(weights, float), outcomes, first, sizes, slots)
    return Alias(slots, codes, WORDS * (widest - 1) if even else None)


@compiled
def _fill(indptr: Array, weights: Array, outcomes: Array, first: Array, sizes: Array, slots: Array) -> None:
    widest = 0
    for size in sizes:
        widest = max(widest, size)
    mass = np.empty(widest, np.int64)
    poor = np.empty(widest, np.int64)
    rich = np.empty(widest, np.int64)
    for node in range(len(first)):
        start = indptr[node]
        moves = indptr[node + 1] - indptr[node]
        size = sizes[node]
        largest = 0
        for k in range(moves):
            if weights[start + k] > weights[start + largest]:
                largest = k
        scale = -np.int64(np.log2(weights[start + largest])) // 2  # a power of two, applied twice, rounds nothing
        factor = 2.0**scale
        total = 0.0
        lost = 0.0
        for k in range(moves):  # Kahan's sum
            term = weights[start + k] * factor * factor - lost
            lost = (total + term - total) - term
            total += term
        spare = 1 << BITS
        for k in range(size):
            mass[k] = np.int64(weights[start + k] * factor * factor / total * 2.0**BITS + 0.5) if k < moves else 0
            spare -= mass[k]
        left = np.int64(spare)
        for k in range(moves):  # what rounding left over is shared in proportion
            share = np.int64(spare * (weights[start + k] * factor * factor / total))
            mass[k] = mass[k] + share
            left = left - share
        mass[largest] += left

        full = (1 << BITS) // size
        poor_count = 0
        rich_count = 0
        for k in range(size):
            if mass[k] < full:
                poor[poor_count] = k
                poor_count = poor_count + 1
            else:
                rich[rich_count] = k
                rich_count = rich_count + 1
        # The masses are whole numbers that sum exactly, so the poor never outlast the rich.
        while rich_count:
            giver = rich[rich_count - 1]
            taker = poor[poor_count - 1] if poor_count else giver
            slot = first[node] + taker
            slots[slot, 0] = mass[taker] * size * WORDS  # unsigned; it wraps only where both outcomes are one
            slots[slot, 1] = outcomes[start + (taker if taker < moves else giver)]
            slots[slot, 2] = outcomes[start + giver]
            if poor_count == 0:
                rich_count -= 1
                continue
            poor_count -= 1
            mass[giver] -= full - mass[taker]
            if mass[giver] < full:
                poor[poor_count] = giver
                poor_count = poor_count + 1
                rich_count = rich_count - 1
