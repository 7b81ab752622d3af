"""Accumulate batches of steps into a summary. Simulated paths, traces and drawn orders all come through here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, RETURN_STATE, Batch, Steps
from regenmc.summaries.excursions import CycleSums, PairSums
from regenmc.summaries.functionals import (
    AdditiveFunctional,
    CycleFunctional,
    PathFunctional,
    PowerFunctional,
    StepValues,
)
from regenmc.summaries.links import LinkSums
from regenmc.summaries.splitting import FIRST, SLOT, STOP, STOP_STEP, ExcursionSplitter, Records, Slots
from regenmc.summaries.striding import StrideSums
from regenmc.summaries.summary import KeptExcursions, RequiredSums, Summary, check_kept
from regenmc.summaries.tally import Tally
from regentheory.chains.numbers import Array, ranges

LEAST_STEPS_PER_COUNT = 16


class CycleAccumulator:
    """Keeps the parts in `keep`, for the runs of `slots`. Places are below `places`.

    `expected_steps` only chooses among ways to the same sums.
    """

    def __init__(
        self, functional: CycleFunctional, slots: Slots, keep: RequiredSums, places: int, expected_steps: float = 0
    ) -> None:
        self.functional, self.slots, self.keep, self.expected_steps = functional, slots, keep, expected_steps
        basis = functional.basis
        self.cycles, self.cycle_sums = ExcursionSplitter(functional, slots, home_only=True), CycleSums(basis, slots)
        self.excursions = None if keep == RequiredSums.CYCLES else ExcursionSplitter(functional, slots, home_only=False)
        self.pair_sums = PairSums(basis, slots, places) if RequiredSums.PAIRS in keep else None
        self.link_sums = LinkSums(basis.width, slots) if RequiredSums.LINKS in keep else None
        self.kept: list[tuple[Array, Array, Array]] = []
        self.tally: Tally | None = None
        self.striders: dict[ExcursionSplitter, StrideSums] = {}
        self._table: tuple[Steps, StepValues] | None = None

    @property
    def splitter(self) -> ExcursionSplitter:
        """One that sees every step."""
        return self.excursions or self.cycles

    def unfinished_lanes(self) -> Array:
        """The lanes that have slots left to fill."""
        return np.flatnonzero(self.splitter.current < self.slots.first[1:])

    def progress(self) -> int:
        """Something that changes whenever a cycle ends."""
        return int(self.splitter.left.sum())

    def add(self, batch: Batch) -> Array:
        """Accumulate a batch in, and return its pieces."""
        if self._table is None or self._table[0] is not batch.steps:
            table = self.functional.table(batch.steps, batch.holding_ratio is not None)
            if self._table is None:
                self._choose_short_cuts(batch, table)
            self._table = batch.steps, table
        if self.excursions is not None:
            pieces = self._cut(self.excursions, batch, self._table[1], self._add_excursions)
        if self.excursions is None or RequiredSums.CYCLES in self.keep:
            pieces = self._cut(self.cycles, batch, self._table[1], self.add_cycles)
        if self.tally is not None:
            self.tally.add(batch, pieces)
        return pieces

    def _choose_short_cuts(self, batch: Batch, table: StepValues) -> None:
        steps, pairs = batch.steps, self.pair_sums
        if (
            not isinstance(self.functional, AdditiveFunctional)
            or RequiredSums.RECORDS in self.keep
            or steps.departures is None
        ):
            return
        rows = self.expected_steps / (LEAST_STEPS_PER_COUNT * self.slots.runs)  # that are worth counting
        if batch.strides is not None and len(np.asarray(steps.strides)) <= rows and (not pairs or pairs.places > 1):
            if pairs and self.excursions:
                shared = (pairs.places, pairs.origins, self.link_sums)
                self.striders[self.excursions] = StrideSums(self.excursions, steps, table.fixed, *shared)
            if RequiredSums.CYCLES in self.keep:
                homes = np.zeros_like(self.cycles.current)
                self.striders[self.cycles] = StrideSums(self.cycles, steps, table.fixed, 1, homes, None)
        elif (
            pairs and not self.link_sums and len(steps.places) <= rows and not (steps.places == NOT_REGENERATION).any()
        ):
            self.tally = Tally(self.slots, len(steps.places), batch.holding_ratio is not None)
            self.excursions = self.pair_sums = None

    def _cut(
        self, splitter: ExcursionSplitter, batch: Batch, table: StepValues, accumulate: Callable[[Records], None]
    ) -> Array:
        bounds, places, strode = batch.bounds, batch.steps.places, None
        if splitter in self.striders:
            strode = self.striders[splitter].add(batch)
            bounds = np.column_stack([strode[:, STOP_STEP], bounds[:, 1]])
            if (bounds[:, 0] == bounds[:, 1]).all():
                return strode
        if isinstance(self.functional, PathFunctional):
            places = (places != RETURN_STATE).astype(np.int64)
        records = splitter.cut(batch.lanes, bounds, batch.edges, batch.holding_ratio, table, places)
        accumulate(records)
        return records.pieces if strode is None else np.concatenate([strode, records.pieces])

    def _add_excursions(self, records: Records) -> None:
        if self.pair_sums is not None:
            if self.link_sums is not None:
                self.link_sums.add(records, self.pair_sums.origins)
            self.pair_sums.add(records)
        if RequiredSums.RECORDS in self.keep:
            self._hold(records)

    def add_cycles(self, records: Records) -> None:
        """Accumulate in what `self.cycles` has cut."""
        if isinstance(self.functional, PowerFunctional):
            with np.errstate(all="ignore"):
                records.values[:, 0] **= self.functional.power
        if RequiredSums.CYCLES in self.keep:
            self.cycle_sums.add(records)

    def _hold(self, records: Records) -> None:
        pieces = records.pieces[self.slots.owner[records.pieces[:, SLOT]] >= 0]
        lengths = pieces[:, STOP] - pieces[:, FIRST]
        rows = ranges(pieces[:, FIRST], lengths)
        self.kept.append((np.repeat(pieces[:, SLOT], lengths), records.places[rows], records.values[rows]))
        check_kept(sum(len(slot) for slot, *_ in self.kept))

    def summary(self) -> Summary:
        """The summary, once every slot is filled."""
        slots, basis = self.slots, self.functional.basis
        owned = slots.owner >= 0
        counts = np.zeros((2, slots.runs), np.int64)
        for total, part in zip(counts, (slots.cycles, self.splitter.steps), strict=True):
            np.add.at(total, slots.owner[owned], part[owned])
        by_pair = self.pair_sums.result() if self.pair_sums else None
        if self.tally is not None and self._table is not None:
            steps, table = self._table
            assert steps.departures is not None
            by_pair = self.tally.result(basis, table, steps.departures, steps.places)
        by_cycle = self.cycle_sums.result() if RequiredSums.CYCLES in self.keep else None
        links = self.link_sums.result() if self.link_sums else None
        for splitter, strider in self.striders.items():
            sums, crossed = strider.result()
            if splitter.home_only:
                by_cycle = by_cycle and by_cycle + sums
            else:
                by_pair, links = by_pair and by_pair + sums, links and replace(links, crossed=links.crossed + crossed)
        kept = (self._held(),) if RequiredSums.RECORDS in self.keep else None
        return Summary(counts[0], counts[1], by_cycle, by_pair, links, kept)

    def _held(self) -> KeptExcursions:
        nothing = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, self.functional.basis.width)))
        slot, places, values = map(np.concatenate, zip(nothing, *self.kept, strict=True))
        order = np.argsort(slot, kind="stable")
        return KeptExcursions(self.slots.owner[slot[order]], places[order], values[order])
