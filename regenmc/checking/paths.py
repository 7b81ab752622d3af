"""A whole path, and a user's own function of it as an estimator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, SupportsFloat

import numpy as np

from regenmc.cycles import Cycles
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import TimeLimit
from regenmc.running.lead_in import LeadIn, lead_ins
from regenmc.summaries.functionals import REWARD
from regenmc.summaries.whole_runs import Stretch, WholeRuns
from regentheory.chains import Array, Label, Model, StepModel, as_label, frozen, objects, ranges
from regentheory.errors import InputError, quoted
from regentheory.numerics.compiler.compiling import compiled
from regentheory.typing import StateLike


@dataclass(frozen=True, eq=False)
class Path:
    """One run, as a user's own estimator sees it.

    A run of so many cycles ends as it returns. One that stops at a time may have further steps, the last cut short.
    One with a `start` of its own has steps before its first cycle.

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


class PathSteps(NamedTuple):
    """Many paths end to end. Path k has the steps from `starts[k]`, and the `boundaries` from `firsts[k]`."""

    states: Array
    times: Array
    rewards: Array
    starts: Array
    boundaries: Array
    firsts: Array

    @classmethod
    def of(cls, paths: list[Path]) -> "PathSteps":
        """From single paths."""
        parts = [[getattr(path, name) for path in paths] for name in ("states", "times", "rewards", "boundaries")]
        states, times, rewards, boundaries = (frozen(np.concatenate(part)) for part in parts)
        starts, firsts = (np.cumsum([0, *map(len, parts[k])]) for k in (1, 3))
        return cls(states, times, rewards, starts, boundaries, firsts)


class PathMaker:
    """Turns the runs that were kept into paths."""

    def __init__(self, model: Model, state: Label) -> None:
        self.state = state
        self.labels = None
        self.dtype = float if isinstance(model, StepModel) and model.is_real else np.int64
        if not isinstance(model, StepModel):
            self.labels = model.states.as_array()
            if self.labels.dtype == object and model.states.are_numbers:
                self.labels = self.labels.astype(float)
            elif self.labels.dtype == object:
                self.labels = objects(list(model.states))

    def of_chunk(self, chunk: Chunk, first_lane: int = 0) -> Iterator[tuple[int, Path]]:
        """Each run's number in the chunk, and its path."""
        for whole, steps in self.groups(chunk, first_lane):
            yield from zip(whole.runs.tolist(), self.paths(steps()), strict=True)

    def groups(self, chunk: Chunk, first_lane: int = 0) -> Iterator[tuple[WholeRuns, Callable[[], PathSteps]]]:
        """The runs of a chunk, some at a time, with a function that makes their steps."""
        assert isinstance(chunk.work, RunGroup)
        horizon = chunk.work.length
        lead = None
        if isinstance(horizon, TimeLimit) and chunk.experiment.start is not None:
            lead = lead_ins(chunk.experiment, chunk.streams, chunk.runs, horizon, chunk.stop, keep=True)

        def steps(whole: WholeRuns) -> PathSteps:
            found = self.steps(whole)
            if isinstance(horizon, TimeLimit) and not horizon.finish:
                limits = lead.left(horizon)[whole.runs] if lead else np.full(len(whole.runs), float(horizon.limit))
                found = _stopped(found, _impulses(whole), limits, horizon.by_steps)
            if lead is None:
                return found
            paths = zip(whole.runs.tolist(), self.paths(found), strict=True)
            return PathSteps.of([self._led_in(lead.stretches[k], None if lead.over[k] else path) for k, path in paths])

        return ((whole, partial(steps, whole)) for whole in chunk.whole_runs(first_lane))

    def steps(self, whole: WholeRuns) -> PathSteps:
        """Those of all the runs' cycles."""
        ends = np.append(0, np.cumsum(whole.totals[:, 2].astype(np.int64)))
        cycles_before = np.append(0, np.cumsum(whole.cycles))
        starts = ends[cycles_before]
        firsts = cycles_before + np.arange(len(cycles_before))
        boundaries = ends[ranges(cycles_before[:-1], whole.cycles + 1)] - np.repeat(starts[:-1], whole.cycles + 1)
        times = whole.joined(lambda stretch: stretch.times)
        rewards = whole.joined(lambda stretch: stretch.rewards)
        return PathSteps(frozen(self._visited(whole)), frozen(times), frozen(rewards), starts, boundaries, firsts)

    def paths(self, steps: PathSteps) -> Iterator[Path]:
        """One by one."""
        for part, cycles in zip(pairwise(steps.starts.tolist()), pairwise(steps.firsts.tolist()), strict=True):
            own = slice(*part)
            boundaries = steps.boundaries[slice(*cycles)]
            yield Path(self.state, steps.states[own], steps.times[own], steps.rewards[own], boundaries)

    def _led_in(self, stretches: list[LeadIn], rest: Path | None) -> Path:
        origins, times, rewards = map(np.concatenate, zip(*stretches, strict=True))
        parts = (self._states(origins), times, rewards)
        boundaries = np.array([len(times)])
        if rest is None:
            return Path(self.state, *parts, boundaries)
        states, times, rewards = map(np.concatenate, zip(parts, (rest.states, rest.times, rest.rewards), strict=True))
        return Path(self.state, states, times, rewards, boundaries + rest.boundaries)

    def _visited(self, whole: WholeRuns) -> Array:
        table = whole.stretches[0].table
        if self.labels is not None and table.origins is not None:  # a listed chain has one table
            rows = whole.joined(lambda stretch: stretch.rows)
            if len(table.origins) < len(rows):
                return self._states(table.origins).take(rows, axis=0)
        return self._states(whole.joined(_origins))

    def _states(self, origins: Array) -> Array:
        states = origins.astype(self.dtype, copy=False)
        if self.labels is not None:
            return self.labels.take(states[:, 0], axis=0)
        return states if isinstance(self.state, tuple) else states[:, 0].copy()


