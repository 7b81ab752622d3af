"""Run a user's estimator on many paths at once: either as whole arrays, or compiled with Numba.

A plain Python function is called once for each run, which takes most of the time when the runs are short.
"""

import dis
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial, update_wrapper
from typing import Any

import numba
import numpy as np

from regenmc.checking.compiled_estimator import compiled_rows
from regenmc.checking.own_estimator import OwnEstimator, estimates_from_rows
from regenmc.checking.path_making import PathMaker, PathSteps
from regenmc.checking.paths import Path, PathEstimator
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk
from regenmc.sampling.unlisted.snapshots import Snapshot
from regenmc.summaries.whole_runs import CYCLE_REWARD, CYCLE_TIME
from regentheory.chains import Array, frozen
from regentheory.errors import InputError, counted, notify, quoted
from regentheory.typing import StateLike


class _NeedsSingleRuns(BaseException):
    """An estimator asked many runs for one generator. This passes through any `except Exception` of the user's."""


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
    rng : numpy.random.Generator
        The run's own generator, as in `Path`. An estimator that asks for it is given one run at a time, which is slow.
    """

    def __init__(self, cycles: Array, rewards: Array, lengths: Array, steps: Callable[[], PathSteps]) -> None:
        self.cycles = frozen(cycles)
        self.cycle_rewards = frozen(self._in_rows(rewards))
        self.cycle_lengths = frozen(self._in_rows(lengths))
        self._make_steps = steps
        self._only_path: Path | None = None

    @classmethod
    def _of(cls, path: Path) -> "Paths":
        paths = cls(np.array([path.cycles]), path.cycle_rewards, path.cycle_lengths, partial(PathSteps.of, [path]))
        paths._only_path = path
        return paths

    def _in_rows(self, values: Array) -> Array:
        """Arrange a value for each cycle into a row for each run. Short rows are padded with zeros."""
        runs = len(self.cycles)
        most_cycles = int(self.cycles.max())
        if len(values) == runs * most_cycles:
            return np.array(values).reshape(runs, most_cycles)
        rows = np.zeros((runs, most_cycles))
        rows[np.arange(most_cycles) < self.cycles[:, None]] = values
        return rows

    @cached_property
    def _steps(self) -> PathSteps:
        return self._make_steps()

    @property
    def states(self) -> Array:
        """The state of each step."""
        return self._steps.states

    @property
    def times(self) -> Array:
        """The duration of each step."""
        return self._steps.times

    @property
    def rewards(self) -> Array:
        """The reward of each step."""
        return self._steps.rewards

    @property
    def rng(self) -> np.random.Generator:
        """The run's own generator."""
        # A generator that several runs shared would make each estimate depend on how the runs were grouped.
        if self._only_path is None:
            raise _NeedsSingleRuns
        return self._only_path.rng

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

        # Add up from each boundary to the next. NumPy refuses a cut at the very end, and those sums are 0.
        cuts = steps.boundaries + np.repeat(steps.starts[:-1], self.cycles + 1)
        is_inside = cuts < len(values)
        sums = np.zeros(len(cuts))
        sums[is_inside] = np.add.reduceat(values, cuts[is_inside])

        # The sum that starts at a run's last boundary belongs to no cycle.
        last_boundaries = steps.boundary_starts[1:] - 1
        return self._in_rows(np.delete(sums, last_boundaries))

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


class _BulkFunction(ABC):
    """A user's function that can be applied to many runs at once. It can still be called on a single `Path`."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.func = function  # This is the name that `functools.partial` uses, where `OwnEstimator.name` looks.
        update_wrapper(self, function, updated=())

    @abstractmethod
    def rows(self, paths: Paths) -> Array:
        """Return a row for each run, with its estimate and the two ends of its interval."""

    def __call__(self, path: Path) -> tuple[float, tuple[float, float]]:
        value, low, high = self.rows(Paths._of(path))[0].tolist()
        return value, (low, high)


class _Vectorised(_BulkFunction):
    """A function of `Paths` that returns arrays."""

    def rows(self, paths: Paths) -> Array:
        result: Any = self.func(paths)
        runs = len(paths.cycles)
        has_intervals = isinstance(result, tuple) and len(result) == 2
        values, ends = result if has_intervals else (result, None)
        if ends is None:
            ends = (np.full(runs, np.nan), np.full(runs, np.nan))

        if np.shape(values) != (runs,) or not isinstance(ends, tuple) or np.shape(ends) != (2, runs):
            raise InputError(
                f"A vectorised estimator returns an array with a number for each run, or that and a tuple of two such "
                f"arrays (low, high). For {counted(runs, 'run')} this one gave {quoted(result)}. "
                "Does a sum lack axis=1?"
            )
        return np.column_stack([values, *ends]).astype(float, casting="same_kind")


def vectorised(function: Callable[[Paths], object]) -> PathEstimator:
    """Mark an estimator that takes many runs at once, for `check`, `compare` and `bias_order`.

    Parameters
    ----------
    function : callable
        Takes `Paths`, and returns an array with each run's estimate, or that and a tuple of arrays (low, high).

    Returns
    -------
    callable
        An estimator like any other, which can also be called on one `Path`.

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


