"""Pictures of a ranking."""

from typing import Any

import numpy as np

from regentheory.chains.numbers import Array, floats, is_symbolic, to_float
from regentheory.chains.states import States, show_label
from regentheory.choosing.rows import Ranking
from regentheory.errors import InputError
from regentheory.plotting import literal, new_figure

MOST_POINTS = 2_000
MOST_TICKS = 20
WIDEST_RANGE = 1e8  # of the variances drawn; rare states would flatten the part that matters
LINE, BEST, SHORTEST = "tab:blue", "tab:red", "tab:orange"


def steps_figure(result: Any) -> Any:
    """See `StepsRanking.plot`."""
    figure, rows = new_figure(), sorted(result.ranking, key=lambda row: row.steps)
    axes = figure.subplots()
    axes.plot([row.steps for row in rows], [row.efficiency for row in rows], "o-", color=LINE)
    axes.plot(result.best.steps, result.best.efficiency, "*", color=BEST, markersize=14, label="best")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="steps taken at once", ylabel="efficiency against plain simulation")
    axes.legend()
    return figure


def ranking_figure(result: Ranking) -> Any:
    """The variance against the one state that varies, a heat map over pairs, or else the best sets in order."""
    rows = result.ranking
    if any(map(is_symbolic, [result.bound, rows[0].variance])):
        raise InputError("Formulas cannot be drawn. Give the parameters values with `at=`.")
    variances = floats(rows.column("variance"))
    if not np.isfinite(variances[0]):
        raise InputError("The variances are beyond the range of floats, and cannot be drawn. Scale the reward down.")
    drawn = np.flatnonzero(np.isfinite(variances) & ((variances / WIDEST_RANGE <= variances[0]) | (variances[0] <= 0)))
    members, variances, size = rows.members[drawn], variances[drawn], rows.members.shape[1]
    shared = [member for member in members[0, :3].tolist() if (members == member).any(axis=1).all()]
    figure = new_figure()
    axes, name = (
        figure.subplots(),
        r"lim $t\,$Var " + (r"$\hat\sigma^2$" if result.quantity == "sigma2" else r"$\hat\eta$"),
    )
    if size == 1:
        _against_state(axes, result, members[:, 0], variances, "return state")
    elif size == 2 and len(shared) == 1:
        label = f"second state, with {literal(show_label(rows.states[shared[0]]))}"
        _against_state(axes, result, members[members != shared[0]], variances, label)
    elif size == 2 and len(members) > 1:
        _heat_map(axes, rows.states, members, variances, name)
    else:
        _in_order(axes, result, variances[:MOST_TICKS], name)
    if axes.get_xlabel() != name and not axes.images:
        axes.set_ylabel(name)
    if len(drawn) < len(rows):
        axes.set_title(
            f"Not drawn: {len(rows) - len(drawn):,} with a variance over $10^8$ times the best", size="small"
        )
    return figure


def _against_state(axes: Any, result: Ranking, members: Array, variances: Array, label: str) -> None:
    rows, (used, places) = result.ranking, np.unique(members, return_inverse=True)
    order = np.argsort(places)
    if len(order) > MOST_POINTS:
        order = order[np.linspace(0, len(order) - 1, MOST_POINTS).astype(int)]
    line = "-" if rows.states.are_numbers else "none"
    axes.plot(places[order], variances[order], color=LINE, ls=line, marker="o", ms=5 if len(order) < 60 else 1.5)
    if "E_tau" in rows.columns:
        lengths = floats(rows.column("E_tau")[: len(members)])
        shortest = int(np.argmax(lengths <= np.nanmin(lengths) * (1 + 1e-9)))
        style = {"ms": 14, "mfc": "none", "mew": 2, "color": SHORTEST}
        axes.plot(places[shortest], variances[shortest], "s", label="shortest cycle", **style)
    best = literal(show_label(rows.states[members[0]]))
    axes.plot(places[0], variances[0], "*", ms=12, color=BEST, label=f"best: {best}")
    bound = to_float(result.bound)
    axes.axhline(bound, color="grey", ls="--", label="bound: all states")
    if 0 < 10 * bound < variances.max():
        axes.set_yscale("log")
    axes.set_xlabel(label)
    _name_ticks(axes.xaxis, rows.states, used)
    axes.legend()


def _heat_map(axes: Any, states: States, members: Array, variances: Array, name: str) -> None:
    from matplotlib.colors import LogNorm

    used, places = np.unique(members, return_inverse=True)
    (first, second), grid = places.reshape(members.shape).T, np.full((len(used),) * 2, np.nan)
    grid[first, second] = grid[second, first] = variances
    # The colours stop at a hundred times the best, so that the good pairs can be told apart.
    wide, capped = 0 < 10 * variances[0] < variances.max(), 0 < 100 * variances[0] < variances.max()
    norm = LogNorm(variances[0], min(variances.max(), 100 * variances[0])) if wide else None
    image = axes.imshow(grid, origin="lower", norm=norm, cmap="viridis_r", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=name, extend="max" if capped else "neither")
    best = ", ".join(literal(show_label(states[member])) for member in members[0])
    axes.plot([first[0], second[0]], [second[0], first[0]], "*", ms=12, color=BEST, label=f"best: {best}")
    axes.set(xlabel="state $v$", ylabel="state $w$")
    _name_ticks(axes.xaxis, states, used)
    _name_ticks(axes.yaxis, states, used)
    axes.figure.legend(loc="outside lower center", frameon=False)
    axes.figure.set_size_inches(6.2, 5.4)


def _in_order(axes: Any, result: Ranking, variances: Array, name: str) -> None:
    names = [literal(", ".join(map(show_label, row.states[:40]))) for row in result.ranking[: len(variances)]]
    axes.plot(variances, range(len(variances)), "o", color=LINE)
    axes.axvline(to_float(result.bound), color="grey", ls="--", label="bound: all states")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=name, ylabel="states")
    axes.invert_yaxis()
    axes.legend()


def _name_ticks(axis: Any, states: States, used: Array) -> None:
    step = -(-len(used) // MOST_TICKS)
    unit = 10 ** (len(str(step)) - 1)
    places = np.arange(0, len(used), next(unit * k for k in (1, 2, 5, 10) if unit * k >= step))
    names = [literal(show_label(states[used[place]]), 16) for place in places]
    slanted = axis.axis_name == "x" and max(map(len, names)) * len(names) > 50
    axis.set_ticks(places, names, **({"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}))
