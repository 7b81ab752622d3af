"""The result of a sweep."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from regentheory.errors import listing, notify, quoted
from regentheory.output.results import Cell, Result
from regentheory.sweeps.rows import REMARKS, Line, Record, SweepRow, json_point, lines, records
from regentheory.sweeps.tables import columns, csv_text, table_cells
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    @property
    def verdict(self) -> str | None:
        """The worst verdict of a sweep of checks, in which a point that failed to run is inconclusive."""
        verdicts = {record.get("verdict") for row in self.rows for record in records(row)}
        if verdicts <= {None}:
            return None
        return "fail" if "fail" in verdicts else "pass" if verdicts == {"pass"} and not self.partial else "inconclusive"

    def to_dict(self) -> dict[str, Any]:
        """The rows as strict JSON values.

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
        sound = (record for row in self.rows if row.error is None for record in records(row))
        blank: Record = dict.fromkeys(key for record in sound for key in record if key not in ("notices", "notes"))
        rows = [
            json_point(row) | ({} if row.error is None else blank) | record
            for row in self.rows
            for record in records(row)
        ]
        return {"parameters": list(self.parameters), "rows": rows, "partial": self.partial}

    def only(self, keys: str | Iterable[str]) -> "Sweep":
        """The sweep with only these columns in its table, CSV and plot.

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
        asked = [key.strip() for key in (keys.split(",") if isinstance(keys, str) else keys)]
        found = columns(lines(self.rows))
        stems = dict.fromkeys(key.partition("[")[0] for key in found)
        known = tuple(key for key in asked if key in stems or key in found)
        if unknown := [key for key in asked if key not in known]:
            notify(f"The results have no {listing(map(quoted, unknown))}; they have {listing(stems, 40)}.")
        return replace(self, keys=known)

    def csv(self) -> str:
        """The table as CSV, with all digits.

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
        return csv_text(self.parameters, self._lines(REMARKS), self.partial)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the main values, or those that `only` chose, against the first parameter.

        Parameters
        ----------
        path : path, optional
            A png, svg or pdf file to write.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import regentheory as rt
        >>> [axes.get_ylabel() for axes in rt.sweep(rt.joint_clt, "queue", "arrival=1:9:2").plot().axes]
        ['mean', 'sigma2']
        """
        from regentheory.output.plotting import saved
        from regentheory.sweeps.picture import draw

        return saved(draw(self.parameters, lines(self.rows), self.keys), path)

    def _lines(self, always: tuple[str, ...]) -> list[Line]:
        def narrowed(line: Line) -> Line:
            wanted = [line.entry, *self.keys, *always]
            cells = {k: v for name in wanted for k, v in line.cells.items() if name in (k, k.partition("[")[0])}
            return replace(line, cells=cells)

        return [narrowed(line) if self.keys else line for line in lines(self.rows)]

    def _cells(self) -> Iterator[tuple[str, Cell]]:
        yield from table_cells(self.parameters, self._lines((*REMARKS, "digits")), self.keys)
        if self.partial:
            yield "partial", "yes"
