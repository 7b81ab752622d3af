"""The regenerated tables."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from paper_tables.cells import TableValues
from paper_tables.output import folder, formats
from paper_tables.output.layout import Section, section
from paper_tables.papers.catalogue import CATALOGUE
from paper_tables.report import Heading, Note, Report
from regentheory.errors import one_of
from regentheory.output.plotting import AxesLike, check_plot_path, new_figure, panels, saved
from regentheory.output.results import HIDDEN, table_of
from regentheory.output.text import TextTable
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FormatName = Literal["markdown", "latex", "csv"]
# The size of one paper's row of panels, in inches.
FIGURE_WIDTH = 10.0
FIGURE_HEIGHT = 3.9


@dataclass(frozen=True, kw_only=True)
class Tables(TableValues):
    """The regenerated tables of some papers.

    Attributes
    ----------
    cells : tuple of Cell
        Each value, printed and computed.
    monte_carlo : tuple of Check
        A simulation of each of Glynn and Iglehart's cells.
    with_E_tau4 : tuple of Cell
        Their d(2,2) with Eτ⁴ in place of Eτ², judged against print.
    notes : tuple of str
        The paragraphs that follow the tables.
    papers : tuple of str
        The papers' names.
    seed : int
        The seed that repeats the simulations.
    quick : bool
        Whether the simulations were made small.
    partial : bool
        Whether the run was interrupted.
    """

    _headings: tuple[Heading, ...] = field(metadata=HIDDEN, repr=False)
    _notes: tuple[Note, ...] = field(metadata=HIDDEN, repr=False)

    @classmethod
    def _of(cls, report: Report, seed: int, quick: bool, partial: bool) -> "Tables":
        return cls(
            cells=tuple(report.cells),
            monte_carlo=tuple(report.checks),
            with_E_tau4=tuple(report.reconstructed),
            notes=tuple(note.text for note in report.notes),
            papers=tuple(dict.fromkeys(cell.paper for cell in report.cells)),
            seed=seed,
            quick=quick,
            partial=partial,
            _headings=tuple(report.headings),
            _notes=tuple(report.notes),
        )

    def _only(self, paper: str) -> "Tables":
        """Keep the entries of one paper."""
        names = ("cells", "monte_carlo", "with_E_tau4", "_headings", "_notes")
        kept: dict[str, Any] = {name: tuple(x for x in getattr(self, name) if x.paper == paper) for name in names}
        return replace(self, papers=(paper,), notes=tuple(note.text for note in kept["_notes"]), **kept)

    def _laid_out(self) -> list[Section]:
        parts = {paper: self._only(paper) for paper in self.papers}
        return [section(CATALOGUE[paper].TITLE, part._headings, part) for paper, part in parts.items()]

    def __str__(self) -> str:
        return formats.terminal(self._laid_out())

    def _repr_html_(self) -> str:
        return formats.html(self._laid_out())

    def _whole_table(self) -> TextTable:
        return table_of(self.cells)

    def render(self, format: FormatName = "markdown") -> str:
        """Give the tables as text.

        Parameters
        ----------
        format : {"markdown", "latex", "csv"}
            The first two have the papers' shape, and "csv" has a line for each cell.

        Returns
        -------
        str
        """
        one_of("`format=`", format, formats.SUFFIXES)
        if format == "csv":
            return formats.csv(self)
        return (formats.markdown if format == "markdown" else formats.latex)(self._laid_out())

    def plot(self, path: PathLike | None = None, *, ax: "AxesLike | None" = None) -> "Figure":
        """Draw a row of panels for each paper.

        Parameters
        ----------
        path : str or path, optional
            A png, svg or pdf file to save the figure to.
        ax : matplotlib.axes.Axes, optional
            Axes whose place the panels take. By default they fill a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if path is not None:
            check_plot_path(path)
        if ax is None:
            figure = new_figure(FIGURE_WIDTH, FIGURE_HEIGHT * len(self.papers))
            rows = figure.subfigures(len(self.papers), squeeze=False)
        else:
            figure, (axes,) = panels(ax)
            place = axes.get_subplotspec() or figure.add_gridspec()[0]
            rows = axes.figure.add_subfigure(place).subfigures(len(self.papers), squeeze=False)
            axes.remove()

        for paper, row in zip(self.papers, rows[:, 0], strict=True):
            row.suptitle(CATALOGUE[paper].TITLE + (" (partial)" if self.partial else ""))
            CATALOGUE[paper].draw(row, self._only(paper))
        return saved(figure, path)

    def write(self, directory: PathLike, format: FormatName = "markdown") -> list[Path]:
        """Write each paper's tables and figure into `directory`, all or none, and return the files.

        Parameters
        ----------
        directory : str or path
            The folder, which is made if it is missing.
        format : {"markdown", "latex", "csv"}
            The format of the tables.

        Returns
        -------
        list of pathlib.Path
            A partial result goes to files of its own, such as ``heidelberger.partial.md``.
        """
        contents = {}
        for paper in self.papers:
            part = self._only(paper)
            stem = f"{paper}.partial" if self.partial else paper
            text = part.render(format)
            if format == "markdown":
                text += f"\n![The values of these tables, plotted]({stem}.png)\n"
            contents[f"{stem}.{formats.SUFFIXES[format]}"] = text.encode()
            contents[f"{stem}.png"] = folder.png(part.plot())
        return folder.write_all(directory, contents)
