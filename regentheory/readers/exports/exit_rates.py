"""The exit rates of a DRN file, held against its rows."""

from pathlib import Path

import numpy as np

from regentheory.chains.numbers import MOST_EXACT_STATES, Array, exactly
from regentheory.errors import notify
from regentheory.readers.contents import fault
from regentheory.readers.exports.kinds import Moves, sampled, sums_to_one

EXPORTED_ROUNDING = 2e-5  # Storm writes six digits, of the rates and of their sum
ROUGH_ROUNDING = 0.02


def rates(path: Path, size: int, moves: Moves, states: Array, exits: Array) -> Moves:
    """A CTMC's moves with their rates, given the exit rates of these states. Rows hold rates or probabilities."""
    rows, columns, values = moves
    sizes = sampled(values)
    stated = sampled(exits)
    totals, leaving = (np.bincount(rows, part, size)[states] for part in (sizes, sizes * (rows != columns)))
    gaps = np.minimum(np.abs(totals - stated), np.abs(leaving - stated))  # a self-loop may or may not be counted
    scale = np.maximum(np.abs(totals), np.abs(stated))
    if (gaps <= EXPORTED_ROUNDING * scale).all():
        return moves
    if sums_to_one(rows, sizes) and np.isin(rows, states).all():
        notify(f"{path}: its rows sum to 1 and not to the exit rates after !, so they were read as probabilities.")
        if size <= MOST_EXACT_STATES or object in (values.dtype, exits.dtype):
            values = exactly(values)
            exits = exactly(exits)
        return rows, columns, values * exits[np.searchsorted(states, rows)]
    k = int(np.argmax(gaps / np.maximum(scale, np.finfo(float).tiny)))
    misfit = f"the rates out of state {states[k]} do not sum to its exit rate, {exits[k]}"
    if gaps[k] > ROUGH_ROUNDING * scale[k]:
        raise fault(path, None, f"{misfit}. Mend them, or leave out the exit rates after !.")
    notify(f"{path}: {misfit}. Used the rates, and left out the exit rates.")
    return moves
