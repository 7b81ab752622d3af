"""Reading a table of customers into arrays. The rows may come in any order, so the whole table is held in memory."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.logs.cells import RunNumbers, words_in
from regentheory.readers.logs.customers import headings
from regentheory.readers.logs.customers.headings import ENDS
from regentheory.readers.logs.flags import flags_of
from regentheory.readers.logs.run_columns import added_run_columns
from regentheory.readers.logs.time_columns import TimeColumns, content, is_long_timestamp
from regentheory.readers.logs.unused import ColumnDoubt, UnusedColumns
from regentheory.readers.tables.columns import examples, joint_codes
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.headings import mentions_time, role, spelt
from regentheory.readers.tables.records import Records
from regentheory.readers.tables.table import Header, RowBlock, Table
from regentheory.readers.tables.times import heading_unit

_ROLES = (*ENDS, "customer", "run", "reward")
# In an expression these mean the number in the system, now and after the next change.
_STATE_NAMES = {"x", "y", "next_x"}
# The further columns of Ciw's records that are used, by role.
_CIW_ROLES = {"record type": "record_type", "destination": "destination", "queue found": "queue_size_at_arrival"}
# A float holds any whole number with this many digits.
_MOST_DIGITS = 11


def value_key(name: str) -> str:
    """Return the key under which the values of a column that an expression uses are kept."""
    return name if name in ENDS else f"value of {name}"


def time_key(name: str) -> str:
    """Return the name under which `TimeColumns` reads a column that an expression uses."""
    return {"arrival": "time", "departure": "end"}.get(name, value_key(name))


class CustomerColumns:
    """The roles of the columns in a table of customers.

    A `where` on a class or a node only chooses whose rows are averaged. The other rows are still read, because those
    customers share the system.

    Attributes
    ----------
    asked
        The names of the columns that the question uses. If there are any, it is about customers and not about time.
    columns
        Those columns, and any that the condition for regenerations uses, by name.
    flags
        The user's own rule for where cycles begin, if there is one.
    changed_late
        The doubts about columns that were constant in the opening rows, but not in all.
    """

    def __init__(self, table: Table, header: Header, names: Collection[str]) -> None:
        table.account.layout = "a row for each customer"
        self._chosen_rows = Records(table, header, ())
        self.table = _with_all_classes(table, header)
        self.records = records = Records(self.table, header, _ROLES)
        self.is_ciw = {"id_number", "node", *_CIW_ROLES.values()} <= set(header.cells)
        if not records.sample[0]:
            next(records.blocks())  # This raises the error that says why there is no row.
        self.flags = flags_of(records, by_heading=True)
        self._propose_roles()

        self.columns = self._columns_named(names)
        self.asked = list(self.columns)
        if self.flags is not None and self.flags.names:
            self.columns |= self._columns_named(self.flags.names)
        self._numeric_names = {name for name, column in self.columns.items() if self._holds_numbers(column)}
        self._departure_terms = self._further_terms()
        times = self._time_roles() | self._departure_terms
        self.times = TimeColumns(records, times, spans=tuple(self._departure_terms), dates_rise=False)
        records.account.time_unit = self.times.unit
        self._refuse_dates_of_next(names)
        records.roles |= {name: [column] for name, column in self.columns.items() if column in records.free()}

        self.runs = RunNumbers(self.table, records.roles.get("run", []))
        self.changed_late: dict[int, ColumnDoubt] = {}
        self.unused = UnusedColumns(records)
        self._sample_runs = RunNumbers(self.table, self.runs.columns).of(records.sample_block())
        self.unused.settle(self._doubt_about, self._sample_runs, order_is_known=True)

    def _propose_roles(self) -> None:
        records = self.records
        header = records.header
        # The arrival may be one of the terms of the departure, as in departure=arrival+wait+service.
        terms = records.roles.get("departure", [])
        for end in ENDS:
            if end not in records.roles:
                found = headings.ends_among(header, records.free(), end)
                records.choose(end, found or headings.ends_among(header, terms if len(terms) > 1 else [], end))
            if not records.roles.get(end):
                raise InputError(
                    f"{self.table.name}: no column is headed {end}, and the columns are "
                    f"{header.show(*range(len(header.cells)))}. Name one with {option('columns', {end: 'NAME'})}. A "
                    "departure may be a sum of columns, as in start+service."
                )
        records.propose("reward", lambda heading: role(heading) == "reward")
        if "run" not in records.roles:
            records.roles["run"] = [k for k in records.free() if headings.names_runs(header.cells[k])]
        records.roles["run"] += added_run_columns(records)
        if "customer" not in records.roles:
            records.roles["customer"] = [k for k in records.free() if headings.names_customers(header.cells[k])][:1]
        records.roles["node"] = [k for k in range(len(records.sample)) if headings.names_nodes(header.cells[k])][:1]
        if self.is_ciw:
            records.roles |= {name: [header.cells.index(heading)] for name, heading in _CIW_ROLES.items()}
        records.roles = {name: columns for name, columns in records.roles.items() if columns}

    def _columns_named(self, names: Collection[str]) -> dict[str, int]:
        """Return the columns with these names. The reward column is among them unless the names include x."""
        records = self.records
        cells = records.header.cells
        known = {spelt(cells[column], names): column for column in range(len(records.sample)) if cells[column]}
        known |= {name: records.roles[name][0] for name in (*ENDS, "reward") if name in records.roles}
        wanted = {name for name in names if name in known or not name.startswith("next_")}
        unknown = wanted - set(known) - _STATE_NAMES
        if unknown:
            raise InputError(
                f"{self.table.name}: no column is headed {quoted(min(unknown))}. An expression may use "
                f"{listing(map(quoted, known), 20)}, or else x, the number in the system."
            )
        if "reward" in known and wanted <= set(known):
            wanted.add("reward")
        return {name: known[name] for name in sorted(wanted) if name in known}

    def _refuse_dates_of_next(self, names: Collection[str]) -> None:
        """A date counts from its own row's arrival, so the dates of two customers cannot be compared."""
        for name in self.columns:
            if f"next_{name}" in names and self.times.kinds.get(time_key(name)) == "date":
                raise InputError(
                    f"{self.table.name}: next_{name} cannot be used, because a date counts from its own row's arrival. "
                    "Add a column with the time between the two customers, or write the times as numbers."
                )

    def _holds_numbers(self, column: int) -> bool:
        words = {cell.lower() for cell in self.records.sample[column]} - {""}
        return content(self.records, column) == "number" or words <= {"true", "false"}

    def _further_terms(self) -> dict[str, list[int]]:
        """Return the columns that are added to the first of the departure, if that is a sum."""
        roles = self.records.roles
        if len(roles["arrival"]) > 1:
            return {}  # Each end is then a date and a time of day, which are joined and not added.
        return {f"term {number}": [column] for number, column in enumerate(roles["departure"][1:], 2)}

    def _time_roles(self) -> dict[str, list[int]]:
        """Return the arrival, the departure, and each column in an expression that must be in the same measure."""
        records = self.records
        arrival = records.roles["arrival"]
        departure = records.roles["departure"]
        has_separate_dates = len(arrival) > 1
        if has_separate_dates and content(records, arrival[0]) == "number":
            records.only("arrival")  # This raises the error that an arrival cannot be a sum.
        times = {"time": arrival, "end": departure if has_separate_dates else departure[:1]}
        for name, column in self.columns.items():
            if name in (*ENDS, "reward"):
                continue
            kind = content(records, column)
            if kind == "clock" and has_separate_dates:
                raise InputError(f"{self.table.name}: {quoted(name)} has no date. Join each time to its date.")
            states_unit = kind is not None and heading_unit(records.header.cells[column])
            if kind not in ("number", None) or states_unit or is_long_timestamp(records.sample[column][0]):
                times[time_key(name)] = [column]
        return times

    def _doubt_about(self, column: int) -> ColumnDoubt | None:
        """An unused column may tell runs or systems apart if the arrivals begin anew wherever it changes."""
        heading = self.records.header.cells[column]
        cells = self.records.sample[column]
        if headings.names_classes(heading) or mentions_time(heading):
            return None
        name = self.records.header.name(column)
        known = [k for k in self.runs.columns if k not in self.table.filtered]
        as_run = option("columns", {"run": self.records.header.name(*known, column)})
        remedy = f"give {as_run}, or keep one value with {option('where', {name: cells[0]})}"
        doubt = ColumnDoubt("run", "tell runs or systems apart", remedy)

        changes = np.flatnonzero([above != cell for above, cell in pairwise(cells)])
        if headings.names_systems(heading):
            if len(changes):
                return doubt
            self.unused.expect_constant(column, lambda is_stacked: doubt, across_runs=True)
            return None
        if not len(changes):
            self.unused.expect_constant(column, partial(self._remember_change, column, doubt))
            return None
        is_stacked = len(changes) < len(set(cells)) and 2 * len(set(cells)) <= len(cells)
        if not is_stacked or np.diff(self._sample_runs)[changes].all():
            return None
        arrival = self.times.column(self.records.sample_block(), "time")
        return doubt if (np.diff(arrival)[changes] < 0).all() else None

    def _remember_change(self, column: int, doubt: ColumnDoubt, is_stacked: bool) -> None:
        """A column that changes late matters only if the arrivals also begin anew, which `System` checks."""
        self.changed_late[column] = doubt

    def read(self) -> dict[str, Array]:
        """Return the whole table as arrays.

        The keys are "line", "run", the roles that the table has, `value_key(name)` for each column in an expression,
        "flag" if a column flags regenerations, and "chosen" if `where` chooses among the customers.
        """
        parts: defaultdict[str, list[Array]] = defaultdict(list)
        for block in self.records.blocks():
            runs = self.runs.of(block)
            self.unused.watch(block, runs)
            parts["run"].append(runs.astype(np.int32))
            for name, values in self._parse(block).items():
                parts[name].append(values)
        self.times.finish()
        self.unused.finish()
        # Each column's parts are released as soon as they are joined, which halves the peak of memory.
        cells = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        if self.table is not self._chosen_rows.table:
            chosen_lines = np.concatenate([block.lines for block in self._chosen_rows.blocks()])
            cells["chosen"] = np.isin(cells["line"], chosen_lines)
        return cells

    def _parse(self, block: RowBlock) -> dict[str, Array]:
        roles = self.records.roles
        arrival, departure = self._stays(block)
        cells = {"line": block.lines.astype(np.int32), "arrival": arrival, "departure": departure}
        for name in ("customer", "node", "destination", "queue found"):
            if name in roles:
                cells[name] = self._keys(block, roles[name])
        if self.flags is not None and self.flags.condition is None:
            cells["flag"] = self.flags.from_column(block)
        if self.is_ciw:
            cells["record type"] = words_in(block.column(roles["record type"][0]), self.table)
        for name, column in self.columns.items():
            if name in ENDS:
                continue
            if time_key(name) in self.times.roles:
                cells[value_key(name)] = self.times.column(block, time_key(name))
            elif name == "reward" or name in self._numeric_names:
                cells[value_key(name)] = self._numbers(block, column)
            else:
                cells[value_key(name)] = words_in(block.column(column), self.table)
        return cells

    def _stays(self, block: RowBlock) -> tuple[Array, Array]:
        """Return the arrivals and the departures. A departure is NaN if it is missing."""
        arrival = self.times.column(block, "time")
        departure = self.times.column(block, "end")
        for term in self._departure_terms:
            departure = departure + self.times.column(block, term)
        if np.isnan(arrival).any():
            line = block.lines[np.argmax(np.isnan(arrival))]
            raise self.table.fault(line, "the arrival is missing. Fill it in, or drop the customer.")
        if (departure < arrival).any():
            row = np.argmax(departure < arrival)
            lead = f"{(arrival[row] - departure[row]) / self.times.scale:.6g} {self.times.unit or ''}".strip()
            raise self.table.fault(
                block.lines[row],
                f"the departure comes before the arrival, by {lead}. Correct it, or leave it empty if the customer "
                "has not left.",
            )
        return arrival, departure

    def _numbers(self, block: RowBlock, column: int) -> Array:
        return self.table.spelling.floats(block.column(column), self.table.places(block.lines))

    def _keys(self, block: RowBlock, columns: list[int]) -> Array:
        """Return floats that are equal where the cells are equal, and NaN where a cell is empty.

        Short whole numbers are their own keys. Other cells are hashed to 53 bits, so that no table of names is needed.
        """
        sample = self.records.sample[columns[0]]
        are_numbers = all(cell.isdigit() and len(cell) <= _MOST_DIGITS for cell in sample)
        if len(columns) == 1 and (self.is_ciw or are_numbers):
            return self._numbers(block, columns[0])
        parts = [block.column(column).coded() for column in columns]
        codes = joint_codes([part_codes for _, part_codes in parts])
        names = (tuple(str(cells[part_codes[row]]) for cells, part_codes in parts) for row in examples(codes))
        hashes = np.array([hash(name) >> 11 for name in names], float)
        return np.where(block.column(columns[0]).blank(), np.nan, hashes[codes])


def _with_all_classes(table: Table, header: Header) -> Table:
    """Return the table with the rows put back that `where` ruled out because of their class or node."""
    where = table.options.where
    still_applied = {}
    for name, value in where.items():
        column = header.find(name)
        heading = "" if column is None else header.cells[column]
        if headings.names_classes(heading):
            continue
        still_applied[name] = value
        if column is not None and not (headings.names_runs(heading) or headings.names_systems(heading)):
            table.account.note(
                f"the rows that {option('where')} rules out by {header.show(column)} were assumed to belong to "
                "another system. If those customers share the same servers, rename that column to class, so that they "
                "count toward busy periods."
            )
    if len(still_applied) == len(where) or table.unfiltered is None:
        return table
    return replace(filtered(table.unfiltered, still_applied), filtered=table.filtered)
