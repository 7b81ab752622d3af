"""Columns that hold times: finding them by their headings, and reading them all in one unit."""

from collections.abc import Callable, Iterator
from itertools import filterfalse, islice
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option, quoted
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import Column, TextColumn, ValueColumn
from regentheory.readers.tables.days import Texts, as_arrow, distinct
from regentheory.readers.tables.headings import PERIODS, key, log_role, role, words_of
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import RowBlock
from regentheory.readers.tables.times import UNITS, Dates, heading_unit, spans, time_kind

if TYPE_CHECKING:
    import pyarrow as pa

TIME_ROLES = ("time", "end", "duration")
# Fewer changes than this may all be rises by chance, so they do not show that a column is a clock.
LEAST_CHANGES_TO_RISE = 8
# A float cannot hold every whole number above this, such as a timestamp in nanoseconds.
LARGEST_EXACT_INTEGER = 2**53
# The content of a column is judged on this many filled cells.
_CELLS_EXAMINED = 200


def content(records: Records, column: int) -> str | None:
    """Say what the first cells of a column are: "date", "clock", "span", "number", or None for anything else."""
    cells = list(islice(filterfalse(is_missing, records.sample[column]), _CELLS_EXAMINED))
    is_headed_as_date = bool(words_of(records.header.cells[column]) & {"date", "datum", "fecha", "datetime"})
    kind = time_kind(cells, compact=is_headed_as_date)
    if kind is not None:
        return kind
    return "number" if 2 * sum(map(is_number, cells)) > len(cells) else None


def sample_numbers(records: Records, column: int) -> Array | None:
    """Return the first cells of a column as floats, with NaN where one is missing, or None if any is not a number."""
    try:
        return records.table.spelling.floats(TextColumn(records.sample[column]), str)
    except InputError:
        return None


def changes_within_runs(values: Array, runs: Array) -> Array:
    """Return the change from each row to the next row of the same run, leaving out those that are not known."""
    order = np.argsort(runs, kind="stable")
    is_same_run = np.diff(runs[order]) == 0
    changes = np.diff(values[order])[is_same_run]
    return changes[~np.isnan(changes)]


def propose_times(records: Records) -> None:
    """Give the roles of time to columns whose headings suggest them and whose cells can hold them."""
    headings = records.header.cells
    roles = records.roles
    records.propose("time", lambda heading: role(heading) == "time")
    kinds = {column: content(records, column) for column in records.free()}
    for name in ("duration", "end"):
        if name not in roles:
            records.choose(name, [k for k in records.free() if kinds[k] and log_role(headings[k]) == name])

    candidates = [column for column in records.free() if kinds[column]]
    dates = [column for column in candidates if kinds[column] == "date"]
    has_bare_date = len(dates) == 1 and ":" not in records.sample[dates[0]][0]
    if "time" in roles:
        # A column headed "time" may hold only the time of day, with the date beside it.
        if roles["time"] and "time" not in records.explicit and has_bare_date:
            column = roles["time"][0]
            if content(records, column) != "date" and ":" in records.sample[column][0]:
                roles["time"] = dates + roles["time"]
        return

    clocks = [column for column in candidates if kinds[column] == "clock"]
    suggested = [column for column in candidates if log_role(headings[column]) == "time"]
    # A count of periods, such as the day or the step, is used only if nothing finer is found.
    fine = [column for column in suggested if kinds[column] != "number" or key(headings[column]) not in PERIODS]
    if roles.get("duration"):
        suggested = [column for column in suggested if key(headings[column]) not in ("step", "iteration", "iter")]
    by_heading = {key(headings[column]): column for column in suggested}
    index_of_spans = [column for column in candidates if kinds[column] == "span" and not headings[column]]

    if has_bare_date and len(clocks) == 1:
        roles["time"] = dates + clocks
    elif len(suggested) == 3 and set(by_heading) == {"year", "month", "day"} and not fine and not dates:
        roles["time"] = [by_heading["year"], by_heading["month"], by_heading["day"]]
    else:
        records.choose("time", fine or dates or index_of_spans or (suggested if len(suggested) == 1 else []))


