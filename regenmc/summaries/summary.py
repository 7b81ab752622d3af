"""The summary of one or more runs, which is all that an estimator may know of them.

A summary is plain data. It holds no reference to the model or to any work space, so it can be pickled.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from regenmc.sampling.streams import Streams
from regenmc.summaries.excursions import ExcursionSums
from regenmc.summaries.functionals import CycleFunctional
from regenmc.summaries.head_tail import HeadTailSums
from regenmc.summaries.short_runs import ShortRuns
from regenmc.summaries.stays import Tallies
from regenmc.summaries.timeline import ObservedRuns
from regenmc.summaries.weighted import WeightedSums
from regentheory.chains import Array
from regentheory.errors import InputError

# The most excursions or steps that may be held in memory, which is about a gigabyte of them.
MOST_KEPT = 30_000_000


class RequiredSums(Flag):
    """The parts of a summary that an estimator can ask for. Only the last three grow with the length of the run."""

    # The sums over whole cycles.
    CYCLES = auto()
    # The sums over groups of cycles. These need CYCLES, and a single run with CYCLES always has them.
    GROUPS = auto()
    # The sums over excursions, by pair of regeneration states.
    PAIRS = auto()
    # The products of neighbouring heads and tails. These need PAIRS.
    HEAD_TAIL = auto()
    # The excursions of many short runs. Only a source that `has_short_runs` can give them.
    SHORT_RUNS = auto()
    # The sums over weighted cycles. Their source can give nothing else.
    WEIGHTED = auto()
    # Every excursion, in `Summary.kept`.
    EXCURSIONS = auto()
    # Every cycle, in `Summary.kept`. This cannot be combined with EXCURSIONS.
    EACH_CYCLE = auto()


class KeptExcursions(NamedTuple):
    """The run, the destination and the components of each excursion. Each run's are in the order of its path."""

    run: Array
    destinations: Array
    values: Array


def check_kept(count: int) -> None:
    """Refuse to hold this many excursions or steps, if they would fill the memory."""
    if count > MOST_KEPT:
        raise InputError(
            f"Drawn orders and your own estimators hold the path in memory, and it has more than {MOST_KEPT:,} "
            'pieces. Make the run shorter, or use `method="semi-regenerative"`, which holds none.'
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """The counts of some runs, and the sums that were asked for. Adding two summaries joins each run end to end.

    Attributes
    ----------
    cycles, transitions
        The numbers of whole cycles and of steps in each run.
    by_cycle, by_pair, head_tail, short_runs, weighted
        The parts that `RequiredSums` describes.
    kept
        The kept excursions or cycles, with an entry for each chunk.
    unfinished
        For runs that stop at a time, each run's centred reward, time and steps outside its whole cycles.
    second
        The summary of an independent second path.
    tallies
        The tallies of a `TalliedFunctional`.
    groups
        The array `Groups.sums`.
    """

    cycles: Array
    transitions: Array
    by_cycle: ExcursionSums | None = None
    by_pair: ExcursionSums | None = None
    head_tail: HeadTailSums | None = None
    kept: tuple[KeptExcursions, ...] | None = None
    unfinished: Array | None = None
    second: "Summary | None" = None
    tallies: Tallies | None = None
    groups: Array | None = None
    short_runs: ShortRuns | None = None
    weighted: WeightedSums | None = None

    def __add__(self, later: "Summary") -> "Summary":
        parts = {}
        for field in fields(self):
            own_part = getattr(self, field.name)
            later_part = getattr(later, field.name)
            if own_part is None:
                parts[field.name] = later_part
            elif later_part is None:
                parts[field.name] = own_part
            else:
                parts[field.name] = own_part + later_part
        joined = Summary(**parts)
        if joined.kept:
            check_kept(sum(len(part.run) for part in joined.kept))
        return joined

    def excursions(self) -> KeptExcursions:
        """Return the kept excursions of all chunks together, sorted by run."""
        assert self.kept
        run = np.concatenate([part.run for part in self.kept])
        destinations = np.concatenate([part.destinations for part in self.kept])
        values = np.concatenate([part.values for part in self.kept])
        if (run[1:] >= run[:-1]).all():
            return KeptExcursions(run, destinations, values)
        order = np.argsort(run, kind="stable")
        return KeptExcursions(run[order], destinations[order], values[order])


class CycleSource:
    """Some runs that can be summarised on request. Estimators see simulations, logs and arrays only in this form.

    A subclass defines `summarise`. The summaries are remembered, so the paths are gone over again only for parts
    that have not been made yet.

    Attributes
    ----------
    streams
        The random streams from which orders of excursions are drawn.
    has_short_runs
        Whether the runs are complete, and have so few cycles and steps that their excursions may be held.
    """

    streams: Streams
    has_short_runs = False

    def __init__(self) -> None:
        self.known: list[tuple[CycleFunctional, RequiredSums, Summary]] = []

    def summary(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Return a summary that has at least the parts in `keep`."""
        for known_functional, known_parts, summary in self.known:
            if known_functional == functional and keep in known_parts:
                return summary
        summary = self.summarise(functional, keep)
        self.known.append((functional, keep, summary))
        return summary

    @property
    def observed(self) -> ObservedRuns | None:
        """The steps with their runs and their times, if the source can give them in that form."""
        return None

    def first_part(self) -> "CycleSource":
        """Return the beginning of these runs, if that is much cheaper to go over again, or else all of them."""
        return self

    def parts(self, functional: CycleFunctional, keep: RequiredSums) -> Iterator[Summary]:
        """Go over the paths, and yield summaries of consecutive parts that add up to the whole."""
        yield self.summarise(functional, keep)

    def each_cycle(self, functional: CycleFunctional) -> Iterator[KeptExcursions]:
        """Go over the paths, and yield their whole cycles a part at a time. Each part is sorted by run."""
        for part in self.parts(functional, RequiredSums.EACH_CYCLE):
            yield part.excursions()

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Go over the paths, and return a new summary."""
        raise NotImplementedError


class Summarised(CycleSource):
    """Runs whose paths are gone, and of which only one summary remains."""

    def __init__(self, only: Summary) -> None:
        super().__init__()
        self.only = only

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Return that summary, whatever is asked for."""
        return self.only
