"""Draw a comparison: against the run length if there are several, and otherwise as bars."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from regenmc.checking.comparison.rows import Compared
from regentheory.chains import Array, show_label
from regentheory.output.plotting import AxesLike, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each estimator has its own marker as well as its own colour, so that the plot can be printed in grey.
MARKERS = "os^Dv<>PX*"
# The estimators are spread over this share of the gap between two lengths, so that their points do not hide each other.
SPREAD = 0.2
# The legend under the panels has at most this many columns.
MOST_LEGEND_COLUMNS = 4


def at_one_length(rows: Sequence[Compared], ax: "AxesLike | None") -> "Figure":
    """Draw each estimator's variance ratio, work and efficiency as bars, with their intervals."""
    figure, all_axes = panels(ax, 3, columns=3, size=(9, 1.4 + 0.5 * len(rows)), sharey=True)
    labels = _labels(rows)
    positions = range(len(rows))
    for axes, name in zip(all_axes, ("variance_ratio", "work", "efficiency"), strict=False):
        values = _values(rows, name)
        errors = np.abs(_values(rows, f"{name}_interval").T - values)
        axes.barh(positions, values, xerr=errors, color="#9ecae1", capsize=3)
        axes.axvline(1, color="0.3", linewidth=1)
        axes.set_yticks(positions, labels)
        axes.set(xlabel=f"{name.replace('_', ' ')}\n(first estimator = 1)", ylim=(len(rows) - 0.5, -0.5))
    return figure


def against_length(rows: Sequence[Compared], replications: int, confidence: float, ax: "AxesLike | None") -> "Figure":
    """Draw a panel for each measure that is known. Points are simulated, and lines come from theory."""
    lengths = sorted({row._length for row in rows})
    estimator_count = len(rows) // len(lengths)
    by_estimator = [sorted(rows[k::estimator_count], key=lambda row: row._length) for k in range(estimator_count)]
    labels = _labels(rows[:estimator_count])

    has_true_value = any(row.exact is not None for row in rows)
    measures = ["bias", "mean_squared_error"] if has_true_value else ["mean", "variance"]
    if any(row.coverage is not None for row in rows):
        measures.append("coverage")
    if estimator_count > 1:
        measures.append("efficiency")
    columns = 3 if len(measures) == 3 else 2
    size = (10, 7) if len(measures) == 4 else (11, 4)
    figure, all_axes = panels(ax, len(measures), columns=columns, size=size)

    # The shifts are factors, since the axis is logarithmic.
    smallest_gap = np.diff(np.log(lengths)).min()
    shifts = np.exp(SPREAD * smallest_gap * (np.arange(estimator_count) - (estimator_count - 1) / 2) / estimator_count)
    for axes, measure in zip(all_axes, measures, strict=False):
        for k, own_rows in enumerate(by_estimator):
            style = {"color": f"C{k % 10}", "marker": MARKERS[k % len(MARKERS)], "label": labels[k]}
            _draw_estimator(axes, measure, own_rows, shifts[k], replications, style)
        _label_panel(axes, measure, lengths, rows[0]._unit, confidence, labels[0])

    _add_legend(figure, all_axes[0], rows, replications, is_own_figure=ax is None)
    return figure


def _draw_estimator(
    axes: "Axes", measure: str, rows: Sequence[Compared], shift: float, replications: int, style: dict[str, Any]
) -> None:
    """Draw one estimator's simulated values as points, and any values from theory as a line."""
    lengths = _values(rows, "_length")
    # A variance or a mean squared error falls as 1/length. Multiplying by the length shows how estimators differ.
    scale = lengths if measure in ("variance", "mean_squared_error") else 1.0
    values = scale * _values(rows, measure)
    if np.isnan(values).all():
        return

    if measure in ("bias", "mean"):
        errors = 2 * _values(rows, "standard_error")
    elif measure == "coverage":
        errors = 2 * np.sqrt(values * (1 - values) / replications)
    elif measure == "efficiency":
        errors = np.abs(_values(rows, "efficiency_interval").T - values)
    else:
        errors = 2 * scale * _values(rows, f"{measure}_standard_error")
    axes.errorbar(shift * lengths, values, errors, linestyle="none", markersize=5, linewidth=1, **style)

    theory = f"exact_{measure}"
    from_theory = scale * _values(rows, theory) if hasattr(rows[0], theory) else np.array([math.nan])
    if np.isfinite(from_theory).any():
        is_approximate = any(theory in row.approximate for row in rows)
        line = "--" if is_approximate else "-"
        axes.plot(shift * lengths, from_theory, line, color=style["color"], linewidth=1.2)
    else:
        axes.plot(shift * lengths, values, ":", color=style["color"], linewidth=0.8)


def _label_panel(axes: "Axes", measure: str, lengths: list[float], unit: str, confidence: float, first: str) -> None:
    ideal = {"bias": 0, "coverage": confidence, "efficiency": 1}
    if measure in ideal:
        axes.axhline(ideal[measure], color="0.6", linewidth=0.8, zorder=0)
    names = {
        "variance": f"{unit} × variance",
        "mean_squared_error": f"{unit} × mean squared error",
        "coverage": f"coverage of {100 * confidence:g}% intervals",
        "efficiency": f"efficiency relative to\n{first}",
    }
    axes.set(xscale="log", xlabel=f"{unit} in a run", ylabel=names.get(measure, measure))
    axes.set_xticks(lengths, [f"{length:g}" for length in lengths])
    axes.set_xticks([], minor=True)


def _add_legend(
    figure: "Figure", axes: "Axes", rows: Sequence[Compared], replications: int, is_own_figure: bool
) -> None:
    """Name the estimators, and the kinds of line that were drawn."""
    from matplotlib.lines import Line2D

    # The labels are passed explicitly, since Matplotlib's own search skips any that starts with an underscore.
    handles: list[Any] = list(axes.containers)
    labels = [str(container.get_label()) for container in axes.containers]
    for is_approximate, meaning in ((False, "exact"), (True, "expansion for long runs")):
        if any(_has_line(row, is_approximate) for row in rows):
            handles.append(Line2D([], [], color="0.3", linestyle="--" if is_approximate else "-", linewidth=1.2))
            labels.append(meaning)
    if is_own_figure:
        legend_rows = math.ceil(len(labels) / MOST_LEGEND_COLUMNS)
        columns = math.ceil(len(labels) / legend_rows)
        title = f"Each point is from {replications:,} runs, with bars of about 2 standard errors."
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, title=title)
    else:
        axes.legend(handles, labels)


def _has_line(row: Compared, is_approximate: bool) -> bool:
    names = [name for name in ("exact_bias", "exact_mean_squared_error") if getattr(row, name) is not None]
    return any((name in row.approximate) == is_approximate for name in names)


def _labels(rows: Sequence[Compared]) -> list[str]:
    """Name each estimator, with its return state if the states differ."""
    if len({row.state for row in rows}) == 1:
        return [literal(row.estimator) for row in rows]
    return [f"{literal(row.estimator)}, state {literal(show_label(row.state))}" for row in rows]


def _values(rows: Sequence[Compared], name: str) -> Array:
    """Return one field of the rows as floats, with NaN for None."""
    return np.array([getattr(row, name) for row in rows], float)