def _origins(stretch: Stretch) -> Array:
    assert stretch.table.origins is not None
    return stretch.table.origins.take(stretch.rows, axis=0)


def _impulses(whole: WholeRuns) -> Array | None:
    if all(stretch.table.rewards[REWARD].impulse is None for stretch in whole.stretches):
        return None
    return whole.joined(lambda stretch: stretch.table.impulse(REWARD).take(stretch.rows))


def _stopped(steps: PathSteps, impulses: Array | None, limits: Array, by_steps: bool) -> PathSteps:
    """Each path up to its limit, which lies in its last cycle. A step that is cut short earns no impulse."""
    starts = steps.starts[:-1]
    parts = np.zeros(len(limits))
    whole = np.clip(limits, 0, np.diff(steps.starts) - 1).astype(np.int64)
    if not by_steps:
        _find_ends(steps.times, steps.starts, limits, whole, parts)
    is_cut = parts > 0
    lengths = np.column_stack([whole + is_cut, np.diff(steps.starts) - whole - is_cut])
    is_kept = np.repeat(np.tile([True, False], len(limits)), lengths.ravel())
    states, times, rewards = (values[is_kept] for values in steps[:3])
    new_starts = np.append(0, np.cumsum(lengths[:, 0]))
    last = new_starts[1:][is_cut] - 1
    lost = 0.0 if impulses is None else impulses[(starts + whole)[is_cut]]
    rewards[last] = (rewards[last] - lost) * parts[is_cut] / times[last]
    times[last] = parts[is_cut]
    boundaries = np.delete(steps.boundaries, steps.firsts[1:] - 1)
    firsts = steps.firsts - np.arange(len(steps.firsts))
    return PathSteps(frozen(states), frozen(times), frozen(rewards), new_starts, boundaries, firsts)


@compiled
def _find_ends(times: Array, starts: Array, limits: Array, whole: Array, parts: Array) -> None:
    """How many whole steps each path takes within its limit, and the time that is then left."""
    for path in range(len(limits)):
        step = starts[path]
        elapsed = 0.0
        while step < starts[path + 1] - 1 and elapsed + times[step] <= limits[path]:
            step, elapsed = step + 1, elapsed + times[step]
        whole[path] = step - starts[path]
        parts[path] = limits[path] - elapsed


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """`function(path)` gives a number, or a number and an interval (low, high)."""

    function: PathEstimator
    maker: PathMaker
    start: StateLike | None = None

    @property
    def name(self) -> str:
        """The function's name, also if it is a `functools.partial` or an object that can be called."""
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", type(function).__name__)

    @property
    def in_python(self) -> PathEstimator | None:
        """The function, if it holds the interpreter's lock for most of the work."""
        return self.function

    def estimate(self, chunk: Chunk, functionals: Functionals) -> RunEstimates:
        """Call it on each run of a chunk."""
        rows = np.full((chunk.runs, 5), np.nan)
        work = chunk.work
        assert isinstance(work, RunGroup)
        for run, path in self.maker.of_chunk(chunk):
            chunk.stop.check()
            rows[run] = *self.value(path, partial(self._replication, work, run)), path.cycles, len(path.times)
        counts = rows[:, 3:].astype(np.int64)
        nothing = np.full(chunk.runs, np.nan)
        return RunEstimates(rows[:, 0], nothing, counts[:, 0], counts[:, 1], nothing > 0, {"interval": rows[:, 1:3]})

    def _replication(self, work: RunGroup, run: int) -> str:
        """The length is spelt out, since a check may be making longer runs than it was asked for."""
        number = work.first + run
        seed = work.streams.seed
        length = f"cycles={work.length}"
        if isinstance(work.length, TimeLimit):
            length = f"{'transitions' if work.length.by_steps else 'time'}={as_label(work.length.limit)}"
            length += ", finish_cycle=True" if work.length.finish else ""
            length += "" if self.start is None else f", start={self.start!r}"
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
