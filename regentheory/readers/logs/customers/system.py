"""The customers of a table in the order of their arrivals, and which of them find the system empty."""

from itertools import pairwise

import numpy as np

from regentheory.chains.expressions import Expression
from regentheory.chains.numbers import Array
from regentheory.errors import counted, option
from regentheory.readers.logs.customers.busy_periods import finds_empty, steady_growth
from regentheory.readers.logs.customers.reading import CustomerColumns, time_key, value_key
from regentheory.readers.logs.flags import Flags
from regentheory.readers.logs.unused import ColumnDoubt

# A system is said never to empty if this share of its customers come in the last busy period.
NEARLY_ALL = 0.9
# Neither a last busy period nor a run is judged on fewer customers than this.
LEAST_CUSTOMERS = 30
# The arrivals of shuffled rows go back half the time. If they do so less often than this, the rows are in some order.
SHUFFLED_SHARE = 0.45
# A departure and the next arrival are one move between nodes if their relative difference is below this.
SAME_TIME = 1e-12
# Ciw's name for a record of a service that was cut short.
INTERRUPTED = "interrupted service"


class System:
    """Sorts the customers, and finds the busy periods.

    Attributes
    ----------
    cells
        The arrays of `CustomerColumns.read`, sorted by run and arrival. The departure is infinite if it is missing.
    runs
        The rows of each run.
    begins
        Which customers begin a cycle.
    superseded
        Which of Ciw's records are of an interrupted service that a later record of the same visit takes up again.
    """

    def __init__(self, columns: CustomerColumns) -> None:
        self.columns = columns
        self.table = columns.table
        self.account = columns.table.account
        self.cells = columns.read()
        self._sort()
        run_starts = (np.flatnonzero(np.diff(self.cells["run"])) + 1).tolist()
        self.runs = [slice(start, stop) for start, stop in pairwise([0, *run_starts, len(self.cells["run"])])]
        if len(self.runs) > 1:
            self.account.remark(f"{len(self.runs):,} runs")

        self._keep_unfinished()
        self.superseded = self._follow_interruptions()
        busy_until, is_network = self._follow_customers()
        arrival = self.cells["arrival"]
        self.begins = np.concatenate([finds_empty(arrival[run], busy_until[run], not is_network) for run in self.runs])
        if "queue found" in self.cells:
            self._respect_queue_sizes()
        if columns.flags is not None:
            self._begin_at(columns.flags)

    def values(self, name: str, rows: Array | slice) -> Array:
        """Return a column as an expression sees it: times are in the user's unit, and dates count from the arrival."""
        times = self.columns.times
        values = self.cells[value_key(name)][rows]
        if time_key(name) not in times.roles:
            return values
        if times.kinds[time_key(name)] == "date":
            values = _difference_of_dates(values, self.cells["arrival"][rows])
        return values / times.scale

    def first_line(self, rows: Array) -> str:
        """Return the place in the table of the first of these rows, for a message."""
        return f"{self.table.unit} {self.cells['line'][rows].min()}"

    def _sort(self) -> None:
        cells = self.cells
        run = cells["run"]
        goes_back = (cells["arrival"][1:] < cells["arrival"][:-1]) & (run[1:] == run[:-1])
        if not (goes_back.any() or (run[1:] < run[:-1]).any()):
            return
        self._check_for_restarts(goes_back)
        order = np.lexsort((cells["arrival"], run))
        for name in cells:
            cells[name] = cells[name][order]

    def _check_for_restarts(self, goes_back: Array) -> None:
        """Look for runs that stand end to end, which show as a few rows where the arrivals go most of the way back."""
        arrival = self.cells["arrival"]
        may_be_listed_by_node = "node" in self.cells
        if may_be_listed_by_node or np.count_nonzero(goes_back) > SHUFFLED_SHARE * len(arrival):
            return
        goes_far_back = goes_back & (np.diff(arrival) < -np.ptp(arrival) / 2)
        restarts = np.flatnonzero(goes_far_back) + 1
        if not 0 < len(restarts) <= len(arrival) / LEAST_CUSTOMERS:
            return
        for column, doubt in self.columns.changed_late.items():
            self.columns.unused.report(column, doubt)
        self.account.note(
            f"the arrival times start again on {self.first_line(restarts)}, but all the rows were read as one run of "
            "one system. If they come from several runs, add a column headed run."
        )

    def _are_long_ago(self, times: Array, rows: Array) -> Array:
        """Return which of these rows' times precede their run's last arrival by over twice the longest stay."""
        arrival = self.cells["arrival"]
        stays = self.cells["departure"] - arrival
        longest_stay = stays.max(initial=0, where=np.isfinite(stays))
        run_stops = np.array([run.stop for run in self.runs])
        last_arrivals = arrival[run_stops - 1][np.searchsorted(run_stops, rows, "right")]
        return last_arrivals - times[rows] > 2 * longest_stay

    def _keep_unfinished(self) -> None:
        """Take a missing departure for a customer who has not left, unless that customer came too long ago."""
        cells = self.cells
        rows = np.flatnonzero(np.isnan(cells["departure"]))
        if not len(rows):
            return
        unexplained = rows[cells["record type"][rows] != "incomplete"] if self.columns.is_ciw else rows
        faulty = unexplained[self._are_long_ago(cells["arrival"], unexplained)]
        if len(faulty):
            raise self.table.fault(
                cells["line"][faulty].min(),
                "the departure is missing, and the customer arrived too early to be still present at the end of the "
                "log. Fill it in. For a customer who was turned away, use the arrival time as the departure.",
            )
        cells["departure"][rows] = np.inf
        self.account.note(
            f"the departure is missing in {counted(len(rows), 'row')}, first on {self.first_line(rows)}. Such "
            "customers were assumed to be still present at the end of the log, so no cycle ends after their arrival."
        )

    def _follow_interruptions(self) -> Array:
        """Return the attribute `superseded`, and keep customers who still wait to resume their service in the system.

        When Ciw interrupts a service, it writes a record. If the customer is rerouted, that record has a destination,
        and is the only one of the visit. Otherwise the customer waits at the node, and a later record with the same
        arrival covers the whole visit.
        """
        cells = self.cells
        superseded = np.zeros(len(cells["arrival"]), bool)
        if not self.columns.is_ciw or INTERRUPTED not in cells["record type"]:
            return superseded
        is_interrupted = cells["record type"] == INTERRUPTED
        visit = [cells[name] for name in ("arrival", "node", "customer", "run") if name in cells]
        order = np.lexsort((~is_interrupted, cells["departure"], *visit))
        is_same_visit = np.logical_and.reduce([np.diff(key[order]) == 0 for key in visit])
        superseded[order[:-1][is_same_visit]] = True
        superseded &= is_interrupted
        still_waits = is_interrupted & ~superseded & np.isnan(cells["destination"])
        cells["departure"][still_waits] = np.inf
        return superseded

    def _follow_customers(self) -> tuple[Array, bool]:
        """Return until when each row keeps the system busy, and whether customers move from one row to another."""
        cells = self.cells
        busy_until = cells["departure"]
        is_network = "node" in cells and bool(np.nanmin(cells["node"]) < np.nanmax(cells["node"]))
        earlier, later = self._successive_visits()
        if len(earlier):
            is_network |= self._join_moves(earlier, later)

        if "destination" in cells:
            # A customer whose last record names a next node is still there, with no record yet.
            moved_on = cells["destination"] > 0
            moved_on[earlier] = False
            rows = np.flatnonzero(moved_on & ~self.superseded)
            if self._are_long_ago(busy_until, rows).any():
                self.account.note(
                    f"some customers go on to visits that have no record, first on {self.first_line(rows)}, so the "
                    "system may be empty less often than it seems. Give all the records, and select the ones to "
                    f"average with {option('where')}."
                )
            elif len(rows):
                busy_until = busy_until.copy()
                busy_until[rows] = np.inf
                is_network = True

        if is_network:
            self.account.remark("a cycle begins when all nodes are empty")
            if "chosen" not in cells:
                self.account.note(
                    "some customers visit several nodes or return to a node, and each row counts as one visit. To "
                    f"average over one node, give {option('where', {'node': 1})}."
                )
        return busy_until, is_network

    def _successive_visits(self) -> tuple[Array, Array]:
        """Return the pairs of rows in which a customer comes, and in which the same customer next comes again."""
        cells = self.cells
        if "customer" not in cells:
            return np.zeros(0, int), np.zeros(0, int)
        rows = np.flatnonzero(~self.superseded)
        rows = rows[np.lexsort((cells["customer"][rows], cells["run"][rows]))]
        is_same_customer = (np.diff(cells["customer"][rows]) == 0) & (np.diff(cells["run"][rows]) == 0)
        return rows[:-1][is_same_customer], rows[1:][is_same_customer]

    def _join_moves(self, earlier: Array, later: Array) -> bool:
        """Check the successive visits of customers. Return whether any visit begins just as the one before it ends."""
        arrival = self.cells["arrival"]
        departure = self.cells["departure"]
        time_away = arrival[later] - departure[earlier]
        tolerance = SAME_TIME * np.abs(arrival[later])
        # Two visits with the same arrival do not overlap, because one of them may have taken no time.
        overlaps = (time_away < -tolerance) & (arrival[later] > arrival[earlier])
        returns = time_away > tolerance
        if overlaps.any():
            place = self.first_line(later[overlaps])
            meaning = f"name customers of several runs (one customer is present twice at once, on {place})"
            remedy = f"name the column of runs with {option('columns', {'run': 'NAME'})}"
            self.columns.unused.report(self.columns.records.roles["customer"][0], ColumnDoubt("run", meaning, remedy))
        elif returns.any():
            self.account.note(
                f"some customers come again after a time away, first on {self.first_line(later[returns])}. They were "
                "assumed to be outside the system in between. If they were still in it, add a row for that time."
            )
        moves = np.abs(time_away) <= tolerance
        departure[earlier[moves]] = arrival[later[moves]]  # Rounding must not open a gap between the two visits.
        return bool(moves.any())

    def _respect_queue_sizes(self) -> None:
        """Begin no cycle where Ciw saw customers at the node. Ciw knows of those who have no record, and of ties."""
        arrival = self.cells["arrival"]
        is_new_moment = self.begins | np.append(True, arrival[1:] != arrival[:-1])
        firsts = np.flatnonzero(is_new_moment)
        shortest_queue_found = np.fmin.reduceat(self.cells["queue found"], firsts)
        self.begins[firsts[shortest_queue_found > 0]] = False

    def _begin_at(self, flags: Flags) -> None:
        """Let the user's own flags take the place of the empty system."""
        if flags.condition is None:
            self.begins = self.cells["flag"]
        else:
            operands = {name: self.values(name, slice(None)) for name in flags.names & set(self.columns.columns)}
            self.begins = flags.from_condition(Expression(flags.condition), operands, len(self.begins))
        # No cycle can end after the arrival of a customer who has not left.
        for run in self.runs:
            all_earlier_have_left = np.logical_and.accumulate(np.isfinite(self.cells["departure"][run][:-1]))
            self.begins[run][1:] &= all_earlier_have_left

    def _last_busy_periods(self) -> list[slice]:
        """Return the rows of each run from its last regeneration on, or all its rows if it has none."""
        periods = []
        for run in self.runs:
            beginnings = np.flatnonzero(self.begins[run])
            periods.append(slice(run.start + int(beginnings.max(initial=0)), run.stop))
        return periods

    def unbounded(self) -> str | None:
        """Return a message if, in most runs, the queue only grows during the last busy period. Otherwise None."""
        arrival = self.cells["arrival"]
        departure = self.cells["departure"]
        periods = self._last_busy_periods()
        share = sum(rows.stop - rows.start for rows in periods) / len(arrival)
        if share < 1 - NEARLY_ALL:
            return None
        # A busy period that covers only a part of the log needs stronger evidence.
        deviations = 2 if share >= NEARLY_ALL else 4
        final_sizes = [(rows, steady_growth(arrival[rows], departure[rows], deviations)) for rows in periods]
        growing = [(rows, size) for rows, size in final_sizes if size is not None]
        if 2 * len(growing) <= len(periods):
            return None
        rows, size = growing[0]
        return (
            f"{self.table.place(self.cells['line'][rows.start])}: from here on the system never empties, and the queue "
            f"grows without bound, to {size:,} customers. It has no steady state, or is far from it. Check that "
            "customers can be served faster than they arrive."
        )

    def never_empty(self) -> str | None:
        """Return a message if there is no whole busy period, or nearly all customers come in the last one."""
        periods = self._last_busy_periods()
        count = len(self.begins)
        in_last = sum(rows.stop - rows.start for rows in periods)
        if in_last < count and in_last < max(NEARLY_ALL * count, LEAST_CUSTOMERS):
            return None
        method = "replications" if len(periods) > 1 else "batch-means"
        return (
            f"{self.table.place(self.cells['line'][periods[0].start])}: from here on the system never empties before "
            f"an arrival, so {in_last:,} of {count:,} customers are in no whole cycle. Record a longer run, or give "
            f"{option('method', method)}, which needs no cycles."
        )


def _difference_of_dates(later: Array, earlier: Array) -> Array:
    """Subtract dates that are held as seconds since the log began, and remove the error of holding them as floats.

    The difference is rounded to the finest decimal place that is still well above that error. For a log that spans
    less than thirty years, this is a microsecond or finer.
    """
    largest = np.abs(np.append(later, earlier))
    error = np.spacing(largest.max(initial=1, where=np.isfinite(largest)))
    return np.round(later - earlier, min(9, int(-np.log10(4 * error))))
