"""A log's times: which columns hold them, in what unit, and whether they only count the steps."""

from collections.abc import Callable, Iterator
from itertools import filterfalse, islice
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option, quoted
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import Column, TextColumn, ValueColumn, examples
from regentheory.readers.tables.dates import parted
from regentheory.readers.tables.days import Texts, as_arrow, distinct
from regentheory.readers.tables.headings import PERIODS, key, log_role, role, words_of
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import Batch
from regentheory.readers.tables.times import UNITS, Dates, heading_unit, spans, time_kind

if TYPE_CHECKING:
    import pyarrow as pa

TIME_ROLES = ("time", "end", "duration")
# Where a count of the calendar starts again: from any of these values, to that one.
_TURNS = {
    "second": ({59}, 0), "minute": ({59}, 0), "hour": ({23}, 0), "day": ({7, 28, 29, 30, 31, 365, 366}, 1),
    "weekday": ({7}, 1), "week": ({52, 53}, 1), "month": ({12}, 1), "quarter": ({4}, 1),
}  # fmt: skip


def content(records: Records, column: int) -> str | None:
    """What a column's first cells are: "date", "clock", "span", "number", or None."""
    cells = list(islice(filterfalse(is_missing, records.sample[column]), 200))
    is_date = bool(words_of(records.header.cells[column]) & {"date", "datum", "fecha", "datetime"})
    if kind := time_kind(cells, compact=is_date):
        return kind
    return "number" if cells and 2 * sum(map(is_number, cells)) > len(cells) else None


def within_runs(values: Array, runs: Array) -> Array:
    """The change from each row to the next row of its run."""
    order = np.argsort(runs, kind="stable")
    changes = np.diff(values[order])[np.diff(runs[order]) == 0]
    return changes[~np.isnan(changes)]


def propose_times(records: Records) -> None:
    """Give the roles of time to columns whose headings suggest them and whose cells can hold them."""
    cells = records.header.cells
    roles = records.roles
    records.propose("time", lambda cell: role(cell) == "time")
    kinds = {column: content(records, column) for column in records.free()}
    for name in ("duration", "end"):
        records.propose(name, lambda cell: log_role(cell) == name and kinds[cells.index(cell)] is not None)  # noqa: B023
    free = [column for column in records.free() if kinds[column]]
    dates, clocks = ([column for column in free if kinds[column] == kind] for kind in ("date", "clock"))
    if "time" not in roles:
        parts = [[column for column in free if key(cells[column]) == part] for part in ("year", "month", "day")]
        headed = [column for column in free if log_role(cells[column]) == "time"]
        finer = [column for column in headed if kinds[column] != "number" or key(cells[column]) not in PERIODS]
        if roles.get("duration"):  # beside durations, a count of the steps is no time
            headed = [column for column in headed if key(cells[column]) not in ("step", "iteration", "iter")]
        index = [column for column in free if kinds[column] == "span" and not cells[column]]
        if len(dates) == len(clocks) == 1 and ":" not in records.sample[dates[0]][0]:
            roles["time"] = dates + clocks
        elif all(parts) and not finer and not dates and len(headed) == 3:
            roles["time"] = [found[0] for found in parts]
        elif found := finer or dates or index or (headed if len(headed) == 1 else []):
            records.choose("time", found)
    elif "time" not in records.explicit and roles["time"]:
        kind = content(records, roles["time"][0])
        is_clock = kind != "date" and ":" in records.sample[roles["time"][0]][0]
        if is_clock and len(dates) == 1 and ":" not in records.sample[dates[0]][0]:
            roles["time"] = dates + roles["time"]


def propose_unit_column(records: Records, runs: Array, states_repeat: bool) -> None:
    """A heading such as `hours` may be the time, or the duration. The time never goes back."""
    cells = records.header.cells
    found = [k for k in records.free() if log_role(cells[k]) == "unit" and len(key(cells[k])) > 2]
    if any(name in records.roles for name in TIME_ROLES) or len(found) != 1 or content(records, found[0]) != "number":
        return
    values = records.table.spelling.floats(TextColumn(records.sample[found[0]]), lambda k: records.table.name)
    changes = within_runs(values, runs)
    rises = (changes >= 0).all() and (changes > 0).any() and (values[0] == 0 or len(changes) > 7)
    if rises or ((changes < 0).any() and not states_repeat):
        name, other = ("time", "duration") if rises else ("duration", "time")
        records.roles[name] = found
        records.account.note(
            f"took the column {quoted(cells[found[0]])} for the {name} of each row. If it is the {other}, give "
            f"{option('columns', {other: cells[found[0]]})}."
        )


