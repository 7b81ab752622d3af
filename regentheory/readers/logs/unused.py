"""The columns of a log that have no role. Each is refused, or is left out and named as left out.

A column is first judged on the opening rows. Two verdicts could be overturned by a row that comes much later: that
the column is constant, and that it counts the rows. Such columns are therefore watched all through the log.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, noun_for, option
from regentheory.readers.logs.time_columns import TIME_ROLES, changes_within_runs, content, sample_numbers
from regentheory.readers.tables.cells import UNCOMPUTED, is_missing
from regentheory.readers.tables.headings import PERIODS, ROW_NUMBERS, key
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import RowBlock

# A column with no heading, or one such as "index", is a counter if this share of its changes are one and the same.
LEAST_REGULAR_SHARE_OF_ROW_NUMBERS = 0.5
# Any other column is a counter only if this share of its changes are.
LEAST_REGULAR_SHARE = 0.8


class ColumnDoubt(NamedTuple):
    """A reason to think that an unused column should have a `role`.

    `meaning` completes the sentence "The column may ...", and `remedy` says how to give it that role. The log is
    refused if the doubt `is_serious`, unless the user has decided the role. Otherwise there is only a notice.
    """

    role: str
    meaning: str
    remedy: str
    is_serious: bool = True


# Gives the doubt about a column that stops being constant. Its argument says whether the values are stacked.
LateDoubt = Callable[[bool], ColumnDoubt | None]


class UnusedColumns:
    """Call `settle` once the roles are known, `watch` with each block of rows, and `finish` after the last."""

    def __init__(self, records: Records, from_start: bool = False) -> None:
        self.records = records
        # Joining stacked runs adds only one false step for each, which hardly moves a long-run average. So a user who
        # has named the columns that count gets only a notice, unless the quantity is measured from the start of a run.
        self.stacking_is_serious = from_start or not records.explicit
        self._constants: dict[int, tuple[_ConstantColumn, LateDoubt]] = {}
        self._counters: dict[int, _CounterColumn] = {}
        self._order_is_known = True

    def settle(self, doubt_about: Callable[[int], ColumnDoubt | None], runs: Array, order_is_known: bool) -> None:
        """Judge each unused column on the opening rows, whose `runs` are given.

        If the `order_is_known` from times in the log, a counter that starts again or skips does not matter.
        """
        records = self.records
        records.enter_roles()
        if records.table.derived:
            return
        self._order_is_known = order_is_known
        harmless = []
        for column in records.free():
            heading = records.header.cells[column]
            if UNCOMPUTED in records.sample[column]:
                remedy = "recalculate the workbook and save it"
                self.report(column, ColumnDoubt("state", "hold formulas with no saved value", remedy))
                continue
            step = _counting_step(records, column, runs)
            if step is not None:
                self._counters[column] = _CounterColumn(step)
                if key(heading) in ROW_NUMBERS:
                    continue  # Only the whole column shows whether these are row numbers, so `finish` reports it.
            doubt = doubt_about(column)
            if doubt is not None:
                self._counters.pop(column, None)
                self.report(column, doubt)
            elif heading or any(records.sample[column]):
                harmless.append(column)
        if harmless:
            records.account.leave_out(f"the {noun_for(len(harmless), 'column')} {records.header.show(*harmless)}")

    def expect_constant(self, column: int, late_doubt: LateDoubt, across_runs: bool = False) -> None:
        """Watch a column that is harmless only as long as it is constant within each run, or even `across_runs`."""
        self._constants[column] = (_ConstantColumn(across_runs), late_doubt)

    def report(self, column: int, doubt: ColumnDoubt) -> None:
        """Refuse the log because of a doubt, or leave the column out with a notice."""
        records = self.records
        shown = records.header.show(column)
        if not doubt.is_serious or self._is_decided(doubt.role):
            records.account.leave_out(f"the column {shown}", f"It may {doubt.meaning}. In that case, {doubt.remedy}.")
            return
        raise InputError(
            f"{records.table.name}: the column {shown} may {doubt.meaning}, which would change the answer. In that "
            f"case, {doubt.remedy}. To leave the column out, give {self._confirmation(doubt.role)}."
        )

    def _is_decided(self, role: str) -> bool:
        """Whether the user has said which column has this role. Naming a column for another role decides nothing."""
        related = TIME_ROLES if role in TIME_ROLES else (role,)
        return not self.records.explicit.isdisjoint(related)

    def _confirmation(self, role: str) -> str:
        """Return the option with which the user can confirm the present reading of a role."""
        columns = [k for k in self.records.roles.get(role, []) if k not in self.records.table.filtered]
        return option("columns", {role: self.records.header.name(*columns) or "none"})

    def watch(self, block: RowBlock, runs: Array) -> None:
        """Check the next rows of the constant columns and the counters."""
        for column, (constant, late_doubt) in list(self._constants.items()):
            constant.add(block, column, runs)
            if not constant.changes:
                continue
            doubt = late_doubt(constant.is_stacked)
            if doubt is not None:
                self.report(column, doubt)
            if not constant.is_stacked:
                del self._constants[column]  # Later rows cannot change this verdict.

        for column, counter in self._counters.items():
            try:
                values = self.records.table.spelling.floats(block.column(column), str)
            except InputError:
                values = np.full(len(block), np.nan)
            had_restarted = counter.restart_line is not None
            counter.add(values, runs, block.lines)
            if counter.restart_line is not None and not had_restarted and not self._order_is_known:
                self._report_restart(column, counter.restart_line)

    def _report_restart(self, column: int, line: int) -> None:
        heading = key(self.records.header.cells[column])
        if heading in PERIODS:
            return  # The hour or the weekday starts again on one path.
        meaning = f"count the rows of several runs or variables (it starts again on {self.records.table.unit} {line})"
        remedy = "give each variable a file of its own, or add a column headed run"
        self.report(column, ColumnDoubt("run", meaning, remedy, heading in ROW_NUMBERS and self.stacking_is_serious))

    def finish(self) -> None:
        """Report the columns that looked like row numbers, now that all their rows have been seen."""
        records = self.records
        for column, counter in self._counters.items():
            if key(records.header.cells[column]) not in ROW_NUMBERS:
                continue
            if counter.counts_rows:
                records.account.leave_out(f"the row numbers in column {column + 1}", quietly=True)
                continue
            advice = ""
            if counter.skip_line is not None and not self._order_is_known:
                as_time = option("columns", {"time": records.header.name(column)})
                advice = (
                    f"The row numbers in column {column + 1} skip, first on {records.table.unit} {counter.skip_line}. "
                    f"If they are times, give {as_time}."
                )
            if counter.restart_line is None or self._order_is_known:
                records.account.leave_out(f"the column {records.header.show(column)}", advice)


def _counting_step(records: Records, column: int, runs: Array) -> float | None:
    """Return the usual step of a column that seems to count the rows, or None if it does not."""
    values = sample_numbers(records, column) if content(records, column) == "number" else None
    if values is None or np.isnan(values).any():
        return None
    may_number_rows = key(records.header.cells[column]) in ROW_NUMBERS
    changes = changes_within_runs(values, runs)
    rises = changes[changes > 0]
    if not len(rises):
        return 1.0 if may_number_rows and (np.diff(values) == 1).all() else None
    step = float(np.sort(rises)[(len(rises) - 1) // 2])
    regular_share = np.isclose(changes, step, rtol=1e-6, atol=0).mean()
    if not may_number_rows or (values % 1).any():
        return step if regular_share >= LEAST_REGULAR_SHARE else None
    # A frame that was filtered keeps row numbers that rise unevenly.
    return step if regular_share >= LEAST_REGULAR_SHARE_OF_ROW_NUMBERS or len(rises) == len(changes) else None


class _RunMemory:
    """Remembers the last value of a column in each run, from one block of rows to the next."""

    def __init__(self) -> None:
        self._last = np.zeros(0)

    def previous(self, values: Array, runs: Array) -> Array:
        """Return the value in the previous row of the same run, or NaN in the first row of a run."""
        if not len(values):
            return values
        new_runs = max(0, int(runs.max()) + 1 - len(self._last))
        self._last = np.append(self._last, np.full(new_runs, np.nan))
        order = np.argsort(runs, kind="stable")
        sorted_runs = runs[order]
        sorted_values = values[order]
        run_changes = sorted_runs[1:] != sorted_runs[:-1]
        is_first = np.append(True, run_changes)
        is_last = np.append(run_changes, True)

        previous = np.empty(len(values))
        previous[order] = np.where(is_first, self._last[sorted_runs], np.roll(sorted_values, 1))
        self._last[sorted_runs[is_last]] = sorted_values[is_last]
        return previous


class _ConstantColumn:
    """Counts the `changes` of a column within runs, or `across_runs`. Empty cells are passed over."""

    def __init__(self, across_runs: bool) -> None:
        self.across_runs = across_runs
        self.changes = 0
        self._numbers: dict[str, int] = {}
        self._memory = _RunMemory()

    @property
    def is_stacked(self) -> bool:
        """Whether no value has come back after another took its place."""
        return self.changes < len(self._numbers)

    def add(self, block: RowBlock, column: int, runs: Array) -> None:
        cells, codes = block.column(column).coded()
        texts = ["" if cell is None else str(cell).strip() for cell in cells]
        numbers = [np.nan if is_missing(text) else self._numbers.setdefault(text, len(self._numbers)) for text in texts]
        values = np.array(numbers, float)[codes]
        is_filled = ~np.isnan(values)
        if self.across_runs:
            runs = np.zeros_like(runs)
        previous = self._memory.previous(values[is_filled], runs[is_filled])
        self.changes += int(np.count_nonzero(np.abs(values[is_filled] - previous) > 0))


class _CounterColumn:
    """Follows a counter, and notes the first lines on which it starts again or skips."""

    def __init__(self, step: float) -> None:
        self.step = step
        self.restart_line: int | None = None
        self.skip_line: int | None = None
        self._counts_in_runs = True
        self._counts_in_table = True
        self._memory = _RunMemory()
        self._last_value: Array = np.zeros(0)

    @property
    def counts_rows(self) -> bool:
        """Whether it has gone up by 1 in every row, either of the whole table or of each run."""
        return self._counts_in_runs or self._counts_in_table

    def add(self, values: Array, runs: Array, lines: Array) -> None:
        changes = values - self._memory.previous(values, runs)
        self._counts_in_runs &= not (np.isnan(values).any() or (np.abs(changes - 1) > 0).any())
        self._counts_in_table &= bool((np.diff(np.append(self._last_value, values)) == 1).all())
        self._last_value = values[-1:]
        if self.restart_line is None and (changes < 0).any():
            self.restart_line = int(lines[np.argmax(changes < 0)])
        skips = changes > self.step * (1 + 1e-6)
        if self.skip_line is None and skips.any():
            self.skip_line = int(lines[np.argmax(skips)])
