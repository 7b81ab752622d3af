"""Plot the values of a sweep against its first parameter, in a panel for each key."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from regentheory.errors import InputError, notify, option
from regentheory.output.plotting import AxesLike, literal, panels
from regentheory.output.text import shown
from regentheory.sweeps.lines import Line, belongs_to, columns, finite_float
from regentheory.sweeps.points import point_text, value_text
from regentheory.sweeps.selection import KEYS_WITH_STANDARD_ERRORS
from regentheory.sweeps.tables import MAIN_KEYS, best_sets

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The number of panels when the user chooses the keys, and when the plot does.
MOST_PANELS = 12
USUAL_PANELS = 4
MOST_CURVES = 10
# An axis is logarithmic if its values span this factor.
_LOGARITHMIC_X = 100
_LOGARITHMIC_Y = 1000
# The panel of this key shows which states are best at each point.
_BEST_STATES = "states"


class _Plot:
    """The curves of a sweep. There is one for each value of the later parameters, and for each length or estimator."""

    def __init__(self, parameter: str, lines: Sequence[Line]) -> None:
        self.parameter = parameter
        self.lines = lines
        self.failures = [line for line in lines if line.failed]

        # If any value of the parameter is a word, such as inf, all the values are spaced evenly.
        self.places = {text: finite_float(text) for text in (value_text(line.at[parameter]) for line in lines)}
        self.has_words = any(map(math.isnan, self.places.values()))
        if self.has_words:
            self.places = {text: float(index) for index, text in enumerate(self.places)}

        curves: dict[str, list[Line]] = {}
        for line in lines:
            if not line.failed:
                curves.setdefault(self._curve_name(line), []).append(line)
        if len(curves) > MOST_CURVES:
            notify(f"The plot shows the first {MOST_CURVES} of {len(curves)} curves.")
        self.curves = dict(list(curves.items())[:MOST_CURVES])

    def draw_panel(self, axes: "Axes", key: str) -> None:
        """Draw one key's values."""
        for name, curve in self.curves.items():
            # A point that failed has no value, and so leaves a gap in its curve.
            gaps = [line for line in self.failures if self._other_values(line) == self._other_values(curve[0])]
            self._draw_curve(axes, key, name, sorted(curve + gaps, key=self._x))
        for number, line in enumerate(self.failures):
            axes.axvline(self._x(line), color="grey", linestyle=":", label=None if number else "failed")

        self._scale_x_axis(axes)
        if key == _BEST_STATES:
            names = self._best_state_names()
            axes.set_yticks(range(len(names)), map(literal, names))
            axes.set_ylabel("best state")
        else:
            if _spans([line.number(key) for line in self.lines], _LOGARITHMIC_Y):
                axes.set_yscale("log")
            is_ranking = any(line.entry == "rank" for line in self.lines)
            axes.set_ylabel(literal(key) + (" of the best" if is_ranking else ""))
        axes.set_xlabel(literal(self.parameter))
        axes.grid(alpha=0.3)

    def _x(self, line: Line) -> float:
        return self.places[value_text(line.at[self.parameter])]

    def _other_values(self, line: Line) -> str:
        return point_text({name: value for name, value in line.at.items() if name != self.parameter})

    def _curve_name(self, line: Line) -> str:
        parts = [self._other_values(line)]
        if line.entry != "rank":
            parts += [f"{key}={shown(line.cells[key])}" for key in line.entry_keys]
        return ", ".join(part for part in parts if part)

    def _best_state_names(self) -> list[str]:
        names = list(dict.fromkeys(line.cells["states"] for line in best_sets(self.lines)))
        are_numbers = not any(math.isnan(finite_float(name)) for name in names)
        return sorted(names, key=finite_float) if are_numbers else names

    def _draw_curve(self, axes: "Axes", key: str, name: str, curve: list[Line]) -> None:
        x = [self._x(line) for line in curve]
        # Matplotlib leaves a label that begins with an underscore out of the legend.
        style: dict[str, Any] = {
            "marker": "o",
            "markersize": 4 if len(x) < 60 else 1,
            "label": literal(name).lstrip("_") or None,
        }
        if key == _BEST_STATES:
            places = {states: place for place, states in enumerate(self._best_state_names())}
            heights = [places.get(line.cells.get(key, ""), math.nan) for line in curve]
            # The points are not joined, because another state may be best between two of them.
            axes.plot(x, heights, linestyle="none", **style)
            return

        is_first_curve = len(axes.collections) == 0
        (drawn,) = axes.plot(x, [line.number(key) for line in curve], **style)
        lows, highs, meaning = _error_bars(key, curve)
        if any(map(math.isfinite, lows)):
            label = meaning if is_first_curve else ""
            axes.vlines(x, lows, highs, color=drawn.get_color(), alpha=0.5, linewidth=3, label=label)
        if key == "simulated_mean":
            exact = [line.number("exact") for line in curve]
            axes.plot(x, exact, "k_--", linewidth=0.8, label="exact" if is_first_curve else None)

    def _scale_x_axis(self, axes: "Axes") -> None:
        x = sorted(self.places.values())
        is_evenly_spaced = len(x) < 3 or math.isclose(x[1] - x[0], x[-1] - x[-2], rel_tol=0.2)
        if self.has_words:
            axes.set_xticks(list(self.places.values()), map(literal, self.places))
        elif _spans(x, _LOGARITHMIC_X) and not is_evenly_spaced:
            axes.set_xscale("log")
        elif all(place.is_integer() for place in x):
            axes.locator_params(axis="x", integer=True)


