"""The roles of a log's columns, and its rows read by them."""

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import Label, States
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.doubts import Doubts, groups_rows, heads_stretches
from regentheory.readers.logs.flags import flags_of, heads_flags
from regentheory.readers.logs.paths import MISSING, REGENERATES, LogRows
from regentheory.readers.logs.series import SeriesWish, real_values, seldom_recur
from regentheory.readers.logs.timing import TIME_ROLES, Timing, content, propose_times, propose_unit_column
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import Column, examples, is_absent, joint_codes
from regentheory.readers.tables.headings import ROW_NUMBERS, edge_role, key, log_role, role, spelt
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import Batch, Misshapen

_MOST_KNOWN_CELLS = 100_000
# Among numbers these are missing values. Among words they may be states.
_GAP_AMONG_NUMBERS = re.compile(r"(?i)none|missing|unknown|[-–—.*]+|[+-]?inf(inity)?|#\S+")
_CENSORED = re.compile(r"(?i)censored|zensiert|censurée?|censurado|suspension|lost to follow.?up")
_LIKE_A_GAP = re.compile(r"(?i)missing|unknown|unbekannt|inconnu|desconocido|no data|[-–—.]+|-9{2,}")


class Roles:
    """`variables` names the state's columns, and `columns` the others that expressions `mentioned`.

    Unless cycles are wanted `by_state`, a heading may give the `flags`. A log that has those needs no state.
    Nor does one that `is_series`; a state of real numbers is then read as a column, under the names `as_numbers`.
    """

    def __init__(self, records: Records, mentioned: Collection[str], by_state: bool, series: SeriesWish) -> None:
        self.records = records
        self.table = records.table
        roles = records.roles
        self.flags = flags_of(records, by_heading=not by_state)
        for name in ("state", "reward", "run"):
            records.propose(name, lambda cell: role(cell) == name)  # noqa: B023
        records.propose("state", lambda cell: log_role(cell) == "state")
        if not records.sample[0]:
            raise InputError(f"{self.table.name}: there is no row under the headings; a log has one for each state.")
        self._propose_moves()
        propose_times(records)
        if (self.flags is not None and "state" not in roles and self._needs_no_state(mentioned, self.flags.names)) or (
            "state" not in roles and self._is_stateless(mentioned, series)
        ):
            roles["state"] = []
        else:
            self._last_resort_for_state(mentioned)
        if by_state and "state" not in records.explicit:
            self._refuse_flags_as_state()
        self._mentioned = mentioned = {*mentioned, *(self.flags.names if self.flags else ())}
        self.variables = [self._name(column, mentioned) for column in roles["state"]]
        names = {self._name(k, mentioned): k for k in range(len(records.sample)) if k not in roles["state"]}
        self.columns = {name: column for name, column in names.items() if name in mentioned and name != "x"}
        self.columns.pop(REGENERATES, None)
        if roles.get("reward"):
            self.columns["reward"] = records.only("reward")
        roles |= {name: [column] for name, column in self.columns.items() if column in records.free()}
        states = list(zip(*(records.sample[column] for column in roles["state"]), strict=True))
        states = states or [()] * len(records.sample[0])
        self._propose_run(states)
        self._named_once = len(roles.get("run", [])) == 1 and heads_stretches(records.sample[roles["run"][0]])
        runs = self._sample_codes(roles.get("run", []))
        order = np.argsort(runs, kind="stable").tolist()
        repeat = any(runs[a] == runs[b] and states[a] == states[b] for a, b in pairwise(order))
        propose_unit_column(records, runs, repeat)
        self.timing = Timing(records, runs, repeat)
        records.close(Doubts(records, self.timing, states, runs, repeat))
        self._numeric = {column: self._holds_numbers(column) for column in (*roles["state"], *self.columns.values())}
        self._note_series(series)
        self._states, self._runs = Labels(self.table), Labels(self.table, "run")
        self.run_numbers: dict[Label, int] = {}
        self._last_run = 0
        self._words: dict[str, None] = {}
        self._cell_labels: dict[int, dict[Hashable, Label]] = {column: {} for column in roles["state"]}

    def _name(self, column: int, mentioned: Collection[str]) -> str:
        return spelt(self.records.header.cells[column], mentioned)

    def _refuse_flags_as_state(self) -> None:
        for heading in filter(heads_flags, (self.records.header.cells[k] for k in self.records.roles["state"])):
            raise InputError(
                f"{self.table.name}: the column {quoted(heading)} says where cycles begin, and none holds a state. "
                f"Leave out {option('state')}, {option('using')} and any method that needs them."
            )

    def _needs_no_state(self, mentioned: Collection[str], in_flags: Collection[str]) -> bool:
        """Whether the question is about other columns, which are then read as numbers and not as labels."""
        records = self.records
        names = {*mentioned, *in_flags}
        headed = {self._name(k, names) for k in range(len(records.sample))}
        is_asked = bool(mentioned or records.roles.get("reward")) or len(records.free()) != 1
        return is_asked and "x" not in names and set(mentioned) <= headed

    def _is_stateless(self, mentioned: Collection[str], series: SeriesWish) -> bool:
        """Whether there is a reward, or a question about other columns, and no column that could hold the state."""
        records = self.records
        if series.when == "always" and mentioned and self._needs_no_state(mentioned, ()):
            return True
        if not records.roles.get("reward"):
            return False
        if series.when == "never" or "x" in mentioned:
            return not records.free()
        others = [k for k in records.free() if any(records.sample[k]) and not seldom_recur(records.sample[k])]
        others = [k for k in others if log_role(records.header.cells[k]) != "run"]
        return not others or (len(others) > 1 and "reward" in records.explicit)

    def _note_series(self, series: SeriesWish) -> None:
        columns = self.records.roles["state"]
        self.as_numbers = list[str]()
        self.is_series = not columns and self.flags is None
        if series.when == "never" or len(columns) != 1 or self.table.spelling.as_text:
            return
        if (reals := real_values(self.records, columns[0])) is None:
            return
        self.is_series = self.flags is None and (series.when == "always" or seldom_recur(reals))
        if (self.is_series or self.flags) and series.in_numbers and not self.timing.timed:  # labels would be slow
            self.as_numbers = sorted({"x", *(name for name in self.variables if name in self._mentioned)})

    def _propose_moves(self) -> None:
        """A log of changes has the columns from and to, and each row leaves the state that the one above entered."""
        records = self.records
        ends = [[k for k in records.free() if edge_role(records.header.cells[k]) == end] for end in ("from", "to")]
        if "state" in records.roles or any(len(found) != 1 for found in ends):
            return
        left, entered = (records.sample[found[0]] for found in ends)
        if left[1:] == entered[:-1] and 2 * len(set(entered)) <= len(entered):
            records.roles["state left"], records.roles["state"] = ends
            records.account.note(f"the path begins in {quoted(entered[0])}, which its first move enters.")

    def _last_resort_for_state(self, mentioned: Collection[str]) -> None:
        """Without its heading, the state is the one column that is left."""
        records = self.records
        header = self.records.header
        if "state" not in records.roles:
            free = [k for k in records.free() if any(records.sample[k])]
            if len(free) > 1 and any(header.cells):
                free = [k for k in free if key(header.cells[k]) not in ROW_NUMBERS and not log_role(header.cells[k])]
            if len(free) == 1:
                records.roles["state"] = free
        if records.roles.get("state"):
            return
        example: dict[str, object] = {"state": header.name((records.free() or [0])[-1])}
        if not any(header.cells):
            example = {"time": 1, "state": 2}
        raise Misshapen(
            f"{self.table.name}: no column is headed state, among {header.show(*range(len(records.sample)))}. "
            f"Say which is which, as in {option('columns', example)}, where a+b makes a vector of two columns; "
            f"for a row or a column for each run give {option('runs', 'rows')} or {option('runs', 'columns')}. "
            f"A row for each customer needs an arrival and a departure. "
            f"If the cells were cut wrongly, name the {option('separator')} and {option('decimal')}."
        )

    def _propose_run(self, states: Sequence[Hashable]) -> None:
        """A heading such as `machine` names the runs, unless the rows show one path that runs across them."""
        records = self.records
        if "run" in records.roles:
            return
        headed = [column for column in records.free() if log_role(records.header.cells[column]) == "run"]
        if found := [column for column in headed if self._names_runs(records.sample[column], states)]:
            records.roles["run"] = found

    def _names_runs(self, cells: list[str], states: Sequence[Hashable]) -> bool:
        if not all(cells) or len(cells) < 2 or heads_stretches(cells):
            return heads_stretches(cells)
        timed = any(self.records.roles.get(name) for name in TIME_ROLES)
        if len(set(cells)) == 1 or groups_rows(cells, states, np.zeros(len(cells), int), timed) is not False:
            return True
        return 3 * len(set(cells)) <= 2 * len(cells) and self._time_goes_back()

    def _time_goes_back(self) -> bool:
        columns = self.records.roles.get("time", [])
        if len(columns) != 1:
            return False
        cells: list[str] | list[float] = self.records.sample[columns[0]]
        if content(self.records, columns[0]) == "number":
            cells = self.table.spelling.floats(self.records.sample_batch().column(columns[0]), str).tolist()
        return cells != sorted(cells) and cells != sorted(cells, reverse=True)

    def _sample_codes(self, columns: list[int]) -> Array:
        batch = self.records.sample_batch()
        if self._named_once:
            self.table.account.note("each run is named only once, so it was taken to last until the next name.")
            return np.cumsum(~batch.column(columns[0]).blank()) - 1
        return joint_codes([np.zeros(len(batch), int), *(batch.column(column).coded()[1] for column in columns)])

    def _holds_numbers(self, column: int) -> bool:
        distinct = set(self.records.sample[column])
        cells = [cell for cell in distinct if not (is_missing(cell) or _GAP_AMONG_NUMBERS.fullmatch(cell))]
        return bool(cells) and all(is_number(cell) or cell.lower() in ("true", "false") for cell in cells)

    def chunks(self) -> Iterator[LogRows]:
        """The rows, in the order of time."""
        batches = self.records.batches()
        if self.timing.reversed:
            batches = (batch.take(slice(None, None, -1)) for batch in reversed(list(batches)))
        previous = None
        for batch in batches:
            by_value = self.is_series or self.as_numbers
            labels, codes, values = self._series_cells(batch) if by_value else (*self._state_cells(batch), {})
            values |= {name: self._values(batch, name, codes) for name in self.columns}
            chunk = LogRows(labels, codes, self._run_cells(batch), batch.lines, self.timing.read(batch), values)
            if self.flags is not None:
                states = log_states(labels, self.variables, self._mentioned, self.table.spelling.as_text)
                values[REGENERATES] = self.flags.read(batch, chunk, states)
            yield chunk
            if len(self.records.sample) == 1 and not self.table.derived:
                self._note_empty_lines(batch.lines, previous)
            previous = batch.lines[-1]
        self.timing.finish()

    def _note_empty_lines(self, lines: Array, previous: int | None) -> None:
        if lines[-1] - (lines[0] - 1 if previous is None else previous) > len(lines):
            self.table.account.leave_out(
                f"the {self.table.unit}s without a state",
                "If they are missing values, write NA there to break the path.",
            )

    def _series_cells(self, batch: Batch) -> tuple[list[Label], Array, dict[str, Array]]:
        """A missing value breaks a series, as a missing state does a path."""
        columns = self.records.roles["state"] if self.as_numbers else self.records.roles.get("reward")
        if not columns or (self.variables and not self.as_numbers):
            return *self._state_cells(batch), {}
        numbers = self.table.spelling.floats(batch.column(columns[0]), self.table.places(batch.lines))
        return [0], np.where(np.isnan(numbers), MISSING, 0), dict.fromkeys(self.as_numbers, numbers)

    def _state_cells(self, batch: Batch) -> tuple[list[Label], Array]:
        parts = [self._labels(batch, column) for column in self.records.roles["state"]]
        if not parts:
            return [0], np.zeros(len(batch), np.int64)
        labels, codes = parts[0]
        if len(parts) > 1:
            codes = joint_codes([which for _, which in parts])
            vectors = [[_as_number(names[which[row]]) for names, which in parts] for row in examples(codes)]
            labels = [None if None in vector else tuple(vector) for vector in vectors]
        known: dict[Label, int] = {}
        merged = np.array([MISSING if label is None else known.setdefault(label, len(known)) for label in labels])
        return list(known), codes if len(known) == len(labels) else merged.take(codes)

    def _labels(self, batch: Batch, position: int) -> tuple[list[Label], Array]:
        """The label of each distinct cell, or None where it is missing."""
        column = batch.column(position)
        cells, codes = column.coded()
        if not column.written and not self.table.spelling.as_text and set(map(type, cells)) == {int}:
            return cells, codes
        known = self._cell_labels[position] if column.written else {}
        labels: list[Label] = [known.get(cell) for cell in cells]
        new = [k for k, label in enumerate(labels) if label is None and not self._is_gap(cells[k], column, position)]
        for code in new:
            try:
                labels[code] = self._states.of(cells[code], column.written)
            except InputError as error:
                raise self.table.fault(batch.lines[np.argmax(codes == code)], str(error)) from None
        for code in new:
            if isinstance(label := labels[code], str) or (isinstance(label, int) and label < 0):
                self._check_word(str(label), position, batch.lines, codes, code)
        if len(known) < _MOST_KNOWN_CELLS:
            known.update((cells[code], labels[code]) for code in new)
        return labels, codes

    def _is_gap(self, cell: Hashable, column: Column, position: int) -> bool:
        if not isinstance(cell, str):
            return any(map(is_absent, cell if isinstance(cell, tuple) else [cell]))
        if self.table.spelling.as_text:
            return not cell.strip()
        return is_missing(cell) or (self._numeric[position] and bool(_GAP_AMONG_NUMBERS.fullmatch(cell.strip())))

    def _check_word(self, word: str, position: int, lines: Array, codes: Array, code: int) -> None:
        if word in self._words or len(self._words) > 1_000:
            return
        self._words[word] = None
        account = self.table.account
        line = lines[np.argmax(codes == code)]
        heading = self.records.header.cells[position]
        if self.table.headings is None and word.casefold() in ("state", heading.casefold()):
            raise self.table.fault(line, "the headings come again. Tell runs apart by a run column.")
        if self.table.spelling.as_text:
            return
        if _CENSORED.fullmatch(word):
            account.note(
                f"read {quoted(word)} as a state. If it only marks where a run was cut short, repeat the state above."
            )
        elif _LIKE_A_GAP.fullmatch(word) and "+" not in self.records.sample[position]:
            account.note(f"read {quoted(word)} as a state. If it marks a missing value, write NA or nothing instead.")
        elif self.records.sample[position].count(word) < 2 and word[:1].isalpha() and self._mostly_numbers(position):
            account.note(f"read {quoted(word)} on {self.table.unit} {line} as a state, among numbers.")
        if self.table.headings is None or self.table.derived:
            self._states.note_near_twins(self._words)

    def _mostly_numbers(self, position: int) -> bool:
        distinct = set(self.records.sample[position])
        return 2 * sum(map(is_number, distinct)) >= len(distinct)

    def _run_cells(self, batch: Batch) -> Array:
        columns = self.records.roles.get("run")
        if not columns:
            return np.zeros(len(batch), dtype=np.int64)
        if self._named_once and not self.timing.reversed:
            is_named = ~batch.column(columns[0]).blank()
            named = batch.take(np.flatnonzero(is_named))
            numbers = self._run_numbers(named, columns).tolist() if len(named) else []
            runs = np.array([self._last_run, *numbers])[np.cumsum(is_named)]
            self._last_run = runs[-1]
            return runs
        return self._run_numbers(batch, columns)

    def _run_numbers(self, batch: Batch, columns: list[int]) -> Array:
        parts = [self._runs.of_column(batch.column(column), batch.lines) for column in columns]
        names, codes = parts[0]
        if len(parts) > 1:
            codes = joint_codes([which for _, which in parts])
            names = [tuple(labels[which[row]] for labels, which in parts) for row in examples(codes)]
        numbers = np.empty(len(names), dtype=np.int64)
        are_known = all(name in self.run_numbers for name in names)
        for code in range(len(names)) if are_known else np.argsort(examples(codes)).tolist():
            numbers[code] = self.run_numbers.setdefault(names[code], len(self.run_numbers))
        return numbers.take(codes)

    def _values(self, batch: Batch, name: str, codes: Array) -> Array:
        column = batch.column(self.columns[name])
        places = self.table.places(batch.lines)
        if name != "reward" and not self._numeric[self.columns[name]]:
            cells, which = column.coded()
            return objects([self.table.spelling.value(str(cell)) if column.written else cell for cell in cells])[which]
        values = self.table.spelling.floats(column, places)
        for row in np.flatnonzero(np.isnan(values) & (codes != MISSING))[:1]:
            raise InputError(f"{places(int(row))}: the {name} is missing. Fill it in, or empty the row's state too.")
        return values


def log_states(labels: Sequence[Label], headings: list[str], mentioned: Collection[str], as_text: bool) -> States:
    """Some states of a log, under the names of their columns."""
    variables = [name for name in headings if name not in ("", "x")]
    variables = variables if len(variables) == len(headings) else []
    if len(variables) == 1 and (variables[0] not in mentioned or any(type(x) is tuple for x in labels)):
        variables = []
    return States(labels, variables, as_text=as_text)


def _as_number(label: Label) -> Label:
    """In a vector, true and false are 1 and 0."""
    return {"true": 1, "false": 0}.get(label.lower(), label) if isinstance(label, str) else label
