"""Draw a sample path against time, with its regenerations marked and every second cycle shaded."""

from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from regentheory.chains import Array, Label, show_label
from regentheory.errors import InputError, notify
from regentheory.output.plotting import AxesLike, literal, panels
from regentheory.output.state_axes import axis_order, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A longer path is cut after this many steps, since its cycles could not be told apart.
MOST_STEPS = 1_000
#: A vector state gets a lane for each component if it has at most this many. Otherwise each vector is a level.
MOST_COMPONENTS = 10
# A cycle is named if it takes at least this share of the width.
_LEAST_NAMED_SHARE = 0.035
# A component fills this share of its lane.
_LANE_HEIGHT = 0.75
_REGENERATION: dict[str, Any] = {
    "color": "tab:red",
    "linestyle": "none",
    "markersize": 6,
    "zorder": 3,
    "clip_on": False,
}


def draw_path(state: Label, visited: list[Label], times: Array, boundaries: Array, ax: "AxesLike | None") -> "Figure":
    """Draw the path that stays in `visited[k]` for `times[k]`. Its cycles begin at the steps in `boundaries`.

    Of a long path, `visited` need hold only the first `MOST_STEPS` + 1 states.
    """
    if not visited:
        raise InputError("This path has no steps, so there is nothing to draw. Make it longer.")

    # A path that ends as it returns is drawn with that last jump. Any other path stays in its last state.
    ends_by_returning = len(boundaries) > 1 and boundaries[-1] == len(times)
    if not ends_by_returning:
        boundaries = boundaries[boundaries < len(times)]
    visited = [*visited, state if ends_by_returning else visited[-1]]
    clock = np.append(0, np.cumsum(times))
    if len(times) > MOST_STEPS:
        notify(f"The plot shows the first {MOST_STEPS:,} of the path's {len(times):,} steps.")
        visited = visited[: MOST_STEPS + 1]
        clock = clock[: MOST_STEPS + 1]
        boundaries = boundaries[boundaries <= MOST_STEPS]

    figure, (axes,) = panels(ax, size=(8.0, 3.6))
    levels = _draw_states(axes, clock, visited)
    regenerations = clock[boundaries]
    label = f"regeneration: a visit to {literal(show_label(state))}"
    if not len(boundaries):
        label += " (there is none)"
    if levels is None:  # No single level stands for a vector, so the marks sit on the time axis.
        on_axis = axes.get_xaxis_transform()
        axes.plot(regenerations, 0 * regenerations, marker="^", transform=on_axis, label=label, **_REGENERATION)
    else:
        axes.plot(regenerations, levels[boundaries], marker="o", label=label, **_REGENERATION)
    _mark_cycles(axes, regenerations, clock[-1])

    axes.set(xlabel="time", ylabel="state")
    axes.margins(x=0.01, y=0.15)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small", borderaxespad=0.2)
    return figure


def _draw_states(axes: "Axes", clock: Array, visited: list[Label]) -> Array | None:
    """Draw the steps. Return the level of each, or None if each component of a vector has a line of its own."""
    if all(isinstance(label, Real) for label in visited):
        levels = np.array(visited, dtype=float)
        axes.locator_params(axis="y", integer=True)
    elif _are_short_vectors(visited):
        _draw_components(axes, clock, np.array(visited, dtype=float).T)
        return None
    else:
        distinct = list(dict.fromkeys(visited))
        ordered = [distinct[position] for position in axis_order(distinct)]
        level_of = {label: level for level, label in enumerate(ordered)}
        levels = np.array([level_of[label] for label in visited])
        name_ticks(axes.yaxis, ordered)
    axes.step(clock, levels, where="post", color="0.15", linewidth=1.2)
    return levels


def _draw_components(axes: "Axes", clock: Array, components: Array) -> None:
    """Draw each component in a lane of its own, since lines that shared one scale would hide each other."""
    floors = -np.arange(len(components))
    names = []
    for number, (floor, values) in enumerate(zip(floors, components, strict=True)):
        heights = (values - values.min()) / (np.ptp(values) or 1)
        axes.step(clock, floor + _LANE_HEIGHT * heights, where="post", color="0.15", linewidth=1)
        extent = f"{values.min():g} to {values.max():g}" if np.ptp(values) else f"{values[0]:g}"
        names.append(f"x[{number}]: {extent}")
    axes.set_yticks(floors + _LANE_HEIGHT / 2, names)
    axes.tick_params(axis="y", length=0)


def _are_short_vectors(visited: list[Label]) -> bool:
    first = visited[0]
    if not isinstance(first, tuple) or len(first) > MOST_COMPONENTS:
        return False
    return all(
        isinstance(label, tuple) and len(label) == len(first) and all(isinstance(part, Real) for part in label)
        for label in visited
    )


def _mark_cycles(axes: "Axes", regenerations: Array, duration: float) -> None:
    """Shade the odd cycles, and write τ₁, τ₂ and so on over those that are wide enough."""
    for number, (start, end) in enumerate(pairwise(regenerations), start=1):
        if number % 2:
            axes.axvspan(start, end, color="tab:blue", alpha=0.12, linewidth=0)
        if end - start >= _LEAST_NAMED_SHARE * duration:
            middle = (start + end) / 2
            axes.text(
                middle, 0.98, rf"$\tau_{{{number}}}$", transform=axes.get_xaxis_transform(), ha="center", va="top"
            )
