"""Plots of a ranking."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from regentheory.chains.numbers import Array, Number, floats, is_symbolic, to_float
from regentheory.chains.states import Label, States, show_label
from regentheory.errors import InputError
from regentheory.output.plotting import AxesLike, literal, panels, write_ticks_in_full
from regentheory.output.state_axes import MOST_TICKS, axis_order, name_ticks

# A curve is thinned to this many points.
MOST_POINTS = 2_000
# Values of more than this many times the best are not drawn, since they would flatten the part that matters.
WIDEST_RANGE = 1e8
# The colours of a heat map stop at this many times the best, so that the good cells can be told apart.
WIDEST_COLOUR_RANGE = 100
# Two-dimensional states are drawn on their grid if it has at most this many cells.
MOST_GRID_CELLS = 250_000

_Style = dict[str, Any]
_LINE: _Style = {"color": "tab:blue"}
_BEST: _Style = {"marker": "*", "markersize": 13, "linestyle": "none", "color": "tab:red", "markeredgecolor": "white"}
_SHORTEST: _Style = {
    "marker": "s",
    "markersize": 14,
    "linestyle": "none",
    "color": "tab:orange",
    "mfc": "none",
    "mew": 2,
}
_BOUND: _Style = {"color": "grey", "linestyle": "--", "label": "bound: all states"}
_VALUE_NAMES = {
    "sigma2": r"lim $t\,$Var $\hat\sigma^2$",
    "hitting": r"lim $t\,$Var $\hat\eta$",
    "coverage": r"loss of coverage, $|c|\,E\tau$",
}


class _Rows(NamedTuple):
    """The rows that are drawn, best first. `shortest` is the position of the one with the shortest cycles."""

    sets: list[tuple[Label, ...]]
    values: Array
    value_name: str
    bound: float | None
    shortest: int | None


def steps_figure(efficiency: Mapping[int, float], best: int, ax: "AxesLike | None") -> Figure:
    """Draw the efficiency of the modified chain against its number of steps."""
    figure, (axes,) = panels(ax)
    steps = sorted(efficiency)
    axes.plot(steps, [efficiency[count] for count in steps], "o-", **_LINE)
    if np.isfinite(efficiency[best]):
        axes.plot(best, efficiency[best], label="best", **_BEST)
    else:
        axes.axvline(best, color=_BEST["color"], linestyle=":", label="best: no variance is left")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="steps taken at once", ylabel="efficiency against plain simulation")
    axes.legend()
    return figure


def ranking_figure(
    states: States,
    members: Array,
    columns: Mapping[str, Array | None],
    bound: Number,
    quantity: str,
    ax: "AxesLike | None" = None,
) -> Figure:
    """Draw the value against the one state that varies, over pairs of states, or else for the best sets in order."""
    rows = _drawn_rows(states, members, columns, bound, quantity)
    size = members.shape[1]
    in_every_set = [state for state in rows.sets[0][:3] if all(state in each for each in rows.sets)]
    figure, (axes,) = panels(ax)

    if size == 1:
        _draw_single_states(axes, rows, [each[0] for each in rows.sets], "return state", states)
    elif size == 2 and len(in_every_set) == 1:
        shared = in_every_set[0]
        partners = [first if second == shared else second for first, second in rows.sets]
        _draw_single_states(axes, rows, partners, f"second state, with {literal(show_label(shared))}", states)
    elif size == 2 and len(rows.sets) > 1:
        _draw_pairs(axes, rows, states)
    else:
        _draw_best_sets(axes, rows)

    left_out = len(members) - len(rows.sets)
    if left_out:
        padding = 30 if axes.images else None  # A heat map has its legend where the title would be.
        axes.set_title(f"Not drawn: {left_out:,} with a value over $10^8$ times the best", size="small", pad=padding)
    return figure


def _drawn_rows(
    states: States, members: Array, columns: Mapping[str, Array | None], bound: Number, quantity: str
) -> _Rows:
    exact_values = np.asarray(columns["coverage_error" if quantity == "coverage" else "variance"])
    if is_symbolic(bound) or any(map(is_symbolic, exact_values[:MOST_POINTS].tolist())):
        raise InputError("Formulas cannot be drawn. Give the parameters values with `at=`.")
    values = floats(exact_values)
    if quantity == "coverage":
        values = np.abs(values)
    if not np.isfinite(values[0]):
        raise InputError("The variances are beyond the range of floats, and cannot be drawn. Scale the reward down.")

    is_drawn = np.isfinite(values)
    if values[0] > 0:
        is_drawn &= values / WIDEST_RANGE <= values[0]

    shortest = None
    if columns.get("E_tau") is not None:
        lengths = floats(np.asarray(columns["E_tau"]))[is_drawn]
        shortest = int(np.argmax(lengths <= np.nanmin(lengths) * (1 + 1e-9)))

    labels = list(states)
    sets = [tuple(labels[member] for member in each) for each in members[is_drawn].tolist()]
    return _Rows(sets, values[is_drawn], _VALUE_NAMES[quantity], None if bound is None else to_float(bound), shortest)


def _in_axis_order(labels: set[Label], states: States) -> list[Label]:
    """Sort numbers, and vectors of numbers. Other labels keep the order of the chain's states."""
    in_chain_order = [label for label in states if label in labels]
    return [in_chain_order[position] for position in axis_order(in_chain_order)]


