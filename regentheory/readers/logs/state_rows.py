"""Parsing the rows of a log of states, once the roles of its columns are known."""

import re
from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, States
from regentheory.errors import InputError, quoted
from regentheory.readers.logs.cells import RunNumbers, words_in
from regentheory.readers.logs.paths import MISSING, REGENERATES, LogRows
from regentheory.readers.logs.roles import Roles
from regentheory.readers.tables.cells import is_missing, is_number
from regentheory.readers.tables.columns import examples, is_absent, joint_codes
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.table import RowBlock

# The labels of this many distinct cells are remembered for each column, to save parsing them again.
_MOST_REMEMBERED_CELLS = 100_000
# This many distinct words are checked for being something other than a state.
_MOST_CHECKED_WORDS = 1_000
# In a column of numbers these are missing values. In a column of words they may be states.
_GAP_AMONG_NUMBERS = re.compile(r"(?i)none|missing|unknown|[-–—.*]+|[+-]?inf(inity)?|#\S+")
# These are read as states, with a notice.
_LIKE_CENSORING = re.compile(r"(?i)censored|zensiert|censurée?|censurado|suspension|lost to follow.?up")
_LIKE_A_GAP = re.compile(r"(?i)missing|unknown|unbekannt|inconnu|desconocido|no data|[-–—.]+|-9{2,}")


