"""The papers by name."""

from typing import TYPE_CHECKING, Protocol

from paper_tables.cells import TableValues
from paper_tables.papers import calvin_glynn_nakayama, calvin_nakayama, glynn_iglehart, heidelberger
from paper_tables.report import Report
from paper_tables.simulator import Simulator

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure


class Paper(Protocol):
    """What each paper's module has. `COST` is its rough share of the work, for the progress bar."""

    TITLE: str
    COST: float

    def regenerate(self, report: Report, simulator: Simulator) -> None:
        """Add its tables and notes to the report."""

    def draw(self, figure: "SubFigure", tables: TableValues) -> None:
        """Draw its cells on a Matplotlib figure."""


CATALOGUE: dict[str, Paper] = {
    "glynn-iglehart": glynn_iglehart,
    "heidelberger": heidelberger,
    "calvin-nakayama": calvin_nakayama,
    "calvin-glynn-nakayama": calvin_glynn_nakayama,
}
