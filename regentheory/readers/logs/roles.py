"""Deciding what each column means in a log that has a row for each state visited.

A role that the user gave always stands. The others are proposed by the headings, and checked on the opening rows.
"""

from collections.abc import Collection, Hashable, Sequence
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.doubts import Doubts
from regentheory.readers.logs.flags import flags_of, heads_flags
from regentheory.readers.logs.lookalikes import advice_for_events, advice_for_intervals
from regentheory.readers.logs.paths import REGENERATES
from regentheory.readers.logs.question import Question
from regentheory.readers.logs.run_columns import (
    added_run_columns,
    is_stacked,
    names_each_run_once,
    separates_paths,
    takes_turns,
)
from regentheory.readers.logs.series import are_metropolis_draws, real_cells, seldom_recur, value_classes
from regentheory.readers.logs.time_columns import (
    TIME_ROLES,
    content,
    propose_times,
    propose_unit_column,
    sample_numbers,
)
from regentheory.readers.logs.timing import Timing
from regentheory.readers.logs.unused import UnusedColumns
from regentheory.readers.tables.columns import joint_codes
from regentheory.readers.tables.headings import ROW_NUMBERS, edge_role, key, log_role, role, spelt
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import LayoutMismatch


class Roles:
    """The roles of the columns, which are entered in `records.roles`, and what follows from them.

    Attributes
    ----------
    names
        The names that the question or the condition for regenerations uses.
    variables
        The names of the state's columns. The list is empty if the log needs no state.
    columns
        The other columns whose values are needed, by the names under which expressions use them.
    flags
        The rule that says where cycles begin, if they do not begin at visits to a state.
    is_series
        Whether the log is a series of values with no cycles.
    state_as_numbers
        If the state is a real number that is read as a plain column, the names under which expressions use it.
    runs_are_named_once
        Whether the name of a run stands only in its first row.
    timing, unused
        The reader of the times, and the watch over the columns that have no role.
    """

    def __init__(self, records: Records, question: Question) -> None:
        self.records = records
        self.table = records.table
        self.question = question
        self.flags = flags_of(records, by_heading=not question.cycles_at_states)
        self.names = question.names | (self.flags.names if self.flags else set())

        self._propose_by_headings()
        self._state_is_last_column = False
        if "state" not in records.roles:
            records.roles["state"] = self._state_without_heading()
        if question.cycles_at_states and "state" not in records.explicit:
            self._refuse_flags_as_state()
        self.variables = [self._name(column) for column in records.roles["state"]]
        self.columns = self._value_columns()
        self.is_series, self.state_as_numbers = self._series_form()
        self._refuse_intervals()

        states = self._sample_states()
        self._propose_run(states)
        self.runs_are_named_once = self._runs_are_named_once()
        runs = self._sample_runs()
        states_repeat = not self.variables or _repeat_within_runs(self._state_cells(), runs)
        propose_unit_column(records, runs, states_repeat)
        self.timing = Timing(records, runs, states_repeat, by_rows=question.average == "rows")
        if self.timing.weighs_by_time and not self.is_series:
            self.state_as_numbers = []  # In continuous time, the labels show which rows are new visits.

        self.unused = UnusedColumns(records, question.from_start)
        doubts = Doubts(
            self.unused,
            self.timing,
            question,
            states=states,
            runs=runs,
            states_repeat=states_repeat,
            is_series=self.is_series,
        )
        self.unused.settle(doubts.about, runs, order_is_known=bool({"time", "end"} & set(self.timing.roles)))
        self._note_unasked_state()

    def may_hold_observations(self, unheaded: bool) -> bool:
        """Whether the value that is averaged could be one observation in each row, and not a level that lasts.

        The headings `state` and `reward` say that it is a level. A pandas series has no such heading: it is `unheaded`.
        """
        question = self.question
        if question.average is not None or question.from_start or "duration" in self.records.explicit:
            return False
        if self.is_series or not self.variables or set(self.columns) - {"reward"}:
            return True
        is_undeclared = (self._state_is_last_column or unheaded) and not question.cycles_at_states
        is_number = content(self.records, self.records.roles["state"][0]) == "number"
        return is_undeclared and (is_number or "reward" in self.columns)

    def _name(self, column: int) -> str:
        """Return the heading of a column, as the user's expressions spell it."""
        return spelt(self.records.header.cells[column], self.names)

    def _are_headings(self, names: Collection[str]) -> bool:
        """Whether each of these names is a column's heading, and no expression needs the state x."""
        headings = {self._name(column) for column in range(len(self.records.sample))}
        wanted = {name for name in names if name in headings or not name.startswith("next_")}
        return "x" not in self.names and wanted <= headings

    def _propose_by_headings(self) -> None:
        records = self.records
        records.propose("state", lambda heading: role(heading) == "state")
        records.propose("reward", lambda heading: role(heading) == "reward")
        records.propose("run", lambda heading: role(heading) == "run")
        records.propose("state", lambda heading: log_role(heading) == "state")
        if not records.sample[0]:
            raise InputError(
                f"{self.table.name}: there is no row under the headings. A log needs a row for each state visited."
            )
        self._propose_moves()
        propose_times(records)

    def _propose_moves(self) -> None:
        """Recognise a log with the columns from and to, in which each row leaves the state that the last entered."""
        records = self.records
        origins = [k for k in records.free() if edge_role(records.header.cells[k]) == "from"]
        destinations = [k for k in records.free() if edge_role(records.header.cells[k]) == "to"]
        if "state" in records.roles or len(origins) != 1 or len(destinations) != 1:
            return
        left = records.sample[origins[0]]
        entered = records.sample[destinations[0]]
        if left[1:] == entered[:-1] and 2 * len(set(entered)) <= len(entered):
            records.roles["state left"] = origins
            records.roles["state"] = destinations
            records.account.note(
                f"the path begins in {quoted(entered[0])}, which is the state that its first move enters."
            )

    def _state_without_heading(self) -> list[int]:
        """Return the state's column when no heading names it, or no column if the question needs no state."""
        if self._needs_no_state():
            return []
        records = self.records
        headings = records.header.cells
        candidates = [column for column in records.free() if any(records.sample[column])]
        if len(candidates) > 1 and any(headings):
            candidates = [k for k in candidates if key(headings[k]) not in ROW_NUMBERS and not log_role(headings[k])]
        if len(candidates) == 1:
            self._state_is_last_column = True
            return candidates
        has_value = self.question.names or records.roles.get("reward")
        if self.question.series != "never" and has_value and self._are_headings(self.question.names):
            return []
        raise self._no_state()

    def _needs_no_state(self) -> bool:
        """Whether the question is about other columns, and no column needs to be tried as the state."""
        records = self.records
        question = self.question
        has_reward = bool(records.roles.get("reward"))
        if self._are_headings(question.names):
            if self.flags is not None and (question.names or has_reward or len(records.free()) != 1):
                return True
            if question.series == "always" and question.names:
                return True
        if not has_reward:
            return False
        if question.series == "never" or "x" in question.names:
            return not records.free()
        return not any(map(self._could_hold_states, records.free()))

    def _could_hold_states(self, column: int) -> bool:
        cells = self.records.sample[column]
        return any(cells) and not seldom_recur(cells) and log_role(self.records.header.cells[column]) != "run"

    def _no_state(self) -> LayoutMismatch:
        """Return the refusal of a log whose state is not known. It suggests only what the table gives reason for."""
        records = self.records
        header = records.header
        asked = [column for column in records.free() if self._name(column) in self.question.names]
        if any(header.cells):
            state = option("columns", {"state": header.name(*asked) or "NAME"})
            values = option("reward", "NAME")
        else:
            state = option("columns", {"time": 1, "state": 2})
            values = option("columns", {"reward": 2})
        advice = [
            advice_for_events(records),
            advice_for_intervals(records),
            f"Name the columns of a log as in {state} (a+b joins two columns into a vector state), or average one "
            f"column with {values}.",
            f"If each row or each column is a run, give {option('runs', 'rows')} or {option('runs', 'columns')}.",
            f"If the cells were split wrongly, give {option('separator')} and {option('decimal')}.",
        ]
        columns = header.show(*range(len(records.sample)))
        return LayoutMismatch(
            f"{self.table.name}: no column is headed state, among {columns}. {' '.join(filter(None, advice))}"
        )

    def _refuse_flags_as_state(self) -> None:
        for column in self.records.roles["state"]:
            heading = self.records.header.cells[column]
            if heads_flags(heading):
                raise InputError(
                    f"{self.table.name}: the column {quoted(heading)} says where cycles begin, and no column holds a "
                    f"state. Leave out {option('state')}, {option('using')} and any method that needs them."
                )

    def _refuse_intervals(self) -> None:
        """Refuse to average the starts and ends of intervals over time, which would favour the long intervals."""
        roles = self.records.roles
        ends = {*roles.get("time", []), *roles.get("end", [])}
        asks_for_both = len(ends) == 2 and ends <= set(self.columns.values())
        has_declared_state = self.variables and not self._state_is_last_column
        if not (asks_for_both and roles.get("end")) or has_declared_state:
            return
        # Only a table of customers can do arithmetic on dates.
        if self.question.average is None or content(self.records, roles["end"][0]) != "number":
            raise LayoutMismatch(f"{self.table.name}: no column is headed state. {advice_for_intervals(self.records)}")

    def _note_unasked_state(self) -> None:
        """Say so if the one column that was left became the state, although the question is about another."""
        if not self._state_is_last_column or not self.columns or self.is_series or self.question.series == "never":
            return
        if "x" in self.names or self.variables[0] in self.names or not self._are_headings(self.names):
            return
        column = self.records.roles["state"][0]
        header = self.records.header
        name = header.name(column)
        advice = f"If the log has no state, give {option('columns', {'state': 'none'})}."
        if content(self.records, column) == "number" and not self.timing.timed:
            advice += f" If the column holds weights, give {option('columns', {'duration': name})}."
        self.records.account.note(
            f"the column {header.show(column)} was read as the state, because it is the only unused column. {advice}"
        )

    def _value_columns(self) -> dict[str, int]:
        """Find the columns that expressions use, and enter each one that is free as a role of its own."""
        records = self.records
        others = [column for column in range(len(records.sample)) if column not in records.roles["state"]]
        usable = self.names - {"x", REGENERATES}
        columns = {self._name(column): column for column in others if self._name(column) in usable}
        if records.roles.get("reward"):
            columns["reward"] = records.only("reward")
        free = records.free()
        for name, column in columns.items():
            if column in free:
                # A heading such as "run" must not give the column a role that the user has ruled out.
                records.roles[f"{name} (as a value)" if name in records.roles else name] = [column]
        return columns

    def _series_form(self) -> tuple[bool, list[str]]:
        """Return the attributes `is_series` and `state_as_numbers`."""
        columns = self.records.roles["state"]
        if not columns:
            return self.flags is None, []
        if self.question.series == "never" or self.table.spelling.as_text:
            return False, []
        cells = real_cells(self.records, columns[0]) if len(columns) == 1 else None
        if cells is None:
            vectors = [" ".join(state) for state in self._state_cells()]
            return self.flags is None and are_metropolis_draws(vectors), []
        is_series = self.flags is None and (self.question.series == "always" or seldom_recur(cells))
        if (is_series or self.flags) and self.question.needs_only_numbers:
            # Making a label of every distinct real number would be slow.
            return is_series, sorted({"x", *(name for name in self.variables if name in self.names)})
        return is_series, []

    def _state_cells(self) -> list[tuple[str, ...]]:
        """Return the cells of the state in each of the opening rows."""
        columns = [self.records.sample[column] for column in self.records.roles["state"]]
        return list(zip(*columns, strict=True)) if columns else [()] * len(self.records.sample[0])

    def _sample_states(self) -> Sequence[Hashable]:
        """Return the states of the opening rows. For a series, the classes of its values stand in for them."""
        if self.is_series:
            for column in (*self.columns.values(), *self.records.roles["state"]):
                values = sample_numbers(self.records, column)
                if values is not None:
                    return value_classes(values)
        return self._state_cells()

    def _propose_run(self, states: Sequence[Hashable]) -> None:
        """Let a heading such as `machine` name the runs, unless the rows show one path that runs across them."""
        records = self.records
        added = added_run_columns(records)
        if "run" not in records.roles:
            suggested = [column for column in records.free() if log_role(records.header.cells[column]) == "run"]
            found = [column for column in suggested if self._names_runs(records.sample[column], states, added)]
            if found:
                records.roles["run"] = found
        if added:
            records.roles["run"] = [*records.roles.get("run", []), *added]

    def _names_runs(self, cells: list[str], states: Sequence[Hashable], added: list[int]) -> bool:
        if names_each_run_once(cells):
            return True
        if not all(cells) or len(cells) < 2:
            return False
        if len(set(cells)) == 1:
            return True
        runs = self._joint_codes(added)
        if self.is_series:
            # A heading such as `server` may also stand over a measurement, so a series needs positive evidence.
            shows_runs = is_stacked(cells) or takes_turns(cells) or separates_paths(cells, states, runs, timed=False)
        else:
            timed = any(self.records.roles.get(name) for name in TIME_ROLES)
            shows_runs = separates_paths(cells, states, runs, timed) is not False
        values_recur = 3 * len(set(cells)) <= 2 * len(cells)
        return bool(shows_runs) or (values_recur and not added and self._time_goes_both_ways())

    def _time_goes_both_ways(self) -> bool:
        columns = self.records.roles.get("time", [])
        if len(columns) != 1:
            return False
        numbers = sample_numbers(self.records, columns[0])
        times = self.records.sample[columns[0]] if numbers is None else numbers.tolist()
        return times != sorted(times) and times != sorted(times, reverse=True)

    def _runs_are_named_once(self) -> bool:
        columns = self.records.roles.get("run", [])
        if len(columns) != 1 or not names_each_run_once(self.records.sample[columns[0]]):
            return False
        self.table.account.note("each run is named only once, so a run was assumed to last until the next name.")
        return True

    def _sample_runs(self) -> Array:
        """Number the runs of the opening rows."""
        columns = self.records.roles.get("run", [])
        if self.runs_are_named_once:
            return np.cumsum(~self.records.sample_block().column(columns[0]).blank()) - 1
        return self._joint_codes(columns)

    def _joint_codes(self, columns: list[int]) -> Array:
        """Number the distinct combinations of these columns in the opening rows."""
        block = self.records.sample_block()
        return joint_codes([np.zeros(len(block), int), *(block.column(column).coded()[1] for column in columns)])


def _repeat_within_runs(states: Sequence[Hashable], runs: Array) -> bool:
    """Whether any state follows itself within a run."""
    order = np.argsort(runs, kind="stable").tolist()
    return any(runs[row] == runs[after] and states[row] == states[after] for row, after in pairwise(order))
