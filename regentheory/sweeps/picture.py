"""A sweep's values against its first parameter, in a panel for each key."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from regentheory.chains.numbers import parse_number, to_float
from regentheory.errors import InputError, notify, option
from regentheory.output.plotting import literal, new_figure
from regentheory.output.text import shown
from regentheory.sweeps.points import point_text, value_text
from regentheory.sweeps.rows import Line
from regentheory.sweeps.tables import MAIN_KEYS, columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS, USUAL_PANELS, MOST_CURVES = 12, 4, 10
_WITH_ERRORS = ("simulated_mean", "bias")  # `standard_error` is theirs, where there is no `interval`


def draw(names: Sequence[str], lines: Sequence[Line], chosen: Sequence[str]) -> "Figure":
    """A curve for each value of the other parameters, and for each length or estimator; of a ranking, the best."""
    lines = [line for line in lines if line.entry != "rank" or line.cells["rank"] == 1]
    keys = _keys(lines, chosen)
    name = names[0]
    places = _places([value_text(line.at[name]) for line in lines])
    curves: dict[str, list[tuple[float, Line]]] = {}
    for line in lines:
        if "error" not in line.cells:
            curves.setdefault(_curve(line, name), []).append((places[value_text(line.at[name])], line))
    if len(curves) > MOST_CURVES:
        notify(f"The plot shows the first {MOST_CURVES} of {len(curves)} curves.")
    failures = [(places[value_text(line.at[name])], line) for line in lines if "error" in line.cells]

    across = 1 if len(keys) == 1 else 2
    down = math.ceil(len(keys) / across)
    figure = new_figure(7.0 if across == 1 else 10.0, 4.5 if down == 1 else 3.2 * down)
    for k, key in enumerate(keys):
        axes = figure.add_subplot(down, across, k + 1)
        for label, curve in list(curves.items())[:MOST_CURVES]:
            # A point that failed leaves a gap in its curve.
            gaps = [(x, line) for x, line in failures if {**line.at, name: 0} == {**curve[0][1].at, name: 0}]
            _draw_curve(axes, key, label, sorted(curve + gaps, key=lambda pair: pair[0]))
        for order, (x, _) in enumerate(failures):
            axes.axvline(x, color="grey", linestyle=":", label=None if order else "failed")
        if any(math.isnan(_number(text)) for text in places):
            axes.set_xticks(list(places.values()), map(literal, places))
        elif _spans_decades(list(places.values()), 100) and not _evenly_spaced(sorted(places.values())):
            axes.set_xscale("log")
        elif all(x.is_integer() for x in places.values()):
            axes.locator_params(axis="x", integer=True)
        if _spans_decades([_number(line.cells.get(key)) for line in lines], 1000):
            axes.set_yscale("log")
        best = " of the best" if any(line.entry == "rank" for line in lines) else ""
        axes.set(xlabel=literal(name), ylabel=literal(key) + best)
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0] and (k == 0 or key == "simulated_mean"):
            axes.legend(fontsize="small")
    return figure


def _keys(lines: Sequence[Line], chosen: Sequence[str]) -> list[str]:
    entries = {line.entry for line in lines}
    numeric = [
        key
        for key in columns(lines)
        if key not in entries and any(math.isfinite(_number(line.cells.get(key))) for line in lines)
    ]
    if chosen:
        keys = [key for name in chosen for key in numeric if name in (key, key.partition("[")[0])]
        if len(keys) > MOST_PANELS:
            notify(f"The plot shows the first {MOST_PANELS} of {len(keys)} keys.")
        keys = keys[:MOST_PANELS]
    else:
        main = [key for name in MAIN_KEYS for key in numeric if key in (name, f"result_{name}")]
        keys = (main or [key for key in numeric if key not in ("state", "digits", "seed")])[:USUAL_PANELS]
    if not keys:
        raise InputError(f"The sweep has no numbers to draw. Give every other parameter a value with {option('at')}.")
    return keys


def _curve(line: Line, name: str) -> str:
    parts = [point_text({other: value for other, value in line.at.items() if other != name})]
    if line.entry not in (None, "rank"):
        parts.append(f"{line.entry}={shown(line.cells[line.entry])}")
    return ", ".join(filter(None, parts))


def _draw_curve(axes: "Axes", key: str, label: str, curve: list[tuple[float, Line]]) -> None:
    def column(name: str) -> list[float]:
        return [_number(line.cells.get(name)) for _, line in curve]

    x = [x for x, _ in curve]
    y = column(key)
    (drawn,) = axes.plot(x, y, marker="o", markersize=4 if len(x) < 60 else 1, label=literal(label).lstrip("_") or None)
    first = len(axes.collections) == 0
    bars = None
    if key == "estimate":
        bars = column("interval[0]"), column("interval[1]"), "confidence interval"
    elif key in _WITH_ERRORS:
        pairs = list(zip(y, column("standard_error"), strict=True))
        bars = [v - 2 * e for v, e in pairs], [v + 2 * e for v, e in pairs], "± 2 standard errors"
    if bars and any(map(math.isfinite, bars[0])):
        axes.vlines(x, bars[0], bars[1], color=drawn.get_color(), alpha=0.5, lw=3, label=bars[2] if first else "")
    if key == "simulated_mean":
        axes.plot(x, column("exact"), "k_--", linewidth=0.8, label="exact" if first else None)


def _number(value: object) -> float:
    """NaN, which is not drawn, for what is no finite number."""
    if isinstance(value, str):
        value = parse_number(value) if "*" not in value else _constant(value)
    number = to_float(value) if isinstance(value, int | float | Fraction) and not isinstance(value, bool) else math.nan
    return number if math.isfinite(number) else math.nan


def _constant(text: str) -> float | None:
    """The value of a formula with no parameter, such as 3*sqrt(14)/28."""
    from regentheory.chains.expressions import formula

    try:
        return to_float(formula(text))
    except InputError:
        return None


def _places(texts: list[str]) -> dict[str, float]:
    """Where each value lies on the axis. If one is a word, all are spaced evenly."""
    places = {text: _number(text) for text in texts}
    return {text: float(k) for k, text in enumerate(places)} if any(map(math.isnan, places.values())) else places


def _spans_decades(values: list[float], ratio: float) -> bool:
    values = [value for value in values if not math.isnan(value)]
    return bool(values) and min(values) > 0 and max(values) >= ratio * min(values)


def _evenly_spaced(x: list[float]) -> bool:
    return len(x) < 3 or math.isclose(x[1] - x[0], x[-1] - x[-2], rel_tol=0.2)
