"""The clock of a log of states: whether it measures time or only counts steps, and in which direction it runs."""

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.time_columns import TIME_ROLES, TimeColumns, changes_within_runs
from regentheory.readers.tables.columns import examples
from regentheory.readers.tables.headings import key, role
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import RowBlock

# For each count of the calendar: the values after which it may start again, and the value at which it then starts.
_WRAPS = {
    "second": ((59,), 0),
    "minute": ((59,), 0),
    "hour": ((23,), 0),
    "day": ((7, 28, 29, 30, 31, 365, 366), 1),
    "weekday": ((7,), 1),
    "week": ((52, 53), 1),
    "month": ((12,), 1),
    "quarter": ((4,), 1),
}
# A count of steps may skip some, as long as this share of its changes are single steps.
_LEAST_SHARE_OF_SINGLE_STEPS = 0.6
# A change is a whole number of steps if it is this close to one.
_STEP_TOLERANCE = 1e-6


class Timing(TimeColumns):
    """The times of a log of states.

    A column such as `day`, whose heading only suggests a time and which moves on evenly, just counts the steps.

    Attributes
    ----------
    timed
        Whether the log has times that do more than count its steps.
    weighs_by_time
        Whether it is timed and the user has not asked for an average over rows.
    step, calendar, wrap
        For a count of steps: the size of one step, its unit if that is the day or the month, and its entry in _WRAPS.
    tolerance
        How far a duration may differ from a difference of times, because each was rounded when it was written.
    reversed
        Whether the newest row comes first.
    """

    def __init__(self, records: Records, runs: Array, states_repeat: bool, by_rows: bool) -> None:
        roles = {name: records.roles[name] for name in TIME_ROLES if records.roles.get(name)}
        super().__init__(records, roles, spans=("duration",), dates_rise=not runs.any())
        self.step: float | None = None
        self.calendar: str | None = None
        self.wrap: tuple[tuple[int, ...], int] | None = None
        self.tolerance = 0.0
        self.reversed = False

        sample = self.read(records.sample_block())
        if "time" in sample:
            changes = changes_within_runs(sample["time"], runs)
            self.reversed = bool((changes < 0).sum() > 1 and not (changes > 0).any())
            self._find_steps(sample["time"], runs, states_repeat)
        if "time" in sample and "duration" in sample:
            self._check_durations(sample, runs)
        elif list(sample) == ["duration"] and "duration" not in records.explicit and not by_rows:
            self._refuse_lagging(sample["duration"], runs)

        self.timed = bool(self.roles) and self.step is None
        self.weighs_by_time = self.timed and not by_rows
        if self.weighs_by_time:
            records.account.time_unit = self.unit
        if self.reversed:
            records.account.note("its newest row comes first, so it was read from the bottom up.")

    def name_of(self, role: str) -> str:
        """Return the columns of a role, as the option `columns` takes them."""
        return self.records.header.name(*self.roles[role])

    def read(self, block: RowBlock) -> dict[str, Array]:
        """Return the log's "time", "end" and "duration", or else its "step", with NaN where a cell is missing."""
        times = {name: self.column(block, name) for name in self.roles}
        if self.step is None:
            return times
        count = times["time"]
        if self.calendar is not None:
            assert self.dates is not None
            steps = self.dates.calendar_steps(count)
            if steps is None or steps[1] != self.calendar:
                raise self.uneven_steps(f"{block.lines[0]} or later")
            count = steps[0]
        return {"step": count / self.step}

    def _find_steps(self, time: Array, runs: Array, states_repeat: bool) -> None:
        """Set `step` and `calendar` if the column of times only counts the steps."""
        records = self.records
        headings = [records.header.cells[column] for column in self.roles["time"]]
        is_declared = "time" in records.explicit or "time" in map(role, headings)
        if is_declared or len(self.roles) > 1 or self.table.options.time_unit:
            return
        calendar = None
        if self.dates is None:
            self.wrap = _WRAPS.get(key(headings[0]))
        else:
            calendar = self.dates.calendar_steps(time)
        changes = changes_within_runs(time if calendar is None else calendar[0], runs)
        if self.reversed:
            changes = -changes
        if not len(changes):
            self.step = 1.0
            return

        rises = changes[changes > 0]
        if not len(rises) or (changes == 0).any() or (self.dates is not None and (changes < 0).any()):
            return
        step = float(rises.min())
        multiples = rises / step
        if (np.abs(multiples - np.round(multiples)) > _STEP_TOLERANCE).any():
            return
        is_single = np.abs(multiples - 1) < _STEP_TOLERANCE
        if not (is_single.all() or (states_repeat and is_single.mean() >= _LEAST_SHARE_OF_SINGLE_STEPS)):
            return
        self.step = step
        self.calendar = None if calendar is None else calendar[1]
        size = f"{step:g} {self.calendar}(s)" if self.calendar else f"{step / self.scale:g} {self.unit or ''}"
        records.account.remark(f"each row is one step ({self.name_of('time')} moves by {size.strip()})")

    def _check_durations(self, sample: dict[str, Array], runs: Array) -> None:
        """Set the `tolerance`, and drop a duration that only gives the time since the row above."""
        for name in ("time", "duration"):
            if name in self.factors:
                cells = self.records.sample[self.roles[name][0]]
                decimals = max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
                if decimals:
                    self.tolerance += 1.001 * self.factors[name] * 10.0**-decimals

        order = np.argsort(runs, kind="stable")
        if self.reversed:
            order = order[::-1]
        is_same_run = np.diff(runs[order]) == 0
        waits = np.diff(sample["time"][order])
        durations = sample["duration"][order]
        leads_to_next = np.abs(waits - durations[:-1])[is_same_run] <= self.tolerance
        follows_last = np.abs(waits - durations[1:])[is_same_run] <= self.tolerance
        if "duration" not in self.records.explicit and follows_last.all() and not leads_to_next.all():
            self.records.roles["duration"] = []
            del self.roles["duration"]

    def _refuse_lagging(self, duration: Array, runs: Array) -> None:
        """Refuse durations that are 0 or empty in just the first row of each run, as times since the last row are."""
        is_first = np.isin(np.arange(len(runs)), examples(runs))
        if not is_first.all() and np.array_equal(duration > 0, ~is_first):
            name = self.name_of("duration")
            raise InputError(
                f"{self.table.name}: only the first {quoted(name)} is zero or empty, so each value may be the time "
                "since the row above. In that case, move the column up by one row. If each value is the duration of "
                f"its own row, give {option('columns', {'duration': name})}."
            )

    def uneven_steps(self, line: object) -> InputError:
        """Return the error for a column that counted the steps in the opening rows, but does not on this line."""
        name = self.name_of("time")
        return self.table.fault(
            line,
            f"{name} does not advance by even steps. If it starts again with each run, add a column headed run. If it "
            f"is the time at which each state was entered, give {option('columns', {'time': name})}.",
        )
