"""Customers as sample paths, with either a step for each customer or a step for each change in their number."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.errors import InputError, counted, option, quoted
from regentheory.readers.logs.customers.busy_periods import number_in_system
from regentheory.readers.logs.customers.reading import CustomerColumns, value_key
from regentheory.readers.logs.customers.system import INTERRUPTED, System
from regentheory.readers.logs.paths import REGENERATES, PathRows, Runs
from regentheory.readers.tables.columns import ValueColumn
from regentheory.readers.tables.frames import CHUNK_ROWS

_ONLY_SERVED = option("where", {"record_type": "service"})


class _Piece(NamedTuple):
    """Consecutive rows of one run. Unless the piece `opens_run`, its first row repeats the last of the piece before."""

    run: int
    opens_run: bool
    states: Array
    times: Array
    values: dict[str, Array]


class CustomerPaths:
    """Iterating yields `PathRows`, with one path for each run.

    If the question uses a column, the paths go `by_customer`, and each step is one customer. Otherwise they are in
    continuous time, and the state is the number in the system. Either way only the `counted` customers contribute,
    while all of them decide when the system is empty.
    """

    def __init__(self, columns: CustomerColumns) -> None:
        self.system = System(columns)
        self.table = columns.table
        self.names = columns.asked
        self.by_customer = bool(columns.asked)
        cells = self.system.cells

        self.counted = cells.get("chosen", np.ones(len(cells["line"]), bool))
        if "chosen" in cells:
            self.table.account.remark("the rows left out still count in deciding when the system is empty")
        if self.by_customer:
            self.counted = self.counted & np.isfinite(cells["departure"])
        if columns.is_ciw:
            self._sort_out_records(cells["record type"])
        if not self.counted.any():
            raise InputError(f"{self.table.name}: no customer is left to average over. Record a longer run.")
        for name in self.names:
            self._refuse_missing(name)
        if self.by_customer:
            self.table.account.remark("averages over customers")
        else:
            self.table.account.remark("averages over time, where x is the number in the system")

    def runs(self) -> Runs:
        """Return the name of each run and the time of its first arrival."""
        system = self.system
        first_rows = [run.start for run in system.runs]
        start_times = system.cells["arrival"][first_rows] / system.columns.times.scale
        return Runs(list(system.columns.runs.by_name) or [None], system.cells["run"][first_rows], start_times)

    def _sort_out_records(self, kinds: Array) -> None:
        """Decide which of Ciw's records count, and report those that are not of an ordinary service."""
        account = self.table.account
        superseded = self.system.superseded
        if "record_type" in self.names:
            return
        if "record_type" in self.table.options.where:
            rerouted = (kinds == INTERRUPTED) & ~superseded & ~self.counted
            if rerouted.any():
                account.note(
                    f"{option('where')} leaves out {counted(rerouted.sum(), 'visit')} that ended with an interrupted "
                    "service, as when a customer is rerouted. To count them too, do not select rows by record_type."
                )
            return

        self._drop_superseded(superseded & self.counted)
        if not self.by_customer:
            return
        turned_away = self.counted & ((kinds == "baulk") | (kinds == "rejection"))
        if turned_away.any():
            advice = "To count them too, use record_type in the expression."
            account.leave_out(f"{counted(turned_away.sum(), 'customer')} who baulked or got rejected", advice)
            self.counted = self.counted & ~turned_away
        for kind, fate in (("renege", "reneged"), (INTERRUPTED, "got interrupted and rerouted")):
            count = np.count_nonzero(self.counted & (kinds == kind))
            if count:
                account.note(
                    f"the average includes {counted(int(count), 'customer')} who {fate}. To count only those who were "
                    f"served, give {_ONLY_SERVED}."
                )

    def _drop_superseded(self, superseded: Array) -> None:
        """Count a visit only once, although it has a record for each interruption of its service."""
        if not superseded.any():
            return
        cells = self.system.cells
        # Ciw gives such a record no destination. With one, the record contradicts the later record of the visit.
        is_ambiguous = superseded if self.by_customer else superseded & ~np.isnan(cells["destination"])
        if is_ambiguous.any():
            raise self.table.fault(
                cells["line"][is_ambiguous].min(),
                "the record is of an interrupted service, and its visit has a later record too. To use only the last "
                f"record of each visit that ended in service, give {_ONLY_SERVED}.",
            )
        what = f"{counted(superseded.sum(), 'record')} of interrupted services, whose visits have a later record"
        self.table.account.leave_out(what, quietly=True)
        self.counted = self.counted & ~superseded

    def _refuse_missing(self, name: str) -> None:
        cells = self.system.cells
        rows = np.flatnonzero(self.counted & ValueColumn(cells[value_key(name)]).blank())
        if not len(rows):
            return
        row = rows[np.argmin(cells["line"][rows])]
        remedy = f"Fill it in, or choose the rows with {option('where')}"
        if "record type" in cells:
            remedy = (
                f"A record of type {quoted(cells['record type'][row])} has no such value, so leave those records out "
                f"with {_ONLY_SERVED}"
            )
        raise self.table.fault(cells["line"][row], f"{quoted(name)} is missing. {remedy}.")

    def __iter__(self) -> Iterator[PathRows]:
        """Yield the pieces of all runs. Short runs share a chunk, but two pieces of one run never do."""
        held: list[_Piece] = []
        held_rows = 0
        for number, run in enumerate(self.system.runs):
            pieces = self._customer_pieces(number, run) if self.by_customer else self._change_pieces(number, run)
            for piece in pieces:
                if held and (held_rows >= CHUNK_ROWS or not piece.opens_run):
                    yield self._joined(held)
                    held = []
                    held_rows = 0
                held.append(piece)
                held_rows += len(piece.states)
        yield self._joined(held)

    def _customer_pieces(self, number: int, run: slice) -> Iterator[_Piece]:
        """Yield a row for each counted customer of a run, and one more row in which the last customer's step ends."""
        busy_period = np.cumsum(self.system.begins[run])
        customers = np.flatnonzero(self.counted[run])
        if len(customers):
            # The first counted customer of each busy period begins a cycle. If a later period has begun, the last
            # customer's cycle is whole, and so the extra row is flagged.
            flags = np.diff(np.append(busy_period[customers], busy_period[-1]), prepend=0) > 0
            rows = run.start + np.append(customers, customers[-1])
        else:
            # The path has a single row and no step. It borrows the values of some customer who does count.
            flags = np.zeros(1, bool)
            rows = np.flatnonzero(self.counted)[:1]

        for first in range(0, max(len(customers), 1), CHUNK_ROWS):
            part = slice(first, first + CHUNK_ROWS + 1)
            values = {name: self.system.values(name, rows[part]) for name in self.names}
            values[REGENERATES] = flags[part]
            arrivals = self.system.cells["arrival"][rows[part]]
            yield _Piece(number, first == 0, np.zeros(len(arrivals), np.int64), arrivals, values)

    def _change_pieces(self, number: int, run: slice) -> Iterator[_Piece]:
        """Yield a row for each moment of a run at which a customer arrives or a counted customer leaves."""
        cells = self.system.cells
        pieces = number_in_system(
            cells["arrival"][run], cells["departure"][run], self.system.begins[run], self.counted[run], CHUNK_ROWS
        )
        for position, changes in enumerate(pieces):
            yield _Piece(number, position == 0, changes.number, changes.times, {REGENERATES: changes.begins_cycle})

    def _joined(self, pieces: list[_Piece]) -> PathRows:
        path = np.repeat([piece.run for piece in pieces], [len(piece.states) for piece in pieces])
        values = {name: np.concatenate([piece.values[name] for piece in pieces]) for name in pieces[0].values}
        labels, codes = ValueColumn(np.concatenate([piece.states for piece in pieces])).coded()
        continued = path[1:] == path[:-1]
        entered = np.ones(len(path), bool)
        entered[0] = pieces[0].opens_run
        times = np.concatenate([piece.times for piece in pieces])
        scale = self.system.columns.times.scale
        if self.by_customer:
            return PathRows(list(labels), codes, path, None, values, continued, entered, times / scale)
        duration = np.where(continued, np.diff(times), 0) / scale
        entered[1:] = ~continued | (codes[1:] != codes[:-1]) | values[REGENERATES][1:]
        return PathRows(list(labels), codes, path, duration, values, continued, entered)
