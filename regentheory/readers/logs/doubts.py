"""Whether an unused column in a log of states could change the answer, judged on the opening rows.

The answer would change if the column named runs, held the times, or said how long each row lasts.
"""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import option
from regentheory.readers.logs.question import Question
from regentheory.readers.logs.run_columns import (
    determines,
    is_stacked,
    names_each_run_once,
    separates_paths,
    takes_turns,
)
from regentheory.readers.logs.time_columns import LEAST_CHANGES_TO_RISE, changes_within_runs, content, sample_numbers
from regentheory.readers.logs.timing import Timing
from regentheory.readers.logs.unused import ColumnDoubt, UnusedColumns
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.headings import (
    MEASURES,
    PERIODS,
    REMARKS,
    ROW_NUMBERS,
    TALLIES,
    UNITS,
    key,
    log_role,
    mentions_time,
    words_of,
)

_WEIGHT_WORDS = frozenset({"weight", "weights", "w", "wt", "multiplicity", "mult", "count", "counts", "repeats"})
# A count of hours or days moves evenly if at least this share of its steps are the smallest one.
_LEAST_EVEN_SHARE = 0.6


class Doubts:
    """Finds the reason, if there is one, not to leave out a column.

    `states` and `runs` describe the opening rows, and `states_repeat` says whether a state ever follows itself there.
    If the log `is_series`, then `states` holds its values, sorted into a few classes.
    """

    def __init__(
        self,
        unused: UnusedColumns,
        timing: Timing,
        question: Question,
        *,
        states: Sequence[Hashable],
        runs: Array,
        states_repeat: bool,
        is_series: bool,
    ) -> None:
        self.unused = unused
        self.records = unused.records
        self.timing = timing
        self.question = question
        self.states = states
        self.runs = runs
        self.states_repeat = states_repeat
        self.is_series = is_series
        # Each column that an expression uses has been entered as a role, under the name that the expression gives it.
        self.averages_other_column = not question.from_start and not question.names.isdisjoint(self.records.roles)

    def about(self, column: int) -> ColumnDoubt | None:
        """Return the doubt about a column, or None if leaving it out is harmless."""
        heading = self.records.header.cells[column]
        cells = self.records.sample[column]
        is_remark = bool(words_of(heading) & (REMARKS | TALLIES)) or key(heading) == "cycle"
        is_calendar = key(heading) in PERIODS
        is_date = content(self.records, column) == "date"
        filled = [cell for cell in cells if not is_missing(cell)]

        if len(set(cells)) == 1:
            if filled and not (is_remark or is_calendar or is_date or mentions_time(heading)):
                self.unused.expect_constant(column, partial(self._about_late_change, column))
            return None
        doubt = self._about_time(column)
        if doubt is not None:
            return doubt
        if len(filled) < len(cells):
            names_runs = names_each_run_once(cells) and len(filled) > 1 and not is_remark
            return self._as_run(column, is_mild=True) if names_runs else None
        if is_date or (heading and key(heading) in ROW_NUMBERS):
            return None
        if self.is_series:
            return None if is_remark or is_calendar else self._about_runs_of_series(column)

        verdict = separates_paths(cells, self.states, self.runs, self.timing.timed)
        if verdict:
            return self._as_run(column, is_mild=False)
        if verdict is False or is_remark or is_calendar:
            return None
        # The rows leave it open. Then their order hardly affects an average in steps, or the average of another column.
        if not is_stacked(cells) and self.averages_other_column:
            return self._as_run(column, is_mild=True)._replace(is_serious=False)
        return self._as_run(column, is_mild=is_stacked(cells) or not self.timing.weighs_by_time)

    def _about_runs_of_series(self, column: int) -> ColumnDoubt | None:
        """A series may hold several chains or variables, either one after another or interleaved."""
        cells = self.records.sample[column]
        groups = list(zip(self.runs.tolist(), cells, strict=True))
        if len(set(groups)) == len(set(self.runs.tolist())):
            return None
        if is_stacked(groups):
            # If the clock runs on across the stretches, they are one path.
            return None if self.timing.timed else self._as_run(column, is_mild=True)
        if takes_turns(cells):
            return self._as_run(column, is_mild=not self.timing.weighs_by_time)
        words = words_of(self.records.header.cells[column])
        is_identifier = bool(words & {"id", "no", "nr", "number"}) or log_role(self.records.header.cells[column])
        if content(self.records, column) == "number" and not is_identifier:
            return None  # It is another measurement.
        verdict = separates_paths(cells, self.states, self.runs, timed=False)
        if verdict is False:
            return None
        doubt = self._as_run(column, is_mild=not self.timing.weighs_by_time)
        return doubt if verdict else doubt._replace(is_serious=False)

    def _about_late_change(self, column: int, is_stacked: bool) -> ColumnDoubt | None:
        """A column that was constant in the opening rows has changed further down."""
        doubt = self._as_run(column, is_mild=is_stacked)
        is_measurement = self.is_series and sample_numbers(self.records, column) is not None
        if not is_measurement:
            return doubt
        # A sampler's flag for a divergent step, or a count of errors, may stay at 0 for a long time.
        return doubt._replace(is_serious=False) if is_stacked else None

    def _as_run(self, column: int, is_mild: bool) -> ColumnDoubt:
        """Return the doubt that a column names runs. It `is_mild` if joining them hardly moves an average."""
        records = self.records
        known = [k for k in records.roles.get("run", []) if k not in records.table.filtered]
        as_run = option("columns", {"run": records.header.name(*known, column)})
        keep_one = option("where", {records.header.name(column): records.sample[column][0]})
        is_serious = self.unused.stacking_is_serious or not is_mild
        return ColumnDoubt("run", "tell runs apart", f"give {as_run}, or keep one value with {keep_one}", is_serious)

    def _as(self, role: str, column: int, meaning: str, is_serious: bool = True) -> ColumnDoubt:
        remedy = f"give {option('columns', {role: self.records.header.name(column)})}"
        return ColumnDoubt(role, meaning, remedy, is_serious)

    def _as_second_time(self, role: str, column: int) -> ColumnDoubt:
        return self._as(role, column, "be a second time", is_serious=not self.records.explicit)

    def _as_duration(self, column: int, is_serious: bool) -> ColumnDoubt:
        return self._as("duration", column, "say how long each row lasts, or how much it weighs", is_serious)

    def _about_time(self, column: int) -> ColumnDoubt | None:
        """Return the doubt that a column holds times or durations."""
        heading = self.records.header.cells[column]
        kind = content(self.records, column)
        if kind is None or self.question.average == "rows":
            return None
        if kind == "date":
            return None if self._is_same_date(column) else self._as_second_time("end", column)
        if kind in ("clock", "span"):
            return None if self.timing.timed else self._as_duration(column, is_serious=True)

        words = words_of(heading)
        if words & REMARKS or (words & (TALLIES | MEASURES) and not words & UNITS):
            return None
        values = sample_numbers(self.records, column)
        if values is None:
            return None
        if key(heading) in PERIODS and self._refines_time(values):
            return ColumnDoubt("time", "be a part of the time", "write the whole time in one column")
        return self._about_numbers(column, values)

    def _about_numbers(self, column: int, values: Array) -> ColumnDoubt | None:
        """Return the doubt that a column of plain numbers holds times, durations or weights."""
        heading = self.records.header.cells[column]
        cells = self.records.sample[column]
        has_time = bool(self.timing.roles)
        is_named_as_time = mentions_time(heading)
        changes = changes_within_runs(values, self.runs)
        if _are_equal(changes) or (key(heading) in PERIODS and (has_time or self.states_repeat)):
            return None
        if self.timing.timed:
            is_clock = _mostly_rise(changes) and (is_named_as_time or log_role(heading))
            return self._as_second_time("time", column) if is_clock and not self._is_same_time(column, values) else None

        is_long = len(changes) >= LEAST_CHANGES_TO_RISE
        is_tally = is_long and np.isin(changes, (0, 1)).all() and not is_named_as_time
        if is_tally or log_role(heading) == "run":
            return None
        rise_is_telling = is_named_as_time or is_long or not self.states_repeat or not heading
        if _mostly_rise(changes) and rise_is_telling and not has_time:
            return self._as("time", column, "hold the times")

        if not (all(map(is_number, cells)) and (values > 0).all()):
            return None
        are_whole = not (values % 1).any()
        if key(heading) in ROW_NUMBERS and are_whole and len(set(cells)) == len(cells) and is_long:
            return None  # These are the row numbers of a frame that was sorted.
        # A log in which no state follows itself records only the jumps, so its holding times must be somewhere.
        lacks_lengths = not (has_time or self.states_repeat or determines(self.states, cells))
        if is_named_as_time or lacks_lengths:
            return self._as_duration(column, is_serious=not self.is_series)
        may_be_weights = key(heading) in _WEIGHT_WORDS or (not heading and (are_whole or column == 0))
        restates_state = not self.is_series and determines(self.states, cells)
        if may_be_weights and not restates_state:
            return self._as_duration(column, is_serious=False)
        return None

    def _sample_waits(self) -> Array:
        """Return the times between the opening rows of each run."""
        times = self.timing.read(self.records.sample_block())["time"]
        return changes_within_runs(times, self.runs)

    def _refines_time(self, values: Array) -> bool:
        """Whether a count such as the hour moves while the date stands still, or moves unevenly if there is no date."""
        changes = changes_within_runs(values, self.runs)
        if self.timing.timed and self.timing.kinds.get("time") == "date":
            waits = self._sample_waits()
            return len(waits) == len(changes) and bool(((waits == 0) & (changes != 0)).any())
        steps = changes[changes > 0]
        return not self.timing.roles and len(steps) > 0 and np.mean(steps == steps.min()) < _LEAST_EVEN_SHARE

    def _is_same_date(self, column: int) -> bool:
        """Whether a column of dates repeats the log's own time, at least to the day."""
        if "time" not in self.timing.roles:
            return False
        times = self.records.sample[self.timing.roles["time"][0]]
        day = slice(len("2026-03-02"))
        pairs = zip(self.records.sample[column], times, strict=True)
        return all(date[day] in time or time[day] in date for date, time in pairs)

    def _is_same_time(self, column: int, values: Array) -> bool:
        """Whether a column of numbers repeats the log's own time in other units, up to rounding."""
        if "time" not in self.timing.roles:
            return False
        waits = self._sample_waits()
        changes = changes_within_runs(values, self.runs)
        if len(waits) != len(changes) or not waits.sum():
            return False
        decimals = max(len(cell.partition(".")[2]) for cell in self.records.sample[column])
        tolerance = 2 * 10.0**-decimals + 1e-3 * changes.mean()
        converted = waits * changes.sum() / waits.sum()
        return bool((np.abs(changes - converted) <= tolerance).all())


def _mostly_rise(changes: Array) -> bool:
    return bool(len(changes) > 1 and (changes >= 0).all() and (changes > 0).mean() > 0.5)


def _are_equal(changes: Array) -> bool:
    return bool(len(changes) > 0 and np.ptp(changes) <= 1e-9 * abs(changes[0]))