def draw(
    parameter: str, lines: Sequence[Line], chosen: Sequence[str], words: Mapping[str, str], ax: "AxesLike | None"
) -> "Figure":
    """Draw the `chosen` keys, or else the main ones. Of a ranking, only the best row is drawn.

    A panel's title is the meaning that `words` gives to its key.
    """
    lines = [line for line in lines if line.rank == 1]
    keys = _keys_to_draw(lines, chosen)
    plot = _Plot(parameter, lines)

    across = min(2, len(keys))
    down = math.ceil(len(keys) / across)
    size = (7.0 if across == 1 else 10.0, 4.5 if down == 1 else 3.2 * down)
    figure, all_axes = panels(ax, len(keys), columns=across, size=size)

    for axes, key in zip(all_axes, keys, strict=False):
        plot.draw_panel(axes, key)
        if words.get(key):
            axes.set_title(literal(words[key], 60), size="medium")
        has_labels = bool(axes.get_legend_handles_labels()[0])
        if has_labels and key in (keys[0], "simulated_mean"):
            axes.legend(fontsize="small")
    return figure


def _keys_to_draw(lines: Sequence[Line], chosen: Sequence[str]) -> list[str]:
    not_values = {_BEST_STATES, *(key for line in lines for key in line.entry_keys)}
    candidates = [key for key in columns(lines) if key not in not_values]
    numeric = [key for key in candidates if any(math.isfinite(line.number(key)) for line in lines)]

    if chosen:
        keys = [key for name in chosen for key in numeric if belongs_to(key, name)]
        if len(keys) > MOST_PANELS:
            notify(f"The plot shows the first {MOST_PANELS} of {len(keys)} keys.")
        keys = keys[:MOST_PANELS]
    else:
        main = [key for name in MAIN_KEYS for key in numeric if key in (name, f"result_{name}")]
        of_outputs = [key for key in numeric if key.startswith("outputs[") and key.endswith(("[estimate]", "[mean]"))]
        others = [key for key in numeric if key not in ("state", "digits", "seed")]
        keys = main or of_outputs or others
        # A value that never changes, such as a probability of 1, is not worth a panel beside those that do.
        keys = ([key for key in keys if _varies(lines, key)] or keys)[:USUAL_PANELS]

    if best_sets(lines) and (not chosen or _BEST_STATES in chosen):
        keys.append(_BEST_STATES)
    if not keys:
        raise InputError(f"The sweep has no numbers to draw. Give every other parameter a value with {option('at')}.")
    return keys


def _varies(lines: Sequence[Line], key: str) -> bool:
    return len({line.number(key) for line in lines if math.isfinite(line.number(key))}) > 1


def _error_bars(key: str, curve: list[Line]) -> tuple[list[float], list[float], str]:
    """Return the lower and upper ends of the bars around a key's values, and what the bars mean."""
    if key == "estimate" or key.endswith("[estimate]"):
        interval = "interval".join(key.rsplit("estimate", 1))
        lows = [line.number(f"{interval}[0]") for line in curve]
        highs = [line.number(f"{interval}[1]") for line in curve]
        return lows, highs, "confidence interval"
    if key in KEYS_WITH_STANDARD_ERRORS:
        lows = [line.number(key) - 2 * line.number("standard_error") for line in curve]
        highs = [line.number(key) + 2 * line.number("standard_error") for line in curve]
        return lows, highs, "± 2 standard errors"
    return [], [], ""


def _spans(values: list[float], factor: float) -> bool:
    """Whether the values are positive, and the largest is at least this many times the least."""
    values = [value for value in values if not math.isnan(value)]
    return bool(values) and min(values) > 0 and max(values) >= factor * min(values)
