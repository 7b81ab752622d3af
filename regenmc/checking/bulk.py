"""A user's estimator at a built-in's speed: on many paths at once as arrays, or compiled with Numba."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, update_wrapper
from itertools import islice
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError

from regenmc.checking.paths import OwnEstimator, Path, PathEstimator, PathMaker
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import Horizon
from regenmc.sampling.steps import RETURN_STATE
from regenmc.sampling.streams import LANES
from regenmc.summaries.functionals import REWARD, TIME, AdditiveFunctional
from regenmc.summaries.summary import KeptExcursions
from regentheory.chains import Array, frozen
from regentheory.errors import InputError, quoted
from regentheory.typing import StateLike


class _Steps(NamedTuple):
    """The steps of many paths end to end. Path k begins at `starts[k]`, and each whole cycle is a row of `spans`."""

    states: Array
    times: Array
    rewards: Array
    starts: Array
    leads: Array  # each path's steps before its first cycle
    spans: Array

    @classmethod
    def of(cls, paths: list[Path]) -> "_Steps":
        starts = np.cumsum([0, *(len(path.times) for path in paths)])
        bounds = [path.boundaries + start for path, start in zip(paths, starts, strict=False)]
        spans = np.stack([np.concatenate([each[part] for each in bounds]) for part in (np.s_[:-1], np.s_[1:])], axis=1)
        arrays = (np.concatenate([getattr(path, name) for path in paths]) for name in ("states", "times", "rewards"))
        states, times, rewards = map(frozen, arrays)
        return cls(states, times, rewards, starts, np.array([path.boundaries[0] for path in paths]), spans)


class Paths:
    """Many runs at once, as a `vectorised` estimator sees them.

    Attributes
    ----------
    cycles : ndarray
        The number of whole cycles in each run.
    cycle_rewards, cycle_lengths : ndarray
        Y and τ, with a row for each run. Where runs stop at a time, the shorter rows end in zeros.
    states, times, rewards : ndarray
        The steps of all the runs, end to end. They are made only if they are asked for, which takes longer.
    """

    def __init__(self, cycles: Array, rewards: Array, lengths: Array, steps: Callable[[], _Steps]) -> None:
        self.cycles, self._make_steps = frozen(cycles), steps
        self.cycle_rewards, self.cycle_lengths = frozen(self._in_rows(rewards)), frozen(self._in_rows(lengths))

    def _in_rows(self, values: Array) -> Array:
        shape = len(self.cycles), int(self.cycles.max())
        if len(values) == shape[0] * shape[1]:
            return np.array(values).reshape(shape)
        rows = np.zeros(shape)
        rows[np.arange(shape[1]) < self.cycles[:, None]] = values
        return rows

    @cached_property
    def _steps(self) -> _Steps:
        return self._make_steps()

    states = property(lambda self: self._steps.states)
    times = property(lambda self: self._steps.times)
    rewards = property(lambda self: self._steps.rewards)

    def by_cycle(self, values: Array) -> Array:
        """Add up a value of each step over each whole cycle.

        Parameters
        ----------
        values : ndarray
            One for each step.

        Returns
        -------
        ndarray
            A row for each run.
        """
        spans = self._steps.spans
        return self._in_rows(np.add.reduceat(np.append(values, 0.0), spans.ravel())[::2] if len(spans) else np.zeros(0))

    def by_run(self, values: Array) -> Array:
        """Add up a value of each step over each run.

        Parameters
        ----------
        values : ndarray
            One for each step.

        Returns
        -------
        ndarray
            One for each run.
        """
        return np.add.reduceat(np.asarray(values, float), self._steps.starts[:-1])

    @classmethod
    def _of(cls, path: Path) -> "Paths":
        return cls(np.array([path.cycles]), path.cycle_rewards, path.cycle_lengths, partial(_Steps.of, [path]))


class _InBulk:
    """`rows` gives each run's estimate and the ends of its interval. One path is a bulk of one."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.func = function
        update_wrapper(self, function, updated=())

    def rows(self, paths: Paths) -> Array:
        raise NotImplementedError

    def __call__(self, path: Path) -> tuple[float, tuple[float, float]]:
        value, low, high = self.rows(Paths._of(path))[0].tolist()
        return value, (low, high)


