"""`Cycles`: the independent pairs (Y, τ) of a reward and a length, on which the regenerative method rests."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regentheory.chains import Array, frozen
from regentheory.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Cycles:
    """Independent cycles, each with its reward Y and its length τ.

    `Run.to_cycles` gives the cycles of a simulation or a log, and `Path.to_cycles` those of a path. `trace` estimates
    from them, wherever they came from.

    Parameters
    ----------
    rewards, lengths : array_like
        One finite number for each cycle. No length is negative.

    Examples
    --------
    >>> import regenmc as mc
    >>> cycles = mc.Cycles(rewards=[9, 12, 6], lengths=[10, 15, 7])
    >>> mc.trace(cycles).estimate
    0.84375
    """

    rewards: Array
    lengths: Array

    def __init__(self, rewards: ArrayLike, lengths: ArrayLike) -> None:
        # The class is frozen, so its own constructor has to go round the ordinary assignment.
        object.__setattr__(self, "rewards", _checked(rewards, "reward", least=-np.inf))
        object.__setattr__(self, "lengths", _checked(lengths, "length", least=0))
        if len(self.rewards) != len(self.lengths):
            raise InputError(
                f"There are {len(self.rewards)} rewards and {len(self.lengths)} lengths; give one of each."
            )

    def __len__(self) -> int:
        return len(self.lengths)


def _checked(given: ArrayLike, noun: str, least: float) -> Array:
    """Return a read-only copy of the cycles' values, which must be finite and no less than `least`."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1 or np.ma.is_masked(given):
        raise InputError(f"The cycles' {noun}s must be a list or an array with one number for each cycle.")
    is_faulty = ~np.isfinite(values) | (values < least)
    if is_faulty.any():
        cycle = int(np.argmax(is_faulty))
        raise InputError(f"Cycle {cycle + 1} has the {noun} {values[cycle]}. Correct it, or drop it.")
    return frozen(values)
