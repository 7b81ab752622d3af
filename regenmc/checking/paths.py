"""`Path`: one whole run, as a user's own estimator sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import SupportsFloat

import numpy as np

from regenmc.cycles import Cycles
from regentheory.chains import Array, Label

# This follows the run's number in the key of its generator, and so keeps it apart from the seeds of further runs.
_ESTIMATOR_STREAM = 1


@dataclass(frozen=True, eq=False)
class Path:
    """One run, as a user's own estimator sees it.

    A run of a given number of cycles ends at its last return. A run that stops at a given time may have further steps,
    the last of which is cut short. A run with a `start` of its own has steps before its first cycle.

    Attributes
    ----------
    state : label
        The return state.
    states, times, rewards : ndarray
        Step k is spent in ``states[k]``, lasts ``times[k]`` and earns ``rewards[k]``.
    boundaries : ndarray
        Cycle j is the steps from ``boundaries[j]`` up to ``boundaries[j + 1]``.
    """

    state: Label
    states: Array
    times: Array
    rewards: Array
    boundaries: Array
    _seed: int = field(default=0, repr=False)
    _replication: int = field(default=0, repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for the estimator's own draws. It depends only on the seed and on the number of the run."""
        key = (self._replication, _ESTIMATOR_STREAM)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))

    @property
    def _has_used_rng(self) -> bool:
        return "rng" in vars(self)

    @property
    def cycles(self) -> int:
        """The number of whole cycles."""
        return len(self.boundaries) - 1

    def by_cycle(self, values: Array) -> Array:
        """Add up a value of each step over each whole cycle.

        Parameters
        ----------
        values : ndarray
            One for each step.

        Returns
        -------
        ndarray
            One for each cycle.

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> path = mc.sample_path(rt.models.ehrenfest(1), state=0, cycles=2, rng=1)
        >>> path.by_cycle(path.states).tolist()
        [1, 1]
        """
        if not self.cycles:
            return values[:0]
        return np.add.reduceat(values[: self.boundaries[-1]], self.boundaries[:-1])

    @cached_property
    def cycle_rewards(self) -> Array:
        """The reward Y of each whole cycle."""
        return self.by_cycle(self.rewards)

    @cached_property
    def cycle_lengths(self) -> Array:
        """The length τ of each whole cycle."""
        return self.by_cycle(self.times)

    def to_cycles(self) -> Cycles:
        """Return the rewards and the lengths of the whole cycles, in the form that `trace` takes.

        Returns
        -------
        Cycles

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> len(mc.sample_path(rt.models.queue(), cycles=3, rng=1).to_cycles())
        3
        """
        return Cycles(self.cycle_rewards, self.cycle_lengths)


#: A user's estimator returns a number, or a number and its interval (low, high).
PathEstimator = Callable[[Path], SupportsFloat | tuple[SupportsFloat, Sequence[SupportsFloat] | Array | None]]
