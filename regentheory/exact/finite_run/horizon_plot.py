"""Plot the results of `horizon` against the time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, show_label
from regentheory.output.plotting import literal, new_figure, saved
from regentheory.typing import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, object]]
# The label of the vertical axis for each value that can be plotted.
TITLES = {"mean": "reward over [0, T] / T", "rate": "mean rate at T", "hit_probability": "chance of a hit by T"}


def draw(curve: Rows, marked: Rows, start: Label, path: PathLike | None) -> "Figure":
    """Draw a panel for each value that the rows of `curve` hold, and show the `marked` rows as points."""
    keys = [key for key in TITLES if any(row.get(key) is not None for row in curve)] or ["hit_probability"]
    figure = new_figure(height=1.2 + 2 * len(keys))
    panels = figure.subplots(len(keys), sharex=True, squeeze=False)[:, 0]
    grid = _column(curve, "time")
    times = _column(marked, "time")
    for key, axes in zip(keys, panels, strict=True):
        line = _column(curve, key)
        points = _column(marked, key)
        if key == "mean":
            line = _per_unit_time(line, grid)
            points = _per_unit_time(points, times)
            deviations = _per_unit_time(np.sqrt(_column(marked, "variance")), times)
            if np.isfinite(deviations).any():
                # If only the variance was asked for, its bars are centred on the curve.
                centres = np.where(np.isnan(points), np.interp(times, grid, line), points)
                axes.errorbar(times, centres, deviations, fmt="none", capsize=3, label="± one standard deviation")
                axes.legend()
        axes.plot(grid, line, color="C0")
        axes.plot(times, points, "o", color="C0")
        axes.set_ylabel(TITLES[key])
        if key == "hit_probability" and 0 < 1e3 * line.min() < line.max():
            axes.set_yscale("log")
    panels[0].set_title(f"From state {literal(show_label(start))}")
    is_wide = 0 < 100 * times.min() < times.max()
    panels[-1].set(xlabel="time T", xscale="log" if is_wide else "linear")
    return saved(figure, path)


def _column(rows: Rows, key: str) -> Array:
    """Return one value from each row as a float, with NaN where it is missing."""
    return np.array([row.get(key) for row in rows], dtype=float)


def _per_unit_time(totals: Array, times: Array) -> Array:
    """Divide each total by its time. There is no average at time 0, so that entry is NaN and is not drawn."""
    return totals / np.where(times > 0, times, np.nan)
