"""Local times across changes of clock. A wall time is the clock's reading, in seconds since 1970."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, option, quoted

Integers = NDArray[np.int64]
DAY = 86400


class _Stretch(NamedTuple):
    """Consecutive rows in a repeated hour, and whether each falls in its second passing."""

    walls: NDArray[np.float64]
    late: NDArray[np.bool_]


def moment(wall: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=float(wall))


class Zone:
    """A time zone of the IANA database."""

    def __init__(self, name: str) -> None:
        try:
            self.info = ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            example = option("time_zone", "Europe/Berlin")
            raise InputError(f"There is no time zone {quoted(name)}. Name one as in {example}.") from None
        self._stretches: list[_Stretch] = []

    def offsets(self, walls: Integers) -> tuple[Integers, Integers]:
        """The offset of each wall time, by the rules before and after a change. They differ only in its hour."""
        return self._by_day(walls, lambda wall: self._offset(wall, 0)), self._by_day(
            walls, lambda wall: self._offset(wall, 1)
        )

    def walls(self, instants: Integers) -> Integers:
        """What the clocks showed at these seconds since 1970 in UTC."""

        def offset(instant: int) -> int:
            local = moment(instant).replace(tzinfo=UTC).astimezone(self.info)
            return int((local.utcoffset() or timedelta()).total_seconds())

        return instants + self._by_day(instants, offset)

    def abbreviated(self, name: str, day: int) -> int | None:
        """The offset, if this zone goes by that abbreviation on that day."""
        for wall in (DAY * day - DAY, DAY * day + DAY):
            if (moment(wall).replace(tzinfo=self.info).tzname() or "").lower() == name:
                return self._offset(wall, 0)
        return None

    def _offset(self, wall: int, fold: int) -> int:
        return int((self.info.utcoffset(moment(wall).replace(fold=fold)) or timedelta()).total_seconds())

    @staticmethod
    def _by_day(times: Integers, offset: Callable[[int], int]) -> Integers:
        """Ask twice for each day, and find the second of a change by bisection."""
        days, which = np.unique(times // DAY, return_inverse=True)
        table = np.zeros((3, len(days)), np.int64)
        for k, day in enumerate(days.tolist()):
            low = DAY * day
            high = DAY * day + DAY - 1
            first = offset(low)
            last = offset(high)
            while first != last and high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == first else (low, middle)
            table[:, k] = first, last, high
        return np.where(times < table[2, which], table[0, which], table[1, which])

    def near_repeats(self, walls: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of a batch, the rows that `learn` needs: those in a repeated hour, their neighbours, and both ends."""
        early, late = self.offsets(np.floor(walls).astype(np.int64))
        kept = early > late
        kept |= np.roll(kept, 1) | np.roll(kept, -1)
        kept[:1] = kept[-1:] = True
        return walls[kept]

    def learn(self, walls: NDArray[np.float64]) -> None:
        """Resolve the repeated hours of a whole column, since its chunks may end inside one."""
        early, late = self.offsets(np.floor(walls).astype(np.int64))
        for start, stop in _stretches(walls, early > late):
            if (second := _second_passing(walls, start, stop)) is not None:
                self._stretches.append(_Stretch(walls[start:stop], second))

    def resolved(self, walls: Integers, nanos: Integers, place: Callable[[int], str]) -> Integers:
        """The offset of each wall time, taking the repeated hour by the order of the rows."""
        early, late = self.offsets(walls)
        if (skipped := np.flatnonzero(early < late)).size:
            k = int(skipped[0])
            raise InputError(
                f"{place(k)}: {moment(walls[k])} does not exist in {self.info.key}, where the clocks skipped it. "
                f"Check {option('time_zone')}, or leave it out if the log's clock never changes."
            )
        times = walls + nanos / 1e9
        for start, stop in _stretches(times, early > late):
            second = self._recalled(times[start:stop], start == 0, stop == len(times))
            if second is None and (second := _second_passing(times, start, stop)) is None:
                raise InputError(
                    f"{place(start)}: {moment(walls[start])} came twice in {self.info.key}, and the order of the rows "
                    "does not show which is meant. Write the offset after the times in that hour, as in +01:00."
                )
            early[start:stop] = np.where(second, late[start:stop], early[start:stop])
        return early

    def _recalled(self, walls: NDArray[np.float64], open_start: bool, open_end: bool) -> NDArray[np.bool_] | None:
        """The one reading of these rows as part of a stretch that was learned."""
        found = []
        size = len(walls)
        for known in self._stretches if open_start or open_end else ():
            for k in np.flatnonzero(known.walls == walls[0]):
                fits = (open_start or k == 0) and (open_end or k + size == len(known.walls))
                if fits and np.array_equal(known.walls[k : k + size], walls):
                    found.append(known.late[k : k + size])
        return found[0] if found and all(np.array_equal(found[0], other) for other in found) else None


def _stretches(walls: NDArray[np.float64], repeated: NDArray[np.bool_]) -> list[tuple[int, int]]:
    rows = np.flatnonzero(repeated)
    breaks = np.flatnonzero((np.diff(rows) > 1) | (np.abs(np.diff(walls[rows])) > DAY)) + 1
    return [(int(part[0]), int(part[-1]) + 1) for part in np.split(rows, breaks) if part.size]


def _second_passing(walls: NDArray[np.float64], start: int, stop: int) -> NDArray[np.bool_] | None:
    """Which rows come after the clocks went back, if the log steps back just once among them."""
    outer = np.concatenate([walls[start] - walls[max(start - 1, 0) : start], walls[stop : stop + 1] - walls[stop - 1]])
    falling = outer.size > 0 and bool(np.all(outer < 0))
    if not falling and np.any(outer < 0):
        return None
    steps = np.diff(walls[start:stop])
    back = np.flatnonzero(steps > 0 if falling else steps < 0)
    if back.size == 0 and outer.size and np.all(np.abs(outer) == 3600) and steps.tolist() == [0]:
        back = np.array([0])  # An hourly log shows the same time twice.
    if back.size != 1:
        return None
    after = np.arange(stop - start) > back[0]
    return ~after if falling else after
