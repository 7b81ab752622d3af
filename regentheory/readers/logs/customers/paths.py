"""Customers as a path: with a step for each customer, or with one for each change of the number in the system."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, option, quoted
from regentheory.readers.logs.customers.busy_periods import occupancy
from regentheory.readers.logs.customers.reading import CustomerColumns
from regentheory.readers.logs.customers.system import System
from regentheory.readers.logs.paths import REGENERATES, PathRows
from regentheory.readers.tables.columns import ValueColumn
from regentheory.readers.tables.frames import CHUNK_ROWS


class _Piece(NamedTuple):
    """Rows of one run. Unless it `opens` the run, the first is the last of the piece before."""

    run: int
    opens: bool
    states: Array
    times: Array | None
    values: dict[str, Array]


class Customers:
    """Iterating gives `PathRows`: `by_customer` if the question names a column, and otherwise in time."""

    def __init__(self, columns: CustomerColumns) -> None:
        self.system = system = System(columns)
        self.table = columns.table
        self.names = columns.asked
        self.by_customer = bool(columns.asked)
        self.counted = system.cells.pop("chosen", None)
        if self.counted is not None:
            self.table.account.remark("the rows left out still count toward the system's being empty")
        if self.by_customer and not np.isfinite(system.cells["departure"]).all():
            self._keep(np.isfinite(system.cells["departure"]))
        if columns.is_ciw:
            self._sort_out_records(system.cells["record type"])
        if self.counted is not None and not self.counted.any():
            raise InputError(f"{self.table.name}: no customer is left to average over. Record a longer run.")
        for name in self.names:
            self._refuse_missing(name)
        what = (
            "averages over customers" if self.by_customer else "averages over time, where x is the number in the system"
        )
        self.table.account.remark(what)

    def _keep(self, rows: Array) -> None:
        self.counted = rows if self.counted is None else self.counted & rows

    def _counted(self, rows: Array) -> Array:
        return np.flatnonzero(rows if self.counted is None else rows & self.counted)

    def _sort_out_records(self, kinds: Array) -> None:
        account = self.table.account
        served = option("where", {"record_type": "service"})
        if len(rows := self._counted(kinds == "interrupted service")):
            raise self.table.fault(
                self.system.cells["line"][rows].min(),
                f"the record is of an interrupted service, so its visit may have several. Give {served}.",
            )
        if not self.by_customer or "record_type" in self.names or "record_type" in self.table.options.where:
            return
        turned_away = (kinds == "baulk") | (kinds == "rejection")
        if len(rows := self._counted(turned_away)):
            account.leave_out(
                f"{len(rows):,} customer(s) who baulked or were rejected",
                "An expression that names record_type counts them too.",
            )
            self._keep(~turned_away)
        if len(rows := self._counted(kinds == "renege")):
            account.note(f"{len(rows):,} customer(s) who reneged count too. For the served alone, give {served}.")

    def _refuse_missing(self, name: str) -> None:
        cells = self.system.cells
        if f"={name}" in cells and len(rows := self._counted(ValueColumn(cells[f"={name}"]).blank())):
            row = rows[np.argmin(cells["line"][rows])]
            remedy = f"Fill it in, or choose the rows with {option('where')}"
            if "record type" in cells:
                served = option("where", {"record_type": "service"})
                remedy = f"A record of type {quoted(cells['record type'][row])} has none; give {served}"
            raise self.table.fault(cells["line"][row], f"{quoted(name)} is missing. {remedy}.")

    def __iter__(self) -> Iterator[PathRows]:
        held: list[_Piece] = []
        count = 0
        for number, run in enumerate(self.system.runs):
            for piece in self._customers(number, run) if self.by_customer else self._changes(number, run):
                if held and (count >= CHUNK_ROWS or not piece.opens):
                    yield self._joined(held)
                    held = []
                    count = 0
                held.append(piece)
                count += len(piece.states)
        yield self._joined(held)

    def _customers(self, number: int, run: slice) -> Iterator[_Piece]:
        """Each customer's step needs a row to end in, so the last comes twice."""
        begins = self.system.begins[run]
        rows = None
        closes = False
        if self.counted is not None:
            periods = np.cumsum(begins)
            rows = np.flatnonzero(self.counted[run])
            begins = np.diff(periods[rows], prepend=0) > 0
            closes = len(rows) > 0 and periods[rows[-1]] < periods[-1]
        begins = np.append(begins, closes)
        if len(begins) == 1:  # a run in which nobody counts
            rows = np.array([np.argmax(self.counted) - run.start])  # type: ignore[arg-type]
        for first in range(0, max(len(begins) - 1, 1), CHUNK_ROWS):
            flags = begins[first : first + CHUNK_ROWS + 1]
            taken = np.minimum(np.arange(first, first + len(flags)), max(len(begins) - 2, 0))
            taken = run.start + (taken if rows is None else rows[taken])
            values = {name: self.system.values(name, taken) for name in self.names} | {REGENERATES: flags}
            yield _Piece(number, first == 0, np.zeros(len(flags), np.int64), None, values)

    def _changes(self, number: int, run: slice) -> Iterator[_Piece]:
        cells = self.system.cells
        chosen = None if self.counted is None else self.counted[run]
        pieces = occupancy(cells["arrival"][run], cells["departure"][run], self.system.begins[run], chosen, CHUNK_ROWS)
        for k, (times, states, flags) in enumerate(pieces):
            yield _Piece(number, k == 0, states, times, {REGENERATES: flags})

    def _joined(self, pieces: list[_Piece]) -> PathRows:
        path = np.repeat([piece.run for piece in pieces], [len(piece.states) for piece in pieces])
        values = {name: np.concatenate([piece.values[name] for piece in pieces]) for name in pieces[0].values}
        labels, codes = ValueColumn(np.concatenate([piece.states for piece in pieces])).coded()
        continued = path[1:] == path[:-1]
        duration = None
        entered = np.ones(len(path), bool)
        if not self.by_customer:
            times = np.concatenate([piece.times for piece in pieces])
            duration = np.where(continued, np.diff(times), 0) / self.system.columns.times.scale
            entered[1:] = ~continued | (codes[1:] != codes[:-1]) | values[REGENERATES][1:]
        entered[0] = pieces[0].opens
        return PathRows(list(labels), codes, path, duration, values, continued, entered)
