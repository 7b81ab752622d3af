"""What every plot shares. Matplotlib is imported on first use and pyplot never, so that no display is needed."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from regentheory.errors import InputError, counted, notify, quoted
from regentheory.output.text import printable
from regentheory.output.writing import check_writable, written_whole
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The argument `ax=` of a plot: the user's own axes, or one for each panel.
AxesLike: TypeAlias = "Axes | Iterable[Axes]"

# For each format, the metadata that is left out so that the same plot always gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Ticks between these powers of ten are written as decimals. Outside them, the axis names a common power of ten.
_PLAIN_POWERS = (-4, 6)


def check_plot_path(path: PathLike) -> str:
    """Return the format that `path` names. Call this before a long computation, to refuse a bad path at once."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(
            f"Cannot draw to {quoted(path, 200)}, because its format is not known. End the name with .png, .svg or "
            ".pdf."
        )
    check_writable(path)
    return suffix


def new_figure(width: float = 7.0, height: float = 4.5) -> "Figure":
    """Make an empty Matplotlib `Figure` of this size in inches. Add axes with its method `subplots`."""
    from regentheory.output.figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")


def panels(
    ax: "AxesLike | None", count: int = 1, *, columns: int = 1, size: tuple[float, float] = (7.0, 4.5), **layout: Any
) -> "tuple[Figure, list[Axes]]":
    """Return the figure and the axes on which a plot of `count` panels is drawn.

    Without `ax`, this makes a new figure of that `size`, and passes `layout` on to its method `subplots`. If the user
    gives fewer axes than there are panels, the list is shorter, and the plot draws only its first panels.
    """
    if ax is None:
        figure = new_figure(*size)
        rows = -(-count // columns)
        grid = list(figure.subplots(rows, columns, squeeze=False, **layout).flat)
        for unused in grid[count:]:
            unused.remove()
        all_axes = grid[:count]
    else:
        all_axes = _users_axes(ax, count)
        # The parent of axes may be a subfigure. The attribute `figure` of either kind of parent is the whole figure.
        figure = all_axes[0].figure.figure

    for axes in all_axes:
        write_ticks_in_full(axes)
    return figure, all_axes


def write_ticks_in_full(axes: "Axes") -> None:
    """Keep Matplotlib from labelling an axis by its distance from an offset, as in 1e-11+4.306e-7."""
    from matplotlib.ticker import ScalarFormatter

    for axis in (axes.xaxis, axes.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_useMathText(True)
            formatter.set_powerlimits(_PLAIN_POWERS)


def _users_axes(ax: "AxesLike", count: int) -> "list[Axes]":
    from matplotlib.axes import Axes

    given = list(np.ravel(np.array(ax, dtype=object)))
    if not given or not all(isinstance(axes, Axes) for axes in given):
        raise InputError("`ax=` takes Matplotlib axes, or a list with one for each panel, as plt.subplots returns.")
    if len(given) > count:
        notify(f"This plot has {counted(count, 'panel')}, so the other axes in `ax=` are left empty.")
    return given[:count]


def saved(figure: "Figure", path: PathLike | None) -> "Figure":
    """Write the figure to `path`, unless that is None, and return the figure."""
    if path is None:
        return figure
    import matplotlib

    suffix = check_plot_path(path)
    with (
        written_whole(path) as temporary,
        # An SVG file's identifiers are random unless they have a fixed salt.
        matplotlib.rc_context({"svg.hashsalt": "regenkit"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        figure.savefig(temporary, format=suffix, metadata=_METADATA[suffix])

    # Matplotlib has no class for its warning about a missing glyph, so the warning is known by its text.
    if any("missing from" in str(warning.message) for warning in caught):
        notify("The plot's font lacks some characters of the labels, which are drawn as boxes.")
    return figure


def literal(text: object, most: int = 40) -> str:
    """Shorten a user's text to `most` characters, and escape it so that Matplotlib never reads it as mathematics."""
    text = printable(str(text))
    if len(text) > most:
        text = text[: most - 1] + "…"
    return text.replace("$", r"\$")
