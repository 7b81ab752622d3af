"""Accumulate blocks of steps into a summary. Simulated paths and logs both come through here.

The general route has two stages. An `ExcursionSplitter` cuts the steps into records, and an accumulator for each part
of the summary adds those records up. Sums over cycles and sums over excursions need different cuts, so each has its
own splitter.

Long runs of listed chains may take one of two shortcuts to the same sums: `striding.py` and `edge_counts.py`.
"""

from collections.abc import Callable

import numpy as np

from regenmc.sampling.steps import NOT_REGENERATION, StepBlock, Steps
from regenmc.summaries.edge_counts import EdgeCounts
from regenmc.summaries.excursions import CycleSums, ExcursionSums
from regenmc.summaries.functionals import (
    AdditiveFunctional,
    CycleFunctional,
    PowerFunctional,
    StepValues,
    TalliedFunctional,
)
from regenmc.summaries.head_tail import HeadTailAccumulator
from regenmc.summaries.pairs import DirectPairs, pair_accumulator
from regenmc.summaries.short_runs import ShortRunAccumulator
from regenmc.summaries.splitting import FIRST, QUOTA, SKIPPED, STOP, STOP_STEP, Excursions, ExcursionSplitter, Quotas
from regenmc.summaries.stays import Tallies
from regenmc.summaries.striding import StrideSums
from regenmc.summaries.summary import KeptExcursions, RequiredSums, Summary, check_kept
from regentheory.chains import Array, ranges

# A shortcut keeps a count for each edge or stride. It is taken only if a run has this many steps for each count.
LEAST_STEPS_PER_COUNT = 16
# The parts of a summary that need the path to be cut at every regeneration state.
BY_EXCURSION = RequiredSums.PAIRS | RequiredSums.HEAD_TAIL | RequiredSums.SHORT_RUNS | RequiredSums.EXCURSIONS
# The parts that keep the records themselves in `Summary.kept`.
KEPT = RequiredSums.EXCURSIONS | RequiredSums.EACH_CYCLE


