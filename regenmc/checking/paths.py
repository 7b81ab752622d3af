"""`Path`: one whole run, as a user's own estimator sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, SupportsFloat

import numpy as np

from regenmc.checking.path_plot import MOST_STEPS, draw_path
from regenmc.cycles import Cycles
from regentheory.chains import Array, Label
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.results import data_frame
from regentheory.typing import PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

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

    def to_frame(self) -> "pandas.DataFrame":
        """Give the steps as a pandas data frame.

        Returns
        -------
        pandas.DataFrame
            Each step has the `time` at which it begins, its `state`, its `duration`, the reward that it `earned`, and
            the number of its `cycle`, counted from 0. That number is missing for a step outside the whole cycles.

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> mc.sample_path(rt.models.ehrenfest(1), state=0, cycles=2, rng=1).to_frame()["cycle"].tolist()
        [0, 0, 1, 1]
        """
        columns = {
            "time": np.append(0, np.cumsum(self.times))[:-1],
            "state": _labels(self.states),
            "duration": self.times,
            "earned": self.rewards,
            "cycle": np.searchsorted(self.boundaries, np.arange(len(self.times)), side="right") - 1,
        }
        frame = data_frame(columns)
        is_in_whole_cycle = frame["cycle"].between(0, self.cycles - 1)
        frame["cycle"] = frame["cycle"].astype("Int64").where(is_in_whole_cycle)
        return frame

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the state against time, with the regenerations marked and every second cycle shaded.

        A vector state gets a lane for each component. Only the first 1,000 steps are drawn.

        Parameters
        ----------
        path : path, optional
            A .png, .svg or .pdf file to write.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default there is a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import regenmc as mc, regentheory as rt
        >>> mc.sample_path(rt.models.queue(), cycles=5, rng=1).plot().axes[0].get_ylabel()
        'state'
        """
        visited = _labels(self.states[: MOST_STEPS + 1])
        return saved(draw_path(self.state, visited, self.times, self.boundaries, ax), path)


def _labels(states: Array) -> list[Label]:
    """List the states of a path. Vectors of numbers are held as the rows of an array, and become tuples."""
    return [tuple(row) for row in states.tolist()] if states.ndim == 2 else states.tolist()


#: A user's estimator returns a number, or a number and its interval (low, high).
PathEstimator = Callable[[Path], SupportsFloat | tuple[SupportsFloat, Sequence[SupportsFloat] | Array | None]]
