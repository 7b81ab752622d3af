"""Checking the moves of a CTMC in a .drn file against the exit rates that the file states."""

from pathlib import Path

import numpy as np

from regentheory.chains.numbers import MOST_EXACT_STATES, Array, exactly
from regentheory.errors import notify
from regentheory.readers.contents import fault
from regentheory.readers.exports.kinds import Moves, numerical_values, sums_to_one

# The relative difference that Storm's rounding can explain. It writes six digits of the rates and of their sum.
EXPORTED_ROUNDING = 2e-5
# A relative difference up to this one gives a notice, and a larger one is refused.
ROUGH_ROUNDING = 0.02


def rates(path: Path, size: int, moves: Moves, states: Array, exits: Array) -> Moves:
    """Return the moves with their rates, given the exit rates of these `states`.

    The file's values are normally the rates. If instead they sum to 1 in each row, they are the probabilities of the
    jumps, and are multiplied by the exit rates.
    """
    rows, columns, values = moves
    numbers = numerical_values(values)
    stated = numerical_values(exits)
    # A stated exit rate may or may not include the state's self-loop.
    totals = np.bincount(rows, numbers, size)[states]
    totals_without_loops = np.bincount(rows, numbers * (rows != columns), size)[states]
    gaps = np.minimum(np.abs(totals - stated), np.abs(totals_without_loops - stated))
    scale = np.maximum(np.abs(totals), np.abs(stated))
    if (gaps <= EXPORTED_ROUNDING * scale).all():
        return moves

    if sums_to_one(rows, numbers) and np.isin(rows, states).all():
        notify(f"{path}: the rows sum to 1 and not to the exit rates after !, so they were read as probabilities.")
        if size <= MOST_EXACT_STATES or object in (values.dtype, exits.dtype):
            values = exactly(values)
            exits = exactly(exits)
        return rows, columns, values * exits[np.searchsorted(states, rows)]

    worst = int(np.argmax(gaps / np.maximum(scale, np.finfo(float).tiny)))
    problem = f"the rates out of state {states[worst]} do not sum to its exit rate, {exits[worst]}"
    if gaps[worst] > ROUGH_ROUNDING * scale[worst]:
        raise fault(path, None, f"{problem}. Correct them, or leave out the exit rates after !.")
    notify(f"{path}: {problem}. The rates were used, and the exit rates were left out.")
    return moves
