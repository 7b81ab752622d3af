"""Converting local times to UTC, across the changes to and from summer time.

A *wall time* is the reading of a local clock, counted in seconds since 1970 as if it were UTC. When the clocks go
forward, an hour of wall times is skipped. When they go back, an hour is repeated, and the order of the rows must show
whether a time belongs to its first or its second pass.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from regentheory.errors import InputError, option, quoted

Integers = NDArray[np.int64]
# The number of seconds in a day.
DAY = 86400


class _RepeatedHour(NamedTuple):
    """The wall times of consecutive rows in a repeated hour, and whether each is in the second pass."""

    walls: NDArray[np.float64]
    in_second_pass: NDArray[np.bool_]


def _as_datetime(wall: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=float(wall))


class Zone:
    """A time zone of the IANA database."""

    def __init__(self, name: str) -> None:
        try:
            self.info = ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            example = option("time_zone", "Europe/Berlin")
            raise InputError(f"There is no time zone {quoted(name)}. Name one as in {example}.") from None
        self._learnt_hours: list[_RepeatedHour] = []

    def offsets(self, walls: Integers) -> tuple[Integers, Integers]:
        """Return each wall time's offset from UTC under the rule before a change of clock, and under the rule after.

        The first is larger in a repeated hour and smaller in a skipped one. Elsewhere they are equal.
        """
        before = self._by_day(walls, lambda wall: self._offset(wall, fold=0))
        after = self._by_day(walls, lambda wall: self._offset(wall, fold=1))
        return before, after

    def walls(self, instants: Integers) -> Integers:
        """Return the wall times at these instants, which are seconds since 1970 in UTC."""

        def offset(instant: int) -> int:
            local = _as_datetime(instant).replace(tzinfo=UTC).astimezone(self.info)
            return int((local.utcoffset() or timedelta()).total_seconds())

        return instants + self._by_day(instants, offset)

    def abbreviated(self, name: str, day: int) -> int | None:
        """Return the offset that an abbreviation such as "cst" has in this zone around that day, or None."""
        for wall in (DAY * day - DAY, DAY * day + DAY):
            if (_as_datetime(wall).replace(tzinfo=self.info).tzname() or "").lower() == name:
                return self._offset(wall, 0)
        return None

    def _offset(self, wall: int, fold: int) -> int:
        return int((self.info.utcoffset(_as_datetime(wall).replace(fold=fold)) or timedelta()).total_seconds())

    @staticmethod
    def _by_day(times: Integers, offset: Callable[[int], int]) -> Integers:
        """Apply the slow function `offset` to many times, given that its value changes at most once in a day."""
        days, day_of_time = np.unique(times // DAY, return_inverse=True)
        opening_offsets = np.zeros(len(days), np.int64)
        closing_offsets = np.zeros(len(days), np.int64)
        change_times = np.zeros(len(days), np.int64)
        for k, day in enumerate(days.tolist()):
            low = DAY * day
            high = low + DAY - 1
            opening_offsets[k] = offset(low)
            closing_offsets[k] = offset(high)
            # Bisection finds the second at which the offset changes.
            while opening_offsets[k] != closing_offsets[k] and high - low > 1:
                middle = (low + high) // 2
                if offset(middle) == opening_offsets[k]:
                    low = middle
                else:
                    high = middle
            change_times[k] = high
        return np.where(times < change_times[day_of_time], opening_offsets[day_of_time], closing_offsets[day_of_time])

    def near_repeats(self, walls: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the times of a block that `learn` needs: both ends, and those in or next to a repeated hour."""
        before, after = self.offsets(np.floor(walls).astype(np.int64))
        kept = before > after
        kept |= np.roll(kept, 1) | np.roll(kept, -1)
        kept[:1] = kept[-1:] = True
        return walls[kept]

    def learn(self, walls: NDArray[np.float64]) -> None:
        """Resolve the repeated hours of a whole column in advance, since a block may end inside one."""
        before, after = self.offsets(np.floor(walls).astype(np.int64))
        for start, stop in _repeated_row_ranges(walls, before > after):
            if (second := _in_second_pass(walls, start, stop)) is not None:
                self._learnt_hours.append(_RepeatedHour(walls[start:stop], second))

    def resolved(self, walls: Integers, nanos: Integers, place: Callable[[int], str]) -> Integers:
        """Return each wall time's offset from UTC, using the order of the rows in a repeated hour."""
        before, after = self.offsets(walls)
        if (skipped := np.flatnonzero(before < after)).size:
            k = int(skipped[0])
            raise InputError(
                f"{place(k)}: {_as_datetime(walls[k])} does not exist in {self.info.key}, where the clocks skipped it. "
                f"Check {option('time_zone')}, or leave it out if the log's clock never changes."
            )

        times = walls + nanos / 1e9
        for start, stop in _repeated_row_ranges(times, before > after):
            second = self._recalled(times[start:stop], open_start=start == 0, open_end=stop == len(times))
            if second is None:
                second = _in_second_pass(times, start, stop)
            if second is None:
                raise InputError(
                    f"{place(start)}: {_as_datetime(walls[start])} came twice in {self.info.key}, because the clocks "
                    "were put back, and the order of the rows does not show which is meant. Write the offset after "
                    "the times in that hour, as in +01:00."
                )
            before[start:stop] = np.where(second, after[start:stop], before[start:stop])
        return before

    def _recalled(self, walls: NDArray[np.float64], open_start: bool, open_end: bool) -> NDArray[np.bool_] | None:
        """Look these rows up in the repeated hours that were learnt. Return None unless the answer is unique.

        The rows may be only part of such an hour if they touch the start or the end of their block.
        """
        found = []
        size = len(walls)
        for known in self._learnt_hours if open_start or open_end else ():
            for k in np.flatnonzero(known.walls == walls[0]):
                fits = (open_start or k == 0) and (open_end or k + size == len(known.walls))
                if fits and np.array_equal(known.walls[k : k + size], walls):
                    found.append(known.in_second_pass[k : k + size])
        return found[0] if found and all(np.array_equal(found[0], other) for other in found) else None


