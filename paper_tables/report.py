"""Collect the cells and notes as they are computed, so that an interruption loses none that is finished."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from paper_tables.cells import Cell, Check, Measured, Place, check_verdict, decimals, exact_verdict, simulated_verdict

Entry = TypeVar("Entry", bound=Place)


class Heading(NamedTuple):
    """A table's name and title. `corner` says what its rows are."""

    paper: str
    table: str
    title: str
    corner: str


class Note(NamedTuple):
    """A paragraph that follows a paper's tables."""

    paper: str
    text: str


@dataclass
class Report:
    """The results so far. New entries go to the current `paper`, and to the table begun last."""

    paper: str = ""
    headings: list[Heading] = field(default_factory=list)
    cells: list[Cell] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    reconstructed: list[Cell] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def begin(self, table: str, title: str, corner: str) -> None:
        """Start a table."""
        self.headings.append(Heading(self.paper, table, title, corner))

    def note(self, text: str) -> None:
        """Add a paragraph."""
        self.notes.append(Note(self.paper, text))

    def own(self, entries: list[Entry]) -> list[Entry]:
        """Select those of the entries that belong to the current paper."""
        return [entry for entry in entries if entry.paper == self.paper]

    def exact(self, row: str, column: str, printed: str, computed: float) -> Cell:
        """Add a cell that a formula gives."""
        self.cells.append(self._cell(row, column, printed, computed, exact_verdict(printed, computed)))
        return self.cells[-1]

    def reconstruct(self, row: str, column: str, printed: str, computed: float) -> None:
        """Add what a paper's own mistake gives for a cell."""
        self.reconstructed.append(self._cell(row, column, printed, computed, exact_verdict(printed, computed)))

    def simulated(self, row: str, column: str, printed: str | None, exact: float | None, measured: Measured) -> None:
        """Add a cell that the paper, too, simulated."""
        verdict = None if printed is None else simulated_verdict(printed, measured)
        self.cells.append(self._cell(row, column, printed, measured.value, verdict, exact, measured.standard_error))

    def check(self, cell: Cell, measured: Measured, cycles: int) -> None:
        """Add a simulation of an exact cell."""
        assert cell.printed is not None
        assert cell.printed_text is not None
        self.checks.append(
            Check(
                paper=cell.paper,
                table=cell.table,
                row=cell.row,
                column=cell.column,
                exact=cell.computed,
                simulated=measured.value,
                standard_error=measured.standard_error,
                verdict=check_verdict(cell.computed, measured),
                printed_verdict=check_verdict(cell.printed, measured, 10.0 ** -decimals(cell.printed_text)),
                replications=measured.replications,
                cycles=cycles,
            )
        )

    def _cell(
        self,
        row: str,
        column: str,
        text: str | None,
        computed: float,
        verdict: str | None,
        exact: float | None = None,
        error: float | None = None,
    ) -> Cell:
        return Cell(
            paper=self.paper,
            table=self.headings[-1].table,
            row=row,
            column=column,
            printed=None if text is None else float(text),
            printed_text=text,
            computed=float(computed),
            verdict=verdict,
            exact=exact,
            standard_error=error,
        )
