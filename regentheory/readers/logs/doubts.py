"""Whether a column of a log that has no role could change the answer, judged on the first rows."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import compress
from operator import eq

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option
from regentheory.readers.logs.timing import Timing, content, within_runs
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import TextColumn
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
from regentheory.readers.tables.records import Doubt, Records

STRONG_EVIDENCE = 3.0  # as the logarithm of a Bayes factor
MANY_STRETCHES = 10


def groups_rows(cells: Sequence[str], states: Sequence[Hashable], runs: Array, timed: bool) -> bool | None:
    """Whether a column's values tell paths apart: True or False if the rows show it, and None if they leave it open.

    Each row has two candidates for the state before it: the row above (`pooled`), and the last row with the same
    value in the column (`grouped`). The one that predicts the states clearly better is taken to be the true one.
    """
    groups = list(zip(runs.tolist(), cells, strict=True))
    distinct = len(set(groups))
    if distinct == len(set(runs.tolist())) or 3 * distinct > 2 * len(groups):
        return False
    if _determines(states, cells) and len(set(states)) < len(states):
        return False  # It only restates the state.
    pooled = _previous(states, runs.tolist())
    grouped = _previous(states, groups)
    is_jump_log = timed and not any(map(eq, pooled, states))
    if all(own is None or own == above for above, own in zip(pooled, grouped, strict=True)):
        # There is one stretch of rows for each value. It is a counter if the path goes on from one to the next.
        changed = [before is None for before in grouped]
        is_counter = is_jump_log or _score(pooled, changed, states) > _log_likelihood(grouped, states) + STRONG_EVIDENCE
        return False if is_counter and distinct > MANY_STRETCHES else None
    if is_jump_log and any(map(eq, grouped, states)):
        return False
    moves = list(zip(pooled, states, strict=True))
    if _determines(moves, cells) and len(set(moves)) <= len(moves) / 3:
        return False  # It names the move, as "arrival" does.
    known = [before is not None for before in grouped]
    grouped, pooled, values, states = (list(compress(part, known)) for part in (grouped, pooled, cells, states))
    evidence = _score(grouped, values, states) - _score(pooled, values, states)
    return None if abs(evidence) < STRONG_EVIDENCE else evidence > 0


def _determines(causes: Sequence[Hashable], cells: Sequence[str]) -> bool:
    return len(set(zip(causes, cells, strict=True))) == len(set(causes))


def _score(before: Sequence[Hashable], values: Sequence[Hashable], states: Sequence[Hashable]) -> float:
    """How well the states before predict the states, with or without the help of some other values."""
    return max(_log_likelihood(before, states), _log_likelihood(list(zip(before, values, strict=True)), states))


def heads_stretches(cells: Sequence[str]) -> bool:
    """Whether a column holds short names, each once and above empty cells, as a spreadsheet names its units."""
    names = [cell for cell in cells if not is_missing(cell)]
    are_sparse = not is_missing(cells[0]) and len(set(names)) == len(names) <= len(cells) / 2
    return are_sparse and len(cells) > 2 and all(len(name.split()) < 3 for name in names)


def _previous(states: Sequence[Hashable], groups: Sequence[Hashable]) -> list[Hashable]:
    last: dict[Hashable, Hashable] = {}
    before = []
    for state, group in zip(states, groups, strict=True):
        before.append(last.get(group))
        last[group] = state
    return before


def _log_likelihood(contexts: Sequence[Hashable], states: Sequence[Hashable]) -> float:
    """Of the states given their contexts, under a Dirichlet prior, so that more contexts gain nothing by chance."""
    prior = 1 / len(set(states))
    pairs = Counter(zip(contexts, states, strict=True))
    inside = sum(math.lgamma(count + prior) - math.lgamma(prior) for count in pairs.values())
    return inside - sum(math.lgamma(count + 1) for count in Counter(contexts).values())


def _rises(changes: Array) -> bool:
    return bool(len(changes) > 1 and (changes >= 0).all() and (changes > 0).mean() > 0.5)


def _is_even(changes: Array) -> bool:
    return bool(len(changes) > 0 and np.ptp(changes) <= 1e-9 * abs(changes[0]))


class Doubts:
    """Called with a column that has no role, this gives the reason not to leave it out, or None."""

    def __init__(self, records: Records, timing: Timing, states: Sequence[Hashable], runs: Array, repeat: bool) -> None:
        self.records = records
        self.timing = timing
        self.states = states
        self.runs = runs
        self.states_repeat = repeat

    def __call__(self, column: int) -> Doubt | None:
        records = self.records
        heading = records.header.cells[column]
        cells = records.sample[column]
        known = records.roles.get("run", [])
        as_run = Doubt("tell runs apart", f"Give {option('columns', {'run': records.header.name(*known, column)})}")
        is_harmless = bool(words_of(heading) & (REMARKS | TALLIES)) or key(heading) == "cycle"
        is_calendar = key(heading) in PERIODS
        is_date = content(records, column) == "date"
        filled = [cell for cell in cells if not is_missing(cell)]
        if len(set(cells)) == 1:
            may_change = is_harmless or is_calendar or is_date or mentions_time(heading)
            if filled and not may_change:
                records.expect_constant(column, as_run)
            return None
        if doubt := self._about_time(column):
            return doubt
        if len(filled) < len(cells):
            return as_run if heads_stretches(cells) and len(filled) > 1 and not is_harmless else None
        if key(heading) in ROW_NUMBERS or is_date:
            return None
        verdict = groups_rows(cells, self.states, self.runs, self.timing.timed)
        return as_run if verdict or (verdict is None and not (is_harmless or is_calendar)) else None

    def _as(self, role: str, column: int, meaning: str = "") -> Doubt:
        meaning = meaning or {"time": "hold the times", "duration": "say how long each row lasts"}[role]
        return Doubt(meaning, f"Give {option('columns', {role: self.records.header.name(column)})}")

    def _about_time(self, column: int) -> Doubt | None:
        records = self.records
        heading = self.records.header.cells[column]
        kind = content(self.records, column)
        if kind == "date":
            return None if self._follows_time(column) else self._as("end", column, "be a second time")
        if kind in ("clock", "span"):
            return None if self.timing.timed else self._as("duration", column)
        words = words_of(heading)
        if kind is None or words & REMARKS or (words & (TALLIES | MEASURES) and not words & UNITS):
            return None
        try:
            values = records.table.spelling.floats(TextColumn(records.sample[column]), lambda k: "")
        except InputError:
            return None
        if key(heading) in PERIODS and self._refines_time(values):
            return Doubt("be a part of the time", "Write the whole time in one column")
        return (self._about_row_numbers if key(heading) in ROW_NUMBERS else self._about_numbers)(column, values)

    def _about_row_numbers(self, column: int, values: Array) -> Doubt | None:
        if self.timing.roles:
            return None
        changes = within_runs(values, self.runs)
        as_time = self._as("time", column)
        if _rises(changes) and not _is_even(changes):
            if (values % 1).any():
                return as_time
            self.records.account.note(
                f"the row numbers in column {column + 1} skip. {as_time.remedy}, if they are times."
            )
        restarts = (values[1:] == values[0]).any() and (changes < 0).any() and (changes == 1).any()
        return Doubt("start again with each run", "Add a column headed run") if restarts else None

    def _about_numbers(self, column: int, values: Array) -> Doubt | None:
        timing = self.timing
        heading = self.records.header.cells[column]
        cells = self.records.sample[column]
        changes = within_runs(values, self.runs)
        named_as_time = mentions_time(heading)
        if _is_even(changes) or (key(heading) in PERIODS and (timing.roles or self.states_repeat)):
            return None
        if timing.timed:
            is_clock = _rises(changes) and (named_as_time or log_role(heading))
            return (
                self._as("time", column, "be a second time")
                if is_clock and not self._follows_time(column, values)
                else None
            )
        is_long = len(changes) > 7  # Fewer numbers may rise by chance.
        is_counter = is_long and np.isin(changes, (0, 1)).all() and not named_as_time
        if is_counter or log_role(heading) == "run":
            return None
        if _rises(changes) and not timing.roles and (named_as_time or is_long or not self.states_repeat):
            return self._as("time", column)
        lacks_lengths = not (timing.roles or self.states_repeat or _determines(self.states, cells))
        is_positive = all(map(is_number, cells)) and (values > 0).all()
        return self._as("duration", column) if is_positive and (named_as_time or lacks_lengths) else None

    def _refines_time(self, values: Array) -> bool:
        """Whether a count such as the hour moves while the log's time stands, or moves unevenly in a log with none."""
        changes = within_runs(values, self.runs)
        if self.timing.timed and "time" in self.timing.roles and self.timing.kinds["time"] == "date":
            waits = within_runs(self.timing.read(self.records.sample_batch())["time"], self.runs)
            return len(waits) == len(changes) and bool(((waits == 0) & (changes != 0)).any())
        steps = changes[changes > 0]
        return not self.timing.roles and len(steps) > 0 and np.mean(steps == steps.min()) < 0.6

    def _follows_time(self, column: int, values: Array | None = None) -> bool:
        """Whether it is the log's own time again: in other units, or to the day."""
        if "time" not in self.timing.roles:
            return False
        cells = self.records.sample[column]
        if values is None:
            times = self.records.sample[self.timing.roles["time"][0]]
            return all(a[:10] in b or b[:10] in a for a, b in zip(cells, times, strict=True))
        time = self.timing.read(self.records.sample_batch())["time"]
        ours = within_runs(time, self.runs)
        theirs = within_runs(values, self.runs)
        if len(ours) != len(theirs) or not ours.sum():
            return False
        grain = 10.0 ** -max(len(cell.partition(".")[2]) for cell in cells)
        return bool((np.abs(theirs - ours * theirs.sum() / ours.sum()) <= 2 * grain + 1e-3 * theirs.mean()).all())
