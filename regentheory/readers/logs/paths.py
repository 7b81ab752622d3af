"""From a log's rows to paths: sorted by run, joined across chunks, and broken where something is missing."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import Label
from regentheory.errors import InputError, option
from regentheory.readers.logs.timing import Timing

MISSING = -1
REGENERATES = "regenerates"  # the name of the values that are true in the first row of each cycle


class LogRows(NamedTuple):
    """Consecutive rows. Row k is in state `labels[codes[k]]`, unless its code is MISSING.

    `runs` numbers the runs from 0 as they appear. `times` are those of `Timing.read`, and `values` the other columns.
    """

    labels: list[Label]
    codes: Array
    runs: Array
    lines: Array
    times: dict[str, Array]
    values: dict[str, Array]


class PathRows(NamedTuple):
    """Rows in which each `path` is together and in order. A path's last row of the chunk before is repeated.

    `continued[k]` is whether row k + 1 follows row k, `duration[k]` how long that took if the log has times, and
    `entered[k]` whether row k is a new visit. Where a path's last stay has a known length, a further row closes it.
    """

    labels: list[Label]
    codes: Array
    path: Array
    duration: Array | None
    values: dict[str, Array]
    continued: Array
    entered: Array

    @property
    def flags(self) -> Array | None:
        """Which rows are a cycle's first, if the log says so itself. A repeated row is not `entered`."""
        return self.values.get(REGENERATES)

    def bounds(self) -> Array:
        """The first and the last row of each path."""
        if self.path[0] == self.path[-1]:
            return np.array([[0, len(self.codes) - 1]])
        breaks = np.flatnonzero(~self.continued)
        return np.column_stack([np.append(0, breaks + 1), np.append(breaks, len(self.codes) - 1)])