class _Vectorised(_InBulk):
    def rows(self, paths: Paths) -> Array:
        result, runs = self.func(paths), len(paths.cycles)
        pair: tuple[Any, ...] = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        values, interval = pair
        ends = np.full((2, runs), np.nan) if interval is None else interval
        if np.shape(values) != (runs,) or not (isinstance(interval, tuple | None) and np.shape(ends) == (2, runs)):
            raise InputError(
                f"A vectorised estimator returns an array with a number for each run, or that and a tuple of two such "
                f"arrays (low, high). For {runs} run(s) this one gave {quoted(result)}. Does a sum lack axis=1?"
            )
        return np.column_stack([values, *ends]).astype(float, casting="same_kind")


def vectorised(function: Callable[[Paths], object]) -> PathEstimator:
    """Mark an estimator that takes many runs at once, for `check` and its kin.

    Parameters
    ----------
    function : callable
        Takes `Paths`, and returns an array with each run's estimate, or that and a tuple of arrays (low, high).

    Returns
    -------
    callable
        An estimator like any other: it can be called on one `Path` too.

    Examples
    --------
    >>> import regenmc as mc, regentheory as rt
    >>> @mc.vectorised
    ... def second_moment(paths):
    ...     return (paths.cycle_rewards**2).mean(axis=1)
    >>> mc.check(second_moment, rt.models.ehrenfest(3), quantity="second-moment", cycles=50, rng=1).verdict
    'pass'
    """
    if not callable(function):
        raise InputError(f"vectorised takes a function of many paths, not {quoted(function)}.")
    return _Vectorised(function)


class CompiledCycles(NamedTuple):
    """What a compiled function sees of a path, if it needs no more."""

    cycles: int
    cycle_rewards: Array
    cycle_lengths: Array


class CompiledPath(NamedTuple):
    """What it sees otherwise."""

    cycles: int
    cycle_rewards: Array
    cycle_lengths: Array
    states: Array
    times: Array
    rewards: Array
    boundaries: Array


def _row(result: object) -> tuple[float, float, float]:
    """A compiled function's result, as its estimate and the ends of its interval."""
    raise NotImplementedError("This is for compiled code alone.")


@numba.extending.overload(_row)
def _compiled_row(result):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambdas'
    if isinstance(result, numba.types.BaseTuple):
        return lambda result: (float(result[0]), float(result[1][0]), float(result[1][1]))
    return lambda result: (float(result), math.nan, math.nan)


@lru_cache(maxsize=16)
def _loops(function: Callable[..., object]) -> list[Callable[..., None]]:
    """Loops that call a compiled function on each run. One that cannot be compiled is dropped from the list."""

    @numba.njit(nogil=True)
    def over_cycles(rows: Array, cycles: Array, rewards: Array, lengths: Array) -> None:
        for run, count in enumerate(cycles):
            path = CompiledCycles(count, rewards[run, :count], lengths[run, :count])
            rows[run, 0], rows[run, 1], rows[run, 2] = _row(function(path))

    @numba.njit(nogil=True)
    def over_steps(rows: Array, cycles: Array, rewards: Array, lengths: Array, steps: _Steps) -> None:
        first = 0
        for run, count in enumerate(cycles):
            start, stop, boundaries = steps.starts[run], steps.starts[run + 1], np.full(count + 1, steps.leads[run])
            for cycle in range(count):
                boundaries[cycle + 1] = steps.spans[first + cycle, 1] - start
            path = CompiledPath(
                count, rewards[run, :count], lengths[run, :count], steps.states[start:stop], steps.times[start:stop],
                steps.rewards[start:stop], boundaries,
            )  # fmt: skip
            rows[run, 0], rows[run, 1], rows[run, 2] = _row(function(path))
            first += count

    return [over_cycles, over_steps]


