"""Pictures of a ranking."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from regentheory.chains.numbers import Array, Number, floats, is_symbolic, to_float
from regentheory.chains.states import States, show_label
from regentheory.errors import InputError
from regentheory.output.plotting import literal, new_figure

MOST_POINTS = 2_000
MOST_TICKS = 20
WIDEST_RANGE = 1e8  # of the variances drawn; rare states would flatten the part that matters
LINE, BEST, SHORTEST = "tab:blue", "tab:red", "tab:orange"


def steps_figure(efficiency: Mapping[int, float], best: int) -> Figure:
    """The efficiency against the number of steps."""
    figure = new_figure()
    steps = sorted(efficiency)
    axes = figure.subplots()
    axes.plot(steps, [efficiency[count] for count in steps], "o-", color=LINE)
    axes.plot(best, efficiency[best], "*", color=BEST, markersize=14, label="best")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="steps taken at once", ylabel="efficiency against plain simulation")
    axes.legend()
    return figure


def ranking_figure(
    states: States, sets: Array, columns: Mapping[str, Array | None], bound: Number, quantity: str
) -> Figure:
    """The variance against the one state that varies, a heat map over pairs, or else the best sets in order."""
    variances = np.asarray(columns["variance"])
    lengths = columns.get("E_tau")
    if any(map(is_symbolic, [bound, variances.item(0)])):
        raise InputError("Formulas cannot be drawn. Give the parameters values with `at=`.")
    variances = floats(variances)
    bound = to_float(bound)
    if not np.isfinite(variances[0]):
        raise InputError("The variances are beyond the range of floats, and cannot be drawn. Scale the reward down.")
    drawn = np.flatnonzero(np.isfinite(variances) & ((variances / WIDEST_RANGE <= variances[0]) | (variances[0] <= 0)))
    members = sets[drawn]
    variances = variances[drawn]
    size = sets.shape[1]
    shared = [member for member in members[0, :3].tolist() if (members == member).any(axis=1).all()]
    figure = new_figure()
    axes = figure.subplots()
    name = r"lim $t\,$Var " + (r"$\hat\sigma^2$" if quantity == "sigma2" else r"$\hat\eta$")
    if size == 1:
        _against_state(axes, states, members[:, 0], variances, bound, lengths, "return state")
    elif size == 2 and len(shared) == 1:
        label = f"second state, with {literal(show_label(states[shared[0]]))}"
        _against_state(axes, states, members[members != shared[0]], variances, bound, lengths, label)
    elif size == 2 and len(members) > 1:
        _heat_map(axes, states, members, variances, name)
        figure.set_size_inches(6.2, 5.4)
    else:
        _in_order(axes, states, sets, variances[:MOST_TICKS], bound, name)
    if axes.get_xlabel() != name and not axes.images:
        axes.set_ylabel(name)
    if len(drawn) < len(sets):
        axes.set_title(
            f"Not drawn: {len(sets) - len(drawn):,} with a variance over $10^8$ times the best", size="small"
        )
    return figure


def _against_state(
    axes: Axes, states: States, members: Array, variances: Array, bound: float, lengths: Array | None, label: str
) -> None:
    used, ticks = np.unique(members, return_inverse=True)
    order = np.argsort(ticks)
    if len(order) > MOST_POINTS:
        order = order[np.linspace(0, len(order) - 1, MOST_POINTS).astype(int)]
    line = "-" if states.are_numbers else "none"
    axes.plot(ticks[order], variances[order], color=LINE, ls=line, marker="o", ms=5 if len(order) < 60 else 1.5)
    if lengths is not None:
        lengths = floats(lengths[: len(members)])
        shortest = int(np.argmax(lengths <= np.nanmin(lengths) * (1 + 1e-9)))
        axes.plot(
            ticks[shortest], variances[shortest], "s", label="shortest cycle", ms=14, mfc="none", mew=2, color=SHORTEST
        )
    best = literal(show_label(states[members[0]]))
    axes.plot(ticks[0], variances[0], "*", ms=12, color=BEST, label=f"best: {best}")
    axes.axhline(bound, color="grey", ls="--", label="bound: all states")
    if 0 < 10 * bound < variances.max():
        axes.set_yscale("log")
    axes.set_xlabel(label)
    _name_ticks(axes.xaxis, states, used)
    axes.legend()


def _heat_map(axes: Axes, states: States, members: Array, variances: Array, name: str) -> None:
    used, ticks = np.unique(members, return_inverse=True)
    (first, second) = ticks.reshape(members.shape).T
    grid = np.full((len(used),) * 2, np.nan)
    grid[first, second] = grid[second, first] = variances
    # The colours stop at a hundred times the best, so that the good pairs can be told apart.
    wide = 0 < 10 * variances[0] < variances.max()
    capped = 0 < 100 * variances[0] < variances.max()
    norm = LogNorm(variances[0], min(variances.max(), 100 * variances[0])) if wide else None
    image = axes.imshow(grid, origin="lower", norm=norm, cmap="viridis_r", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=name, extend="max" if capped else "neither")
    best = ", ".join(literal(show_label(states[member])) for member in members[0])
    axes.plot([first[0], second[0]], [second[0], first[0]], "*", ms=12, color=BEST, label=f"best: {best}")
    axes.set(xlabel="state $v$", ylabel="state $w$")
    _name_ticks(axes.xaxis, states, used)
    _name_ticks(axes.yaxis, states, used)
    axes.figure.legend(loc="outside lower center", frameon=False)


def _in_order(axes: Axes, states: States, sets: Array, variances: Array, bound: float, name: str) -> None:
    names = [literal(", ".join(show_label(states[k]) for k in members[:40])) for members in sets[: len(variances)]]
    axes.plot(variances, range(len(variances)), "o", color=LINE)
    axes.axvline(bound, color="grey", ls="--", label="bound: all states")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=name, ylabel="states")
    axes.invert_yaxis()
    axes.legend()


def _name_ticks(axis: Axis, states: States, used: Array) -> None:
    step = -(-len(used) // MOST_TICKS)
    unit = 10 ** (len(str(step)) - 1)
    ticks = np.arange(0, len(used), next(unit * k for k in (1, 2, 5, 10) if unit * k >= step))
    names = [literal(show_label(states[used[tick]]), 16) for tick in ticks]
    axis.set_ticks(ticks, names)
    if isinstance(axis, XAxis) and max(map(len, names)) * len(names) > 50:
        axis.set_ticklabels(names, rotation=45, ha="right", rotation_mode="anchor")
