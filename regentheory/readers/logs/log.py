"""`Log`: a log that has been read once, and whose paths can then be passed over any number of times."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.reading import Reading
from regentheory.chains.states import Label, States
from regentheory.errors import InputError, option, recorded
from regentheory.readers.arrays import read_npy, read_npz
from regentheory.readers.contents import container, existing, fault
from regentheory.readers.logs.customers.events import events_header, table_of_customers
from regentheory.readers.logs.customers.headings import customers_header
from regentheory.readers.logs.customers.paths import CustomerPaths
from regentheory.readers.logs.customers.reading import CustomerColumns
from regentheory.readers.logs.cycle_rows import CycleRows, cycles_header
from regentheory.readers.logs.joining import Joiner
from regentheory.readers.logs.layout import find_log
from regentheory.readers.logs.lookalikes import check_lookalikes
from regentheory.readers.logs.paths import REGENERATES, PathRows, Runs
from regentheory.readers.logs.question import Average, Question
from regentheory.readers.logs.roles import Roles
from regentheory.readers.logs.sources import Origin, object_table
from regentheory.readers.logs.state_rows import StateRows, log_states
from regentheory.readers.logs.storage import StoredRows
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.opening import TABLE_FORMS, laid_out
from regentheory.readers.tables.options import TableOptions
from regentheory.readers.tables.table import Table

Layout = Roles | CustomerColumns | CycleRows

# The times in the system of this many customers are kept.
KEPT_SOJOURNS = 256


class Customers(NamedTuple):
    """What the estimators need to know about a table of customers.

    `by_customer` says whether each step is a customer, and not a change in the number in the system. `unbounded` and
    `never_empty` are the messages with which to refuse such a system, or None if they do not apply.
    """

    by_customer: bool
    unbounded: str | None
    never_empty: str | None
    first_sojourns: Array  # These times in the system let `difference` recognise the same customers in another form.


class Log:
    """Reads a log, issues its notices, and keeps no reference to the source. Iterating yields `PathRows`.

    Attributes
    ----------
    name, account
        The log's name in messages, and the account of how it was read.
    timed
        Whether the steps have lengths in time. Otherwise each row is one step.
    average
        Whether a log with times is averaged over "time" or over "rows". It is None if no such choice arose.
    variables, columns
        The names of the state's columns, and of the other columns that expressions may use.
    runs
        The names of the runs, and the run and starting time of each path. A table of cycles has none.
    has_states, flagged, is_series, of_cycles
        Whether the rows have states; whether they say where cycles begin; whether they are values with no cycles;
        and whether each row is a whole cycle.
    is_file, rows_are_vectors
        Whether the source was a file, and whether each row of an array was taken for one vector state.
    customers
        Further facts, if the log is a table of customers.
    """

    def __init__(self, source: object, options: TableOptions, question: Question | None = None) -> None:
        self.question = question or Question()
        self.is_file = isinstance(source, str | os.PathLike)
        self.name = _name_of(source)
        self.timed = False
        self.average: Average | None = None
        self.variables: list[str] = []
        self.columns: list[str] = []
        self.runs = Runs([], np.zeros(0, np.int64), np.zeros(0))
        self.has_states = False
        self.flagged = False
        self.is_series = False
        self.of_cycles = False
        self.customers: Customers | None = None
        self._labels_are_text = options.labels == "text"

        notices: list[str] = []
        with recorded(notices), opened(source, options, self.question) as (layout, origin):
            self.account = layout.table.account
            self.rows_are_vectors = origin == "vectors"
            if isinstance(layout, Roles):
                self._rows = self._read_states(layout, origin)
            elif isinstance(layout, CustomerColumns):
                self._rows = self._read_customers(layout)
            else:
                self._rows = self._read_cycles(layout)
        self.account.notes += notices
        names = [layout.table.run_names.get(name, name) for name in self.runs.names]
        if len(set(names)) == len(names):
            self.runs = self.runs._replace(names=names)

    def __iter__(self) -> Iterator[PathRows]:
        return iter(self._rows)

    def states(self, labels: Sequence[Label]) -> States:
        """Return some of the log's states, with the names of their columns as variables."""
        return log_states(labels, self.variables, self.question.names, self._labels_are_text)

    def reading(self, states: States | None) -> Reading:
        """Return the finished account of the log, which lists these states if they are given."""
        return self.account.reading("timed" if self.timed else "in steps", states)

    def _read_states(self, roles: Roles, origin: Origin) -> StoredRows:
        self.timed = roles.timing.weighs_by_time
        self.variables = roles.variables
        self.flagged = roles.flags is not None
        self.is_series = roles.is_series
        self.has_states = bool(roles.variables) and not roles.state_as_numbers
        self.columns = [*roles.columns, *([REGENERATES] if self.flagged else []), *roles.state_as_numbers]

        parser = StateRows(roles)
        joiner = Joiner(roles.timing)
        stored = StoredRows(joiner.joined(parser.chunks()))
        self.runs = Runs(list(parser.run_numbers) or [None], *joiner.path_origins())

        if roles.timing.timed:
            self.average = self.question.average or "time"
        elif self.question.average is not None:
            self.average = "rows"
            if self.question.average == "time" and not roles.timing.roles:
                self.account.note(f"the log has no times, so {option('average', 'time')} counts each row as one step.")
        if self.timed and joiner.steps_are_uneven and roles.may_hold_observations(unheaded=origin == "series"):
            self.account.note(
                "each value was averaged over time, as a level that lasts as long as its row. If each row is one "
                f"observation, such as a customer's wait, give {option('average', 'rows')}. To confirm the average "
                f"over time, give {option('average', 'time')}."
            )
        return stored

    def _read_customers(self, columns: CustomerColumns) -> StoredRows:
        paths = CustomerPaths(columns)
        self.average = "rows" if paths.by_customer else "time"
        if self.question.average not in (None, self.average):
            raise InputError(
                f"{self.name}: {option('average', self.question.average)} does not fit this reward, so leave it out. "
                "In a table of customers, an expression in the columns is averaged over the rows, and an expression "
                "in x, the number in the system, is averaged over time."
            )
        self.columns = columns.asked
        self.flagged = True
        self.timed = not paths.by_customer
        self.has_states = not paths.by_customer
        self.runs = paths.runs()
        system = paths.system
        first_sojourns = system.cells["departure"][:KEPT_SOJOURNS] - system.cells["arrival"][:KEPT_SOJOURNS]
        self.customers = Customers(paths.by_customer, system.unbounded(), system.never_empty(), first_sojourns)
        return StoredRows(paths)

    def _read_cycles(self, cycles: CycleRows) -> StoredRows:
        if self.question.average == "rows":
            raise InputError(
                f"{self.name}: each row is a whole cycle, so the mean is the total reward over the total length. "
                f"Leave out {option('average')}."
            )
        self.timed = True
        self.flagged = True
        self.of_cycles = True
        self.columns = list(cycles.columns)
        return StoredRows(cycles)


