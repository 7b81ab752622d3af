"""Plot the results of `horizon` against the time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from regentheory.chains.numbers import Array
from regentheory.chains.states import Label, show_label
from regentheory.output.plotting import AxesLike, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
# The label of the vertical axis for each value that can be plotted. The spread has a panel of its own, because bars of
# one standard deviation around a rare reward would dwarf its mean, and would reach values that cannot occur.
TITLES = {
    "mean": "mean of the average\nreward over [0, T]",
    "variance": "standard deviation of the\naverage reward over [0, T]",
    "rate": "mean rate at T",
    "hit_probability": "chance of a hit by T",
}
# A curve that varies by less than this share of its size has settled, and is drawn as the flat line that it is.
_LEAST_VARIATION = 1e-4
# An axis is logarithmic if the given times, or the probabilities at those times, span this factor.
_LOGARITHMIC_TIME = 100
_LOGARITHMIC_PROBABILITY = 1000


def draw(curve: Rows, marked: Rows, start: Label, ax: "AxesLike | None") -> "Figure":
    """Draw a panel for each value that was asked for, with the `curve` as a line and the `marked` rows as points."""
    keys = [key for key in TITLES if any(row.get(key) is not None for row in marked)] or ["hit_probability"]
    if len(keys) == len(TITLES):
        figure, all_axes = panels(ax, len(keys), columns=2, size=(10.0, 6.0))
    else:
        figure, all_axes = panels(ax, len(keys), size=(7.0, 1.5 + 2.2 * len(keys)))

    times = _column(marked, "time")
    is_wide = 0 < _LOGARITHMIC_TIME * times.min() < times.max()
    for key, axes in zip(keys, all_axes, strict=False):
        # The line passes through the marked points, also where they lie outside the curve's grid.
        rows = sorted([*curve, *marked], key=lambda row: row["time"])
        rows = [row for row in rows if row.get(key) is not None]
        line = _drawn_values(rows, key)
        points = _drawn_values(marked, key)
        axes.plot(_column(rows, "time"), line, color="C0")
        axes.plot(times, points, "o", color="C0", markersize=6 if len(times) < 30 else 2)
        axes.set(xlabel="time T", ylabel=TITLES[key])
        if is_wide:
            axes.set_xscale("log")
        if key == "hit_probability" and 0 < _LOGARITHMIC_PROBABILITY * points.min() < points.max():
            axes.set_yscale("log")
        else:
            _flatten_if_settled(axes, line[np.isfinite(line)])
    all_axes[0].set_title(f"From state {literal(show_label(start))}")
    return figure


def _flatten_if_settled(axes: "Axes", values: Array) -> None:
    if len(values) and np.ptp(values) < _LEAST_VARIATION * np.abs(values).max():
        axes.set_ylim(*sorted([0, 1.1 * values[0]]))


def _drawn_values(rows: Rows, key: str) -> Array:
    """Return what a key's panel shows. A total is divided by its time, and is NaN at time 0, so it is not drawn."""
    values = _column(rows, key)
    if key not in ("mean", "variance"):
        return values
    times = _column(rows, "time")
    totals = np.sqrt(values) if key == "variance" else values
    return totals / np.where(times > 0, times, np.nan)


def _column(rows: Rows, key: str) -> Array:
    """Return one value from each row as a float, with NaN where it is missing."""
    return np.array([row.get(key) for row in rows], dtype=float)
