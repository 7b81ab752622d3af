"""Turning a log with a row for each event into a table with a row for each customer.

The new table has a column of times for each kind of event, headed by the event's name. It also keeps the columns that
name the run and the customer, and every other column that has only one value for each customer.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.chains.states import show_label
from regentheory.errors import InputError, listing, noun_for, option, quoted
from regentheory.readers.logs.customers import headings
from regentheory.readers.logs.run_columns import POSITION_IN_LIST, added_run_columns
from regentheory.readers.logs.time_columns import propose_times
from regentheory.readers.tables.cells import is_missing
from regentheory.readers.tables.columns import ValueColumn, examples, joint_codes
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.frames import CHUNK_ROWS
from regentheory.readers.tables.headings import key, spelt
from regentheory.readers.tables.records import Records, named_columns, named_headings
from regentheory.readers.tables.table import Header, RowBlock, Table

_ROLES = ("customer", "event", "time", "run")
# The code of an empty cell, and the row of an event that did not happen.
_NOTHING = -1
# A column with more kinds of event than this is not a column of events.
_MOST_KINDS = 200


def events_header(table: Table) -> Header | None:
    """Return the headings if the user has said that the table has a row for each event, and otherwise None."""
    named = table.options.columns
    if not (named.get("event") or named.get("customer")) or (table.headings is None and not table.head):
        return None
    header = table.header(lambda row: named_headings(row, table.options, _ROLES)) or table.positional_header()
    # The role `customer` alone may belong to a table of customers.
    has_events = named.get("event") or ("event" not in named and any(map(headings.names_events, header.cells)))
    return header if has_events else None


def table_of_customers(table: Table, header: Header, names: Collection[str]) -> tuple[Table, Header]:
    """Return the table of customers for a log of events, and its headings. `names` are those in the expressions.

    A `where` on a customer's class is applied to the new table, so that the other classes still keep the system busy.
    """
    where = table.options.where
    all_rows = table.unfiltered or table
    columns = {name: header.find(name) for name in where}
    by_class = {name for name, k in columns.items() if k is not None and headings.names_classes(header.cells[k])}
    events = _Events(filtered(all_rows, {name: where[name] for name in where if name not in by_class}), header)
    # A column that changes from one event of a customer to the next, such as the node, can only choose events.
    varying = {name for name in by_class if events.by_customer(columns[name] or 0) is None}
    if varying:
        by_class -= varying
        events = _Events(filtered(all_rows, {name: where[name] for name in where if name not in by_class}), header)

    customers = events.pivoted(names, {header.cells[columns[name] or 0]: where[name] for name in by_class})
    table.options.use(*(f"where {name}" for name in by_class))
    assert customers.headings is not None
    return filtered(customers), Header(0, customers.headings)


class _Events:
    """A log of events, held in memory. Column k has the text `texts[k][codes[k][row]]`, unless the code is _NOTHING."""

    def __init__(self, table: Table, header: Header) -> None:
        self.table = table
        self.header = header
        self.records = Records(table, header, _ROLES)
        self._find_roles()
        self.texts, self.codes, self.lines = self._read()

        roles = self.records.roles
        for role in ("customer", "event", "time", "run"):
            for column in roles[role]:
                is_empty = self.codes[column] == _NOTHING
                if is_empty.any():
                    raise table.fault(
                        self.lines[np.argmax(is_empty)], f"the {role} is missing. Fill it in, or drop the row."
                    )
        # Customers are numbered in the order in which they first appear. Each run may use the same names again.
        identity = joint_codes([self.codes[column] for column in (*roles["run"], *roles["customer"])])
        self.first_rows = np.sort(examples(identity))
        self.customer = np.searchsorted(self.first_rows, examples(identity))[identity]

    def _find_roles(self) -> None:
        records = self.records
        if not records.sample[0]:
            next(records.blocks())  # This raises the error that says why there is no row.
        records.propose("event", headings.names_events)
        records.propose("customer", headings.names_customers)
        propose_times(records)
        for role in ("customer", "event", "time"):
            if not records.roles.get(role):
                raise InputError(
                    f"{self.table.name}: a log of events needs a column for the {role}, and none of "
                    f"{self.header.show(*range(len(records.sample)))} has that heading. Name the column with "
                    f"{option('columns', {role: 'NAME'})}."
                )
        if "run" not in records.roles:
            records.roles["run"] = [k for k in records.free() if headings.names_runs(self.header.cells[k])]
        records.roles = {role: records.roles[role] for role in _ROLES}
        records.enter_roles()
        records.roles["run"] = [*records.roles["run"], *added_run_columns(records)]

    def _read(self) -> tuple[list[list[str]], list[Array], Array]:
        """Return the attributes `texts`, `codes` and `lines`."""
        columns = range(len(self.records.sample))
        code_of: list[dict[str, int]] = [{} for _ in columns]
        codes: list[list[Array]] = [[] for _ in columns]
        lines = []
        for block in self.records.blocks():
            lines.append(block.lines)
            for column, known in enumerate(code_of):
                texts = map(str.strip, block.column(column).texts())
                codes[column].append(np.array([known.setdefault(text, len(known)) for text in texts]))
        all_codes = []
        for known, parts in zip(code_of, codes, strict=True):
            new_codes = np.array([_NOTHING if is_missing(text) else code for text, code in known.items()])
            all_codes.append(new_codes[np.concatenate(parts)])
        return [list(known) for known in code_of], all_codes, np.concatenate(lines)

    def by_customer(self, column: int) -> Array | None:
        """Return each customer's code in a column, or None if some customer has two different values there."""
        codes = self.codes[column]
        is_filled = codes != _NOTHING
        own = np.full(len(self.first_rows), _NOTHING)
        own[self.customer[is_filled]] = codes[is_filled]
        return own if (own[self.customer] == codes)[is_filled].all() else None

    def pivoted(self, names: Collection[str], where: dict[str | int, object]) -> Table:
        """Return the table of customers, whose options hold only the roles and the `where` that still apply."""
        options = self.table.options
        roles = self.records.roles
        columns = self._customer_columns(names)
        for kind, times in self._event_columns(names).items():
            if kind in columns:
                raise InputError(
                    f"{self.table.name}: {quoted(kind)} is both an event and a heading. Rename one of them."
                )
            columns[kind] = times
        self._check_ends(Header(0, list(columns)))

        def blocks() -> Iterator[RowBlock]:
            for first in range(0, len(self.first_rows), CHUNK_ROWS):
                rows = slice(first, first + CHUNK_ROWS)
                yield RowBlock(
                    self.lines[self.first_rows[rows]], None, [cells.take(rows) for cells in columns.values()]
                )

        named = {role: given for role, given in options.columns.items() if role not in _ROLES}
        named["customer"] = tuple(map(self._heading, roles["customer"]))
        if "run" in options.columns:
            named["run"] = tuple(self._heading(k) for k in roles["run"] if self._heading(k) != POSITION_IN_LIST)
        self.table.account.remark(f"{len(self.lines):,} events of {len(self.first_rows):,} customers")
        return replace(
            self.table,
            blocks=blocks,
            options=replace(options, columns=named, where=where),
            headings=list(columns),
            filtered={position for position, heading in enumerate(columns) if heading == POSITION_IN_LIST},
            unfiltered=None,
        )

    def _heading(self, column: int) -> str:
        return self.header.cells[column] or f"column {column + 1}"

    def _customer_columns(self, names: Collection[str]) -> dict[str, ValueColumn]:
        """Return the columns that have one value for each customer, and name the others as left out."""
        roles = self.records.roles
        columns = {}
        left_out = []
        for column in (*roles["run"], *roles["customer"], *self.records.free()):
            heading = self._heading(column)
            codes = self.by_customer(column)
            if codes is not None:
                columns[heading] = _text_column(self.texts[column], codes)
            elif spelt(heading, names) in names:
                raise InputError(
                    f"{self.table.name}: the column {quoted(heading)} changes from one event of a customer to another, "
                    "so an expression cannot use it. Fill it in for only one event of each customer."
                )
            else:
                left_out.append(column)
        if left_out:
            self.table.account.leave_out(
                f"the {noun_for(len(left_out), 'column')} {self.header.show(*left_out)}, whose values vary within a "
                "customer"
            )
        return columns

    def _event_columns(self, names: Collection[str]) -> dict[str, ValueColumn]:
        """Return the times of each kind of event. A kind that happens twice to one customer has no such column."""
        event = self.records.only("event")
        if len(self.texts[event]) > _MOST_KINDS:
            raise InputError(
                f"{self.table.name}: the column {self.header.show(event)} holds {len(self.texts[event]):,} kinds of "
                "event. Name a column that has only a few, such as arrival, start and departure."
            )
        # A date and a time of day may stand in two columns, and a year, a month and a day in three.
        parts = [objects(self.texts[column])[self.codes[column]] for column in self.records.roles["time"]]
        times = [("-" if len(parts) == 3 else " ").join(cells) for cells in zip(*parts, strict=True)]

        kinds = [show_label(self.table.spelling.value(text)) for text in self.texts[event]]
        columns = {}
        for kind in dict.fromkeys(kinds[code] for code in np.unique(self.codes[event]).tolist()):
            rows = np.flatnonzero(np.array([other == kind for other in kinds])[self.codes[event]])
            row_of_customer = np.full(len(self.first_rows), _NOTHING)
            row_of_customer[self.customer[rows[::-1]]] = rows[::-1]  # The earliest row is written last, and so stays.
            repeats = rows[row_of_customer[self.customer[rows]] != rows]
            if len(repeats):
                self._report_repeat(kind, int(repeats[0]), names)
            else:
                columns[kind] = _text_column(times, row_of_customer)
        return columns

    def _report_repeat(self, kind: str, row: int, names: Collection[str]) -> None:
        """Refuse an event that happens twice to one customer if it is needed, and otherwise leave it out."""
        named = self.table.options.columns
        header = Header(0, [kind])
        is_needed = spelt(kind, names) in names
        for end in headings.ENDS:
            if end in named:
                terms = [term.strip() for name in named[end] for term in str(name).split("+")]
                is_needed |= any(key(term) == key(kind) for term in terms)
            else:
                is_needed |= bool(headings.ends_among(header, [0], end))
        if is_needed:
            raise self.table.fault(
                self.lines[row],
                f"this customer has had the event {quoted(kind)} before. If the log holds several runs, name their "
                f"column with {option('columns', {'run': 'NAME'})}. If customers visit several nodes, keep one with "
                f"{option('where')}.",
            )
        self.table.account.leave_out(f"the event {quoted(kind)}, which some customers have more than once")

    def _check_ends(self, header: Header) -> None:
        """Refuse an arrival or a departure that is not among the events."""
        named = self.table.options.columns
        for end in headings.ENDS:
            if end in named:
                is_found = named_columns(header, named[end]) is not None
            else:
                is_found = bool(headings.ends_among(header, list(range(len(header.cells))), end))
            if not is_found:
                kinds = listing(map(quoted, self.texts[self.records.only("event")]), 12)
                raise InputError(
                    f"{self.table.name}: the {end} is not among its events, which are {kinds}. Say which event is the "
                    f"{end} with {option('columns', {end: 'EVENT'})}."
                )


def _text_column(texts: list[str], codes: Array) -> ValueColumn:
    """Return a column of text that is yet to be parsed, which is empty where the code is _NOTHING."""
    return ValueColumn(objects([*texts, ""]), np.where(codes == _NOTHING, len(texts), codes), written=True)
