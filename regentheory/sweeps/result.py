"""The result of a sweep."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from regentheory.chains.numbers import parse_number
from regentheory.errors import listing, notify, quoted
from regentheory.output.plotting import AxesLike, saved
from regentheory.output.results import Result
from regentheory.output.text import Cell, TextTable
from regentheory.sweeps.lines import MESSAGE_KEYS, Line, belongs_to, columns, lines
from regentheory.sweeps.picture import draw
from regentheory.sweeps.points import point_text
from regentheory.sweeps.rows import Record, SweepRow, json_point, records
from regentheory.sweeps.selection import best_line
from regentheory.sweeps.tables import csv_text, table_cells, whole_table
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These keys describe how a value was computed, so they are not columns of a data frame.
_NOT_COLUMNS = ("notes", "notices", "arithmetic", "digits")


@dataclass(frozen=True, kw_only=True)
class Sweep(Result):
    """A result at each point. It prints as a table.

    Attributes
    ----------
    parameters : tuple of str
        The names that were swept.
    rows : tuple of SweepRow
        The points, in the order given.
    partial : bool
        Whether Ctrl-C cut the sweep short.
    keys : tuple of str
        The keys that `only` chose for the table, the CSV and the plot.
    """

    parameters: tuple[str, ...]
    rows: tuple[SweepRow, ...]
    partial: bool = False
    keys: tuple[str, ...] = ()
    # The command's --minimise and --maximise set this, so that the table and the JSON name the best row.
    _best_row: SweepRow | None = field(default=None, repr=False)

    @property
    def verdict(self) -> str | None:
        """The worst verdict of a sweep of checks, in which a point that failed to run is inconclusive."""
        verdicts = {record.get("verdict") for row in self.rows for record in records(row)}
        if verdicts <= {None}:
            return None
        if "fail" in verdicts:
            return "fail"
        return "pass" if verdicts == {"pass"} and not self.partial else "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        """Give the rows as strict JSON values.

        Returns
        -------
        dict
            Each of its `rows` has the parameters and the result's own keys. Where a point failed, those are None,
            and `error` says why.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.sweep(lambda urn: {"states": len(urn.states)}, "ehrenfest", "size=2,3").to_dict()["rows"]
        [{'size': 2, 'states': 3}, {'size': 3, 'states': 4}]
        """
        # A point that failed has None for each key that the other points have.
        blank: Record = {}
        for row in self.rows:
            if row.error is None:
                blank |= dict.fromkeys(key for record in records(row) for key in record if key not in MESSAGE_KEYS)

        def json_rows(row: SweepRow) -> list[Record]:
            defaults = {} if row.error is None else blank
            return [json_point(row.at, row) | defaults | record for record in records(row)]

        rows = [json_row for row in self.rows for json_row in json_rows(row)]
        values = {"parameters": list(self.parameters), "rows": rows, "partial": self.partial}
        best = self._best_row
        if best is not None:
            values["best"] = json_rows(best)[0]
            if best.not_ruled_out is not None:
                values["not_ruled_out"] = [json_point(point, best) for point in best.not_ruled_out]
        if self.provenance is not None:
            values["provenance"] = self.provenance
        return values

    def best(self, key: str, largest: bool = False) -> SweepRow:
        """Find the point at which a value is least, or largest.

        Parameters
        ----------
        key : str
            A key of the results' JSON, such as "mean" or "estimate".
        largest : bool
            Whether the largest value is best.

        Returns
        -------
        SweepRow
            Of points that tie, the first. For a simulated value, its `not_ruled_out` lists the other points that are
            not significantly worse. With the intervals' confidence, the true best is this row or one of those.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.sweep(rt.joint_clt, "queue", "servers=3:6").best("mean").at
        {'servers': 6}
        """
        line, not_ruled_out = best_line(lines(self.rows), key, largest)
        row = next(row for row in self.rows if row.at == line.at)
        return replace(row, not_ruled_out=not_ruled_out)

    def only(self, keys: str | Iterable[str]) -> "Sweep":
        """Keep only these columns in the table, the CSV and the plot.

        Parameters
        ----------
        keys : str or iterable of str
            Such as "mean,sigma2". A notice names any that the results lack.

        Returns
        -------
        Sweep

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.sweep(rt.joint_clt, "ehrenfest", "size=2,4").only("mean").csv().split()
        ['size,mean', '2,1.0', '4,2.0']
        """
        names = keys.split(",") if isinstance(keys, str) else keys
        asked = [name.strip() for name in names]
        found = columns(lines(self.rows))
        known = tuple(key for key in asked if any(belongs_to(column, key) for column in found))

        unknown = [key for key in asked if key not in known]
        if unknown:
            on_offer = dict.fromkeys(column.partition("[")[0] for column in found)
            notify(f"The results have no {listing(map(quoted, unknown))}; they have {listing(on_offer, 40)}.")
        return replace(self, keys=known)

    def csv(self) -> str:
        """Give the table as CSV, with all digits.

        Returns
        -------
        str
            A list takes a column for each entry, such as ``interval[0]``.

        Examples
        --------
        >>> import regentheory as rt
        >>> rt.sweep(lambda urn: len(urn.states), "ehrenfest", "size=2,3").csv().split()
        ['size,value', '2,3', '3,4']
        """
        return csv_text(self.parameters, self._lines(MESSAGE_KEYS), self.partial)

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw the main values, or those that `only` chose, against the first parameter.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to write.
        ax : matplotlib.axes.Axes or list of them, optional
            The axes to draw on, one for each key. If there are fewer, only the first keys are drawn.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import regentheory as rt
        >>> [axes.get_ylabel() for axes in rt.sweep(rt.joint_clt, "queue", "arrival=1:9:2").plot().axes]
        ['mean', 'sigma2']
        """
        return saved(draw(self.parameters[0], lines(self.rows), self.keys, self._words(), ax), path)

    def _words(self) -> Mapping[str, str]:
        """Return the meaning of each key in words, if all the points agree on it."""
        meanings = [row._words for row in self.rows if row.error is None]
        first = meanings[0] if meanings else {}
        return {key: text for key, text in first.items() if all(other.get(key) == text for other in meanings)}

    def _lines(self, always: tuple[str, ...]) -> list[Line]:
        """List the lines of the table, with only the chosen keys and those that are `always` wanted."""
        if not self.keys:
            return lines(self.rows)

        def narrowed(line: Line) -> Line:
            wanted = [*line.entry_keys, *self.keys, *always]
            kept = [column for key in wanted for column in line.cells if belongs_to(column, key)]
            return replace(line, cells={column: line.cells[column] for column in kept})

        return [narrowed(line) for line in lines(self.rows)]

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        yield from table_cells(
            self.parameters, self._lines((*MESSAGE_KEYS, "arithmetic", "digits")), self.keys, self._words()
        )
        best = self._best_row
        if best is not None:
            yield "best point", point_text(best.at)
            if best.not_ruled_out is not None:
                yield "not ruled out", "; ".join(map(point_text, best.not_ruled_out)) or "no other point"
        if self.partial:
            yield "partial", "yes"

    def _whole_table(self) -> TextTable:
        return whole_table(
            self.parameters, self._lines((*MESSAGE_KEYS, "arithmetic", "digits")), self.keys, self._words()
        )

    def _records(self) -> list[dict[str, object]]:
        rows_by_point = {point_text(row.at): row for row in self.rows}
        frame_rows = []
        for line in self._lines(("error",)):
            row = rows_by_point[point_text(line.at)]
            is_rational = row.values.get("arithmetic") == "rational"
            record = json_point(line.at, row)
            for key, cell in line.cells.items():
                if key in line.labels:
                    record[key] = line.labels[key]
                elif key not in _NOT_COLUMNS:
                    # JSON holds a fraction as text.
                    fraction = parse_number(cell) if is_rational and isinstance(cell, str) else None
                    record[key] = cell if fraction is None else fraction
            frame_rows.append(record)
        return frame_rows