def _repeated_row_ranges(walls: NDArray[np.float64], repeated: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Return the start and stop of each run of consecutive rows that lie in one repeated hour."""
    rows = np.flatnonzero(repeated)
    breaks = np.flatnonzero((np.diff(rows) > 1) | (np.abs(np.diff(walls[rows])) > DAY)) + 1
    return [(int(part[0]), int(part[-1]) + 1) for part in np.split(rows, breaks) if part.size]


def _in_second_pass(walls: NDArray[np.float64], start: int, stop: int) -> NDArray[np.bool_] | None:
    """Return which of the rows from `start` to `stop` come after the clocks went back, or None if that is unclear.

    It is clear if the times step against the direction of the log exactly once. A log may be written newest first.
    """
    # The steps into and out of the repeated hour show the direction. Either is absent at an end of the log.
    step_in = walls[start] - walls[max(start - 1, 0) : start]
    step_out = walls[stop : stop + 1] - walls[stop - 1]
    outer_steps = np.concatenate([step_in, step_out])
    is_falling = outer_steps.size > 0 and bool(np.all(outer_steps < 0))
    if not is_falling and np.any(outer_steps < 0):
        return None

    steps = np.diff(walls[start:stop])
    reversals = np.flatnonzero(steps > 0 if is_falling else steps < 0)
    is_hourly = outer_steps.size > 0 and np.all(np.abs(outer_steps) == 3600)
    if is_hourly and steps.tolist() == [0]:  # An hourly log shows the same time twice.
        reversals = np.array([0])
    if reversals.size != 1:
        return None
    follows_reversal = np.arange(stop - start) > reversals[0]
    return ~follows_reversal if is_falling else follows_reversal
