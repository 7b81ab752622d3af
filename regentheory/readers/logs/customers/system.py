"""The customers of a table in the order of their arrivals, and which of them find the system empty."""

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Array
from regentheory.errors import option
from regentheory.readers.logs.customers.busy_periods import finds_empty, has_repeats, spans, stable_order, steady_growth
from regentheory.readers.logs.customers.reading import CustomerColumns
from regentheory.readers.logs.flags import Flags
from regentheory.readers.tables.records import Doubt

NEARLY_ALL, LEAST_CUSTOMERS = 0.9, 30
SHUFFLED = 0.45  # rows in no order go back half the time, and runs in the order of departure less often


class System:
    """`cells` are those of `CustomerColumns.read`, sorted, with the departure infinite for a customer who stays.

    `runs` holds each run's rows, and `begins` marks the customers who begin a busy period.
    """

    def __init__(self, columns: CustomerColumns) -> None:
        self.columns, self.table, self.account = columns, columns.table, columns.table.account
        self.cells = cells = columns.read()
        self._sort()
        self.runs = list(spans(cells.pop("run", None), len(cells["line"])))
        if len(self.runs) > 1:
            self.account.remark(f"{len(self.runs):,} runs")
        self._keep_unfinished()
        until, is_network = self._follow_customers()
        arrival = cells["arrival"]
        self.begins = np.concatenate([finds_empty(arrival[run], until[run], not is_network) for run in self.runs])
        if "queue found" in cells:
            self._believe_the_queue_sizes()
        if columns.flags is not None:
            self._begin_at(columns.flags)

    def values(self, name: str, rows: Array | slice) -> Array:
        """A column as an expression sees it."""
        cells = self.cells
        times = self.columns.times
        key = {"arrival": "time", "departure": "end"}.get(name, f"={name}")
        values = cells[name if name in ("arrival", "departure") else key][rows]
        if times.kinds.get(key) == "date":  # counted from the row's arrival, a wait of 20 minutes is just that
            values = values - cells["arrival"][rows]
        return values / times.scale if key in times.roles and times.scale != 1 else values

    def _begin_at(self, flags: Flags) -> None:
        """The user's own flags take the place of the empty system."""
        if flags.text is None:
            self.begins = self.cells.pop("flag")
        else:
            operands = {name: self.values(name, slice(None)) for name in flags.names & set(self.columns.columns)}
            self.begins = flags.truths(Expression(flags.text)(operands, len(self.begins), exact=False))
        for run in self.runs:
            self.begins[run][1:] &= np.logical_and.accumulate(np.isfinite(self.cells["departure"][run][:-1]))

    def _sort(self) -> None:
        cells = self.cells
        run = self.cells.get("run")
        goes_back = cells["arrival"][1:] < cells["arrival"][:-1]
        if run is not None:
            goes_back = (run[1:] < run[:-1]) | (goes_back & (run[1:] == run[:-1]))
        if goes_back.any():
            self._doubt_restarts(goes_back if run is None else goes_back & (run[1:] == run[:-1]))
            order = stable_order(cells["arrival"])
            if run is not None:
                order = order[np.argsort(run[order], kind="stable")]
            for name in cells:
                cells[name] = cells[name][order]

    def _doubt_restarts(self, goes_back: Array) -> None:
        """Runs that stand end to end show as a few rows where the arrivals go back most of the way."""
        arrival = self.cells["arrival"]
        line = self.cells["line"]
        if self.columns.is_ciw or "node" in self.cells:  # such rows are often listed node by node
            return
        if np.count_nonzero(goes_back) > len(arrival) * SHUFFLED:
            return
        is_far = np.diff(arrival) < -np.ptp(arrival) / 2
        rows = np.flatnonzero(is_far & goes_back) + 1
        if 0 < len(rows) <= len(arrival) / LEAST_CUSTOMERS:
            self.columns.doubt_changing_columns()
            self.account.note(
                f"the arrivals begin anew on {self.table.unit} {line[rows[0]]}. All rows were taken for one system; if "
                f"they are of several runs, add a column headed run."
            )

    def first_line(self, rows: Array) -> str:
        """The place of the first of these rows in the table."""
        return f"{self.table.unit} {self.cells['line'][rows].min()}"

    def _long_ago(self, times: Array, rows: Array) -> Array:
        """Which of these rows' times are too far from the end of their run for the customer to be there still."""
        arrival = self.cells["arrival"]
        departure = self.cells["departure"]
        stays = departure - arrival
        ends = np.array([arrival[run.stop - 1] for run in self.runs])
        run = np.searchsorted([run.stop for run in self.runs], rows, "right")
        return ends[run] - times[rows] > 2 * stays.max(initial=0, where=np.isfinite(stays))

    def _keep_unfinished(self) -> None:
        cells = self.cells
        if not len(rows := np.flatnonzero(np.isnan(cells["departure"]))):
            return
        unexplained = rows[cells["record type"][rows] != "incomplete"] if self.columns.is_ciw else rows
        if len(faulty := unexplained[self._long_ago(cells["arrival"], unexplained)]):
            raise self.table.fault(
                cells["line"][faulty].min(),
                "the departure is missing, and the customer came too early to be there still at the end. Fill it in; "
                "for one who was turned away, give the arrival again.",
            )
        cells["departure"][rows] = np.inf
        self.account.note(
            f"the departure is missing in {len(rows):,} row(s), the first on {self.first_line(rows)}. They were taken "
            "for customers who had not left by the end, so no cycle ends after their arrival."
        )

    def _follow_customers(self) -> tuple[Array, bool]:
        """Until when each row keeps the system busy, and whether customers move on from one row to another."""
        cells = self.cells
        until = self.cells["departure"]
        nodes = cells.pop("node", None)
        names = cells.pop("customer", None)
        onward = cells.pop("destination", None)
        is_network = nodes is not None and bool(np.nanmin(nodes) < np.nanmax(nodes))
        earlier, later = self._successive_visits(names)
        if len(earlier):
            is_network |= self._are_moves(earlier, later)
        if onward is not None:
            is_last = np.ones(len(until), bool)
            is_last[earlier] = False
            rows = np.flatnonzero(is_last & (onward > 0))
            if self._long_ago(until, rows).any():
                self.account.note(
                    f"customers go on to visits that have no record, first on {self.first_line(rows)}. The system "
                    f"may be empty less often than it seems; give all the records, and choose with {option('where')}."
                )
            elif len(rows):
                until = until.copy()
                is_network = True
                until[rows] = np.inf
        if is_network:
            self.account.remark("a cycle begins when all nodes are empty")
            if "chosen" not in cells:
                self.account.note(
                    "customers visit several nodes, or one again, and each row counts as one visit. "
                    f"For one node give {option('where', {'node': 1})}."
                )
        return until, is_network

    def _successive_visits(self, names: Array | None) -> tuple[Array, Array]:
        """The pairs of rows in which one customer comes, and next comes again."""
        pairs = [np.empty((2, 0), np.int64)]
        for run in () if names is None else self.runs:
            assert names is not None
            if has_repeats(names[run]):
                order = stable_order(names[run]) + run.start
                same = np.diff(names[order]) == 0
                pairs.append(np.stack([order[:-1][same], order[1:][same]]))
        earlier, later = np.hstack(pairs)
        return earlier, later

    def _are_moves(self, earlier: Array, later: Array) -> bool:
        cells = self.cells
        records = self.columns.records
        arrival = cells["arrival"]
        departure = cells["departure"]
        column = records.roles["customer"][0]
        gaps = arrival[later] - departure[earlier]
        slack = 1e-12 * np.abs(arrival[later])
        # Rows with one arrival are visits that took no time, or Ciw's records of one service that was interrupted.
        if (overlap := (gaps < -slack) & (arrival[later] > arrival[earlier])).any():
            meaning = (
                f"name customers of several runs, as one is there twice at once on {self.first_line(later[overlap])}"
            )
            records.doubt(column, Doubt(meaning, f"Tell the runs apart with {option('columns', {'run': 'NAME'})}"))
        elif (returns := gaps > slack).any():
            self.account.note(
                f"customers come again after a time away, first on {self.first_line(later[returns])}. They were taken "
                "to be outside the system meanwhile; if they are still in it, give that time a row too."
            )
        moves = np.abs(gaps) <= slack
        departure[earlier[moves]] = arrival[later[moves]]  # rounding must open no gap between them
        return bool(moves.any())

    def _believe_the_queue_sizes(self) -> None:
        """Ciw knows of customers who have no record, and on which side of a departure a tied arrival fell."""
        arrival = self.cells["arrival"]
        starts = self.begins.copy()
        starts[1:] |= arrival[1:] != arrival[:-1]
        groups = np.flatnonzero(starts)
        self.begins[groups] &= ~(np.fmin.reduceat(self.cells.pop("queue found"), groups) > 0)

    def _last_busy_periods(self) -> list[slice]:
        firsts = (run.stop - 1 - int(np.argmax(self.begins[run][::-1])) for run in self.runs)
        return [
            slice(first if self.begins[first] else run.start, run.stop)
            for first, run in zip(firsts, self.runs, strict=True)
        ]

    def unbounded(self) -> str | None:
        """Says so if the queue only grows in the last busy period. The shorter that is, the surer it must be."""
        arrival = self.cells["arrival"]
        departure = self.cells["departure"]
        periods = self._last_busy_periods()
        share = sum(rows.stop - rows.start for rows in periods) / len(arrival)
        if share < 1 - NEARLY_ALL:
            return None
        deviations = 2 if share >= NEARLY_ALL else 4
        grown = [
            (rows, size) for rows in periods if (size := steady_growth(arrival[rows], departure[rows], deviations))
        ]
        if 2 * len(grown) <= len(periods):
            return None
        rows, size = grown[0]
        return (
            f"{self.table.place(self.cells['line'][rows.start])}: from here on the system never empties, and the queue "
            f"grows without bound, to {size:,} customers. It has no steady state, or is far from it. Check that "
            "customers can be served faster than they arrive."
        )

    def never_empty(self) -> str | None:
        """Says so if there is no whole busy period, or nearly all customers come in the last."""
        periods = self._last_busy_periods()
        count = len(self.begins)
        last = sum(rows.stop - rows.start for rows in periods)
        if last < count and last < max(NEARLY_ALL * count, LEAST_CUSTOMERS):
            return None
        return (
            f"{self.table.place(self.cells['line'][periods[0].start])}: from here on the system never empties before "
            f"an arrival, so {last:,} of {count:,} customers are in no whole cycle. Record a longer run, or give "
            f"{option('method', 'batch-means')}, which needs no cycles."
        )
