"""Hold compiled code to the meaning that a user's function has in Python.

There are two safeguards. First, the compiled code tests its own arithmetic at every step, and raises an error where
the result would not be Python's (see `regentheory.numerics.compiler.checked`). That block of steps is then repeated
in Python. This catches the known differences, however rare the state in which they occur.

Second, other differences are sought by running both versions on a sample of the states that the run visits. One that
shows in the short trial before the run makes the whole run use Python. One that shows later ends the run with an
error, because the steps before it may be wrong too.

A chunk of a run draws its own sample from its own path, so nothing here depends on the number of workers.
"""

import numpy as np

from regentheory.chains import Array
from regentheory.errors import InputError, notify
from regentheory.numerics.compiler.compiling import compiled

#: Floats agree if they differ by at most this share of their size. Maths libraries differ in the last digits.
RELATIVE_TOLERANCE = 1e-9

#: A difference of this share of the largest value in the sample is allowed too, since a subtraction may cancel.
CANCELLATION_TOLERANCE = 1e-12

#: The sample takes this many evenly spaced states from each block that it looks at.
SPACED_STATES = 6
#: It looks at the first block of a walk, and then at one block in this many.
BLOCKS_BETWEEN_SAMPLES = 8

#: This many chunks at the start of a run are all sampled.
FIRST_CHUNKS_SAMPLED = 12
#: After them, one chunk in this many is sampled.
CHUNKS_BETWEEN_SAMPLES = 8

#: The search for extreme states tests this many rows at a time, in vector instructions.
ROWS_TESTED_TOGETHER = 64


class CompiledCodeDiffers(InputError):
    """A compiled function gave another result than it does in Python. `finding` says where, and what each gave."""

    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return (
            f"{self.finding}, so this run cannot be trusted. Rewrite the part that Numba treats differently, or pass "
            "`functools.partial(function)` in place of the function, which always runs as Python."
        )

    @property
    def notice(self) -> str:
        """What the user is told if the difference is found in time for the whole run to use Python."""
        return f"{self.finding}, so it runs as Python, far more slowly."


def beyond_compiled_code(what: str) -> str:
    """Return the finding that compiled code raised an error where Python did not."""
    return (
        f"In some states, Numba cannot give Python's result for {what} (the usual causes are an integer beyond "
        "64 bits, and a power such as 2**-k, which should be written 2.0**-k)"
    )


def notify_of_repetition(what: str) -> None:
    """Tell the user that some blocks of steps are repeated in Python."""
    notify(f"{beyond_compiled_code(what)}, so it runs as Python there, far more slowly.")


def first_difference(in_python: Array, when_compiled: Array) -> int | None:
    """Return the first row in which two arrays of results differ by more than rounding, or None."""
    differs = in_python != when_compiled
    if in_python.dtype.kind == "f" and differs.any():
        largest = np.abs(in_python).max(axis=0, where=np.isfinite(in_python), initial=0)
        allowance = CANCELLATION_TOLERANCE * largest
        differs = ~np.isclose(when_compiled, in_python, RELATIVE_TOLERANCE, allowance, equal_nan=True)
    return int(np.nonzero(differs)[0][0]) if differs.any() else None


def is_sampled(chunk: int) -> bool:
    """Return whether the chunk with this number is compared with Python. Sampling all would slow a run by a tenth."""
    return chunk < FIRST_CHUNKS_SAMPLED or chunk % CHUNKS_BETWEEN_SAMPLES == 0


class StateSample:
    """Chooses the states of one walk at which compiled code is compared with Python.

    Some are evenly spaced along the walk. The others set a record: a component is higher or lower than it has been so
    far. Records are few, since they grow with the logarithm of the length, and they reach the rarest states.
    """

    def __init__(self, start: Array) -> None:
        self.lowest = np.tile(start, ROWS_TESTED_TOGETHER)
        self.highest = self.lowest.copy()
        self.blocks_seen = 0

    def rows_of(self, states: Array) -> Array:
        """Return the rows that the sample takes from the next block of states."""
        rows = _record_rows(states.ravel(), states.shape[1], self.lowest, self.highest)
        if self.blocks_seen % BLOCKS_BETWEEN_SAMPLES == 0:
            spaced = np.arange(1, SPACED_STATES + 1) * len(states) // (SPACED_STATES + 1)
            rows = np.concatenate([rows, spaced])
        self.blocks_seen += 1
        return rows


@compiled
def _record_rows(values: Array, width: int, lowest: Array, highest: Array) -> Array:
    """Update the records of each component, and return the rows that hold the new ones.

    `values` holds the states end to end. `lowest` and `highest` hold the records repeated for many rows, so that a
    stretch of `values` can be tested against them entry by entry. Only a stretch that fails is examined in detail.
    """
    rows = np.full(2 * width, -1)
    for first in range(0, len(values), len(lowest)):
        stretch = values[first : first + len(lowest)]
        has_record = False
        for position in range(len(stretch)):
            has_record |= (stretch[position] < lowest[position]) | (stretch[position] > highest[position])
        if not has_record:
            continue
        for position in range(len(stretch)):
            component = position % width
            if stretch[position] < lowest[component]:
                lowest[component] = stretch[position]
                rows[component] = (first + position) // width
            if stretch[position] > highest[component]:
                highest[component] = stretch[position]
                rows[width + component] = (first + position) // width
        for position in range(width, len(lowest)):
            lowest[position] = lowest[position - width]
            highest[position] = highest[position - width]
    return rows[rows >= 0]