class TimeColumns:
    """Reads columns of time into one measure, of which `scale` make the `unit`. `in_order` says that dates rise."""

    def __init__(self, records: Records, roles: dict[str, list[int]], in_order: bool) -> None:
        self.records, self.table, self.roles, options = records, records.table, roles, records.table.options
        self.kinds = {name: "date" if len(k) > 1 else content(records, k[0]) for name, k in self.roles.items()}
        self.dates = Dates(options.date_order, options.time_zone) if "date" in self.kinds.values() else None
        self.factors, self.scale, self.unit = self._units()
        if self.dates and (words := self.dates.settle(self._date_cells(), self.table.name, in_order=in_order)):
            records.account.remark(f"dates {words}")

    def _units(self) -> tuple[dict[str, float], float, str | None]:
        """What turns each column into the measure, which is seconds unless all are numbers in one unit."""
        options = self.table.options
        header = self.records.header
        stated = {name: heading_unit(header.cells[k[0]]) for name, k in self.roles.items()}
        numbers = [name for name, kind in self.kinds.items() if kind in ("number", None)]
        known = {stated[name] for name in numbers} - {None}
        if len(numbers) == len(self.roles) and len(known) < 2 and (options.time_unit is None or not known):
            if options.time_unit and numbers:
                raise InputError(
                    f"{self.table.name}: its times are plain numbers, so {option('time_unit')} cannot convert them. "
                    "Leave it out, or put their unit in the heading, as in time (s)."
                )
            return dict.fromkeys(numbers, 1.0), 1.0, next(iter(known), None)
        options.use("time_unit")
        unit = options.time_unit or (stated[numbers[0]] if len(numbers) == len(self.roles) else None) or "hours"
        if "date" in self.kinds.values() and {"time", "end"} & set(numbers):
            raise InputError(f"{self.table.name}: of the start and the end, one holds dates and one does not.")
        return {name: UNITS[stated[name] or next(iter(known), None) or unit] for name in numbers}, UNITS[unit], unit

    def _date_cells(self) -> Iterator[Texts]:
        names = [name for name, kind in self.kinds.items() if kind == "date"]
        for name in names:
            for batch in self.records.batches():
                typed = batch.column(self.roles[name][0]).typed()
                if typed is not None and typed.dtype.kind == "M" and len(self.roles[name]) == 1:
                    break
                yield self._texts(batch, name)

    def _texts(self, batch: Batch, name: str) -> Texts:
        columns = [batch.column(column) for column in self.roles[name]]
        if len(columns) == 1:
            return columns[0].for_dates()
        import pyarrow.compute as pc

        parts = [as_arrow(column.for_dates()) for column in columns]
        if len(parts) == 3:
            return pc.binary_join_element_wise(
                *(_each(part, lambda cell: cell.strip().zfill(2)) for part in parts), "-"
            )
        days = _each(parts[0], _without_midnight)
        return pc.utf8_trim_whitespace(pc.binary_join_element_wise(days, *parts[1:], " "))

    def column(self, batch: Batch, name: str) -> Array:
        """One role's times, with NaN where a cell is missing."""
        column = batch.column(self.roles[name][0])
        place = self.table.places(batch.lines)
        typed = column.typed() if len(self.roles[name]) == 1 else None
        if self.kinds[name] == "date":
            assert self.dates is not None
            if name == "duration":
                raise InputError(f"{place(0)}: the duration is a date. If it is the end, give {option('columns')}.")
            if typed is not None and typed.dtype.kind == "M":
                return self.dates.of_datetimes(typed, getattr(column, "aware", False), place)
            prepared = column.prepared(parted) if len(self.roles[name]) == 1 else None
            return self.dates.seconds(prepared or self._texts(batch, name), place)
        if typed is not None and typed.dtype.kind == "m":
            return typed / np.timedelta64(1, "s")
        if self.kinds[name] in ("clock", "span"):
            return spans(column.for_dates(), place)
        origin = self.records.sample[self.roles.get("time", self.roles[name])[0]][0]
        # Floats would lose the last ticks.
        if name[0] != "+" and name != "duration" and origin.isdigit() and int(origin) > 2**53:
            column = _since(column, int(origin))
        values = self.table.spelling.floats(column, place)
        return values if self.factors[name] == 1 else values * self.factors[name]

    def finish(self) -> None:
        """Once all dates are read, it is known which options they used."""
        if self.dates is not None:
            used = {"date_order": self.dates.used_order, "time_zone": self.dates.used_zone}
            self.table.options.use(*(name for name, is_used in used.items() if is_used))


