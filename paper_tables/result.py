"""The regenerated tables."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from paper_tables.cells import Cell, Check
from paper_tables.output import folder, formats
from paper_tables.output.layout import Section, section
from paper_tables.papers.catalogue import CATALOGUE
from paper_tables.report import Heading, Note, Report
from regentheory.errors import one_of
from regentheory.files import PathLike
from regentheory.plotting import check_plot_path, new_figure, saved
from regentheory.results import HIDDEN, Result

FIGURE_WIDTH, FIGURE_HEIGHT = 10.0, 3.9


@dataclass(frozen=True, kw_only=True)
class Tables(Result):
    """The `cells` of some papers' tables, and `notes` on them.

    For Glynn and Iglehart, `monte_carlo` has a simulation of each cell, and `with_E_tau4` has d(2,2)
    with Eτ⁴ in place of Eτ², judged against print. A `partial` result was interrupted.
    """

    cells: tuple[Cell, ...] = field(repr=False)
    monte_carlo: tuple[Check, ...] = field(repr=False)
    with_E_tau4: tuple[Cell, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    papers: tuple[str, ...]
    seed: int
    quick: bool
    partial: bool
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
        names = ("cells", "monte_carlo", "with_E_tau4", "_headings", "_notes")
        kept: dict[str, Any] = {name: tuple(x for x in getattr(self, name) if x.paper == paper) for name in names}
        return replace(self, papers=(paper,), notes=tuple(note.text for note in kept["_notes"]), **kept)

    def _sections(self) -> list[Section]:
        parts = {paper: self._only(paper) for paper in self.papers}
        return [section(CATALOGUE[paper].TITLE, part._headings, part) for paper, part in parts.items()]

    def __str__(self) -> str:
        return formats.terminal(self._sections())

    def _repr_html_(self) -> str:
        return formats.html(self._sections())

    def render(self, format: str = "markdown") -> str:
        """The tables as "markdown" or "latex", in the papers' shape, or as "csv", with a line for each cell."""
        one_of("`format=`", format, formats.SUFFIXES)
        if format == "csv":
            return formats.csv(self)
        return (formats.markdown if format == "markdown" else formats.latex)(self._sections())

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure with a row of panels for each paper, which is saved if a `path` is given."""
        if path is not None:
            check_plot_path(path)
        figure = new_figure(FIGURE_WIDTH, FIGURE_HEIGHT * len(self.papers))
        for paper, row in zip(self.papers, figure.subfigures(len(self.papers), squeeze=False)[:, 0], strict=True):
            row.suptitle(CATALOGUE[paper].TITLE + " (partial)" * self.partial)
            CATALOGUE[paper].draw(row, self._only(paper))
        return saved(figure, path)

    def write(self, directory: PathLike, format: str = "markdown") -> list[Path]:
        """Write each paper's tables and figure into `directory`, all or none, and return the files.

        A partial result goes to files of its own, such as `heidelberger.partial.md`.
        """
        contents = {}
        for paper in self.papers:
            part, stem = self._only(paper), paper + ".partial" * self.partial
            text = part.render(format)
            if format == "markdown":
                text += f"\n![The values of these tables, plotted]({stem}.png)\n"
            contents[f"{stem}.{formats.SUFFIXES[format]}"] = text.encode()
            contents[f"{stem}.png"] = folder.png(part.plot())
        return folder.write_all(directory, contents)
