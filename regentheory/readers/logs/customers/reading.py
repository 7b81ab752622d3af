"""A table of customers, read into arrays. They may come in any order, so they are held whole."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from regentheory.chains.numbers import Array, objects
from regentheory.errors import InputError, listing, option, quoted
from regentheory.readers.logs.customers import headings
from regentheory.readers.logs.customers.headings import CIW_COLUMNS, CUSTOMER_ROLES
from regentheory.readers.logs.flags import flags_of
from regentheory.readers.logs.timing import TimeColumns, content
from regentheory.readers.tables.columns import joint_codes
from regentheory.readers.tables.filters import filtered
from regentheory.readers.tables.headings import mentions_time, role, spelt
from regentheory.readers.tables.labels import Labels
from regentheory.readers.tables.records import Doubt, Records
from regentheory.readers.tables.table import Batch, Header, Table
from regentheory.readers.tables.times import heading_unit

_STATE_NAMES = {"x", "y", "next_x"}
_CIW_ROLES = {"record type": "record_type", "destination": "destination", "queue found": "queue_size_at_arrival"}


class CustomerColumns:
    """The roles of the columns. `columns` holds those that expressions `mentioned`, by the names that they used;
    the question `asked` for some, and the `flags`, if there are any, need the rest.

    A `where` on a class or a node chooses whose rows are averaged. The others stay, since they share the system.
    """

    def __init__(self, table: Table, header: Header, mentioned: Collection[str]) -> None:
        table.account.layout = "a row for each customer"
        self.chosen = Records(table, header, ())
        self.table = _with_all_kinds(table, header)
        self.records = records = Records(self.table, header, CUSTOMER_ROLES)
        self.is_ciw = {"id_number", "node", *_CIW_ROLES.values()} <= set(header.cells)
        if not records.sample[0]:
            next(records.batches())  # says why there is no row
        self.flags = flags_of(records, by_heading=True)
        self._propose()
        self.columns = self._mentioned(mentioned)
        self._constant = dict[int, Doubt]()
        self.asked = list(self.columns)
        if self.flags is not None and self.flags.names:
            self.columns |= self._mentioned(self.flags.names)
        self._numeric = {name for name, column in self.columns.items() if self._holds_numbers(column)} | {"reward"}
        self.times = TimeColumns(records, self._time_roles(), in_order=False)
        records.account.time_unit = self.times.unit
        records.roles |= {name: [column] for name, column in self.columns.items() if column in records.free()}
        records.close(self._doubt)

    def _propose(self) -> None:
        records = self.records
        header = self.records.header
        terms = records.roles.get("departure", [])  # as in arrival+wait+service
        for name in ("arrival", "departure"):
            if name not in records.roles:
                found = headings.ends_among(header, records.free(), name)
                records.choose(name, found or headings.ends_among(header, terms if len(terms) > 1 else [], name))
            if not records.roles.get(name):
                raise InputError(
                    f"{self.table.name}: no column is headed {name}, among {header.show(*range(len(header.cells)))}. "
                    f"Name it with {option('columns', {name: 'NAME'})}; a departure may be a sum, as in start+service."
                )
        records.propose("reward", lambda cell: role(cell) == "reward")
        if "run" not in records.roles:
            records.roles["run"] = [k for k in records.free() if headings.names_runs(header.cells[k])]
        records.roles["customer"] = [k for k in records.free() if headings.names_customers(header.cells[k])][:1]
        records.roles["node"] = [k for k in range(len(records.sample)) if headings.names_nodes(header.cells[k])][:1]
        if self.is_ciw:
            records.roles |= {name: [header.cells.index(heading)] for name, heading in _CIW_ROLES.items()}
        records.roles = {name: columns for name, columns in records.roles.items() if columns}

    def _mentioned(self, mentioned: Collection[str]) -> dict[str, int]:
        records = self.records
        cells = self.records.header.cells
        known = {spelt(cells[k], mentioned): k for k in range(len(records.sample)) if cells[k]}
        known |= {name: records.roles[name][0] for name in ("arrival", "departure", "reward") if name in records.roles}
        names = {name for name in mentioned if name in known or not name.startswith("next_")}
        for name in sorted(names - set(known) - _STATE_NAMES)[:1]:
            raise InputError(
                f"{self.table.name}: no column is headed {quoted(name)}. An expression may use "
                f"{listing(map(quoted, known), 20)}, or else x, the number in the system."
            )
        if "reward" in known and not (names - set(known)):
            names.add("reward")
        return {name: known[name] for name in sorted(names) if name in known}

    def _time_roles(self) -> dict[str, list[int]]:
        """The arrival, the terms of the departure, and each mentioned column that must be in the same measure."""
        records = self.records
        roles = self.records.roles
        arrival = roles["arrival"]
        departure = roles["departure"]
        if len(arrival) > 1 and content(records, arrival[0]) == "number":
            records.only("arrival")
        times = {"time": arrival, "end": departure if len(arrival) > 1 else departure[:1]}
        if len(arrival) == 1:
            times |= {f"+{k}": [column] for k, column in enumerate(departure[1:])}
        for name, column in self.columns.items():
            kind = content(records, column)
            first = records.sample[column][0]
            if name in ("arrival", "departure", "reward"):
                continue
            if kind == "clock" and len(arrival) > 1:
                raise InputError(f"{self.table.name}: {quoted(name)} has no date. Join each time to its date.")
            is_stamp = first.isdigit() and int(first) > 2**53
            if kind not in ("number", None) or is_stamp or (kind and heading_unit(records.header.cells[column])):
                times[f"={name}"] = [column]
        return times

    def _doubt(self, column: int) -> Doubt | None:
        """A column may tell runs or systems apart if the arrivals begin anew wherever it changes."""
        heading = self.records.header.cells[column]
        cells = self.records.sample[column]
        if headings.names_kinds(heading) or (self.is_ciw and heading in CIW_COLUMNS) or mentions_time(heading):
            return None
        name = self.records.header.name(column)
        doubt = Doubt(
            "tell runs or systems apart",
            f"Give {option('columns', {'run': name})}, or keep one with {option('where', {name: cells[0]})}",
        )
        changes = [k for k, (above, cell) in enumerate(pairwise(cells), 1) if above != cell]
        if not changes:
            self._constant[column] = doubt
            if headings.names_systems(heading):
                self.records.expect_constant(column, doubt)
            return None
        if headings.names_systems(heading):
            return doubt
        if len(changes) >= len(set(cells)) or 2 * len(set(cells)) > len(cells):
            return None
        arrival = self.times.column(self.records.sample_batch(), "time")
        return (
            doubt
            if not self._changes_with_runs(changes) and (np.diff(arrival)[np.array(changes) - 1] < 0).all()
            else None
        )

    def doubt_changing_columns(self) -> None:
        """Go over the rows again, for a column that was constant in the first ones and is not in all."""
        for column, doubt in self._constant.items():
            self.records.expect_constant(column, doubt)
        for _ in self.records.batches() if self._constant else ():
            pass

    def _changes_with_runs(self, changes: list[int]) -> bool:
        runs = [self.records.sample[column] for column in self.records.roles.get("run", [])]
        return all(any(cells[row] != cells[row - 1] for cells in runs) for row in changes)

    def read(self) -> dict[str, Array]:
        """The columns by role, with "line", "chosen" if `where` chooses, and "=name" for each that is mentioned."""
        parts = defaultdict[str, list[Array]](list)
        runs = dict[object, int]()
        labels = Labels(self.table, "run")
        for batch in self.records.batches():
            for name, values in self._cells(batch):
                parts[name].append(values)
            if columns := self.records.roles.get("run"):
                found = [labels.of_column(batch.column(column), batch.lines) for column in columns]
                _, rows, codes = np.unique(joint_codes([which for _, which in found]), True, True)
                names = [tuple(known[which[row]] for known, which in found) for row in rows]
                parts["run"].append(np.array([runs.setdefault(name, len(runs)) for name in names], np.int32)[codes])
        self.times.finish()
        cells = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
        if self.table is not self.chosen.table:
            cells["chosen"] = np.isin(cells["line"], np.concatenate([batch.lines for batch in self.chosen.batches()]))
        return cells

    def _cells(self, batch: Batch) -> Iterator[tuple[str, Array]]:
        times = self.times
        roles = self.records.roles
        arrival = times.column(batch, "time")
        departure = sum(
            (times.column(batch, name) for name in times.roles if name[0] == "+"), times.column(batch, "end")
        )
        for row in np.flatnonzero(np.isnan(arrival))[:1]:
            raise self.table.fault(batch.lines[row], "the arrival is missing. Fill it in, or drop the row.")
        for row in np.flatnonzero(departure < arrival)[:1]:
            early = f"{(arrival[row] - departure[row]) / times.scale:.6g} {times.unit or ''}".strip()
            raise self.table.fault(
                batch.lines[row],
                f"the departure comes before the arrival, by {early}. Correct it; for a customer who has not left, "
                "leave it empty.",
            )
        yield from {"line": batch.lines.astype(np.int32), "arrival": arrival, "departure": departure}.items()
        for name in ("customer", "node", "destination", "queue found"):
            if name in roles:
                yield name, self._keys(batch, roles[name][0])
        if self.flags is not None and self.flags.text is None:
            yield "flag", self.flags.written(batch)
        if self.is_ciw:
            yield "record type", self._words(batch, roles["record type"][0])
        for name, column in self.columns.items():
            if f"={name}" in times.roles:
                yield f"={name}", times.column(batch, f"={name}")
            elif name not in ("arrival", "departure"):
                yield f"={name}", self._numbers(batch, column) if name in self._numeric else self._words(batch, column)

    def _holds_numbers(self, column: int) -> bool:
        cells = set(self.records.sample[column]) - {""}
        return content(self.records, column) == "number" or {cell.lower() for cell in cells} <= {"true", "false"}

    def _numbers(self, batch: Batch, column: int) -> Array:
        return self.table.spelling.floats(batch.column(column), self.table.places(batch.lines))

    def _words(self, batch: Batch, position: int) -> Array:
        column = batch.column(position)
        cells, codes = column.coded()
        return objects([self.table.spelling.value(str(cell)) if column.written else cell for cell in cells])[codes]

    def _keys(self, batch: Batch, position: int) -> Array:
        """Floats that are equal where the cells are: small numbers themselves, else a hash; NaN where empty."""
        column = batch.column(position)
        sample = self.records.sample[position]
        if self.is_ciw or all(cell.isdigit() and len(cell) < 12 for cell in sample[:100]):
            return self._numbers(batch, position)
        cells, codes = column.coded()
        return np.where(column.blank(), np.nan, np.array([hash(str(cell)) >> 11 for cell in cells], float)[codes])


def _with_all_kinds(table: Table, header: Header) -> Table:
    """The table, with the rows put back that `where` ruled out for their class or node."""
    where = table.options.where
    found = {name: header.find(name) for name in where}
    kept = {name: where[name] for name, k in found.items() if k is None or not headings.names_kinds(header.cells[k])}
    for column in (found[name] for name in kept):
        if column is not None and not (
            headings.names_runs(cell := header.cells[column]) or headings.names_systems(cell)
        ):
            table.account.note(
                f"the rows that {option('where')} rules out by {header.show(column)} were taken for another system's. "
                "If those customers share the servers, head that column class, so that they count toward busy periods."
            )
    if len(kept) == len(where) or table.unfiltered is None:
        return table
    return replace(filtered(table.unfiltered, kept), filtered=table.filtered)
