"""Accumulate blocks of steps into a summary. Simulated paths, traces and drawn orders all come through here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, StepBlock, Steps
from regenmc.summaries.edge_counts import EdgeCounts
from regenmc.summaries.excursions import CycleSums, PairAccumulator
from regenmc.summaries.functionals import (
    AdditiveFunctional,
    CycleFunctional,
    PowerFunctional,
    StepValues,
    TalliedFunctional,
)
from regenmc.summaries.head_tail import HeadTailAccumulator
from regenmc.summaries.short_runs import ShortRunAccumulator
from regenmc.summaries.splitting import FIRST, QUOTA, STOP, STOP_STEP, Excursions, ExcursionSplitter, Quotas
from regenmc.summaries.stays import Tallies
from regenmc.summaries.striding import StrideSums
from regenmc.summaries.summary import KeptExcursions, RequiredSums, Summary, check_kept
from regentheory.chains import Array, ranges

LEAST_STEPS_PER_COUNT = 16
HELD = RequiredSums.EXCURSIONS | RequiredSums.EACH_CYCLE


class CycleAccumulator:
    """Keeps the parts in `keep`, for the runs of `quotas`. Regeneration states' indices are below `index_limit`.

    `expected_steps` only chooses among ways to the same sums.
    """

    def __init__(
        self,
        functional: CycleFunctional,
        quotas: Quotas,
        keep: RequiredSums,
        index_limit: int,
        expected_steps: float = 0,
    ) -> None:
        self.functional = functional
        self.quotas = quotas
        self.keep = keep
        self.expected_steps = expected_steps
        monomials = functional.monomials
        self.cycles = ExcursionSplitter(functional, quotas, whole_cycles=True)
        self.grouped = RequiredSums.CYCLES in keep and (RequiredSums.GROUPS in keep or quotas.runs == 1)
        self.cycle_sums = CycleSums(monomials, quotas, self.grouped)
        only_cycles = keep in RequiredSums.CYCLES | RequiredSums.GROUPS | RequiredSums.EACH_CYCLE
        self.excursions = None if only_cycles else ExcursionSplitter(functional, quotas, whole_cycles=False)
        self.pair_sums = PairAccumulator(monomials, quotas, index_limit) if RequiredSums.PAIRS in keep else None
        self.head_tail_sums = HeadTailAccumulator(monomials.width, quotas) if RequiredSums.HEAD_TAIL in keep else None
        self.short_runs = (
            ShortRunAccumulator(monomials, quotas, expected_steps) if RequiredSums.SHORT_RUNS in keep else None
        )
        self.kept: list[tuple[Array, Array, Array]] = []
        self.edge_counts: EdgeCounts | None = None
        self.tallies = (
            Tallies.begun(functional.start, quotas.runs) if isinstance(functional, TalliedFunctional) else None
        )
        self.striders: dict[ExcursionSplitter, StrideSums] = {}
        self._table: tuple[Steps, StepValues] | None = None

    @property
    def splitter(self) -> ExcursionSplitter:
        """One that sees every step."""
        return self.excursions or self.cycles

    def unfinished_lanes(self) -> Array:
        """The lanes that have quotas left to fill."""
        return (self.splitter.current < self.quotas.first[1:]).nonzero()[0]

    def progress(self) -> int:
        """Something that changes whenever a cycle ends."""
        return int(self.splitter.left.sum())

    def add(self, block: StepBlock) -> Array:
        """Add a block, and return its pieces."""
        if self._table is None or self._table[0] is not block.steps:
            table = self.functional.table(block.steps, block.holding_ratio is not None)
            if self._table is None:
                self._choose_short_cuts(block, table)
            self._table = block.steps, table
        if self.excursions is not None:
            pieces = self._cut(self.excursions, block, self._table[1], self._add_excursions)
        if self.excursions is None or RequiredSums.CYCLES in self.keep:
            pieces = self._cut(self.cycles, block, self._table[1], self.add_cycles)
        if self.edge_counts is not None:
            self.edge_counts.add(block, pieces)
        if self.tallies is not None:
            self.tallies.add(block, pieces, self.quotas.owner)
        return pieces

    def _choose_short_cuts(self, block: StepBlock, table: StepValues) -> None:
        steps = block.steps
        pairs = self.pair_sums
        if not isinstance(self.functional, AdditiveFunctional) or self.keep & HELD or steps.departures is None:
            return
        if self.short_runs is not None:
            return
        rows = self.expected_steps / (LEAST_STEPS_PER_COUNT * self.quotas.runs)  # that are worth counting
        few_strides = steps.strides is not None and len(steps.strides) <= rows
        all_regenerate = not (steps.destinations == NOT_REGENERATION).any()
        if block.strides is not None and few_strides and (not pairs or pairs.index_limit > 1):
            if pairs and self.excursions:
                shared = (pairs.index_limit, pairs.origins, self.head_tail_sums)
                self.striders[self.excursions] = StrideSums(self.excursions, steps, table.fixed, *shared)
            if RequiredSums.CYCLES in self.keep:
                origins = np.zeros_like(self.cycles.current)
                self.striders[self.cycles] = StrideSums(
                    self.cycles, steps, table.fixed, 1, origins, None, self.cycle_sums.groups
                )
        elif pairs and not self.head_tail_sums and len(steps.destinations) <= rows and all_regenerate:
            self.edge_counts = EdgeCounts(self.quotas, len(steps.destinations), block.holding_ratio is not None)
            self.excursions = self.pair_sums = None

    def _cut(
        self, splitter: ExcursionSplitter, block: StepBlock, table: StepValues, accumulate: Callable[[Excursions], None]
    ) -> Array:
        bounds = block.bounds
        destinations = block.steps.destinations
        strode = None
        if splitter in self.striders:
            strode = self.striders[splitter].add(block)
            if (strode[:, STOP_STEP] == bounds[:, 1]).all():
                return strode
            bounds = np.column_stack([strode[:, STOP_STEP], bounds[:, 1]])
        records = splitter.cut(block.lanes, bounds, block.edges, block.holding_ratio, table, destinations)
        accumulate(records)
        return records.pieces if strode is None else np.concatenate([strode, records.pieces])

    def _add_excursions(self, records: Excursions) -> None:
        if self.pair_sums is not None:
            if self.head_tail_sums is not None:
                self.head_tail_sums.add(records, self.pair_sums.origins)
            self.pair_sums.add(records)
        if self.short_runs is not None:
            self.short_runs.add(records)
        if RequiredSums.EXCURSIONS in self.keep:
            self._hold(records)

    def add_cycles(self, records: Excursions) -> None:
        """Add what `self.cycles` has cut."""
        if isinstance(self.functional, PowerFunctional):
            with np.errstate(all="ignore"):
                records.values[:, 0] **= self.functional.power
        if RequiredSums.CYCLES in self.keep:
            self.cycle_sums.add(records, self.cycles.left)
        if RequiredSums.EACH_CYCLE in self.keep:
            self._hold(records)

    def _hold(self, records: Excursions) -> None:
        pieces = records.pieces[self.quotas.owner[records.pieces[:, QUOTA]] >= 0]
        lengths = pieces[:, STOP] - pieces[:, FIRST]
        rows = ranges(pieces[:, FIRST], lengths)
        self.kept.append((np.repeat(pieces[:, QUOTA], lengths), records.destinations[rows], records.values[rows]))
        check_kept(sum(len(quota) for quota, *_ in self.kept))

    def summary(self) -> Summary:
        """The summary, once every quota is filled."""
        quotas = self.quotas
        monomials = self.functional.monomials
        owned = quotas.owner >= 0
        counts = np.zeros((2, quotas.runs), np.int64)
        for total, part in zip(counts, (quotas.cycles, self.splitter.steps), strict=True):
            np.add.at(total, quotas.owner[owned], part[owned])
        by_pair = self.pair_sums.result() if self.pair_sums else None
        if self.edge_counts is not None and self._table is not None:
            steps, table = self._table
            assert steps.departures is not None
            by_pair = self.edge_counts.result(monomials, table, steps.departures, steps.destinations)
        by_cycle = self.cycle_sums.result() if RequiredSums.CYCLES in self.keep else None
        head_tail = self.head_tail_sums.result() if self.head_tail_sums else None
        for splitter, strider in self.striders.items():
            sums, crossed = strider.result()
            if splitter.whole_cycles:
                by_cycle = by_cycle and by_cycle + sums
            else:
                by_pair = by_pair and by_pair + sums
                head_tail = head_tail and replace(head_tail, crossed=head_tail.crossed + crossed)
        kept = (self._held(),) if self.keep & HELD else None
        groups = self.cycle_sums.groups.sums if self.grouped else None
        tallies = self.tallies and self.tallies.closed()
        short = self.short_runs.result() if self.short_runs else None
        return Summary(
            counts[0], counts[1], by_cycle, by_pair, head_tail, kept, groups=groups, tallies=tallies, short_runs=short
        )

    def _held(self) -> KeptExcursions:
        nothing = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, self.functional.monomials.width)))
        quota, destinations, values = map(np.concatenate, zip(nothing, *self.kept, strict=True))
        order = np.argsort(quota, kind="stable")
        return KeptExcursions(self.quotas.owner[quota[order]], destinations[order], values[order])