class CycleAccumulator:
    """Accumulates the parts of a summary that are named in `keep`, for the runs of `quotas`.

    The index of every regeneration state must be below `index_limit`. `expected_steps` is a guess at the number of
    steps in all the runs, and only decides which route to the sums is taken.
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

        self.cycle_splitter = ExcursionSplitter(functional, quotas, whole_cycles=True)
        self.excursion_splitter: ExcursionSplitter | None = None
        if keep & BY_EXCURSION:
            self.excursion_splitter = ExcursionSplitter(functional, quotas, whole_cycles=False)

        # Groups take little memory in a single run, so it always keeps them, and is spared a second pass.
        self.grouped = RequiredSums.CYCLES in keep and (RequiredSums.GROUPS in keep or quotas.runs == 1)
        self.cycle_sums = CycleSums(monomials, quotas, self.grouped)
        self.pair_sums = pair_accumulator(monomials, quotas, index_limit) if RequiredSums.PAIRS in keep else None
        self.head_tail_sums = HeadTailAccumulator(monomials.width, quotas) if RequiredSums.HEAD_TAIL in keep else None
        self.short_runs: ShortRunAccumulator | None = None
        if RequiredSums.SHORT_RUNS in keep:
            self.short_runs = ShortRunAccumulator(monomials, quotas, expected_steps)
        self.tallies: Tallies | None = None
        if isinstance(functional, TalliedFunctional):
            self.tallies = Tallies.begun(functional.start, quotas.runs)

        # The quota, the destination and the components of each kept record, in one array for each block.
        self._kept_quotas = [np.empty(0, np.int64)]
        self._kept_destinations = [np.empty(0, np.int64)]
        self._kept_values = [np.empty((0, monomials.width))]

        # The shortcuts are chosen when the first block arrives.
        self.cycle_strides: StrideSums | None = None
        self.pair_strides: StrideSums | None = None
        self.edge_counts: EdgeCounts | None = None
        self._latest_table: tuple[Steps, StepValues] | None = None

    @property
    def splitter(self) -> ExcursionSplitter:
        """A splitter that is given every block, and so knows the progress of each quota."""
        return self.excursion_splitter or self.cycle_splitter

    def unfinished_lanes(self) -> Array:
        """Return the lanes that have quotas left to fill."""
        return np.flatnonzero(self.splitter.current < self.quotas.first[1:])

    def progress(self) -> int:
        """Return the number of cycles that are still needed."""
        return int(self.splitter.left.sum())

    def add(self, block: StepBlock) -> Array:
        """Add a block of steps, and return its pieces."""
        table = self._table_for(block)
        if self.excursion_splitter is not None:
            pieces = self._cut(block, table, self.excursion_splitter, self.pair_strides, self._add_excursions)
        if self.excursion_splitter is None or RequiredSums.CYCLES in self.keep:
            pieces = self._cut(block, table, self.cycle_splitter, self.cycle_strides, self.add_cycles)
        if self.edge_counts is not None:
            self.edge_counts.add(block, pieces)
        if self.tallies is not None:
            self.tallies.add(block, pieces, self.quotas.owner)
        return pieces

    def _table_for(self, block: StepBlock) -> StepValues:
        """Return the components of each edge. They are computed only once for a listed chain, whose table is fixed."""
        if self._latest_table is not None and self._latest_table[0] is block.steps:
            return self._latest_table[1]
        table = self.functional.table(block.steps, block.holding_ratio is not None)
        if self._latest_table is None:
            self._choose_shortcuts(block, table.fixed)
        self._latest_table = (block.steps, table)
        return table

    def _choose_shortcuts(self, block: StepBlock, records: Array) -> None:
        """Set up the shortcuts that apply. They all need each edge of a listed chain to add a fixed record."""
        steps = block.steps
        is_listed = steps.departures is not None
        has_fixed_records = isinstance(self.functional, AdditiveFunctional) and block.holding_ratio is None
        needs_each_record = self.keep & (KEPT | RequiredSums.SHORT_RUNS)
        if not is_listed or not has_fixed_records or needs_each_record:
            return

        most_counts = self.expected_steps / (LEAST_STEPS_PER_COUNT * self.quotas.runs)
        has_few_strides = block.strides is not None and steps.strides is not None and len(steps.strides) <= most_counts
        has_few_edges = len(steps.destinations) <= most_counts
        # Neither shortcut keeps the order of the excursions, which the sums of heads and tails depend on.
        pairs = self.pair_sums if self.head_tail_sums is None else None

        if has_few_strides and isinstance(pairs, DirectPairs):
            self.pair_strides = StrideSums(self.splitter, pairs, steps, records)
        elif has_few_edges and pairs is not None and (steps.destinations != NOT_REGENERATION).all():
            self.edge_counts = EdgeCounts(self.functional.monomials, self.quotas, steps, records)
            self.excursion_splitter = None
            self.pair_sums = None
        if has_few_strides and RequiredSums.CYCLES in self.keep:
            self.cycle_strides = StrideSums(self.cycle_splitter, self.cycle_sums, steps, records)

    def _cut(
        self,
        block: StepBlock,
        table: StepValues,
        splitter: ExcursionSplitter,
        strides: StrideSums | None,
        accumulate: Callable[[Excursions], None],
    ) -> Array:
        """Add what `strides` can take of a block, and cut the rest into records for `accumulate`. Return the pieces."""
        bounds = block.bounds
        if strides is not None:
            stride_pieces = strides.add(block)
            bounds = np.column_stack([stride_pieces[:, STOP_STEP], bounds[:, 1]])
            if (bounds[:, 0] == bounds[:, 1]).all():
                return stride_pieces

        records = splitter.cut(block.lanes, bounds, block.edges, block.holding_ratio, table, block.steps.destinations)
        accumulate(records)
        return records.pieces if strides is None else np.concatenate([stride_pieces, records.pieces])

    def _add_excursions(self, records: Excursions) -> None:
        if self.pair_sums is not None:
            # The heads and tails must be added first, because adding the pairs moves the lanes' origins on.
            if self.head_tail_sums is not None:
                self.head_tail_sums.add(records, self.pair_sums.origins)
            self.pair_sums.add(records)
        if self.short_runs is not None:
            self.short_runs.add(records)
        if RequiredSums.EXCURSIONS in self.keep:
            self._keep_records(records)

    def add_cycles(self, records: Excursions) -> None:
        """Add the whole cycles that `cycle_splitter` has just cut."""
        if isinstance(self.functional, PowerFunctional):
            with np.errstate(all="ignore"):
                records.values[:, 0] **= self.functional.power
        if RequiredSums.CYCLES in self.keep:
            self.cycle_sums.add(records, self.cycle_splitter.left)
        if RequiredSums.EACH_CYCLE in self.keep:
            self._keep_records(records)

    def _keep_records(self, records: Excursions) -> None:
        """Keep a copy of the records that belong to a run."""
        is_owned = self.quotas.owner[records.pieces[:, QUOTA]] != SKIPPED
        pieces = records.pieces[is_owned]
        lengths = pieces[:, STOP] - pieces[:, FIRST]
        rows = ranges(pieces[:, FIRST], lengths)
        self._kept_quotas.append(np.repeat(pieces[:, QUOTA], lengths))
        self._kept_destinations.append(records.destinations[rows])
        self._kept_values.append(records.values[rows])
        check_kept(sum(len(quotas) for quotas in self._kept_quotas))

    def summary(self) -> Summary:
        """Return the summary. Call this only once, when every quota has been filled."""
        return Summary(
            cycles=self.quotas.run_totals(self.quotas.cycles),
            transitions=self.quotas.run_totals(self.splitter.steps),
            by_cycle=self._by_cycle(),
            by_pair=self._by_pair(),
            head_tail=self.head_tail_sums.result() if self.head_tail_sums else None,
            kept=(self._kept(),) if self.keep & KEPT else None,
            groups=self.cycle_sums.groups.sums if self.grouped else None,
            tallies=self.tallies.closed() if self.tallies else None,
            short_runs=self.short_runs.result() if self.short_runs else None,
        )

    def _by_cycle(self) -> ExcursionSums | None:
        if RequiredSums.CYCLES not in self.keep:
            return None
        sums = self.cycle_sums.result()
        return sums if self.cycle_strides is None else sums + self.cycle_strides.result()

    def _by_pair(self) -> ExcursionSums | None:
        if self.edge_counts is not None:
            return self.edge_counts.result()
        if self.pair_sums is None:
            return None
        sums = self.pair_sums.result()
        return sums if self.pair_strides is None else sums + self.pair_strides.result()

    def take_kept(self) -> KeptExcursions:
        """Return the records that have been kept since the last call, and let go of them."""
        kept = self._kept()
        del self._kept_quotas[1:], self._kept_destinations[1:], self._kept_values[1:]
        return kept

    def _kept(self) -> KeptExcursions:
        """Return the kept records in the order of their quotas, which is the order of each run's path."""
        quotas = np.concatenate(self._kept_quotas)
        order = np.argsort(quotas, kind="stable")
        destinations = np.concatenate(self._kept_destinations)[order]
        values = np.concatenate(self._kept_values)[order]
        return KeptExcursions(self.quotas.owner[quotas[order]], destinations, values)