class _Compiled(_InBulk):
    def rows(self, paths: Paths) -> Array:
        rows, loops = np.empty((len(paths.cycles), 3)), _loops(self.func)
        given = rows, paths.cycles, paths.cycle_rewards, paths.cycle_lengths
        *quick, over_steps = loops
        try:
            for over_cycles in quick:
                over_cycles(*given)
                return rows
        except NumbaError:
            loops[:] = [over_steps]
        try:
            over_steps(*given, paths._steps)
        except NumbaError as error:
            raise InputError(
                f"Numba cannot compile it. A compiled estimator takes a path with {', '.join(CompiledPath._fields)}, "
                "whose states are numbers, and returns a number, or a number and (low, high)."
            ) from error
        return rows


@dataclass(frozen=True, eq=False)
class BulkEstimator(OwnEstimator):
    """Its function is called on all the runs of a chunk at once."""

    function: _InBulk
    in_python = None

    def estimate(self, chunk: Chunk, functionals: Functionals) -> RunEstimates:
        """If anything is amiss, the runs are taken one by one, to name the first at fault."""
        rows = np.full((chunk.runs, 3), np.nan)
        for runs, paths in self._paths(chunk):
            try:
                with np.errstate(all="ignore"):
                    rows[runs] = self.function.rows(paths)
            except InputError as error:
                raise InputError(f"The estimator {self.name} cannot be used. {error}") from error.__cause__
            except Exception as error:
                super().estimate(chunk, functionals)
                raise InputError(f"The estimator {self.name} raised {error!r} on {len(runs)} runs at once.") from error
        if not np.isfinite(rows[:, 0]).all() or (rows[:, 1] > rows[:, 2]).any():
            super().estimate(chunk, functionals)
            raise InputError(f"The estimator {self.name} fails on many runs at once, but on no one of them alone.")
        nothing = np.full(chunk.runs, np.nan)
        steps = np.rint(chunk.cycles * chunk.experiment.cycle_steps).astype(np.int64)  # the mean: they were not counted
        return RunEstimates(rows[:, 0], nothing, chunk.cycles, steps, nothing > 0, {"interval": rows[:, 1:]})

    def _paths(self, chunk: Chunk) -> Iterator[tuple[Array, Paths]]:
        for kept in chunk.steps(AdditiveFunctional((), (REWARD, TIME))):
            values, run, ends = kept.values[:, :2], kept.run, kept.destinations == RETURN_STATE
            if not ends.all():
                firsts = np.flatnonzero(np.append(True, ends[:-1]))
                values, run = np.add.reduceat(values, firsts), run[firsts]
            starts = np.flatnonzero(np.diff(run, prepend=-1))
            runs = run[starts]
            cycles = chunk.cycles[runs]
            if chunk.crossing is not None:
                values = np.delete(values, (starts + cycles)[chunk.crossing[runs]], axis=0)
            yield runs, Paths(cycles, values[:, 0], values[:, 1], partial(self._steps, chunk, runs))

    def _steps(self, chunk: Chunk, runs: Array) -> _Steps:
        work, first_lane = chunk.work, int(runs[0]) % LANES
        assert isinstance(work, RunGroup)
        if isinstance(work.length, Horizon):
            return _Steps.of([path for _, path in islice(self.maker.of_chunk(chunk, first_lane), len(runs))])
        kept = next(chunk.steps(self.maker.functional, first_lane))
        ((_, whole),) = self.maker.paths(KeptExcursions(np.zeros_like(kept.run), *kept[1:]))
        spans = np.column_stack([whole.boundaries[:-1], whole.boundaries[1:]])
        starts = whole.boundaries[:: work.length].copy()
        return _Steps(whole.states, whole.times, whole.rewards, starts, np.zeros(len(runs), np.int64), spans)


def own_estimator(function: PathEstimator, maker: PathMaker, start: StateLike | None) -> OwnEstimator:
    """A user's function, in whichever of the three forms."""
    if numba.extending.is_jitted(function) and getattr(function, "targetoptions", {}).get("nopython"):
        function = _Compiled(function)
    if isinstance(function, _InBulk):
        return BulkEstimator(function, maker, start)
    return OwnEstimator(function, maker, start)
