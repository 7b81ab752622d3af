"""The picture of `horizon`."""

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
TITLES = {"mean": "reward over [0, T] / T", "rate": "mean rate at T", "hit_probability": "chance of a hit by T"}


def draw(curve: Rows, marked: Rows, start: Label, path: PathLike | None) -> "Figure":
    """A panel for each value that the `curve` holds, with the `marked` times as points."""
    keys = [key for key in TITLES if any(row.get(key) is not None for row in curve)] or ["hit_probability"]
    figure = new_figure(height=1.2 + 2 * len(keys))
    panels = figure.subplots(len(keys), sharex=True, squeeze=False)[:, 0]
    grid = _column(curve, "time")
    times = _column(marked, "time")
    for key, axes in zip(keys, panels, strict=True):
        line = _column(curve, key)
        points = _column(marked, key)
        if key == "mean":
            line = line / grid
            points = points / times
            deviations = np.sqrt(_column(marked, "variance")) / times
            if np.isfinite(deviations).any():
                centres = np.where(np.isnan(points), np.interp(times, grid, line), points)
                axes.errorbar(times, centres, deviations, fmt="none", capsize=3, label="± one standard deviation")
                axes.legend()
        axes.plot(grid, line, color="C0")
        axes.plot(times, points, "o", color="C0")
        axes.set_ylabel(TITLES[key])
        if key == "hit_probability" and 0 < 1e3 * line.min() < line.max():
            axes.set_yscale("log")
    panels[0].set_title(f"From state {literal(show_label(start))}")
    panels[-1].set(xlabel="time T", xscale="log" if times.max() > 100 * times.min() else "linear")
    return saved(figure, path)


def _column(rows: Rows, key: str) -> Array:
    return np.array([row.get(key) for row in rows], dtype=float)
