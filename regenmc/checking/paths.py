"""A whole path, and a user's own function of it as an estimator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import SupportsFloat

import numpy as np

from regenmc.cycles import Cycles
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import Horizon
from regenmc.sampling.steps import RETURN_STATE
from regenmc.summaries.functionals import PathFunctional
from regenmc.summaries.summary import KeptExcursions
from regentheory.chains import Array, Label, Model, StepModel, as_label, frozen, objects
from regentheory.errors import InputError, quoted


@dataclass(frozen=True, eq=False)
class Path:
    """One run from the return state, as a user's own estimator sees it.

    A run of so many cycles ends as it returns. One that stops at a time may have further steps, the last cut short.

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
        return np.add.reduceat(values[: self.boundaries[-1]], self.boundaries[:-1]) if self.cycles else values[:0]

    @cached_property
    def cycle_rewards(self) -> Array:
        """Y for each whole cycle."""
        return self.by_cycle(self.rewards)

    @cached_property
    def cycle_lengths(self) -> Array:
        """τ for each whole cycle."""
        return self.by_cycle(self.times)

    def to_cycles(self) -> Cycles:
        """The whole cycles.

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


#: A user's estimator gives a number, or a number and its interval (low, high).
PathEstimator = Callable[[Path], SupportsFloat | tuple[SupportsFloat, Sequence[SupportsFloat] | Array | None]]


class PathMaker:
    """Turns the kept steps of a chunk into paths."""

    def __init__(self, model: Model, state: Label) -> None:
        self.state, self.labels = state, None
        self.functional = PathFunctional(np.size(model.start) if isinstance(model, StepModel) else 1)
        self.dtype = float if isinstance(model, StepModel) and model.is_real else np.int64
        if not isinstance(model, StepModel):
            self.labels = model.states.operands(exact=False)["x"]
            if self.labels.dtype == object and model.states.are_numbers:
                self.labels = self.labels.astype(float)
            elif self.labels.dtype == object:
                self.labels = objects(list(model.states))

    def paths(self, kept: KeptExcursions, horizon: Horizon | None) -> Iterator[tuple[int, Path]]:
        """Each run's number in the chunk, and its path."""
        rewards, times, impulses = (frozen(kept.values[:, component].copy()) for component in range(3))
        states = kept.values[:, 3 : 3 + self.functional.size].astype(self.dtype)
        if self.labels is not None:
            states = self.labels[states[:, 0]]
        elif not isinstance(self.state, tuple):
            states = states[:, 0]
        frozen(states)
        cuts = np.flatnonzero(np.diff(kept.run, prepend=-1, append=-1))
        ends = np.append(0, np.flatnonzero(kept.destinations == RETURN_STATE) + 1)
        first = np.searchsorted(ends, cuts).tolist()
        for k, (start, stop) in enumerate(zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)):
            steps, boundaries = slice(start, stop), ends[first[k] : first[k + 1] + 1] - start
            path = Path(self.state, states[steps], times[steps], rewards[steps], boundaries)
            yield int(kept.run[start]), path if horizon is None else _stopped(path, impulses[steps], horizon)


def _stopped(path: Path, impulses: Array, horizon: Horizon) -> Path:
    ends = np.cumsum(np.ones(len(impulses)) if horizon.by_steps else path.times)
    whole = min(int(np.searchsorted(ends, horizon.limit, side="right")), len(ends) - 1)
    part = horizon.limit - (ends[whole - 1] if whole else 0)
    times, rewards = path.times[: whole + (part > 0)].copy(), path.rewards[: whole + (part > 0)].copy()
    if part > 0:
        times[whole], rewards[whole] = part, (rewards[whole] - impulses[whole]) * part / times[whole]
    return Path(path.state, path.states[: len(times)], times, rewards, path.boundaries[:-1])


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """`function(path)` gives a number, or a number and an interval (low, high)."""

    function: PathEstimator
    maker: PathMaker

    @property
    def name(self) -> str:
        """The function's name, also if it is a `functools.partial` or an object that can be called."""
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", type(function).__name__)

    def estimate(self, chunk: Chunk, functionals: Functionals) -> RunEstimates:
        """Call it on each run of a chunk."""
        rows, work = np.full((chunk.runs, 5), np.nan), chunk.work
        assert isinstance(work, RunGroup)
        for kept in chunk.steps(self.maker.functional):
            for run, path in self.maker.paths(kept, work.length if isinstance(work.length, Horizon) else None):
                chunk.stop.check()
                rows[run] = *self.value(path, partial(self._replication, work, run)), path.cycles, len(path.times)
        counts, nothing = rows[:, 3:].astype(np.int64), np.full(chunk.runs, np.nan)
        return RunEstimates(rows[:, 0], nothing, counts[:, 0], counts[:, 1], nothing > 0, {"interval": rows[:, 1:3]})

    def _replication(self, work: RunGroup, run: int) -> str:
        """The length is spelt out, since a check may be making longer runs than it was asked for."""
        number, seed, length = work.first + run, work.streams.seed, f"cycles={work.length}"
        if isinstance(work.length, Horizon):
            length = f"{'transitions' if work.length.by_steps else 'time'}={as_label(work.length.limit)}"
        return (
            f"in replication {number} of seed {seed}. To see its path, call regenmc.sample_path with the same model, "
            f"reward and options, and state={self.maker.state!r}, {length}, rng={seed}, replication={number}"
        )

    def value(self, path: Path, where: Callable[[], str]) -> tuple[float, float, float]:
        """The estimate and the ends of its interval, which are NaN if it gave none. `where` names the path."""
        try:
            with np.errstate(all="ignore"):
                result = self.function(path)
        except Exception as error:
            raise InputError(f"The estimator {self.name} raised {error!r} {where()}.") from error
        try:
            value, interval = result if isinstance(result, tuple) else (result, None)
            low, high = (math.nan, math.nan) if interval is None else interval
            numbers = float(value), float(low), float(high)
            if math.isfinite(numbers[0]) and not isinstance(value, str) and not numbers[1] > numbers[2]:
                return numbers
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"The estimator {self.name} returned {quoted(result)} {where()}. "
            "It must return a finite number, or a pair: the number and an interval (low, high)."
        )
