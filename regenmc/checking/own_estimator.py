"""Apply a user's own function to one path at a time, and say on which path it went wrong if it does."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from regenmc.checking.path_making import PathMaker
from regenmc.checking.paths import Path, PathEstimator
from regenmc.estimators.contract import Functionals
from regenmc.estimators.intervals import RunEstimates
from regenmc.running.chunks import Chunk, RunGroup
from regenmc.running.clock import TimeLimit
from regentheory.chains import Array, as_label
from regentheory.errors import InputError, quoted
from regentheory.typing import StateLike


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """A user's function, which takes a `Path` and returns a number, or a number and an interval (low, high)."""

    function: PathEstimator
    #: Makes the `Path` of each run in a chunk.
    maker: PathMaker
    #: The user's `start=`, which a message needs in order to say how a path can be reproduced.
    start: StateLike | None = None

    @property
    def name(self) -> str:
        """The function's name. A `functools.partial` gives that of its function, and an object that of its class."""
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", type(function).__name__)

    @property
    def in_python(self) -> PathEstimator | None:
        """The function that runs as Python code. It gains nothing from threads, so the runs may go to processes."""
        return self.function

    def estimate(self, chunk: Chunk, functionals: Functionals) -> RunEstimates:
        """Call the function on each run of a chunk."""
        group = chunk.work
        assert isinstance(group, RunGroup)
        rows = np.full((chunk.runs, 3), np.nan)
        cycles = np.zeros(chunk.runs, np.int64)
        transitions = np.zeros(chunk.runs, np.int64)
        for run, path in self.maker.of_chunk(chunk):
            chunk.stop.check()
            rows[run] = self.value(path, partial(self._describe_run, group, run))
            cycles[run] = path.cycles
            transitions[run] = len(path.times)
        return estimates_from_rows(rows, cycles, transitions)

    def value(self, path: Path, where: Callable[[], str]) -> tuple[float, float, float]:
        """Return the estimate and the ends of its interval, which are NaN if the function gave none.

        If something is wrong, `where` is called for the words that identify the path.
        """
        try:
            with np.errstate(all="ignore"):
                result = self.function(path)
        except Exception as error:
            raise InputError(f"The estimator {self.name} raised {error!r} {where()}.") from error

        try:
            value, interval = result if isinstance(result, tuple) else (result, None)
            low, high = (math.nan, math.nan) if interval is None else map(float, interval)
            # A missing end is NaN, which is neither above nor below the other end.
            is_reversed = low > high
            if not isinstance(value, str) and math.isfinite(float(value)) and not is_reversed:
                return float(value), low, high
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"The estimator {self.name} returned {quoted(result)} {where()}. "
            "It must return a finite number, or a pair: the number and an interval (low, high)."
        )

    def _describe_run(self, group: RunGroup, run: int) -> str:
        """Say how to reproduce a run. The length is included, since a check may lengthen the user's runs."""
        number = group.first + run
        seed = group.streams.seed
        if isinstance(group.length, TimeLimit):
            unit = "transitions" if group.length.by_steps else "time"
            length = f"{unit}={as_label(group.length.limit)}"
            if group.length.finish:
                length += ", finish_cycle=True"
            if self.start is not None:
                length += f", start={self.start!r}"
        else:
            length = f"cycles={group.length}"
        return (
            f"in replication {number} of seed {seed}. To see its path, call regenmc.sample_path with the same model, "
            f"reward and options, and state={self.maker.state!r}, {length}, rng={seed}, replication={number}"
        )


def estimates_from_rows(rows: Array, cycles: Array, transitions: Array) -> RunEstimates:
    """Pack rows of (estimate, low, high). A user's estimator has no standard error."""
    standard_errors = np.full(len(rows), np.nan)
    # Only the all-permutations method draws permutations at random.
    drawn = np.zeros(len(rows), bool)
    return RunEstimates(rows[:, 0], standard_errors, cycles, transitions, drawn, {"interval": rows[:, 1:]})