class Timing(TimeColumns):
    """The times of a log of states.

    A time that was found by a mere suggestion, and is evenly spaced, only counts the steps: it is read as `step`.
    """

    def __init__(self, records: Records, runs: Array, states_repeat: bool) -> None:
        roles = {name: records.roles[name] for name in TIME_ROLES if records.roles.get(name)}
        super().__init__(records, roles, in_order=not runs.any())
        self.step: float | None = None
        self.calendar: str | None = None
        self.turn: tuple[set[int], int] | None = None
        self.tolerance = 0.0
        self.reversed = False
        sample = self.read(records.sample_batch())
        if "time" in sample:
            changes = within_runs(sample["time"], runs)
            self.reversed = (changes < 0).sum() > 1 and not (changes > 0).any()
            self._find_steps(sample["time"], runs, states_repeat)
        if "time" in sample and "duration" in sample:
            self._check_durations(sample, runs)
        elif list(sample) == ["duration"] and "duration" not in records.explicit:
            self._refuse_lagging(sample["duration"], runs)
        self.timed = bool(self.roles) and self.step is None
        if self.timed:
            records.account.time_unit = self.unit
        if self.reversed:
            records.account.note("its newest row comes first, so it was read from the bottom up.")

    def read(self, batch: Batch) -> dict[str, Array]:
        """The `time`, `end` and `duration` that the log has, or its `step`, with NaN where a cell is missing."""
        values = {name: self.column(batch, name) for name in self.roles}
        if self.step is None:
            return values
        time = values["time"]
        if self.calendar is not None:
            assert self.dates is not None
            steps = self.dates.calendar_steps(time)
            if steps is None or steps[1] != self.calendar:
                raise self.uneven(batch.lines[0], "or later")
            time = steps[0]
        return {"step": time / self.step}

    def _find_steps(self, time: Array, runs: Array, states_repeat: bool) -> None:
        records = self.records
        columns = self.roles["time"]
        heading = records.header.cells[columns[0]]
        is_sure = any(role(records.header.cells[k]) == "time" for k in columns) or "time" in records.explicit
        if is_sure or len(self.roles) > 1 or self.table.options.time_unit:
            return
        calendar = None if self.dates is None else self.dates.calendar_steps(time)
        changes = within_runs(time if calendar is None else calendar[0], runs) * (-1 if self.reversed else 1)
        if self.dates is None and key(heading) in _TURNS:
            self.turn = _TURNS[key(heading)]
        restarts = changes <= 0
        if self.dates is not None and (changes < 0).any():
            return
        if restarts.all():
            self.step = 1.0 if len(changes) == 0 else None
            return
        step = float(changes[~restarts].min())
        multiples = changes[~restarts] / step
        even = np.abs(multiples - 1) < 1e-6
        if (np.abs(multiples - np.round(multiples)) > 1e-6).any():
            return
        if (even.all() or (states_repeat and even.mean() >= 0.6)) and not (changes == 0).any():
            self.step = step
            self.calendar = calendar and calendar[1]
            size = f"{step:g} {self.calendar}(s)" if self.calendar else f"{step / self.scale:g} {self.unit or ''}"
            records.account.remark(f"each row is one step ({records.header.name(*columns)} moves by {size.strip()})")

    def _check_durations(self, sample: dict[str, Array], runs: Array) -> None:
        """Times and durations are each rounded. A duration that is the row before's adds nothing."""
        for name in ("time", "duration"):
            cells = self.records.sample[self.roles[name][0]]
            if name in self.factors:
                decimals = max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
                self.tolerance += 1.001 * self.factors[name] * 10.0**-decimals if decimals else 0.0
        order = np.argsort(runs, kind="stable")[:: -1 if self.reversed else 1]
        time = sample["time"][order]
        duration = sample["duration"][order]
        same = np.diff(runs[order]) == 0
        ahead, behind = (np.abs(np.diff(time) - part)[same] <= self.tolerance for part in (duration[:-1], duration[1:]))
        if "duration" not in self.records.explicit and behind.all() and not ahead.all():
            self.records.roles["duration"] = []
            del self.roles["duration"]

    def _refuse_lagging(self, duration: Array, runs: Array) -> None:
        """A simulator may log the time since the row above, which is 0 or empty in just the first row of each run."""
        is_first = np.isin(np.arange(len(runs)), examples(runs))
        if not is_first.all() and np.array_equal(duration > 0, ~is_first):
            name = self.records.header.name(*self.roles["duration"])
            raise InputError(
                f"{self.table.name}: only the first {quoted(name)} is nil, so each may be the time since the row "
                f"above. If so, move the column up a row; if not, give {option('columns', {'duration': name})}."
            )

    def uneven(self, line: object, after: str = "") -> InputError:
        """The refusal of a count of steps that turns out to be none."""
        name = self.records.header.name(*self.roles["time"])
        return self.table.fault(
            f"{line} {after}".strip(),
            f"{name} does not go on by even steps. If it is the time at which each state was entered, give "
            f"{option('columns', {'time': name})}; if it starts again with each run, add a column headed run.",
        )


def _since(column: Column, origin: int) -> Column:
    """The whole numbers less an origin."""
    if origin < 2**63 and (ticks := column.prepared(_ticks)) is not None:
        return ValueColumn(ticks - origin)
    return TextColumn([str(int(cell) - origin) if cell.strip().isdigit() else cell for cell in column.texts()])


def _ticks(texts: "pa.Array") -> Array | None:
    import pyarrow.compute as pc

    try:
        return texts.cast("int64").to_numpy() if pc.all(pc.ascii_is_decimal(texts)).as_py() else None
    except ValueError:  # too large
        return None


def _each(texts: "pa.Array", change: Callable[[str], str]) -> "pa.Array":
    cells, which = distinct(texts)
    return as_arrow([*map(change, cells.to_pylist())]).take(which)


def _without_midnight(day: str) -> str:
    """A spreadsheet or a frame gives a bare day a time of day."""
    head, _, clock = day.strip().replace("T", " ").partition(" 00:00")
    return head if not clock.strip(":.0") else day
