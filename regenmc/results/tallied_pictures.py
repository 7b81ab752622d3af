"""Pictures of a quantile, and of a series that was cut into batches."""

from typing import TYPE_CHECKING

import numpy as np

from regenmc.estimators.estimate import Estimate
from regenmc.estimators.tallied import first_tally
from regenmc.results.setup import Setup
from regenmc.summaries.cells import EARNED, STEPS, WEIGHT, Cells
from regenmc.summaries.summary import CycleSource
from regenmc.summaries.value_law import ValueLaw
from regentheory.errors import InputError
from regentheory.output.plotting import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_POINTS = 512
BLUE, ORANGE = "#2171b5", "#d95f02"


def tallied_picture(run: Estimate, setup: Setup, source: CycleSource) -> "Figure":
    """The series with its warm-up, for batch means, and otherwise the distribution function."""
    if run.estimate is None:
        raise InputError("There is nothing to draw, since there is no estimate. Make the run longer.")
    figure = new_figure()
    tally = first_tally(setup.spec(), source, setup.functionals)
    axes = figure.subplots()
    name = "mean" if run.probability is None else f"quantile at {run.probability:g}"
    if isinstance(tally, Cells):
        _draw_series(axes, tally, run.warm_up or 0)
    else:
        _draw_law(axes, tally, run.probability or 0)
    line, band = (axes.axhline, axes.axhspan) if isinstance(tally, Cells) else (axes.axvline, axes.axvspan)
    line(run.estimate, color=BLUE, label=name)
    if interval := run.interval():
        band(interval[0], interval[1], color=BLUE, alpha=0.3, label=f"{100 * run.confidence:g}% interval")
    axes.set_title(f"{name}: the interval is {'reliable' if run.reliable else 'not reliable'}")
    axes.legend(fontsize="small")
    return figure


def _draw_series(axes: "Axes", cells: Cells, warm_up: int) -> None:
    sums = cells.used().sum(axis=1)
    sums = np.add.reduceat(sums, np.arange(0, sums.shape[1], -(-sums.shape[1] // MOST_POINTS)), axis=1)
    means = cells.centre + sums[EARNED] / sums[WEIGHT]
    axes.stairs(means, np.append(0, np.cumsum(sums[STEPS])), baseline=None, color="0.4", label="local mean")
    if warm_up:
        axes.axvspan(0, warm_up, color=ORANGE, alpha=0.3, label="warm-up")
    axes.set(xlabel="steps", ylabel="reward")


def _draw_law(axes: "Axes", law: ValueLaw, probability: float) -> None:
    bins = np.unique(law.bins_at(np.linspace(0, 1 - (1 - probability) / 20, MOST_POINTS)))
    shares = np.cumsum(law.weight)[bins] / law.weight.sum()
    axes.step(law.high[np.append(bins[0], bins)], np.append(0, shares), where="post", color="0.3", label="estimated F")
    axes.axhline(probability, color="0.6", linewidth=0.8, linestyle="--")
    axes.set(xlabel="value", ylabel="share at or below it")
