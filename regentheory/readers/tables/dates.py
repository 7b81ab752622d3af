"""Columns of dates as seconds, with one order of day and month and one origin for a whole log."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, notify, one_of, option, quoted
from regentheory.readers.tables.clocks import Clocks, clocks_of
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

Place = Callable[[int], str]
Floats = NDArray[np.float64]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?P<fraction>\.\d+)?)?(?P<zone>Z|[-+][\d:]+)?)?")
# Databases end an open interval in the year 9999.
_NEVER = date(9999, 1, 1).toordinal() - EPOCH


class _Cells(NamedTuple):
    """The cells that are not missing. Each is `days[which]`, if there are days, plus its seconds and nanoseconds."""

    rows: Integers
    seconds: Integers
    nanos: Integers
    days: list[Day]
    which: NDArray[np.int32]
    # For ISO cells with offsets, whose seconds are already in UTC: the first one's offset.
    offset: int | None = None

    def numbers(self, order: str) -> Integers:
        return np.array([day.readings[order] for day in self.days], np.int64)

    def walls(self, order: str) -> Integers:
        return self.seconds + DAY * self.numbers(order)[self.which] if self.days else self.seconds

    def row_of(self, day: int) -> int:
        return int(self.rows[np.argmax(self.which == day)])


class Parted(NamedTuple):
    """A column of dates, taken apart as far as that needs no knowledge of the others."""

    texts: "pa.Array"
    parts: _Cells | Clocks


def parted(texts: "pa.Array") -> Parted:
    """Take a column apart."""
    return Parted(texts, _iso(texts) or clocks_of(texts))


class Dates:
    """The dates of one log.

    `naive` says that some had no offset and no zone was given, so that changes of clock are not known.
    `used_zone` and `used_order` say whether those options bore on any cell.
    """

    def __init__(self, order: str | None, zone: str | None) -> None:
        if order is not None:
            one_of(option("date_order"), order, ORDERS)
        self.naive = self.used_zone = self.used_order = False
        self._given = order
        self._orders = [order] if order else list(ORDERS)
        self._reason = option("date_order", order)
        self._zone = None if zone is None else Zone(zone)
        # The first date is its day, under each order, plus these seconds and nanoseconds.
        self._origin: tuple[int, int] | None = None
        self._first_day = dict.fromkeys(ORDERS, 0)
        self._first_offset = 0
        self._calendar_unit: str | None = None

    def settle(self, batches: Iterable[Texts], name: str, in_order: bool) -> str | None:
        """Fix the order of day and month from a column, and return it in words if it matters.

        With a zone the whole column is read, to see on which side of a change of clock each row falls.
        """
        seen: dict[tuple[int, ...], Day] = {}
        rising = dict.fromkeys(ORDERS, True)
        last = dict.fromkeys(ORDERS, -np.inf)
        repeats: dict[str, list[Floats]] = {order: [] for order in ORDERS}
        example = ""
        ordered = False
        for batch in batches:
            texts = as_arrow(batch)
            cells = self._cut(parted(texts), None)
            if not cells.rows.size:
                continue
            self._narrow(cells, texts, lambda _: name)
            ordered |= any(day.ordered for day in cells.days)
            for k, day in enumerate(cells.days):
                seen[tuple(day.readings.values())] = day
                if not example and len({day.readings[order] for order in self._orders}) > 1:
                    example = texts[cells.row_of(k)].as_py()
            for order in self._orders if cells.days or self._zone else ():
                walls = cells.walls(order)
                # By days, since the time of day steps back when the clocks do.
                rising[order] &= bool(np.all(np.diff(walls // DAY, prepend=last[order]) >= 0))
                last[order] = walls[-1] // DAY
                if self._zone and cells.offset is None:
                    repeats[order].append(self._zone.near_repeats(walls + cells.nanos / 1e9))
            if [order for order in self._orders if rising[order]] != ["ymd"]:
                self._doubt_year_first(list(seen.values()))
            if not self._zone and (len(self._orders) == 1 or not ordered or (len(seen) > 12 and not example)):
                break
        days = list(seen.values())
        if days and not self._agree(days, days[0].readings):
            kept = [order for order in self._orders if rising[order]]
            if not (in_order and len(kept) == 1):
                self._refuse_order(name, example)
            self._orders = kept
            self._reason = "the order of the rows"
            notify(
                f"{name}: dates such as {quoted(example)} were read {ORDERS[kept[0]]}, since only then do they rise. "
                f"Give {option('date_order', kept[0])} to confirm it."
            )
        if self._zone and repeats[self._orders[0]]:
            self._zone.learn(np.concatenate(repeats[self._orders[0]]))
        alike = len(self._orders) == 1 or not example or all(_one_reading(day, self._orders) for day in days)
        return ORDERS[self._orders[0]] if ordered and alike else None

    def seconds(self, texts: "Texts | Parted", place: Place) -> Floats:
        """Seconds since the first date that was seen; NaN where a cell is missing."""
        texts, parts = texts if isinstance(texts, Parted) else parted(as_arrow(texts))
        cells = self._cut(Parted(texts, parts), place)
        if not cells.days:
            return self._of_one_kind(cells, len(texts), place)
        self._narrow(cells, texts, place)
        if self._origin is None:
            self._doubt_year_first(cells.days)
        first = cells.days[cells.which[0]].readings if self._origin is None else self._first_day
        if not self._agree(cells.days, first):
            k = next((k for k, day in enumerate(cells.days) if not _one_reading(day, self._orders)), 0)
            self._refuse_order(place(cells.row_of(k)), texts[cells.row_of(k)].as_py())
        self._first_day = first
        offsets = np.array([self._offset(cells, k, texts, place) for k in range(len(cells.days))], float)
        return self._elapsed(cells, cells.walls(self._orders[0]), offsets[cells.which], len(texts), place)

    def of_datetimes(self, values: NDArray[np.datetime64], aware: bool, place: Place) -> Floats:
        """As `seconds`, for typed values, which are in UTC if `aware`."""
        return self._of_one_kind(_typed(values, 0 if aware else None), len(values), place)

    def calendar_steps(self, seconds: Floats) -> tuple[Floats, str] | None:
        """The numbers of the months, or else of the days, if the dates keep to the first one's place in them.

        Once two dates have shown the unit, later calls give that unit or None.
        """
        known = ~np.isnan(seconds)
        if self._origin is None or not known.any():
            return None
        elapsed = np.append(0, seconds[known])
        whole = np.rint(elapsed).astype(np.int64)
        walls = whole + self._origin[0] + DAY * self._first_day[self._orders[0]]
        walls = self._zone.walls(walls) if self._zone else walls + self._first_offset
        since = walls - walls[0]
        nearest = (since + DAY // 2) // DAY
        daily = np.isin(since - DAY * nearest, (-3600, 0, 3600)).all() and np.array_equal(whole, elapsed)
        days = walls[0] // DAY + nearest if daily else walls // DAY
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        starts, ends = ((months + np.timedelta64(k, "M")).astype("datetime64[D]").astype(np.int64) for k in (0, 1))
        monthly = np.all(days == ends - 1) or np.all(days == np.minimum(starts + days[0] - starts[0], ends - 1))
        for unit, fits, numbers in (("month", monthly, months.astype(np.int64)), ("day", daily, days)):
            # Two readings on one day are not a step of the calendar.
            if fits and self._calendar_unit in (None, unit) and len(np.unique(numbers)) == len(np.unique(elapsed)):
                if np.ptp(numbers):
                    self._calendar_unit = unit
                steps = np.full(len(seconds), np.nan)
                steps[known] = numbers[1:]
                return steps, unit
        return None

    def _cut(self, dates: Parted, place: Place | None) -> _Cells:
        """Read the days. Without a `place` the bad ones are passed over, to be refused where it is known."""
        if isinstance(dates.parts, _Cells):
            return dates.parts
        texts = dates.texts
        (sides, which, hour, minute, second, nanos, has_clock) = dates.parts
        days = [read_day(*side, customary=self._given is None) for side in sides]
        halves = np.array([{"a": 0, "p": 12}.get(day.half or "", -1) if day else -1 for day in days], int)
        are_plain = all(day and day.readings and not _is_never(day) for day in days) and (halves < 0).all()
        if are_plain and hour.max(initial=0) < 24 and max(minute.max(initial=0), second.max(initial=0)) < 60:
            return _Cells(
                np.arange(len(which)), 3600 * hour + 60 * minute + second, nanos, [*filter(None, days)], which
            )
        halves = halves[which]
        bad = (minute > 59) | (second > 60) | (hour > np.where(halves < 0, 24, 12))
        bad |= (hour == 24) & (minute + second + nanos > 0)
        bad |= np.array([not (day and day.readings) for day in days], bool)[which]
        missing = np.array(["".join(side).lower() in MISSING for side in sides], bool)[which]
        missing &= ~has_clock
        missing |= np.array([_is_never(day) for day in days], bool)[which]
        if place and (refused := np.flatnonzero(bad & ~missing)).size:
            k = int(refused[0])
            _refuse_cell(place(k), texts[k].as_py(), days[which[k]], sides[which[k]])
        hour = np.where(halves < 0, hour, hour % 12 + halves)
        rows = np.flatnonzero(~(bad | missing))
        used = np.bincount(which[rows], minlength=len(days)) > 0
        kept = [day for day, is_used in zip(days, used, strict=True) if day and is_used]
        renumbered = (np.cumsum(used, dtype=np.int32) - 1)[which[rows]]
        return _Cells(rows, (3600 * hour + 60 * minute + second)[rows], nanos[rows], kept, renumbered)

    def _narrow(self, cells: _Cells, texts: "pa.Array", place: Place) -> None:
        """Keep the orders that can read every cell."""
        for k, day in enumerate(cells.days):
            self.used_order |= day.ordered and self._given is not None
            orders = [order for order in self._orders if order in day.readings]
            if orders == self._orders:
                continue
            text = quoted(texts[cells.row_of(k)].as_py())
            if not orders:
                raise InputError(
                    f"{place(cells.row_of(k))}: {text} cannot be read {ORDERS[self._orders[0]]}, as {self._reason} "
                    "requires. Write all the dates in one order, best as in 2026-03-02."
                )
            self._orders = orders
            self._reason = text

    def _doubt_year_first(self, days: list[Day]) -> None:
        """A year of two digits comes last, unless the log would be shorter with it first."""
        if "ymd" in self._orders and len(self._orders) > 1 and days:
            lengths = {order: np.ptp([day.readings[order] for day in days]) for order in self._orders}
            if lengths["ymd"] > min(lengths.values()):
                self._orders.remove("ymd")

    def _agree(self, days: list[Day], first: dict[str, int]) -> bool:
        """Whether the orders that remain give the same times. In a zone the date itself matters."""
        if self._zone:
            return all(_one_reading(day, self._orders) for day in days)
        return all(len({day.readings[order] - first[order] for order in self._orders}) == 1 for day in days)

    def _refuse_order(self, where: str, text: str) -> NoReturn:
        raise InputError(
            f"{where}: {quoted(text)} could be {' or '.join(ORDERS[order] for order in self._orders)}, and the answer "
            f"depends on it. Give {' or '.join(option('date_order', order) for order in self._orders)}."
        )

    def _offset(self, cells: _Cells, k: int, texts: "pa.Array", place: Place) -> float:
        day = cells.days[k]
        if day.unknown_zone is None:
            return np.nan if day.offset is None else day.offset
        offset = self._zone.abbreviated(day.unknown_zone, day.readings[self._orders[0]]) if self._zone else None
        if offset is None:
            raise InputError(
                f"{place(cells.row_of(k))}: {quoted(day.unknown_zone.upper())} in "
                f"{quoted(texts[cells.row_of(k)].as_py())} does not name one time zone. Write an offset, as in "
                f"+01:00, or name the zone that uses it with {option('time_zone')}."
            )
        self.used_zone = True
        return offset

    def _of_one_kind(self, cells: _Cells, size: int, place: Place) -> Floats:
        """Cells that hold their whole date, and all have offsets or all lack them."""
        if self._origin is not None and cells.rows.size and len({self._first_day[o] for o in self._orders}) > 1:
            self._refuse_order(place(int(cells.rows[0])), "the first date")
        if cells.offset is None:
            return self._elapsed(cells, cells.seconds, np.broadcast_to(np.nan, cells.rows.shape), size, place)
        offsets = np.broadcast_to(cells.offset, cells.rows.shape)
        return self._elapsed(cells, cells.seconds + cells.offset, offsets, size, place)

    def _elapsed(self, cells: _Cells, walls: Integers, offsets: Floats, size: int, place: Place) -> Floats:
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
            if (odd := naive != self.naive).any():
                raise InputError(
                    f"{place(int(cells.rows[np.argmax(odd)]))}: some times have an offset from UTC and some have "
                    f"none. Say where the latter were kept, as in {option('time_zone', 'Europe/Berlin')}."
                )
        instants = walls if self.naive else walls - offsets.astype(np.int64)
        start = DAY * self._first_day[self._orders[0]]
        if self._origin is None:
            self._origin = int(instants[0]) - start, int(cells.nanos[0])
            self._first_offset = int(walls[0] - instants[0])
        elapsed = (instants - (start + self._origin[0])) + (cells.nanos - self._origin[1]) / 1e9
        if len(elapsed) == size:
            return elapsed
        seconds = np.full(size, np.nan)
        seconds[cells.rows] = elapsed
        return seconds


def _one_reading(day: Day, orders: list[str]) -> bool:
    return len({day.readings[order] for order in orders}) == 1


def _is_never(day: Day | None) -> bool:
    return day is not None and any(number >= _NEVER for number in day.readings.values())


def _refuse_cell(where: str, text: str, day: Day | None, sides: tuple[str, ...]) -> NoReturn:
    if day and not day.readings:
        raise InputError(f"{where}: {quoted(text)} has no year. Add it, as in 2026-03-02 08:30.")
    if day is None and read_day(*sides, customary=False):
        raise InputError(f"{where}: {quoted(text)} is not a date with the day first. Give {option('date_order')}.")
    raise InputError(f"{where}: {quoted(text)} is not a date. Write it as in 2026-03-02 08:30:00.")


def _typed(values: NDArray[np.datetime64], offset: int | None) -> _Cells:
    unit, count = np.datetime_data(values.dtype)
    if unit not in ("s", "ms", "us", "ns") or count != 1:
        unit = "ns" if unit in ("ms", "us", "ns", "ps", "fs", "as") else "s"
        values = values.astype(f"datetime64[{unit}]")
    ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit]
    counts = values.view(np.int64)
    seconds = counts // ticks
    nanos = (counts - seconds * ticks) * (10**9 // ticks)
    rows = np.flatnonzero(~np.isnat(values) & (seconds < DAY * _NEVER))
    if len(rows) < len(values):
        seconds = seconds[rows]
        nanos = nanos[rows]
    return _Cells(rows, seconds, nanos, [], np.empty(0, np.int32), offset)


def _iso(texts: "pa.Array") -> _Cells | None:
    """Let Arrow read the cells, if they are all ISO 8601 and alike in having an offset."""
    import pyarrow as pa
    import pyarrow.compute as pc

    # No date is this short. A cast is slow to fail, so the first date is tried by itself.
    lengths = pc.binary_length(texts)
    first = 0
    if (pc.min(lengths).as_py() or 0) < 7:
        short = pc.less(lengths, 7)
        if any(text.strip().lower() not in MISSING for text in texts.filter(short).unique().to_pylist()):
            return None
        texts = pc.if_else(short, None, texts)
        first = pc.index(short, False).as_py()
    if first < 0 or not (match := _ISO.fullmatch(texts[first].as_py())):
        return None
    # Nanoseconds reach only from 1678 to 2261.
    fine = len(match["fraction"] or "") > 7 and all(
        "1678" < text < "2262" for text in pc.min_max(texts).as_py().values()
    )
    try:
        stamps = texts.cast(pa.timestamp("ns" if fine else "us", "UTC" if match["zone"] else None))
    except pa.ArrowInvalid:
        return None
    day = read_day("1970-01-01", match["zone"] or "")
    return day and _typed(stamps.to_numpy(zero_copy_only=False), day.offset)