def _draw_single_states(axes: Axes, rows: _Rows, labels: list[Label], axis_name: str, states: States) -> None:
    if _lie_on_a_grid(labels):
        _draw_on_grid(axes, rows, labels, states)
        return

    # A number is drawn at its value, and any other label at its place in the list.
    ordered = _in_axis_order(set(labels), states)
    if states.are_numbers:
        x = np.array([to_float(label) for label in labels])
        axes.locator_params(axis="x", integer=bool((x == x.round()).all()))
    else:
        places = {label: place for place, label in enumerate(ordered)}
        x = np.array([places[label] for label in labels])
        name_ticks(axes.xaxis, ordered)

    order = np.argsort(x)
    if len(order) > MOST_POINTS:
        order = order[np.linspace(0, len(order) - 1, MOST_POINTS).astype(int)]
    line_style = "-" if states.are_numbers else "none"
    marker_size = 5 if len(order) < 60 else 1.5
    axes.plot(x[order], rows.values[order], linestyle=line_style, marker="o", markersize=marker_size, **_LINE)
    _mark_choices(axes, rows, x, rows.values, literal(show_label(labels[0])))

    if rows.bound is not None:
        axes.axhline(rows.bound, **_BOUND)
        axes.autoscale(axis="y")  # Otherwise a bound that is close to the best value lies on the frame.
    least = rows.values[0] if rows.bound is None else rows.bound
    if 0 < 10 * least < rows.values.max():
        axes.set_yscale("log")
    axes.set(xlabel=axis_name, ylabel=rows.value_name)
    axes.legend()


def _lie_on_a_grid(labels: list[Label]) -> bool:
    """Whether the states are pairs of whole numbers that both vary, over a grid of moderate size."""
    are_pairs = all(isinstance(label, tuple) and len(label) == 2 for label in labels)
    if not are_pairs or np.array(labels).dtype.kind != "i":
        return False
    extents = np.ptp(np.array(labels), axis=0).astype(float) + 1
    return bool(extents.min() > 1 and extents.prod() <= MOST_GRID_CELLS)


def _draw_on_grid(axes: Axes, rows: _Rows, labels: list[Label], states: States) -> None:
    x, y = np.array(labels).T
    grid = np.full((np.ptp(y) + 1, np.ptp(x) + 1), np.nan)
    grid[y - y.min(), x - x.min()] = rows.values
    _draw_heat_map(axes, rows, grid, extent=(x.min() - 0.5, x.max() + 0.5, y.min() - 0.5, y.max() + 0.5))
    _mark_choices(axes, rows, x, y, literal(show_label(labels[0])))

    names = states.variables if len(states.variables) == 2 else ("x[0]", "x[1]")
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    axes.locator_params(integer=True)
    _legend_above(axes)


def _draw_pairs(axes: Axes, rows: _Rows, states: States) -> None:
    ordered = _in_axis_order({label for pair in rows.sets for label in pair}, states)
    places = {label: place for place, label in enumerate(ordered)}
    first, second = np.array([[places[label] for label in pair] for pair in rows.sets]).T

    grid = np.full((len(ordered), len(ordered)), np.nan)
    grid[first, second] = rows.values
    grid[second, first] = rows.values
    _draw_heat_map(axes, rows, grid)
    axes.set_aspect("equal")

    best = ", ".join(literal(show_label(label)) for label in rows.sets[0])
    axes.plot([first[0], second[0]], [second[0], first[0]], label=f"best: {best}", **_BEST)
    axes.set(xlabel="state $v$", ylabel="state $w$")
    name_ticks(axes.xaxis, ordered)
    name_ticks(axes.yaxis, ordered)
    _legend_above(axes)


def _draw_best_sets(axes: Axes, rows: _Rows) -> None:
    names = [literal(", ".join(map(show_label, each[:40]))) for each in rows.sets[:MOST_TICKS]]
    axes.plot(rows.values[:MOST_TICKS], range(len(names)), "o", **_LINE)
    if rows.bound is not None:
        axes.axvline(rows.bound, **_BOUND)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=rows.value_name, ylabel="states")
    axes.invert_yaxis()
    axes.legend()


def _draw_heat_map(
    axes: Axes, rows: _Rows, grid: Array, extent: tuple[float, float, float, float] | None = None
) -> None:
    best = rows.values[0]
    worst = rows.values.max()
    is_logarithmic = 0 < 10 * best < worst
    is_capped = 0 < WIDEST_COLOUR_RANGE * best < worst

    norm = LogNorm(best, min(worst, WIDEST_COLOUR_RANGE * best)) if is_logarithmic else None
    image = axes.imshow(
        grid, origin="lower", norm=norm, cmap="viridis_r", interpolation="nearest", extent=extent, aspect="auto"
    )
    bar = axes.figure.colorbar(image, ax=axes, label=rows.value_name, extend="max" if is_capped else "neither")
    if is_logarithmic:
        bar.ax.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=True))
    write_ticks_in_full(bar.ax)


def _mark_choices(axes: Axes, rows: _Rows, x: Array, y: Array, best_name: str) -> None:
    """Mark the best state, and the usual choice. `x` and `y` hold the position of each row."""
    if rows.shortest is not None:
        axes.plot(x[rows.shortest], y[rows.shortest], label="shortest cycle", **_SHORTEST)
    axes.plot(x[0], y[0], label=f"best: {best_name}", **_BEST)


def _legend_above(axes: Axes) -> None:
    """Put the legend over a heat map, where it hides no cell."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
