"""Estimates that are no formula in the moments of a cycle, and so bring their own intervals and doubts."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from regenmc.estimators.intervals import Doubt, RunEstimates, checked_confidence, checked_interval
from regenmc.typing import IntervalName
from regentheory.chains import Array
from regentheory.errors import InputError, listing, option

MARGIN = 4  # a short run understates what it lacks, so advice on length allows for more
USUAL_LEVELS = (0.9, 0.95, 0.99)
Level = tuple[float, IntervalName]


class Spread(NamedTuple):
    """A mean's standard `error`, with its degrees of `freedom` and its `skewness`.

    `grain` is about the share of the run that one more cycle, or one more independent value, would be.
    """

    error: float
    freedom: float
    skewness: float
    grain: float
    doubt: Doubt | None

    def reach(self, confidence: float, interval: IntervalName) -> tuple[float, float]:
        """How far the interval goes below and above the mean: Student's, drawn out on the side of the long tail."""
        from scipy.special import stdtrit

        if not self.error:
            return 0.0, 0.0
        student = -float(stdtrit(self.freedom, (1 - confidence) / 2))
        shift = self.skewness * (2 * student**2 + 1) / 6 if interval == "corrected" else 0.0
        return self.error * max(student, student - shift), self.error * max(student, student + shift)


def levels(confidence: float) -> list[Level]:
    """The intervals that are worked out at once, since any other may take a further pass over the run."""
    return [(level, name) for level in dict.fromkeys([confidence, *USUAL_LEVELS]) for name in get_args(IntervalName)]


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedEstimates(RunEstimates):
    """`ends` has some intervals, and `again` makes others while the run is at hand.

    `sound` marks the runs with no doubt. The `reasons` are the first run's, and `remarks` are notes that are no doubts.
    """

    ends: Mapping[Level, Array]
    again: Callable[[float, IntervalName], Array] | None
    sound: Array
    reasons: tuple[Doubt, ...]
    remarks: tuple[str, ...] = ()

    @classmethod
    def joined(cls, parts: list[RunEstimates]) -> "JudgedEstimates":
        """The runs of all parts, end to end."""
        judged = [part for part in parts if isinstance(part, JudgedEstimates)]
        whole = RunEstimates.joined(parts)
        return cls(
            **vars(whole),
            reasons=judged[0].reasons,
            remarks=judged[0].remarks,
            ends={level: np.concatenate([part.ends[level] for part in judged]) for level in judged[0].ends},
            again=None,
            sound=np.concatenate([part.sound for part in judged]),
        )

    def intervals(self, confidence: float, interval: IntervalName | None = None) -> Array:
        """Each run's interval as a row."""
        level = checked_confidence(confidence), checked_interval(interval or self.interval)
        if level in self.ends:
            return self.ends[level].copy()
        if self.again is None:
            raise InputError(
                f"These runs kept their intervals at {listing(sorted({known for known, _ in self.ends}))} alone. "
                f"Replicate again with {option('confidence', confidence)}."
            )
        return self.again(*level)

    @property
    def reliable(self) -> Array:
        """Whether each run has an interval, and no reason to doubt it."""
        return np.asarray(self.sound & ~np.asarray(self.suspect))

    def doubts(self, unit: str = "cycles", weighted: bool = False) -> Iterator[Doubt]:
        """What speaks against the first run's interval."""
        return iter(self.reasons)


def worst(doubts: list[Doubt | None]) -> Doubt | None:
    """The doubt that asks for the longest run."""
    return max((doubt for doubt in doubts if doubt), key=lambda doubt: doubt.enough or math.inf, default=None)
