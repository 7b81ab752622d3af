"""Whether a column of a log that has no role could change the answer, judged on the first rows."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option
from regentheory.readers.logs.timing import Timing, content, within_runs
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import TextColumn
from regentheory.readers.tables.headings import (
    PERIODS,
    REMARKS,
    ROW_NUMBERS,
    TALLIES,
    key,
    log_role,
    mentions_time,
    words_of,
)
from regentheory.readers.tables.records import Doubt, Records

STRONG_EVIDENCE = 3.0  # as the logarithm of a Bayes factor
MANY_STRETCHES = 10


def groups_rows(cells: Sequence[str], states: Sequence[Hashable], runs: Array, timed: bool) -> bool | None:
    """Whether a column's values tell paths apart: True or False if the rows show it, and None if they leave it open."""
    groups = list(zip(runs.tolist(), cells, strict=True))
    distinct = len(set(groups))
    if distinct == len(set(runs.tolist())) or 3 * distinct > 2 * len(groups):
        return False
    pooled, grouped = _previous(states, runs.tolist()), _previous(states, groups)
    is_jump_log = timed and not any(before == state for before, state in zip(pooled, states, strict=True))
    if len(set(zip(states, cells, strict=True))) == len(set(states)) < len(states):
        return False  # it only restates the state
    if pooled == grouped or all(b is None or a == b for a, b in zip(pooled, grouped, strict=True)):
        # There is one stretch of rows for each value. It is a counter if the path goes on from one to the next.
        changed = [before is None for before in grouped]
        going_on = max(_log_likelihood(given, states) for given in (pooled, list(zip(pooled, changed, strict=True))))
        is_counter = going_on > _log_likelihood(grouped, states) + STRONG_EVIDENCE or is_jump_log
        return False if is_counter and distinct > MANY_STRETCHES else None
    if is_jump_log and any(before == state for before, state in zip(grouped, states, strict=True)):
        return False
    moves = list(zip(pooled, states, strict=True))
    if len(set(zip(moves, cells, strict=True))) == len(set(moves)) <= len(moves) / 3:
        return False  # it names the move, as "arrival" does
    rows = [k for k, before in enumerate(grouped) if before is not None]
    scores = [
        max(
            _log_likelihood([(before[k], cells[k] if given else "") for k in rows], [states[k] for k in rows])
            for given in (False, True)
        )
        for before in (grouped, pooled)
    ]
    return None if abs(scores[0] - scores[1]) < STRONG_EVIDENCE else scores[0] > scores[1]


def heads_stretches(cells: Sequence[str]) -> bool:
    """Whether a column holds short names, each once and above empty cells, as a spreadsheet names its units."""
    names = [cell for cell in cells if not is_missing(cell)]
    are_sparse = not is_missing(cells[0]) and len(set(names)) == len(names) <= len(cells) / 2
    return are_sparse and all(len(name.split()) < 3 for name in names)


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


class Doubts:
    """Called with a column that has no role."""

    def __init__(self, records: Records, timing: Timing, states: Sequence[Hashable], runs: Array, repeat: bool) -> None:
        self.records, self.timing, self.states, self.runs, self.states_repeat = records, timing, states, runs, repeat

    def __call__(self, column: int) -> Doubt | None:
        records = self.records
        heading, cells = records.header.cells[column], records.sample[column]
        known = records.roles.get("run", [])
        as_run = Doubt("tell runs apart", f"Give {option('columns', {'run': records.header.name(*known, column)})}")
        is_remark = bool(words_of(heading) & (REMARKS | TALLIES)) or key(heading) == "cycle"
        is_calendar = key(heading) in PERIODS
        filled = [cell for cell in cells if not is_missing(cell)]
        if len(set(cells)) == 1:
            if filled and not (
                is_remark or is_calendar or mentions_time(heading) or content(records, column) == "date"
            ):
                records.expect_constant(column, as_run)
            return None
        if doubt := self._as_time(column):
            return doubt
        if len(filled) < len(cells):
            # A spreadsheet may name each unit only in its first row.
            return as_run if heads_stretches(cells) and len(filled) > 1 and not is_remark else None
        if key(heading) in ROW_NUMBERS or content(records, column) == "date":
            return None
        verdict = groups_rows(cells, self.states, self.runs, self.timing.timed)
        return as_run if verdict or (verdict is None and not (is_remark or is_calendar)) else None

    def _as_time(self, column: int) -> Doubt | None:
        records, timing = self.records, self.timing
        heading, name, kind = records.header.cells[column], records.header.name(column), content(records, column)
        as_time = Doubt("hold the times", f"Give {option('columns', {'time': name})}")
        as_duration = Doubt("say how long each row lasts", f"Give {option('columns', {'duration': name})}")
        if kind is None or (words_of(heading) & (REMARKS | TALLIES) and kind == "number"):
            return None
        if kind != "number":
            if kind == "date" and "time" in timing.roles and self._follows_time(column):
                return None
            if kind == "date":
                return Doubt("be a second time", f"Give it a role, as in {option('columns', {'end': name})}")
            return None if timing.timed else as_duration
        try:
            values = records.table.spelling.floats(TextColumn(records.sample[column]), lambda k: "")
        except InputError:
            return None
        changes = within_runs(values, self.runs)
        rises = len(changes) > 1 and (changes >= 0).all() and (changes > 0).mean() > 0.5
        is_even = len(changes) > 0 and np.ptp(changes) <= 1e-9 * abs(changes[0])
        if key(heading) in ROW_NUMBERS:
            if rises and not is_even and not timing.roles:
                if (values % 1).any():
                    return as_time
                records.account.note(
                    f"the row numbers in column {column + 1} skip. {as_time.remedy}, if they are times."
                )
            restarts = (
                not timing.roles and (values[1:] == values[0]).any() and (changes < 0).any() and (changes == 1).any()
            )
            return Doubt("start again with each run", "Add a column headed run") if restarts else None
        if key(heading) in PERIODS and self._refines_time(values):
            return Doubt("be a part of the time", "Write the whole time in one column")
        if is_even or (key(heading) in PERIODS and (timing.roles or self.states_repeat)):
            return None
        if timing.timed:
            is_second = (
                rises and (mentions_time(heading) or log_role(heading)) and not self._follows_time(column, values)
            )
            return Doubt("be a second time", as_time.remedy) if is_second else None
        is_counter = len(changes) > 7 and np.isin(changes, (0, 1)).all()
        if (is_counter and not mentions_time(heading)) or log_role(heading) == "run":
            return None
        if rises and not timing.roles and (mentions_time(heading) or not self.states_repeat or len(changes) > 7):
            return as_time
        lasts = not self.states_repeat and len(set(zip(self.states, records.sample[column], strict=True))) > len(
            set(self.states)
        )
        is_measure = all(map(is_number, records.sample[column])) and (values > 0).all()
        return as_duration if is_measure and (mentions_time(heading) or (lasts and not timing.roles)) else None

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
            return all(
                a[:10] in b or b[:10] in a
                for a, b in zip(cells, self.records.sample[self.timing.roles["time"][0]], strict=True)
            )
        time = self.timing.read(self.records.sample_batch())["time"]
        ours, theirs = within_runs(time, self.runs), within_runs(values, self.runs)
        if len(ours) != len(theirs) or not ours.sum():
            return False
        grain = 10.0 ** -max(len(cell.partition(".")[2]) for cell in cells)
        return bool((np.abs(theirs - ours * theirs.sum() / ours.sum()) <= 2 * grain + 1e-3 * theirs.mean()).all())
