"""Whether the two sides of a difference are independent, as its interval assumes.

Two sides are dependent if they were read from the same rows of one log, which `LogIdentity` recognises. They are also
dependent if their values rise and fall together, which their *profiles* show. That test catches columns that were
taken from one log, two recorders on one simulator, and two simulators that shared their random numbers.
"""

import os
import pickle
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from regenmc.diagnostics import thresholds
from regenmc.diagnostics.independence import centred_ranks
from regenmc.diagnostics.warnings import ReliabilityWarning
from regentheory.chains import Array
from regentheory.readers import Log, TableOptions

# A log is recognised by this many of its first rows, or bytes if it is a file. This bounds the cost for a huge log.
CHECKED_ROWS = 2**20
CHECKED_BYTES = 2**24
# A log is also recognised by this many of its first durations, in whatever form it is given.
CHECKED_DURATIONS = 256


class LogIdentity(NamedTuple):
    """What tells one log from another.

    `contents` is a checksum of the source as it was given, and `timing` one of its first durations. Either is None
    if it is unknown. `selection` holds the options that picked some of the log's rows or columns.
    """

    contents: tuple[int, int] | None
    timing: int | None
    selection: Mapping[object, str]

    @classmethod
    def of(cls, log: Log, source: object, options: TableOptions) -> "LogIdentity":
        """The identity of a log that has been read from this source, with these options."""
        selection: dict[object, object] = {} if options.sheet is None else {"sheet": options.sheet}
        selection |= {("where", name): value for name, value in options.where.items()}
        selection |= {("columns", role): names for role, names in options.columns.items()}
        as_text = {name: str(value) for name, value in selection.items()}
        return cls(_contents_checksum(source), _timing_checksum(log), as_text)

    def overlaps(self, other: "LogIdentity") -> bool:
        """Whether both are the same log, and no option selects one part of it for this side and another for that."""
        same_contents = self.contents is not None and self.contents == other.contents
        same_timing = self.timing is not None and self.timing == other.timing
        shared_options = self.selection.keys() & other.selection.keys()
        same_part = all(self.selection[name] == other.selection[name] for name in shared_options)
        return (same_contents or same_timing) and same_part


def _contents_checksum(source: object) -> tuple[int, int] | None:
    """The size and the CRC-32 of a file or an object, or None if its contents cannot be read again."""
    checksum = _Checksum()
    try:
        if isinstance(source, str | os.PathLike):
            if not os.path.isfile(source):  # It is a pipe, for example.
                return None
            with open(source, "rb") as file:
                checksum.write(file.read(CHECKED_BYTES))
        else:
            pickler = pickle.Pickler(checksum, protocol=5)
            pickler.fast = True  # Without its memo, the pickler gives equal bytes for equal contents.
            pickler.dump(_first_rows(source))
    except (OSError, pickle.PicklingError, AttributeError, TypeError, ValueError, RecursionError):
        return None
    return checksum.size, checksum.crc


def _timing_checksum(log: Log) -> int | None:
    """The CRC-32 of the first stays in the system or in a state, if they are too irregular to agree by chance."""
    if log.customers is not None:
        durations: Array | None = log.customers.first_sojourns
    else:
        durations = next(iter(log)).duration if log.timed else None
    if durations is None:
        return None
    # Single precision hides the last bits, which may change when a log is written as text.
    with np.errstate(over="ignore"):
        rounded = durations[:CHECKED_DURATIONS].astype(np.float32)
    is_irregular = len(np.unique(rounded)) > CHECKED_DURATIONS / 2
    return zlib.crc32(rounded.tobytes()) if is_irregular else None


class _Checksum:
    """A file that keeps only the number of the bytes that are written to it, and their CRC-32."""

    def __init__(self) -> None:
        self.size = 0
        self.crc = 0

    def write(self, data: Any) -> None:
        raw = pickle.PickleBuffer(data).raw()  # This views an array of any shape as bytes, without a copy.
        self.size += len(raw)
        self.crc = zlib.crc32(raw, self.crc)


def _first_rows(source: Any) -> object:
    if isinstance(source, Mapping):
        return {name: _first_rows(column) for name, column in source.items()}
    with suppress(TypeError, KeyError):
        if len(source) > CHECKED_ROWS:
            return source[:CHECKED_ROWS]
    return source


def check_profiles(first: Array, second: Array) -> ReliabilityWarning | None:
    """Test two profiles for rank correlation."""
    first_spectrum = np.fft.rfft(centred_ranks(first))
    second_spectrum = np.fft.rfft(centred_ranks(second))
    # These are the covariances of the first profile with every rotation of the second. Rotation keeps the
    # autocorrelation of each path but destroys any link between them, so it shows what chance alone would give.
    covariances = np.fft.irfft(first_spectrum * np.conj(second_spectrum))
    by_chance = np.sqrt(np.mean(covariances**2))
    if abs(covariances[0]) <= thresholds.CORRELATION_Z * by_chance:
        return None
    return ReliabilityWarning(
        "The values of the two sides are correlated, so they seem to come from one path, or from the same random "
        "numbers. The interval holds only for independent runs, so give `paired=True`."
    )


def same_seed(seed: int) -> ReliabilityWarning:
    """The warning for two simulated runs with one seed."""
    return ReliabilityWarning(
        f"Both runs have the seed {seed}, so they are not independent, and the interval may be far too wide "
        "or too narrow. Give each its own with `rng=`."
    )


ONE_PATH = ReliabilityWarning(
    "The two estimates seem to come from one path, and the interval holds only for independent runs. "
    "To compare two values on one path, give their difference as the reward."
)