def propose_unit_column(records: Records, runs: Array, states_repeat: bool) -> None:
    """Give a role to a column headed by a bare unit, such as `hours`. It is the time if it never goes back."""
    headings = records.header.cells
    found = [k for k in records.free() if log_role(headings[k]) == "unit" and len(key(headings[k])) > 2]
    if any(name in records.roles for name in TIME_ROLES) or len(found) != 1 or content(records, found[0]) != "number":
        return
    heading = headings[found[0]]
    sample = records.sample_block()
    values = records.table.spelling.floats(sample.column(found[0]), records.table.places(sample.lines))
    changes = changes_within_runs(values, runs)
    rises = (changes >= 0).all() and (changes > 0).any()
    if rises and (values[0] == 0 or len(changes) >= LEAST_CHANGES_TO_RISE):
        chosen = "time"
    elif (changes < 0).any() and not states_repeat:
        chosen = "duration"
    else:
        return
    records.roles[chosen] = found
    other = "duration" if chosen == "time" else "time"
    records.account.note(
        f"the column {quoted(heading)} was read as the {chosen} of each row. If it is the {other}, give "
        f"{option('columns', {other: heading})}."
    )


class TimeColumns:
    """Reads several columns of time in one common measure.

    The measure is seconds, unless all the columns are plain numbers in one unit. Times are kept in this measure until
    they have been subtracted, because a conversion to hours would round them.

    Attributes
    ----------
    roles
        The columns to read, by name. A date may be spread over several columns.
    spans
        The names that hold lengths of time, and not moments.
    kinds
        The `content` of each.
    factors
        For each column of plain numbers, the factor that converts it to the measure.
    unit, scale
        The unit in which results are given, and the length of that unit in the measure.
    """

    def __init__(
        self, records: Records, roles: dict[str, list[int]], *, spans: tuple[str, ...], dates_rise: bool
    ) -> None:
        self.records = records
        self.table = records.table
        self.roles = roles
        self.spans = spans
        self.kinds = {
            name: "date" if len(columns) > 1 else content(records, columns[0]) for name, columns in roles.items()
        }
        self.factors, self.scale, self.unit = self._units()
        self.dates: Dates | None = None
        if "date" in self.kinds.values():
            self.dates = Dates(self.table.options.date_order, self.table.options.time_zone)
            order = self.dates.settle(self._date_cells(), self.table.name, in_order=dates_rise)
            if order:
                records.account.remark(f"dates {order}")

    def _units(self) -> tuple[dict[str, float], float, str | None]:
        """Return the `factors`, the `scale` and the `unit`."""
        options = self.table.options
        plain = [name for name, kind in self.kinds.items() if kind in ("number", None)]
        stated = {name: heading_unit(self.records.header.cells[self.roles[name][0]]) for name in plain}
        stated_units = list(dict.fromkeys(filter(None, stated.values())))
        first_stated = stated_units[0] if stated_units else None
        all_are_plain = len(plain) == len(self.roles)

        if all_are_plain and plain and options.time_unit and not stated_units:
            raise InputError(
                f"{self.table.name}: its times are plain numbers, so {option('time_unit')} cannot convert them. "
                "Leave it out, or put their unit in the heading, as in time (s)."
            )
        if all_are_plain and (not plain or (len(stated_units) < 2 and options.time_unit is None)):
            return dict.fromkeys(plain, 1.0), 1.0, first_stated
        if "date" in self.kinds.values() and {"time", "end"} & set(plain):
            raise InputError(
                f"{self.table.name}: the start and the end are written in different ways, since only one of them "
                "holds dates. Write both as dates, or both as numbers."
            )
        options.use("time_unit")
        unit = options.time_unit or (stated[plain[0]] if all_are_plain else None) or "hours"
        factors = {name: UNITS[stated[name] or first_stated or unit] for name in plain}
        return factors, UNITS[unit], unit

    def _date_cells(self) -> Iterator[Texts]:
        """Yield the text of every date, from which the order of day and month is learnt."""
        for name, columns in self.roles.items():
            if self.kinds[name] != "date":
                continue
            for block in self.records.blocks():
                typed = block.column(columns[0]).typed()
                if typed is not None and typed.dtype.kind == "M" and len(columns) == 1:
                    break
                yield self._date_texts(block, name)

    def _date_texts(self, block: RowBlock, name: str) -> Texts:
        """Return the dates of one role. Year, month and day are joined, and so are a date and a time of day."""
        columns = [block.column(column) for column in self.roles[name]]
        if len(columns) == 1:
            return columns[0].for_dates()
        import pyarrow.compute as pc

        parts = [as_arrow(column.for_dates()) for column in columns]
        if len(parts) == 3:
            padded = [_map_distinct(part, lambda cell: cell.strip().zfill(2)) for part in parts]
            return pc.binary_join_element_wise(*padded, "-")
        days = _map_distinct(parts[0], _without_midnight)
        return pc.utf8_trim_whitespace(pc.binary_join_element_wise(days, *parts[1:], " "))

    def column(self, block: RowBlock, name: str) -> Array:
        """Return the times of one role in the common measure, with NaN where a cell is missing."""
        column = block.column(self.roles[name][0])
        place = self.table.places(block.lines)
        typed = column.typed() if len(self.roles[name]) == 1 else None

        if self.kinds[name] == "date":
            assert self.dates is not None
            if name == "duration":
                as_end = option("columns", {"end": self.records.header.name(*self.roles[name])})
                raise InputError(f"{place(0)}: the duration is a date. If it is the end of the stay, give {as_end}.")
            if typed is not None and typed.dtype.kind == "M":
                return self.dates.of_datetimes(typed, getattr(column, "aware", False), place)
            return self.dates.seconds(self._date_texts(block, name), place)
        if typed is not None and typed.dtype.kind == "m":
            return typed / np.timedelta64(1, "s")
        if self.kinds[name] in ("clock", "span"):
            return spans(column.for_dates(), place)

        first_time = self.records.sample[self.roles.get("time", self.roles[name])[0]][0]
        if name not in self.spans and is_long_timestamp(first_time):
            column = _counted_from(column, int(first_time))
        values = self.table.spelling.floats(column, place)
        return values if self.factors[name] == 1 else values * self.factors[name]

    def finish(self) -> None:
        """Record which of the options for dates were used. That is known only after the last row."""
        if self.dates is not None and self.dates.used_order:
            self.table.options.use("date_order")
        if self.dates is not None and self.dates.used_zone:
            self.table.options.use("time_zone")