class Joiner:
    """Joins chunks into paths, by remembering each run's last row.

    Its `cells` are columns by name: "run", "code", "line", "path", the times, and "=name" for a column of values.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.table = timing.table
        self.last: dict[str, Array] = {}
        self.runs = self.paths = 0
        self.missing = self.holes = self.steps = self.repeats = 0
        self.first_missing = self.first_hole = 0
        self.shortest = np.inf
        self.longest = 0.0

    def joined(self, chunks: Iterable[LogRows]) -> Iterator[PathRows]:
        """The paths in these chunks. What was odd about them is announced at the end."""
        names: list[str] = []
        for chunk in chunks:
            names = list(chunk.values)
            rows = self._going_on(chunk) or self._add(chunk)
            if len(rows.codes):
                yield rows
        if not self.paths:
            raise InputError(f"{self.table.name}: no row has a state and the times that it needs.")
        if (closing := self._last_stays(names)) is not None:
            yield closing
        self._announce(names)

    def _going_on(self, chunk: LogRows) -> PathRows | None:
        """A short cut past `_add` for most chunks of a long log, which carry on one path with nothing amiss."""
        run = int(chunk.runs[0])
        kinds = list(chunk.times)
        if run >= self.runs or self.last["code"][run] == MISSING or len(kinds) > 1 or kinds == ["end"]:
            return None
        if chunk.codes.min() == MISSING or (chunk.runs != run).any():
            return None

        def after_last(name: str, values: Array) -> Array:
            return np.concatenate([self.last[name][run : run + 1], values])

        duration = None
        for name, times in chunk.times.items():
            times = after_last(name, times)
            change = times[:-1] if name == "duration" else times[1:] - times[:-1]
            least = change.min()
            most = change.max()
            is_sound = least == most == 1 if name == "step" else least >= 0
            if not is_sound or (name == "duration" and times[-1] < 0):
                return None
            if name == "time":
                self.shortest, self.longest = min(self.shortest, least), max(self.longest, most)
            if name != "step":
                duration = change if self.timing.scale == 1 else change / self.timing.scale
        known = {label: code for code, label in enumerate(chunk.labels)}
        codes = np.concatenate([[known.setdefault(self.last["label"][run], len(known))], chunk.codes])
        values = {name: after_last(f"={name}", column) for name, column in chunk.values.items()}
        continued = np.ones(len(chunk.codes), bool)
        entered = np.ones(len(codes), bool)
        entered[0] = False
        self.steps = self.steps + len(continued)
        if duration is not None:
            self._merge_stays(codes, values, continued, entered)
        cells = {"code": chunk.codes, "line": chunk.lines} | chunk.times
        for name, column in (cells | {f"={name}": column for name, column in chunk.values.items()}).items():
            self.last[name][run] = column[-1]
        self.last["label"][run] = chunk.labels[chunk.codes[-1]]
        path = np.broadcast_to(int(self.last["path"][run]), len(codes))
        return PathRows(list(known), codes, path, duration, values, continued, entered)

    def _merge_stays(self, codes: Array, values: dict[str, Array], continued: Array, entered: Array) -> None:
        """In continuous time, a row that repeats the state is no new visit."""
        stays = continued & (codes[1:] == codes[:-1])
        if REGENERATES in values:
            stays &= ~values[REGENERATES][1:]
        entered[1:] &= ~stays
        self.repeats += int(np.count_nonzero(stays[:-1] & continued[1:]))

    def _add(self, chunk: LogRows) -> PathRows:
        labels, cells, fresh = self._with_last_rows(chunk)
        codes = cells["code"]
        lines = cells["line"]
        same = cells["run"][1:] == cells["run"][:-1]
        if "end" in cells and "time" not in chunk.times:
            cells["time"][1:] = np.where(same, cells["end"][:-1], cells["time"][1:])
            codes[np.isnan(cells["time"])] = MISSING
        present = codes != MISSING
        if len(absent := lines[fresh & ~present]):
            self.missing, self.first_missing = self.missing + len(absent), _first(self.first_missing, absent)
        linked = same & present[1:] & present[:-1]
        duration = stay = None
        if "step" in cells:
            linked &= ~self._holes(self._skips(cells["step"], lines, linked), lines)
        elif self.timing.timed:
            duration, stay, linked = self._durations(cells, same, present, linked)
        self._number_paths(cells, present & fresh & ~np.append(False, linked), fresh)
        is_last = np.append(~same, True)
        self._remember(cells, labels, np.flatnonzero(is_last))
        self.steps += int(np.count_nonzero(linked))

        kept: Array | slice = slice(None)
        closed = None if stay is None else present & ~is_last & ~np.append(linked, True) & (stay > 0)
        if not present.all() or (closed is not None and closed.any()):
            kept = np.flatnonzero(present)
            fresh = fresh[present]
            if closed is not None:  # each such row comes twice, and the second closes its stay
                twice = np.flatnonzero(closed)
                places = np.searchsorted(kept, twice) + 1
                kept = np.insert(kept, places, twice)
                fresh = np.insert(fresh, places, False)
            if duration is not None and stay is not None:
                duration = np.where(np.append(linked, False), np.append(duration, 0), stay).take(kept[:-1])
        codes = codes[kept]
        path = cells["path"][kept]
        continued = path[1:] == path[:-1]
        entered = fresh
        values = {name: cells[f"={name}"][kept] for name in chunk.values}
        if duration is not None:
            duration = duration / self.timing.scale
            duration[~continued] = 0
            self._merge_stays(codes, values, continued, entered)
        return PathRows(labels, codes, path, duration, values, continued, entered)

    def _with_last_rows(self, chunk: LogRows) -> tuple[list[Label], dict[str, Array], Array]:
        """The columns, sorted by run, with each run's last row before its new ones; and which rows are new."""
        cells = {"run": chunk.runs, "code": chunk.codes, "line": chunk.lines, "path": np.zeros_like(chunk.runs)}
        cells |= chunk.times | {f"={name}": values for name, values in chunk.values.items()}
        if "end" in cells:
            cells.setdefault("time", np.full(len(chunk.codes), np.nan))
        least = int(chunk.runs.min())
        old = least + np.flatnonzero(np.bincount(chunk.runs - least) if chunk.runs.max() > least else 1)
        old = old[old < self.runs]  # the runs that began in an earlier chunk
        known = {label: code for code, label in enumerate(chunk.labels)}
        if len(old):
            before = {name: values[old] for name, values in self.last.items()}
            for row in np.flatnonzero(before["code"] != MISSING).tolist():
                before["code"][row] = known.setdefault(before["label"][row], len(known))
            cells = {name: np.concatenate([before[name], values]) for name, values in cells.items()}
        fresh = np.repeat([False, True], [len(old), len(chunk.runs)])
        if (cells["run"][1:] < cells["run"][:-1]).any():
            # NumPy sorts narrow integers by radix, several times as fast.
            order = np.argsort(cells["run"].astype(np.min_scalar_type(cells["run"].max())), kind="stable")
            cells = {name: values.take(order) for name, values in cells.items()}
            fresh = fresh.take(order)
        return list(known), cells, fresh

    def _remember(self, cells: dict[str, Array], labels: list[Label], rows: Array) -> None:
        runs = cells["run"][rows]
        self.runs = max(self.runs, int(runs.max()) + 1)
        ends = {name: values[rows] for name, values in cells.items()}
        for name, values in (ends | {"label": objects([*labels, None])[ends["code"]]}).items():
            held = self.last.get(name, values[:0])
            if len(held) < self.runs:
                held = self.last[name] = np.concatenate([held, np.zeros(2 * self.runs - len(held), held.dtype)])
            held[runs] = values

    def _number_paths(self, cells: dict[str, Array], starts: Array, fresh: Array) -> None:
        """Paths are numbered in the order of their first lines."""
        rows = np.flatnonzero(starts)
        path = cells["path"]
        lines = cells["line"][rows] * (-1 if self.timing.reversed else 1)
        path[rows[np.argsort(lines, kind="stable")]] = self.paths + np.arange(len(rows))
        self.paths += len(rows)
        anchors = np.flatnonzero(starts | ~fresh)
        if len(anchors) == 1:
            path[anchors[0] :] = path[anchors[0]]
        elif len(anchors):
            path[anchors[0] :] = np.repeat(path[anchors], np.diff(anchors, append=len(path)))

    def _skips(self, step: Array, lines: Array, linked: Array) -> Array:
        """Where steps were not recorded."""
        self._refuse(lines[:-1][linked & np.isnan(step[:-1])], "the time is missing. Fill it in.")
        change = np.diff(step)
        if self.timing.turn is not None:
            ends, start = self.timing.turn
            change[np.isin(step[:-1] * self.timing.step, [*ends]) & (step[1:] * self.timing.step == start)] = 1
        is_even = (change > 0.5) & (np.abs(change - np.round(change)) < 1e-3)
        for row in np.flatnonzero(linked & ~is_even)[:1]:
            raise self.timing.uneven(lines[row + 1])
        return linked & (change > 1.5)

    def _holes(self, holes: Array, lines: Array) -> Array:
        if holes.any():
            self.holes, self.first_hole = self.holes + int(holes.sum()), _first(self.first_hole, lines[1:][holes])
        return holes

    def _own_lengths(self, cells: dict[str, Array]) -> Array | None:
        """How long each row says that it lasts."""
        if "end" not in cells:
            return cells.get("duration")
        lengths = cells["end"] - cells["time"]
        if "duration" in cells:
            misfit = np.abs(lengths - cells["duration"]) > self.timing.tolerance + 1e-9 * np.abs(cells["end"])
            message = f"the duration is not the end less the start. Give {_without('duration')}."
            self._refuse(cells["line"][misfit], message)
        return lengths

    def _durations(
        self, cells: dict[str, Array], same: Array, present: Array, linked: Array
    ) -> tuple[Array, Array, Array]:
        """The length of each step, that of each row if its path ends there, and which rows are still linked."""
        lines = cells["line"]
        own = self._own_lengths(cells)
        if own is not None:
            self._refuse(lines[own < 0], "the row ends before it starts. Correct it.")
        if "time" not in cells:
            assert own is not None
            return own[:-1], own, linked & ~self._holes(linked & np.isnan(own[:-1]), lines)
        time = cells["time"]
        self._refuse(lines[present & np.isnan(time)], "the time is missing. Fill it in, or empty the row's state too.")
        change = np.diff(time)
        for row in np.flatnonzero(same & (change < 0))[:1]:
            raise self._going_back(lines[row + 1], time[row], time[row + 1])
        stay = np.append(change, np.nan)
        stay[:-1][~same] = np.nan
        if own is None:
            steps = change if linked.all() else change[linked]
            self.shortest, self.longest = steps.min(initial=self.shortest), steps.max(initial=self.longest)
            return change, stay, linked
        slack = self.timing.tolerance + 1e-12 * np.abs(time[1:])
        name = "end" if "end" in cells else "duration"
        self._refuse(
            lines[1:][linked & (own[:-1] > change + slack)],
            f"the row starts before the one above has ended. Correct it; if the rows are of several units, name their "
            f"column with {option('columns', {'run': 'NAME'})}; to go by the starts alone, give {_without(name)}.",
        )
        holes = self._holes(linked & (own[:-1] < change - slack), lines)
        return change, np.where(np.isnan(own), stay, own), linked & ~holes

    def _refuse(self, lines: Array, message: str) -> None:
        if len(lines):
            raise self.table.fault(lines.min(), message)

    def _going_back(self, line: int, earlier: float, later: float) -> InputError:
        timing = self.timing
        records = self.timing.records
        run = records.header.name(records.free()[0]) if records.free() else "NAME"
        remedy = f"Sort the rows by time; if they are of several runs, give {option('columns', {'run': run})}"
        if timing.dates is None:
            name = records.header.name(*timing.roles["time"]) if "time" in timing.roles else "NAME"
            remedy += f"; if these are the rows' lengths, {option('columns', {'duration': name})}"
            return self.table.fault(line, f"the time goes back from {earlier:.16g} to {later:.16g}. {remedy}.")
        if timing.dates.naive and earlier - later <= 3600:
            remedy += f"; if the clocks were put back, name the zone, as in {option('time_zone', 'Europe/Berlin')}"
        return self.table.fault(
            line, f"the time goes back by {(earlier - later) / timing.scale:.6g} {timing.unit}. {remedy}."
        )

    def _last_stays(self, names: list[str]) -> PathRows | None:
        last = {name: values[: self.runs] for name, values in self.last.items()}
        own = self._own_lengths(last) if self.timing.timed else None
        if own is None or not len(runs := np.flatnonzero((last["code"] != MISSING) & (own > 0))):
            return None
        known: dict[Label, int] = {}
        codes = np.array([known.setdefault(label, len(known)) for label in last["label"][runs].tolist()])
        twice = np.repeat(runs, 2)
        continued = np.arange(2 * len(runs) - 1) % 2 == 0
        values = {name: last[f"={name}"][twice] for name in names}
        duration = own[twice][:-1] * continued / self.timing.scale
        entered = np.zeros(len(twice), bool)
        return PathRows(list(known), np.repeat(codes, 2), last["path"][twice], duration, values, continued, entered)

    def _announce(self, names: list[str]) -> None:
        account = self.table.account
        unit = self.table.unit
        timing = self.timing
        if self.missing:
            has_only_ends = "end" in timing.roles and "time" not in timing.roles
            what = "state or start is not known" if has_only_ends else "state is missing"
            account.leave_out(
                f"{self.missing:,} row(s) whose {what}, the first on {unit} {self.first_missing}",
                f"The path is broken there, and goes on as another. If NA is a state, give {option('labels', 'text')}.",
            )
        if self.holes > self.steps and timing.timed:
            raise self.table.fault(
                self.first_hole,
                "the row does not start when the one above ends, and neither do most others. List the states in "
                f"between too; or, if each state lasts until the next, give {_without(next(reversed(timing.roles)))}.",
            )
        if self.holes:
            remedy = ""
            if not timing.timed:
                name = timing.records.header.name(*timing.roles["time"])
                remedy = f" If each state lasts until the next row, give {option('columns', {'time': name})}."
            account.note(
                f"{self.holes:,} gap(s) in time break the path, the first before {unit} {self.first_hole}.{remedy}"
            )
        if self.runs > 1:
            account.remark(f"{self.runs:,} runs")
        is_uneven = self.longest > 1.01 * self.shortest > 0
        if is_uneven and self.repeats >= max(2, self.steps / 8) and not names:
            account.note(
                "many rows repeat the state at uneven times, as if it was only inspected now and then. Each time was "
                "taken for the moment at which the state was entered; if the changes fell between inspections, the "
                "estimates are biased, and a model fitted to panel data is needed instead."
            )


def _first(line: int, lines: Array) -> int:
    """The least of these lines and that one, unless it is 0. A log may be read from the bottom up."""
    return int(lines.min(initial=line) if line else lines.min())


def _without(role: str) -> str:
    return option("columns", {role: "none"})