@contextmanager
def opened(source: object, options: TableOptions, question: Question) -> Iterator[tuple[Layout, Origin]]:
    """Open a log, and find the roles of its columns from its first rows. A file stays open inside the context."""
    is_file = isinstance(source, str | os.PathLike)
    name = _name_of(source)
    if isinstance(source, str | os.PathLike):
        path = existing(source, streamed=True)
        form = container(path)
        if form in TABLE_FORMS:
            with laid_out(path, form, options, partial(_layout_of, question=question)) as layout:
                yield layout, "table"
            return
        if form == "npz":
            options.use("sheet")
        source = read_npy(path) if form == "npy" else read_npz(path, options.sheet)
        if not isinstance(source, np.ndarray):
            raise fault(path, None, "a log must be a dense array with a row for each state visited.")
    table, origin = object_table(name, source, options, question, written=is_file)
    yield _layout_of(filtered(table), question), origin


def _name_of(source: object) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The log"


def _layout_of(table: Table, question: Question) -> Layout:
    """Decide whether the table has a row for each cycle, each event, each customer, or each state visited."""
    header = cycles_header(table)
    if header is not None:
        return CycleRows(table, header, question.names)
    header = events_header(table)
    if header is not None:
        return CustomerColumns(*table_of_customers(table, header, question.names), question.names)
    header = customers_header(table)
    if header is not None:
        return CustomerColumns(table, header, question.names)
    records = find_log(table, question.names)
    check_lookalikes(records, question)
    return Roles(records, question)