class StateRows:
    """Parses a log's rows. Afterwards `run_numbers` maps the name of each run to its number."""

    def __init__(self, roles: Roles) -> None:
        self.roles = roles
        self.records = roles.records
        self.table = roles.table
        self._state_columns = self.records.roles["state"]
        self._runs = RunNumbers(self.table, self.records.roles.get("run", []))
        self.run_numbers = self._runs.by_name
        self._last_run = 0
        self._labels = Labels(self.table)
        self._known_labels: dict[int, dict[Hashable, Label]] = {column: {} for column in self._state_columns}
        self._checked_words: dict[str, None] = {}
        used_columns = (*self._state_columns, *roles.columns.values())
        self._numeric_columns = set(filter(self._holds_numbers, used_columns))

    def chunks(self) -> Iterator[LogRows]:
        """Yield the rows in the order of time."""
        roles = self.roles
        blocks = self.records.blocks()
        if roles.timing.reversed:
            blocks = (block.take(slice(None, None, -1)) for block in reversed(list(blocks)))
        last_line = None
        for block in blocks:
            runs = self._run_numbers(block)
            roles.unused.watch(block, runs)
            labels, codes, values = self._states_and_values(block)
            chunk = LogRows(labels, codes, runs, block.lines, roles.timing.read(block), values)
            if roles.flags is not None:
                states = log_states(labels, roles.variables, roles.names, self.table.spelling.as_text)
                values[REGENERATES] = roles.flags.read(block, chunk, states)
            yield chunk
            self._note_empty_lines(block.lines, last_line)
            last_line = block.lines[-1]
        roles.timing.finish()
        roles.unused.finish()

    def _holds_numbers(self, column: int) -> bool:
        distinct = set(self.records.sample[column])
        cells = [cell for cell in distinct if not (is_missing(cell) or _GAP_AMONG_NUMBERS.fullmatch(cell))]
        return bool(cells) and all(is_number(cell) or cell.lower() in ("true", "false") for cell in cells)

    def _note_empty_lines(self, lines: Array, last_line: int | None) -> None:
        """In a log of one column, an empty line is skipped, although it could have been a missing value."""
        if len(self.records.sample) > 1 or self.table.derived:
            return
        line_before = lines[0] - 1 if last_line is None else last_line
        if lines[-1] - line_before > len(lines):
            advice = "If they are missing values, write NA there to break the path."
            self.table.account.leave_out(f"the {self.table.unit}s without a state", advice)

    def _states_and_values(self, block: RowBlock) -> tuple[list[Label], Array, dict[str, Array]]:
        """Return the labels, the codes and the values of `LogRows`."""
        roles = self.roles
        series_columns: list[int] = []
        if roles.state_as_numbers:
            series_columns = self._state_columns
        elif roles.is_series and not self._state_columns:
            series_columns = self.records.roles.get("reward", [])

        labels: list[Label] = [0]
        values: dict[str, Array] = {}
        if series_columns:
            # A missing value breaks a series, as a missing state breaks a path.
            numbers = self.table.spelling.floats(block.column(series_columns[0]), self.table.places(block.lines))
            codes = np.where(np.isnan(numbers), MISSING, 0)
            values = dict.fromkeys(roles.state_as_numbers, numbers)
        elif self._state_columns:
            labels, codes = self._states(block)
        else:
            codes = np.zeros(len(block), np.int64)
        for name in roles.columns:
            values[name] = self._values(block, name, codes)
        return labels, codes, values

    def _states(self, block: RowBlock) -> tuple[list[Label], Array]:
        """Return the distinct states and the code of each row. Several columns make a vector."""
        parts = [self._column_labels(block, column) for column in self._state_columns]
        labels, codes = parts[0]
        if len(parts) > 1:
            codes = joint_codes([part_codes for _, part_codes in parts])
            labels = []
            for row in examples(codes):
                vector = tuple(_as_component(names[part_codes[row]]) for names, part_codes in parts)
                labels.append(None if None in vector else vector)

        # Different cells, such as 1 and 1.0, may be the same state.
        distinct: dict[Label, int] = {}
        new_codes = [MISSING if label is None else distinct.setdefault(label, len(distinct)) for label in labels]
        if len(distinct) < len(labels):
            codes = np.array(new_codes).take(codes)
        return list(distinct), codes

    def _column_labels(self, block: RowBlock, position: int) -> tuple[list[Label], Array]:
        """Return the label of each distinct cell in a column, or None where it is missing, and each row's code."""
        column = block.column(position)
        cells, codes = column.coded()
        if not column.written and not self.table.spelling.as_text and set(map(type, cells)) == {int}:
            return cells, codes

        known = self._known_labels[position] if column.written else {}
        labels: list[Label] = [known.get(cell) for cell in cells]
        unknown = [code for code, label in enumerate(labels) if label is None]
        new_codes = [code for code in unknown if not self._is_gap(cells[code], position)]
        for code in new_codes:
            try:
                labels[code] = self._labels.of(cells[code], column.written)
            except InputError as error:
                raise self.table.fault(block.lines[np.argmax(codes == code)], str(error)) from None
        for code in new_codes:
            label = labels[code]
            is_word = isinstance(label, str) or (isinstance(label, int) and label < 0)
            if is_word and str(label) not in self._checked_words and len(self._checked_words) <= _MOST_CHECKED_WORDS:
                self._check_word(str(label), position, block.lines[np.argmax(codes == code)])
        if len(known) < _MOST_REMEMBERED_CELLS:
            known.update((cells[code], labels[code]) for code in new_codes)
        return labels, codes

    def _is_gap(self, cell: Hashable, position: int) -> bool:
        """Whether a cell of the state's column stands for a missing value."""
        if not isinstance(cell, str):
            return any(map(is_absent, cell if isinstance(cell, tuple) else [cell]))
        if self.table.spelling.as_text:
            return not cell.strip()
        if is_missing(cell):
            return True
        return position in self._numeric_columns and bool(_GAP_AMONG_NUMBERS.fullmatch(cell.strip()))

    def _check_word(self, word: str, position: int, line: int) -> None:
        """Refuse or note a word in the state's column that may not be a state."""
        self._checked_words[word] = None
        account = self.table.account
        is_file = self.table.headings is None
        if is_file and word.casefold() in ("state", self.records.header.cells[position].casefold()):
            raise self.table.fault(
                line,
                "the headings come again in this row. If the file holds several runs, keep only the first row of "
                "headings, and add a column headed run.",
            )
        if self.table.spelling.as_text:
            return

        sample = self.records.sample[position]
        if _LIKE_CENSORING.fullmatch(word):
            account.note(
                f"{quoted(word)} was read as a state. If it only marks where a run was cut short, replace it with the "
                "state in the row above."
            )
        elif _LIKE_A_GAP.fullmatch(word) and "+" not in sample:  # Beside "+", the word "-" is surely a state.
            account.note(
                f"{quoted(word)} was read as a state. If it marks a missing value, write NA or leave the cell empty."
            )
        elif word[:1].isalpha() and sample.count(word) < 2 and _are_mostly_numbers(set(sample)):
            account.note(
                f"{quoted(word)} on {self.table.unit} {line} was read as a state, although other states are numbers. "
                "If it is a mistake, correct the cell."
            )
        if is_file or self.table.derived:
            self._labels.note_near_twins(self._checked_words)

    def _run_numbers(self, block: RowBlock) -> Array:
        if not self.roles.runs_are_named_once or self.roles.timing.reversed:
            return self._runs.of(block)
        # Each row belongs to the run that was last named, which may have been in an earlier block.
        is_named = ~block.column(self.records.roles["run"][0]).blank()
        named_runs = self._runs.of(block.take(np.flatnonzero(is_named))).tolist() if is_named.any() else []
        runs = np.array([self._last_run, *named_runs])[np.cumsum(is_named)]
        self._last_run = runs[-1]
        return runs

    def _values(self, block: RowBlock, name: str, codes: Array) -> Array:
        """Return a column that an expression uses. A number may be missing only where the state is missing too."""
        position = self.roles.columns[name]
        column = block.column(position)
        if name != "reward" and position not in self._numeric_columns:
            return words_in(column, self.table)
        values = self.table.spelling.floats(column, self.table.places(block.lines))
        is_lacking = np.isnan(values) & (codes != MISSING)
        if is_lacking.any():
            remedy = "empty the row's state too" if self._state_columns else "drop the row"
            raise self.table.fault(
                block.lines[np.argmax(is_lacking)], f"the {name} is missing. Fill it in, or {remedy}."
            )
        return values


def log_states(labels: Sequence[Label], headings: list[str], names: Collection[str], as_text: bool) -> States:
    """Return some states of a log. The headings of the state's columns become variables, where they can."""
    variables = headings
    if (
        "" in headings
        or "x" in headings
        or (len(headings) == 1 and (headings[0] not in names or any(type(label) is tuple for label in labels)))
    ):
        variables = []
    return States(labels, variables, as_text=as_text)


def _as_component(label: Label) -> Label:
    """In a vector, true and false are 1 and 0."""
    if isinstance(label, str):
        return {"true": 1, "false": 0}.get(label.lower(), label)
    return label


def _are_mostly_numbers(cells: set[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= len(cells)
