"""What every plot shares. Matplotlib is imported on first use, and pyplot never, so no display is needed."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from regentheory.errors import InputError, notify, quoted
from regentheory.output.results import printable
from regentheory.output.writing import check_writable, written_whole
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# For each format, the metadata to drop so that the same plot gives the same bytes.
_FORMATS: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def check_plot_path(path: PathLike) -> str:
    """The format that `path` names. Call it before a long computation, to refuse a bad path at once."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"Cannot draw to {quoted(path, 200)}: end the name with .png, .svg or .pdf.")
    check_writable(path)
    return suffix


def new_figure(width: float = 7.0, height: float = 4.5) -> "Figure":
    """An empty Matplotlib `Figure` of this size in inches. Add axes with its `subplots`."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def saved(figure: "Figure", path: PathLike | None) -> "Figure":
    """Write the figure whole to `path`, unless that is None, and return it."""
    if path is None:
        return figure
    import matplotlib

    suffix = check_plot_path(path)
    with (
        written_whole(path) as temporary,
        matplotlib.rc_context({"svg.hashsalt": "regenkit"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        figure.savefig(temporary, format=suffix, metadata=_FORMATS[suffix])
    if any("missing from" in str(warning.message) for warning in caught):
        notify("The plot's font lacks some characters of the labels, which are drawn as boxes.")
    return figure


def literal(text: object, most: int = 40) -> str:
    """A user's text, shortened, that Matplotlib draws as it stands and never reads as mathematics."""
    text = printable(str(text))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
