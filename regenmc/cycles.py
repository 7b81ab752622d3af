"""The method's central object: independent pairs (Y, τ)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regentheory.chains import Array, frozen
from regentheory.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Cycles:
    """Independent cycles, each with its reward Y and its length τ.

    Every source yields these: `Run.to_cycles` for a model or a log, and `Path.to_cycles` for a path. `trace`
    estimates from them, wherever they came from.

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
        for name, given in (("rewards", rewards), ("lengths", lengths)):
            try:
                values = np.array(given, dtype=float)
            except (TypeError, ValueError):
                values = None
            if values is None or values.ndim != 1 or np.ma.is_masked(given):
                raise InputError(f"The cycles' {name} must be a list or an array with one number for each cycle.")
            for cycle in np.flatnonzero(~np.isfinite(values) | ((values < 0) & (name == "lengths")))[:1]:
                raise InputError(f"Cycle {cycle + 1} has the {name[:-1]} {values[cycle]}. Correct it, or drop it.")
            object.__setattr__(self, name, frozen(values))
        if len(self.rewards) != len(self.lengths):
            raise InputError(
                f"There are {len(self.rewards)} rewards and {len(self.lengths)} lengths; give one of each."
            )

    def __len__(self) -> int:
        return len(self.lengths)
