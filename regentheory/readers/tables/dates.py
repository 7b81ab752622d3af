"""Converting the dates of a log to elapsed seconds.

All the dates of a log share one order of day, month and year, and are measured from the first date that is read. Every
order is kept as a candidate until some date rules it out, and the log is refused only if the candidates that remain
would give different elapsed times. Whole seconds and nanoseconds are kept apart until the origin has been subtracted,
so that floats lose no digits.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, notify, one_of, option, quoted
from regentheory.readers.tables.clocks import clocks_of
from regentheory.readers.tables.days import (
    EPOCH,
    MISSING,
    ORDERS,
    Day,
    Texts,
    as_arrow,
    read_day,
)
from regentheory.readers.tables.zones import DAY, Integers, Zone

if TYPE_CHECKING:
    import pyarrow as pa

# A function that says where row k stands, for messages.
Place = Callable[[int], str]
Floats = NDArray[np.float64]
# A timestamp of ISO 8601 that Arrow can convert directly.
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?P<fraction>\.\d+)?)?(?P<zone>Z|[-+][\d:]+)?)?")
# Databases end an open interval in the year 9999, so a day from this one on counts as missing.
_NEVER = date(9999, 1, 1).toordinal() - EPOCH


class _Timestamps(NamedTuple):
    """The cells of a block that are not missing, split into their parts. The arrays have one element for each.

    Cell k stands in row `rows[k]`, and is `seconds[k]` and `nanos[k]` after the start of the day `days[which[k]]`. ISO
    timestamps and typed values have no `days`, and their seconds count from 1970.
    """

    rows: Integers
    seconds: Integers
    nanos: Integers
    days: list[Day]
    which: NDArray[np.int32]
    # For timestamps without `days` whose seconds are already in UTC, the offset that the first one had.
    offset: int | None = None

    def walls(self, order: str) -> Integers:
        """Return the wall times, in whole seconds since 1970, under one order of day and month."""
        if not self.days:
            return self.seconds
        day_numbers = np.array([day.readings[order] for day in self.days], np.int64)
        return self.seconds + DAY * day_numbers[self.which]

    def row_of(self, day: int) -> int:
        """Return the first row that has the day at this index."""
        return int(self.rows[np.argmax(self.which == day)])


class _Survey:
    """The evidence about the order of day and month that a pass through a column has gathered."""

    def __init__(self) -> None:
        # Whether any date has a format that the option `date_order` affects.
        self.order_matters = False
        # The first cell that the candidate orders read differently.
        self.ambiguous_example = ""
        # Under each order, the wall times that `Zone.learn` needs.
        self.near_repeats: dict[str, list[Floats]] = {order: [] for order in ORDERS}
        self._distinct_days: dict[tuple[int, ...], Day] = {}
        self._is_rising = dict.fromkeys(ORDERS, True)
        self._last_day = dict.fromkeys(ORDERS, -np.inf)

    @property
    def days(self) -> list[Day]:
        return list(self._distinct_days.values())

    def rising_among(self, orders: list[str]) -> list[str]:
        """Return those of the orders under which the days have never gone back."""
        return [order for order in orders if self._is_rising[order]]

    def add(self, cells: _Timestamps, texts: "pa.Array", orders: list[str], zone: Zone | None) -> None:
        """Take in the next block."""
        for k, day in enumerate(cells.days):
            self.order_matters |= day.ordered
            self._distinct_days[tuple(day.readings.values())] = day
            if not self.ambiguous_example and not _has_one_reading(day, orders):
                self.ambiguous_example = texts[cells.row_of(k)].as_py()
        if not cells.days and zone is None:
            return
        for order in orders:
            walls = cells.walls(order)
            # Only the days are compared, since the time of day steps back when the clocks do.
            day_numbers = walls // DAY
            self._is_rising[order] &= bool(np.all(np.diff(day_numbers, prepend=self._last_day[order]) >= 0))
            self._last_day[order] = day_numbers[-1]
            if zone and cells.offset is None:
                self.near_repeats[order].append(zone.near_repeats(walls + cells.nanos / 1e9))


class Dates:
    """Reads the dates of one log, block by block.

    `naive` is set if the dates have no offsets and no zone was given, so that changes of clock are unknown. `used_zone`
    and `used_order` record whether those options affected any cell.
    """

    def __init__(self, order: str | None, zone: str | None) -> None:
        if order is not None:
            one_of(option("date_order"), order, ORDERS)
        self.naive = False
        self.used_zone = False
        self.used_order = False
        self._given_order = order
        self._candidate_orders = [order] if order else list(ORDERS)
        self._reason_for_order = option("date_order", order)
        self._zone = None if zone is None else Zone(zone)
        # The origin is the first date. It is `_first_day`, under each order, plus these seconds and nanoseconds.
        self._origin: tuple[int, int] | None = None
        self._first_day = dict.fromkeys(ORDERS, 0)
        self._first_offset = 0
        self._calendar_unit: str | None = None

    def settle(self, blocks: Iterable[Texts], name: str, in_order: bool) -> str | None:
        """Choose the order of day and month from the blocks of a column, and return its description if it matters.

        If the rows are known to be `in_order`, an order under which the days would not rise can be ruled out. With a
        time zone the whole column is read, to learn on which side of a change of clock each row falls.
        """
        survey = _Survey()
        for block in blocks:
            texts = as_arrow(block)
            cells = self._split(texts, place=None)
            if not cells.rows.size:
                continue
            self._rule_out_orders(cells, texts, lambda _: name)
            survey.add(cells, texts, self._candidate_orders, self._zone)
            if survey.rising_among(self._candidate_orders) != ["ymd"]:
                self._rule_out_year_first(survey.days)
            # More than twelve days without an ambiguous one end the survey. `seconds` still checks every block.
            candidates_agree = len(survey.days) > 12 and not survey.ambiguous_example
            is_settled = len(self._candidate_orders) == 1 or not survey.order_matters or candidates_agree
            if is_settled and not self._zone:
                break

        days = survey.days
        if days and not self._orders_agree(days, days[0].readings):
            self._choose_rising_order(survey, name, in_order)
        order = self._candidate_orders[0]
        if self._zone and survey.near_repeats[order]:
            self._zone.learn(np.concatenate(survey.near_repeats[order]))

        is_known = not survey.ambiguous_example or all(_has_one_reading(day, self._candidate_orders) for day in days)
        return ORDERS[order] if survey.order_matters and is_known else None

    def _choose_rising_order(self, survey: _Survey, name: str, in_order: bool) -> None:
        """Keep the only order under which the days rise, with a notice, or refuse the column."""
        rising = survey.rising_among(self._candidate_orders)
        if not (in_order and len(rising) == 1):
            self._refuse_order(name, survey.ambiguous_example)
        self._candidate_orders = rising
        self._reason_for_order = "the order of the rows"
        notify(
            f"{name}: dates such as {quoted(survey.ambiguous_example)} were read {ORDERS[rising[0]]}, because only "
            f"that reading puts them in order of time. Give {option('date_order', rising[0])} to confirm it."
        )

    def seconds(self, texts: Texts, place: Place) -> Floats:
        """Return the seconds since the first date of the log, with NaN where a cell is missing."""
        strings = as_arrow(texts)
        cells = self._split(strings, place)
        if not cells.days:
            return self._elapsed_without_days(cells, len(strings), place)

        self._rule_out_orders(cells, strings, place)
        if self._origin is None:
            self._rule_out_year_first(cells.days)
            self._first_day = cells.days[cells.which[0]].readings
        if not self._orders_agree(cells.days, self._first_day):
            ambiguous = (k for k, day in enumerate(cells.days) if not _has_one_reading(day, self._candidate_orders))
            row = cells.row_of(next(ambiguous, 0))
            self._refuse_order(place(row), strings[row].as_py())

        day_offsets = np.array([self._offset(cells, k, strings, place) for k in range(len(cells.days))], float)
        walls = cells.walls(self._candidate_orders[0])
        return self._elapsed(cells, walls, day_offsets[cells.which], len(strings), place)

    def of_datetimes(self, values: NDArray[np.datetime64], aware: bool, place: Place) -> Floats:
        """Return the same as `seconds` for NumPy dates, which are in UTC if they are `aware`."""
        return self._elapsed_without_days(_typed_timestamps(values, 0 if aware else None), len(values), place)

    def calendar_steps(self, seconds: Floats) -> tuple[Floats, str] | None:
        """Return the number of each time's month or day, with that unit, if the log was kept by the calendar.

        A monthly log keeps to one day of the month, and a daily log to one time of day. Any other gives None. Once two
        dates have shown the unit, later calls give that unit or None.
        """
        is_known = ~np.isnan(seconds)
        if self._origin is None or not is_known.any():
            return None
        # The origin is put first, as the date with which the others are compared.
        elapsed = np.append(0, seconds[is_known])
        whole_seconds = np.rint(elapsed).astype(np.int64)
        instants = whole_seconds + self._origin[0] + DAY * self._first_day[self._candidate_orders[0]]
        walls = self._zone.walls(instants) if self._zone else instants + self._first_offset

        # A daily log may drift by an hour where the clocks change.
        since_origin = walls - walls[0]
        nearest_days = (since_origin + DAY // 2) // DAY
        keeps_time_of_day = np.isin(since_origin - DAY * nearest_days, (-3600, 0, 3600)).all()
        is_daily = keeps_time_of_day and np.array_equal(whole_seconds, elapsed)
        days = walls[0] // DAY + nearest_days if is_daily else walls // DAY

        # A monthly log uses each month's last day, or the same day in each month as far as the month is long enough.
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        first_days = months.astype("datetime64[D]").astype(np.int64)
        last_days = (months + np.timedelta64(1, "M")).astype("datetime64[D]").astype(np.int64) - 1
        same_days = np.minimum(first_days + (days[0] - first_days[0]), last_days)
        is_monthly = np.all(days == last_days) or np.all(days == same_days)

        for unit, fits, numbers in (("month", is_monthly, months.astype(np.int64)), ("day", is_daily, days)):
            # Two different times in one period are not steps of the calendar.
            if fits and self._calendar_unit in (None, unit) and len(np.unique(numbers)) == len(np.unique(elapsed)):
                if np.ptp(numbers):
                    self._calendar_unit = unit
                steps = np.full(len(seconds), np.nan)
                steps[is_known] = numbers[1:]
                return steps, unit
        return None

    def _split(self, texts: "pa.Array", place: Place | None) -> _Timestamps:
        """Split the cells into days and times of day. A bad cell is refused, or skipped if there is no `place`."""
        iso = _iso_timestamps(texts)
        if iso is not None:
            return iso
        sides, which, hour, minute, second, nanos, has_clock = clocks_of(texts)
        days = [read_day(*side, customary=self._given_order is None) for side in sides]

        # Arrays over the distinct days are expanded to the cells by indexing them with `which`.
        is_unreadable = np.array([not (day and day.readings) for day in days], bool)[which]
        is_twelve_hour = np.array([bool(day and day.half) for day in days], bool)[which]
        is_afternoon = np.array([bool(day and day.half == "p") for day in days], bool)[which]
        says_missing = np.array(["".join(side).lower() in MISSING for side in sides], bool)[which]
        is_missing = (says_missing & ~has_clock) | np.array([_is_never(day) for day in days], bool)[which]

        # A leap second and the midnight 24:00 are allowed.
        is_bad = is_unreadable | (minute > 59) | (second > 60) | (hour > np.where(is_twelve_hour, 12, 24))
        is_bad |= (hour == 24) & (minute + second + nanos > 0)
        refused = np.flatnonzero(is_bad & ~is_missing)
        if place and refused.size:
            row = int(refused[0])
            _refuse_cell(place(row), texts[row].as_py(), days[which[row]], sides[which[row]])

        if is_twelve_hour.any():
            hour = np.where(is_twelve_hour, hour % 12 + 12 * is_afternoon, hour)
        seconds = 3600 * hour + 60 * minute + second
        rows = np.flatnonzero(~(is_bad | is_missing))
        is_used = np.bincount(which[rows], minlength=len(days)) > 0
        used_days = [day for day, used in zip(days, is_used, strict=True) if day and used]
        new_index = np.cumsum(is_used, dtype=np.int32) - 1
        return _Timestamps(rows, seconds[rows], nanos[rows], used_days, new_index[which[rows]])

    def _rule_out_orders(self, cells: _Timestamps, texts: "pa.Array", place: Place) -> None:
        """Keep only the orders that can read every cell, and refuse a cell that leaves none."""
        for k, day in enumerate(cells.days):
            self.used_order |= day.ordered and self._given_order is not None
            orders = [order for order in self._candidate_orders if order in day.readings]
            if orders == self._candidate_orders:
                continue
            text = quoted(texts[cells.row_of(k)].as_py())
            if not orders:
                raise InputError(
                    f"{place(cells.row_of(k))}: {text} cannot be read {ORDERS[self._candidate_orders[0]]}, as "
                    f"{self._reason_for_order} requires. Write all the dates in the same way, preferably as in "
                    "2026-03-02."
                )
            self._candidate_orders = orders
            self._reason_for_order = text

    def _rule_out_year_first(self, days: list[Day]) -> None:
        """Take a year of two digits to come last, unless the log spans fewer days with the year first."""
        if "ymd" in self._candidate_orders and len(self._candidate_orders) > 1 and days:
            lengths = {order: np.ptp([day.readings[order] for day in days]) for order in self._candidate_orders}
            if lengths["ymd"] > min(lengths.values()):
                self._candidate_orders.remove("ymd")

    def _orders_agree(self, days: list[Day], first: dict[str, int]) -> bool:
        """Return whether the candidate orders give the same times since the `first` day.

        With a time zone the dates themselves must agree, since the changes of clock depend on them.
        """
        if self._zone:
            return all(_has_one_reading(day, self._candidate_orders) for day in days)
        return all(len({day.readings[order] - first[order] for order in self._candidate_orders}) == 1 for day in days)

    def _refuse_order(self, where: str, text: str) -> NoReturn:
        readings = " or ".join(ORDERS[order] for order in self._candidate_orders)
        remedies = " or ".join(option("date_order", order) for order in self._candidate_orders)
        raise InputError(f"{where}: {quoted(text)} could be {readings}, and the answer depends on it. Give {remedies}.")

    def _offset(self, cells: _Timestamps, k: int, texts: "pa.Array", place: Place) -> float:
        """Return the offset from UTC that is written with day k, or NaN if there is none."""
        day = cells.days[k]
        if day.unknown_zone is None:
            return np.nan if day.offset is None else day.offset
        offset = (
            self._zone.abbreviated(day.unknown_zone, day.readings[self._candidate_orders[0]]) if self._zone else None
        )
        if offset is None:
            raise InputError(
                f"{place(cells.row_of(k))}: {quoted(day.unknown_zone.upper())} in "
                f"{quoted(texts[cells.row_of(k)].as_py())} does not name one time zone. Write an offset, as in "
                f"+01:00, or name the zone that uses it with {option('time_zone')}."
            )
        self.used_zone = True
        return offset

    def _elapsed_without_days(self, cells: _Timestamps, size: int, place: Place) -> Floats:
        """Return the elapsed seconds for ISO or typed timestamps, which all have offsets or all lack them."""
        origin_is_ambiguous = len({self._first_day[order] for order in self._candidate_orders}) > 1
        if self._origin is not None and cells.rows.size and origin_is_ambiguous:
            self._refuse_order(place(int(cells.rows[0])), "the first date")
        if cells.offset is None:
            return self._elapsed(cells, cells.seconds, np.broadcast_to(np.nan, cells.rows.shape), size, place)
        offsets = np.broadcast_to(cells.offset, cells.rows.shape)
        return self._elapsed(cells, cells.seconds + cells.offset, offsets, size, place)

    def _elapsed(self, cells: _Timestamps, walls: Integers, offsets: Floats, size: int, place: Place) -> Floats:
        """Convert wall times and their offsets to seconds since the origin, in a column of `size` rows.

        An offset of NaN is taken from the time zone. The first date that is converted becomes the origin.
        """
        if not cells.rows.size:
            return np.full(size, np.nan)

        naive = np.isnan(offsets)
        if self._zone and naive.any():
            self.used_zone = True
            rows = cells.rows[naive]
            offsets = offsets.copy()
            offsets[naive] = self._zone.resolved(walls[naive], cells.nanos[naive], lambda k: place(int(rows[k])))
        elif not self._zone:
            if self._origin is None:
                self.naive = bool(naive[0])
            differs_from_first = naive != self.naive
            if differs_from_first.any():
                row = int(cells.rows[np.argmax(differs_from_first)])
                raise InputError(
                    f"{place(row)}: some times have an offset from UTC and some have none. Name the time zone of "
                    f"those that have none, as in {option('time_zone', 'Europe/Berlin')}."
                )

        instants = walls if self.naive else walls - offsets.astype(np.int64)
        start = DAY * self._first_day[self._candidate_orders[0]]
        if self._origin is None:
            self._origin = int(instants[0]) - start, int(cells.nanos[0])
            self._first_offset = int(walls[0] - instants[0])
        elapsed = (instants - (start + self._origin[0])) + (cells.nanos - self._origin[1]) / 1e9
        if len(elapsed) == size:
            return elapsed
        seconds = np.full(size, np.nan)
        seconds[cells.rows] = elapsed
        return seconds


def _has_one_reading(day: Day, orders: list[str]) -> bool:
    """Return whether all these orders read a date as the same day."""
    return len({day.readings[order] for order in orders}) == 1


def _is_never(day: Day | None) -> bool:
    return day is not None and any(number >= _NEVER for number in day.readings.values())


def _refuse_cell(where: str, text: str, day: Day | None, sides: tuple[str, ...]) -> NoReturn:
    if day and not day.readings:
        raise InputError(f"{where}: {quoted(text)} has no year. Add it, as in 2026-03-02 08:30.")
    if day is None and read_day(*sides, customary=False):
        raise InputError(
            f"{where}: {quoted(text)} is not a date with the day first. Give the order of the day, month and year "
            f"with {option('date_order')}."
        )
    raise InputError(f"{where}: {quoted(text)} is not a date. Write it as in 2026-03-02 08:30:00.")


def _typed_timestamps(values: NDArray[np.datetime64], offset: int | None) -> _Timestamps:
    """Split NumPy dates of any resolution into whole seconds and nanoseconds."""
    unit, count = np.datetime_data(values.dtype)
    if unit not in ("s", "ms", "us", "ns") or count != 1:
        unit = "ns" if unit in ("ms", "us", "ns", "ps", "fs", "as") else "s"
        values = values.astype(f"datetime64[{unit}]")
    ticks_per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit]
    counts = values.view(np.int64)
    seconds = counts // ticks_per_second
    nanos = (counts - seconds * ticks_per_second) * (10**9 // ticks_per_second)
    rows = np.flatnonzero(~np.isnat(values) & (seconds < DAY * _NEVER))
    if len(rows) < len(values):
        seconds = seconds[rows]
        nanos = nanos[rows]
    return _Timestamps(rows, seconds, nanos, [], np.empty(0, np.int32), offset)


def _iso_timestamps(texts: "pa.Array") -> _Timestamps | None:
    """Convert the cells with Arrow. Return None unless all are ISO 8601, and all or none have an offset."""
    import pyarrow as pa
    import pyarrow.compute as pc

    # No date is shorter than seven characters, so shorter cells must be missing values.
    lengths = pc.binary_length(texts)
    first = 0
    if (pc.min(lengths).as_py() or 0) < 7:
        short = pc.less(lengths, 7)
        if any(text.strip().lower() not in MISSING for text in texts.filter(short).unique().to_pylist()):
            return None
        texts = pc.if_else(short, None, texts)
        first = pc.index(short, False).as_py()

    # A cast is slow to fail, so the first date is tested by itself.
    if first < 0 or not (match := _ISO.fullmatch(texts[first].as_py())):
        return None
    # Arrow's nanoseconds reach only from 1678 to 2261, so they are used only for more than six decimals.
    has_many_decimals = len(match["fraction"] or "") > len(".123456")
    needs_nanoseconds = has_many_decimals and all("1678" < text < "2262" for text in pc.min_max(texts).as_py().values())
    try:
        stamps = texts.cast(pa.timestamp("ns" if needs_nanoseconds else "us", "UTC" if match["zone"] else None))
    except pa.ArrowInvalid:
        return None
    day = read_day("1970-01-01", match["zone"] or "")
    return day and _typed_timestamps(stamps.to_numpy(zero_copy_only=False), day.offset)
