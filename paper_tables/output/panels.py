"""What the papers' figures share: a line is exact, a dot is simulated, and a ring is printed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from paper_tables.cells import Cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

#: Keyword arguments for Matplotlib.
Style = dict[str, Any]
RING: Style = {"marker": "o", "markersize": 8, "markerfacecolor": "none", "linestyle": "none"}
DOT: Style = {"marker": "o", "markersize": 3, "linestyle": "none", "elinewidth": 1}
GREY: Style = {"color": "0.25"}
KEY: dict[str, Style] = {
    "exact": {},
    "simulated ± 2 standard errors": {"marker": "o", "markersize": 3, "linestyle": "none"},
    "printed": RING,
}


def chosen(cells: Iterable[Cell], table: str, column: str) -> list[Cell]:
    """Select one column of a table."""
    return [cell for cell in cells if (cell.table, cell.column) == (table, column)]


def series(axes: "Axes", xs: Sequence[float] | Sequence[str], cells: Sequence[Cell], colour: str, label: str) -> None:
    """Draw the cells at the first of these positions: after an interruption there are fewer cells."""
    xs = xs[: len(cells)]
    nan = float("nan")
    exact = [cell.exact if cell.simulated else cell.computed for cell in cells]
    axes.plot(xs, [nan if value is None else value for value in exact], color=colour, linewidth=1.2, label=label)
    axes.plot(xs, [nan if cell.printed is None else cell.printed for cell in cells], color=colour, **RING)
    if any(cell.simulated for cell in cells):
        errors = [2 * (cell.standard_error or 0) for cell in cells]
        axes.errorbar(xs, [cell.computed for cell in cells], errors, color=colour, **DOT)


def logarithmic(axes: "Axes") -> None:
    """Give the y axis a logarithmic scale with plain numbers on it, if anything has been drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = axes.dataLim.intervaly
    if not 0 < high < float("inf"):
        return
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def key(figure: "SubFigure", styles: Mapping[str, Style] = KEY) -> None:
    """Say below the panels what the marks mean."""
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **(GREY | style)) for style in styles.values()]
    figure.legend(handles, list(styles), loc="outside lower center", ncols=len(styles), frameon=False)
