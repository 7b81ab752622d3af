"""What the rules return: a warning that explains a problem, and a diagnosis of several runs."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regentheory.chains import Array


class ReliabilityWarning(NamedTuple):
    """A reason not to rely on an interval.

    If a longer run would help, `length_needed` is roughly how long it should be, counted in `unit`. A `permanent`
    warning concerns the model or the log, and no run is long enough to lift it.
    """

    reason: str
    length_needed: float | None = None
    unit: str = "cycles"
    permanent: bool = False

    def __str__(self) -> str:
        if self.length_needed is None:
            return self.reason
        # The advice is rough, so it is rounded up to two significant digits.
        step = 10 ** max(0, math.floor(math.log10(self.length_needed)) - 1)
        rounded = math.ceil(self.length_needed / step) * step
        length = f"{rounded:,}" if rounded < 1e10 else f"{rounded:.1e}"
        return f"{self.reason} About {length} {self.unit} should do."


class Diagnosis(NamedTuple):
    """The outcome of some rules for one or more runs.

    `unreliable` has an entry for each run, or one value for all. The `warnings` concern the first run only, because
    only a single run is ever reported in words.
    """

    unreliable: Array | bool = False
    warnings: tuple[ReliabilityWarning, ...] = ()

    @classmethod
    def of_path(cls, warnings: Iterable[ReliabilityWarning]) -> "Diagnosis":
        """The diagnosis in which any of these warnings makes every run unreliable."""
        found = tuple(warnings)
        return cls(bool(found), found)

    @classmethod
    def of_runs(cls, warnings: Sequence[ReliabilityWarning | None]) -> "Diagnosis":
        """The diagnosis of runs that each have one warning, or None."""
        unreliable = np.array([warning is not None for warning in warnings])
        first = warnings[0]
        return cls(unreliable, () if first is None else (first,))

    def combined(self, other: "Diagnosis") -> "Diagnosis":
        """The outcome of both sets of rules for the same runs."""
        return Diagnosis(self.unreliable | other.unreliable, self.warnings + other.warnings)


def most_demanding(warnings: Iterable[ReliabilityWarning | None]) -> ReliabilityWarning | None:
    """The warning that asks for the longest run. One that no length would cure comes before all others."""
    found = [warning for warning in warnings if warning is not None]
    return max(found, key=lambda warning: warning.length_needed or math.inf, default=None)


def with_common_length(warnings: Sequence[ReliabilityWarning]) -> list[ReliabilityWarning]:
    """Keep the warnings from contradicting each other: all advise the longest length, or none if one is permanent."""
    if any(warning.permanent for warning in warnings):
        return [warning._replace(length_needed=None) for warning in warnings]
    longest = max((warning.length_needed for warning in warnings if warning.length_needed), default=None)
    return [warning._replace(length_needed=longest) if warning.length_needed else warning for warning in warnings]


class Remark(str):
    """A note that only describes how an estimate was made. Unlike other notes, it is never issued as a notice."""

    __slots__ = ()