class _Compiled(_BulkFunction):
    """A function of one path that the user has decorated with `numba.njit`."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self.snapshot = Snapshot.of(function)

    def rows(self, paths: Paths) -> Array:
        return compiled_rows(
            self.snapshot, paths.cycles, paths.cycle_rewards, paths.cycle_lengths, lambda: paths._steps
        )


@dataclass(frozen=True, eq=False)
class BulkEstimator(OwnEstimator):
    """A user's estimator whose function is called on many runs at once."""

    function: _BulkFunction
    # NumPy and compiled code release the interpreter's lock, so threads will do.
    in_python = None

    def estimate(self, chunk: Chunk, functionals: Functionals) -> RunEstimates:
        """Estimate from each run of a chunk."""
        # After a failure the runs are taken one by one, since that raises an error which names the first run at fault.
        one_by_one = partial(super().estimate, chunk, functionals)

        rows = np.full((chunk.runs, 3), np.nan)
        for runs, paths in self._paths(chunk):
            try:
                with np.errstate(all="ignore"):
                    rows[runs] = self.function.rows(paths)
            except _NeedsSingleRuns:
                notify(f"The estimator {self.name} uses `rng`, so it is given one run at a time, which is slower.")
                return one_by_one()
            except InputError as error:
                raise InputError(f"The estimator {self.name} cannot be used. {error}") from error.__cause__
            except Exception as error:
                one_by_one()
                raise InputError(f"The estimator {self.name} raised {error!r} on {len(runs)} runs at once.") from error

        estimates, lows, highs = rows.T
        if not np.isfinite(estimates).all() or (lows > highs).any():
            one_by_one()
            raise InputError(f"The estimator {self.name} fails on many runs at once, but on no one of them alone.")
        # The steps were not counted, so their expected number stands in. It only sets the budget for longer runs.
        transitions = np.rint(chunk.cycles * chunk.experiment.cycle_steps).astype(np.int64)
        return estimates_from_rows(rows, chunk.cycles, transitions)

    def _paths(self, chunk: Chunk) -> Iterator[tuple[Array, Paths]]:
        """Yield some runs at a time: their positions in the chunk, and their paths."""
        for whole, make_steps in self.maker.groups(chunk):
            totals = whole.totals
            if chunk.crossing is not None:
                # A cycle that crosses the time limit is not a whole cycle of its run.
                last_cycles = np.cumsum(whole.cycles) - 1
                totals = np.delete(totals, last_cycles[chunk.crossing[whole.runs]], axis=0)
            cycles = chunk.cycles[whole.runs]
            yield whole.runs, Paths(cycles, totals[:, CYCLE_REWARD], totals[:, CYCLE_TIME], make_steps)


def _reads_rng(function: Callable[..., object]) -> bool:
    """Whether the function's own code reads an attribute called `rng`, which a compiled path does not have."""
    instructions = dis.get_instructions(function)
    return any(instruction.opname == "LOAD_ATTR" and instruction.argval == "rng" for instruction in instructions)


def own_estimator(function: Any, maker: PathMaker, start: StateLike | None) -> OwnEstimator:
    """Wrap a user's function, whether it is plain, vectorised or compiled."""
    is_compiled = numba.extending.is_jitted(function) and getattr(function, "targetoptions", {}).get("nopython")
    if is_compiled and _reads_rng(function.py_func):
        notify(f"The estimator {function.__name__} uses `rng`, so it runs as plain Python, which is slower.")
        function = function.py_func
    elif is_compiled:
        function = _Compiled(function)

    if isinstance(function, _BulkFunction):
        return BulkEstimator(function, maker, start)
    return OwnEstimator(function, maker, start)
