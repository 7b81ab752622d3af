"""Apply an estimator that the user has decorated with `numba.njit` to many runs, and hold it to its meaning in Python.

The function is compiled afresh, with today's values of its globals and with checked arithmetic. The safeguards are
those of step functions, which `regenmc.sampling.unlisted.comparison` describes.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from regenmc.checking.path_making import PathSteps
from regenmc.sampling.unlisted.comparison import first_difference, notify_of_repetition
from regenmc.sampling.unlisted.snapshots import Snapshot
from regentheory.chains import Array
from regentheory.errors import InputError
from regentheory.numerics.compiler.checked import compile_checked

#: A run is cut to this many cycles for the comparison with Python, which would otherwise take longer than the run.
MOST_CYCLES_COMPARED = 256


class CompiledCycles(NamedTuple):
    """What a compiled estimator sees of a run, if it needs only the cycles. The steps then need not be made."""

    cycles: int
    cycle_rewards: Array
    cycle_lengths: Array


class CompiledPath(NamedTuple):
    """What a compiled estimator sees of a run if it needs the steps too."""

    cycles: int
    cycle_rewards: Array
    cycle_lengths: Array
    states: Array
    times: Array
    rewards: Array
    boundaries: Array


def _row(result: Any) -> tuple[float, float, float]:
    """Return an estimator's result as the estimate and the two ends of its interval."""
    if isinstance(result, tuple):
        return float(result[0]), float(result[1][0]), float(result[1][1])
    return float(result), math.nan, math.nan


# Numba requires the same signature of an overload and its implementations, so they have no annotations.
@overload(_row)
def _compiled_row(result):  # type: ignore[no-untyped-def]
    if isinstance(result, numba.types.BaseTuple):
        return lambda result: (float(result[0]), float(result[1][0]), float(result[1][1]))
    return lambda result: (np.float64(result), math.nan, math.nan)


@numba.extending.register_jitable
def _cycles_of(run: int, cycles: Array, rewards: Array, lengths: Array) -> CompiledCycles:
    count = cycles[run]
    return CompiledCycles(count, rewards[run, :count], lengths[run, :count])


@numba.extending.register_jitable
def _path_of(run: int, cycles: Array, rewards: Array, lengths: Array, steps: PathSteps) -> CompiledPath:
    count = cycles[run]
    start = steps.starts[run]
    stop = steps.starts[run + 1]
    return CompiledPath(
        count,
        rewards[run, :count],
        lengths[run, :count],
        steps.states[start:stop],
        steps.times[start:stop],
        steps.rewards[start:stop],
        steps.boundaries[steps.boundary_starts[run] : steps.boundary_starts[run + 1]],
    )


def _shortened(path: CompiledCycles | CompiledPath) -> CompiledCycles | CompiledPath:
    """Return the path as far as its first `MOST_CYCLES_COMPARED` cycles."""
    count = MOST_CYCLES_COMPARED
    if path.cycles <= count:
        return path
    cycles = CompiledCycles(count, path.cycle_rewards[:count], path.cycle_lengths[:count])
    if isinstance(path, CompiledCycles):
        return cycles
    end = path.boundaries[count]
    return CompiledPath(*cycles, path.states[:end], path.times[:end], path.rewards[:end], path.boundaries[: count + 1])


class _Loops:
    """The compiled estimator, with loops that call it on each run. Numba compiles each when it is first used."""

    def __init__(self, snapshot: Snapshot) -> None:
        estimator = compile_checked(snapshot.function)

        def over_cycles(rows: Array, cycles: Array, rewards: Array, lengths: Array) -> None:
            for run in range(len(rows)):
                rows[run] = _row(estimator(_cycles_of(run, cycles, rewards, lengths)))

        def over_steps(rows: Array, cycles: Array, rewards: Array, lengths: Array, steps: PathSteps) -> None:
            for run in range(len(rows)):
                rows[run] = _row(estimator(_path_of(run, cycles, rewards, lengths, steps)))

        self.estimator = estimator
        self.over_cycles = numba.njit(nogil=True)(over_cycles)
        self.over_steps = numba.njit(nogil=True)(over_steps)
        self.needs_steps = False


_loops_for = lru_cache(maxsize=16)(_Loops)


def compiled_rows(
    snapshot: Snapshot, cycles: Array, rewards: Array, lengths: Array, make_steps: Callable[[], PathSteps]
) -> Array:
    """Return a row for each run, with its estimate and the ends of its interval. The arrays are those of `Paths`."""
    loops = _loops_for(snapshot)
    needs_steps = loops.needs_steps
    runs: tuple[Any, ...] = (cycles, rewards, lengths)
    if needs_steps:
        runs = (*runs, make_steps())
    loop = loops.over_steps if needs_steps else loops.over_cycles
    path_of: Callable[..., CompiledCycles | CompiledPath] = _path_of if needs_steps else _cycles_of

    rows = np.empty((len(cycles), 3))
    try:
        loop(rows, *runs)
    except numba.NumbaError as error:
        if needs_steps:
            raise InputError(
                f"Numba cannot compile it. A compiled estimator takes a path with {', '.join(CompiledPath._fields)}, "
                "whose states are numbers, and returns a number, or a number and (low, high). If it needs anything "
                "else, such as `rng`, remove `numba.njit`."
            ) from error
        # It did not compile with the cycles alone, so it may need the steps.
        loops.needs_steps = True
        return compiled_rows(snapshot, cycles, rewards, lengths, make_steps)
    except Exception:  # Python either finds these estimates, or raises the user's own error.
        rows = np.array([_row(snapshot.function(path_of(run, *runs))) for run in range(len(cycles))])
        notify_of_repetition("the estimator")
        return rows

    # The most extreme estimates are the likeliest to come from the rarest paths.
    for run in sorted({0, int(np.argmin(rows[:, 0])), int(np.argmax(rows[:, 0]))}):
        _compare_with_python(snapshot.function, loops.estimator, _shortened(path_of(run, *runs)))
    return rows


def _compare_with_python(
    original: Callable[..., Any], compiled: Callable[..., Any], path: CompiledCycles | CompiledPath
) -> None:
    """Refuse the estimator if it gives another result on this path when it is compiled."""
    try:
        when_compiled = np.array(_row(compiled(path)))
        in_python = np.array(_row(original(path)))
    except Exception:
        if path.cycles == MOST_CYCLES_COMPARED:  # The estimator may need a longer run than this shortened one.
            return
        raise
    column = first_difference(in_python, when_compiled)
    if column is None:
        return
    draws_random_numbers = not np.array_equal(when_compiled, _row(compiled(path)), equal_nan=True)
    if not draws_random_numbers:
        raise InputError(
            f"On one path it gives {in_python[column]} in Python but {when_compiled[column]} when Numba compiles it. "
            "Remove `numba.njit`, or rewrite the part that Numba treats differently."
        )
