"""A user's estimator at a built-in's speed: on many paths at once as arrays, or compiled with Numba."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, update_wrapper
from typing import Any

import numba
import numpy as np

from regenmc.checking.compiled_estimator import compiled_rows
from regenmc.checking.paths import OwnEstimator, Path, PathEstimator, PathMaker, PathSteps
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk
from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Array, frozen
from regentheory.errors import InputError, quoted
from regentheory.typing import StateLike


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

    def __init__(self, cycles: Array, rewards: Array, lengths: Array, steps: Callable[[], PathSteps]) -> None:
        self.cycles = frozen(cycles)
        self._make_steps = steps
        self.cycle_rewards, self.cycle_lengths = frozen(self._in_rows(rewards)), frozen(self._in_rows(lengths))

    def _in_rows(self, values: Array) -> Array:
        shape = len(self.cycles), int(self.cycles.max())
        if len(values) == shape[0] * shape[1]:
            return np.array(values).reshape(shape)
        rows = np.zeros(shape)
        rows[np.arange(shape[1]) < self.cycles[:, None]] = values
        return rows

    @cached_property
    def _steps(self) -> PathSteps:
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
        steps = self._steps
        values = self._for_each_step(np.ravel(values))
        cuts = steps.boundaries + np.repeat(steps.starts[:-1], self.cycles + 1)
        sums = np.append(np.add.reduceat(values, cuts[cuts < len(values)]), np.zeros((cuts == len(values)).sum()))
        return self._in_rows(np.delete(sums, steps.firsts[1:] - 1))  # those from a path's last boundary are no cycles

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
        return np.add.reduceat(self._for_each_step(values), self._steps.starts[:-1])

    def _for_each_step(self, values: Array) -> Array:
        if np.shape(values)[:1] != self.times.shape:
            raise ValueError(f"expected a value for each of the {len(self.times)} steps, not {np.shape(values)}")
        return np.asarray(values, float)

    @classmethod
    def _of(cls, path: Path) -> "Paths":
        return cls(np.array([path.cycles]), path.cycle_rewards, path.cycle_lengths, partial(PathSteps.of, [path]))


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
        result = self.func(paths)
        runs = len(paths.cycles)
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


class _Compiled(_InBulk):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self.snapshot = Snapshot.of(function)

    def rows(self, paths: Paths) -> Array:
        return compiled_rows(
            self.snapshot, paths.cycles, paths.cycle_rewards, paths.cycle_lengths, lambda: paths._steps
        )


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
        for whole, steps in self.maker.groups(chunk):
            totals = whole.totals
            if chunk.crossing is not None:
                totals = np.delete(totals, (np.cumsum(whole.cycles) - 1)[chunk.crossing[whole.runs]], axis=0)
            yield whole.runs, Paths(chunk.cycles[whole.runs], totals[:, 0], totals[:, 1], steps)


def own_estimator(function: PathEstimator, maker: PathMaker, start: StateLike | None) -> OwnEstimator:
    """A user's function, in whichever of the three forms."""
    if numba.extending.is_jitted(function) and getattr(function, "targetoptions", {}).get("nopython"):
        function = _Compiled(function)
    if isinstance(function, _InBulk):
        return BulkEstimator(function, maker, start)
    return OwnEstimator(function, maker, start)
