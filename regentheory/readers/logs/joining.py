"""Linking a log's rows into paths.

The rows of each chunk are sorted by run, and each run's last row from the earlier chunks is put before its new ones.
Neighbouring rows of a run are then linked by a step, unless a state is missing or there is a gap in time. A row that
is not linked to the one before it begins a new path.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import Label
from regentheory.errors import InputError, counted, option
from regentheory.readers.logs.lookalikes import advice_for_intervals
from regentheory.readers.logs.paths import MISSING, REGENERATES, LogRows, PathRows
from regentheory.readers.logs.timing import Timing

# Columns of equal length. The keys are "run", "code", "line" and "path", the roles of time, and `_value_key(name)`.
Columns: TypeAlias = dict[str, Array]

# Steps count as uneven if the longest exceeds the shortest by this factor.
UNEVEN_RATIO = 1.01
# A timed log looks like a series of inspections if this share of its rows repeat the state.
INSPECTED_SHARE = 1 / 8
# The clocks go back by at most this many seconds when summer time ends.
CLOCK_CHANGE = 3600


def _value_key(name: str) -> str:
    """Return the key of a column that an expression uses, which cannot clash with any other key."""
    return f"value of {name}"


class _Occurrences:
    """Counts the rows that have some fault, and remembers the first line among them."""

    def __init__(self) -> None:
        self.count = 0
        self.first_line = 0

    def add(self, lines: Array) -> None:
        if len(lines):
            # The least line may come in a later chunk, because a log may be read from the bottom up.
            self.first_line = int(lines.min(initial=self.first_line) if self.count else lines.min())
            self.count += len(lines)


class Joiner:
    """Turns chunks of `LogRows` into chunks of `PathRows`, and reports the gaps that it finds."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.table = timing.table
        self._last_rows: Columns = {}  # These are indexed by run, and also hold each last row's "label".
        self._run_count = 0
        self._path_count = 0
        self._path_runs: list[Array] = []
        self._path_start_times: list[Array] = []
        self._steps = 0
        self._repeated_states = 0
        self._missing_states = _Occurrences()
        self._gaps = _Occurrences()
        self._shortest_step = np.inf
        self._longest_step = 0.0

    def joined(self, chunks: Iterable[LogRows]) -> Iterator[PathRows]:
        """Yield the paths in these chunks. The notices about them are issued after the last."""
        value_names: list[str] = []
        for chunk in chunks:
            value_names = list(chunk.values)
            rows = self._link(chunk)
            if len(rows.codes):
                yield rows
        if not self._path_count:
            raise InputError(
                f"{self.table.name}: no row has both a state and the times that it needs. Fill in the empty cells, or "
                f"name other columns with {option('columns')}."
            )
        last_stays = self._last_stays(value_names)
        if last_stays is not None:
            yield last_stays
        self._report_gaps()
        if self._run_count > 1:
            self.table.account.remark(f"{self._run_count:,} runs")
        if not value_names:
            self._note_inspections()

    def path_origins(self) -> tuple[Array, Array]:
        """Return the run of each path, and the time at which each begins."""
        return np.concatenate(self._path_runs), np.concatenate(self._path_start_times) / self.timing.scale

    @property
    def steps_are_uneven(self) -> bool:
        """Whether the steps differ in length, so that an average over time differs from one over rows."""
        return bool(self._longest_step > UNEVEN_RATIO * self._shortest_step)

    def _link(self, chunk: LogRows) -> PathRows:
        """Link the rows of one chunk. The arrays `same_run` and `linked` have an entry for each pair of neighbours."""
        labels, columns, is_new = self._with_last_rows(chunk)
        codes = columns["code"]
        lines = columns["line"]
        same_run = columns["run"][1:] == columns["run"][:-1]
        if self.timing.weighs_by_time and "end" in columns and "time" not in chunk.times:
            # Each stay begins where the one above ended, so the first stay of a run has no known start.
            columns["time"][1:] = np.where(same_run, columns["end"][:-1], columns["time"][1:])
            codes[np.isnan(columns["time"])] = MISSING
        is_present = codes != MISSING
        self._missing_states.add(lines[is_new & ~is_present])

        linked = same_run & is_present[1:] & is_present[:-1]
        stays = None
        if self.timing.weighs_by_time:
            stays, linked = self._measure_stays(columns, same_run, is_present, linked)
        elif "step" in columns:
            linked &= ~self._skipped_steps(columns["step"], lines, linked)
        elif list(chunk.times) == ["time"]:
            self._check_order(columns["time"], lines, same_run)

        is_last_of_run = np.append(~same_run, True)
        self._number_paths(columns, is_present & is_new & ~np.append(False, linked), is_new)
        self._remember(columns, labels, np.flatnonzero(is_last_of_run))
        self._steps += int(np.count_nonzero(linked))

        # Rows with no state are dropped. Where a path breaks off after a stay of known length, its last row is taken
        # twice, and the copy marks the end of the stay. The last row of a run waits for the next chunk.
        copies = is_present.astype(np.int8)
        if stays is not None:
            copies += is_present & ~is_last_of_run & ~np.append(linked, True) & (stays > 0)
        kept: Array | slice = slice(None)
        entered = is_new
        if (copies != 1).any():
            kept = np.repeat(np.arange(len(copies)), copies)
            is_copy = np.diff(kept, prepend=-1) == 0
            entered = is_new[kept] & ~is_copy

        path = columns["path"][kept]
        continued = path[1:] == path[:-1]
        values = {name: columns[_value_key(name)][kept] for name in chunk.values}
        duration = None
        if stays is not None:
            duration = np.where(continued, stays[kept][:-1] / self.timing.scale, 0)
            self._shortest_step = duration.min(initial=self._shortest_step, where=continued)
            self._longest_step = duration.max(initial=self._longest_step)
        rows = PathRows(labels, codes[kept], path, duration, values, continued, entered)
        if duration is not None:
            self._merge_repeats(rows)
            return rows
        clock = columns.get("time" if "time" in chunk.times else "end")
        if clock is None or np.isnan(clock[kept]).any():
            return rows
        return rows._replace(times=clock[kept] / self.timing.scale)

    def _merge_repeats(self, rows: PathRows) -> None:
        """In continuous time, a row that repeats the state is not a new visit, unless it is flagged as one."""
        repeats = rows.continued & (rows.codes[1:] == rows.codes[:-1])
        if REGENERATES in rows.values:
            repeats &= ~rows.values[REGENERATES][1:]
        rows.entered[1:] &= ~repeats
        self._repeated_states += int(np.count_nonzero(repeats[:-1] & rows.continued[1:]))

    def _with_last_rows(self, chunk: LogRows) -> tuple[list[Label], Columns, Array]:
        """Put each run's last row before its new ones. Return the labels, the columns, and which rows are new."""
        columns = {"run": chunk.runs, "code": chunk.codes, "line": chunk.lines, "path": np.zeros_like(chunk.runs)}
        columns |= chunk.times
        columns |= {_value_key(name): values for name, values in chunk.values.items()}
        if "end" in columns:
            columns.setdefault("time", np.full(len(chunk.codes), np.nan))

        least_run = int(chunk.runs.min())
        runs_here = least_run + np.flatnonzero(np.bincount(chunk.runs - least_run))
        earlier_runs = runs_here[runs_here < self._run_count]
        code_of = {label: code for code, label in enumerate(chunk.labels)}
        if len(earlier_runs):
            last = {name: values[earlier_runs] for name, values in self._last_rows.items()}
            for row in np.flatnonzero(last["code"] != MISSING).tolist():
                last["code"][row] = code_of.setdefault(last["label"][row], len(code_of))
            columns = {name: np.concatenate([last[name], values]) for name, values in columns.items()}
        is_new = np.repeat([False, True], [len(earlier_runs), len(chunk.runs)])

        runs = columns["run"]
        if (runs[1:] < runs[:-1]).any():
            # NumPy sorts narrow integers by radix, which is several times as fast.
            order = np.argsort(runs.astype(np.min_scalar_type(runs.max())), kind="stable")
            columns = {name: values.take(order) for name, values in columns.items()}
            is_new = is_new.take(order)
        return list(code_of), columns, is_new

    def _remember(self, columns: Columns, labels: list[Label], rows: Array) -> None:
        """Keep these rows, which are the last of their runs, for the next chunk."""
        runs = columns["run"][rows]
        self._run_count = max(self._run_count, int(runs.max()) + 1)
        last = {name: values[rows] for name, values in columns.items()}
        last["label"] = objects([*labels, None])[last["code"]]  # The code MISSING picks the final None.
        for name, values in last.items():
            held = self._last_rows.get(name, values[:0])
            if len(held) < self._run_count:
                held = np.concatenate([held, np.zeros(2 * self._run_count - len(held), held.dtype)])
                self._last_rows[name] = held
            held[runs] = values

    def _number_paths(self, columns: Columns, begins_path: Array, is_new: Array) -> None:
        """Fill in the column "path". New paths are numbered in the order in which they begin in the log."""
        path = columns["path"]
        first_rows = np.flatnonzero(begins_path)
        direction = -1 if self.timing.reversed else 1
        first_rows = first_rows[np.argsort(direction * columns["line"][first_rows], kind="stable")]
        path[first_rows] = self._path_count + np.arange(len(first_rows))
        self._path_count += len(first_rows)
        self._path_runs.append(columns["run"][first_rows])
        self._path_start_times.append(columns["time"][first_rows] if "time" in columns else first_rows * np.nan)

        # Every other row takes the number of the nearest numbered row above it.
        numbered = np.flatnonzero(begins_path | ~is_new)
        if len(numbered):
            path[numbered[0] :] = np.repeat(path[numbered], np.diff(numbered, append=len(path)))

    def _skipped_steps(self, step: Array, lines: Array, linked: Array) -> Array:
        """Return where a count of steps skips some. It is refused if it does not go up by whole steps."""
        self._refuse(lines[:-1][linked & np.isnan(step[:-1])], "the time is missing. Fill it in.")
        change = np.diff(step)
        if self.timing.wrap is not None:
            last_values, first_value = self.timing.wrap
            count = step * self.timing.step
            change[np.isin(count[:-1], last_values) & (count[1:] == first_value)] = 1
        is_whole = (change > 0.5) & (np.abs(change - np.round(change)) < 1e-3)
        is_faulty = linked & ~is_whole
        if is_faulty.any():
            raise self.timing.uneven_steps(lines[1:][is_faulty][0])
        skips = linked & (change > 1.5)
        self._gaps.add(lines[1:][skips])
        return skips

    def _stated_lengths(self, columns: Columns) -> Array | None:
        """Return how long each row says that it lasts, by its end or its duration. None if the log has neither."""
        if "end" not in columns:
            return columns.get("duration")
        lengths = columns["end"] - columns["time"]
        if "duration" in columns:
            tolerance = self.timing.tolerance + 1e-9 * np.abs(columns["end"])
            disagrees = np.abs(lengths - columns["duration"]) > tolerance
            message = (
                "the duration does not equal the end minus the start. Correct the row, or leave the durations out "
                f"with {_without('duration')}."
            )
            self._refuse(columns["line"][disagrees], message)
        return lengths

    def _measure_stays(
        self, columns: Columns, same_run: Array, is_present: Array, linked: Array
    ) -> tuple[Array, Array]:
        """Return the length of each row's stay, or NaN if it is not known, and which neighbours are still linked."""
        lines = columns["line"]
        stated = self._stated_lengths(columns)
        if stated is not None:
            self._refuse(lines[stated < 0], "the row ends before it starts. Correct its times.")
            if "time" not in columns:
                gaps = linked & np.isnan(stated[:-1])
                self._gaps.add(lines[1:][gaps])
                return stated, linked & ~gaps

        time = columns["time"]
        message = "the time is missing. Fill it in, or empty the row's state too."
        self._refuse(lines[is_present & np.isnan(time)], message)
        self._check_order(time, lines, same_run)
        waits = np.diff(time)
        until_next_row = np.append(np.where(same_run, waits, np.nan), np.nan)
        if stated is None:
            return until_next_row, linked

        tolerance = self.timing.tolerance + 1e-12 * np.abs(time[1:])
        overlaps = linked & (stated[:-1] > waits + tolerance)
        if overlaps.any():
            raise self._overlap(lines[1:][overlaps].min())
        gaps = linked & (stated[:-1] < waits - tolerance)
        self._gaps.add(lines[1:][gaps])
        linked = linked & ~gaps
        # Within a path the times of the rows count, so that rounded durations do not make the clock drift.
        return np.where(np.append(linked, False) | np.isnan(stated), until_next_row, stated), linked

    def _refuse(self, lines: Array, message: str) -> None:
        """Refuse the first of these lines, if there are any."""
        if len(lines):
            raise self.table.fault(lines.min(), message)

    def _check_order(self, time: Array, lines: Array, same_run: Array) -> None:
        """Refuse a time that goes back within a run."""
        goes_back = same_run & (time[1:] < time[:-1])
        if not goes_back.any():
            return
        row = int(np.argmax(goes_back))
        timing = self.timing
        drop = time[row] - time[row + 1]
        advice = [f"Sort the rows by time. {self._advice_for_runs()}", advice_for_intervals(timing.records)]
        if timing.dates is None:
            fault = f"the time goes back from {time[row]:.16g} to {time[row + 1]:.16g}."
            if list(timing.roles) == ["time"]:
                as_duration = option("columns", {"duration": timing.name_of("time")})
                advice.append(f"If the column holds the duration of each row, give {as_duration}.")
        else:
            fault = f"the time goes back by {drop / timing.scale:.6g} {timing.unit}."
            if timing.dates.naive and drop <= CLOCK_CHANGE:
                advice.append(
                    f"If the clocks were put back, name the zone, as in {option('time_zone', 'Europe/Berlin')}."
                )
        raise self.table.fault(lines[row + 1], _sentences(fault, *advice))

    def _overlap(self, line: int) -> InputError:
        message = _sentences(
            "the row starts before the one above has ended.",
            advice_for_intervals(self.timing.records),
            self._advice_for_runs(),
            f"To use only the start of each row, give {_without(self._length_role())}.",
        )
        return self.table.fault(line, message)

    def _length_role(self) -> str:
        return "end" if "end" in self.timing.roles else "duration"

    def _advice_for_runs(self) -> str:
        records = self.timing.records
        unused = f" The unused columns are {records.header.show(*records.free())}." if records.free() else ""
        return (
            f"If the rows come from several runs, name their column with {option('columns', {'run': 'NAME'})}.{unused}"
        )

    def _last_stays(self, value_names: list[str]) -> PathRows | None:
        """Return the last stay of each run whose length is stated, as a pair of rows. None if there is none."""
        last = {name: values[: self._run_count] for name, values in self._last_rows.items()}
        lengths = self._stated_lengths(last) if self.timing.weighs_by_time else None
        if lengths is None:
            return None
        runs = np.flatnonzero((last["code"] != MISSING) & (lengths > 0))
        if not len(runs):
            return None
        twice = np.repeat(runs, 2)
        code_of: dict[Label, int] = {}
        codes = np.array([code_of.setdefault(label, len(code_of)) for label in last["label"][twice].tolist()])
        continued = twice[1:] == twice[:-1]
        duration = lengths[twice][:-1] * continued / self.timing.scale
        values = {name: last[_value_key(name)][twice] for name in value_names}
        entered = np.zeros(len(twice), bool)
        return PathRows(list(code_of), codes, last["path"][twice], duration, values, continued, entered)

    def _report_gaps(self) -> None:
        timing = self.timing
        account = self.table.account
        unit = self.table.unit
        if self._missing_states.count:
            has_only_ends = "end" in timing.roles and "time" not in timing.roles
            fault = "state or start is not known" if has_only_ends else "state is missing"
            account.leave_out(
                f"{counted(self._missing_states.count, 'row')} whose {fault}, the first on {unit} "
                f"{self._missing_states.first_line}",
                "The path is broken at each such row, and a new path begins after it. If NA is the name of a state, "
                f"give {option('labels', 'text')}.",
            )
        if not self._gaps.count:
            return
        if timing.timed and self._gaps.count > self._steps:
            message = _sentences(
                "the row does not start when the one above ends, and neither do most others.",
                advice_for_intervals(timing.records),
                f"If each state lasts until the next row, give {_without(self._length_role())}.",
            )
            raise self.table.fault(self._gaps.first_line, message)
        if timing.timed:
            advice = advice_for_intervals(timing.records)
        else:
            advice = (
                f"If each state lasts until the next row, give {option('columns', {'time': timing.name_of('time')})}."
            )
        gaps = (
            f"the path is broken by {counted(self._gaps.count, 'gap')} in time, the first before {unit} "
            f"{self._gaps.first_line}."
        )
        account.note(_sentences(gaps, advice))

    def _note_inspections(self) -> None:
        """Warn if the log seems to hold occasional inspections, which miss the changes between them."""
        has_only_times = list(self.timing.roles) == ["time"]
        often_repeats = self._repeated_states >= max(2, INSPECTED_SHARE * self._steps)
        if has_only_times and often_repeats and self.steps_are_uneven and self._shortest_step > 0:
            self.table.account.note(
                "many rows repeat the state at uneven times, as if it was only inspected now and then. Each time was "
                "read as the moment at which the state was entered. If the state changed between inspections, the "
                "estimates are biased, and you should fit a model for panel data instead."
            )


def _without(role: str) -> str:
    return option("columns", {role: "none"})


def _sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