def is_long_timestamp(cell: str) -> bool:
    """Whether a cell is a whole number whose last digits a float would lose."""
    return cell.isdecimal() and int(cell) > LARGEST_EXACT_INTEGER


def _counted_from(column: Column, origin: int) -> Column:
    """Subtract an origin from a column of whole numbers, without rounding."""
    ticks = _as_integers(as_arrow(column.for_dates())) if origin < 2**63 else None
    if ticks is not None:
        return ValueColumn(ticks - origin)
    return TextColumn([str(int(cell) - origin) if cell.strip().isdecimal() else cell for cell in column.texts()])


def _as_integers(texts: "pa.Array") -> Array | None:
    import pyarrow.compute as pc

    if not pc.all(pc.ascii_is_decimal(texts)).as_py():
        return None
    try:
        return texts.cast("int64").to_numpy()
    except ValueError:  # A number does not fit in 64 bits.
        return None


def _map_distinct(texts: "pa.Array", function: Callable[[str], str]) -> "pa.Array":
    """Apply a function to every cell, calling it only once for each distinct one."""
    cells, codes = distinct(texts)
    return as_arrow([function(cell) for cell in cells.to_pylist()]).take(codes)


def _without_midnight(day: str) -> str:
    """Remove the time 00:00:00, which a spreadsheet or a frame adds to a bare date."""
    date, _, rest = day.strip().replace("T", " ").partition(" 00:00")
    return day if rest.strip(":.0") else date
