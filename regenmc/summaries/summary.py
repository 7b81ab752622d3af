"""All that an estimator may know of one or more runs."""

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
from regentheory.chains import Array
from regentheory.errors import InputError

MOST_KEPT = 30_000_000


class RequiredSums(Flag):
    """The parts of a summary. Only the last three grow with the run."""

    CYCLES = auto()
    GROUPS = auto()  # with CYCLES, which bring them anyway if there is one run
    PAIRS = auto()
    HEAD_TAIL = auto()
    SHORT_RUNS = auto()  # only from a source that `has_short_runs`
    EXCURSIONS = auto()
    EACH_CYCLE = auto()  # kept in place of the excursions


class KeptExcursions(NamedTuple):
    """Excursions themselves. Those of one run are in the order of its path."""

    run: Array
    destinations: Array
    values: Array


def check_kept(count: int) -> None:
    """Refuse to fill the memory with excursions."""
    if count > MOST_KEPT:
        raise InputError(
            f"Drawn orders and your own estimators hold the path in memory, and it has more than {MOST_KEPT:,} "
            'pieces. Make the run shorter, or use `method="semi-regenerative"`, which holds none.'
        )


@dataclass(frozen=True, eq=False)
class Summary:
    """Counts for each run, and the parts that were asked for. Adding two joins their runs end to end.

    A run that stops at a time has an `unfinished` cycle, of which the centred reward and the time are
    known. `second` summarises an independent second path. `groups` are the sums of `Groups`.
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

    def __add__(self, later: "Summary") -> "Summary":
        pairs = [(getattr(self, part.name), getattr(later, part.name)) for part in fields(self)]
        joined = Summary(*(b if a is None else a if b is None else a + b for a, b in pairs))
        check_kept(sum(len(part.run) for part in joined.kept or ()))
        return joined

    def excursions(self) -> KeptExcursions:
        """The kept excursions, run after run."""
        assert self.kept
        whole = KeptExcursions(*map(np.concatenate, zip(*self.kept, strict=True)))
        if (whole.run[1:] >= whole.run[:-1]).all():
            return whole
        order = np.argsort(whole.run, kind="stable")
        return KeptExcursions(*(part[order] for part in whole))


class CycleSource:
    """The boundary between sources and estimators: some runs, whose cycles and excursions it sums on request.

    A model's lanes, a log and two arrays are each one. Summaries are kept, so that a path is gone over again only
    for parts not yet made. `streams` serve for drawing orders.
    """

    streams: Streams
    has_short_runs = False  # whether they are whole runs of a few cycles and few steps, which may be held

    def __init__(self) -> None:
        self.known: list[tuple[CycleFunctional, RequiredSums, Summary]] = []

    def summary(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """A summary with at least these parts."""
        for known_functional, known_keep, summary in self.known:
            if known_functional == functional and keep in known_keep:
                return summary
        self.known.append((functional, keep, self.summarise(functional, keep)))
        return self.known[-1][2]

    def first_part(self) -> "CycleSource":
        """The first part of these runs, if that is much cheaper to go over again than all of them."""
        return self

    def parts(self, functional: CycleFunctional, keep: RequiredSums) -> Iterator[Summary]:
        """Go over the paths, in parts that add up to the summary."""
        yield self.summarise(functional, keep)

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """Go over the paths."""
        raise NotImplementedError


class Summarised(CycleSource):
    """Runs of which only one summary is known."""

    def __init__(self, only: Summary) -> None:
        super().__init__()
        self.only = only

    def summarise(self, functional: CycleFunctional, keep: RequiredSums) -> Summary:
        """That summary, whatever is asked for."""
        return self.only
